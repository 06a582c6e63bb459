"""The heavy libraries that some formats need."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from common.errors import InputError


@contextmanager
def library(name: str, extra: str, source: str) -> Iterator[Any]:
    """The module, silenced for a while: what it has to say reaches the user as a remark."""
    level = logging.root.manager.disable
    logging.disable()
    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                module = import_module(name)
            except ImportError as error:
                cause = "is not installed" if error.name == name else f"does not load ({error})"
                raise InputError(
                    f"{source}: reading this needs {name}, which {cause}. Install it with: "
                    f'pip install ".[{extra}]"'
                ) from None
            yield module
    finally:
        logging.disable(level)

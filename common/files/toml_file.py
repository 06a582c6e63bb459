"""Read a TOML file, and say in which line it is wrong."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common.errors import InputError
from common.files.text import read_text


def read_toml(path: Path, advice: Callable[[str], str]) -> dict[str, Any]:
    """`advice` says what to do about a line that is not TOML."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read.") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if not found:
            raise InputError(f"{path} is not valid TOML: {error}. {advice('')}") from None
        line = text.split("\n")[int(found[2]) - 1]
        raise InputError(
            f"{path}, line {found[2]}: {line.strip()[:80]!r} is not valid TOML ({found[1]}). "
            + advice(line)
        ) from None

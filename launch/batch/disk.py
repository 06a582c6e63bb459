"""Writing to a disk that may fill up in the middle of a batch."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common.errors import InputError
from common.files.storage import atomic_path, write_errors_reported

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def resumable_writes(path: Path) -> Iterator[None]:
    """As `write_errors_reported`, but a full disk is no reason to start again elsewhere."""
    with write_errors_reported(path):
        try:
            yield
        except OSError as error:
            if error.errno not in _FULL:
                raise
            raise InputError(
                f"{path}: cannot write it ({error.strerror}). Make room, and run the same command "
                "with --resume."
            ) from None


def write_whole(path: Path, text: str) -> None:
    """Write a small file atomically."""
    with atomic_path(path) as temporary, resumable_writes(path):
        temporary.write_text(text, encoding="utf-8")

"""Standard output whose loss does not cost a run its results."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

from common.errors import InputError


class _Guarded(io.TextIOBase):
    """Passes text on. After a failure, it keeps the cause and drops the text."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def close(self) -> None:
        """Leave the stream open, since it is not ours."""

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            self.failure = error
            # Python flushes the stream once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextmanager
def guarded_output() -> Iterator[None]:
    """Let the work finish whatever becomes of standard output.

    A reader that has had enough, as in `tieflow | head`, is no fault. A full disk is one.
    """
    guarded = _Guarded(sys.stdout or io.StringIO())  # None, if it was closed from the start
    try:
        with redirect_stdout(guarded):
            yield
    finally:
        guarded.flush()
    if guarded.failure and not isinstance(guarded.failure, BrokenPipeError):
        raise InputError(
            f"Cannot write to standard output ({guarded.failure.strerror}), so some of it is "
            "missing. Send it to another place."
        )

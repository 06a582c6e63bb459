"""How far a batch has come: a bar on a terminal, and plain lines in a job's log.

It goes to standard error. Open MPI gives standard output a terminal even when it ends in a file.
"""

import os
import sys
from contextlib import suppress
from time import monotonic

STYLES = ("auto", "bar", "lines", "none")

_BAR_SECONDS = 0.1
#: Lines come often at first, and then ever more rarely, so that a long job's log stays short.
_LINE_SECONDS, _LONGEST_LINE_SECONDS = 2.0, 60.0
_BAR_WIDTH = 30


def clock_time(seconds: float) -> str:
    """As in 0:07 and 12:05:00."""
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def note(text: str) -> None:
    """Write to standard error. A log that cannot be written is no reason to stop."""
    with suppress(OSError):
        sys.stderr.write(text)
        sys.stderr.flush()


class ProgressMeter:
    """Counts scenarios from `done`, which earlier runs have finished, up to `total`."""

    def __init__(self, style: str, done: int, total: int) -> None:
        if style == "auto":
            style = "bar" if sys.stderr.isatty() and os.environ.get("TERM") != "dumb" else "lines"
        self._style, self._first, self._total = style, done, total
        self._began = self._shown = monotonic()
        self._bar_is_up = False

    def show(self, done: int) -> None:
        """Tell of the progress, if it is time to."""
        now = monotonic()
        elapsed, pause = now - self._began, _BAR_SECONDS
        if self._style == "lines":
            pause = min(max(_LINE_SECONDS, elapsed / 4), _LONGEST_LINE_SECONDS)
        too_soon = now < self._shown + pause and done < self._total
        if self._style == "none" or done <= self._first or too_soon:
            return
        self._shown, rate = now, (done - self._first) / elapsed
        text = (
            f"{100 * done // self._total:3}%  {done:,} of {self._total:,} scenarios, "
            f"{rate:,.{0 if rate >= 10 else 2}f} a second, "
            f"{clock_time((self._total - done) / rate)} left"
        )
        if self._style == "lines":
            note(text + "\n")
        else:
            self._draw(done / self._total, text)

    def _draw(self, fraction: float, text: str) -> None:
        columns = 80
        with suppress(OSError, ValueError):
            columns = os.get_terminal_size(sys.stderr.fileno()).columns or columns
        width = min(_BAR_WIDTH, columns - len(text) - 4)
        bar = f"[{'#' * int(fraction * width):-<{width}}] " if width > 4 else ""
        note(f"\r{(bar + text)[: columns - 1]}\x1b[K")
        self._bar_is_up = True

    def close(self) -> None:
        """End the bar's line, so that what follows has its own."""
        if self._bar_is_up:
            note("\n")
        self._bar_is_up = False

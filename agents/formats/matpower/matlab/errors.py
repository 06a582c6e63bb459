"""Why a case file cannot be run."""

from common.limits import MAX_EXPRESSION_DEPTH

SAVE_PLAIN = "Load the case in MATPOWER, write it with savecase, and use that file."
TOO_DEEP = f"this nests more than {MAX_EXPRESSION_DEPTH} levels deep. Write it in several steps."


class ScriptError(Exception):
    """A cause and its remedy. The innermost code that knows the line adds it."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line

    def at(self, line: int) -> "ScriptError":
        """This error, placed at `line` unless it has a place already."""
        self.line = self.line or line
        return self


def unsupported(what: str, line: int | None = None) -> ScriptError:
    """The refusal of valid MATLAB that is outside the subset."""
    return ScriptError(f"cannot evaluate {what}, which could change the case. {SAVE_PLAIN}", line)

"""The errors that end a run, each with its exit code."""

NO_SLACK = "Where operators join their grids, one must give --slack, to keep its reference bus."


class TieflowError(Exception):
    """A failure whose message is meant for the user, without a traceback."""

    exit_code = 1
    #: True where the cause lies in another process, which has the full message.
    relayed = False
    #: True where the other ranks of an MPI job cannot be told, so that it must be aborted.
    needs_abort = False


class InputError(TieflowError):
    """Bad input or usage. The message says where, what, and what to do."""

    exit_code = 2


class RefusalError(InputError):
    """An agent will not take part on these terms. The message is fit for the other parties."""


class KeyRefusalError(InputError):
    """An agent doubts another party's key. Its own user must hear so, whatever the others say."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} Nothing of the grid has left.")


class NotConvergedError(TieflowError):
    """The iteration found no solution."""

    exit_code = 3


class PeerLostError(TieflowError):
    """Another party died, froze, was cut off or broke the protocol."""

    exit_code = 4


class ProtocolError(PeerLostError):
    """A message was malformed or came out of turn."""


def exit_code_of(error: BaseException) -> int:
    """The exit code for any error; one that is not ours is an internal error."""
    return error.exit_code if isinstance(error, TieflowError) else TieflowError.exit_code


def error_for(exit_code: int, message: str, *, relayed: bool) -> TieflowError:
    """The error that another process reported by its exit code."""
    kinds = {kind.exit_code: kind for kind in (InputError, NotConvergedError, PeerLostError)}
    error = kinds.get(exit_code, TieflowError)(message)
    error.relayed = relayed
    return error


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(
        each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text
    )

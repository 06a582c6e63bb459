"""The errors that end a run, each with its exit code."""


class TieflowError(Exception):
    """A failure whose message is meant for the user, without a traceback."""

    exit_code = 1


class InputError(TieflowError):
    """Bad input or usage. The message says where, what, and what to do."""

    exit_code = 2


class NotConvergedError(TieflowError):
    """The iteration found no solution."""

    exit_code = 3


class PeerLostError(TieflowError):
    """Another party died, froze, was cut off or broke the protocol."""

    exit_code = 4

"""How a party speaks to its own user."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from common.errors import PeerLostError, TieflowError, printable


def notify(text: str) -> None:
    """Tell the user what is going on, apart from the results on standard output."""
    sys.stderr.write(printable(text) + "\n")  # in one piece, as ranks may share the stream
    sys.stderr.flush()


@contextmanager
def speaking_for_itself() -> Iterator[None]:
    """Each party has its own user, who must see even an error that arose at another."""
    try:
        yield
    except TieflowError as error:
        if error.relayed and error.exit_code == TieflowError.exit_code:
            raise PeerLostError(str(error)) from None  # another's crash is not an internal error
        error.relayed = False
        raise

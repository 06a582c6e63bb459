"""What an operator asks of its agent, whatever the coordinator's options are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Protocol

from common.errors import RefusalError

#: What a region has signed, its certificate, and its signature.
Signed = tuple[bytes, bytes, bytes]


class Signer(Protocol):
    """An agent's certificate, and whom it trusts."""

    def sign(self, statement: bytes) -> tuple[bytes, bytes]:
        """The own certificate, and the signature."""

    def vouch(self, regions: Mapping[str, Signed]) -> str:
        """The fingerprint of all parties' keys. Raises KeyRefusalError if one is in doubt."""


@dataclass(frozen=True)
class Privacy:
    """The last two are for the masked exchange."""

    withhold_totals: bool = False
    max_rounds: int | None = None
    rounds_before: int = 0  #: that the same command has answered, in runs that were begun again
    signer: Signer | None = None
    #: Tells the user which regions have offered keys, and their fingerprint.
    announce: Callable[[Sequence[str], str], None] = lambda *_: None

    @property
    def holds_back(self) -> bool:
        """Whether the operator has asked for anything."""
        return bool(self.withhold_totals or self.max_rounds or self.signer)


def require_cryptography() -> None:
    """Raise unless the masked exchange can run here."""
    if not find_spec("cryptography"):
        raise RefusalError(
            '--exchange masked needs an extra. Install it with pip install ".[tls]".'
        )

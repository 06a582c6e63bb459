"""What the coordinator tells its user of who has joined, and who was turned away."""

from collections import deque
from collections.abc import Callable, Sequence
from time import monotonic, strftime
from urllib.parse import unquote

from common.wording import listed

#: A connection that has brought no call after so many seconds has failed at TLS.
_HANDSHAKE_SECONDS = 2.0
#: No caller can fill the screen. Each refusal is told once, and so many at most.
_MOST_REFUSALS = 100
_SECONDS_BETWEEN_FAILURES = 60.0


class Arrivals:
    """`connected` may be called from any thread, and the rest under one lock."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._refusals: set[str] = set()
        self._recent: deque[float] = deque(maxlen=10_000)  # when connections were opened
        self._peers: set[str] = set()  # those that have brought a call
        self._opened = self._failed = 0
        self._quiet_until = 0.0

    def connected(self) -> None:
        """Somebody begins a TLS handshake. gRPC does not say who, or how it ends."""
        self._recent.append(monotonic())

    def called(self, peer: str) -> None:
        """A connection has passed TLS."""
        self._peers.add(peer)

    def look_for_failures(self) -> None:
        """Tell of connections that never passed."""
        while self._recent and self._recent[0] < monotonic() - _HANDSHAKE_SECONDS:
            self._recent.popleft()
            self._opened += 1
        if self._opened - len(self._peers) > self._failed and monotonic() > self._quiet_until:
            self._failed = self._opened - len(self._peers)
            self._quiet_until = monotonic() + _SECONDS_BETWEEN_FAILURES
            self._notify(
                f"At {strftime('%H:%M:%S')}, a caller did not get through TLS, and so is unknown. "
                "It may have an earlier invitation, or no valid certificate of this trial."
            )

    def joined(self, name: str, awaited: Sequence[str]) -> None:
        """A region's agent has come."""
        rest = f"Waiting for {listed(awaited, 20)}." if awaited else "All are here."
        self._notify(f"Region {name} has joined. {rest}")

    def turned_away(self, peer: str, cause: str) -> None:
        """`peer` is gRPC's, such as ipv4:192.0.2.1:50000."""
        host = unquote(peer).partition(":")[2].rpartition(":")[0]
        text = f"Turned away a caller from {host}: {cause}."
        if text not in self._refusals and len(self._refusals) < _MOST_REFUSALS:
            self._refusals.add(text)
            self._notify(text)

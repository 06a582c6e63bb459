"""The agents as the coordinator addresses them: in rounds, each of which is put on record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from time import thread_time
from types import TracebackType
from typing import TypeVar, cast

import numpy as np

from common.errors import ProtocolError, TieflowError, error_for, exit_code_of
from common.protocol.batch_messages import Bundle
from common.protocol.codec import Message
from common.protocol.masked import MaskedShare
from common.protocol.messages import Failed, Stop
from common.protocol.shares import Sums, add_up
from common.transport.links import AgentLinks

Reply = TypeVar("Reply", bound=Message)


@dataclass
class Round:
    """One request to every agent, and every reply. Times are the coordinator's processor time."""

    request: str
    seconds_before: float  #: spent on making the requests, while the agents waited
    bytes_to_agents: list[int]
    seconds_during: float = 0.0  #: spent while the agents worked
    bytes_to_coordinator: list[int] = field(default_factory=list)


class Team:
    """As a context manager, it tells every agent how the run ended, whatever ended it."""

    def __init__(self, links: AgentLinks, names: Sequence[str]) -> None:
        self._links, self.names = links, names
        self._blamed: tuple[BaseException, int, Stop] | None = None
        self._clock = thread_time()
        self.rounds: list[Round] = []
        self.warnings: list[str] = []  #: for every agent, if the run ends well
        self.is_masked = False  #: the agents send shares in the place of flags and figures

    def send(self, requests: Sequence[Message]) -> None:
        """Open a round with one request per region."""
        seconds = thread_time() - self._clock
        self.rounds.append(Round(type(requests[0]).__name__, seconds, self._links.send(requests)))
        self._clock = thread_time()

    def receive(self, kind: type[Reply], *others: type[Message]) -> list[Reply]:
        """Close a round. Raises if an agent failed, or sent none of the given kinds of reply."""
        self.rounds[-1].seconds_during = thread_time() - self._clock
        replies, self.rounds[-1].bytes_to_coordinator = self._links.receive()
        self._clock = thread_time()
        for region, reply in enumerate(replies):
            if type(reply) is kind or type(reply) in others:
                continue
            if isinstance(reply, Failed):
                text = f"Region {self.names[region]} ended the run. {reply.reason}"
                raise self.blame(error_for(reply.exit_code, text, relayed=True), region)
            raise self.violation(region, f"it sent {type(reply).__name__} out of turn")
        return cast("list[Reply]", replies)

    def ask_all(self, request: Message, kind: type[Reply]) -> list[Reply]:
        """A whole round with the same request to all."""
        self.send([request] * len(self.names))
        return self.receive(kind)

    def ask_whether_any(self, request: Message, kind: type[Reply]) -> Reply:
        """A whole round for a reply of flags. Each is set if it is in any region."""
        self.send([request] * len(self.names))
        make: Callable[..., Reply] = kind
        if self.is_masked:
            return make(*self.receive_sums(len(kind.__annotations__)).flags.tolist())
        return make(*map(any, zip(*self.receive(kind), strict=True)))

    def receive_sums(self, flags: int, numbers: int = 0, entries: int = 0) -> Sums:
        """Close a round of the masked exchange, whose shares must have these sizes."""
        shares = self.receive(MaskedShare)
        for region, share in enumerate(shares):
            if (len(share.flags) - 1, len(share.numbers), len(share.matrix)) != (
                flags,
                numbers,
                entries,
            ):
                raise self.violation(region, "its share is malformed")
        if (sums := add_up(shares)) is None:
            raise ProtocolError("Some region broke the protocol: the masks do not cancel.")
        return sums

    def ask_some(
        self, requests: Sequence[Mapping[int, Message]], kind: type[Reply] | None = None
    ) -> list[dict[int, Reply]]:
        """A round of bundles. Each region answers each of its requests, which go by their slots."""
        self.send([Bundle(np.fromiter(each, np.int32), list(each.values())) for each in requests])
        replies = self.receive_bundles(kind)
        for region, (asked, answered) in enumerate(zip(requests, replies, strict=True)):
            if list(asked) != list(answered):
                raise self.violation(region, "its replies do not fit the requests")
        return replies

    def receive_bundles(self, kind: type[Reply] | None) -> list[dict[int, Reply]]:
        """Close a round. Per region, its replies by their slots."""
        bundles = self.receive(Bundle)
        for region, (slots, replies) in enumerate(bundles):
            if len(slots) != len(replies) or any(
                kind not in (None, type(each)) for each in replies
            ):
                raise self.violation(region, "its bundle is malformed")
        pairs = (zip(slots.tolist(), replies, strict=True) for slots, replies in bundles)
        return cast("list[dict[int, Reply]]", list(map(dict, pairs)))

    def bytes_so_far(self) -> tuple[list[int], list[int]]:
        """Per region: to its agent, and from it."""
        none = [0] * len(self.names)
        sent = zip(none, *(each.bytes_to_agents for each in self.rounds), strict=True)
        received = zip(none, *(each.bytes_to_coordinator for each in self.rounds), strict=True)
        return list(map(sum, sent)), list(map(sum, received))

    def violation(self, region: int, fault: str) -> ProtocolError:
        """The error for a reply that cannot be right."""
        return ProtocolError(f"Region {self.names[region]} broke the protocol: {fault}.")

    def blame(
        self, error: TieflowError, region: int, *, island: int = -1, reason: str | None = None
    ) -> TieflowError:
        """Leave it to a region's agent to tell of an error, as it alone knows the place."""
        error.relayed = True
        stop = Stop(error.exit_code, str(error) if reason is None else reason, True, island)
        self._blamed = error, region, stop
        return error

    def __enter__(self) -> "Team":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        stop = Stop(0, "\n".join(self.warnings), False, -1)
        if error is not None:
            reason = str(error) if isinstance(error, TieflowError) else "The coordinator failed."
            stop = Stop(exit_code_of(error), reason, False, -1)
        stops = [stop] * len(self.names)
        if self._blamed is not None and self._blamed[0] is error:
            stops[self._blamed[1]] = self._blamed[2]
        self._blamed = None
        self._links.stop(stops)

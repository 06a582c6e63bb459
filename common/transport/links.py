"""What a transport does, and the one that needs no wire."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from common.errors import ProtocolError, TieflowError
from common.protocol.codec import Message, encoded_size
from common.protocol.messages import Finish, Stop


class Responder(Protocol):
    """An agent, as a transport sees it."""

    def respond(self, request: Message) -> Message:
        """The reply to any request but `Stop`. It does not raise."""

    def final_error(self, stop: Stop) -> BaseException | None:
        """The error that ends the run for this agent, if any."""


class AgentLinks(Protocol):
    """The coordinator's end of a transport. Lists are in the order of the regions."""

    def send(self, requests: Sequence[Message]) -> list[int]:
        """Send each agent its request, and return their sizes in bytes."""

    def receive(self) -> tuple[list[Message], list[int]]:
        """Wait for each agent's reply, and return them with their sizes; or raise PeerLostError."""

    def stop(self, stops: Sequence[Stop]) -> None:
        """Tell each agent that can still be reached that the run is over."""


class CoordinatorLink(Protocol):
    """The end of a transport in a process that hosts agents. Lists are in the agents' order."""

    def receive(self) -> list[Message]:
        """Wait for a request to each hosted agent; or raise PeerLostError."""

    def send(self, replies: Sequence[Message]) -> None:
        """Send each hosted agent's reply."""


@np.errstate(all="ignore")  # an agent reports an overflow as a breakdown
def serve(link: CoordinatorLink, agents: Sequence[Responder]) -> None:
    """Answer the coordinator until it stops the run. Raises the error of a run that failed."""
    while True:
        requests = link.receive()
        if len(requests) != len(agents):
            raise ProtocolError("The coordinator sent a wrong number of requests.")
        stops = [request for request in requests if isinstance(request, Stop)]
        if stops:
            if error := _final_error(agents, stops):
                raise error
            return
        link.send([agent.respond(request) for agent, request in zip(agents, requests, strict=True)])


def _final_error(agents: Sequence[Responder], stops: Sequence[Stop]) -> BaseException | None:
    """The agents' error, if they have one: the one that arose here before a relayed one."""
    found = [agent.final_error(stop) for agent, stop in zip(agents, stops, strict=True)]
    errors = [error for error in found if error is not None]
    return min(
        errors, key=lambda each: isinstance(each, TieflowError) and each.relayed, default=None
    )


class InProcess:
    """`AgentLinks` to agents in the coordinator's own process.

    It counts the bytes that the first solve would send. For later ones, that would take too long.
    """

    def __init__(self, agents: Sequence[Responder]) -> None:
        self._agents = agents
        self._count_bytes = True
        self._requests: Sequence[Message] = ()

    def _sizes(self, messages: Sequence[Message]) -> list[int]:
        return list(map(encoded_size, messages)) if self._count_bytes else [0] * len(messages)

    def send(self, requests: Sequence[Message]) -> list[int]:
        """Hold the requests until the replies are wanted."""
        self._requests = requests
        return self._sizes(requests)

    def receive(self) -> tuple[list[Message], list[int]]:
        """Run each agent in turn."""
        pairs = zip(self._agents, self._requests, strict=True)
        replies = [agent.respond(request) for agent, request in pairs]
        sizes = self._sizes(replies)
        self._count_bytes &= type(self._requests[0]) is not Finish
        return replies, sizes

    def stop(self, stops: Sequence[Stop]) -> None:
        """Raise the full error of the agent that has the cause."""
        error = _final_error(self._agents, stops)
        if error and any(stop.yours for stop in stops):
            raise error

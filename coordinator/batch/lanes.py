"""Several solves at once, whose messages share each round. That pays where a round trip is slow.

Each lane is a `Session` on a thread, so that a solve reads the same here as anywhere. The threads
only keep their places: one runs at a time, and always in the same order.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import TypeVar

import numpy as np

from common.protocol.codec import Message
from common.protocol.messages import Stop
from coordinator.session import Session
from coordinator.team import Team

Task = TypeVar("Task")


class _AbandonedError(Exception):
    """The run has failed elsewhere."""


class _Lane:
    """`AgentLinks` on the lane's side, and `resume` on the other."""

    def __init__(self, session: Session) -> None:
        self.session = session.on(Team(self, session.team.names))
        self._replies: SimpleQueue[list[Message] | None] = SimpleQueue()
        self._pauses: SimpleQueue[Sequence[Message] | BaseException | None] = SimpleQueue()

    def send(self, requests: Sequence[Message]) -> list[int]:
        self._requests = requests
        self.session.team.rounds.clear()
        return []

    def receive(self) -> tuple[list[Message], list[int]]:
        self._pauses.put(self._requests)
        if (replies := self._replies.get()) is None:
            raise _AbandonedError
        return replies, []

    def stop(self, stops: Sequence[Stop]) -> None:
        raise NotImplementedError("only the session's own team ends a run")

    def start(self, work: Callable[[Session], None]) -> Sequence[Message] | None:
        """Gives its first requests, or None once the work is done."""

        @np.errstate(all="ignore")
        def run() -> None:
            try:
                work(self.session)
                self._pauses.put(None)
            except BaseException as error:
                self._pauses.put(error)

        threading.Thread(target=run, daemon=True).start()
        return self._paused()

    def resume(self, replies: list[Message]) -> Sequence[Message] | None:
        self._replies.put(replies)
        return self._paused()

    def abandon(self) -> None:
        self._replies.put(None)

    def _paused(self) -> Sequence[Message] | None:
        if isinstance(pause := self._pauses.get(), BaseException):
            raise pause
        return pause


class Lanes:
    """With a count of 1, the session itself does the work."""

    def __init__(self, session: Session, count: int) -> None:
        self._session, self._count = session, count
        self._lanes: list[_Lane] = []

    def run(self, tasks: Sequence[Task], solve: Callable[[Session, Task], object]) -> None:
        """Each lane takes the next task when it is free."""
        waiting = deque(tasks)

        def work(session: Session) -> None:
            while waiting:
                solve(session, waiting.popleft())

        if self._count == 1:
            work(self._session)
            return
        count, team = min(self._count, len(tasks)), self._session.team
        self._lanes += [_Lane(self._session) for _ in range(count - len(self._lanes))]
        asking: dict[int, Sequence[Message]] = {}
        try:
            for number in range(count):
                if requests := self._lanes[number].start(work):
                    asking[number] = requests
            while asking:
                regions = range(len(team.names))
                replies: list[dict[int, Message]] = team.ask_some(
                    [
                        {number: each[region] for number, each in asking.items()}
                        for region in regions
                    ]
                )
                for number in list(asking):
                    del asking[number]
                    if requests := self._lanes[number].resume([each[number] for each in replies]):
                        asking[number] = requests
        finally:
            for number in asking:
                self._lanes[number].abandon()

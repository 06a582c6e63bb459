"""The two ends of the MPI transport. The messages of a rank's agents travel together."""

from collections.abc import Mapping, Sequence
from typing import Any

from common.protocol.codec import Message
from common.protocol.messages import Stop
from common.transport.mpi.channel import Channel


class MpiAgentLinks:
    """`AgentLinks` to the ranks in `hosted`, which maps each to its regions."""

    def __init__(self, channel: Channel, hosted: Mapping[int, Sequence[int]]) -> None:
        self._channel, self._hosted = channel, hosted
        self._count = sum(map(len, hosted.values()))
        self._replies_due = self._broken = False

    def send(self, requests: Sequence[Message]) -> list[int]:
        """Send each rank its agents' requests."""
        sizes = [0] * self._count
        parcels = {rank: [requests[each] for each in own] for rank, own in self._hosted.items()}
        for rank, sent in self._channel.scatter(parcels).items():
            for region, size in zip(self._hosted[rank], sent, strict=True):
                sizes[region] = size
        self._replies_due = True
        return sizes

    def receive(self) -> tuple[list[Message], list[int]]:
        """Wait for every rank's replies."""
        replies: list[Any] = [None] * self._count
        sizes = [0] * self._count
        self._broken = True
        for rank, parcel in self._channel.receive(self._hosted).items():
            for region, reply, size in zip(self._hosted[rank], *parcel, strict=True):
                replies[region], sizes[region] = reply, size
        self._replies_due = self._broken = False
        return replies, sizes

    def stop(self, stops: Sequence[Stop]) -> None:
        """Tell all ranks, unless one is lost: then only aborting the job can end it."""
        if self._broken:
            return
        if self._replies_due:
            self.receive()
        self.send(stops)
        self._replies_due = False
        self._channel.flush()


class MpiCoordinatorLink:
    """`CoordinatorLink` to the rank that coordinates."""

    def __init__(self, channel: Channel, rank: int = 0) -> None:
        self._channel, self._rank = channel, rank

    def receive(self) -> list[Message]:
        """Wait longer than the coordinator would, so that it is the one to name a lost rank."""
        return self._channel.receive([self._rank], 2 * self._channel.timeout)[self._rank][0]

    def send(self, replies: Sequence[Message]) -> None:
        """Send the replies."""
        self._channel.send(self._rank, replies)

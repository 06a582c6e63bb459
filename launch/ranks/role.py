"""A process's part in a job, whatever the transport: it coordinates, hosts agents, or does both."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from agents.agent import Agent
from common.errors import TieflowError, error_for, exit_code_of
from common.protocol.codec import message
from common.protocol.messages import Stop
from common.protocol.options import Options
from common.transport.links import CoordinatorLink, serve
from common.transport.mpi.channel import Channel
from coordinator.iteration.progress import Progress
from coordinator.session import Session
from coordinator.team import Team
from launch.grids import Grid
from launch.job import Job

AnyJob = TypeVar("AnyJob", bound=Job)
T = TypeVar("T")


@message(23)
class _Json(NamedTuple):
    text: str


@dataclass(frozen=True)
class Lead:
    """What a coordinator has."""

    grid: Grid  #: without its regions, unless the agents are in this process too
    team: Team
    ranks: Sequence[int]  #: per region: that of its agent
    disclose: bool = False  #: no region has secrets from this process
    idle: Sequence[int] = ()  #: the ranks of its group that have no agent
    groups: Sequence[range] = (range(1),)  #: all the job's; known on rank 0 alone

    def open(
        self,
        options: Options,
        watch: Callable[[Progress], None] | None = None,
        *,
        may_part: bool = False,
    ) -> Session:
        """Begin the life cycle."""
        return Session(
            self.team, self.grid.boundary, options, watch, self.grid.exports_mw, may_part=may_part
        )


@dataclass(frozen=True)
class Role(Generic[AnyJob]):
    """Under MPI, `everyone` reaches all ranks, and `group` those of this one's group."""

    job: AnyJob
    lead: Lead | None = None
    agents: Sequence[Agent] = field(default_factory=list)
    coordinator: CoordinatorLink | None = None  #: the way to it, if it is in another process
    leader: int = 0  #: its rank
    everyone: Channel | None = None
    group: Channel | None = None

    @property
    def rank(self) -> int:
        """0 without MPI."""
        return self.everyone.comm.rank if self.everyone else 0

    @np.errstate(all="ignore")  # an overflow ends as divergence, which has its own message
    def run(self, coordinate: Callable[[Lead], T]) -> T | None:
        """Have the coordinator do something, while the group's other processes answer it.

        Whatever fails, and wherever, all of them raise. On one the error is not `relayed`.
        """
        if self.lead is None:
            self._follow()
            return None
        try:
            with self.lead.team:
                value = coordinate(self.lead)
        except Exception as error:
            if not (isinstance(error, TieflowError) and error.needs_abort):
                self._release(self.lead.idle, Stop(exit_code_of(error), str(error), False, -1))
            raise
        self._release(self.lead.idle, Stop(0, "", False, -1))
        return value

    def _follow(self) -> None:
        if self.coordinator is not None:
            serve(self.coordinator, self.agents)
        elif self.group is not None:  # this rank is idle, and the others watch the time
            stop: Any = self.group.receive([self.leader], math.inf)[self.leader][0][0]
            if stop.exit_code:
                raise error_for(stop.exit_code, stop.reason, relayed=True)

    def _release(self, idle: Sequence[int], stop: Stop) -> None:
        if self.group is not None and idle:
            self.group.scatter({rank: [stop] for rank in idle})
            self.group.flush()

    def from_rank_0(self, value: Any) -> Any:
        """Rank 0's value, on every rank. It is anything that JSON can hold."""
        if (channel := self.everyone) is None:
            return value
        if self.rank:
            return json.loads(channel.receive([0], 2 * channel.timeout)[0][0][0][0])
        text = _Json(json.dumps(value))
        channel.scatter({rank: [text] for rank in range(1, channel.comm.size)})
        channel.flush()
        return value

    def from_all_ranks(self, value: Any) -> list[Any]:
        """Each rank's value, on every rank."""
        values = [value]
        if (channel := self.everyone) and self.rank:
            channel.send(0, [_Json(json.dumps(value))])
        elif channel:
            parcels = channel.receive(range(1, channel.comm.size))
            values += [json.loads(parcels[rank][0][0][0]) for rank in sorted(parcels)]
        return list(self.from_rank_0(values))

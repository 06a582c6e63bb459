"""One rank's share of a batch."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

from agents.agent import Agent
from agents.batch_agent import BatchAgent
from agents.results.notes import RegionNotes
from common.errors import TieflowError
from launch.batch.dispatch import Dispatcher, Worker
from launch.batch.folder import read_manifest
from launch.batch.hosting import host_agents, is_party
from launch.batch.job import Batch
from launch.batch.leading import lead_batch, lead_group, show
from launch.output.console import warn
from launch.output.warnings import own_warnings
from launch.ranks.meeting import meet
from launch.ranks.role import Lead

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def run_batch(source: Callable[[], Batch], comm: "Intracomm | None") -> None:
    """Whatever fails, and in whichever group, all ranks raise. On one it is not `relayed`."""
    with meet(source, comm, host_agents) as role, ExitStack() as archives:
        for agent in role.agents:
            assert isinstance(agent, BatchAgent)
            archives.enter_context(agent.closing)
        end: Dispatcher | Worker
        work: Callable[[Lead], dict[str, Any] | None]
        if role.everyone and role.rank:
            end = Worker(role.everyone)
            work = partial(lead_group, role.job, end)
        else:
            end = Dispatcher(role.everyone, role.lead.groups if role.lead else ())
            work = partial(lead_batch, role.job, end)
        failure = None
        try:
            if summary := role.run(work):
                show(role.job, summary)
            if role.leader == 0:  # the other groups have the same base case
                _warn_of_untold(role.job, role.agents)
        except TieflowError as error:
            if error.needs_abort or role.everyone is None:
                raise
            failure = error
        end.close(failure)


def _warn_of_untold(batch: Batch, agents: Sequence[Agent]) -> None:
    """Rank 0 cannot warn of a party's files, or of the base case of one that tells no totals."""
    for agent in agents:
        warnings = []
        if is_party(batch, agent):
            warnings = read_manifest(batch.out)["warnings"]
        elif agent.keeps_totals and agent.result:
            warnings = list(own_warnings(RegionNotes(agent.result)))
        for warning in warnings:
            warn(warning)

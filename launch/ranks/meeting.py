"""How the ranks of a job meet and get their roles, for a solve and for a batch alike.

    Claim        → Assignment ...   rank 0 opens the grid, and forms and fills the groups
    (Look        → Seen)            where ranks are to share a folder
    Part ...                        a group's leader hands out the regions of a whole grid

A job in one process is the case of one rank. If any rank fails here, all raise.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agents.agent import Agent
from agents.region import Region
from agents.storage.region_file import read_region, region_from_bytes, region_to_bytes
from common.arrays import Bytes
from common.errors import InputError, TieflowError, error_for, exit_code_of
from common.protocol.codec import message
from common.protocol.messages import Failed, Stop
from common.transport.links import InProcess
from common.transport.mpi.channel import Channel, SilentRankError
from common.transport.mpi.links import MpiAgentLinks, MpiCoordinatorLink
from coordinator.team import Team
from launch.grids import Grid, is_whole_grid
from launch.grids.opening import is_open_to_all
from launch.job import DEFAULT_TIMEOUT, Job
from launch.output.console import warn_of_exposure
from launch.ranks.placement import Assignment, assignments, claim, place, waiting_to_suit_host
from launch.ranks.role import AnyJob, Lead, Role
from launch.ranks.shared_folder import check_shared, receive_after_check

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Makes a job's agents, one per loader. The flag is `Agent`'s `secret`.
MakeAgents = Callable[[AnyJob, Sequence[Callable[[], Region]], bool], Sequence[Agent]]
#: Messages within a group and those between rank 0 and all ranks must not meet.
_GROUP_TAG, _JOB_TAG = 0, 1


@message(22)
class Part(NamedTuple):
    """One region of a whole grid, which a leader hands out and does not keep."""

    data: Bytes


@contextmanager
def meet(
    source: Callable[[], AnyJob], comm: "Intracomm | None", make_agents: MakeAgents[AnyJob]
) -> Iterator[Role[AnyJob]]:
    """This rank's role. `source` gives its job, where an error in that can reach the others."""
    if comm is None or comm.size == 1:
        job = source().on_ranks(1)
        whole = job.check()
        job.groups(1, whole, region_files=False)  # raises if it asks for more ranks
        yield _alone(job, whole, make_agents)
        return
    everyone, group = (Channel(comm, DEFAULT_TIMEOUT, tag) for tag in (_JOB_TAG, _GROUP_TAG))

    def own_job() -> AnyJob:
        job = source().on_ranks(comm.size)
        everyone.timeout = group.timeout = job.timeout
        return job

    own, groups, grid = None, list[range](), None
    if comm.rank == 0:
        job, grid, groups, assigned = _assign(own_job, everyone)
    else:
        job, own, assigned = _claim(own_job, everyone)
    with waiting_to_suit_host(assigned[0], everyone, group):
        if assigned[0].leader == comm.rank:
            role = _lead(job, grid or _reopen(job), assigned, group, make_agents)
            role = replace(role, lead=role.lead and replace(role.lead, groups=groups))
            del grid  # a coordinator keeps no region that it has handed out
        else:
            role = _follow(job, own, assigned[0], group, make_agents)
        yield replace(role, leader=assigned[0].leader, everyone=everyone, group=group)


def _assign(
    source: Callable[[], AnyJob], channel: Channel
) -> tuple[AnyJob, Grid, list[range], list[Assignment]]:
    """Rank 0's side. It returns the assignments of its own group."""
    others = range(1, channel.comm.size)
    claims: list[Any] = []
    try:
        try:
            job = source()
            grid = job.check()
        finally:
            parcels = channel.receive(others)
            claims = [claim(), *(parcels[rank][0][0] for rank in others)]
        for rank, each in enumerate(claims):
            if isinstance(each, Failed):
                raise error_for(each.exit_code, f"Rank {rank} failed.", relayed=True)
        if job.privacy.holds_back and not any(each.holds_back for each in claims):
            raise InputError(
                "--withhold-totals, --max-rounds and --keys are for the agents' ranks, and only "
                "rank 0 was given one. Give it to the others."
            )
        groups = job.groups(len(claims), grid, region_files=any(each.region for each in claims))
        in_one_process = job.options.algorithm == "centralized"
        hosted = {} if in_one_process else place(grid, claims, groups)
        if job.out is not None:
            sharing = [rank for rank in others if hosted.get(rank) or job.needs_one_folder]
            hosts = {rank: claims[rank].host for rank in sharing if _shares(job, claims[rank])}
            check_shared(channel, job.out, hosts)
    except SilentRankError:
        raise
    except Exception as error:
        failed = [rank for rank, each in enumerate(claims) if isinstance(each, Failed)]
        # The first rank that failed tells why, unless this one has a cause of its own.
        speaker = failed[0] if failed and isinstance(error, TieflowError) and error.relayed else 0
        code = exit_code_of(error)
        channel.scatter({rank: [Stop(code, str(error), rank == speaker, -1)] for rank in others})
        channel.flush()
        raise
    assigned = assignments(job, grid, claims, groups, hosted)
    for ranks in groups:
        told = {rank: [assigned[rank]] for rank in ranks[1:]}
        channel.scatter(told | ({ranks[0]: assigned[ranks[0] : ranks.stop]} if ranks[0] else {}))
    channel.flush()
    return job, grid, groups, assigned[: groups[0].stop]


def _shares(job: Job, claimed: Any) -> bool:
    """A rank with a region file, or with another --out, may mean to keep its results to itself."""
    same_name, has_no_file = claimed.out == str(job.out), not claimed.region
    return (same_name or has_no_file) if job.needs_one_folder else (same_name and has_no_file)


def _claim(
    source: Callable[[], AnyJob], channel: Channel
) -> tuple[AnyJob, Region | None, list[Any]]:
    """Any other rank's side. It returns its own region, and its assignment and its followers'."""
    channel.describe = lambda rank: "the coordinator (rank 0)"
    link, failure, own, out = MpiCoordinatorLink(channel), None, None, None
    try:
        job = source()
        if job.region_file:
            own = job.with_own_export(read_region(job.region_file))
            if not job.asks_for_masks:
                warn_of_exposure(own)
        out, secret = job.out, own is not None or job.audit is not None
        link.send(
            [claim(own.name if own else "", out, secret=secret, holds_back=job.privacy.holds_back)]
        )
    except Exception as error:
        failure = error
        link.send([Failed(exit_code_of(error), "")])
    first, *others = receive_after_check(link, out)
    if isinstance(first, Stop):
        if first.yours and failure is not None:
            raise failure
        raise error_for(first.exit_code, first.reason, relayed=True)
    assert isinstance(first, Assignment)
    return job.with_own_region(first.out, first.source) if own else job, own, [first, *others]


def _reopen(job: Job) -> Grid:
    """Rank 0 has just done this without fault. If it fails here, the group cannot be told."""
    try:
        return job.open_grid()
    except TieflowError as error:
        error.needs_abort = True
        raise


def _alone(
    job: AnyJob, grid: Grid, make_agents: MakeAgents[AnyJob], idle: Sequence[int] = ()
) -> Role[AnyJob]:
    secret = job.audit is not None  # its log is to show what a trial would send
    agents = make_agents(job, [partial(grid.load, each) for each in range(len(grid.sizes))], secret)
    team = Team(InProcess(agents), grid.boundary.names)
    return Role(job, Lead(grid, team, [0] * len(agents), not secret, idle), agents)


def _lead(
    job: AnyJob,
    grid: Grid,
    assigned: Sequence[Assignment],
    channel: Channel,
    make_agents: MakeAgents[AnyJob],
) -> Role[AnyJob]:
    """`assigned` are those of the group, the leader's own first."""
    followers = dict(enumerate(assigned[1:], channel.comm.rank + 1))
    hosted = {
        rank: assignment.regions.tolist()
        for rank, assignment in followers.items()
        if len(assignment.regions)
    }
    idle, whole = [rank for rank in followers if rank not in hosted], is_whole_grid(job.grid)
    if not hosted:
        return _alone(job, grid, make_agents, idle)
    for rank, regions in hosted.items():
        handed_out = regions if whole and not followers[rank].has_file else ()
        data = (region_to_bytes(grid.load(each)) for each in handed_out)
        channel.send(rank, [Part(np.frombuffer(each, np.uint8)) for each in data])
    names = grid.boundary.names
    channel.describe = lambda rank: _describe(rank, [names[each] for each in hosted.get(rank, ())])
    ranks = [rank for _, rank in sorted((each, rank) for rank in hosted for each in hosted[rank])]
    team = Team(MpiAgentLinks(channel, hosted), names)
    disclose = is_open_to_all(job.grid) and not any(assignment.secret for assignment in assigned)
    return Role(job, Lead(replace(grid, load=_handed_out), team, ranks, disclose, idle))


def _handed_out(region: int) -> Region:
    raise TieflowError("The coordinator holds no region.")


def _describe(rank: int, names: Sequence[str]) -> str:
    return f"rank {rank} (region{'s' * (len(names) != 1)} {', '.join(names) or 'none'})"


def _follow(
    job: AnyJob,
    own: Region | None,
    assignment: Assignment,
    channel: Channel,
    make: MakeAgents[AnyJob],
) -> Role[AnyJob]:
    channel.describe = lambda rank: f"the coordinator (rank {rank})"
    if not len(assignment.regions):
        return Role(job)
    link, opened = MpiCoordinatorLink(channel, assignment.leader), cache(job.open_grid)

    def load(name: str) -> Region:
        if own is not None:
            return own
        if name not in (grid := opened()).boundary.names:
            raise InputError(f"{grid.name} has no region {name}, which the coordinator's grid has.")
        return grid.load(grid.boundary.names.index(name))

    parts: list[Any] = link.receive()
    loaders = [partial(region_from_bytes, part.data.tobytes()) for part in parts] or [
        partial(load, name) for name in json.loads(assignment.names)
    ]
    secret = assignment.secret or not (parts or is_open_to_all(job.grid))
    return Role(job, None, make(job, loaders, secret), link)

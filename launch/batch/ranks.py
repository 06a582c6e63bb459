"""A batch over MPI, or in one process: which rank does what.

Whatever fails, and wherever, all ranks raise. On one of them the error is not `relayed`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from common.codec import message
from common.errors import TieflowError
from common.messages import Stop
from common.mpi.channel import Channel
from common.mpi.links import MpiAgentLinks, MpiCoordinatorLink
from common.transport import AgentLinks, InProcess, serve
from launch.batch.dispatch import Desk, Outpost
from launch.batch.folder import check_target, resumed_regions
from launch.batch.groups import form_groups, regions_by_rank
from launch.batch.hosting import host_agents, own_files
from launch.batch.job import OWN_FILES, Batch
from launch.batch.leading import lead_batch, lead_group
from launch.grids import Grid, is_whole_grid
from launch.job import DEFAULT_TIMEOUT
from launch.placement import Assignment, assignments, claim, seated
from launch.ranks import describe_rank, region_loaders, region_parts, without_regions
from launch.shared_folder import check_shared, receive_after_check

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Messages within a group and those between rank 0 and all ranks must not meet.
_GROUP_TAG, _JOB_TAG = 0, 1


@message(46)
class Post(NamedTuple):
    """A rank's group. Its `Assignment` follows; a leader gets those of the whole group."""

    leader: int


def run_batch(source: Callable[[], Batch], comm: "Intracomm | None") -> None:
    """Do this rank's share. `source` is called where an error in it can reach the other ranks."""
    if comm is None or comm.size == 1:
        batch = _with_parts(source(), 1)
        grid, groups = _open(batch, 1)
        lead_batch(batch, grid, _in_process(batch, grid), Desk(None), groups)
        return
    job, group = (Channel(comm, DEFAULT_TIMEOUT, tag) for tag in (_JOB_TAG, _GROUP_TAG))
    office = Desk(job) if comm.rank == 0 else Outpost(job)
    failure = None
    try:
        if isinstance(office, Desk):
            _head(source, job, group, office)
        else:
            _member(source, job, group, office)
    except TieflowError as error:
        if error.needs_abort:
            raise
        failure = error
    office.close(failure)


def _with_parts(batch: Batch, ranks: int) -> Batch:
    """A case with one area gets a part per agent's rank of a group, unless it resumes."""
    parts = len(resumed_regions(batch)) or max(ranks // (batch.groups or ranks) - 1, 1)
    return replace(batch, job=replace(batch.job, parts=parts))


def _open(batch: Batch, ranks: int) -> tuple[Grid, list[range]]:
    grid, whole = batch.job.open_grid(), is_whole_grid(batch.job.grid)
    groups = form_groups(ranks, len(grid.sizes), batch.groups, whole=whole)
    if batch.source == OWN_FILES:
        own_files(batch)  # raises if there are none
    check_target(batch, grid.boundary.names)
    return grid, groups


def _head(source: Callable[[], Batch], job: Channel, group: Channel, desk: Desk) -> None:
    others = range(1, job.comm.size)
    try:
        try:
            batch = _with_parts(source(), job.comm.size)
            job.timeout = group.timeout = batch.job.timeout
            grid, groups = _open(batch, job.comm.size)
        finally:
            parcels = job.receive(others)
        claims: list[Any] = [claim(), *(parcels[rank][0][0] for rank in others)]
        check_shared(job, batch.out, {rank: claims[rank].host for rank in others})
    except TieflowError as error:
        for rank in others:
            job.send(rank, [Stop(error.exit_code, "", False, -1)])
        raise
    hosted = regions_by_rank(groups, grid.sizes)
    seats = assignments(claims, hosted, grid.boundary.names, grid.sizes)
    for ranks in groups:
        for rank in ranks:
            if rank:
                known = ranks if rank == ranks[0] else [rank]
                job.send(rank, [Post(ranks[0]), *(seats[each] for each in known)])
    job.flush()
    desk.expect([ranks[0] for ranks in groups[1:]])
    with _seated(job, group, seats[0]):
        links, grid = _link(batch, grid, group, seats[: len(groups[0])])
        lead_batch(batch, grid, links, desk, groups)


def _member(source: Callable[[], Batch], job: Channel, group: Channel, outpost: Outpost) -> None:
    job.send(0, [claim()])
    failure, out = None, None
    try:
        batch = _with_parts(source(), job.comm.size)
        out = batch.out
        job.timeout = group.timeout = batch.job.timeout
    except TieflowError as error:
        failure = error
    post, *seats = receive_after_check(MpiCoordinatorLink(job), out)
    if not isinstance(post, Post):
        return
    with _told_to_none():
        if failure is not None:
            raise failure
        if post.leader == job.comm.rank:
            grid = batch.job.open_grid()
    own: list[Any] = seats
    with _seated(job, group, own[0]):
        if post.leader == job.comm.rank:
            links, grid = _link(batch, grid, group, own)
            lead_group(batch, grid, links, outpost)
        elif len(own[0].regions):
            group.describe = lambda rank: f"the group's coordinator (rank {rank})"
            link = MpiCoordinatorLink(group, post.leader)
            parts = link.receive()
            loaders = region_loaders(batch.job, own[0], parts)
            serve(link, host_agents(batch, loaders, secret=not parts))


@contextmanager
def _told_to_none() -> Iterator[None]:
    """For what rank 0 has just done without fault, while the group waits and cannot be told."""
    try:
        yield
    except TieflowError as error:
        error.needs_abort = True
        raise


@contextmanager
def _seated(job: Channel, group: Channel, seat: Assignment) -> Iterator[None]:
    with seated(group, seat):
        before, job.patience = job.patience, group.patience
        try:
            yield
        finally:
            job.patience = before


def _in_process(batch: Batch, grid: Grid) -> AgentLinks:
    loaders = [partial(grid.load, region) for region in range(len(grid.sizes))]
    return InProcess(host_agents(batch, loaders, secret=False), count_bytes=False)


def _link(
    batch: Batch, grid: Grid, channel: Channel, seats: Sequence[Assignment]
) -> tuple[AgentLinks, Grid]:
    """A leader's way to its agents, and what it keeps of the grid. `seats` begin with its own."""
    if len(seats) == 1:
        return _in_process(batch, grid), grid
    hosted = {
        rank: seat.regions.tolist()
        for rank, seat in enumerate(seats[1:], channel.comm.rank + 1)
        if len(seat.regions)
    }
    for rank, regions in hosted.items():
        channel.send(rank, region_parts(grid, regions if is_whole_grid(batch.job.grid) else ()))
    names = grid.boundary.names
    channel.describe = lambda rank: describe_rank(rank, [names[each] for each in hosted[rank]])
    return MpiAgentLinks(channel, hosted), without_regions(grid)

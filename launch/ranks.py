"""A job over MPI: rank 0 coordinates, and the other ranks host the agents.

Whatever fails, and wherever, all ranks raise. On one of them the error is not `relayed`.
"""

import json
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agents.region import Region
from agents.region_file import read_region, region_from_bytes, region_to_bytes
from common.arrays import Bytes
from common.codec import Message, message
from common.errors import InputError, TieflowError, error_for, exit_code_of
from common.messages import Failed, Stop
from common.mpi.channel import Channel, SilentRankError
from common.mpi.links import MpiAgentLinks, MpiCoordinatorLink
from common.transport import serve
from launch.grids import Grid, is_whole_grid
from launch.job import DEFAULT_TIMEOUT, Job, JobSource, Observer, Result
from launch.placement import Assignment, Claim, assignments, claim, deal, seated
from launch.shared_folder import check_shared, receive_after_check
from launch.solving import host_agents, lead, open_job, results_of, solve_alone
from launch.trial.notices import warn_of_exposure

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@message(22)
class Part(NamedTuple):
    """One region of a whole grid, which rank 0 hands out and does not keep."""

    data: Bytes


def run_job(source: JobSource, comm: "Intracomm | None", observer: Observer) -> Result:
    """Do this rank's share. Only rank 0's result has the summary."""
    if comm is None or comm.size == 1:
        job = source()
        grid = open_job(job)
        observer.opened(grid, 1)
        return solve_alone(job, grid, observer)
    channel = Channel(comm, DEFAULT_TIMEOUT)
    role = _coordinate if comm.rank == 0 else _host
    return role(lambda: replace(source(), parts=channel.comm.size - 1), channel, observer)


def _coordinate(source: JobSource, channel: Channel, observer: Observer) -> Result:
    others = range(1, channel.comm.size)
    claims: list[Any] = []
    try:
        try:
            job = source()
            channel.timeout = job.timeout
            grid = open_job(job)
        finally:
            parcels = channel.receive(others)
            claims = [claim(), *(parcels[rank][0][0] for rank in others)]
        for rank in others:
            if isinstance(claims[rank], Failed):
                raise error_for(claims[rank].exit_code, f"Rank {rank} failed.", relayed=True)
        observer.opened(grid, channel.comm.size)
        if job.options.algorithm == "centralized":
            for rank, idle in zip(others, assignments(claims, {}, (), ())[1:], strict=True):
                channel.send(rank, [idle])
            result = solve_alone(job, grid, observer)
            _stop_all(channel, None, claims)
            return result
        hosted = _place(grid, claims)
        if job.out is not None:
            # A rank with a file of its own, or another --out, means to keep its results to itself.
            sharing = [rank for rank in others if hosted[rank] and not claims[rank].region]
            sharing = [rank for rank in sharing if claims[rank].out == str(job.out)]
            check_shared(channel, job.out, {rank: claims[rank].host for rank in sharing})
        parts = _parts(job, grid, claims, hosted)
    except SilentRankError:
        raise
    except Exception as error:
        _stop_all(channel, error, claims)
        raise

    names = grid.boundary.names
    grid = without_regions(grid)
    seats = assignments(claims, hosted, names, grid.sizes)
    channel.describe = lambda rank: describe_rank(rank, [names[region] for region in hosted[rank]])
    ranks = {region: rank for rank, regions in hosted.items() for region in regions}
    with seated(channel, seats[0]):
        for rank in others:
            channel.send(rank, [seats[rank], *parts.pop(rank)])
        links = MpiAgentLinks(channel, hosted)
        disclose = is_whole_grid(job.grid) and not any(each.secret for each in claims)
        by_region = [ranks[each] for each in sorted(ranks)]
        return Result(lead(job, grid, links, by_region, observer, disclose=disclose), {})


def without_regions(grid: Grid) -> Grid:
    """What a coordinator keeps of a grid."""
    return replace(grid, load=_handed_out)


def _handed_out(region: int) -> Region:
    raise TieflowError("The coordinator holds no region.")


def describe_rank(rank: int, names: Sequence[str]) -> str:
    """A rank as messages name it, with its regions."""
    return f"rank {rank} (region{'s' * (len(names) != 1)} {', '.join(names) or 'none'})"


def _stop_all(channel: Channel, error: Exception | None, claims: Sequence[Message]) -> None:
    """End the other ranks before they have agents. The first that failed may tell why."""
    failed = [rank for rank, each in enumerate(claims) if isinstance(each, Failed)]
    speaker = failed[0] if failed and isinstance(error, TieflowError) and error.relayed else 0
    code = 0 if error is None else exit_code_of(error)
    for rank in range(1, channel.comm.size):
        channel.send(rank, [Stop(code, str(error or ""), rank == speaker, -1)])
    channel.flush()


def _place(grid: Grid, claims: Sequence[Claim]) -> dict[int, list[int]]:
    """A rank with a region file gets that region. The others share the rest by size."""
    numbers = {name: number for number, name in enumerate(grid.boundary.names)}
    hosted = {}
    for rank, each in enumerate(claims):
        if each.region and each.region not in numbers:
            raise InputError(
                f"Rank {rank} has the file of region {each.region}, which "
                + (
                    "another rank has too."
                    if each.region in grid.boundary.names
                    else f"{grid.name} lacks."
                )
            )
        if each.region:
            hosted[rank] = [numbers.pop(each.region)]
    free = [rank for rank in range(1, len(claims)) if rank not in hosted]
    if numbers and not free:
        raise InputError(f"No rank has region {next(iter(numbers))}. Add a rank with its file.")
    return hosted | deal({number: grid.sizes[number] for number in numbers.values()}, free)


def _parts(
    job: Job, grid: Grid, claims: Sequence[Claim], hosted: dict[int, list[int]]
) -> dict[int, list[Part]]:
    whole = is_whole_grid(job.grid)
    return {
        rank: region_parts(grid, regions if whole and not claims[rank].region else ())
        for rank, regions in hosted.items()
    }


def region_parts(grid: Grid, regions: Sequence[int]) -> list[Part]:
    """Some regions of a whole grid, to hand out."""
    return [Part(np.frombuffer(region_to_bytes(grid.load(each)), np.uint8)) for each in regions]


def _host(source: JobSource, channel: Channel, observer: Observer) -> Result:
    channel.describe = lambda rank: "the coordinator (rank 0)"
    link, failure, own, out = MpiCoordinatorLink(channel), None, None, None
    try:
        job = source()
        channel.timeout = job.timeout
        own, out = _own_region(job), job.out
        secret = own is not None or job.audit is not None
        link.send([claim("" if own is None else own.name, out, secret=secret)])
    except Exception as error:
        failure = error
        link.send([Failed(exit_code_of(error), "")])

    first, *parts = receive_after_check(link, out)
    agents = []
    if isinstance(first, Assignment) and len(first.regions):
        loaders = [lambda: own] if own else region_loaders(job, first, parts)
        agents = host_agents(job, loaders, secret=secret or not parts)
        with seated(channel, first):
            serve(link, agents)
    else:
        if isinstance(first, Assignment):  # this rank is idle, and the others watch the time
            with seated(channel, first):
                first = channel.receive([0], math.inf)[0][0][0]
        assert isinstance(first, Stop)
        if first.exit_code:
            if first.yours and failure is not None:
                raise failure
            raise error_for(first.exit_code, first.reason, relayed=True)
    return Result({}, results_of(agents, observer))


def _own_region(job: Job) -> Region | None:
    """The region in this rank's GRID, if that is a region file."""
    if isinstance(job.grid, str | os.PathLike) and Path(job.grid).suffix.lower() == ".h5":
        region = read_region(Path(job.grid))
        warn_of_exposure(region)
        return region
    return None


def region_loaders(
    job: Job, assignment: Assignment, parts: Sequence[Any]
) -> list[Callable[[], Region]]:
    """What gives each of a rank's regions: the parts that it was handed, or else their files."""
    if parts:
        return [partial(region_from_bytes, part.data.tobytes()) for part in parts]
    opened = cache(job.open_grid)

    def load(name: str) -> Region:
        grid = opened()
        if name not in grid.boundary.names:
            raise InputError(f"{grid.name} has no region {name}, which the coordinator's grid has.")
        return grid.load(grid.boundary.names.index(name))

    return [partial(load, name) for name in json.loads(assignment.names)]

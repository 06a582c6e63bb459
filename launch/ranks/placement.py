"""Which rank hosts which regions, and on which core."""

import heapq
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common.arrays import Numbers
from common.errors import InputError
from common.protocol.codec import message
from common.transport.mpi.channel import Channel
from common.transport.mpi.shared_cores import ANY_CORE, Doorbell, share_cores, usable_cores
from common.transport.mpi.waiting import Waiter
from launch.grids import Grid
from launch.job import Job
from launch.ranks import process


@message(20)
class Claim(NamedTuple):
    """A rank's first word to rank 0."""

    region: str  #: the one that it was given a file for, or empty if it takes any
    out: str  #: its folder for results, as given
    secret: bool  #: its agents tell the coordinator no more than in a trial
    host: str
    cores: Numbers
    holds_back: bool  #: it was given --withhold-totals, --max-rounds or --keys


@message(21)
class Assignment(NamedTuple):
    """Rank 0's answer."""

    leader: int  #: the rank that coordinates its group
    has_file: bool  #: these two are from its claim
    secret: bool
    out: str  #: these two are from rank 0's job
    source: str
    regions: Numbers
    names: str  #: theirs, as a JSON list
    job: str  #: a mark of this job alone
    cores: Numbers  #: for `Doorbell`, if the rank's host has more ranks than cores; else empty


def claim(
    region: str = "", out: Path | None = None, *, secret: bool = False, holds_back: bool = False
) -> Claim:
    """This rank's claim."""
    return Claim(
        region, str(out or ""), secret, os.uname().nodename, np.array(usable_cores()), holds_back
    )


def deal(sizes: Mapping[int, int], takers: Sequence[int]) -> dict[int, list[int]]:
    """Share out items by size: one each in order if they suffice, else largest to least loaded."""
    if len(takers) >= len(sizes):
        items = list(sizes)
        return {taker: items[number : number + 1] for number, taker in enumerate(takers)}
    dealt: dict[int, list[int]] = {taker: [] for taker in takers}
    loads = [(0, taker) for taker in sorted(takers)]
    for item in sorted(sizes, key=lambda item: -sizes[item]):
        load, taker = loads[0]
        dealt[taker].append(item)
        heapq.heapreplace(loads, (load + sizes[item], taker))
    return {taker: sorted(items) for taker, items in dealt.items()}


def place(grid: Grid, claims: Sequence[Claim], groups: Sequence[range]) -> dict[int, list[int]]:
    """The regions of each rank that does not only coordinate. It may have none.

    A rank with a region file gets that region. The others of a group share the rest by size.
    """
    numbers = {name: number for number, name in enumerate(grid.boundary.names)}
    hosted = {}
    for rank, each in enumerate(claims):
        if each.region and each.region not in numbers:
            known = each.region in grid.boundary.names
            cause = "another rank has too" if known else f"{grid.name} lacks"
            raise InputError(f"Rank {rank} has the file of region {each.region}, which {cause}.")
        if each.region:
            hosted[rank] = [numbers.pop(each.region)]
    for group in groups:
        free = [rank for rank in group[1:] or group if rank not in hosted]
        if numbers and not free:
            raise InputError(f"No rank has region {next(iter(numbers))}. Add a rank with its file.")
        hosted |= deal({number: grid.sizes[number] for number in numbers.values()}, free)
    return hosted


def assignments(
    job: Job,
    grid: Grid,
    claims: Sequence[Claim],
    groups: Sequence[range],
    hosted: Mapping[int, Sequence[int]],
) -> list[Assignment]:
    """Each rank's assignment, rank 0's included."""
    hosts, mark = [each.host for each in claims], os.urandom(8).hex()
    regions = [hosted.get(rank, []) for rank in range(len(claims))]
    work = [sum(grid.sizes[region] for region in own) for own in regions]
    cores = np.array(share_cores(hosts, [each.cores.tolist() for each in claims], work))
    on_host = {host: np.where(np.array(hosts) == host, cores, ANY_CORE) for host in set(hosts)}
    return [
        Assignment(
            leader=group[0],
            has_file=bool(claims[rank].region),
            secret=claims[rank].secret,
            out=str(job.out or ""),
            source=job.source,
            regions=np.array(regions[rank], dtype=np.int64),
            names=json.dumps([grid.boundary.names[region] for region in regions[rank]]),
            job=mark,
            cores=on_host[hosts[rank]] if cores[rank] != ANY_CORE else cores[:0],
        )
        for group in groups
        for rank in group
    ]


@contextmanager
def waiting_to_suit_host(assignment: Assignment, *channels: Channel) -> Iterator[None]:
    """Have this rank spin if it has a core to itself, and otherwise sleep until it is woken."""
    crowded, rank = len(assignment.cores) > 0, channels[0].comm.rank
    waiter = Waiter(spin=not crowded)
    if crowded and sys.platform == "linux":
        with suppress(OSError):  # a sandbox may forbid it, which costs only time
            waiter = Doorbell(
                assignment.job, rank, assignment.cores.tolist(), pin=process.is_ours()
            )
    for channel in channels:
        channel.waiter = waiter
    with closing(waiter):
        yield

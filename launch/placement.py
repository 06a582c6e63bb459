"""Which rank hosts which regions, and how the ranks of a job first meet."""

import heapq
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common.arrays import Numbers
from common.codec import message
from common.mpi.channel import Channel
from common.mpi.crowding import ANY_CORE, Doorbell, share_cores, usable_cores
from common.mpi.waiting import Patience
from launch import process


@message(20)
class Claim(NamedTuple):
    """A rank's first word to rank 0."""

    region: str  #: the one that it was given a file for, or empty if it takes any
    out: str  #: its folder for results, as given
    secret: bool  #: its agents tell the coordinator no more than in a trial
    host: str
    cores: Numbers


@message(21)
class Assignment(NamedTuple):
    """Rank 0's answer."""

    regions: Numbers
    names: str  #: theirs, as a JSON list
    job: str  #: a mark of this job alone
    cores: Numbers  #: for `Doorbell`, if the rank's host has more ranks than cores; else empty


def claim(region: str = "", out: Path | None = None, *, secret: bool = False) -> Claim:
    """This rank's claim."""
    return Claim(region, str(out or ""), secret, os.uname().nodename, np.array(usable_cores()))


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


def assignments(
    claims: Sequence[Claim],
    hosted: Mapping[int, Sequence[int]],
    names: Sequence[str],
    sizes: Sequence[int],
) -> list[Assignment]:
    """Each rank's assignment, rank 0's included, from each rank's claim and regions."""
    hosts, job = [each.host for each in claims], os.urandom(8).hex()
    regions = [hosted.get(rank, []) for rank in range(len(claims))]
    work = [sum(sizes[region] for region in own) for own in regions]
    cores = np.array(share_cores(hosts, [each.cores.tolist() for each in claims], work))
    on_host = {host: np.where(np.array(hosts) == host, cores, ANY_CORE) for host in set(hosts)}
    return [
        Assignment(
            np.array(own, dtype=np.int64),
            json.dumps([names[region] for region in own]),
            job,
            on_host[host] if core != ANY_CORE else cores[:0],
        )
        for own, host, core in zip(regions, hosts, cores, strict=True)
    ]


@contextmanager
def seated(channel: Channel, assignment: Assignment) -> Iterator[None]:
    """Have this rank wait in the way that suits its host."""
    before, crowded = channel.patience, len(assignment.cores) > 0
    channel.patience = Patience(spin=not crowded)
    if crowded and sys.platform == "linux":
        with suppress(OSError):  # a sandbox may forbid it, which costs only time
            channel.patience = Doorbell(
                assignment.job, channel.comm.rank, assignment.cores.tolist(), pin=process.is_ours()
            )
    try:
        yield
    finally:
        channel.patience.close()
        channel.patience = before

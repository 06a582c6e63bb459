"""Which rank hosts which regions, and how the ranks of a job first meet."""

import heapq
import json
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from common.arrays import Numbers
from common.codec import message
from common.mpi.channel import Channel
from common.mpi.waiting import Doorbell, Patience, crowded_ranks, usable_cores


@message(20)
class Claim(NamedTuple):
    """A rank's first word to rank 0."""

    region: str  #: the one that it was given a file for, or empty if it takes any
    host: str
    cores: Numbers


@message(21)
class Assignment(NamedTuple):
    """Rank 0's answer."""

    regions: Numbers
    names: str  #: theirs, as a JSON list
    job: str  #: a mark of this job alone
    crowded: bool  #: the rank's host has more ranks than cores
    one_host: bool
    core: int  #: the one to keep to, or −1


def claim(region: str = "") -> Claim:
    """This rank's claim."""
    return Claim(region, os.uname().nodename, np.array(usable_cores()))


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
    hosts, cores = [each.host for each in claims], [each.cores.tolist() for each in claims]
    crowded, job = crowded_ranks(hosts, cores), os.urandom(8).hex()
    # On a crowded host, the ranks are dealt out to the cores as the regions were to the ranks. The
    # scheduler would wake them all on the core of the rank that rang.
    core = [-1] * len(claims)
    for host in {host for host, full in zip(hosts, crowded, strict=True) if full}:
        ranks = [rank for rank, each in enumerate(hosts) if each == host]
        if all(cores[rank] == cores[ranks[0]] for rank in ranks):
            work = {
                rank: sum(sizes[each] for each in hosted[rank])
                for rank in ranks
                if hosted.get(rank)
            }
            for chosen, members in deal(work, cores[ranks[0]]).items():
                for rank in members:
                    core[rank] = chosen
    return [
        Assignment(
            np.array(hosted.get(rank, []), dtype=np.int64),
            json.dumps([names[region] for region in hosted.get(rank, [])]),
            job,
            crowded[rank],
            len(set(hosts)) == 1,
            core[rank],
        )
        for rank in range(len(claims))
    ]


class Seat:
    """While entered, this rank waits and keeps to a core as its assignment says."""

    def __init__(self, channel: Channel, assignment: Assignment) -> None:
        self._channel, self._assignment = channel, assignment

    def __enter__(self) -> None:
        channel, assignment = self._channel, self._assignment
        self._cores = usable_cores()
        channel.patience = Patience(spin=not assignment.crowded)
        if assignment.crowded and sys.platform == "linux":
            with suppress(OSError):  # a sandbox may forbid either, which costs only time
                rank = channel.comm.rank
                channel.patience = Doorbell(assignment.job, rank, all_near=assignment.one_host)
                if assignment.core >= 0:
                    os.sched_setaffinity(0, [assignment.core])

    def __exit__(self, *_: object) -> None:
        self._channel.patience.close()
        self._channel.patience = Patience(spin=False)
        if self._assignment.core >= 0 and sys.platform == "linux":
            with suppress(OSError):
                os.sched_setaffinity(0, self._cores)

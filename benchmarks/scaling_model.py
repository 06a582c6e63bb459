"""A model of `seconds.solve` on many nodes, and its check against the runs that fit here.

The model takes each round's processor times and message sizes from the summary of a run in one
process. A round then lasts

    the coordinator's time before it + the slowest core's agents + all messages, one after another.

The coordinator's work during a round counts as one more core's. Messages cost what a ping-pong
between two ranks measures here, plus an assumed network. As root, it is also checked across three
hosts that are network namespaces, with what a ping-pong between two of those costs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from lattice import write_lattice
from runs import grids, hardware, print_table, run, solve

from launch.ranks.placement import deal

NODES = (14, 50, 100, 250, 1000)
REPEATS = 3


class Costs(NamedTuple):
    """Of sending one way, in seconds."""

    per_rank: float
    per_message: float
    per_byte: float


NETWORK = Costs(2e-6, 0.0, 1e-10)  # assumed: 2 µs and 10 GB/s


def ping_pong() -> None:
    """On two ranks: print the costs of our own channel, encoding included."""
    from mpi4py import MPI

    from common.protocol.messages import NO_PAIRS, Iterate
    from common.transport.mpi.channel import Channel
    from common.transport.mpi.waiting import Waiter

    channel, peer = Channel(MPI.COMM_WORLD, 60), 1 - MPI.COMM_WORLD.rank
    channel.waiter = Waiter(spin=True)

    def one_way(count: int, pairs: int) -> float:
        messages, seconds = [Iterate(0, 0, False, False, np.ones((pairs, 2)), NO_PAIRS)] * count, []
        for _ in range(200):
            began = perf_counter()
            if peer:
                channel.send(peer, messages)
            channel.receive([peer])
            if not peer:
                channel.send(peer, messages)
            seconds.append((perf_counter() - began) / 2)
        channel.flush()
        return median(seconds)

    one, many, long = one_way(1, 1), one_way(21, 1), one_way(1, 2**16)
    if peer:
        print(one - (many - one) / 20, (many - one) / 20, (long - one) / 2**20)


def predict(summary: dict[str, Any], ranks: int, cores: int, costs: Costs) -> np.ndarray:
    """Seconds of the agents, the coordinator and the messages, for so many agents' ranks."""
    sizes = {number: region["buses"] for number, region in enumerate(summary["per_region"])}
    ranks = min(ranks, len(sizes))
    shares = [share for share in deal(sizes, range(min(ranks, cores))).values() if share]
    parts = np.zeros(3)
    for each in summary["rounds"]:
        slowest = max(sum(each["agent_seconds"][region] for region in share) for share in shares)
        sent = sum(each["bytes_to_agents"]) + sum(each["bytes_to_coordinator"])
        parts += (
            slowest,
            each["seconds_before"] + max(each["seconds_during"] - slowest, 0),
            np.dot(costs, (2 * ranks, 2 * len(sizes), sent)),
        )
    return parts


def measured_costs(*, apart: bool) -> Costs:
    """Within this host, or between two."""
    job = run(Path(__file__).resolve(), "--ping-pong", ranks=2, apart=apart)
    costs = Costs(*map(float, job.stdout.split()))
    print(
        f"Measured one way, {'between hosts' if apart else 'on one host'}: "
        f"{1e6 * costs.per_rank:.0f} µs per rank, {1e6 * costs.per_message:.1f} µs per message, "
        f"{1e-9 / costs.per_byte:.1f} GB/s\n"
    )
    return costs


def check(local: Costs, between_hosts: Costs | None) -> None:
    """Predict runs on several ranks from runs on one."""
    ways = {"2 ranks": (2, local), "3 ranks": (3, local), "14 ranks on two cores": (14, local)}
    if between_hosts:
        ways |= {"2 hosts": (2, between_hosts), "3 hosts": (3, between_hosts)}
    rows = []
    for title, choice in grids().items():
        ratios: dict[str, list[float]] = {way: [] for way in ways}
        for _ in range(REPEATS):
            alone = solve(1, *choice)
            for way, (ranks, costs) in ways.items():
                measured = solve(ranks, *choice, apart=costs is not local)["seconds"]["solve"]
                ratios[way].append(predict(alone, ranks - 1, 2, costs).sum() / measured)
        rows.append([title, *(f"{median(found):.2f}" for found in ratios.values())])
    print_table(["Modelled / measured", *ways], rows)


def project(costs: Costs, scratch: Path) -> None:
    """One node coordinates, and each other has one rank on one core."""
    lattice = solve(1, write_lattice(999 * 1354, scratch))
    for title, summaries in (
        (
            "case_ACTIVSg70k, one region per agent",
            [solve(1, "case_ACTIVSg70k", n - 1) for n in NODES],
        ),
        (f"Lattice of {lattice['buses']:,} buses in 999 regions", [lattice] * len(NODES)),
    ):
        rows = []
        for nodes, summary in zip(NODES, summaries, strict=True):
            parts = 1e3 * predict(summary, nodes - 1, nodes - 1, costs)
            figures = (f"{part:.0f}" for part in (*parts, parts.sum()))
            share = f"{100 * parts[1:].sum() / parts.sum():.0f} %"
            rows.append([f"{nodes:,} nodes", summary["iterations"], *figures, share])
        columns = ["Iterations", "Agents", "Coordinator", "Messages", "Total", "Serial share"]
        print_table([f"{title}: modelled ms", *columns], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ping-pong", action="store_true", help=argparse.SUPPRESS)
    if parser.parse_args().ping_pong:
        sys.exit(ping_pong())
    print(hardware())
    local = measured_costs(apart=False)
    tried = subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True)
    has_hosts = os.geteuid() == 0 and not tried.returncode
    check(local, measured_costs(apart=True) if has_hosts else None)
    with tempfile.TemporaryDirectory() as folder:
        project(Costs(*np.add(local, NETWORK)), Path(folder))

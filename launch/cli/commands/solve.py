"""Solve a power flow, in one process or under mpirun."""

import argparse
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from launch.cli.arguments import add_grid, add_options, add_timeout, given_options
from launch.cli.privacy_arguments import add_privacy, given_privacy_on_ranks
from launch.job import Job
from launch.output.console import JsonConsole, TextConsole
from launch.ranks.meeting import meet
from launch.solving.hosting import host_agents
from launch.solving.power_flow import PowerFlow

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_grid(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="folder for the results")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    parser.add_argument("--json", action="store_true", help="print the summary alone, as JSON")
    parser.add_argument(
        "--deviation",
        action="store_true",
        help="record each iterate's distance from the centralized solution; every agent's rank "
        "then opens the whole grid",
    )
    parser.add_argument(
        "--audit", type=Path, metavar="DIR", help="have each agent log its messages in this folder"
    )
    add_timeout(parser)
    add_privacy(parser, on_ranks=True)
    add_options(parser)


def run_on_ranks(parse: Callable[[], argparse.Namespace], comm: "Intracomm | None") -> None:
    """Do this rank's share of the job."""
    parse = cache(parse)

    def job() -> Job:
        given = parse()
        return Job(
            grid=given.grid,
            regions=given.regions,
            settings=given_options(given),
            out=given.out,
            overwrite=given.overwrite,
            timeout=given.timeout,
            deviation=given.deviation,
            audit=given.audit,
            schedule=given.schedule,
            reference=given.reference,
            boundary=given.boundary,
            privacy=given_privacy_on_ranks(given),
        )

    with meet(job, comm, host_agents) as role:
        console = JsonConsole() if parse().json else TextConsole()
        if role.lead and isinstance(console, TextConsole):
            console.opened(role.lead.grid, comm.size if comm else 1)
        PowerFlow(role, console).solve()

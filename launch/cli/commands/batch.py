"""Solve many scenarios of one grid: outages, a profile's steps, or both. See docs/batches.md."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from launch.batch.job import Batch
from launch.batch.running import run_batch
from launch.cli import batch_arguments
from launch.cli.arguments import add_grid, add_options, add_timeout, given_options
from launch.cli.privacy_arguments import add_privacy, given_privacy_on_ranks

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_grid(parser)
    batch_arguments.add_scenarios(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    batch_arguments.add_earlier(parser)
    parser.add_argument(
        "--groups",
        type=int,
        metavar="COUNT",
        help="split the ranks into so many groups (default: one per rank, but for a study or a "
        "split folder as many as can give each region a rank of its own)",
    )
    parser.add_argument(
        "--audit", type=Path, metavar="DIR", help="have each agent log its messages in this folder"
    )
    parser.add_argument("--json", action="store_true", help="print the summary alone, as JSON")
    add_timeout(parser)
    add_privacy(parser, on_ranks=True)
    add_options(parser, batch_arguments.BATCH_DEFAULTS)


def run_on_ranks(parse: Callable[[], argparse.Namespace], comm: "Intracomm | None") -> None:
    """Do this rank's share of the batch."""

    def batch() -> Batch:
        given = parse()
        return Batch(
            given.grid,
            given.regions,
            batch_arguments.with_batch_defaults(given_options(given)),
            overwrite=given.overwrite,
            timeout=given.timeout,
            out=given.out,
            audit=given.audit,
            wanted_groups=given.groups,
            schedule=given.schedule,
            reference=given.reference,
            boundary=given.boundary,
            privacy=given_privacy_on_ranks(given),
            **batch_arguments.given_scenarios(given),
        )

    run_batch(batch, comm)

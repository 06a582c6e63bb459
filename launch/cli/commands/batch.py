"""Solve many scenarios of one grid: outages, or the steps of a profile. See docs/batches.md."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from launch.batch.job import Batch
from launch.batch.progress import STYLES
from launch.batch.running import run_batch
from launch.cli.arguments import add_grid, add_options, add_timeout, given_options

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: From a start as near as a scenario's, local steps cost more than they gain.
_DEFAULTS = {"local_step": "none"}


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_grid(parser)
    scenarios = parser.add_mutually_exclusive_group(required=True)
    scenarios.add_argument(
        "--outages",
        metavar="all|study|FILE.csv",
        help="every single branch, each region's own list, or a table with the columns scenario "
        "and branch, tie or generator",
    )
    scenarios.add_argument(
        "--profile",
        metavar="study|FILE.csv",
        help="each region's own profile, or a table with the columns step and load_factor, "
        "gen_factor, pd_mw, qd_mvar, pg_mw or export_mw, per region or bus",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument(
        "--resume", action="store_true", help="go on with the batch in DIR, if any"
    )
    earlier.add_argument("--overwrite", action="store_true", help="replace an earlier batch")
    parser.add_argument("--voltages", action="store_true", help="store all voltages, in HDF5")
    parser.add_argument(
        "--groups",
        type=int,
        metavar="COUNT",
        help="split the ranks into so many groups (default: one per rank, but for a study or a "
        "split folder as many as can give each region a rank of its own)",
    )
    parser.add_argument(
        "--progress",
        choices=STYLES,
        default=STYLES[0],
        help="(default: a bar if standard error is a terminal, else lines)",
    )
    parser.add_argument("--json", action="store_true", help="print the summary alone, as JSON")
    add_timeout(parser)
    add_options(parser, _DEFAULTS)


def run_on_ranks(parse: Callable[[], argparse.Namespace], comm: "Intracomm | None") -> None:
    """Do this rank's share of the batch."""

    def batch() -> Batch:
        given = parse()
        settings = given_options(given)
        if settings.get("linear_solver") != "cg":  # which goes only with the regularized step
            settings = _DEFAULTS | settings
        series = given.profile is not None
        return Batch(
            given.grid,
            given.regions,
            settings,
            overwrite=given.overwrite,
            timeout=given.timeout,
            out=given.out,
            series=series,
            source=given.profile if series else given.outages,
            voltages=given.voltages,
            resume=given.resume,
            wanted_groups=given.groups,
            progress=given.progress,
            json=given.json,
            schedule=given.schedule,
            reference=given.reference,
            boundary=given.boundary,
        )

    run_batch(batch, comm)

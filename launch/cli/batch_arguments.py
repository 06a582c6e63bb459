"""The flags of a batch, which `batch` shares with the parties to a trial."""

import argparse
from typing import Any

from common.protocol.batch_messages import RATINGS
from common.protocol.options import Options
from launch.batch.inputs.wide_profile import KINDS, UNITS
from launch.batch.job import OUTAGES, OWN_FILES, PROFILE
from launch.batch.progress import STYLES

#: From a start as near as a scenario's, local steps cost more than they gain.
BATCH_DEFAULTS = {"local_step": "none"}


def add_scenarios(parser: argparse.ArgumentParser, *, has_files: bool = True) -> None:
    """Declare the flags. A trial's coordinator has no files."""
    group = parser.add_argument_group("scenarios")
    if has_files:
        group.add_argument(
            "--outages",
            metavar="all|generators|study|FILE",
            help="every single branch or unit, each region's own list, a table (.csv, .xlsx), a "
            "MATPOWER change table (.m) or PSS/E contingencies (.con)",
        )
        group.add_argument(
            "--profile",
            metavar="study|FILE",
            help="each region's own profile, or a table (.csv, .xlsx) of loads, generation and set "
            "points per step. With --outages, each outage is solved in each step",
        )
        group.add_argument(
            "--profile-columns", choices=KINDS, help="what the headers of a wide profile name"
        )
        group.add_argument(
            "--profile-unit", choices=UNITS, help="of its values, where a header does not say it"
        )
        group.add_argument("--voltages", action="store_true", help="store all voltages, in HDF5")
        group.add_argument(
            "--share-names",
            action="store_true",
            help="in a trial, tell the others the names of all own scenarios",
        )
    else:
        for kind, words in ((OUTAGES, ("all", "generators")), (PROFILE, ())):
            group.add_argument(
                f"--{kind}",
                nargs="?",
                const=OWN_FILES,
                choices=(OWN_FILES, *words),
                help=f"run a batch of the operators' own {kind}"
                + ", or ask all for the same word" * bool(words),
            )
    group.add_argument(
        "--rating", choices=RATINGS, help="the rating that holds after an outage (default: a)"
    )
    group.add_argument(
        "--progress",
        choices=STYLES,
        default=STYLES[0],
        help="(default: a bar if standard error is a terminal, else lines)",
    )


def add_earlier(parser: argparse.ArgumentParser) -> None:
    """--resume or --overwrite."""
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument(
        "--resume", action="store_true", help="go on with the batch in DIR, if any"
    )
    earlier.add_argument("--overwrite", action="store_true", help="replace earlier results")


def given_scenarios(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of a `Batch` that these flags set."""
    given = vars(arguments)
    names = (
        "rating",
        "profile_columns",
        "profile_unit",
        "voltages",
        "resume",
        "progress",
        "json",
        "share_names",
    )
    sources = {kind: given[kind] for kind in (PROFILE, OUTAGES) if given[kind] is not None}
    return {"sources": sources} | {name: given[name] for name in names if name in given}


def with_batch_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """Conjugate gradients and the other algorithms cannot go with them."""
    is_other = settings.get("algorithm", Options.algorithm) != Options.algorithm
    return (
        settings if is_other or settings.get("linear_solver") == "cg" else BATCH_DEFAULTS | settings
    )

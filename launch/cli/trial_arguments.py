"""The flags that the commands of a trial share."""

import argparse
from datetime import timedelta
from pathlib import Path

from common.errors import InputError
from common.protocol.options import flag
from launch.batch.job import Batch
from launch.cli import batch_arguments
from launch.cli.arguments import add_options, add_timeout, given_options
from launch.cli.privacy_arguments import add_privacy, given_privacy
from launch.job import Job
from launch.trial.terms import Terms

_DEFAULT_WAIT = 600.0
#: In seconds: several heartbeats, and a week.
_SHORTEST, _LONGEST = 2, 604_800
_MAX_DAYS = 3650


def add_terms(
    parser: argparse.ArgumentParser, *, results: str, awaited: str, is_agent: bool
) -> None:
    """Declare the shared flags."""
    parser.add_argument(
        "--keys",
        type=Path,
        required=is_agent,
        metavar="DIR",
        help="this party's folder with key.pem, certificate.pem and ca.pem; "
        + ("with an invitation, the key is enough" if is_agent else "FOLDER has them already"),
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"folder for {results}")
    batch_arguments.add_earlier(parser)
    parser.add_argument(
        "--wait",
        type=float,
        default=_DEFAULT_WAIT,
        metavar="SECONDS",
        help=f"wait this long for {awaited} to turn up (default: %(default)g)",
    )
    add_timeout(parser)
    batch_arguments.add_scenarios(parser, has_files=is_agent)
    if is_agent:
        add_privacy(parser, on_ranks=False)
    add_options(parser)


def given_terms(arguments: argparse.Namespace, file: Path) -> Terms:
    """The checked flags of a party that holds this file."""
    for name in ("timeout", "wait"):
        if not _SHORTEST <= (seconds := getattr(arguments, name)) <= _LONGEST:
            raise InputError(
                f"--{name} must be from {_SHORTEST} to {_LONGEST:,} seconds, not {seconds:g}."
            )
    settings, scenarios = given_options(arguments), batch_arguments.given_scenarios(arguments)
    fields = {
        name: getattr(arguments, name) for name in ("out", "overwrite", "timeout", "schedule")
    }
    if "withhold_totals" in arguments:  # an agent's
        fields["privacy"] = given_privacy(arguments)
    if sources := scenarios["sources"]:
        if arguments.out is None:
            raise InputError("A batch needs a folder for its results. Add --out.")
        if "share_names" not in scenarios:  # the coordinator, whose options hold
            settings = batch_arguments.with_batch_defaults(settings)
        job: Job = Batch(
            file,
            None,
            settings,
            in_trial=True,
            own_sources=frozenset(sources),
            **fields,
            **scenarios,
        )
    elif idle := [
        name for name, value in scenarios.items() if value and name not in ("progress", "json")
    ]:
        raise InputError(f"{flag(idle[0])} is for a batch. Add --outages or --profile.")
    else:
        job = Job(file, None, settings, **fields)
    if job.settings.get("algorithm") == "centralized":
        raise InputError(
            "--algorithm centralized needs every region in one process. In a trial, "
            "--local-step none takes the same steps."
        )
    return Terms(job, arguments.keys, arguments.wait)


def add_days(parser: argparse.ArgumentParser) -> None:
    """For a command that makes certificates."""
    parser.add_argument(
        "--days", type=int, default=30, help="how long certificates last (default: %(default)s)"
    )


def given_lifetime(arguments: argparse.Namespace) -> timedelta:
    """Of certificates."""
    if not 1 <= arguments.days <= _MAX_DAYS:
        raise InputError(f"--days must be from 1 to {_MAX_DAYS}, not {arguments.days}.")
    return timedelta(days=arguments.days)

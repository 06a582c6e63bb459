"""The flags that the coordinator and the agent share."""

import argparse
from pathlib import Path

from common.errors import InputError
from launch.cli.arguments import add_options, add_timeout, given_options
from launch.job import Job
from launch.trial.terms import Terms

_DEFAULT_WAIT = 600.0
#: In seconds: several heartbeats, and a week.
_SHORTEST, _LONGEST = 2, 604_800


def add_terms(parser: argparse.ArgumentParser, *, results: str, awaited: str) -> None:
    """Declare the shared flags."""
    parser.add_argument(
        "--keys",
        type=Path,
        required=True,
        metavar="DIR",
        help="this party's folder with key.pem, certificate.pem and ca.pem; see tieflow certify",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"folder for {results}")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    parser.add_argument(
        "--wait",
        type=float,
        default=_DEFAULT_WAIT,
        metavar="SECONDS",
        help=f"wait this long for {awaited} to turn up (default: %(default)g)",
    )
    add_timeout(parser)
    add_options(parser)


def given_terms(arguments: argparse.Namespace, file: Path) -> Terms:
    """The checked flags of a party that holds this file."""
    for name in ("timeout", "wait"):
        if not _SHORTEST <= (seconds := getattr(arguments, name)) <= _LONGEST:
            raise InputError(
                f"--{name} must be from {_SHORTEST} to {_LONGEST:,} seconds, not {seconds:g}."
            )
    job = Job(
        grid=file,
        settings=given_options(arguments),
        out=arguments.out,
        overwrite=arguments.overwrite,
        timeout=arguments.timeout,
        schedule=arguments.schedule,
    )
    if job.settings.get("algorithm") == "centralized":
        raise InputError(
            "--algorithm centralized needs every region in one process. In a trial, "
            "--local-step none takes the same steps."
        )
    return Terms(job, arguments.keys, arguments.wait)

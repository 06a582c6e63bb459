"""Coordinate a trial: listen for the operators' agents over mutual TLS, and solve with them."""

import argparse
import os
from pathlib import Path

from common.errors import InputError
from launch.cli.trial_arguments import add_terms, given_terms
from launch.grids.folder import BOUNDARY_FILE
from launch.output.console import JsonConsole, TextConsole


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "boundary",
        type=Path,
        metavar="FOLDER|BOUNDARY_FILE",
        help="the folder from invite, or a file from prepare boundary or split",
    )
    parser.add_argument(
        "--listen", required=True, metavar="HOST:PORT", help="port 0 takes any that is free"
    )
    parser.add_argument(
        "--region-ca",
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="admit this region by its operator's own CA, which can admit no other; repeatable",
    )
    parser.add_argument("--json", action="store_true", help="print the summary alone, as JSON")
    add_terms(parser, results="summary.json", awaited="every agent", is_agent=False)


def run(arguments: argparse.Namespace) -> None:
    """Coordinate one power flow, or a batch."""
    from common.transport.tls.address import parse_address
    from launch.trial.leading import lead_trial

    if os.path.isdir(arguments.boundary):  # noqa: PTH112 never raises
        arguments.keys = arguments.keys or arguments.boundary
        arguments.boundary /= BOUNDARY_FILE
    elif arguments.keys is None:
        raise InputError(
            f"{arguments.boundary} is not the folder that tieflow invite wrote. Name that, or give "
            "a boundary file and --keys."
        )
    lead_trial(
        arguments.boundary,
        parse_address(arguments.listen, "--listen", any_port=True),
        given_terms(arguments, arguments.boundary),
        arguments.region_ca,
        JsonConsole() if arguments.json else TextConsole(),
    )

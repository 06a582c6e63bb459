"""Coordinate a trial: listen for the operators' agents over mutual TLS, and solve with them."""

import argparse
from pathlib import Path

from launch.cli.trial_arguments import add_terms, given_terms
from launch.output.console import JsonConsole, TextConsole


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "boundary", type=Path, metavar="BOUNDARY_FILE", help="from prepare boundary, or from split"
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

    lead_trial(
        arguments.boundary,
        parse_address(arguments.listen, "--listen", any_port=True),
        given_terms(arguments, arguments.boundary),
        arguments.region_ca,
        JsonConsole() if arguments.json else TextConsole(),
    )

"""Set up a trial: the coordinator's folder, with one invitation for each operator.

Each operator has sent the request.pem of `tieflow certify request`. Its invitation holds its
certificate, its ties, the coordinator's address and a fingerprint of all parties' keys.
"""

import argparse
from pathlib import Path

from common.errors import printable
from launch.cli.region_arguments import add_base, given_ties
from launch.cli.trial_arguments import add_days, given_lifetime


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "requests", type=Path, nargs="+", metavar="REQUEST", help="one from each operator"
    )
    parser.add_argument("--ties", type=Path, help="the whole tie table; X-nodes need none")
    add_base(parser)
    parser.add_argument("--address", metavar="HOST:PORT", help="where the agents are to dial")
    add_days(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier trial")


def run(arguments: argparse.Namespace) -> None:
    """Write the folder, and say who gets which file."""
    from common.transport.tls.address import parse_address
    from launch.trial.key_folders import invite

    address = None if arguments.address is None else parse_address(arguments.address, "--address")
    ties, lifetime = given_ties(arguments).boundary, given_lifetime(arguments)
    plan = invite(ties, arguments.requests, address, lifetime, arguments.out)
    plan.carry_out(overwrite=arguments.overwrite)
    print(printable("\n".join(plan.advice)))

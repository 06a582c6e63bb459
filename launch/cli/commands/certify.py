"""Make the keys and certificates of a trial.

So that no private key travels, each operator runs `request`, and the coordinator `tieflow invite`.
Where an operator has a CA of its own, or under MPI, the coordinator runs `sign` instead, and each
checks what it got with `show`. To try things out, `all` makes every key in one place.
"""

import argparse
from pathlib import Path

from common.errors import printable
from launch.cli.trial_arguments import add_days, given_lifetime


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    steps = parser.add_subparsers(dest="step", required=True, metavar="request|sign|all|show")
    request, sign, everything, show = (
        steps.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in (
            ("request", "an operator's private key, and a request to send to the coordinator"),
            ("sign", "a CA for one trial, the coordinator's keys, and a certificate per request"),
            ("all", "the keys of every party; whoever runs this could pose as any of them"),
            ("show", "whom a folder of keys stands for and trusts, to compare by telephone"),
        )
    )
    show.add_argument("keys", type=Path, metavar="DIR", help="a party's folder of keys")
    request.add_argument("name", metavar="NAME", help="the region's name in the tie table")
    for each in (sign, everything):
        each.add_argument("boundary", type=Path, metavar="BOUNDARY_FILE")
        add_days(each)
    sign.add_argument(
        "requests",
        type=Path,
        nargs="*",
        metavar="REQUEST",
        help="the request.pem of each operator that has no CA of its own",
    )
    for each in (request, sign, everything):
        each.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write")
        each.add_argument("--overwrite", action="store_true", help="replace earlier keys")


def run(arguments: argparse.Namespace) -> None:
    """Write the files, and say who gets which."""
    from launch.trial import key_folders

    if arguments.step == "show":
        print(printable(key_folders.describe(arguments.keys)))
        return
    if arguments.step == "request":
        plan = key_folders.request(arguments.name.strip(), arguments.out)
    else:
        requests = arguments.requests if arguments.step == "sign" else None
        plan = key_folders.issue(
            arguments.boundary, requests, given_lifetime(arguments), arguments.out
        )
    plan.carry_out(overwrite=arguments.overwrite)
    print(printable("\n".join(plan.advice)))

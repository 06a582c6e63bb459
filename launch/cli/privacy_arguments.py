"""The flags by which an operator limits what its agent tells, over TLS and under MPI."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from agents.privacy import Privacy
from common.errors import InputError
from common.files.fingerprint import read_fingerprint
from common.wording import listed
from launch.trial.notices import notify


def add_privacy(parser: argparse.ArgumentParser, *, on_ranks: bool) -> None:
    """Declare them. Over TLS, --keys is among the terms of every party."""
    group = parser.add_argument_group("what an agent tells")
    group.add_argument(
        "--withhold-totals",
        action="store_true",
        help="keep the region's bus count, voltage range, losses and other totals to itself",
    )
    group.add_argument(
        "--max-rounds", type=int, metavar="COUNT", help="answer so many requests, and no more"
    )
    group.add_argument(
        "--fingerprint", metavar="TEXT", help="stop unless all parties' keys have this fingerprint"
    )
    if on_ranks:
        group.add_argument(
            "--keys",
            type=Path,
            metavar="DIR",
            help="for --exchange masked: the region's key.pem, certificate.pem and ca.pem",
        )


def given_fingerprint(arguments: argparse.Namespace) -> str | None:
    """In its usual spelling."""
    text = arguments.fingerprint
    return None if text is None else read_fingerprint(text, "--fingerprint")


def require_masks(arguments: argparse.Namespace, flag: str) -> None:
    """For a flag that would be idle in any other exchange."""
    if vars(arguments).get("exchange") != "masked":
        raise InputError(f"{flag} is for the keys of the masked exchange. Add --exchange masked.")


def given_privacy(arguments: argparse.Namespace) -> Privacy:
    """Still without a signer."""
    if arguments.max_rounds is not None and arguments.max_rounds < 1:
        raise InputError(f"--max-rounds must be a whole number from 1, not {arguments.max_rounds}.")
    tell_once = cache(notify)  # a process may host many agents

    def announce(names: Sequence[str], fingerprint: str) -> None:
        tell_once(f"The keys of {listed(names, 100)} have the fingerprint {fingerprint}.")

    return Privacy(arguments.withhold_totals, arguments.max_rounds, announce=announce)


def given_privacy_on_ranks(arguments: argparse.Namespace) -> Privacy:
    """With a signer, if the rank has keys."""
    privacy, fingerprint = given_privacy(arguments), given_fingerprint(arguments)
    if arguments.keys is None:
        if fingerprint is not None:
            raise InputError("--fingerprint is that of the parties' certificates. Add --keys.")
        return privacy
    require_masks(arguments, "--keys")
    from common.transport.tls.credentials import AUTHORITY_FILE, read_authority, read_identity
    from common.transport.tls.signatures import CertificateSigner

    keys = read_identity(arguments.keys), read_authority(arguments.keys / AUTHORITY_FILE)
    return replace(privacy, signer=CertificateSigner(*keys, fingerprint))

"""Take part in a trial with one region: dial the coordinator over mutual TLS.

The coordinator's solver options hold. One that is given here is a condition: the agent refuses a
run with another value. So with --exchange masked it refuses anything less. It refuses the full
exchange unless it is given --exchange full.
"""

import argparse
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from agents.region import Region
from agents.results.notes import RegionNotes
from agents.results.region_result import RegionResult
from agents.storage.region_file import read_region
from common.errors import InputError, printable
from common.files.storage import is_hdf5, region_path
from common.protocol.options import flag
from launch.batch.console import summary_text
from launch.batch.job import Batch
from launch.cli.arguments import FORMATS
from launch.cli.privacy_arguments import given_fingerprint, require_masks
from launch.cli.region_arguments import REGION_FLAGS, add_region, given_region, given_ties
from launch.cli.trial_arguments import add_terms, given_terms
from launch.output.console import reference_line, violation_lines, warn
from launch.output.tables import all_violations
from launch.output.warnings import own_warnings
from launch.trial.terms import Terms


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "region",
        metavar="FILE",
        help=f"the operator's grid: {FORMATS}; or a region file from prepare region or split",
    )
    parser.add_argument("--invitation", type=Path, metavar="FILE", help="from the coordinator")
    parser.add_argument(
        "--connect", metavar="HOST:PORT", help="the coordinator (default: as in the invitation)"
    )
    parser.add_argument(
        "--coordinator-name",
        metavar="NAME",
        help="the DNS name in the coordinator's certificate, if tieflow certify did not make it",
    )
    parser.add_argument(
        "--audit", type=Path, metavar="LOG", help="add every message sent and received to this file"
    )
    add_region(parser)
    add_terms(parser, results="the region's result", awaited="the coordinator", is_agent=True)


def run(arguments: argparse.Namespace) -> None:
    """Serve one power flow, or a batch."""
    from common.transport.tls.address import parse_address
    from launch.trial.joining import join_batch, join_trial, open_operator

    file, terms = Path(arguments.region), _terms(arguments)
    address = terms.invitation.address if terms.invitation else None
    if arguments.connect is not None:
        address = parse_address(arguments.connect, "--connect")
    if address is None:
        raise InputError("Give the coordinator's address with --connect, or in an --invitation.")
    read = partial(_read, arguments, terms, file)
    operator = open_operator(
        file, read, address, terms, arguments.coordinator_name, arguments.audit
    )
    if isinstance(terms.job, Batch):
        text = summary_text(join_batch(operator))
        print(printable(f"{text}\n\nThe region's results are in {arguments.out}."))
    else:
        _show(join_trial(operator), arguments.out)


def _terms(arguments: argparse.Namespace) -> Terms:
    from launch.trial.invitation import read_invitation

    terms, fingerprint = (
        given_terms(arguments, Path(arguments.region)),
        given_fingerprint(arguments),
    )
    if arguments.invitation is None:
        if fingerprint is not None:
            require_masks(arguments, "Without an invitation, --fingerprint")
        return replace(terms, fingerprint=fingerprint)
    invitation = read_invitation(arguments.invitation)
    if fingerprint not in (None, invitation.fingerprint):
        raise InputError(
            f"{invitation.path} has the fingerprint {invitation.fingerprint}, and --fingerprint is "
            f"{fingerprint}. Do not take part until you and the other operators have the same."
        )
    return replace(terms, fingerprint=invitation.fingerprint, invitation=invitation)


def _read(arguments: argparse.Namespace, terms: Terms, file: Path, name: str) -> Region:
    """`name` is the one in the agent's certificate."""
    if file.suffix.lower() != ".h5" and not is_hdf5(file):
        ties = given_ties(arguments, terms.invitation.ties if terms.invitation else None)
        return given_region(arguments, arguments.region, name, ties)
    for each in REGION_FLAGS:
        if (value := getattr(arguments, each)) not in (None, []) and value is not False:
            raise InputError(
                f"{flag(each)} is for a grid file, and {file} is a region file. Give it to prepare "
                "region, or name the grid file here."
            )
    return read_region(file)


def _show(result: RegionResult, out: Path | None) -> None:
    name, vm = result.region.name, result.bus.vm[result.region.model.buses.counted]
    lines = [f"Converged in {len(result.mismatch)} iterations."]
    if len(vm):
        lines.append(f"Region {name} has voltages from {vm.min():.4f} to {vm.max():.4f} p.u.")
    notes = RegionNotes(result)
    lines += [
        f"Its reference gives {reference_line(label, *each[1:])}."
        for label, each in zip(notes.reference_labels, notes.references, strict=True)
    ]
    standing, own_mw = result.standing, result.region.export_mw
    held = (
        "" if math.isnan(standing.schedule_mw) else f", for {standing.schedule_mw:z,.3f} scheduled"
    )
    lines.append(f"Its interchange is {result.interchange_mw:z,.3f} MW{held}.")
    if moved := round(result.balancing_mw, 3):
        side = "above" if moved > 0 else "below"
        lines.append(f"Its net generation is {abs(moved):,.3f} MW {side} the plan in its file.")
    lines += [f"Violation: {line}" for line in violation_lines(all_violations([result]))]
    if out is not None:
        lines.append(f"Wrote {region_path(out, name)}.")
    print(printable("\n".join(lines)))
    if not math.isnan(own_mw) and own_mw != standing.schedule_mw:
        warn(
            f"Region {name}'s own export of {own_mw:z,.6g} MW was not held. The coordinator has no "
            "--balance interchange, or a --schedule that says otherwise."
        )
    for warning in own_warnings(notes):
        warn(warning)

"""Take part in a trial with one region: dial the coordinator over mutual TLS.

The coordinator's solver options hold. One that is given here is a condition: the agent refuses a
run with another value. It refuses the full exchange unless it is given --exchange full.
"""

import argparse
import math
from pathlib import Path

from agents.results.notes import RegionNotes
from common.errors import printable
from common.files.storage import region_path
from launch.batch.console import summary_text
from launch.batch.job import Batch
from launch.cli.trial_arguments import add_terms, given_terms
from launch.output.balance_warnings import own_warnings
from launch.output.console import reference_line, violation_lines, warn
from launch.output.tables import all_violations


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "region", type=Path, metavar="REGION_FILE", help="from prepare region, or from split"
    )
    parser.add_argument(
        "--connect", required=True, metavar="HOST:PORT", help="where the coordinator listens"
    )
    parser.add_argument(
        "--coordinator-name",
        metavar="NAME",
        help="the DNS name in the coordinator's certificate, if tieflow certify did not make it",
    )
    parser.add_argument(
        "--audit", type=Path, metavar="LOG", help="add every message sent and received to this file"
    )
    add_terms(parser, results="the region's result", awaited="the coordinator", is_agent=True)


def run(arguments: argparse.Namespace) -> None:
    """Serve one power flow, or a batch."""
    from common.transport.tls.address import parse_address
    from launch.trial.joining import join_batch, join_trial

    address, terms = (
        parse_address(arguments.connect, "--connect"),
        given_terms(arguments, arguments.region),
    )
    given = arguments.region, address, terms, arguments.coordinator_name, arguments.audit
    if isinstance(terms.job, Batch):
        text = summary_text(join_batch(*given))
        print(printable(f"{text}\n\nThe region's results are in {arguments.out}."))
        return
    result = join_trial(*given)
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
    lines.append(
        f"Its interchange is {result.interchange_mw:z,.3f} MW{held}. Its balancing is "
        f"{result.balancing_mw:z,.3f} MW."
    )
    lines += [f"Violation: {line}" for line in violation_lines(all_violations([result]))]
    if arguments.out is not None:
        lines.append(f"Wrote {region_path(arguments.out, name)}.")
    print(printable("\n".join(lines)))
    if not math.isnan(own_mw) and own_mw != standing.schedule_mw:
        warn(
            f"Region {name}'s own export of {own_mw:z,.6g} MW was not held. The coordinator has no "
            "--balance interchange, or a --schedule that says otherwise."
        )
    for warning in (*own_warnings(result), *notes.warnings()):
        warn(warning)

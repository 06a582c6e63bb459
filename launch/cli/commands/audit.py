"""Show the fields, sizes and buses that left a region, and fail if any is not at the boundary."""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

from common.errors import InputError, printable
from common.files.boundary_file import read_boundary
from common.wording import listed
from launch.audit.inspection import Findings, Tally, audit
from launch.audit.log import Ends, read_log, tie_ends
from launch.audit.permitted import Field, permitted_fields
from launch.grids.ties import read_ties

_FAULTS_SHOWN = _NAMES_SHOWN = 20
_UNKNOWN = Field("NOT PERMITTED")


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("log", type=Path, metavar="LOG", help="the file that agent --audit wrote")
    parser.add_argument(
        "--ties",
        type=Path,
        metavar="FILE",
        help="the agreed tie table or boundary file (default: the ties that the agent logged)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Print what left, and then the verdict."""
    agreed = None if arguments.ties is None else partial(_agreed_ties, arguments.ties)
    findings = audit(read_log(arguments.log), agreed)
    print(
        printable(
            "\n".join([f"Audit of region {', '.join(findings.regions)}", *_overview(findings)])
        )
    )
    if not findings.has_ended:
        print("\nThe log ends before its run does: the agent was lost, or the file is cut short.")
    if findings.faults:
        shown = sorted((line, fault) for fault, line in findings.faults.items())[:_FAULTS_SHOWN]
        raise InputError(
            f"{arguments.log} fails the audit: more left than the boundary accounts for."
            + "".join(f"\n  line {line}: {fault}." for line, fault in shown)
        )
    print(
        "\nPassed: every bus that was named is the end of a tie, and every array is sized by the "
        "ties.\nThe values marked 'whole region' are single numbers that name no bus."
    )
    if findings.scenarios or findings.quotes_files:
        print("The texts of the Listing were not checked for buses and lines. Read them yourself.")


def _agreed_ties(path: Path, region: str) -> list[Ends]:
    is_stored = path.suffix.lower() == ".h5"
    ties = read_boundary(path) if is_stored else read_ties(path, None, 100).boundary
    if region not in ties.names:
        raise InputError(f"{path} has no region {region}, which the log is of. Check --ties.")
    return tie_ends(ties)


def _overview(findings: Findings) -> Iterator[str]:
    yield f"\n{'Sent':24}{'messages':>9}{'bytes':>12}{'values':>10}"
    for message, tally in findings.sent.items():
        yield _row(message, tally)
        for name, count in tally.values.items():
            meaning = permitted_fields(message).get(name, _UNKNOWN).meaning
            yield f"    {name:41}{count:10,}  {meaning}"
    yield "\nReceived"
    yield from (_row(message, tally) for message, tally in findings.received.items())
    yield "\nBuses named"
    for region, places in groupby(sorted(findings.buses), key=lambda place: place[0]):
        yield f"  {region}: {', '.join(str(bus) for _, bus in places)}"
    if "Listing" in findings.sent:
        names = [repr(each) for each in findings.scenarios]
        yield f"\nScenario names that left: {listed(names, _NAMES_SHOWN) if names else 'none'}"


def _row(message: str, tally: Tally) -> str:
    return f"  {message:22}{tally.count:9,}{tally.size:12,}"

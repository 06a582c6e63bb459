"""Show the fields, sizes and buses that left a region, and fail if any is not at the boundary."""

import argparse
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from common.errors import InputError, printable
from common.files.boundary_file import read_boundary
from launch.audit.inspection import Findings, Tally, audit
from launch.audit.log import Ends, read_log, tie_ends
from launch.audit.permitted import Field, permitted_fields
from launch.grids.ties import read_ties

_FAULTS_SHOWN = 20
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
    agent_runs = read_log(arguments.log)
    regions = list(dict.fromkeys(agent_run.region for agent_run in agent_runs))
    agreed = None if arguments.ties is None else _agreed_ties(arguments.ties, regions)
    findings = audit(agent_runs, agreed)
    print(printable("\n".join([f"Audit of region {', '.join(regions)}", *_overview(findings)])))
    if not any(record.message == "Stop" for record in agent_runs[-1].records):
        print("\nThe log ends before its run does: the agent was lost, or the file is cut short.")
    if findings.faults:
        first_lines = {fault: line for line, fault in reversed(findings.faults)}
        shown = sorted((line, fault) for fault, line in first_lines.items())[:_FAULTS_SHOWN]
        raise InputError(
            f"{arguments.log} fails the audit: more left than the boundary accounts for."
            + "".join(f"\n  line {line}: {fault}." for line, fault in shown)
        )
    print(
        "\nPassed: every bus that was named is the end of a tie, and every array is sized by the "
        "ties.\nThe values marked 'whole region' are single numbers that name no bus."
    )


def _agreed_ties(path: Path, regions: list[str]) -> list[Ends]:
    is_stored = path.suffix.lower() == ".h5"
    ties = read_boundary(path) if is_stored else read_ties(path, None, 100).boundary
    for region in regions:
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


def _row(message: str, tally: Tally) -> str:
    return f"  {message:22}{tally.count:9,}{tally.size:12,}"

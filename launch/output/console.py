"""What a run prints: a line per iteration and a summary for an engineer, or JSON alone."""

import json
import sys
from collections.abc import Iterable
from typing import Any

from agents.region import Region
from agents.results.limits import Violation, worst
from agents.results.notes import WORST, RegionNotes
from agents.results.region_result import RegionResult
from agents.results.remarks import remarks_of, sentences
from agents.results.small_interior import exposure_warning
from common.errors import printable
from common.wording import counted, data_size, listed
from coordinator.iteration import starts
from coordinator.iteration.progress import Progress
from launch.grids import Grid
from launch.output.warnings import own_warnings

_STARTS = {
    starts.FLAT: "a flat start",
    starts.ANGLES: "a flat start without decoupled iterations",
    starts.LEVEL: "a flat start without phase shifts",
    starts.KEPT: "the best solution so far",
}
_REFERENCES_SHOWN = 10


def _say(text: str) -> None:
    sys.stdout.write(printable(text) + "\n")
    sys.stdout.flush()


def warn(text: str) -> None:
    """Print a warning to standard error."""
    sys.stderr.write(f"Warning: {printable(text)}\n")
    sys.stderr.flush()


def reference_line(bus: int | str | None, p_mw: float, q_mvar: float) -> str:
    """What the generators at a reference bus give."""
    return f"{p_mw:z,.3f} MW and {q_mvar:z,.3f} MVAr" + f" at bus {bus}" * (bus is not None)


def remark_warnings(regions: Iterable[Region]) -> list[str]:
    """For a command that reads files and solves nothing."""
    return sentences(remark for region in regions for remark in remarks_of(region.model))


def warn_of_exposure(region: Region) -> None:
    """Tell an operator if the boundary gives its region away."""
    if warning := exposure_warning(region):
        warn(warning)


def violation_lines(violations: Iterable[Violation], count: int = WORST) -> list[str]:
    """The worst few of each unit, a line each."""
    lines = []
    for each in worst(violations, count):
        digits = 4 if each.unit == "p.u." else 1 if abs(each.value - each.limit) >= 1 else 5
        side = "above" if each.value > each.limit else "below"
        lines.append(
            f"{each.place} in {each.region}: {each.value:z,.{digits}f} {each.unit}, "
            f"{side} {each.limit:z,.6g}"
        )
    return lines


class Observer:
    """Sees a run as it happens, mostly on the coordinator's rank. This one looks away."""

    def iterated(self, progress: Progress) -> None:
        """An iteration is done."""

    def summarized(self, summary: dict[str, Any]) -> None:
        """The run is over, converged or not."""

    def noted(self, result: RegionResult, *, untold: bool) -> None:
        """On an agent's rank: the summary lacks the notes on this result, or even its totals."""


class _Console(Observer):
    def noted(self, result: RegionResult, *, untold: bool) -> None:
        """Name what the summary only counts, on standard error."""
        notes = RegionNotes(result)
        for line in violation_lines(notes.violations, 1):
            sys.stderr.write(f"Violation: {printable(line)}\n")
        for warning in own_warnings(notes) if untold else notes.warnings():
            warn(warning)


class JsonConsole(_Console):
    """Standard output is the summary alone."""

    def summarized(self, summary: dict[str, Any]) -> None:
        """Print it as one object, and its warnings to standard error."""
        print(json.dumps(summary, allow_nan=False), flush=True)
        for warning in summary["warnings"]:
            warn(warning)


class TextConsole(_Console):
    """Prints for a person."""

    _last: Progress | None = None

    def opened(self, grid: Grid, ranks: int) -> None:
        """Say what is being solved, once the regions and ties are known."""
        counts = [(len(grid.sizes), "region"), (len(grid.boundary), "tie"), (ranks, "rank")]
        if grid.may_have_x_nodes:  # whose ties are not yet known
            del counts[1]
        _say(f"{grid.name}: {', '.join(counted(*each) for each in counts)}")

    def iterated(self, progress: Progress) -> None:
        """Print the iteration's line."""
        if progress.iteration == 1:
            _say("\niteration   mismatch     primal       dual")
        last, self._last, note = self._last or progress, progress, ""
        if progress.after_control:
            note = "   after buses met or left their limits"
        elif progress.start != last.start:
            note = f"   from {_STARTS.get(progress.start, 'there')}"
        elif last.local_steps and not progress.local_steps:
            note = "   from the start again, without local steps"
        measures = (progress.mismatch, progress.primal, progress.dual)
        _say(f"{progress.iteration:9}" + "".join(f"{each:11.2e}" for each in measures) + note)

    def summarized(self, summary: dict[str, Any]) -> None:
        """Print the summary. The error tells of a run that did not converge."""
        if summary["converged"]:
            _say(
                "\n".join(
                    [
                        "",
                        *_overview(summary),
                        *_worst(summary),
                        "",
                        *_regions(summary["per_region"], summary["options"]["balance"]),
                    ]
                )
            )
        for warning in summary["warnings"]:
            _say(f"\nWarning: {warning}")


def overview(summary: dict[str, Any]) -> str:
    """A few lines on a converged run, whatever the size of its grid."""
    lines = [f"{summary['grid']}: {counted(summary['regions'], 'region')}", *_overview(summary)]
    if warnings := summary["warnings"]:
        lines.append(f"  {'Warnings':12}{len(warnings):,}, in summary['warnings']")
    return printable("\n".join(lines))


def _worst(summary: dict[str, Any]) -> list[str]:
    lines = violation_lines(Violation(**each) for each in summary["worst_violations"])
    heading = "The worst violations (export and report list all):"
    return ["", heading, *(f"  {line}" for line in lines)] if lines else []


def _overview(summary: dict[str, Any]) -> list[str]:
    options, rows = summary["options"], {}
    if summary["buses"] is not None:
        violations = (
            counted(summary["voltage_violations"], "bus voltage"),
            counted(summary["overloads"], "branch rating"),
            counted(summary["reactive_violations"], "reactive limit"),
            counted(summary["active_violations"], "active limit"),
        )
        rows = {
            "Size": f"{counted(summary['buses'], 'bus', 'es')}, dimension {summary['dimension']:,}",
            "Voltage": ""
            if summary["vm_min"] is None
            else f"{summary['vm_min']:.4f} to {summary['vm_max']:.4f} p.u.",
            "Losses": f"{summary['loss_mw']:,.3f} MW",
            "Reference": f"\n{'':14}".join(_references(summary["references"])),
            "Violations": ", ".join(violations),
        }
    rows["Time"] = f"{1e3 * summary['seconds']['solve']:,.1f} ms to solve"
    rows["Sent"] = (
        f"{data_size(summary['bytes_to_coordinator'])} to the coordinator, "
        f"{data_size(summary['bytes_to_agents'])} to the agents"
    )
    if options["balance"] != "reference" and summary["balancing_mw"] is not None:
        who = "the loads" if options["participation"] == "load" else "the units"
        rows["Balancing"] = f"{summary['balancing_mw']:z,.3f} MW by {who}"
    if (options["q_limits"] or options["q_release"]) and summary["limited_buses"] is not None:
        rows["Q limits"] = f"{counted(summary['limited_buses'], 'PV bus', 'es')} turned PQ"
    return [
        f"Converged in {counted(summary['iterations'], 'iteration')}, "
        f"to a mismatch of {summary['max_mismatch']:.1e} p.u.",
        *(f"  {label:12}{text}" for label, text in rows.items() if text),
    ]


def _references(references: list[dict[str, Any]]) -> list[str]:
    lines = [
        reference_line(each.get("element") or each["bus"], each["p_mw"], each["q_mvar"])
        + f" in {each['region']}"
        for each in references[:_REFERENCES_SHOWN]
    ]
    more = len(references) - len(lines)
    return lines + [f"and {more:,} more"] * (more > 0)


def _regions(regions: list[dict[str, Any]], balance: str) -> list[str]:
    told = [each for each in regions if each["buses"] is not None]
    if len(told) < len(regions):
        others = listed([each["name"] for each in regions if each["buses"] is None])
        return [
            *(_regions(told, balance) if told else ()),
            f"The coordinator was not told the totals of {others}.",
        ]
    width = min(max(len("region"), *(len(region["name"]) for region in regions)), 30)
    powers = {"loss_mw": "losses MW", "export_mw": "net export MW"}
    if balance != "reference":
        powers = {"loss_mw": "losses MW", "schedule_mw": "schedule MW"}
        powers |= {"interchange_mw": "interchange MW", "balancing_mw": "balancing MW"}
    if balance == "shared":
        del powers["schedule_mw"]

    def cell(value: float | None, title: str) -> str:
        return ("-" if value is None else f"{value:z,.2f}").rjust(len(title) + 3)

    return [
        f"{'region':{width}}    buses   vm min   vm max   {'   '.join(powers.values())}",
        *(
            f"{each['name']:{width}}{each['buses']:9,}{each['vm_min']:9.4f}{each['vm_max']:9.4f}"
            + "".join(cell(each[key], title) for key, title in powers.items())
            for each in regions
        ),
    ]

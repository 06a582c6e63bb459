"""The report of one run, from whatever part of its results is at hand."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

from agents.results.notes import RegionNotes
from common.protocol.options import Options, flag
from common.wording import counted, fixed, power, scientific
from launch.grids.folder import SUMMARY_FILE
from launch.output.console import remark_warnings
from launch.output.stored import StoredRun
from launch.output.warnings import own_warnings
from launch.report import findings
from launch.report.balance_table import balance_parts
from launch.report.findings import Totals
from launch.report.page import Content, Html, Section, Tile, banner, name, page, tiles
from launch.report.solution_sections import (
    loading_section,
    regions_section,
    violation_lists,
    voltages_section,
)
from launch.report.solver_sections import convergence_section, costs_section, own_history
from launch.report.summary_check import check_summary


def run_report(run: StoredRun) -> str:
    """The HTML document. That of a run that did not converge has no voltage and no flow."""
    summary, results = run.summary, run.results
    if summary is not None:
        check_summary(summary, str(run.path / SUMMARY_FILE))
        history, tol = summary["history"], summary["options"]["tol"]
    else:
        history, tol = own_history(results), None
    opening: list[Content] = [_outcome_banner(run, len(history))]
    sections: list[Section] = []
    if run.converged:
        told = (
            [each for each in summary["per_region"] if each["buses"] is not None] if summary else []
        )
        named = {each["name"] for each in told}
        untold = [result for result in results if result.region.name not in named]
        present = named | {result.region.name for result in untold}
        totals = [*map(Totals.listed, told), *(Totals.of(result, present) for result in untold)]
        warnings = [
            *(summary["warnings"] if summary else ()),
            *_unnamed_remarks(run, named),
            *(text for each in untold for text in own_warnings(RegionNotes(each))),
        ]
        opening += [
            *(banner("warning", "Warning.", text) for text in warnings),
            *_scope(run, len(totals)),
        ]
        ties = findings.tie_flows(results)
        if totals:
            opening += [tiles(_headlines(totals)), violation_lists(results)]
            sections.append(regions_section(totals, ties, balance_parts(summary, told, untold)))
        if results:
            sections += [voltages_section(results), loading_section(results, ties)]
    sections.append(convergence_section(history, tol))
    if summary is not None:
        sections.append(costs_section(summary))
    return page(*_titles(run), opening, sections)


def _unnamed_remarks(run: StoredRun, regions: Container[str]) -> list[str]:
    """A summary only counts them, where the regions keep their secrets."""
    texts = remark_warnings(each.region for each in run.results if each.region.name in regions)
    told = "\n".join(run.summary["warnings"]) if run.summary else ""
    return [text for text in texts if text.rpartition(": ")[0] not in told]


def _titles(run: StoredRun) -> tuple[str, str]:
    if (summary := run.summary) is None:
        names = [result.region.name for result in run.results]
        title = ", ".join(names) if len(names) <= 3 else counted(len(names), "region")
        return title, f"AC power flow · {counted(len(names), 'region')} of a grid"
    sizes = counted(len(summary["per_region"]), "region"), counted(summary["ties"], "tie")
    settings = settings_text(summary["options"])
    return summary["grid"], f"AC power flow · {', '.join(sizes)} · {settings}"


def settings_text(options: dict[str, Any]) -> str:
    """The flags that would repeat the run."""
    defaults = vars(Options())
    flags = [
        flag(key) if value is True else f"{flag(key)} {value}"
        for key, value in options.items()
        if value != defaults.get(key)
    ]
    return " ".join(flags) or "default options"


def _outcome_banner(run: StoredRun, count: int) -> Html:
    summary, iterations = run.summary, counted(count, "iteration")
    mismatch = None if summary is None else summary["max_mismatch"]
    if run.converged:
        text = f"in {iterations}"
        text += "." if mismatch is None else f", to a mismatch of {scientific(mismatch)} p.u."
        return banner("good", "Converged", text)
    closest: list[Content] = []
    if summary is not None and mismatch is not None:
        text = f"At best, a mismatch of {scientific(mismatch)} p.u. was left"
        region = summary["worst_region"]
        closest = [text, *(() if region is None else (", in region ", name(region))), ". "]
    return banner(
        "bad",
        "Did not converge.",
        f"There is no solution after {iterations}. ",
        *closest,
        "The last iterate is not a state of the grid, so this report has no voltages or flows.",
    )


def _scope(run: StoredRun, with_totals: int) -> Iterator[Html]:
    """What is left out for want of a file."""
    if run.summary is None:
        yield banner(
            "note",
            "From region files alone.",
            f"All figures are those of {counted(len(run.results), 'region')}. Residuals, times "
            f"and bytes are in the coordinator's {SUMMARY_FILE}.",
        )
    elif with_totals < (regions := len(run.results) + len(run.missing)):
        yield banner(
            "note",
            "Some regions keep their totals to themselves.",
            f"The figures here cover {with_totals:,} of {regions:,} regions. Each operator has its "
            "own in its result file.",
        )
    elif not run.results:
        yield banner(
            "note",
            "From the summary alone.",
            "Bus voltages and the flows on branches and ties are in the regions' own files.",
        )
    elif run.missing:
        yield banner(
            "note",
            "Some region files are not here.",
            f"Totals cover all {regions:,} regions. Arrows, bus voltages and loadings cover the "
            f"{len(run.results):,} with a file.",
        )


def _headlines(totals: Sequence[Totals]) -> list[Tile]:
    def total(field: str) -> Any:
        return sum(getattr(region, field) for region in totals)

    def violations(label: str, field: str, detail: str) -> Tile:
        return Tile(label, f"{total(field):,}", detail, alarm=total(field) > 0)

    live = [region for region in totals if region.buses]
    lowest = fixed(min((region.vm_min for region in live), default=0.0), 3)
    highest = fixed(max((region.vm_max for region in live), default=0.0), 3)
    return [
        Tile("Buses", f"{total('buses'):,}", "in service"),
        Tile("Losses", power(total("loss_mw")), "MW"),
        Tile("Lowest voltage", lowest, f"p.u., highest {highest}"),
        violations("Voltage violations", "voltage_violations", "buses"),
        violations("Overloads", "overloads", "branches and ties"),
        violations("Q violations", "reactive_violations", "generators"),
    ]

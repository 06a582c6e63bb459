"""The report of a batch, finished or not: what is violated in which scenario, and the worst."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.results.limits import LIMIT_MARGIN
from common.files.named_arrays import damage_reported
from common.protocol.batch_messages import CONVERGED, DIVERGED, IMPLAUSIBLE, ISLANDED
from common.wording import counted, fixed
from launch.batch.console import scenario_in_words
from launch.batch.findings import OVERLOAD, Finding
from launch.batch.folder import SCENARIOS_FILE, read_manifest
from launch.batch.summary import summarize
from launch.batch.table import Row, read_rows
from launch.grids.folder import BATCH_FILE
from launch.report.figures.canvas import as_svg
from launch.report.figures.scenarios import draw_scenarios
from launch.report.page import (
    Content,
    Html,
    Section,
    Tile,
    banner,
    element,
    figure,
    flagged,
    joined,
    meter,
    name,
    page,
    paragraph,
    table,
    tiles,
)
from launch.report.run_report import settings_text

_RANKED, _NAMED = 15, 200
_THINGS = {"profile": "step", "outages": "outage"}
_RANKINGS = {
    "max_loading": "Highest loading",
    "vm_min": "Lowest voltage",
    "vm_max": "Highest voltage",
    "violations": "Most violations",
}
_UNSOLVED = {
    DIVERGED: "Newton-Raphson finds no solution from the base case's. Count them among the worst.",
    IMPLAUSIBLE: "No grid could run at the solutions found. Count them among the worst.",
    ISLANDED: "They leave no generator to solve with, or cut off one end of a DC link alone.",
}


def batch_report(folder: Path) -> str:
    """The HTML document."""
    manifest, rows = read_manifest(folder), list(read_rows(folder / SCENARIOS_FILE))
    with damage_reported(str(folder / BATCH_FILE)):
        summary, base = (
            summarize(folder, manifest, rows, _NAMED, _NAMED),
            Row(**manifest["base_case"]),
        )
        series = manifest["batch"] == "profile"
        sizes = (
            counted(summary["scenarios"], _THINGS.get(manifest["batch"], "scenario")),
            counted(summary["regions"], "region"),
        )
        subtitle = (
            f"Batch · {', '.join(sizes)} · rating {summary['rating'].upper()} · "
            f"{settings_text(summary['options'])}"
        )
        opening = [
            *_unfinished(len(rows), summary["scenarios"]),
            *_scope(summary, is_own="trial" in manifest),
            *(banner("warning", "Warning.", str(text)) for text in summary["warnings"]),
            tiles(_headlines(summary)),
        ]
        sections = [*_violated(summary), *_unsolved(summary), *_losses(summary)]
        overview = [_overview(rows, base, series=series)] if summary["worst"]["vm_min"] else []
        sections += [*overview, *_rankings(summary, base)]
    return page(str(summary["grid"]), subtitle, opening, sections)


def _scope(summary: dict[str, Any], *, is_own: bool) -> Iterator[Html]:
    if is_own:
        text = "All figures are of this region and its ties, under every operator's scenarios."
        yield banner("note", "One region.", text)
    elif (present := summary["regions_with_files"]) < summary["regions"]:
        text = (
            f"This folder has the violations of {present:,} of "
            f"{counted(summary['regions'], 'region')}."
        )
        yield banner("note", "Not all lines and buses are named.", text)


def _unfinished(done: int, total: int) -> Iterator[Html]:
    if done < total:
        text = f"This report covers the first {done:,} of {counted(total, 'scenario')}."
        yield banner("warning", "Not finished.", f"{text} Go on with --resume.")


def _headlines(summary: dict[str, Any]) -> list[Tile]:
    def tile(label: str, count: int | None, detail: str) -> Tile:
        if count is None:
            return Tile(label, "–", "withheld")
        return Tile(label, f"{count:,}", detail, alarm=count > 0)

    counts = summary["counts"]
    return [
        Tile("Converged", f"{counts[CONVERGED]:,}", f"of {summary['scenarios']:,}"),
        tile("Diverged", counts[DIVERGED], "no solution found"),
        tile("Islanded", counts[ISLANDED], "cut off buses, or the reference"),
        tile("With violations", summary["with_violations"], "of voltage or rating"),
        tile(
            "Worse than the base",
            summary["worse_than_base_case"],
            "a violation is new or has grown",
        ),
        *[tile("With a shortfall", summary["with_shortfall"], "of an export or in balancing")]
        * (summary["options"].get("balance", "reference") != "reference"),
    ]


def _overview(rows: Sequence[Row], base: Row, *, series: bool) -> Section:
    figures = np.array([(row.vm_min, row.vm_max, row.max_loading) for row in (base, *rows)])
    caption = (
        "The extremes of the whole grid in each step. A gap is a step without a solution."
        if series
        else "The extremes of the whole grid in each solved scenario. Each curve is sorted."
    )
    drawing = draw_scenarios(figures[1:], figures[0], series=series)
    return Section("Overview", [figure(as_svg(drawing, "Scenarios"), caption)])


def _scenario(summary: dict[str, Any], own: str) -> Html:
    return name(scenario_in_words(own, summary["taken_out"].get(own, "")))


def _unsolved(summary: dict[str, Any]) -> Iterator[Section]:
    for status, meaning in _UNSOLVED.items():
        if names := summary["unsolved"].get(status):
            listed = [part for each in names for part in ("; ", _scenario(summary, each))][1:]
            more = summary["without_solution"][status] - len(names)
            rest = f", and {more:,} more in {SCENARIOS_FILE}" * (more > 0)
            title = "Not solved" if status == ISLANDED else status.capitalize()
            yield Section(title, [paragraph(meaning), paragraph(*listed, rest)])


def _placed(value: Content, region: str) -> Html:
    return joined([value, element("small", name(region))])


def _amount(finding: Finding) -> Content:
    if finding.violation == OVERLOAD:
        return meter(finding.value / finding.limit, True)
    return flagged(finding.amounts()[0], True)


def _violated(summary: dict[str, Any]) -> Iterator[Section]:
    """A row for each element, with its worst scenario."""
    for key, count, title, thing, limit in (
        ("worst_by_line", summary["overloaded_lines"], "Overloaded lines", "Line", "Rating"),
        ("worst_by_bus", summary["violated_buses"], "Voltage violations", "Bus", "Limit"),
    ):
        rows = [
            [
                _placed(name(each.element), each.region),
                _scenario(summary, each.scenario),
                _amount(each),
                *each.amounts()[1:],
                f"{each.scenarios:,}",
            ]
            for each in (Finding(**entry) for entry in summary[key])
        ]
        header = [thing, "Worst scenario", "Value", limit, "Base case", "Scenarios"]
        hint = "Those that a scenario makes worse come first."
        hint += f" {count - len(rows):,} more are in the folder violations." * (count > len(rows))
        if rows:
            yield Section(
                title, [table(header, rows, 2, stacks=True), element("p", hint, class_="hint")]
            )


def _losses(summary: dict[str, Any]) -> Iterator[Section]:
    header = ["Scenario", "Worst violation", "Load MW", "Generation MW", "Buses"]
    rows = [
        [
            _scenario(summary, row["scenario"]),
            _finding(row),
            *(fixed(row[key]) for key in ("lost_load_mw", "lost_generation_mw")),
            f"{row['lost_buses']:,}",
        ]
        for row in summary["worst"]["lost_load_mw"][:_RANKED]
    ]
    if rows:
        yield Section("Most load lost", [table(header, rows, 2, stacks=True)])


def _finding(row: dict[str, Any]) -> Content:
    if not row["finding"]:
        return "–"
    finding = Finding(**row["finding"])
    return element(
        "span", name(finding.element), element("small", finding.in_words()), class_="finding"
    )


def _rankings(summary: dict[str, Any], base: Row) -> Iterator[Section]:
    header = [
        "Scenario",
        "Worst violation",
        "Lowest p.u.",
        "Highest p.u.",
        "Highest loading",
        "Violations",
    ]
    for ranking, title in _RANKINGS.items():
        worst = summary["worst"][ranking][:_RANKED]
        if not worst:
            continue
        if ranking in Row._fields and all(
            abs(row[ranking] - getattr(base, ranking)) < LIMIT_MARGIN for row in worst
        ):
            yield Section(title, [paragraph("No scenario goes beyond the base case.")])
            continue
        rows = [
            [_scenario(summary, row["scenario"]), _finding(row), *_figures(row)] for row in worst
        ]
        rows.append([element("em", "base case"), "", *_figures(summary["base_case"])])
        yield Section(title, [table(header, rows, 2, stacks=True)])


def _figures(row: dict[str, Any]) -> list[Content]:
    loading, count = row["max_loading"], row["voltage_violations"] + row["overloads"]
    percent = flagged(f"{100 * loading:,.1f} %", loading > 1 + LIMIT_MARGIN)
    return [
        *(_placed(fixed(row[key], 4), row[f"{key}_region"]) for key in ("vm_min", "vm_max")),
        _placed(percent, row["max_loading_region"]) if loading else "no rating",
        flagged(f"{count:,}", count > 0),
    ]

"""The report of a batch, finished or not: its worst scenarios, and what is violated most often."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.results.limits import LIMIT_MARGIN
from common.files.named_arrays import damage_reported
from common.wording import counted, fixed, power
from coordinator.batch.blocks import CONVERGED, DIVERGED, IMPLAUSIBLE, ISLANDED
from launch.batch.folder import SCENARIOS_FILE, read_manifest, region_paths
from launch.batch.summary import summarize
from launch.batch.table import Row, read_rows, text_of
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
_RANKINGS = {
    "max_loading": "Highest loading",
    "vm_min": "Lowest voltage",
    "vm_max": "Highest voltage",
    "violations": "Most violations",
}
_UNSOLVED = {
    DIVERGED: "Newton-Raphson finds no solution from the base case's. Count them among the worst.",
    IMPLAUSIBLE: "No grid could run at the solutions found. Count them among the worst.",
    ISLANDED: "They cut off buses from every reference bus, and were not solved.",
}


def batch_report(folder: Path) -> str:
    """The HTML document."""
    manifest, rows = read_manifest(folder), list(read_rows(folder / SCENARIOS_FILE))
    with damage_reported(str(folder / BATCH_FILE)):
        summary, base = summarize(manifest, rows, _NAMED), Row(**manifest["base_case"])
        series, regions = manifest["batch"] == "profile", list(manifest["regions"])
        sizes = (
            counted(summary["scenarios"], "step" if series else "outage"),
            counted(len(regions), "region"),
        )
        subtitle = f"Batch · {', '.join(sizes)} · {settings_text(summary['options'])}"
        opening = [
            *_unfinished(len(rows), summary["scenarios"]),
            *(banner("warning", "Warning.", str(text)) for text in summary["warnings"]),
            tiles(_headlines(summary)),
        ]
        sections = [*_unsolved(summary), *_rankings(summary, base)]
    if summary["counts"][CONVERGED]:
        sections.insert(0, _overview(rows, base, series=series))
    return page(str(summary["grid"]), subtitle, opening, [*sections, *_violated(folder, regions)])


def _unfinished(done: int, total: int) -> Iterator[Html]:
    if done < total:
        text = f"This report covers the first {done:,} of {counted(total, 'scenario')}."
        yield banner("warning", "Not finished.", f"{text} Go on with --resume.")


def _headlines(summary: dict[str, Any]) -> list[Tile]:
    def tile(label: str, count: int, detail: str) -> Tile:
        return Tile(label, f"{count:,}", detail, alarm=count > 0)

    counts = summary["counts"]
    return [
        Tile("Converged", f"{counts[CONVERGED]:,}", f"of {summary['scenarios']:,}"),
        tile("Diverged", counts[DIVERGED], "no solution found"),
        tile("Islanded", counts[ISLANDED], "not solved"),
        tile("With violations", summary["with_violations"], "of voltage or rating"),
        tile("Worse than the base", summary["worse_than_base_case"], "by their violations"),
        *[tile("With a shortfall", summary["with_shortfall"], "of an export or in balancing")]
        * (summary["options"].get("balance", "reference") != "reference"),
    ]


def _overview(rows: Sequence[Row], base: Row, *, series: bool) -> Section:
    figures = np.array([(row.vm_min, row.vm_max, row.max_loading) for row in (base, *rows)])
    caption = (
        "The extremes of the whole grid in each step. A gap is a step without a solution."
        if series
        else "The extremes of the whole grid in each converged scenario. Each curve is sorted."
    )
    drawing = draw_scenarios(figures[1:], figures[0], series=series)
    return Section("Overview", [figure(as_svg(drawing, "Scenarios"), caption)])


def _unsolved(summary: dict[str, Any]) -> Iterator[Section]:
    for status, meaning in _UNSOLVED.items():
        if names := summary["unsolved"].get(status):
            listed = [part for each in names for part in (", ", name(each))][1:]
            more = summary["counts"][status] - len(names)
            rest = f", and {more:,} more in {SCENARIOS_FILE}" * (more > 0)
            yield Section(status.capitalize(), [paragraph(meaning), paragraph(*listed, rest)])


def _rankings(summary: dict[str, Any], base: Row) -> Iterator[Section]:
    header = ["Scenario", "Lowest p.u.", "Highest p.u.", "Highest loading"]
    header += ["Voltage violations", "Overloads", "Losses MW"]
    for ranking, title in _RANKINGS.items():
        worst = [Row(**row) for row in summary["worst"][ranking][:_RANKED]]
        if not worst:
            continue
        if ranking in Row._fields and all(
            abs(getattr(row, ranking) - getattr(base, ranking)) < LIMIT_MARGIN for row in worst
        ):
            yield Section(title, [paragraph("No scenario goes beyond the base case.")])
            continue
        rows = [[name(row.scenario), *_figures(row, base)] for row in worst]
        rows.append([element("em", "base case"), *_figures(base, base)])
        yield Section(title, [table(header, rows)])


def _figures(row: Row, base: Row) -> list[Content]:
    def placed(value: Content, region: str) -> Html:
        return joined([value, element("small", name(region))])

    loading = meter(row.max_loading, row.max_loading > 1 + LIMIT_MARGIN)
    return [
        placed(fixed(row.vm_min, 4), row.vm_min_region),
        placed(fixed(row.vm_max, 4), row.vm_max_region),
        placed(loading, row.max_loading_region) if row.max_loading else "no rating",
        *(flagged(f"{count:,}", count > 0) for count in (row.voltage_violations, row.overloads)),
        power(row.loss_mw, base.loss_mw),
    ]


def _violated(folder: Path, regions: Sequence[str]) -> Iterator[Section]:
    """From the regions' own files, as far as they are here."""
    counts: Counter[tuple[str, str, str]] = Counter()
    worst: dict[tuple[str, str, str], tuple[float, str, float, float]] = {}
    paths = {region: region_paths(folder, region).violations for region in regions}
    present = {region: path for region, path in paths.items() if path.exists()}
    for region, path in present.items():
        with damage_reported(str(path)), path.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                key = region, _thing(row), row["violation"].replace("_", " ")
                value, limit = float(row["value"]), float(row["limit"])
                counts[key] += 1
                if key not in worst or abs(value - limit) > worst[key][0]:
                    worst[key] = abs(value - limit), text_of(row["scenario"]), value, limit
    if not counts:
        return
    rows: list[list[Content]] = []
    for key, count in counts.most_common(_NAMED):
        _, scenario, *values = worst[key]
        shown = (
            f"{power(each)} MVA" if key[2] == "overload" else f"{each:.4f} p.u." for each in values
        )
        rows.append([name(key[0]), *key[1:], name(scenario), *shown, f"{count:,}"])
    header = ["Region", "Where", "Violation", "Worst in", "Value", "Limit", "Scenarios"]
    scope = f"From the files of {len(present):,} of {counted(len(regions), 'region')}."
    yield Section(
        "Most often violated", [table(header, rows, 4), *[paragraph(scope)] * (present != paths)]
    )


def _thing(row: dict[str, str]) -> str:
    kind = "bus" if row["bus"] else "branch" if row["branch"] else "tie"
    if kind == "bus" or row.get("element"):
        return f"{kind} {text_of(row.get('element') or row[kind])}"
    return f"{kind} {row[kind]} ({row['from_bus']} → {row['to_bus']})"

"""A batch's totals, its worst scenarios, and the worst scenario of each violated element."""

import heapq
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from common.protocol.batch_messages import CONVERGED, DIVERGED, ISLANDED
from launch.batch.disk import write_whole
from launch.batch.findings import HIGH_VOLTAGE, LOW_VOLTAGE, OVERLOAD, Findings
from launch.batch.table import WITHHELD, Row, columns_for
from launch.grids.folder import SUMMARY_FILE

#: Each ranking, and how bad a solved scenario is by it. At 0 it is not ranked.
RANKINGS: dict[str, Callable[[Row], float]] = {
    "max_loading": lambda row: row.max_loading,
    "vm_min": lambda row: -row.vm_min,
    "vm_max": lambda row: row.vm_max,
    "violations": lambda row: row.voltage_violations + row.overloads,
    "lost_load_mw": lambda row: row.lost_load_mw,
}
#: The kinds of violation that a row of each ranking names: the first that it has.
_NAMED = {"max_loading": [OVERLOAD], "vm_min": [LOW_VOLTAGE], "vm_max": [HIGH_VOLTAGE]}
#: Scenarios that agree to so many decimals, which is all that the tolerance vouches for, are
#: ranked in their order.
_DECIMALS = 7


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """The last file of a batch."""
    write_whole(folder / SUMMARY_FILE, json.dumps(summary, allow_nan=False) + "\n")


def summarize(
    folder: Path,
    manifest: dict[str, Any],
    rows: Iterable[Row],
    places: int = 10,
    elements: int = 10,
) -> dict[str, Any]:
    """The contents of summary.json, with so many places in each ranking, and so many elements."""
    counts = Counter(dict.fromkeys((CONVERGED, DIVERGED, ISLANDED), 0))
    unsolved: dict[str, list[str]] = defaultdict(list, {DIVERGED: [], ISLANDED: []})
    worst: dict[str, list[tuple[float, int, Row]]] = {name: [] for name in RANKINGS}
    base, columns = Row(**manifest["base_case"]), columns_for(manifest)
    tally = Counter(dict.fromkeys(("with_violations", "worse_than_base_case", "with_shortfall"), 0))
    without_solution, totals = Counter[str](), manifest.get("totals")
    for number, row in enumerate(rows):
        counts[row.status] += 1
        if not row.is_solved:
            without_solution[row.status] += 1
            if len(unsolved[row.status]) < places:
                unsolved[row.status].append(row.scenario)
            continue
        tally["with_violations"] += row.voltage_violations + row.overloads > 0
        has_more = (
            row.voltage_violations > base.voltage_violations or row.overloads > base.overloads
        )
        tally["worse_than_base_case"] += (
            row.worse_violations > 0 if "worse_violations" in columns else has_more
        )
        tally["with_shortfall"] += bool(row.shortfall_mw or row.regions_short)
        for name, badness in RANKINGS.items() if totals is None else ():
            if value := round(badness(row), _DECIMALS):
                keep = heapq.heappush if len(worst[name]) < places else heapq.heappushpop
                keep(worst[name], (value, -number, row))
    ranked = {
        name: [row.entry(columns) for *_, row in sorted(heap, reverse=True)]
        for name, heap in worst.items()
    }
    kept = ("format_version", "batch", "grid", "scenarios", "buses", "options", "base_case")
    return {
        **{key: manifest[key] for key in kept},
        "rating": manifest.get("rating", "a"),
        "warnings": manifest.get("warnings", []),
        "regions": len(manifest["regions"]),
        "counts": dict(counts),
        "without_solution": dict(without_solution),
        **(dict.fromkeys(tally) if totals == WITHHELD else tally),
        "unsolved": dict(unsolved),
        "worst": ranked,
        **_named(folder, manifest, ranked, unsolved, elements),
    }


def _named(
    folder: Path,
    manifest: dict[str, Any],
    ranked: dict[str, list[dict[str, Any]]],
    unsolved: dict[str, list[str]],
    count: int,
) -> dict[str, Any]:
    """What the regions' files add. Each ranked row gets its `finding`, if it has one."""
    scenarios = {row["scenario"] for rows in ranked.values() for row in rows}
    findings = Findings(folder, list(manifest["regions"]), scenarios)
    for ranking, rows in ranked.items():
        for row in rows:
            kinds = _NAMED.get(ranking, [OVERLOAD, LOW_VOLTAGE, HIGH_VOLTAGE])
            own = (findings.in_scenario.get((row["scenario"], kind)) for kind in kinds)
            row["finding"] = next((vars(each) for each in own if each), None)
    lines, buses = (
        [each for each in findings.worst if (each.violation == OVERLOAD) == is_line]
        for is_line in (True, False)
    )
    scenarios |= {each.scenario for each in (*lines[:count], *buses[:count])}.union(
        *unsolved.values()
    )
    return {
        "regions_with_files": len(findings.present),
        "overloaded_lines": len(lines),
        "violated_buses": len(buses),
        "worst_by_line": [vars(each) for each in lines[:count]],
        "worst_by_bus": [vars(each) for each in buses[:count]],
        "taken_out": findings.taken_out(scenarios, crossed="step" in columns_for(manifest)),
    }

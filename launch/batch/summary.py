"""A batch's totals and its worst scenarios, from one pass over its rows."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from coordinator.batch.blocks import CONVERGED, DIVERGED, ISLANDED
from launch.batch.table import Row, columns_for

#: Each ranking, and how bad a converged scenario is by it. At 0 it is not ranked.
RANKINGS: dict[str, Callable[[Row], float]] = {
    "max_loading": lambda row: row.max_loading,
    "vm_min": lambda row: -row.vm_min,
    "vm_max": lambda row: row.vm_max,
    "violations": lambda row: row.voltage_violations + row.overloads,
}
#: Scenarios that agree to so many decimals, which is all that the tolerance vouches for, are
#: ranked in their order.
_DECIMALS = 7


def summarize(manifest: dict[str, Any], rows: Iterable[Row], places: int = 10) -> dict[str, Any]:
    """The contents of a batch's summary.json, with so many places in each list."""
    counts = Counter(dict.fromkeys((CONVERGED, DIVERGED, ISLANDED), 0))
    unsolved: dict[str, list[str]] = defaultdict(list, {DIVERGED: [], ISLANDED: []})
    worst: dict[str, list[tuple[float, int, Row]]] = {name: [] for name in RANKINGS}
    base = Row(**manifest["base_case"])
    violating = worse = short = 0
    for number, row in enumerate(rows):
        counts[row.status] += 1
        if row.status != CONVERGED:
            if len(unsolved[row.status]) < places:
                unsolved[row.status].append(row.scenario)
            continue
        violating += row.voltage_violations + row.overloads > 0
        worse += row.voltage_violations > base.voltage_violations or row.overloads > base.overloads
        short += row.shortfall_mw != 0
        for name, badness in RANKINGS.items():
            if value := round(badness(row), _DECIMALS):
                keep = heapq.heappush if len(worst[name]) < places else heapq.heappushpop
                keep(worst[name], (value, -number, row))
    kept = ("format_version", "batch", "grid", "scenarios", "buses", "options", "base_case")
    return {
        **{key: manifest[key] for key in kept},
        "warnings": manifest.get("warnings", []),
        "regions": len(manifest["regions"]),
        "counts": dict(counts),
        "with_violations": violating,
        "worse_than_base_case": worse,
        "with_shortfall": short,
        "unsolved": dict(unsolved),
        "worst": {
            name: [
                row.entry(columns_for(manifest["options"]))
                for *_, row in sorted(heap, reverse=True)
            ]
            for name, heap in worst.items()
        },
    }

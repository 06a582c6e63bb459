"""What a batch prints for a person."""

from collections.abc import Iterator
from typing import Any

from common.wording import counted, shortened

_PLACES = 5
#: Per ranking: its title, and the figure of a row.
_RANKINGS = {
    "max_loading": ("Highest loading", "{max_loading:7.1%} in {max_loading_region}"),
    "vm_min": ("Lowest voltage", "{vm_min:7.4f} p.u. in {vm_min_region}"),
    "vm_max": ("Highest voltage", "{vm_max:7.4f} p.u. in {vm_max_region}"),
    "violations": (
        "Most violations",
        "{voltage_violations:7,} of voltage, {overloads:,} of rating",
    ),
}


def summary_text(summary: dict[str, Any]) -> str:
    """The totals, and the worst few scenarios beside the base case."""
    return "\n".join(_lines(summary))


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    counts = summary["counts"]
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    yield f"\n{counted(summary['scenarios'], 'scenario')}: {tally}."
    yield (
        f"{summary['with_violations']:,} with violations, and "
        f"{summary['worse_than_base_case']:,} with more than the base case."
    )
    if short := summary["with_shortfall"]:
        yield f"{short:,} with a shortfall in an export or in balancing; see scenarios.csv."
    for status, names in summary["unsolved"].items():
        if names:
            more = f" and {counts[status] - len(names):,} more" * (counts[status] > len(names))
            yield f"{status.capitalize()}: {', '.join(shortened(each, 40) for each in names)}{more}"
    for ranking, (title, figure) in _RANKINGS.items():
        worst = summary["worst"][ranking][:_PLACES]
        # Where a set point is the extreme, say, all scenarios have the base case's figure.
        if worst and figure.format(**worst[0]) != figure.format(**summary["base_case"]):
            rows = [*worst, summary["base_case"] | {"scenario": "(base case)"}]
            names = [shortened(row["scenario"], 40) for row in rows]
            yield f"\n{title}"
            for name, row in zip(names, rows, strict=True):
                yield f"  {name:{max(map(len, names))}}  {figure.format(**row)}"

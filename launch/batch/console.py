"""What a batch prints for a person."""

from collections.abc import Iterator, Sequence
from typing import Any

from common.protocol.batch_messages import ISLANDED
from common.wording import counted, shortened
from launch.batch.findings import Finding

_PLACES, _NAME_LENGTH = 5, 60
#: Per ranking: its title, and the figure of a row that has no violation to name.
_RANKINGS = {
    "max_loading": ("Highest loading", "{max_loading:.1%} in {max_loading_region}"),
    "vm_min": ("Lowest voltage", "{vm_min:.4f} p.u. in {vm_min_region}"),
    "vm_max": ("Highest voltage", "{vm_max:.4f} p.u. in {vm_max_region}"),
}


def summary_text(summary: dict[str, Any]) -> str:
    """The totals, and the worst few findings beside the base case."""
    return "\n".join(_lines(summary))


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    tally = ", ".join(f"{count:,} {status}" for status, count in summary["counts"].items())
    yield f"\n{counted(summary['scenarios'], 'scenario')}: {tally}."
    if summary["with_violations"] is None:
        yield "Some region withholds its totals. Each operator has its own violations."
    else:
        yield (
            f"{summary['with_violations']:,} with violations of voltage or of rating "
            f"{summary['rating'].upper()}, and {summary['worse_than_base_case']:,} worse than the "
            "base case."
        )
    if short := summary["with_shortfall"]:
        yield f"{short:,} with a shortfall in an export or in balancing; see scenarios.csv."
    for status, count in summary["without_solution"].items():
        names = [_scenario(summary, each) for each in summary["unsolved"][status]]
        more = f" and {count - len(names):,} more" * (count > len(names))
        title = "Islanded, and not solved" if status == ISLANDED else status.capitalize()
        yield f"{title}: {'; '.join(names)}{more}"
    for key, count, thing in (
        ("worst_by_line", summary["overloaded_lines"], "overloaded line"),
        ("worst_by_bus", summary["violated_buses"], "voltage violation"),
    ):
        shown = [Finding(**each) for each in summary[key]]
        title = (
            f"The worst scenario for {'each of ' * (count > 1)}"
            f"{f'{len(shown)} of ' * (count > len(shown))}{counted(count, thing)}"
        )
        yield from _table(
            title, [(_scenario(summary, each.scenario), _violation(each)) for each in shown]
        )
    for ranking, (title, figure) in _RANKINGS.items():
        worst = summary["worst"][ranking][:_PLACES]
        # Where a set point is the extreme, say, all scenarios have the base case's figure.
        if worst and figure.format(**worst[0]) != (base := figure.format(**summary["base_case"])):
            rows = [
                (
                    _scenario(summary, row["scenario"]),
                    _violation(Finding(**row["finding"]))
                    if row["finding"]
                    else figure.format(**row),
                )
                for row in worst
            ]
            yield from _table(title, [*rows, ("(base case)", base)])
    losses = "{lost_load_mw:,.1f} MW of load and {lost_generation_mw:,.1f} MW of generation"
    yield from _table(
        "Most load lost",
        [
            (
                _scenario(summary, row["scenario"]),
                f"{losses.format(**row)}, {counted(row['lost_buses'], 'bus', 'es')}",
            )
            for row in summary["worst"]["lost_load_mw"][:_PLACES]
        ],
    )


def _scenario(summary: dict[str, Any], name: str) -> str:
    return shortened(scenario_in_words(name, summary["taken_out"].get(name, "")), _NAME_LENGTH)


def scenario_in_words(name: str, taken_out: str) -> str:
    """Its name, unless what it takes out has that in it."""
    if not taken_out:
        return name
    return f"{taken_out} out" if f" {name} " in f"{taken_out} " else f"{name}: {taken_out} out"


def _violation(finding: Finding) -> str:
    place = f"{shortened(finding.element, _NAME_LENGTH)} in {shortened(finding.region)}"
    return f"{place}: {finding.in_words()}"


def _table(title: str, rows: Sequence[tuple[str, str]]) -> Iterator[str]:
    if rows:
        width = max(len(name) for name, _ in rows)
        yield f"\n{title}"
        yield from (f"  {name:{width}}  {text}" for name, text in rows)

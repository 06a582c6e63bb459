"""The sections that show how the solver fared: convergence, time and traffic."""

import math
from collections.abc import Sequence
from typing import Any

from agents.results.region_result import RegionResult
from common.wording import counted, data_size, duration, scientific, shortened
from launch.report.figures.canvas import MAX_ROWS, as_svg
from launch.report.figures.convergence import MEASURES, History, draw_convergence, measures_in
from launch.report.figures.costs import Cost, draw_costs
from launch.report.page import Content, Section, element, figure, folded, paragraph, table


def convergence_section(history: History, tol: float | None) -> Section:
    """Without the summary, `tol` is None and the history is that of `own_history`."""
    caption = "The mismatch is the largest error in the power balance of any bus"
    if tol is None:
        caption += " of the regions in this report. The run ends when that of all regions is small."
    else:
        caption += "."
    keys = measures_in(history)
    if "primal_residual" in keys:
        caption += (
            " The primal residual is how far neighbours disagree on a boundary voltage, and the "
            "dual residual is the size of the local step. All three must reach the tolerance."
        )
    if any(not entry[key] for entry in history for key in keys):
        caption += " A value that is zero or not finite is not drawn."
    rows = [
        (str(number), *(scientific(entry[key]) for key in keys))
        for number, entry in enumerate(history, 1)
    ]
    header = ["Iteration", *(MEASURES[key].title for key in keys)]
    drawing = as_svg(draw_convergence(history, tol), "Convergence")
    return Section(
        "Convergence",
        [figure(drawing, caption), folded("Iterations as a table", table(header, rows))],
    )


def own_history(results: Sequence[RegionResult]) -> History:
    """What region files know of the history: the largest of their mismatches in each iteration."""
    history = []
    for mismatches in zip(*(result.mismatch.tolist() for result in results), strict=False):
        history.append({"mismatch": max(mismatches) if math.isfinite(sum(mismatches)) else None})
    return history


def costs_section(summary: dict[str, Any]) -> Section:
    """Processor time and bytes per rank, and per region where a rank has several."""
    seconds, ranks = summary["seconds"], summary["per_rank"]
    text = f"The solve took {duration(seconds['solve'])} on {counted(len(ranks), 'rank')}."
    distributed = summary["options"]["algorithm"] != "centralized"
    if seconds["critical_path"] is None:
        text += " Regions that keep their totals to themselves tell no processor time."
    elif distributed:
        text += (
            " With a core for each region and no time lost on messages, it would take "
            f"{duration(seconds['critical_path'])}."
        )
    if distributed:
        text += (
            f" The agents sent {data_size(summary['bytes_to_coordinator'])} to the coordinator and "
            f"got {data_size(summary['bytes_to_agents'])} back."
        )
    by_rank = [Cost(_rank_label(rank), rank["seconds"], rank["bytes_sent"]) for rank in ranks]
    parts: list[Content] = [paragraph(text), _costs_figure(by_rank, "rank")]
    if distributed and any(len(rank["regions"]) > 1 for rank in ranks):
        by_region = [
            Cost(shortened(region["name"]), region["seconds"], region["bytes_to_coordinator"])
            for region in summary["per_region"]
        ]
        parts += [element("h3", "By region"), _costs_figure(by_region, "region")]
    return Section("Time and traffic", parts)


def _rank_label(rank: dict[str, Any]) -> str:
    regions = rank["regions"]
    hosted = [counted(len(regions), "region")] if len(regions) > 1 else map(shortened, regions)
    roles = [*["coordinator"] * (rank["rank"] == 0), *hosted]
    return f"rank {rank['rank']}: {' and '.join(roles)}"


def _costs_figure(costs: Sequence[Cost], party: str) -> Content:
    caption = f"Processor time per {party}, which leaves out waiting, and the bytes that it sent."
    if len(costs) > MAX_ROWS:
        caption += f" Of {counted(len(costs), party)}, these are the {MAX_ROWS} busiest."
    return figure(as_svg(draw_costs(costs), f"Time and bytes per {party}"), caption)

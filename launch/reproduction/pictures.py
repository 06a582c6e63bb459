"""Figures 3 and 4 of one system, as the report draws them."""

from pathlib import Path

from launch.output.result import Result
from launch.report import findings
from launch.report.figures.canvas import save_png
from launch.report.figures.convergence import draw_convergence
from launch.report.figures.regions import draw_regions

#: The four quantities of the paper's section V.
_QUANTITIES = ("deviation", "primal_residual", "dual_residual", "solution_gap")


def save_figures(result: Result, figure_3: Path, figure_4: Path) -> None:
    """`result` must come from a solve with `deviation=True`."""
    summary = result.summary
    totals = [findings.Totals.listed(entry) for entry in summary["per_region"]]
    exchanges = findings.exchanges(findings.tie_flows(result.regions.values()))
    save_png(draw_regions(totals, exchanges), figure_3)
    save_png(draw_convergence(summary["history"], summary["options"]["tol"], _QUANTITIES), figure_4)

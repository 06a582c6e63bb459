"""The measures of convergence per iteration: the paper's Figure 4."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from launch.report.figures.canvas import BLUE, GREEN, MUTED, Drawing, styled

#: The summary's `history`. An entry has `mismatch` at least.
History: TypeAlias = Sequence[Mapping[str, Any]]


class Measure(NamedTuple):
    """One quantity of the history."""

    title: str
    formula: str
    tested: bool  #: against the tolerance


MEASURES = {
    "mismatch": Measure("Mismatch", "max |r(z)|, p.u.", True),
    "deviation": Measure("Deviation", "max |x − x*|", False),
    "primal_residual": Measure("Primal residual", "max |Ax − b|", True),
    "dual_residual": Measure("Dual residual", "max |Σ(x − z)|", True),
    "solution_gap": Measure("Solution gap", "|f(x) − f(x*)|", False),
}

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def measures_in(history: History) -> list[str]:
    """The mismatch, and the other measures that were recorded and are not zero throughout."""
    return [key for key in MEASURES if key == "mismatch" or any(each.get(key) for each in history)]


@styled()
def draw_convergence(history: History, tol: float | None, keys: Sequence[str] = ()) -> Drawing:
    """A panel for each of `keys`, by default for each measure in the history."""
    keys = keys or measures_in(history)
    drawing = Drawing(235)
    panels = drawing.subplots(1, len(keys), squeeze=False)[0]
    for axes, key in zip(panels, keys, strict=True):
        _draw_measure(axes, history, key, tol if MEASURES[key].tested else None)
    legend = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if legend:
        drawing.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3)
    return drawing


def _draw_measure(axes: Axes, history: History, key: str, tol: float | None) -> None:
    """Exponents on a linear axis, since a logarithmic one overflows on a run that blew up."""
    values = [entry[key] for entry in history]
    exponents = [math.log10(value) if value and value > 0 else math.nan for value in values]
    iterations = np.arange(1, len(history) + 1)
    axes.plot(iterations, exponents, "o-", color=BLUE, ms=4 if len(history) < 25 else 2, lw=1.5)
    if tol is not None and tol > 0:
        axes.axhline(math.log10(tol), color=GREEN, ls="--", lw=1, label="tolerance")
    local = [entry.get("local_steps", False) for entry in history]
    if any(local):
        # Each run of iterations without local steps begins and ends at a change.
        changes = np.flatnonzero(np.diff([True, *local, True])) + 0.5
        for start, end in changes.reshape(-1, 2):
            label = "the safeguard went back and dropped the local steps"
            axes.axvspan(start, end, color="#f8efd9", lw=0, zorder=0, label=label)
    low, high = axes.get_ylim()
    axes.set(xlim=(0.5, max(len(history), 1) + 0.5), ylim=(math.floor(low), math.ceil(high)))
    axes.set_xlabel("iteration")
    axes.set_title(MEASURES[key].title, pad=18, weight="bold")
    axes.text(0, 1.04, MEASURES[key].formula, transform=axes.transAxes, color=MUTED, size=8.5)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 8, 10]))
    axes.yaxis.set_major_formatter(lambda power, _: "10" + f"{power:z.0f}".translate(_SUPERSCRIPTS))
    axes.grid(axis="y")

"""The voltage range and the highest loading over the scenarios of a batch."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from common.arrays import Floats
from launch.report.figures.canvas import BLUE, MUTED, ORANGE, PURPLE, RED, Drawing, styled

#: A curve has at most so many points, each the extreme of its stretch. That bounds the page's size.
_POINTS = 600


@styled()
def draw_scenarios(figures: Floats, base: Floats, *, series: bool) -> Drawing:
    """`figures` has a row (vm_min, vm_max, max_loading) per scenario, NaN without a solution.

    The steps of a series stay in their order. Outages are sorted, each curve by itself.
    """
    rated = bool(np.nanmax(figures[:, 2]) > 0)
    drawing = Drawing(250)
    panels = drawing.subplots(1, 1 + rated, squeeze=False)[0]
    curves = [(0, "lowest", BLUE, -1), (1, "highest", PURPLE, 1), (2, "", ORANGE, 1)]
    for column, label, color, sign in curves[: 2 + rated]:
        axes, badness = panels[column // 2], sign * figures[:, column]
        if not series:
            badness = np.sort(badness[~np.isnan(badness)])[::-1]
        firsts = np.unique(np.geomspace(1, len(badness), _POINTS).astype(int) - 1)
        if series:
            firsts = np.arange(0, len(badness), -(-len(badness) // _POINTS))
        values = sign * np.fmax.reduceat(badness, firsts)
        axes.plot(firsts + 1, values, ".-" if len(firsts) < 50 else "-", color=color, label=label)
        axes.axhline(base[column], color=MUTED, ls=":", lw=1, label="base case" * (column == 1))
    for axes, title in zip(panels, ("Voltage (p.u.)", "Highest loading"), strict=False):
        _frame(axes, title, series=series)
    if rated:
        panels[1].yaxis.set_major_formatter(PercentFormatter(1))
        if np.nanmax(figures[:, 2]) > 1:
            panels[1].axhline(1, color=RED, ls="--", lw=1, label="rating")
    drawing.legend(loc="outside lower center", ncols=4)
    return drawing


def _frame(axes: Axes, title: str, *, series: bool) -> None:
    axes.set_title(title, weight="bold")
    axes.grid(axis="y")
    if series:
        axes.set_xlabel("step")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    else:
        axes.set(xlabel="scenarios, from the worst", xscale="log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.tick_params(which="minor", labelbottom=False)

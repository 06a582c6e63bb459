"""Each region's bus voltages against their limits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from common.wording import shortened
from launch.report.figures.canvas import BLUE, MAX_ROWS, RED, Drawing, label_rows, styled
from launch.report.findings import Voltages

#: The axis reaches out to limits that are this near to some voltage, in p.u.
_REACH = 0.12
#: Violations closer than this share of the axis get one dot, which bounds the size of the page.
_RESOLUTION = 1 / 250


@styled()
def draw_voltages(regions: Sequence[Voltages]) -> Drawing:
    """A row for each region, which must have a bus, or for those with the least margin."""
    if len(regions) > MAX_ROWS:
        regions = sorted(regions, key=lambda region: region.margin.min())[:MAX_ROWS]
    drawing = Drawing.with_rows(len(regions))
    axes = drawing.subplots()
    low, high = _span(regions)
    _draw_limits(axes, regions, low, high)

    rows = np.arange(len(regions))
    least, first, median, third, most = np.transpose(
        [np.percentile(region.vm, [0, 25, 50, 75, 100]) for region in regions]
    )
    axes.hlines(rows, least, most, color=BLUE, lw=1.2, label="all buses")
    axes.hlines(rows, first, third, color=BLUE, lw=6, label="middle half")
    axes.plot(median, rows, "o", mfc="white", mec=BLUE, ms=5, label="median")
    dots = []
    for row, region in enumerate(regions):
        vm = region.vm[region.outside]
        apart = np.unique(np.round(vm / (_RESOLUTION * (high - low))), return_index=True)[1]
        dots += [(value, row) for value in vm[apart]]
    if dots:
        axes.plot(*np.transpose(dots), "o", color=RED, ms=4.5, mew=0, label="outside its limits")

    axes.set(xlim=(low, high), xlabel="voltage magnitude (p.u.)")
    label_rows(axes, [shortened(region.region) for region in regions])
    axes.tick_params(labeltop=len(regions) > 20)
    drawing.legend(loc="outside upper center", ncols=5)
    return drawing


def _span(regions: Sequence[Voltages]) -> tuple[float, float]:
    vm = np.concatenate([region.vm for region in regions])
    limits = np.concatenate([each for region in regions for each in (region.lower, region.upper)])
    shown = np.append(vm, limits[(limits > vm.min() - _REACH) & (limits < vm.max() + _REACH)])
    padding = max(0.04 * np.ptp(shown), 0.005)
    return shown.min() - padding, shown.max() + padding


def _draw_limits(axes: Axes, regions: Sequence[Voltages], low: float, high: float) -> None:
    """What some bus of the region may have, and over it what all may have."""
    loosest = [(region.lower.min(), region.upper.max()) for region in regions]
    tightest = [(region.lower.max(), region.upper.min()) for region in regions]
    for limits, color, label in ((loosest, "#edf7f0", ""), (tightest, "#cfe9d8", "limits")):
        lower, upper = np.clip(limits, low, high).T
        widths = np.maximum(upper - lower, 0)
        axes.barh(range(len(regions)), widths, 0.8, left=lower, color=color, zorder=0, label=label)

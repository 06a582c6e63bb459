"""The graph of regions with the power that flows between them: the paper's Figure 3."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path

from common.arrays import Floats
from common.wording import counted, power, shortened
from launch.report.figures.arrows import arrow, route
from launch.report.figures.canvas import (
    BLUE,
    INK,
    MAX_ROWS,
    MUTED,
    ORANGE,
    WIDTH,
    Drawing,
    label_rows,
    styled,
)
from launch.report.figures.placement import place
from launch.report.findings import Exchange, Totals

MAX_REGIONS_DRAWN = 1000
#: Up to so many regions have their names written, and up to the fewer their exports too.
_NAMED, _DETAILED = 100, 20
#: Up to so many arrows have a tip, and their power is written where there is room.
_ARROWS_WITH_TIPS, _ARROWS_WITH_POWER = 300, 40
_LEGEND_HEIGHT = 26
_ARROW = "#7f8c9b"
_BALANCE = LinearSegmentedColormap.from_list("balance", ["#7fb2e5", "#f6f7f9", "#f5a85a"])


@styled()
def draw_regions(totals: Sequence[Totals], exchanges: Sequence[Exchange]) -> Drawing:
    """`exchanges` come largest first. A neighbour that `totals` lacks is drawn as an outline."""
    known = {region.name: region for region in totals}
    names = _names_to_draw(totals, exchanges)
    number = {name: index for index, name in enumerate(names)}
    exchanges = [each for each in exchanges if each.sender in number and each.receiver in number]
    pairs = np.array([(number[each.sender], number[each.receiver]) for each in exchanges])
    pairs = pairs.reshape(-1, 2).astype(np.int64)

    count = len(names)
    height = 130 if count == 2 else 290 if count <= 5 else 450 if count <= _DETAILED else 620
    largest = min(36 if count <= 5 else 32, 0.22 * np.sqrt(WIDTH * height / count))
    buses = np.array([known[name].buses if name in known else 0 for name in names])
    radii = largest * (0.72 + 0.28 * np.sqrt(buses / max(buses.max(), 1)))
    margin = np.array([170 if count <= 5 else largest + 26, largest + 12])
    box = np.array([WIDTH, height], dtype=float)
    centres = margin + place(pairs, radii, box - 2 * margin)

    drawing = Drawing(height + _LEGEND_HEIGHT, constrained=False)
    axes = drawing.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(-_LEGEND_HEIGHT, height))
    axes.set_axis_off()  # its unit is the point
    widest = min(9, 0.42 * largest)
    ways = [route(pair, centres, radii, box if count <= _NAMED else None) for pair in pairs]
    _draw_arrows(drawing, axes, exchanges, ways, widest)
    _write_powers(axes, exchanges, ways, centres, radii)
    scale = max(abs(region.export_mw) for region in totals) or 1
    for name, disc in zip(names, np.column_stack([centres, radii]), strict=True):
        _draw_region(drawing, axes, name, known.get(name), disc, scale, count)
    _draw_legend(axes, exchanges, widest, outlines=not known.keys() >= set(names))
    return drawing


def _names_to_draw(totals: Sequence[Totals], exchanges: Sequence[Exchange]) -> list[str]:
    traffic: Counter[str] = Counter({region.name: 0 for region in totals})
    for each in exchanges:
        traffic.update(dict.fromkeys((each.sender, each.receiver), round(1e3 * each.p_mw)))
    busiest = dict(traffic.most_common(MAX_REGIONS_DRAWN))
    return [name for name in traffic if name in busiest]


def _draw_region(
    drawing: Drawing,
    axes: Axes,
    name: str,
    region: Totals | None,
    disc: Floats,
    scale_mw: float,
    count: int,
) -> None:
    """`disc` is x, y and the radius, and `count` the number of regions in the graph."""
    x, y, radius = disc
    circle, tip, balance = Circle((x, y), radius), name, ""
    if region is None:
        circle.set(facecolor="white", linestyle=(0, (3, 2)))
    else:
        share = np.sign(region.export_mw) * np.sqrt(abs(region.export_mw) / scale_mw)
        circle.set(facecolor=_BALANCE((1 + share) / 2))
        balance = f"{'+' * (region.export_mw > 0)}{power(region.export_mw)} MW"
        tip += f": {counted(region.buses, 'bus', 'es')}, net export {balance}"
    circle.set(edgecolor=MUTED, linewidth=0.8 if count <= _NAMED else 0.4, zorder=3)
    circle.set(gid=drawing.tip(tip), clip_on=False)
    axes.add_artist(circle)
    if count > _NAMED:
        return
    detailed = count <= _DETAILED
    label = shortened(name, 18 if detailed else 12)
    # A long name shrinks towards its circle. A letter is about 0.6 of the font's size wide.
    size = float(np.clip(3 * radius / len(label), *((7.5, 10) if detailed else (6, 7.5))))
    lines = [(label, 0, size, "bold" if detailed else "normal")]
    if detailed and balance:
        lines = [(label, 5, size, "bold"), (balance, -7, 7.5, "normal")]
    for text, rise, size, weight in lines:
        written = axes.text(x, y + rise, text, size=size, weight=weight, ha="center", va="center")
        written.set(zorder=4, gid=drawing.tip(tip))


def _draw_arrows(
    drawing: Drawing, axes: Axes, exchanges: Sequence[Exchange], ways: list[Floats], widest: float
) -> None:
    most = max((each.p_mw for each in exchanges), default=0.0)
    shares = [max(each.p_mw, 0) / most if most > 0 else 0.0 for each in exchanges]
    arrows = [
        arrow(way, widest * max(share, 0.09), head=min(5, 0.6 * widest))
        for way, share in zip(ways, shares, strict=True)
    ]
    tips = [
        f"{each.sender} → {each.receiver}: {power(each.p_mw)} MW over {counted(each.ties, 'tie')}"
        for each in exchanges
    ]
    if len(arrows) > _ARROWS_WITH_TIPS:
        arrows, tips = [Path.make_compound_path(*arrows)], [""]
    for outline, tip in zip(arrows, tips, strict=True):
        patch = PathPatch(outline, facecolor=_ARROW, alpha=0.75, linewidth=0, clip_on=False)
        patch.set(gid=drawing.tip(tip) if tip else None, snap=False)
        axes.add_artist(patch)


def _write_powers(
    axes: Axes, exchanges: Sequence[Exchange], ways: list[Floats], centres: Floats, radii: Floats
) -> None:
    """Label the largest arrows, each at the first spot clear of circles and other labels."""
    if len(centres) > _NAMED:
        return
    box = {"boxstyle": "round,pad=0.18", "facecolor": "white", "linewidth": 0, "alpha": 0.9}
    size = 8.5 if len(centres) <= _DETAILED else 7
    taken = np.empty((0, 2))
    for exchange, way in zip(exchanges[:_ARROWS_WITH_POWER], ways, strict=False):
        for share in (0.42, 0.34, 0.52, 0.26, 0.62, 0.2):
            spot = way[int(share * len(way))]
            clear = np.hypot(*(centres - spot).T) > radii + 1.3 * size
            if clear.all() and (np.abs(taken - spot) > (3.6 * size, 1.5 * size)).any(axis=1).all():
                (x, y), text = spot, power(exchange.p_mw)
                axes.text(x, y, text, size=size, ha="center", va="center", bbox=box, zorder=2)
                taken = np.vstack([taken, spot])
                break


def _draw_legend(
    axes: Axes, exchanges: Sequence[Exchange], widest: float, *, outlines: bool
) -> None:
    def circle(label: str, color: object) -> Line2D:
        return Line2D([], [], ls="", marker="o", ms=10, mfc=color, mec=MUTED, mew=0.6, label=label)

    handles = [circle("exports", _BALANCE(1.0)), circle("imports", _BALANCE(0.0))]
    if outlines:
        handles.append(circle("neighbour, not in these results", "white"))
    if exchanges:
        label = f"{power(exchanges[0].p_mw)} MW"
        handles.append(
            Line2D([], [], color=_ARROW, alpha=0.75, lw=widest, solid_capstyle="butt", label=label)
        )
    axes.legend(handles=handles, loc="lower center", ncols=4, borderaxespad=0.2, labelcolor=INK)


@styled()
def draw_exports(totals: Sequence[Totals]) -> Drawing:
    """Net exports as bars: all that a summary knows of the power between regions."""
    largest = sorted(totals, key=lambda region: -abs(region.export_mw))[:MAX_ROWS]
    regions = sorted(largest, key=lambda region: -region.export_mw)
    exports = [region.export_mw for region in regions]
    drawing = Drawing.with_rows(len(regions))
    axes = drawing.subplots()
    colors = [ORANGE if export > 0 else BLUE for export in exports]
    bars = axes.barh(range(len(regions)), exports, 0.65, color=colors)
    axes.bar_label(bars, list(map(power, exports)), padding=3, size=8)
    axes.use_sticky_edges = False
    axes.set(xlabel="net export (MW)", xmargin=0.08)
    label_rows(axes, [shortened(region.name) for region in regions])
    return drawing

"""Processor time by phase, and bytes sent."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from common.protocol.messages import PHASES
from common.wording import data_size, duration, shortened
from launch.report.figures.canvas import (
    BLUE,
    GREEN,
    MAX_ROWS,
    MUTED,
    ORANGE,
    PURPLE,
    Drawing,
    label_rows,
    styled,
)

_PHASE_COLORS = ("#a9b4c0", PURPLE, BLUE, GREEN, ORANGE)


class Cost(NamedTuple):
    """What a rank or a region spent."""

    label: str
    seconds: Mapping[str, float]  #: by phase
    bytes_sent: int


@styled()
def draw_costs(costs: Sequence[Cost]) -> Drawing:
    """A row for each, or for the busiest. Where nothing was sent, there is no panel for bytes."""
    if len(costs) > MAX_ROWS:
        costs = sorted(costs, key=lambda cost: -sum(cost.seconds.values()))[:MAX_ROWS]
    drawing = Drawing.with_rows(len(costs))
    sent = np.array([cost.bytes_sent for cost in costs])
    ratios = [2, 1] if sent.any() else [1]
    time, *others = drawing.subplots(1, len(ratios), width_ratios=ratios, squeeze=False)[0]
    rows, size = np.arange(len(costs)), 8 if len(costs) <= 20 else 7

    total_ms = np.zeros(len(costs))
    # A phase keeps its colour in every figure.
    phases = [*PHASES, *sorted({phase for cost in costs for phase in cost.seconds} - {*PHASES})]
    for phase, color in zip(phases, cycle(_PHASE_COLORS)):
        ms = 1e3 * np.array([cost.seconds.get(phase, 0) for cost in costs])
        if ms.any():
            label = shortened(phase.replace("_", " "))
            bars = time.barh(rows, ms, 0.65, left=total_ms, color=color, label=label)
            total_ms += ms
    if total_ms.any():
        time.bar_label(bars, [duration(each / 1e3) for each in total_ms], padding=3, size=size)
        drawing.legend(loc="outside upper center", ncols=5)
    time.set(xlabel="processor time (ms)", xlim=(0, 1.14 * total_ms.max(initial=0) or 1))
    label_rows(time, [cost.label for cost in costs])

    for traffic in others:
        unit, scale = ("MB", 1e6) if sent.max() >= 1e6 else ("kB", 1e3)
        bars = traffic.barh(rows, sent / scale, 0.65, color=MUTED)
        traffic.bar_label(bars, list(map(data_size, sent)), padding=3, size=size)
        traffic.set(xlabel=f"sent ({unit})", xlim=(0, 1.3 * sent.max() / scale), yticks=[])
        traffic.set_ylim(time.get_ylim())
        traffic.grid(axis="x")
    return drawing

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from launch.report.figures import regions
from launch.report.figures.arrows import arrow, route
from launch.report.figures.canvas import MAX_ROWS, Drawing, as_svg, save_png, styled
from launch.report.figures.placement import place
from launch.report.figures.voltages import draw_voltages
from launch.report.findings import Exchange, Totals, Voltages

BOX = np.array([700.0, 500.0])
GRAPHS = {
    "one region": (1, []),
    "no ties": (4, []),
    "chain": (12, [(n, n + 1) for n in range(11)]),
    "star": (13, [(0, n) for n in range(1, 13)]),
    "complete": (8, list(combinations(range(8), 2))),
    "two islands": (6, [(0, 1), (1, 2), (3, 4), (4, 5)]),
    "ladder": (52, [(n, n + step) for n in range(50) for step in (1, 2)]),
}


@pytest.mark.parametrize("graph", GRAPHS)
def test_circles_stay_apart_and_inside(graph):
    count, pairs = GRAPHS[graph]
    radius = min(32, 0.22 * np.sqrt(BOX.prod() / count))
    centres = place(np.array(pairs, dtype=int).reshape(-1, 2), np.full(count, radius), BOX)
    assert ((centres >= 0) & (centres <= BOX)).all()
    assert pdist(centres).min(initial=np.inf) > 2 * radius


def test_an_arrow_goes_around_a_third_circle_and_points_at_the_receiver():
    centres, radii = np.array([[100.0, 200], [400, 200], [250, 200]]), np.full(3, 30.0)
    way = route(np.array([0, 1]), centres, radii, BOX)
    outline = arrow(way, width=4, head=5).vertices
    assert np.hypot(*(outline - centres[2]).T).min() > 30
    to_sender, to_receiver = (np.sort(np.hypot(*(outline[:-1] - end).T)) for end in centres[:2])
    assert to_sender[1] < 33  # a blunt end
    assert 30 < to_receiver[0] < 35 < to_receiver[1]  # a point


def test_of_too_many_regions_the_graph_has_the_busiest(monkeypatch):
    monkeypatch.setattr(regions, "MAX_REGIONS_DRAWN", 3)
    totals = [Totals(name, 1, 1.0, 1.0, 0.0, 0.0, 0, 0, 0) for name in "abcd"]
    flows = [Exchange("d", "c", 9.0, 1), Exchange("c", "b", 5.0, 1), Exchange("a", "b", 0.0, 1)]
    tips = regions.draw_regions(totals, flows).tips.values()
    assert {tip.split(":")[0] for tip in tips} == {"b", "c", "d", "d → c", "c → b"}


def test_the_voltages_of_a_huge_grid_stay_small_and_keep_the_worst_region():
    def region(name, vm):
        lower, upper = np.full((2, len(vm)), [[0.95], [1.05]])
        return Voltages(name, np.arange(len(vm)), vm, lower, upper, (vm < lower) | (vm > upper))

    healthy = [region(f"part-{n}", np.linspace(0.99, 1.01, 100)) for n in range(700)]
    drawing = draw_voltages([*healthy, region("sagging", np.linspace(0.8, 1, 70_000))])
    labels = [label.get_text() for label in drawing.axes[0].get_yticklabels()]
    assert (labels[0], len(labels)) == ("sagging", MAX_ROWS)
    assert len(as_svg(drawing, "Voltages").markup) < 150_000


def test_a_picture_spells_out_what_no_font_has(tmp_path):
    with styled():
        drawing = Drawing(40)
        label = drawing.text(0, 0, "Север $\\x$ \u0378")  # an unassigned character
    save_png(drawing, tmp_path / "picture.png")
    assert label.get_text() == "Север $\\x$ \\u0378"
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")

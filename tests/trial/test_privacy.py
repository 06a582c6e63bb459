"""What the coordinator can and cannot work out from the messages; docs/privacy.md cites these."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import bsr_array, csr_array

from agents.formats.matpower import model_of
from agents.formats.matpower.case import Branch
from agents.storage.region_file import read_region
from common.files.boundary_file import read_boundary
from common.protocol.messages import (
    NO_PAIRS,
    FullReport,
    Iterate,
    Layout,
    Move,
    Report,
    Settle,
    Stage,
)
from launch.grids import open_grid
from tests.trial.parties import NAMES
from tests.trial.taps import Tapped, lead_in_process


def replies(agent, kind):
    return [reply for _, reply in agent.turns if type(reply) is kind]


def run_split(grid, settings):
    agents = [Tapped(grid.load(number), settings) for number in range(len(grid.sizes))]
    lead_in_process(grid.boundary, agents, settings)
    return agents


def admittance_between(there, back):
    """A line's series admittance, from ∂(P, Q)ᵢ/∂(θ, v)ₖ and ∂(P, Q)ₖ/∂(θ, v)ᵢ at any voltages.

    With a = Vᵢ conj(Yᵢₖ Vₖ), ∂Sᵢ/∂θₖ = −ja and ∂Sᵢ/∂vₖ = a/vₖ. The product of both directions'
    ∂S/∂v is vᵢvₖ conj(Y)², and each direction's two columns give one magnitude.
    """
    (by_angle, by_vm), (back_by_angle, back_by_vm) = (
        each[0] + 1j * each[1] for each in (there, back)
    )
    magnitudes = abs(by_angle / by_vm) * abs(back_by_angle / back_by_vm)
    root = np.sqrt(by_vm * back_by_vm / magnitudes).conjugate()
    return root if root.imag < 0 else -root  # a line is inductive


def true_admittances(case):
    row = {bus: number for number, bus in enumerate(case.bus[:, 0])}
    return {
        tuple(sorted((row[line[0]], row[line[1]]))): 1 / complex(line[Branch.R], line[Branch.X])
        for line in case.branch
    }


def test_the_full_exchange_gives_away_every_line():
    agent = run_split(open_grid("case30"), {"exchange": "full", "model": "original"})[0]

    # From here on, only what the coordinator was sent.
    (layout,), report = replies(agent, Layout), replies(agent, FullReport)[0]
    size = report.gradient.size
    hessian = csr_array((report.hessian, report.indices, report.indptr), (size, size)).toarray()
    buses = (size // 2 - len(layout.copy_buses)) // 2
    # A bus's power enters its own balance alone, with −1. So its rows of JᵀJ are rows of −J.
    jacobian = -hessian[-2 * buses :, : 2 * buses].reshape(buses, 2, buses, 2).swapaxes(1, 2)
    lines = np.argwhere(np.triu(np.abs(jacobian).sum(axis=(2, 3)), 1)).tolist()
    found = {(i, k): admittance_between(jacobian[i, k], jacobian[k, i]) for i, k in lines}

    expected = true_admittances(agent.region.case)
    assert len(expected) > 10
    assert found == pytest.approx(expected, rel=1e-12)


def condensed_matrix(layout, report):
    shape = 2 * len(layout.boundary_buses), 2 * len(report.voltages)
    return bsr_array((report.matrix, layout.indices, layout.indptr), shape).toarray()


def test_the_condensed_exchange_gives_away_a_region_without_interior(small_cases, tmp_path):
    (tmp_path / "regions.csv").write_text("bus,region\n1,a\n2,b\n3,b\n4,c\n5,c\n6,c\n")
    grid = open_grid(small_cases / "two_areas.m", tmp_path / "regions.csv")
    agent = run_split(grid, {})[grid.boundary.names.index("b")]
    matrix = condensed_matrix(*replies(agent, Layout), replies(agent, Report)[0])
    found = admittance_between(matrix[:2, 2:4], matrix[2:4, :2])
    assert found == pytest.approx(1 / complex(0.02, 0.11), rel=1e-12)


def with_interior(region, passive_buses, lines):
    """South with its boundary buses 2 and 7, a load at bus 3, and these lines and empty buses."""
    case = region.case
    bus = case.bus[[1, 6, 2, *[2] * len(passive_buses)]]
    bus[3:, 0], bus[3:, 2:6] = passive_buses, 0
    branch = np.zeros((len(lines), case.branch.shape[1]))
    branch[:, :4] = [(*ends, z.real, z.imag) for ends, z in lines.items()]
    branch[:, Branch.STATUS] = 1
    case = replace(case, bus=bus, gen=case.gen[:0], branch=branch, lines={})
    return replace(region, model=model_of(case))


class Probed(Tapped):
    """Also reports a fresh matrix at the solution, where a run would reuse an earlier one."""

    def respond(self, request):
        if isinstance(request, Settle):
            fresh = Iterate(Move.STAY, Stage.NEWTON, False, False, NO_PAIRS, NO_PAIRS)
            self.at_solution = self.problem.iterate(fresh)
        return super().respond(request)


def test_two_equivalent_interiors_send_the_same_condensed_matrix(files):
    north, south, east = (read_region(files.region(name)) for name in NAMES)
    arms = {2: 0.01 + 0.05j, 7: 0.02 + 0.07j, 3: 0.004 + 0.03j}
    star = with_interior(south, [10], {(bus, 10): z for bus, z in arms.items()})
    # The star-mesh transform, with one side of the triangle as three lines in a row.
    side = {
        (i, k): arms[i] * arms[k] * sum(1 / z for z in arms.values())
        for i, k in ((2, 7), (2, 3), (7, 3))
    }
    chain = dict.fromkeys([(2, 20), (20, 21), (21, 7)], side.pop((2, 7)) / 3)
    ring = with_interior(south, [20, 21], side | chain)

    sent = []
    for interior in (star, ring):
        agent, settings = Probed(interior, {}), {"tol": 1e-12}
        agents = [Tapped(north, {}), agent, Tapped(east, {})]
        summary = lead_in_process(read_boundary(files.boundary), agents, settings)
        (layout,) = replies(agent, Layout)
        first = condensed_matrix(layout, replies(agent, Report)[0])
        last = condensed_matrix(layout, agent.at_solution)
        sent.append((last, agent.at_solution.voltages, first, summary["per_region"][1]["buses"]))

    matrices, voltages, first_matrices, counts = zip(*sent, strict=True)
    assert np.abs(matrices[0]).max() > 10
    np.testing.assert_allclose(*matrices, rtol=0, atol=1e-9)
    np.testing.assert_allclose(*voltages, rtol=0, atol=1e-11)
    # The run as a whole still tells them apart.
    assert np.abs(np.subtract(*first_matrices)).max() > 1e-6
    assert counts == (4, 5)

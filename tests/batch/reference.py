"""Each scenario as a case of its own, solved by PYPOWER."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from agents.formats import locate_case
from agents.formats.matpower import read_case
from agents.formats.matpower.case import Branch, Bus, Gen
from agents.model import BusType
from tests.batch import running
from tests.grids import reference as pypower

_PF, _QF, _PT, _QT = range(13, 17)


def case_named(name):
    return read_case(locate_case(str(name)))


def changed(case, branches=(), generators=()):
    """A copy, without the rows of these numbers from 1."""
    case = replace(case, bus=case.bus.copy(), gen=case.gen.copy(), branch=case.branch.copy())
    case.branch[np.array(branches, dtype=int) - 1, Branch.STATUS] = 0
    case.gen[np.array(generators, dtype=int) - 1, Gen.STATUS] = 0
    return case


def single_outages(case):
    closed = np.flatnonzero(case.branch[:, Branch.STATUS]) + 1
    return closed.tolist(), [changed(case, [row]) for row in closed]


def islanded(case):
    """Whether some bus reaches no reference bus with a generator."""
    bus = case.bus[case.bus[:, Bus.TYPE] != BusType.ISOLATED]
    row = {number: index for index, number in enumerate(bus[:, Bus.ID])}
    closed = case.branch[case.branch[:, Branch.STATUS] != 0, :2]
    ends = np.array([(row[a], row[b]) for a, b in closed if a in row and b in row]).T
    _, island = connected_components(coo_array((np.ones(ends.shape[1]), ends), (len(bus),) * 2))
    fed = np.isin(bus[:, Bus.ID], case.gen[case.gen[:, Gen.STATUS] > 0, Gen.BUS])
    return set(island) != set(island[fed & (bus[:, Bus.TYPE] == BusType.REFERENCE)])


def within_limits(case):
    """MATPOWER's rule around PYPOWER's plain solve, for cases with one generator per bus."""
    case = changed(case)
    while solved := pypower.newton(case):
        q_mvar = solved["gen"][:, Gen.Q_MVAR]
        allowed = q_mvar.clip(case.gen[:, Gen.Q_MIN], case.gen[:, Gen.Q_MAX])
        controlling = np.isin(case.gen[:, Gen.BUS], case.bus[case.bus[:, Bus.TYPE] == 2, Bus.ID])
        beyond = controlling & (case.gen[:, Gen.STATUS] > 0) & (np.abs(q_mvar - allowed) > 5e-6)
        if not beyond.any():
            break
        case.gen[beyond, Gen.Q_MVAR] = allowed[beyond]
        case.bus[np.isin(case.bus[:, Bus.ID], case.gen[beyond, Gen.BUS]), Bus.TYPE] = BusType.PQ
    return solved


def assert_matches(folder, cases, solve=pypower.newton, voltages=None):
    """The batch has each case's status, voltages and figures. Returns PYPOWER's solutions."""
    if voltages is None:
        voltages = running.voltages(folder, cases[0])
    solutions = []
    for row, case, ours in zip(running.rows(folder), cases, voltages, strict=True):
        solved = None if islanded(case) else solve(case)
        solutions.append(solved)
        if solved is None:
            assert row["status"] == ("islanded" if islanded(case) else "diverged"), row
            assert np.isnan(ours).all()
            assert row["vm_min"] == row["vm_max"] == row["max_loading"] == ""
            continue
        assert row["status"] == "converged", row
        live = case.bus[:, Bus.TYPE] != BusType.ISOLATED
        theirs = pypower.voltages(solved["bus"])[live]
        assert np.abs(ours[live] - theirs).max() < 1e-6, row
        assert np.isnan(ours[~live]).all()
        loss_mw = solved["branch"][:, [_PF, _PT]].sum()
        expected = np.abs(theirs).min(), np.abs(theirs).max(), loadings(solved).max(), loss_mw / 1e3
        figures = [float(row[key]) for key in ("vm_min", "vm_max", "max_loading", "loss_mw")]
        np.testing.assert_allclose(np.divide(figures, (1, 1, 1, 1e3)), expected, rtol=0, atol=1e-6)
    return solutions


def loadings(solved):
    branch = solved["branch"]
    mva = np.maximum(np.hypot(*branch[:, [_PF, _QF]].T), np.hypot(*branch[:, [_PT, _QT]].T))
    rate = branch[:, Branch.RATE_A]
    return np.divide(mva, rate, out=np.zeros(len(mva)), where=rate > 0)

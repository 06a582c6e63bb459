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


def what_is_left(case):
    """The case with its dark buses isolated and perhaps a new reference bus, and that bus's row."""
    case, row = changed(case), {number: at for at, number in enumerate(case.bus[:, Bus.ID])}
    kind, gen = case.bus[:, Bus.TYPE], case.gen
    ends = np.array([[row[a], row[b]] for a, b in case.branch[:, :2]])
    live, at = kind != BusType.ISOLATED, np.array([row[bus] for bus in gen[:, Gen.BUS]])
    ends = ends[(case.branch[:, Branch.STATUS] != 0) & live[ends].all(axis=1)].T
    part = connected_components(coo_array((np.ones(ends.shape[1]), ends), (len(row),) * 2))[1]
    online = (gen[:, Gen.STATUS] > 0) & live[at]
    fed, size = set(part[at[online & (kind[at] == BusType.REFERENCE)]]), np.bincount(part, live)
    kind[(kind == BusType.REFERENCE) & ~np.isin(np.arange(len(row)), at[online])] = BusType.PQ
    largest, new = set((size == size.max()).nonzero()[0]), None
    units = (online & np.isin(part[at], list(largest))).nonzero()[0]
    if not largest & fed and len(units):
        new = at[units[gen[units, Gen.P_MAX].argmax()]]
        kind[new] = BusType.REFERENCE
        fed.add(part[new])
    kind[~np.isin(part, list(fed))] = BusType.ISOLATED
    return case, new


def islanded(case):
    """Whether some bus reaches no reference bus with a generator."""
    left, new = what_is_left(case)
    is_dark = (left.bus[:, Bus.TYPE] == BusType.ISOLATED) != (
        case.bus[:, Bus.TYPE] == BusType.ISOLATED
    )
    return new is not None or is_dark.any()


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


def solved_remainder(case, solve=pypower.newton):
    """The case, what is left of it, its new reference's row, and the solution."""
    left, new = what_is_left(case)
    is_left = (left.bus[:, Bus.TYPE] != BusType.ISOLATED).any()
    return case, left, new, solve(left) if is_left else None


def assert_matches(folder, cases, solve=pypower.newton, voltages=None):
    """The batch has each case's status, voltages and figures. Returns PYPOWER's solutions."""
    if voltages is None:
        voltages = running.voltages(folder, cases[0])
    expected = [solved_remainder(case, solve) for case in cases]
    for row, ours, each in zip(running.rows(folder), voltages, expected, strict=True):
        assert_row_matches(row, ours, *each)
    return [solved for *_, solved in expected]


def assert_row_matches(row, ours, case, left, new, solved):
    live = left.bus[:, Bus.TYPE] != BusType.ISOLATED
    dark = ~live & (case.bus[:, Bus.TYPE] != BusType.ISOLATED)
    if "lost_buses" in row:
        assert int(row["lost_buses"]) >= dark.sum(), row
    if solved is None or (row["status"] == "islanded" and "lost_buses" not in row):
        assert row["status"] == ("diverged" if live.any() and not solved else "islanded"), row
        assert np.isnan(ours).all()
        assert row["vm_min"] == row["vm_max"] == row["max_loading"] == ""
        return
    is_cut = int(row.get("lost_buses", 0)) or new is not None
    assert row["status"] == ("islanded" if is_cut else "converged"), row
    theirs = pypower.voltages(solved["bus"])
    if new is not None:  # its angle is the base case's, and the old one's part keeps its own
        moved = connected_to(left, new)
        theirs[moved] *= np.exp(1j * np.angle(ours[new] / theirs[new]))
    assert np.abs(ours - theirs)[live].max() < 1e-6, row
    assert np.isnan(ours[~live]).all()
    vm, loss_mw = np.abs(theirs[live]), solved["branch"][:, [_PF, _PT]].sum()
    figures = [float(row[key]) for key in ("vm_min", "vm_max", "max_loading", "loss_mw")]
    wanted = vm.min(), vm.max(), loadings(solved).max(), loss_mw / 1e3
    np.testing.assert_allclose(np.divide(figures, (1, 1, 1, 1e3)), wanted, rtol=0, atol=1e-6)


def connected_to(case, row):
    at = {number: index for index, number in enumerate(case.bus[:, Bus.ID])}
    ends = np.array(
        [(at[a], at[b]) for a, b in case.branch[case.branch[:, Branch.STATUS] != 0, :2]]
    )
    ends = ends[(case.bus[ends, Bus.TYPE] != BusType.ISOLATED).all(axis=1)].T
    part = connected_components(coo_array((np.ones(ends.shape[1]), ends), (len(at),) * 2))[1]
    return part == part[row]


def loadings(solved):
    branch = solved["branch"]
    mva = np.maximum(np.hypot(*branch[:, [_PF, _QF]].T), np.hypot(*branch[:, [_PT, _QT]].T))
    rate = branch[:, Branch.RATE_A]
    return np.divide(mva, rate, out=np.zeros(len(mva)), where=rate > 0)

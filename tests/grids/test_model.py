"""The grid model: what comes back from it, and what it holds that MATPOWER's tables cannot."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import tieflow
from agents.formats.matpower import case_of, model_of
from agents.formats.matpower.case import Bus
from agents.model import Loads
from launch.grids import opening
from tests.batch.reference import case_named, changed
from tests.grids.reference import assert_same, newton, phasors, voltages


@given(st.data(), st.integers(0, 5))
def test_a_case_comes_back_to_the_last_bit(data, further_columns):
    case = changed(case_named("case9"))
    tables = {}
    for name, numbers in (("bus", 2), ("gen", 1), ("branch", 2)):
        table = getattr(case, name)
        shape = len(table), table.shape[1] - numbers + further_columns
        values = data.draw(
            arrays(float, shape, elements=st.floats(allow_nan=False) | st.just(np.nan))
        )
        tables[name] = np.hstack([table[:, :numbers], values])
    back = case_of(model_of(replace(case, **tables)))
    assert all(getattr(back, name).tobytes() == table.tobytes() for name, table in tables.items())
    assert_same(back.lines, case.lines)


@pytest.fixture
def richer(monkeypatch):
    """case30 as another format might give it, and the MATPOWER case that is the same circuit."""
    case = changed(case_named("case30"))
    model, shunts = model_of(changed(case)), np.zeros((len(case.branch), 2), dtype=complex)
    shunts[[0, 13]] = [[0.01 + 0.05j, -0.03j], [0.02j, 0.02 + 0.04j]]  # a branch, and a tie
    halves = (np.tile(each / 2, 2) for each in (model.loads.p_mw, model.loads.q_mvar))
    model = replace(
        model,
        buses=replace(model.buses, source_id=np.array([f"N{n}" for n in model.buses.number])),
        loads=Loads(np.arange(2 * len(model.loads)), np.tile(model.loads.bus, 2), *halves),
        branches=replace(model.branches, end_shunts=shunts),
    )
    monkeypatch.setattr(opening, "read_grid", lambda path, **_: model)

    def circuit(out=()):
        equivalent = changed(case, out)
        for row in {0, 13} - {number - 1 for number in out}:
            at = case.branch[row, :2].astype(int) - 1
            equivalent.bus[at, Bus.GS_MW] += 100 * shunts[row].real
            equivalent.bus[at, Bus.BS_MVAR] += 100 * shunts[row].imag
        return equivalent

    return circuit


@pytest.mark.parametrize("regions", ["area", 1, 30])
def test_end_shunts_go_out_with_their_branch(richer, regions):
    with tieflow.Solver("case30", regions=regions) as solver:
        for out in ([], [1], [1, 14]):
            solver.update(branch=out)
            buses = solver.solve().buses
            order = buses["bus"].argsort()
            expected = voltages(newton(richer(out))["bus"])
            assert_allclose(phasors(buses["vm"], buses["va_deg"])[order], expected, atol=1e-7)
    assert buses["source_id"][order][:2].tolist() == ["N1", "N2"]

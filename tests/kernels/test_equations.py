"""The admittance matrix, residuals and Jacobians, against PYPOWER and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pypower.api import ext2int, makeYbus
from scipy.sparse import csr_array

from agents.formats.matpower.case import Branch
from agents.kernels.admittance import BusIndex
from agents.kernels.equations import measure
from common.sparse import to_scipy
from tests.solver.grids import prepared, tables


def problem_of(grid, regions, **settings):
    return prepared(grid, regions, **settings)[2][0].problem


def admittance_matrix(network):
    return csr_array((network.admittance, network.pattern.indices, network.pattern.indptr))


@pytest.mark.parametrize("name", ["case300", "case89pegase"])
def test_admittance_matrix_matches_pypower(name):
    case = tables(name)
    case["branch"][::7, Branch.ANGLE_DEG] = 11
    inner = ext2int({"version": "2", **case})
    expected = makeYbus(inner["baseMVA"], inner["bus"], inner["branch"])[0].toarray()
    found = admittance_matrix(problem_of(case, 1).network).toarray()
    assert_allclose(found, expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("spread", [0.1, 4, 1000])
def test_residual_is_the_power_mismatch_at_any_angle(spread):
    problem = problem_of("case57", 3)
    network, state = problem.network, problem.z.copy()
    state[:, 0] = np.random.default_rng(1).uniform(-spread, spread, len(state))
    voltage = state[:, 1] * np.exp(1j * state[:, 0])
    power = voltage * (admittance_matrix(network) @ voltage).conj()
    expected = np.c_[power.real, power.imag] - state[:, 2:]
    expected[network.core :] = 0
    assert_allclose(problem.model.evaluate(state), expected, rtol=0, atol=2e-13)


@pytest.mark.parametrize("model", ["reduced", "original"])
@pytest.mark.parametrize("name", ["tie_at_slack_and_pv.m", "tie_with_shift.m", "isolated_bus.m"])
def test_jacobian_matches_finite_differences(small_cases, name, model):
    for agent in prepared(small_cases / name, model=model)[2]:
        equations = agent.problem.model
        shape = (equations.pattern.nodes, 2)
        state = equations.moved(agent.problem.z, np.random.default_rng(2).normal(0, 0.1, shape))
        values = np.full((equations.pattern.entries, 2, 2), np.nan)
        equations.evaluate(state, values)
        columns = [
            equations.evaluate(equations.moved(state, step.reshape(shape)))
            - equations.evaluate(equations.moved(state, -step.reshape(shape)))
            for step in 1e-6 * np.eye(2 * shape[0])
        ]
        expected = np.array(columns).reshape(len(columns), -1).T / 2e-6
        assert_allclose(to_scipy(equations.pattern, values).toarray(), expected, atol=1e-7)


def test_bus_index_finds_rows():
    numbers = np.random.default_rng(3).permutation(np.r_[0:500, 2.0**39 + 1024 * np.arange(500)])
    wanted = np.append(numbers, [777, -1])[:, None]
    assert_array_equal(BusIndex(numbers).rows_of(wanted)[:, 0], [*range(1000), -1, -1])


def test_measure_never_hides_a_nan():
    assert measure(np.array([[1.0, 2], [0, -3]])) == (3, 1, 14)
    assert measure(np.array([[1.0, np.nan], [0, -3]]))[0] == np.inf

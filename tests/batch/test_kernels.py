"""The kernels of a batch against their NumPy twins."""

import numpy as np
from scipy.sparse import csr_array

from agents.kernels.equations import Equations
from agents.kernels.injections import impose, net_injections, scaled_power
from agents.kernels.limits import Limits
from agents.kernels.sweep import Scenario, Sweep
from common.sparse import Elimination, link_pattern, to_scipy
from common.sparse.block_lu import BlockLU
from common.sparse.lanes import LaneFactors
from common.sparse.low_rank import LowRank, solve_each
from tests.solver.grids import prepared

NODES, CORE, LINES = 12, 9, 30


def test_injections():
    random = np.random.default_rng(0)
    power, given = random.normal(size=(2, CORE, 3))
    given[given < 0] = np.nan
    scaled = power * (2, 2, 3)
    np.testing.assert_array_equal(scaled_power(power, 2, 3, None), scaled)
    expected = np.where(np.isnan(given), scaled, given)
    np.testing.assert_array_equal(scaled_power(power, 2, 3, given), expected)

    state, qg_mvar = random.normal(size=(NODES, 4)), random.normal(size=CORE)
    types = (np.arange(NODES) % 4 + 1).astype(np.int8)
    net = np.column_stack([power[:, 2] - power[:, 0], qg_mvar - power[:, 1]]) / 100
    np.testing.assert_allclose(
        net_injections(power, qg_mvar, 100, NODES), np.pad(net, ((0, 3), (0, 0)))
    )
    expected = state.copy()
    np.copyto(expected[:CORE, 2:], net, where=types[:CORE, None] <= (2, 1))
    expected[: len(power)][types[: len(power)] == 4] = 0, 1, 0, 0
    impose(state, types, power, qg_mvar, 100)
    np.testing.assert_array_equal(state, expected)


def test_voltages_and_lines():
    random, count = np.random.default_rng(1), 6
    states, buses = random.normal(size=(count, NODES, 2)), np.arange(1, CORE, dtype=np.int32)
    ends = random.integers(NODES, size=(LINES, 2), dtype=np.int32)
    two_ports = random.normal(size=(LINES, 8))
    per_rating, weight = random.choice([0, 0.5, 2], LINES), random.integers(2, size=LINES)
    lines = np.column_stack([two_ports, per_rating, weight, np.tile([1, 0, -2], (LINES, 1))])
    limits = Limits(NODES, buses, np.tile([0.5, 1], (len(buses), 1)), ends, lines, 1)
    present = random.random((count, len(buses) + LINES)) < [[2], [0.8], [2], [2], [0.5], [2]]
    absent = [None if each.all() else np.flatnonzero(~each).astype(np.int32) for each in present]
    totals, scenario, element, value = limits.check(
        list(states[..., 1] * np.exp(1j * states[..., 0])), absent
    )
    for number, (state, here) in enumerate(zip(states, present, strict=True)):
        voltage = (state[:, 1] * np.exp(1j * state[:, 0]))[ends]
        currents = np.einsum("lij,lj->li", two_ports.view(complex).reshape(-1, 2, 2), voltage)
        power, vm = voltage * currents.conj(), np.abs(state[buses, 1])
        loading, counts = np.abs(power).max(axis=1) * per_rating, here[len(buses) :] * weight
        live = vm[here[: len(buses)]]
        expected = (
            live.min(),
            live.max(),
            (loading * counts).max(),
            power.real.sum(axis=1) @ counts,
            0,
        )
        np.testing.assert_allclose(totals[number], expected)
        wrong = here & np.append((vm < 0.5) | (vm > 1), loading > 1)
        assert element[scenario == number].tolist() == np.flatnonzero(wrong).tolist()
        np.testing.assert_allclose(value[scenario == number], np.append(vm, loading)[wrong])


def changed_matrix(random, kept, rank):
    """Factors, a change on them, and the dense matrix without and with it."""
    pattern, _ = link_pattern(NODES, random.integers(NODES, size=(15, 2), dtype=np.int32))
    values = random.normal(size=(pattern.entries, 2, 2))
    values[pattern.indptr[:-1]] += 8 * np.eye(2)
    (factors := BlockLU(Elimination(pattern, kept))).factorize(values)
    nodes, sides = (
        random.integers(NODES, size=(2, 3), dtype=np.int32),
        random.normal(size=(2, rank, 3, 2)),
    )
    left, right = np.zeros((2, NODES, 2, rank))
    for whole, at, side in zip((left, right), nodes, sides, strict=True):
        np.add.at(whole, at, side.transpose(1, 2, 0))
    dense = to_scipy(pattern, values).toarray()
    change = LowRank(factors, nodes[0], sides[0], nodes[1], sides[1])
    return factors, change, dense, dense + left.reshape(-1, rank) @ right.reshape(-1, rank).T


def test_solving_with_changes_of_low_rank():
    for rank in (1, 4, 7):
        random = np.random.default_rng(rank)
        factors, change, before, after = changed_matrix(random, None, rank)
        lanes, changes = LaneFactors(factors), [None, change, None, None, change] * 2
        residuals = random.normal(size=(len(changes), NODES, 2))
        found = solve_each(lanes, residuals, changes)
        for x, r, own in zip(found, residuals, changes, strict=True):
            matrix = before if own is None else after
            rounding = np.finfo(np.float32).eps * np.linalg.cond(matrix) * np.abs(x).max()
            expected = np.linalg.solve(matrix, -r.ravel())
            np.testing.assert_allclose(x.ravel(), expected, rtol=0, atol=rounding)
        for at in (4, 9):
            assert solve_each(lanes, residuals[at:][:1], [change]).tobytes() == found[at].tobytes()


def test_a_condensed_change_is_that_of_the_schur_complement():
    def schur(matrix):
        return np.linalg.inv(np.linalg.inv(matrix)[:10, :10])

    for rank in (2, 6):
        _, change, before, after = changed_matrix(
            np.random.default_rng(rank), np.arange(5, dtype=np.int32), rank
        )
        left, right, found = change.condensed(3)
        product = left.reshape(found, -1).T @ right.reshape(found, -1)
        np.testing.assert_allclose(product, (schur(after) - schur(before))[:6], atol=1e-12)


def test_a_sweep_bounds_the_true_mismatch_and_ends_at_the_solution():
    problem = prepared("case57", 1)[2][0].problem
    network, z, types = problem.network, problem.z, problem.schedule.equation_types
    pattern, jacobian = network.pattern, np.empty((network.pattern.entries, 2, 2))
    Equations(pattern, network.admittance, types, network.core).evaluate(z, jacobian)
    (factors := BlockLU(Elimination(pattern))).factorize(jacobian)
    free, case = (types[:, None] <= (2, 1)) * 1.0, np.c_[-z[:, 2:], 0 * z[:, 2:]]
    sweep = Sweep(factors, network.admittance, z[:, :2].copy(), case, free, network.core, 0)
    sweep.intact = Scenario(sweep, None, None, None, None, (1, 1))

    scenarios, expected = [], []
    for line, factor in enumerate(np.linspace(0.9, 1.1, 11)):
        terms = network.ends[line][[[0, 0], [0, 1], [1, 0], [1, 1]]]
        lost, given = network.two_ports[line].ravel(), z[:, 2:] * factor if line % 5 == 4 else None
        scenarios.append(Scenario(sweep, terms, lost, None, given, (factor, 1)))
        matrix = csr_array((network.admittance, pattern.indices, pattern.indptr)).toarray()
        np.subtract.at(matrix, tuple(terms.T), lost)
        expected.append((matrix, factor * (z[:, 2] + 1j * z[:, 3])))

    def run(chosen):
        sweep.start([scenarios[each] for each in chosen], np.empty((len(chosen), sweep.width)))
        places = np.arange(len(chosen), dtype=np.int32)
        for steps in [None, *[np.empty((len(chosen), 0, 2))] * 24]:
            bounds = sweep.step(places, steps, 1e30)[0]
            for at, bound, v in zip(chosen, bounds, sweep.voltages(places), strict=True):
                matrix, power = expected[at]
                r = (v * (matrix @ v).conj() - power).view(float).reshape(-1, 2) * free
                assert np.abs(r).max() * 0.99999 - 1e-13 <= bound <= np.abs(r).max() * 1.5 + 1e-13
        assert bounds.max() < 1e-10
        return np.array(sweep.voltages(places))

    assert run(range(11))[[9, 2]].tobytes() == run([9, 2]).tobytes()

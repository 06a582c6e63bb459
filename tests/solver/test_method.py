"""The iteration is the paper's, whatever form its systems are solved in."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import least_squares

import launch
from agents.formats.matpower.case import Branch, Bus
from common.protocol.messages import Move, Stage
from common.sparse import to_scipy
from tests.solver.grids import iterates, prepared, solved, tables


def linearized(problem, state):
    values = np.empty((problem.model.pattern.entries, 2, 2))
    residual = problem.model.evaluate(state, values)
    return to_scipy(problem.model.pattern, values).toarray(), residual.ravel()


def dense_consensus(problems, states):
    """A and Ax − b, from the regions' bus numbers alone."""
    starts = np.cumsum([0, *(2 * problem.model.pattern.nodes for problem in problems)])
    names = [problem.network.region.name for problem in problems]
    rows, gaps = [], []
    for own, problem in enumerate(problems):
        network = problem.network
        for copy, bus in enumerate(network.copy_buses, network.core):
            owner = names.index(
                network.region.ties.names[network.copy_regions[copy - network.core]]
            )
            node = list(problems[owner].network.region.case.bus[:, 0]).index(bus)
            for value in (0, 1):
                row = np.zeros(starts[-1])
                row[starts[own] + 2 * copy + value] = 1
                row[starts[owner] + 2 * node + value] -= problems[owner].model.is_voltage()[
                    node, value
                ]
                rows.append(row)
                gaps.append(states[own][copy, value] - states[owner][node, value])
    return np.array(rows), np.array(gaps)


def moved(problems, states, step):
    parts = np.split(step, np.cumsum([2 * each.model.pattern.nodes for each in problems])[:-1])
    return [
        problem.model.moved(state, part.reshape(-1, 2))
        for problem, state, part in zip(problems, states, parts, strict=True)
    ]


def stacked(problems, states):
    jacobians, residuals = zip(*map(linearized, problems, states), strict=True)
    return block_diag(*jacobians), np.concatenate(residuals)


@pytest.mark.parametrize("model", ["reduced", "original"])
@pytest.mark.parametrize("exchange", ["condensed", "full"])
def test_an_iteration_is_equations_14_to_17_solved_densely(model, exchange):
    rho, mu = 30.0, 250.0
    _, steps, agents = prepared("mesh-53", model=model, exchange=exchange, rho=rho, mu=mu)
    problems = [agent.problem for agent in agents]
    progress = steps.local(Stage.LOCAL_STEP, 1, mark=True, reuse=False)

    z = [problem.z for problem in problems]
    jacobian, residual = stacked(problems, z)
    p = np.linalg.solve(jacobian.T @ jacobian + rho * np.eye(len(residual)), -jacobian.T @ residual)
    assert progress.mismatch == np.abs(residual).max()
    x = moved(problems, z, p)
    jacobian, residual = stacked(problems, x)
    a, gap = dense_consensus(problems, x)
    step = np.linalg.solve(
        jacobian.T @ jacobian + mu * a.T @ a, -mu * a.T @ gap - jacobian.T @ residual
    )
    assert_allclose(
        [progress.primal, progress.dual, progress.objective],
        [np.abs(gap).max(), np.abs(p).max(), residual @ residual / 2],
        rtol=1e-9,
    )

    assert steps.coupled()
    steps.local(Stage.LOCAL_STEP, 2, mark=False, reuse=False)
    for problem, expected in zip(problems, moved(problems, x, step), strict=True):
        assert_allclose(problem.z, expected, atol=1e-8)


@pytest.mark.parametrize("exchange", ["condensed", "full"])
def test_algorithm_1_solves_problems_10_and_12(exchange):
    """With multipliers that are not zero, as no run of ours has them."""
    rho, mu, sigma = 100.0, 100.0, 4.0
    consensus, steps, agents = prepared(
        "mesh-53", algorithm="standard", exchange=exchange, sigma=sigma
    )
    problems = [agent.problem for agent in agents]
    multipliers = np.random.default_rng(4).normal(size=2 * consensus.is_copy.sum())
    steps.multipliers[consensus.is_copy] = multipliers.reshape(-1, 2)
    progress = steps.local(Stage.LOCAL_STEP, 1, mark=True, reuse=False)

    z = [problem.z for problem in problems]
    a, _ = dense_consensus(problems, z)
    scale = np.where(
        np.concatenate([each.model.is_voltage().ravel() for each in problems]), sigma, 1
    )
    root = np.sqrt(rho * scale)

    def terms(offset):  # (10) as a sum of squares, but for a constant
        residual = stacked(problems, moved(problems, z, offset))[1]
        return np.concatenate([residual, root * offset + a.T @ multipliers / root])

    def derivative(offset):
        return np.vstack([stacked(problems, moved(problems, z, offset))[0], np.diag(root)])

    offset = least_squares(terms, 0 * root, derivative, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    assert progress.dual == pytest.approx(np.abs(scale * offset).max(), abs=1e-7)

    x = moved(problems, z, offset)
    (jacobian, residual), (a, gap) = stacked(problems, x), dense_consensus(problems, x)
    kkt = np.block([[jacobian.T @ jacobian, a.T], [a, -np.eye(len(a)) / mu]])
    solution = np.linalg.solve(kkt, np.r_[-jacobian.T @ residual, -gap - multipliers / mu])
    assert steps.coupled()
    assert_allclose(steps.multipliers[consensus.is_copy].ravel(), solution[len(root) :], atol=1e-6)
    steps.local(Stage.LOCAL_STEP, 2, mark=False, reuse=False)
    for problem, expected in zip(problems, moved(problems, x, solution[: len(root)]), strict=True):
        assert_allclose(problem.z, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("grid", "regions", "settings"),
    [
        ("mesh-53", None, {}),
        ("mesh-418", None, {}),
        ("case118", 4, {"q_limits": True}),
        ("case118", 13, {"local_step": "newton"}),
        ("case30", "area", {"model": "original", "start": "flat"}),
    ],
)
def test_condensed_and_full_exchange_give_the_same_iterates(grid, regions, settings):
    condensed = iterates(grid, regions, **settings)
    assert len(condensed) >= 2
    assert_allclose(iterates(grid, regions, exchange="full", **settings), condensed, atol=1e-6)


def test_without_local_steps_the_iterates_are_centralized_newtons():
    split = launch.solve("case300", regions=13, local_step="none").summary["history"]
    whole = launch.solve("case300", regions=13, algorithm="centralized").summary["history"]
    assert len(split) == len(whole) > 3
    for one, other in zip(split, whole, strict=True):
        assert one["mismatch"] == pytest.approx(other["mismatch"], rel=1e-6, abs=1e-11)


@pytest.mark.parametrize("algorithm", ["gauss-newton", "standard"])
def test_convergence_is_quadratic(algorithm):
    result = launch.solve("mesh-10224", algorithm=algorithm, deviation=True, tol=1e-10)
    history = result.summary["history"]
    errors = [step["deviation"] for step in history]
    assert errors[0] > 0.1
    assert any(1e-9 < error < 1e-4 for error in errors)  # where no linear rate could keep up
    round_off = 1e-10
    for error, following in pairwise(errors):
        assert following <= max(error**2, round_off)
    assert errors[-1] <= round_off
    assert history[-1]["solution_gap"] < 1e-16


def test_the_deviation_is_recorded_only_on_request():
    assert {step["deviation"] for step in launch.solve("mesh-53").summary["history"]} == {None}


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"algorithm": "centralized", "exchange": "full"}, "nothing to exchange"),
        ({"algorithm": "standard", "local_step": "newton"}, "each decoupled problem in full"),
        ({"linear_solver": "cg", "exchange": "full"}, "forms JᵀJ"),
        ({"sigma": 10}, r"equation \(14\)"),
        ({"rho": 0}, "--rho must be a positive number"),
        ({"tol": float("nan")}, "--tol must be a positive number"),
        ({"max_iterations": 2.5}, "whole number"),
        ({"model": "tiny"}, "one of reduced, original"),
        ({"qlimits": True}, "no option 'qlimits'"),
    ],
)
def test_options_that_cannot_work_are_refused_with_the_reason(settings, reason):
    with pytest.raises(launch.InputError, match=reason):
        launch.solve("mesh-53", **settings)


def test_a_local_step_keeps_its_factors_until_it_fails_to_halve_the_residual(monkeypatch):
    _, steps, agents = prepared("case118", 1, local_step="newton")
    problem, factorized = agents[0].problem, []
    step = problem._local_step
    monkeypatch.setattr(
        step,
        "factorize",
        lambda *given, f=step.factorize, **how: factorized.append(f(*given, **how)),
    )
    steps.local(Stage.LOCAL_STEP, 1, mark=True, reuse=False)
    start = problem.z
    # From far off, the first Jacobian no longer serves.
    for iteration, (factor, count) in enumerate([(1.01, 1), (2.5, 2)], 2):
        problem.z = start * np.where(problem.schedule.types[:, None] == 1, (1, factor, 1, 1), 1)
        steps.hold(Move.STAY)
        progress = steps.local(Stage.LOCAL_STEP, iteration, mark=False, reuse=False)
        assert len(factorized) == count
    jacobian, residual = linearized(problem, problem.z)
    assert progress.dual == pytest.approx(np.abs(np.linalg.solve(jacobian, residual)).max())


@pytest.mark.parametrize("reactance", [None, 1e-7])
@pytest.mark.parametrize("options", [{}, {"start": "flat"}, {"q_limits": True}])
def test_single_precision_in_the_coupled_system_changes_no_answer(monkeypatch, reactance, options):
    """Also where ties are too stiff for it, and the safeguard has to step in."""
    case = tables("case300")
    case["bus"][:, Bus.AREA] = np.arange(300) // 60 + 1
    if reactance:
        areas = dict(case["bus"][:, [Bus.ID, Bus.AREA]])
        ties = [row for row, ends in enumerate(case["branch"]) if areas[ends[0]] != areas[ends[1]]]
        case["branch"][ties[::9], Branch.R : Branch.X + 1] = 0, reactance
    expected = solved(case, algorithm="centralized", **options)
    monkeypatch.setattr("coordinator.iteration.coupled._COSTLY_ENTRIES", 0)
    assert_allclose(solved(case, **options).voltage, expected.voltage, rtol=0, atol=1e-8)

"""`Solver`: each solve after updates is PYPOWER's solve of a case that was written so."""

import json
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import launch
import tieflow
from agents.equations.subproblem import Subproblem
from agents.formats.matpower.case import Branch, Bus, Gen
from tests.batch.reference import case_named, changed, islanded, within_limits
from tests.batch.running import EXAMPLES
from tests.grids.reference import command, merged, newton, phasors, voltages
from tests.mpi.launcher import finish, start

LOADS = [Bus.PD_MW, Bus.QD_MVAR]


def assert_solves(result, case, solve=newton):
    """Voltages, outputs, flows and statuses, for a case that was split."""
    expected, buses, units = solve(case), result.buses, result.generators
    order = buses["bus"].argsort()
    found = phasors(buses["vm"], buses["va_deg"])[order]
    assert_allclose(found, voltages(expected["bus"]), rtol=0, atol=1e-7)
    on = case.gen[units["row"] - 1, Gen.STATUS]
    assert_array_equal(units["status"], on)
    outputs = expected["gen"][units["row"] - 1][:, [Gen.P_MW, Gen.Q_MVAR]] * on[:, None]
    assert_allclose(np.c_[units["p_mw"], units["q_mvar"]], outputs, rtol=0, atol=1e-4)
    for lines in (result.branches, result.ties):
        assert_array_equal(lines["status"], case.branch[lines["row"] - 1, Branch.STATUS])
        assert_allclose(lines["p_to_mw"], expected["branch"][lines["row"] - 1, 15], atol=1e-4)
    losses = expected["branch"][:, [13, 15]].sum()
    assert result.summary["loss_mw"] == pytest.approx(losses, abs=1e-4)


def test_tieflow_has_the_names_of_launch():
    assert tieflow.__all__ == launch.__all__
    assert all(getattr(tieflow, name) is getattr(launch, name) for name in launch.__all__)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"regions": 1},
        {"regions": 13},
        {"local_step": "regularized"},
        {"local_step": "newton", "start": "flat"},
        {"model": "original", "exchange": "full"},
        {"algorithm": "standard"},
        {"algorithm": "centralized"},
    ],
    ids=str,
)
def test_updates_add_up_and_earlier_results_stay(options):
    base, steps = case_named("case39"), []
    case = changed(base)
    with tieflow.Solver("case39", **options) as solver:

        def step(**values):
            solver.update(**values)
            steps.append((solver.solve(), changed(case)))

        steps.append((solver.solve(), base))
        for factor in (1.02, 1.01):  # each is on the case's loads
            case.bus[:, LOADS] = base.bus[:, LOADS] * factor
            step(load_factor=factor)
        case.bus[[6, 7], Bus.PD_MW] = 250, 500
        step(bus=[7, 8], pd_mw=[250, 500])
        case.gen[2, Gen.P_MW] = 600
        step(generator=3, pg_mw=600)
        case.gen[4, Gen.P_MW] *= 0.9
        step(generator=5, gen_factor=0.9)
        case.gen[3, Gen.P_MW] = 580
        step(bus=33, pg_mw=580)
        case.branch[[1, 11], Branch.STATUS] = case.gen[0, Gen.STATUS] = 0  # a tie, by area
        step(branch=[2, 12], generator=1)
        case.branch[1, Branch.STATUS] = case.gen[0, Gen.STATUS] = 1
        step(branch=2, generator=1, status=1)
        solver.reset()
        steps.append((solver.solve(), base))
    for result, expected in steps:  # only now are they looked at
        assert_solves(result, expected)


@given(st.integers(0, 2**32), st.integers(1, 6), st.booleans())
def test_any_updates_under_any_split(seed, regions, solve_first):
    random, base = np.random.default_rng(seed), case_named("case30")
    case, solver = changed(base), tieflow.Solver("case30", regions=regions)
    if solve_first:
        solver.solve()
    for _ in range(2):
        buses, factors = random.choice(30, 3, replace=False), random.uniform(0.5, 1.2, 3)
        case.bus[np.ix_(buses, LOADS)] = base.bus[np.ix_(buses, LOADS)] * factors[:, None]
        case.gen[:, Gen.P_MW] = base.gen[:, Gen.P_MW] * factors[0]
        branch, unit = random.integers(41), random.integers(1, 6)
        case.branch[branch, Branch.STATUS] = case.gen[unit, Gen.STATUS] = 0
        solver.update(bus=buses + 1, load_factor=factors)
        solver.update(gen_factor=factors[0], branch=branch + 1)
        solver.update(generator=unit + 1)
        if islanded(case):
            with pytest.raises(tieflow.InputError, match=r"case30\.m, line \d+: the island of bus"):
                solver.solve()
        elif newton(case):
            assert_solves(solver.solve(), case)


def test_each_solve_finds_its_own_reactive_limits():
    base = case_named("case118")
    with tieflow.Solver("case118", regions=3, q_limits=True) as solver:
        limited = []
        for factor in (1.2, 0.8, 1.2):
            case = changed(base)
            case.bus[:, LOADS] *= factor
            solver.update(load_factor=factor)
            assert_solves(result := solver.solve(), case, within_limits)
            limited.append(result.summary["limited_buses"])
    assert limited[0] == limited[2] != limited[1]


def test_a_study_is_updated_by_region():
    case = changed(merged(EXAMPLES))
    case.bus[30:, LOADS] *= 1.1
    case.bus[4, Bus.PD_MW], case.branch[-1, Branch.STATUS] = 9, 0
    with tieflow.Solver(EXAMPLES) as solver:
        with pytest.raises(tieflow.InputError, match="Several regions have bus 5"):
            solver.update(bus=5, pd_mw=9)
        solver.update(region="North", bus=5, pd_mw=9)
        solver.update(region=["north", "south"], load_factor=[1, 1.1])
        solver.update(tie=2)
        result = solver.solve()
    found = phasors(result.buses["vm"], result.buses["va_deg"])
    assert_allclose(found, voltages(newton(case)["bus"]), rtol=0, atol=1e-7)
    assert result.ties["status"].tolist() == [1, 0]


def test_patterns_and_factors_are_kept(monkeypatch):
    reuses, iterate = [], Subproblem.iterate
    monkeypatch.setattr(
        Subproblem,
        "iterate",
        lambda own, request: reuses.append(request.reuse) or iterate(own, request),
    )
    with tieflow.Solver("case118", regions=3) as solver:
        monkeypatch.delattr(Subproblem, "__init__")
        for factor in (1, 1.001, 1.002):
            reuses.clear()
            solver.update(load_factor=factor)
            solver.solve()
    assert reuses
    assert all(reuses)


@pytest.mark.parametrize("solve_first", [False, True])
def test_a_solver_outlives_a_solve_that_fails(solve_first):
    with tieflow.Solver("case39") as solver:
        if solve_first:
            solver.solve()
        solver.update(load_factor=9)
        with pytest.raises(tieflow.NotConvergedError, match="That mismatch is at bus"):
            solver.solve()
        solver.update(load_factor=1, branch=5)
        with pytest.raises(tieflow.InputError, match="the island of bus 30 in region area-2"):
            solver.solve()
        solver.update(branch=5, status=1)
        assert_solves(solver.solve(), case_named("case39"))
    with pytest.raises(tieflow.InputError, match="closed"):
        solver.solve()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "give a bus or a region"),
        ({"load": 1}, "no keyword 'load'"),
        ({"bus": 3}, "give a bus or a region"),
        ({"bus": 3, "branch": 1}, "bus needs a load"),
        ({"bus": 5, "generator": 2, "pg_mw": 1}, "bus needs a load"),
        ({"region": ["area-1", "area-2"], "bus": 3, "pd_mw": 1}, "for factors and exports"),
        ({"status": 1}, "name a branch"),
        ({"bus": [3, 77, 3.5], "pd_mw": 1}, "the grid has no bus 77 and 3.5"),
        ({"bus": [3, 3], "pd_mw": [1, 2]}, "a number twice"),
        ({"bus": [3, 4], "pd_mw": [1, 2, 3]}, r"one per bus \(2\)"),
        ({"bus": 3, "pd_mw": np.nan}, "finite"),
        ({"bus": 3, "pd_mw": None}, "finite"),
        ({"bus": 3, "pd_mw": "much"}, "must be a number"),
        ({"bus": 3, "pg_mw": 5}, "bus 3 has no generator in service"),
        ({"pd_mw": 5}, "needs a bus"),
        ({"pg_mw": 5}, "needs a bus, or a generator"),
        ({"load_factor": [1, 2]}, "one number"),
        ({"region": "area-9", "load_factor": 2}, "no region 'area-9'"),
        ({"region": "area-1", "bus": 6, "pd_mw": 2}, "region area-1 has no bus 6"),
        ({"load_factor": 2, "branch": 99}, "no branch 99"),
        ({"branch": 1, "status": 2}, "status must be 1"),
        ({"branch": 2, "status": 1}, "branch 2 is out of service in the case"),
    ],
)
def test_a_bad_update_says_why_and_changes_nothing(small_cases, values, message):
    case = changed(case_named(small_cases / "two_areas.m"), [2])
    tables = {"baseMVA": 100, "bus": case.bus, "gen": case.gen, "branch": case.branch}
    with tieflow.Solver(tables) as solver:
        with pytest.raises(tieflow.InputError, match=message):
            solver.update(**values)
        assert_solves(solver.solve(), case)


def test_each_solve_replaces_the_solvers_own_files(tmp_path):
    with tieflow.Solver("case39", out=tmp_path) as solver:
        solver.solve()
        solver.update(load_factor=1.02, branch=12)
        result = solver.solve()
    assert json.loads((tmp_path / "summary.json").read_text()) == result.summary
    command("export", tmp_path, "--out", tmp_path / "solved.m")
    assert tieflow.solve(tmp_path / "solved.m").iterations == 1


def test_a_warm_result_is_a_result():
    with tieflow.Solver("case39") as solver:
        cold, warm = solver.solve(), solver.solve()
    assert (warm.iterations, warm.summary["iterations"]) == (1, 1)
    assert warm.summary.keys() == cold.summary.keys()
    assert pickle.loads(pickle.dumps(warm)).summary == warm.summary


ON_RANKS = """
import json, sys
from mpi4py import MPI
import tieflow

comm, found = MPI.COMM_WORLD, []
with tieflow.Solver("case39", comm=comm if sys.argv[1:] else None) as solver:
    for values in (
        {"load_factor": 1},
        {"load_factor": 1.02},
        {"bus": [7, 21], "pd_mw": 300, "branch": 2},
        {"bus": 77, "pd_mw": 1},
        {"load_factor": 9},
        {"load_factor": 1, "branch": 5},
        {"branch": 5, "status": 1},
        {"load_factor": 1 + comm.rank},
    ):
        try:
            solver.update(**values)
            result = solver.solve()
            buses = comm.allreduce(list(zip(result.buses["bus"].tolist(), result.buses["vm"])))
            summary = result.summary
            found.append([summary["loss_mw"], summary["worst_violations"], sorted(buses)])
        except tieflow.TieflowError as error:
            found.append(error.exit_code)
everything = comm.gather(found)
if comm.rank == 0:
    print(json.dumps(everything))
"""


@pytest.mark.parametrize("ranks", [3, 5])
def test_over_a_communicator_it_gives_the_bits_of_one_process(ranks):
    (alone,) = json.loads(finish(start("-n", 1, sys.executable, "-c", ON_RANKS)).stdout)
    job = finish(start("-n", ranks, sys.executable, "-c", ON_RANKS, "comm"))
    assert alone[3:6] == [2, 3, 2]
    assert json.loads(job.stdout) == [[*alone[:-1], 2]] * ranks, job.stderr

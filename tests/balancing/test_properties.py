"""Seeded random grids with everything at once."""

import numpy as np
import pytest

import tieflow
from agents.formats.matpower.case import Bus, Gen
from common.protocol.options import Options
from common.sparse import to_scipy
from coordinator.session import Session
from tests.balancing import grids
from tests.balancing.check import Check
from tests.marks import first_of
from tests.solver.grids import team_for

NAMES = ("case14", "case24_ieee_rts", "case30", "case39", "case57", "case118")


def random_grid(random, chance=0.5):
    case = grids.stressed(random.choice(NAMES), random.uniform(0.95, 1.05))
    for change in (grids.with_tight_units, grids.with_regulators, grids.with_load_models):
        if random.random() < chance:
            case = change(case, random)
    return case


def random_method(random):
    steps = ("regularized", "newton", "none")
    return {
        "start": str(random.choice(["stored", "flat"])),
        "local_step": str(random.choice(steps)),
    }


@pytest.mark.parametrize("seed", first_of(range(40), 20))
def test_no_answer_depends_on_the_split(seed):
    random = np.random.default_rng(seed)
    case = random_grid(random)
    options = {"tol": 1e-10, "q_release": bool(random.random() < 0.5)}
    if random.random() < 0.8:
        options |= {
            "balance": "shared",
            "participation": str(random.choice(["pmax", "pg", "load"])),
        }
    if random.random() < 0.5:
        loads = case["bus"][case["bus"][:, Bus.TYPE] == 1, Bus.ID]
        ends = random.choice(np.setdiff1d(loads, case.get("gen_regulation", [])), 2, replace=False)
        vm = grids.solved_voltages(case)
        line = [*ends, 1, 5, 0, 0, 0, vm[ends[0]], vm[ends[1]], 0, 99, -9, 9, -9, 9, 0.1, 0.01]
        case, options = case | {"dcline": [line]}, options | {"dc_lines": True}
    whole = tieflow.solve(case, regions=1, **options)
    for _ in range(2):
        split = tieflow.solve(
            grids.in_random_areas(case, random), **options, **random_method(random)
        )
        for table, key, columns in (
            ("buses", "bus", "vm va_deg"),
            ("generators", "row", "p_mw q_mvar"),
        ):
            one, other = getattr(whole, table), getattr(split, table)
            for column in columns.split():
                found = other[column][other[key].argsort()]
                np.testing.assert_allclose(
                    found, one[column][one[key].argsort()], rtol=0, atol=1e-6
                )


@pytest.mark.parametrize("seed", first_of(range(15), 8))
def test_held_exports_do_not_depend_on_how_the_rest_is_split(seed):
    random = np.random.default_rng(seed)
    case = grids.in_random_areas(random_grid(random), random)
    exports = {"area-1": Check(case, tieflow.solve(case)).interchanges()["area-1"] + 3}
    found = []
    for parts in (1, 2, 5):
        rest = case["bus"][:, Bus.AREA] != 1
        case["bus"][rest, Bus.AREA] = 2 + random.integers(parts, size=rest.sum())
        options = {"balance": "interchange", "schedule": exports, "tol": 1e-10}
        found.append(Check(case, tieflow.solve(case, **options, **random_method(random))).voltage)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", first_of(range(60), 25))
def test_any_schedule_is_met_as_far_as_the_limits_allow(seed):
    random = np.random.default_rng(seed)
    case = grids.in_random_areas(
        grids.with_tight_units(random_grid(random, 0.3), random), random, 10
    )
    spread_mw = case["bus"][:, Bus.PD_MW].sum() * random.choice([0.003, 0.1])
    exports = grids.exports_near(Check(case, tieflow.solve(case)).interchanges(), random, spread_mw)
    options = random_method(random) | {"participation": str(random.choice(["pmax", "pg"]))}
    check = Check(case, tieflow.solve(case, balance="interchange", schedule=exports, **options))
    check.equations()
    check.set_points(limits=False)
    check.best_effort(exports, options["participation"])


@pytest.mark.parametrize("participation", ["pmax", "load"])
def test_the_jacobian_is_that_of_the_residual(participation):
    random = np.random.default_rng(1)
    case = grids.with_regulators(grids.stressed("case30"), random, chance=1)
    case = grids.with_load_models(case, random)
    case["gen"][:, Gen.P_MAX] *= 2
    options = {"balance": "interchange", "participation": participation, "max_iterations": 2}
    boundary, team, agents = team_for(case, **options)
    Session(team, boundary, Options(**options), exports_mw={0: -5.0, 1: 9.0}).solve()
    for agent in agents:
        model, z = agent.problem.model, agent.problem.z
        blocks = np.empty((model.pattern.entries, 2, 2))
        model.evaluate(z, blocks)
        steps = 1e-7 * np.eye(2 * len(z)).reshape(-1, len(z), 2)
        differences = [
            model.evaluate(model.moved(z, step)) - model.evaluate(model.moved(z, -step))
            for step in steps
        ]
        expected = np.reshape(differences, (len(steps), -1)).T / 2e-7
        found = to_scipy(model.pattern, blocks).toarray()
        for island in agent.problem.terms.balance._nodes.islands:  # an unknown that is not used
            found[2 * island.leftover + 1] = 0
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)

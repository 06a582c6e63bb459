"""The masked exchange gives the condensed one's answers, which other tests hold to MATPOWER's."""

import numpy as np
import pytest

import tieflow
from common.errors import InputError, NotConvergedError
from common.limits import MAX_MASKED_BUSES
from common.protocol.masked import RUN_SUMS
from tests.balancing import grids
from tests.balancing.test_properties import random_grid, random_method
from tests.batch.running import EXAMPLES, batch, rows, summary, written
from tests.grids.reference import command
from tests.marks import first_of
from tests.solver.grids import tables
from tests.trial.parties import EXAMPLE, assert_right

HARDEST = {"start": "flat", "q_limits": True, "balance": "shared"}


def voltages(result):
    return result.buses["vm"] * np.exp(1j * np.radians(result.buses["va_deg"]))


def assert_alike(masked, plain):
    assert np.abs(voltages(masked) - voltages(plain)).max() < 1e-8
    assert masked.generators["q_mvar"] == pytest.approx(plain.generators["q_mvar"], abs=1e-4)
    for key in set(RUN_SUMS) & set(plain.summary):
        assert masked.summary[key] == pytest.approx(plain.summary[key], abs=1e-4)


def both(grid, **options):
    return tieflow.solve(grid, exchange="masked", **options), tieflow.solve(grid, **options)


def test_the_example_has_pypowers_answer():
    for result in tieflow.solve(EXAMPLE, exchange="masked").regions.values():
        assert_right(result)


@pytest.mark.parametrize(
    ("grid", "options"),
    [
        ("case_ACTIVSg2000", {}),
        pytest.param("case_ACTIVSg2000", HARDEST, marks=pytest.mark.slow),
        ("case118", HARDEST | {"regions": 4}),
        pytest.param("mesh-10224", {}, marks=pytest.mark.slow),
        ("mesh-418", {"model": "original"}),
        ("mesh-418", {"local_step": "none", "start": "flat"}),
        ("case300", {"regions": 5, "q_release": True}),
        ("case33bw", {"regions": 4}),
    ],
)
def test_larger_grids(grid, options):
    assert_alike(*both(grid, **options))


@pytest.mark.parametrize("seed", first_of(range(150), 12))
def test_with_balancing_regulators_and_limits_in_any_split(seed):
    random = np.random.default_rng(seed)
    case = grids.in_random_areas(random_grid(random), random)
    options = {"tol": 1e-10, "q_release": bool(random.random() < 0.5), **random_method(random)}
    options["balance"] = str(random.choice(["reference", "shared", "interchange"]))
    if options["balance"] == "interchange":
        held = tieflow.solve(case).balance
        exports = dict(zip(held["region"], held["interchange_mw"], strict=True))
        options["schedule"] = grids.exports_near(exports, random, 5)
    masked, plain = both(case, **options)
    assert_alike(masked, plain)
    is_short = any(
        each["shortfall_mw"] or each["unbalanced_mw"] for each in plain.summary["per_region"]
    )
    assert any("falls short" in each for each in masked.summary["warnings"]) == is_short


def test_the_masks_rounding_does_not_steer_the_balancing():
    """If the warm-up let it give the level a sign, half of all runs would take another course."""
    plain = tieflow.solve(EXAMPLE, **HARDEST).summary["iterations"]
    for _ in range(12):
        assert tieflow.solve(EXAMPLE, exchange="masked", **HARDEST).summary["iterations"] == plain


def test_a_solver_follows_updates():
    with tieflow.Solver("mesh-53", exchange="masked") as masked, tieflow.Solver("mesh-53") as plain:
        for change in ({"load_factor": 1.0}, {"load_factor": 1.05}, {"tie": 2}):
            masked.update(**change)
            plain.update(**change)
            assert_alike(masked.solve(), plain.solve())


@pytest.mark.parametrize(
    "words",
    [
        ("--outages", "all"),
        ("--outages", "generators", "--balance", "shared", "--q-limits"),
        ("--profile", "study", "--outages", "study"),
        ("--profile", "study"),
    ],
)
def test_a_batch_has_the_same_violations_and_sums(tmp_path, words):
    masked = batch(EXAMPLES, tmp_path / "masked", *words, "--exchange", "masked")
    plain = batch(EXAMPLES, tmp_path / "plain", *words)
    for own, other in zip(rows(masked), rows(plain), strict=True):
        assert own.pop("solved") == str(int(bool(other["vm_min"])))
        assert bool(int(own.pop("regions_short", 0) or 0)) == bool(other.get("shortfall_region"))
        assert float(own.pop("loss_mw") or 0) == pytest.approx(
            float(other["loss_mw"] or 0), abs=1e-4
        )
        del own["iterations"]
        assert own.items() <= other.items()
    for key in ("counts", "with_violations", "worse_than_base_case", "overloaded_lines", "buses"):
        assert summary(masked)[key] == summary(plain)[key]
    before = rows(masked)
    batch(EXAMPLES, masked, *words, "--exchange", "masked", "--resume")
    assert rows(masked) == before
    assert not command("report", masked, "--out", tmp_path / "report.html")


def test_a_profile_for_all_may_give_factors_but_no_total_in_mw(tmp_path):
    words = "--exchange", "masked", "--profile"
    factors = written(tmp_path / "factors.csv", "step,area,load_factor\nnoon,1,1.1\n")
    assert rows(batch("case30", tmp_path / "a", *words, factors))[0]["status"] == "converged"
    totals = written(tmp_path / "totals.csv", "step,area,pd_mw\nnoon,1,90\n")
    with pytest.raises(InputError, match="needs each region's total"):
        batch("case30", tmp_path / "b", *words, totals)


def test_it_tries_the_same_flat_starts():
    """Two reference angles leave more to spread than the phase shift does, with it and without."""
    case = grids.stressed("case30", 9)
    case["bus"][1, [1, 8]] = 3, -20
    case["branch"][9, 9] = 2
    for exchange in ("condensed", "masked"):
        with pytest.raises(NotConvergedError, match="from 4 starts"):
            tieflow.solve(case, exchange=exchange)


def test_a_failure_names_no_region(tmp_path):
    with pytest.raises(NotConvergedError, match=r" p\.u\. The masks hide where"):
        tieflow.solve(grids.stressed("case30", 9), exchange="masked", out=tmp_path)
    assert not command("report", tmp_path, "--out", tmp_path / "report.html")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"regions": 1}, "needs two regions or more"),
        ({"algorithm": "standard"}, "would need the regions' voltages"),
        ({"algorithm": "centralized"}, "cannot go with"),
        ({"linear_solver": "cg"}, "is solved directly"),
        ({"deviation": True}, "would open the whole grid"),
    ],
)
def test_what_would_break_its_claim_is_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        tieflow.solve("case30", exchange="masked", **options)


def test_too_long_a_boundary_is_refused_before_any_agent_is_asked(monkeypatch):
    case = tables("case2383wp")
    case["bus"][:, 6] = 1 + np.arange(len(case["bus"])) % 2
    monkeypatch.delattr("agents.agent.Agent.respond")
    with pytest.raises(InputError, match=f"takes {MAX_MASKED_BUSES:,} at most"):
        tieflow.solve(case, exchange="masked")


@pytest.mark.slow
def test_a_boundary_just_within_the_limit():
    case = tables("case1354pegase")
    case["bus"][:, 6] = 1 + np.arange(len(case["bus"])) % 5
    masked, plain = both(case)
    assert masked.summary["bytes_to_coordinator"] > 5 * 8 * (2 * 1200) ** 2
    assert_alike(masked, plain)

import random
import tracemalloc

import numpy as np
import pytest

from agents.formats.matpower.case import Bus, Gen
from launch.batch.inputs.opening import read_profile
from launch.batch.job import Batch
from tests.batch.reference import assert_matches, case_named, changed, within_limits
from tests.batch.running import EXAMPLES, batch, rows, study_voltages, written
from tests.grids.reference import merge_regions, newton, regions_of

LOAD = [Bus.PD_MW, Bus.QD_MVAR]


def scaled(case, load, generation):
    """Factors are for all, or per row of the bus table."""
    case = changed(case)
    case.bus[:, LOAD] *= np.reshape(load, (-1, 1))
    at = [case.bus[:, Bus.ID].tolist().index(bus) for bus in case.gen[:, Gen.BUS]]
    case.gen[:, Gen.P_MW] *= np.broadcast_to(generation, len(case.bus))[at]
    return case


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("case118", False),
        pytest.param("case_ACTIVSg500", False, marks=pytest.mark.slow),
        ("case118", True),
    ],
)
def test_a_day_per_bus_in_any_order_matches_solves_of_its_own(tmp_path, name, limits):
    base, generator = case_named(name), np.random.default_rng(1)
    lines, cases = [], []
    for hour in range(26):
        wave = 0.9 + 0.1 * np.sin(hour / 4)
        case = scaled(base, *generator.normal(wave, 0.02, (2, len(base.bus))))
        cases.append(case)
        online = case.gen[case.gen[:, Gen.STATUS] > 0]
        for bus, pd_mw, qd_mvar in case.bus[:, [Bus.ID, *LOAD]].tolist():
            own = online[online[:, Gen.BUS] == bus, Gen.P_MW]
            lines.append(f"h{hour},{bus:.0f},{pd_mw},{qd_mvar},{own.sum() if len(own) else ''}\n")
    rest = [line for number, line in enumerate(lines) if number % len(base.bus)]
    random.Random(0).shuffle(rest)
    text = "".join(["step,bus,pd_mw,qd_mvar,pg_mw\n", *lines[:: len(base.bus)], *rest])
    words = ["--profile", written(tmp_path / "day.csv", text), *["--q-limits"] * limits]
    out = batch(name, tmp_path / "out", "--regions", 4, "--voltages", *words)
    assert [row["scenario"] for row in rows(out)] == [f"h{hour}" for hour in range(26)]
    assert all(assert_matches(out, cases, within_limits if limits else newton))


def test_a_bus_goes_before_its_region_and_that_before_all(tmp_path):
    text = (EXAMPLES / "profile.csv").read_text() + "late,area-3,22,,0.5,,,\nlate,,7,2,,,,\n"
    out = tmp_path / "out"
    batch("case30", out, "--profile", written(tmp_path / "day.csv", text), "--voltages")
    base = case_named("case30")
    cases = [scaled(base, factor, factor) for factor in (0.7, 0.65, 0.95, 1.05, 1.1, 0.9, 1)]
    cases[3].gen[3, Gen.P_MW] = 45.5
    cases[4] = scaled(base, np.where(base.bus[:, Bus.AREA] == 2, 1.25, 1.1), 1.1)
    cases[4].bus[7, LOAD] = 38.5, 31.25
    cases[6].gen[2, Gen.P_MW] *= 0.5
    cases[6].bus[6, LOAD] *= 2
    assert_matches(out, cases)


def test_a_step_that_diverges_leaves_the_next_unaffected(tmp_path):
    factors = [1, 1.2, 30, 0.5, 3.4, 1e200, 0, 1]
    text = "step,load_factor\n" + "".join(f"{step},{each}\n" for step, each in enumerate(factors))
    out = tmp_path / "out"
    batch("case30", out, "--profile", written(tmp_path / "day.csv", text), "--voltages")
    diverged = [row["scenario"] for row in rows(out) if row["status"] == "diverged"]
    assert diverged == ["2", "5"]
    cases = [scaled(case_named("case30"), min(each, 30), 1) for each in factors]
    assert_matches(out, cases)


@pytest.mark.parametrize("south_has_one", [True, False])
def test_the_regions_own_profiles(tmp_path, south_has_one):
    study = (EXAMPLES / "study.toml").read_text()
    if not south_has_one:
        study = study.replace('profile = "south/profile.csv"', "")
    for key in ("ties", "profile"):
        study = study.replace(f'{key} = "', f'{key} = "{EXAMPLES}/')
    out = tmp_path / "out"
    batch(written(tmp_path / "study.toml", study), out, "--profile", "study", "--voltages")
    base, north = merge_regions(regions_of(EXAMPLES)), np.arange(39) < 30
    cases = [
        scaled(base, np.where(north, load, 1), np.where(north, generation, 1))
        for load, generation in ((0.7, 0.75), (1.05, 1.1), (1.15, 1.1))
    ]
    if south_has_one:
        cases[0].bus[34, LOAD], cases[2].bus[38, LOAD] = (60, 20), (140, 55)
        cases[0].gen[7, Gen.P_MW], cases[1].gen[8, Gen.P_MW] = 130, 105
    assert_matches(out, cases, voltages=study_voltages(out))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows_of_a_profile(tmp_path):
    regions, peaks = regions_of("case118", 2), []
    for hours in (150, 450):
        lines = (f"{hour},{bus},{hour}.5\n" for hour in range(hours) for bus in range(1, 119))
        path = written(tmp_path / "profile.csv", "step,bus,pd_mw\n" + "".join(lines))
        tracemalloc.start()
        lists = read_profile(
            Batch("", out=tmp_path, sources={"profile": ""}), path, regions, shared=True
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (lists[1].change(hours - 1).per_bus[:, 0] == hours - 0.5).all()
    assert peaks[1] < 1.2 * peaks[0]

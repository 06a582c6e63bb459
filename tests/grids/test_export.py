import csv
import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from agents.case import Bus, Gen
from agents.formats import case_from_dict, locate_case, read_case, write_case
from agents.result_file import write_result
from common.errors import InputError
from launch.grids.numbering import renumbered
from tests.grids.reference import (
    assert_same,
    command,
    merged,
    newton,
    regions_of,
    results_of,
    store,
    voltages,
)


@pytest.fixture
def results(tmp_path, rich_case):
    return store(results_of(regions_of(rich_case)), tmp_path / "results")


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_solved_case_has_the_solution_and_all_other_fields(results, rich_case, tmp_path, suffix):
    command("export", results, "--out", tmp_path / f"solved{suffix}")
    case, original = read_case(tmp_path / f"solved{suffix}"), case_from_dict(rich_case)
    expected = newton(original)
    for name in ("bus", "gen", "branch"):
        np.testing.assert_allclose(getattr(case, name), expected[name], atol=1e-6)
    assert_same(case.extras, original.extras)


def test_tables_list_every_element_once(results, rich_case, tmp_path):
    command("export", results, "--out", tmp_path / "tables")
    expected = newton(case_from_dict(rich_case))
    buses = sorted(table(tmp_path / "tables/buses.csv"), key=lambda row: int(row["bus"]))
    assert [float(row["vm"]) for row in buses] == pytest.approx(expected["bus"][:, Bus.VM])
    assert (buses[29]["region"], buses[29]["name"]) == ("area-3", "Bus '30' Süd")
    generators = table(tmp_path / "tables/generators.csv")
    branches = table(tmp_path / "tables/branches.csv") + table(tmp_path / "tables/tie_flows.csv")
    for rows, column, values in (
        (generators, "q_mvar", expected["gen"][:, Gen.Q_MVAR]),
        (branches, "p_to_mw", expected["branch"][:, 15]),
    ):
        rows.sort(key=lambda row: int(row["row"]))
        assert [float(row[column]) for row in rows] == pytest.approx(values, abs=1e-6)
    with pytest.raises(InputError, match="--overwrite"):
        command("export", results, "--out", tmp_path / "tables")


def test_one_regions_file_gives_tables_but_no_case(results, tmp_path):
    command("export", results / "regions/area-2.h5", "--out", tmp_path / "tables")
    assert {row["region"] for row in table(tmp_path / "tables/buses.csv")} == {"area-2"}
    assert len(table(tmp_path / "tables/tie_flows.csv")) == len(regions_of("case30")[1].ties)
    with pytest.raises(InputError, match="holds one region, and a case needs all"):
        command("export", results / "regions/area-2.h5", "--out", tmp_path / "solved.m")


@pytest.mark.parametrize("out", ["tables", "solved.m"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"converged": False}, "did not converge"),
        ({"run": "another"}, "area-1.h5 is from another run"),
        ({"format_version": 99}, "Upgrade tieflow"),
        ({"per_region": [{"name": "area-4"}]}, "area-4.h5 is missing"),
        ({"per_region": 3}, "summary.json is damaged"),
    ],
)
def test_doubtful_results_are_refused(results, tmp_path, fault, message, out):
    summary = json.loads((results / "summary.json").read_text())
    (results / "summary.json").write_text(json.dumps(summary | fault))
    with pytest.raises(InputError, match=message):
        command("export", results, "--out", tmp_path / out)
    assert not (tmp_path / out).exists()


def test_an_unconverged_region_file_is_refused(tmp_path):
    result = replace(results_of(regions_of("case30"))[0], converged=False)
    write_result(result, tmp_path / "region.h5")
    with pytest.raises(InputError, match="did not converge"):
        command("export", tmp_path / "region.h5", "--out", tmp_path / "tables")


@pytest.mark.skipif(not shutil.which("octave"), reason="octave is not installed")
def test_written_cases_solve_alike_in_matpower(tmp_path, rich_case, study, small_cases):
    rich = case_from_dict(rich_case)
    write_case(rich, study.parent / "north.m")
    write_case(renumbered(rich, rich.bus[:, Bus.ID] - 1), tmp_path / "from_zero.m")
    grids = [rich_case, study, "mesh-418", tmp_path / "from_zero.m", small_cases / "isolated_bus.m"]
    expected = {}
    for number, grid in enumerate(grids):
        folder = store(results_of(regions_of(grid)), tmp_path / f"results{number}")
        for suffix in (".m", ".mat"):
            written = [f"solved{number}{suffix[1:]}{suffix}"]
            command("export", folder, "--out", tmp_path / written[0])
            if grid in (study, "mesh-418"):
                written.append(f"merged{number}{suffix[1:]}{suffix}")
                command("merge", grid, "--out", tmp_path / written[1])
            expected |= dict.fromkeys(written, voltages(newton(merged(grid))["bus"]))
    matpower = locate_case("case9").parent.parent
    script = f"""
        for folder = {{'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}}
            addpath(fullfile('{matpower}', folder{{1}}));
        end
        options = mpoption('verbose', 0, 'out.all', 0, 'pf.tol', 1e-10);
        for name = {{{", ".join(f"'{name}'" for name in expected)}}}
            solved = runpf(name{{1}}, options);
            assert(solved.success == 1);
            dlmwrite([name{{1}} '.txt'], solved.bus, 'precision', 17);
        end
    """
    octave = ["octave", "--no-gui", "--norc", "--quiet", "--eval", script]
    run = subprocess.run(octave, cwd=tmp_path, capture_output=True, text=True, timeout=150)
    assert run.returncode == 0, run.stderr
    for name, voltage in expected.items():
        bus = np.loadtxt(tmp_path / f"{name}.txt", delimiter=",")
        assert np.abs(voltages(bus) - voltage).max() < 1e-8, name

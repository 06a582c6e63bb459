"""Solve, export, and have MATPOWER itself solve the written cases under Octave."""

import shutil
import subprocess

import numpy as np
import pytest

import launch
from agents.formats import locate_case
from agents.formats.matpower import case_from_dict, read_case, write_case
from agents.formats.matpower.case import Bus, Gen
from tests.grids.reference import command, merged, newton, renumbered, voltages

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="octave is not installed")

FLOWS = slice(13, 17)


def runpf(folder, q_limits_by_file):
    """MATPOWER's bus, gen and branch tables for each file."""
    matpower = locate_case("case9").parent.parent
    runs = ", ".join(f"{{'{file.name}'; {int(q)}}}" for file, q in q_limits_by_file.items())
    script = f"""
        for folder = {{'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}}
            addpath(fullfile('{matpower}', folder{{1}}));
        end
        options = mpoption('verbose', 0, 'out.all', 0, 'pf.tol', 1e-10);
        for job = [{runs}]
            solved = runpf(job{{1}}, mpoption(options, 'pf.enforce_q_lims', job{{2}}));
            assert(solved.success == 1);
            for name = {{'bus', 'gen', 'branch'}}
                dlmwrite([job{{1}} '.' name{{1}}], solved.(name{{1}}), 'precision', 17);
            end
        end
    """
    octave = ["octave", "--no-gui", "--norc", "--quiet", "--eval", script]
    run = subprocess.run(octave, cwd=folder, capture_output=True, text=True, timeout=150)
    assert run.returncode == 0, run.stderr
    return {
        file: [np.loadtxt(f"{file}.{n}", delimiter=",", ndmin=2) for n in ("bus", "gen", "branch")]
        for file in q_limits_by_file
    }


def exported(grid, stem, **options):
    """The solved case in both formats."""
    launch.solve(grid, out=stem, tol=1e-10, **options)
    files = [stem.with_name(f"{stem.name}_{suffix}.{suffix}") for suffix in ("m", "mat")]
    for file in files:
        command("export", stem, "--out", file)
    return files


def assert_holds_solution(file, bus, gen, branch):
    case = read_case(file)
    assert np.abs(voltages(case.bus) - voltages(bus)).max() < 1e-8, file
    outputs = [Gen.P_MW, Gen.Q_MVAR]
    assert np.abs(case.gen[:, outputs] - gen[:, outputs]).max() < 1e-5, file
    assert np.abs(case.branch[:, FLOWS] - branch[:, FLOWS]).max() < 1e-5, file


def test_written_cases_solve_alike_in_matpower(tmp_path, rich_case, study, small_cases):
    rich = case_from_dict(rich_case)
    write_case(rich, study.parent / "north.m")
    write_case(renumbered(rich, rich.bus[:, Bus.ID] - 1), tmp_path / "from_zero.m")
    grids = [rich_case, study, "mesh-418", tmp_path / "from_zero.m", small_cases / "isolated_bus.m"]
    expected = {}
    for number, grid in enumerate(grids):
        written = exported(grid, tmp_path / f"solved{number}")
        if grid in (study, "mesh-418"):
            for suffix in ("m", "mat"):
                written.append(tmp_path / f"merged{number}_{suffix}.{suffix}")
                command("merge", grid, "--out", written[-1])
        expected |= dict.fromkeys(written, voltages(newton(merged(grid))["bus"]))
    for file, tables in runpf(tmp_path, dict.fromkeys(expected, False)).items():
        assert np.abs(voltages(tables[0]) - expected[file]).max() < 1e-8, file
        if file.name.startswith("solved"):
            assert_holds_solution(file, *tables)


def test_a_solution_within_reactive_limits_is_matpowers_and_stays_put(tmp_path, small_cases):
    """In these cases no reference bus is at a limit, where MATPOWER would move the slack."""
    sources = {}
    for grid in (small_cases / "reactive_limit.m", locate_case("case118")):
        original = tmp_path / shutil.copy(grid, tmp_path)
        files = exported(original, tmp_path / f"solved_{grid.stem}", q_limits=True, regions=2)
        sources |= dict.fromkeys(files, original)
    # The export needs no limits enforced, since its limited buses have turned PQ.
    solved = runpf(tmp_path, dict.fromkeys(sources, False) | dict.fromkeys(sources.values(), True))
    for file, original in sources.items():
        assert (read_case(file).bus[:, Bus.TYPE] != read_case(original).bus[:, Bus.TYPE]).any()
        assert_holds_solution(file, *solved[original])
        assert_holds_solution(file, *solved[file])

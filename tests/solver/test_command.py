"""`python -m launch` in one process, and the public API."""

import json
import subprocess
import sys

import h5py
import pytest

import launch
from launch.cli import main
from tests.mpi.launcher import LAUNCH, messages


def run(*words, cwd=None):
    command = [*LAUNCH, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=cwd)


def test_the_public_api_is_small():
    errors = ["InputError", "NotConvergedError", "PeerLostError", "TieflowError"]
    assert sorted(launch.__all__) == sorted([*errors, "Result", "Solver", "solve"])
    assert all(getattr(launch, name) for name in launch.__all__)


def test_the_summary_reads_as_text():
    job = run("solve", "case30")
    assert (job.returncode, job.stderr) == (0, "")
    for text in (
        "3 regions, 7 ties",
        "Converged in",
        "0.9606 to 1.0000 p.u.",
        "2.444 MW",
        "area-3",
    ):
        assert text in job.stdout


def test_the_iteration_that_follows_a_solution_says_why(capsys):
    assert not main(["solve", "case118", "--regions", "4", "--q-limits"])
    rows = [each for each in capsys.readouterr().out.splitlines() if each[:9].strip().isdigit()]
    after_solution = [False] + [float(each.split()[1]) < 1e-8 for each in rows[:-1]]
    assert ["met or left their limits" in each for each in rows] == after_solution
    assert any(after_solution)


def test_json_and_files(tmp_path):
    job = run("solve", "mesh-53", "--json", "--out", tmp_path)
    summary = json.loads(job.stdout)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    counts = [summary[key] for key in ("converged", "buses", "regions", "ties", "dimension")]
    assert counts == [True, 53, 3, 5, 126]
    assert summary["iterations"] == len(summary["history"])
    assert summary["max_mismatch"] <= 1e-8
    assert 0 < summary["seconds"]["critical_path"] <= summary["seconds"]["solve"] + 1e-3
    in_rounds = sum(sum(each["bytes_to_coordinator"]) for each in summary["rounds"])
    assert 0 < in_rounds < summary["bytes_to_coordinator"]
    with h5py.File(tmp_path / "regions" / "R3.h5") as file:
        assert list(file["bus/id"]) == list(range(1, 10))
        assert file["bus/p_mw"][4] == pytest.approx(-90)


def test_results_are_replaced_only_on_request(tmp_path):
    launch.solve("mesh-53", out=tmp_path)
    before = (tmp_path / "summary.json").read_bytes()
    with pytest.raises(launch.InputError, match="--overwrite"):
        launch.solve("case30", out=tmp_path)
    assert (tmp_path / "summary.json").read_bytes() == before
    (tmp_path / "regions" / "notes.h5").touch()
    launch.solve("case30", out=tmp_path, overwrite=True)
    names = {path.stem for path in (tmp_path / "regions").iterdir()}
    assert names == {"area-1", "area-2", "area-3", "notes"}


def test_results_never_replace_a_split_grid(tmp_path):
    assert run("split", "case30", "--out", tmp_path).returncode == 0
    with pytest.raises(launch.InputError, match="holds a split grid"):
        launch.solve(tmp_path, out=tmp_path, overwrite=True)
    assert launch.solve(tmp_path).converged


def test_divergence_exits_with_3_and_still_gives_the_summary():
    job = run("solve", "mesh-53", "--json", "--max-iterations", 1)
    assert (job.returncode, json.loads(job.stdout)["converged"]) == (3, False)
    assert "That mismatch is at bus" in messages(job)[0]


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["case30"], "tieflow solve case30"),
        (["solve"], "required: GRID"),
        (["--rho", "much"], "--rho"),
        (["--timeout", "0"], "--timeout"),
        (["solve", "case9", "--regions", "area"], "--regions"),
        (["solve", "nowhere\x1b.m"], r"nowhere\x1b.m"),
    ],
)
def test_bad_usage_exits_with_2_and_one_message(words, text):
    job = run(*words)
    assert (job.returncode, job.stdout) == (2, "")
    assert job.stderr.splitlines() == messages(job)
    (message,) = messages(job)
    assert text in message


def test_a_solve_imports_no_heavy_module():
    program = (
        "import sys, launch.cli.entry as cli; cli.main(['solve', 'mesh-53']); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "Converged" in modules
    assert not {"scipy", "h5py", "mpi4py", "matplotlib", "grpc", "pymetis"} & set(modules)

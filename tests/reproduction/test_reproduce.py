import csv
import re
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path

import pytest
from matplotlib.image import imread

import launch
from common.errors import InputError, NotConvergedError
from launch.reproduction import measuring, paper
from launch.reproduction.measuring import COMBINATIONS, deviation, measure
from launch.reproduction.tables import markdown
from tests.grids.reference import command

PAGE = Path(__file__).parents[2] / "docs" / "reproduction.md"


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduction")
    with redirect_stdout(StringIO()) as printed:
        command("reproduce", "mesh-53", "case30", "--cg", "--repeats", 2, "--out", out)
    return out, printed.getvalue()


def tables(text):
    """By title up to its last colon, the rows of cells, with the header first."""
    found = {}
    for title, body in re.findall(r"^### (.*)\n\n((?:\|.*\n)+)", text, re.MULTILINE):
        header, _, *rows = (line[2:-2].split(" | ") for line in body.splitlines())
        found[re.sub(r": system .*", "", title)] = [header, *rows]
    return found


def measurements(out):
    with (out / "measurements.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_it_prints_the_tables_that_the_manual_holds(reproduced):
    out, printed = reproduced
    assert printed == (out / "tables.md").read_text(encoding="utf-8")
    ours, manual = tables(printed), tables(PAGE.read_text(encoding="utf-8"))
    assert len(ours) == 6
    assert [ours[key][0] for key in manual] == [rows[0] for rows in manual.values()] != []


def test_every_method_finds_the_solution_in_the_papers_dimensions(reproduced):
    rows = measurements(reproduced[0])
    assert len({(row["system"], row["method"]) for row in rows}) == 14
    for row in rows:
        assert max(float(row[key]) for key in row if key.startswith("deviation")) < 1e-6
    assert [int(row["dimension"]) for row in rows[:4]] == [232, 232, 126, 126]


def test_ratios_are_to_each_sides_own_centralized_solver(reproduced):
    out, printed = reproduced
    _, ours, theirs, other = next(rows for key, rows in tables(printed).items() if "ratio" in key)
    seconds = [float(row["seconds"]) for row in measurements(out)[:5]]
    assert ours[2:] == [f"{1e3 * s:,.1f} ({s / seconds[4]:,.1f}×)" for s in seconds]
    assert (theirs[1], *theirs[4:]) == ("paper", "114 (28.5×)", "11 (2.8×)", "4 (1.0×)")
    assert other[:2] == ["case30", "tieflow"]


def test_each_system_gets_both_figures(reproduced):
    files = sorted(reproduced[0].glob("*.png"))
    names = [f"figure-{n}-{system}" for n in (3, 4) for system in ("case30", "mesh-53")]
    assert [file.stem for file in files] == names
    assert all(imread(file)[..., :3].min() < 0.5 for file in files)


def test_deviations_are_in_radians_and_per_unit():
    optimum = launch.solve("case9", regions=1)
    ((name, region),) = optimum.regions.items()
    bus = region.bus
    moved = replace(
        bus, va_deg=bus.va_deg + 359, vm=bus.vm - 0.02, p_mw=bus.p_mw + 3, q_mvar=bus.q_mvar - 4
    )
    result = replace(optimum, regions={name: replace(region, bus=moved)})
    assert deviation(result, optimum) == pytest.approx((0.01745329, 0.02, 0.03, 0.04))


@pytest.mark.parametrize(
    ("seconds", "runs", "median"), [([9, 0.3, 0.1, 0.2], 3, 0.2), ([11], 1, 11), ([6, 5], 1, 5)]
)
def test_the_median_leaves_out_the_first_run_and_slow_runs_are_not_repeated(
    monkeypatch, seconds, runs, median
):
    solve, clock = launch.solve, iter(seconds)

    def clocked(grid, **options):
        result = solve(grid, **options)
        if options.get("model") == "original":
            result.summary["seconds"]["solve"] = next(clock)
        return result

    monkeypatch.setattr(launch, "solve", clocked)
    (timing,) = measure("nine", "case9", "2", [measuring.ORIGINAL], 3).timings.values()
    assert (timing.runs, timing.seconds) == (runs, median)


def test_a_method_without_a_solution_gets_no_time_and_a_name_stays_text():
    stopped = COMBINATIONS[0]._replace(options={"max_iterations": 1})
    system = measure("a|<b>", "case30", None, [stopped, *COMBINATIONS[1:]], 1)
    assert r"| a\|\<b\> | tieflow | no solution | " in markdown([system], [])


def test_systems_of_one_name_keep_their_own_files(tmp_path):
    command("reproduce", "case9", "case9", "--regions", 1, "--repeats", 1, "--out", tmp_path)
    assert {row["system"] for row in measurements(tmp_path)} == {"case9", "case9-2"}
    assert len(list(tmp_path.glob("*.png"))) == 4


def test_mistakes_are_refused_before_any_timing(reproduced, tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "solve", lambda *_, **__: pytest.fail("it solved"))
    for words, message in (
        (["mesh-53", "--out", reproduced[0]], "--overwrite"),
        (["mesh-53", "mesh-54", "--out", tmp_path], "not a built-in study"),
        (["--repeats", 0, "--out", tmp_path], "--repeats must be"),
        (["case30", "--out", reproduced[0] / "tables.md"], "cannot write it"),
    ):
        with pytest.raises(InputError, match=message):
            command("reproduce", *words)


def test_a_system_without_a_solution_is_named(tmp_path, small_cases):
    text = (small_cases / "two_areas.m").read_text() + "\nmpc.bus(:, 3) = 1e4;\n"
    (tmp_path / "heavy.m").write_text(text)
    with pytest.raises(NotConvergedError, match=r"heavy\.m: No solution"):
        command("reproduce", tmp_path / "heavy.m", "--out", tmp_path / "out")


@pytest.mark.parametrize("size", paper.TABLE_III)
def test_the_papers_systems_are_recognised_by_their_size(reference_data, size):
    summary = launch.solve(reference_data / "paper-systems" / str(size.buses)).summary
    assert (summary["buses"], summary["regions"], summary["ties"]) == size
    assert summary["dimension"] == paper.TABLE_III[size].dimensions[1]

"""The same in `Solver`, batches, studies, on ranks, and in what is written."""

import json
import re
import shutil

import numpy as np
import pytest

import tieflow
from agents.formats.matpower import case_from_dict, write_case
from agents.formats.matpower.case import Branch, Bus, Gen
from agents.storage.result_file import read_result
from tests.balancing import grids
from tests.balancing.check import Check
from tests.batch import running
from tests.batch.running import written
from tests.grids.reference import command
from tests.marks import slow
from tests.mpi.launcher import LAUNCH, finish, mpirun, start
from tests.solver.grids import tables
from tests.trial.parties import EXAMPLE

EXPORTS = {"area-1": -5.0, "area-2": 8.0}
HEADER = "region,export_mw\n"
SCHEDULE = f"{HEADER}area-1,-5\narea-2,8\n"
HOLD = {"balance": "interchange", "schedule": EXPORTS}


def rich_case():
    """case30 with load models, a regulator across two areas, and a DC line from area 1 to 3."""
    case = grids.with_load_models(tables("case30"), np.random.default_rng(0))
    case["gen_regulation"] = np.zeros((6, 2))
    case["gen_regulation"][[2, 4], 0], case["gen"][[2, 4], Gen.VM] = 24, 0.99
    case["gen"][2, Gen.Q_MAX] = 36
    case["dcline"] = np.array([[7, 30, 1, 6, 0, 0, 0, 0.97, 0.98, 0, 50, -9, 9, -9, 9, 0.2, 0.02]])
    return case


@pytest.fixture
def files(tmp_path):
    write_case(case_from_dict(rich_case()), tmp_path / "rich.m")
    schedule = written(tmp_path / "schedule.csv", SCHEDULE)
    flags = "--balance", "interchange", "--schedule", schedule, "--q-release", "--dc-lines"
    return tmp_path / "rich.m", *flags


def anew(case, **options):
    return tieflow.solve(case, **HOLD | {"q_release": True, "dc_lines": True} | options)


def voltages(result):
    buses = result.buses
    return (buses["vm"] * np.exp(1j * np.radians(buses["va_deg"])))[buses["bus"].argsort()]


@pytest.mark.parametrize("participation", ["pmax", "load"])
@pytest.mark.parametrize("q_release", [False, True])
def test_a_solver_gives_what_a_fresh_solve_does(participation, q_release):
    options = {"participation": participation, "q_release": q_release, "dc_lines": True}
    random, exports, results = np.random.default_rng(0), dict(EXPORTS), []
    with tieflow.Solver(rich_case(), **HOLD, **options) as solver:
        for _ in range(12):
            case, (load, output) = rich_case(), random.uniform(0.9, 1.1, 2)
            region, branch = f"area-{random.integers(1, 4)}", random.choice([5, 12, 15, 25])
            exports[region] = random.choice([5, 60]) * random.normal()
            solver.reset()
            solver.update(region=list(exports), export_mw=list(exports.values()))
            solver.update(load_factor=load, gen_factor=output, branch=branch)
            case["bus"][:, [Bus.PD_MW, Bus.QD_MVAR]] *= load
            case["gen"][:, Gen.P_MW] *= output
            case["branch"][branch - 1, Branch.STATUS] = 0
            results.append((solver.solve(), anew(case, schedule=exports, **options)))
    for warm, fresh in results:
        np.testing.assert_allclose(voltages(warm), voltages(fresh), rtol=0, atol=1e-7)
        for name, column in fresh.balance.items():
            assert warm.balance[name] == pytest.approx(column, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("balance", "values", "cause"),
    [
        ("shared", {"region": "area-1", "export_mw": 1}, "balance='interchange'"),
        ("interchange", {"export_mw": 1}, "export_mw needs region="),
        ("interchange", {"bus": 3, "export_mw": 1}, "export_mw needs a region"),
        ("shared", {"generator": 7}, "generator 7 is an end of a DC link"),
        ("shared", {"generator": 8, "pg_mw": 1}, "generator 8 is an end of a DC link"),
    ],
)
def test_a_bad_update_is_refused(balance, values, cause):
    solver = tieflow.Solver(rich_case(), balance=balance, dc_lines=True)
    with solver, pytest.raises(tieflow.InputError, match=cause):
        solver.update(**values)


def batch_voltages(folder):
    return running.voltages(folder, case_from_dict(tables("case30")))


def test_outages_give_what_fresh_solves_do(files, tmp_path):
    text = "scenario,branch,generator\nline,5,\ntie,12,\nunit,,2\nregulating,,3\nboth,,3\nboth,,5\n"
    outages = written(tmp_path / "outages.csv", text)
    out = running.batch(files[0], tmp_path / "out", *files[1:], "--outages", outages, "--voltages")
    taken_out = [("branch", [4]), ("branch", [11]), ("gen", [1]), ("gen", [2]), ("gen", [2, 4])]
    for row, found, (table, rows) in zip(
        running.rows(out), batch_voltages(out), taken_out, strict=True
    ):
        case = rich_case()
        case[table][rows, Gen.STATUS if table == "gen" else Branch.STATUS] = 0
        fresh = anew(case)
        np.testing.assert_allclose(found, voltages(fresh), rtol=0, atol=1e-7)
        assert float(row["balancing_mw"]) == pytest.approx(fresh.summary["balancing_mw"], abs=1e-4)
        missed = max(*fresh.balance["shortfall_mw"], fresh.summary["unbalanced_mw"], key=abs)
        assert float(row["shortfall_mw"]) == pytest.approx(missed, abs=1e-4)
        assert bool(row["shortfall_region"]) == bool(missed)
    assert running.summary(out)["with_shortfall"] > 0
    command("report", out, "--out", tmp_path / "report.html")
    assert "With a shortfall" in (tmp_path / "report.html").read_text()


def test_a_profile_sets_exports_step_by_step(files, tmp_path):
    text = (
        "step,region,bus,load_factor,gen_factor,pg_mw,export_mw\n"
        "a,,,1.05,1.02,,\nb,area-1,,,,,10\nb,,2,,,50,\nc,area-3,,0.9,,,-7\nd,area-2,,,,,300\n"
    )
    profile = written(tmp_path / "profile.csv", text)
    flags = [flag for flag in files[1:] if flag != "--q-release"]
    out = running.batch(files[0], tmp_path / "out", *flags, "--profile", profile, "--voltages")
    a, b, c, _ = cases = [rich_case() for _ in range(4)]
    a["bus"][:, [Bus.PD_MW, Bus.QD_MVAR]] *= 1.05
    a["gen"][:, Gen.P_MW] *= 1.02  # but not the DC line
    b["gen"][1, Gen.P_MW] = 50
    c["bus"][c["bus"][:, Bus.AREA] == 3, Bus.PD_MW : Bus.QD_MVAR + 1] *= 0.9
    exports = {}, {"area-1": 10}, {"area-3": -7}, {"area-2": 300}
    for found, case, more in zip(batch_voltages(out), cases, exports, strict=True):
        fresh = anew(case, schedule=EXPORTS | more, q_release=False)
        np.testing.assert_allclose(found, voltages(fresh), rtol=0, atol=1e-7)
    missed = [float(row["shortfall_mw"]) for row in running.rows(out)]
    assert missed[:3] == pytest.approx([0, 0, (-5 + 8 - 7) / 3], abs=1e-4)
    assert running.rows(out)[3]["shortfall_region"] == "area-2"


@pytest.mark.parametrize(
    ("balance", "text", "cause"),
    [
        (
            "shared",
            "step,region,export_mw\na,area-1,1",
            "line 2: .* only with --balance interchange",
        ),
        ("interchange", "step,export_mw\na,1", "line 2: .* needs a region and no bus"),
        ("interchange", "step,region,bus,export_mw\na,area-1,3,1", "needs a region and no bus"),
        ("interchange", "step,region,export_mw\na,area-1,1e9", "too large to be in MW"),
        ("interchange", "step,load_factor\na,1", "needs the export of at least one region"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, balance, text, cause):
    profile = written(tmp_path / "profile.csv", text)
    with pytest.raises(tieflow.InputError, match=cause):
        running.batch("case30", tmp_path / "out", "--balance", balance, "--profile", profile)


def test_a_batch_does_not_resume_under_another_schedule_or_balance(files, tmp_path):
    words = *files[1:], "--outages", "all", "--resume"
    out = running.batch(files[0], tmp_path / "out", *words)
    before = running.contents(out)
    lines = (out / "scenarios.csv").read_text().splitlines(keepends=True)
    (out / "scenarios.csv").write_text("".join(lines[:30]))
    assert running.contents(running.batch(files[0], out, *words)) == before
    written(tmp_path / "schedule.csv", SCHEDULE.replace("8", "9"))
    with pytest.raises(
        tieflow.InputError, match="has changed: the grid or the export of region area-2"
    ):
        running.batch(files[0], out, *words)

    plain = running.batch("case30", tmp_path / "plain", "--outages", "all")
    manifest = json.loads((plain / "batch.json").read_text())
    del manifest["options"]["balance"]  # as the first release wrote it
    (plain / "batch.json").write_text(json.dumps(manifest))
    with pytest.raises(tieflow.InputError, match=r"--balance \(reference, and now shared\)"):
        running.batch("case30", plain, "--outages", "all", "--resume", "--balance", "shared")


@pytest.mark.parametrize("ranks", [3, slow(5)])
def test_ranks_give_the_bits_of_one_process(files, tmp_path, ranks):
    job = mpirun(ranks, "solve", *files, "--out", tmp_path / "ranks")
    assert job.returncode == 0, job.stderr
    assert re.search(r"area-2 .* 8\.00 +8\.00 ", job.stdout)
    anew(files[0], out=tmp_path / "alone")
    for name in ("ranks", "alone"):
        command("export", tmp_path / name, "--out", tmp_path / name / "tables")
    assert running.contents(tmp_path / "ranks/tables") == running.contents(
        tmp_path / "alone/tables"
    )

    words = *files[1:], "--outages", "all"
    job = mpirun(ranks, "batch", files[0], *words, "--groups", ranks // 2, "--out", tmp_path / "b")
    assert job.returncode == 0, job.stderr
    assert running.rows(tmp_path / "b") == running.rows(
        running.batch(files[0], tmp_path / "a", *words)
    )


def test_a_batch_shows_exports_that_are_missed_for_want_of_a_buyer(tmp_path):
    text = "step,region,export_mw\nheld,area-1,5\nbig,area-1,70\nbig,area-2,10\n"
    text += "sum,area-1,10\nsum,area-2,5\nsum,area-3,6\n"
    words = "--balance", "interchange", "--profile", written(tmp_path / "profile.csv", text)
    out = running.batch("case30", tmp_path / "out", *words)
    big = tieflow.solve("case30", balance="interchange", schedule={"area-1": 70, "area-2": 10})
    missed = 70 - Check(tables("case30"), big).interchanges()["area-1"]
    found = [float(row["shortfall_mw"]) for row in running.rows(out)]
    assert found == pytest.approx([0, missed, 7], abs=1e-4)
    assert running.summary(out)["with_shortfall"] == 2


def test_an_operator_is_told_if_its_schedule_leaves_it_out(tmp_path):
    command("split", "case9", "--regions", 2, "--out", tmp_path)
    first, second = sorted((tmp_path / "regions").iterdir())
    schedule = written(tmp_path / "schedule.csv", "region,export_mw,note\nSuoth,5,\n")
    hub, own = tmp_path / "boundary.h5", written(tmp_path / "own.csv", f"{HEADER}{first.stem},5")
    words = [*LAUNCH, "solve", "--balance", "interchange"]
    parts = [hub], [first, "--schedule", own], [second, "--schedule", schedule]
    job = finish(start(*[word for part in parts for word in (":", "-n", 1, *words, *part)][1:]))
    assert job.returncode == 0
    assert f"no row for region {second.stem}, only for Suoth" in job.stderr
    assert "note" in job.stderr


def test_merge_says_that_exports_are_left_behind(tmp_path, capsys):
    command("merge", EXAMPLE, "--out", tmp_path / "merged.m")
    assert "no place for the exports of north, south and east" in capsys.readouterr().err


def test_summary_export_and_report_show_each_region(tmp_path):
    case = grids.stressed("case30")
    check = Check(case, tieflow.solve(case, out=tmp_path, **HOLD))
    command("export", tmp_path, "--out", tmp_path / "tables")
    rows = running.table(tmp_path / "tables" / "balance.csv")
    assert [row["schedule_mw"] for row in rows] == ["-5.0", "8.0", ""]
    for row, region in zip(rows, check.summary["per_region"], strict=True):
        own = check.region[check.at] == row["region"]
        balancing = (check.output.real - case["gen"][:, Gen.P_MW])[own].sum()
        for figures in (row, region):
            assert float(figures["balancing_mw"]) == pytest.approx(balancing)
            assert float(figures["interchange_mw"]) == pytest.approx(
                check.interchanges()[row["region"]]
            )
    for source in (tmp_path, tmp_path / "regions" / "area-2.h5"):
        command("report", source, "--out", tmp_path / "report.html", "--overwrite")
        text = re.sub("<[^>]*>", " ", (tmp_path / "report.html").read_text())
        assert re.search(
            rf"area-2 +8\.00 +8\.00 +{float(rows[1]['balancing_mw']):.2f}".replace("+-", "+−"), text
        )


def test_exports_come_from_a_study_unless_there_is_a_schedule(tmp_path):
    def held(grid, **options):
        return tieflow.solve(grid, balance="interchange", **options).balance

    command("split", EXAMPLE, "--out", tmp_path / "split")
    for grid in (EXAMPLE, tmp_path / "split"):
        assert held(grid)["interchange_mw"] == pytest.approx([60, -45, -15])
    overruled = held(EXAMPLE, schedule={"South": -30})
    assert overruled["schedule_mw"] == pytest.approx([np.nan, -30, np.nan], nan_ok=True)
    assert overruled["interchange_mw"][1] == pytest.approx(-30)
    study = shutil.copytree(EXAMPLE, tmp_path / "study") / "study.toml"
    study.write_text(study.read_text().replace("= 60", "= nan"))
    with pytest.raises(tieflow.InputError, match=r"number 1: an export must be a number of MW"):
        held(study)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("region,export_mw\n2,5", "line 2: the grid has no region '2'. Did you mean 'area-2'"),
        ("region,export_mw\narea-1,5\nAREA-1,6", "line 3: region AREA-1 has an export already"),
        ("region,export_mw\narea-1,", "line 2: column export_mw is empty"),
        ("region,export_mw\narea-1,lots", "line 2: 'lots' in column export_mw"),
        ("region,export_mw\narea-1,5e9", "line 2: an export must be a number of MW"),
        ("region,export_mw,import_mw\narea-1,5,3", "looks as if it should change the answer"),
        ("region,export_mw\n", "has no row below its header"),
        ("region,import_mw\narea-1,5", "export_mw"),
    ],
)
def test_a_bad_schedule_is_refused_by_its_line(tmp_path, text, cause):
    with pytest.raises(tieflow.InputError, match=f"schedule.csv.*{cause}"):
        tieflow.solve(
            "case30", balance="interchange", schedule=written(tmp_path / "schedule.csv", text)
        )


def test_a_dc_line_counts_in_the_interchange_and_takes_no_part_in_balancing():
    result = anew(rich_case())
    ties, units = result.ties, result.generators
    middle = (ties["p_from_mw"] - ties["p_to_mw"]) / 2
    over_ties = middle @ (1 * (ties["from_region"] == "area-1") - (ties["to_region"] == "area-1"))
    arrives = 6 - 0.2 - 0.02 * 6
    assert over_ties + (6 + arrives) / 2 == pytest.approx(EXPORTS["area-1"], abs=1e-4)
    assert units["p_mw"][units["row"].argsort()][6:] == pytest.approx([-6, arrives])
    assert result.balance["interchange_mw"].sum() == pytest.approx(0, abs=1e-9)


def test_dc_lines_reach_studies_and_splits(files, tmp_path):
    expected = voltages(tieflow.solve(files[0], dc_lines=True))
    study = written(tmp_path / "study.toml", '[[region]]\nname = "all"\ncase = "rich.m"\n')
    command("split", files[0], "--dc-lines", "--out", tmp_path / "with")
    command("split", study, "--out", tmp_path / "own")
    for grid in (study, tmp_path / "with", tmp_path / "own"):
        result = tieflow.solve(grid, dc_lines=True)
        np.testing.assert_allclose(voltages(result), expected, rtol=0, atol=1e-7)
        assert not result.summary["dc_lines"]
    command("split", files[0], "--out", tmp_path / "without")
    with pytest.raises(tieflow.InputError, match="Split the case again with --dc-lines"):
        tieflow.solve(tmp_path / "without", dc_lines=True)
    outages = written(tmp_path / "outages.csv", "scenario,generator\nhalf,8\n")
    with pytest.raises(tieflow.InputError, match="line 2: generator 8 is an end of a DC link"):
        running.batch(files[0], tmp_path / "out", "--dc-lines", "--outages", outages)


def test_a_solver_without_any_export_says_so():
    with tieflow.Solver("case30", balance="interchange") as solver:
        assert "No region has an export" in solver.solve().summary["warnings"][-1]
        solver.update(region="area-2", export_mw=8)
        assert not solver.solve().summary["warnings"]


def test_files_of_format_version_2_still_open(small_cases):
    """These files are never written anew: they stand for what users have stored."""
    folder = small_cases.parent / "format-2"
    stored = read_result(folder / "result.h5")
    assert stored.standing.schedule_mw == stored.region.export_mw == -45
    assert stored.interchange_mw == pytest.approx(-45)
    result = tieflow.solve(folder / "split", balance="shared")
    assert result.buses["vm"][result.buses["bus"] == 3] == pytest.approx(1.01)
    model = result.regions["area-2"].region.model
    assert model.generators.is_converter.sum() == 1
    assert model.load_parts()[0].tolist() == [[0.25, 0.5], [0, 1]]

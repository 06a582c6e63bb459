"""A result's tables and its violations, in Python, on the console, in `export` and the report."""

import numpy as np
import pandas as pd
import pytest

import tieflow
from agents.formats.matpower import write_case
from agents.formats.matpower.case import Branch, Bus, Gen
from launch.output.tables import TABLE_FILES
from tests.batch.reference import case_named, changed
from tests.grids.reference import command, newton
from tests.mpi.launcher import mpirun
from tests.report.reading import report
from tests.solver.test_command import run


@pytest.fixture(scope="module")
def stressed(tmp_path_factory):
    """case39 with violations of every kind: its file, and {(kind, number): (value, limit)}."""
    case = changed(case_named("case39"))
    case.bus[:, [Bus.VM_MIN, Bus.VM_MAX]] = 0.995, 1.055
    case.branch[:, Branch.RATE_A] *= 0.55
    case.gen[:, [Gen.Q_MIN, Gen.Q_MAX, Gen.P_MIN, Gen.P_MAX]] = 50, 200, 300, 800
    write_case(case, path := tmp_path_factory.mktemp("stressed") / "stressed.m")
    solved = newton(case)
    bus, gen, branch = solved["bus"], solved["gen"], solved["branch"]
    mva = np.hypot(branch[:, [13, 15]], branch[:, [14, 16]]).max(axis=1)
    expected = {}
    for kind, values, limits in (
        ("low_voltage", bus[:, Bus.VM], bus[:, Bus.VM_MIN]),
        ("high_voltage", bus[:, Bus.VM], bus[:, Bus.VM_MAX]),
        ("overload", mva, branch[:, Branch.RATE_A]),
        ("low_q", gen[:, Gen.Q_MVAR], gen[:, Gen.Q_MIN]),
        ("high_q", gen[:, Gen.Q_MVAR], gen[:, Gen.Q_MAX]),
        ("low_p", gen[:, Gen.P_MW], gen[:, Gen.P_MIN]),
        ("high_p", gen[:, Gen.P_MW], gen[:, Gen.P_MAX]),
    ):
        (rows,) = (values < limits if kind.startswith("low") else values > limits).nonzero()
        assert len(rows)
        expected |= {(kind, row + 1): (values[row], limits[row]) for row in rows}
    return path, expected


@pytest.mark.parametrize("way", [{}, {"regions": 1}, {"regions": 39}, {"algorithm": "centralized"}])
def test_every_violation_is_listed_once_with_value_and_limit(stressed, way):
    path, expected = stressed
    result = tieflow.solve(path, **way)
    frame = pd.DataFrame(result.violations)
    numbers = [row.generator or row.branch or row.bus for row in frame.itertuples()]
    found = dict(
        zip(
            zip(frame.violation, numbers, strict=True),
            frame[["value", "limit"]].values,
            strict=True,
        )
    )
    assert len(frame) == len(found)
    assert found.keys() == expected.keys()
    assert all(found[key] == pytest.approx(expected[key], abs=1e-4) for key in expected)
    counts = "voltage_violations", "overloads", "reactive_violations", "active_violations"
    assert [result.summary[key] for key in counts] == frame.groupby(
        "unit", sort=False
    ).size().tolist()


def test_the_tables_are_those_of_export(stressed, tmp_path):
    result = tieflow.solve(stressed[0], out=tmp_path)
    command("export", tmp_path, "--out", tmp_path / "tables")
    own = result.buses, result.generators, result.branches, result.ties, result.violations
    own += (result.balance,)
    for name, table in zip(list(TABLE_FILES)[:-1], own, strict=True):
        written = (tmp_path / "tables" / name).read_text()
        assert pd.DataFrame(table).to_csv(index=False, lineterminator="\n") == written
    assert len(result.buses["bus"]) == 39
    assert len(result.branches["row"]) + len(result.ties["row"]) == 46


def test_a_table_without_rows_has_its_columns(small_cases):
    result = tieflow.solve(small_cases / "two_areas.m", regions=1)
    for table, column in ((result.violations, "limit"), (result.ties, "loading")):
        assert pd.DataFrame(table)[column].empty


def test_the_console_names_the_worst_on_any_number_of_ranks(stressed):
    path, expected = stressed
    ratios = {key[1]: np.divide(*pair) for key, pair in expected.items() if key[0] == "overload"}
    alone, on_ranks = (
        job.stdout.split("The worst violations")[1].split("\n\n")[0].splitlines()[1:]
        for job in (run("solve", path), mpirun(3, "solve", path))
    )
    assert alone == on_ranks
    assert len(alone) == 12
    worst = max(ratios, key=ratios.get)
    assert alone[3].startswith(f"  branch {worst} (")
    assert f"{expected['overload', worst][0]:,.1f} MVA, above" in alone[3]


def test_the_report_lists_all(stressed, tmp_path):
    tieflow.solve(stressed[0], out=tmp_path)
    rows = report(tmp_path, tmp_path).findall(".//div[@id='violations']//tr[td]")
    assert len(rows) == len(stressed[1])


def test_a_result_prints_as_a_few_lines():
    result = tieflow.solve("case_ACTIVSg2000")
    assert "2,000 buses" in str(result)
    assert len(str(result)) == len(repr(result)) < 800
    assert len(repr(result.regions)) < 800

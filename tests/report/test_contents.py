"""The figures in a report are those of PYPOWER's solution."""

import json

import numpy as np
import pytest

import launch
from agents.formats import locate_case
from agents.formats.matpower import case_from_dict, read_case
from agents.formats.matpower.case import Branch, Bus
from tests.grids.reference import newton
from tests.report.reading import drawn, number, report, sections, tables, text

P_FROM, Q_FROM, P_TO, Q_TO = range(13, 17)


@pytest.fixture(scope="module")
def page(case30, tmp_path_factory):
    return report(case30, tmp_path_factory.mktemp("page"))


@pytest.fixture(scope="module")
def expected():
    solved = newton(read_case(locate_case("case30")))
    areas = solved["bus"][solved["branch"][:, :2].astype(int) - 1, Bus.AREA].astype(int)
    return solved["branch"], areas


def test_a_whole_run_has_every_section(page):
    assert sections(page) == ["regions", "voltages", "loading", "convergence", "time-and-traffic"]
    assert text(page.find(".//p[@class='banner good']")).startswith("Converged in")


def test_exchanges_run_from_the_sender(page, expected):
    branch, areas = expected
    leaving = np.zeros((4, 4))
    np.add.at(leaving, (areas[:, 0], areas[:, 1]), branch[:, P_FROM])
    np.add.at(leaving, (areas[:, 1], areas[:, 0]), branch[:, P_TO])
    np.fill_diagonal(leaving, 0)
    regions, exchanges = tables(page, "regions")
    exports = {row["Region"]: number(row["Net export MW"]) for row in regions}
    assert exports == pytest.approx({f"area-{n}": leaving[n].sum() for n in (1, 2, 3)}, abs=0.005)
    flows = {(row["From"], row["To"]): number(row["MW"]) for row in exchanges}
    wanted = {(f"area-{a}", f"area-{b}"): leaving[a, b] for a, b in np.argwhere(leaving > 0)}
    assert flows == pytest.approx(wanted, abs=0.005)
    assert sum(int(row["Ties"]) for row in exchanges) == np.sum(areas[:, 0] != areas[:, 1])
    arrows = {tip.split(":")[0] for tip in drawn(page, "Graph of regions", "title") if "→" in tip}
    assert arrows == {" → ".join(pair) for pair in wanted}


def test_the_most_loaded_branches_and_ties(page, expected):
    branch, areas = expected
    mva = np.hypot(branch[:, [P_FROM, P_TO]], branch[:, [Q_FROM, Q_TO]]).max(axis=1)
    percent, is_tie = 100 * mva / branch[:, Branch.RATE_A], areas[:, 0] != areas[:, 1]
    for table, kind in zip(tables(page, "loading"), (~is_tie, is_tie), strict=True):
        rows = [row for row in np.argsort(-percent) if kind[row]][:10]
        assert [int(row["Row"]) - 1 for row in table] == rows
        assert [number(row["Loading"]) for row in table] == pytest.approx(percent[rows], abs=0.05)
    alarms = page.findall(".//section[@id='loading']//strong[@class='alarm']")
    assert len(alarms) == np.sum(percent > 100) == 1


def test_each_bus_is_judged_by_its_own_limits_and_dead_equipment_not_at_all(tmp_path):
    case = read_case(locate_case("case9"))
    bus, branch = np.vstack([case.bus, case.bus[-1]]), case.branch.copy()
    bus[-1, [Bus.ID, Bus.TYPE, Bus.VM]] = 10, 4, 0.1
    bus[4, Bus.VM_MIN], bus[5, Bus.VM_MAX] = 1.05, 1.0
    bus[6, [Bus.VM_MIN, Bus.VM_MAX]] = 0, 0
    branch[:, Branch.RATE_A], branch[4, Branch.STATUS] = 0, 0
    grid = {"baseMVA": case.base_mva, "bus": bus, "gen": case.gen, "branch": branch}
    launch.solve(grid, regions=1, out=tmp_path / "results")
    page = report(tmp_path / "results", tmp_path)
    vm = newton(case_from_dict(grid))["bus"][:, Bus.VM]
    margins = {int(row["Bus"]): number(row["Margin"]) for row in tables(page, "voltages")[0]}
    assert set(margins) == {1, 2, 3, 4, 5, 6, 8, 9}
    outside = {bus: margin for bus, margin in margins.items() if margin < 0}
    assert outside == pytest.approx({5: vm[4] - 1.05, 6: 1 - vm[5]}, abs=5e-5)
    assert "outside its limits" in drawn(page, "Voltages")
    (flows,) = tables(page, "loading")
    assert {int(row["Row"]) for row in flows} == {1, 2, 3, 4, 6, 7, 8, 9}
    assert {row["Loading"] for row in flows} == {"no rating"}
    assert (mva := [number(row["MVA"]) for row in flows]) == sorted(mva, reverse=True)


def test_the_history_and_the_costs_are_the_summarys(page, case30):
    summary = json.loads((case30 / "summary.json").read_text())
    (rows,) = tables(page, "convergence")
    for title in ("Mismatch", "Deviation", "Primal residual", "Dual residual", "Solution gap"):
        values = [entry[title.lower().replace(" ", "_")] for entry in summary["history"]]
        assert [float(row[title]) for row in rows] == pytest.approx(values, rel=0.05, abs=0)
        assert title in drawn(page, "Convergence")
    sent = f"{summary['per_rank'][0]['bytes_sent'] / 1e3:.1f} kB"
    assert {"rank 0: coordinator and 3 regions", sent} <= {*drawn(page, "Time and bytes per rank")}


def test_a_centralized_run_has_no_residuals_and_no_bytes(tmp_path):
    launch.solve("case30", algorithm="centralized", out=tmp_path / "results")
    page = report(tmp_path / "results", tmp_path)
    assert "--algorithm centralized" in text(page.find(".//header"))
    assert "Primal residual" not in drawn(page, "Convergence")
    assert "kB" not in text(page.find(".//section[@id='time-and-traffic']"))

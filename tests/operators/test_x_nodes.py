"""Regions that meet at X-nodes, against PYPOWER on the grid that they were cut from."""

import json

import numpy as np
import pytest

import tieflow
from agents.formats.matpower import case_from_dict, read_case, write_case
from agents.storage.result_file import read_result
from agents.x_nodes import OpenEnds
from common.errors import ProtocolError
from coordinator.x_nodes import pair_half_lines
from launch.grids import open_grid
from tests.mpi.launcher import mpirun
from tests.operators.raw_files import exported, raw
from tests.operators.solving import command, error, pypower, rows_of, voltages_of
from tests.operators.trial import hold_trial

#: Number, type, load and region. Three regions meet at 21, two at 22, and 23 leads nowhere.
BUSES = [
    (1, 3, 0, "north"),
    (2, 1, 60, "north"),
    (3, 1, 30, "north"),
    (4, 2, 20, "south"),
    (5, 1, 90, "south"),
    (6, 1, 25, "east"),
    (7, 1, 15, "east"),
]
X_NODES = {21: "X_A", 22: "X_B", 23: "X_C"}
#: From, to, x, b, ratio and angle.
BRANCHES = [
    *[(1, 2, 0.05, 0.04, 0, 0), (2, 3, 0.06, 0.02, 0, 0), (1, 3, 0.08, 0, 0, 0)],
    *[(2, 21, 0.03, 0.02, 0, 0), (3, 22, 0.04, 0.02, 0, 0), (3, 23, 0.05, 0, 0, 0)],
    *[(4, 5, 0.05, 0.03, 0, 0), (4, 21, 0.04, 0.03, 0, 0), (22, 5, 0.07, 0, 1.02, 2)],
    *[(6, 7, 0.1, 0, 0, 0), (6, 21, 0.05, 0.01, 0, 0)],
]


def case(region=None, branches=BRANCHES):
    """One region's own, with loads that stand in for its neighbours, or else the whole grid."""
    own = [each for each in BUSES if region in (None, each[3])]
    numbers = {each[0] for each in own}
    lines = [each for each in branches if numbers & set(each[:2])]
    beyond = {21: 33 * bool(region), 22: -12 * bool(region), 23: 10}
    own += [
        (bus, 1, mw, "") for bus, mw in beyond.items() if any(bus in each[:2] for each in lines)
    ]
    units = [[bus, 60, 0, 200, -200, 1.02, 100, 1, 300, 0] for bus in (1, 4) if bus in numbers]
    return {
        "baseMVA": 100.0,
        "bus": np.array(
            [[i, kind, mw, mw / 4, 0, 0, 1, 1, 0, 400, 1, 1.1, 0.9] for i, kind, mw, _ in own],
            float,
        ),
        "gen": np.array(units, float).reshape(-1, 10),
        "branch": np.array(
            [
                [i, j, x / 10, x, b, 50, 0, 0, tap, shift, 1, -360, 360]
                for i, j, x, b, tap, shift in lines
            ],
            float,
        ),
    }


def on_other_bases(own):
    """The same region on 50 MVA, and with X-nodes whose nominal voltage is 380 kV."""
    branch, ratio = own["branch"], 400 / 380
    branch[:, 2:5] *= (0.5, 0.5, 2)
    branch[branch[:, 0] == 22, 8] *= ratio
    at_x_node = branch[:, 1] == 21
    branch[at_x_node, 2:5] *= (ratio**2, ratio**2, ratio**-2)
    branch[at_x_node, 8] = 1 / ratio
    own["bus"][own["bus"][:, 0] > 20, 9] = 380
    return own | {"baseMVA": 50.0}


@pytest.fixture
def study(tmp_path):
    def study(branches=BRANCHES, regions=("north", "south", "east"), extra=""):
        text = ""
        for name in regions:
            own, file = case(name, branches), f"{name}.{'m' if name == 'south' else 'raw'}"
            if name == "south":
                write_case(case_from_dict(on_other_bases(own)), tmp_path / file)
            else:
                (tmp_path / file).write_text(exported(own, 33))
            named = ", ".join(
                f'{bus} = "{x}"' for bus, x in X_NODES.items() if bus in own["bus"][:, 0]
            )
            text += f'[[region]]\nname = "{name}"\ncase = "{file}"\nx_nodes = {{ {named} }}\n'
            text += "slack = true\n" * (name == "north")
        (tmp_path / "study.toml").write_text(extra + text)
        return tmp_path / "study.toml"

    return study


def in_kv(result):
    """Every row of every region, on a base of 400 kV."""
    buses = result.buses
    live = buses["type"] != 4
    return buses["bus"][live], (buses["v_kv"] / 400 * np.exp(1j * np.radians(buses["va_deg"])))[
        live
    ]


def assert_right(result, whole):
    expected, (numbers, voltages) = voltages_of(pypower(whole)), in_kv(result)
    assert set(numbers) == set(whole["bus"][whole["bus"][:, 1] != 4, 0])
    np.testing.assert_allclose(voltages, [expected[bus] for bus in numbers], atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    "order", [("north", "south", "east"), ("south", "east", "north"), ("east", "north", "south")]
)
def test_regions_join_in_any_order_and_on_any_base(study, order):
    result = tieflow.solve(study(regions=order))
    assert_right(result, case())
    assert (result.summary["ties"], len(result.branches["row"])) == (3, len(BRANCHES) - 3)
    assert [each.partition(": ")[2] for each in result.summary["warnings"]] == [
        "X-nodes that no other region names keep their injection: X_C (10 MW out)."
    ]
    flows = pypower(case())["branch"]
    south = -(flows[7, 15] + flows[8, 13])  # at the X-nodes
    assert result.regions["south"].interchange_mw == pytest.approx(south, abs=1e-5)
    assert result.summary["loss_mw"] == pytest.approx(flows[:, [13, 15]].sum(), abs=1e-5)


def test_exports_are_held_at_the_x_nodes(study):
    result = tieflow.solve(study(), balance="interchange", schedule={"south": 25})
    whole = case()
    whole["gen"][1, 1] = result.regions["south"].gen.p_mw[0]
    flows = pypower(whole)["branch"]
    assert -(flows[7, 15] + flows[8, 13]) == pytest.approx(25, abs=1e-5)


@pytest.mark.parametrize("jumpers", [{(6, 21)}, {(2, 21)}, {(6, 21), (2, 21)}])
def test_half_lines_without_impedance(study, jumpers):
    def with_reactance(x):
        return [(*each[:2], x, 0, 0, 0) if each[:2] in jumpers else each for each in BRANCHES]

    result, whole = tieflow.solve(study(with_reactance(0))), case(None, with_reactance(1e-4))
    whole["branch"] = whole["branch"][whole["branch"][:, 3] > 1e-4]
    for near, _ in jumpers:  # one bus has all that both had
        whole["bus"][whole["bus"][:, 0] == 21, 2:4] += whole["bus"][whole["bus"][:, 0] == near, 2:4]
        whole["branch"][:, :2][whole["branch"][:, :2] == near] = 21
        whole["bus"] = whole["bus"][whole["bus"][:, 0] != near]
    expected = voltages_of(pypower(whole))
    assert (
        error(
            dict(zip(*in_kv(result), strict=True)),
            expected | {near: expected[21] for near, _ in jumpers},
        )
        < 1e-6
    )
    assert any("get a reactance" in each for each in result.summary["warnings"]) == (
        len(jumpers) > 1
    )


def test_an_island_across_regions_chooses_a_reference_or_goes_dark(study, tmp_path):
    path = study([each for each in BRANCHES if each[:2] not in ((2, 21), (3, 22), (22, 5))])
    (tmp_path / "south.raw").write_text(exported(case("south", BRANCHES[:8]), 33))
    path.write_text(path.read_text().replace("south.m", "south.raw"))
    whole = case(None, [each for each in BRANCHES if 22 not in each[:2] and each[:2] != (2, 21)])
    whole["bus"][3, 1] = 3
    result = tieflow.solve(path)
    assert_right(result, whole)
    assert any("largest unit: 4" in each for each in result.summary["warnings"])

    idle = case("south", BRANCHES[:8])
    idle["gen"][0, 7] = 0
    (tmp_path / "south.raw").write_text(exported(idle, 33))
    result = tieflow.solve(path)
    assert set(in_kv(result)[0]) == {1, 2, 3, 23}
    assert sum("no reference bus feeds" in each for each in result.summary["warnings"]) == 2


def test_a_tie_table_may_join_them_too(study, tmp_path):
    (tmp_path / "ties.csv").write_text(
        "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle\neast,7,south,5,0.01,0.1,0,0,0\n"
    )
    result = tieflow.solve(study(extra='ties = "ties.csv"\n'))
    assert_right(result, case(None, [*BRANCHES, (7, 5, 0.1, 0, 0, 0)]))


def test_split_merge_ranks_and_one_solver(study, tmp_path):
    path = study()
    assert not command("split", path, "--out", tmp_path / "parts")
    assert_right(tieflow.solve(tmp_path / "parts"), case())
    assert_right(tieflow.solve(path, algorithm="centralized"), case())
    assert tieflow.solve(path, deviation=True).summary["history"][-1]["deviation"] < 1e-7
    assert mpirun(4, "solve", path, "--out", tmp_path / "out").returncode == 0
    assert not command("export", tmp_path / "out", "--out", tmp_path / "solved.m")
    merged = read_case(tmp_path / "solved.m")
    solved = pypower(
        {"baseMVA": 100, "bus": merged.bus, "gen": merged.gen, "branch": merged.branch}
    )
    np.testing.assert_allclose(solved["bus"][:, 7:9], merged.bus[:, 7:9], atol=1e-6)
    assert solved["bus"][1, 7] == pytest.approx(abs(voltages_of(pypower(case()))[2]))


def test_a_half_line_keeps_its_row_and_its_name_for_outages(study, tmp_path):
    path, whole = study(), case()
    whole["branch"][7, 10] = 0
    with tieflow.Solver(path) as solver:
        solver.update(region="south", branch=2)
        assert_right(solver.solve(), whole)
    (tmp_path / "outages.csv").write_text("scenario,region,branch\na,south,2\nb,,6-21-2\n")
    assert not command(
        "batch", path, "--outages", tmp_path / "outages.csv", "--out", tmp_path / "some"
    )
    first, second = rows_of(tmp_path / "some" / "scenarios.csv")
    assert float(first["loss_mw"]) == pytest.approx(
        pypower(whole)["branch"][:, [13, 15]].sum(), abs=1e-4
    )
    assert second["status"] == "islanded"
    assert not command("batch", path, "--outages", "all", "--out", tmp_path / "all")
    assert len(rows_of(tmp_path / "all" / "scenarios.csv")) == len(BRANCHES)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('22 = "X_B", 23', '22 = "x_a", 23', "each X-node needs a name, and one bus"),
        ('23 = "X_C"', '99 = "X_C"', "region north: .* has no bus 99"),
        ('23 = "X_C"', '3 = "X_C"', "runs between two X-nodes"),
        ('23 = "X_C"', '1 = "X_C"', "the reference bus 1 .* is an X-node"),
        ('23 = "X_C"', "23 = 4", "x_nodes must be a table of buses"),
        ('x_nodes = { 21 = "X_A" }', "", "has no X-nodes, and the study names no tie table"),
        ("slack = true", "reference = 2", "bus 2 .* has no generator in service"),
    ],
)
def test_a_fault_in_the_study(study, old, new, message):
    path = study()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(tieflow.InputError, match=message):
        tieflow.solve(path)


def test_neither_side_takes_a_message_that_cannot_be_right(study):
    grid = open_grid(study())
    ends = [OpenEnds(grid.load(number)) for number in range(3)]
    views = {number: each.message() for number, each in enumerate(ends)}
    join = pair_half_lines(grid.boundary, views)[1][1]
    for wrong in (
        {"x_nodes": '["a", "A"]'},
        {"x_node": views[1].x_node + 2},
        {"closed": views[1].closed[:1]},
        {"base_kv": views[1].base_kv * np.nan},
    ):
        with pytest.raises(ProtocolError, match="south broke the protocol"):
            pair_half_lines(grid.boundary, views | {1: views[1]._replace(**wrong)})
    for wrong in (
        {"names": "3"},
        {"bus": join.bus[::-1]},
        {"half_line": join.half_line + 5},
        {"fate": join.fate[:1]},
    ):
        with pytest.raises(ProtocolError):
            ends[1].joined(join._replace(**wrong))
    assert ends[1].joined(join).ties.names == ("south", "north")


def test_a_trial_needs_no_tie_table_and_passes_the_audit(study, tmp_path, capsys):
    study()
    parties = {
        "north": [
            "north.raw",
            "--reference",
            1,
            *(f"--x-node={bus}={name}" for bus, name in X_NODES.items()),
        ],
        "south": ["south.m", "--x-node", "21=X_A", "--x-node", "22=X_B"],
        "east": ["east.raw", "--x-node", "BUS 21=X_A"],
    }
    hold_trial(
        tmp_path, {name: [tmp_path / words[0], *words[1:]] for name, words in parties.items()}
    )
    expected = voltages_of(pypower(case()))
    for name in parties:
        result = read_result(tmp_path / name / "results/regions" / f"{name}.h5")
        assert result.bus.vm == pytest.approx(
            [abs(expected[bus]) for bus in result.bus.id], abs=1e-8
        )
        assert not command("audit", tmp_path / name / "audit.jsonl")
    log = tmp_path / "east" / "audit.jsonl"
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    next(each for each in entries if each.get("message") == "HalfLines")["fields"]["near_bus"] = [7]
    log.write_text("".join(json.dumps(each) + "\n" for each in entries))
    assert command("audit", log) == 2
    assert "HalfLines names bus 7 of east" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"algorithm": "centralized"}])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_unit_holds_an_x_node_whichever_region_comes_first(tmp_path, order, options):
    files = {
        "a": raw(bus="1,'',230,3\n9,'',230,1", generator="1,'1'", acline="1,9,'1',0.01,0.1"),
        "b": raw(
            bus="2,'',230,2\n9,'',230,1",
            load="2,'1',1,1,1,40,10",
            generator="2,'1',0,0,99,-99,1.02,9",
            acline="2,9,'1',0.01,0.1",
        ),
    }
    study = ""
    for name in order:
        (tmp_path / f"{name}.raw").write_text(files[name])
        study += f'[[region]]\nname = "{name}"\ncase = "{name}.raw"\nx_nodes = {{ 9 = "X" }}\n'
        study += "slack = true\n" * (name == "a")
    (tmp_path / "study.toml").write_text(study)
    buses = tieflow.solve(tmp_path, **options).buses
    assert buses["vm"][buses["bus"] == 9] == pytest.approx([1.02, 1.02])

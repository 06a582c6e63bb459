import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from agents.formats import locate_case
from agents.formats.matpower import read_case, write_case
from agents.formats.matpower.case import Branch, Bus, Gen
from agents.model import BusType
from common.errors import InputError
from launch.grids import is_whole_grid, merged_rows, open_grid
from launch.grids.ties import read_ties
from tests.grids.reference import (
    assert_same,
    build_region,
    merge_regions,
    merged,
    newton,
    regions_of,
    renumbered,
    voltages,
)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def types(region):
    return dict(region.case.bus[:, [Bus.ID, Bus.TYPE]])


def test_only_the_slack_region_keeps_its_reference_bus(study):
    assert [types(region)[1] for region in regions_of(study)] == [BusType.REFERENCE, BusType.PV]
    edit(study, 'case = "case9"', 'case = "case9"\nslack = true')
    assert [types(region)[1] for region in regions_of(study)] == [BusType.PV, BusType.REFERENCE]


def test_replaced_generators_leave_a_pq_bus_at_their_set_point(study):
    edit(study, "ties =", "replace_generators = true\nties =")
    edit(study.parent / "ties.csv", "south,5", "south,2")
    south, original = regions_of(study)[1], read_case(locate_case("case9"))
    assert types(south)[2] == BusType.PQ
    assert south.case.bus[1, Bus.VM] == 1.025
    assert south.case.gen[:, Gen.BUS].tolist() == [1, 3]
    assert_same(south.case.extras["gencost"], original.extras["gencost"][[0, 2]])
    assert south.case.place("gen", 1) == original.place("gen", 2)


def test_a_region_needs_only_its_own_case_and_the_ties(study):
    (study.parent / "north.m").unlink()
    grid = open_grid(study)
    agreed = read_ties(study.parent / "ties.csv", None, 100.0).boundary
    assert_same(grid.load(1), build_region("south", read_case(locate_case("case9")), agreed, False))
    with pytest.raises(InputError, match=r"study.toml, region north: .*north.m: no such file"):
        grid.load(0)


def test_opening_a_study_imports_nothing_heavy():
    program = (
        "import sys; from launch.grids import open_grid; open_grid('mesh-53').load(1);"
        "print({'h5py', 'scipy', 'pymetis'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.strip() == "set()", run.stderr


def test_a_study_of_a_thousand_regions_merges(tmp_path):
    study = 'ties = "ties.csv"\n'
    study += "".join(f'[[region]]\nname = "R{k}"\ncase = "case9"\n' for k in range(1000))
    ties = "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle\n"
    ties += "".join(f"R{k // 2},5,R{k},7,0,0.01,0,0,0\n" for k in range(1, 1000))
    (tmp_path / "study.toml").write_text(study)
    (tmp_path / "ties.csv").write_text(ties)
    grid, case = open_grid(tmp_path), read_case(locate_case("case9"))
    assert grid.load(400).ties.names == ("R400", "R200", "R800", "R801")
    regions = [build_region(name, case, grid.boundary, False) for name in grid.boundary.names]
    assert merge_regions(regions).branch[-1, :2].tolist() == [5005, 10007]


def test_region_names_match_however_they_are_encoded(study):
    study.write_text(study.read_text().replace('"south"', '"Süd Ost"'), encoding="utf-8")
    ties = study.parent / "ties.csv"
    ties.write_text(ties.read_text().replace("south", "su\u0308d\u00a0ost"), encoding="utf-16")
    assert open_grid(study).boundary.region.tolist() == [[0, 1], [1, 0]]


def test_optional_tie_columns(study):
    (study.parent / "ties.csv").write_text(
        "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle,Status,rateA,note\n"
        "North,4,south,5,0,0.08,0,0,0,,250,new\n"
        "south,7,north,5,0,0,0,0,0,FALSE\n"
    )
    assert merged(study).branch[-2:, [Branch.STATUS, Branch.RATE_A]].tolist() == [[1, 250], [0, 0]]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", "ties =", "tie =", "unknown key 'tie'. Did you mean 'ties'"),
        ("study.toml", "ties =", "baseMVA = 1\nties =", "Did you mean 'base_mva'"),
        ("study.toml", 'case = "case9"', 'Case = "case9"', "number 2: unknown key.*'case'"),
        ("study.toml", '"case9"', '"case9"\nbase_mva = 1', "belongs above the first"),
        ("study.toml", '"case9"', '"case9"\nslack = "false"', "slack must be true or false"),
        ("study.toml", '"north.m"', '"north.m"\nslack = false', "no region keeps its reference"),
        ("study.toml", '"north.m"', r'"cases\north.m"', "Write paths with /"),
        ("study.toml", '"north.m"', r'"C:\Users\a.m"', "line 5.*Write paths with /"),
        ("study.toml", '"north"', "\u201cnorth\u201d", "line 4.*straight quotes"),
        ("study.toml", '"south"', '"north"', "two regions are named 'north'"),
        ("study.toml", '"south"', '"North"', "differ only in case"),
        ("study.toml", '"south"', r'"a\nb"', "control code"),
        ("study.toml", 'name = "south"', "", "number 2 has no name"),
        ("study.toml", 'ties = "ties.csv"', "", "names no tie table"),
        ("study.toml", "ties =", "base_mva = nan\nties =", "must be a positive number"),
        ("study.toml", "ties.csv", "tise.csv", "tise.csv: no such file"),
        (
            "ties.csv",
            "south,7",
            "south,77",
            "ties.csv, line 3: bus 77 of region south .* not exist",
        ),
        ("ties.csv", "south,7", "suoth,7", "line 3: 'suoth'.*Did you mean 'south'"),
        ("ties.csv", "south,7", "north,2", "line 3: .* stays within one region"),
        ("ties.csv", "south,7", "south,7.5", "line 3: '7.5' in column from_bus is not a whole"),
        ("ties.csv", "0,0.06", "0,0", "line 3: the tie from south bus 7 .* zero impedance"),
        ("ties.csv", "0.06", "NaN", "line 3: 'NaN' in column x is not a finite"),
        ("ties.csv", ",-2.5", "", "line 3: column angle is empty"),
        ("ties.csv", "angle", "angle,staus", "unknown column 'staus'. Did you mean status"),
    ],
)
def test_a_faulty_study_names_place_and_cause(study, file, old, new, message):
    edit(study.parent / file, old, new)
    with pytest.raises(InputError, match=message):
        regions_of(study)


def test_the_slacks_reference_generator_is_never_replaced_in_silence(study):
    edit(study, "ties =", "replace_generators = true\nties =")
    edit(study.parent / "ties.csv", "north,5", "north,1")
    with pytest.raises(InputError, match=r"line 3: bus 1 of region north .* its reference bus"):
        regions_of(study)


def test_kinds_of_grid(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case30").mkdir()
    assert all(map(is_whole_grid, ("case30", "missing.m", {}, "x" * 5000)))
    assert not any(map(is_whole_grid, ("mesh-53", study, "missing.toml", tmp_path)))
    assert len(open_grid("case30").sizes) == 3
    with pytest.raises(InputError, match="--regions does not apply"):
        open_grid(study, "area")
    with pytest.raises(InputError, match="They are mesh-53, mesh-418"):
        open_grid("mesh-54")


def test_merge_renumbers_only_if_numbers_collide(study):
    case = merged(study)
    assert case.bus[:, Bus.ID].tolist() == [*range(11, 17), *range(21, 30)]
    assert case.bus[:, Bus.AREA].tolist() == 6 * [1] + 9 * [2]
    assert case.branch[-2:, :2].tolist() == [[14, 25], [27, 15]]
    assert [rows.tie.tolist() for rows in merged_rows(regions_of(study))] == [[16, 17]] * 2
    north = read_case(study.parent / "north.m")
    write_case(renumbered(north, north.bus[:, Bus.ID] + 100), study.parent / "north.m")
    edit(study.parent / "ties.csv", "north,4", "north,104")
    edit(study.parent / "ties.csv", "north,5", "north,105")
    assert merged(study).bus[:, Bus.ID].tolist() == [*range(101, 107), *range(1, 10)]


def test_merge_numbers_from_one_where_prefixes_would_pass_the_limit(study):
    north = read_case(study.parent / "north.m")
    write_case(renumbered(north, np.array([1, 2, 3, 4, 5, 9e11])), study.parent / "north.m")
    assert merged(study).bus[:, Bus.ID].tolist() == list(range(1, 16))


def test_a_regions_own_base_does_not_change_the_solution(study):
    expected = voltages(newton(merged(study))["bus"])
    north = read_case(study.parent / "north.m")
    branch = north.branch.copy()
    branch[:, [Branch.R, Branch.X, Branch.B]] *= [0.1, 0.1, 10]
    write_case(replace(north, base_mva=10.0, branch=branch), study.parent / "north.m")
    assert np.abs(voltages(newton(merged(study))["bus"]) - expected).max() < 1e-10


def test_merge_keeps_every_regions_fields(study, rich_case):
    write_case(merged(rich_case), study.parent / "north.m")
    extras, costs = merged(study).extras, read_case(locate_case("case9")).extras["gencost"]
    assert extras["region_name"] == [["north"], ["south"]]
    assert extras["bus_name"] == rich_case["bus_name"] + 9 * [[""]]
    assert extras["gentype"] == rich_case["gentype"] + 3 * [["UN"]]
    assert extras["dcline"][:, :2].tolist() == [[130, 102], [101, 113], [129, 103]]
    assert_same(extras["gencost"][6:9], costs)
    assert_same(extras["gencost"][9:15], rich_case["gencost"][6:])
    assert len(extras["gencost"]) == 18
    assert set(extras["region_1"]) == {"branch_name", "coordinates", "reserves", "mixed"}


def test_merge_makes_up_no_costs(study):
    extras = merged(study).extras
    assert "gencost" not in extras
    assert len(extras["region_2"]["gencost"]) == 3


def test_merge_refuses_regions_that_disagree_on_a_tie(study):
    north = regions_of(study)[0]
    edit(study.parent / "ties.csv", "0.06", "0.07")
    with pytest.raises(InputError, match="tie from south bus 7 to north bus 5, which south lacks"):
        merge_regions([north, regions_of(study)[1]])

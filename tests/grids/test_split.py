import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.formats import locate_case
from agents.formats.matpower import case_from_dict, model_of, read_case, write_case
from agents.formats.matpower.case import Branch, Bus, Gen
from agents.formats.matpower.checks import check_case
from common.errors import InputError
from launch.grids import open_grid
from launch.grids.partition import Partition
from launch.grids.split import split_grid
from tests.grids.reference import (
    assert_same,
    assert_same_tables,
    command,
    merge_regions,
    merged,
    regions_of,
)


def test_every_small_case_comes_back_from_its_areas(small_cases):
    paths = sorted(small_cases.glob("*.m"))
    assert paths
    for path in paths:
        assert_same_tables(merged(path), read_case(path))


@given(st.lists(st.integers(0, 8), min_size=30, max_size=30), st.randoms())
def test_any_partition_comes_back_in_any_region_order(labels, random):
    case = read_case(locate_case("case30Q"))
    names, owner = np.unique(labels, return_inverse=True)
    grid = split_grid(model_of(case), Partition(tuple(map(str, names)), owner), "case30Q")
    regions = [grid.load(index) for index in range(len(names))]
    for region in regions:
        check_case(region.case)
        assert_same(region.ties, grid.boundary.seen_from(region.name))
        assert np.isin(region.ties.bus[region.ties.region == 0], region.case.bus[:, Bus.ID]).all()
    random.shuffle(regions)
    assert_same_tables(merge_regions(regions), case)


@pytest.mark.parametrize("regions", ["area", 1, 30])
def test_every_field_comes_back(rich_case, regions):
    assert_same_tables(merged(rich_case, regions), case_from_dict(rich_case))


def test_a_region_gets_only_its_own_rows_of_other_fields(rich_case):
    first, second, third = regions_of(rich_case)
    for region in (first, second, third):
        case = region.case
        own = np.isin(rich_case["gen"][:, Gen.BUS], case.bus[:, Bus.ID])
        assert case.extras["bus_name"] == [[f"Bus '{bus:.0f}' Süd"] for bus in case.bus[:, Bus.ID]]
        assert_same(case.extras["gencost"], rich_case["gencost"][np.tile(own, 2)])
        assert (case.extras["coordinates"][:, 0] == 2 * (case.bus[:, Bus.ID] - 1)).all()
        assert ("reserves" in case.extras) == (region is first)
    assert "dcline" not in second.case.extras
    assert third.case.extras["dcline"][:, 0].tolist() == [30, 29]
    assert third.case.extras["dclinecost"][:, 4].tolist() == [1, 3]


def test_names_written_as_one_row_are_dealt_out_too(rich_case):
    rich_case["bus_name"] = [[str(bus) for bus in range(1, 31)]]
    case = regions_of(rich_case)[1].case
    assert case.extras["bus_name"] == [[f"{bus:.0f}"] for bus in case.bus[:, Bus.ID]]


def test_a_tie_at_an_isolated_bus_is_open_and_keeps_its_status(small_cases):
    grid = open_grid(small_cases / "isolated_bus.m", 7)
    assert grid.boundary.closed.tolist() == 7 * [True] + [False]
    assert merged(small_cases / "isolated_bus.m", 7).branch[-1, Branch.STATUS] == 1


@pytest.mark.parametrize(
    ("name", "count"), [("case4gs", 4), ("case9", 8), ("case33bw", 13), ("case118", "13")]
)
def test_a_count_gives_that_many_regions_and_always_the_same(name, count):
    first, second = regions_of(name, count), regions_of(name, count)
    assert len(first) == int(count)
    assert min(len(region.case.bus) for region in first) >= 1
    assert_same(first, second)


def test_metis_stays_off_standard_output():
    """It prints from C, so only the end of a process shows all of it."""
    program = "from launch.grids import open_grid; open_grid('case1354pegase', 1354)"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert run.stdout == b""


def test_an_automatic_partition_is_balanced_and_cuts_little():
    regions = regions_of("case1354pegase", 13)
    assert max(len(region.case.bus) for region in regions) < 1.05 * 1354 / 13
    assert sum(len(region.ties) for region in regions) / 2 < 0.1 * 1991


def test_a_grid_without_branches_splits(rich_case):
    case = {key: rich_case[key] for key in ("baseMVA", "bus", "gen")} | {"branch": []}
    assert_same_tables(merged(case, 3), case_from_dict(case))


@pytest.mark.parametrize(
    ("name", "regions", "message"),
    [
        ("case9", None, "only one area. Split it with --regions 4"),
        ("case300", "area", r"--regions zone \(4 regions\)"),
        ("case9", 10, "Choose a count from 1 to 9"),
        ("case9", "-1", "Choose a count from 1 to 9"),
        ("case9", "areas", "expected area, zone, a count"),
        ("case9", 2.5, "expected area, zone, a count"),
        ("case9", "missing.csv", "missing.csv: no such file"),
    ],
)
def test_an_impossible_split_says_what_to_do(name, regions, message):
    with pytest.raises(InputError, match=message):
        open_grid(name, regions)


def test_regions_from_a_table(tmp_path):
    (tmp_path / "r.csv").write_text("Region;Bus\nR10;4\nR2;3\nR10;1\nR2;2\nR2;2\n")
    regions = regions_of("case4gs", tmp_path / "r.csv")
    buses = [(region.name, region.case.bus[:, Bus.ID].tolist()) for region in regions]
    assert buses == [("R2", [2, 3]), ("R10", [1, 4])]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,a\n2,b\n", "r.csv has no region for bus 3, 4"),
        ("1,a\n5,b\n", "line 3: '5' in column bus is not a bus of"),
        ("1,a\n2,b\n1,b\n", "line 4: '1' in column bus is already in another region"),
        ("1,a\n2,A\n", "differ only in case"),
        ("", "has no region for bus 1"),
    ],
)
def test_a_faulty_region_table(tmp_path, rows, message):
    (tmp_path / "r.csv").write_text("bus,region\n" + rows)
    with pytest.raises(InputError, match=message):
        open_grid("case4gs", str(tmp_path / "r.csv"))


def test_merge_refuses_a_missing_region():
    with pytest.raises(InputError, match="which area-3 lacks"):
        merge_regions(regions_of("case30")[:2])


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_split_and_merge_commands_give_the_case_back(tmp_path, rich_case, suffix):
    case = case_from_dict(rich_case)
    write_case(case, tmp_path / "whole.m")
    command("split", tmp_path / "whole.m", "--out", tmp_path / "parts")
    command("merge", tmp_path / "parts", "--out", tmp_path / f"again{suffix}")
    assert_same_tables(read_case(tmp_path / f"again{suffix}"), case)
    with pytest.raises(InputError, match="--overwrite"):
        command("merge", tmp_path / "parts", "--out", tmp_path / f"again{suffix}")


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def test_a_study_splits_into_the_same_regions(study, tmp_path):
    command("split", study, "--out", tmp_path / "parts")
    assert files_in(tmp_path / "parts") == ["boundary.h5", "regions/north.h5", "regions/south.h5"]
    assert_same(regions_of(tmp_path / "parts"), regions_of(study))


def test_awkward_region_names_stay_inside_the_folder(tmp_path):
    names = ["../x", '<b>&"', "/" + 300 * "ü", "=1+1"]
    rows = "".join(f"{bus}\t{name}\n" for bus, name in enumerate(names, start=1))
    (tmp_path / "r.csv").write_text("bus\tregion\n" + rows, encoding="utf-8")
    command("split", "case4gs", "--regions", tmp_path / "r.csv", "--out", tmp_path / "parts")
    assert len(list((tmp_path / "parts" / "regions").iterdir())) == 4
    assert sorted(region.name for region in regions_of(tmp_path / "parts")) == sorted(names)


def test_split_replaces_only_a_split_and_only_when_told(tmp_path, study):
    out = tmp_path / "parts"
    command("split", "case30", "--out", out)
    (out / "regions" / "mine.h5").write_text("mine")
    before = files_in(out)
    with pytest.raises(InputError, match="--overwrite"):
        command("split", "case9", "--regions", 2, "--out", out)
    (study.parent / "north.m").write_text("mpc = 1;")
    with pytest.raises(InputError, match=r"north\.m"):
        command("split", study, "--out", out, "--overwrite")
    assert files_in(out) == before
    command("split", "case9", "--regions", 1, "--out", out, "--overwrite")
    assert files_in(out) == ["boundary.h5", "regions/mine.h5", "regions/part-1.h5"]
    (out / "summary.json").write_text("{}")
    with pytest.raises(InputError, match="holds results"):
        command("split", "case30", "--out", out, "--overwrite")


def test_a_split_folder_refuses_files_of_another_split(tmp_path):
    for count in (2, 3):
        command("split", "case30", "--regions", count, "--out", tmp_path / str(count))
    (tmp_path / "2/regions/part-1.h5").replace(tmp_path / "3/regions/part-1.h5")
    (tmp_path / "2/regions/part-2.h5").replace(tmp_path / "3/regions/part-3.h5")
    grid = open_grid(tmp_path / "3")
    assert grid.load(0).ties.names == ("part-1", "part-2")  # left for the handshake to refuse
    with pytest.raises(InputError, match="holds the region part-2"):
        grid.load(2)
    with pytest.raises(InputError, match=r"part-1\.h5: no such file"):
        open_grid(tmp_path / "2").load(0)

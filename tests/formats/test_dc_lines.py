"""DC lines as generators, against MATPOWER's `toggle_dcline`."""

import shutil

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import launch
from agents.formats import locate_case
from agents.formats.matpower import case_from_dict, read_case
from agents.formats.matpower.case import Bus, Gen
from common.errors import InputError
from tests.formats.compare import assert_same, assert_same_case, assert_same_tables
from tests.grids.reference import command
from tests.solver.grids import solved

ON = "mpc = toggle_dcline(mpc, 'on');\n"
NINE = "mpc = loadcase('t_case9_dcline');\n"
LINE = [2, 6, 1, 30, 0, 0, 0, 1.02, 1, 0, 100, -50, 50, -50, 50, 1, 0.01]
#: Lines 26 to 29 after `two_areas`.
TABLE = f"mpc.dcline = [\n{[3, 4, 0, *LINE[3:]]};\n{LINE}];\n{ON}"
CASES = {
    "nine": NINE + ON,
    "rts": "mpc = case_RTS_GMLC;\n" + ON,
    "edited_later": "mpc = rts; mpc.dcline(1, [4 16 17]) = [80 1 0.02];",
    "turned_off": "mpc = toggle_dcline(nine, 'off');",
    "asked": "mpc = nine; if toggle_dcline(mpc, 'status'), mpc.dcline(:, 3) = [0; 1; 1; 0]; end",
    "none_in_service": "mpc = nine; mpc.dcline(:, 3) = 0;",
    "reversed": "mpc = nine; mpc.dcline(1:2, [4 10 11]) = [-20 -30 -5; -5 -9 9];",
    # Bus 2 has a generator, a to end and a later from end, and bus 1 is the reference bus.
    "shared_buses": "mpc = nine; mpc.dcline([1 2 4], [1 2 8 9]) = "
    "[30 2 1.01 1.03; 2 9 1.02 1; 1 9 1.015 0.98];",
}


@pytest.fixture
def folder(tmp_path):
    shutil.copy(locate_case("case9").parent.parent / "lib" / "t" / "t_case9_dcline.m", tmp_path)
    for name, code in CASES.items():
        (tmp_path / f"{name}.m").write_text(f"function mpc = {name}\n{code}\n")
    return tmp_path


def test_voltages_are_matpowers(runpf, folder):
    paths = [folder / f"{name}.m" for name in CASES]
    for path, expected in zip(paths, runpf(paths), strict=True):
        found = solved(path, regions=2, tol=1e-10).voltage
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8, err_msg=path.name)


def test_the_option_does_what_the_toggle_does(runpf, folder):
    (folder / "off.m").write_text("function mpc = off\nmpc = toggle_dcline(edited_later, 'off');\n")
    expected = runpf([folder / "rts.m", folder / "edited_later.m"])
    for grid, voltages in zip(("case_RTS_GMLC", folder / "off.m"), expected, strict=True):
        found = solved(grid, dc_lines=True, tol=1e-10)
        np.testing.assert_allclose(found.voltage, voltages, rtol=0, atol=1e-8)
        assert found.summary["dc_lines"] == 0


def test_reactive_limits_act_as_in_matpower(octave, folder):
    octave(
        "options = mpoption('verbose', 0, 'out.all', 0, 'pf.tol', 1e-10, 'pf.enforce_q_lims', 1,"
        "'exp.use_legacy_core', 1); solved = runpf('nine', options); assert(solved.success == 1);"
        "dlmwrite('vm.csv', solved.bus(:, 8), 'precision', 17);",
        folder,
    )
    found = solved(folder / "nine.m", regions=2, tol=1e-10, q_limits=True)
    assert found.summary["limited_buses"] > 0
    np.testing.assert_allclose(abs(found.voltage), np.loadtxt(folder / "vm.csv"), rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["reversed", "shared_buses"])
def test_tables_are_those_of_ext2int(octave, folder, name):
    (folder / "priced.m").write_text(
        f"function mpc = priced\nmpc = rmfield({name}, 'dclinecost');\n"
        "mpc.gencost = [mpc.gencost; mpc.gencost]; mpc.A = 1:25; mpc.N = [1:13; 2:14];\n"
        "mpc.N = [mpc.N mpc.N];\n"
    )
    octave(
        "mpc = ext2int(priced); mpc.A = full(mpc.A); mpc.N = full(mpc.N);"
        "mpc.userfcn = struct('status', mpc.userfcn.status); save -v7 internal.mat mpc",
        folder,
    )
    case = read_case(folder / "priced.m")
    expected = loadmat(folder / "internal.mat")["mpc"][0, 0]
    assert_same(case.bus[:, 1:], expected["bus"][:, 1:])
    assert_same(case.gen[:, 1:], expected["gen"][:, 1:])
    assert_same(case.gen[:, Gen.BUS], case.bus[expected["gen"][:, 0].astype(int) - 1, Bus.ID])
    for field in ("gencost", "A", "N"):
        assert_same(case.extras[field], expected[field])
    assert_same(read_case(folder / "internal.mat").gen, expected["gen"])


def test_written_cases_count_nothing_twice(runpf, folder):
    source = folder / "shared_buses.m"
    command("split", source, "--regions", 3, "--out", folder / "parts")
    launch.solve(source, regions=3, out=folder / "results", tol=1e-10)
    paths = []
    for verb, origin in (("merge", "parts"), ("export", "results")):
        for suffix in ("m", "mat"):
            paths.append(folder / f"{verb}_{suffix}.{suffix}")
            command(verb, folder / origin, "--out", paths[-1])
    paths.append(folder / "on_again.m")
    paths[-1].write_text(f"function mpc = on_again\nmpc = merge_m;\n{ON}")
    expected, *others = runpf([source, *paths])
    for path, in_matpower in zip(paths, others, strict=True):
        assert len(read_case(path).gen) == 3 + 6
        for found in (in_matpower, solved(path, regions=2, tol=1e-10).voltage):
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8, err_msg=path.name)


def test_a_dict_or_a_mat_file_with_the_status_set(read, two_areas, plain, tmp_path):
    expected = read(two_areas + f"mpc.dcline = {LINE};\n{ON}")
    grid = {"version": "2", "baseMVA": 100, "bus": plain.bus, "gen": plain.gen}
    grid |= {"branch": plain.branch, "dcline": np.array(LINE), "userfcn": {"status": {"dcline": 1}}}
    savemat(tmp_path / "grid.mat", {"mpc": grid})
    assert_same_case(case_from_dict(grid), expected)
    assert_same_case(read_case(tmp_path / "grid.mat"), expected)
    assert grid["dcline"].tolist() == LINE
    assert_same_tables(case_from_dict(grid | {"userfcn": {"status": {"dcline": 0}}}), plain)
    with pytest.raises(InputError, match="dcline row 1: DC line 2-7 uses bus 7"):
        case_from_dict(grid | {"dcline": [[2, 7, *LINE[2:]]]})


def test_other_fields_and_lines_stay_in_step(read, two_areas):
    fields = "mpc.gentype = {'ST'; 'GT'}; mpc.genfuel = {'coal', 'ng'}; mpc.gen_age = [4; 5];"
    case = read(two_areas + TABLE + fields + "mpc.general = [1 2 3];")
    assert case.extras["gentype"] == [["ST"], ["GT"], ["DC"], ["DC"]]
    assert case.extras["genfuel"] == [["coal", "ng", "unknown", "unknown"]]
    assert_same(case.extras["gen_age"], np.array([[4], [5], [np.nan], [np.nan]]))
    assert case.extras["general"].tolist() == [[1, 2, 3]]
    assert case.extras["dcline"][:, :4].tolist() == [[3, 4, 0, 30], [2, 6, 0, 30]]
    assert case.lines["gen"].tolist() == [14, 15, 28, 28]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("mpc.dcline(:, 2) = 66;", "line 28: DC line 2-66 uses bus 66, which is not in"),
        ("mpc.bus(2, 2) = 4;", "line 28: DC line 2-6 ends at bus 2, which is isolated"),
        ("mpc.dcline(:, 3) = NaN;", "line 27: DC line 3-4 has status NaN.* 2 rows"),
        ("mpc.dcline(:, 17) = Inf;", r"line 28: DC line 2-6 has loss1 = Inf \(column 17\)"),
        ("mpc.dcline(:, 9) = 0;", "line 28: DC line 2-6 has Vt = 0"),
        ("mpc.dcline(:, 17) = [];", "dcline table has 16 columns and needs 17"),
        ("mpc.dcline = {1};", "dcline is not a table"),
        ("mpc = rmfield(mpc, 'dcline');", "dcline is missing"),
        (f"mpc = rmfield(mpc, 'dcline'); {ON}", "line 30: .*without the field dcline"),
    ],
)
def test_a_bad_table_is_refused(read, two_areas, edit, message):
    with pytest.raises(InputError, match=rf"grid\.m.*{message}"):
        read(two_areas + TABLE + edit)

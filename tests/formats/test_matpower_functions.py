"""`scale_load` and the toggles of the optimal power flow, against MATPOWER's own."""

import numpy as np
import pytest

from agents.formats import locate_case
from agents.formats.matpower import read_case
from common.errors import InputError
from tests.formats.compare import assert_same, assert_same_tables
from tests.solver.grids import solved

#: Three areas, with dispatchable loads in two, both kinds of cost, and costs of reactive power.
GRID = """mpc = loadcase('case30');
mpc.gen(7:10, 1:10) = [
 2 -10 -2 0 -2 1 100 1 0 -10; 30 -8 -3 0 -4 1 100 1 0 -12
 7 -5 1 1 0 1 100 1 0 -5; 12 -5 0 0 0 1 100 0 0 -5];
mpc.gencost(7:10, 1:8) = [
 2 0 0 3 0.1 40 5 0; 1 0 0 2 -12 -600 0 0; 2 0 0 2 30 1 0 0; 2 0 0 2 9 0 0 0];
mpc.gencost = [mpc.gencost; mpc.gencost];
zone = zeros(30, 1); zone(1:5) = 1; zone(20:30) = 2;
"""
TABLES = "mpc.bus, mpc.gen"
CALLS = [
    "mpc = scale_load(1.2, mpc)",
    "mpc = scale_load(0, mpc)",
    "mpc = scale_load(1.2, 'case9')",
    "mpc = scale_load([1.1 0.9 1.3], mpc)",
    "mpc = scale_load([2; 3], mpc, zone)",
    "mpc = scale_load([2; 3], mpc, [0 1 2 -1 0 0 1.5])",
    "mpc = scale_load(2, rmfield(mpc, 'gencost'), [], [])",
    "mpc = scale_load(2, mpc, [], struct('cost', 0))",
    "mpc = scale_load(200, mpc, [], struct('cost', 1, 'scale', 'Q', 'which', 'Fixed'))",
    "mpc = scale_load([50 70 0], mpc, zone, struct('scale', 'QUANTITY'))",
    "other = scale_load(2, mpc)",
    "mpc.bus = scale_load(1.1, mpc.bus)",
    "mpc.bus = scale_load([90 80], mpc.bus, [], zone, struct('scale', 'QUANTITY', 'which', 'D'))",
    f"[{TABLES}] = scale_load(1.1, {TABLES})",
    f"[{TABLES}] = scale_load([2 3], {TABLES}, zone, struct('pq', 'P'))",
    f"[{TABLES}, mpc.gencost] = scale_load([2 3], {TABLES}, zone, struct(), mpc.gencost)",
    *(
        f"mpc = scale_load({amounts}, mpc, zone, "
        f"struct('pq', '{pq}', 'scale', '{scale}', 'which', '{which}'))"
        for scale, amounts in (("FACTOR", "[1.5 0.5]"), ("QUANTITY", "[60 90]"))
        for pq in ("P", "PQ")
        for which in ("FIXED", "DISPATCHABLE", "BOTH")
    ),
]


def test_scale_load_gives_matpowers_tables(octave, tmp_path):
    for number, call in enumerate(CALLS):
        (tmp_path / f"s{number}.m").write_text(f"function mpc = s{number}\n{GRID}{call};\n")
    octave(
        f"for k = 0:{len(CALLS) - 1}, mpc = feval(sprintf('s%d', k));"
        "save('-v7', sprintf('s%d.mat', k), 'mpc'); end",
        tmp_path,
    )
    for number in range(len(CALLS)):
        ours, theirs = (read_case(tmp_path / f"s{number}{suffix}") for suffix in (".m", ".mat"))
        assert_same(
            [ours.bus, ours.gen, ours.extras], [theirs.bus, theirs.gen, theirs.extras], 1e-14
        )


def test_scaled_rows_keep_their_lines(read, two_areas, plain):
    case = read(two_areas + "mpc = scale_load(2, mpc);")
    assert_same(case.lines, plain.lines)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("mpc = scale_load(2);", "scale_load with 1 arguments"),
        ("mpc = scale_load(2, mpc, [], [], 1);", "scale_load with these arguments"),
        ("mpc = scale_load(2, 'absent');", "no case 'absent'"),
        ("mpc = scale_load(2, struct());", "without bus or gen"),
        ("mpc = scale_load(mpc, 2);", "struct that is used as an array"),
        ("mpc = scale_load(2, mpc, [1 1 1 3 3 3]);", "1 values, but a bus is in zone or area 3"),
        ("mpc = scale_load(2, mpc, ones(7, 1));", "7 zones for 6 buses"),
        ("mpc = scale_load(2, mpc, [], 'P');", "options of scale_load are not a struct"),
        ("mpc = scale_load(2, mpc, [], struct('pq', 'Q'));", "option pq .* 'PQ' or 'P'"),
        ("mpc = scale_load(9, mpc, 1, struct('scale', 'QUANTITY'));", "zone 1 to 9 MW"),
        ("b = scale_load(2, mpc.bus, mpc.gen, [], [], ones(2, 6));", "third output"),
        ("b = scale_load(2, [1 2]);", "too few columns"),
        (
            "mpc.gen(2, 9:10) = [0 -9]; mpc = scale_load(2, mpc, [], struct('cost', 1));",
            "needs a gencost",
        ),
        ("mpc = toggle_reserves(mpc, 'on');", "without the field reserves"),
        ("mpc = toggle_softlims(mpc, 1);", "'on', 'off' or 'status'"),
    ],
)
def test_a_wrong_call_is_refused_by_line(read, two_areas, code, cause):
    with pytest.raises(InputError, match=rf"grid\.m, line 26: .*{cause}"):
        read(two_areas + code)


@pytest.mark.parametrize("extension", ["reserves", "iflims", "softlims"])
def test_opf_extensions_leave_the_voltages_alone(octave, tmp_path, extension):
    base = locate_case("case9").parent.parent / "lib" / "t" / "t_case30_userfcns.m"
    (tmp_path / "base.m").write_text(base.read_text().replace(base.stem, "base"))
    toggle = f"toggle_{extension}"
    (tmp_path / "toggled.m").write_text(
        f"function mpc = toggled\nmpc = {toggle}(base, 'on');\n"
        f"mpc.was = [{toggle}(base, 'status'), {toggle}(mpc, 'STATUS')];\n"
        f"mpc.was(3) = {toggle}({toggle}(mpc, 'off'), 'status');\n"
    )
    # After solving, the callbacks of reserves and iflims ask for an OPF's results, and fail.
    octave(
        "mpc = toggled; mpc.userfcn = rmfield(mpc.userfcn, 'int2ext');"
        "solved = runpf(mpc, mpoption('verbose', 0, 'out.all', 0, 'pf.tol', 1e-10));"
        "dlmwrite('v.csv', solved.bus(:, 8:9), 'precision', 17); dlmwrite('was.csv', mpc.was);",
        tmp_path,
    )
    case = read_case(tmp_path / "toggled.m")
    assert_same_tables(case, read_case(base))
    assert_same(case.extras["was"], np.loadtxt(tmp_path / "was.csv", delimiter=",", ndmin=2))
    vm, va_deg = np.loadtxt(tmp_path / "v.csv", delimiter=",").T
    found = solved(tmp_path / "toggled.m", tol=1e-10).voltage
    np.testing.assert_allclose(found, vm * np.exp(1j * np.radians(va_deg)), rtol=0, atol=1e-8)

"""Tables that end before the columns that a power flow does not need."""

import numpy as np
import pytest

from agents.formats.matpower import read_case, write_case
from agents.formats.matpower.case import Bus, Gen
from common.errors import InputError
from tests.solver.grids import solved


def shortened(text, bus, gen, branch):
    widths = {"bus": bus, "gen": gen, "branch": branch}
    return text + "".join(f"mpc.{name} = mpc.{name}(:, 1:{n});\n" for name, n in widths.items())


def test_short_tables_solve_as_in_matpower_and_so_do_their_copies(runpf, two_areas, tmp_path):
    paths = []
    for widths in [(8, 8, 11), (9, 9, 12), (11, 10, 13), (12, 8, 11)]:
        path = tmp_path / f"short{widths[0]}.m"
        path.write_text(shortened(two_areas, *widths).replace("two_areas", path.stem))
        paths += [path, path.with_stem(f"copy{widths[0]}")]
        write_case(read_case(path), paths[-1])
    for path, expected in zip(paths, runpf(paths), strict=True):
        found = solved(path, regions=2, tol=1e-10)
        np.testing.assert_allclose(found.voltage, expected, rtol=0, atol=1e-8)
        assert found.summary["voltage_violations"] == 0


def test_missing_limits_are_no_limits_and_given_ones_stay(read, two_areas):
    case = read(shortened(two_areas, 8, 8, 11))
    assert case.bus[0, Bus.VA_DEG :].tolist() == [0, 0, 1, np.inf, 0]
    assert case.gen[0, Gen.P_MAX :].tolist() == [np.inf, -np.inf]
    case = read(shortened(two_areas, 12, 9, 11))
    assert case.bus[0, Bus.BASE_KV :].tolist() == [220, 1, 1.1, 0]
    assert case.gen[0, Gen.P_MAX :].tolist() == [300, -np.inf]


def test_too_few_columns_are_refused_by_line(read, two_areas):
    with pytest.raises(InputError, match="line 27: the gen table has 6 columns and needs 8"):
        read(two_areas + "mpc.gen = [\n1 0 0 200 -200 1.03];")

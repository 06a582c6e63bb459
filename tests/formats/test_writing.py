import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from agents.formats import locate_case
from agents.formats.matpower import read_case, write_case
from agents.formats.matpower.case import Bus
from common.errors import InputError
from tests.formats.compare import assert_same_case

NAMES = ["L'Isle", "100% ]; }", "a\nmpc.baseMVA = 1;", "%{", "Süd 北", "", " ", "\\n ...", '"']
EXTRAS = {
    "bus_name": [[name] for name in NAMES],
    "digits": np.array([[0.1 + 0.2, 1e-300, 1e22, np.inf, -np.inf, np.nan, 100.0, 1.05]]),
    "none": np.zeros((0, 3)),
    "if": {"map": np.ones((2, 2)), "deeper": {"note": "two\r\nlines"}},
    "mixed": [[np.ones((1, 1)), "a"], [[["inner"]], {"cells": [["b", "c"]]}]],
}

matrices = arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=3))
keys = st.from_regex(r"[a-z][a-zA-Z0-9_]{0,5}", fullmatch=True).map("x{}".format)
extras = st.recursive(
    matrices | st.text(st.characters(exclude_categories=["Cs"], min_codepoint=1), max_size=8),
    lambda inner: (
        st.dictionaries(keys, inner, max_size=2)
        | st.lists(st.lists(inner, min_size=2, max_size=2), max_size=2)
    ),
    max_leaves=6,
)


@pytest.mark.parametrize("suffix", [".m", ".mat"])
@given(extra=extras)
def test_any_extra_comes_back(tmp_path_factory, plain, suffix, extra):
    path = tmp_path_factory.getbasetemp() / f"round_trip{suffix}"
    case = replace(plain, base_mva=100 / 3, extras=EXTRAS | {"extra": extra})
    write_case(case, path)
    assert_same_case(read_case(path), case)


@pytest.mark.parametrize("suffix", [".m", ".mat"])
@pytest.mark.parametrize("name", ["case141", "case_RTS_GMLC"])
def test_a_matpower_case_comes_back(tmp_path, name, suffix):
    case = read_case(locate_case(name))
    write_case(case, tmp_path / f"copy{suffix}")
    assert_same_case(read_case(tmp_path / f"copy{suffix}"), case)


@pytest.mark.parametrize(
    ("name", "function"),
    [(None, "my_grid_v2"), ("14 bus", "case_14_bus"), ("end", "case_end"), ("a\nb", "a_b")],
)
def test_the_function_has_a_valid_name(tmp_path, plain, name, function):
    write_case(plain, tmp_path / "my grid.v2.m", name)
    assert (tmp_path / "my grid.v2.m").read_text().startswith(f"function mpc = {function}\n")


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_fields_get_valid_and_distinct_names(tmp_path, plain, suffix):
    write_case(replace(plain, extras={"a b": "1", "a_b": "2", "_c": "3"}), tmp_path / f"a{suffix}")
    assert read_case(tmp_path / f"a{suffix}").extras == {"a_b_2": "1", "a_b": "2", "x_c": "3"}


@pytest.mark.parametrize(("name", "cause"), [("a.txt", "suffixes"), ("no/a.m", "cannot write")])
def test_a_bad_destination_is_refused(tmp_path, plain, name, cause):
    with pytest.raises(InputError, match=cause):
        write_case(plain, tmp_path / name)


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_matpower_loads_and_solves_what_is_written(octave, tmp_path, plain, small_cases, suffix):
    case = replace(plain, extras=EXTRAS)
    write_case(case, tmp_path / f"written{suffix}")
    octave(
        f"mpc = loadcase('written{suffix}'); save -v7 loaded.mat mpc;"
        "mpc = runpf(mpc, mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1));"
        "save -v7 solved.mat mpc",
        tmp_path,
    )
    assert_same_case(read_case(tmp_path / "loaded.mat"), case)
    with (small_cases / "expected-buses.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == "two_areas"]
    vm = [float(row["vm"]) for row in rows if row["q_limits"] == "0"]
    np.testing.assert_allclose(read_case(tmp_path / "solved.mat").bus[:, Bus.VM], vm, atol=1e-8)

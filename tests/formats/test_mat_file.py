import random
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array

from agents.formats.matpower import read_case, write_case
from common.errors import InputError
from tests.formats.compare import assert_same, assert_same_tables


@pytest.fixture
def fields(plain):
    tables = {name: getattr(plain, name) for name in ("bus", "gen", "branch")}
    return {"version": "2", "baseMVA": 100, **tables}


def save_v73(path, variables):
    """Write the layout of MATLAB's `save -v7.3`."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, csc_array):
            node, kind = group.create_group(name), "double"
            node.update(data=value.data, ir=value.indices, jc=value.indptr)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            cells = [[put(store, str(len(store)), item).ref for item in value]]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            node, kind = group.create_dataset(name, data=codes), "char"
        elif np.size(value) == 0:
            node, kind = group.create_dataset(name, data=np.uint64(value.shape)), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def save_v7(path, variables):
    savemat(path, variables, do_compression=True)


@pytest.mark.parametrize("save", [savemat, save_v7, save_v73])
@pytest.mark.parametrize("struct", ["mpc", "results", None])
def test_a_struct_or_loose_variables(tmp_path, fields, plain, save, struct):
    save(tmp_path / "grid.mat", {struct: fields, "other": 1} if struct else fields)
    assert_same_tables(read_case(tmp_path / "grid.mat"), plain)


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_extras_and_number_types(tmp_path, fields, plain, save):
    names = ["Süd", "b"] if save is save_v73 else np.array([["Süd"], ["b"]], dtype=object)
    fields |= {"baseMVA": np.uint8(100), "bus": plain.bus.astype(np.float32)}
    fields |= {"gen": plain.gen.astype(np.int16), "bus_name": names, "areas": np.zeros((0, 2))}
    fields |= {"user": {"A": csc_array([[0.0, 2, 0], [3, 0, 0]]), "note": "peak"}}
    save(tmp_path / "grid.mat", {"mpc": fields})
    case = read_case(tmp_path / "grid.mat")
    assert_same(case.bus, plain.bus, rtol=1e-7)
    assert_same(case.gen, np.trunc(plain.gen))
    user = {"A": np.array([[0, 2, 0], [3, 0, 0]]), "note": "peak"}
    assert_same(
        case.extras, {"bus_name": [["Süd"], ["b"]], "areas": np.zeros((0, 2)), "user": user}
    )


def test_complex_storage_of_real_numbers(tmp_path, fields, plain):
    savemat(tmp_path / "grid.mat", {"mpc": fields | {"branch": plain.branch.astype(complex)}})
    assert_same_tables(read_case(tmp_path / "grid.mat"), plain)


def test_a_file_with_no_single_case_is_refused(tmp_path, fields):
    for variables, message in [({"a": fields, "b": fields}, "several cases"), ({"x": 1}, "no bus")]:
        savemat(tmp_path / "grid.mat", variables)
        with pytest.raises(InputError, match=message):
            read_case(tmp_path / "grid.mat")


@pytest.mark.parametrize("save", [savemat, save_v7, save_v73])
@pytest.mark.parametrize("kept", [0, 0.05, 0.5, 0.9])
def test_a_cut_file_is_refused(tmp_path, fields, save, kept):
    path = tmp_path / "grid.mat"
    save(path, {"mpc": fields})
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"grid\.mat: .*damaged"):
        read_case(path)


def test_changed_bytes_give_a_case_or_a_message(tmp_path, fields):
    path = tmp_path / "grid.mat"
    others = {"names": np.array([["a"], ["b"]], dtype=object), "A": csc_array(np.eye(2))}
    savemat(path, {"mpc": fields | others})
    whole, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(1000):
        data = bytearray(whole)
        data[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(data)
        try:
            read_case(path)
        except InputError:
            refused += 1
    assert 100 < refused < 900


def test_scipy_reads_what_is_written(tmp_path, plain):
    extras = {"names": [["Süd", "b"], ["c", "d"]], "user": {"x": np.array([[1.0, 2], [3, 4]])}}
    write_case(replace(plain, extras=extras), tmp_path / "grid.mat")
    mpc = loadmat(tmp_path / "grid.mat", simplify_cells=True)["mpc"]
    np.testing.assert_array_equal(mpc["branch"], plain.branch)
    assert mpc["names"].tolist() == extras["names"]
    assert mpc["user"]["x"].tolist() == [[1, 2], [3, 4]]


def test_v73_loops_and_hollow_arrays_are_refused(tmp_path, fields):
    path = tmp_path / "grid.mat"
    save_v73(path, {"mpc": fields})
    with h5py.File(path, "r+") as file:
        file["mpc/self"] = file["mpc"]
    with pytest.raises(InputError, match="nest more than"):
        read_case(path)
    with h5py.File(path, "r+") as file:
        del file["mpc/self"]
        file.create_dataset("mpc/vast", (10**6, 10**6), float, chunks=True)
    with pytest.raises(InputError, match="far more data"):
        read_case(path)

"""Reading version 7.3 MAT-files, which are HDF5 files with each array transposed."""

from io import BytesIO
from typing import Any

import h5py
import numpy as np

from agents.formats.matpower.mat_limits import Allowance, checked_sparse


def load_v73(data: bytes, allowance: Allowance) -> dict[str, Any]:
    """The file's variables, with structs as dicts, text as `str` and MATLAB's objects as `None`."""
    with h5py.File(BytesIO(data), "r") as file:
        reader = _Reader(file, allowance)
        return {name: reader.value(node, 0) for name, node in _members(file).items()}


def _members(group: h5py.Group) -> dict[str, Any]:
    """The members that are stored in this file, without MATLAB's own (`#refs#`)."""
    return {
        name: group[name]
        for name in group
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
    }


class _Reader:
    def __init__(self, file: h5py.File, allowance: Allowance) -> None:
        self._file = file
        self._allowance = allowance

    def value(self, node: Any, depth: int) -> Any:
        self._allowance.open_object(depth)
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if kind == "function_handle" or "MATLAB_object_decode" in node.attrs:
            return None
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(node)
        if isinstance(node, h5py.Group):
            return self._struct(node, depth)
        array = self._array(node)
        if node.attrs.get("MATLAB_empty", 0):  # the data are then the dimensions
            shape = tuple(array.ravel().tolist()) if not array.all() else (0, 0)
            self._allowance.spend_shape(shape)
            return {"char": "", "struct": {}, "cell": np.empty((0, 0), object)}.get(
                kind, np.zeros(shape)
            )
        if kind == "char":
            rows = [
                row.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
                for row in np.atleast_2d(array)
            ]
            return rows[0] if len(rows) == 1 else [row.rstrip() for row in rows]
        if h5py.check_ref_dtype(node.dtype):
            cells = np.empty(array.shape, dtype=object)
            for position, reference in np.ndenumerate(array):
                cells[position] = self.value(self._file[reference], depth + 1)
            return cells
        return array

    def _array(self, node: h5py.Dataset) -> Any:
        if node.external or node.is_virtual:
            raise ValueError(f"{node.name} is stored in another file")
        self._allowance.spend_shape((*node.shape, node.dtype.itemsize // 8))
        array = np.asarray(node[()]).T
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _struct(self, group: h5py.Group, depth: int) -> Any:
        members = _members(group)
        fields = {name: self.value(node, depth + 1) for name, node in members.items()}
        # Each field of a struct array is an array of references that has no class.
        if not members or not all(
            isinstance(node, h5py.Dataset)
            and h5py.check_ref_dtype(node.dtype)
            and "MATLAB_class" not in node.attrs
            for node in members.values()
        ):
            return fields
        structs = np.empty(next(iter(fields.values())).shape, dtype=object)
        for position in np.ndindex(structs.shape):
            structs[position] = {name: values[position] for name, values in fields.items()}
        return structs

    def _sparse(self, group: h5py.Group) -> Any:
        members = _members(group)
        starts = self._array(members["jc"]).ravel()
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        if "data" not in members:
            return checked_sparse(np.zeros(0), np.zeros(0), starts, shape)
        values, rows = (self._array(members[name]).ravel() for name in ("data", "ir"))
        return checked_sparse(values, rows, starts, shape)

"""Reading version 7.3 MAT-files, which are HDF5 files with each array transposed."""

from io import BytesIO
from typing import Any

import h5py
import numpy as np

from common.errors import InputError
from common.limits import MAX_ARRAY_ELEMENTS, MAX_EXPRESSION_DEPTH

#: Compression is the only reason for a file to hold more elements than bytes.
_ELEMENTS_PER_BYTE = 100
#: What opening an object counts as, so that references that branch and rejoin come to an end.
_ELEMENTS_PER_OBJECT = 200


def load_v73(data: bytes, source: str) -> dict[str, Any]:
    """The file's variables, with structs as dicts, text as `str` and MATLAB's objects as `None`."""
    with h5py.File(BytesIO(data), "r") as file:
        reader = _Reader(file, source, MAX_ARRAY_ELEMENTS + _ELEMENTS_PER_BYTE * len(data))
        return {name: reader.value(node, 0) for name, node in _members(file).items()}


def _members(group: h5py.Group) -> dict[str, Any]:
    """The members that are stored in this file, without MATLAB's own (`#refs#`)."""
    return {
        name: group[name]
        for name in group
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
    }


class _Reader:
    def __init__(self, file: h5py.File, source: str, elements: int) -> None:
        self._file = file
        self._source = source
        self._elements_left = elements

    def value(self, node: Any, depth: int) -> Any:
        self._elements_left -= _ELEMENTS_PER_OBJECT
        if depth > MAX_EXPRESSION_DEPTH:
            raise InputError(
                f"{self._source}: structs or cell arrays nest more than {MAX_EXPRESSION_DEPTH} "
                "deep. Flatten them, or remove them from the case."
            )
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
            shape = array.ravel().astype(int) if not array.all() else (0, 0)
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
        self._elements_left -= node.size * max(node.dtype.itemsize // 8, 1)
        if self._elements_left < 0 or node.external or node.is_virtual:
            raise InputError(
                f"{self._source}: {node.name} claims more data than the file holds. "
                "Save the case again, without its other variables."
            )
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
        from scipy.sparse import csc_array

        members = _members(group)
        starts = self._array(members["jc"]).ravel()
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        if "data" not in members:
            return csc_array(shape)
        values, rows = (self._array(members[name]).ravel() for name in ("data", "ir"))
        matrix = csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
        matrix.check_format()
        return matrix

"""MAT-files of versions 5 to 7: nested elements, each a type, a length and data.

SciPy has a reader and a writer for them, which are not used for two reasons. One changed byte can
crash its reader, and the whole job with it. And Octave truncates the non-ASCII text it writes.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np

from agents.formats.matpower.mat_limits import Allowance, checked_sparse
from agents.formats.matpower.names import with_valid_names
from agents.model import Extra

_HEADER_BYTES = 128

_Element: TypeAlias = tuple[int, memoryview]


class _Type(IntEnum):
    """How an element's data are stored."""

    INT8 = 1
    INT32 = 5
    UINT32 = 6
    DOUBLE = 9
    MATRIX = 14
    COMPRESSED = 15
    UTF8 = 16
    UTF16 = 17


class _Class(IntEnum):
    """What a matrix is in MATLAB. Those from `DOUBLE` to `UINT64` are numbers."""

    CELL = 1
    STRUCT = 2
    CHAR = 4
    SPARSE = 5
    DOUBLE = 6
    UINT64 = 15


_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_LOGICAL_FLAG = 0x200
_COMPLEX_FLAG = 0x800
_NAME_BYTES = 64


def load_v5(data: bytes, allowance: Allowance) -> dict[str, Any]:
    """The file's variables, with structs as dicts, text as `str` and MATLAB's objects as `None`."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if not order:
        raise ValueError("it has no header of version 5 or later")
    reader = _Reader(order, allowance)
    variables = {}
    for kind, body in reader.elements(memoryview(data)[_HEADER_BYTES:]):
        if kind == _Type.COMPRESSED:
            body = next(reader.elements(_inflate(body, allowance)))[1]
        name, value = reader.matrix(body, 0)
        variables[name] = value
    return {name: value for name, value in variables.items() if name}


def dump_v5(name: str, value: Extra) -> bytes:
    """A compressed file with one variable, as MATLAB's `save -v7` writes it."""
    header = b"MATLAB 5.0 MAT-file, written by tieflow".ljust(116) + bytes(8) + b"\0\x01IM"
    body = zlib.compress(_matrix(value, name), level=1)
    return header + struct.pack("<II", _Type.COMPRESSED, len(body)) + body


def _inflate(body: memoryview, allowance: Allowance) -> memoryview:
    stream = zlib.decompressobj()
    data = stream.decompress(body, 8 * (allowance.elements + 1))
    allowance.spend(len(data) // 8)
    if not stream.eof:
        raise ValueError("its compressed data end early")
    return memoryview(data)


class _Reader:
    def __init__(self, order: str, allowance: Allowance) -> None:
        self._order = order
        self._allowance = allowance

    def elements(self, data: memoryview) -> Iterator[_Element]:
        position = 0
        while position < len(data):
            kind, length = struct.unpack_from(self._order + "II", data, position)
            if kind >> 16:  # up to four bytes of data share one word with their type and length
                kind, length, start, position = (
                    kind & 0xFFFF,
                    kind >> 16,
                    position + 4,
                    position + 8,
                )
            else:
                start = position + 8
                position = start + length + (0 if kind == _Type.COMPRESSED else -length % 8)
            if start + length > min(position, len(data)):
                raise ValueError("it ends early")
            yield kind, data[start : start + length]

    def matrix(self, body: memoryview, depth: int) -> tuple[str, Any]:
        """The name and the value in the data of a matrix element."""
        self._allowance.open_object(depth)
        if not body:
            return "", np.zeros((0, 0))
        parts = self.elements(body)
        flags = int(self._numbers(next(parts))[0])
        kind = flags & 0xFF
        if kind not in (_Class.CELL, _Class.STRUCT) and not _Class.CHAR <= kind <= _Class.UINT64:
            return "", None
        shape = tuple(self._numbers(next(parts)).tolist())
        name = bytes(next(parts)[1]).decode(errors="replace")
        if kind == _Class.SPARSE:
            return name, self._sparse(parts, shape, flags)
        self._allowance.spend_shape(shape)
        if kind == _Class.CHAR:
            return name, self._text(next(parts, (_Type.UTF8, body[:0])), shape)
        if kind == _Class.STRUCT:
            return name, self._structs(parts, shape, depth)
        if kind == _Class.CELL:
            return name, _objects([self.matrix(data, depth + 1)[1] for _, data in parts], shape)
        return name, self._values(parts, flags).reshape(shape, order="F")

    def _numbers(self, element: _Element) -> np.ndarray[Any, Any]:
        kind, data = element
        if kind not in _DTYPES:
            raise ValueError(f"it holds data of the unknown type {kind}")
        return np.frombuffer(data, self._order + _DTYPES[kind])

    def _values(self, parts: Iterator[_Element], flags: int) -> np.ndarray[Any, Any]:
        real = self._numbers(next(parts))
        return real + 1j * self._numbers(next(parts)) if flags & _COMPLEX_FLAG else real

    def _sparse(self, parts: Iterator[_Element], shape: tuple[int, ...], flags: int) -> Any:
        rows, starts = self._numbers(next(parts)), self._numbers(next(parts))
        # MATLAB mislabels the values of a logical matrix, which are all true anyway.
        values = np.ones(len(rows)) if flags & _LOGICAL_FLAG else self._values(parts, flags)
        return checked_sparse(values, rows, starts, shape)

    def _text(self, element: _Element, shape: tuple[int, ...]) -> str | list[str]:
        codes = self._numbers(element)
        if shape[0] > 1 and len(codes):
            if element[0] == _Type.UTF8 and len(codes) != np.prod(shape):  # sized in characters
                codes = np.frombuffer(_decode(codes).encode("utf-32-le"), "<u4")
            return [_decode(row).rstrip() for row in codes.reshape(shape[0], -1, order="F")]
        return _decode(codes)

    def _structs(self, parts: Iterator[_Element], shape: tuple[int, ...], depth: int) -> Any:
        width, table = int(self._numbers(next(parts))[0]), bytes(next(parts)[1])
        names = [
            table[start : start + width].partition(b"\0")[0].decode(errors="replace")
            for start in range(0, len(table), max(width, 1))
        ]
        if not names:
            return {}
        values = [self.matrix(data, depth + 1)[1] for _, data in parts]
        structs = [
            dict(zip(names, values[start : start + len(names)], strict=True))
            for start in range(0, len(values), len(names))
        ]
        return structs[0] if len(structs) == 1 else _objects(structs, shape)


def _decode(codes: np.ndarray[Any, Any]) -> str:
    encoding = {1: "utf-8", 2: "utf-16-le"}.get(codes.itemsize, "utf-32-le")
    return codes.astype(f"<u{min(codes.itemsize, 4)}").tobytes().decode(encoding, errors="replace")


def _objects(values: list[Any], shape: tuple[int, ...]) -> np.ndarray[Any, Any]:
    return np.fromiter(values, dtype=object, count=len(values)).reshape(shape, order="F")


def _element(kind: _Type, data: bytes) -> bytes:
    if 0 < len(data) <= 4 and kind != _Type.MATRIX:
        return struct.pack("<HH4s", kind, len(data), data)
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(value: Extra, name: str = "") -> bytes:
    if isinstance(value, str):
        data = value.encode("utf-16-le", errors="replace")
        kind, shape = _Class.CHAR, (min(len(data), 1), len(data) // 2)
        content = _element(_Type.UTF16, data)
    elif isinstance(value, dict):
        kind, shape, content = _Class.STRUCT, (1, 1), _fields(with_valid_names(value))
    elif isinstance(value, list):
        kind, shape = _Class.CELL, (len(value), len(value[0]) if value else 0)
        content = b"".join(_matrix(cell) for column in zip(*value, strict=True) for cell in column)
    else:
        numbers = np.atleast_2d(np.asarray(value, dtype="<f8"))
        kind, shape = _Class.DOUBLE, (numbers.shape[0], numbers.shape[1])
        content = _element(_Type.DOUBLE, numbers.tobytes("F"))
    heading = (
        _element(_Type.UINT32, struct.pack("<II", kind, 0))
        + _element(_Type.INT32, struct.pack("<ii", *shape))
        + _element(_Type.INT8, name.encode())
    )
    return _element(_Type.MATRIX, heading + content)


def _fields(fields: Mapping[str, Extra]) -> bytes:
    names = b"".join(name.encode().ljust(_NAME_BYTES, b"\0") for name in fields)
    width = _element(_Type.INT32, struct.pack("<i", _NAME_BYTES))
    return b"".join([width, _element(_Type.INT8, names), *map(_matrix, fields.values())])

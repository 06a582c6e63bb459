"""Arrays by name: the form in which tables are stored or sent, checked as they are taken out."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.arrays import Flags, Floats, Numbers
from common.errors import InputError

_LENGTH_BYTES = 8


@contextmanager
def damage_reported(source: str) -> Iterator[None]:
    """Turn whatever a decoder raises on broken data into a message about `source`."""
    try:
        yield
    except (
        ArithmeticError,
        LookupError,
        MemoryError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise damaged(source, str(error)) from None


def damaged(source: str, cause: str) -> InputError:
    """The error for data that tieflow cannot have written."""
    return InputError(f"{source} is damaged ({cause}). Copy it again, or write it anew.")


def pack_text(text: str | Sequence[str]) -> NDArray[np.bytes_]:
    """Text, or a list of texts, as UTF-8 of fixed length."""
    if isinstance(text, str):
        return np.array(text.encode(errors="surrogatepass"))
    return np.array([item.encode(errors="surrogatepass") for item in text], dtype=np.bytes_)


@dataclass(frozen=True)
class NamedArrays:
    """Arrays that came from `source`. In a wanted shape, None stands for any length."""

    source: str
    arrays: Mapping[str, NDArray[Any]]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def group(self, name: str) -> "NamedArrays":
        """The arrays whose names start with `name/`, without that start."""
        prefix = f"{name}/"
        inside = (key for key in self.arrays if key.startswith(prefix))
        return NamedArrays(self.source, {key[len(prefix) :]: self.arrays[key] for key in inside})

    def floats(self, name: str, *shape: int | None) -> Floats:
        """A C-contiguous array of real numbers."""
        return np.asarray(self._take(name, "fiu", shape), dtype=np.float64, order="C")

    def numbers(self, name: str, *shape: int | None) -> Numbers:
        """A C-contiguous array of whole numbers."""
        return np.asarray(self._take(name, "iu", shape), dtype=np.int64, order="C")

    def flags(self, name: str, *shape: int | None) -> Flags:
        """An array of truth values."""
        return np.asarray(self._take(name, "biu", shape) != 0)

    def texts(self, name: str, count: int | None = None) -> list[str]:
        """A list of texts."""
        with damage_reported(self.source):
            return [
                item.decode(errors="surrogatepass")
                for item in self._take(name, "S", (count,)).tolist()
            ]

    def text(self, name: str) -> str:
        """One text."""
        with damage_reported(self.source):
            return str(self._take(name, "S", ()).item().decode(errors="surrogatepass"))

    def _take(self, name: str, kinds: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
        if name not in self.arrays:
            raise damaged(self.source, f"{name} is missing")
        array = self.arrays[name]
        if not shape and array.size == 1:
            array = array.reshape(())
        fits = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.kind not in kinds:
            raise damaged(self.source, f"{name} has the shape {array.shape} and type {array.dtype}")
        return array


def in_group(name: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `NamedArrays.group`."""
    return {f"{name}/{key}": array for key, array in arrays.items()}


def arrays_to_bytes(arrays: Mapping[str, Any]) -> bytes:
    """The length of a JSON list of names, types and shapes, that list, and the raw values."""
    values = {name: np.asarray(value) for name, value in arrays.items()}
    header = json.dumps([[name, a.dtype.str, a.shape] for name, a in values.items()]).encode()
    length = len(header).to_bytes(_LENGTH_BYTES, "little")
    return b"".join([length, header, *(array.tobytes() for array in values.values())])


def arrays_from_bytes(data: bytes, source: str) -> NamedArrays:
    """The inverse of `arrays_to_bytes`. The arrays are aligned, writable copies."""
    arrays = {}
    with damage_reported(source):
        offset = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")
        for name, dtype, shape in json.loads(bytes(data[_LENGTH_BYTES:offset])):
            array = np.frombuffer(data, np.dtype(dtype), math.prod(shape), offset)
            arrays[name] = array.reshape(shape).copy()
            offset += array.nbytes
    if offset != len(data):
        raise damaged(source, f"it has {len(data)} bytes where {offset} are declared")
    return NamedArrays(source, arrays)

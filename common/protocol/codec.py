"""Messages as bytes: a small header, then typed arrays. Nothing received is ever executed.

The header holds the message's kind, its size, its numbers, and the length of each array or text.
The arrays follow in the order of the fields, little-endian, each padded to eight bytes.
"""

import math
import struct
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeAlias, TypeVar, get_args, get_origin

import numpy as np

from common.arrays import ELEMENT_TYPES
from common.errors import ProtocolError

#: A NamedTuple that `message` has registered.
Message: TypeAlias = tuple[Any, ...]
#: A field that holds other messages, which hold none.
Messages: TypeAlias = list[Message]
M = TypeVar("M", bound=Message)

_OPENING = struct.Struct("<qq")
_NUMBER_CODES = {float: "d", int: "q", bool: "q"}
_PADDING = [bytes(-size % 8) for size in range(8)]


class _Format:
    """How one kind of message is laid out."""

    def __init__(self, kind: int, cls: type[Any]) -> None:
        self.kind, self.cls = kind, cls
        #: Per array or text: its field's position, element type, shape of a row, bytes of a row.
        self.arrays: list[tuple[int, np.dtype[Any], tuple[int, ...], int]] = []
        #: The fields that are not what the header or the array gives, and their type.
        self.converted: list[tuple[int, Any]] = []
        codes = ""
        for position, hint in enumerate(cls.__annotations__.values()):
            codes += _NUMBER_CODES.get(hint, "q")
            if hint in (bool, str, Messages):
                self.converted.append((position, hint))
            if hint in (str, Messages):
                self.arrays.append((position, np.dtype(np.uint8), (), 1))
            elif hint not in _NUMBER_CODES:
                array, row = get_args(hint) if get_origin(hint) is Annotated else (hint, ())
                dtype = np.dtype(ELEMENT_TYPES[array]).newbyteorder("<")
                self.arrays.append((position, dtype, row, dtype.itemsize * math.prod(row)))
        self.header = struct.Struct(_OPENING.format + codes)


_BY_KIND: dict[int, _Format] = {}
_BY_CLASS: dict[type[Any], _Format] = {}


def message(kind: int) -> Callable[[type[M]], type[M]]:
    """Register a NamedTuple of numbers, texts and arrays under its number on the wire."""

    def register(cls: type[M]) -> type[M]:
        if kind in _BY_KIND:
            raise ValueError(f"message kind {kind} is taken")
        _BY_KIND[kind] = _BY_CLASS[cls] = _Format(kind, cls)
        return cls

    return register


def _as_bytes(value: str | Messages) -> bytes:
    return value.encode(errors="backslashreplace") if isinstance(value, str) else encode(value)[0]


def encode(messages: Iterable[Message]) -> tuple[bytes, list[int]]:
    """The messages one after another, and the size of each."""
    parts: list[Any] = []
    sizes = []
    for each in messages:
        layout = _BY_CLASS[type(each)]
        values, size, header_at = list(each), layout.header.size, len(parts)
        parts.append(b"")
        for position, dtype, _, row_bytes in layout.arrays:
            value = values[position]
            is_bytes = type(value) in (str, list)
            value = _as_bytes(value) if is_bytes else np.ascontiguousarray(value, dtype)
            values[position] = rows = len(value)
            length = rows * row_bytes
            if length:
                parts += value, _PADDING[length & 7]
                size += (length + 7) & ~7
        parts[header_at] = layout.header.pack(layout.kind, size, *values)
        sizes.append(size)
    return b"".join(parts), sizes


def encoded_size(each: Message) -> int:
    """The size that `encode` would give, without encoding."""
    layout = _BY_CLASS[type(each)]
    size = layout.header.size
    for position, _, _, row_bytes in layout.arrays:
        value = each[position]
        size += (
            len(_as_bytes(value) if type(value) in (str, list) else value) * row_bytes + 7
        ) & ~7
    return size


def decode(data: Any, *, nested: bool = False) -> tuple[list[Message], list[int]]:
    """The messages in a buffer, whose memory their arrays share, and the size of each."""
    messages, sizes, start = [], [], 0
    try:
        while start < len(data):
            layout = _BY_KIND[_OPENING.unpack_from(data, start)[0]]
            _, size, *values = layout.header.unpack_from(data, start)
            offset = start + layout.header.size
            for position, dtype, row, row_bytes in layout.arrays:
                rows = values[position]
                if rows < 0:
                    raise ValueError("negative length")
                values[position] = np.ndarray((rows, *row), dtype, data, offset)
                offset += (rows * row_bytes + 7) & ~7
            if not offset == start + size <= len(data):
                raise ValueError("wrong size")
            for position, hint in layout.converted:
                value = values[position]
                if hint is not Messages:
                    values[position] = value.tobytes().decode() if hint is str else bool(value)
                elif nested:
                    raise ValueError("nested twice")
                else:
                    values[position] = decode(value, nested=True)[0]
            messages.append(layout.cls._make(values))
            sizes.append(size)
            start = offset
    except (struct.error, KeyError, TypeError, ValueError, OverflowError) as error:
        raise ProtocolError("a message is malformed") from error
    return messages, sizes

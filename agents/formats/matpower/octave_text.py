"""Octave's text format, which its `save` writes by default, also into files named `.mat`.

A variable is a comment line with its name, one with its type, more with its size, and its data:

    # name: gen
    # type: matrix
    # rows: 1
    # columns: 3
     1 72.3 27.03

The fields of a struct and the cells of a cell array follow as variables of their own.
"""

import codecs
import re
from math import floor, isfinite, prod
from typing import Any

import numpy as np

from agents.formats.matpower.mat_limits import Allowance
from agents.formats.matpower.matlab.values import with_lines
from common.errors import InputError
from common.files.text import decode_text

_SPACE = re.compile(rb"\s*")
_LINE_END = re.compile(rb"[ \t]*\n")
_LABEL = re.compile(rb"[#%][ \t]*(\w+):(.*)")
_COUNT = re.compile(rb"\d{1,15}")
_COMPLEX = re.compile(rb"\(([^,]*),([^,]*)\)")
#: The types that hold numbers. The class is not kept, since a case has only doubles.
_NUMERIC = re.compile(
    r"(?:float |u?int(?:8|16|32|64) |(?P<sparse>sparse ))?(?:bool |(?P<complex>complex ))?"
    r"(?P<form>scalar|bool|matrix|null_matrix|diagonal matrix)"
)
_TEXTS = ("string", "sq_string", "null_string", "null_sq_string")
_MAX_DIMENSIONS = 32


class _DamageError(Exception):
    """What is wrong with the line that was read last."""


def load_octave_text(data: bytes, source: str, allowance: Allowance) -> dict[str, Any]:
    """The file's variables, with structs as dicts, text as `str` and code as `None`."""
    reader = _Reader(_as_octave_wrote_it(data, source), allowance)
    try:
        return reader.variables()
    except _DamageError as error:
        raise InputError(
            f"{source}, line {reader.line}: {error}. The file is damaged; save it again in Octave."
        ) from None
    except InputError as error:
        cause = str(error).removeprefix(f"{source}: ")
        raise InputError(f"{source}, line {reader.line}: {cause}") from None


def _as_octave_wrote_it(data: bytes, source: str) -> bytes:
    """Undo what an editor may have done. The file stays bytes, in which its texts are measured."""
    if b"\0" in data[:8]:
        return decode_text(data, source).encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if line_end := re.search(rb"\r*\n|\r", data[:4096]):
        data = data.replace(line_end[0], b"\n")
    return data


class _Reader:
    def __init__(self, data: bytes, allowance: Allowance) -> None:
        self.line = 0  #: the number of the line that was read last
        self._data = data
        self._position = 0
        self._allowance = allowance

    def variables(self) -> dict[str, Any]:
        variables = {}
        while upcoming := self._peek():
            label = _LABEL.match(upcoming)
            if upcoming[:1] in b"#%" and not (label and label[1] in (b"name", b"type")):
                self._next_line()  # the heading, or a remark
            else:
                name, variables[name] = self._variable(0)
        return variables

    def _variable(self, depth: int) -> tuple[str, Any]:
        name = self._labelled("name").decode(errors="replace")
        kind = self._labelled("type").decode(errors="replace").removeprefix("global ")
        self._allowance.open_object(depth)
        if kind == "object":
            raise InputError(
                f"Octave cannot save the object {name[:63]!r}, and stopped here. Remove objects "
                "with rmfield (the results of runpf have om and task), and save the case again."
            )
        return name, self._value(kind, depth + 1)

    def _value(self, kind: str, depth: int) -> Any:
        if numeric := _NUMERIC.fullmatch(kind):
            return self._numeric(numeric)
        if kind in _TEXTS:
            return self._text()
        match kind:
            case "scalar struct":
                self._shape()
                return self._fields(depth)
            case "struct":
                return self._structs(depth)
            case "cell":
                return self._cells(depth)
            case "range" | "double_range":
                return self._range()
            case "permutation matrix":
                return self._permutation()
            case "lazy_index":  # what `find` returns
                return self._variable(depth)[1]
            case "function handle" | "class":
                self._pass_code(kind, depth)
                return None
        raise InputError(
            f"the type {kind[:40]!r} is not one that a case can hold. Remove this variable or "
            "field in Octave, and save the case again."
        )

    def _numeric(self, kind: re.Match[str]) -> Any:
        is_complex = bool(kind["complex"])
        if kind["sparse"]:
            return self._sparse(is_complex)
        if kind["form"] in ("scalar", "bool"):
            return self._rows(1, 1, is_complex)
        if kind["form"] == "diagonal matrix":
            shape = self._count("rows"), self._count("columns")
            values = self._rows(min(shape), 1, is_complex).ravel()
            return _sparse_matrix(values, np.arange(len(values)), np.arange(len(values)), shape)
        is_listed = self._is_next("ndims")  # one number on each line, column after column
        sizes = self._shape()
        if is_listed or 0 in sizes:
            return np.asarray(self._rows(prod(sizes), 1, is_complex)).reshape(sizes, order="F")
        return self._rows(sizes[0], sizes[1], is_complex)

    def _sparse(self, is_complex: bool) -> Any:
        count, shape = self._count("nnz"), (self._count("rows"), self._count("columns"))
        entries = np.asarray(self._rows(count, 3, is_complex))
        rows, columns = (self._indices(entries[:, axis].real, shape[axis]) for axis in (0, 1))
        return _sparse_matrix(entries[:, 2], rows, columns, shape)

    def _permutation(self) -> Any:
        size, by_columns = self._count("size"), self._labelled("orient") == b"c"
        listed, own = self._indices(self._rows(size, 1).ravel(), size), np.arange(size)
        rows, columns = (listed, own) if by_columns else (own, listed)
        return _sparse_matrix(np.ones(size), rows, columns, (size, size))

    def _indices(self, numbers: Any, size: int) -> Any:
        if not ((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))).all():
            raise _DamageError("the matrix that ends here has an entry outside its size")
        return np.array(numbers, dtype=np.int64) - 1

    def _range(self) -> Any:
        is_constant = b"length" in self._next_line()  # the middle number is then a count
        first, limit, step = self._row(3)
        steps = limit - 1 if is_constant else (limit - first) / step if step else -1
        if not isfinite(steps := steps * (1 + 3 * np.finfo(float).eps)):
            raise _DamageError("this range has no end")
        count = max(floor(steps) + 1, 0)
        self._allowance.spend(count)
        values = first + step * np.arange(count, dtype=float)[None, :]
        return values if is_constant else values.clip(min(first, limit), max(first, limit))

    def _text(self) -> str | list[str]:
        if self._is_next("ndims"):
            shape = self._shape()
            codes = self._characters(prod(shape))
            rows = [codes[row :: shape[0]] for row in range(shape[0] if codes else 0)]
        else:
            count = self._count("elements")
            rows = [self._characters(self._count("length")) for _ in range(count)]
        texts = [_decoded(row) for row in rows]
        return [text.rstrip() for text in texts] if len(texts) > 1 else "".join(texts)

    def _fields(self, depth: int) -> dict[str, Any]:
        return dict(self._variable(depth) for _ in range(self._count("length")))

    def _structs(self, depth: int) -> Any:
        """Each field of a struct array is a cell array of that array's shape."""
        shape, fields = self._shape(), self._fields(depth)
        if not all(getattr(cells, "shape", None) == shape for cells in fields.values()):
            raise _DamageError("the struct array that ends here has fields of another size")
        if not all(cells.dtype == object for cells in fields.values()):
            raise _DamageError("the struct array that ends here has a field that is no cell array")
        if not fields:
            return {}
        structs = np.empty(shape, dtype=object)
        for position in np.ndindex(shape) if structs.size else ():
            structs[position] = {name: cells[position] for name, cells in fields.items()}
        return structs.item() if structs.size == 1 else structs

    def _cells(self, depth: int) -> Any:
        shape = self._shape()
        cells = [self._variable(depth)[1] for _ in range(prod(shape))]
        return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape, order="F")

    def _pass_code(self, kind: str, depth: int) -> None:
        """Read to the end of a function handle, or of an object of a class in the old style."""
        about = ("octaveroot", "path", "subtype", "classname")
        while any(map(self._is_next, about)):
            self._next_line()
        if kind == "function handle" and self._next_line() == b"@<anonymous>":
            self._next_line()
        if self._is_next("length"):  # the fields, or the variables that the function uses
            self._fields(depth)
        elif self._is_next("rows"):  # the functions within which it is defined
            self._cells(depth)

    def _shape(self) -> tuple[int, ...]:
        if self._is_next("ndims"):
            count, sizes = self._count("ndims"), self._next_line().split(None, _MAX_DIMENSIONS)
            if not 2 <= count == len(sizes) <= _MAX_DIMENSIONS:
                raise _DamageError(f"expected {count} sizes, and from 2 to {_MAX_DIMENSIONS}")
            shape = tuple(map(_whole, sizes))
        else:
            shape = self._count("rows"), self._count("columns")
        self._allowance.spend_shape(shape)
        return shape

    def _rows(self, count: int, width: int, is_complex: bool = False) -> Any:
        """A matrix from `count` lines, which knows their numbers."""
        if 2 * count * width > len(self._data) - self._position:
            raise _DamageError(f"the file ends before the {count * width:,} numbers that are due")
        matrix = np.empty((count, width), dtype=complex if is_complex else float)
        lines = np.empty(count, dtype=np.int64)
        for row in range(count):
            matrix[row], lines[row] = self._row(width, is_complex), self.line
        return with_lines(matrix, lines)

    def _row(self, width: int, is_complex: bool = False) -> list[Any]:
        line = self._next_line()
        words = line.replace(b"NA", b"NaN").split(None, width)
        if len(words) == width:
            try:
                return list(map(_complex if is_complex else float, words))
            except ValueError:
                pass
        raise _DamageError(f"expected a row of numbers, {width} in all, but found {_quoted(line)}")

    def _characters(self, count: int) -> bytes:
        """Text of a known length, which may hold line ends and anything else."""
        start, end = self._position, self._position + count
        first_line = self._data[start:end].partition(b"\n")[0]
        if len(_decoded(first_line).encode()) == count:  # shorter, if an editor left UTF-8
            end = start + len(first_line)
        if not (line_end := _LINE_END.match(self._data, end)):
            raise _DamageError(f"expected a text of {count} bytes and a line end after this line")
        self._position = line_end.end()
        self.line += self._data.count(b"\n", start, self._position)
        return self._data[start:end]

    def _count(self, label: str) -> int:
        return _whole(self._labelled(label))

    def _labelled(self, label: str) -> bytes:
        line = self._next_line()
        found = _LABEL.match(line)
        if not found or found[1] != label.encode():
            raise _DamageError(f"expected '# {label}:', but found {_quoted(line)}")
        return found[2].strip()

    def _is_next(self, label: str) -> bool:
        found = _LABEL.match(self._peek())
        return found is not None and found[1] == label.encode()

    def _peek(self) -> bytes:
        """The start of the next line that is not blank."""
        start = self._after_space()
        return self._data[start : start + 40]

    def _next_line(self) -> bytes:
        """The next line that is not blank. Without a line end, it may have lost digits."""
        start = self._after_space()
        if start == len(self._data):
            raise _DamageError("the file ends here, in the middle of a variable")
        self.line += self._data.count(b"\n", self._position, start) + 1
        end = self._data.find(b"\n", start)
        if end < 0:
            raise _DamageError("the file ends within this line, which has no line end")
        self._position = end + 1
        return self._data[start:end].rstrip()

    def _after_space(self) -> int:
        space = _SPACE.match(self._data, self._position)
        assert space  # the pattern matches everywhere
        return space.end()


def _whole(word: bytes) -> int:
    if not _COUNT.fullmatch(word):
        raise _DamageError(f"expected a size, but found {_quoted(word)}")
    return int(word)


def _complex(word: bytes) -> complex:
    parts = _COMPLEX.fullmatch(word)
    return complex(float(parts[1]), float(parts[2])) if parts else float(word)


def _sparse_matrix(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import coo_array

    return coo_array((np.asarray(values), (rows, columns)), shape=shape)


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def _quoted(text: bytes) -> str:
    return repr(_decoded(text[:40]) + ("..." if len(text) > 40 else ""))

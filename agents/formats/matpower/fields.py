"""From the fields of a MATPOWER struct, wherever they were stored, to a `Case` and back."""

from collections import Counter
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from agents.formats.matpower.case import Branch, Bus, Case, Gen
from agents.formats.matpower.checks import check_case
from agents.formats.matpower.dc_lines import with_dc_lines
from agents.formats.matpower.matlab.values import lines_of
from agents.formats.matpower.unused_fields import to_extras
from agents.model import Extra
from common.arrays import Floats, Numbers
from common.errors import InputError
from common.limits import MAX_ARRAY_ELEMENTS

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_WIDTHS = {"bus": len(Bus), "gen": len(Gen), "branch": len(Branch)}
#: The fields of `userfcn` that hold MATPOWER's callbacks.
_STAGES = ("ext2int", "formulation", "int2ext", "printpf", "savecase")
_VERSION_2_GEN_WIDTH = 21
_NO_ANGLE_LIMITS_DEG = (-360.0, 360.0)
#: The last columns of each table, which a power flow can do without, and what stands in for them.
_OPTIONAL_COLUMNS: dict[str, dict[int, float]] = {
    "bus": {Bus.VA_DEG: 0, Bus.BASE_KV: 0, Bus.ZONE: 1, Bus.VM_MAX: np.inf, Bus.VM_MIN: 0},
    "gen": {Gen.P_MAX: np.inf, Gen.P_MIN: -np.inf},
    "branch": dict(zip((Branch.ANGLE_MIN, Branch.ANGLE_MAX), _NO_ANGLE_LIMITS_DEG, strict=True)),
}


def case_from_dict(mapping: Mapping[str, Any], *, dc_lines: bool = False) -> Case:
    """The checked case in a PYPOWER-style dict, which shares no memory with it."""
    return with_dc_lines(case_from_fields(mapping, "case dict"), asked=dc_lines)


def case_from_fields(
    fields: Mapping[str, Any], source: str, lines: Mapping[str, Numbers] | None = None
) -> Case:
    """The checked case that `fields` describe, in version 2 of MATPOWER's format.

    Another case file may still build on it, so its DC lines are left to `with_dc_lines`.
    """
    _require_fields(fields, source)
    lines = dict(lines or {})
    bus, gen, branch = (
        _completed(_table(fields[name], name, source), name, source, lines) for name in _WIDTHS
    )
    others = {key: value for key, value in fields.items() if key not in _REQUIRED}
    extras = to_extras(others, source)
    if isinstance(callbacks := extras.get("userfcn"), dict):
        # What remains of a callback without its function would stop MATPOWER.
        extras["userfcn"] = {key: item for key, item in callbacks.items() if key not in _STAGES}
    if _is_version_1(extras.pop("version", None), gen):
        gen, branch = _upgrade(gen, branch)
    base_mva = _base_mva(fields["baseMVA"], source)
    case = Case(source, base_mva, bus, gen, branch, extras, lines)
    check_case(case)
    return case


def table_lines(fields: Mapping[str, Any]) -> dict[str, Numbers]:
    """The line of each row, for the tables that were read from text and still know them."""
    tables = {name: lines_of(fields[name]) for name in (*_WIDTHS, "dcline") if name in fields}
    return {name: lines for name, lines in tables.items() if lines is not None}


def choose_case(variables: Mapping[str, Any], source: str) -> Mapping[str, Any]:
    """The fields of the case among a file's variables: `mpc`, loose tables, or another struct."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    if "mpc" in structs:
        return structs["mpc"]
    if all(name in variables for name in _REQUIRED):
        return variables
    cases = [name for name, value in structs.items() if "bus" in value]
    if len(cases) > 1:
        raise InputError(
            f"{source}: the file holds several cases ({', '.join(cases)}). "
            "Name the one to solve mpc."
        )
    return structs[cases[0]] if cases else variables


def fields_of(case: Case) -> dict[str, Extra]:
    """The fields of the MATPOWER struct that holds `case`."""
    fields: dict[str, Extra] = {
        "version": "2",
        "baseMVA": np.array([[case.base_mva]], dtype=float),
        "bus": case.bus,
        "gen": case.gen,
        "branch": case.branch,
    }
    return fields | {key: value for key, value in case.extras.items() if key not in fields}


def _require_fields(fields: Mapping[str, Any], source: str) -> None:
    missing = [name for name in _REQUIRED if name not in fields]
    if not missing:
        return
    spellings = {str(key).lower().replace("_", ""): key for key in fields}
    for name in missing:
        if name.lower() in spellings:
            raise InputError(
                f"{source}: the case has no {name}. Rename {spellings[name.lower()]} to {name}."
            )
    raise InputError(
        f"{source}: the case has no {', no '.join(missing)}. "
        "A MATPOWER case sets baseMVA and the tables bus, gen and branch."
    )


def _base_mva(value: Any, source: str) -> float:
    base = _numbers(value)
    if base is None or base.size != 1 or base.imag.any():
        raise InputError(f"{source}: baseMVA is not one number. Give the base power, such as 100.")
    return float(base.real.item())


def _table(value: Any, name: str, source: str) -> Floats:
    table = _numbers(value)
    if table is None or table.ndim > 2:
        raise InputError(_explain_bad_table(value, name, source))
    if table.size == 0:
        return np.zeros((0, max(_WIDTHS[name], table.shape[-1] if len(table) == 0 else 0)))
    table = np.atleast_2d(table)
    if table.dtype.kind == "c" and (imaginary := np.nan_to_num(table.imag)).any():
        row, column = np.argwhere(imaginary)[0]
        raise InputError(
            f"{source}, {name} row {row + 1}: column {column + 1} holds the complex number "
            f"{table[row, column]:g}. MATPOWER's tables are real; model a branch's conductance "
            "as a shunt at its buses."
        )
    return np.array(table.real, dtype=np.float64, order="C")


def _completed(table: Floats, name: str, source: str, lines: Mapping[str, Numbers]) -> Floats:
    """`table` with the optional columns that it lacks."""
    width, optional = table.shape[1], _OPTIONAL_COLUMNS[name]
    if width < min(optional):
        place = f"line {lines[name][0]}" if name in lines else f"{name} row 1"
        raise InputError(
            f"{source}, {place}: the {name} table has {width} columns and needs "
            f"{min(optional):d}. Add the missing ones, in MATPOWER's order."
        )
    missing = tuple(value for column, value in optional.items() if column >= width)
    return _insert_columns(table, width, missing) if missing else table


def _numbers(value: Any) -> np.ndarray[Any, Any] | None:
    """`value` as an array of any numeric type, if it is one."""
    if value is None or _is_vast_and_hollow(value):
        return None
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind == "O" and not any(isinstance(cell, str) for cell in array.flat):
            array = array.astype(np.float64)
    except (ValueError, TypeError, OverflowError, MemoryError):
        return None
    return array if array.dtype.kind in "biufc" else None


def _is_vast_and_hollow(value: Any) -> bool:
    """Whether `value` is a sparse matrix that claims far more elements than a table could have."""
    return hasattr(value, "nnz") and prod(value.shape) > MAX_ARRAY_ELEMENTS + 100 * value.nnz


def _explain_bad_table(value: Any, name: str, source: str) -> str:
    rows = value if isinstance(value, list | tuple) else []
    if rows and all(isinstance(row, list | tuple) or getattr(row, "ndim", 0) for row in rows):
        usual = Counter(map(len, rows)).most_common(1)[0][0]
        for number, row in enumerate(rows, start=1):
            place = f"{source}, {name} row {number}"
            if len(row) != usual:
                return (
                    f"{place}: this row has {len(row)} values where others have {usual}. "
                    "Give every row the same columns."
                )
            if _numbers(row) is None:
                return f"{place}: this row holds something other than numbers. Give numbers only."
    return f"{source}: {name} is not a table of numbers. Give a matrix in MATPOWER's format."


def _is_version_1(version: "Extra | None", gen: Floats) -> bool:
    if isinstance(version, str):
        return version == "1"
    return version is None and gen.shape[1] < _VERSION_2_GEN_WIDTH


def _upgrade(gen: Floats, branch: Floats) -> tuple[Floats, Floats]:
    """Insert the columns that version 2 has between the data and the results of version 1.

    A table of any other width than version 1 knows is taken to be in version 2 already.
    """
    if gen.shape[1] in (len(Gen), len(Gen) + 4):  # without and with multipliers
        gen = _insert_columns(gen, len(Gen), (0.0,) * (_VERSION_2_GEN_WIDTH - len(Gen)))
    if branch.shape[1] == Branch.ANGLE_MIN + 6:  # flows and multipliers
        branch = _insert_columns(branch, branch.shape[1], (0.0, 0.0))
        branch = _insert_columns(branch, Branch.ANGLE_MIN, _NO_ANGLE_LIMITS_DEG)
    elif branch.shape[1] == Branch.ANGLE_MIN + 4:  # flows
        branch = _insert_columns(branch, Branch.ANGLE_MIN, _NO_ANGLE_LIMITS_DEG)
    return gen, branch


def _insert_columns(table: Floats, position: int, values: tuple[float, ...]) -> Floats:
    return np.hstack([table[:, :position], np.tile(values, (len(table), 1)), table[:, position:]])

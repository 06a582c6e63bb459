"""The stored form of a region, in a file or in a message.

The root has the attributes `kind` and `format_version`. A file has the first version whose readers
would solve the same grid: 1 for a plain MATPOWER case; 2 with an export, a regulator, a load model
or a DC link; 3 with X-nodes, or for another format. A single value is a dataset of length 1, text
is UTF-8 of fixed length, and a truth value is 0 or 1.

    case/base_mva, bus, gen, branch   the region's MATPOWER tables, without its ties
    case/description     JSON: `source`, the file that it came from, and its other `fields`. There
                         a cell array is a list of rows, a struct {"struct": {...}} and a matrix
                         {"matrix": [rows, columns]}
    case/field_values    the values of those matrices, by rows and in order of appearance
    lines/...            each row's line in `source`, if that was a .m file
    ties/...             a boundary with its own ties. The first name is the region's
    origin/...           after a split: the fields of `Origin`, and each tie's row as `tie_branch`
    export_mw            the scheduled export, or NaN. May be absent

In version 3, these take the place of the tables, `lines` and `origin/tie_branch`:

    model/...            see `agents.storage.model_arrays`
    tie_branches/...     the ties, with the columns of branches, once it is split off or joined
    half_line_rows       after joining: per tie, the row from 0 of its branch, or −1
"""

import json
import math
from collections.abc import Iterator, Sequence, Sized
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.formats.matpower.added_fields import own_fields
from agents.formats.matpower.case import Case
from agents.formats.matpower.checks import check_case
from agents.formats.matpower.conversion import branch_table, branches_of, model_of
from agents.model import Branches, Extra
from agents.model.checks import check_model
from agents.model.regulators import with_regulators_settled
from agents.region import Origin, Region
from agents.storage.model_arrays import (
    model_from_arrays,
    model_to_arrays,
    table_from_arrays,
    table_to_arrays,
)
from common.arrays import Floats, Numbers
from common.errors import InputError
from common.files.boundary_file import boundary_from_arrays, boundary_to_arrays
from common.files.named_arrays import (
    NamedArrays,
    arrays_from_bytes,
    arrays_to_bytes,
    damage_reported,
    damaged,
    in_group,
    pack_text,
)
from common.files.storage import FileFormat, read_hdf5, write_hdf5
from common.protocol.boundary import Boundary

REGION_FORMAT = FileFormat("region", 3)


def write_region(region: Region, path: Path) -> None:
    """Write a region file, atomically."""
    write_hdf5(path, replace(REGION_FORMAT, version=version_for(region)), region_to_arrays(region))


def version_for(region: Region) -> int:
    """The first whose readers would solve the same grid. A file keeps that number."""
    if not region.fits_matpower:
        return 3
    regulates = region.origin is not None and len(region.origin.shared_regulators) > 0
    return 1 + (regulates or bool(own_fields(region.model)) or not math.isnan(region.export_mw))


def read_region(path: Path) -> Region:
    """Read and check a region file."""
    return region_from_arrays(read_hdf5(path, REGION_FORMAT))


def region_to_bytes(region: Region) -> bytes:
    """A region as one rank hands it to another."""
    return arrays_to_bytes(region_to_arrays(region))


def region_from_bytes(data: bytes) -> Region:
    """The inverse of `region_to_bytes`. The sender has checked the tables."""
    return region_from_arrays(arrays_from_bytes(data, "a region's message"), trusted=True)


def region_to_arrays(region: Region) -> dict[str, Any]:
    """The datasets that hold a region: as MATPOWER's tables if it fits those, or else as it is."""
    model, origin = region.model, vars(region.origin).copy() if region.origin else {}
    origin.pop("ties", None)
    if region.fits_matpower:
        case = region.case
        extras, tables = case.extras, {"bus": case.bus, "gen": case.gen, "branch": case.branch}
        arrays = in_group("case", tables | {"base_mva": float(case.base_mva)}) | in_group(
            "lines", case.lines
        )
        if region.origin:
            origin["tie_branch"] = branch_table(region.origin.ties)
    else:
        extras, arrays = model.extras, in_group("model", model_to_arrays(model))
        if region.origin or region.joined_ties is not None:
            arrays |= in_group("tie_branches", table_to_arrays(region.tie_branches))
        if region.half_line_rows is not None:
            arrays["half_line_rows"] = region.half_line_rows
    matrices: list[Floats] = []
    fields = _describe(extras, matrices)
    return {
        "export_mw": region.export_mw,
        **arrays,
        "case/description": pack_text(json.dumps({"source": model.source, "fields": fields})),
        "case/field_values": np.concatenate([np.empty(0), *(m.ravel() for m in matrices)]),
        **in_group("ties", boundary_to_arrays(region.ties)),
        **in_group("origin", origin),
    }


def region_from_arrays(arrays: NamedArrays, *, trusted: bool = False) -> Region:
    """The region in the datasets of `region_to_arrays`. Other programs can edit an HDF5 file."""
    ties = boundary_from_arrays(arrays.group("ties"))
    with damage_reported(arrays.source):
        description = json.loads(arrays.text("case/description"))
        source = str(description["source"])
        extras = _FieldValues(arrays.floats("case/field_values", None)).fill(description["fields"])
    if not isinstance(extras, dict):
        raise damaged(arrays.source, "the case's fields have no names")
    read = _from_model if "model/base_mva" in arrays else _from_case
    region = read(arrays, ties, source, extras, trusted)
    export_mw = float(arrays.floats("export_mw")) if "export_mw" in arrays else math.nan
    if math.isinf(export_mw):
        raise damaged(arrays.source, "its export_mw is not finite")
    _check_ties(region, arrays.source)
    return replace(region, export_mw=export_mw)


@contextmanager
def _faults_in(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _from_case(
    arrays: NamedArrays, ties: Boundary, source: str, extras: dict[str, Extra], trusted: bool
) -> Region:
    tables = {name: arrays.floats(f"case/{name}", None, None) for name in ("bus", "gen", "branch")}
    lines = {
        name: arrays.numbers(f"lines/{name}", len(table))
        for name, table in tables.items()
        if f"lines/{name}" in arrays
    }
    base_mva, origin = float(arrays.floats("case/base_mva")), None
    case = Case(source, base_mva, tables["bus"], tables["gen"], tables["branch"], extras, lines)
    if (group := arrays.group("origin")).arrays:
        tie_branch = group.floats("tie_branch", len(ties), case.branch.shape[1])
        with np.errstate(invalid="ignore"):  # `_check_ties` refuses a bus that is no number
            origin = _origin(group, list(tables.values()), branches_of(tie_branch, ties.row))
    with _faults_in(arrays.source):
        if not trusted:
            check_case(case)
        model = model_of(case, (origin.gen_row, origin.branch_row) if origin else None)
        return Region(model if origin or trusted else with_regulators_settled(model), ties, origin)


def _from_model(
    arrays: NamedArrays, ties: Boundary, source: str, extras: dict[str, Extra], trusted: bool
) -> Region:
    model = model_from_arrays(arrays.group("model"), source, extras)
    region = Region(model, ties)
    if (group := arrays.group("origin")).arrays or "half_line_rows" in arrays:
        branches = table_from_arrays(Branches, arrays.group("tie_branches"), len(ties))
        if group.arrays:
            tables = model.buses, model.generators, model.branches
            region = replace(region, origin=_origin(group, tables, branches))
        else:
            rows = arrays.numbers("half_line_rows", len(ties))
            if (rows >= len(model.branches)).any():
                raise damaged(arrays.source, "a tie stands for a branch that the region lacks")
            region = replace(region, joined_ties=branches, half_line_rows=rows)
    if not trusted:
        with _faults_in(arrays.source):
            check_model(model)
    return region


def _origin(arrays: NamedArrays, tables: Sequence[Sized], ties: Branches) -> Origin:
    """`tables` are those of the buses, the generators and the branches."""

    def optional(name: str, *row: int) -> Numbers:
        return arrays.numbers(name, None, *row) if name in arrays else np.empty((0, *row), np.int64)

    bus, gen, branch = (
        arrays.numbers(f"{name}_row", len(table))
        for name, table in zip(("bus", "gen", "branch"), tables, strict=True)
    )
    return Origin(
        bus, gen, branch, ties, optional("shared_regulators", 2), optional("later_references")
    )


def _check_ties(region: Region, source: str) -> None:
    ties = region.ties
    if not (ties.region == 0).any(axis=1).all():
        raise damaged(source, f"it has a tie that does not touch {region.name}")
    faults = {"ends at a bus that the region lacks": region.model.rows_of(ties.near_bus) < 0}
    if region.fits_matpower:
        faults["differs from its branch row"] = (region.tie_branches.bus != ties.bus).any(axis=1)
    else:
        faults["differs from its branch row"] = region.model.rows_of(region.filed_near_bus) < 0
    for cause, wrong in faults.items():
        if wrong.any():
            raise damaged(source, f"the {ties.describe(int(wrong.argmax()))} {cause}")


def _describe(value: Extra, matrices: list[Floats]) -> Any:
    """A field as JSON. A matrix leaves its shape there, and joins `matrices`."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return [[_describe(cell, matrices) for cell in row] for row in value]
    if isinstance(value, dict):
        return {"struct": {key: _describe(item, matrices) for key, item in value.items()}}
    matrices.append(value)
    return {"matrix": value.shape}


class _FieldValues:
    """The inverse of `_describe`: hands out the stored values in the order they were met."""

    def __init__(self, values: Floats) -> None:
        self._rest = values

    def fill(self, description: Any) -> Extra:
        if isinstance(description, str):
            return description
        if isinstance(description, list):
            return [[self.fill(cell) for cell in row] for row in description]
        if "struct" in description:
            return {key: self.fill(item) for key, item in dict(description["struct"]).items()}
        size = math.prod(description["matrix"])
        matrix, self._rest = self._rest[:size], self._rest[size:]
        return matrix.reshape(description["matrix"])

"""The stored form of a region, in a file or in a message."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.formats.matpower.added_fields import own_fields
from agents.formats.matpower.case import Case
from agents.formats.matpower.checks import check_case
from agents.formats.matpower.conversion import branch_table, branches_of, model_of
from agents.model import Extra
from agents.model.regulators import with_regulators_settled
from agents.region import Origin, Region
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

REGION_FORMAT = FileFormat("region", 2)


def write_region(region: Region, path: Path) -> None:
    """Write a region file, atomically."""
    version = 2 if needs_version_2(region) else 1
    write_hdf5(path, replace(REGION_FORMAT, version=version), region_to_arrays(region))


def needs_version_2(region: Region) -> bool:
    """Whether a reader of version 1 would solve another grid. If not, a file keeps that number."""
    regulates = region.origin is not None and len(region.origin.shared_regulators) > 0
    return regulates or bool(own_fields(region.model)) or not math.isnan(region.export_mw)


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
    """The datasets that hold a region."""
    case = region.case
    matrices: list[Floats] = []
    fields = _describe(case.extras, matrices)
    origin = vars(region.origin).copy() if region.origin else {}
    if origin:
        origin["tie_branch"] = branch_table(origin.pop("ties"), case.source)
    return {
        "export_mw": region.export_mw,
        "case/base_mva": float(case.base_mva),
        "case/bus": case.bus,
        "case/gen": case.gen,
        "case/branch": case.branch,
        "case/description": pack_text(json.dumps({"source": case.source, "fields": fields})),
        "case/field_values": np.concatenate([np.empty(0), *(m.ravel() for m in matrices)]),
        **in_group("lines", case.lines),
        **in_group("ties", boundary_to_arrays(region.ties)),
        **in_group("origin", origin),
    }


def region_from_arrays(arrays: NamedArrays, *, trusted: bool = False) -> Region:
    """The region in the datasets of `region_to_arrays`. Other programs can edit an HDF5 file."""
    tables = {name: arrays.floats(f"case/{name}", None, None) for name in ("bus", "gen", "branch")}
    ties = boundary_from_arrays(arrays.group("ties"))
    with damage_reported(arrays.source):
        description = json.loads(arrays.text("case/description"))
        source = str(description["source"])
        extras = _FieldValues(arrays.floats("case/field_values", None)).fill(description["fields"])
    if not isinstance(extras, dict):
        raise damaged(arrays.source, "the case's fields have no names")
    lines = {
        name: arrays.numbers(f"lines/{name}", len(table))
        for name, table in tables.items()
        if f"lines/{name}" in arrays
    }
    base_mva = float(arrays.floats("case/base_mva"))
    case = Case(source, base_mva, tables["bus"], tables["gen"], tables["branch"], extras, lines)
    origin = _origin(arrays.group("origin"), case, ties)
    try:
        if not trusted:
            check_case(case)
        model = model_of(case, (origin.gen_row, origin.branch_row) if origin else None)
        if not (origin or trusted):
            model = with_regulators_settled(model)
    except InputError as error:
        raise InputError(f"{arrays.source}: {error}") from None
    export_mw = float(arrays.floats("export_mw")) if "export_mw" in arrays else math.nan
    if math.isinf(export_mw):
        raise damaged(arrays.source, "its export_mw is not finite")
    region = Region(model, ties, origin, export_mw)
    _check_ties(region, arrays.source)
    return region


def _origin(arrays: NamedArrays, case: Case, ties: Boundary) -> Origin | None:
    if not arrays.arrays:
        return None

    def optional(name: str, *row: int) -> Numbers:
        return arrays.numbers(name, None, *row) if name in arrays else np.empty((0, *row), np.int64)

    tie_branch = arrays.floats("tie_branch", len(ties), case.branch.shape[1])
    with np.errstate(invalid="ignore"):  # `_check_ties` refuses a bus that is no number
        return Origin(
            arrays.numbers("bus_row", len(case.bus)),
            arrays.numbers("gen_row", len(case.gen)),
            arrays.numbers("branch_row", len(case.branch)),
            branches_of(tie_branch, ties.row),
            optional("shared_regulators", 2),
            optional("later_references"),
        )


def _check_ties(region: Region, source: str) -> None:
    ties = region.ties
    if not (ties.region == 0).any(axis=1).all():
        raise damaged(source, f"it has a tie that does not touch {region.name}")
    faults = {"ends at a bus that the region lacks": region.model.rows_of(ties.near_bus) < 0}
    if region.origin:
        faults["differs from its branch row"] = (region.origin.ties.bus != ties.bus).any(axis=1)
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

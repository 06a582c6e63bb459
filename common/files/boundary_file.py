"""The stored form of a boundary: a dataset for each field of `Boundary`, and nothing else."""

from pathlib import Path
from typing import Any

import numpy as np

from common.files.named_arrays import NamedArrays, damaged, pack_text
from common.files.names import check_region_names
from common.files.storage import FileFormat, read_hdf5, write_hdf5
from common.protocol.boundary import TIE_PARAMETERS, Boundary

BOUNDARY_FORMAT = FileFormat("boundary", 1)


def write_boundary(boundary: Boundary, path: Path) -> None:
    """Write a boundary file, atomically."""
    write_hdf5(path, BOUNDARY_FORMAT, boundary_to_arrays(boundary))


def read_boundary(path: Path) -> Boundary:
    """Read and check a boundary file."""
    return boundary_from_arrays(read_hdf5(path, BOUNDARY_FORMAT))


def boundary_to_arrays(boundary: Boundary) -> dict[str, Any]:
    """The datasets that hold a boundary."""
    return {
        "names": pack_text(boundary.names),
        "base_mva": float(boundary.base_mva),
        "region": boundary.region,
        "bus": boundary.bus,
        "parameters": boundary.parameters,
        "closed": boundary.closed.astype(np.uint8),
        "rate_mva": boundary.rate_mva,
        "row": boundary.row,
    }


def boundary_from_arrays(arrays: NamedArrays) -> Boundary:
    """The checked boundary in the datasets of `boundary_to_arrays`."""
    row = arrays.numbers("row", None)
    boundary = Boundary(
        names=tuple(arrays.texts("names")),
        base_mva=float(arrays.floats("base_mva")),
        region=arrays.numbers("region", len(row), 2),
        bus=arrays.numbers("bus", len(row), 2),
        parameters=arrays.floats("parameters", len(row), len(TIE_PARAMETERS)),
        closed=arrays.flags("closed", len(row)),
        rate_mva=arrays.floats("rate_mva", len(row)),
        row=row,
    )
    check_region_names(boundary.names, arrays.source)
    region, closed = boundary.region, boundary.parameters[boundary.closed]
    faults = {
        "it has no regions": not boundary.names,
        "base_mva is not a positive number": not 0 < boundary.base_mva < np.inf,
        "a tie ends in an unknown region": ((region < 0) | (region >= len(boundary.names))).any(),
        "a tie stays within one region": (region[:, 0] == region[:, 1]).any(),
        "a closed tie has a value that is not finite": not np.isfinite(closed).all(),
        "a closed tie has zero impedance": (closed[:, :2] == 0).all(axis=1).any(),
        "two ties have the same row": len(np.unique(row)) < len(row),
    }
    for cause, found in faults.items():
        if found:
            raise damaged(arrays.source, cause)
    return boundary

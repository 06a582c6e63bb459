"""The stored form of a region's solution."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.equations.terms.balance import Standing
from agents.results.region_result import BusResults, FlowResults, GenResults, RegionResult
from agents.storage.region_file import region_from_arrays, region_to_arrays, version_for
from common.files.named_arrays import NamedArrays, in_group, pack_text
from common.files.storage import FileFormat, read_hdf5, write_hdf5

RESULT_FORMAT = FileFormat("result", 3)

_WHOLE_COLUMNS = ("id", "type", "bus", "from_bus", "to_bus")


def write_result(result: RegionResult, path: Path) -> None:
    """Write a region's solution and the tables that it belongs to, atomically."""
    arrays = {
        "run": pack_text(result.run),
        "converged": np.uint8(result.converged),
        "mismatch": result.mismatch,
        **in_group("bus", vars(result.bus)),
        **in_group("gen", vars(result.gen)),
        **in_group("branch", vars(result.branch)),
        **in_group("tie", vars(result.tie)),
        **in_group("standing", result.standing._asdict()),
        "locked_buses": result.locked_buses,
        **in_group("region", region_to_arrays(result.region)),
    }
    write_hdf5(path, replace(RESULT_FORMAT, version=version_for(result.region)), arrays)


def read_result(path: Path) -> RegionResult:
    """Read and check a result file."""
    arrays = read_hdf5(path, RESULT_FORMAT)
    region = region_from_arrays(arrays.group("region"))
    model, standing, locked = region.model, Standing(), np.empty(0, dtype=np.int64)
    if "locked_buses" in arrays:  # which the first release did not write
        standing = Standing(*(float(arrays.floats(f"standing/{key}")) for key in Standing._fields))
        locked = arrays.numbers("locked_buses", None)
    return RegionResult(
        region=region,
        run=arrays.text("run"),
        converged=bool(arrays.flags("converged")),
        mismatch=arrays.floats("mismatch", None),
        bus=BusResults(**_columns(arrays, "bus", BusResults, len(model.buses))),
        gen=GenResults(**_columns(arrays, "gen", GenResults, len(model.generators))),
        branch=FlowResults(**_columns(arrays, "branch", FlowResults, len(model.branches))),
        tie=FlowResults(**_columns(arrays, "tie", FlowResults, len(region.ties))),
        standing=standing,
        locked_buses=locked[model.rows_of(locked) >= 0],
    )


def _columns(arrays: NamedArrays, group: str, table: type[Any], rows: int) -> dict[str, Any]:
    columns = {}
    for column in fields(table):
        take = arrays.numbers if column.name in _WHOLE_COLUMNS else arrays.floats
        columns[column.name] = take(f"{group}/{column.name}", rows)
    return columns

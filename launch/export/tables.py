"""Results as CSV tables, in the user's own region names and bus numbers."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from agents.case import Branch, Bus, Gen
from agents.results import FlowResults, RegionResult, listed_ties
from common.arrays import Flags, Floats, Numbers
from launch.grids.csv_writer import Cell, write_csv
from launch.grids.extras import row_fields

#: One region's part of a table, by column.
_Columns: TypeAlias = dict[str, Sequence[Cell] | Floats | Numbers]


def write_tables(results: Sequence[RegionResult], folder: Path) -> None:
    """Write `TABLE_FILES`, region by region. Each tie is listed once."""
    for name, columns_of in _TABLES.items():
        parts = [columns_of(result) for result in results]
        rows = [row for part in parts for row in _rows(part)]
        if columns_of is _ties:
            tie_rows = np.concatenate([result.region.ties.row for result in results])
            listed = np.concatenate(listed_ties(results))
            rows = [rows[each] for each in np.argsort(tie_rows, kind="stable") if listed[each]]
        write_csv(folder / name, list(parts[0]), rows)


def _rows(columns: _Columns) -> Iterator[Sequence[Cell]]:
    lists = [c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values()]
    return zip(*lists, strict=True)


def _buses(result: RegionResult) -> _Columns:
    case, bus = result.region.case, result.bus
    _, names = row_fields(case).get("bus_name", ("bus", [[""]] * len(case.bus)))
    return {
        "region": [result.region.name] * len(bus.id),
        "bus": bus.id,
        "name": [row[0] if len(row) and isinstance(row[0], str) else "" for row in names],
        "type": bus.type,
        "base_kv": case.bus[:, Bus.BASE_KV],
        "vm": bus.vm,
        "va_deg": bus.va_deg,
        "p_mw": bus.p_mw,
        "q_mvar": bus.q_mvar,
    }


def _generators(result: RegionResult) -> _Columns:
    region, gen = result.region, result.gen
    return {
        "region": [region.name] * len(gen.bus),
        "row": region.origin.gen_row if region.origin else np.arange(1, len(gen.bus) + 1),
        "bus": gen.bus,
        "status": (region.case.gen[:, Gen.STATUS] > 0).astype(np.int64),
        "p_mw": gen.p_mw,
        "q_mvar": gen.q_mvar,
    }


def _branches(result: RegionResult) -> _Columns:
    region, branch = result.region, result.region.case.branch
    return {
        "region": [region.name] * len(branch),
        "row": region.origin.branch_row if region.origin else np.arange(1, len(branch) + 1),
        "from_bus": result.branch.from_bus,
        "to_bus": result.branch.to_bus,
        **_flows(result.branch, branch[:, Branch.STATUS] != 0),
    }


def _ties(result: RegionResult) -> _Columns:
    ties = result.region.ties
    return {
        "row": ties.row,
        "from_region": [ties.names[region] for region in ties.region[:, 0]],
        "from_bus": ties.bus[:, 0],
        "to_region": [ties.names[region] for region in ties.region[:, 1]],
        "to_bus": ties.bus[:, 1],
        **_flows(result.tie, result.region.tie_status),
    }


def _flows(flow: FlowResults, closed: Flags) -> _Columns:
    return {
        "status": closed.astype(np.int64),
        "p_from_mw": flow.p_from_mw,
        "q_from_mvar": flow.q_from_mvar,
        "p_to_mw": flow.p_to_mw,
        "q_to_mvar": flow.q_to_mvar,
        "loss_mw": flow.p_from_mw + flow.p_to_mw,
        "loading": flow.loading,
    }


# Not `ties.csv`, which an export into a study's folder would replace.
_TABLES = {
    "buses.csv": _buses,
    "generators.csv": _generators,
    "branches.csv": _branches,
    "tie_flows.csv": _ties,
}
TABLE_FILES = tuple(_TABLES)

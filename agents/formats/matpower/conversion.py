"""Between MATPOWER's tables and the grid model. A case comes back to the last bit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agents.formats.matpower.added_fields import (
    generator_columns,
    load_parts,
    other_fields,
    own_fields,
)
from agents.formats.matpower.case import Branch, Bus, Case, Gen
from agents.formats.matpower.split_fields import bus_names
from agents.model import Branches, Buses, Generators, GridModel, Loads, Shunts
from agents.model.elements import Elements
from common.arrays import Floats, Numbers

_Columns = Mapping[str, int | Sequence[int]]
#: For each column of the model, where MATPOWER has it.
_BUS = {
    "area": Bus.AREA,
    "zone": Bus.ZONE,
    "base_kv": Bus.BASE_KV,
    "vm": Bus.VM,
    "va_deg": Bus.VA_DEG,
    "vm_min": Bus.VM_MIN,
    "vm_max": Bus.VM_MAX,
}
_GEN = {column.name.lower(): column for column in Gen if column != Gen.BUS}
_ENDS = [Branch.FROM_BUS, Branch.TO_BUS]
_BRANCH: _Columns = {
    "status": Branch.STATUS,
    "parameters": [Branch.R, Branch.X, Branch.B, Branch.RATIO, Branch.ANGLE_DEG],
    "ratings_mva": [Branch.RATE_A, Branch.RATE_B, Branch.RATE_C],
    "angle_limits_deg": [Branch.ANGLE_MIN, Branch.ANGLE_MAX],
}
_LOAD, _SHUNT = [Bus.PD_MW, Bus.QD_MVAR], [Bus.GS_MW, Bus.BS_MVAR]


def model_of(case: Case, rows: tuple[Numbers, Numbers] | None = None) -> GridModel:
    """A bus's source id is its number, and a generator's or branch's its row from 1, or `rows`."""
    gen_rows, branch_rows = rows or (
        np.arange(1, len(each) + 1) for each in (case.gen, case.branch)
    )
    number, lines = case.bus[:, Bus.ID].astype(np.int64), case.lines

    def at_buses(columns: Sequence[int], parts: Floats | None = None) -> list[Any]:
        values = case.bus[:, columns]
        present = ((values != 0) | np.signbit(values)).any(axis=1)
        if parts is not None:  # a profile may yet give such a bus a load
            present |= parts.any(axis=(1, 2))
        return [each[present] for each in (number, number, *values.T, parts) if each is not None]

    buses = Buses(
        number,
        number,
        bus_names(case.extras, len(number)),
        case.bus[:, Bus.TYPE].astype(np.int8),
        line=lines.get("bus"),
        **_read(case.bus, _BUS, len(Bus)),
    )
    generators = Generators(
        gen_rows,
        case.gen[:, Gen.BUS].astype(np.int64),
        line=lines.get("gen"),
        **_read(case.gen, _GEN, len(Gen)),
        **generator_columns(case),
    )
    loads, shunts = Loads(*at_buses(_LOAD, load_parts(case))), Shunts(*at_buses(_SHUNT))
    branches = branches_of(case.branch, branch_rows, lines.get("branch"))
    extras = other_fields(case.extras)
    return GridModel(case.source, case.base_mva, buses, loads, shunts, generators, branches, extras)


def branches_of(table: Floats, rows: Numbers, lines: Numbers | None = None) -> Branches:
    """The branches in some rows of a branch table."""
    return Branches(
        rows,
        table.take(_ENDS, axis=1).astype(np.int64),
        end_shunts=np.zeros((len(table), 2), dtype=complex),
        line=lines,
        **_read(table, _BRANCH, len(Branch)),
    )


def _read(table: Floats, columns: _Columns, width: int) -> dict[str, Any]:
    named = {name: table.take(column, axis=1) for name, column in columns.items()}
    return named | {"rest": table[:, width:].copy()}


def case_of(model: GridModel) -> Case:
    """The model as MATPOWER's tables. The loads of a bus add up, and so do its shunts."""
    buses, loads, shunts, generators = model.buses, model.loads, model.shunts, model.generators
    bus, gen = _written(buses, _BUS, len(Bus)), _written(generators, _GEN, len(Gen))
    bus[:, Bus.ID], bus[:, Bus.TYPE], gen[:, Gen.BUS] = buses.number, buses.type, generators.bus
    for at, columns, values in (
        (loads.bus, _LOAD, (loads.p_mw, loads.q_mvar)),
        (shunts.bus, _SHUNT, (shunts.g_mw, shunts.b_mvar)),
    ):
        cells = model.rows_of(at)[:, None], np.array(columns)
        bus[cells] = -0.0  # to which adding leaves any number as it is, a zero's sign too
        np.add.at(bus, cells, np.column_stack(values))
    tables = {"bus": buses, "gen": generators, "branch": model.branches}
    lines = {name: each.line for name, each in tables.items() if each.line is not None}
    branch = branch_table(model.branches)
    extras = model.extras | own_fields(model)
    return Case(model.source, model.base_mva, bus, gen, branch, extras, lines)


def branch_table(branches: Branches) -> Floats:
    """The inverse of `branches_of`, for branches without shunts at their ends."""
    assert not branches.end_shunts.any()
    table = _written(branches, _BRANCH, len(Branch))
    table[:, _ENDS] = branches.bus
    return table


def with_flows(case: Case, flows: Floats) -> Case:
    """With PF, QF, PT and QT where `runpf` puts them: after the branch table's own columns."""
    branch = np.hstack([case.branch[:, : len(Branch)], flows, case.branch[:, len(Branch) + 4 :]])
    return replace(case, branch=branch)


def _written(elements: Elements, columns: _Columns, width: int) -> Floats:
    table = np.zeros((len(elements), width))
    for name, column in columns.items():
        table[:, column] = getattr(elements, name)
    return table if elements.rest is None else np.hstack([table, elements.rest])

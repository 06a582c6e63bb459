"""Which bus is the reference, and what becomes of an island that has none."""

import difflib
from dataclasses import replace

import numpy as np

from agents.model.elements import BusType
from agents.model.grid import GridModel
from agents.model.labels import bus_label, cited
from agents.model.lookup import NameIndex
from agents.model.regulators import with_regulators_settled
from agents.model.settling import settled
from common.arrays import Flags, Numbers
from common.errors import InputError

_NO_BUSES: Numbers = np.empty(0, dtype=np.int64)


def named_bus(model: GridModel, given: str | int, place: str) -> int:
    """The row of the bus with this number, source id or name. `place` opens a message."""
    rows = NameIndex(model.buses, model.buses.number).rows(str(given))
    if len(rows) == 1:
        return rows[0]
    if rows:
        some = ", ".join(str(each).strip() for each in model.buses.source_id[rows[:3]])
        raise InputError(
            f"{place}: {model.source} has several buses {given}. Give one's id: {some}."
        )
    ids = [str(each).strip() for each in model.buses.source_id[:10_000]]
    near = difflib.get_close_matches(str(given), ids, n=1, cutoff=0.8)
    advice = f"Did you mean {near[0]}?" if near else f"Give a bus's id, such as {ids[0]}."
    raise InputError(f"{place}: {model.source} has no bus {given}. {advice}")


def with_reference_at(model: GridModel, given: str | int, place: str) -> GridModel:
    """Make a bus the only reference of its island."""
    row, units = named_bus(model, given, place), model.resolved.generators
    node = model.standing_for(model.buses.number[row : row + 1])
    if not (model.buses.live[row] and (units.online & (units.bus == node)).any()):
        raise InputError(
            f"{place}: bus {bus_label(model, row)} of {model.source} has no generator in service. "
            "Name a bus that has one."
        )
    island, types = model.islands(), model.buses.type.copy()
    types[(types == BusType.REFERENCE) & (island == island[row])] = BusType.PV
    types[row] = BusType.REFERENCE
    model = replace(model, buses=replace(model.buses, type=types))
    if not model.has_own_names:
        return with_regulators_settled(model)
    return settled(_turned_to(model, np.array([row])))


def best_references(model: GridModel) -> tuple[Flags, Numbers]:
    """Per bus: whether its island has a reference bus, and the row of the best one, or −1."""
    island, resolved = model.islands(), model.resolved
    units = resolved.generators
    at = resolved.rows_of(units.bus)
    online = units.online & resolved.buses.live[at]
    anchored = np.zeros(len(island), dtype=bool)
    anchored[island[at[online & (resolved.buses.type[at] == BusType.REFERENCE)]]] = True
    # Neither a compensator nor the X-node's stand-in for a neighbour can feed an island.
    able = online & ~units.column("fixed_q") & ((units.p_max != 0) | (units.p_mw != 0))
    able &= (resolved.buses.column("x_node")[at] == "") & model.may_choose_reference
    # One that has been parted from all that it could feed is at rest.
    users = [
        resolved.loads.bus,
        units.bus[online & units.is_converter],
        model.buses.number[model.buses.column("x_node") != ""],
    ]
    able &= np.isin(island[at], island[model.rows_of(np.concatenate(users))])
    size = np.where(units.p_max < 9999, units.p_max, np.abs(units.p_mw))  # or it is a placeholder
    order = np.lexsort((-np.arange(len(at)), size, ~units.is_converter))
    order = order[able[order]]
    best = np.full(len(island), -1)
    best[island[at[order]]] = at[order]
    return anchored[island], best[island]


def with_some_reference(model: GridModel) -> GridModel:
    """For a slack region whose file names none: that of its largest island, if it can have one."""
    anchored, best = best_references(model)
    if anchored.any() or (best < 0).all():
        return model
    others = model.buses.number[best != np.bincount(best[best >= 0]).argmax()]
    return with_islands_settled(model, fed=others)


def with_islands_settled(
    model: GridModel, fed: Numbers = _NO_BUSES, dark: Numbers = _NO_BUSES
) -> GridModel:
    """Give each island a reference bus, or else switch it off. A MATPOWER case stays as it is.

    The islands of the buses `fed` have their reference elsewhere, and those of `dark` have none.
    """
    if not model.has_own_names:
        return model
    buses, island = model.buses, model.islands()
    anchored, best = best_references(model)
    lacking = buses.live & ~anchored & ~np.isin(island, island[model.rows_of(fed)])
    off = lacking & ((best < 0) | np.isin(island, island[model.rows_of(dark)]))
    chosen, types = np.unique(best[lacking & ~off]), buses.type.copy()
    if not lacking.any():
        return model
    types[(types == BusType.REFERENCE) & lacking] = BusType.PQ  # it has no unit in service
    types[chosen], types[off] = BusType.REFERENCE, BusType.ISOLATED
    kinds = {
        "an island without a reference bus takes that of its largest unit": chosen,
        "buses that no reference bus feeds are left out, with their loads and units": (
            off & ~buses.column("added")
        ).nonzero()[0],
    }
    model = _turned_to(replace(model, buses=replace(buses, type=types)), chosen)
    return model.remarked(
        (text, cited(buses, row), buses.number[row]) for text, rows in kinds.items() for row in rows
    )


def _turned_to(model: GridModel, references: Numbers) -> GridModel:
    """With the stored angles of each one's island counted from it."""
    island, va_deg = model.islands(), model.buses.va_deg
    turn = np.zeros(len(island))
    turn[island[references]] = np.nan_to_num(va_deg[references])
    return replace(model, buses=replace(model.buses, va_deg=va_deg - turn[island]))

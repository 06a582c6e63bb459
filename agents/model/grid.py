"""A whole grid, or one region's part of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from agents.kernels.admittance import BusIndex
from agents.model.elements import (
    NO_BUS,
    Branches,
    Buses,
    BusType,
    Elements,
    Generators,
    Loads,
    Remarks,
    Shunts,
)
from common.arrays import Complexes, Floats, Indices, Numbers
from common.sparse import connected_groups

#: A field of the user's file that the solver does not use: a matrix, a text, a cell array (a list
#: of rows) or a struct.
Extra: TypeAlias = "Floats | str | list[list[Extra]] | dict[str, Extra]"

_TABLE_NAMES = {Buses: "bus", Generators: "gen", Branches: "branch", Loads: "load", Shunts: "shunt"}


@dataclass(frozen=True)
class GridModel:
    """Its reader has checked it: all buses exist, and what is in service has usable values."""

    source: str  #: the file or case name that messages cite
    base_mva: float
    buses: Buses
    loads: Loads
    shunts: Shunts
    generators: Generators
    branches: Branches
    extras: dict[str, Extra] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks.of)
    area_exports_mw: dict[float, float] = field(default_factory=dict)  #: as the file schedules them
    #: False for a MATPOWER case: users know its elements by number and row, and it is solved as
    #: it stands, or refused.
    has_own_names: bool = False
    #: An island without a reference bus may take its largest unit for that. Else it goes dark.
    may_choose_reference: bool = False
    has_voltages: bool = True  #: its file stores some, so that a solve can start from them

    def place(self, elements: Elements, row: int) -> str:
        """Where a row (from 0) of one of its tables stands, as the opening of a message."""
        if elements.line is not None:
            return f"{self.source}, line {elements.line[row]}"
        if self.has_own_names:
            return self.source
        return f"{self.source}, {_TABLE_NAMES[type(elements)]} row {row + 1}"

    def rows_of(self, numbers: Numbers | Floats) -> Indices:
        """The row of each of these buses, or -1 for an unknown one."""
        return BusIndex(self.buses.number).rows_of(numbers)

    def summed_at(self, bus: Numbers, values: Complexes | Floats) -> Complexes:
        """Per bus, the sum of the values that stand at it."""
        sums = np.zeros(len(self.buses), dtype=complex)
        np.add.at(sums, self.rows_of(bus), values)
        return sums

    def remarked(self, rows: Iterable[tuple[str, str, int]]) -> "GridModel":
        """With further remarks, as `Remarks.of` takes them."""
        more = Remarks.of(rows)
        both = replace(Remarks.joined([self.remarks, more]), rest=None)
        return replace(self, remarks=both) if len(more) else self

    def standing_for(self, numbers: Numbers) -> Numbers:
        """The number of the bus that stands for each of these in the equations."""
        if self.buses.joined_to is None:
            return numbers
        joined_to = self.buses.joined_to[self.rows_of(numbers)]
        return np.where(joined_to == NO_BUS, numbers, joined_to)

    @property
    def resolved(self) -> "GridModel":
        """As it is solved: a joined bus is isolated, and all that stood at it has moved.

        Rows stay as they are. Jumpers are open, and their shunts follow the other shunts.
        """
        return self if self.buses.joined_to is None else self._resolved

    @cached_property
    def _resolved(self) -> "GridModel":
        buses, branches = self.buses, self.branches
        jumpers = branches.take(
            branches.closed
            & branches.is_jumper
            & buses.live[self.rows_of(branches.bus)].all(axis=1)
        )
        power = (jumpers.end_shunts + 0.5j * jumpers.parameters[:, 2:3]).ravel() * self.base_mva
        ends = jumpers.bus.ravel()
        tables: dict[str, Any] = {
            "loads": self.loads,
            "shunts": Shunts.joined([self.shunts, Shunts(ends, ends, power.real, power.imag)]),
            "generators": self.generators,
            "branches": replace(branches, status=np.where(branches.is_jumper, 0, branches.status)),
        }
        moved = {
            name: replace(each, bus=self.standing_for(each.bus)) for name, each in tables.items()
        }
        types = buses.type.copy()
        np.maximum.at(types, self.rows_of(self.standing_for(buses.number)), buses.type)
        types[buses.column("joined_to") != NO_BUS] = BusType.ISOLATED
        return replace(self, buses=replace(buses, type=types, joined_to=None), **moved)

    def islands(self) -> Indices:
        """Per bus, the row of the first one that the branches in service connect it to."""
        ends = self.rows_of(self.branches.bus[self.branches.closed])
        return connected_groups(len(self.buses), ends[self.buses.live[ends].all(axis=1)])

    def load_parts(self) -> Floats | None:
        """`Loads.voltage_parts` of each bus's loads as one, unless all are constant power."""
        loads = self.loads
        if loads.voltage_parts is None:
            return None
        at, power = self.rows_of(loads.bus), np.column_stack([loads.p_mw, loads.q_mvar])
        total, parts = np.zeros((len(self.buses), 2)), np.zeros((len(self.buses), 2, 2))
        np.add.at(total, at, power)
        equal = np.repeat(1 / np.bincount(at)[at, None], 2, axis=1)
        weights = np.divide(power, total[at], out=equal, where=total[at] != 0)
        np.add.at(parts, at, weights[:, :, None] * loads.voltage_parts)
        return parts

"""A whole grid, or one region's part of it."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from agents.kernels.admittance import BusIndex
from agents.model.elements import Branches, Buses, Elements, Generators, Loads, Shunts
from common.arrays import Floats, Indices, Numbers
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

    def place(self, elements: Elements, row: int) -> str:
        """Where a row (from 0) of one of its tables stands, as the opening of a message."""
        if elements.line is not None:
            return f"{self.source}, line {elements.line[row]}"
        return f"{self.source}, {_TABLE_NAMES[type(elements)]} row {row + 1}"

    def rows_of(self, numbers: Numbers | Floats) -> Indices:
        """The row of each of these buses, or -1 for an unknown one."""
        return BusIndex(self.buses.number).rows_of(numbers)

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

"""The bus at which each piece of equipment stands.

Without substation data, that is the bus in its record. With it, a bus whose nodes the closed
switches do not all connect falls into sections. All but one of those become buses of their own.
"""

from collections import defaultdict

import numpy as np

from agents.formats.assembly import Assembly, line_parameters
from agents.formats.psse.records import Records, Sections, ids
from agents.kernels.admittance import BusIndex
from agents.model import NO_BUS, Branches, Buses, BusType
from agents.model.elements import Texts
from common.arrays import Numbers
from common.sparse import connected_groups

#: The types of terminal that can be told to lie in another section. The rest name no bus and id.
_MOVABLE = "LFMSB23"


class Terminals:
    """Made once the buses of the file are in `grid`."""

    def __init__(self, grid: Assembly, file: Sections) -> None:
        self._grid, self._switches = grid, file["subswd"]
        self._take_buses()
        self._moved: dict[tuple[object, ...], int] = {}
        self._switch_buses = np.empty((0, 2), dtype=np.int64)
        if len(file["subnode"]):
            self._find_sections(file["subnode"], file["subterm"])

    def _take_buses(self) -> None:
        self._buses = self._grid.table(Buses)
        self._index = BusIndex(self._buses.number)

    def buses_at(self, numbers: Numbers) -> Buses:
        """The data of these buses."""
        return self._buses.take(self._index.rows_of(numbers))

    def known(self, records: Records, field: str, default: int | None = None) -> Numbers:
        """The buses that a field names. With a default, 0 is none."""
        bus = records.bus(field, default)
        unknown = (self._index.rows_of(bus) < 0) & ((bus != 0) | (default is None))
        records.refuse(unknown, field, "The file has no such bus. Add it, or correct the number.")
        return bus

    def bus(
        self, records: Records, field: str, letter: str, name: Texts, *others: Numbers
    ) -> Numbers:
        """`letter` is the terminal's type, and `others` are the equipment's further buses."""
        bus = self.known(records, field, 0 if field == "kbus" else None)
        if not self._moved:
            return bus
        rows = zip(bus.tolist(), name, *(each.tolist() for each in others), strict=True)
        return np.array([self._moved.get(_key(letter, *row), row[0]) for row in rows], np.int64)

    def regulated(self, records: Records, field: str, own: Numbers) -> Numbers:
        """`Generators.regulated_bus`. PSS/E lets nothing regulate a swing bus from afar."""
        bus = records.bus(field, 0)
        rows = self._index.rows_of(bus)
        is_swing = (rows >= 0) & (self._buses.type[rows] == BusType.REFERENCE)
        return np.where(
            (bus == 0) | (bus == records.bus("ibus", 0)) | (bus == own) | is_swing, NO_BUS, bus
        )

    def _find_sections(self, nodes: Records, terminals: Records) -> None:
        position = {
            key: row for row, key in enumerate(ids(nodes.whole("isub"), nodes.whole("inode")))
        }

        def rows_of(records: Records, field: str) -> Numbers:
            keys = ids(records.whole("isub"), records.whole(field))
            rows = np.array([position.get(key, -1) for key in keys], dtype=np.int64)
            records.refuse(rows < 0, field, "Its substation has no such node. Correct the number.")
            return rows

        bus, switches, at = self.known(nodes, "ibus"), self._switches, rows_of(terminals, "inode")
        ends = np.column_stack([rows_of(switches, "inode"), rows_of(switches, "jnode")])
        self._closed = (switches.whole("stat", 1) != 0) & nodes.in_service()[ends].all(axis=1)
        inner = self._closed & (bus[ends[:, 0]] == bus[ends[:, 1]])
        section = connected_groups(len(nodes), ends[inner].astype(np.int32))
        # The section with a machine keeps the bus's number, or else the one with most terminals.
        letter = terminals.texts("type")
        weight = np.bincount(section[at], np.where(letter == "M", len(at), 1), len(nodes))
        by_bus = defaultdict(list)
        for first in np.unique(
            section[np.concatenate([at, ends[self._closed & ~inner].ravel()])]
        ).tolist():
            by_bus[bus[first]].append(first)
        others = np.array(
            [
                first
                for each in by_bus.values()
                for first in sorted(each, key=lambda k: -weight[k])[1:]
            ],
            dtype=np.int64,
        )
        like, number = self.buses_at(bus[others]), bus.copy()
        number[others] = self._grid.add_buses(
            ids(bus[others], np.full(len(others), "node"), nodes.whole("inode")[others]),
            like,
            added=False,
            name=like.name,
            type=np.where(like.type == BusType.REFERENCE, BusType.PV, like.type),
            vm_min=like.vm_min,
            vm_max=like.vm_max,
        )
        self._take_buses()
        number = number[section]
        self._switch_buses, moved = number[ends], number[at] != bus[at]
        self._couplers = bus[ends[:, 0]] != bus[ends[:, 1]]
        advice = "An open switch parts it from its bus. Give its section a bus of its own."
        terminals.refuse(moved & ~np.isin(letter, list(_MOVABLE)), "type", advice)
        columns = (
            letter,
            bus[at],
            terminals.texts("eqid", "1"),
            terminals.bus("jbus", 0),
            terminals.bus("kbus", 0),
        )
        for row in moved.nonzero()[0].tolist():
            self._moved[_key(*(column[row] for column in columns))] = int(number[at[row]])

    def add_couplers(self) -> None:
        """The substations' switches between different buses, as branches."""
        if len(self._switch_buses):
            switches = self._switches
            self._grid.add(
                Branches,
                ids(*self._switch_buses.T, switches.texts("swdid", "1")),
                only=self._couplers,
                bus=self._switch_buses,
                status=self._closed,
                parameters=line_parameters(0, 0),
                name=switches.texts("name"),
                line=switches.lines,
            )


def _key(letter: str, bus: int, name: str, *others: int) -> tuple[object, ...]:
    """A line and a transformer between the same buses never share a circuit."""
    return "B" if letter in "23" else letter, bus, name, *sorted(each for each in others if each)

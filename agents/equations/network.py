"""A region as a network of nodes and lines, with its admittance matrix.

The nodes are the region's own buses (the core buses), the copy buses, and any extra nodes. The
lines are the branches and then the ties that are in service. All is in per unit on the ties' base.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.equations.extra_nodes import ExtraNodes
from agents.kernels.admittance import BusIndex, assemble, two_ports
from agents.model import BusType
from agents.region import Region
from common.arrays import Complexes, Flags, Floats, Indices, Numbers
from common.limits import MAX_BUS_NUMBER
from common.sparse import connected_groups, link_pattern

_NONE: Numbers = np.empty(0, dtype=np.int64)


class Network:
    """Buses are renumbered once, here."""

    contacts: Indices  #: the boundary buses, the copies, and then `shared`

    def __init__(self, region: Region, index: BusIndex, ties_in_service: Flags) -> None:
        model, ties = region.model.resolved, region.ties
        self.region, self.base_mva = region, ties.base_mva
        self.core, self.live = len(model.buses), model.buses.live
        self.gen_node = index.rows_of(model.generators.bus)
        #: Per core bus, the node that stands for it. That is its own, unless it is joined.
        self.node_of: Indices | slice = slice(None)
        if model is not region.model:
            self.node_of = index.rows_of(region.model.standing_for(model.buses.number))
        #: With balancing: an island keeps one reference bus, and the region may have an export.
        self.bus_types, self.export_mw = model.buses.type, np.nan

        branches, ends = model.branches, index.rows_of(model.branches.bus)
        if model.base_mva != self.base_mva:
            branches = branches.rebased(self.base_mva / model.base_mva)
        in_service = branches.closed
        if not self.live.all():
            in_service &= self.live[ends].all(axis=1)
        self.branch_rows, self.tie_rows = in_service.nonzero()[0], ties_in_service.nonzero()[0]
        #: Per line: `ends` are two nodes, and `parameters` are (r, x, b, ratio, angle).
        self.ends: Indices = np.concatenate(
            [ends.take(self.branch_rows, 0), self._place_ties(index)]
        )
        self.parameters: Floats = self.per_line(branches.parameters, ties.parameters)
        at_ties = region.tie_branches.end_shunts
        self._end_shunts = branches.end_shunts, at_ties
        self.buses = self.core + len(self.copy_buses)
        self.pattern, self._entries = link_pattern(self.buses, self.ends)
        #: The extra nodes that the coordinator solves for, and their keys.
        self.shared = self.shared_keys = self._link_places = _NONE
        self._link_entries: Indices = self._entries[:0, 0]

        loads, shunts = model.loads, model.shunts
        #: Per core bus: MW and MVAr, where the file has them.
        self.load = self._summed(index.rows_of(region.model.loads.bus), loads.p_mw, loads.q_mvar)
        self.load_parts = region.model.load_parts()
        at_buses = self._summed(index.rows_of(shunts.bus), shunts.g_mw, shunts.b_mvar)
        self.shunts: Complexes = (at_buses / self.base_mva).view(np.complex128)[:, 0]
        self.shunts[~self.live] = 0
        self.admittance = self.assemble(self._two_ports(), self.shunts)

    def at_nodes(self, values: Floats) -> Floats:
        """From two values per core bus, their sums at the nodes that stand for the buses."""
        if isinstance(self.node_of, slice):
            return values
        return self._summed(self.node_of, values[:, 0], values[:, 1])

    def demote(self, references: Numbers | Indices) -> None:
        """Let these reference buses act as PV buses."""
        self.bus_types = self.bus_types.copy()
        self.bus_types[references] = BusType.PV

    def extend(self, extra: ExtraNodes) -> None:
        """Take in extra nodes, before anything rests on the pattern."""
        links, nodes, lines = extra.links, self.buses + len(extra.keys), len(self.ends)
        self.pattern, entries = link_pattern(nodes, np.concatenate([self.ends, links]))
        self._entries = entries[:lines]
        self.admittance = self.assemble(self._two_ports(), self.shunts)
        self.shared, self.shared_keys = extra.shared
        self.contacts = np.concatenate([self.contacts, self.shared], dtype=np.int32)
        places = (links.astype(np.int64) * nodes + links[:, ::-1]).ravel()
        order = places.argsort()
        self._link_places, self._link_entries = places[order], entries[lines:].ravel()[order]

    def entries(self, rows: Any, columns: Any) -> Indices:
        """Where in a matrix on `pattern` the blocks between linked nodes lie."""
        places = np.asarray(rows, dtype=np.int64) * self.pattern.nodes + columns
        entries: Indices = self._link_entries.take(self._link_places.searchsorted(places))
        return entries

    def bus_near(self, node: int) -> int:
        """A core bus for a message to name: the node itself, or one that it is linked to."""
        linked = self.pattern.indices[self.pattern.indptr[node] : self.pattern.indptr[node + 1]]
        return next((each for each in linked.tolist() if each < self.core), 0)

    def per_line(self, of_branches: NDArray[Any], of_ties: NDArray[Any]) -> NDArray[Any]:
        """From a value per branch and one per tie, those of the lines."""
        return np.concatenate(
            [of_branches.take(self.branch_rows, 0), of_ties.take(self.tie_rows, 0)]
        )

    def lines_of(self, branches: Sequence[int], ties: Sequence[int]) -> Numbers:
        """From rows of branches, and ties' numbers. Those that are out of service have none."""
        found = {self._branch_lines.item(row) for row in branches}
        found.update([self.tie_lines.get(tie, -1) for tie in ties], [-1])
        return np.array(sorted(found)[1:], dtype=np.int64)

    @cached_property
    def _branch_lines(self) -> Numbers:
        lines = np.full(len(self.region.model.branches), -1)
        lines[self.branch_rows] = np.arange(len(self.branch_rows))
        return lines

    @cached_property
    def tie_lines(self) -> dict[int, int]:
        """By the number of each tie that is in service."""
        numbers = self.region.ties.row[self.tie_rows].tolist()
        return {number: line for line, number in enumerate(numbers, len(self.branch_rows))}

    def shunts_of(self, rows: Sequence[int]) -> tuple[Indices, Complexes]:
        """The nodes and the admittances of some of the model's shunts."""
        model = self.region.model.resolved
        shunts = model.shunts.take(np.unique(np.array(rows, dtype=np.int64)))
        nodes = model.rows_of(shunts.bus)
        power = np.column_stack([shunts.g_mw, shunts.b_mvar]).view(np.complex128)[:, 0]
        return nodes, power / self.base_mva * self.live[nodes]

    def _summed(self, nodes: Indices, first: Floats, second: Floats) -> Floats:
        sums = np.empty((self.core, 2))
        sums[:, 0], sums[:, 1] = (np.bincount(nodes, each, self.core) for each in (first, second))
        return sums

    def _two_ports(self) -> Complexes:
        admittances = two_ports(self.parameters)
        if any(np.count_nonzero(each.view(np.int64)) for each in self._end_shunts):
            admittances[:, (0, 1), (0, 1)] += self.per_line(*self._end_shunts)
        return admittances

    @cached_property
    def two_ports(self) -> Complexes:
        """Each line's admittances. The iteration has no use for them, so they wait until asked."""
        return self._two_ports()

    def _place_ties(self, index: BusIndex) -> Indices:
        """Make one copy bus per foreign bus that a tie reaches, and return the ties' ends."""
        ties = self.region.ties
        region, bus = ties.region.take(self.tie_rows, axis=0), ties.bus.take(self.tie_rows, axis=0)
        # Sorted by region and bus number, the own ends come first, since this is region 0.
        ends = (region * (MAX_BUS_NUMBER + 1) + bus).ravel()
        keys = np.array(sorted(set(ends.tolist())), dtype=np.int64)  # `np.unique` takes longer
        owners, buses = np.divmod(keys, MAX_BUS_NUMBER + 1)
        own = int(owners.searchsorted(1))
        self.boundary_buses, self.copy_regions, self.copy_buses = (
            buses[:own],
            owners[own:],
            buses[own:],
        )
        self.contacts = np.arange(self.core - own, self.core - own + len(keys), dtype=np.int32)
        self.contacts[:own] = index.rows_of(self.region.model.standing_for(self.boundary_buses))
        return self.contacts.take(keys.searchsorted(ends)).reshape(-1, 2)

    def assemble(self, lines: Complexes, shunts: Complexes) -> Complexes:
        """The values on `pattern` of the admittance matrix with these two-ports and shunts."""
        return assemble(self.pattern, self.ends, self._entries, lines, shunts)

    def groups(self, lines: Flags | None = None) -> Indices:
        """For each node, the lowest one that all lines, or the chosen ones, connect it to."""
        return connected_groups(
            self.pattern.nodes, self.ends if lines is None else self.ends[lines]
        )

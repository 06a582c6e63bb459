"""A region as a network of nodes and lines, with its admittance matrix.

The nodes are the rows of the bus table (the core buses) and then the copy buses. The lines are the
branches in service and then the ties in service. All is in per unit on the ties' base.
"""

from functools import cached_property

import numpy as np

from agents.case import Bus, BusType, Gen
from agents.kernels.admittance import BusIndex, assemble, select_lines, two_ports
from agents.region import Region
from common.arrays import Complexes, Flags, Indices
from common.limits import MAX_BUS_NUMBER
from common.sparse import connected_groups, link_pattern


class Network:
    """Buses are renumbered once, here. `contacts` are the boundary buses and then the copies."""

    def __init__(self, region: Region, index: BusIndex, ties_in_service: Flags) -> None:
        case, ties = region.case, region.ties
        self.region = region
        self.base_mva = ties.base_mva
        self.core = len(case.bus)
        self.live: Flags = case.bus[:, Bus.TYPE] != BusType.ISOLATED.value
        self.gen_node: Indices = index.rows_of(case.gen[:, : Gen.BUS + 1])[:, 0]

        self.tie_rows = ties_in_service.nonzero()[0]
        #: Per line: `ends` are two nodes, and `parameters` are (r, x, b, ratio, angle).
        self.branch_rows, self.ends, self.parameters = select_lines(
            index,
            case.branch,
            self.live,
            self.base_mva / case.base_mva,
            self._place_ties(index),
            ties.parameters.take(self.tie_rows, axis=0),
        )
        self.pattern, self._entries = link_pattern(self.core + len(self.copy_buses), self.ends)
        shunts = case.bus[:, Bus.GS_MW : Bus.BS_MVAR + 1] / self.base_mva
        self.shunts: Complexes = shunts.view(np.complex128)[:, 0]
        self.shunts[~self.live] = 0
        self.admittance = self.assemble(two_ports(self.parameters), self.shunts)

    @cached_property
    def two_ports(self) -> Complexes:
        """Each line's admittances. The iteration has no use for them, so they wait until asked."""
        return two_ports(self.parameters)

    def _place_ties(self, index: BusIndex) -> Indices:
        """Make one copy bus per foreign bus that a tie reaches, and return the ties' ends."""
        ties = self.region.ties
        region, bus = ties.region.take(self.tie_rows, axis=0), ties.bus.take(self.tie_rows, axis=0)
        # Sorted by region and bus number, the own ends come first, since this is region 0.
        keys, contact = np.unique(
            (region * (MAX_BUS_NUMBER + 1) + bus).ravel(), return_inverse=True
        )
        owners, buses = np.divmod(keys, MAX_BUS_NUMBER + 1)
        own = int(owners.searchsorted(1))
        self.boundary_buses, self.copy_regions, self.copy_buses = (
            buses[:own],
            owners[own:],
            buses[own:],
        )
        self.contacts: Indices = np.arange(
            self.core - own, self.core - own + len(keys), dtype=np.int32
        )
        self.contacts[:own] = index.rows_of(self.boundary_buses.astype(float)[:, None])[:, 0]
        return self.contacts[contact].reshape(-1, 2)

    def assemble(self, lines: Complexes, shunts: Complexes) -> Complexes:
        """The values on `pattern` of the admittance matrix with these two-ports and shunts."""
        return assemble(self.pattern, self.ends, self._entries, lines, shunts)

    def groups(self, lines: Flags | None = None) -> Indices:
        """For each node, the lowest one that all lines, or the chosen ones, connect it to."""
        return connected_groups(
            self.pattern.nodes, self.ends if lines is None else self.ends[lines]
        )

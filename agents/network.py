"""A region as a network of nodes and lines, with its admittance matrix.

The nodes are the rows of the bus table (the core buses) and then the copy buses. The lines are the
branches in service and then the ties in service. All is in per unit on the ties' base.
"""

import numpy as np

from agents.case import Branch, Bus, BusType, Gen
from agents.kernels.admittance import BusIndex, assemble, two_ports
from agents.region import Region
from common.arrays import Complexes, Flags, Floats, Indices
from common.limits import MAX_BUS_NUMBER
from common.sparse import connected_groups, link_pattern

_PARAMETERS = np.array([Branch.R, Branch.X, Branch.B, Branch.RATIO, Branch.ANGLE_DEG])


class Network:
    """Buses are renumbered once, here. `contacts` are the boundary buses and then the copies."""

    def __init__(self, region: Region, index: BusIndex, ties_in_service: Flags) -> None:
        case, ties = region.case, region.ties
        self.region = region
        self.base_mva = ties.base_mva
        self.core = len(case.bus)
        self.live: Flags = case.bus[:, Bus.TYPE] != BusType.ISOLATED
        self.gen_node: Indices = index.rows_of(case.gen[:, : Gen.BUS + 1])[:, 0]

        branch_ends = index.rows_of(case.branch[:, : Branch.TO_BUS + 1])
        in_service = case.branch[:, Branch.STATUS] != 0
        if not self.live.all():
            in_service &= self.live[branch_ends].all(axis=1)
        self.branch_rows = in_service.nonzero()[0]
        self.tie_rows = ties_in_service.nonzero()[0]
        self.ends: Indices = np.concatenate(
            [branch_ends.take(self.branch_rows, axis=0), self._place_ties(index)]
        )
        parameters = case.branch.take(_PARAMETERS, axis=1).take(self.branch_rows, axis=0)
        if case.base_mva != self.base_mva:
            ratio = self.base_mva / case.base_mva
            parameters *= (ratio, ratio, 1 / ratio, 1, 1)
        #: (r, x, b, ratio, angle) per line
        self.parameters: Floats = np.concatenate([parameters, ties.parameters[self.tie_rows]])

        self.pattern, self._entries = link_pattern(self.core + len(self.copy_buses), self.ends)
        shunts = case.bus[:, Bus.GS_MW : Bus.BS_MVAR + 1] / self.base_mva
        self.shunts: Complexes = shunts.view(np.complex128)[:, 0]
        self.shunts[~self.live] = 0
        self.two_ports = two_ports(self.parameters)
        self.admittance = self.assemble(self.two_ports, self.shunts)

    def _place_ties(self, index: BusIndex) -> Indices:
        """Make one copy bus per foreign bus that a tie reaches, and return the ties' ends."""
        ties = self.region.ties
        region, bus = ties.region[self.tie_rows], ties.bus[self.tie_rows]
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

    def flows(self, voltage: Complexes, lines: Complexes) -> Complexes:
        """The power into each line at its from end and its to end, in MVA."""
        at_ends = voltage[self.ends]
        current = lines[:, :, 0] * at_ends[:, :1] + lines[:, :, 1] * at_ends[:, 1:]
        power: Complexes = at_ends * current.conj() * self.base_mva
        return power

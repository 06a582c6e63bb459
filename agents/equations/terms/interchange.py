"""A region's net export at the middle of its ties, as a function of the voltages at their ends.

Take the ties alone as a network. The export is half of the active power that the region's ends
feed into it, less half of what the other ends do. So all regions' exports add up to zero.
Of a tie that ends at an X-node, that end counts in full, and the other not at all.
"""

import math

import numpy as np

from agents.equations.network import Network
from agents.kernels.admittance import assemble
from agents.kernels.equations import Equations
from agents.model import Branches, BusType
from common.arrays import Flags, Floats
from common.sparse import link_pattern


def metering(ties: Branches) -> Floats:
    """Per end of each tie, how many times its half counts."""
    at_x_node = ties.column("at_x_node")
    weights: Floats = 1.0 + at_x_node - at_x_node[:, ::-1]
    return weights


class Interchange:
    """Made before the network has shared nodes, so its `contacts` are all buses."""

    def __init__(self, network: Network) -> None:
        self._network, self.contacts = network, network.contacts
        self._ties, count = slice(len(network.branch_rows), None), len(self.contacts)
        position = np.zeros(network.buses, dtype=np.int32)
        position[self.contacts] = np.arange(count)
        self._ends = position[network.ends[self._ties]]
        self._pattern, self._entries = link_pattern(count, self._ends)
        self._half = np.where(np.arange(count) < len(network.boundary_buses), 0.5, -0.5)
        self._half_of_entry = np.repeat(self._half, np.diff(self._pattern.indptr))

    def equations(self, closed: Flags | None) -> Equations:
        """Those of the ties that are in service."""
        two_ports, count = self._network.two_ports[self._ties], len(self.contacts)
        weights = metering(self._network.region.tie_branches)[self._network.tie_rows]
        two_ports = two_ports * weights[:, :, None]
        if closed is not None:
            two_ports = two_ports * closed[self._ties, None, None]
        no_shunts = np.empty(0, dtype=complex)
        admittance = assemble(self._pattern, self._ends, self._entries, two_ports, no_shunts)
        return Equations(self._pattern, admittance, np.full(count, BusType.PQ, np.int8), count)

    def evaluate(self, equations: Equations, state: Floats) -> tuple[float, Floats]:
        """The export, and its derivatives by each contact's θ and v."""
        voltages = state.take(self.contacts, axis=0)
        voltages[:, 2:] = 0
        blocks, slopes = np.empty((self._pattern.entries, 2, 2)), np.zeros((len(voltages), 2))
        fed = equations.evaluate(voltages, blocks)[:, 0]
        np.add.at(slopes, self._pattern.indices, blocks[:, 0] * self._half_of_entry[:, None])
        return math.fsum((self._half * fed).tolist()), slopes

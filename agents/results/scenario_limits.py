"""Voltages and loadings of a batch's scenarios, against their limits and against the base case."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.change import Change
from agents.equations.network import Network
from agents.equations.plausibility import angle_limits
from agents.equations.schedule import VM
from agents.kernels.flows import line_flows
from agents.kernels.limits import Limits
from agents.results.limits import LIMIT_MARGIN, allowed_voltages
from common.arrays import Complexes, Flags, Floats, Indices, Numbers
from common.protocol.batch_messages import RATINGS

#: A violation has grown if it is larger than in the base case by this much: in p.u. of voltage, or
#: as a fraction of the rating.
GROWTH_MARGIN = 1e-3


class Violations(NamedTuple):
    """An element is a position in `ScenarioLimits.buses`, or a line after those."""

    scenario: Numbers
    element: Numbers
    value: Floats  #: a voltage, or a loading
    base_value: Floats
    is_worse: Flags  #: it is new, or has grown

    def take(self, rows: Numbers | Flags) -> "Violations":
        """Some of them."""
        return Violations._make(column[rows] for column in self)


class Checked(NamedTuple):
    """Per scenario, but for the last."""

    vm_min: Floats
    vm_max: Floats
    max_loading: Floats
    loss_mw: Floats
    is_strained: Flags  #: the angle across some line is implausible
    violations: Violations


class ScenarioLimits:
    """The totals count a tie with the region of its from end. Its violations show at both ends."""

    def __init__(self, network: Network, rating: str) -> None:
        self._network, region = network, network.region
        self.buses: Numbers = region.model.buses.counted.nonzero()[0]
        self._nodes = np.arange(network.core, dtype=np.int32)[network.node_of][self.buses]
        self._vm_limits = np.column_stack(allowed_voltages(region.model.buses))[self.buses]
        #: Per line. One that lacks the rating keeps the next lower one.
        self.rate_mva: Floats = np.zeros(len(network.ends))
        ratings = network.per_line(
            region.model.branches.ratings_mva, region.tie_branches.ratings_mva
        )
        for given in ratings.T[: RATINGS.index(rating) + 1]:
            self.rate_mva = np.where(given > 0, given, self.rate_mva)
        self._per_rating = network.base_mva / np.where(self.rate_mva > 0, self.rate_mva, np.inf)
        own = network.per_line(np.ones(len(region.model.branches), bool), region.ties.starts_here)
        #: Per element: it counts in this region's totals.
        self.counts: Flags = np.concatenate([np.ones(len(self.buses), dtype=bool), own])
        two_ports = network.two_ports.reshape(-1, 4).view(float)
        lines = np.column_stack(
            [two_ports, self._per_rating, own, angle_limits(network.parameters)]
        )
        self._kernel = Limits(
            network.pattern.nodes,
            self._nodes,
            self._vm_limits,
            network.ends,
            lines,
            1 + LIMIT_MARGIN,
        )
        self._base: Floats = np.zeros(len(self.counts))

    def compare_with(self, state: Floats) -> None:
        """Take a solution without an outage for the base case."""
        flows = line_flows(state, self._network.ends, self._network.two_ports)
        mva = np.maximum(np.hypot(*flows[:, :2].T), np.hypot(*flows[:, 2:].T))
        self._base = np.concatenate([np.abs(state[self._nodes, VM]), mva * self._per_rating])

    def absent(self, change: Change) -> Indices:
        """The elements that an outage takes out or leaves dark."""
        network, lines = self._network, change.lines_out(self._network)
        if change.remains is None:
            return (lines + len(self.buses)).astype(np.int32)
        dark = ~change.remains.live
        at_dark = dark[network.ends[:, 0]] | dark[network.ends[:, 1]]
        at_dark[lines] = True
        return np.concatenate([dark[self._nodes], at_dark]).nonzero()[0].astype(np.int32)

    def check(self, voltages: Sequence[Complexes], absent: list[Indices | None]) -> Checked:
        """From the voltage per node of each scenario."""
        totals, scenario, element, value = self._kernel.check(list(voltages), absent)
        vm_min, vm_max, loading, loss, strain = totals.T
        base = self._base[element]
        limits = np.append(self._vm_limits, [[0, 1 + LIMIT_MARGIN]], axis=0)
        lower, upper = limits.take(element, axis=0, mode="clip").T
        is_worse = np.where(
            value < lower,
            (base >= lower) | (value < base - GROWTH_MARGIN),
            (base <= upper) | (value > base + GROWTH_MARGIN),
        )
        found = Violations(scenario, element, value, base, is_worse)
        loss_mw = loss * self._network.base_mva
        return Checked(np.minimum(vm_min, vm_max), vm_max, loading, loss_mw, strain > 0, found)

"""What real grids add to equations (2): injections that depend on the state, and their equations.

A term adds its part to the residual and to the Jacobian, so it is solved within Newton's step.
"""

import numpy as np

from agents.equations.extra_nodes import ExtraNodes
from agents.equations.network import Network
from agents.equations.schedule import UNKNOWN, P, Schedule
from agents.equations.terms.balance import Balance
from agents.equations.terms.balance_nodes import BalanceNodes
from agents.equations.terms.loads import VoltageDependentLoads
from agents.equations.terms.regulation import Regulation, Regulators
from agents.kernels.equations import Equations
from agents.model import BusType
from common.arrays import Complexes, Flags, Floats
from common.protocol.messages import Share
from common.protocol.options import Options


class TermLayout:
    """What a region's terms keep from one solve to the next. It extends the network for them."""

    def __init__(self, network: Network, options: Options, share: Share | None = None) -> None:
        extra = ExtraNodes(network.buses)
        self.regulators: Regulators | None = None
        self.balance: BalanceNodes | None = None
        if Regulators.are_in(network.region):
            self.regulators = Regulators(network, extra)
        if share is not None:
            self.balance = BalanceNodes(network, extra, options, share)
        if extra.keys:
            network.extend(extra)
        self.is_empty = not extra.keys and network.load_parts is None


class Terms:
    """Those of one schedule. `closed` says which lines are in service, unless all are."""

    def __init__(self, layout: TermLayout, schedule: Schedule, closed: Flags | None) -> None:
        self._schedule = schedule
        has_parts = schedule.network.load_parts is not None
        self.loads = VoltageDependentLoads(schedule) if has_parts else None
        self.regulation = Regulation(layout.regulators, schedule) if layout.regulators else None
        self.balance = Balance(layout.balance, schedule, closed) if layout.balance else None

    def add(self, state: Floats, residual: Floats, jacobian: Floats | None) -> None:
        """Add to the residual and the Jacobian of equations (2)."""
        for term in (self.loads, self.regulation, self.balance):
            if term is not None:
                term.add(state, residual, jacobian)

    def dispatched(self, state: Floats, admittance: Complexes) -> Floats:
        """The state in which each bus's p and q are its generators' less its scheduled load."""
        schedule, network = self._schedule, self._schedule.network
        types, core = schedule.equation_types, network.core
        mismatch = Equations(network.pattern, admittance, types, core).evaluate(state)
        self.add(state, mismatch, None)
        dispatched = state.copy()
        powers, nodes = dispatched[:core, P:], (types[:core] != BusType.PQ.value).nonzero()[0]
        powers[nodes] += mismatch[nodes] * UNKNOWN[types[nodes], P:]
        if self.regulation:
            np.add.at(powers[:, 1], self.regulation.buses, self.regulation.output(state))
        if self.balance:
            powers[:, 0] += schedule.per_bus(self.balance.of_generators(state))
        return dispatched

    def loads_mw(self, state: Floats) -> tuple[Floats, Floats]:
        """Per core bus, MW and MVAr: its load as balancing leaves it, and what that draws."""
        network, load = self._schedule.network, self._schedule.power[:, :2]
        if self.balance:
            load = load - self.balance.of_loads(state) * network.base_mva
        return load, load if self.loads is None else load * self.loads.factors(state)[0]

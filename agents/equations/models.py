"""The paper's two models of a region (section IV-A), as residuals with Jacobians in 2×2 blocks.

Both work on a state of (θ, v, p, q) per node. They differ in which of its entries are variables.
A residual or a step has one pair per node of `pattern`; the pairs of copies have no equations.
"""

from typing import Protocol

import numpy as np

from agents.equations.network import Network
from agents.equations.schedule import UNKNOWN, Schedule
from agents.equations.terms import Terms
from agents.kernels.equations import Equations
from agents.model import BusType
from common.arrays import Complexes, Flags, Floats
from common.sparse import Pattern


class Model(Protocol):
    """A region's least-squares problem (3). Its first nodes are those of the network."""

    pattern: Pattern
    variables_per_bus: int

    def bind(self, schedule: Schedule, admittance: Complexes, known: Floats, terms: Terms) -> None:
        """Take new bus types, admittances, a state that holds the known values, and terms."""

    def evaluate(self, state: Floats, jacobian: Floats | None = None) -> Floats:
        """Return the residual, and write the Jacobian's values if they are wanted."""

    def embed(
        self, state: Floats, mismatch: Floats, blocks: Floats, jacobian: Floats | None
    ) -> Floats:
        """As `evaluate`, from a power mismatch and its derivatives by every node's (θ, v)."""

    def held(self, residual: Floats, jacobian: Floats | None) -> Floats:
        """The residual for a local step. The Jacobian is changed to suit it."""

    def moved(self, state: Floats, step: Floats) -> Floats:
        """A new state, one step on."""

    def is_voltage(self) -> Flags:
        """Per entry of a step, whether it is an angle or a magnitude rather than a power."""

    def is_unknown_power(self) -> Flags:
        """Per entry of a step, whether it is a power that its bus's type leaves open."""


class ReducedModel:
    """Two variables per bus (25): those that its type leaves unknown."""

    variables_per_bus = 2

    def __init__(self, network: Network) -> None:
        self._network = network
        self.pattern = network.pattern
        self._types, self._admittance = np.empty(0, np.int8), np.empty(0, complex)

    def bind(self, schedule: Schedule, admittance: Complexes, known: Floats, terms: Terms) -> None:
        """The known values stay in the state, since no step touches them."""
        if schedule.equation_types is not self._types or admittance is not self._admittance:
            self._types, self._admittance = schedule.equation_types, admittance
            self.equations = Equations(self.pattern, admittance, self._types, self._network.core)

    def evaluate(self, state: Floats, jacobian: Floats | None = None) -> Floats:
        """Equations (2)."""
        return self.equations.evaluate(state, jacobian)

    def embed(
        self, state: Floats, mismatch: Floats, blocks: Floats, jacobian: Floats | None
    ) -> Floats:
        """Where a voltage is known, its column gives way to that of the bus's own power."""
        if jacobian is not None:
            unknown, diagonal = UNKNOWN[self._types], self.pattern.indptr[:-1]
            np.multiply(blocks, unknown[self.pattern.indices, None, :2], out=jacobian)
            jacobian[diagonal] -= unknown[:, None, 2:] * np.eye(2)
        return mismatch

    def held(self, residual: Floats, jacobian: Floats | None) -> Floats:
        """A local step may move all."""
        return residual

    def moved(self, state: Floats, step: Floats) -> Floats:
        """Each bus's two unknowns move."""
        return self.equations.moved(state, step)

    def is_voltage(self) -> Flags:
        """The first of a pair is θ or p, and the second v or q."""
        return UNKNOWN[:, :2].take(self._types, axis=0)

    def is_unknown_power(self) -> Flags:
        """All powers among the variables are."""
        return UNKNOWN[:, 2:].take(self._types, axis=0)


class OriginalModel:
    """Four variables per core bus, with its two specifications as further residuals.

    Each core bus has a second node, for (p, q). So that fixed pivots work, a specification stands
    in the row of the variable that it fixes, and the power balances take the two rows left.
    """

    variables_per_bus = 4

    def __init__(self, network: Network) -> None:
        self._network = network
        nodes, core, flow = network.pattern.nodes, network.core, network.pattern
        self._flow_entries = int(flow.indptr[core])
        # A bus's two rows are alike: its row of the network, then its own power node.
        columns = np.insert(
            flow.indices[: self._flow_entries], flow.indptr[1 : core + 1], nodes + np.arange(core)
        )
        counts = np.diff(flow.indptr[: core + 1]) + 1
        copies = np.arange(core, nodes)
        self.pattern = Pattern(
            np.cumsum(np.concatenate([[0], counts, np.ones_like(copies), counts])),
            np.concatenate([columns, copies, columns]),
        )
        self._bus_of_entry = np.repeat(np.arange(core), counts)
        self._is_power = columns >= nodes

    def bind(self, schedule: Schedule, admittance: Complexes, known: Floats, terms: Terms) -> None:
        """The known values become the specifications."""
        network = self._network
        all_pq = np.full(network.pattern.nodes, BusType.PQ, dtype=np.int8)
        self._equations = Equations(network.pattern, admittance, all_pq, network.core)
        self._unknown = UNKNOWN[schedule.types[: network.core]]
        self._known = known[: network.core].copy()

    def evaluate(self, state: Floats, jacobian: Floats | None = None) -> Floats:
        """Equations (2) and the bus specifications."""
        blocks = np.empty((self._network.pattern.entries, 2, 2))
        return self.embed(state, self._equations.evaluate(state, blocks), blocks, jacobian)

    def _residual(self, state: Floats, mismatch: Floats) -> Floats:
        core = self._network.core
        rows = np.where(self._unknown, np.tile(mismatch[:core], 2), state[:core] - self._known)
        return np.concatenate([rows[:, :2], np.zeros_like(mismatch[core:]), rows[:, 2:]])

    def embed(
        self, state: Floats, mismatch: Floats, blocks: Floats, jacobian: Floats | None
    ) -> Floats:
        """A row is a power balance where its variable is unknown, else a row of the identity."""
        if jacobian is None:
            return self._residual(state, mismatch)
        count, core = len(self._is_power), self._network.core
        balance = np.empty((count, 2, 2))
        balance[self._is_power] = -np.eye(2)
        balance[~self._is_power] = blocks[: self._flow_entries]
        unknown = self._unknown[self._bus_of_entry, :, None]
        jacobian[:count] = balance * unknown[:, :2]
        jacobian[count:-count] = 0
        jacobian[-count:] = balance * unknown[:, 2:]
        known = ~self._unknown[:, :, None]
        jacobian[self.pattern.indptr[:core]] += known[:, :2] * np.eye(2)
        jacobian[self.pattern.indptr[-core:] - 1] += known[:, 2:] * np.eye(2)
        return self._residual(state, mismatch)

    def held(self, residual: Floats, jacobian: Floats | None) -> Floats:
        """A local step may move all."""
        return residual

    def moved(self, state: Floats, step: Floats) -> Floats:
        """All four values move."""
        moved = state.copy()
        moved[:, :2] += step[: len(state)]
        moved[: self._network.core, 2:] += step[len(state) :]
        return moved

    def is_voltage(self) -> Flags:
        """The network's nodes hold voltages."""
        voltage = np.zeros((self.pattern.nodes, 2), dtype=bool)
        voltage[: self._network.pattern.nodes] = True
        return voltage

    def is_unknown_power(self) -> Flags:
        """The power nodes follow the network's."""
        voltages = np.zeros((self._network.pattern.nodes, 2), dtype=bool)
        return np.concatenate([voltages, self._unknown[:, 2:]])

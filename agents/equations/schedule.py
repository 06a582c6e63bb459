"""What is fixed at each bus: its type, its injections and its voltage set point.

A state has one row (θ, v, p, q) per node, in radians and per unit. The bus type says which two of
the four are known.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.equations.network import Network
from agents.kernels.equations import Equations
from agents.kernels.injections import impose
from agents.model import BusType
from common.arrays import Complexes, Flags, Floats
from common.errors import InputError

VA, VM, P, Q = range(4)
#: The columns of `Schedule.power`.
PD_MW, QD_MVAR, PG_MW = range(3)

#: Which columns of a state are unknown, by bus type. An isolated bus is a reference for nothing.
UNKNOWN: Flags = np.array(
    [
        [False, False, False, False],
        [True, True, False, False],
        [True, False, False, True],
        [False, False, True, True],
        [False, False, True, True],
    ]
)


def polar(state: Floats) -> tuple[Floats, Floats]:
    """The voltages as users get them: positive magnitudes, and degrees within ±180."""
    va = state[:, VA] + np.pi * (state[:, VM] < 0)
    return np.abs(state[:, VM]), np.degrees(va - 2 * np.pi * np.round(va / (2 * np.pi)))


class Schedule:
    """The loads and generators of a network, without the generators in the rows `out`."""

    def __init__(self, network: Network, out: Sequence[int] = ()) -> None:
        self.network, model, core = network, network.region.model, network.core
        self._buses, self._set_points = model.buses, model.generators.vm
        online = model.generators.online & network.live[network.gen_node]
        if out:
            online[list(out)] = False
        self.online = online.nonzero()[0]
        self.node = network.gen_node[self.online]  #: per online generator, as are the next two
        self.q_mvar: Floats = model.generators.q_mvar[self.online]  #: binding only at a PQ bus
        self.limited: Flags = np.zeros(len(self.online), dtype=bool)
        #: Per node. A bus is PQ unless it is isolated or has a generator online.
        self.types = np.full(network.pattern.nodes, BusType.PQ.value, dtype=np.int8)
        self.types[:core][~network.live] = BusType.ISOLATED.value
        self.types[self.node] = model.buses.type[self.node]
        #: Per core bus: the load, and the active generation.
        self.power = np.empty((core, 3))
        self.power[:, :PG_MW] = network.load
        self.power[:, PG_MW] = self.per_bus(model.generators.p_mw[self.online])
        self._qg_mvar = self.per_bus(self.q_mvar)

    def changed(self, **attributes: Any) -> "Schedule":
        """A copy with other values for some attributes. The two share all else."""
        other = Schedule.__new__(Schedule)
        other.__dict__ = vars(self) | attributes
        if "q_mvar" in attributes:
            other._qg_mvar = other.per_bus(other.q_mvar)
        return other

    def per_bus(self, values: Floats) -> Floats:
        """The sum at each core bus of a value per online generator."""
        return np.bincount(self.node, values, self.network.core).astype(float, copy=False)

    def start(self, *, flat: bool) -> Floats:
        """The first state, but for the copies, and for the unknown powers, which are zero."""
        core = self.network.core
        state = np.zeros((len(self.types), 4))
        state[:, VM] = 1
        if flat:
            reference = (self.types == BusType.REFERENCE).nonzero()[0]
            state[reference, VA] = np.radians(self._buses.va_deg[reference])
        else:
            state[:core, VA] = np.radians(self._buses.va_deg)
            state[:core, VM] = self._buses.vm
        self._inject(state, unknown_too=False)
        self.impose_set_points(state)
        if not (np.isfinite(state[:, VA].sum() + state[:, VM].sum()) and state[:, VM].min() > 0):
            raise self._unusable_start(state)
        return state

    def impose(self, state: Floats) -> None:
        """Write the injections and the voltage set points into a state."""
        self._inject(state, unknown_too=True)
        self.impose_set_points(state)

    def impose_set_points(self, state: Floats) -> None:
        """Write the voltage set points into a state. A bus's last generator holds."""
        controlling = self.types[self.node] != BusType.PQ.value
        state[self.node[controlling], VM] = self._set_points[self.online[controlling]]

    def reinjected(self, solution: Floats) -> Floats:
        """A nearby solution with this schedule's known injections. Its unknowns stay."""
        state = solution.copy()
        self._inject(state, unknown_too=False)
        return state

    def balanced(self, state: Floats, admittance: Complexes) -> Floats:
        """The state with each unknown power as its voltages give it."""
        network, types = self.network, self.types
        mismatch = Equations(network.pattern, admittance, types, network.core).evaluate(state)
        nodes = (types != BusType.PQ).nonzero()[0]
        balanced = state.copy()
        balanced[nodes, P:] += mismatch[nodes] * UNKNOWN[types[nodes], P:]
        return balanced

    def _inject(self, state: Floats, *, unknown_too: bool) -> None:
        impose(state, self.types, self.power, self._qg_mvar, self.network.base_mva, unknown_too)

    def _unusable_start(self, state: Floats) -> InputError:
        node = int(np.argmin(np.isfinite(state[:, VA] + state[:, VM]) & (state[:, VM] > 0)))
        model, kind = self.network.region.model, self.types[node]
        opening = f"{model.place(model.buses, node)}: bus {model.buses.number[node]}"
        if kind == BusType.REFERENCE:
            return InputError(f"{opening} is a reference bus without an angle. Give it a Va.")
        return InputError(
            f"{opening} has no usable stored voltage (Vm {model.buses.vm[node]:g}, "
            f"Va {model.buses.va_deg[node]:g}). Store one, or use --start flat."
        )

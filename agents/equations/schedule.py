"""What is fixed at each bus: its type, its injections and its voltage set point.

A state has one row (θ, v, p, q) per node, in radians and per unit. The bus type says which two of
the four are known.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.equations.network import Network
from agents.kernels.injections import impose
from agents.model import NO_BUS, BusType
from agents.model.labels import bus_label
from common.arrays import Flags, Floats, Indices, Numbers
from common.errors import InputError

VA, VM, P, Q = range(4)
#: The columns of `Schedule.power`.
PD_MW, QD_MVAR, PG_MW = range(3)

#: The type of a reference bus whose units hold another bus's voltage, and so not its own.
ANGLE_ONLY = 5
#: Which columns of a state are unknown, by type. An isolated bus is a reference for nothing, and an
#: extra node has that type too.
UNKNOWN: Flags = np.array(
    [
        [False, False, False, False],
        [True, True, False, False],
        [True, False, False, True],
        [False, False, True, True],
        [False, False, True, True],
        [False, True, True, False],
    ]
)


def polar(state: Floats) -> tuple[Floats, Floats]:
    """The voltages as users get them: positive magnitudes, and degrees within ±180."""
    va = state[:, VA] + np.pi * (state[:, VM] < 0)
    return np.abs(state[:, VM]), np.degrees(va - 2 * np.pi * np.round(va / (2 * np.pi)))


class Remains(NamedTuple):
    """What an outage leaves of a region."""

    live: Flags  #: per node: it has not gone dark
    solution: Floats  #: the base case's, from which the next two take their voltages
    reference: int = -1  #: the node that takes over as a reference bus, if any
    #: The units that no longer reach the bus that they regulate, and so hold their own.
    cut_off: Numbers = np.empty(0, dtype=np.int64)
    #: Per core bus: it has stayed with the old reference bus, while a larger part has a new one.
    apart: Flags | None = None


class Schedule:
    """The loads and generators of a network, without the generators in the rows `out`."""

    def __init__(
        self, network: Network, out: Sequence[int] = (), remains: Remains | None = None
    ) -> None:
        self.network, model, core = network, network.region.model, network.core
        self.remains, self.live = remains, network.live
        self._buses, self._va_deg, bus_types = model.buses, model.buses.va_deg, network.bus_types
        #: Per generator, online or not: its set point, and the bus that it regulates with others.
        self.vm, self.regulated_bus = model.generators.vm, model.generators.regulated_bus
        if remains is not None:
            bus_types = self._take(remains)
        online = model.generators.online & self.live[network.gen_node]
        if out:
            online[list(out)] = False
        self.online = online.nonzero()[0]
        self.node = network.gen_node[self.online]  #: per online generator, as are the next five
        self.p_mw: Floats = model.generators.p_mw[self.online]
        self.q_mvar: Floats = model.generators.q_mvar[self.online]  #: binding only at a PQ bus
        self.limit = np.zeros(len(self.online), dtype=np.int8)  #: 1 if held at Qmax, −1 at Qmin
        #: How often its bus has returned from such a limit, and how often it has asked to switch.
        self.releases, self.requests = np.zeros((2, len(self.online)), dtype=np.int64)
        self.export_mw = network.export_mw  #: NaN if the region has none to hold
        #: Per node. A bus is PQ unless it is isolated or has a generator online.
        self.types = np.full(network.pattern.nodes, BusType.PQ.value, dtype=np.int8)
        self.types[:core][~self.live] = BusType.ISOLATED.value
        self.types[network.buses :] = BusType.ISOLATED.value
        self.types[self.node] = bus_types[self.node]
        #: Which online generators keep their `q_mvar` at any bus, if some do.
        self.fixed: Flags | None = None
        if (fixed_q := model.generators.fixed_q) is not None:
            self.fixed = fixed_q[self.online]
            idle = self._without_voltage_control()
            self.types[idle[self.types[idle] == BusType.PV]] = BusType.PQ
        #: Per core bus, where the file has it.
        self.load, self.load_parts = network.load, network.load_parts
        #: Per core node: the load, and the active generation.
        self.power = np.empty((core, 3))
        self.power[:, :PG_MW] = network.at_nodes(self.load)
        self.power[:, PG_MW] = self.per_bus(self.p_mw)
        self._derive()

    def _take(self, remains: Remains) -> Any:
        """Gives the buses' types."""
        network, types = self.network, self.network.bus_types
        self.live = network.live & remains.live[: network.core]
        if (node := remains.reference) >= 0:
            types, self._va_deg = types.copy(), self._va_deg.copy()
            types[node] = BusType.REFERENCE
            self._va_deg[node] = np.degrees(remains.solution[node, VA])
        if len(units := remains.cut_off) and self.regulated_bus is not None:
            self.vm, self.regulated_bus = self.vm.copy(), self.regulated_bus.copy()
            self.vm[units] = remains.solution[network.gen_node[units], VM]
            self.regulated_bus[units] = NO_BUS
        return types

    def _derive(self) -> None:
        #: `types`, but that a bus whose units belong to a regulator has an unknown voltage.
        self.equation_types = self.types
        self.qg_mvar = self.per_bus(self.q_mvar)  #: per core bus: what is known of it
        if (regulated := self.regulated_bus) is not None:
            nodes = self.node[regulated[self.online] != NO_BUS]
            nodes = nodes[self.types[nodes] != BusType.PQ]
            self.equation_types = self.types.copy()
            self.equation_types[nodes] = np.where(
                self.types[nodes] == BusType.PV, BusType.PQ, ANGLE_ONLY
            )
            self.qg_mvar[nodes] = 0
            if self.fixed is not None:
                self.qg_mvar[nodes] = self.per_bus(self.q_mvar * self.fixed)[nodes]
        if self.fixed is not None:
            idle = self._without_voltage_control()
            self.equation_types = self.equation_types.copy()
            self.equation_types[idle[self.types[idle] == BusType.REFERENCE]] = ANGLE_ONLY

    def _without_voltage_control(self) -> Indices:
        """The nodes whose units all keep their reactive output."""
        assert self.fixed is not None
        nodes: Indices = self.node[self.per_bus(~self.fixed)[self.node] == 0]
        return nodes

    def q_limits(self, state: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest reactive output of each online generator, in MVAr."""
        units = self.network.region.model.generators
        least, greatest = units.q_limits(state[self.node, VM], self.online)
        if self.fixed is not None:
            least[self.fixed] = greatest[self.fixed] = self.q_mvar[self.fixed]
        return least, greatest

    def changed(self, **attributes: Any) -> "Schedule":
        """A copy with other values for some attributes. The two share all else."""
        other = Schedule.__new__(Schedule)
        other.__dict__ = vars(self) | attributes
        if "q_mvar" in attributes or "types" in attributes:
            other._derive()
        return other

    def per_bus(self, values: Floats | Flags) -> Floats:
        """The sum at each core bus of a value per online generator."""
        return np.bincount(self.node, values, self.network.core).astype(float, copy=False)

    def start(self, *, flat: bool) -> Floats:
        """The first state, but for the copies, and for the unknown powers, which are zero."""
        core = self.network.core
        state = np.zeros((len(self.types), 4))
        state[:, VM] = 1
        if flat:
            reference = (self.types == BusType.REFERENCE).nonzero()[0]
            state[reference, VA] = np.radians(self._va_deg[reference])
        else:
            state[:core, VA] = np.radians(self._buses.va_deg)
            state[:core, VM] = self._buses.vm
        self._inject(state)
        self.impose_set_points(state)
        if not (np.isfinite(state[:, VA].sum() + state[:, VM].sum()) and state[:, VM].min() > 0):
            raise self._unusable_start(state)
        return state

    @property
    def set_points(self) -> Floats:
        """Per online generator, the one that holds at its bus: that of the last one there."""
        of_bus = np.empty(self.network.core)
        of_bus[self.node] = self.vm[self.online]
        return of_bus[self.node]

    def impose_set_points(self, state: Floats) -> None:
        """Write the voltage set points into a state. A bus's last generator holds."""
        controlling = ~UNKNOWN[self.equation_types[self.node], VM]
        state[self.node[controlling], VM] = self.vm[self.online[controlling]]

    def reinjected(self, solution: Floats) -> Floats:
        """A nearby solution with this schedule's known injections. Its unknowns stay."""
        state = solution.copy()
        self._inject(state)
        return state

    def _inject(self, state: Floats) -> None:
        impose(state, self.equation_types, self.power, self.qg_mvar, self.network.base_mva)

    def _unusable_start(self, state: Floats) -> InputError:
        node = int(np.argmin(np.isfinite(state[:, VA] + state[:, VM]) & (state[:, VM] > 0)))
        model, kind = self.network.region.model, self.types[node]
        opening = f"{model.place(model.buses, node)}: bus {bus_label(model, node)}"
        if kind == BusType.REFERENCE:
            return InputError(f"{opening} is a reference bus without an angle. Give it a Va.")
        return InputError(
            f"{opening} has no usable stored voltage (Vm {model.buses.vm[node]:g}, "
            f"Va {model.buses.va_deg[node]:g}). Store one, or use --start flat."
        )

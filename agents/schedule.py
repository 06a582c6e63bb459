"""What is fixed at each bus: its type, its injections and its voltage set point.

A state has one row (θ, v, p, q) per node, in radians and per unit. The bus type says which two of
the four are known.
"""

import numpy as np

from agents.case import Bus, BusType, Gen
from agents.kernels.injections import impose, read_schedule
from agents.network import Network
from common.arrays import Flags, Floats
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
    """The loads and generators of a network, from tables with the rows of its region's own."""

    def __init__(self, network: Network, bus: Floats, gen: Floats) -> None:
        self.network, self.bus, self.gen = network, bus, gen
        #: `power` has the load and the active generation per core bus.
        self.online, self.types, self.power = read_schedule(
            bus, gen, network.gen_node, network.pattern.nodes
        )
        self.node = network.gen_node[self.online]  #: per online generator, as are the next two
        self.q_mvar: Floats = gen[self.online, Gen.Q_MVAR]  #: binding only at a PQ bus
        self.limited: Flags = np.zeros(len(self.online), dtype=bool)

    def with_power(self, power: Floats) -> "Schedule":
        """This schedule with other loads and generation. The two share all else."""
        other = Schedule.__new__(Schedule)
        other.__dict__ = vars(self) | {"power": power}
        return other

    def copy(self) -> "Schedule":
        """A schedule in which reactive limits can be enforced, and leave this one as it is."""
        other = self.with_power(self.power)
        other.types, other.limited = self.types.copy(), self.limited.copy()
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
            state[reference, VA] = np.radians(self.bus[reference, Bus.VA_DEG])
        else:
            state[:core, VA] = np.radians(self.bus[:, Bus.VA_DEG])
            state[:core, VM] = self.bus[:, Bus.VM]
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
        state[self.node[controlling], VM] = self.gen[self.online[controlling], Gen.VM]

    def reinjected(self, solution: Floats) -> Floats:
        """A nearby solution with this schedule's known injections. Its unknowns stay."""
        state = solution.copy()
        self._inject(state, unknown_too=False)
        return state

    def _inject(self, state: Floats, *, unknown_too: bool) -> None:
        qg_mvar = self.per_bus(self.q_mvar)
        impose(state, self.types, self.power, qg_mvar, self.network.base_mva, unknown_too)

    def _unusable_start(self, state: Floats) -> InputError:
        node = int(np.argmin(np.isfinite(state[:, VA] + state[:, VM]) & (state[:, VM] > 0)))
        case, kind = self.network.region.case, self.types[node]
        opening = f"{case.place('bus', node)}: bus {self.bus[node, Bus.ID]:.0f}"
        if kind == BusType.REFERENCE:
            return InputError(f"{opening} is a reference bus without an angle. Give it a Va.")
        return InputError(
            f"{opening} has no usable stored voltage (Vm {self.bus[node, Bus.VM]:g}, "
            f"Va {self.bus[node, Bus.VA_DEG]:g}). Store one, or use --start flat."
        )

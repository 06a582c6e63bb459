"""Units that hold one bus's voltage together, from anywhere in the grid.

A regulator is an extra node with the unknowns u and w. Each of its units gives key × u of reactive
power, and its own bus's voltage is free. The node's equations are

    v − 1 − w = 0                   from the region of the regulated bus, and
    Σ (1 + w − set point) = 0       over the regions that have a unit of it within its limits.

The second has no u in it, so the node has a pivot only once its buses are eliminated, and only if
they are neighbours and interior. For the other cases the Jacobian has a trace of droop in that
place, and the residual none, so the solution is exact. When all units are out or at a limit, only
the droop is left of the row, and keeps u as it is.
"""

import numpy as np

from agents.equations.extra_nodes import INTERIOR, KINDS, REGULATOR, ExtraNodes
from agents.equations.network import Network
from agents.equations.schedule import UNKNOWN, VM, P, Q, Schedule
from agents.model import NO_BUS, BusType
from agents.region import Region
from common.arrays import Floats
from common.files.named_arrays import damaged

#: In p.u. of voltage per p.u. of reactive power.
_DROOP = 1e-9
#: Makes an error of voltage about as large as the mismatch that it stands for.
_WEIGHT = 1000.0


class Regulators:
    """Those that a region has a part in. Arrays are per regulator, but for `of_unit`."""

    @staticmethod
    def are_in(region: Region) -> bool:
        """Whether there are any."""
        units, origin = region.model.generators, region.origin
        named = (
            units.regulated_bus is not None and (units.regulated_bus != NO_BUS)[units.online].any()
        )
        return bool(named or (origin and len(origin.shared_regulators)))

    def __init__(self, network: Network, extra: ExtraNodes) -> None:
        model, origin = network.region.model, network.region.origin
        units, regulated = model.generators, model.generators.column("regulated_bus")
        members = (units.online & network.live[network.gen_node] & (regulated != NO_BUS)).nonzero()
        number = {bus: key for key, bus in origin.shared_regulators.tolist()} if origin else {}
        buses = np.array(sorted({*regulated[members].tolist(), *number}), dtype=np.int64)
        keys = [KINDS * number[bus] + REGULATOR if bus in number else INTERIOR for bus in buses]
        self.node, self.regulated = extra.add(keys), model.rows_of(buses)
        if ((self.regulated < 0) & (np.array(keys) == INTERIOR)).any():
            raise damaged(model.source, "a generator regulates a bus that no region has")
        self.of_unit = np.full(len(units), -1)
        self.of_unit[members] = own = buses.searchsorted(regulated[members])
        self.droop = _DROOP * np.bincount(own, units.column("q_key")[members], len(buses))
        self.here = self.regulated >= 0
        extra.link(self.node[own], network.gen_node[members])
        extra.link(self.node[self.here], self.regulated[self.here])


class Regulation:
    """The regulators' equations, with the units that a schedule has online and unlimited."""

    def __init__(self, regulators: Regulators, schedule: Schedule) -> None:
        network, self._all = schedule.network, regulators
        #: Per online unit: its regulator, or −1, and its key.
        self._own = regulators.of_unit[schedule.online]
        if schedule.regulated_bus is not None:
            self._own[schedule.regulated_bus[schedule.online] == NO_BUS] = -1
        self._set_point = np.ones(len(regulators.node))
        self._set_point[self._own[self._own >= 0]] = schedule.vm[schedule.online[self._own >= 0]]
        self._key = _keys(regulators, schedule)
        acting = (self._own >= 0) & (schedule.types[schedule.node] != BusType.PQ)
        self.buses, self._follows = schedule.node[acting], regulators.node[self._own[acting]]
        self._shares, self._columns = self._key[acting], network.entries(self.buses, self._follows)
        self._acts = np.bincount(self._own[acting], minlength=len(regulators.node)) > 0
        self._nodes, self._regulated = (
            each[regulators.here] for each in (regulators.node, regulators.regulated)
        )
        self._rows = network.entries(self._nodes, self._regulated)
        self._free_vm = UNKNOWN[schedule.equation_types[self._regulated], VM]
        self._diagonal = network.pattern.indptr[regulators.node]

    def output(self, state: Floats) -> Floats:
        """That of the unit at each of `buses`."""
        output: Floats = self._shares * state[self._follows, P]
        return output

    def add(self, state: Floats, residual: Floats, jacobian: Floats | None) -> None:
        """See `Terms`."""
        regulators = self._all
        np.subtract.at(residual[:, 1], self.buses, self.output(state))
        copy_error = state[self._regulated, VM] - 1 - state[self._nodes, Q]
        residual[self._nodes, 0] = _WEIGHT * copy_error
        error = 1 + state[regulators.node, Q] - self._set_point
        residual[regulators.node, 1] = _WEIGHT * error * self._acts
        if jacobian is not None:
            np.subtract.at(jacobian[:, 1, 0], self._columns, self._shares)
            jacobian[self._rows, 0, 1] = _WEIGHT * self._free_vm
            jacobian[self._diagonal, 0, 1] = -_WEIGHT * regulators.here
            jacobian[self._diagonal, 1, 0] = _WEIGHT * regulators.droop
            jacobian[self._diagonal, 1, 1] = _WEIGHT * self._acts

    def demands(self, state: Floats) -> tuple[Floats, Floats]:
        """Per online unit: its regulated voltage, and its share in p.u. NaN without a regulator."""
        values = np.where(self._own[:, None] < 0, np.nan, state[self._all.node[self._own], P:])
        return 1 + values[:, 1], self._key * values[:, 0]


def _keys(regulators: Regulators, schedule: Schedule) -> Floats:
    """Per online unit. Those of a plant take over the keys of its units that are out."""
    network, online = schedule.network, schedule.online
    units = network.region.model.generators
    keys = units.column("q_key")
    if units.key_of_plant is None:
        return keys[online]
    own = np.where((regulators.of_unit >= 0) & units.key_of_plant, keys, 0)
    whole, left = np.bincount(network.gen_node, own, network.core), schedule.per_bus(own[online])
    factor = np.divide(whole, left, out=np.ones(network.core), where=left > 0)
    scaled: Floats = keys[online] * np.where(own[online] > 0, factor[schedule.node], 1)
    return scaled

"""Loads that are in part constant current and constant admittance.

With those fractions i and z, a load of S at 1 p.u. draws S (1 + i (v − 1) + z (v² − 1)).
"""

import numpy as np

from agents.equations.schedule import UNKNOWN, VM, Schedule
from common.arrays import Floats


class VoltageDependentLoads:
    """Adds what they draw beyond their schedule."""

    def __init__(self, schedule: Schedule) -> None:
        network = schedule.network
        assert schedule.load_parts is not None
        self._core, self._diagonal = network.core, network.pattern.indptr[: network.core]
        parts = schedule.load_parts.transpose(2, 0, 1)
        if not isinstance(network.node_of, slice):  # joined buses count by their present loads
            sums, total = (
                np.array([network.at_nodes(schedule.load * each) for each in parts]),
                schedule.power[:, :2],
            )
            parts = np.divide(sums, total, out=np.zeros_like(sums), where=total != 0)
        self._current, self._admittance = parts
        self._load = schedule.power[:, :2] / network.base_mva
        self._load[~schedule.live] = 0
        self._free_vm = UNKNOWN[schedule.equation_types[: network.core], VM, None]

    def factors(self, state: Floats) -> tuple[Floats, Floats]:
        """Per core bus, for P and for Q: the factor, and its derivative by v if that is unknown."""
        signed = state[: self._core, VM, None]
        vm = abs(signed)
        factor = 1 + self._current * (vm - 1) + self._admittance * (vm * vm - 1)
        return factor, (
            self._current * (signed / vm) + 2 * self._admittance * signed
        ) * self._free_vm

    def add(self, state: Floats, residual: Floats, jacobian: Floats | None) -> None:
        """See `Terms`."""
        factor, slope = self.factors(state)
        residual[: self._core] += self._load * (factor - 1)
        if jacobian is not None:
            jacobian[self._diagonal, :, 1] += self._load * slope

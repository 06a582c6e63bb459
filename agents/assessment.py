"""A scenario's solution against the region's limits, by the rules of `agents.digest`."""

from typing import NamedTuple

import numpy as np

from agents.case import Branch
from agents.digest import LIMIT_MARGIN, voltage_limits
from agents.kernels.assessment import check_lines, check_voltages
from agents.network import Network
from common.arrays import Complexes, Floats
from common.batch_messages import Assessment


class Findings(NamedTuple):
    """What stays in the region."""

    state: Floats
    voltage_violations: list[tuple[int, float]]  #: row of the bus table, and magnitude
    overloads: list[tuple[int, float]]  #: line of the network, and loading


class Limits:
    """A tie's loss and loading count with the region of its from end."""

    def __init__(self, network: Network) -> None:
        self._network = network
        case, ties = network.region.case, network.region.ties
        self._buses = network.live.nonzero()[0].astype(np.int32)
        self._vm_limits = np.column_stack(voltage_limits(case.bus[self._buses]))
        rate_mva = np.concatenate(
            [case.branch[network.branch_rows, Branch.RATE_A], ties.rate_mva[network.tie_rows]]
        )
        self._per_rating = np.divide(
            network.base_mva, rate_mva, out=np.zeros(len(rate_mva)), where=rate_mva > 0
        )
        self._per_rating[len(network.branch_rows) :][ties.region[network.tie_rows, 0] != 0] = -1

    def assess(self, state: Floats, two_ports: Complexes) -> tuple[Assessment, Findings]:
        """The totals for the coordinator, and the details behind them."""
        network = self._network
        vm_min, vm_max, buses = check_voltages(state, self._buses, self._vm_limits)
        loss, loading, lines = check_lines(
            state, network.ends, two_ports, self._per_rating, 1 + LIMIT_MARGIN
        )
        return (
            Assessment(vm_min, vm_max, loading, len(buses), len(lines), loss * network.base_mva),
            Findings(state, buses, lines),
        )

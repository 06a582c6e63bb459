"""What a control sees of a solution."""

from typing import NamedTuple

import numpy as np

from agents.equations.generators import reactive_output
from agents.equations.schedule import VM, Schedule
from agents.equations.terms import Terms
from common.arrays import Floats


class Solved(NamedTuple):
    """But for the state, arrays are per online generator."""

    state: Floats  #: as `Terms.dispatched` gives it
    q_mvar: Floats
    regulated_vm: Floats  #: the voltage that it is to hold at its set point
    share_mvar: Floats  #: what its regulator asks of it, whatever its limits; NaN without one

    @classmethod
    def of(cls, schedule: Schedule, terms: Terms, state: Floats) -> "Solved":
        """From a dispatched state."""
        vm, share = np.abs(state[schedule.node, VM]), np.full(len(schedule.node), np.nan)
        if terms.regulation:
            remote, share = terms.regulation.demands(state)
            vm = np.where(np.isnan(remote), vm, remote)
        share *= schedule.network.base_mva
        if schedule.fixed is not None:
            share[schedule.fixed] = schedule.q_mvar[schedule.fixed]
        return cls(state, reactive_output(schedule, state), vm, share)

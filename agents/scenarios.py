"""A region's scenarios: what each changes, and the problem that comes of it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from agents.case import Gen
from agents.islands import Groups
from agents.kernels.injections import scaled_power
from agents.schedule import Schedule
from agents.subproblem import Subproblem
from common.arrays import Flags, Floats, Numbers
from common.batch_messages import Listing, Posed


class Outage(NamedTuple):
    """What goes out of service, as rows from 0 of the region's tables."""

    branches: Sequence[int] = ()
    generators: Sequence[int] = ()


class Injections(NamedTuple):
    """Factors on the case's loads and generation, and values that take their place."""

    load_factor: float
    gen_factor: float
    given: Floats | None = None  #: as `Schedule.power`, and NaN where nothing is given


class ScenarioList(NamedTuple):
    """A region's part in a batch."""

    listing: Listing
    change: Callable[[int], Outage | Injections]  #: of an entry of the listing


class Variations:
    """Poses scenarios on a problem whose last z solves the base case. Patterns stay as they are.

    What is posed depends on the base case and the change alone, unless it `follows` the last z.
    """

    def __init__(self, problem: Subproblem, groups: Groups) -> None:
        self._problem, self._network = problem, problem.network
        self._schedule, self._solution = problem.schedule, problem.z
        self._base = Posed(False, False, groups.group, groups.anchored, problem.voltages(problem.z))
        self.two_ports = self._network.two_ports  #: of the scenario that is posed

    def pose(self, change: Outage | Injections, open_ties: Numbers, *, follows: bool) -> Posed:
        """Set the problem. `open_ties` are rows of the boundary, and may be other regions'."""
        self.two_ports = self._network.two_ports
        start = self._problem.z if follows else self._solution
        if isinstance(change, Injections):
            return self._inject(change, start)
        if change.branches or change.generators or len(open_ties):
            return self._take_out(change, open_ties)
        self._problem.pose(self._schedule, self._network.admittance, start)
        return self._as_base(start) if follows else self._base

    def _inject(self, change: Injections, state: Floats) -> Posed:
        schedule = self._schedule.with_power(scaled_power(self._schedule.power, *change))
        self._problem.pose(schedule, self._network.admittance, schedule.reinjected(state))
        return self._as_base(state)

    def _as_base(self, start: Floats) -> Posed:
        base = self._base
        return Posed(False, False, base.group, base.anchored, self._problem.voltages(start))

    def _take_out(self, outage: Outage, open_ties: Numbers) -> Posed:
        network, schedule, start = self._network, self._schedule, self._solution
        if outage.generators:
            gen = schedule.gen.copy()
            gen[outage.generators, Gen.STATUS] = 0
            schedule = Schedule(network, schedule.bus, gen)
            start = schedule.reinjected(start)
            schedule.impose_set_points(start)

        ties = network.region.ties.row[network.tie_rows]
        lines = np.concatenate(
            [_absent(network.branch_rows, outage.branches), _absent(ties, open_ties)]
        )
        admittance = network.admittance
        if not lines.all():
            self.two_ports = network.two_ports.copy()
            self.two_ports[~lines] = 0
            admittance = network.assemble(self.two_ports, network.shunts)
        self._problem.pose(schedule, admittance, start, closed=lines)

        groups, base = Groups(schedule, lines), self._base
        regrouped = (groups.group != base.group).any() or (groups.anchored != base.anchored).any()
        return Posed(
            len(groups.stranded) > 0,
            bool(regrouped),
            groups.group,
            groups.anchored,
            self._problem.voltages(start),
        )


def _absent(rows: Numbers, few: Sequence[int] | Numbers) -> Flags:
    """Which rows are not among a few. `np.isin` would take longer than the rest of posing."""
    absent = np.ones(len(rows), dtype=bool)
    for row in few:
        absent &= rows != row
    return absent

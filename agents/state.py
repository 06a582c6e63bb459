"""A region from the moment that it is opened: what stays, and what each update and solve leaves."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from agents.change import NO_CHANGE, Change, absent
from agents.controls import CONTROLS
from agents.controls.reactive_release import limit_regulators
from agents.controls.solved import Solved
from agents.equations.islands import Groups
from agents.equations.network import Network
from agents.equations.schedule import Schedule
from agents.equations.subproblem import Subproblem
from agents.equations.terms import TermLayout
from common.arrays import Complexes, Flags, Floats
from common.errors import InputError, ProtocolError
from common.protocol.messages import NO_SOLUTION, Share, Updated
from common.protocol.options import Options

#: The generators, branches and ties that are out, as in `Change`.
_Outage = tuple[Sequence[int], Sequence[int], Sequence[int]]
_NOTHING_OUT: _Outage = (), (), ()


class Topology:
    """The network with some of its elements out of service. Its pattern stays as it is."""

    def __init__(self, schedule: Schedule, outage: _Outage = _NOTHING_OUT) -> None:
        self._network = network = schedule.network
        self.outage = generators, branches, ties = outage
        self.schedule = Schedule(network, generators) if generators else schedule
        self.closed: Flags | None = None  #: per line of the network, unless all are
        self.admittance = network.admittance
        if branches or ties:
            tie_numbers = network.region.ties.row[network.tie_rows]
            closed = absent(network.branch_rows, branches), absent(tie_numbers, ties)
            self.closed = np.concatenate(closed)
            self.admittance = network.assemble(self.two_ports, network.shunts)
        self.groups = Groups(self.schedule, self.closed)

    @cached_property
    def two_ports(self) -> Complexes:
        """Each line's admittances, which are zero if it is out."""
        if self.closed is None:
            return self._network.two_ports
        two_ports = self._network.two_ports.copy()
        two_ports[~self.closed] = 0
        return two_ports


class RegionState:
    """The problem that is posed, and the voltages that the next one starts from.

    What an update poses depends on its change and on the `keep` before it alone, unless it
    `follows` the last solve.
    """

    def __init__(self, network: Network, options: Options, share: Share | None = None) -> None:
        layout = TermLayout(network, options, share)
        _refuse_variant(network, layout, options)
        self.network, self.problem = network, Subproblem(network, options, layout)
        self._controls = [CONTROLS[name] for name in options.controls]
        self._intact = self.topology = Topology(Schedule(network))
        self.change = NO_CHANGE
        self.topology.groups.refuse_stranded()
        schedule = self.topology.schedule
        #: Where updates start, the schedule that it belongs to, and whether it is a solution.
        self._base = schedule.start(flat=options.start == "flat"), schedule, False
        self._set_aside: Floats | None = None
        self._pose(schedule, self._base[0], loose=True)

    def _pose(self, schedule: Schedule, start: Floats, *, loose: bool = False) -> None:
        topology = self.topology
        self.problem.pose(schedule, topology.admittance, start, loose=loose, closed=topology.closed)

    def keep(self) -> None:
        """The last z is a solution, from which updates are to start."""
        self._base = self.problem.z, self.problem.schedule, True

    def update(self, change: Change, *, follows: bool) -> Updated:
        """Pose the region as it was read, but for this change."""
        self.change, intact = change, self._intact
        outage = change.generators, change.branches, change.ties
        if outage != self.topology.outage:
            self.topology = Topology(intact.schedule, outage) if any(outage) else intact
        schedule, groups = change.scheduled(self.topology.schedule), self.topology.groups
        start, its_schedule, is_solution = self._base
        if follows:
            start, its_schedule = self.problem.z, self.problem.schedule
        if schedule is not its_schedule:
            start = schedule.reinjected(start)
            if schedule.types is not its_schedule.types:
                schedule.impose_set_points(start)
        self._pose(schedule, start, loose=not is_solution)
        self.problem.mismatches = []
        regrouped = groups is not intact.groups and not groups.same_as(intact.groups)
        voltages = self.problem.voltages(start)
        return Updated(len(groups.stranded) > 0, regrouped, groups.group, groups.anchored, voltages)

    def adjust(self, control: int) -> bool:
        """Let one of the controls act on the last z. True if it has changed the problem."""
        if control == NO_SOLUTION:
            return self._limit_regulators()
        if not 0 <= control < len(self._controls):
            raise ProtocolError("it asks for a control that the options lack")
        problem = self.problem
        schedule = self._controls[control](problem.schedule, self._solved(problem.z))
        if schedule is not None:
            start = schedule.reinjected(problem.z)
            schedule.impose_set_points(start)
            self._pose(schedule, start)
        return schedule is not None

    def _solved(self, z: Floats) -> Solved:
        problem = self.problem
        state = problem.terms.dispatched(z, problem.admittance)
        return Solved.of(problem.schedule, problem.terms, state)

    def _limit_regulators(self) -> bool:
        """See `NO_SOLUTION`."""
        problem, schedule = self.problem, None
        if problem.terms.regulation and problem.first_step is not None:
            schedule = limit_regulators(problem.schedule, self._solved(problem.first_step))
        posed = schedule or problem.schedule
        self._set_aside = start = posed.reinjected(self._base[0])
        posed.impose_set_points(start)
        if schedule is not None:
            self._pose(schedule, start, loose=True)
        return schedule is not None

    def set_aside(self) -> None:
        """Hold on to the last z, for `restart`."""
        self._set_aside = self.problem.z

    def restart(self, *, flat: bool) -> Floats:
        """Start again: flat, or from the z that was set aside. Returns (θ, v) per contact."""
        start = self.problem.schedule.start(flat=True) if flat else self._set_aside
        if start is None:
            raise ProtocolError("it returns to a solution that was not kept")
        self._pose(self.problem.schedule, start, loose=True)
        return self.problem.voltages(start)


def _refuse_variant(network: Network, layout: TermLayout, options: Options) -> None:
    what, variant = "remote voltage regulation", options.without_extra_unknowns
    if layout.regulators is None:
        what, variant = (
            "voltage-dependent loads",
            "--model original" * (options.model == "original"),
        )
    if variant and not layout.is_empty:
        raise InputError(
            f"{network.region.model.source} has {what}, which {variant} does not model. Leave "
            "that option out."
        )

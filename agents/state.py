"""A region from the moment that it is opened: what stays, and what each update and solve leaves."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.change import NO_CHANGE, Change
from agents.controls import CONTROLS
from agents.controls.reactive_release import limit_regulators
from agents.controls.solved import Solved
from agents.equations.islands import Groups
from agents.equations.network import Network
from agents.equations.schedule import Schedule
from agents.equations.subproblem import Subproblem
from agents.equations.terms import TermLayout
from agents.parts import without_empty_pieces
from common.arrays import Complexes, Flags, Floats
from common.errors import InputError, ProtocolError
from common.protocol.messages import NO_SOLUTION, Share, Updated
from common.protocol.options import Options


class Start(NamedTuple):
    """Where updates start."""

    state: Floats
    schedule: Schedule  #: that it belongs to
    is_solution: bool


class Topology:
    """The network with some of its elements out of service. Its pattern stays as it is."""

    def __init__(self, intact: Schedule, change: Change, start: Floats) -> None:
        self._network = network = intact.network
        self._change, remains = change, change.remains
        self.closed: Flags | None = None  #: per line of the network, unless all are
        if change is not NO_CHANGE and (len(out := change.lines_out(network)) or remains):
            self.closed = np.ones(len(network.ends), dtype=bool)
            self.closed[out] = False
            remains = remains or without_empty_pieces(intact, self.closed, start)
            if remains:
                self.closed &= remains.live[network.ends].all(axis=1)
        self.schedule, self.admittance = intact, network.admittance
        if change.generators or remains:
            self.schedule = Schedule(network, change.generators, remains)
        if self.closed is not None or change.shunts:
            shunts = network.shunts * self.schedule.live
            if change.shunts:
                nodes, admittances = network.shunts_of(change.shunts)
                np.subtract.at(shunts, nodes, admittances * self.schedule.live[nodes])
            self.admittance = network.assemble(self.two_ports, shunts)
        self.groups = Groups(self.schedule, self.closed)

    def suits(self, change: Change) -> bool:
        """Whether that has the same outage."""
        return change.outage == self._change.outage and change.remains is self._change.remains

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
        self.layout = layout = TermLayout(network, options, share)
        _refuse_variant(network, layout, options)
        self.network, self.problem = network, Subproblem(network, options, layout)
        self._controls = [CONTROLS[name] for name in options.controls]
        schedule = Schedule(network)
        self.intact = self.topology = Topology(schedule, NO_CHANGE, np.empty(0))
        self.change = NO_CHANGE
        self.topology.groups.refuse_stranded()
        self.start = Start(schedule.start(flat=options.start == "flat"), schedule, False)
        self._set_aside: Floats | None = None
        self._pose(schedule, self.start.state, loose=True)

    def twin(self) -> "RegionState":
        """The same, for solves of its own. It awaits an update."""
        twin = copy(self)
        twin.problem = Subproblem(self.network, self.problem.options, self.layout)
        twin.problem.timed = False
        twin.update(NO_CHANGE, follows=False)
        return twin

    def _pose(self, schedule: Schedule, start: Floats, *, loose: bool = False) -> None:
        topology = self.topology
        self.problem.pose(schedule, topology.admittance, start, loose=loose, closed=topology.closed)

    def keep(self) -> None:
        """The last z is a solution, from which updates are to start."""
        self.start = Start(self.problem.z, self.problem.schedule, True)

    def update(self, change: Change, *, follows: bool) -> Updated:
        """Pose the region as it was read, but for this change."""
        self.change, intact = change, self.intact
        if intact.suits(change):
            self.topology = intact
        elif not self.topology.suits(change):
            self.topology = Topology(intact.schedule, change, self.start.state)
        schedule, groups = change.scheduled(self.topology.schedule), self.topology.groups
        start, its_schedule, is_solution = self.start
        if follows:
            start, its_schedule = self.problem.z, self.problem.schedule
        if schedule is not its_schedule:
            start = schedule.reinjected(start)
            if schedule.types is not its_schedule.types or schedule.vm is not its_schedule.vm:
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
        self._set_aside = start = posed.reinjected(self.start.state)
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

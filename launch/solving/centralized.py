"""Newton-Raphson on the merged grid: the same loop, with one region and no local step."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from agents.agent import Agent
from agents.equations.network import Network
from agents.region import Region
from agents.results.notes import RegionNotes, divergence_at
from agents.results.region_result import RegionResult
from agents.results.totals import totals
from common.arrays import Floats, Numbers
from common.errors import NotConvergedError, TieflowError
from common.protocol.options import Options
from common.transport.links import InProcess
from coordinator.iteration.progress import Progress
from coordinator.run import Run, failure
from coordinator.session import Session
from coordinator.team import Team
from coordinator.totals import Totals
from launch.grids import Grid, MergedRows, joined_regions, merge_regions, merged_rows

Table = TypeVar("Table")

_MERGED = "merged"
#: The options that say how to solve. All others pose the problem, and so hold for x* too.
_METHOD = ("model", "exchange", "local_step", "linear_solver", "sigma", "max_iterations")


class Centralized:
    """Has every region in this process, which only a grid without secrets allows."""

    def __init__(
        self,
        regions: Sequence[Region],
        options: Options,
        watch: Callable[[Progress], None] | None = None,
        optimum: RegionResult | None = None,
    ) -> None:
        """`optimum` is the `whole` of a more accurate solve, if the deviation is wanted."""
        merged, no_ties = merge_regions(regions), regions[0].ties.take(np.empty(0, np.int64))
        alone = replace(no_ties, names=(_MERGED,), base_mva=merged.base_mva)
        x_star = None if optimum is None else partial(_own, optimum)
        merged = replace(merged, buses=replace(merged.buses, x_node=None))  # all have met
        agent = Agent(lambda: Region(merged, alone), optimum=x_star)
        with Team(InProcess([agent]), alone.names) as team:
            session = Session(team, alone, options, watch)
            run = session.finish(session.solve(), disclose=False)
        assert agent.result is not None
        self.whole, rows = agent.result, merged_rows(regions)
        self.results = [_part(self.whole, *each) for each in zip(regions, rows, strict=True)]
        worst = max(range(len(rows)), key=lambda number: agent.worst_row in rows[number].bus)
        self.run = self._by_region(run, worst)
        #: Why there is no solution, if there is none.
        self.error: TieflowError | None = None
        if not run.outcome.converged:
            row = int((rows[worst].bus == agent.worst_row).argmax())
            reason = failure(run.outcome, regions[worst].name)
            self.error = divergence_at(regions[worst], row, reason)

    def _by_region(self, run: Run, worst: int) -> Run:
        """The run as if each region had reported, with all the time on the first one."""
        timed, notes = run.totals.told[0], list(map(RegionNotes, self.results))
        digests = [
            totals(each, 0, timed.phase_seconds * first, timed.round_seconds * first)
            for each, first in zip(notes, np.arange(len(notes)) == 0, strict=True)
        ]
        history = [replace(progress, worst_region=worst) for progress in run.outcome.history]
        nothing = [0] * len(digests)
        return replace(
            run,
            outcome=replace(run.outcome, history=history),
            totals=Totals([each._replace(dimension=2 * each.buses) for each in digests], {}),
            notes=[each.message() for each in notes],
            rounds=[
                replace(each, bytes_to_agents=nothing, bytes_to_coordinator=nothing)
                for each in run.rounds
            ],
            bytes_to_agents=nothing,
            bytes_to_coordinator=nothing,
        )

    def optimum(self, network: Network) -> Floats:
        """The solution as a state of one region's network, copies included."""
        by_name = {result.region.name: result for result in self.results}
        states = [_own(by_name[network.region.name], network)]
        for owner in np.unique(network.copy_regions):
            result = by_name[network.region.ties.names[owner]]
            rows = result.region.model.rows_of(network.copy_buses[network.copy_regions == owner])
            states.append(_state(result, network.base_mva)[rows] * (1, 1, 0, 0))
        return np.concatenate(states)


def most_accurate(grid: Grid, given: Options) -> Centralized:
    """x* should be more accurate than the iterates, as far as rounding allows."""
    boundary, regions = joined_regions(grid)
    method = {name: getattr(Options, name) for name in _METHOD}
    options = replace(given, algorithm="centralized", tol=given.tol / 100, **method)
    agents = [Agent(partial(regions.__getitem__, number)) for number in range(len(regions))]
    with Team(InProcess(agents), boundary.names) as team:
        Session(team, boundary, options)  # which names a fault in the user's own terms
    central = Centralized(regions, options)
    if central.error is not None:
        raise NotConvergedError(
            f"--deviation needs the centralized solution, which was not found. {central.error}"
        )
    return central


def _own(result: RegionResult, network: Network) -> Floats:
    state = _state(result, network.base_mva)
    state[~network.live] = (0, 1, 0, 0)
    return state


def _state(result: RegionResult, base_mva: float) -> Floats:
    bus = result.bus
    powers = bus.p_mw / base_mva, bus.q_mvar / base_mva
    return np.column_stack([np.radians(bus.va_deg), bus.vm, *powers])


def _part(whole: RegionResult, region: Region, rows: MergedRows) -> RegionResult:
    """A region's rows of the merged result, under its own bus numbers again."""
    model, ends, tie_ends = region.model, region.model.branches.bus, region.tie_branches.bus
    return replace(
        whole,
        region=region,
        locked_buses=model.buses.number[np.isin(whole.bus.id[rows.bus], whole.locked_buses)],
        bus=_rows(whole.bus, _bus_rows(whole, region, rows), id=model.buses.number),
        gen=_rows(whole.gen, rows.gen, bus=model.generators.bus),
        branch=_rows(whole.branch, rows.branch, from_bus=ends[:, 0], to_bus=ends[:, 1]),
        tie=_rows(whole.branch, rows.tie, from_bus=tie_ends[:, 0], to_bus=tie_ends[:, 1]),
    )


def _bus_rows(whole: RegionResult, region: Region, rows: MergedRows) -> Numbers:
    """An X-node that a neighbour keeps has the row of that neighbour's bus."""
    found = rows.bus.copy()
    if region.half_line_rows is not None:
        own, merged = region.half_line_rows >= 0, whole.region.model
        at_x_node = region.tie_branches.column("at_x_node")[own]
        x_bus = region.model.branches.bus[region.half_line_rows[own]][at_x_node]
        kept = merged.branches.bus[rows.tie[own]][at_x_node]
        found[region.model.rows_of(x_bus)] = merged.rows_of(kept)
    return found


def _rows(table: Table, rows: Numbers, **numbers: Numbers) -> Table:
    columns = {name: column[rows] for name, column in vars(table).items()}
    return type(table)(**columns | numbers)

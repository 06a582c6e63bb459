"""Newton-Raphson on the merged grid: the same loop, with one region and no local step."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from agents.agent import Agent
from agents.case import Branch, Bus, Case, Gen
from agents.digest import digest
from agents.kernels.admittance import BusIndex
from agents.network import Network
from agents.notes import RegionNotes, divergence_at
from agents.region import Region
from agents.results import RegionResult
from common.arrays import Floats, Numbers
from common.errors import TieflowError
from common.options import Options
from common.transport import InProcess
from coordinator.islands import joined_references
from coordinator.progress import Progress
from coordinator.run import Run, coordinate, failure, greet, prepare
from coordinator.team import Team
from launch.grids import Grid, MergedRows, merge_regions, merged_rows
from launch.grids.grid import select_ties

Table = TypeVar("Table")

_MERGED = "merged"


class Centralized:
    """Opens every region in this process, which only a grid without secrets allows."""

    def __init__(
        self,
        grid: Grid,
        options: Options,
        watch: Callable[[Progress], None] | None = None,
        optimum: RegionResult | None = None,
    ) -> None:
        """`optimum` is the `whole` of a more accurate solve, if the deviation is wanted."""
        regions = [grid.load(number) for number in range(len(grid.sizes))]
        joined = _check_by_region(grid, regions, options)
        merged: Case = merge_regions(regions)
        no_ties = select_ties(grid.boundary, np.empty(0, np.int64))
        alone = replace(no_ties, names=(_MERGED,), base_mva=merged.base_mva)
        x_star = None if optimum is None else partial(_own, optimum)
        agent = Agent(lambda: Region(merged, alone), optimum=x_star)
        with Team(InProcess([agent]), alone.names) as team:
            run = coordinate(team, alone, options, watch)
        assert agent.result is not None
        self.whole, rows = agent.result, merged_rows(regions)
        self.results = [_part(self.whole, *each) for each in zip(regions, rows, strict=True)]
        worst = max(range(len(rows)), key=lambda number: agent.worst_row in rows[number].bus)
        self.run = replace(self._by_region(run, worst), joined_references=joined)
        #: Why there is no solution, if there is none.
        self.error: TieflowError | None = None
        if not run.outcome.converged:
            row = int((rows[worst].bus == agent.worst_row).argmax())
            reason = failure(run.outcome, regions[worst].name)
            self.error = divergence_at(regions[worst], row, reason)

    @np.errstate(all="ignore")  # the results of a run that diverged may overflow
    def _by_region(self, run: Run, worst: int) -> Run:
        """The run as if each region had reported, with all the time on the first one."""
        timed = run.digests[0]
        digests = [
            digest(result, 0, timed.phase_seconds * first, timed.round_seconds * first)
            for result, first in zip(self.results, np.arange(len(self.results)) == 0, strict=True)
        ]
        history = [replace(progress, worst_region=worst) for progress in run.outcome.history]
        nothing = [0] * len(digests)
        return replace(
            run,
            outcome=replace(run.outcome, history=history),
            digests=[each._replace(dimension=2 * each.buses) for each in digests],
            notes=[RegionNotes(result).message() for result in self.results],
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
            buses = network.copy_buses[network.copy_regions == owner].astype(float)
            rows = BusIndex(result.bus.id.astype(float)).rows_of(buses[:, None])[:, 0]
            states.append(_state(result, network.base_mva)[rows] * (1, 1, 0, 0))
        return np.concatenate(states)


@np.errstate(all="ignore")
def _check_by_region(grid: Grid, regions: Sequence[Region], options: Options) -> list[list[int]]:
    """Let the regions' own agents find faults, since they know the user's bus numbers and files.

    Returns `Run.joined_references`.
    """
    agents = [Agent(partial(regions.__getitem__, number)) for number in range(len(regions))]
    with Team(InProcess(agents), grid.boundary.names) as team:
        consensus, steps = prepare(team, grid.boundary, greet(team, options), options)
    return joined_references(consensus, steps.layouts)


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
    case, tie_ends = region.case, region.ties.bus
    ends = case.branch[:, : Branch.TO_BUS + 1].astype(np.int64)
    return replace(
        whole,
        region=region,
        bus=_rows(whole.bus, rows.bus, id=case.bus[:, Bus.ID].astype(np.int64)),
        gen=_rows(whole.gen, rows.gen, bus=case.gen[:, Gen.BUS].astype(np.int64)),
        branch=_rows(whole.branch, rows.branch, from_bus=ends[:, 0], to_bus=ends[:, 1]),
        tie=_rows(whole.branch, rows.tie, from_bus=tie_ends[:, 0], to_bus=tie_ends[:, 1]),
    )


def _rows(table: Table, rows: Numbers, **numbers: Numbers) -> Table:
    columns = {name: column[rows] for name, column in vars(table).items()}
    return type(table)(**columns | numbers)

"""Newton-Raphson on the merged grid: the same loop, with one region and no local step."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from agents.agent import Agent
from agents.case import Branch, Bus, Case, Gen
from agents.digest import digest
from agents.kernels.admittance import BusIndex
from agents.network import Network
from agents.region import Region
from agents.results import RegionResult
from common.arrays import Floats, Numbers
from common.errors import TieflowError
from common.options import Options
from common.transport import InProcess
from coordinator.progress import Progress
from coordinator.run import Run, coordinate, divergence
from coordinator.team import Team
from launch.grids import Grid, MergedRows, merge_regions, merged_rows
from launch.grids.grid import select_ties

Table = TypeVar("Table")

_MERGED = "merged"


class Centralized:
    """Opens every region in this process, which only a grid without secrets allows."""

    def __init__(
        self, grid: Grid, options: Options, watch: Callable[[Progress], None] | None = None
    ) -> None:
        regions = [grid.load(number) for number in range(len(grid.sizes))]
        merged: Case = merge_regions(regions)
        no_ties = select_ties(grid.boundary, np.empty(0, np.int64))
        alone = replace(no_ties, names=(_MERGED,), base_mva=merged.base_mva)
        agent = Agent(lambda: Region(merged, alone))
        #: Why there is no solution, if there is none.
        self.error: TieflowError | None = None
        try:
            with Team(InProcess([agent]), alone.names) as team:
                run = coordinate(team, alone, options, watch)
                if not run.outcome.converged:
                    raise divergence(team, run.outcome)
        except TieflowError as error:
            if agent.result is None:
                raise
            self.error = error
        assert agent.result is not None
        whole, self._rows = agent.result, merged_rows(regions)
        self.results = [
            _part(whole, region, rows) for region, rows in zip(regions, self._rows, strict=True)
        ]
        self.run = self._by_region(run, agent.worst_row)

    @np.errstate(all="ignore")  # the results of a run that diverged may overflow
    def _by_region(self, run: Run, worst_row: int) -> Run:
        """The run as if each region had reported, with all the time on the first one."""
        timed = run.digests[0]
        digests = [
            digest(result, 0, timed.phase_seconds * first, timed.round_seconds * first)
            for result, first in zip(self.results, np.arange(len(self.results)) == 0, strict=True)
        ]
        worst = max(range(len(digests)), key=lambda number: worst_row in self._rows[number].bus)
        history = [replace(progress, worst_region=worst) for progress in run.outcome.history]
        nothing = [0] * len(digests)
        return replace(
            run,
            outcome=replace(run.outcome, history=history),
            digests=[each._replace(dimension=2 * each.buses) for each in digests],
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
        states = [_state(by_name[network.region.name], network.base_mva)]
        states[0][~network.live] = (0, 1, 0, 0)
        for owner in np.unique(network.copy_regions):
            result = by_name[network.region.ties.names[owner]]
            buses = network.copy_buses[network.copy_regions == owner].astype(float)
            rows = BusIndex(result.bus.id.astype(float)).rows_of(buses[:, None])[:, 0]
            states.append(_state(result, network.base_mva)[rows] * (1, 1, 0, 0))
        return np.concatenate(states)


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

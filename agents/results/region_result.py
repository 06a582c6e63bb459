"""The solution of one region, in the user's units and bus numbers."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from agents.equations.terms.balance import Standing
from agents.equations.terms.interchange import metering
from agents.region import Region
from common.arrays import Flags, Floats, Numbers


@dataclass(frozen=True)
class BusResults:
    """One entry per row of the region's bus table. An isolated bus keeps its stored voltage."""

    id: Numbers
    type: Numbers  #: as solved: a PV bus with no generator on, or at a reactive limit, is PQ
    vm: Floats
    va_deg: Floats
    p_mw: Floats  #: net injection: generation less load
    q_mvar: Floats


@dataclass(frozen=True)
class GenResults:
    """One entry per row of the region's generator table; zero output where out of service."""

    bus: Numbers
    p_mw: Floats
    q_mvar: Floats


@dataclass(frozen=True)
class FlowResults:
    """Power into each branch or tie at both of its ends; zero where out of service."""

    from_bus: Numbers
    to_bus: Numbers
    p_from_mw: Floats
    q_from_mvar: Floats
    p_to_mw: Floats
    q_to_mvar: Floats
    loading: Floats  #: the larger end's MVA as a fraction of the rating; 0 where there is none

    @classmethod
    def of(cls, ends: Numbers, rate_mva: Floats, power: Floats) -> "FlowResults":
        """`power` has a row for each of the four flows."""
        largest = np.sqrt((power[::2] ** 2 + power[1::2] ** 2).max(axis=0))
        loading = np.divide(largest, rate_mva, out=np.zeros(len(ends)), where=rate_mva > 0)
        return cls(
            ends[:, 0].copy(), ends[:, 1].copy(), power[0], power[1], power[2], power[3], loading
        )

    @property
    def power(self) -> Floats:
        """As `of` takes it."""
        return np.array([self.p_from_mw, self.q_from_mvar, self.p_to_mw, self.q_to_mvar])


@dataclass(frozen=True, repr=False)
class RegionResult:
    """A region's solution, with the tables that it belongs to."""

    region: Region
    run: str  #: the same in all results of one run, so that files of two runs are never mixed
    converged: bool
    mismatch: Floats  #: the region's own largest mismatch in each iteration, in p.u.
    bus: BusResults
    gen: GenResults
    branch: FlowResults
    tie: FlowResults  #: in the order of `region.ties`
    standing: Standing  #: where loads have balanced, `region` has them as they ended
    locked_buses: Numbers  #: those that `--q-release` left at a limit, as they never came to rest

    @property
    def interchange_mw(self) -> float:
        """The net export at its X-nodes, and at the middle of its other ties and DC links."""
        at_from, at_to = metering(self.region.tie_branches).T
        over_ties = (at_from * self.tie.p_from_mw - at_to * self.tie.p_to_mw) / 2
        total = np.where(self.region.ties.starts_here, over_ties, -over_ties).sum()
        return float(total) + self.dc_export_mw

    @property
    def dc_export_mw(self) -> float:
        """The DC links' part of that."""
        over_links = self.region.model.generators.dc_export_mw
        return 0.0 if over_links is None else float(np.nansum(over_links[self.online])) + 0.0

    @property
    def outside_mw(self) -> float:
        """The part of that which leaves the grid at unpaired X-nodes."""
        model, units = self.region.model, self.region.model.generators
        if model.buses.x_node is None:
            return 0.0
        at_x_node = self.online & (model.buses.x_node[model.rows_of(units.bus)] != "")
        return float(np.nansum(units.column("dc_export_mw")[at_x_node])) + 0.0

    @property
    def balancing_mw(self) -> float:
        """By how much its generation has risen from the plan, or its load fallen."""
        changes = (self.gen.p_mw - self.region.model.generators.p_mw)[self.online]
        return float(changes.sum()) - self.standing.load_change_mw

    @property
    def online(self) -> Flags:
        """Which generators are in service, at a bus that is."""
        model = self.region.model
        online, live = model.generators.online, model.buses.live
        return online if live.all() else online & live[model.rows_of(model.generators.bus)]

    def __repr__(self) -> str:
        return f"<Results of region {self.region.name!r}: the tables bus, gen, branch and tie>"


def listed_ties(results: Collection[RegionResult]) -> list[Flags]:
    """Per result, which ties to list so that each comes once: at its from end, if present.

    Row numbers cannot tell, as each operator in a trial numbers its own table.
    """
    present = {result.region.name for result in results}
    listed = []
    for result in results:
        ties = result.region.ties
        chosen = np.array([True, *(name not in present for name in ties.names[1:])])
        listed.append(chosen[ties.region[:, 0]])
    return listed

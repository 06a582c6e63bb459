"""What a report says about the regions' results: exchanges, voltages and the heaviest flows."""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from agents.model import Branches
from agents.model.labels import short_name
from agents.region import Region
from agents.results.limits import LIMIT_MARGIN, Violations
from agents.results.notes import RegionNotes
from agents.results.region_result import FlowResults, RegionResult, listed_ties
from agents.results.totals import totals as totals_of
from common.arrays import Flags, Floats, Numbers


@dataclass(frozen=True)
class Totals:
    """A region's figures, as the summary has them."""

    name: str
    buses: int
    vm_min: float
    vm_max: float
    loss_mw: float
    export_mw: float
    voltage_violations: int
    reactive_violations: int
    overloads: int

    @classmethod
    def listed(cls, entry: Mapping[str, Any]) -> "Totals":
        """From an entry of the summary's `per_region`."""
        return cls(**{field.name: entry[field.name] for field in fields(cls)})

    @classmethod
    def of(cls, result: RegionResult, present: Container[str]) -> "Totals":
        """What the region's agent told the coordinator.

        There, a tie's overload counts with its from region. If that is not among the `present`
        ones, it counts here, so that an operator misses none on their own ties.
        """
        told, ties = totals_of(RegionNotes(result)), result.region.ties
        totals = cls.listed({"name": result.region.name, **told._asdict()})
        senders = ties.region[result.tie.loading > 1 + LIMIT_MARGIN, 0]
        uncounted = sum(ties.names[sender] not in present for sender in senders)
        return replace(totals, overloads=totals.overloads + uncounted)


class Exchange(NamedTuple):
    """The net active power between two regions, measured where it leaves the sender."""

    sender: str
    receiver: str
    p_mw: float
    ties: int


class Flow(NamedTuple):
    """A branch or a tie in service."""

    from_region: str
    from_bus: int
    to_region: str
    to_bus: int
    row: int  #: from 1, in the user's branch table or tie table
    p_from_mw: float
    q_from_mvar: float
    mva: float  #: at the end that carries more
    rate_mva: float  #: 0 where there is none
    loading: float
    p_to_mw: float
    element: str  #: its name and kV, where its file has names of its own


@dataclass(frozen=True)
class Voltages:
    """A region's buses in service. A limit that a bus does not have is infinite."""

    region: str
    rows: Numbers  #: in the region's bus table, from 0
    vm: Floats
    lower: Floats
    upper: Floats
    outside: Flags

    @property
    def margin(self) -> Floats:
        """The distance to the nearer limit, which is negative beyond it."""
        margin: Floats = np.minimum(self.vm - self.lower, self.upper - self.vm)
        return margin


class BusVoltage(NamedTuple):
    """One bus against its limits."""

    region: str
    bus: str  #: its number, or its id
    name: str
    base_kv: float
    vm: float
    lower: float
    upper: float
    margin: float
    outside: bool


def voltages(result: RegionResult) -> Voltages:
    """The region's voltages, judged as the summary judges them."""
    buses = result.region.model.buses
    rows = np.flatnonzero(buses.counted)
    vm, lower, upper = result.bus.vm[rows], buses.vm_min[rows], buses.vm_max[rows]
    outside = Violations(result).of("low_voltage", "high_voltage")[rows]
    lower, upper = np.where(lower > 0, lower, -np.inf), np.where(upper > 0, upper, np.inf)
    return Voltages(result.region.name, rows, vm, lower, upper, outside)


def tightest_buses(results: Iterable[RegionResult], count: int) -> list[BusVoltage]:
    """The buses furthest beyond a limit, and then those nearest to one."""
    buses = []
    for result in results:
        table, levels = result.region.model.buses, voltages(result)
        margin = levels.margin
        for at in np.argsort(margin, kind="stable")[: min(count, np.isfinite(margin).sum())]:
            row = levels.rows[at]
            buses.append(
                BusVoltage(
                    region=levels.region,
                    bus=(short := short_name(table, row)),
                    name=table.name[row] if table.name[row] != short else "",
                    base_kv=table.base_kv[row],
                    vm=levels.vm[at],
                    lower=levels.lower[at],
                    upper=levels.upper[at],
                    margin=margin[at],
                    outside=bool(levels.outside[at]),
                )
            )
    return sorted(buses, key=lambda bus: bus.margin)[:count]


def heaviest_branches(results: Iterable[RegionResult], count: int) -> list[Flow]:
    """The most loaded branches inside the regions. Those without a rating follow, by MVA."""
    flows = []
    for result in results:
        region, branch = result.region, result.region.model.branches
        rows = region.branch_rows
        order = np.lexsort((-_mva(result.branch), -result.branch.loading))
        for at in order[(branch.closed & region.own_branches)[order]][:count]:
            ends = region.name, region.name
            flows.append(_flow(result.branch, region, branch, at, ends, rows[at]))
    return _by_load(flows)[:count]


def tie_flows(results: Collection[RegionResult]) -> list[Flow]:
    """Each closed tie once, though both of its regions have it, the most loaded first."""
    flows = []
    for result, listed in zip(results, listed_ties(results), strict=True):
        ties, table = result.region.ties, result.region.tie_branches
        for at in np.flatnonzero(ties.closed & listed).tolist():
            ends = [ties.names[region] for region in ties.region[at]]
            flows.append(_flow(result.tie, result.region, table, at, ends, ties.row[at]))
    return _by_load(flows)


def exchanges(ties: Iterable[Flow]) -> list[Exchange]:
    """One for each pair of regions with a tie between them, the largest first."""
    leaving: dict[tuple[str, str], list[float]] = defaultdict(list)
    for tie in ties:
        leaving[tie.from_region, tie.to_region].append(tie.p_from_mw)
        leaving[tie.to_region, tie.from_region].append(tie.p_to_mw)
    found = [
        Exchange(sender, receiver, sum(powers), len(powers))
        for (sender, receiver), powers in leaving.items()
        if (sum(powers), sender) > (sum(leaving[receiver, sender]), receiver)
    ]
    return sorted(found, key=lambda exchange: -exchange.p_mw)


def _mva(flows: FlowResults, at: int | slice = slice(None)) -> Any:
    from_end = np.hypot(flows.p_from_mw[at], flows.q_from_mvar[at])
    return np.maximum(from_end, np.hypot(flows.p_to_mw[at], flows.q_to_mvar[at]))


def _flow(
    flows: FlowResults, region: Region, table: Branches, at: int, regions: Sequence[str], row: int
) -> Flow:
    rate_mva = table.rate_mva[at]
    return Flow(
        from_region=regions[0],
        from_bus=int(flows.from_bus[at]),
        to_region=regions[1],
        to_bus=int(flows.to_bus[at]),
        row=int(row),
        p_from_mw=float(flows.p_from_mw[at]),
        q_from_mvar=float(flows.q_from_mvar[at]),
        mva=float(_mva(flows, at)),
        rate_mva=float(rate_mva) if 0 < rate_mva < np.inf else 0.0,
        loading=float(flows.loading[at]),
        p_to_mw=float(flows.p_to_mw[at]),
        element=region.label(table, at) if region.model.has_own_names else "",
    )


def _by_load(flows: Iterable[Flow]) -> list[Flow]:
    return sorted(flows, key=lambda flow: (-flow.loading, -flow.mva))

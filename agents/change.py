"""How a scenario, or a user's updates, differ from a region as it was read."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.equations.network import Network
from agents.equations.schedule import PG_MW, Remains, Schedule
from agents.kernels.injections import scaled_power
from agents.model import NO_BUS, Generators, Loads
from agents.region import Region
from common.arrays import Flags, Floats, Indices, Numbers

ONE_END_ALONE = (
    "is an end of a DC link, or stands for the grid beyond an X-node, and cannot change alone. "
    "Change the case."
)


class Change(NamedTuple):
    """Values that are given take the place of the factors. Rows count from 0 in the region."""

    load_factor: float = 1.0
    gen_factor: float = 1.0
    per_bus: Floats | None = None  #: as `Schedule.power`, and NaN where nothing is given
    per_generator: Floats | None = None  #: MW, likewise. A bus's generation goes before it
    set_points: Floats | None = None  #: per generator, likewise
    export_mw: float = math.nan  #: in the place of the region's scheduled export
    generators: tuple[int, ...] = ()  #: the rows that go out of service, as in the next three
    branches: tuple[int, ...] = ()
    loads: tuple[int, ...] = ()
    shunts: tuple[int, ...] = ()
    buses: tuple[int, ...] = ()  #: as nodes. Their lines go out with them
    ties: tuple[int, ...] = ()  #: by the number that all regions know them by
    remains: Remains | None = None  #: unless all that was not taken out stays as it is

    @property
    def outage(self) -> tuple[tuple[int, ...], ...]:
        """All that it takes out of the network or its units."""
        return self.generators, self.branches, self.shunts, self.buses, self.ties

    def lines_out(self, network: Network) -> Numbers:
        """Those of the network."""
        lines = network.lines_of(self.branches, self.ties)
        if self.buses:
            lines = np.union1d(lines, np.isin(network.ends, self.buses).nonzero()[0])
        return lines

    def with_outage(self, outage: "Change", intact: Schedule) -> "Change":
        """This step, and then the outage. What a lost unit was to give is lost with it."""
        if self is NO_CHANGE:
            return outage
        first = Change._fields.index("generators")
        both = Change._make(self[:first] + outage[first:])
        if outage.generators and self.per_bus is not None:
            outputs = np.full(len(intact.network.gen_node), np.nan)
            outputs[intact.online] = outputs_of(self.scheduled(intact))
            both = both._replace(per_bus=self.per_bus * (1, 1, np.nan), per_generator=outputs)
        return both

    def lost_load(self, schedule: Schedule) -> Floats:
        """Per core bus, the MW and MVAr of `loads`. They have their share in a bus's change."""
        network, model = schedule.network, schedule.network.region.model
        loads = model.loads.take(np.unique(self.loads))
        lost = model.summed_at(loads.bus, loads.p_mw + 1j * loads.q_mvar).view(float).reshape(-1, 2)
        factors = np.divide(
            schedule.load, network.load, out=np.ones_like(lost), where=network.load != 0
        )
        scaled: Floats = lost * factors
        return scaled

    def scheduled(self, schedule: Schedule) -> Schedule:
        """The schedule with these loads, outputs and set points."""
        if not math.isnan(self.export_mw):
            schedule = schedule.changed(export_mw=self.export_mw)
        if self.set_points is not None:
            schedule = schedule.changed(vm=_with_set_points(schedule, self.set_points))
        schedule = self._with_powers(schedule)
        return self._without_loads(schedule) if self.loads else schedule

    def _without_loads(self, schedule: Schedule) -> Schedule:
        network, model = schedule.network, schedule.network.region.model
        load, power = schedule.load - self.lost_load(schedule), schedule.power.copy()
        power[:, :PG_MW] = network.at_nodes(load)
        left = model.loads.take(absent(np.arange(len(model.loads)), self.loads))
        return schedule.changed(
            load=load, power=power, load_parts=replace(model, loads=left).load_parts()
        )

    def _with_powers(self, schedule: Schedule) -> Schedule:
        factors = self.load_factor, self.gen_factor
        if factors == (1, 1) and self.per_bus is None and self.per_generator is None:
            return schedule
        network, power = schedule.network, scaled_power(schedule.power, *factors, self.per_bus)
        model, has_joined = network.region.model, not isinstance(network.node_of, slice)
        load, units = power[:, :PG_MW], model.generators
        if has_joined:  # values are given where the file has them
            filed = np.column_stack([schedule.load, schedule.power[:, PG_MW]])
            load = scaled_power(filed, *factors, self.per_bus)[:, :PG_MW]
            power[:, :PG_MW] = network.at_nodes(load)
        by_unit = self.per_generator is not None or units.dc_export_mw is not None or has_joined
        if not (by_unit or len(network.shared)):  # nothing asks for the single outputs
            return schedule.changed(power=power, load=load)
        p_mw = self._outputs(units)[schedule.online]
        if self.per_bus is not None:
            own = (~units.is_converter[schedule.online]).nonzero()[0]
            at = (
                model.rows_of(units.bus[schedule.online][own]) if has_joined else schedule.node[own]
            )
            given, shares = self.per_bus[at, PG_MW], shares_of_buses(schedule.p_mw[own], at)
            p_mw[own] = np.where(np.isnan(given), p_mw[own], shares * given)
        power[:, PG_MW] = schedule.per_bus(p_mw)
        return schedule.changed(power=power, load=load, p_mw=p_mw)

    def _outputs(self, generators: Generators) -> Floats:
        scaled, given = generators.p_mw * self.gen_factor, self.per_generator
        if generators.dc_export_mw is not None:
            scaled = np.where(generators.is_converter, generators.p_mw, scaled)
        return scaled if given is None else np.where(np.isnan(given), scaled, given)

    def applied(self, region: Region, network: Network, load: Floats) -> Region:
        """The region as if it had been written so, and with this MW and MVAr at each bus."""
        model, number = region.model, region.model.buses.number
        generators, branches = model.generators, model.branches
        model = replace(
            model,
            loads=Loads(number, number, load[:, 0], load[:, 1], network.load_parts),
            generators=replace(
                generators,
                p_mw=self._outputs(generators),
                status=_switched_off(generators.status, self.generators),
            ),
            branches=replace(branches, status=_switched_off(branches.status, self.branches)),
        )
        stay, origin = absent(network.region.ties.row, self.ties), region.origin
        if origin:
            origin = replace(origin, ties=replace(origin.ties, status=origin.ties.status * stay))
        ties = replace(region.ties, closed=region.ties.closed & stay)
        return replace(region, model=model, ties=ties, origin=origin)


NO_CHANGE = Change()


def mean_of(steps: Sequence[Change], intact: Schedule) -> Change:
    """With their mean loads and outputs, and the set points of the middle one."""
    set_points, count = steps[len(steps) // 2].set_points, len(steps)
    if all(each.per_bus is None and each.per_generator is None for each in steps):
        load_factor = sum(each.load_factor for each in steps) / count
        gen_factor = sum(each.gen_factor for each in steps) / count
        return Change(load_factor, gen_factor, set_points=set_points)
    per_bus, outputs = np.zeros((len(intact.load), 3)), np.zeros(len(intact.network.gen_node))
    for schedule in (each.scheduled(intact) for each in steps):
        per_bus[:, :PG_MW] += schedule.load / count
        outputs[intact.online] += outputs_of(schedule) / count
    per_bus[:, PG_MW] = np.nan
    return Change(per_bus=per_bus, per_generator=outputs, set_points=set_points)


def _with_set_points(schedule: Schedule, given: Floats) -> Floats:
    """All units that hold one bus's voltage follow the one that is given a set point."""
    network, rows = schedule.network, (~np.isnan(given)).nonzero()[0]
    held = network.region.model.buses.number[network.gen_node]
    if schedule.regulated_bus is not None:
        held = np.where(schedule.regulated_bus == NO_BUS, held, schedule.regulated_bus)
    position = np.unique(held, return_inverse=True)[1]
    of_bus = np.full(len(held), np.nan)
    of_bus[position[rows]] = given[rows]
    return np.where(np.isnan(of_bus[position]), schedule.vm, of_bus[position])


def outputs_of(schedule: Schedule) -> Floats:
    """Per online generator, in MW. A factor leaves `p_mw` as it was where nothing asks for that."""
    shares = shares_of_buses(schedule.p_mw, schedule.node)
    is_current = schedule.per_bus(schedule.p_mw) == schedule.power[:, PG_MW]
    return np.where(
        is_current[schedule.node], schedule.p_mw, shares * schedule.power[schedule.node, PG_MW]
    )


def shares_of_buses(planned_mw: Floats, bus: Indices) -> Floats:
    """Each generator's part in its bus's output: as planned, or equal where that adds up to 0."""
    total, count = (np.bincount(bus, each)[bus] for each in (planned_mw, None))
    shares: Floats = np.divide(planned_mw, total, out=1 / count, where=total != 0)
    return shares


def _switched_off(status: Floats, rows: Sequence[int]) -> Floats:
    return np.where(absent(np.arange(len(status)), rows), status, 0.0)


def absent(rows: Numbers, few: Sequence[int]) -> Flags:
    """Which rows are not among a few. `np.isin` would take longer than the rest of an update."""
    absent = np.ones(len(rows), dtype=bool)
    for row in few:
        absent &= rows != row
    return absent

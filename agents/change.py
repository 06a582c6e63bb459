"""How a scenario, or a user's updates, differ from a region as it was read."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.equations.network import Network
from agents.equations.schedule import PG_MW, Schedule
from agents.kernels.injections import scaled_power
from agents.model import Generators, Loads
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
    per_generator: Floats | None = None  #: MW, likewise. It goes before a bus's generation
    generators: tuple[int, ...] = ()  #: the rows that go out of service
    branches: tuple[int, ...] = ()
    ties: tuple[int, ...] = ()  #: by the number that all regions know them by
    export_mw: float = math.nan  #: in the place of the region's scheduled export

    def scheduled(self, schedule: Schedule) -> Schedule:
        """The schedule with these loads and outputs."""
        factors = self.load_factor, self.gen_factor
        if not math.isnan(self.export_mw):
            schedule = schedule.changed(export_mw=self.export_mw)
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

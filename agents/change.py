"""How a scenario, or a user's updates, differ from a region as it was read."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.equations.schedule import PD_MW, PG_MW, QD_MVAR, Schedule
from agents.kernels.injections import scaled_power
from agents.model import Generators, Loads
from agents.region import Region
from common.arrays import Flags, Floats, Numbers


class Change(NamedTuple):
    """Values that are given take the place of the factors. Rows count from 0 in the region."""

    load_factor: float = 1.0
    gen_factor: float = 1.0
    per_bus: Floats | None = None  #: as `Schedule.power`, and NaN where nothing is given
    per_generator: Floats | None = None  #: MW, likewise. It goes before a bus's generation
    generators: tuple[int, ...] = ()  #: the rows that go out of service
    branches: tuple[int, ...] = ()
    ties: tuple[int, ...] = ()  #: by the number that all regions know them by

    def scheduled(self, schedule: Schedule) -> Schedule:
        """The schedule with these loads and outputs."""
        factors = self.load_factor, self.gen_factor
        if factors == (1, 1) and self.per_bus is None and self.per_generator is None:
            return schedule
        power = scaled_power(schedule.power, *factors, self.per_bus)
        if self.per_generator is not None:
            outputs = self._outputs(schedule.network.region.model.generators)
            power[:, PG_MW] = schedule.per_bus(outputs[schedule.online])
        return schedule.changed(power=power)

    def _outputs(self, generators: Generators) -> Floats:
        scaled, given = generators.p_mw * self.gen_factor, self.per_generator
        return scaled if given is None else np.where(np.isnan(given), scaled, given)

    def applied(self, region: Region, schedule: Schedule) -> Region:
        """The region as if it had been written so. `schedule` is the one with this change."""
        if self is NO_CHANGE:
            return region
        model, number = region.model, region.model.buses.number
        generators, branches = model.generators, model.branches
        model = replace(
            model,
            loads=Loads(number, number, schedule.power[:, PD_MW], schedule.power[:, QD_MVAR]),
            generators=replace(
                generators,
                p_mw=self._outputs(generators),
                status=_switched_off(generators.status, self.generators),
            ),
            branches=replace(branches, status=_switched_off(branches.status, self.branches)),
        )
        stay, origin = absent(schedule.network.region.ties.row, self.ties), region.origin
        if origin:
            origin = replace(origin, ties=replace(origin.ties, status=origin.ties.status * stay))
        return Region(model, replace(region.ties, closed=region.ties.closed & stay), origin)


NO_CHANGE = Change()


def _switched_off(status: Floats, rows: Sequence[int]) -> Floats:
    return np.where(absent(np.arange(len(status)), rows), status, 0.0)


def absent(rows: Numbers, few: Sequence[int]) -> Flags:
    """Which rows are not among a few. `np.isin` would take longer than the rest of an update."""
    absent = np.ones(len(rows), dtype=bool)
    for row in few:
        absent &= rows != row
    return absent

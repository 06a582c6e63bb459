"""Who takes part in balancing, with what weight and how far. The rules are OpenLoadFlow's."""

from typing import NamedTuple

import numpy as np

from agents.equations.schedule import PD_MW, QD_MVAR, Schedule
from common.arrays import Floats, Numbers

#: A unit stays out if its output or its range is below the first, or its Pmax above the second.
_NOTHING_MW, _PLACEHOLDER_MW = 1e-4, 10_000


class Participants(NamedTuple):
    """At a level λ, each injects `weight` × λ more, but within `room`. All is in p.u."""

    rows: Numbers  #: among the schedule's online units, or else among the core buses
    bus: Numbers
    weight: Floats
    room: tuple[Floats, Floats]  #: down and up
    q_per_p: Floats | None  #: for loads, which keep their power factor


def participants(schedule: Schedule, participation: str) -> Participants:
    """None of them ever changes its sign."""
    network, q_per_p = schedule.network, None
    if participation == "load":
        rows = bus = ((schedule.power[:, PD_MW] != 0) & schedule.live).nonzero()[0]
        planned = -schedule.power[rows, PD_MW]
        weight, q_per_p = np.abs(planned), schedule.power[rows, QD_MVAR] / -planned
        least, greatest = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    else:
        units, online, planned = network.region.model.generators, schedule.online, schedule.p_mw
        least, greatest = units.p_min[online], units.p_max[online]
        weight = greatest if participation == "pmax" else np.abs(planned)
        running = (least <= planned) & (planned <= greatest) & (np.abs(planned) >= _NOTHING_MW)
        plausible = (greatest >= least + _NOTHING_MW) & (greatest <= _PLACEHOLDER_MW)
        willing = ~(units.is_converter | units.column("fixed_p"))[online]
        rows = (running & plausible & (weight > 0) & willing).nonzero()[0]
        bus, planned, weight, least, greatest = (
            each[rows] for each in (schedule.node, planned, weight, least, greatest)
        )
    down = np.where(planned > 0, np.maximum(least, 0), least) - planned
    up = np.where(planned < 0, np.minimum(greatest, 0), greatest) - planned
    base = network.base_mva
    return Participants(rows, bus, weight / base, (down / base, up / base), q_per_p)

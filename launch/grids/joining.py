"""Make a region from a case of its own and the agreed ties."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agents.case import Bus, BusType, Case, Gen
from agents.region import Region
from common.arrays import Flags, Numbers
from common.boundary import Boundary
from common.errors import InputError
from launch.grids.extras import without_generators


def build_region(
    name: str,
    case: Case,
    agreed: Boundary,
    slack: bool,
    replace_generators: bool = False,
    place: Callable[[int], str] = "tie table, row {}".format,
) -> Region:
    """Join a checked case to the ties that touch it, with nobody else's data.

    Without `slack`, its reference buses become PV buses. With `replace_generators`, each bus at
    which a tie ends loses its generators and becomes a PQ bus that starts at their set point.
    `place` turns a tie's `Boundary.row` into the opening of a message.
    """
    if name not in agreed.names:
        raise InputError(f"The ties have no region {name!r}. Use one of {', '.join(agreed.names)}.")
    ties = agreed.seen_from(name)
    ends_here = ties.region[:, 1] == 0
    near_bus = np.where(ends_here, ties.bus[:, 1], ties.bus[:, 0])

    def refuse(wrong: Flags, cause: str) -> None:
        if wrong.any():
            tie = int(wrong.argmax())
            raise InputError(
                f"{place(int(ties.row[tie]))}: bus {near_bus[tie]} of region {name} "
                f"({case.source}) {cause}"
            )

    refuse(~np.isin(near_bus, case.bus[:, Bus.ID]), "does not exist. Correct the tie's bus number.")
    if slack and replace_generators:
        references = case.bus[case.bus[:, Bus.TYPE] == BusType.REFERENCE, Bus.ID]
        refuse(
            np.isin(near_bus, references) & ends_here,
            "is its reference bus, which replace_generators would remove. Swap the tie's ends, "
            "or make another region the slack.",
        )
    if not slack:
        bus = case.bus.copy()
        bus[bus[:, Bus.TYPE] == BusType.REFERENCE, Bus.TYPE] = BusType.PV
        case = replace(case, bus=bus)
    if replace_generators:
        case = _replace_generators(case, near_bus[ends_here])
    return Region(case, ties)


def _replace_generators(case: Case, buses: Numbers) -> Case:
    bus = case.bus.copy()
    rows = np.flatnonzero(np.isin(bus[:, Bus.ID], buses) & (bus[:, Bus.TYPE] != BusType.ISOLATED))
    removed = np.isin(case.gen[:, Gen.BUS], buses)
    online = case.gen[removed & (case.gen[:, Gen.STATUS] > 0)]
    # As in MATPOWER, the last online generator of a bus sets its voltage.
    set_point = dict(zip(online[:, Gen.BUS], online[:, Gen.VM], strict=True))
    bus[rows, Bus.TYPE] = BusType.PQ
    bus[rows, Bus.VM] = [set_point.get(bus[row, Bus.ID], bus[row, Bus.VM]) for row in rows]
    return replace(
        case,
        bus=bus,
        gen=case.gen[~removed],
        extras=without_generators(case, removed),
        lines={
            table: lines[~removed] if table == "gen" else lines
            for table, lines in case.lines.items()
        },
    )

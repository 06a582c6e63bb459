"""Before any solving: every agent must be who it should be, and see its ties as agreed."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from common.arrays import Flags, Floats, Numbers
from common.boundary import TIE_PARAMETERS, Boundary
from common.errors import InputError
from common.messages import PROTOCOL_VERSION, Introduction
from coordinator.team import Team

#: A view is a row: the viewing region, both ends' regions, both ends' buses, and these.
_VALUES = (*TIE_PARAMETERS, "status")
_KEY = 5


class Handshake:
    """Compares the agents' introductions with the agreed boundary; raises if one differs."""

    def __init__(self, team: Team, boundary: Boundary, views: Sequence[Introduction]) -> None:
        self._team, self._boundary = team, boundary
        self._numbers = {name: number for number, name in enumerate(boundary.names)}
        #: Per region: the number in the whole grid of each region that it names.
        self.regions: list[Numbers] = [self._identify(*each) for each in enumerate(views)]
        counts = [len(view.closed) for view in views]
        seen = np.column_stack(
            [
                np.repeat(np.arange(len(views)), counts),
                self._regions_of_ends(views),
                np.concatenate([view.bus for view in views]),
                np.concatenate([view.parameters for view in views]),
                np.concatenate([view.closed for view in views]),
            ]
        )
        ends = np.argsort(boundary.region.ravel(), kind="stable")
        ties = ends // 2
        table = np.column_stack(
            [boundary.region, boundary.bus, boundary.finite_parameters, boundary.closed]
        )
        agreed = np.column_stack([boundary.region.ravel()[ends], table[ties]])
        if not np.array_equal(seen, agreed):
            ties = ties[self._pair_up(seen, agreed)]

        in_service = boundary.closed.copy()
        in_service[ties[~np.concatenate([view.live for view in views])]] = False
        in_service = in_service[ties]
        stops = np.cumsum(counts).tolist()
        #: Per region and tie of its own: closed, and live at both ends.
        self.in_service: list[Flags] = [
            in_service[stop - count : stop] for stop, count in zip(stops, counts, strict=True)
        ]

    def _identify(self, region: int, view: Introduction) -> Numbers:
        name, base_mva = self._boundary.names[region], self._boundary.base_mva
        if view.version != PROTOCOL_VERSION:
            raise InputError(
                f"Region {name} speaks protocol version {view.version} and the coordinator version "
                f"{PROTOCOL_VERSION}. Install the same release of tieflow on both."
            )
        try:
            names: Any = json.loads(view.names)
        except (ValueError, RecursionError):
            names = None
        if not (type(names) is list and names and all(type(each) is str for each in names)):
            raise self._team.violation(region, "its names are malformed")
        if (
            not len(view.region)
            == len(view.bus)
            == len(view.parameters)
            == len(view.closed)
            == len(view.live)
        ):
            raise self._team.violation(region, "its ties are malformed")
        if names[0] != name:
            raise InputError(f"The agent for region {name} holds the file of region {names[0]}.")
        if view.base_mva != base_mva:
            raise InputError(
                f"The ties' base is {view.base_mva:g} MVA for region {name} and {base_mva:g} MVA "
                "for the coordinator. Prepare both from the same tie table and base."
            )
        for neighbour in names:
            if neighbour not in self._numbers:
                raise InputError(
                    f"Region {name} has a tie to region {neighbour}, which the coordinator does "
                    "not know. Prepare both from the same tie table."
                )
        return np.array([self._numbers[each] for each in names])

    def _regions_of_ends(self, views: Sequence[Introduction]) -> Numbers:
        found = []
        for region, view in enumerate(views):
            try:
                found.append(self.regions[region].take(view.region))
            except IndexError:
                raise self._team.violation(region, "its ties are malformed") from None
        return np.concatenate(found)

    def _pair_up(self, seen: Floats, agreed: Floats) -> list[int]:
        """The agreed row for each seen one, where operators list their ties in their own order."""
        ratio = _KEY + _VALUES.index("ratio")
        for rows in (seen, agreed):
            rows[rows[:, ratio] == 0, ratio] = 1
        waiting = defaultdict(list)
        for number, row in enumerate(agreed.tolist()):
            waiting[tuple(row)].append(number)
        pairs = [found.pop() if (found := waiting[tuple(row)]) else -1 for row in seen.tolist()]
        unseen = [agreed[number] for found in waiting.values() for number in found]
        if -1 in pairs:
            row = seen[pairs.index(-1)]
            twins = [other for other in unseen if np.array_equal(other[:_KEY], row[:_KEY])]
            if not twins:
                raise self._mismatch(row, "region {} has it, and the coordinator's table does not")
            column = _KEY + int(np.argmax(twins[0][_KEY:] != row[_KEY:]))
            raise self._mismatch(
                row,
                f"{_VALUES[column - _KEY]} is {float(row[column])!r} for region {{}} "
                f"and {float(twins[0][column])!r} in the coordinator's table",
            )
        if unseen:
            raise self._mismatch(
                unseen[0], "the coordinator's table has it, and region {} does not"
            )
        return pairs

    def _mismatch(self, row: Floats, difference: str) -> InputError:
        viewer, from_region, to_region = (self._boundary.names[int(each)] for each in row[:3])
        return InputError(
            f"The tie from {from_region} bus {row[3]:.0f} to {to_region} bus {row[4]:.0f}: "
            f"{difference.format(viewer)}. Prepare all parties from the same tie table."
        )

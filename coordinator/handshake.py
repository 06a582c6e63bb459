"""Before any solving: every agent must be who it should be, and see its ties as agreed."""

import json
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from common.arrays import Floats, Numbers
from common.errors import InputError
from common.protocol.boundary import TIE_PARAMETERS, Boundary
from common.protocol.messages import PROTOCOL_VERSION, Introduction, Prepare
from coordinator.iteration.consensus import spans
from coordinator.team import Team

#: A view is a row: the viewing region, both ends' regions, both ends' buses, and these.
_VALUES = (*TIE_PARAMETERS, "status", "rate_a")
_KEY = 5
_DIFFERENCES_NAMED = 20


class Handshake:
    """Compares the agents' introductions with the agreed boundary; raises if any differs."""

    def __init__(self, team: Team, boundary: Boundary, views: Sequence[Introduction]) -> None:
        self._team, self._boundary = team, boundary
        self._numbers = {name: number for number, name in enumerate(boundary.names)}
        self._differences: list[str] = []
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
                np.concatenate([view.rate_mva for view in views]),
            ]
        )
        ends = np.argsort(boundary.region.ravel(), kind="stable")
        ties = ends // 2
        table = np.column_stack(
            [
                boundary.region,
                boundary.bus,
                boundary.finite_parameters,
                boundary.closed,
                boundary.finite_rate_mva,
            ]
        )
        agreed = np.column_stack([boundary.region.ravel()[ends], table[ties]])
        if not np.array_equal(seen, agreed):
            pairs = self._pair_up(seen, agreed)
            ties = ties if self._differences else ties[pairs]
        if self._differences:
            raise self._refusal()

        in_service = boundary.closed.copy()
        in_service[ties[~np.concatenate([view.live for view in views])]] = False
        #: Per region.
        self.requests = [
            Prepare(in_service[ties[span]], boundary.row[ties[span]]) for span in spans(counts)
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
            == len(view.rate_mva)
            == len(view.live)
        ):
            raise self._team.violation(region, "its ties are malformed")
        if names[0] != name:
            raise InputError(f"The agent for region {name} holds the file of region {names[0]}.")
        if view.base_mva != base_mva:
            self._differences.append(
                f"The ties' base is {view.base_mva:g} MVA for region {name} and {base_mva:g} MVA "
                "for the coordinator."
            )
        for neighbour in names:
            if neighbour not in self._numbers:
                self._numbers[neighbour] = len(self._numbers)
                self._differences.append(
                    f"Region {name} has a tie to region {neighbour}, which the coordinator does "
                    "not know."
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
        unseen = defaultdict(list)
        for number in sorted(number for found in waiting.values() for number in found):
            unseen[tuple(agreed[number, :_KEY])].append(agreed[number])
        for row in seen[np.array(pairs, dtype=np.int64) < 0]:
            if twins := unseen[tuple(row[:_KEY])]:
                nearest = min(range(len(twins)), key=lambda twin: (twins[twin] != row).sum())
                self._compare(row, twins.pop(nearest))
            else:
                self._differ(row, "region {} has it, and the coordinator's table does not")
        for row in chain.from_iterable(unseen.values()):
            self._differ(row, "the coordinator's table has it, and region {} does not")
        return pairs

    def _compare(self, seen: Floats, agreed: Floats) -> None:
        for name, one, other in zip(_VALUES, seen[_KEY:], agreed[_KEY:], strict=True):
            if one != other:
                values = f"{float(one)!r} for region {{}} and {float(other)!r}"
                self._differ(seen, f"{name} is {values} in the coordinator's table")

    def _differ(self, row: Floats, difference: str) -> None:
        if len(self._differences) >= _DIFFERENCES_NAMED:
            self._differences.append("")
            return
        names = list(self._numbers)
        viewer, from_region, to_region = (names[int(each)] for each in row[:3])
        self._differences.append(
            f"The tie from {from_region} bus {row[3]:.0f} to {to_region} bus {row[4]:.0f}: "
            f"{difference.format(viewer)}."
        )

    def _refusal(self) -> InputError:
        lines, count = self._differences[:_DIFFERENCES_NAMED], len(self._differences)
        advice = "Prepare all parties from the same tie table and base."
        if count == 1:
            return InputError(f"{lines[0]} {advice}")
        if count > len(lines):
            lines.append(f"And {count - len(lines):,} more.")
        return InputError(
            "\n  ".join([f"The parties differ in {count:,} points. {advice}", *lines])
        )

"""Which parts of the grid are left after an outage. See `agents.parts` for the regions' side.

Every part with a reference bus is solved, and so is the largest, by its number of buses. If that
has no reference bus, its largest unit takes over. All other parts go dark.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from common.arrays import Flags, Indices
from common.protocol import batch_messages as batch
from common.protocol.batch_messages import DARK, Nominate, Nominee, Pieces, Remain
from coordinator.islands import islands_of, pieces_of
from coordinator.iteration.consensus import Consensus
from coordinator.team import Team

#: The ends of whole DC links add up to less, in MW.
_ROUNDING_MW = 1e-6


class _Grid:
    """The parts into which the ties join all regions' pieces. Arrays are per contact."""

    def __init__(self, consensus: Consensus, pieces: Sequence[Pieces]) -> None:
        groups, anchored, buses, inner_anchored, inner_adrift = zip(*pieces, strict=True)
        piece = pieces_of(consensus, groups)
        self.part: Indices = islands_of(consensus, piece)
        once = np.concatenate(buses) * (piece == np.arange(len(piece)))
        size = np.bincount(self.part, once, len(piece))[self.part]
        self.fed: Flags = (
            np.bincount(self.part, np.concatenate(anchored), len(piece))[self.part] > 0
        )
        #: The size of the largest part if that has no reference bus, and else 0.
        self.adrift = int(max(size[~self.fed].max(initial=0), *inner_adrift))
        self.largest_fed = int(size[self.fed].max(initial=0))  #: of those with ties
        self.adrift *= self.adrift > max(self.largest_fed, *inner_anchored)
        self.candidates: Flags = ~self.fed & (size == self.adrift)
        #: Of a new reference bus: its part, the one that it had in the base case, and its region.
        self.new_part, self.old_part, self.new_region = DARK, DARK, -1
        self.parts_with_ties = int((self.fed & (self.part == np.arange(len(piece)))).sum())


class Parts:
    """It asks for the base case's pieces."""

    def __init__(self, team: Team, consensus: Consensus, outline: batch.Outline) -> None:
        self._team, self._consensus = team, consensus
        self._pieces = team.ask_all(outline, Pieces)
        for region, pieces in enumerate(self._pieces):
            self._check(region, pieces)
        self._intact = _Grid(consensus, self._pieces)
        self._is_all_fed = self._intact.fed.all() and not any(e.inner_adrift for e in self._pieces)

    def _check(self, region: int, pieces: Pieces) -> None:
        if {len(each) for each in pieces[:3]} != {self._consensus.counts[region]}:
            raise self._team.violation(region, "its pieces do not fit its layout")

    def pose(self, requests: Sequence[batch.Pose]) -> dict[int, bool]:
        """Open a block, and tell the regions what is left.

        Gives the positions that part some bus from every reference bus, and whether each can be
        solved. One cannot if it leaves nothing, or only one end of a DC link.
        """
        self._team.send(requests)
        cuts: dict[int, dict[int, Pieces]] = defaultdict(dict)
        for region, replies in enumerate(self._team.receive_bundles(Pieces)):
            for position, pieces in replies.items():
                self._check(region, pieces)
                if not 0 <= position < len(requests[region].steps):
                    raise self._team.violation(
                        region, "it names a scenario that is not in the block"
                    )
                cuts[position][region] = pieces
        if not cuts:
            return {}
        own = {at: [cut.get(*each) for each in enumerate(self._pieces)] for at, cut in cuts.items()}
        grids = {
            at: self._intact if self._is_minor(cuts[at]) else _Grid(self._consensus, pieces)
            for at, pieces in own.items()
        }
        self._choose_references({at: grid for at, grid in grids.items() if grid.adrift})
        told: list[dict[int, Remain]] = [{} for _ in self._pieces]
        for at, grid in grids.items():
            for region, remain in self._remains(grid, cuts[at]).items():
                told[region][at] = remain
        dark: dict[int, list[batch.Remained]] = defaultdict(list)
        for of_region in self._team.ask_some(told, batch.Remained):
            for at, reply in of_region.items():
                dark[at].append(reply)
        solvable = {}
        for at, grid in grids.items():
            buses, exports_mw = zip(*dark[at], strict=True)
            is_left = (
                grid.fed.any() or grid.new_region >= 0 or any(e.inner_anchored for e in own[at])
            )
            if any(buses) or grid.new_region >= 0:
                solvable[at] = bool(is_left) and abs(math.fsum(exports_mw)) <= _ROUNDING_MW
        return solvable

    def _is_minor(self, cut: Mapping[int, Pieces]) -> bool:
        """Whether it only loses a few buses inside regions, and leaves the parts as they are."""
        left = self._intact.largest_fed
        for region, (group, anchored, buses, *_) in cut.items():
            before = self._pieces[region]
            if (group.tobytes(), anchored.tobytes()) != (
                before.group.tobytes(),
                before.anchored.tobytes(),
            ):
                return False
            left -= int((before.buses - buses)[group == np.arange(len(group))].sum())
        is_largest = all(each.inner_adrift < left for each in cut.values())
        return is_largest and bool(self._is_all_fed)

    def _choose_references(self, grids: Mapping[int, _Grid]) -> None:
        if not grids:
            return
        spans = self._consensus.spans
        requests = [
            {at: Nominate(grid.candidates[span], grid.adrift) for at, grid in grids.items()}
            for span in spans
        ]
        replies = self._team.ask_some(requests, Nominee)
        for at, grid in grids.items():
            region = max(range(len(spans)), key=lambda each: replies[each][at][:4])
            if not (nominee := replies[region][at]).found:
                continue
            if not all(-1 <= each < self._consensus.counts[region] for each in nominee[4:]):
                raise self._team.violation(region, "its nominee is in no piece")
            grid.new_region = region
            if nominee.contact_before >= 0:
                grid.old_part = int(self._intact.part[spans[region].start + nominee.contact_before])
            if nominee.contact >= 0:
                grid.new_part = int(grid.part[spans[region].start + nominee.contact])
                grid.fed |= grid.part == grid.new_part

    def _remains(self, grid: _Grid, cut: Mapping[int, Pieces]) -> dict[int, Remain]:
        """For the regions that it concerns."""
        consensus, before = self._consensus, self._intact
        regions = {*cut, *consensus.region[before.fed & ~grid.fed].tolist()}
        was_with_it = before.part == grid.old_part
        if grid.new_region >= 0 or grid.parts_with_ties > before.parts_with_ties:
            regions = set(range(len(consensus.spans)))
        part = np.where(grid.fed, grid.part, DARK).astype(np.int32)
        return {
            region: Remain(part[span], region == grid.new_region, grid.new_part, was_with_it[span])
            for region in regions
            for span in [consensus.spans[region]]
        }

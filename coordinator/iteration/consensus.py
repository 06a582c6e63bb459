"""The consensus constraints Ax = b of (4b): which contact is a copy of which.

The contacts of all regions stand one after another in the coordinator's arrays.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from common.arrays import Flags, Floats, Indices, Numbers
from common.limits import MAX_BUS_NUMBER
from common.protocol.messages import PRIVATE, Layout
from coordinator.team import Team


def spans(counts: Sequence[int]) -> list[slice]:
    """Where parts of these sizes lie once they are joined."""
    return [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]


class Consensus:
    """`regions` translates each region's numbers for its neighbours, as in `Handshake`."""

    def __init__(self, team: Team, layouts: Sequence[Layout], regions: Sequence[Numbers]) -> None:
        self.counts = [
            len(each.boundary_buses) + len(each.copy_buses) + len(each.shared) for each in layouts
        ]
        self.spans = spans(self.counts)
        #: Per contact: the region that reports it.
        self.region: Numbers = np.repeat(np.arange(len(layouts)), self.counts)
        homes, buses, nowhere = [], [], len(layouts)
        for region, (layout, count) in enumerate(zip(layouts, self.counts, strict=True)):
            per_contact = layout.group, layout.anchored, layout.idle_reference, layout.voltages
            lengths = set(map(len, per_contact))
            if lengths != {count} or len(layout.copy_regions) != len(layout.copy_buses):
                raise team.violation(region, "its layout is malformed")
            homes += [
                np.full(len(layout.boundary_buses), region),
                regions[region].take(layout.copy_regions, mode="clip"),
                np.full(len(layout.shared), nowhere),
            ]
            buses += [layout.boundary_buses, layout.copy_buses, layout.shared]
        home, bus = np.concatenate(homes), np.concatenate(buses)
        keys = home * (MAX_BUS_NUMBER + 1) + bus

        self.is_shared: Flags = home == nowhere
        self.is_copy: Flags = home != self.region
        #: The contacts that the coupled system's unknowns stand for: the boundary buses, and then
        #: the first of each shared node.
        self.originals: Numbers = (~self.is_copy).nonzero()[0]
        self.boundary_buses = len(self.originals)
        known = np.append(keys[self.originals], np.iinfo(np.int64).max)
        #: Per contact: the position in `originals` of what it is, or is a copy of.
        self.unknown: Indices = np.minimum(known.searchsorted(keys), len(known) - 1).astype(
            np.int32
        )
        wrong = (known[self.unknown] != keys) & ~self.is_shared
        wrong[self.originals] |= self.unknown[self.originals] != np.arange(len(self.originals))
        for region, layout in enumerate(layouts):
            if self.is_copy[self.spans[region]].sum() != len(layout.copy_buses) + len(
                layout.shared
            ):
                raise team.violation(region, "it copies a bus of its own")
        if wrong.any():
            region = int(self.region[wrong.argmax()])
            raise team.violation(region, "its boundary and copy buses do not match its ties")
        if self.is_shared.any():
            self._join_shared(bus[self.is_shared])
        #: Per contact: the contact that it must agree with; itself for an original.
        self.owner: Numbers = self.originals[self.unknown]

    def _join_shared(self, keys: Numbers) -> None:
        contacts = self.is_shared.nonzero()[0]
        keys = np.where(keys <= PRIVATE, PRIVATE - contacts, keys)
        _, first, position = np.unique(keys, return_index=True, return_inverse=True)
        self.unknown[contacts] = len(self.originals) + position
        self.originals = np.concatenate([self.originals, contacts[first]])
        self.is_copy[contacts[first]] = False

    def split(self, values: Floats) -> list[Floats]:
        """Each region's part of an array per contact."""
        return [values[span] for span in self.spans]

    def gap(self, voltages: Floats) -> Floats:
        """b − Ax: per contact, its owner's (θ, v) less its own."""
        gap: Floats = voltages.take(self.owner, axis=0) - voltages
        return gap

    def transposed(self, multipliers: Floats) -> Floats:
        """Aᵀλ per contact, from λ per contact. An agent drops its own fixed values' share."""
        pulled = np.zeros_like(multipliers)
        np.add.at(pulled, self.owner, multipliers)
        return multipliers - pulled

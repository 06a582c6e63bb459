"""Joins the agents' pieces into islands, and finds one without a reference bus."""

from collections.abc import Sequence

import numpy as np

from common.arrays import Flags, Indices
from common.errors import InputError, TieflowError
from common.sparse import connected_groups
from coordinator.consensus import Consensus
from coordinator.team import Team


def unanchored_island(
    consensus: Consensus, groups: Sequence[Indices], anchored: Sequence[Flags]
) -> Flags:
    """Per contact, whether it is in the first island that lacks a reference bus; none may be.

    `groups` and `anchored` are each region's fields of `Layout`.
    """
    contacts = np.arange(len(consensus.owner))
    first = np.repeat([span.start for span in consensus.spans], consensus.counts)
    last = np.repeat([span.stop - 1 for span in consensus.spans], consensus.counts)
    joined = np.concatenate([np.clip(first + np.concatenate(groups), first, last), consensus.owner])
    links = np.column_stack([np.tile(contacts, 2), joined]).astype(np.int32)
    island = connected_groups(len(contacts), links)
    reached = np.zeros(len(contacts), dtype=bool)
    reached[island[np.concatenate(anchored)]] = True
    lost: Flags = ~reached[island]
    return island == island[lost.argmax()] if lost.any() else lost


def island_error(team: Team, consensus: Consensus, island: Flags) -> TieflowError:
    """The refusal of an island, whose buses the first of its regions is to name."""
    contacts = (island & ~consensus.is_copy).nonzero()[0]
    regions = np.unique(consensus.region[contacts]).tolist()
    names = [team.names[region] for region in regions]
    return team.blame(
        InputError(f"An island in the regions {', '.join(names)} has no reference bus."),
        regions[0],
        island=int(contacts[0]) - consensus.spans[regions[0]].start,
        reason=f", which goes on in region{'s' * (len(names) > 2)} {', '.join(names[1:])},",
    )

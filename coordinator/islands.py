"""Joins the agents' pieces into islands, and looks after the reference buses that they reach."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from common.arrays import Flags, Indices, Numbers
from common.errors import NO_SLACK, InputError
from common.protocol.messages import Layout, Share
from common.sparse import connected_groups
from coordinator.iteration.consensus import Consensus
from coordinator.team import Team


def pieces_of(consensus: Consensus, groups: Sequence[Indices]) -> Numbers:
    """Per contact, the first one that its own region connects it to."""
    first = np.repeat([span.start for span in consensus.spans], consensus.counts)
    last = np.repeat([span.stop - 1 for span in consensus.spans], consensus.counts)
    pieces: Numbers = np.clip(first + np.concatenate(groups), first, last)
    return pieces


def islands_of(consensus: Consensus, pieces: Numbers) -> Indices:
    """Per contact, the first one of its island."""
    contacts = np.arange(len(pieces))
    links = np.column_stack([np.tile(contacts, 2), np.concatenate([pieces, consensus.owner])])
    return connected_groups(len(contacts), links.astype(np.int32))


def unanchored_island(
    consensus: Consensus, groups: Sequence[Indices], anchored: Sequence[Flags]
) -> Flags:
    """Per contact, whether it is in the first island that lacks a reference bus; none may be.

    `groups` and `anchored` are each region's fields of `Layout`.
    """
    island = islands_of(consensus, pieces_of(consensus, groups))
    reached = np.zeros(len(island), dtype=bool)
    reached[island[np.concatenate(anchored)]] = True
    lost: Flags = ~reached[island]
    return island == island[lost.argmax()] if lost.any() else lost


def check_islands(team: Team, consensus: Consensus, layouts: Sequence[Layout]) -> None:
    """Refuse a grid without any island, or with one that has no reference bus.

    The region that is to name its buses is one with a bus that was meant for the reference, if any.
    """
    if not any(layout.live for layout in layouts):
        text = "every bus of the grid is of type 4 (isolated), so there is nothing to solve."
        raise team.blame(InputError(text.capitalize()), 0, reason=text)
    groups, anchored = [each.group for each in layouts], [each.anchored for each in layouts]
    island = unanchored_island(consensus, groups, anchored) & ~consensus.is_copy
    if not island.any():
        return
    meant = island & np.concatenate([layout.idle_reference for layout in layouts])
    contact = int((meant if meant.any() else island).argmax())
    region, regions = int(consensus.region[contact]), np.unique(consensus.region[island]).tolist()
    names = [team.names[each] for each in regions]
    others = [team.names[each] for each in regions if each != region]
    advice = f" {NO_SLACK}" * (not np.concatenate(anchored).any())
    raise team.blame(
        InputError(f"An island in the regions {', '.join(names)} has no reference bus.{advice}"),
        region,
        island=contact - consensus.spans[region].start,
        reason=f", which goes on in region{'s' * (len(others) > 1)} {', '.join(others)},"
        * bool(others),
    )


def joined_references(consensus: Consensus, layouts: Sequence[Layout]) -> list[list[int]]:
    """For each island in which ties join reference buses: the regions that have them."""
    pieces = pieces_of(consensus, [layout.group for layout in layouts])
    island, regions = islands_of(consensus, pieces), defaultdict(list)
    anchored = np.concatenate([layout.anchored for layout in layouts]) & ~consensus.is_shared
    for piece in sorted(set(pieces[anchored].tolist())):
        regions[int(island[piece])].append(int(consensus.region[piece]))
    return [sorted(set(found)) for found in regions.values() if len(found) > 1]


def shares(
    consensus: Consensus,
    layouts: Sequence[Layout],
    exports_mw: Mapping[int, float] | None,
    *,
    spare: bool,
) -> list[Share]:
    """Each region's request. The first piece of an island that has a reference bus keeps it."""
    pieces = pieces_of(consensus, [layout.group for layout in layouts])
    island = np.unique(islands_of(consensus, pieces), return_inverse=True)[1].astype(np.int32)
    anchored = np.concatenate([layout.anchored for layout in layouts]).nonzero()[0]
    keeps = np.isin(pieces, pieces[anchored[np.unique(island[anchored], return_index=True)[1]]])
    scheduled = exports_mw or {}
    return [
        Share(
            island[span],
            keeps[span],
            exports_mw is not None,
            np.array([scheduled[region]] if region in scheduled else []),
            spare * (int(island.max(initial=0)) + 1),
        )
        for region, span in enumerate(consensus.spans)
    ]


def regions_by_island(requests: Sequence[Share]) -> list[list[int]]:
    """The regions whose ties lie in each island."""
    regions = defaultdict(list)
    for region, request in enumerate(requests):
        for island in sorted(set(request.island.tolist())):
            regions[island].append(region)
    return list(regions.values())

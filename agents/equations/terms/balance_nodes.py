"""Which balance each of a region's buses takes part in, and the extra nodes for that."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.equations.extra_nodes import ISLAND, KINDS, LEFTOVER, ExtraNodes
from agents.equations.network import Network
from agents.equations.schedule import Schedule
from agents.equations.terms.interchange import Interchange
from agents.model import BusType
from common.arrays import Indices, Numbers
from common.errors import ProtocolError
from common.protocol.messages import PRIVATE, Share
from common.protocol.options import Options

#: From an island's node to that of its spare. If an outage gives the island a new reference bus,
#: the spare balances what stays with the old one.
_TO_SPARE = 2


class Island(NamedTuple):
    """Its nodes. See `agents.equations.terms.balance` for their unknowns."""

    node: int
    leftover: int  #: the next one
    reference: int  #: its reference bus, or −1 if that is in another region


class BalanceNodes:
    """It also leaves each island one reference bus, and gives the region its scheduled export."""

    def __init__(self, network: Network, extra: ExtraNodes, options: Options, share: Share) -> None:
        contacts, self.participation = network.contacts, options.participation
        if not (
            len(share.island) == len(share.keeps_reference) == len(contacts)
            and 0 <= share.spare <= np.iinfo(share.island.dtype).max
        ):
            raise ProtocolError("its islands do not fit the region")
        _take_schedule(network, options, share)
        piece = network.groups()
        references = _keep_references(network, piece, share)
        # An island that has no tie goes by its reference bus, and any other by its number.
        number = -1 - piece.astype(np.int64)
        number[piece[contacts]] = np.abs(share.island)
        number = number[piece]
        self.islands: list[Island] = []
        #: Per core bus: the node whose level it follows.
        self.follows: Numbers = np.full(network.core, -1)
        reference_of = dict(zip(number[references].tolist(), references.tolist(), strict=True))
        for each in sorted({*number[contacts].tolist(), *reference_of}):
            for added in (0, share.spare)[: 1 + (share.spare > 0)]:
                keys = [KINDS * (each + added) + kind for kind in (ISLAND, LEFTOVER)]
                node, leftover = extra.add([PRIVATE] * 2 if each < 0 else keys).tolist()
                self.islands.append(
                    Island(node, leftover, -1 if added else reference_of.get(each, -1))
                )
                extra.link(
                    node, [leftover, reference_of[each]] if each in reference_of else [leftover]
                )
            self.follows[number[: network.core] == each] = node - _TO_SPARE * (share.spare > 0)
        self._island_of = self.follows.copy()

        self.tie_islands = len(set(share.island.tolist()))
        #: With `--balance interchange`, a region that has ties has a node of its own.
        self.own, self.own_island, self.interchange = -1, -1, None
        if options.balance == "interchange" and len(contacts):
            self.own, self.interchange = int(extra.add([PRIVATE])[0]), Interchange(network)
            self.own_island = int(self.follows[contacts[0]])
            self.follows[self.follows == self.own_island] = self.own
            extra.link(self.own, np.append(contacts, (self.own_island, self.own_island + 1)))
        buses = np.arange(network.core) if self.participation == "load" else network.gen_node
        buses = buses[self.follows[buses] >= 0]
        extra.link(self.follows[buses], buses)
        if share.spare:  # and any unit may become the reference
            units = network.gen_node[self._island_of[network.gen_node] >= 0]
            extra.link(self._island_of[buses] + _TO_SPARE, buses)
            extra.link(self._island_of[units], units)
        self._network = network

    def posed(self, schedule: Schedule) -> tuple[Numbers, list[tuple[Island, list[int]]]]:
        """`follows` and `island_entries` for what an outage has left."""
        if schedule.remains is None:
            return self.follows, self.island_entries
        follows, island_of = self.follows, self._island_of
        if (apart := schedule.remains.apart) is not None:
            island_of = island_of + _TO_SPARE * apart
            follows = np.where(apart, island_of, follows)
        references = (schedule.types == BusType.REFERENCE).nonzero()[0]
        reference_of = dict(zip(island_of[references].tolist(), references.tolist(), strict=True))
        return follows, self._with_entries(
            [each._replace(reference=reference_of.get(each.node, -1)) for each in self.islands]
        )

    @cached_property
    def island_entries(self) -> list[tuple[Island, list[int]]]:
        """Each, with the entries (leftover, node), (node, reference) and (node, leftover)."""
        return self._with_entries(self.islands)

    def _with_entries(self, islands: list[Island]) -> list[tuple[Island, list[int]]]:
        found = []
        for island in islands:
            node, leftover, reference = island
            entries = self._network.entries([leftover, node, node], [node, reference, leftover])
            found.append((island, entries.tolist()))
        return found

    @cached_property
    def to_own_island(self) -> int:
        """The entry in the own node's row and its island's column, once the network has them."""
        return int(self._network.entries(self.own, self.own_island))


def _take_schedule(network: Network, options: Options, share: Share) -> None:
    export_mw = network.region.export_mw if options.balance == "interchange" else np.nan
    if share.from_schedule:
        export_mw = float(share.export_mw[0]) if len(share.export_mw) else np.nan
    network.export_mw = export_mw


def _keep_references(network: Network, piece: Indices, share: Share) -> Numbers:
    """Make all reference buses PV but one per island, and return those."""
    rows = (Schedule(network).types == BusType.REFERENCE).nonzero()[0]
    gives_way = np.zeros(len(piece), dtype=bool)
    gives_way[piece[network.contacts]] = ~share.keeps_reference
    kept: Numbers = rows[np.unique(piece[rows], return_index=True)[1]]
    kept = kept[~gives_way[piece[kept]]]
    network.demote(np.setdiff1d(rows, kept))
    return kept

"""What an outage leaves of a region, and what is lost. Nobody can see that alone.

The coordinator joins all regions' pieces into the parts of the grid; see `coordinator.batch.parts`.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.change import NO_CHANGE, Change, outputs_of
from agents.equations.schedule import PD_MW, Remains, Schedule
from agents.equations.terms.regulation import Regulators
from agents.model import BusType
from common.arrays import Flags, Floats, Indices, Numbers
from common.errors import ProtocolError
from common.protocol.batch_messages import (
    DARK,
    UNTOLD_BUSES,
    Nominate,
    Nominee,
    Pieces,
    Remain,
    Remained,
)
from common.sparse import connected_groups

#: In an operator's file, a Pmax from here on says nothing of a unit's size.
_PLACEHOLDER_MW = 9999


class Losses(NamedTuple):
    """As in `ScenarioTotals`."""

    buses: int
    load_mw: float
    generation_mw: float


class Connections:
    """What holds an intact region together. A regulator goes with the bus that it regulates.

    Without `tells_counts`, the coordinator is told no number of buses.
    """

    def __init__(
        self, schedule: Schedule, regulators: Regulators | None, *, tells_counts: bool = True
    ) -> None:
        self.schedule, self.regulators, self.tells_counts = schedule, regulators, tells_counts
        self.network = network = schedule.network
        self.links = network.ends
        if regulators:
            pairs = np.column_stack([regulators.node, regulators.regulated])[regulators.here]
            self.links = np.concatenate([network.ends, pairs], dtype=np.int32)
        model = network.region.model
        at = np.arange(network.core)[network.node_of]
        is_real = model.buses.counted & (model.buses.column("x_node") == "")
        #: Per node: the buses that it stands for.
        self.buses: Numbers = np.bincount(at[is_real], minlength=network.pattern.nodes)
        self.reference_units = schedule.online[schedule.types[schedule.node] == BusType.REFERENCE]
        #: Per generator. Other converters stand for the grid beyond an X-node.
        self.in_dc_link = (
            model.generators.is_converter & is_real[model.rows_of(model.generators.bus)]
        )
        self.intact = Cut(self, NO_CHANGE)

    def losses(self, schedule: Schedule, change: Change) -> Losses:
        """Of a scenario, from the schedule that it would have without its outage."""
        network = self.network
        dark = np.zeros(network.core, dtype=bool)
        if change.remains is not None:
            dark = network.live & ~change.remains.live[: network.core]
        drawn = schedule.power[dark, PD_MW].tolist()
        if change.loads:
            lost = change.lost_load(schedule)[:, 0]
            drawn += lost[(network.live & ~dark)[network.node_of]].tolist()
        gone = dark[schedule.node] | np.isin(schedule.online, change.generators)
        gone &= ~self.in_dc_link[schedule.online]
        fed = outputs_of(schedule)[gone]
        is_export = (fed < 0) & network.region.model.generators.is_converter[schedule.online[gone]]
        return Losses(
            int(self.buses[: network.core][dark].sum()),
            math.fsum([*drawn, *(-fed[is_export]).tolist()]),
            math.fsum(fed[~is_export].tolist()),
        )

    def remained(self, remains: Remains) -> Remained:
        """What has gone dark."""
        buses, exports = int(self.buses[~remains.live].sum()), []
        if self.in_dc_link.any():
            online, units = self.schedule.online, self.network.region.model.generators
            ends = online[self.in_dc_link[online] & ~remains.live[self.schedule.node]]
            exports = units.column("dc_export_mw")[ends].tolist()
        return Remained(buses if self.tells_counts else min(buses, 1), math.fsum(exports))


class Cut:
    """The pieces of a region under one outage. Each goes by its lowest node."""

    def __init__(self, connections: Connections, change: Change) -> None:
        self._all, self._change = connections, change
        network, links = connections.network, connections.links
        if len(out := change.lines_out(network)):
            links = links.copy()
            links[out] = 0
        self._piece: Indices = connected_groups(network.pattern.nodes, links)
        self._references = connections.reference_units
        if change.generators or change.buses:
            self._references = self._references[self._is_left(self._references)]
        self._nominee = -1

    def _is_left(self, units: Numbers) -> Flags:
        at_lost_bus = np.isin(self._all.network.gen_node[units], self._change.buses)
        return ~np.isin(units, self._change.generators) & ~at_lost_bus

    @property
    def changes_nothing(self) -> bool:
        """Whether the pieces and their reference buses are those of the intact region."""
        intact = self._all.intact
        return (
            len(self._references) == len(intact._references)
            and not self._change.buses
            and self._piece.data == intact._piece.data
        )

    def _per_piece(self) -> tuple[Flags, Numbers, Flags]:
        """Whether it has a reference bus, its buses, and whether it is an inner one."""
        piece, network = self._piece, self._all.network
        anchored, is_inner = np.zeros(len(piece), dtype=bool), np.ones(len(piece), dtype=bool)
        anchored[piece[network.gen_node[self._references]]] = True
        is_inner[piece[network.contacts]] = False
        buses = np.bincount(piece, self._all.buses, len(piece)).astype(np.int64)
        buses[list(self._change.buses)] = 0
        if not self._all.tells_counts:
            buses = UNTOLD_BUSES * (buses == max(buses.max(), 1))
        return anchored, buses, is_inner

    def pieces(self) -> Pieces:
        """What the coordinator is told."""
        (anchored, buses, is_inner), at = self._per_piece(), self._piece[self._all.network.contacts]
        first = np.empty(len(buses), dtype=np.int32)
        first[at[::-1]] = np.arange(len(at) - 1, -1, -1)
        inner = (int(buses[is_inner & each].max(initial=0)) for each in (anchored, ~anchored))
        return Pieces(first[at], anchored[at], buses[at], *inner)

    def nominate(self, request: Nominate) -> Nominee:
        """A unit that holds a voltage goes first, then the largest, then the first in the file."""
        network, schedule = self._all.network, self._all.schedule
        if len(request.candidates) != len(network.contacts):
            raise ProtocolError("its parts do not fit the region")
        (anchored, buses, is_inner), at = self._per_piece(), self._piece[network.contacts]
        asked = is_inner & ~anchored & (buses == request.buses)
        asked[at[request.candidates]] = True
        region, units = network.region, network.region.model.generators
        rows = schedule.online[asked[self._piece[schedule.node]]]
        rows = rows[self._is_left(rows) & ~units.is_converter[rows]]
        if not len(rows):
            return Nominee(False, False, 0.0, 0, -1, -1)
        regulates = ~units.column("fixed_q")[rows] & (
            schedule.types[network.gen_node[rows]] != BusType.PQ
        )
        is_telling = units.p_max[rows] < (_PLACEHOLDER_MW if region.model.has_own_names else np.inf)
        size_mw = np.where(is_telling, units.p_max[rows], np.abs(units.p_mw[rows]))
        best = np.lexsort((-region.generator_rows[rows], size_mw, regulates))[-1]
        self._nominee = int(network.gen_node[rows[best]])
        precedence = -int(region.generator_rows[rows[best]]) * bool(region.origin)
        contacts = (
            next(iter((piece[network.contacts] == piece[self._nominee]).nonzero()[0].tolist()), -1)
            for piece in (self._piece, self._all.intact._piece)
        )
        return Nominee(True, bool(regulates[best]), float(size_mw[best]), precedence, *contacts)

    def remains(self, request: Remain, solution: Floats) -> Remains | None:
        """None if the region is as it was, but for what was taken out."""
        network, piece = self._all.network, self._piece
        if not len(request.part) == len(request.was_with_it) == len(network.contacts):
            raise ProtocolError("its parts do not fit the region")
        reference, new_part = self._nominee if request.takes_over else -1, request.new_part
        anchored = self._per_piece()[0]
        anchored[piece[reference]] |= reference >= 0
        part = np.where(anchored, DARK - 1 - np.arange(len(piece)), DARK)
        part[piece[network.contacts]] = request.part
        part = part[piece]
        live = part != DARK
        live[network.buses :] = True
        was_with_it, before = np.zeros(len(piece), dtype=bool), self._all.intact._piece
        was_with_it[before[network.contacts[request.was_with_it]]] = True
        if reference >= 0:
            was_with_it[before[reference]], new_part = True, part[reference]
        apart = (was_with_it[before] & live & (part != new_part))[: network.core]
        cut_off = np.empty(0, dtype=np.int64)
        if regulators := self._all.regulators:
            units = (regulators.of_unit >= 0).nonzero()[0]
            own, theirs = network.gen_node[units], regulators.node[regulators.of_unit[units]]
            cut_off = units[live[own] & (part[own] != part[theirs])]
        is_whole = (live[: network.core] | ~network.live).all() and live[network.core :].all()
        if is_whole and not (
            was_with_it.any()
            or len(cut_off)
            or len(self._references) < len(self._all.reference_units)
        ):
            return None
        return Remains(live, solution, reference, cut_off, apart if apart.any() else None)


def without_empty_pieces(schedule: Schedule, closed: Flags, solution: Floats) -> Remains | None:
    """Let go dark what the user does not know as a bus, once no line leads to it.

    Such are the star point of a transformer that is out, and the X-node of a line that is.
    """
    network, buses = schedule.network, schedule.network.region.model.buses
    if buses.added is None and buses.x_node is None:
        return None
    matters = np.ones(network.pattern.nodes, dtype=bool)
    is_bare = ~schedule.power.any(axis=1) & (schedule.types[: network.core] != BusType.REFERENCE)
    matters[: network.core] = ~((buses.column("added") | (buses.column("x_node") != "")) & is_bare)
    piece = network.groups(closed)
    live = np.isin(piece, piece[matters])
    return None if live.all() else Remains(live, solution)

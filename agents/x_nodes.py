"""A region's side of joining at X-nodes. See `common.protocol.x_nodes`.

An X-node that the region gives up stays in its tables as an isolated bus, and its half-lines as
branches to that. So every row keeps its number.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from agents.model import Branches, BusType, GridModel
from agents.model.labels import cited
from agents.model.references import best_references, with_islands_settled
from agents.model.regulators import with_regulators_settled
from agents.model.settling import settled
from agents.model.unpaired import with_unpaired_listed
from agents.region import Region, as_branches, refuse_joined_tie_buses
from common.arrays import Flags, Numbers
from common.errors import InputError, ProtocolError
from common.limits import TINY_REACTANCE
from common.protocol.boundary import Boundary
from common.protocol.messages import PROTOCOL_VERSION
from common.protocol.x_nodes import Fate, HalfLines, Join, Supply, as_complex, as_pairs


class OpenEnds:
    """The X-nodes of a region that is yet to be joined, and the half-lines to them."""

    def __init__(self, region: Region) -> None:
        self._region, self._model = region, region.model
        model = region.model
        self._x_rows = (model.buses.column("x_node") != "").nonzero()[0]
        at_x_node = np.isin(model.branches.bus, model.buses.number[self._x_rows])
        if (between := at_x_node.all(axis=1)).any():
            raise InputError(
                f"{model.source}: branch {cited(model.branches, int(between.argmax()))} runs "
                "between two X-nodes. Put a bus of the region between them."
            )
        self._rows = np.flatnonzero(at_x_node.any(axis=1))
        self._flipped: Flags = at_x_node[self._rows, 0]

    def message(self) -> HalfLines:
        """What the coordinator is told."""
        model, ties, x_rows = self._model, self._region.ties, self._x_rows
        lines = model.branches.take(self._rows).rebased(ties.base_mva / model.base_mva)
        near, far = np.where(self._flipped[:, None], lines.bus[:, ::-1], lines.bus).T
        closed = lines.closed & model.buses.live[model.rows_of(lines.bus)].all(axis=1)
        x_node, x_bus = x_rows.searchsorted(model.rows_of(far)), model.buses.number[x_rows]
        if model.buses.joined_to is not None:  # as the buses stand for each other without X-nodes
            status = model.branches.status.copy()
            status[self._rows] = 0
            near = settled(
                replace(model, branches=replace(model.branches, status=status))
            ).standing_for(near)
            x_bus[x_node[closed & lines.is_jumper]] = near[closed & lines.is_jumper]
        island, (anchored, best) = model.islands(), best_references(model)
        anchored |= np.isin(island, island[model.rows_of(ties.near_bus[ties.closed])])
        _, first, group = np.unique(island[x_rows], return_index=True, return_inverse=True)
        units = model.generators
        inside = units.online & ~np.isin(units.bus, model.buses.number[x_rows])
        regulated = units.column("regulated_bus")[inside]
        finite: dict[str, Any] = {
            "nan": 0,
            "posinf": 0,
            "neginf": 0,
        }  # an open one may hold anything
        return HalfLines(
            PROTOCOL_VERSION,
            self._region.name,
            json.dumps(model.buses.column("x_node")[x_rows].tolist()),
            x_bus,
            np.nan_to_num(model.buses.base_kv[x_rows], **finite),
            first[group],
            anchored[x_rows],
            best[x_rows] >= 0,
            np.isin(model.buses.number[x_rows], regulated),
            x_node,
            near,
            self._flipped,
            np.nan_to_num(lines.parameters, **finite),
            np.nan_to_num(as_pairs(lines.end_shunts), **finite),
            closed,
            np.maximum(np.nan_to_num(lines.rate_mva, **finite), 0),
        )

    def joined(self, join: Join) -> Region:
        """The region with its new ties, and without the injections that stood in for them."""
        region, model = self._region, self._model
        new, x_bus = self._checked_ties(join), model.buses.number[self._x_rows]
        model = with_unpaired_listed(
            self._without_stand_ins(x_bus[join.fate != Fate.UNPAIRED]),
            x_bus[join.fate == Fate.UNPAIRED],
        )
        fed = np.concatenate(
            [x_bus[join.supply == Supply.FED], region.ties.near_bus[region.ties.closed]]
        )
        model = with_islands_settled(model, fed, x_bus[join.supply == Supply.DARK])
        types, is_own = model.buses.type.copy(), join.half_line >= 0
        types[self._x_rows[join.fate == Fate.GIVEN_UP]] = BusType.ISOLATED
        base_kv = model.buses.base_kv.copy()
        base_kv[self._x_rows] = join.base_kv
        model = replace(model, buses=replace(model.buses, type=types, base_kv=base_kv))
        rows = self._rows[join.half_line[is_own]]
        text = (
            f"half-lines without impedance on both sides get a reactance of {TINY_REACTANCE:g} p.u."
        )
        jumpers = rows[model.branches.is_jumper[rows] & new.closed[is_own]]
        model = model.remarked((text, cited(model.branches, row), -1) for row in jumpers)
        model = settled(model) if model.has_own_names else with_regulators_settled(model)
        branches = Branches.joined([as_branches(region.ties), self._as_branches(new, join)])
        half_line_rows = np.full(len(branches), -1)
        half_line_rows[len(region.ties) :][is_own] = rows
        region = replace(
            region,
            model=model,
            ties=region.ties.followed_by(new),
            joined_ties=replace(branches, rest=None),
            half_line_rows=half_line_rows,
        )
        refuse_joined_tie_buses(region)
        return region

    def _checked_ties(self, join: Join) -> Boundary:
        """The coordinator may tie nothing but an X-node, or the near end of a half-line."""
        told, region = self.message(), self._region
        try:
            names = tuple(json.loads(join.names))
        except (ValueError, TypeError, RecursionError):
            names = ()
        counts = [len(each) for each in join if isinstance(each, np.ndarray)]
        per_tie = Boundary(
            names,
            region.ties.base_mva,
            join.region,
            join.bus,
            join.parameters,
            join.closed,
            join.rate_mva,
            join.row,
        )

        def within(values: Numbers, least: int, count: int) -> bool:
            return bool(((values >= least) & (values < count)).all())

        if not (
            names[:1] == (region.name,)
            and all(type(each) is str for each in names)
            and set(counts[:3]) == {len(told.x_bus)}
            and len(set(counts[3:])) == 1
            and within(join.region, 0, len(names))
            and within(join.x_node, 0, len(told.x_bus))
            and within(join.half_line, -1, len(told.near_bus))
            and ((join.region == 0).sum(axis=1) == 1).all()
            and all(np.isfinite(each).all() for each in (join.parameters, join.end_shunts))
        ):
            raise ProtocolError("its ties at X-nodes are malformed")
        allowed = np.where(
            join.half_line < 0,
            told.x_bus[join.x_node],
            np.append(told.near_bus, -1)[join.half_line],
        )
        if (per_tie.near_bus != allowed).any():
            raise ProtocolError("it ties a bus that is at no half line")
        return per_tie

    def _without_stand_ins(self, buses: Numbers) -> GridModel:
        model = self._model
        units, types = model.generators, model.buses.type.copy()
        types[np.isin(model.buses.number, buses) & model.buses.live] = BusType.PQ
        model = replace(
            model,
            buses=replace(model.buses, type=types),
            loads=model.loads.take(~np.isin(model.loads.bus, buses)),
            shunts=model.shunts.take(~np.isin(model.shunts.bus, buses)),
            generators=replace(units, status=np.where(np.isin(units.bus, buses), 0, units.status)),
        )
        return settled(model) if model.has_own_names else model

    def _as_branches(self, ties: Boundary, join: Join) -> Branches:
        """The region's own half-lines keep their ids. A neighbour's is called after its X-node."""
        buses, is_own = self._model.buses.take(self._x_rows[join.x_node]), join.half_line >= 0
        own = self._model.branches.take(self._rows[join.half_line[is_own]])
        plain, at_x_node = (
            as_branches(ties),
            np.column_stack([join.starts_at_x_node, ~join.starts_at_x_node]),
        )
        neighbours = np.array(ties.names, dtype=object)[ties.region.max(axis=1, initial=0)]
        source_id = neighbours + " at " + buses.column("x_node")
        name = np.where(buses.name != "", neighbours + " at " + buses.name, "")
        bus, ratings_mva = (
            np.where(at_x_node & ~is_own[:, None], buses.number[:, None], ties.bus),
            plain.ratings_mva,
        )
        source_id[is_own], name[is_own], ratings_mva[is_own] = (
            own.source_id,
            own.column("name"),
            own.ratings_mva,
        )
        bus[is_own] = np.where(at_x_node[is_own], bus[is_own], own.bus)
        return replace(
            plain,
            source_id=source_id,
            name=name,
            bus=bus,
            end_shunts=as_complex(join.end_shunts),
            at_x_node=at_x_node,
        )

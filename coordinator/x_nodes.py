"""Pairs the regions' half-lines, and so makes their ties. See `common.protocol.x_nodes`."""

import json
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from common.arrays import Complexes, Flags, Floats, Numbers
from common.errors import InputError, ProtocolError
from common.files.names import name_key
from common.limits import MAX_BUS_NUMBER, TINY_REACTANCE
from common.protocol.boundary import Boundary
from common.protocol.x_nodes import Fate, HalfLines, Join, Supply, as_complex, as_pairs
from common.sparse import connected_groups
from common.wording import listed

_PER_X_NODE = ("x_bus", "base_kv", "group", "anchored", "has_unit", "regulated")
_PER_HALF_LINE = HalfLines._fields[HalfLines._fields.index("x_node") :]
_LONGEST_COMPARED = 100


def _names(view: HalfLines, region: str) -> list[str]:
    """Raises unless the message can be right."""
    if view.region != region:
        raise InputError(f"The agent for region {region} holds the file of region {view.region}.")
    try:
        names: Any = json.loads(view.x_nodes)
        keys = [name_key(each) for each in names]
    except (ValueError, TypeError, RecursionError):
        keys = []
    count, numbers = len(set(keys)), (view.base_kv, view.parameters, view.end_shunts, view.rate_mva)
    if not (
        {len(getattr(view, each)) for each in _PER_X_NODE} == {count or -1, len(keys)}
        and len({len(getattr(view, each)) for each in _PER_HALF_LINE}) == 1
        and all(((each >= 0) & (each < count)).all() for each in (view.group, view.x_node))
        and all(
            ((each >= 0) & (each <= MAX_BUS_NUMBER)).all() for each in (view.x_bus, view.near_bus)
        )
        and all(np.isfinite(each).all() for each in numbers)
    ):
        raise ProtocolError(f"Region {region} broke the protocol: its half-lines are malformed.")
    return keys


def pair_half_lines(boundary: Boundary, views: dict[int, HalfLines]) -> tuple[Boundary, list[Join]]:
    """The boundary with the new ties after its own, and each region's request.

    `views` are by region. Arrays "per end" have an entry for each X-node of each region.
    """
    keys = [key for region, view in views.items() for key in _names(view, boundary.names[region])]
    counts, lines = (
        [len(getattr(view, name)) for view in views.values()] for name in ("x_bus", "x_node")
    )
    every = HalfLines._make(
        np.concatenate(each) if isinstance(each[0], np.ndarray) else None
        for each in zip(*views.values(), strict=True)
    )
    firsts = np.cumsum([0, *counts[:-1]])
    region, own_position = (
        np.repeat(list(views), counts),
        np.arange(len(keys)) - np.repeat(firsts, counts),
    )
    end = every.x_node + np.repeat(firsts, lines)  # per half-line
    point = np.unique(np.array(keys, dtype=object), return_inverse=True)[1]
    is_jumper = (every.parameters[:, :2] == 0).all(axis=1)
    # A half-line without impedance cannot be a tie, so its region keeps the X-node if it can.
    # And a unit can regulate only a bus of its own region.
    has_jumper = np.isin(np.arange(len(keys)), end[is_jumper & every.closed])
    order = np.lexsort((~every.regulated, ~has_jumper, point))
    keeper = order[point[order].searchsorted(point)]  # per end
    is_paired, keeps = np.bincount(point)[point] > 1, keeper == np.arange(len(keys))
    fate = np.select([~is_paired, keeps], [Fate.UNPAIRED, Fate.KEPT], Fate.GIVEN_UP)
    supply = _supply(every, every.group + np.repeat(firsts, counts), keeper)

    chosen = (~keeps[end]).nonzero()[0]
    own, other, flipped = end[chosen], keeper[end[chosen]], every.starts_at_x_node[chosen]

    def oriented(near: Numbers, far: Numbers) -> Numbers:
        return np.where(
            flipped[:, None], np.column_stack([far, near]), np.column_stack([near, far])
        )

    kv = every.base_kv
    ratio = np.divide(
        kv[other], kv[own], out=np.ones(len(own)), where=(kv[other] > 0) & (kv[own] > 0)
    )
    parameters, shunts = _on_other_base(
        every.parameters[chosen], as_complex(every.end_shunts[chosen]), flipped, ratio
    )
    parameters[is_jumper[chosen], 1] = TINY_REACTANCE
    new = replace(
        boundary,
        region=oriented(region[own], region[other]),
        bus=oriented(every.near_bus[chosen], every.x_bus[other]),
        parameters=parameters,
        closed=every.closed[chosen],
        rate_mva=every.rate_mva[chosen],
        row=boundary.row.max(initial=0) + 1 + np.arange(len(chosen)),
    )
    half_line = chosen - np.repeat(np.cumsum([0, *lines[:-1]]), lines)[chosen]
    requests = []
    for number, name in enumerate(boundary.names):
        ties, rows, ends = new.seen_from(name), new.touching(name), region == number
        is_own = region[own[rows]] == number
        requests.append(
            Join(
                fate[ends],
                supply[ends],
                kv[keeper][ends],
                json.dumps(ties.names),
                ties.region,
                ties.bus,
                ties.parameters,
                as_pairs(shunts[rows]),
                ties.closed,
                ties.rate_mva,
                ties.row,
                flipped[rows],
                own_position[np.where(is_own, own[rows], other[rows])],
                np.where(is_own, half_line[rows], -1),
            )
        )
    return boundary.followed_by(new), requests


def _supply(every: HalfLines, group: Numbers, keeper: Numbers) -> Numbers:
    """Per end. In an island without a reference, the first piece that has a unit is to choose."""
    ends = np.arange(len(group))
    links = np.column_stack([np.tile(ends, 2), np.concatenate([group, keeper])])
    island = connected_groups(len(ends), links.astype(np.int32))
    able = (every.has_unit & ~np.isin(island, island[every.anchored])).nonzero()[0]
    choosing = able[np.unique(island[able], return_index=True)[1]]
    is_fed = np.isin(island, island[every.anchored | every.has_unit])
    return np.select(
        [np.isin(group, group[choosing]), is_fed], [Supply.CHOOSE, Supply.FED], Supply.DARK
    )


def _on_other_base(
    parameters: Floats, shunts: Complexes, starts_at_x_node: Flags, ratio: Floats
) -> tuple[Floats, Complexes]:
    """The same half-lines, once the X-node's base voltage is `ratio` times what it was."""
    at_from, at_to = np.where(starts_at_x_node, ratio, 1), np.where(starts_at_x_node, 1, ratio)
    parameters[:, :2] /= at_to[:, None] ** 2
    parameters[:, 2] *= at_to**2
    tap = np.where(parameters[:, 3] == 0, 1, parameters[:, 3])
    parameters[:, 3] = np.where(ratio == 1, parameters[:, 3], tap * at_to / at_from)
    return parameters, shunts * np.column_stack([at_from, at_to]) ** 2


def pairing_warnings(joined: Boundary, views: dict[int, HalfLines]) -> list[str]:
    """On what looks like a misspelt X-node. Those at the grid's rim have no partner either."""
    ends = [
        (name, joined.names[region])
        for region, view in views.items()
        for name in json.loads(view.x_nodes)
    ]
    counts, alike = Counter(name_key(name) for name, _ in ends), defaultdict(list)
    for name, region in ends:
        key = name_key(name)
        for at in range(min(len(key), _LONGEST_COMPARED) if counts[key] == 1 else 0):
            alike[key[:at], key[at + 1 :]].append((name, region))
    warnings = [
        f"The X-nodes {listed([f'{name!r} of {region}' for name, region in group])} differ in one "
        "character, and are not joined. If they are one node, and not the ends of a DC link, "
        "correct its name."
        for group in alike.values()
        if len({region for _, region in group}) > 1
    ]
    alone = [joined.names[region] for region in views if not (joined.region == region).any()]
    if alone and len(joined.names) > 1:
        warnings.append(f"No X-node or tie joins {listed(alone)} to another region.")
    return warnings

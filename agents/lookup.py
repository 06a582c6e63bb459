"""From what a user calls an element to its place in one region, and back."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from agents.model import Branches, Generators, Loads, Shunts
from agents.model.labels import bus_label, short_name
from agents.model.lookup import (
    BRANCH,
    BUS,
    GENERATOR,
    LOAD,
    SHUNT,
    TIE,
    AtBus,
    Between,
    Key,
    NameIndex,
)
from agents.region import Region

NO_OUTAGE = "has no impedance, and an outage cannot split a bus. Open it in the grid's file."
_WINDING = re.compile(r".* (winding \d|hv|mv|lv)")


class Match(NamedTuple):
    """A branch that ends in another region is a tie."""

    kind: str
    row: int  #: from 0, in the region's table or among its ties


class RegionLookup:
    """Builds each index when it is first asked."""

    def __init__(self, region: Region) -> None:
        self._region, model = region, region.model
        self._tables: dict[str, Generators | Loads | Shunts] = {
            GENERATOR: model.generators,
            LOAD: model.loads,
            SHUNT: model.shunts,
        }
        self._indexes = {
            BUS: NameIndex(model.buses, model.buses.number),
            BRANCH: NameIndex(model.branches, region.branch_rows),
            GENERATOR: NameIndex(model.generators, region.generator_rows),
            LOAD: NameIndex(model.loads, np.empty(0, dtype=np.int64)),
            SHUNT: NameIndex(model.shunts, np.empty(0, dtype=np.int64)),
        }

    @cached_property
    def _ties(self) -> NameIndex:
        return NameIndex(self._region.tie_branches, self._region.ties.row)

    @cached_property
    def _tie_of_branch(self) -> dict[int, int]:
        rows = self._region.half_line_rows
        return {} if rows is None else {row: tie for tie, row in enumerate(rows.tolist())}

    def _as_match(self, branch: int) -> Match:
        ties = self._tie_of_branch
        return Match(TIE, ties[branch]) if branch in ties else Match(BRANCH, branch)

    def matches(self, kind: str, key: int | str) -> list[Match]:
        """All that a number, a source id or a name may mean."""
        rows = self._indexes[kind].rows(key) if kind in self._indexes else []
        if kind == BUS and self._region.half_line_rows is not None:  # not a neighbour's X-node
            buses = self._region.model.buses
            rows = [row for row in rows if buses.live[row] or not buses.column("x_node")[row]]
        if kind == BRANCH and rows:
            return list(map(self._as_match, rows))
        if kind in (TIE, self._region.tie_kind):
            return [Match(TIE, row) for row in self._ties.rows(key)]
        return [Match(kind, row) for row in rows]

    def things(self, kind: str, key: Key) -> list[list[Match]]:
        """As `matches`, but for things that have several rows, and for keys that name buses.

        Such are a transformer's three windings, a load's parts, and all loads at a bus.
        """
        if isinstance(key, Between):
            return self._between(key)
        if isinstance(key, AtBus):
            return self._at_bus(kind, key)
        if kind in (LOAD, SHUNT):
            own = self._indexes[kind].rows(key) if isinstance(key, str) else []
            return (
                [[Match(kind, row) for row in own]] if own else self._at_bus(kind, AtBus(key, ""))
            )
        found = self.matches(kind, key)
        if kind != BRANCH or isinstance(key, int):
            return [[each] for each in found]
        windings = [
            each for each in found if self._is_winding(each) and not _WINDING.fullmatch(key)
        ]
        stars = {int(self._branches(each).bus[each.row, 1]) for each in windings}
        stars |= set(self._numbers(f"{key} star"))
        return [[each] for each in found if each not in windings] + self._windings(stars)

    def _branches(self, match: Match) -> Branches:
        return self._region.tie_branches if match.kind == TIE else self._region.model.branches

    def _is_winding(self, match: Match) -> bool:
        return bool(_WINDING.fullmatch(str(self._branches(match).source_id[match.row])))

    def _numbers(self, bus: int | str) -> list[int]:
        return [int(self._region.model.buses.number[row]) for row in self._indexes[BUS].rows(bus)]

    @cached_property
    def _by_bus(self) -> dict[int, list[Match]]:
        """The branches at each bus, in the order of their file, and then the ties."""
        region, found = self._region, defaultdict(list)
        for row, ends in enumerate(region.model.branches.bus.tolist()):
            for bus in set(ends):
                found[bus].append(self._as_match(row))
        for tie, bus in enumerate(region.filed_near_bus.tolist()):
            if (
                region.half_line_rows is None
                or not region.tie_branches.column("at_x_node")[tie].any()
            ):
                found[bus].append(Match(TIE, tie))
        return dict(found)

    def _windings(self, stars: Iterable[int]) -> list[list[Match]]:
        """The region of a star point has the whole transformer."""
        return [self._by_bus[star] for star in sorted(stars) if star in self._by_bus]

    def _between(self, key: Between) -> list[list[Match]]:
        if len(key.buses) > 2:
            buses = [next(iter(self._numbers(each)), each) for each in key.buses]
            own_ids = ("-".join(map(str, [*order, key.circuit])) for order in permutations(buses))
            return self._windings(
                {star for own in own_ids for star in self._numbers(f"{own} star")}
            )
        first, second = (
            [each] if isinstance(each, int) else self._numbers(each) for each in key.buses
        )
        found = [
            match
            for match in dict.fromkeys(
                m for bus in (*first, *second) for m in self._by_bus.get(bus, ())
            )
            for near, far in [self._ends(match)]
            if (near in first and far in second) or (near in second and far in first)
        ]
        # In a study, a tie's far end may have the number of one of the region's own buses.
        found = [each for each in found if each.kind == BRANCH] or found
        ids = [self._branches(each).source_id[each.row] for each in found]
        return [[found[at]] for at in _with_id(ids, key.circuit)]

    def joins(self, rows: Iterable[Match], key: Between) -> bool:
        """False if a branch's ends contradict the key. A name that is not known here does not."""
        ends = {bus for match in rows for bus in self._ends(match)}
        meant = ([each] if isinstance(each, int) else self._numbers(each) for each in key.buses)
        return all(not buses or ends.intersection(buses) for buses in meant)

    def _ends(self, match: Match) -> list[int]:
        rows = self._region.half_line_rows
        if match.kind == TIE and rows is not None and rows[match.row] >= 0:
            match = Match(BRANCH, rows[match.row])
        return list(self._branches(match).bus[match.row].tolist())

    def _at_bus(self, kind: str, key: AtBus) -> list[list[Match]]:
        table, found = self._tables[kind], []
        for bus in self._numbers(key.bus):
            rows = (table.bus == bus).nonzero()[0]
            chosen = [Match(kind, int(rows[at])) for at in _with_id(table.source_id[rows], key.id)]
            found += [chosen] * bool(chosen)
        return found

    def is_half_line(self, tie: int) -> bool:
        """Whether a tie is one of the region's own branches, which ends at an X-node."""
        rows = self._region.half_line_rows
        return rows is not None and bool(rows[tie] >= 0)

    def is_closed_jumper(self, match: Match) -> bool:
        """Whether it has joined two buses into one."""
        branches = self._region.model.branches
        is_branch = match.kind == BRANCH and branches.status[match.row] != 0
        return bool(is_branch and not np.any(branches.parameters[match.row, :2]))


def _with_id(source_ids: Iterable[object], wanted: str) -> list[int]:
    """Among those at one place, the ones with this circuit or id; all, if it is empty.

    RAW and UCTE end an id with it. In other files it counts from 1, in the file's order.
    """
    ids = [str(each).strip() for each in source_ids]
    ends = [re.fullmatch(r"(?:\d+-){1,2}(.{1,3})|.{8} .{8} (.)", each) for each in ids]
    if not wanted:
        return list(range(len(ids)))
    if any(ends):
        return [
            at
            for at, end in enumerate(ends)
            if end and end[end.lastindex or 0].upper() == wanted.upper()
        ]
    return [at for at in range(len(ids)) if wanted == str(at + 1)]


def described(region: Region, match: Match) -> str:
    """As in `branch 7 (4-5)`, or with the names of an operator's file."""
    (kind, row), model = match, region.model
    if kind == BUS:
        return f"bus {bus_label(model, row)}"
    if kind in (BRANCH, TIE):
        lines = region.tie_branches if kind == TIE else model.branches
        word = region.tie_kind if kind == TIE else BRANCH
        if model.has_own_names:
            return f"{word} {region.label(lines, row)}"
        number = (region.ties.row if kind == TIE else region.branch_rows)[row]
        return f"{word} {number} ({lines.bus[row, 0]}-{lines.bus[row, 1]})"
    tables: dict[str, Generators | Loads | Shunts] = {
        GENERATOR: model.generators,
        LOAD: model.loads,
        SHUNT: model.shunts,
    }
    table = tables[kind]
    if model.has_own_names and isinstance(table.source_id[row], str):
        return f"{kind} {short_name(table, row)}"
    number = f" {region.generator_rows[row]}" if kind == GENERATOR else ""
    return f"{kind}{number} at bus {table.bus[row]}"

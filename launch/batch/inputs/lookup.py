"""What a scenario file refers to, and which of this process's regions have it."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from agents.lookup import Match, RegionLookup, described
from agents.model.lookup import BRANCH, BUS, GENERATOR, TIE, Key
from agents.region import Region
from common.arrays import Numbers
from common.errors import InputError
from common.files.csv_reader import Table
from common.files.names import name_key
from common.protocol.batch_messages import HAS_PART, HAS_THING, ambiguity
from common.wording import listed

REGION, AREA, GRID = "region", "area", "grid"
#: These may lie in several regions.
_SPREAD = (AREA, GRID)


class Found(NamedTuple):
    """A thing in one of the regions, or that region's part of an area or of the grid."""

    region: int
    kind: str  #: as it was asked for
    rows: Sequence[Match] = ()  #: a branch of a case that was split may have become a tie


class Lookup:
    """The things that one file mentions.

    Of a file for all regions, this process cannot tell whether some other region has what its own
    lack. So it only notes its claims, and the coordinator adds them up.
    """

    def __init__(self, regions: Sequence[Region], *, shared: bool) -> None:
        self._regions, self.is_shared = regions, shared
        self.of_region = cache(lambda index: RegionLookup(regions[index]))
        self._numbered = cache(self._regions_by_number)
        self._by_name = {name_key(region.name): index for index, region in enumerate(regions)}
        #: Per mention: its position in `mentions`, and what was found.
        self._found: dict[tuple[str, tuple[str, ...], Key], tuple[int, list[Found]]] = {}
        self.mentions: list[tuple[str, str]] = []  #: the place and the wording of each

    def find(
        self, place: str, region: str, kinds: tuple[str, ...], key: Key
    ) -> tuple[int, list[Found]]:
        """What a key means here, as one of some kinds. `region` may be empty."""
        mention = region, kinds, key
        if mention not in self._found:
            self._found[mention] = len(self._found), self._look_up(place, *mention)
        return self._found[mention]

    def _look_up(self, place: str, region: str, kinds: tuple[str, ...], key: Key) -> list[Found]:
        candidates: Sequence[int] = range(len(self._regions))
        if len(kinds) == 1 and type(key) is int and kinds[0] in (BUS, BRANCH, GENERATOR):
            candidates = self._numbered(kinds[0]).get(key, ())
        if region:
            candidates = [self._by_name[own]] if (own := name_key(region)) in self._by_name else []
        named = bool(region) or not self.is_shared
        found = [
            each
            for index in candidates
            for kind in kinds
            for each in self._in(index, kind, key, named)
        ]
        wording = (
            f"{listed(kinds).replace(' and ', ' or ')} {key!r}"
            + f" in region {region!r}" * bool(region)
        )
        if len({each.kind for each in found}) > 1:
            raise InputError(ambiguity(place, wording))
        if len({each.region for each in found}) < len(found):
            some = listed(
                [described(self._regions[each.region], each.rows[0]) for each in found], 4
            )
            numbers = listed([str(self._number(each)) for each in found], 4)
            raise InputError(
                f"{place}: more than one {wording} is there: {some}. Give its circuit, its id, or "
                f"its number, which are {numbers}."
            )
        if self.is_shared:
            self.mentions.append((place, wording))
        elif not found:
            raise InputError(
                f"{place}: this is the file of region {self._regions[0].name}, which has no "
                f"{wording}. Correct the row."
            )
        return found

    def _regions_by_number(self, kind: str) -> dict[int, list[int]]:
        """Which may have each. It spares a long file from asking all regions for every row."""
        found = defaultdict(list)
        for index, region in enumerate(self._regions):
            branches = np.union1d(region.branch_rows, region.ties.row)
            numbers = {BUS: region.model.buses.number, BRANCH: branches}
            for number in numbers.get(kind, region.generator_rows).tolist():
                found[number].append(index)
        return found

    def _number(self, found: Found) -> int:
        region, (kind, row) = self._regions[found.region], found.rows[0]
        numbers = {
            BUS: region.model.buses.number,
            TIE: region.ties.row,
            BRANCH: region.branch_rows,
        }
        return (
            int(numbers.get(kind, region.generator_rows)[row])
            if found.kind not in ("load", "shunt")
            else row + 1
        )

    def _in(self, index: int, kind: str, key: Key, named: bool) -> list[Found]:
        region = self._regions[index]
        if kind in (REGION, *_SPREAD):
            is_here = kind == GRID or (
                name_key(str(key)) == name_key(region.name)
                if kind == REGION
                else isinstance(key, int) and (region.model.buses.area == key).any()
            )
            return [Found(index, kind)] * bool(is_here)
        lookup, found = self.of_region(index), []
        for rows in lookup.things(kind, key):
            # Where no region is named, a tie that both ends know so belongs to its from end.
            (first, row), is_whole = rows[0], named or len(rows) > 1
            if (
                is_whole
                or first != TIE
                or region.ties.starts_here[row]
                or (kind != TIE and lookup.is_half_line(row))
            ):
                found.append(Found(index, kind, rows))
        return found

    def claimed(self, region: int) -> Numbers:
        """`Listing.claimed`, once the file is read."""
        claimed = np.zeros(len(self.mentions), dtype=np.int64)
        for mention, found in self._found.values() if self.is_shared else ():
            for each in found:
                if each.region == region:
                    claimed[mention] = HAS_PART if each.kind in _SPREAD else HAS_THING
        return claimed


def keyed_rows(table: Table, column: str) -> dict[int, int | str]:
    """Each row whose cell in a column of numbers or names is filled in, and what it has."""
    keys = table.keys(column) if column in table.cells else ()
    return {row: key for row, key in enumerate(keys) if key is not None}

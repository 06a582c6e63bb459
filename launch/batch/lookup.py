"""What the rows of a scenario file refer to, and which of this process's regions have it."""

import json
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from agents.lookup import TIE, RegionLookup
from agents.region import Region
from common.arrays import Flags
from common.errors import InputError
from common.files.csv_reader import Table
from common.files.names import name_key

REGION = "region"


class Found(NamedTuple):
    """A thing in one of the regions."""

    region: int
    kind: str  #: a branch of a case that was split may have become a tie
    row: int  #: from 0 in the region's table; for a tie, its `Boundary.row`


class Lookup:
    """The things that one file mentions.

    Of a file for all regions, this process cannot tell whether some other region has what its own
    lack. So it only notes its claims, and the coordinator adds them up.
    """

    def __init__(self, regions: Sequence[Region], *, shared: bool) -> None:
        self._regions, self._shared = regions, shared
        self.of_region = cache(lambda index: RegionLookup(regions[index]))
        self._by_name = {name_key(region.name): index for index, region in enumerate(regions)}
        self._found: dict[tuple[str, str, int | str], Found | None] = {}
        self._wordings: list[tuple[str, str]] = []
        self._claims: list[list[int]] = [[] for _ in regions]

    def find(self, table: Table, row: int, region: str, kind: str, key: int | str) -> Found | None:
        """The thing that a row mentions, if it is here. `region` may be empty."""
        mention = region, kind, key
        if mention not in self._found:
            self._found[mention] = self._look_up(table.place(row), *mention)
        return self._found[mention]

    def _look_up(self, place: str, region: str, kind: str, key: int | str) -> Found | None:
        candidates: Sequence[int] = range(len(self._regions))
        if region:
            candidates = [self._by_name[own]] if (own := name_key(region)) in self._by_name else []
        named = bool(region) or not self._shared
        found = [each for index in candidates for each in self._in(index, kind, key, named)]
        wording = f"region {region!r}"
        if kind != REGION:
            wording = f"{kind} {key!r}" + f" in {wording}" * bool(region)
        if len({each.region for each in found}) < len(found):
            raise InputError(
                f"{place}: more than one {wording} is there. Give its number or its id."
            )
        if self._shared:
            for each in found:
                self._claims[each.region].append(len(self._wordings))
            self._wordings.append((place, wording))
        elif not found:
            raise InputError(
                f"{place}: this is the file of region {self._regions[0].name}, which has no "
                f"{wording}. Correct the row."
            )
        return found[0] if found else None

    def _in(self, index: int, kind: str, key: int | str, named: bool) -> list[Found]:
        if kind == REGION:
            return [Found(index, kind, 0)]
        region, found = self._regions[index], []
        for match in self.of_region(index).matches(kind, key):
            if match.kind != TIE:
                found.append(Found(index, *match))
            # Where no region is named, a tie that both ends know so belongs to its from end.
            elif named or region.ties.starts_here[match.row] or kind not in (TIE, region.tie_kind):
                found.append(Found(index, TIE, int(region.ties.row[match.row])))
        return found

    @cached_property
    def wordings(self) -> str:
        """`Listing.mentions`, once the file is read."""
        return json.dumps(self._wordings)

    def claimed(self, region: int) -> Flags:
        """`Listing.claimed`."""
        claimed = np.zeros(len(self._wordings), dtype=bool)
        claimed[self._claims[region]] = True
        return claimed


def keyed_rows(table: Table, column: str) -> list[tuple[int, int | str]]:
    """Each row whose cell in a column of numbers or names is filled in, and what it has."""
    keys = table.keys(column) if column in table.cells else ()
    return [(row, key) for row, key in enumerate(keys) if key is not None]

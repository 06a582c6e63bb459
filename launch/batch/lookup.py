"""What the rows of a scenario file refer to, and which of this process's regions have it."""

import json
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from agents.region import Region
from common.arrays import Flags
from common.errors import InputError
from common.files.csv_reader import Table
from common.files.names import name_key

REGION, BUS, BRANCH, TIE, GENERATOR = "region", "bus", "branch", "tie", "generator"


class Found(NamedTuple):
    """A thing in one of the regions."""

    region: int
    kind: str  #: a branch of a case that was split may have become a tie
    row: int  #: from 0 in the region's table; for a tie, its `Boundary.row`


def _rows_by_number(region: Region) -> dict[str, dict[int, int]]:
    """Per kind of thing: from the number that users know one by to its row."""
    numbers = {
        BUS: region.model.buses.number,
        BRANCH: region.branch_rows,
        GENERATOR: region.generator_rows,
    }
    return {
        kind: dict(zip(each.tolist(), range(len(each)), strict=True))
        for kind, each in numbers.items()
    }


class Lookup:
    """The things that one file mentions.

    Of a file for all regions, this process cannot tell whether some other region has what its own
    lack. So it only notes its claims, and the coordinator adds them up.
    """

    def __init__(self, regions: Sequence[Region], *, shared: bool) -> None:
        self._regions, self._shared = regions, shared
        self._rows = cache(lambda index: _rows_by_number(regions[index]))
        self._by_name = {name_key(region.name): index for index, region in enumerate(regions)}
        self._found: dict[tuple[str, str, int], Found | None] = {}
        self._wordings: list[tuple[str, str]] = []
        self._claims: list[list[int]] = [[] for _ in regions]

    def find(self, table: Table, row: int, region: str, kind: str, number: int) -> Found | None:
        """The thing that a row mentions, if it is here. `region` may be empty."""
        key = region, kind, number
        if key not in self._found:
            self._found[key] = self._look_up(table.place(row), *key)
        return self._found[key]

    def _look_up(self, place: str, region: str, kind: str, number: int) -> Found | None:
        candidates: Sequence[int] = range(len(self._regions))
        if region:
            candidates = [self._by_name[key]] if (key := name_key(region)) in self._by_name else []
        named = bool(region) or not self._shared
        found = [each for index in candidates if (each := self._in(index, kind, number, named))]
        wording = f"region {region!r}"
        if kind != REGION:
            wording = f"{kind} {number}" + f" in {wording}" * bool(region)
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

    def _in(self, index: int, kind: str, number: int, named: bool) -> Found | None:
        if kind == REGION:
            return Found(index, kind, 0)
        region, rows = self._regions[index], self._rows(index).get(kind, {})
        if number in rows:
            return Found(index, kind, rows[number])
        # Where no region is named, a tie belongs to that of its from end.
        has_tie = (region.ties.row == number) & (named | region.ties.starts_here)
        if kind in (TIE, region.tie_kind) and has_tie.any():
            return Found(index, TIE, number)
        return None

    @cached_property
    def wordings(self) -> str:
        """`Listing.mentions`, once the file is read."""
        return json.dumps(self._wordings)

    def claimed(self, region: int) -> Flags:
        """`Listing.claimed`."""
        claimed = np.zeros(len(self._wordings), dtype=bool)
        claimed[self._claims[region]] = True
        return claimed


def numbered_rows(table: Table, column: str) -> list[tuple[int, int]]:
    """Each row whose cell in a column of whole numbers is filled in, and its number."""
    if column not in table.cells:
        return []
    numbers = table.whole_numbers(column, default=0).tolist()
    return [(row, numbers[row]) for row, cell in enumerate(table.cells[column]) if cell]

"""What the rows of a scenario file refer to, and which of this process's regions have it."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.case import Bus
from agents.region import Region
from common.arrays import Flags
from common.errors import InputError
from common.names import name_key
from launch.grids.csv_reader import Table

REGION, BUS, BRANCH, TIE, GENERATOR = "region", "bus", "branch", "tie", "generator"


class Found(NamedTuple):
    """A thing in one of the regions."""

    region: int
    kind: str  #: a branch of a case that was split may have become a tie
    row: int  #: from 0 in the region's table; for a tie, its `Boundary.row`


class Numbering:
    """The numbers by which users know a region's rows: those of the case that they wrote."""

    def __init__(self, region: Region) -> None:
        self._region, origin, case = region, region.origin, region.case
        self.branches = origin.branch_row if origin else np.arange(1, len(case.branch) + 1)
        self.generators = origin.gen_row if origin else np.arange(1, len(case.gen) + 1)
        self.tie_kind = BRANCH if origin else TIE

    @cached_property
    def rows(self) -> dict[str, dict[int, int]]:
        """Per kind of thing, from its number to its row."""
        ids = self._region.case.bus[:, Bus.ID].astype(np.int64)
        numbers = {BUS: ids, BRANCH: self.branches, GENERATOR: self.generators}
        return {
            kind: dict(zip(each.tolist(), range(len(each)), strict=True))
            for kind, each in numbers.items()
        }

    def has_tie(self, number: int, *, either_end: bool) -> bool:
        """Where no region is named, a tie belongs to that of its from end."""
        ties = self._region.ties
        return bool(((ties.row == number) & (either_end | (ties.region[:, 0] == 0))).any())


class Mentions:
    """The things that one file mentions.

    Of a file for all regions, this process cannot tell whether some other region has what its own
    lack. So it only notes its claims, and the coordinator adds them up.
    """

    def __init__(self, regions: Sequence[Region], *, shared: bool) -> None:
        self._regions, self._shared = regions, shared
        self._numberings = [Numbering(region) for region in regions]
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
        numbering = self._numberings[index]
        if kind == REGION:
            return Found(index, kind, 0)
        if number in numbering.rows.get(kind, ()):
            return Found(index, kind, numbering.rows[kind][number])
        if kind in (TIE, numbering.tie_kind) and numbering.has_tie(number, either_end=named):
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

"""From what a user calls a bus, a branch, a tie or a generator to its place in one region."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.model.lookup import NameIndex
from agents.region import Region

BUS, BRANCH, TIE, GENERATOR = "bus", "branch", "tie", "generator"
NO_OUTAGE = "has no impedance, and an outage cannot split a bus. Open it in the grid's file."


class Match(NamedTuple):
    """A branch that ends in another region is a tie."""

    kind: str
    row: int  #: from 0, in the region's table or among its ties


class RegionLookup:
    """Builds each index when it is first asked."""

    def __init__(self, region: Region) -> None:
        self._region, model = region, region.model
        self._indexes = {
            BUS: NameIndex(model.buses, model.buses.number),
            BRANCH: NameIndex(model.branches, region.branch_rows),
            GENERATOR: NameIndex(model.generators, region.generator_rows),
        }

    @cached_property
    def _ties(self) -> NameIndex:
        return NameIndex(self._region.tie_branches, self._region.ties.row)

    @cached_property
    def _tie_of_branch(self) -> dict[int, int]:
        rows = self._region.half_line_rows
        return {} if rows is None else {row: tie for tie, row in enumerate(rows.tolist())}

    def matches(self, kind: str, key: int | str) -> list[Match]:
        """All that a number, a source id or a name may mean."""
        rows = self._indexes[kind].rows(key) if kind in self._indexes else []
        if kind == BUS and self._region.half_line_rows is not None:  # not a neighbour's X-node
            buses = self._region.model.buses
            rows = [row for row in rows if buses.live[row] or not buses.column("x_node")[row]]
        if kind == BRANCH and rows:
            ties = self._tie_of_branch
            return [Match(TIE, ties[row]) if row in ties else Match(kind, row) for row in rows]
        if kind in (TIE, self._region.tie_kind):
            return [Match(TIE, row) for row in self._ties.rows(key)]
        return [Match(kind, row) for row in rows]

    def is_closed_jumper(self, match: Match) -> bool:
        """Whether it has joined two buses into one."""
        branches = self._region.model.branches
        is_branch = match.kind == BRANCH and branches.status[match.row] != 0
        return bool(is_branch and not np.any(branches.parameters[match.row, :2]))

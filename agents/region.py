"""What one agent holds: its own part of the grid, and its own ties."""

from dataclasses import dataclass

import numpy as np

from agents.formats.matpower import case_of
from agents.formats.matpower.case import Case
from agents.model import Branches, GridModel
from common.arrays import Flags, Numbers
from common.protocol.boundary import Boundary


@dataclass(frozen=True)
class Origin:
    """Where a region's rows stood in the grid that it was split from, to put them back."""

    bus_row: Numbers  #: from 1, as are the others
    gen_row: Numbers
    branch_row: Numbers
    ties: Branches  #: each of the region's ties, as the branch that it was


@dataclass(frozen=True)
class Region:
    """A subgrid, checked and ready to solve.

    `model` has the core buses, all that stands at them and the branches between them, on the
    region's own base. A study's `slack` and `replace_generators` are already applied to it. Every
    tie's near end is one of its buses.
    """

    model: GridModel
    ties: Boundary  #: as `Boundary.seen_from` gives it, so this region is number 0
    origin: Origin | None = None  #: None for a region that has a file of its own

    @property
    def name(self) -> str:
        """The region's name."""
        return self.ties.names[0]

    @property
    def case(self) -> Case:
        """The model as MATPOWER's tables, which is how format version 1 stores and hashes it."""
        return case_of(self.model)

    @property
    def generator_rows(self) -> Numbers:
        """As users count them: from 1, in the file that they wrote."""
        return self.origin.gen_row if self.origin else np.arange(1, len(self.model.generators) + 1)

    @property
    def branch_rows(self) -> Numbers:
        """As `generator_rows`."""
        return self.origin.branch_row if self.origin else np.arange(1, len(self.model.branches) + 1)

    @property
    def tie_kind(self) -> str:
        """What users call the things that `ties.row` numbers."""
        return "branch" if self.origin else "tie"

    @property
    def tie_status(self) -> Flags:
        """As the user wrote it. A split also opens each tie that ends at an isolated bus."""
        return self.origin.ties.closed if self.origin else self.ties.closed

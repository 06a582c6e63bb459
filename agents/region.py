"""What one agent holds: its own tables and its own ties."""

from dataclasses import dataclass

from agents.case import Branch, Case
from common.arrays import Flags, Floats, Numbers
from common.boundary import Boundary


@dataclass(frozen=True)
class Origin:
    """Where a region's rows stood in the case that it was split from, to put them back."""

    bus_row: Numbers  #: from 1, as are the others
    gen_row: Numbers
    branch_row: Numbers
    tie_branch: Floats  #: the whole branch-table row of each of the region's ties


@dataclass(frozen=True)
class Region:
    """A subgrid, checked and ready to solve.

    `case` has the core buses, their generators and the branches between them, on the region's own
    base. A study's `slack` and `replace_generators` are already applied to it. Every tie's near end
    is a bus of `case`.
    """

    case: Case
    ties: Boundary  #: as `Boundary.seen_from` gives it, so this region is number 0
    origin: Origin | None = None  #: None for a region that has a case file of its own

    @property
    def name(self) -> str:
        """The region's name."""
        return self.ties.names[0]

    @property
    def tie_status(self) -> Flags:
        """As the user wrote it. A split also opens each tie that ends at an isolated bus."""
        return self.origin.tie_branch[:, Branch.STATUS] != 0 if self.origin else self.ties.closed

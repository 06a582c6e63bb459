"""What one agent holds: its own part of the grid, and its own ties."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agents.formats.matpower import case_of, model_of
from agents.formats.matpower.case import Case
from agents.formats.matpower.dc_lines import with_dc_lines
from agents.formats.matpower.split_fields import dc_lines_left_out
from agents.model import Branches, GridModel
from agents.model.elements import NO_ANGLE_LIMITS_DEG
from agents.model.regulators import with_regulators_settled
from common.arrays import Flags, Numbers
from common.errors import InputError
from common.protocol.boundary import Boundary


@dataclass(frozen=True)
class Origin:
    """Where a region's rows stood in the grid that it was split from, to put them back."""

    bus_row: Numbers  #: from 1, as are the others
    gen_row: Numbers
    branch_row: Numbers
    ties: Branches  #: each of the region's ties, as the branch that it was
    #: (regulators, 2): of each that the region has a part in with others, the number that they all
    #: know it by, and the regulated bus.
    shared_regulators: Numbers
    later_references: Numbers  #: the reference buses that follow another one of their island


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
    export_mw: float = math.nan  #: the net export that it is scheduled to hold, if any
    #: Its ties with their names and shunts, where some were made by joining X-nodes.
    joined_ties: Branches | None = None

    @property
    def name(self) -> str:
        """The region's name."""
        return self.ties.names[0]

    @property
    def case(self) -> Case:
        """The model as MATPOWER's tables, which is how it is stored and hashed."""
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
    def tie_branches(self) -> Branches:
        """Its ties as branches, between the buses that the user's files name."""
        if self.origin:
            return self.origin.ties
        return as_branches(self.ties) if self.joined_ties is None else self.joined_ties

    @property
    def tie_status(self) -> Flags:
        """As the user wrote it. A split also opens each tie that ends at an isolated bus."""
        return self.origin.ties.closed if self.origin else self.ties.closed

    def with_dc_lines(self) -> "Region":
        """With those that were left out when its case was read."""
        if not dc_lines_left_out(self.model):
            return self
        if self.origin:
            raise InputError(
                f"{self.model.source}: region {self.name} was split off without its DC lines, "
                "which may end in other regions. Split the case again with --dc-lines."
            )
        model = model_of(with_dc_lines(self.case, asked=True))
        return replace(self, model=with_regulators_settled(model))


def as_branches(ties: Boundary) -> Branches:
    """With no more than a table of ties says."""
    ratings_mva = np.zeros((len(ties), 3))
    ratings_mva[:, 0] = ties.rate_mva
    return Branches(
        source_id=ties.row,
        bus=ties.bus,
        status=ties.closed.astype(float),
        parameters=ties.parameters,
        end_shunts=np.zeros((len(ties), 2), dtype=complex),
        ratings_mva=ratings_mva,
        angle_limits_deg=np.full((len(ties), 2), NO_ANGLE_LIMITS_DEG),
    )

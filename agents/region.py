"""What one agent holds: its own part of the grid, and its own ties."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agents.formats.matpower import case_of, model_of
from agents.formats.matpower.case import Case
from agents.formats.matpower.dc_lines import with_dc_lines
from agents.formats.matpower.split_fields import dc_lines_left_out
from agents.model import Branches, Buses, Generators, GridModel
from agents.model.elements import NO_ANGLE_LIMITS_DEG
from agents.model.labels import bus_label, label
from agents.model.regulators import with_regulators_settled
from common.arrays import Flags, Numbers
from common.errors import InputError
from common.protocol.boundary import Boundary
from common.wording import listed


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
    half_line_rows: Numbers | None = None  #: per such tie: the branch that it stands for, or −1

    @property
    def name(self) -> str:
        """The region's name."""
        return self.ties.names[0]

    @property
    def has_open_ends(self) -> bool:
        """Whether it has X-nodes that are yet to meet those of other regions."""
        return self.model.buses.x_node is not None and not self.origin and self.joined_ties is None

    @property
    def fits_matpower(self) -> bool:
        """Whether `case` says all about it."""
        return not self.model.has_own_names and self.model.buses.x_node is None

    @property
    def own_branches(self) -> Flags:
        """Which branches have not become ties."""
        own = np.ones(len(self.model.branches), dtype=bool)
        if self.half_line_rows is not None:
            own[self.half_line_rows[self.half_line_rows >= 0]] = False
        return own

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
    def filed_near_bus(self) -> Numbers:
        """Each tie's end in this region. `ties.near_bus` may be the bus that stands for it."""
        bus = self.tie_branches.bus
        return np.where(self.ties.starts_here, bus[:, 0], bus[:, 1])

    @property
    def tie_status(self) -> Flags:
        """As the user wrote it. A split also opens each tie that ends at an isolated bus."""
        return self.origin.ties.closed if self.origin else self.ties.closed

    def label(self, elements: Buses | Generators | Branches, row: int) -> str:
        """An element of its model, or one of its `tie_branches`, by its own name and its kV."""
        if isinstance(elements, Buses):
            return bus_label(self.model, row)
        bus = elements.bus[row].reshape(-1)
        if isinstance(elements, Branches) and elements is not self.model.branches:
            bus = self.ties.near_bus[row : row + 1]  # the other end's kV are a neighbour's secret
        return label(elements, row, *self.model.buses.base_kv[self.model.rows_of(bus)])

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
        buses = replace(model.buses, x_node=self.model.buses.x_node)
        model = replace(model, buses=buses, remarks=self.model.remarks)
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


def refuse_joined_tie_buses(region: Region) -> None:
    """Each bus at which ties end must be a node of its own."""
    model, near = region.model, np.unique(region.ties.near_bus)
    nodes = model.standing_for(near)
    distinct, counts = np.unique(nodes, return_counts=True)
    for node in distinct[counts > 1]:
        labels = listed([bus_label(model, row) for row in model.rows_of(near[nodes == node])])
        raise InputError(
            f"{model.source}: ties end at the buses {labels}, with no impedance between them. Let "
            "those ties end at one of them."
        )

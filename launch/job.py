"""What a user asks for, from the command line or from Python."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Self

from agents.agent import Agent
from agents.privacy import Privacy
from agents.region import Region
from common.errors import InputError
from common.files.names import name_key
from common.protocol.options import Options
from common.wording import listed
from coordinator.masking import check_maskable
from launch.grids import Grid, GridChoice, RegionsChoice, open_grid
from launch.grids.exports import ScheduleChoice, read_schedule, with_schedule
from launch.output.console import warn
from launch.output.folder import check_target

DEFAULT_TIMEOUT = 60.0
_REHEARSAL = (
    "This run only rehearses --exchange masked: its coordinator can read every region. In a trial, "
    "it is given the boundary file alone."
)


def is_timeout(value: object) -> bool:
    """Whether this can be a number of seconds to wait."""
    return isinstance(value, Real) and float(value) > 0


@dataclass(frozen=True)
class Job:
    """A power flow, as one rank was asked for it. A batch overrides what it needs of the ranks."""

    grid: GridChoice
    regions: RegionsChoice | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  #: the options that were given
    out: Path | None = None
    overwrite: bool = False
    timeout: float = DEFAULT_TIMEOUT
    deviation: bool = False  #: solve centrally too, and record each iterate's distance from that
    audit: Path | None = None  #: a folder for each agent's log of its messages
    parts: int = 1  #: for a case with one area, if no `regions` are given
    schedule: ScheduleChoice | None = None
    reference: str | int | None = None  #: a bus of a whole grid
    boundary: str | os.PathLike[str] | None = None  #: the boundary set of a whole CGMES model
    privacy: Privacy = field(default_factory=Privacy)  #: of this process's agents

    #: Whether ranks without a region file must share `out`, however they spell it.
    needs_one_folder: ClassVar[bool] = False

    def __post_init__(self) -> None:
        Options.check_names(self.settings)
        if not is_timeout(self.timeout):
            raise InputError(f"--timeout must be a positive number of seconds, not {self.timeout}.")
        if self.deviation and self.asks_for_masks:
            raise InputError(
                "--deviation cannot go with --exchange masked: each agent would open the whole "
                "grid, and report a figure of its own."
            )

    @cached_property
    def options(self) -> Options:
        """The settings, with defaults for the rest."""
        return Options(**self.settings)

    @property
    def asks_for_masks(self) -> bool:
        """Its agents then take part in no other exchange."""
        return self.settings.get("exchange") == "masked"

    @property
    def source(self) -> str:
        """Of a batch's scenarios, as rank 0 tells it to the others."""
        return ""

    @property
    def region_file(self) -> Path | None:
        """GRID, if on an agent's rank that would be the file of its own region."""
        path = Path(self.grid) if isinstance(self.grid, str | os.PathLike) else None
        return path if path and path.suffix.lower() == ".h5" else None

    def on_ranks(self, ranks: int) -> Self:
        """With `parts` to suit so many."""
        return replace(self, parts=max(ranks - 1, 1))

    def after(self, agent: Agent) -> Self:
        """For a run that begins again. The rounds that its last agent answered still count."""
        return replace(self, privacy=replace(self.privacy, rounds_before=agent.rounds))

    def with_own_region(self, out: str, source: str) -> Self:
        """For a rank that has a region file, and has learnt these two values of rank 0's."""
        return self

    def open_grid(self) -> Grid:
        """The grid, in its regions."""
        grid = open_grid(
            self.grid,
            self.regions,
            self.parts,
            dc_lines=self.options.dc_lines,
            reference=self.reference,
            boundary=self.boundary,
        )
        if self.asks_for_masks and self.region_file is None:
            grid = replace(grid, warnings=(*grid.warnings, _REHEARSAL))
        return self.for_coordinator(grid)

    def for_coordinator(self, grid: Grid) -> Grid:
        """The grid with the job's schedule, unless the options do not suit it."""
        if self.options.exchange == "masked":  # which also raises for options that cannot work
            check_maskable(grid.boundary)
        if self.schedule is not None and self.options.balance != "interchange":
            raise InputError("A schedule is held only with --balance interchange. Add that.")
        return with_schedule(grid, self.schedule)

    def with_own_export(self, region: Region) -> Region:
        """For a party with a region file: the region with its own row of the job's schedule."""
        if self.schedule is None:
            return region
        exports, warnings = read_schedule(self.schedule)
        if (export := exports.get(name_key(region.name))) is None:
            others = listed([each.region for each in exports.values()])
            warnings.append(
                f"The schedule has no row for region {region.name}, only for {others}. So "
                f"{region.name} brings no export of its own, whatever its file says."
            )
        for warning in warnings:
            warn(warning)
        return replace(region, export_mw=math.nan if export is None else export.mw)

    def check(self) -> Grid:
        """On rank 0: refuse what cannot work, the output folder included, and open the grid."""
        asked = self.audit, self.privacy.withhold_totals, self.privacy.max_rounds
        for flag, value in zip(
            ("--audit", "--withhold-totals", "--max-rounds"), asked, strict=True
        ):
            if value and self.options.algorithm == "centralized":
                raise InputError(
                    f"{flag} cannot go with --algorithm centralized: it sends no message."
                )
        if self.deviation and self.options.balance != "reference":
            raise InputError("--deviation cannot go with --balance: its x* knows no balancing.")
        grid = self.open_grid()
        if self.out is not None:
            check_target(self.out, list(grid.boundary.names), overwrite=self.overwrite)
        return grid

    def groups(self, ranks: int, grid: Grid, *, region_files: bool) -> list[range]:
        """The ranks of each group, of which the first coordinates."""
        return [range(ranks)]

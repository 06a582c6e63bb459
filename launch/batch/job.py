"""What a user asks of a batch."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, Self

from common.errors import InputError
from common.protocol.options import Options
from launch.batch.folder import check_target, resumed_regions
from launch.batch.groups import form_groups
from launch.grids import Grid, is_whole_grid
from launch.grids.opening import study_file
from launch.grids.study import read_study
from launch.job import Job

#: What `--outages` and `--profile` take in place of a file.
ALL_BRANCHES, OWN_FILES = "all", "study"


@dataclass(frozen=True, kw_only=True)
class Batch(Job):
    """One batch, as one rank was asked for it. Its `source` is a file or one of the two words."""

    out: Path = field()
    series: bool  #: the scenarios are the steps of a profile, and not outages
    voltages: bool = False
    resume: bool = False
    wanted_groups: int | None = None
    progress: str = "auto"
    json: bool = False
    #: A rank with a region file may also have a folder and a scenario file that rank 0 has not.
    own_folder: bool = False
    own_scenarios: bool = False

    needs_one_folder: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wanted_groups is not None and self.wanted_groups < 1:
            raise InputError(f"--groups must be a whole number from 1, not {self.wanted_groups}.")
        if self.options.algorithm != Options.algorithm:
            raise InputError(
                f"A batch cannot go with --algorithm {self.options.algorithm}. Leave it out: a "
                "batch takes no local steps by default, which makes it Newton-Raphson."
            )

    @property
    def kind(self) -> str:
        """The name of the flag, of a study's key and of the batch in its stored files."""
        return "profile" if self.series else "outages"

    def on_ranks(self, ranks: int) -> Self:
        """A case with one area gets a part per agent's rank of a group, unless it resumes."""
        resumed = len(resumed_regions(self.out)) if self.resume else 0
        return replace(self, parts=resumed or max(ranks // (self.wanted_groups or ranks) - 1, 1))

    def with_own_region(self, out: str, source: str) -> Self:
        """See `Job`."""
        return replace(self, own_folder=out != str(self.out), own_scenarios=source != self.source)

    def check(self) -> Grid:
        """See `Job`."""
        grid = self.open_grid()
        if self.source == OWN_FILES and self.region_file is None:
            self.study_files()
        check_target(self.out, grid.boundary.names, replacing=self.resume or self.overwrite)
        return grid

    def groups(self, ranks: int, grid: Grid, *, region_files: bool) -> list[range]:
        """See `Job`."""
        if region_files and self.wanted_groups not in (None, 1):
            raise InputError(
                "Ranks with region files of their own are one group. Leave --groups out."
            )
        wanted = 1 if region_files else self.wanted_groups
        return form_groups(ranks, len(grid.sizes), wanted, whole=is_whole_grid(self.grid))

    def study_files(self) -> dict[str, Path]:
        """The scenario file of each region for which the study names one."""
        path = study_file(self.grid)
        members = read_study(path).members if path else ()
        files = {each.name: each.files[self.kind] for each in members if self.kind in each.files}
        if not files:
            raise InputError(
                f"--{self.kind} {OWN_FILES} takes each region's file from a study, but "
                f'{self.grid} names none. Add {self.kind} = "FILE.csv" to a [[region]] of a '
                f"study, or name a file after --{self.kind}."
            )
        return files

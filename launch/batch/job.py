"""What a user asks of a batch."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from common.errors import InputError
from common.protocol.batch_messages import RATINGS, Survey
from common.protocol.options import Options, flag
from launch.batch.folder import BATCH_VERSION, check_target, resumed_manifest
from launch.batch.groups import form_groups
from launch.grids import Grid, is_whole_grid
from launch.grids.opening import study_file
from launch.grids.study import read_study
from launch.job import Job
from launch.output.console import warn

#: The names of the two flags, and of a study's keys for a region's own files.
OUTAGES, PROFILE = "outages", "profile"
#: What both flags take in the place of a file.
OWN_FILES = "study"
#: What a rank with a region file decides for itself.
_PER_REGION = "voltages", "share_names"


@dataclass(frozen=True, kw_only=True)
class Batch(Job):
    """One batch, as one rank was asked for it."""

    out: Path = field()
    #: What was given after `OUTAGES`, `PROFILE` or both: a file or a word.
    sources: dict[str, str]
    rating: str | None = None
    profile_columns: str | None = None
    profile_unit: str | None = None
    voltages: bool = False
    resume: bool = False
    wanted_groups: int | None = None
    progress: str = "auto"
    json: bool = False
    #: A rank with a region file may also have a folder and scenario files that rank 0 has not.
    own_folder: bool = False
    own_sources: frozenset[str] = frozenset()
    in_trial: bool = False  #: over TLS
    share_names: bool = False

    needs_one_folder: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.sources:
            raise InputError("A batch needs --outages, --profile or both.")
        if self.wanted_groups is not None and self.wanted_groups < 1:
            raise InputError(f"--groups must be a whole number from 1, not {self.wanted_groups}.")
        if self.options.algorithm != Options.algorithm:
            raise InputError(
                f"A batch cannot go with --algorithm {self.options.algorithm}. Leave it out: a "
                "batch takes no local steps by default, which makes it Newton-Raphson."
            )
        if self.rating not in (None, RATINGS[0]) and OUTAGES not in self.sources:
            raise InputError("--rating is the one that holds after an outage. Add --outages.")
        if (self.profile_columns or self.profile_unit) and PROFILE not in self.sources:
            raise InputError("--profile-columns and --profile-unit need --profile.")

    @property
    def source(self) -> str:
        """See `Job`."""
        return json.dumps(self.sources | {name: getattr(self, name) for name in _PER_REGION})

    @property
    def resumed(self) -> dict[str, Any]:
        """The manifest of the batch that it goes on with, or nothing."""
        return resumed_manifest(self.out) if self.resume else {}

    def survey(self) -> Survey:
        """A batch goes on in the format that it was begun in."""
        version = self.resumed.get("format_version", BATCH_VERSION)
        return Survey(
            PROFILE in self.sources, OUTAGES in self.sources, self.rating or RATINGS[0], version
        )

    def on_ranks(self, ranks: int) -> Self:
        """A case with one area gets a part per agent's rank of a group, unless it resumes."""
        resumed = len(self.resumed.get("regions", ()))
        return replace(self, parts=resumed or max(ranks // (self.wanted_groups or ranks) - 1, 1))

    def with_own_region(self, out: str, source: str) -> Self:
        """See `Job`."""
        first = json.loads(source or "{}")
        for name in _PER_REGION:
            if first.get(name) and not getattr(self, name):
                warn(f"Rank 0's {flag(name)} does not hold for {self.grid}. Give it to that rank.")
        own = frozenset(kind for kind, each in self.sources.items() if each != first.get(kind))
        return replace(self, own_folder=out != str(self.out), own_sources=own)

    def as_party(self, region: str) -> Self:
        """For a rank that acts as an agent over TLS: no file is common, whatever its name."""
        if self.in_trial:
            return self
        self.claim_folder([region])
        return replace(self, own_folder=False, own_sources=frozenset(self.sources), progress="none")

    def check(self) -> Grid:
        """See `Job`."""
        grid = self.open_grid()
        for kind, source in self.sources.items():
            if source == OWN_FILES and self.region_file is None:
                self.study_files(kind)
        self.claim_folder(grid.boundary.names)
        return grid

    def claim_folder(self, regions: Sequence[str]) -> None:
        """Refuse one that cannot take the batch."""
        check_target(self.out, regions, replacing=self.resume or self.overwrite)

    def groups(self, ranks: int, grid: Grid, *, region_files: bool) -> list[range]:
        """See `Job`."""
        if region_files and self.wanted_groups not in (None, 1):
            raise InputError(
                "Ranks with region files of their own are one group. Leave --groups out."
            )
        wanted = 1 if region_files else self.wanted_groups
        groups = form_groups(ranks, len(grid.sizes), wanted, whole=is_whole_grid(self.grid))
        if self.audit is not None and len(groups) > 1:
            raise InputError("--audit keeps one log per region, so it needs --groups 1.")
        return groups

    def study_files(self, kind: str) -> dict[str, Path]:
        """The file of this kind of each region for which the study names one."""
        path = study_file(self.grid)
        members = read_study(path).members if path else ()
        files = {each.name: each.files[kind] for each in members if kind in each.files}
        if not files:
            raise InputError(
                f"--{kind} {OWN_FILES} takes each region's file from a study, but {self.grid} "
                "names "
                f'none. Add {kind} = "FILE.csv" to a [[region]] of a study, or name a file after '
                f"--{kind}."
            )
        return files

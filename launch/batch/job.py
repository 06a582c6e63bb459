"""What a user asks of a batch."""

from dataclasses import dataclass
from pathlib import Path

from common.errors import InputError
from common.options import Options
from launch.job import Job

#: What `--outages` and `--profile` take in place of a file.
ALL_BRANCHES, OWN_FILES = "all", "study"


@dataclass(frozen=True)
class Batch:
    """One batch, as one rank was asked for it."""

    job: Job  #: the grid, the solver's settings and the time-out
    out: Path
    series: bool  #: the scenarios are the steps of a profile, and not outages
    source: str  #: a file for all regions, `ALL_BRANCHES` or `OWN_FILES`
    voltages: bool = False
    resume: bool = False
    groups: int | None = None
    progress: str = "auto"
    json: bool = False

    def __post_init__(self) -> None:
        if self.groups is not None and self.groups < 1:
            raise InputError(f"--groups must be a whole number from 1, not {self.groups}.")
        if self.options.algorithm != Options.algorithm:
            raise InputError(
                f"A batch cannot go with --algorithm {self.options.algorithm}. Leave it out: a "
                "batch takes no local steps by default, which makes it Newton-Raphson."
            )

    @property
    def kind(self) -> str:
        """The name of the flag, of a study's key and of the batch in its stored files."""
        return "profile" if self.series else "outages"

    @property
    def options(self) -> Options:
        """The solver's options."""
        return self.job.options

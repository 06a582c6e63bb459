"""What a user asks for, from the command line or from Python, and what comes of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from agents.results import RegionResult
from common.errors import InputError
from common.options import Options
from coordinator.progress import Progress
from launch.grids import Grid, GridChoice, RegionsChoice, open_grid

DEFAULT_TIMEOUT = 60.0


def is_timeout(value: object) -> bool:
    """Whether this can be a number of seconds to wait."""
    return isinstance(value, Real) and float(value) > 0


class Observer:
    """Sees a run as it happens, mostly on the coordinator's rank. This one looks away."""

    def opened(self, grid: Grid, ranks: int) -> None:
        """The regions and ties are known."""

    def iterated(self, progress: Progress) -> None:
        """An iteration is done."""

    def summarized(self, summary: dict[str, Any]) -> None:
        """The run is over, converged or not."""

    def noted(self, result: RegionResult) -> None:
        """On an agent's rank: the summary lacks the notes on this result."""


@dataclass(frozen=True)
class Job:
    """One power flow, as one rank was asked for it."""

    grid: GridChoice
    regions: RegionsChoice | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  #: the options that were given
    out: Path | None = None
    overwrite: bool = False
    timeout: float = DEFAULT_TIMEOUT
    deviation: bool = False  #: solve centrally too, and record each iterate's distance from that
    audit: Path | None = None  #: a folder for each agent's log of its messages
    parts: int = 1  #: for a case with one area, if no `regions` are given

    def __post_init__(self) -> None:
        Options.check_names(self.settings)
        if not is_timeout(self.timeout):
            raise InputError(f"--timeout must be a positive number of seconds, not {self.timeout}.")

    @property
    def options(self) -> Options:
        """The settings, with defaults for the rest."""
        return Options(**self.settings)

    def open_grid(self) -> Grid:
        """The grid, in its regions."""
        return open_grid(self.grid, self.regions, self.parts)


#: Gives a rank's job. It is called where an error in it can still reach the other ranks.
JobSource = Callable[[], Job]


@dataclass(frozen=True)
class Result:
    """A converged power flow. Each rank gets the whole summary, and its own agents' regions."""

    summary: dict[str, Any]  #: the contents of summary.json
    regions: dict[str, RegionResult]  #: by name, with the tables `bus`, `gen`, `branch` and `tie`

    @property
    def converged(self) -> bool:
        """Always true: a solve that does not converge raises NotConvergedError."""
        return bool(self.summary["converged"])

    @property
    def iterations(self) -> int:
        """How many local steps each agent took."""
        return int(self.summary["iterations"])

    @property
    def max_mismatch(self) -> float:
        """The largest power mismatch left at any bus, in p.u."""
        return float(self.summary["max_mismatch"])

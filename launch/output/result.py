"""What the Python API returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from agents.results.region_result import RegionResult
from coordinator.iteration.attempts import Outcome
from launch.output import tables
from launch.output.console import overview
from launch.output.tables import Table


@dataclass(frozen=True, repr=False)
class Result:
    """A converged power flow. Each rank gets the whole summary, and its own agents' regions.

    The tables cover those regions. Each is a dict of columns, for `pandas.DataFrame`.
    """

    summary: dict[str, Any]  #: the contents of summary.json
    regions: dict[str, RegionResult]  #: by name, with the tables `bus`, `gen`, `branch` and `tie`

    @property
    def converged(self) -> bool:
        """Always true: a solve that does not converge raises NotConvergedError."""
        return True

    @property
    def iterations(self) -> int:
        """How many local steps each agent took."""
        return int(self.summary["iterations"])

    @property
    def max_mismatch(self) -> float:
        """The largest power mismatch left at any bus, in p.u."""
        return float(self.summary["max_mismatch"])

    @cached_property
    def buses(self) -> Table:
        """As `export` writes buses.csv."""
        return tables.buses(list(self.regions.values()))

    @cached_property
    def generators(self) -> Table:
        """As generators.csv."""
        return tables.generators(list(self.regions.values()))

    @cached_property
    def branches(self) -> Table:
        """As branches.csv: those within a region."""
        return tables.branches(list(self.regions.values()))

    @cached_property
    def ties(self) -> Table:
        """As tie_flows.csv: the branches between regions."""
        return tables.ties(list(self.regions.values()))

    @cached_property
    def violations(self) -> Table:
        """As violations.csv."""
        return tables.violations(list(self.regions.values()))

    @cached_property
    def balance(self) -> Table:
        """As balance.csv: each region's schedule, interchange and balancing."""
        return tables.balance(list(self.regions.values()))

    def __repr__(self) -> str:
        return overview(self.summary)


class LazyResult(Result):
    """Works out its contents when they are first looked at. `outcome` spares some of that."""

    def __init__(
        self,
        summary: Callable[[], dict[str, Any]],
        regions: Callable[[], dict[str, RegionResult]],
        outcome: Outcome | None,
    ) -> None:
        vars(self).update(_sources={"summary": summary, "regions": regions}, _outcome=outcome)

    def __getattr__(self, name: str) -> Any:
        if name not in ("summary", "regions"):
            raise AttributeError(f"'Result' object has no attribute {name!r}")
        return vars(self).setdefault(name, self._sources[name]())

    @property
    def iterations(self) -> int:
        """See `Result`."""
        return len(self._outcome.history) if self._outcome else super().iterations

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self.summary, self.regions)

"""Voltages, loadings and generators' outputs against their limits, in the result of a solve."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from agents.equations.generators import beyond
from agents.model import Branches, Buses, Generators
from agents.results.region_result import RegionResult
from common.arrays import Flags, Floats, Numbers

#: By how much a voltage (p.u.) or a loading (as a fraction) may pass its limit uncounted.
LIMIT_MARGIN = 1e-6
#: Each kind of violation, and the unit of its value and its limit.
UNITS = {
    **dict.fromkeys(("low_voltage", "high_voltage"), "p.u."),
    "overload": "MVA",
    **dict.fromkeys(("low_q", "high_q"), "MVAr"),
    **dict.fromkeys(("low_p", "high_p"), "MW"),
}


def allowed_voltages(buses: Buses) -> tuple[Floats, Floats]:
    """The lowest and the highest that count as within each bus's limits."""
    upper = np.where(buses.vm_max > 0, buses.vm_max + LIMIT_MARGIN, np.inf)
    return buses.vm_min - LIMIT_MARGIN, upper


class Violation(NamedTuple):
    """One limit that is passed. What it does not concern is None."""

    region: str
    violation: str  #: a key of `UNITS`
    bus: int | None = None  #: also that of a generator
    branch: int | None = None  #: this and the next two are rows from 1, as users count them
    tie: int | None = None
    generator: int | None = None
    from_bus: int | None = None
    to_bus: int | None = None
    value: float = 0.0
    limit: float = 0.0
    unit: str = ""
    source_id: int | str | None = None
    element: str = ""  #: with its kV, where the grid's file has names of its own

    @property
    def place(self) -> str:
        """The element, in words."""
        if self.element:
            kind = next(
                each
                for each in ("generator", "branch", "tie", "bus")
                if getattr(self, each) is not None
            )
            return f"{kind} {self.element}"
        if self.bus is None:
            line = f"branch {self.branch}" if self.tie is None else f"tie {self.tie}"
            return f"{line} ({self.from_bus}-{self.to_bus})"
        return f"generator {self.generator} at " * (self.generator is not None) + f"bus {self.bus}"

    @property
    def severity(self) -> float:
        """To rank those of one unit: an overload by its ratio, and the rest by their distance."""
        return self.value / self.limit if self.unit == "MVA" else abs(self.value - self.limit)


class Violations:
    """Those of a result. `ties` says which ties to judge: by default those that start here."""

    def __init__(self, result: RegionResult, ties: Flags | None = None) -> None:
        self._result, region = result, result.region
        buses, units, vm, gen = (
            region.model.buses,
            region.model.generators,
            result.bus.vm,
            result.gen,
        )
        lower, upper = allowed_voltages(buses)
        self.online = result.online
        q_min, q_max = units.q_min, units.q_max
        if units.q_limit_exponent is not None:
            q_min, q_max = units.q_limits(vm[region.model.rows_of(units.bus)])
        low_q, high_q = beyond(gen.q_mvar, q_min, q_max)
        low_p, high_p = beyond(gen.p_mw, units.p_min, units.p_max)
        self.branches: Flags = result.branch.loading > 1 + LIMIT_MARGIN
        self.ties: Flags = result.tie.loading > 1 + LIMIT_MARGIN
        self.ties &= region.ties.starts_here if ties is None else ties
        #: Per kind: which buses or generators have it, and all their values and limits.
        self.at_buses = {
            "low_voltage": (buses.live & (vm < lower), vm, buses.vm_min),
            "high_voltage": (buses.live & (vm > upper) & ~(vm < lower), vm, buses.vm_max),
        }
        self.at_generators = {
            "low_q": (self.online & low_q, gen.q_mvar, q_min),
            "high_q": (self.online & high_q & ~low_q, gen.q_mvar, q_max),
            "low_p": (self.online & low_p, gen.p_mw, units.p_min),
            "high_p": (self.online & high_p & ~low_p, gen.p_mw, units.p_max),
        }

    def of(self, *kinds: str) -> Flags:
        """Which buses, or which generators, have any of these kinds."""
        found = self.at_buses | self.at_generators
        flags: Flags = np.logical_or.reduce([found[kind][0] for kind in kinds])
        return flags

    def __iter__(self) -> Iterator[Violation]:
        result, region, model = self._result, self._result.region, self._result.region.model
        for kind, found in self.at_buses.items():
            yield from self._rows(kind, model.buses, *found, bus=result.bus.id)
        for flags, flow, table, rows in (
            (self.branches, result.branch, model.branches, {"branch": region.branch_rows}),
            (self.ties, result.tie, region.tie_branches, {region.tie_kind: region.ties.row}),
        ):
            ends = {"from_bus": flow.from_bus, "to_bus": flow.to_bus}
            mva = flow.loading * np.where(flags, table.rate_mva, 0)
            yield from self._rows("overload", table, flags, mva, table.rate_mva, **rows, **ends)
        for kind, found in self.at_generators.items():
            yield from self._rows(
                kind, model.generators, *found, bus=result.gen.bus, generator=region.generator_rows
            )

    def _rows(
        self,
        kind: str,
        table: Buses | Branches | Generators,
        flags: Flags,
        value: Floats,
        limit: Floats,
        **names: Numbers,
    ) -> Iterator[Violation]:
        region = self._result.region
        columns: dict[str, Any] = {
            **names,
            "value": value,
            "limit": limit,
            "source_id": table.source_id,
        }
        values = zip(*(column[flags].tolist() for column in columns.values()), strict=True)
        for row, cells in zip(flags.nonzero()[0].tolist(), values, strict=True):
            element = region.label(table, row) if region.model.has_own_names else ""
            yield Violation(
                region.name,
                kind,
                unit=UNITS[kind],
                element=element,
                **dict(zip(columns, cells, strict=True)),
            )


def worst(violations: Iterable[Violation], count: int | None = None) -> list[Violation]:
    """Unit by unit, the worst first, and at most so many of each."""
    ranked = sorted(violations, key=lambda each: -each.severity)
    units = dict.fromkeys(UNITS.values())
    return [each for unit in units for each in [v for v in ranked if v.unit == unit][:count]]

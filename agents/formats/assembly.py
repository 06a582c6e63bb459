"""For readers that put a model together from several kinds of equipment."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from agents.model import (
    NO_BUS,
    Branches,
    Buses,
    BusType,
    Generators,
    GridModel,
    Loads,
    Remarks,
    Shunts,
)
from agents.model.columns import shape_of, type_of
from agents.model.elements import NO_ANGLE_LIMITS_DEG, Elements
from common.arrays import Floats, Numbers

Table = TypeVar("Table", bound=Elements)

_DEFAULTS: dict[type[Elements], dict[str, Any]] = {
    Buses: {"name": "", "type": BusType.PQ, "area": 1, "zone": 1, "vm": 1, "va_deg": 0}
    | {"vm_min": 0, "vm_max": 0},
    Loads: {},
    Shunts: {},
    Generators: {"status": 1, "q_mvar": 0, "vm": 1, "base_mva": 100}
    | {"p_min": -np.inf, "p_max": np.inf, "q_min": -np.inf, "q_max": np.inf},
    Branches: {"status": 1, "end_shunts": 0, "ratings_mva": 0}
    | {"angle_limits_deg": NO_ANGLE_LIMITS_DEG},
}


def line_parameters(r: Any, x: Any, b: Any = 0, ratio: Any = 0, angle_deg: Any = 0) -> Floats:
    """`Branches.parameters`."""
    return np.column_stack(np.broadcast_arrays(r, x, b, ratio, angle_deg)).astype(float)


class Assembly:
    """Collects a grid's elements, a table at a time."""

    def __init__(self, source: str, base_mva: float) -> None:
        self.source, self.base_mva = source, base_mva
        self._parts: dict[type[Elements], list[Any]] = {kind: [] for kind in _DEFAULTS}
        self._remarks: list[tuple[str, str, int]] = []
        self._next_number = 1

    def add(
        self, kind: type[Elements], source_id: Any, *, only: Any = None, **columns: Any
    ) -> None:
        """A column may be one value for all, or be left to its default. `only` picks some rows."""
        count, arrays = len(source_id), {}
        for name, value in ({"source_id": source_id} | _DEFAULTS[kind] | columns).items():
            if value is not None:
                array = np.asarray(value, dtype=type_of(name))
                arrays[name] = np.broadcast_to(array, (count, *shape_of(kind, name)))
        table = kind(**arrays)
        self._parts[kind].append(table if only is None else table.take(only))
        if isinstance(table, Buses):
            self._next_number = max(self._next_number, table.number.max(initial=0) + 1)

    def add_buses(self, source_id: Sequence[Any] | Any, like: Buses, **columns: Any) -> Numbers:
        """Buses that the file does not have, each with the data of another. Gives their numbers."""
        number = self._next_number + np.arange(len(source_id))
        copied = {
            name: getattr(like, name)
            for name in ("area", "zone", "base_kv", "vm", "va_deg", "country", "line")
        }
        self.add(Buses, source_id, number=number, **{"added": True} | copied | columns)
        return number

    def remark(self, text: str, things: Iterable[str], buses: Iterable[int] | None = None) -> None:
        """See `Remarks`."""
        things = list(things)
        pairs = zip(things, [NO_BUS] * len(things) if buses is None else buses, strict=True)
        self._remarks += [(text, thing, bus) for thing, bus in pairs]

    def table(self, kind: type[Table]) -> Table:
        """All of one kind so far."""
        parts = [part for part in self._parts[kind] if len(part)] or self._parts[kind][:1]
        has_lines = all(part.line is not None for part in parts)
        line = np.concatenate([part.line for part in parts]) if has_lines else None
        return replace(kind.joined(parts), line=line, rest=None)

    def model(self, **properties: Any) -> GridModel:
        """Each kind of table must have been added, if only without rows."""
        loads = self.table(Loads)
        if loads.voltage_parts is not None and not loads.voltage_parts.any():
            loads = replace(loads, voltage_parts=None)
        units = self.table(Generators)
        if not units.column("fixed_q").any():
            units = replace(units, fixed_q=None)
        return GridModel(
            self.source,
            self.base_mva,
            self.table(Buses),
            loads,
            self.table(Shunts),
            units,
            self.table(Branches),
            remarks=Remarks.of(self._remarks),
            has_own_names=True,
            **properties,
        )

    def add_loads(
        self, source_id: Any, bus: Any, parts: Any, *, keeps_idle: bool = True, **columns: Any
    ) -> None:
        """`parts` are MVA at 1 p.u.: constant power, constant current and constant admittance.

        One that draws nothing is kept for the sake of outage lists, which may name it.
        """
        is_idle = ~np.any(parts, axis=0) & keeps_idle
        for position, power in enumerate(parts):
            fractions = np.zeros((2, 2))
            fractions[:, position - 1] = position > 0
            self.add(
                Loads,
                source_id,
                only=(power != 0) | (is_idle & (position == 0)),
                bus=bus,
                p_mw=np.real(power),
                q_mvar=np.imag(power),
                voltage_parts=fractions,
                **columns,
            )

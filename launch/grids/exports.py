"""Read a schedule: the net export that each region is to hold."""

import difflib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import read_table
from common.files.names import name_key
from common.limits import MAX_EXPORT_MW
from common.wording import listed
from launch.grids.grid import Grid

#: A CSV file or, from Python, MW by region's name.
ScheduleChoice: TypeAlias = str | os.PathLike[str] | Mapping[str, float]

EXPORT_SPELLINGS = "export net_export_mw net_export interchange_mw schedule_mw net_position_mw"
_COLUMNS = Columns(
    required=("region", "export_mw"),
    spellings={"export_mw": EXPORT_SPELLINGS},
    telling="mw mvar kw gw import export interchange to from step time hour factor status",
    advice="A row has a region and its net export in MW, which is negative for an import.",
)


class Export(NamedTuple):
    """A row of a schedule."""

    place: str
    region: str
    mw: float


def checked_export(place: str, value: Any) -> float:
    """A number of MW. `place` opens the message."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < MAX_EXPORT_MW):
        raise InputError(f"{place}: an export must be a number of MW, and cannot be {value!r}.")
    return float(value)


def read_schedule(schedule: ScheduleChoice) -> tuple[dict[str, Export], list[str]]:
    """The rows by their regions' `name_key`, and the warnings on the table."""
    rows: list[tuple[str, Any, Any]]
    if isinstance(schedule, Mapping):
        rows, warnings = [(f"schedule[{name!r}]", name, schedule[name]) for name in schedule], []
    elif isinstance(schedule, str | os.PathLike):
        table = read_table(Path(schedule), _COLUMNS)
        places, values = map(table.place, range(len(table))), table.numbers("export_mw").tolist()
        rows, warnings = (
            list(zip(places, table.texts("region"), values, strict=True)),
            table.warnings,
        )
        if not rows:
            raise InputError(f"{table.source} has no row below its header. Add a region's export.")
    else:
        raise InputError(f"A schedule is a path or a dict, not a {type(schedule).__name__}.")
    exports: dict[str, Export] = {}
    for place, name, value in rows:
        export = Export(place, str(name), checked_export(place, value))
        if exports.setdefault(name_key(export.region), export) is not export:
            raise InputError(
                f"{place}: region {export.region} has an export already. Give it one row, with "
                "the sum of all that it sells less all that it buys."
            )
    return exports, warnings


def with_schedule(grid: Grid, schedule: ScheduleChoice | None) -> Grid:
    """The grid with `exports_mw`, if there is a schedule."""
    if schedule is None:
        return grid
    (exports, warnings), names = read_schedule(schedule), grid.boundary.names
    numbers = {name_key(name): number for number, name in enumerate(names)}
    for key, export in exports.items():
        if key not in numbers:
            raise InputError(f"{export.place}: {_no_such_region(export.region, names)}")
    exports_mw = {numbers[key]: export.mw for key, export in exports.items()}
    return replace(grid, exports_mw=exports_mw, warnings=(*grid.warnings, *warnings))


def _no_such_region(name: str, names: Sequence[str]) -> str:
    by_number = [each for each in names if each.rpartition("-")[2] == name]
    near = by_number or difflib.get_close_matches(name, names, n=1, cutoff=0.85)
    advice = f"Did you mean {near[0]!r}?" if near else f"The regions are {listed(names, 10)}."
    return f"the grid has no region {name!r}. {advice}"

"""A profile with a row per step, and a column per region, area, bus or generator."""

import math
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from agents.model.lookup import BUS, GENERATOR
from common.errors import InputError
from common.files.csv_columns import column_key, is_remark
from common.files.csv_reader import Table
from common.wording import words
from launch.batch.inputs import long_profile
from launch.batch.inputs.lookup import AREA, GRID, REGION
from launch.batch.inputs.profile import (
    GEN_FACTOR,
    LOAD_FACTOR,
    PD,
    PG,
    QD,
    QUANTITIES,
    SCALED_MW,
    Profile,
    Target,
)
from launch.batch.inputs.scenario_file import ScenarioFile

#: What `--profile-columns` and `--profile-unit` take.
KINDS, UNITS = (BUS, AREA, REGION, GENERATOR), ("mw", "factor")
_TIMES = words(
    "step time timestamp datetime timestep snapshot date year month day period hour hourending he "
    "minute interval week utc utctimestamp timeutc datetimeutc localtime"
)
_KIND_WORDS = {"node": BUS, "gen": GENERATOR, "unit": GENERATOR} | {kind: kind for kind in KINDS}
_KIND = re.compile(rf"({'|'.join(_KIND_WORDS)})(?:[\s_:.#-]+(.+)|(\d+))", re.I)
#: Words that say what a column sets, or else only its unit.
_ENDINGS = {key: each for each in QUANTITIES for key in long_profile.COLUMNS.keys[each]}
_ENDINGS |= {unit: unit for unit in UNITS} | {"mvar": QD, "load": PD}
_OTHER_UNIT = re.compile(r"[\s_(\[]([kG](?:W|VAr)h?|MWh)[)\]]?$", re.I)
_WHOLE_GRID = words("total all system grid")
#: Values up to this may well be factors.
_LARGEST_FACTOR = 3


class Hints(NamedTuple):
    """What the user has said of the columns whose headers do not say it."""

    kind: str | None = None
    unit: str | None = None


def is_time(cell: str) -> bool:
    """Whether a header's cell names a part of the time stamp."""
    return column_key(cell) in _TIMES or column_key(re.sub(r"[(\[].*", "", cell)) in _TIMES


def is_wide(header: Sequence[str]) -> bool:
    """Whether a line's cells are the header of such a table. pandas leaves the first one empty."""
    keys, long = set(map(column_key, header)), long_profile.COLUMNS.keys
    has = {column for column in long if keys & set(long[column])}
    is_long = bool(has & set(KINDS)) or ("step" in has and len(has) > 1)
    if "step" in has and len(header) <= len(long):  # a slip in a quantity's name makes no bus of it
        unsaid = (column_key(cell) for cell in header if not _split(cell)[1])
        is_long |= any(
            get_close_matches(each, _ENDINGS, 1, 0.85) for each in unsaid if len(each) > 6
        )
    has_time = any(map(is_time, header)) or not header[0].strip('" ')
    return has_time and not is_long and any(cell.strip() and not is_time(cell) for cell in header)


def read_wide_profile(file: ScenarioFile, profile: Profile, hints: Hints) -> None:
    """Put the file's values into the profile."""
    columns: dict[str, tuple[Target, str]] = {}
    for table in file.whole_tables(is_wide):
        times = [name for name in table.cells if is_time(name)] or [next(iter(table.cells))]
        columns = columns or _columns(table, times, profile, hints, file.warnings)
        stamps = zip(*map(table.texts, times), strict=True)
        steps = file.numbers_of(table, [_step_name(times, each) for each in stamps], "step")
        idle = np.ones(len(table), dtype=bool)
        for name, (target, quantity) in columns.items():
            values = table.numbers(name, default=math.nan)
            idle &= np.isnan(values)
            profile.put(
                table, name, quantity, target.kind, np.full(len(table), target.slot), steps, values
            )
        if idle.any():
            raise InputError(
                f"{table.place(int(idle.argmax()))}: the row sets nothing. Give it a value."
            )
        profile.flush()


def _step_name(columns: Sequence[str], cells: Sequence[str]) -> str:
    """Year, month and day make a date."""
    parts = dict(zip(map(column_key, columns), cells, strict=True))
    if not parts.keys() >= {"year", "month", "day"}:
        return " ".join(cells)
    date = "-".join(parts.pop(each).zfill(2) for each in ("year", "month", "day"))
    return " ".join([date, *parts.values()])


def _columns(
    table: Table, times: Sequence[str], profile: Profile, hints: Hints, warnings: list[str]
) -> dict[str, tuple[Target, str]]:
    """Each one's target and quantity."""
    found, unsaid = {}, []
    for name in table.cells:
        if name in times:
            continue
        if is_remark(name) or not name:
            warnings.append(
                f"{table.header_place}: column {name!r} is not read, and so without effect."
            )
            continue
        if other := _OTHER_UNIT.search(name):
            raise InputError(
                f"{table.header_place}: column {name!r} is in {other[1]}. Give it in MW or MVAr."
            )
        thing, ending = _split(name)
        found[name] = (
            _target(f"{table.header_place}, column {name!r}", thing, profile, hints),
            ending,
        )
        unsaid += [name] * (ending == "")
    if unsaid and not hints.unit:
        largest = max(np.abs(table.numbers(name, default=0.0)).max(initial=0) for name in unsaid)
        if largest <= _LARGEST_FACTOR:
            raise InputError(
                f"{table.header_place}: the values in column {unsaid[0]!r} could be factors or "
                "MW. Say "
                "which with --profile-unit factor or --profile-unit mw, or end the header with "
                "one of these words."
            )
    with_mvar = {target for target, ending in found.values() if ending == QD}
    for name, (target, ending) in found.items():
        if ending in ("", *UNITS):
            for_load, for_unit = (
                (LOAD_FACTOR, GEN_FACTOR) if (ending or hints.unit) == "factor" else (PD, PG)
            )
            ending = for_unit if target.kind == GENERATOR else for_load
        found[name] = target, SCALED_MW if ending == PD and target not in with_mvar else ending
    return found


def _split(header: str) -> tuple[str, str]:
    """What a header names, and what its last words say of the values."""
    starts = [0, *(found.end() for found in re.finditer(r"[\s_:./(\[-]+", header))]
    for start in starts[-4:]:
        if ending := _ENDINGS.get(column_key(header[start:])):
            return header[:start].rstrip(" _:./([-"), ending
    return header, ""


def _target(place: str, thing: str, profile: Profile, hints: Hints) -> Target:
    if not thing or thing.casefold() in _WHOLE_GRID:
        return profile.target(place, "", (GRID,), "")
    kinds: tuple[str, ...] = (hints.kind,) if hints.kind else (REGION, BUS, GENERATOR)
    if not hints.kind and (found := _KIND.fullmatch(thing)):
        kinds, thing = (_KIND_WORDS[found[1].lower()],), found[2] or found[3]
    elif not hints.kind and thing.isdecimal():
        kinds = BUS, AREA
    is_number = thing.isdecimal() and len(thing) < 16 and kinds != (REGION,)
    return profile.target(place, "", kinds, int(thing) if is_number else thing)

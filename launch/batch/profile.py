"""Profiles: loads and generation step by step, per bus or as factors per region.

All that a step can set in this process's regions has a slot in one vector: `_OF_REGION` for all
regions and for each region, and then each region's `Schedule.power`, row by row.
"""

import json
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from agents.batch_agent import ScenarioList
from agents.change import Change
from agents.equations.schedule import PD_MW, PG_MW, QD_MVAR
from agents.lookup import BUS
from agents.region import Region
from common.arrays import Flags, Floats, Numbers
from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import Table
from common.limits import MAX_EXPORT_MW
from launch.batch.listing import listing, with_warnings
from launch.batch.lookup import REGION, Lookup, keyed_rows
from launch.batch.scenario_file import ScenarioFile
from launch.batch.spool import RECORD, Records, Spool
from launch.grids.exports import EXPORT_SPELLINGS

#: Each column of values, and the columns of `Schedule.power` that it sets at a bus.
_FACTORS = {"load_factor": (PD_MW, QD_MVAR), "gen_factor": (PG_MW,)}
_POWERS = {"pd_mw": (PD_MW,), "qd_mvar": (QD_MVAR,), "pg_mw": (PG_MW,)}
_EXPORT = "export_mw"
#: The slots of a region as a whole.
_OF_REGION = (*_FACTORS, _EXPORT)
_COLUMNS = Columns(
    required=("step",),
    optional=(REGION, BUS, *_FACTORS, *_POWERS, _EXPORT),
    spellings={
        "step": "time timestamp datetime time_step snapshot hour",
        BUS: "bus_i bus_id bus_no bus_number node",
        "load_factor": "load_scale load_scaling load_multiplier demand_factor",
        "gen_factor": "generation_factor generator_factor gen_scale gen_scaling gen_multiplier",
        "pd_mw": "pd load_mw load_p_mw p_load_mw demand_mw",
        "qd_mvar": "qd load_mvar load_q_mvar q_load_mvar demand_mvar",
        "pg_mw": "pg gen_mw gen_p_mw p_gen_mw generation_mw",
        _EXPORT: EXPORT_SPELLINGS,
    },
    telling="p q pd qd pg qg v vg vm va vset voltage setpoint mw mvar kw kvar gw pu power load "
    "demand gen generator generation unit sgen wind solar pv storage factor scale scaling "
    "multiplier value bus node branch line tie tap ratio shift shunt bs gs status service export 0",
    describing={"area zone country owner": (BUS,)},
    advice="A row is for a bus, a region or the whole grid, and sets "
    f"{', '.join(_FACTORS | _POWERS)} or {_EXPORT}. In a case that is split by area, "
    "area 2 is the region area-2.",
)
_ELSEWHERE = -1  # in place of a slot: the row is another process's


def read_profile(
    path: Path, regions: Sequence[Region], folder: Path, *, shared: bool, balance: str | None
) -> list[ScenarioList]:
    """The part of each region in a file, which is for all of the grid's or is one region's own."""
    file = ScenarioFile(path, _COLUMNS)
    lookup = Lookup(regions, shared=shared)
    profile = _Profile(regions, lookup, Spool(folder), shared=shared, balance=balance)
    for table, steps in file.tables():
        profile.add(table, np.array(steps))
    names = list(file.numbers)
    profile.close(path, names)
    steps_json = json.dumps(names)
    return [
        ScenarioList(
            with_warnings(listing(region, file.hash, steps_json), file.warnings)._replace(
                mentions=lookup.wordings,
                claimed=lookup.claimed(index),
                sets_exports=profile.sets_exports,
            ),
            partial(profile.injections, index),
        )
        for index, region in enumerate(regions)
    ]


class _Profile:
    def __init__(
        self,
        regions: Sequence[Region],
        lookup: Lookup,
        spool: Spool,
        *,
        shared: bool,
        balance: str | None,
    ) -> None:
        self._lookup, self._spool, self._shared, self._balance = lookup, spool, shared, balance
        self._factor_slots, self.sets_exports = len(_OF_REGION) * (1 + len(regions)), False
        sizes = [3 * len(region.model.buses) for region in regions]
        self._starts: list[int] = np.cumsum([self._factor_slots, *sizes]).tolist()
        #: Per slot: the case's value. It is NaN for the generation of a bus that has none.
        self._base = np.concatenate([np.ones(self._factor_slots), *map(_power, regions)])
        self._per_bus = np.zeros(len(regions), dtype=bool)
        self._loaded = -1

    def add(self, table: Table, steps: Numbers) -> None:
        """Check a stretch of the file, and keep the values that are for these regions."""
        slots, at_bus = self._first_slots(table)
        lines, here = np.array(table.lines), slots != _ELSEWHERE
        idle = np.ones(len(table), dtype=bool)

        def keep(rows: Flags, slot: Numbers, values: Floats) -> None:
            records = np.empty(rows.sum(), RECORD)
            records["step"], records["slot"] = steps[rows], slot[rows]
            records["line"], records["value"] = lines[rows], values[rows]
            self._spool.add(records)

        for column, quantities in (_FACTORS | _POWERS).items():
            if column not in table.cells:
                continue
            values = table.numbers(column, default=math.nan)
            given = ~np.isnan(values)
            idle &= ~given
            if column in _FACTORS:
                keep(given & here & ~at_bus, slots + list(_FACTORS).index(column), values)
            else:
                advice = "needs a bus. For a whole region, give load_factor or gen_factor."
                table.refuse(given & ~at_bus, column, advice)
            for quantity in quantities:
                rows, slot = given & here & at_bus, slots + quantity
                base = self._base.take(slot, mode="clip")
                advice = "is for a bus with no generator in service. Give it as a negative pd_mw."
                table.refuse(rows & np.isnan(base) & (values != 0), column, advice)
                keep(rows, slot, values * base if column in _FACTORS else values)
        if _EXPORT in table.cells:
            values = self._exports(table, at_bus, slots == 0)
            idle &= np.isnan(values)
            keep(~np.isnan(values) & here, slots + _OF_REGION.index(_EXPORT), values)
        if idle.any():
            raise InputError(
                f"{table.place(int(idle.argmax()))}: the row sets nothing. Give it a value in a "
                f"column named {', '.join(_FACTORS | _POWERS)}."
            )

    def _exports(self, table: Table, at_bus: Flags, for_all: Flags) -> Floats:
        values = table.numbers(_EXPORT, default=math.nan)
        given = ~np.isnan(values)
        faults = {
            "is held only with --balance interchange. Add that.": self._balance != "interchange",
            "is a region's, so its row needs a region and no bus.": at_bus | for_all & self._shared,
            "is too large to be in MW.": np.abs(values) >= MAX_EXPORT_MW,
        }
        for cause, wrong in faults.items():
            table.refuse(given & wrong, _EXPORT, cause)
        self.sets_exports |= bool(given.any())
        return values

    def _first_slots(self, table: Table) -> tuple[Numbers, Flags]:
        """Per row, the first slot of its bus, its region or all regions, and if it has a bus."""
        owners = table.cells.get(REGION, [""] * len(table))
        buses = dict(keyed_rows(table, BUS))
        slots = [0] * len(table)
        for row, owner in enumerate(owners):
            if row in buses:
                found = self._lookup.find(table, row, owner, BUS, buses[row])
                slots[row] = self._starts[found.region] + 3 * found.row if found else _ELSEWHERE
            elif owner:
                found = self._lookup.find(table, row, owner, REGION, 0)
                slots[row] = len(_OF_REGION) * (1 + found.region) if found else _ELSEWHERE
        at_bus = np.zeros(len(table), dtype=bool)
        at_bus[list(buses)] = True
        return np.array(slots), at_bus

    def close(self, path: Path, names: Sequence[str]) -> None:
        """Sort what was added, and refuse a value that is given twice."""
        self._spool.sort(len(names))
        for records in self._spool.stretches():
            self._refuse_repeats(path, names, records)
            slots = records["slot"][records["slot"] >= self._factor_slots]
            self._per_bus[np.searchsorted(self._starts, slots, side="right") - 1] = True

    def _refuse_repeats(self, path: Path, names: Sequence[str], records: Records) -> None:
        records = records[np.lexsort((records["line"], records["slot"], records["step"]))]
        earlier, later = records[:-1], records[1:]
        repeated = (earlier["step"] == later["step"]) & (earlier["slot"] == later["slot"])
        if repeated.any():
            first, second = earlier[repeated][0], later[repeated][0]
            raise InputError(
                f"{path}, line {second['line']}: step {names[first['step']]!r} has this value "
                f"already, from line {first['line']}. Remove one, or give each step a name of its "
                "own, as the hour needs that comes twice when summer time ends."
            )

    def injections(self, region: int, step: int) -> Change:
        """A region's own factor goes before that for all, and a bus's value before both."""
        if step != self._loaded:
            records = self._spool.step(step)
            self._values = np.full(len(self._base), np.nan)
            self._values[records["slot"]] = records["value"]
            factors = self._values[: self._factor_slots].reshape(-1, len(_OF_REGION))
            general = np.where(np.isnan(factors[0]), (1, 1, np.nan), factors[0])
            self._factors = np.where(np.isnan(factors[1:]), general, factors[1:]).tolist()
            self._loaded = step
        given = None
        if self._per_bus[region]:
            given = self._values[self._starts[region] : self._starts[region + 1]].reshape(-1, 3)
        load_factor, gen_factor, export_mw = self._factors[region]
        return Change(load_factor, gen_factor, given, export_mw=export_mw)


def _power(region: Region) -> Floats:
    model, count = region.model, len(region.model.buses)
    loads, units = model.loads, model.generators
    units = units.take(units.online & ~units.is_converter)
    at_loads, at_units = model.rows_of(loads.bus), model.rows_of(units.bus)
    generated = np.full(count, np.nan)
    generated[at_units] = np.bincount(at_units, units.p_mw, count)[at_units]
    drawn = [np.bincount(at_loads, each, count) for each in (loads.p_mw, loads.q_mvar)]
    return np.column_stack([*drawn, generated]).ravel()

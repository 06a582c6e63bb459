"""A profile's values, from a file's columns to each region's change in each step.

All that a step can set in this process's regions has a slot: three per bus, as `Schedule.power` has
them; then the output and the set point of each generator; and then `_OF_SCOPE` for each scope. The
first scope is the whole grid, then come the regions, and then the areas that the file mentions.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.change import ONE_END_ALONE, Change
from agents.equations.schedule import PD_MW, PG_MW, QD_MVAR
from agents.model import BusType
from agents.model.lookup import BUS, GENERATOR, Key
from agents.region import Region
from common.arrays import Flags, Floats, Numbers
from common.errors import InputError
from common.files.csv_reader import Table
from common.limits import MAX_EXPORT_MW
from common.protocol.messages import HIGHEST_VM, LOWEST_VM
from launch.batch.inputs.listing import Steps
from launch.batch.inputs.lookup import AREA, GRID, REGION, Lookup
from launch.batch.inputs.scenario_file import ScenarioFile
from launch.batch.inputs.spool import RECORD, Records, Spool

#: What a column may set. `SCALED_MW` is a load's MW, which its MVAr follow.
QUANTITIES = LOAD_FACTOR, GEN_FACTOR, PD, QD, PG, VG, EXPORT = (
    *("load_factor", "gen_factor", "pd_mw", "qd_mvar", "pg_mw", "vg", "export_mw"),
)
SCALED_MW = "MW at constant power factor"
_OF_SCOPE = LOAD_FACTOR, GEN_FACTOR, PD, PG, EXPORT
#: In the place of a slot: the thing is another process's.
_ELSEWHERE = -1
#: The steps of a block are kept in memory, and a block has no more buses than this.
_CACHED_STEPS, _CACHED_BUSES = 128, 1_300_000


class Target(NamedTuple):
    """What a row or a column is for."""

    kind: str
    slot: int  #: its first


class _Step(NamedTuple):
    slots: Numbers  #: ascending; those of buses and generators
    values: Floats
    scopes: list[list[float]]  #: per scope: the two factors and the export. An area's may be NaN


class Profile:
    """Takes a file's values through `target` and `put`. Then `steps` gives the regions' lists."""

    def __init__(
        self,
        file: ScenarioFile,
        regions: Sequence[Region],
        folder: Path,
        *,
        shared: bool,
        balance: str | None,
    ) -> None:
        self._file, self._regions, self._balance = file, regions, balance
        self._lookup, self._spool = Lookup(regions, shared=shared), Spool(folder)
        powers, outputs = zip(*map(_powers, regions), strict=True)
        self._powers, self._outputs = powers, outputs
        tables = [*powers, *(np.column_stack([each, each]) for each in outputs)]
        #: Per slot of a bus or a unit: the case's value. It is NaN where nothing generates.
        self._base = np.concatenate([each.ravel() for each in tables])
        self._starts: list[int] = np.cumsum([0, *(each.size for each in tables)]).tolist()
        self._areas: dict[Key, int] = {}  # their scopes
        self._mentions: dict[int, int] = {}  # of the scopes that other processes may have a part of
        #: The place at which a scope's load (0) or generation (1) has MW.
        self._in_mw: dict[tuple[int, int], str] = {}
        self._area_members: list[list[tuple[int, Flags, Flags]]] = []  # per region; see `_in_area`
        self._waiting: list[Records] = []
        self._sets_exports = False
        buses = sum(map(len, powers))
        self._step = lru_cache(max(min(_CACHED_STEPS, _CACHED_BUSES // buses), 1))(self._read_step)

    def target(self, place: str, region: str, kinds: tuple[str, ...], key: Key) -> Target:
        """As `Lookup.find`."""
        mention, found = self._lookup.find(place, region, kinds, key)
        if not found:
            return Target(kinds[0] if len(kinds) == 1 else "", _ELSEWHERE)
        index, kind, rows = found[0]
        if kind in (BUS, GENERATOR):
            table, width = (index, 3) if kind == BUS else (len(self._regions) + index, 2)
            return Target(kind, self._starts[table] + width * rows[0].row)
        scope = index + 1 if kind == REGION or not self._lookup.is_shared else 0
        if kind == AREA:
            if region and self._lookup.is_shared:
                raise InputError(f"{place}: give a region or an area, and not both.")
            scope = self._areas.setdefault(key, self._scopes)
        if kind != REGION and self._lookup.is_shared:
            self._mentions[scope] = mention
        return Target(kind, len(self._base) + len(_OF_SCOPE) * scope)

    def put(
        self,
        table: Table,
        column: str,
        quantity: str,
        kind: str,
        slots: Numbers,
        steps: Numbers,
        values: Floats,
    ) -> None:
        """A column's values, which are NaN but for the rows whose targets are of this kind."""
        given = ~np.isnan(values)
        self._check(table, column, quantity, kind, given, values)
        given &= slots != _ELSEWHERE
        base = self._base.take(slots, mode="clip")

        def keep(slot: Numbers, value: Floats) -> None:
            records = np.empty(given.sum(), RECORD)
            records["step"], records["slot"] = steps[given], slot[given]
            records["line"], records["value"] = np.array(table.lines)[given], value[given]
            self._waiting.append(records)

        if not given.any():
            return
        if kind not in (BUS, GENERATOR):
            quantity = PD if quantity == SCALED_MW else quantity
            for slot, row in (
                zip(*np.unique(slots[given], return_index=True), strict=True)
                if quantity in (PD, PG)
                else ()
            ):
                scope = int(slot - len(self._base)) // len(_OF_SCOPE)
                place = f"{table.place(given.nonzero()[0][row])}, column {column}"
                self._in_mw.setdefault((scope, int(quantity == PG)), place)
            keep(slots + _OF_SCOPE.index(quantity), values)
        elif quantity in (LOAD_FACTOR, SCALED_MW):
            factors = (
                values
                if quantity == LOAD_FACTOR
                else np.divide(values, base, out=np.ones(len(base)), where=base != 0)
            )
            keep(slots + PD_MW, values * base if quantity == LOAD_FACTOR else values)
            keep(slots + QD_MVAR, factors * self._base.take(slots + QD_MVAR, mode="clip"))
        elif quantity in (PD, QD):
            keep(slots + (PD_MW if quantity == PD else QD_MVAR), values)
        elif quantity == VG:
            units = self._holding_units(slots, given, kind)
            table.refuse(given & (units < 0), column, f"is for a {kind} that holds no voltage.")
            keep(units + 1, values)
        else:
            slots = slots + PG_MW * (kind == BUS)
            base = self._base.take(slots, mode="clip")
            advice = "is for a bus with no generator in service. Give it as a negative pd_mw."
            if kind == GENERATOR:
                advice = f"is for a generator that is out of service, or {ONE_END_ALONE}"
            table.refuse(given & np.isnan(base) & (values != 0), column, advice)
            given &= ~np.isnan(base)
            keep(slots, values * base if quantity == GEN_FACTOR else values)

    def _check(
        self, table: Table, column: str, quantity: str, kind: str, given: Flags, values: Floats
    ) -> None:
        """What every process finds alike."""
        faults: dict[str, bool | Flags] = {
            "is a load's, and not a generator's.": kind == GENERATOR
            and quantity not in (GEN_FACTOR, PG, VG, EXPORT),
            "needs a bus. For more than one, give load_factor or pd_mw.": quantity == QD
            and kind not in (BUS, ""),
            "needs a bus or a generator.": quantity == VG and kind in (GRID, REGION, AREA),
        }
        if quantity == VG:
            faults["is no set point in p.u."] = (values < LOWEST_VM) | (values > HIGHEST_VM)
        if quantity == EXPORT:
            is_region = kind in (REGION, "") or (kind == GRID and not self._lookup.is_shared)
            faults["is held only with --balance interchange. Add that."] = (
                self._balance != "interchange"
            )
            faults["is a region's, so its row needs a region and no bus."] = not is_region
            faults["is too large to be in MW."] = np.abs(values) >= MAX_EXPORT_MW
            self._sets_exports |= bool(given.any())
        for cause, wrong in faults.items():
            if wrong is not False:
                table.refuse(given & wrong, column, cause)

    def _holding_units(self, slots: Numbers, given: Flags, kind: str) -> Numbers:
        """The slot of each generator, or of one at each bus, if it holds a voltage; else −1."""
        units = np.full(len(slots), -1)
        for slot in np.unique(slots[given]).tolist():
            table = int(np.searchsorted(self._starts, slot, side="right")) - 1
            index, row = (
                table % len(self._regions),
                (slot - self._starts[table]) // (3 if kind == BUS else 2),
            )
            model = self._regions[index].model
            own = model.resolved.generators
            holds = own.online & ~own.column("fixed_q")
            holds &= model.resolved.buses.type[model.rows_of(own.bus)] != BusType.PQ
            if kind == BUS:
                holds &= own.bus == model.standing_for(model.buses.number[row : row + 1])
                row = int(holds.argmax()) if holds.any() else -1
            if row >= 0 and holds[row]:
                units[slots == slot] = self._starts[len(self._regions) + index] + 2 * row
        return units

    def flush(self) -> None:
        """After each stretch of the file."""
        if self._waiting:
            self._spool.add(np.concatenate(self._waiting))
        self._waiting.clear()

    def steps(self) -> list[Steps]:
        """Once the file is read. Refuses a value that is given twice."""
        names, lookup = list(self._file.numbers), self._lookup
        self._spool.sort(len(names))
        is_set = np.zeros(len(self._base) + len(_OF_SCOPE) * self._scopes, dtype=bool)
        for records in self._spool.stretches():
            self._refuse_repeats(names, records)
            is_set[records["slot"]] = True
        #: Per region and scope: the MW of its load and its generation there.
        parts = np.array([self._parts(index) for index in range(len(self._regions))])
        self._totals_mw, base_mw = (
            parts.sum(axis=0),
            np.zeros((len(parts), len(lookup.mentions), 2)),
        )
        for scope, mention in self._mentions.items():
            # A factor needs no total, so none is told.
            base_mw[:, mention] = parts[:, scope] * [
                (scope, side) in self._in_mw for side in (0, 1)
            ]
        self._file.warnings += self._warnings(is_set)
        return [
            Steps(
                names,
                partial(self._change, index),
                self._file.hash,
                self._file.warnings,
                lookup.mentions,
                lookup.claimed(index),
                base_mw[index],
                self._take_totals,
                self._sets_exports,
            )
            for index in range(len(self._regions))
        ]

    @property
    def _scopes(self) -> int:
        return 1 + len(self._regions) + len(self._areas)

    def _warnings(self, is_set: Flags) -> Iterator[str]:
        """On values that will not be met. `is_set` has the slots that any step sets."""
        own = [self._set_at_buses(index, is_set) for index in range(len(self._regions))]
        of_scopes = is_set[len(self._base) :].reshape(-1, len(_OF_SCOPE))
        for (scope, side), place in self._in_mw.items():
            has_value = of_scopes[:, side] | of_scopes[:, side + 2]  # a factor, or MW
            if any(
                self._overrules(at, scope, each[side], has_value) for at, each in enumerate(own)
            ):
                yield (
                    f"{place}: other values go before these MW at some of their buses, so that the "
                    "sum may differ from them."
                )
        if self._balance in (None, "reference") and any(
            generation[region.model.buses.type == BusType.REFERENCE].any()
            for region, (_, generation) in zip(self._regions, own, strict=True)
        ):
            yield (
                f"{self._file.path}: the generation that it sets at a reference bus has no effect "
                "without --balance."
            )

    def _set_at_buses(self, index: int, is_set: Flags) -> tuple[Flags, Flags]:
        """Per bus of a region: its load has a value of its own, and its generation has."""
        buses, units = (
            is_set[self._starts[table] : self._starts[table + 1]].reshape(-1, width)
            for table, width in ((index, 3), (len(self._regions) + index, 2))
        )
        model, generation = self._regions[index].model, buses[:, PG_MW].copy()
        generation[model.rows_of(model.generators.bus[units[:, 0]])] = True
        return buses[:, PD_MW], generation

    def _overrules(self, index: int, scope: int, buses: Flags, scopes: Flags) -> bool:
        """Whether any of these buses and scopes goes before a region's part of one scope."""
        areas = {each: members for each, members, _ in self._area_members[index]}
        if scope in areas:
            return bool(buses[areas[scope]].any())
        narrower = [*areas, *[1 + index] * (scope == 0)]
        return scope in (0, 1 + index) and bool(buses.any() or scopes[narrower].any())

    def _in_area(self, index: int, area: Key) -> tuple[Flags, Flags]:
        """Which of a region's buses, and which of its generators."""
        model = self._regions[index].model
        buses = model.buses.area == area
        return buses, buses[model.rows_of(model.generators.bus)]

    def _parts(self, index: int) -> Floats:
        model = self._regions[index].model
        load = self._powers[index][:, PD_MW] * model.buses.live
        output = (
            np.nan_to_num(self._outputs[index])
            * model.buses.live[model.rows_of(model.generators.bus)]
        )
        parts = np.zeros((self._scopes, 2))
        parts[[0, 1 + index]] = math.fsum(load), math.fsum(output)
        self._area_members.append([])
        for area, scope in self._areas.items():
            buses, units = self._in_area(index, area)
            parts[scope] = math.fsum(load[buses]), math.fsum(output[units])
            self._area_members[index] += [(scope, buses, units)] * bool(buses.any())
        return parts

    def _take_totals(self, base_mw: Floats) -> None:
        for scope, mention in self._mentions.items():
            self._totals_mw[scope] = base_mw[mention]
        for (scope, column), place in self._in_mw.items():
            if not self._totals_mw[scope, column]:
                what = ("load", "generation")[column]
                raise InputError(f"{place}: the case has no {what} there, for the MW to scale.")

    def _refuse_repeats(self, names: Sequence[str], records: Records) -> None:
        of_scope = (records["slot"] - len(self._base)) % len(_OF_SCOPE)
        in_mw = (records["slot"] >= len(self._base)) & np.isin(of_scope, (2, 3))
        records = records.copy()
        records["slot"] -= 2 * in_mw  # MW and a factor set the same
        records = records[np.lexsort((records["line"], records["slot"], records["step"]))]
        earlier, later = records[:-1], records[1:]
        repeated = (earlier["step"] == later["step"]) & (earlier["slot"] == later["slot"])
        if repeated.any():
            first, second = earlier[repeated][0], later[repeated][0]
            raise InputError(
                f"{self._file.path}, line {second['line']}: step {names[first['step']]!r} has this "
                f"value already, from line {first['line']}. Remove one, or give each step a name "
                "of its own, as the hour needs that comes twice when summer time ends."
            )

    def _read_step(self, step: int) -> _Step:
        records = self._spool.step(step)
        slots, values = records["slot"].astype(np.int64), records["value"]
        given, of_scope = (
            np.full((len(self._totals_mw), len(_OF_SCOPE)), np.nan),
            slots >= len(self._base),
        )
        given.ravel()[slots[of_scope] - len(self._base)] = values[of_scope]
        own = (~of_scope).nonzero()[0]
        own, factors = own[slots[own].argsort()], given[:, :2]
        if self._in_mw:
            in_mw = ~np.isnan(given[:, 2:4])
            factors[in_mw] = given[:, 2:4][in_mw] / self._totals_mw[in_mw]
        scopes = given.take((0, 1, 4), axis=1)
        regions = scopes[1 : 1 + len(self._regions)]
        np.copyto(
            regions,
            np.where(np.isnan(scopes[0]), (1, 1, np.nan), scopes[0]),
            where=np.isnan(regions),
        )
        return _Step(slots[own], values[own], scopes.tolist())

    def _change(self, index: int, entry: int) -> Change:
        """A bus's or a unit's value goes before its area's, then its region's, then the grid's."""
        step = self._step(entry)
        load_factor, gen_factor, export_mw = step.scopes[1 + index]
        if not (len(step.slots) or self._area_members[index]):
            return Change(load_factor, gen_factor, export_mw=export_mw)
        powers, outputs = self._powers[index], self._outputs[index]
        per_bus, per_unit = np.full(powers.shape, np.nan), np.full((len(outputs), 2), np.nan)
        for scope, buses, units in self._area_members[index]:
            per_bus[buses, :PG_MW] = powers[buses, :PG_MW] * step.scopes[scope][0]
            per_unit[units, 0] = outputs[units] * step.scopes[scope][1]
        for table, values in ((index, per_bus), (len(self._regions) + index, per_unit)):
            rows = slice(*step.slots.searchsorted(self._starts[table : table + 2]))
            values.ravel()[step.slots[rows] - self._starts[table]] = step.values[rows]
        given = (None if np.isnan(each).all() else each for each in (per_bus, *per_unit.T))
        return Change(load_factor, gen_factor, *given, export_mw=export_mw)  # type: ignore[misc,arg-type]


def _powers(region: Region) -> tuple[Floats, Floats]:
    """The case's table of power, and each unit's MW. Both are NaN where no step can set them."""
    model, count = region.model, len(region.model.buses)
    loads, units = model.loads, model.generators
    is_free = units.online & ~units.is_converter
    at_loads, at_units = model.rows_of(loads.bus), model.rows_of(units.bus[is_free])
    generated = np.full(count, np.nan)
    generated[at_units] = np.bincount(at_units, units.p_mw[is_free], count)[at_units]
    drawn = [np.bincount(at_loads, each, count) for each in (loads.p_mw, loads.q_mvar)]
    return np.column_stack([*drawn, generated]), np.where(is_free, units.p_mw, np.nan)

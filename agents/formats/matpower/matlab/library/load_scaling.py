"""MATPOWER's `scale_load`: loads scaled by zone, by a factor or to a total."""

from typing import NamedTuple

import numpy as np

from agents.formats.matpower.case import Bus, Gen
from agents.formats.matpower.matlab.errors import ScriptError
from agents.formats.matpower.matlab.library.call import Call, Functions, Outputs
from agents.formats.matpower.matlab.library.queries import SORTING_COST
from agents.formats.matpower.matlab.values import (
    Array,
    Value,
    as_number,
    as_reals,
    empty,
    lines_of,
    shape_of,
    with_lines,
)

#: The words that each option takes, with its default first.
_CHOICES = {
    "pq": ("PQ", "P"),
    "scale": ("FACTOR", "QUANTITY"),
    "which": ("BOTH", "FIXED", "DISPATCHABLE"),
}
#: The columns of a cost table, and the two kinds of cost.
_MODEL, _TERMS, _FIRST_TERM = 0, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2


class _Options(NamedTuple):
    reactive: bool
    to_total: bool
    fixed: bool
    dispatchable: bool
    costs: bool


def _scale_load(call: Call, amounts: Value, grid: Value, *others: Value) -> Outputs:
    """`grid` is a case, before zones and options, or a bus table, before those and two tables."""
    given: list[Value] = [*others, empty(), empty(), empty(), empty()]
    if len(others) > (2 if isinstance(grid, dict) else 4):
        raise call.unsupported()
    if isinstance(grid, dict):
        if not {"bus", "gen"} <= grid.keys():
            raise ScriptError("scale_load gets a case without bus or gen. Set them before it.")
        zones, chosen = given[:2]
        tables = [grid["bus"], grid["gen"], grid.get("gencost", empty())]
    else:
        zones, chosen = given[1:3]
        tables = [grid, given[0], given[3]]
    bus, gen, costs = (_copy(call, table) for table in tables)
    options = _options(chosen, has_gen=gen.size > 0, has_costs=costs.size > 0)
    if not isinstance(grid, dict) and options.costs and call.outputs < 3:
        raise ScriptError("scale_load scales gencost here. Take it as the third output.")
    _scale(as_reals(amounts).ravel("F"), bus, gen, costs, zones, options)
    if isinstance(grid, dict):
        return grid | {"bus": bus, "gen": gen} | ({"gencost": costs} if costs.size else {})
    return bus, gen, costs


def _copy(call: Call, table: Value) -> Array:
    call.budget.allocate(*shape_of(table), cost=2)
    call.budget.spend(SORTING_COST * shape_of(table)[0])
    return with_lines(np.array(as_reals(table)), lines_of(table))


def _options(chosen: Value, has_gen: bool, has_costs: bool) -> _Options:
    if not isinstance(chosen, dict) and 0 not in shape_of(chosen):
        raise ScriptError("the options of scale_load are not a struct. Check the arguments' order.")
    fields = chosen if isinstance(chosen, dict) else {}

    def choice(name: str) -> str:
        given = fields.get(name, _CHOICES[name][0])
        letters = None if name == "pq" else 1  # MATPOWER reads only the first letter of the others
        for word in _CHOICES[name]:
            if isinstance(given, str) and given[:letters] == word[:letters]:
                return word
        raise ScriptError(
            f"the option {name} of scale_load has an unknown value. "
            f"Use {' or '.join(map(repr, _CHOICES[name]))}."
        )

    which = choice("which") if has_gen else "FIXED"
    cost = as_number(fields["cost"]) if "cost" in fields else -1
    return _Options(
        reactive=choice("pq") == "PQ",
        to_total=choice("scale") == "QUANTITY",
        fixed=which != "DISPATCHABLE",
        dispatchable=which != "FIXED",
        costs=has_costs if cost == -1 else cost != 0,
    )


def _scale(
    amounts: Array, bus: Array, gen: Array, costs: Array, zones: Value, options: _Options
) -> None:
    """Change the three tables in place."""
    if bus.shape[1] <= (Bus.AREA if len(amounts) != 1 and 0 in shape_of(zones) else Bus.QD_MVAR):
        raise ScriptError("scale_load gets a bus table with too few columns. Add the missing ones.")
    zone = _zone_of_buses(zones, bus, len(amounts))
    loads, load_zone = _dispatchable_loads(gen, bus, zone)
    if options.to_total:
        fixed_mw = np.bincount(zone, bus[:, Bus.PD_MW], len(amounts) + 1)
        capacity_mw = -gen[loads, Gen.P_MIN] if len(loads) else np.zeros(0)
        dispatchable_mw = np.bincount(load_zone, capacity_mw, len(amounts) + 1)
        amounts = _factors_for(amounts, fixed_mw[1:], dispatchable_mw[1:], options)
    factors = np.concatenate([[1.0], amounts])
    if options.fixed:
        columns = [Bus.PD_MW, Bus.QD_MVAR] if options.reactive else [Bus.PD_MW]
        bus[:, columns] *= factors[zone, None]
    loads, factor = loads[load_zone > 0], factors[load_zone[load_zone > 0], None]
    if not (options.dispatchable and len(loads)):
        return
    reactive = [Gen.Q_MVAR, Gen.Q_MIN, Gen.Q_MAX] if options.reactive else []
    gen[loads[:, None], np.array([Gen.P_MW, Gen.P_MIN, *reactive])] *= factor
    if options.costs:
        if len(costs) not in (len(gen), 2 * len(gen)) or costs.shape[1] < _FIRST_TERM:
            raise ScriptError(
                "scale_load needs a gencost with one or two rows for each generator. "
                "Correct it, or set the option cost to 0."
            )
        _stretch_costs(costs, loads, factor)
        if options.reactive and len(costs) > len(gen):
            _stretch_costs(costs, loads + len(gen), factor)


def _zone_of_buses(zones: Value, bus: Array, count: int) -> Array:
    """Each bus's zone, from 1 to `count`, or 0 if its loads stay as they are."""
    zone = as_reals(zones).ravel("F")
    if len(zone) == 0:
        zone = np.ones(len(bus)) if count == 1 else bus[:, Bus.AREA]
    if len(zone) > len(bus):
        raise ScriptError(
            f"scale_load gets {len(zone)} zones for {len(bus)} buses. Give one for each bus."
        )
    if (zone > count).any():
        raise ScriptError(
            f"scale_load gets {count} values, but a bus is in zone or area {np.nanmax(zone):g}. "
            "Give a value for each number up to the highest."
        )
    zone = np.where((zone > 0) & (zone == np.floor(zone)), zone, 0)
    return np.pad(zone, (0, len(bus) - len(zone))).astype(np.int64)


def _dispatchable_loads(gen: Array, bus: Array, zone: Array) -> tuple[Array, Array]:
    """The rows of the online generators that can only draw power, and their zones."""
    if gen.shape[1] <= Gen.P_MIN:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    draws = (gen[:, Gen.P_MIN] < 0) & (gen[:, Gen.P_MAX] == 0)
    rows = np.flatnonzero(draws & (gen[:, Gen.STATUS] > 0))
    zone_at = dict(zip(bus[:, Bus.ID].tolist(), zone.tolist(), strict=True))
    # A generator at an unknown bus is named later, by the checks of the case.
    return rows, np.array([zone_at.get(at, 0) for at in gen[rows, Gen.BUS].tolist()], np.int64)


def _factors_for(
    total_mw: Array, fixed_mw: Array, dispatchable_mw: Array, options: _Options
) -> Array:
    """The factor by which the chosen kinds of load bring each zone to its total."""
    scaled, kept = np.zeros((2, len(total_mw)))
    for load_mw, is_chosen in ((fixed_mw, options.fixed), (dispatchable_mw, options.dispatchable)):
        (scaled if is_chosen else kept)[:] += load_mw
    unreachable = (scaled == 0) & (total_mw != kept)
    if unreachable.any():
        zone = int(unreachable.argmax())
        raise ScriptError(
            f"scale_load cannot bring zone {zone + 1} to {total_mw[zone]:g} MW, because it has no "
            "load of the kind to scale. Change the total or the zones."
        )
    return np.where(scaled == 0, 1, (total_mw - kept) / scaled)


def _stretch_costs(costs: Array, rows: Array, factor: Array) -> None:
    """Replace each cost f(x) by a f(x / a), which keeps the prices over a range a times as wide."""
    model, terms = costs[rows, _MODEL, None], costs[rows, _FIRST_TERM:]
    degree = costs[rows, _TERMS, None] - 1 - np.arange(terms.shape[1])
    divisor = factor ** np.where(model == _POLYNOMIAL, np.maximum(degree, 0), 0)
    is_known = (model == _PIECEWISE) | (model == _POLYNOMIAL)
    costs[rows, _FIRST_TERM:] = np.where(is_known, terms * factor / divisor, terms)


FUNCTIONS: Functions = {"scale_load": _scale_load}

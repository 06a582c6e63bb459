"""From an operator's file as it was read to a model that can be solved.

Such files contradict themselves in small ways, which their own tools pass over. So does this, but
with a remark on each.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from agents.model.checks import check_model
from agents.model.elements import NO_BUS, BusType, Shunts
from agents.model.grid import GridModel
from agents.model.labels import cited
from agents.model.regulators import with_regulators_settled
from common.arrays import Numbers
from common.limits import TINY_REACTANCE
from common.sparse import connected_groups

#: Set points that differ by less, in p.u., are one number that was rounded in two ways.
SAME_SET_POINT = 1e-6
#: In branches, from a bus that has a stored voltage.
_FURTHEST_GUESS = 5


def settled(model: GridModel) -> GridModel:
    """Check a model, join its buses, and say which bus each unit regulates.

    Of the buses' types, only `REFERENCE` and `ISOLATED` count here. A unit regulates unless it has
    `fixed_q`. It does no harm to settle a model again.
    """
    model = _with_types(replace(model, buses=replace(model.buses, joined_to=None)))
    check_model(model)
    model = _without_cancelling_loads(_with_start_values(_with_buses_joined(model)))
    return with_regulators_settled(_with_one_target_each(model))


def _with_start_values(model: GridModel) -> GridModel:
    """A bus without a stored voltage takes its neighbour's angle. If most lack one, none has."""
    buses, branches = model.buses, model.branches
    stored = (buses.vm > 0) & (buses.vm < np.inf)
    if stored.all() and np.isfinite(buses.va_deg).all():
        return model
    va_deg, ends = buses.va_deg.copy(), model.rows_of(branches.bus[branches.closed])
    shift = branches.parameters[branches.closed, 4]
    (near, far), turn = np.vstack([ends, ends[:, ::-1]]).T, np.concatenate([-shift, shift])
    has_voltages = model.has_voltages and 2 * (stored & buses.counted).sum() >= buses.counted.sum()
    for _ in range(_FURTHEST_GUESS * has_voltages):
        follows = np.isfinite(va_deg[near]) & ~np.isfinite(va_deg[far])
        va_deg[far[follows]] = va_deg[near[follows]] + turn[follows]
    va_deg[~np.isfinite(va_deg)] = 0
    buses = replace(buses, vm=np.where(stored, buses.vm, 1.0), va_deg=va_deg)
    return replace(model, buses=buses, has_voltages=bool(has_voltages))


def _without_cancelling_loads(model: GridModel) -> GridModel:
    """The solver has each part as a fraction of its node's load, which must then not be zero.

    So there the constant admittance becomes a shunt, and a constant current gets a trace of load.
    """
    for part, column in product((1, 0), (0, 1)):
        if (loads := model.loads).voltage_parts is None:
            break
        powers = np.array([loads.p_mw, loads.q_mvar])
        dependent = powers[column] * loads.voltage_parts[:, column, part]
        cancels = np.zeros(len(loads), dtype=bool)
        for node in map(model.rows_of, (loads.bus, model.standing_for(loads.bus))):
            total, of_part = (np.bincount(node, each)[node] for each in (powers[column], dependent))
            cancels |= (np.abs(total) < 1e-9 * np.abs(of_part)) & (dependent != 0)
        if part == 1 and cancels.any():  # a reader gives each part a row of its own
            moved = loads.take(cancels)
            g_mw, b_mvar = np.outer([(1, 0), (0, -1)][column], dependent[cancels])
            shunts = Shunts.joined([model.shunts, Shunts(moved.source_id, moved.bus, g_mw, b_mvar)])
            model = replace(model, shunts=replace(shunts, rest=None))
        powers[column, cancels] *= 0 if part == 1 else 1 + 1e-8
        model = replace(model, loads=replace(loads, p_mw=powers[0], q_mvar=powers[1]))
    return model


def _with_types(model: GridModel) -> GridModel:
    units, types = model.generators, model.buses.type.copy()
    types[types == BusType.PV] = BusType.PQ
    rows = model.rows_of(units.bus[units.online & ~units.column("fixed_q")])
    rows = rows[rows >= 0]
    types[rows[types[rows] == BusType.PQ]] = BusType.PV
    return replace(model, buses=replace(model.buses, type=types))


def _with_buses_joined(model: GridModel) -> GridModel:
    buses, branches = model.buses, model.branches
    ends = model.rows_of(branches.bus)
    jumpers = branches.closed & branches.is_jumper & buses.live[ends].all(axis=1)
    if not jumpers.any():
        return model
    ratio, angle = branches.parameters[:, 3:].T
    ideal = jumpers & (((ratio != 0) & (np.abs(ratio - 1) > 1e-12)) | (angle != 0))
    parameters = branches.parameters.copy()
    parameters[ideal, 1] = TINY_REACTANCE
    group = connected_groups(len(buses), ends[jumpers & ~ideal])
    # A reference bus stands for its group, or else one with units, or else one that the file has.
    # An X-node never does, as it may go to a neighbour.
    order = np.lexsort((buses.column("added"), -buses.type, buses.column("x_node") != "", group))
    leader = order[group[order].searchsorted(group)]
    joined_to = np.where(leader == np.arange(len(buses)), NO_BUS, buses.number[leader])
    text = f"transformers without impedance get a reactance of {TINY_REACTANCE:g} p.u."
    return replace(
        model,
        buses=replace(buses, joined_to=joined_to),
        branches=replace(branches, parameters=parameters),
    ).remarked((text, cited(branches, row), branches.bus[row, 0]) for row in ideal.nonzero()[0])


def _with_one_target_each(model: GridModel) -> GridModel:
    """The units of a bus regulate the same bus, and all that regulate one agree on its voltage."""
    units, resolved = model.generators, model.resolved
    own = resolved.generators.bus
    at = resolved.rows_of(own)
    acting = units.online & resolved.buses.live[at] & ~units.column("fixed_q")
    named = np.where(acting, units.column("regulated_bus"), NO_BUS)
    known = model.rows_of(named) >= 0
    target = np.where(known, model.standing_for(np.where(known, named, own)), own)
    island = resolved.islands()
    unreachable = (island[model.rows_of(target)] != island[at]) | (~known & (named != NO_BUS))
    target = np.where(unreachable, own, target)
    at_reference = model.buses.type[model.rows_of(units.bus)] == BusType.REFERENCE
    ranked = np.argsort(~at_reference, kind="stable")
    ranked = ranked[acting[ranked]]
    shared_target = target[_first_with_same(own, ranked)]
    vm = units.vm[_first_with_same(shared_target, ranked)]
    faults = {
        "units that cannot reach the bus that they regulate hold their own": unreachable,
        "units follow the first one on their bus, which regulates another bus": (
            shared_target != target
        ),
        "units take the voltage set point of the first one that regulates their bus": (
            np.abs(vm - units.vm) > SAME_SET_POINT
        ),
    }
    remote = acting & np.isin(shared_target, shared_target[acting & (shared_target != own)])
    keys = np.where(remote & (units.column("q_key") > 0), units.column("q_key"), np.nan)
    units = replace(
        units,
        vm=vm[_first_with_same(own, ranked)],
        regulated_bus=np.where(remote, shared_target, NO_BUS) if remote.any() else None,
        q_key=keys if remote.any() else None,
    )
    return replace(model, generators=units).remarked(
        (text, cited(units, row), units.bus[row])
        for text, found in faults.items()
        for row in (found & acting).nonzero()[0]
    )


def _first_with_same(values: Numbers, ranked: Numbers) -> Numbers:
    """Per unit, the first of the `ranked` ones that has its value, or else itself."""
    distinct, position = np.unique(values, return_inverse=True)
    first = np.full(len(distinct), -1)
    present, at = np.unique(position[ranked], return_index=True)
    first[present] = ranked[at]
    return np.where(first[position] >= 0, first[position], np.arange(len(values)))

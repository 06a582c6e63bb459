"""From a net to the model. Buses keep their index as their number."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from agents.formats.assembly import Assembly, line_parameters
from agents.formats.extras import library
from agents.formats.pandapower.internal_case import InternalCase
from agents.model import Branches, Buses, BusType, Generators, GridModel, Shunts
from common.arrays import Complexes, Flags, Floats, Numbers
from common.errors import InputError

#: The tables that `runpp` solves with equations that tieflow does not have.
_NOT_MODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
#: The `user_pf_options` that tieflow has options of its own for.
_OPTIONS = {
    "enforce_q_lims": "--q-limits",
    "distributed_slack": "--balance",
    "enforce_p_lims": "",
    "tdpf": "",
}


@np.errstate(all="ignore")  # what is not finite is refused later, by name
def model_of(net: Any, source: str) -> GridModel:
    """Not yet settled. The net stays as it is."""
    with library("pandapower", "pandapower", source):
        _refuse_unmodelled(net, source)
        _refuse_missing_powers(net, source)
        case = InternalCase(net, source, fused=False)
        grid = Assembly(source, case.base_mva)
        number = _add_buses(grid, case)
        _add_branches(grid, case, number)
        static = _add_units(grid, case, number)
        _add_loads(
            grid,
            case,
            number,
            static,
            InternalCase(net, source, fused=True)
            if case.net._options["voltage_depend_loads"]
            else None,
        )
        _add_shunts(grid, case, number)
    controllers = net.controller.index[net.controller["in_service"].astype(bool)]
    grid.remark("controllers do not run", (f"controller {each}" for each in controllers))
    joining = net.switch[case.is_jumper & net.switch["closed"].astype(bool)]
    kv = [net.bus["vn_kv"].loc[joining[end]].to_numpy() for end in ("bus", "element")]
    text = "switches between different nominal voltages join their buses in p.u., and not in kV"
    grid.remark(text, _ids("switch", joining[kv[0] != kv[1]]))
    options = [
        f"{name} (see {flag})" if flag else name
        for name, flag in _OPTIONS.items()
        if net.user_pf_options.get(name)
    ]
    grid.remark("some user_pf_options do not apply", options)
    return grid.model()


def _refuse_unmodelled(net: Any, source: str) -> None:
    for kind in _NOT_MODELLED:
        if kind in net and len(found := net[kind].index[net[kind]["in_service"].astype(bool)]):
            raise InputError(
                f"{source}: tieflow does not model {kind} {found[0]}. Take it out of service, and "
                "put a gen, an sgen or an impedance in its place."
            )


def _refuse_missing_powers(net: Any, source: str) -> None:
    """Here they still have their own index, which they lose in a bus's sum."""
    for kind, column in product(("load", "storage", "shunt"), ("p_mw", "q_mvar")):
        table = net[kind][net[kind]["in_service"].astype(bool)]
        for index in table.index[~np.isfinite(_floats(table, column, np.nan))]:
            raise InputError(f"{source}: {kind} {index} has no usable {column}. Give it a number.")


def _floats(table: Any, column: str, default: float) -> Floats:
    values = (
        table[column].to_numpy(dtype=float, na_value=np.nan)
        if column in table
        else np.full(len(table), np.nan)
    )
    return np.where(np.isnan(values), default, values)


def _names(table: Any) -> list[str]:
    return [
        "" if empty else str(name)
        for name, empty in zip(table["name"], table["name"].isna(), strict=True)
    ]


def _ids(kind: str, table: Any, suffix: str = "") -> list[str]:
    return [f"{kind} {index}{suffix}" for index in table.index]


def _add_buses(grid: Assembly, case: InternalCase) -> Numbers:
    """Gives the number of each of the case's buses."""
    table, types = case.net.bus, case.bus("BUS_TYPE")
    rows, number = case.rows_of(table.index), np.full(len(types), -1)
    number[rows] = table.index
    is_live = table["in_service"].to_numpy(dtype=bool) & (types[rows] != BusType.ISOLATED)
    labels, zone = np.unique(table["zone"].astype(str), return_inverse=True)
    if all(label.removesuffix(".0").isdecimal() for label in labels):
        zone = table["zone"].astype(float)
    grid.add(
        Buses,
        table.index,
        number=table.index,
        name=_names(table),
        type=np.where(is_live, types[rows], BusType.ISOLATED),
        zone=zone,
        base_kv=table["vn_kv"],
        vm=np.nan,
        va_deg=np.where(types[rows] == BusType.REFERENCE, case.bus("VA")[rows], np.nan),
        vm_min=_floats(table, "min_vm_pu", 0),
        vm_max=_floats(table, "max_vm_pu", 0),
    )
    unfed = table.index[table["in_service"].to_numpy(dtype=bool) & ~is_live]
    grid.remark(
        "buses that no external grid feeds are left out, as in runpp", map(str, unfed), unfed
    )
    inner = (number < 0).nonzero()[0]
    ids, owner = (dict[int, Any]() for _ in range(2))
    for row, (_, branch_id, _) in enumerate(_branch_rows(case)):
        ends = int(case.branch_ends[row, 0]), int(case.branch_ends[row, 1])
        for own, other in (ends, ends[::-1]):
            ids.setdefault(own, f"{branch_id} open end")
            if number[other] >= 0:
                owner.setdefault(own, number[other])
    for kind, word in (("trafo3w", " star"), ("xward", " source")):
        ids.update(
            zip(case.inner_rows(kind).tolist(), _ids(kind, case.net[kind], word), strict=True)
        )
    like = grid.table(Buses).take(
        table.index.get_indexer([owner.get(row, table.index[0]) for row in inner.tolist()])
    )
    number[inner] = grid.add_buses(
        [ids.get(row, f"inner bus {row}") for row in inner.tolist()],
        like,
        type=types[inner],
        base_kv=case.bus("BASE_KV")[inner],
        va_deg=np.nan,
    )
    return number


def _branch_rows(case: InternalCase) -> Iterator[tuple[str, str, float]]:
    """The name, id and rating in MVA of each of the case's branches, in its order."""
    net = case.net

    def at_kv(table: Any, bus: str, kiloamps: Floats) -> Any:
        return np.sqrt(3) * net.bus["vn_kv"].loc[table[bus]].to_numpy(dtype=float) * kiloamps

    for kind in sorted(case.branch_ranges, key=case.branch_ranges.__getitem__):
        table = net[kind][net._impedance_bb_switches] if kind == "switch" else net[kind]
        scale = _floats(table, "df", 1) * _floats(table, "parallel", 1)
        ratings = {"": np.zeros(len(table))}
        if kind in ("line", "switch"):
            bus, column = ("from_bus", "max_i_ka") if kind == "line" else ("bus", "in_ka")
            ratings = {"": at_kv(table, bus, _floats(table, column, 0))}
        elif kind == "trafo":
            ratings = {"": _floats(table, "sn_mva", 0)}
        elif kind == "trafo3w":
            ratings = {
                f" {side}": _floats(table, f"sn_{side}_mva", 0) for side in ("hv", "mv", "lv")
            }
        for suffix, mva in ratings.items():
            yield from zip(_names(table), _ids(kind, table, suffix), mva * scale, strict=True)


def _add_branches(grid: Assembly, case: InternalCase, number: Numbers) -> None:
    name, ids, rate_mva = np.array(list(_branch_rows(case)), dtype=object).reshape(-1, 3).T
    status, ratio = case.branch("BR_STATUS"), case.branch("TAP")
    for row in (
        (status != 0) & ((case.branch("BR_R_ASYM") != 0) | (case.branch("BR_X_ASYM") != 0))
    ).nonzero()[0]:
        raise InputError(
            f"{grid.source}: {ids[row]} differs between its two directions, which tieflow does not "
            "model. Give both the same impedance."
        )
    has_impedance = np.ones(len(ids))
    if "switch" in case.branch_ranges:
        has_impedance[slice(*case.branch_ranges["switch"])] = ~case.is_jumper[
            case.net._impedance_bb_switches
        ]
    at_from = case.branch("BR_G") / 2 / np.where(ratio == 0, 1, ratio) ** 2
    at_to = (case.branch("BR_G") + case.branch("BR_G_ASYM") + 1j * case.branch("BR_B_ASYM")) / 2
    r, x = (case.branch(each) * has_impedance for each in ("BR_R", "BR_X"))
    grid.add(
        Branches,
        ids,
        bus=number[case.branch_ends],
        status=status,
        parameters=line_parameters(r, x, case.branch("BR_B"), ratio, case.branch("SHIFT")),
        end_shunts=np.column_stack([at_from, at_to]),
        ratings_mva=rate_mva.astype(float)[:, None] * (1, 0, 0),
        name=name,
    )


def _add_units(grid: Assembly, case: InternalCase, number: Numbers) -> Any:
    """Gives the static generators' MVA at each bus of the case, which has them as loads."""
    net, static = case.net, np.zeros(len(number), dtype=complex)
    links = 2 * len(net.dcline)  # the last generators are their ends, the to end first
    for kind in ("ext_grid", "gen", "sgen"):
        table = net[kind]
        if kind == "gen":  # the first on a bus takes the slack
            table = table.iloc[np.argsort(~table["slack"].to_numpy(dtype=bool), kind="stable")]
        on, scaling = table["in_service"].to_numpy(dtype=bool), _floats(table, "scaling", 1)
        p_mw, q_mvar = (
            _floats(table, "p_mw", np.nan if kind != "ext_grid" else 0) * scaling,
            _floats(table, "q_mvar", 0) * scaling,
        )
        ids, names, export_mw = _ids(kind, table), _names(table), None
        if kind == "gen" and links:
            ids[-links:] = [
                each + end for each in _ids("dcline", net.dcline) for end in (" to", " from")
            ]
            names[-links:] = np.repeat(_names(net.dcline), 2).tolist()
            fed, export_mw = p_mw[-links:].reshape(-1, 2), np.full(len(table), np.nan)
            export_mw[-links:] = ((fed[:, ::-1] - fed) / 2).ravel()
        if kind == "sgen":
            np.add.at(static, case.rows_of(table["bus"])[on], (p_mw + 1j * q_mvar)[on])
        grid.add(
            Generators,
            ids,
            bus=table["bus"],
            status=on,
            p_mw=p_mw,
            q_mvar=q_mvar,
            vm=_floats(table, "vm_pu", 1),
            p_min=_floats(table, "min_p_mw", -np.inf),
            p_max=_floats(table, "max_p_mw", np.inf),
            q_min=_floats(table, "min_q_mvar", -np.inf),
            q_max=_floats(table, "max_q_mvar", np.inf),
            base_mva=_floats(table, "sn_mva", grid.base_mva),
            fixed_q=kind == "sgen",
            dc_export_mw=export_mw,
            name=names,
        )
    wards = net.xward
    grid.add(
        Generators,
        _ids("xward", wards),
        bus=number[case.inner_rows("xward")],
        status=wards["in_service"],
        p_mw=0,
        vm=wards["vm_pu"],
        name=_names(wards),
    )
    return static


def _add_loads(
    grid: Assembly, case: InternalCase, number: Numbers, static: Any, fused: InternalCase | None
) -> None:
    """In `runpp`, all that a fused bus draws depends on the voltage as its loads do."""
    table, buses = case.net.load, case.net.bus.index
    fractions = np.zeros((2, 2, len(number)))  # of constant current and admittance, in P and Q
    if fused is not None:
        for part, name in zip(fractions, ("CID", "CZD"), strict=True):
            shares = np.array([fused.bus(f"{name}_{power}") for power in "PQ"])
            part[:, case.rows_of(buses)] = shares[:, fused.rows_of(buses)]

    def dependent(mva: Complexes, rows: Any) -> Complexes:
        return np.array([mva.real * p[rows] + 1j * mva.imag * q[rows] for p, q in fractions])

    rows, total = case.rows_of(table["bus"]), case.bus("PD") + 1j * case.bus("QD")
    own = _floats(table, "p_mw", 0) + 1j * _floats(table, "q_mvar", 0)
    own *= _floats(table, "scaling", 1) * _in_service(table, case)
    parts = dependent(own, rows)
    own -= parts.sum(axis=0)
    grid.add_loads(_ids("load", table), table["bus"], [own, *parts], name=_names(table))
    of_buses = dependent(total, slice(None))
    rest = [_rest(total + static - of_buses.sum(axis=0), rows, own)]
    rest += [_rest(whole, rows, part) for whole, part in zip(of_buses, parts, strict=True)]
    grid.add_loads(number, number, rest, keeps_idle=False)


def _add_shunts(grid: Assembly, case: InternalCase, number: Numbers) -> None:
    """Those with a table of steps count as their buses' own, as wards do."""
    table = case.net.shunt[_floats(case.net.shunt, "step_dependency_table", 0) == 0]
    kv = case.net.bus["vn_kv"].loc[table["bus"]].to_numpy()
    ratio = np.nan_to_num(kv / _floats(table, "vn_kv", np.nan), nan=1)
    own = (_floats(table, "p_mw", 0) - 1j * _floats(table, "q_mvar", 0)) * ratio**2
    own *= _floats(table, "step", 1) * _in_service(table, case)
    power = {"g_mw": own.real, "b_mvar": own.imag}
    grid.add(Shunts, _ids("shunt", table), bus=table["bus"], name=_names(table), **power)
    rest = _rest(case.bus("GS") + 1j * case.bus("BS"), case.rows_of(table["bus"]), own)
    grid.add(Shunts, number, only=rest != 0, bus=number, g_mw=rest.real, b_mvar=rest.imag)


def _in_service(table: Any, case: InternalCase) -> Flags:
    is_live = case.bus("BUS_TYPE")[case.rows_of(table["bus"])] != BusType.ISOLATED
    return np.asarray(table["in_service"].to_numpy(dtype=bool) & is_live)


def _rest(total: Complexes, rows: Any, parts: Complexes) -> Complexes:
    """What each bus has beside these parts, such as wards and storage, without rounding errors."""
    rest, size = total.copy(), np.abs(total)
    np.subtract.at(rest, rows, parts)
    np.add.at(size, rows, np.abs(parts))
    return np.where(np.abs(rest) > 1e-13 * size, rest, 0)

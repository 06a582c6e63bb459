"""From PSS/E's records to the model."""

from collections import Counter

import numpy as np

from agents.formats.assembly import Assembly, line_parameters
from agents.formats.psse.dc_links import add_line_commutated, add_voltage_source
from agents.formats.psse.held_devices import add_compensators, hold_other_devices
from agents.formats.psse.records import TITLES, Records, Sections, ids
from agents.formats.psse.terminals import Terminals
from agents.formats.psse.transformers import add_transformers
from agents.model import (
    HELD_AS_STORED,
    NO_BUS,
    Branches,
    Buses,
    BusType,
    Generators,
    GridModel,
    Shunts,
)
from agents.model.elements import Texts
from agents.model.labels import cited
from common.arrays import Numbers
from common.errors import InputError

#: PSS/E's own THRSHZ: a line with no resistance and at most this reactance has no impedance.
_ZERO_IMPEDANCE = 1e-4
_TWINS = "records that repeat an id are each modelled, where PSS/E would keep only the last"


@np.errstate(all="ignore")  # what overflows is refused as not finite
def model_of(file: Sections) -> GridModel:
    """Not yet settled."""
    header, source = file["caseid"], file["caseid"].source
    if not len(file["bus"]):
        raise InputError(f"{source} has no bus records. A grid needs at least one bus.")
    base_mva = header.numbers("sbase", 100)
    header.refuse(base_mva <= 0, "sbase", "Give the base power in MVA, such as 100.")
    grid = Assembly(source, float(base_mva[0]) if len(header) else 100.0)
    _add_buses(grid, file["bus"])
    terminals = Terminals(grid, file)
    _add_loads(grid, file["load"], terminals)
    _add_shunts(grid, file, terminals)
    _add_generators(grid, file["generator"], terminals)
    threshold = file["general"].numbers("thrshz", _ZERO_IMPEDANCE)
    for kind in ("acline", "sysswd"):
        _add_lines(grid, file[kind], terminals, threshold[0] if len(threshold) else _ZERO_IMPEDANCE)
    add_transformers(grid, file["transformer"], file["impcor"], terminals)
    terminals.add_couplers()
    add_line_commutated(grid, file["twotermdc"], terminals)
    add_voltage_source(grid, file["vscdc"], terminals)
    add_compensators(grid, file["facts"], terminals)
    hold_other_devices(grid, file, terminals)
    unknown = [f"{name} of {kind}" for kind in file for name in file[kind].unknown_fields]
    grid.remark("fields that tieflow does not know are not read", unknown)
    areas = file["area"]
    exports = dict(
        zip(areas.numbers("iarea", None).tolist(), areas.numbers("pdes").tolist(), strict=True)
    )
    model = grid.model(
        area_exports_mw=exports if any(exports.values()) else {}, may_choose_reference=True
    )
    return _with_twins_remarked(model)


def _add_buses(grid: Assembly, buses: Records) -> None:
    number = buses.bus("ibus")
    is_first = np.zeros(len(number), dtype=bool)
    is_first[np.unique(number, return_index=True)[1]] = True
    buses.refuse(~is_first, "ibus", "Another bus has that number. Give each its own.")
    vm = buses.numbers("vm", 1)
    grid.add(
        Buses,
        number,
        number=number,
        name=buses.texts("name"),
        type=np.abs(buses.code("ide", 1, (1, 2, 3, 4, -2))),
        area=buses.whole("area", 1),
        zone=buses.whole("zone", 1),
        base_kv=buses.numbers("baskv"),
        vm=np.where(vm > 0, vm, 1),
        va_deg=buses.numbers("va"),
        vm_min=buses.numbers("nvlo", 0.9),
        vm_max=buses.numbers("nvhi", 1.1),
        line=buses.lines,
    )
    g_mw, b_mvar = buses.numbers("gl"), buses.numbers("bl")  # up to revision 30
    present = (g_mw != 0) | (b_mvar != 0)
    grid.add(Shunts, number, only=present, bus=number, g_mw=g_mw, b_mvar=b_mvar, line=buses.lines)


def _add_loads(grid: Assembly, loads: Records, terminals: Terminals) -> None:
    name, on = loads.texts("loadid", "1"), loads.in_service()
    power, current, admittance, generated = (
        loads.numbers(p) + 1j * loads.numbers(q)
        for p, q in (("pl", "ql"), ("ip", "iq"), ("yp", "yq"), ("dgenp", "dgenq"))
    )
    power -= generated * loads.code("dgenm", 0, (0, 1))
    parts = np.array([power, current, admittance.conj()]) * on  # YQ is positive for a capacitor
    bus = terminals.bus(loads, "ibus", "L", name)
    grid.add_loads(source_id := ids(loads.bus("ibus"), name), bus, parts, line=loads.lines)
    _remark_on_twins(grid, loads, source_id, bus)


def _add_shunts(grid: Assembly, file: Sections, terminals: Terminals) -> None:
    for shunts, letter, susceptance in (
        (file["fixshunt"], "F", "bl"),
        (file["swshunt"], "S", "binit"),
    ):
        name, on = shunts.texts("shntid", "1"), shunts.in_service()
        source_id, bus = ids(shunts.bus("ibus"), name), terminals.bus(shunts, "ibus", letter, name)
        power = {"g_mw": shunts.numbers("gl") * on, "b_mvar": shunts.numbers(susceptance) * on}
        grid.add(Shunts, source_id, bus=bus, line=shunts.lines, **power)
        _remark_on_twins(grid, shunts, source_id, bus)
    automatic = (on & (shunts.whole("modsw", 1) != 0)).nonzero()[0]
    names = (shunts.cited(f"shunt {source_id[row]}", row) for row in automatic)
    grid.remark(HELD_AS_STORED, names, bus[automatic])


def _add_generators(grid: Assembly, units: Records, terminals: Terminals) -> None:
    name, on = units.texts("machid", "1"), units.in_service()
    source_id, bus = ids(units.bus("ibus"), name), terminals.bus(units, "ibus", "M", name)
    p_mw, q_mvar = units.numbers("pg"), units.numbers("qg")
    q_min, q_max = units.numbers("qb", -9999), units.numbers("qt", 9999)
    # A renewable unit's limits may follow from its power factor: both ways, or as a fixed output.
    mode, factor = units.code("wmod", 0, range(5)), units.numbers("wpf", 1)
    by_factor = np.isin(mode, (2, 3))
    wrong = on & by_factor & ~((factor != 0) & (np.abs(factor) <= 1))
    units.refuse(wrong, "wpf", "A power factor lies between -1 and 1, and is not 0.")
    at_factor = p_mw * np.tan(np.arccos(factor))
    q_max = np.select([mode == 2, mode == 3], [np.abs(at_factor), at_factor], q_max)
    q_min = np.select([mode == 2, mode == 3], [-np.abs(at_factor), at_factor], q_min)
    own_type = terminals.buses_at(bus).type
    at_load_bus = on & (own_type == BusType.PQ)
    text = "units in service at a bus of type 1 give their stored output"
    grid.remark(
        text,
        (units.cited(source_id[row], row) for row in at_load_bus.nonzero()[0]),
        bus[at_load_bus],
    )
    # PSS/E never lets such a unit regulate, but a swing bus needs one that does.
    has_no_range = (q_min == q_max) & (
        (own_type == BusType.PV) | np.isin(bus, bus[on & (q_min != q_max)])
    )
    has_no_range &= ~at_load_bus
    regulated = terminals.regulated(units, "ireg", bus)
    # RMPCT is the share of the whole plant, whose units divide it by their ranges.
    plant = np.unique(bus, return_inverse=True)[1]
    size = on * np.maximum(q_max - q_min, 1e-9)
    grid.add(
        Generators,
        source_id,
        bus=bus,
        status=on,
        p_mw=p_mw,
        q_mvar=np.where(has_no_range, q_max, q_mvar),
        vm=units.numbers("vs", 1),
        p_min=units.numbers("pb", -9999),
        p_max=units.numbers("pt", 9999),
        q_min=q_min,
        q_max=q_max,
        base_mva=units.numbers("mbase", grid.base_mva),
        regulated_bus=np.where(own_type == BusType.REFERENCE, NO_BUS, regulated),
        q_key=units.numbers("rmpct", 100) * size / np.bincount(plant, size)[plant],
        key_of_plant=True,
        fixed_q=at_load_bus | has_no_range,
        line=units.lines,
    )


def _add_lines(grid: Assembly, lines: Records, terminals: Terminals, threshold: float) -> None:
    """Or switching devices, which have only a reactance."""
    circuit, ends = lines.texts("ckt", "1"), (lines.bus("ibus"), lines.bus("jbus"))
    r, x = lines.numbers("rpu"), lines.numbers("xpu", None if lines.kind == "acline" else 0)
    x[(r == 0) & (np.abs(x) <= threshold)] = 0
    status = lines.code("stat", 1, (0, 1) if lines.kind == "acline" else (0, 1, 2))  # 2 is stuck
    grid.add(
        Branches,
        ids(*ends, circuit),
        bus=np.column_stack(
            [
                terminals.bus(lines, "ibus", "B", circuit, ends[1]),
                terminals.bus(lines, "jbus", "B", circuit, ends[0]),
            ]
        ),
        status=status != 0,
        parameters=line_parameters(r, x, lines.numbers("bpu")),
        end_shunts=np.column_stack(
            [lines.numbers(f"g{end}") + 1j * lines.numbers(f"b{end}") for end in "ij"]
        ),
        ratings_mva=np.column_stack([lines.numbers(f"rate{number}") for number in (1, 2, 3)]),
        name=lines.texts("name"),
        line=lines.lines,
    )


def _twins(source_id: Texts) -> list[int]:
    counts = Counter(names := source_id.tolist())
    return (
        [row for row, name in enumerate(names) if counts[name] > 1] if names[len(counts) :] else []
    )


def _remark_on_twins(grid: Assembly, records: Records, source_id: Texts, bus: Numbers) -> None:
    rows = _twins(source_id)
    names = (records.cited(f"{TITLES[records.kind]} {source_id[row]}", row) for row in rows)
    grid.remark(_TWINS, names, bus[rows])


def _with_twins_remarked(model: GridModel) -> GridModel:
    return model.remarked(
        (_TWINS, cited(table, row), table.bus[row].flat[0])
        for table in (model.generators, model.branches)
        for row in _twins(table.source_id)
    )

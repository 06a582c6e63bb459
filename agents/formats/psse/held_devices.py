"""FACTS devices, multi-terminal and capacitor-commutated DC, induction machines and GNE devices.

A shunt FACTS device regulates as a unit does. The others are not modelled, and a RAW file does not
say what they inject. But if its voltages are a solution, that is what each one's bus lacks.
"""

from typing import NamedTuple

import numpy as np

from agents.formats.assembly import Assembly
from agents.formats.psse.dc_links import has_capacitors
from agents.formats.psse.records import TITLES, Records, Sections, ids
from agents.formats.psse.terminals import Terminals
from agents.model import NO_BUS, Generators
from agents.model.settling import settled
from agents.model.stored_state import StoredState
from common.errors import InputError

#: A device is at its limit if the stored voltage is further from its set point, in p.u., and its
#: stored output is within this fraction of the limit.
_OFF_TARGET, _NEAR_LIMIT = 1e-3, 0.05


class _End(NamedTuple):
    """Where a device meets the grid."""

    records: Records
    row: int
    name: str
    bus: int
    link: str = ""  #: the DC system that it is a converter of


def add_compensators(grid: Assembly, devices: Records, terminals: Terminals) -> None:
    """The FACTS devices without a series part. SHMX is their limit at 1 p.u."""
    if not len(devices):
        return
    bus, target = terminals.known(devices, "ibus"), devices.numbers("vset", 1)
    regulated, name = terminals.regulated(devices, "fcreg", bus), devices.texts("name")
    error = target - terminals.buses_at(np.where(regulated == NO_BUS, bus, regulated)).vm
    most = devices.numbers("shmx", 9999)
    on, is_shunt = devices.whole("mode", 1) != 0, devices.bus("jbus", 0) == 0
    at_limit = on & is_shunt & (np.abs(error) > _OFF_TARGET)
    limit_mvar = np.sign(error) * most * terminals.buses_at(bus).vm
    if at_limit.any():  # or else its set point has been changed since the case was solved
        stored_mvar = StoredState(settled(grid.model())).lacking_mva(bus[at_limit]).imag
        at_limit[at_limit] = np.isclose(stored_mvar, limit_mvar[at_limit], _NEAR_LIMIT)
    rows = at_limit.nonzero()[0]
    text = "FACTS devices that the stored solution has at their limit are held there"
    grid.remark(text, (devices.cited(name[row], row) for row in rows), bus[rows])
    grid.add(
        Generators,
        name,
        only=is_shunt,
        bus=bus,
        status=on,
        p_mw=0,
        p_min=0,
        p_max=0,
        q_mvar=np.where(at_limit, limit_mvar, 0),
        fixed_q=at_limit,
        q_min=-most,
        q_max=most,
        q_limit_exponent=1,
        vm=target,
        regulated_bus=regulated,
        q_key=devices.numbers("rmpct", 100),
        line=devices.lines,
    )


def _ends(file: Sections, terminals: Terminals) -> list[_End]:
    facts, systems, converters, machines, generic = (
        file[kind] for kind in ("facts", "ntermdc", "ntermdcconv", "indmach", "gne")
    )
    in_series = (facts.bus("jbus", 0) != 0) & (facts.whole("mode", 1) != 0)
    running = set(systems.texts("name")[systems.whole("mdc") != 0])
    system = converters.texts("name")
    links = file["twotermdc"]
    kinds = [
        (
            links,
            links.texts("name"),
            ("ipr", "ipi"),
            has_capacitors(links) & (links.whole("mdc") != 0),
        ),
        (facts, facts.texts("name"), ("ibus", "jbus"), in_series),
        (converters, system, ("ib",), np.array([each in running for each in system], dtype=bool)),
        (
            machines,
            ids(machines.bus("ibus"), machines.texts("imid", "1")),
            ("ibus",),
            machines.in_service(),
        ),
        (generic, generic.texts("name"), ("bus1", "bus2"), generic.in_service()),
    ]
    ends = []
    for records, names, fields, on in kinds:
        for field in fields:
            bus = terminals.known(records, field, 0)
            for row in (on & (bus != 0) & terminals.buses_at(bus).live).nonzero()[0].tolist():
                link = names[row] if records in (converters, links) else ""
                ends.append(
                    _End(records, row, f"{TITLES[records.kind]} {names[row]}", int(bus[row]), link)
                )
    return ends


def hold_other_devices(grid: Assembly, file: Sections, terminals: Terminals) -> None:
    """Once all else is in the grid. Devices that share a node share what it lacks."""
    if not (ends := _ends(file, terminals)):
        return
    stored, bus = StoredState(settled(grid.model())), np.array([end.bus for end in ends])
    if not stored.is_solution_but_at(bus):
        first = ends[0]
        raise InputError(
            f"{first.records.place(first.row)}: tieflow does not model {first.name}. It would hold "
            "it at its stored injection, but the file's voltages are no solution. Save a solved "
            "case, or take the device out of service and put loads in its place."
        )
    power = stored.lacking_mva(bus)
    link = np.array([end.link for end in ends])
    # The converters of one DC system export what they draw, less equal parts of its losses.
    system = np.unique(link, return_inverse=True)[1]
    mean_mw = (np.bincount(system, power.real) / np.bincount(system))[system]
    lines = [None if end.records.lines is None else end.records.lines[end.row] for end in ends]
    grid.add(
        Generators,
        [f"{end.name} at {end.bus}" for end in ends],
        bus=bus,
        p_mw=power.real,
        q_mvar=power.imag,
        fixed_q=True,
        dc_export_mw=np.where(link != "", mean_mw - power.real, 0),
        line=None if None in lines else lines,
    )
    things = {end.records.cited(end.name, end.row): end.bus for end in ends}
    grid.remark(
        "equipment that tieflow does not model is held at its stored injection",
        things,
        things.values(),
    )

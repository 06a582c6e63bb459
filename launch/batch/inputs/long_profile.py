"""A profile with a row per step and thing, and a column per quantity."""

import math

import numpy as np

from agents.model.lookup import BUS, GENERATOR
from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import Table
from launch.batch.inputs.lookup import AREA, GRID, REGION, keyed_rows
from launch.batch.inputs.profile import EXPORT, QUANTITIES, Profile, Target
from launch.batch.inputs.scenario_file import ScenarioFile
from launch.grids.exports import EXPORT_SPELLINGS

COLUMNS = Columns(
    required=("step",),
    optional=(REGION, AREA, BUS, GENERATOR, *QUANTITIES),
    spellings={
        "step": "time timestamp datetime time_step snapshot hour",
        BUS: "bus_i bus_id bus_no bus_number node",
        GENERATOR: "gen unit generator_id gen_id",
        "load_factor": "load_scale load_scaling load_multiplier demand_factor",
        "gen_factor": "generation_factor generator_factor gen_scale gen_scaling gen_multiplier",
        "pd_mw": "pd load_mw load_p_mw p_load_mw demand_mw",
        "qd_mvar": "qd load_mvar load_q_mvar q_load_mvar demand_mvar",
        "pg_mw": "pg gen_mw gen_p_mw p_gen_mw generation_mw",
        "vg": "vg_pu vm_pu vset v_set voltage_setpoint set_point",
        EXPORT: EXPORT_SPELLINGS,
    },
    telling="p q pd qd pg qg v vg vm va vset voltage setpoint mw mvar kw kvar gw pu power load "
    "demand gen generator generation unit sgen wind solar pv storage factor scale scaling "
    "multiplier value bus node branch line tie tap ratio shift shunt bs gs status service export 0",
    describing={"area zone country owner": (BUS, GENERATOR)},
    advice="A row is for a generator, a bus, an area, a region or the whole grid, and sets "
    f"{', '.join(QUANTITIES[:-1])} or {EXPORT}.",
)


def read_long_profile(file: ScenarioFile, profile: Profile) -> None:
    """Put the file's values into the profile."""
    for table in file.tables(COLUMNS):
        steps = file.numbers_of(table, table.texts("step"), "step")
        kinds, slots = map(np.array, zip(*_targets(table, profile), strict=True))
        idle = np.ones(len(table), dtype=bool)
        for quantity in (each for each in QUANTITIES if each in table.cells):
            values = table.numbers(quantity, default=math.nan)
            idle &= np.isnan(values)
            for kind in dict.fromkeys(kinds.tolist()):
                own = np.where(kinds == kind, values, math.nan)
                profile.put(table, quantity, quantity, kind, slots, steps, own)
        if idle.any():
            raise InputError(
                f"{table.place(int(idle.argmax()))}: the row sets nothing. Give it a value in a "
                f"column named {', '.join(QUANTITIES)}."
            )
        profile.flush()


def _targets(table: Table, profile: Profile) -> list[Target]:
    """The narrowest thing that each row names. A region or an area only says where that is."""
    named: dict[int, tuple[str, int | str]] = {}
    for kind in (AREA, BUS, GENERATOR):
        for row, key in keyed_rows(table, kind).items():
            if named.get(row, ("",))[0] == BUS:
                raise InputError(
                    f"{table.place(row)}: the row names both a bus and a generator. Leave one out."
                )
            named[row] = kind, key
    known: dict[tuple[str, object], Target] = {}
    targets = []
    for row, owner in enumerate(table.cells.get(REGION, [""] * len(table))):
        if (mention := (owner, named.get(row))) not in known:
            kind, key = named.get(row, (REGION if owner else GRID, owner))
            known[mention] = profile.target(
                table.place(row), owner * (kind != REGION), (kind,), key
            )
        targets.append(known[mention])
    return targets

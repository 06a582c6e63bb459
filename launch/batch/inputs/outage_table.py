"""A table of outages. Rows with the same name are one scenario."""

from collections.abc import Iterator

from agents.model.lookup import BRANCH, BUS, GENERATOR, LOAD, SHUNT, TIE, Between, Key, TakenOut
from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import Table
from launch.batch.inputs.lookup import REGION, keyed_rows
from launch.batch.inputs.scenario_file import ScenarioFile

_KINDS = (BRANCH, TIE, GENERATOR, LOAD, SHUNT, BUS)
_ENDS = "from_bus", "to_bus"
_ADVICE = (
    f"An outage is a number or a name in a column named {', '.join(_KINDS[:-1])} or {BUS}, or a "
    "branch's from_bus, to_bus and circuit."
)
_COLUMNS = Columns(
    required=("scenario",),
    optional=(REGION, *_KINDS, *_ENDS, "circuit", "share"),
    spellings={
        "scenario": "contingency outage event case label name",
        BRANCH: "branches line lines br branch_row branch_no branch_number",
        TIE: "ties tie_line tie_row",
        GENERATOR: "gen gens generators unit units gen_row generator_row",
        LOAD: "loads",
        SHUNT: "shunts",
        BUS: "buses bus_i bus_number bus_no node",
        "from_bus": "from f_bus from_number from_bus_number bus_from",
        "to_bus": "to t_bus to_number to_bus_number bus_to",
        "circuit": "ckt circuit_id ckt_id",
        "share": "shared",
    },
    telling="branch line tie gen generator unit machine transformer trafo bus node load shunt "
    "dcline status service state action factor scale pd qd pg qg vg",
    describing={"from to": ("scenario",)},
    advice=_ADVICE,
)


def read_outage_table(file: ScenarioFile) -> Iterator[TakenOut]:
    """Row by row."""
    for table in file.tables(_COLUMNS, without_effect=(*_ENDS, "circuit", "share")):
        names, owners = table.texts("scenario"), table.cells.get(REGION, [""] * len(table))
        is_open = table.flags("share", default=False).tolist()
        columns = {kind: keyed_rows(table, kind) for kind in (*_KINDS, *_ENDS)}
        for row, name in enumerate(names):
            keys = {kind: column[row] for kind, column in columns.items() if row in column}
            ends = tuple(keys.pop(each) for each in _ENDS if each in keys)
            for kind, key in _taken(table, row, keys, ends).items():
                is_described = kind in (BRANCH, TIE) and kind in keys and len(ends) == len(_ENDS)
                own = Between(ends, "") if is_described else None
                yield TakenOut(name, table.place(row), kind, key, owners[row], is_open[row], own)


def _taken(
    table: Table, row: int, cells: dict[str, int | str], ends: tuple[int | str, ...]
) -> dict[str, Key]:
    taken: dict[str, Key] = dict(cells)
    if ends and not taken.keys() & {BRANCH, TIE}:  # beside those, they only describe the line
        if len(ends) < len(_ENDS):
            raise InputError(f"{table.place(row)}: a branch needs both from_bus and to_bus.")
        circuit = table.cells["circuit"][row] if "circuit" in table.cells else ""
        taken[BRANCH] = Between(ends, circuit.strip("' ").removesuffix(".0"))
    if not taken:
        raise InputError(f"{table.place(row)}: the row takes nothing out of service. {_ADVICE}")
    if BUS in taken and len(taken) > 1:
        raise InputError(
            f"{table.place(row)}: column 'bus' takes out the whole bus {taken[BUS]}, so it needs a "
            "row of its own. If it only says where something stands, put note into its name."
        )
    return taken

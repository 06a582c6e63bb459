"""Read the table of ties that the regions of a study have agreed on."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from common.arrays import Numbers
from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import Table, read_table
from common.files.names import check_region_names, name_key
from common.protocol.boundary import TIE_PARAMETERS, Boundary

TIE_COLUMNS = ("from_region", "from_bus", "to_region", "to_bus", *TIE_PARAMETERS)
_COLUMNS = Columns(
    required=TIE_COLUMNS,
    optional=("status", "rate_a"),
    spellings={
        "from_bus": "f_bus",
        "to_bus": "t_bus",
        "r": "br_r r_pu",
        "x": "br_x x_pu",
        "b": "br_b b_pu",
        "ratio": "tap",
        "angle": "shift angle_deg shift_deg",
        "status": "br_status in_service closed",
        "rate_a": "rate rating rate_mva rating_mva",
    },
    telling="g gs bs shunt tap shift status service state open enabled active parallel basemva",
    advice=f"A tie has {', '.join(TIE_PARAMETERS)}, status and rate_a, as in a MATPOWER branch.",
)


@dataclass(frozen=True)
class TieTable:
    """Ties, and where each stands in its file."""

    boundary: Boundary
    place: Callable[[int], str]  #: from a tie's `Boundary.row` to the opening of a message
    warnings: tuple[str, ...] = ()


def read_ties(path: Path, names: Sequence[str] | None, base_mva: float) -> TieTable:
    """Read and check a tie table. Without `names`, the regions are those that the table names."""
    return ties_of(read_table(path, _COLUMNS), names, base_mva)


def ties_of(table: Table, names: Sequence[str] | None, base_mva: float) -> TieTable:
    """The same, from its cells."""
    if names is None:
        ends = zip(table.texts("from_region"), table.texts("to_region"), strict=True)
        names = list(dict.fromkeys(name for pair in ends for name in pair))
        check_region_names(names, table.source)
    boundary = Boundary(
        names=tuple(names),
        base_mva=base_mva,
        region=np.column_stack([_regions(table, f"{end}_region", names) for end in ("from", "to")]),
        bus=np.column_stack([table.whole_numbers(f"{end}_bus") for end in ("from", "to")]),
        parameters=np.column_stack([table.numbers(column) for column in TIE_PARAMETERS]),
        closed=table.flags("status", default=True),
        rate_mva=table.numbers("rate_a", default=0.0),
        row=np.arange(1, len(table) + 1),
    )
    _check(table, boundary)
    return TieTable(boundary, lambda row: table.place(row - 1), tuple(table.warnings))


def no_ties(names: Sequence[str], base_mva: float) -> Boundary:
    """The boundary of regions that stand alone."""
    ends = np.empty((0, 2), dtype=np.int64)
    return Boundary(
        names=tuple(names),
        base_mva=base_mva,
        region=ends,
        bus=ends,
        parameters=np.empty((0, len(TIE_PARAMETERS))),
        closed=np.empty(0, dtype=np.bool_),
        rate_mva=np.empty(0),
        row=np.empty(0, dtype=np.int64),
    )


def with_regions(ties: Boundary, names: Sequence[str], source: str) -> Boundary:
    """With further regions. A name that the ties have, in any case, stays as they spell it."""
    known = set(map(name_key, ties.names))
    added = [each for each in map(str.strip, names) if name_key(each) not in known]
    check_region_names([*ties.names, *added], source)
    return replace(ties, names=(*ties.names, *added))


def _regions(table: Table, column: str, names: Sequence[str]) -> Numbers:
    # Names never differ in case alone, so a spreadsheet's capital letter does no harm.
    position = {name_key(name): index for index, name in enumerate(names)}
    cells = table.texts(column)
    regions = np.array([position.get(name_key(cell), -1) for cell in cells], dtype=np.int64)
    if (unknown := regions < 0).any():
        near = difflib.get_close_matches(cells[unknown.argmax()], names, n=1)
        listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
        advice = f"Did you mean {near[0]!r}?" if near else f"The regions are {listed}."
        table.refuse(unknown, column, f"is not a region of the study. {advice}")
    return regions


def _check(table: Table, ties: Boundary) -> None:
    table.refuse(ties.rate_mva < 0, "rate_a", "is negative. Write 0 for no limit.")
    r, x = ties.parameters[:, :2].T
    faults = (
        (
            ties.region[:, 0] == ties.region[:, 1],
            "stays within one region. Move it to that region's case file.",
        ),
        (ties.closed & (r == 0) & (x == 0), "has zero impedance. Give it a small reactance."),
    )
    for wrong, cause in faults:
        if wrong.any():
            tie = int(wrong.argmax())
            raise InputError(f"{table.place(tie)}: the {ties.describe(tie)} {cause}")

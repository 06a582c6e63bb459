"""The tables of a MATPOWER case, with their columns by name."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, TypeAlias

from agents.model import Extra
from common.arrays import Floats, Numbers

TableName: TypeAlias = Literal["bus", "gen", "branch"]


class Bus(IntEnum):
    """Columns of the bus table."""

    ID = 0
    TYPE = 1
    PD_MW = 2
    QD_MVAR = 3
    GS_MW = 4
    BS_MVAR = 5
    AREA = 6
    VM = 7
    VA_DEG = 8
    BASE_KV = 9
    ZONE = 10
    VM_MAX = 11
    VM_MIN = 12


class Gen(IntEnum):
    """Columns of the generator table."""

    BUS = 0
    P_MW = 1
    Q_MVAR = 2
    Q_MAX = 3
    Q_MIN = 4
    VM = 5
    BASE_MVA = 6
    STATUS = 7
    P_MAX = 8
    P_MIN = 9


class Branch(IntEnum):
    """Columns of the branch table."""

    FROM_BUS = 0
    TO_BUS = 1
    R = 2
    X = 3
    B = 4
    RATE_A = 5
    RATE_B = 6
    RATE_C = 7
    RATIO = 8
    ANGLE_DEG = 9
    STATUS = 10
    ANGLE_MIN = 11
    ANGLE_MAX = 12


@dataclass(frozen=True)
class Case:
    """A whole grid or one region's part of it, as its owner wrote it.

    The tables are C-contiguous and have at least the columns of `Bus`, `Gen` and `Branch`, also
    when they have no rows. Further columns are kept.
    """

    source: str  #: the file or case name that messages cite
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    extras: dict[str, Extra] = field(default_factory=dict)
    lines: dict[str, Numbers] = field(default_factory=dict)  #: per table, each row's line in a file

    def input_columns(self) -> list[Floats]:
        """The three tables, without any further columns."""
        return [self.bus[:, : len(Bus)], self.gen[:, : len(Gen)], self.branch[:, : len(Branch)]]

    def place(self, table: TableName, row: int) -> str:
        """Where a table's row (from 0) stands, as the opening of a message."""
        if table in self.lines:
            return f"{self.source}, line {self.lines[table][row]}"
        return f"{self.source}, {table} row {row + 1}"

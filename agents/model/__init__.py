"""The grid model, which readers produce and all else uses. It is in the user's units."""

from agents.model.elements import (
    HELD_AS_STORED,
    NO_BUS,
    Branches,
    Buses,
    BusType,
    Generators,
    Loads,
    Remarks,
    Shunts,
)
from agents.model.grid import Extra, GridModel

__all__ = [
    "HELD_AS_STORED",
    "NO_BUS",
    "Branches",
    "BusType",
    "Buses",
    "Extra",
    "Generators",
    "GridModel",
    "Loads",
    "Remarks",
    "Shunts",
]

"""The grid model, which readers produce and all else uses. It is in the user's units."""

from agents.model.elements import NO_BUS, Branches, Buses, BusType, Generators, Loads, Shunts
from agents.model.grid import Extra, GridModel

__all__ = [
    "NO_BUS",
    "Branches",
    "BusType",
    "Buses",
    "Extra",
    "Generators",
    "GridModel",
    "Loads",
    "Shunts",
]

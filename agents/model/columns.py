"""The type and the shape of the model's columns, for code that builds its tables by name."""

from typing import Any

import numpy as np

from agents.model.elements import Branches, Elements

_TYPES: dict[str, Any] = {
    **dict.fromkeys(("source_id", "name", "x_node", "country", "text"), object),
    **dict.fromkeys(("number", "bus", "regulated_bus", "joined_to", "line"), np.int64),
    **dict.fromkeys(("added", "fixed_q", "fixed_p", "key_of_plant", "at_x_node"), bool),
    "type": np.int8,
    "end_shunts": complex,
}
_SHAPES = {
    **dict.fromkeys(("end_shunts", "angle_limits_deg", "at_x_node"), (2,)),
    "ratings_mva": (3,),
    "parameters": (5,),
    "voltage_parts": (2, 2),
}


def type_of(column: str) -> Any:
    """For NumPy."""
    return _TYPES.get(column, float)


def shape_of(kind: type[Elements], column: str) -> tuple[int, ...]:
    """That of one element's value."""
    return (2,) if (kind, column) == (Branches, "bus") else _SHAPES.get(column, ())

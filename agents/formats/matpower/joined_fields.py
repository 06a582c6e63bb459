"""Join the case fields that the solver does not use, for regions with a case of their own."""

from collections.abc import Sequence

import numpy as np

from agents.formats.matpower.split_fields import (
    ORIGIN_ROWS,
    Rows,
    row_fields,
    stack_rows,
    table_lengths,
)
from agents.model import Extra, GridModel

#: A polynomial cost with one coefficient, which is zero.
_NO_COST = (2.0, 0.0, 0.0, 1.0, 0.0)
#: What MATPOWER writes where it does not know.
_UNKNOWN_TEXT = {"gentype": "UN", "genfuel": "unknown"}


def join_extras(models: Sequence[GridModel], names: Sequence[str]) -> dict[str, Extra]:
    """Stack the fields that follow the bus, gen or dcline table; keep all else per region.

    A region's other fields go, unchanged, into the struct `region_<its number from 1>`.
    """
    per_row = [row_fields(model) for model in models]
    tables = {field: table for fields in per_row for field, (table, _) in fields.items()}
    joined: dict[str, Extra] = {}
    for field, table in tables.items():
        parts = [fields[field][1] if field in fields else None for fields in per_row]
        if table != "branch":  # such a field would lack the rows of the ties
            value = _stacked(field, parts, [table_lengths(model).get(table, 0) for model in models])
            if value is not None:
                joined[field] = value
    extras: dict[str, Extra] = {**joined, "region_name": [[name] for name in names]}
    for number, (model, fields) in enumerate(zip(models, per_row, strict=True), start=1):
        stacked = {ORIGIN_ROWS, *(field for field in fields if field in joined)}
        if rest := {field: value for field, value in model.extras.items() if field not in stacked}:
            extras[f"region_{number}"] = rest
    return extras


def _stacked(field: str, parts: list[Rows | None], lengths: list[int]) -> Rows | None:
    """One field of all regions. Missing text is filled in; missing numbers are never made up."""
    present = [part for part in parts if part is not None]
    if all(isinstance(part, list) and len(part[0]) == 1 for part in present):
        filler: list[Extra] = [_UNKNOWN_TEXT.get(field, "")]
        pairs = zip(parts, lengths, strict=True)
        return stack_rows([[filler] * length if part is None else part for part, length in pairs])
    matrices = [part for part in parts if isinstance(part, np.ndarray)]
    lengths = [length for length in lengths if length]
    if len(matrices) < len(lengths):
        return None
    active = [matrix[:length] for matrix, length in zip(matrices, lengths, strict=True)]
    if sum(map(len, matrices)) == sum(lengths):
        return stack_rows(active)
    # The costs of reactive power follow those of active power of all generators.
    reactive = [
        matrix[length:] if len(matrix) > length else np.tile(_NO_COST, (length, 1))
        for matrix, length in zip(matrices, lengths, strict=True)
    ]
    return stack_rows([*active, *reactive])

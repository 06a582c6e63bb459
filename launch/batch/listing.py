"""A region's list of scenarios, as its agent tells it to the coordinator."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.formats.matpower.added_fields import own_tables
from agents.region import Region
from agents.storage.model_arrays import table_to_arrays
from common.protocol.batch_messages import Listing

_JUMPERS = (
    "Switches and other branches without impedance join their buses for the whole batch. It takes "
    "none of them out, and does not check their loading."
)


def listing(
    region: Region,
    list_hash: str = "",
    names: str = "[]",
    order: Sequence[int] = (),
    ties: Sequence[tuple[int, int]] = (),
) -> Listing:
    """One without mentions. `ties` are pairs of an entry and the row of a tie that it opens."""
    return Listing(
        case_hash=_case_hash(region),
        list_hash=list_hash,
        buses=len(region.model.buses),
        names=names,
        order=np.array(order, dtype=np.int64),
        tie_entries=np.array([entry for entry, _ in ties], dtype=np.int64),
        tie_rows=np.array([row for _, row in ties], dtype=np.int64),
        mentions="[]",
        claimed=np.empty(0, dtype=bool),
        warnings=json.dumps([_JUMPERS] * (region.model.buses.joined_to is not None)),
        sets_exports=False,
    )


def with_warnings(own: Listing, warnings: str) -> Listing:
    """With those of a scenario file too, which are a JSON list."""
    return own._replace(warnings=json.dumps(json.loads(own.warnings) + json.loads(warnings)))


def _case_hash(region: Region) -> str:
    """Of all that results depend on, but not of where the files lie or how they are spelt."""
    model, ties = region.model, region.ties
    of_ties = [ties.region, ties.bus, ties.parameters, ties.closed, ties.rate_mva, ties.row]
    if region.fits_matpower:
        tables: list[NDArray[Any]] = [
            *(case := region.case).input_columns(),
            *of_ties,
            *own_tables(case),
        ]
    else:
        parts = model.buses, model.loads, model.shunts, model.generators, model.branches
        columns = (
            table_to_arrays(replace(each, line=None)) for each in (*parts, region.tie_branches)
        )
        tables = [*(column for each in columns for column in each.values()), *of_ties]
    if not math.isnan(region.export_mw):
        tables.append(np.array([region.export_mw]))
    if region.origin:
        tables += [region.origin.branch_row, region.origin.gen_row]
    scalars = ties.names, float(model.base_mva), float(ties.base_mva), list(map(len, tables))
    content = hashlib.sha256(json.dumps(scalars).encode())
    for table in tables:
        content.update((table if table.dtype.kind == "S" else table.astype("<f8")).tobytes())
    return content.hexdigest()

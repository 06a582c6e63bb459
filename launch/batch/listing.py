"""A region's list of scenarios, as its agent tells it to the coordinator."""

import hashlib
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.formats.matpower.added_fields import own_tables
from agents.region import Region
from common.protocol.batch_messages import Listing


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
        warnings="[]",
        sets_exports=False,
    )


def _case_hash(region: Region) -> str:
    """Of all that results depend on, but not of where the files lie or how they are spelt."""
    case, ties = region.case, region.ties
    tables: list[NDArray[Any]] = case.input_columns()
    tables += [ties.region, ties.bus, ties.parameters, ties.closed, ties.rate_mva, ties.row]
    tables += own_tables(case)
    if not math.isnan(region.export_mw):
        tables.append(np.array([region.export_mw]))
    if region.origin:
        tables += [region.origin.branch_row, region.origin.gen_row]
    scalars = ties.names, float(case.base_mva), float(ties.base_mva), list(map(len, tables))
    content = hashlib.sha256(json.dumps(scalars).encode())
    for table in tables:
        content.update(table.astype("<f8").tobytes())
    return content.hexdigest()

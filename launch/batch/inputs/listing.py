"""A region's steps and outages, as its agent tells them to the coordinator."""

import hashlib
import json
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.change import NO_CHANGE, Change
from agents.formats.matpower.added_fields import own_tables
from agents.region import Region
from agents.storage.model_arrays import table_to_arrays
from common.arrays import Floats, Numbers
from common.protocol.batch_messages import Listing


@dataclass(frozen=True)
class Entries:
    """A region's part in a profile, or in a list of outages. The fields are as in `Listing`."""

    names: Sequence[str] = ()
    change: Callable[[int], Change] = lambda _: NO_CHANGE
    hash: str = ""
    warnings: Sequence[str] = ()
    mentions: Sequence[tuple[str, str]] = ()
    claimed: Numbers = field(default_factory=lambda: np.empty(0, dtype=np.int64))


@dataclass(frozen=True)
class Steps(Entries):
    """Of a profile."""

    base_mw: Floats = field(default_factory=lambda: np.empty((0, 2)))
    take_totals: Callable[[Floats], None] = lambda _: None  #: `Outline.base_mw`
    sets_exports: bool = False


@dataclass(frozen=True)
class Outages(Entries):
    """Of a list."""

    every: str = ""
    order: Sequence[int] = ()
    ties: Sequence[tuple[int, int]] = ()  #: an entry, and the position of a tie that it opens
    elements: Callable[[int], Sequence[str]] = lambda _: ()  #: what an entry takes out, in words
    open_names: Collection[str] = ()  #: those that the file says may be shared


def listing(region: Region, tie_numbers: Numbers, steps: Steps, outages: Outages) -> Listing:
    """`tie_numbers` are the coordinator's."""
    entries, ties = np.array(outages.ties, dtype=np.int64).reshape(-1, 2).T
    step_names = json.dumps(list(steps.names))
    return Listing(
        case_hash=_case_hash(region),
        list_hash=" ".join(filter(None, (steps.hash, outages.hash))),
        buses=len(region.model.buses),
        steps=len(steps.names),
        steps_hash=_hash(step_names),
        step_names=step_names,
        every=outages.every,
        outage_names=json.dumps(list(outages.names)),
        order=np.array(outages.order, dtype=np.int64),
        tie_entries=entries,
        tie_rows=tie_numbers[ties],
        mentions=json.dumps([*steps.mentions, *outages.mentions]),
        claimed=np.concatenate([steps.claimed, outages.claimed]),
        base_mw=steps.base_mw,
        warnings=json.dumps([*steps.warnings, *outages.warnings]),
        sets_exports=steps.sets_exports,
    )


def kept_at_home(own: Listing, region: str, open_names: Collection[str] | None) -> Listing:
    """For a trial: no warning, no hash of one file alone, and only the open names.

    None opens them all, and those of the steps.
    """
    own = own._replace(
        case_hash=_hash("grid", own.case_hash),
        list_hash=_hash(own.case_hash, own.list_hash),
        warnings="[]",
    )
    if open_names is None:
        return own
    names = [
        name if name in open_names else f"{region} #{number}"
        for number, name in enumerate(json.loads(own.outage_names), 1)
    ]
    return own._replace(step_names="[]", outage_names=json.dumps(names), order=0 * own.order)


def _hash(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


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

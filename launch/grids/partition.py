"""Assign each bus of a whole grid to a region: by area, by zone, by count or by table."""

import heapq
import os
import re
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

import numpy as np

from agents.model import NO_BUS, GridModel
from agents.model.labels import bus_label
from agents.model.lookup import NameIndex
from common.arrays import Numbers, rows_by_owner
from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import read_table
from common.files.names import check_region_names
from common.limits import MAX_REGIONS
from common.wording import listed

#: What `--regions` takes.
RegionsChoice: TypeAlias = str | int | os.PathLike[str]

_COLUMNS = ("area", "zone")
_TABLE = Columns(required=("bus", "region"))
_METIS_SEED = 1
#: With fewer, METIS runs out of buses on the way and complains on standard output.
_FEWEST_BUSES_PER_METIS_PART = 3


@dataclass(frozen=True)
class Partition:
    """Region names, and for each row of the bus table a position in them. No region is empty."""

    names: tuple[str, ...]
    owner: Numbers
    warnings: tuple[str, ...] = ()
    exports_mw: dict[int, float] = field(default_factory=dict)  #: where the file schedules them


def partition(
    model: GridModel, regions: RegionsChoice | None, parts: int | None = None
) -> Partition:
    """As `--regions` asks, or else by area. A case with only one is then cut into `parts`."""
    if regions is None:
        areas = model.buses.area if model.buses.country is None else model.buses.country
        is_one = parts is not None and (areas == areas[0]).all()
        regions = min(parts, _count_nodes(model)) if parts and is_one else "area"
    chosen = _as_asked(model, regions)
    return chosen if model.buses.joined_to is None else _keeping_joined_together(model, chosen)


def _count_nodes(model: GridModel) -> int:
    return int((model.buses.column("joined_to") == NO_BUS).sum())


def _keeping_joined_together(model: GridModel, chosen: Partition) -> Partition:
    """Joined buses are one node, which cannot lie in two regions."""
    owner = chosen.owner[model.rows_of(model.standing_for(model.buses.number))]
    moved = (
        (owner != chosen.owner)
        & ~model.buses.column("added")
        & (model.buses.column("x_node") == "")
    )
    kept, owner = np.unique(owner, return_inverse=True)
    warnings = chosen.warnings
    if moved.any():
        buses = listed([bus_label(model, row) for row in moved.nonzero()[0]])
        warnings += (
            f"{model.source}: buses go to the region of the bus that a switch or a line without "
            f"impedance joins them to, and count in its interchange: {buses}.",
        )
    exports_mw = {
        new: chosen.exports_mw[old]
        for new, old in enumerate(kept.tolist())
        if old in chosen.exports_mw
    }
    return Partition(tuple(chosen.names[each] for each in kept), owner, warnings, exports_mw)


def _as_asked(model: GridModel, regions: RegionsChoice) -> Partition:
    if isinstance(regions, str):
        word = regions.strip().lower()
        if word in ("area", "country") and model.buses.country is not None:
            return _by_country(model)
        if word in _COLUMNS:
            return _by_column(model, word)
        if re.fullmatch(r"[+-]?[0-9]{1,18}", word):
            return _by_count(model, int(word))
    if isinstance(regions, Integral) and not isinstance(regions, bool):
        return _by_count(model, int(regions))
    if isinstance(regions, str | os.PathLike):
        path = Path(regions)
        if path.suffix.lower() in (".csv", ".xlsx") or os.path.exists(regions):  # noqa: PTH110 never raises
            return _by_table(model, path)
    raise InputError(
        f"--regions {regions}: expected area, zone, a count, or a CSV file with the columns "
        "bus and region."
    )


def _by_country(model: GridModel) -> Partition:
    names, owner = np.unique(model.buses.column("country"), return_inverse=True)
    if len(names) == 1:
        raise InputError(
            f"{model.source} has only one country, {names[0]}. Split it with --regions 4 (or any "
            "count, for an automatic partition) or --regions FILE.csv (columns bus,region)."
        )
    check_region_names(names.tolist(), f"{model.source}, split by country,")
    return Partition(tuple(names), owner)


def _by_column(model: GridModel, word: str) -> Partition:
    labels = getattr(model.buses, word)
    if not (finite := np.isfinite(labels)).all():
        row = int(finite.argmin())
        raise InputError(
            f"{model.place(model.buses, row)}: bus {model.buses.number[row]} has the {word} "
            f"{labels[row]}. Give it a number, or choose other --regions."
        )
    values, owner = np.unique(labels, return_inverse=True)
    if len(values) == 1:
        other = "zone" if word == "area" else "area"
        others = len(np.unique(getattr(model.buses, other)))
        by_other = f"--regions {other} ({others} regions), " if others > 1 else ""
        raise InputError(
            f"{model.source} has only one {word}. Split it with {by_other}--regions 4 (or any "
            "count, for an automatic partition) or --regions FILE.csv (columns bus,region)."
        )
    names = tuple(f"{word}-{value + 0.0:.15g}" for value in values)
    check_region_names(names, f"{model.source}, split by {word},")
    scheduled = model.area_exports_mw if word == "area" else {}
    exports_mw = {k: scheduled[area] for k, area in enumerate(values.tolist()) if area in scheduled}
    return Partition(names, owner, exports_mw=exports_mw)


def _by_count(model: GridModel, count: int) -> Partition:
    buses = _count_nodes(model)
    if not 1 <= count <= min(buses, MAX_REGIONS):
        raise InputError(
            f"--regions {count}: {model.source} has {buses} buses. Choose a count from 1 to "
            f"{min(buses, MAX_REGIONS)}."
        )
    coarse = min(count, buses // _FEWEST_BUSES_PER_METIS_PART)
    # Joined buses count as one.
    node = np.unique(model.rows_of(model.standing_for(model.buses.number)), return_inverse=True)[1]
    ends = node[model.rows_of(model.branches.bus[model.branches.closed])]
    owner = _metis(buses, ends, coarse) if coarse > 1 else np.zeros(buses, dtype=np.int64)
    _halve_largest(owner, count)
    owner = owner[node]
    # METIS's own numbering means nothing, so number the parts as the bus table meets them.
    _, first_bus = np.unique(owner, return_index=True)
    names = tuple(f"part-{number}" for number in range(1, count + 1))
    return Partition(names, np.argsort(np.argsort(first_bus))[owner])


def _metis(buses: int, ends: Numbers, count: int) -> Numbers:
    """Parts of about equal size with few branches between them."""
    import pymetis

    ends = ends[ends[:, 0] != ends[:, 1]]
    # METIS wants each edge in both directions, and once only.
    start, neighbour = np.divmod(np.unique([ends @ [buses, 1], ends @ [1, buses]]), buses)
    graph = pymetis.CSRAdjacency(np.searchsorted(start, np.arange(buses + 1)), neighbour)
    options = pymetis.Options(seed=_METIS_SEED)
    # With few buses to a part, the k-way method leaves many parts empty and bisection does not.
    recursive = count <= 8 or buses < 30 * count
    _, owner = pymetis.part_graph(count, graph, recursive=recursive, options=options)
    return np.array(owner, dtype=np.int64)


def _halve_largest(owner: Numbers, count: int) -> None:
    """Fill each part that is still empty with half of the largest."""
    parts = rows_by_owner(owner, count)
    largest = [(-len(rows), part) for part, rows in enumerate(parts) if len(rows)]
    heapq.heapify(largest)
    for empty in [part for part, rows in enumerate(parts) if not len(rows)]:
        _, full = heapq.heappop(largest)
        parts[full], parts[empty] = np.array_split(parts[full], 2)
        owner[parts[empty]] = empty
        for part in (full, empty):
            heapq.heappush(largest, (-len(parts[part]), part))


def _by_table(model: GridModel, path: Path) -> Partition:
    table = read_table(path, _TABLE)
    table.texts("bus")  # refuses an empty cell
    index = NameIndex(model.buses, model.buses.number)
    found = [index.rows(key) for key in table.keys("bus") if key is not None]
    several = np.array([len(each) > 1 for each in found], dtype=bool)
    table.refuse(several, "bus", "is the name of several buses. Give its number or its id.")
    rows = np.array([each[0] if each else -1 for each in found], dtype=np.int32)
    table.refuse(rows < 0, "bus", f"is not a bus of {model.source}. Correct or remove the row.")
    labels = table.texts("region")
    names = sorted(set(labels), key=_natural_order)
    check_region_names(names, str(path))
    position = {name: index for index, name in enumerate(names)}
    regions = np.array([position[label] for label in labels], dtype=np.int64)
    owner = np.full(len(model.buses), -1)
    named, first = np.unique(rows, return_index=True)
    owner[named] = regions[first]
    table.refuse(owner[rows] != regions, "bus", "is already in another region. Keep one row.")
    # What is not a bus of any operator's goes with a neighbour.
    optional = model.buses.column("added") | (model.buses.column("x_node") != "")
    ends = model.rows_of(model.branches.bus)
    for _ in range(3 * optional.any()):  # from an open end over an X-node to another open end
        for near, far in (ends[::-1].T, ends[::-1, ::-1].T):
            follows = optional[far] & (owner[far] < 0) & (owner[near] >= 0)
            owner[far[follows]] = owner[near[follows]]
    owner[optional & (owner < 0)] = 0
    if len(missing := (owner < 0).nonzero()[0]):
        shown = ", ".join(bus_label(model, row) for row in missing[:10])
        more = f" and {len(missing) - 10} more" if len(missing) > 10 else ""
        raise InputError(
            f"{path} has no region for bus {shown}{more}. Add a row for every bus of "
            f"{model.source}."
        )
    return Partition(tuple(names), owner, tuple(table.warnings))


def _natural_order(name: str) -> tuple[str, str]:
    """Sorts R2 before R10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name

"""Assign each bus of a whole grid to a region: by area, by zone, by count or by table."""

import heapq
import os
import re
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

import numpy as np

from agents.case import Branch, Bus, Case
from common.arrays import Numbers
from common.errors import InputError
from common.limits import MAX_REGIONS
from common.names import check_region_names
from launch.grids.csv_columns import Columns
from launch.grids.csv_reader import read_table
from launch.grids.grid import rows_by_owner
from launch.grids.numbering import END_COLUMNS, rows_of_buses

#: What `--regions` takes.
RegionsChoice: TypeAlias = str | int | os.PathLike[str]

_COLUMNS = {"area": Bus.AREA, "zone": Bus.ZONE}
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


def partition(case: Case, regions: RegionsChoice) -> Partition:
    """Partition a case as `--regions` asks."""
    if isinstance(regions, str):
        word = regions.strip().lower()
        if word in _COLUMNS:
            return _by_column(case, word)
        if re.fullmatch(r"[+-]?[0-9]{1,18}", word):
            return _by_count(case, int(word))
    if isinstance(regions, Integral) and not isinstance(regions, bool):
        return _by_count(case, int(regions))
    if isinstance(regions, str | os.PathLike):
        path = Path(regions)
        if path.suffix.lower() == ".csv" or os.path.exists(regions):  # noqa: PTH110 never raises
            return _by_table(case, path)
    raise InputError(
        f"--regions {regions}: expected area, zone, a count, or a CSV file with the columns "
        "bus and region."
    )


def default_partition(case: Case, parts: int | None) -> Partition:
    """By area. A case with only one is cut into `parts`, or refused without them."""
    if parts is not None and (case.bus[:, Bus.AREA] == case.bus[0, Bus.AREA]).all():
        return _by_count(case, min(parts, len(case.bus)))
    return _by_column(case, "area")


def _by_column(case: Case, word: str) -> Partition:
    labels = case.bus[:, _COLUMNS[word]]
    if not (finite := np.isfinite(labels)).all():
        row = int(finite.argmin())
        raise InputError(
            f"{case.place('bus', row)}: bus {case.bus[row, Bus.ID]:.0f} has the {word} "
            f"{labels[row]}. Give it a number, or choose other --regions."
        )
    values, owner = np.unique(labels, return_inverse=True)
    if len(values) == 1:
        other = "zone" if word == "area" else "area"
        others = len(np.unique(case.bus[:, _COLUMNS[other]]))
        by_other = f"--regions {other} ({others} regions), " if others > 1 else ""
        raise InputError(
            f"{case.source} has only one {word}. Split it with {by_other}--regions 4 (or any "
            "count, for an automatic partition) or --regions FILE.csv (columns bus,region)."
        )
    names = tuple(f"{word}-{value + 0.0:.15g}" for value in values)
    check_region_names(names, f"{case.source}, split by {word},")
    return Partition(names, owner)


def _by_count(case: Case, count: int) -> Partition:
    buses = len(case.bus)
    if not 1 <= count <= min(buses, MAX_REGIONS):
        raise InputError(
            f"--regions {count}: {case.source} has {buses} buses. Choose a count from 1 to "
            f"{min(buses, MAX_REGIONS)}."
        )
    coarse = min(count, buses // _FEWEST_BUSES_PER_METIS_PART)
    owner = _metis(case, coarse) if coarse > 1 else np.zeros(buses, dtype=np.int64)
    _halve_largest(owner, count)
    # METIS's own numbering means nothing, so number the parts as the bus table meets them.
    _, first_bus = np.unique(owner, return_index=True)
    names = tuple(f"part-{number}" for number in range(1, count + 1))
    return Partition(names, np.argsort(np.argsort(first_bus))[owner])


def _metis(case: Case, count: int) -> Numbers:
    """Parts of about equal size with few branches between them."""
    import pymetis

    buses = len(case.bus)
    in_service = case.branch[case.branch[:, Branch.STATUS] != 0]
    ends = rows_of_buses(case.bus[:, Bus.ID], in_service[:, END_COLUMNS])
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


def _by_table(case: Case, path: Path) -> Partition:
    table = read_table(path, _TABLE)
    rows = rows_of_buses(case.bus[:, Bus.ID], table.whole_numbers("bus"))
    table.refuse(rows < 0, "bus", f"is not a bus of {case.source}. Correct or remove the row.")
    labels = table.texts("region")
    names = sorted(set(labels), key=_natural_order)
    check_region_names(names, str(path))
    position = {name: index for index, name in enumerate(names)}
    regions = np.array([position[label] for label in labels], dtype=np.int64)
    owner = np.full(len(case.bus), -1)
    listed, first = np.unique(rows, return_index=True)
    owner[listed] = regions[first]
    table.refuse(owner[rows] != regions, "bus", "is already in another region. Keep one row.")
    if len(missing := case.bus[owner < 0, Bus.ID]):
        shown = ", ".join(f"{bus:.0f}" for bus in missing[:10])
        more = f" and {len(missing) - 10} more" if len(missing) > 10 else ""
        raise InputError(
            f"{path} has no region for bus {shown}{more}. Add a row for every bus of {case.source}."
        )
    return Partition(tuple(names), owner, tuple(table.warnings))


def _natural_order(name: str) -> tuple[str, str]:
    """Sorts R2 before R10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name

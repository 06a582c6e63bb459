"""Join regions into one grid.

A split case comes back as it was. A study's rows follow in region order, with the ties last and all
branches on the study's base. Fields with a row per element are stacked, and any other stays in a
struct `region_1`, `region_2` and so on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from agents.formats.matpower.joined_fields import join_extras
from agents.formats.matpower.split_fields import reunite_extras
from agents.model import Branches, Buses, Generators, GridModel, Loads, Shunts
from agents.region import Origin, Region
from common.arrays import Numbers
from common.errors import InputError
from common.limits import MAX_BUS_NUMBER
from launch.grids.joining import renumbered


@dataclass(frozen=True)
class MergedRows:
    """Where a region's rows stand in the merged tables, from 0."""

    bus: Numbers
    gen: Numbers
    branch: Numbers
    tie: Numbers  #: rows of the branch table, in the order of `region.ties`


def merge_regions(regions: Sequence[Region]) -> GridModel:
    """The whole grid.

    Regions that were split from a case give that case again. Those of a study follow one another
    on the study's base, each with its number from 1 in the area column, and the ties come last.
    """
    rows = merged_rows(regions)
    if origins := _origins(regions):
        models, ties = [region.model for region in regions], [origin.ties for origin in origins]
        extras = reunite_extras(models)
    else:
        models, ties = _on_common_terms(regions)
        extras = join_extras(models, [region.name for region in regions])
    branch_rows = [own.branch for own in rows] + [own.tie for own in rows]
    return GridModel(
        "the merged grid",
        regions[0].ties.base_mva,
        Buses.joined([each.buses for each in models]).take(_order([own.bus for own in rows])),
        Loads.joined([each.loads for each in models]),
        Shunts.joined([each.shunts for each in models]),
        Generators.joined([each.generators for each in models]).take(
            _order([own.gen for own in rows])
        ),
        Branches.joined([each.branches for each in models] + ties).take(_order(branch_rows)),
        extras,
        has_own_names=any(each.has_own_names for each in models),
        has_voltages=all(each.has_voltages for each in models)
        and not any(each.joined_ties for each in regions),
    )


def merged_rows(regions: Sequence[Region]) -> list[MergedRows]:
    """For each region, the rows of `merge_regions(regions)` that are its own."""
    _check_ties_agree(regions)
    if origins := _origins(regions):
        rows = [
            MergedRows(at.bus_row - 1, at.gen_row - 1, at.branch_row - 1, region.ties.row - 1)
            for region, at in zip(regions, origins, strict=True)
        ]
        _check_complete(rows)
        return rows
    bus = _consecutive([len(region.model.buses) for region in regions])
    gen = _consecutive([len(region.model.generators) for region in regions])
    branch = _consecutive([len(region.model.branches) for region in regions])
    first_tie = sum(map(len, branch))
    tie_rows = np.unique(np.concatenate([region.ties.row for region in regions]))
    return [
        MergedRows(bus[k], gen[k], branch[k], first_tie + tie_rows.searchsorted(region.ties.row))
        for k, region in enumerate(regions)
    ]


def _origins(regions: Sequence[Region]) -> list[Origin]:
    """Every region's origin, or none unless all have one."""
    origins = [region.origin for region in regions if region.origin]
    return origins if len(origins) == len(regions) else []


def _consecutive(lengths: list[int]) -> list[Numbers]:
    return np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])


def _order(rows: list[Numbers]) -> Numbers:
    """What puts the parts of a table at their rows. A tie comes twice, from each of its regions."""
    first: Numbers = np.unique(np.concatenate(rows), return_index=True)[1]
    return first


def _check_ties_agree(regions: Sequence[Region]) -> None:
    """Each tie must be known alike at both of its ends."""
    waiting: dict[tuple[object, ...], tuple[Region, int]] = {}
    for region in regions:
        ties = region.ties
        for tie, ends in enumerate(ties.region.tolist()):
            view = (
                *(ties.names[end] for end in ends),
                *(column[tie].tobytes() for column in (ties.row, ties.bus, ties.parameters)),
                ties.closed[tie],
                ties.base_mva,
            )
            if waiting.pop(view, None) is None:
                waiting[view] = region, tie
    for region, tie in waiting.values():
        other = region.ties.names[region.ties.region[tie].max()]
        raise InputError(
            f"{region.name} has a {region.ties.describe(tie)}, which {other} lacks or has with "
            "other values. Use the files of all regions, made from one table of ties."
        )


def _check_complete(rows: list[MergedRows]) -> None:
    ties = np.unique(np.concatenate([own.tie for own in rows]))
    tables = {
        "bus": [own.bus for own in rows],
        "gen": [own.gen for own in rows],
        "branch": [own.branch for own in rows] + [ties],
    }
    for table, parts in tables.items():
        found = np.sort(np.concatenate(parts))
        if not np.array_equal(found, np.arange(len(found))):
            raise InputError(
                f"The regions' {table} rows do not make up one table. "
                "Use the files of all regions of one split."
            )


def _on_common_terms(regions: Sequence[Region]) -> tuple[list[GridModel], list[Branches]]:
    """Each region's model, and its ties as branches, with merged bus numbers and one base."""
    new = _merged_bus_numbers([region.model.buses.number for region in regions])
    # The new number at each end of each tie, as the region at that end knows it.
    end_number: dict[tuple[int, int], int] = {}
    for region, numbers in zip(regions, new, strict=True):
        ties = region.ties
        keys = zip(ties.row.tolist(), (~ties.starts_here).tolist(), strict=True)
        near = region.filed_near_bus
        end_number.update(zip(keys, numbers[region.model.rows_of(near)], strict=True))
    models, branches = [], []
    for area, (region, numbers) in enumerate(zip(regions, new, strict=True), start=1):
        ties, model = region.ties, renumbered(region.model, numbers)
        buses = replace(model.buses, area=np.full(len(numbers), float(area)))
        rebased = model.branches.rebased(ties.base_mva / model.base_mva)
        models.append(replace(model, base_mva=ties.base_mva, buses=buses, branches=rebased))
        ends = [end_number[row, end] for row in ties.row.tolist() for end in (0, 1)]
        bus = np.array(ends, dtype=np.int64).reshape(-1, 2)
        branches.append(replace(region.tie_branches, bus=bus))
    return models, branches


def _merged_bus_numbers(numbers: list[Numbers]) -> list[Numbers]:
    """Unchanged if no two collide; else the region's number goes before the padded bus number."""
    together = np.concatenate(numbers)
    if len(np.unique(together)) == len(together):
        return numbers
    step = 10 ** len(str(int(together.max())))
    if (len(numbers) + 1) * step - 1 > MAX_BUS_NUMBER:
        return [rows + 1 for rows in _consecutive([len(own) for own in numbers])]
    return [area * step + own for area, own in enumerate(numbers, start=1)]

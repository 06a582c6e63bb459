"""Join regions into one case."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from agents.case import Branch, Bus, Case
from agents.region import Origin, Region
from common.arrays import Floats, Numbers
from common.errors import InputError
from common.limits import MAX_BUS_NUMBER
from launch.grids.extras import reunite_extras, stack_tables
from launch.grids.numbering import END_COLUMNS, renumbered, rows_of_buses
from launch.grids.split import PARAMETER_COLUMNS
from launch.grids.study_extras import join_extras

_NO_ANGLE_LIMITS_DEG = (-360, 360)


@dataclass(frozen=True)
class MergedRows:
    """Where a region's rows stand in the merged tables, from 0."""

    bus: Numbers
    gen: Numbers
    branch: Numbers
    tie: Numbers  #: rows of the branch table, in the order of `region.ties`


def merge_regions(regions: Sequence[Region]) -> Case:
    """The whole grid.

    Regions that were split from a case give that case again. Those of a study follow one another
    on the study's base, each with its number from 1 in the area column, and the ties come last.
    """
    rows = merged_rows(regions)
    if origins := _origins(regions):
        cases = [region.case for region in regions]
        tie_branches = [origin.tie_branch for origin in origins]
        extras = reunite_extras(cases)
    else:
        cases, tie_branches = _on_common_terms(regions)
        extras = join_extras(cases, [region.name for region in regions])
    return Case(
        source="the merged grid",
        base_mva=regions[0].ties.base_mva,
        bus=_placed([case.bus for case in cases], [own.bus for own in rows]),
        gen=_placed([case.gen for case in cases], [own.gen for own in rows]),
        branch=_placed(
            [case.branch for case in cases] + tie_branches,
            [own.branch for own in rows] + [own.tie for own in rows],
        ),
        extras=extras,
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
    bus = _consecutive([len(region.case.bus) for region in regions])
    gen = _consecutive([len(region.case.gen) for region in regions])
    branch = _consecutive([len(region.case.branch) for region in regions])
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


def _placed(tables: list[Floats], rows: list[Numbers]) -> Floats:
    """One table from parts, each at its rows. A tie comes twice, once from each of its regions."""
    _, first = np.unique(np.concatenate(rows), return_index=True)
    return stack_tables(tables)[first]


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


def _on_common_terms(regions: Sequence[Region]) -> tuple[list[Case], list[Floats]]:
    """Each region's case, and its ties as branch rows, with merged bus numbers and one base."""
    old = {region.name: region.case.bus[:, Bus.ID] for region in regions}
    new = dict(zip(old, _merged_bus_numbers(list(old.values())), strict=True))
    # The new number at each end of each tie, as the region at that end knows it.
    end_number: dict[tuple[int, int], float] = {}
    for region in regions:
        tie, near = np.nonzero(region.ties.region == 0)
        numbers = new[region.name][rows_of_buses(old[region.name], region.ties.bus[tie, near])]
        keys = zip(region.ties.row[tie].tolist(), near.tolist(), strict=True)
        end_number.update(zip(keys, numbers.tolist(), strict=True))
    cases, tie_branches = [], []
    for area, region in enumerate(regions, start=1):
        ties = region.ties
        case = renumbered(region.case, new[region.name])
        case.bus[:, Bus.AREA] = area
        case.branch[:, [Branch.R, Branch.X]] *= ties.base_mva / case.base_mva
        case.branch[:, Branch.B] *= case.base_mva / ties.base_mva
        cases.append(replace(case, base_mva=ties.base_mva))
        branch = np.zeros((len(ties), len(Branch)))
        for end, column in enumerate(END_COLUMNS):
            branch[:, column] = [end_number[row, end] for row in ties.row.tolist()]
        branch[:, PARAMETER_COLUMNS] = ties.parameters
        branch[:, Branch.RATE_A] = ties.rate_mva
        branch[:, Branch.STATUS] = ties.closed
        branch[:, [Branch.ANGLE_MIN, Branch.ANGLE_MAX]] = _NO_ANGLE_LIMITS_DEG
        tie_branches.append(branch)
    return cases, tie_branches


def _merged_bus_numbers(numbers: list[Floats]) -> list[Floats]:
    """Unchanged if no two collide; else the region's number goes before the padded bus number."""
    together = np.concatenate(numbers)
    if len(np.unique(together)) == len(together):
        return numbers
    step = 10 ** len(str(int(together.max())))
    if (len(numbers) + 1) * step - 1 > MAX_BUS_NUMBER:
        return [rows.astype(np.float64) + 1 for rows in _consecutive([len(own) for own in numbers])]
    return [area * step + own for area, own in enumerate(numbers, start=1)]

"""Outage lists: every single branch or unit, or the named scenarios of a file."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agents.change import ONE_END_ALONE, Change
from agents.lookup import NO_OUTAGE, Match, described
from agents.model.labels import short_name
from agents.model.lookup import BRANCH, BUS, GENERATOR, LOAD, SHUNT, TIE, TakenOut
from agents.region import Region
from common.errors import InputError
from common.files.names import name_key
from launch.batch.inputs.listing import Outages
from launch.batch.inputs.lookup import Lookup
from launch.batch.inputs.outage_table import read_outage_table
from launch.batch.inputs.scenario_file import ScenarioFile

#: What `--outages` takes in the place of a file.
ALL_BRANCHES, ALL_GENERATORS = "all", "generators"
#: What stands for the list of `all` in batch.json, where it has ties at an isolated bus. A batch
#: that was begun without them goes on so.
_ALL_WITH_DEAD_TIES = "all, with ties at isolated buses"


def single_branches(region: Region, resumed_hashes: Sequence[str] = ()) -> Outages:
    """Each of the region's branches with a status of 1, and each such tie that starts in it."""
    branches = region.model.branches
    jumpers = branches.is_jumper & region.model.has_own_names
    rows = (branches.closed & region.own_branches & ~jumpers).nonzero()[0].tolist()
    closed = region.ties.closed if ALL_BRANCHES in resumed_hashes else region.tie_status
    ties = (closed & region.ties.starts_here).nonzero()[0].tolist()
    numbers, of_ties = region.branch_rows[rows].tolist(), region.ties.row[ties].tolist()
    names = [f"{region.name}/branch-{each}" for each in numbers] + [
        f"tie-{each}" for each in of_ties
    ]
    if region.origin:
        names = list(map(str, numbers + of_ties))
    if region.model.has_own_names:
        labels = [short_name(branches, row) for row in rows]
        labels += [short_name(region.tie_branches, tie) for tie in ties]
        names = _told_apart(region, labels, names)
    # In a study they come region after region, and then the ties.
    order = [number * bool(region.origin) for number in numbers] + of_ties
    taken = [[Match(BRANCH, row)] for row in rows] + [[Match(TIE, tie)] for tie in ties]
    own_hash = ALL_BRANCHES if (closed == region.ties.closed).all() else _ALL_WITH_DEAD_TIES
    return _outages(region, taken, names=names, order=order, hash=own_hash, every=ALL_BRANCHES)


def single_generators(region: Region) -> Outages:
    """Each of the region's units that is in service, but for the ends of DC links."""
    model, units = region.model, region.model.generators
    at_real_bus = model.buses.counted[model.rows_of(units.bus)]
    rows = (units.online & ~units.is_converter & at_real_bus).nonzero()[0].tolist()
    numbers = region.generator_rows[rows].tolist()
    names = [str(each) if region.origin else f"{region.name}/generator-{each}" for each in numbers]
    if model.has_own_names:
        names = _told_apart(region, [short_name(units, row) for row in rows], names)
    taken, order = (
        [[Match(GENERATOR, row)] for row in rows],
        [each * bool(region.origin) for each in numbers],
    )
    return _outages(
        region, taken, names=names, order=order, hash=ALL_GENERATORS, every=ALL_GENERATORS
    )


def _told_apart(region: Region, labels: Sequence[str], numbers: Sequence[str]) -> list[str]:
    counts = Counter(map(name_key, labels))
    return [
        f"{region.name}/" * (not region.origin)
        + name
        + f" ({number})" * (counts[name_key(name)] > 1)
        for name, number in zip(labels, numbers, strict=True)
    ]


def read_outages(path: Path, regions: Sequence[Region], *, shared: bool) -> list[Outages]:
    """The part of each region in a file, which is for all of the grid's or is one region's own."""
    file, lookup = ScenarioFile(path), Lookup(regions, shared=shared)
    parts: list[dict[int, list[Match]]] = [defaultdict(list) for _ in regions]
    open_names = set[str]()
    for taken in _listed(file):
        scenario = file.number_of(taken.scenario, taken.place, "scenario")
        open_names.update([taken.scenario] * taken.is_open)
        for found in lookup.find(taken.place, taken.region, (taken.kind,), taken.key)[1]:
            units, own = regions[found.region].model.generators, lookup.of_region(found.region)
            if taken.ends and not own.joins(found.rows, taken.ends):
                raise InputError(
                    f"{taken.place}: {described(regions[found.region], found.rows[0])} does not "
                    f"run {taken.ends}. Correct the row; numbers count from 1."
                )
            for match in found.rows:
                if match.kind == GENERATOR and units.is_converter[match.row]:
                    raise InputError(f"{taken.place}: generator {taken.key} {ONE_END_ALONE}")
                if len(found.rows) == 1 and own.is_closed_jumper(match):
                    raise InputError(f"{taken.place}: branch {taken.key} {NO_OUTAGE}")
            parts[found.region][scenario] += found.rows
    names = list(file.numbers)
    return [
        _outages(
            region,
            [part[scenario] for scenario in sorted(part)],
            names=[names[scenario] for scenario in sorted(part)],
            order=sorted(part) if shared else [0] * len(part),
            hash=file.hash,
            warnings=file.warnings,
            mentions=lookup.mentions,
            claimed=lookup.claimed(index),
            open_names=open_names,
        )
        for index, (region, part) in enumerate(zip(regions, parts, strict=True))
    ]


def _listed(file: ScenarioFile) -> Iterator[TakenOut]:
    if (suffix := file.path.suffix.lower()) == ".m":
        from agents.formats.matpower.change_table import read_change_table

        return read_change_table(file.path, file.text())
    if suffix == ".con":
        from agents.formats.psse.contingencies import read_contingencies

        return read_contingencies(str(file.path), file.text())
    return read_outage_table(file)


def _outages(region: Region, taken: Sequence[Sequence[Match]], **fields: Any) -> Outages:
    ties = [(entry, tie) for entry, matches in enumerate(taken) for tie in _ties(region, matches)]
    return Outages(
        change=lambda entry: _change(region, taken[entry]),
        elements=lambda entry: list(dict.fromkeys(map(partial(described, region), taken[entry]))),
        ties=ties,
        **fields,
    )


def _nodes(region: Region, matches: Sequence[Match]) -> list[int]:
    """A bus goes out with all that are joined to it."""
    if not (rows := [row for kind, row in matches if kind == BUS]):
        return []
    model = region.model
    return list(model.rows_of(model.standing_for(model.buses.number[rows])).tolist())


def _ties(region: Region, matches: Sequence[Match]) -> list[int]:
    ties = [row for kind, row in matches if kind == TIE]
    if nodes := _nodes(region, matches):
        near = region.model.rows_of(region.model.standing_for(region.ties.near_bus))
        ties += np.isin(near, nodes).nonzero()[0].tolist()
    return ties


def _change(region: Region, matches: Sequence[Match]) -> Change:
    def rows(kind: str) -> tuple[int, ...]:
        return tuple(each.row for each in matches if each.kind == kind)

    return Change(
        generators=rows(GENERATOR),
        branches=rows(BRANCH),
        loads=rows(LOAD),
        shunts=rows(SHUNT),
        buses=tuple(_nodes(region, matches)),
    )

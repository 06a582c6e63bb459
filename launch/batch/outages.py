"""Outage lists: every single branch, or the named scenarios of a file."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from agents.batch_agent import ScenarioList
from agents.change import ONE_END_ALONE, Change
from agents.lookup import BRANCH, GENERATOR, NO_OUTAGE, TIE, Match
from agents.model.labels import short_name
from agents.region import Region
from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.names import name_key
from launch.batch.listing import listing, with_warnings
from launch.batch.lookup import REGION, Found, Lookup, keyed_rows
from launch.batch.scenario_file import ScenarioFile

_KINDS = (BRANCH, TIE, GENERATOR)
_COLUMNS = Columns(
    required=("scenario",),
    optional=(REGION, *_KINDS),
    spellings={
        "scenario": "contingency outage event case label name",
        BRANCH: "branches line lines br branch_row branch_no branch_number",
        TIE: "ties tie_line tie_row",
        GENERATOR: "gen gens generators unit units gen_row generator_row",
    },
    telling="branch line tie gen generator unit machine transformer trafo bus node load shunt "
    "dcline status service state action factor scale pd qd pg qg vg",
    describing={"from to": ("scenario",)},
    advice="An outage is a number or a name in a column named branch, tie or generator.",
)
#: What stands for the list of `all` in batch.json, without and with ties at an isolated bus.
#: A batch that was begun without them goes on so.
_ALL, _ALL_WITH_DEAD_TIES = "all", "all, with ties at isolated buses"


def single_outages(region: Region, resumed_hashes: Sequence[str] = ()) -> ScenarioList:
    """Each of the region's branches with a status of 1, and each such tie that starts in it."""
    branches = region.model.branches
    jumpers = (
        branches.closed & branches.is_jumper & region.own_branches & region.model.has_own_names
    )
    rows = (branches.closed & region.own_branches & ~jumpers).nonzero()[0]
    numbers = region.branch_rows[rows].tolist()
    closed = region.ties.closed if _ALL in resumed_hashes else region.tie_status
    list_hash = _ALL if (closed == region.ties.closed).all() else _ALL_WITH_DEAD_TIES
    listed = (closed & region.ties.starts_here).nonzero()[0]
    ties = region.ties.row[listed].tolist()
    if region.origin:
        order = numbers + ties
        names = list(map(str, order))
    else:  # region after region, and then the ties
        order = [0] * len(numbers) + ties
        names = [f"{region.name}/branch-{number}" for number in numbers]
        names += [f"tie-{number}" for number in ties]
    if region.model.has_own_names:
        labels = [short_name(branches, row) for row in rows.tolist()]
        labels += [short_name(region.tie_branches, tie) for tie in listed.tolist()]
        counts = Counter(map(name_key, labels))
        names = [
            f"{region.name}/" * (not region.origin)
            + name
            + f" ({number})" * (counts[name_key(name)] > 1)
            for name, number in zip(labels, names, strict=True)
        ]
    own = listing(region, list_hash, json.dumps(names), order, list(enumerate(ties, len(numbers))))
    return ScenarioList(
        own,
        lambda entry: Change(branches=tuple(rows[entry : entry + 1].tolist())),
    )


def read_outages(path: Path, regions: Sequence[Region], *, shared: bool) -> list[ScenarioList]:
    """The part of each region in a file, which is for all of the grid's or is one region's own."""
    file = ScenarioFile(path, _COLUMNS)
    lookup = Lookup(regions, shared=shared)
    parts: list[dict[int, list[Found]]] = [defaultdict(list) for _ in regions]
    for table, scenarios in file.tables():
        owners, idle = table.cells.get(REGION, [""] * len(table)), set(range(len(table)))
        for kind in _KINDS:
            for row, number in keyed_rows(table, kind):
                idle.discard(row)
                if found := lookup.find(table, row, owners[row], kind, number):
                    units = regions[found.region].model.generators
                    if found.kind == GENERATOR and units.is_converter[found.row]:
                        raise InputError(f"{table.place(row)}: generator {number} {ONE_END_ALONE}")
                    if lookup.of_region(found.region).is_closed_jumper(Match(*found[1:])):
                        raise InputError(f"{table.place(row)}: branch {number} {NO_OUTAGE}")
                    parts[found.region][scenarios[row]].append(found)
        if idle:
            raise InputError(
                f"{table.place(min(idle))}: the row takes nothing out of service. Give it a "
                "number or a name in a column named branch, tie or generator."
            )
    names = list(file.numbers)

    def list_of(index: int) -> ScenarioList:
        scenarios = sorted(parts[index])
        entries = [parts[index][scenario] for scenario in scenarios]
        ties = [(entry, row) for entry, found in enumerate(entries) for row in _rows(found, TIE)]
        own = listing(
            regions[index],
            file.hash,
            json.dumps([names[scenario] for scenario in scenarios]),
            scenarios if shared else [0] * len(scenarios),
            ties,
        )
        return ScenarioList(
            with_warnings(own, file.warnings)._replace(
                mentions=lookup.wordings, claimed=lookup.claimed(index)
            ),
            lambda entry: Change(
                branches=_rows(entries[entry], BRANCH), generators=_rows(entries[entry], GENERATOR)
            ),
        )

    return [list_of(index) for index in range(len(regions))]


def _rows(found: Sequence[Found], kind: str) -> tuple[int, ...]:
    return tuple(each.row for each in found if each.kind == kind)

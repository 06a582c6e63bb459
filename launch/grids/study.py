"""Read a study file: regions with a file each, which meet at X-nodes or by a table of ties."""

import difflib
import math
import re
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from agents.formats import locate_case, read_grid, takes_boundary
from agents.formats.matpower.locate import matpower_cases
from agents.model.references import with_reference_at
from agents.region import Region
from common.errors import InputError
from common.files.names import check_region_names
from common.files.toml_file import read_toml
from launch.grids.exports import checked_export
from launch.grids.grid import Grid, size_of, ties_by_region
from launch.grids.joining import build_region, with_x_nodes
from launch.grids.ties import TieTable, no_ties, read_ties

BUILT_IN_FOLDER = Path(__file__).parent / "studies"
BUILT_IN_STUDIES = ("mesh-53", "mesh-418", "mesh-2708", "mesh-4662", "mesh-10224")

#: The types that a key's value may have, and how a message describes them.
_Kind = tuple[tuple[type, ...], str]
_TEXT: _Kind = ((str,), "text in quotes")
_FLAG: _Kind = ((bool,), "true or false, without quotes")
_NUMBER: _Kind = ((int, float), "a number, without quotes")
_STUDY_KEYS: dict[str, _Kind] = {
    "ties": _TEXT,
    "boundary": _TEXT,
    "base_mva": _NUMBER,
    "replace_generators": _FLAG,
    "region": ((list,), "a list of tables: start each region with the line [[region]]"),
}
#: The keys that name a region's own files of scenarios.
_FILE_KEYS = {"profile": _TEXT, "outages": _TEXT}
_REGION_KEYS: dict[str, _Kind] = {
    "name": _TEXT,
    "case": _TEXT,
    "slack": _FLAG,
    "export_mw": _NUMBER,
    "reference": ((str, int), "a bus's number, or its id in quotes"),
    "x_nodes": ((dict,), 'a table of buses and their X-nodes, such as { 7 = "XAB_CD11" }'),
    **_FILE_KEYS,
}
_JOINING_ADVICE = 'Add ties = "ties.csv" as its first line, or give the regions x_nodes.'
_BACKSLASH_ADVICE = "Write paths with /, since a backslash in double quotes starts an escape."


@dataclass(frozen=True)
class Member:
    """One [[region]] table."""

    name: str
    case: str  #: a path relative to the study file, or the name of a MATPOWER case
    slack: bool
    files: dict[str, Path]  #: its own `profile` and `outages`, where it has them
    export_mw: float | None
    reference: str | int | None
    x_nodes: dict[str, str]  #: from a bus to the X-node that it is


@dataclass(frozen=True)
class Study:
    """A study file, checked and with its defaults filled in."""

    ties: Path | None
    boundary: Path | None  #: the CGMES boundary set
    base_mva: float
    replace_generators: bool
    members: tuple[Member, ...]


def open_study(path: Path, name: str) -> Grid:
    """Read the study and its ties. A region's case file is opened only when it is loaded."""
    study = read_study(path)
    names = [member.name for member in study.members]
    if study.ties is None:
        table = TieTable(no_ties(names, study.base_mva), str)
    else:
        table = read_ties(study.ties, names, study.base_mva)
    own_ties = ties_by_region(table.boundary)

    @cache
    def size(case: str) -> int:
        try:
            return size_of(locate_case(case, path.parent))
        except InputError:  # the rank that loads the region says why
            return 1

    def load(index: int) -> Region:
        member = study.members[index]
        try:
            case_file = locate_case(member.case, path.parent)
        except InputError as error:
            raise InputError(f"{path}, region {member.name}: {error}") from None
        place = f"{path}, region {member.name}"
        model = with_x_nodes(read_grid(case_file, boundary=study.boundary), member.x_nodes, place)
        if member.reference is not None:
            model = with_reference_at(model, member.reference, place)
        if (
            study.ties is None
            and len(names) > 1
            and not (model.buses.x_node is not None or takes_boundary(case_file))
        ):
            raise InputError(
                f"{place}: {case_file} has no X-nodes, and the study names no tie table. "
                f"{_JOINING_ADVICE}"
            )
        region = build_region(
            member.name,
            model,
            table.boundary.take(own_ties[index]),
            slack=member.slack,
            replace_generators=study.replace_generators,
            place=table.place,
        )
        return region if member.export_mw is None else replace(region, export_mw=member.export_mw)

    sizes = tuple(size(member.case) for member in study.members)
    return Grid(
        name,
        table.boundary,
        sizes,
        load,
        table.warnings,
        may_have_x_nodes=any(map(_may_have_x_nodes, study.members)),
    )


def read_study(path: Path) -> Study:
    """Read the study file alone."""
    settings = read_toml(path, _syntax_advice)
    _check_keys(str(path), settings, _STUDY_KEYS)
    members = _members(path, settings.get("region", []))
    base_mva = settings.get("base_mva", 100)
    if not 0 < base_mva < math.inf:
        raise InputError(f"{path}: base_mva is {base_mva}. It must be a positive number.")
    ties, boundary = (
        path.parent / _portable_path(str(path), key, settings[key]) if key in settings else None
        for key in ("ties", "boundary")
    )
    if ties is None and len(members) > 1 and not any(_may_have_x_nodes(each) for each in members):
        raise InputError(f"{path} names no tie table. {_JOINING_ADVICE}")
    return Study(
        ties, boundary, float(base_mva), settings.get("replace_generators", False), members
    )


def _may_have_x_nodes(member: Member) -> bool:
    """Without opening its file. A name without a suffix may be a folder."""
    is_matpower = (
        Path(member.case).suffix.lower() in (".m", ".mat") or member.case in matpower_cases()
    )
    return bool(member.x_nodes) or not is_matpower


def _syntax_advice(line: str) -> str:
    if "\\" in line:
        return _BACKSLASH_ADVICE
    if re.search("[\u2018-\u201e]", line):
        return 'Use straight quotes (").'
    if "\u00a0" in line:
        return "Replace its no-break spaces by ordinary ones."
    if line.lstrip().startswith("["):
        return "Start each region with the line [[region]]."
    return 'Write each key once, as key = "text", key = 100.5, key = true or key = false.'


def _members(path: Path, tables: list[Any]) -> tuple[Member, ...]:
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path} has no regions. Add a [[region]] with a name and a case.")
    slack_is_marked = any(table.get("slack") is True or "reference" in table for table in tables)
    members = []
    for index, table in enumerate(tables):
        place = f"{path}, [[region]] number {index + 1}"
        _check_keys(place, table, _REGION_KEYS)
        for key in ("name", "case"):
            if not table.get(key, "").strip():
                raise InputError(f'{place} has no {key}. Add {key} = "...".')
        case = _portable_path(place, "case", table["case"])
        slack = table.get("slack", "reference" in table or (index == 0 and not slack_is_marked))
        if "reference" in table and not slack:
            raise InputError(f"{place} has a reference, and slack = false. Remove one of them.")
        x_nodes = table.get("x_nodes", {})
        if not all(isinstance(each, str) for each in x_nodes.values()):
            raise InputError(f"{place}: x_nodes must be {_REGION_KEYS['x_nodes'][1]}.")
        files = {
            key: path.parent / _portable_path(place, key, table[key])
            for key in _FILE_KEYS
            if key in table
        }
        export_mw = checked_export(place, table["export_mw"]) if "export_mw" in table else None
        members.append(
            Member(
                table["name"].strip(),
                case,
                slack,
                files,
                export_mw,
                table.get("reference"),
                x_nodes,
            )
        )
    check_region_names([member.name for member in members], str(path))
    if not any(member.slack for member in members):
        raise InputError(f"{path}: no region keeps its reference bus. Give one slack = true.")
    return tuple(members)


def _check_keys(place: str, table: dict[str, Any], known: dict[str, _Kind]) -> None:
    for key, value in table.items():
        if key not in known:
            raise InputError(f"{place}: unknown key {key!r}. {_key_advice(key, known)}")
        types, description = known[key]
        if type(value) not in types:
            raise InputError(f"{place}: {key} must be {description}.")


def _key_advice(key: str, known: dict[str, _Kind]) -> str:
    if key in _STUDY_KEYS:
        return "It belongs above the first [[region]]."
    if key in _REGION_KEYS:
        return "It belongs below a [[region]] line."
    near = difflib.get_close_matches(key.lower(), known, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"The keys here are {', '.join(known)}."


def _portable_path(place: str, key: str, text: str) -> str:
    """A path as typed on any system, with forward slashes."""
    if re.search(r"[\x00-\x1f]", text):
        raise InputError(f"{place}: {key} = {text!r} holds a control code. {_BACKSLASH_ADVICE}")
    return text.strip().replace("\\", "/")

"""A batch's folder, and the manifest that says which inputs its results belong to."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from common.errors import InputError
from common.files.named_arrays import damage_reported
from common.files.storage import region_path
from common.files.text import read_text
from common.protocol.batch_messages import RATINGS, Survey
from common.protocol.options import Options, flag
from launch.batch.disk import resumable_writes, write_whole
from launch.batch.table import CROSSED, Row, ScenarioTable, columns_for
from launch.grids.folder import BATCH_FILE, SUMMARY_FILE
from launch.output.folder import make_folder

SCENARIOS_FILE = "scenarios.csv"
#: Of the manifest, the summary, scenarios.csv and the violations.
BATCH_VERSION = 2
_VIOLATIONS, _VOLTAGES, _JOURNAL, _OUTAGES = "violations", "voltages", "journal", "outages"


class RegionPaths(NamedTuple):
    """Where a region's agent writes."""

    violations: Path
    voltages: Path
    journal: Path
    outages: Path


def region_paths(folder: Path, name: str) -> RegionPaths:
    """A region's places in a batch's folder."""
    stem = region_path(folder, name).stem
    return RegionPaths(
        folder / _VIOLATIONS / f"{stem}.csv",
        folder / _VOLTAGES / f"{stem}.h5",
        folder / _JOURNAL / stem,
        folder / _OUTAGES / f"{stem}.csv",
    )


def check_target(folder: Path, regions: Sequence[str], *, replacing: bool) -> None:
    """Refuse, before any work, a folder that cannot take the batch or where it would do harm."""
    if os.path.lexists(folder / BATCH_FILE):
        if not replacing:
            raise InputError(
                f"{folder} holds a batch already. Add --resume to go on with it or --overwrite to "
                "replace it, or choose another --out."
            )
    else:
        table = folder / SCENARIOS_FILE  # it is made empty, for its lock, before the manifest
        paths = [folder / SUMMARY_FILE, *[table] * (table.is_file() and table.stat().st_size > 0)]
        for path in paths + [each for name in regions for each in region_paths(folder, name)]:
            if os.path.lexists(path):
                raise InputError(
                    f"{path} exists, and is not part of a batch, since there is no {BATCH_FILE}. "
                    "Move it away, or choose another --out."
                )
    make_folder(folder)


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read batch.json, in this or an earlier version."""
    path = folder / BATCH_FILE
    with damage_reported(str(path)):
        manifest = dict(json.loads(read_text(path)))
        if (version := manifest["format_version"]) > BATCH_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this tieflow reads up to version "
                f"{BATCH_VERSION}. Upgrade tieflow."
            )
    return manifest


def resumed_manifest(folder: Path) -> dict[str, Any]:
    """What a batch needs of the one in a folder before it can compare them, if there is one."""
    with suppress(InputError, KeyError, TypeError, ValueError):  # `open_table` tells of damage
        manifest = read_manifest(folder)
        regions = {name: list(hashes) for name, hashes in dict(manifest["regions"]).items()}
        numbers = {key: max(int(manifest[key]), 1) for key in ("format_version", "block_size")}
        return {"regions": regions, **numbers}
    return {}


def manifest_of(survey: Survey, *, base: Row, **entries: Any) -> dict[str, Any]:
    """The contents of batch.json."""
    kind = "outages" if not survey.has_steps else CROSSED if survey.has_outages else "profile"
    manifest = {"format_version": survey.version, "batch": kind, "rating": survey.rating, **entries}
    return manifest | {"base_case": base.entry(columns_for(manifest))}


def difference(one: dict[str, Any], other: dict[str, Any]) -> str | None:
    """The first input in which two manifests differ, if any."""
    before = vars(Options()) | one["options"]  # an earlier release had fewer
    for name, value in other["options"].items():
        if before[name] != value:
            return f"{flag(name)} ({before[name]}, and now {value})"
    if (rating := one.get("rating", RATINGS[0])) != other["rating"]:
        return f"--rating ({rating}, and now {other['rating']})"
    if one.get("totals") != other.get("totals"):
        return "whether any region has --withhold-totals"
    if one["voltages"] != other["voltages"]:
        return "--voltages"
    if list(one["regions"]) != list(other["regions"]):
        return "the set of regions"
    grid = "the grid" + " or the export" * (before["balance"] == "interchange")
    for position, what in enumerate((grid, "the scenarios")):
        for name, hashes in other["regions"].items():
            if one["regions"][name][position] != hashes[position]:
                return f"{what} of region {name}"
    if any(one[key] != other[key] for key in ("batch", "scenarios", "block_size")):
        return "the scenarios"
    if one.get("trial") != other.get("trial"):
        return "another party's grid or scenarios, or which names are shared"
    return None


@contextmanager
def open_table(
    folder: Path,
    manifest: dict[str, Any],
    names: Sequence[str] | None,
    *,
    resume: bool,
    overwrite: bool,
) -> Iterator[ScenarioTable]:
    """Take over the folder: go on where its batch stopped, or begin."""
    with closing(ScenarioTable(folder / SCENARIOS_FILE)) as table:
        exists = os.path.lexists(folder / BATCH_FILE)
        if exists and resume:
            with damage_reported(str(folder / BATCH_FILE)):
                changed = difference(read_manifest(folder), manifest)
            if changed:
                raise InputError(
                    f"Cannot resume the batch in {folder}, because an input has changed: "
                    f"{changed}. Undo that, or start again with --overwrite or another --out."
                )
        else:
            if exists:
                check_target(folder, [], replacing=overwrite)  # another job may have run since
                _remove_results(folder, list(manifest["regions"]))
                table.clear()
            write_whole(folder / BATCH_FILE, json.dumps(manifest, allow_nan=False) + "\n")
        table.take_up(names, columns_for(manifest))
        _remove_leftovers(folder)
        yield table


def inputs_hash(manifest: dict[str, Any]) -> str:
    """Of all that `difference` compares."""
    keys: tuple[str, ...] = "options", "voltages", "regions", "batch", "scenarios", "block_size"
    keys += ("rating",) * (manifest["format_version"] > 1)
    return hashlib.sha256(json.dumps([manifest[key] for key in keys]).encode()).hexdigest()


def claim_own_folder(folder: Path, name: str, inputs: str, *, overwrite: bool) -> None:
    """In a folder without a manifest, a region notes which inputs its results belong to."""
    paths = region_paths(folder, name)
    note = paths.violations.with_suffix(".inputs")
    if os.path.lexists(note) and read_text(note).strip() == inputs:
        return
    if not overwrite and any(map(os.path.lexists, paths)):
        raise InputError(
            f"{folder} holds results of region {name} from another batch. Add --overwrite to "
            "replace them, or choose another --out."
        )
    _remove_region(paths)
    write_whole(note, inputs + "\n")


def _remove_region(paths: RegionPaths) -> None:
    with resumable_writes(paths.violations):
        paths.violations.unlink(missing_ok=True)
        paths.voltages.unlink(missing_ok=True)
        paths.outages.unlink(missing_ok=True)
        if paths.journal.exists():
            shutil.rmtree(paths.journal)


def _remove_results(folder: Path, regions: list[str]) -> None:
    """The manifest stays to the last, so that what an interruption leaves is still its batch."""
    with suppress(InputError, KeyError, TypeError):
        regions = regions + [str(name) for name in read_manifest(folder)["regions"]]
    with resumable_writes(folder):
        (folder / SUMMARY_FILE).unlink(missing_ok=True)
    for name in regions:
        _remove_region(region_paths(folder, name))


def _remove_leftovers(folder: Path) -> None:
    """The temporary files of a killed job, which may be as large as the results."""
    for place in (folder, folder / _VIOLATIONS, folder / _VOLTAGES, folder / _OUTAGES):
        for path in place.glob(f".{'[0-9a-f]' * 16}.tmp"):
            with suppress(OSError):
                path.unlink()


def tidy(folder: Path) -> None:
    """Remove the folders that have become empty."""
    for name in (_JOURNAL, _VOLTAGES, _OUTAGES):
        with suppress(OSError):
            (folder / name).rmdir()

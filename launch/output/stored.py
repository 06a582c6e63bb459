"""Read back what a run has stored: all of it, or the part that one party to a trial holds."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.results.region_result import RegionResult
from agents.storage.result_file import read_result
from common.errors import InputError
from common.files.named_arrays import damage_reported, damaged
from common.files.storage import region_path
from common.files.text import read_text
from launch.grids.folder import BATCH_FILE, BOUNDARY_FILE, SUMMARY_FILE
from launch.output.summary import SUMMARY_VERSION


@dataclass(frozen=True)
class StoredRun:
    """One run, converged or not. It has a summary, a result, or both."""

    path: Path  #: the folder, or the one region's file
    summary: dict[str, Any] | None
    results: list[RegionResult]  #: in the summary's order, or else in that of their files
    missing: list[str]  #: the regions that the summary lists and that have no file here

    @property
    def converged(self) -> bool:
        """Whether everything here says so."""
        summary_agrees = self.summary is None or self.summary["converged"] is True
        return summary_agrees and all(result.converged for result in self.results)


def batch_folder(path: Path) -> Path | None:
    """The folder of a batch, if the path is that or a file in it."""
    is_file = path.suffix in (".json", ".csv") and not os.path.isdir(path)  # noqa: PTH112
    folder = path.parent if is_file else path
    return folder if os.path.exists(folder / BATCH_FILE) else None  # noqa: PTH110 never raises


def read_run(path: Path) -> StoredRun:
    """Read a folder of results, complete or not, or one region's file and nothing beside it."""
    if path.name == SUMMARY_FILE:
        path = path.parent
    if not os.path.isdir(path):  # noqa: PTH112 never raises
        return StoredRun(path, None, [read_result(path)], [])
    if batch_folder(path):
        raise InputError(
            f"{path} holds a batch, whose tables are CSV files already. Name the folder of one "
            "solve."
        )
    if os.path.exists(path / SUMMARY_FILE):  # noqa: PTH110 never raises
        return _with_summary(path)
    if os.path.exists(path / BOUNDARY_FILE):  # noqa: PTH110
        raise InputError(f"{path} is a split grid, not results. Solve it with --out first.")
    # The folder may be `regions` itself. A name with a leading dot is a file manager's.
    files = sorted(path.glob("regions/[!.]*.h5")) or sorted(path.glob("[!.]*.h5"))
    if not files:
        raise InputError(
            f"{path} has no {SUMMARY_FILE} and no region's file, so it holds no results. Name the "
            "folder that solve --out wrote, or one region's result file."
        )
    return StoredRun(path, None, _of_one_run(files), [])


def _with_summary(folder: Path) -> StoredRun:
    path = folder / SUMMARY_FILE
    with damage_reported(str(path)):
        summary = dict(json.loads(read_text(path)))
        if (version := summary.get("format_version", 1)) > SUMMARY_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this tieflow reads up to version "
                f"{SUMMARY_VERSION}. Upgrade tieflow."
            )
        run, names = summary["run"], [str(region["name"]) for region in summary["per_region"]]
    if not isinstance(summary.get("converged"), bool):
        raise damaged(str(path), "it does not say whether the run converged")
    if not names or len(set(names)) < len(names):
        raise damaged(str(path), "it does not list each region once")
    results, missing = [], []
    for name in names:
        file = region_path(folder, name)
        if not os.path.exists(file):  # noqa: PTH110 never raises
            missing.append(name)
            continue
        result = read_result(file)
        if result.run != run:
            raise InputError(
                f"{file} is from another run than {SUMMARY_FILE}. Solve again with --out."
            )
        if result.region.name != name:
            raise InputError(f"{file} holds the region {result.region.name}. It must hold {name}.")
        results.append(result)
    return StoredRun(folder, summary, results, missing)


def _of_one_run(files: Sequence[Path]) -> list[RegionResult]:
    results = [read_result(file) for file in files]
    seen: dict[str, Path] = {}
    for file, result in zip(files, results, strict=True):
        name = result.region.name
        if result.run != results[0].run:
            raise InputError(f"{file} is from another run than {files[0]}. Move one of them away.")
        if seen.setdefault(name, file) != file:
            raise InputError(f"{seen[name]} and {file} both hold the region {name}. Remove one.")
    return results

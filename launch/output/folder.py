"""The results folder. Each agent writes its own file; the summary comes last and completes it."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agents.results.region_result import RegionResult
from common.errors import InputError
from common.files.storage import atomic_path, refuse_existing, region_path, write_errors_reported
from launch.grids.folder import BATCH_FILE, BOUNDARY_FILE, SUMMARY_FILE


def check_target(folder: Path, names: list[str], *, overwrite: bool) -> None:
    """Refuse, before any work, a folder that cannot take results or where they would do harm."""
    if os.path.lexists(folder / BATCH_FILE):
        raise InputError(f"{folder} holds a batch. Choose another --out.")
    make_folder(folder)
    for path in (folder / SUMMARY_FILE, *(region_path(folder, name) for name in names)):
        refuse_existing(path, overwrite)


def make_folder(folder: Path) -> None:
    """Make a folder for results, unless it holds a split grid or cannot be written."""
    if os.path.lexists(folder / BOUNDARY_FILE):
        raise InputError(
            f"{folder} holds a split grid, whose region files the results would replace. "
            "Choose another --out."
        )
    with write_errors_reported(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(13, "Permission denied")


def result_writer(folder: Path) -> Callable[[RegionResult], None]:
    """What an agent stores its result with."""
    from agents.storage.result_file import write_result

    return lambda result: write_result(result, region_path(folder, result.region.name))


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write summary.json, and remove the regions that only the run that it replaces had."""
    path = folder / SUMMARY_FILE
    stale = _regions_in(path) - {region["name"] for region in summary["per_region"]}
    current = {str(region_path(folder, region["name"])).lower() for region in summary["per_region"]}
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(summary, allow_nan=False) + "\n", encoding="utf-8")
    with write_errors_reported(folder):
        for name in stale:
            # Where the file system ignores case, an old name may now stand for a new file.
            if str(region_path(folder, name)).lower() not in current:
                region_path(folder, name).unlink(missing_ok=True)


def _regions_in(path: Path) -> set[str]:
    try:
        return {str(region["name"]) for region in json.loads(path.read_bytes())["per_region"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()

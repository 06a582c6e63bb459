"""Read back the results of one run."""

import json
import os
from pathlib import Path

from agents.result_file import read_result
from agents.results import RegionResult
from common.errors import InputError
from common.named_arrays import damage_reported, damaged
from common.storage import region_path
from common.text import read_text
from launch.grids.folder import BOUNDARY_FILE, SUMMARY_FILE
from launch.summary import SUMMARY_VERSION

_SOLVE_AGAIN = "Solve again with --out."


def read_results(path: Path) -> list[RegionResult]:
    """The converged results in a folder, in region order, or the one in a region's file."""
    if path.name == SUMMARY_FILE:
        path = path.parent
    if not os.path.isdir(path):  # noqa: PTH112 never raises
        result = read_result(path)
        _require_converged(path, result.converged)
        return [result]
    run, names = _read_summary(path)
    results = []
    for name in names:
        file = region_path(path, name)
        if not os.path.exists(file):  # noqa: PTH110 never raises
            raise InputError(
                f"{file} is missing, so the results are incomplete. Copy it here, or export one "
                "region's file by itself."
            )
        result = read_result(file)
        if result.run != run:
            raise InputError(f"{file} is from another run than {SUMMARY_FILE}. {_SOLVE_AGAIN}")
        if result.region.name != name:
            raise InputError(f"{file} holds the region {result.region.name}. It must hold {name}.")
        _require_converged(file, result.converged)
        results.append(result)
    return results


def _read_summary(folder: Path) -> tuple[str, list[str]]:
    """The run's mark and the names of its regions."""
    path = folder / SUMMARY_FILE
    if not os.path.exists(path):  # noqa: PTH110 never raises
        if os.path.exists(folder / BOUNDARY_FILE):  # noqa: PTH110
            raise InputError(f"{folder} is a split grid, not results. Solve it with --out first.")
        raise InputError(
            f"{folder} has no {SUMMARY_FILE}, so it holds no finished run. Name the folder that "
            "solve --out wrote, or one region's result file."
        )
    with damage_reported(str(path)):
        summary = dict(json.loads(read_text(path)))
        if (version := summary.get("format_version", 1)) > SUMMARY_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this tieflow reads up to version "
                f"{SUMMARY_VERSION}. Upgrade tieflow."
            )
        _require_converged(folder, summary["converged"] is True)
        run, names = summary["run"], [str(region["name"]) for region in summary["per_region"]]
    if not names or len(set(names)) < len(names):
        raise damaged(str(path), "it does not list each region once")
    return run, names


def _require_converged(path: Path, converged: bool) -> None:
    if not converged:
        raise InputError(
            f"{path} is from a run that did not converge, so it holds no solution to export."
        )

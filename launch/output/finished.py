"""The results that may be exported: converged, and a whole run's or one region's."""

from pathlib import Path

from agents.results.region_result import RegionResult
from common.errors import InputError
from common.files.storage import region_path
from launch.grids.folder import SUMMARY_FILE
from launch.output.stored import read_run


def read_results(path: Path) -> list[RegionResult]:
    """The converged results in a folder, in region order, or the one in a region's file."""
    run = read_run(path)
    if run.summary is None and run.path.is_dir():
        raise InputError(
            f"{run.path} has no {SUMMARY_FILE}, so it holds no finished run. Name the folder that "
            "solve --out wrote, or one region's result file."
        )
    if not run.converged:
        raise InputError(
            f"{run.path} is from a run that did not converge, so it holds no solution to export."
        )
    if run.missing:
        raise InputError(
            f"{region_path(run.path, run.missing[0])} is missing, so the results are incomplete. "
            "Copy it here, or export one region's file by itself."
        )
    return run.results

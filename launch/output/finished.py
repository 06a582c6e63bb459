"""The results that may be exported: converged, and a whole run's or one region's."""

from pathlib import Path

from agents.results.region_result import RegionResult
from common.errors import InputError
from common.files.storage import region_path
from launch.grids.folder import SUMMARY_FILE
from launch.output.stored import read_run


def read_results(path: Path, *, whole: bool = False) -> list[RegionResult]:
    """The converged results of all regions, in their order, or unless `whole` an operator's own."""
    run = read_run(path)
    if run.summary is None and len(run.results) > 1:
        raise InputError(
            f"{run.path} has no {SUMMARY_FILE}, so it holds no finished run. Name the folder that "
            "solve --out or agent --out wrote, or one region's result file."
        )
    if run.summary is None and whole:
        raise InputError(
            f"{path} holds one region, and a case needs all. Name the folder of results, or "
            "export this region as CSV tables with --out DIR."
        )
    if not run.converged:
        raise InputError(
            f"{run.path} is from a run that did not converge, so it holds no solution to export."
        )
    if not run.results:
        raise InputError(
            f"{region_path(run.path, run.missing[0])} is missing, and no other region's file is "
            "here. A coordinator has only the summary, and each operator exports its own folder."
        )
    if run.missing:
        raise InputError(
            f"{region_path(run.path, run.missing[0])} is missing, so the results are incomplete. "
            "Copy it here, or export one region's file by itself."
        )
    return run.results

"""Show results as one HTML file, which needs no network."""

import argparse
from pathlib import Path

from common.errors import InputError, printable
from common.files.storage import refuse_existing
from launch.output.stored import batch_folder, read_run
from launch.report import require_matplotlib
from launch.report.page import write_page


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "results",
        type=Path,
        metavar="RESULTS",
        help="a folder of results, whole or in part, one region's result file, or a batch's folder",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.html", help="the report")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing report")


def run(arguments: argparse.Namespace) -> None:
    """Write the report."""
    out = arguments.out
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: a report is one HTML file. End its name in .html.")
    refuse_existing(out, arguments.overwrite)
    require_matplotlib("report")
    from launch.report.batch_report import batch_report
    from launch.report.run_report import run_report

    if folder := batch_folder(arguments.results):
        write_page(out, batch_report(folder))
        print(printable(f"Wrote {out}."))
        return
    stored = read_run(arguments.results)
    write_page(out, run_report(stored))
    caveat = "" if stored.converged else " The run did not converge, so it shows no solution."
    print(printable(f"Wrote {out}.{caveat}"))

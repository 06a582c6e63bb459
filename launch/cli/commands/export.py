"""Write results as CSV tables or as a solved MATPOWER case."""

import argparse
from pathlib import Path

from common.errors import InputError, printable
from common.files.storage import refuse_existing
from launch.output.case_file import is_case_file, save_case
from launch.output.finished import read_results
from launch.output.solved_case import solved_grid
from launch.output.tables import TABLE_FILES, write_tables


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "results",
        type=Path,
        metavar="RESULTS",
        help="a folder that solve --out wrote or, for CSV tables, an agent's, or one region's file",
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR|FILE",
        help="a folder for CSV tables, or a .m or .mat file for a solved case",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")


def run(arguments: argparse.Namespace) -> None:
    """Export the results."""
    export = _export_case if is_case_file(arguments.out) else _export_tables
    export(arguments.results, arguments.out, arguments.overwrite)


def _export_case(source: Path, out: Path, overwrite: bool) -> None:
    refuse_existing(out, overwrite)
    model, flows = solved_grid(read_results(source, whole=True))
    print(save_case(model, out, flows))


def _export_tables(source: Path, out: Path, overwrite: bool) -> None:
    if out.suffix.lower() in (".csv", ".xlsx", ".json", ".h5", ".html"):
        raise InputError(f"--out {out}: name a folder for the CSV tables, or a .m or .mat file.")
    for name in TABLE_FILES:
        refuse_existing(out / name, overwrite)
    write_tables(results := read_results(source), out)
    alone = f" for region {results[0].region.name}" * (len(results) == 1)
    print(printable(f"Wrote {out}{alone}: {', '.join(TABLE_FILES)}."))

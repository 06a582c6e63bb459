"""Reproduce the paper's Tables II and III and its Figures 3 and 4, in one process.

The tables go to standard output as Markdown, and with the figures into the folder.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from common.errors import InputError, NotConvergedError, printable
from common.files.names import file_name, name_key
from common.files.storage import atomic_path, refuse_existing, write_errors_reported
from launch.grids import open_grid
from launch.grids.study import BUILT_IN_STUDIES
from launch.report import require_matplotlib
from launch.reproduction.measuring import COMBINATIONS, CONJUGATE_GRADIENTS, FULL_EXCHANGE, measure


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "studies",
        nargs="*",
        metavar="STUDY",
        help="anything that solve takes as GRID (default: the built-in studies)",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for tables and figures"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")
    parser.add_argument("--regions", help="how to split whole cases, as for solve")
    parser.add_argument(
        "--repeats", type=int, default=5, help="timed runs of each method (default: %(default)s)"
    )
    parser.add_argument(
        "--cg", action="store_true", help="also time conjugate gradients, which are slow"
    )


def run(arguments: argparse.Namespace) -> None:
    """Measure each system, and write the tables and figures."""
    if arguments.repeats < 1:
        raise InputError(f"--repeats must be a whole number from 1, not {arguments.repeats}.")
    require_matplotlib("reproduce")
    from launch.reproduction.pictures import save_figures
    from launch.reproduction.tables import markdown, write_measurements

    out, grids = arguments.out, arguments.studies or BUILT_IN_STUDIES
    for grid in grids:  # a mistake in the last should not wait for the timing of the others
        open_grid(grid, arguments.regions)
    names = _names(grids)
    tables, measurements = out / "tables.md", out / "measurements.csv"
    figures = [[out / f"figure-{n}-{file_name(name)}.png" for n in (3, 4)] for name in names]
    for path in (tables, measurements, *(path for pair in figures for path in pair)):
        refuse_existing(path, arguments.overwrite)
    with write_errors_reported(out):
        out.mkdir(parents=True, exist_ok=True)

    variants = [FULL_EXCHANGE, CONJUGATE_GRADIENTS] if arguments.cg else [FULL_EXCHANGE]
    methods, systems = [*COMBINATIONS, *variants], []
    for name, grid in zip(names, grids, strict=True):
        print(printable(f"Measuring {name}"), file=sys.stderr, flush=True)
        try:
            systems.append(measure(name, grid, arguments.regions, methods, arguments.repeats))
        except NotConvergedError as error:
            raise NotConvergedError(f"{grid}: {error}") from None

    text = markdown(systems, variants)
    with atomic_path(tables) as temporary:
        temporary.write_text(text, encoding="utf-8")
    write_measurements(systems, methods, measurements)
    for system, paths in zip(systems, figures, strict=True):
        save_figures(system.traced, *paths)
    print(text, end="")
    print(printable(f"Wrote the tables and figures to {out}."), file=sys.stderr)


def _names(grids: Sequence[str]) -> list[str]:
    """A short name for each, which is its folder's for a `study.toml`. No two are alike."""
    names: dict[str, str] = {}
    for grid in grids:
        path = Path(os.path.abspath(grid))  # noqa: PTH100 a link keeps its own name
        if path.name == "study.toml":
            path = path.parent
        name = stem = path.stem if path.is_file() else path.name
        copies = 1
        while name_key(name) in names:
            copies += 1
            name = f"{stem}-{copies}"
        names[name_key(name)] = name
    return list(names.values())

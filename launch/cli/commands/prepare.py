"""Prepare one party's file for a trial, with nobody else's data."""

import argparse
import math
from dataclasses import replace
from pathlib import Path

from agents.formats import locate_case, read_grid
from agents.model import BusType
from agents.storage.region_file import write_region
from common.errors import InputError, printable
from common.files.boundary_file import write_boundary
from common.files.names import name_key
from common.files.storage import refuse_existing
from launch.grids import build_region
from launch.grids.exports import checked_export
from launch.grids.ties import TieTable, read_ties
from launch.output.console import warn, warn_of_exposure


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="region|boundary")
    text = "an operator's region file, from its own case and the agreed ties"
    region = kinds.add_parser("region", help=text, description=text, allow_abbrev=False)
    region.add_argument("case", metavar="CASE", help="a MATPOWER file, or the name of a case")
    region.add_argument("--name", required=True, help="the region's name in the tie table")
    region.add_argument(
        "--ties", type=Path, required=True, help="the tie table; the region's own rows suffice"
    )
    region.add_argument(
        "--slack",
        action="store_true",
        help="keep the reference bus, as one region must; without this it becomes a PV bus",
    )
    region.add_argument(
        "--replace-generators",
        action="store_true",
        help="remove the generators at each tie's to-bus, as a study can",
    )
    region.add_argument(
        "--export-mw",
        type=float,
        metavar="MW",
        help="the net export that the region holds under --balance interchange; negative to import",
    )
    text = "the coordinator's boundary file, from the agreed ties alone"
    boundary = kinds.add_parser("boundary", help=text, description=text, allow_abbrev=False)
    boundary.add_argument("ties", type=Path, metavar="TIES", help="the whole tie table")
    for each in (region, boundary):
        each.add_argument(
            "--base-mva",
            type=float,
            default=100.0,
            metavar="MVA",
            help="base of the ties' per-unit values (default: %(default)g)",
        )
        each.add_argument("--out", type=Path, required=True, metavar="FILE.h5", help="the new file")
        each.add_argument("--overwrite", action="store_true", help="replace an existing file")


def run(arguments: argparse.Namespace) -> None:
    """Write the file."""
    if arguments.out.suffix.lower() != ".h5":
        raise InputError(f"--out {arguments.out}: name a file that ends in .h5.")
    if not 0 < arguments.base_mva < math.inf:
        raise InputError(f"--base-mva must be a positive number, not {arguments.base_mva:g}.")
    refuse_existing(arguments.out, arguments.overwrite)
    table = read_ties(arguments.ties, None, arguments.base_mva)
    if not len(table.boundary):
        raise InputError(f"{arguments.ties} has no ties. Add a row for each.")
    for warning in table.warnings:
        warn(warning)
    write = _write_region if arguments.kind == "region" else _write_boundary
    print(printable(f"Wrote {arguments.out}: {write(table, arguments)}."))


def _write_boundary(table: TieTable, arguments: argparse.Namespace) -> str:
    write_boundary(table.boundary, arguments.out)
    return f"regions {', '.join(table.boundary.names)}; ties: {len(table.boundary)}"


def _write_region(table: TieTable, arguments: argparse.Namespace) -> str:
    names = {name_key(name): name for name in table.boundary.names}
    name = names.get(name_key(arguments.name.strip()))
    if name is None:
        raise InputError(
            f"{arguments.ties} has no tie of a region {arguments.name!r}. Its regions are "
            f"{', '.join(names.values())}. Check --name."
        )
    model = read_grid(locate_case(arguments.case))
    if arguments.slack and not (model.buses.type == BusType.REFERENCE).any():
        raise InputError(
            f"{model.source} has no reference bus for --slack to keep. Make a generator bus type 3."
        )
    region = build_region(
        name, model, table.boundary, arguments.slack, arguments.replace_generators, table.place
    )
    if arguments.export_mw is not None:
        region = replace(region, export_mw=checked_export("--export-mw", arguments.export_mw))
    write_region(region, arguments.out)
    warn_of_exposure(region)
    role = "with the reference bus" if arguments.slack else "without a reference bus"
    if arguments.export_mw is not None:
        role += f"; scheduled export: {region.export_mw:z,.6g} MW"
    return (
        f"region {name}, {role}; buses: {len(model.buses)}; ties: {len(region.ties)}, "
        f"to {', '.join(region.ties.names[1:])}"
    )

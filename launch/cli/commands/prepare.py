"""Prepare one party's file for a trial, with nobody else's data."""

import argparse
from pathlib import Path

from agents.storage.region_file import write_region
from common.errors import InputError, printable
from common.files.boundary_file import write_boundary
from common.files.storage import refuse_existing
from launch.cli.arguments import FORMATS
from launch.cli.region_arguments import (
    add_base,
    add_region,
    given_region,
    given_ties,
    keeps_reference,
)
from launch.grids.ties import TieTable, with_regions
from launch.output.console import remark_warnings, warn, warn_of_exposure


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="region|boundary")
    text = "an operator's region file, from its own grid file and any agreed ties"
    region = kinds.add_parser("region", help=text, description=text, allow_abbrev=False)
    region.add_argument(
        "case", metavar="CASE", help=f"the name of a MATPOWER case, or a file: {FORMATS}"
    )
    region.add_argument("--name", required=True, help="the region's name, as all parties spell it")
    add_region(region)
    text = "the coordinator's boundary file, from the agreed ties or the regions' names alone"
    boundary = kinds.add_parser("boundary", help=text, description=text, allow_abbrev=False)
    boundary.add_argument("ties", type=Path, nargs="?", metavar="TIES", help="the whole tie table")
    boundary.add_argument(
        "--regions",
        nargs="+",
        default=[],
        metavar="NAME",
        help="the regions that meet others at X-nodes",
    )
    add_base(boundary)
    for each in (region, boundary):
        each.add_argument("--out", type=Path, required=True, metavar="FILE.h5", help="the new file")
        each.add_argument("--overwrite", action="store_true", help="replace an existing file")


def run(arguments: argparse.Namespace) -> None:
    """Write the file."""
    if arguments.out.suffix.lower() != ".h5":
        raise InputError(f"--out {arguments.out}: name a file that ends in .h5.")
    refuse_existing(arguments.out, arguments.overwrite)
    write = _write_region if arguments.kind == "region" else _write_boundary
    print(printable(f"Wrote {arguments.out}: {write(given_ties(arguments), arguments)}."))


def _write_boundary(table: TieTable, arguments: argparse.Namespace) -> str:
    boundary = with_regions(table.boundary, arguments.regions, "--regions")
    if not boundary.names:
        raise InputError(
            "Name a tie table or, for regions that meet at X-nodes, give --regions NAME NAME."
        )
    write_boundary(boundary, arguments.out)
    at_x_nodes = ", and those at X-nodes" * bool(arguments.regions)
    return f"regions {', '.join(boundary.names)}; ties: {len(boundary)}{at_x_nodes}"


def _write_region(table: TieTable, arguments: argparse.Namespace) -> str:
    region = given_region(arguments, arguments.case, arguments.name, table)
    name, model, slack = region.name, region.model, keeps_reference(arguments)
    x_nodes = int((model.buses.column("x_node") != "").sum())
    write_region(region, arguments.out)
    for warning in remark_warnings([region]):
        warn(warning)
    warn_of_exposure(region)
    parts = [f"region {name}, {'with the' if slack else 'without a'} reference bus"]
    if arguments.export_mw is not None:
        parts.append(f"scheduled export: {region.export_mw:z,.6g} MW")
    parts.append(f"buses: {len(model.buses)}")
    if len(region.ties):
        parts.append(f"ties: {len(region.ties)}, to {', '.join(region.ties.names[1:])}")
    return "; ".join(parts + [f"X-nodes: {x_nodes}"] * (x_nodes > 0))

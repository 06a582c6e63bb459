"""Prepare one party's file for a trial, with nobody else's data."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from agents.formats import locate_case, read_grid, takes_boundary
from agents.model import BusType, GridModel
from agents.model.references import with_reference_at, with_some_reference
from agents.storage.region_file import write_region
from common.errors import InputError, printable
from common.files.boundary_file import write_boundary
from common.files.names import check_region_names, name_key
from common.files.storage import refuse_existing
from common.protocol.boundary import Boundary
from launch.cli.arguments import FORMATS, add_reading
from launch.grids import build_region
from launch.grids.exports import checked_export
from launch.grids.joining import with_x_nodes
from launch.grids.ties import TieTable, no_ties, read_ties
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
    region.add_argument(
        "--ties",
        type=Path,
        help="the tie table; the region's own rows suffice, and X-nodes need none",
    )
    region.add_argument(
        "--x-node",
        action="append",
        default=[],
        metavar="BUS=NAME",
        help="this bus is the X-node of this name; repeatable. UCTE and CGMES files name their own",
    )
    add_reading(region)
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
    table = TieTable(no_ties((), arguments.base_mva), str)
    if arguments.ties is not None:
        table = read_ties(arguments.ties, None, arguments.base_mva)
        if not len(table.boundary):
            raise InputError(f"{arguments.ties} has no ties. Add a row for each.")
    for warning in table.warnings:
        warn(warning)
    write = _write_region if arguments.kind == "region" else _write_boundary
    print(printable(f"Wrote {arguments.out}: {write(table, arguments)}."))


def _with_regions(ties: Boundary, names: Sequence[str], flag: str) -> Boundary:
    """A name that the ties have already, in any case, stays as they spell it."""
    known = set(map(name_key, ties.names))
    ties = replace(
        ties,
        names=(
            *ties.names,
            *(each for each in map(str.strip, names) if name_key(each) not in known),
        ),
    )
    check_region_names(ties.names, flag)
    return ties


def _write_boundary(table: TieTable, arguments: argparse.Namespace) -> str:
    boundary = _with_regions(table.boundary, arguments.regions, "--regions")
    if not boundary.names:
        raise InputError(
            "Name a tie table or, for regions that meet at X-nodes, give --regions NAME NAME."
        )
    write_boundary(boundary, arguments.out)
    at_x_nodes = ", and those at X-nodes" * bool(arguments.regions)
    return f"regions {', '.join(boundary.names)}; ties: {len(boundary)}{at_x_nodes}"


def _read_model(arguments: argparse.Namespace) -> GridModel:
    path, pairs = locate_case(arguments.case), [each.rpartition("=") for each in arguments.x_node]
    if arguments.boundary is not None and not takes_boundary(path):
        raise InputError("--boundary is for a CGMES zip or folder. Leave it out.")
    named = {bus: name for bus, _, name in pairs}
    if "" in named or len(named) < len(pairs):
        raise InputError("--x-node takes BUS=NAME, such as 7=XAB_CD11, and each bus once.")
    model = with_x_nodes(read_grid(path, boundary=arguments.boundary), named, "--x-node")
    if arguments.reference is None:
        return model
    return with_reference_at(model, arguments.reference, f"--reference {arguments.reference}")


def _write_region(table: TieTable, arguments: argparse.Namespace) -> str:
    model, ties = _read_model(arguments), _with_regions(table.boundary, [arguments.name], "--name")
    name = next(each for each in ties.names if name_key(each) == name_key(arguments.name.strip()))
    x_nodes = int((model.buses.column("x_node") != "").sum())
    if not x_nodes and arguments.ties is None:
        raise InputError(f"{model.source} has no X-nodes. Give --ties, or name some with --x-node.")
    if not x_nodes and name not in table.boundary.names:
        raise InputError(
            f"{arguments.ties} has no tie of a region {arguments.name!r}. Its regions are "
            f"{', '.join(table.boundary.names)}. Check --name."
        )
    slack = arguments.slack or arguments.reference is not None
    if slack and not (with_some_reference(model).buses.type == BusType.REFERENCE).any():
        raise InputError(
            f"{model.source} has no reference bus for --slack to keep. Make a generator bus type 3."
        )
    region = build_region(name, model, ties, slack, arguments.replace_generators, table.place)
    if arguments.export_mw is not None:
        region = replace(region, export_mw=checked_export("--export-mw", arguments.export_mw))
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

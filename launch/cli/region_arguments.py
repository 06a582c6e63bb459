"""The flags that make a region of an operator's grid file, for `prepare region` and `agent`."""

import argparse
import math
from dataclasses import replace
from pathlib import Path

from agents.formats import locate_case, read_grid, takes_boundary
from agents.model import BusType, GridModel
from agents.model.references import with_reference_at, with_some_reference
from agents.region import Region
from common.errors import InputError
from common.files.names import name_key
from launch.cli.arguments import add_reading
from launch.grids import build_region
from launch.grids.exports import checked_export
from launch.grids.joining import with_x_nodes
from launch.grids.ties import TieTable, no_ties, read_ties, with_regions
from launch.output.console import warn

#: Their names in the namespace.
REGION_FLAGS = (
    *("ties", "x_node", "reference", "boundary", "slack", "replace_generators", "export_mw"),
    "base_mva",
)
_BASE_MVA = 100.0


def add_region(parser: argparse.ArgumentParser) -> None:
    """Declare them."""
    group = parser.add_argument_group("the region, from a grid file")
    group.add_argument(
        "--slack",
        action="store_true",
        help="keep the reference bus, as one region must; without this it becomes a PV bus",
    )
    group.add_argument(
        "--export-mw",
        type=float,
        metavar="MW",
        help="the net export that the region holds under --balance interchange; negative to import",
    )
    group.add_argument(
        "--ties",
        type=Path,
        help="the tie table; the region's own rows suffice, and X-nodes need none",
    )
    add_base(group)
    group.add_argument(
        "--x-node",
        action="append",
        default=[],
        metavar="BUS=NAME",
        help="this bus is the X-node of this name; repeatable. UCTE and CGMES files name their own",
    )
    add_reading(group)
    group.add_argument(
        "--replace-generators",
        action="store_true",
        help="remove the generators at each tie's to-bus, as a study can",
    )


def add_base(parser: "argparse._ActionsContainer") -> None:
    """--base-mva."""
    parser.add_argument(
        "--base-mva",
        type=float,
        metavar="MVA",
        help=f"base of the tie table's per-unit values (default: {_BASE_MVA:g})",
    )


def given_ties(arguments: argparse.Namespace, invited: TieTable | None = None) -> TieTable:
    """The table that was named, or else an invitation's, or else an empty one."""
    base_mva = arguments.base_mva
    if invited is not None and arguments.ties is None:
        if base_mva not in (None, invited.boundary.base_mva):
            raise InputError("--base-mva is for --ties. The invitation's ties have their own base.")
        return invited
    if base_mva is None:
        base_mva = _BASE_MVA if invited is None else invited.boundary.base_mva
    if not 0 < base_mva < math.inf:
        raise InputError(f"--base-mva must be a positive number, not {base_mva:g}.")
    if arguments.ties is None:
        return TieTable(no_ties((), base_mva), str)
    table = read_ties(arguments.ties, None, base_mva)
    if not len(table.boundary):
        raise InputError(f"{arguments.ties} has no ties. Add a row for each.")
    for warning in table.warnings:
        warn(warning)
    return table


def keeps_reference(arguments: argparse.Namespace) -> bool:
    """Whether the region has the grid's reference bus."""
    return bool(arguments.slack or arguments.reference is not None)


def given_region(arguments: argparse.Namespace, case: str, name: str, table: TieTable) -> Region:
    """Read the grid file. The table's spelling of the name holds."""
    model, ties = _read_model(arguments, case), with_regions(table.boundary, [name], "--name")
    name = next(each for each in ties.names if name_key(each) == name_key(name.strip()))
    if not ((model.buses.column("x_node") != "").any() or ties.touching(name).any()):
        if arguments.ties is None:
            raise InputError(
                f"{model.source} has no X-nodes, and region {name} no ties. Give --ties, here or "
                "to invite, or name X-nodes with --x-node."
            )
        raise InputError(
            f"{arguments.ties} has no tie of a region {name!r}. Its regions are "
            f"{', '.join(table.boundary.names)}. Check the name."
        )
    slack = keeps_reference(arguments)
    if slack and not (with_some_reference(model).buses.type == BusType.REFERENCE).any():
        raise InputError(
            f"{model.source} has no reference bus for --slack to keep. Make a generator bus type 3."
        )
    region = build_region(name, model, ties, slack, arguments.replace_generators, table.place)
    if arguments.export_mw is None:
        return region
    return replace(region, export_mw=checked_export("--export-mw", arguments.export_mw))


def _read_model(arguments: argparse.Namespace, case: str) -> GridModel:
    path, pairs = locate_case(case), [each.rpartition("=") for each in arguments.x_node]
    if arguments.boundary is not None and not takes_boundary(path):
        raise InputError("--boundary is for a CGMES zip or folder. Leave it out.")
    named = {bus: name for bus, _, name in pairs}
    if "" in named or len(named) < len(pairs):
        raise InputError("--x-node takes BUS=NAME, such as 7=XAB_CD11, and each bus once.")
    model = with_x_nodes(read_grid(path, boundary=arguments.boundary), named, "--x-node")
    if arguments.reference is None:
        return model
    return with_reference_at(model, arguments.reference, f"--reference {arguments.reference}")

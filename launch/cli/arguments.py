"""The command-line flags that several commands share."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from common.protocol.options import CHOICES, Options, flag
from launch.job import DEFAULT_TIMEOUT

FORMATS = (
    "MATPOWER (.m, .mat), PSS/E (.raw, .rawx), UCTE (.uct), CGMES (.zip or a folder), XIIDM "
    "(.xiidm) or pandapower (.json)"
)
_HELP = {
    "algorithm": "the paper's Algorithm 2, its Algorithm 1, or Newton-Raphson on the merged grid",
    "model": "two variables per bus, or four",
    "exchange": "send sensitivities condensed onto the boundary; whole, which reveals the grid; or "
    "masked, so that the coordinator can read no region",
    "local_step": "equation (14), a Newton step with the copies held, or none",
    "linear_solver": "sparse factorization, or the paper's conjugate gradients",
    "start": "the file's voltages, or none",
    "q_limits": "enforce the generators' reactive limits",
    "rho": "weight of the distance from z in the local step",
    "mu": "weight of consensus in the coupled step",
    "sigma": "Algorithm 1's scaling of angles and magnitudes against powers",
    "tol": "tolerance of the mismatch and both residuals, in p.u.",
    "max_iterations": "for each start, and each set of reactive limits",
    "balance": "who makes up for losses and imbalance: the reference bus, all units of an island, "
    "or each region's own, to hold its scheduled export",
    "participation": "share in proportion to the units' Pmax, to their output, or among the loads",
    "q_release": "enforce reactive limits, and let a limited bus return to voltage control",
    "dc_lines": "model a MATPOWER case's DC lines",
}


def add_grid(parser: argparse.ArgumentParser) -> None:
    """GRID, and how to read and split it."""
    parser.add_argument(
        "grid",
        metavar="GRID",
        help="a built-in study (mesh-53, mesh-418, mesh-2708, mesh-4662, mesh-10224), a study "
        "file, a split folder, the name of a MATPOWER case, or a grid file: " + FORMATS,
    )
    parser.add_argument(
        "--regions",
        help="how to split a whole grid: area (or country), zone, a count, or a CSV with columns "
        "bus,region (default: by area, and a case with one area to suit the ranks)",
    )
    add_reading(parser)


def add_reading(parser: "argparse._ActionsContainer") -> None:
    """--reference and --boundary."""
    parser.add_argument(
        "--reference",
        metavar="BUS",
        help="the reference bus, by number, id or name (default: the file's, or else that of the "
        "largest unit)",
    )
    parser.add_argument(
        "--boundary", type=Path, metavar="FILE", help="the boundary set of a CGMES model"
    )


def add_options(parser: argparse.ArgumentParser, defaults: dict[str, Any] | None = None) -> None:
    """--schedule, and a flag for each field of `Options`, which is in the namespace only if given.

    `defaults` are those that the command has in place of the usual ones, for the help to show.
    """
    group = parser.add_argument_group("solver options")
    for field in fields(Options):
        text = _HELP[field.name]
        kind: dict[str, Any] = {"action": "store_true"}
        if field.type is not bool:
            text += f" (default: {(defaults or {}).get(field.name, field.default)})"
            kind = (
                {"choices": CHOICES[field.name]} if field.name in CHOICES else {"type": field.type}
            )
        group.add_argument(flag(field.name), default=argparse.SUPPRESS, help=text, **kind)
    group.add_argument(
        "--schedule",
        type=Path,
        metavar="FILE",
        help="for --balance interchange: a CSV table with the columns region and export_mw "
        "(default: the exports in the study or the region files)",
    )


def add_dc_lines(parser: argparse.ArgumentParser) -> None:
    """For a command that reads a case and solves nothing."""
    parser.add_argument("--dc-lines", action="store_true", help=_HELP["dc_lines"])


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that the user has set."""
    return {name: value for name, value in vars(arguments).items() if name in _HELP}


def add_timeout(parser: argparse.ArgumentParser) -> None:
    """--timeout."""
    parser.add_argument(
        "--timeout",
        type=float,
        default=DEFAULT_TIMEOUT,
        metavar="SECONDS",
        help="give up on a party that stays silent this long (default: %(default)g)",
    )

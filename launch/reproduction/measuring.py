"""Solve one system in every way, and time each."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple

import numpy as np

import launch
from agents.model import BusType
from common.errors import NotConvergedError
from common.protocol.options import Options
from launch.output.result import Result
from launch.reproduction.paper import Size


class Method(NamedTuple):
    """A way to solve, by its name in the tables and the options of `launch.solve`."""

    title: str
    options: dict[str, Any]


ORIGINAL = Method("Original, inexact", {"model": "original"})
REDUCED = Method("Reduced, inexact", {})
CENTRALIZED = Method("Centralized", {"algorithm": "centralized"})
#: The columns of Table III. The paper's "inexact" is Algorithm 2.
COMBINATIONS = (
    Method("Original, standard", {"model": "original", "algorithm": "standard"}),
    ORIGINAL,
    Method("Reduced, standard", {"algorithm": "standard"}),
    REDUCED,
    CENTRALIZED,
)
FULL_EXCHANGE = Method("Full exchange", {"exchange": "full"})
CONJUGATE_GRADIENTS = Method("Conjugate gradients", {"linear_solver": "cg"})

#: A method is not repeated once its solves of one system have taken so many seconds.
PATIENCE = 10.0


class Deviation(NamedTuple):
    """The largest difference from the centralized solution at any bus. Powers are injections."""

    va_rad: float
    vm_pu: float
    p_pu: float
    q_pu: float


class Timing(NamedTuple):
    """How one method did. Times are medians."""

    runs: int
    seconds: float
    critical_path_seconds: float
    iterations: int
    fell_back: bool
    dimension: int
    bytes_to_coordinator: int
    deviation: Deviation


@dataclass(frozen=True)
class System:
    """All that was measured on one grid."""

    name: str
    size: Size
    timings: dict[str, Timing]  #: by the method's title; one that did not converge has none
    traced: Result  #: by `REDUCED`, with the deviation in its history


def measure(
    name: str, grid: str, regions: str | None, methods: Sequence[Method], repeats: int
) -> System:
    """Raises NotConvergedError if `CENTRALIZED` or `REDUCED` finds no solution."""
    optimum = launch.solve(grid, regions=regions, tol=Options.tol / 100, **CENTRALIZED.options)
    traced = launch.solve(grid, regions=regions, deviation=True, **REDUCED.options)
    summaries: dict[str, list[dict[str, Any]]] = {method.title: [] for method in methods}
    deviations = {}
    # The methods take turns, so that a change in the machine's load falls on all alike.
    for _ in range(1 + repeats):
        for title, options in methods:
            done = summaries.get(title)
            if done is None or sum(each["seconds"]["solve"] for each in done) > PATIENCE:
                continue
            try:
                result = launch.solve(grid, regions=regions, **options)
            except NotConvergedError:
                del summaries[title]
            else:
                done.append(result.summary)
                deviations[title] = deviation(result, optimum)
    # The first run pays for imports, so it counts only where there is no other.
    timings = {key: _timing(done[1:] or done, deviations[key]) for key, done in summaries.items()}
    return System(name, Size(*(traced.summary[key] for key in Size._fields)), timings, traced)


def deviation(result: Result, optimum: Result) -> Deviation:
    """A row of Table II."""
    largest = np.zeros(len(Deviation._fields))
    for name, region in result.regions.items():
        ours, best, base_mva = region.bus, optimum.regions[name].bus, region.region.ties.base_mva
        differences = [
            np.angle(np.exp(1j * np.radians(ours.va_deg - best.va_deg))),  # −180° is 180°
            ours.vm - best.vm,
            (ours.p_mw - best.p_mw) / base_mva,
            (ours.q_mvar - best.q_mvar) / base_mva,
        ]
        live = ours.type != BusType.ISOLATED
        largest = np.maximum(largest, np.abs(differences)[:, live].max(axis=1, initial=0))
    return Deviation(*largest.tolist())


def _timing(summaries: Sequence[dict[str, Any]], found: Deviation) -> Timing:
    last = summaries[-1]
    return Timing(
        runs=len(summaries),
        seconds=median(each["seconds"]["solve"] for each in summaries),
        critical_path_seconds=median(each["seconds"]["critical_path"] for each in summaries),
        iterations=last["iterations"],
        fell_back=last["fell_back"],
        dimension=last["dimension"],
        bytes_to_coordinator=last["bytes_to_coordinator"],
        deviation=found,
    )

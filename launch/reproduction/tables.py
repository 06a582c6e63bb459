"""The measurements as the Markdown tables, and in full as CSV."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from common.errors import printable
from common.files.csv_writer import Cell, write_csv
from common.wording import data_size, scientific
from launch.report.figures.convergence import MEASURES
from launch.reproduction import paper
from launch.reproduction.measuring import (
    CENTRALIZED,
    COMBINATIONS,
    ORIGINAL,
    REDUCED,
    Deviation,
    Method,
    System,
    Timing,
)

_OURS, _THEIRS, _FAILED = "tieflow", "paper", "no solution"
_TITLES = [method.title for method in COMBINATIONS]


def markdown(systems: Sequence[System], variants: Sequence[Method]) -> str:
    """A system gets the paper's row too if the paper has one of its size."""
    largest = max(systems, key=lambda system: system.size)
    tables = [
        _table(
            "Table II: largest deviation from the centralized solution",
            ["System", "Source", "θ (rad)", "v (p.u.)", "p (p.u.)", "q (p.u.)"],
            (row for system in systems for row in _deviations(system)),
        ),
        _table(
            f"Figure 4 in numbers: system {_text(largest.name)}",
            ["Iteration", *(measure.title for measure in MEASURES.values())],
            (
                [str(entry["iteration"]), *(scientific(entry[key]) for key in MEASURES)]
                for entry in largest.traced.summary["history"]
            ),
            text_columns=0,
        ),
        _table(
            "Table III: sizes and dimensions",
            ["System", "Buses", "Regions", "Ties", "Original (paper)", "Reduced (paper)"],
            map(_sizes, systems),
            text_columns=1,
        ),
        _table(
            "Table III: milliseconds, and the ratio to each side's own centralized solver",
            ["System", "Source", *_TITLES],
            (row for system in systems for row in _times(system)),
        ),
        _table(
            "Iterations",
            ["System", *_TITLES, "Largest deviation in θ or v"],
            map(_iterations, systems),
            text_columns=1,
        ),
        _table(
            "Variants of the reduced model with the inexact algorithm",
            [
                *("System", "Variant", "Iterations", "Milliseconds", "Ratio to default"),
                *("Critical path to centralized", "Sent to coordinator"),
            ],
            (row for system in systems for row in _variants(system, variants)),
        ),
    ]
    if any(system.size in paper.TABLE_III for system in systems):
        tables.append(
            "The paper's figures are for its system of as many buses, regions and ties.\n"
        )
    if any(timing.fell_back for system in systems for timing in system.timings.values()):
        tables.append("† The safeguard dropped the local steps on the way.\n")
    return "\n".join(tables)


def _table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 2
) -> str:
    rule = ["---"] * text_columns + ["--:"] * (len(header) - text_columns)
    filled = ([*row, *[""] * (len(header) - len(row))] for row in (header, rule, *rows))
    return f"### {title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in filled)


def _text(name: str) -> str:
    """A user's name, which Markdown must not take for markup."""
    return re.sub(r"[\\`*_|<>\[\]&$~#]", r"\\\g<0>", printable(name).replace("\n", " "))


def _deviations(system: System) -> Iterator[list[str]]:
    yield [_text(system.name), _OURS, *map(scientific, system.timings[REDUCED.title].deviation)]
    if published := paper.TABLE_II.get(system.size):
        yield ["", _THEIRS, *map(scientific, published)]


def _sizes(system: System) -> list[str]:
    timings = [system.timings.get(method.title) for method in (ORIGINAL, REDUCED)]
    dimensions = [str(timing.dimension) if timing else _FAILED for timing in timings]
    if published := paper.TABLE_III.get(system.size):
        pairs = zip(dimensions, published.dimensions, strict=True)
        dimensions = [f"{ours} ({theirs})" for ours, theirs in pairs]
    return [_text(system.name), *map(str, system.size), *dimensions]


def _times(system: System) -> Iterator[list[str]]:
    ours = [timing.seconds if timing else None for timing in map(system.timings.get, _TITLES)]
    yield [_text(system.name), _OURS, *_with_ratios(ours, _central_seconds(system), decimals=1)]
    if published := paper.TABLE_III.get(system.size):
        yield ["", _THEIRS, *_with_ratios(published.seconds, published.seconds[-1], decimals=0)]


def _central_seconds(system: System) -> float:
    return system.timings[CENTRALIZED.title].seconds


def _with_ratios(seconds: Sequence[float | None], central: float, decimals: int) -> list[str]:
    return [
        _FAILED if each is None else f"{1e3 * each:,.{decimals}f} ({each / central:,.1f}×)"
        for each in seconds
    ]


def _iterations(system: System) -> list[str]:
    timings = [system.timings.get(title) for title in _TITLES]
    worst = max(max(each.deviation.va_rad, each.deviation.vm_pu) for each in timings if each)
    return [_text(system.name), *map(_count, timings), scientific(worst)]


def _count(timing: Timing | None) -> str:
    return f"{timing.iterations}{'†' * timing.fell_back}" if timing else _FAILED


def _variants(system: System, variants: Sequence[Method]) -> Iterator[list[str]]:
    default = system.timings[REDUCED.title]
    for method in (REDUCED, *variants):
        timing = system.timings.get(method.title)
        row = [_text(system.name), "Default"] if method is REDUCED else ["", method.title]
        row.append(_count(timing))
        if timing:
            row += [
                f"{1e3 * timing.seconds:,.1f}",
                f"{timing.seconds / default.seconds:,.1f}×",
                f"{timing.critical_path_seconds / _central_seconds(system):,.1f}×",
                data_size(timing.bytes_to_coordinator),
            ]
        yield row


def write_measurements(systems: Sequence[System], methods: Sequence[Method], path: Path) -> None:
    """A row for each system and method, with all digits."""
    measured = [*Timing._fields[:-1], *(f"deviation_{field}" for field in Deviation._fields)]
    rows = []
    for system in systems:
        for method in methods:
            timing = system.timings.get(method.title)
            row: list[Cell] = [system.name, *system.size, method.title, timing is not None]
            if timing is None:
                rows.append(row + [None] * (len(measured) + 1))
            else:
                ratio = timing.seconds / _central_seconds(system)
                rows.append([*row, *timing[:-1], *timing.deviation, ratio])
    header = ["system", *paper.Size._fields, "method", "converged", *measured]
    write_csv(path, [*header, "ratio_to_centralized"], rows)

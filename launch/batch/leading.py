"""What a group's coordinator does in a batch. That of the first group also keeps the folder."""

import json
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from time import perf_counter
from typing import Any

from common.errors import InputError, printable
from common.wording import counted
from coordinator.batch.blocks import Scenarios
from launch.batch import folder
from launch.batch.console import summary_text
from launch.batch.disk import write_whole
from launch.batch.dispatch import Dispatcher, Worker
from launch.batch.job import OWN_FILES, Batch
from launch.batch.progress import ProgressMeter, clock_time, note
from launch.batch.summary import summarize
from launch.batch.table import Row, ScenarioTable, columns_for
from launch.grids import Grid
from launch.grids.folder import SUMMARY_FILE
from launch.output.console import warn
from launch.output.warnings import all_warnings
from launch.ranks.role import Lead


def lead_group(batch: Batch, worker: Worker, lead: Lead) -> None:
    """Solve the blocks that rank 0 hands out."""
    scenarios = Scenarios(lead.open(batch.options), series=batch.series)
    for block in worker.open(_manifest(batch, lead.grid, scenarios)):
        worker.deliver(block, _solve(scenarios, block, lead.team.names, worker.attend))


def lead_batch(batch: Batch, dispatcher: Dispatcher, lead: Lead) -> dict[str, Any]:
    """Solve blocks, hand out others, collect all, and return the summary."""
    began, grid, names, groups = perf_counter(), lead.grid, lead.team.names, lead.groups
    scenarios = Scenarios(lead.open(batch.options), series=batch.series, disclose=lead.disclose)
    if not scenarios.names:
        raise InputError(_no_scenarios(batch, grid))
    manifest, earlier = (
        _manifest(batch, grid, scenarios),
        {"resume": batch.resume, "overwrite": batch.overwrite},
    )
    with folder.open_table(batch.out, manifest, scenarios.names, **earlier) as table:
        done = table.rows
        _say(batch, _opening(grid, scenarios, groups, done))
        for warning in manifest["warnings"]:
            warn(warning)
        _run(batch, scenarios, names, manifest, table, dispatcher)
        scenarios.compile()
        folder.tidy(batch.out)
        summary = summarize(manifest, table.read())
        solved, seconds = table.rows - done, perf_counter() - began
        summary["last_run"] = {
            "ranks": groups[-1].stop,
            "groups": len(groups),
            "scenarios": solved,
            "seconds": seconds,
        }
        write_whole(batch.out / SUMMARY_FILE, json.dumps(summary, allow_nan=False) + "\n")
    return summary


def _no_scenarios(batch: Batch, grid: Grid) -> str:
    if batch.source == OWN_FILES:
        return f"No rank has a file after --{batch.kind}. Give one to a rank with a region file."
    return f"{grid.name} has no branch in service, so there is no outage."


def _manifest(batch: Batch, grid: Grid, scenarios: Scenarios) -> dict[str, Any]:
    """The contents of batch.json."""
    regions, options = grid.boundary.names, vars(batch.options)
    return {
        "format_version": folder.BATCH_VERSION,
        "batch": batch.kind,
        "grid": grid.name,
        "scenarios": len(scenarios.names),
        "block_size": scenarios.block_size,
        "buses": scenarios.buses,
        "voltages": batch.voltages,
        "options": options,
        "regions": {
            name: list(hashes) for name, hashes in zip(regions, scenarios.hashes, strict=True)
        },
        "base_case": Row.of("base case", scenarios.base, regions).entry(columns_for(options)),
        "warnings": [
            *grid.warnings,
            *scenarios.warnings,
            *all_warnings(scenarios.base_run, regions, batch.options),
        ],
    }


def show(batch: Batch, summary: dict[str, Any]) -> None:
    """Print the summary."""
    solved, seconds = summary["last_run"]["scenarios"], summary["last_run"]["seconds"]
    if batch.json:
        print(json.dumps(summary, allow_nan=False), flush=True)
    _say(batch, summary_text(summary))
    _say(batch, f"\nSolved {solved:,} in {clock_time(seconds)}. The results are in {batch.out}.")


def _solve(
    scenarios: Scenarios, block: int, regions: Sequence[str], attend: Callable[[], None]
) -> list[str]:
    """A block's rows, once the agents have stored it."""
    lines, columns = [], columns_for(vars(scenarios.options))
    for scenario, outcome in zip(
        scenarios.of_block(block), scenarios.solve_block(block), strict=True
    ):
        lines.append(Row.of(scenarios.names[scenario], outcome, regions).line(columns))
        attend()
    return lines


def _run(
    batch: Batch,
    scenarios: Scenarios,
    regions: Sequence[str],
    manifest: dict[str, Any],
    table: ScenarioTable,
    dispatcher: Dispatcher,
) -> None:
    """Fill the table. A block that it has in part, or that some region lacks, is solved again."""
    total = len(scenarios.names)
    in_table = scenarios.blocks if table.rows == total else table.rows // scenarios.block_size
    first = due = min(in_table, scenarios.stored_blocks(folder.inputs_hash(manifest)))
    early: dict[int, list[str]] = {}  # blocks that wait for one before them

    def deliver(block: int, lines: list[str]) -> None:
        nonlocal due
        early[block] = lines
        while due in early:
            table.append(early.pop(due)[table.rows - scenarios.of_block(due).start :])
            due += 1
        meter.show(min(due * scenarios.block_size + sum(map(len, early.values())), total))

    meter = ProgressMeter(batch.progress, first * scenarios.block_size, total)
    with closing(meter), _last_words(meter, table, total):
        for block in dispatcher.open(manifest, range(first, scenarios.blocks), deliver):
            deliver(block, _solve(scenarios, block, regions, dispatcher.attend))
    table.sync()


@contextmanager
def _last_words(meter: ProgressMeter, table: ScenarioTable, total: int) -> Iterator[None]:
    """Tell the log how to go on. Nothing needs saving, so the signal then takes its course."""

    def stopped() -> None:
        meter.close()
        note(
            f"tieflow: Stopped after {table.rows:,} of {total:,} scenarios. Go on with --resume.\n"
        )

    def terminate(number: int, _: object) -> None:
        try:
            stopped()
        finally:
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)

    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    except KeyboardInterrupt:
        stopped()
        raise
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)


def _opening(grid: Grid, scenarios: Scenarios, groups: Sequence[range], done: int) -> str:
    regions, ranks = len(grid.sizes), groups[-1].stop
    text = (
        f"{grid.name}: {counted(len(scenarios.names), 'scenario')}, {counted(regions, 'region')}, "
        f"{counted(len(groups), 'group')} on {counted(ranks, 'rank')}"
    )
    if idle := sum(max(len(group) - regions - 1, 0) for group in groups):
        text += (
            f"\nA group can use {regions + 1:,} ranks, which leaves {idle:,} idle. See --groups."
        )
    return text + f"\nResuming after {counted(done, 'scenario')}." * (done > 0)


def _say(batch: Batch, text: str) -> None:
    if not batch.json:
        sys.stdout.write(printable(text) + "\n")
        sys.stdout.flush()

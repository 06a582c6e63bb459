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
from common.transport import AgentLinks
from common.wording import counted
from coordinator.sweep import Sweep
from coordinator.team import Team
from launch.batch import folder
from launch.batch.console import summary_text
from launch.batch.disk import write_whole
from launch.batch.dispatch import Desk, Outpost
from launch.batch.job import Batch
from launch.batch.progress import ProgressMeter, clock_time, note
from launch.batch.summary import summarize
from launch.batch.table import Row, ScenarioTable
from launch.console import warn
from launch.grids import Grid, is_whole_grid
from launch.grids.folder import SUMMARY_FILE


def lead_group(batch: Batch, grid: Grid, links: AgentLinks, outpost: Outpost) -> None:
    """Solve the blocks that rank 0 hands out."""
    names = grid.boundary.names
    with Team(links, names) as team:
        sweep = Sweep(team, grid.boundary, batch.options, series=batch.series)
        for block in outpost.open(folder.manifest_of(batch, grid, sweep)):
            outpost.deliver(block, _solve(sweep, block, names, outpost.attend))


def lead_batch(
    batch: Batch, grid: Grid, links: AgentLinks, desk: Desk, groups: Sequence[range]
) -> None:
    """Solve blocks, hand out others, collect all, and print the summary."""
    began, names = perf_counter(), grid.boundary.names
    with Team(links, names) as team:
        disclose = groups[0].stop == 1 or is_whole_grid(batch.job.grid)
        sweep = Sweep(team, grid.boundary, batch.options, series=batch.series, disclose=disclose)
        if not sweep.names:
            raise InputError(f"{grid.name} has no branch in service, so there is no outage.")
        manifest = folder.manifest_of(batch, grid, sweep)
        with folder.open_table(batch, manifest, sweep.names) as table:
            done = table.rows
            _say(batch, _opening(grid, sweep, groups, done))
            for warning in manifest["warnings"]:
                warn(warning)
            _run(batch, sweep, names, manifest, table, desk)
            sweep.compile()
            folder.tidy(batch.out)
            summary = summarize(manifest, table.read())
            solved, seconds = table.rows - done, perf_counter() - began
            summary["last_run"] = {
                "ranks": groups[-1].stop,
                "groups": len(groups),
                "scenarios": solved,
                "seconds": seconds,
            }
            text = json.dumps(summary, allow_nan=False)
            write_whole(batch.out / SUMMARY_FILE, text + "\n")
    if batch.json:
        print(text, flush=True)
    _say(batch, summary_text(summary))
    _say(batch, f"\nSolved {solved:,} in {clock_time(seconds)}. The results are in {batch.out}.")


def _solve(
    sweep: Sweep, block: int, regions: Sequence[str], attend: Callable[[], None]
) -> list[str]:
    """A block's rows, once the agents have stored it."""
    lines = []
    for scenario, verdict in zip(sweep.scenarios_of(block), sweep.solve_block(block), strict=True):
        lines.append(Row.of(sweep.names[scenario], verdict, regions).line())
        attend()
    return lines


def _run(
    batch: Batch,
    sweep: Sweep,
    regions: Sequence[str],
    manifest: dict[str, Any],
    table: ScenarioTable,
    desk: Desk,
) -> None:
    """Fill the table. A block that it has in part, or that some region lacks, is solved again."""
    total = len(sweep.names)
    in_table = sweep.blocks if table.rows == total else table.rows // sweep.block_size
    first = due = min(in_table, sweep.stored_blocks())
    early: dict[int, list[str]] = {}  # blocks that wait for one before them

    def deliver(block: int, lines: list[str]) -> None:
        nonlocal due
        early[block] = lines
        while due in early:
            table.append(early.pop(due)[table.rows - sweep.scenarios_of(due).start :])
            due += 1
        meter.show(min(due * sweep.block_size + sum(map(len, early.values())), total))

    meter = ProgressMeter(batch.progress, first * sweep.block_size, total)
    with closing(meter), _last_words(meter, table, total):
        for block in desk.open(manifest, range(first, sweep.blocks), deliver):
            deliver(block, _solve(sweep, block, regions, desk.attend))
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


def _opening(grid: Grid, sweep: Sweep, groups: Sequence[range], done: int) -> str:
    regions, ranks = len(grid.sizes), groups[-1].stop
    text = (
        f"{grid.name}: {counted(len(sweep.names), 'scenario')}, {counted(regions, 'region')}, "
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

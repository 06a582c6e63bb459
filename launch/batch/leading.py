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
from launch.batch.dispatch import Dispatcher, Worker
from launch.batch.inputs.outages import ALL_GENERATORS
from launch.batch.job import OUTAGES, OWN_FILES, PROFILE, Batch
from launch.batch.progress import ProgressMeter, clock_time, note
from launch.batch.summary import summarize, write_summary
from launch.batch.table import SUMMED, WITHHELD, ScenarioTable, columns_for, rows_of
from launch.grids import Grid
from launch.output.console import warn
from launch.output.warnings import all_warnings, run_warnings
from launch.ranks.role import Lead

_EARLIER_FORMAT = (
    "This batch was begun by an earlier release, and keeps its columns. The outages that it found "
    "islanded then have no figures. To solve those too, start again with --overwrite."
)


def _open(batch: Batch, lead: Lead, *, disclose: bool) -> Scenarios:
    survey = batch.survey()
    session = lead.open(batch.options, may_part=survey.has_outages)
    return Scenarios(
        session, survey, batch.resumed.get("block_size"), disclose=disclose, far=batch.in_trial
    )


def lead_group(batch: Batch, worker: Worker, lead: Lead) -> None:
    """Solve the blocks that rank 0 hands out."""
    scenarios = _open(batch, lead, disclose=False)
    for block in worker.open(manifest := _manifest(batch, lead.grid, scenarios)):
        worker.deliver(block, _solve(scenarios, block, manifest, worker.attend))


def lead_batch(batch: Batch, dispatcher: Dispatcher, lead: Lead) -> dict[str, Any]:
    """Solve blocks, hand out others, collect all, and return the summary."""
    began, grid, groups = perf_counter(), lead.grid, lead.groups
    scenarios = _open(batch, lead, disclose=lead.disclose)
    _check_lists(batch, grid, scenarios)
    manifest = _manifest(batch, grid, scenarios)
    lead.team.warnings = [
        *scenarios.omissions,
        *run_warnings(scenarios.base_run, lead.team.names, batch.options),
    ]
    earlier = {"resume": batch.resume, "overwrite": batch.overwrite}
    with folder.open_table(batch.out, manifest, scenarios.names, **earlier) as table:
        done = table.rows
        _say(batch, _opening(batch, grid, scenarios, groups, done))
        for warning in manifest["warnings"] + [_EARLIER_FORMAT] * (
            manifest["format_version"] < 2 and scenarios.survey.has_outages
        ):
            warn(warning)
        _run(batch, scenarios, manifest, table, dispatcher)
        scenarios.compile()
        folder.tidy(batch.out)
        summary = summarize(batch.out, manifest, table.read())
        summary["last_run"] = {
            "ranks": groups[-1].stop,
            "groups": len(groups),
            "scenarios": table.rows - done,
            "seconds": perf_counter() - began,
        }
        write_summary(batch.out, summary)
    return summary


def _check_lists(batch: Batch, grid: Grid, scenarios: Scenarios) -> None:
    for kind, found in ((PROFILE, scenarios.names.steps), (OUTAGES, scenarios.names.outages)):
        if found == [] and batch.sources[kind] == OWN_FILES:
            who = "agent" if batch.in_trial else "rank with a region file"
            raise InputError(f"No {who} has a file after --{kind}. Give one to at least one.")
    if not scenarios.names:
        what = "generator" if batch.sources[OUTAGES] == ALL_GENERATORS else "branch"
        raise InputError(f"{grid.name} has no {what} in service, so there is no outage.")
    if batch.in_trial and (word := batch.sources.get(OUTAGES, OWN_FILES)) != OWN_FILES:
        for name, listing in zip(grid.boundary.names, scenarios.listings, strict=True):
            if listing.every != word:
                raise InputError(
                    f"The coordinator has --outages {word}, and region {name} has not. Give its "
                    "agent the same, or give the coordinator --outages alone."
                )


def _manifest(batch: Batch, grid: Grid, scenarios: Scenarios) -> dict[str, Any]:
    regions = grid.boundary.names
    pairs = zip(regions, scenarios.listings, strict=True)
    totals = scenarios.base.totals
    return folder.manifest_of(
        scenarios.survey,
        **({} if totals.of_all else {"totals": SUMMED if totals.sums else WITHHELD}),
        grid=grid.name,
        scenarios=len(scenarios.names),
        block_size=scenarios.block_size,
        buses=scenarios.buses,
        voltages=batch.voltages,
        options=vars(batch.options),
        regions={name: [each.case_hash, each.list_hash] for name, each in pairs},
        base=rows_of((["base case"], []), *scenarios.base, regions)[0],
        warnings=[
            *grid.warnings,
            *scenarios.warnings,
            *scenarios.omissions,
            *all_warnings(scenarios.base_run, regions, batch.options),
        ],
    )


def show(batch: Batch, summary: dict[str, Any]) -> None:
    """Print the summary."""
    solved, seconds = summary["last_run"]["scenarios"], summary["last_run"]["seconds"]
    if batch.json:
        print(json.dumps(summary, allow_nan=False), flush=True)
    _say(batch, summary_text(summary))
    _say(batch, f"\nSolved {solved:,} in {clock_time(seconds)}. The results are in {batch.out}.")


def _solve(
    scenarios: Scenarios, block: int, manifest: dict[str, Any], attend: Callable[[], None]
) -> list[str]:
    """A block's rows, once the agents have stored it."""
    names, columns = scenarios.names.parts_of(scenarios.of_block(block)), columns_for(manifest)
    rows = rows_of(names, *scenarios.solve_block(block, attend), list(manifest["regions"]))
    return [row.line(columns) for row in rows]


def _run(
    batch: Batch,
    scenarios: Scenarios,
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
            deliver(block, _solve(scenarios, block, manifest, dispatcher.attend))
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


def _opening(
    batch: Batch, grid: Grid, scenarios: Scenarios, groups: Sequence[range], done: int
) -> str:
    regions, ranks = len(grid.sizes), groups[-1].stop
    text = f"{grid.name}: {counted(len(scenarios.names), 'scenario')}, {counted(regions, 'region')}"
    text += f", {counted(len(groups), 'group')} on {counted(ranks, 'rank')}" * (not batch.in_trial)
    if idle := sum(max(len(group) - regions - 1, 0) for group in groups):
        text += (
            f"\nA group can use {regions + 1:,} ranks, which leaves {idle:,} idle. See --groups."
        )
    return text + f"\nResuming after {counted(done, 'scenario')}." * (done > 0)


def _say(batch: Batch, text: str) -> None:
    if not batch.json:
        sys.stdout.write(printable(text) + "\n")
        sys.stdout.flush()

"""The contents of summary.json, from what the coordinator knows. See docs/commands.md."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from agents.results.limits import Violation, worst
from agents.results.notes import WORST
from common.protocol.masked import SUMMED_FIELDS
from common.protocol.messages import PHASES, Digest
from common.protocol.options import Options
from coordinator.iteration.progress import Progress
from coordinator.run import Run
from launch.grids import Grid
from launch.output.warnings import all_warnings

SUMMARY_VERSION = 1

#: The fields of a `Digest` that add up over the regions.
_TOTALS = (
    *SUMMED_FIELDS,
    "dc_lines",
    "reference_p_mw",
    "reference_q_mvar",
    "reference_violations",
    "balancing_mw",
    "unbalanced_mw",
    "locked_buses",
    "held_controls",
    "remarks",
)
_OF_REGION = [key for key in Digest._fields if key != "scheduled" and not key.endswith("_seconds")]


def summarize(
    grid: Grid,
    options: Options,
    run: Run,
    ranks: Sequence[int],
    *,
    deviation: bool,
) -> dict[str, Any]:
    """`ranks` has the rank of each region's agent. What is not finite, or not told, is None."""
    outcome, names = run.outcome, grid.boundary.names
    solution = outcome.solution
    named = [Violation(*row) for each in run.notes or () for row in json.loads(each.violations)]
    worst_region = outcome.closest.worst_region
    summary: dict[str, Any] = {
        "format_version": SUMMARY_VERSION,
        "run": run.id,
        "grid": grid.name,
        "options": vars(options),
        "converged": outcome.converged,
        "iterations": len(outcome.history),
        "max_mismatch": _finite(outcome.closest.mismatch),
        "worst_region": None if worst_region is None else names[worst_region],
        "fell_back": outcome.fell_back,
        "start": outcome.start,
        "low_voltage": bool(solution and solution.collapsed),
        "implausible": bool(solution and not solution.plausible),
        "at_rounding_limit": bool(solution and solution.at_rounding_limit),
        "regions": len(names),
        "ties": run.ties,
        **_whole_grid(run),
        "references": list(_references(run, names)),
        "worst_violations": [each._asdict() for each in worst(named, WORST)],
        "bytes_to_coordinator": sum(run.bytes_to_coordinator),
        "bytes_to_agents": sum(run.bytes_to_agents),
        "seconds": _seconds(run),
        "history": [_iteration(progress, deviation=deviation) for progress in outcome.history],
        "per_region": [
            _region(run, number, names[number], rank) for number, rank in enumerate(ranks)
        ],
        "rounds": [
            {
                **vars(each),
                "agent_seconds": [
                    None if one is None else float(one.round_seconds[number])
                    for one in run.totals.regions
                ],
            }
            for number, each in enumerate(run.rounds)
        ],
    }
    summary["per_rank"] = _per_rank(summary)
    summary["warnings"] = [*grid.warnings, *all_warnings(run, names, options)]
    digests = run.totals.of_all
    if options.balance == "interchange" and digests and not any(each.scheduled for each in digests):
        summary["warnings"].append("No region has an export to hold, so all share the imbalance.")
    return summary


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _whole_grid(run: Run) -> dict[str, Any]:
    if (digests := run.totals.of_all) is None:
        sums = {key: value.item() for key, value in run.totals.sums.items()}
        return {key: sums.get(key) for key in (*_TOTALS, "vm_min", "vm_max")}
    live = [digest for digest in digests if digest.buses]
    return {
        **{key: _finite(sum(getattr(digest, key) for digest in digests)) for key in _TOTALS},
        "vm_min": _finite(min((digest.vm_min for digest in live), default=0.0)),
        "vm_max": _finite(max((digest.vm_max for digest in live), default=0.0)),
    }


def _references(run: Run, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """The output at each reference bus, or its sum where a region keeps its buses to itself."""
    for number, digest in run.totals.told.items():
        rows = [(None, digest.reference_p_mw, digest.reference_q_mvar)] * (
            digest.reference_buses > 0
        )
        labels = json.loads(run.notes[number].reference_labels) if run.notes else []
        rows = run.notes[number].references.tolist() if run.notes else rows
        for (bus, p_mw, q_mvar), label in zip_longest(rows, labels):
            yield {
                "region": names[number],
                "bus": None if bus is None else int(bus),
                "p_mw": _finite(p_mw),
                "q_mvar": _finite(q_mvar),
            } | ({"element": label} if label else {})


def _iteration(progress: Progress, *, deviation: bool) -> dict[str, Any]:
    return {
        "iteration": progress.iteration,
        "local_steps": progress.local_steps,
        "start": progress.start,
        "mismatch": _finite(progress.mismatch),
        "primal_residual": _finite(progress.primal),
        "dual_residual": _finite(progress.dual),
        "solution_gap": _finite(progress.objective),
        "deviation": _finite(progress.deviation) if deviation else None,
    }


def _seconds(run: Run) -> dict[str, float | None]:
    """With one core per region and free messages, a round lasts as long as its slowest party."""
    before = np.array([each.seconds_before for each in run.rounds])
    during = np.array([each.seconds_during for each in run.rounds])
    seconds = {"solve": run.seconds_solve, "coordinator": float(before.sum() + during.sum())}
    if (digests := run.totals.of_all) is None:
        return {**seconds, "agents": None, "critical_path": None}
    agents = np.array([digest.round_seconds for digest in digests])
    return {
        **seconds,
        "agents": float(agents.sum()),
        "critical_path": float(before.sum() + np.maximum(during, agents.max(axis=0)).sum()),
    }


def _region(run: Run, number: int, name: str, rank: int) -> dict[str, Any]:
    figures: dict[str, float | None] = dict.fromkeys(_OF_REGION)
    phases = {}
    if (digest := run.totals.regions[number]) is not None:
        digest = digest if digest.scheduled else digest._replace(schedule_mw=math.nan)
        figures = {key: _finite(getattr(digest, key)) for key in _OF_REGION}
        phases = dict(zip(PHASES, digest.phase_seconds.tolist(), strict=True))
    return {
        "name": name,
        "rank": rank,
        **figures,
        "bytes_to_coordinator": run.bytes_to_coordinator[number],
        "bytes_to_agent": run.bytes_to_agents[number],
        "seconds": phases,
    }


def _per_rank(summary: dict[str, Any]) -> list[dict[str, Any]]:
    ranks: dict[int, dict[str, Any]] = {
        rank: {
            "rank": rank,
            "regions": [],
            "seconds": dict.fromkeys((*PHASES, "coordinator"), 0.0),
            "bytes_sent": 0,
        }
        for rank in sorted({0, *(region["rank"] for region in summary["per_region"])})
    }
    rank = ranks[0]
    rank["seconds"]["coordinator"] = summary["seconds"]["coordinator"]
    rank["bytes_sent"] = summary["bytes_to_agents"]
    for region in summary["per_region"]:
        rank = ranks[region["rank"]]
        rank["regions"].append(region["name"])
        rank["bytes_sent"] += region["bytes_to_coordinator"]
        for phase, seconds in region["seconds"].items():
            rank["seconds"][phase] += seconds
    return list(ranks.values())

"""The contents of summary.json, from what the coordinator knows. docs/commands.md lists them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from common.boundary import Boundary
from common.messages import COLLAPSED_VM, PHASES
from common.options import Options
from coordinator.progress import Progress
from coordinator.run import Run

SUMMARY_VERSION = 1

#: The fields of a `Digest` that add up over the regions.
_TOTALS = (
    "buses",
    "dimension",
    "loss_mw",
    "voltage_violations",
    "reactive_violations",
    "overloads",
    "limited_buses",
    "dc_lines",
)


def summarize(
    name: str,
    boundary: Boundary,
    options: Options,
    run: Run,
    ranks: Sequence[int],
    *,
    deviation: bool,
) -> dict[str, Any]:
    """`ranks` has the rank of each region's agent. Numbers that are not finite become None."""
    outcome, digests, names = run.outcome, run.digests, boundary.names
    live = [digest for digest in digests if digest.buses]
    summary: dict[str, Any] = {
        "format_version": SUMMARY_VERSION,
        "run": run.id,
        "grid": name,
        "options": vars(options),
        "converged": outcome.converged,
        "iterations": len(outcome.history),
        "max_mismatch": _finite(outcome.closest.mismatch),
        "worst_region": names[outcome.closest.worst_region],
        "fell_back": outcome.fell_back,
        "low_voltage": outcome.collapsed,
        "regions": len(names),
        "ties": len(boundary),
        **{key: _finite(sum(getattr(digest, key) for digest in digests)) for key in _TOTALS},
        "vm_min": _finite(min((digest.vm_min for digest in live), default=0.0)),
        "vm_max": _finite(max((digest.vm_max for digest in live), default=0.0)),
        "bytes_to_coordinator": sum(run.bytes_to_coordinator),
        "bytes_to_agents": sum(run.bytes_to_agents),
        "seconds": _seconds(run),
        "history": [_iteration(progress, deviation=deviation) for progress in outcome.history],
        "per_region": [
            _region(run, number, names[number], rank) for number, rank in enumerate(ranks)
        ],
        "rounds": [
            {**vars(each), "agent_seconds": [float(one.round_seconds[number]) for one in digests]}
            for number, each in enumerate(run.rounds)
        ],
    }
    summary["per_rank"] = _per_rank(summary)
    summary["warnings"] = _warnings(summary)
    return summary


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _iteration(progress: Progress, *, deviation: bool) -> dict[str, Any]:
    return {
        "iteration": progress.iteration,
        "local_steps": progress.local_steps,
        "mismatch": _finite(progress.mismatch),
        "primal_residual": _finite(progress.primal),
        "dual_residual": _finite(progress.dual),
        "solution_gap": _finite(progress.objective),
        "deviation": _finite(progress.deviation) if deviation else None,
    }


def _seconds(run: Run) -> dict[str, float]:
    """With one core per region and free messages, a round lasts as long as its slowest party."""
    before = np.array([each.seconds_before for each in run.rounds])
    during = np.array([each.seconds_during for each in run.rounds])
    agents = np.array([digest.round_seconds for digest in run.digests])
    return {
        "solve": run.seconds_solve,
        "coordinator": float(before.sum() + during.sum()),
        "agents": float(agents.sum()),
        "critical_path": float(before.sum() + np.maximum(during, agents.max(axis=0)).sum()),
    }


def _region(run: Run, number: int, name: str, rank: int) -> dict[str, Any]:
    totals = run.digests[number]._asdict()
    phases = dict(zip(PHASES, totals.pop("phase_seconds").tolist(), strict=True))
    del totals["round_seconds"]
    return {
        "name": name,
        "rank": rank,
        **{key: _finite(value) for key, value in totals.items()},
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


def _warnings(summary: dict[str, Any]) -> list[str]:
    warnings = []
    if summary["low_voltage"]:
        warnings.append(
            f"The lowest voltage is {summary['vm_min']:.3f} p.u. Below {COLLAPSED_VM} p.u. is "
            "implausibly low: this solves the equations, but is hardly an operating point. Check "
            "the loads, and try the other --start."
        )
    if summary["dc_lines"]:
        warnings.append(
            f"The grid has DC lines ({summary['dc_lines']}), which are not modelled, as in "
            "MATPOWER by default."
        )
    return warnings

"""Check that a summary has all that a report reads, so that a damaged one gets a clear message."""

import math
from dataclasses import fields
from typing import Any

from common.files.named_arrays import damaged
from launch.report.findings import Totals

_NONE = type(None)
_MEASURE = (float, _NONE)
_MEASURES = ("mismatch", "primal_residual", "dual_residual", "solution_gap", "deviation")

#: A dict is an object with at least these keys, where `str` is any key. A list is an array.
_ANY_RUN = {
    "grid": str,
    "options": {"algorithm": str, "tol": float},
    "iterations": int,
    "max_mismatch": _MEASURE,
    "worst_region": (str, _NONE),
    "ties": int,
    "bytes_to_coordinator": int,
    "bytes_to_agents": int,
    "seconds": {"solve": float, "critical_path": _MEASURE},
    "history": [{"local_steps": bool, **dict.fromkeys(_MEASURES, _MEASURE)}],
    "per_region": [
        {"name": str, "buses": (int, _NONE), "seconds": {str: float}, "bytes_to_coordinator": int}
    ],
    "per_rank": [{"rank": int, "regions": [str], "seconds": {str: float}, "bytes_sent": int}],
    "warnings": [str],
}
#: Of each region that has told its totals, and with the option `balance`.
_SOLUTION = {field.name: field.type for field in fields(Totals)}
_POWERS = dict.fromkeys(("interchange_mw", "balancing_mw", "shortfall_mw"), float)
_BALANCE = {"schedule_mw": _MEASURE, **_POWERS}


def check_summary(summary: dict[str, Any], source: str) -> None:
    """Raise InputError with the first entry that is missing or of the wrong kind."""
    _check(summary, _ANY_RUN, source, "")
    shape = _SOLUTION | _BALANCE if "balance" in summary["options"] else _SOLUTION
    for index, region in enumerate(summary["per_region"]):
        if summary["converged"] and region["buses"] is not None:
            _check(region, shape, source, f"per_region[{index}]")


def _check(value: Any, shape: Any, source: str, place: str) -> None:
    if isinstance(shape, dict) and isinstance(value, dict):
        for key in value if str in shape else shape:
            inner = f"{place}.{key}".lstrip(".")
            if key not in value:
                raise damaged(source, f"{inner} is missing")
            _check(value[key], shape[str if str in shape else key], source, inner)
    elif isinstance(shape, list) and isinstance(value, list):
        for index, item in enumerate(value):
            _check(item, shape[0], source, f"{place}[{index}]")
    elif isinstance(shape, dict | list) or not _is_a(value, shape):
        raise damaged(source, f"{place} is not the kind of value that belongs there")


def _is_a(value: Any, kind: Any) -> bool:
    if isinstance(value, float):
        return issubclass(float, kind) and math.isfinite(value)
    # Some JSON tools write 1.0 as 1.
    return isinstance(value, kind) or (type(value) is int and issubclass(float, kind))

"""The arguments of one call of `Solver.update`, checked as far as that needs no grid."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from common.arrays import Flags, Floats
from common.errors import InputError

_SWITCHED = ("branch", "tie", "generator")
_FACTORS = ("load_factor", "gen_factor")
#: What may be set at each kind of place.
_VALUES = {
    "bus": (*_FACTORS, "pd_mw", "qd_mvar", "pg_mw"),
    "generator": ("gen_factor", "pg_mw"),
    "region": (*_FACTORS, "export_mw"),
}
_ALL_VALUES = (*_VALUES["bus"], "export_mw")
_KEYWORDS = ("region", "bus", *_SWITCHED, "status", *_ALL_VALUES)


class Part(NamedTuple):
    """What a call says of one kind of element: arrays of equal length."""

    kind: str
    numbers: Floats  #: as users know them; for regions, positions in `UpdateCall.regions`
    values: dict[str, Floats]
    names: Sequence[int | str] = ()  #: in the place of `numbers`, if some are texts

    def called(self, which: Flags) -> list[str]:
        """Some of its elements, for a message."""
        return [
            str(self.names[at]) if self.names else f"{self.numbers[at]:.15g}"
            for at in np.flatnonzero(which).tolist()
        ]


class UpdateCall(NamedTuple):
    """Without regions, it is for the whole grid."""

    regions: list[str]
    parts: list[Part]

    def fingerprint(self) -> str:
        """For ranks to compare."""
        text = repr([self.regions, *((part.kind, part.names, *part.values) for part in self.parts)])
        arrays = (each for part in self.parts for each in (part.numbers, *part.values.values()))
        return hashlib.sha256(
            b"".join([text.encode(), *map(np.ndarray.tobytes, arrays)])
        ).hexdigest()


def read_call(given: Mapping[str, Any]) -> UpdateCall:
    """Its parts are the statuses, kind by kind, and then the loads and outputs."""
    for name in given.keys() - set(_KEYWORDS):
        raise InputError(f"there is no keyword {name!r}. There are: {', '.join(_KEYWORDS)}.")
    values = {name: given[name] for name in _ALL_VALUES if name in given}
    sets_a_generator = "generator" in given and not values.keys().isdisjoint(_VALUES["generator"])
    kind = "generator" if sets_a_generator else "bus" if "bus" in given else "region"
    switched = [each for each in _SWITCHED if each in given and (each != kind or "status" in given)]
    if ("status" in given or not values) and not switched:
        raise InputError(
            f"give a bus or a region one of {', '.join(_VALUES['bus'])}, or name a branch, tie or "
            "generator to switch."
        )
    if "bus" in given and not (values and kind == "bus"):
        raise InputError("bus needs a load or an output of its own. Make it a separate call.")
    for name in values.keys() - set(_VALUES[kind]):
        needs = {"pg_mw": "a bus, or a generator", "export_mw": "a region"}.get(name, "a bus")
        raise InputError(f"{name} needs {needs}, or else a call of its own.")

    parts = [_part(each, given[each], {"status": given.get("status", 0)}) for each in switched]
    if not all(np.isin(part.values["status"], (0, 1)).all() for part in parts):
        raise InputError("status must be 1 (in service) or 0 (out of service).")
    regions = _regions(given.get("region"), several=kind == "region" and not switched)
    if "export_mw" in values and not regions:
        raise InputError("export_mw needs region=, with a name for each export.")
    if values:
        numbers = range(len(regions) or 1) if kind == "region" else given[kind]
        parts.append(_part(kind, numbers, values))
    return UpdateCall(regions, parts)


def _regions(given: Any, *, several: bool) -> list[str]:
    if given is None:
        return []
    names = (
        list(given) if several and np.iterable(given) and not isinstance(given, str) else [given]
    )
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("region must be a region's name or, for factors and exports, several.")
    if len(set(names)) < len(names):
        raise InputError("region has a name twice.")
    return names


def _part(kind: str, numbers: Any, values: Mapping[str, Any]) -> Part:
    columns, names = {}, _names(numbers)
    if names:
        numbers = np.unique(list(map(str, names)), return_inverse=True)[1]
    for name, value in {kind: numbers, **values}.items():
        try:
            columns[name] = np.array(value, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or a sequence of numbers.") from None
        column, count = columns[name], len(columns[kind])
        if column.ndim > 1 or len(column) not in (1, count):
            raise InputError(f"{name} must be one number, or one per {kind} ({count}).")
        if not np.isfinite(column).all():
            raise InputError(f"{name} must be finite, and has {column[~np.isfinite(column)][0]}.")
        columns[name] = column if len(column) == count else np.repeat(column, count)
    if len(set(columns[kind].tolist())) < count:
        raise InputError(f"{kind} has a number twice.")
    return Part(kind, columns.pop(kind), columns, names)


def _names(given: Any) -> list[int | str]:
    """Empty unless some element is given by its id or its name."""
    if isinstance(given, str):
        return [given]
    if not np.iterable(given) or getattr(given, "dtype", np.dtype(object)).kind in "biuf":
        return []
    keys = [each if isinstance(each, int) else str(each) for each in given]
    return keys if any(isinstance(each, str) for each in given) else []

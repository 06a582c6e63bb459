"""Results as tables, region by region, in the user's own names and bus numbers."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from agents.results.limits import Violation, Violations, worst
from agents.results.region_result import RegionResult, listed_ties
from common.arrays import Floats, Numbers
from common.files.csv_writer import write_csv

#: Columns by name, all of one length.
Table: TypeAlias = dict[str, NDArray[Any]]
_Results = Sequence[RegionResult]
_Columns = Mapping[str, Callable[[RegionResult], NDArray[Any]]]


def _table(results: _Results, columns: _Columns) -> Table:
    return {
        name: np.concatenate([column(result) for result in results]) if results else np.empty(0)
        for name, column in columns.items()
    }


def _names(names: Sequence[str], positions: NDArray[Any]) -> NDArray[np.object_]:
    return np.array(names, dtype=object).take(positions)


def _region(result: RegionResult, like: Floats | Numbers) -> NDArray[np.object_]:
    return np.full(len(like), result.region.name, dtype=object)


def _bus_ids(result: RegionResult, numbers: Numbers) -> NDArray[Any]:
    model = result.region.model
    return model.buses.source_id[model.rows_of(numbers)]


def buses(results: _Results) -> Table:
    """With net injections."""
    columns: _Columns = {
        "region": lambda each: _region(each, each.bus.vm),
        "bus": lambda each: each.bus.id,
        "name": lambda each: each.region.model.buses.name,
        "type": lambda each: each.bus.type,
        "base_kv": lambda each: each.region.model.buses.base_kv,
        **{name: attrgetter(f"bus.{name}") for name in ("vm", "va_deg", "p_mw", "q_mvar")},
        "source_id": lambda each: each.region.model.buses.source_id,
        "v_kv": lambda each: each.bus.vm * each.region.model.buses.base_kv,
    }
    return _table(results, columns)


def generators(results: _Results) -> Table:
    """Those out of service too."""
    columns: _Columns = {
        "region": lambda each: _region(each, each.gen.p_mw),
        "row": lambda each: each.region.generator_rows,
        "bus": lambda each: each.gen.bus,
        "status": lambda each: each.region.model.generators.online.astype(np.int64),
        "p_mw": lambda each: each.gen.p_mw,
        "q_mvar": lambda each: each.gen.q_mvar,
        "source_id": lambda each: each.region.model.generators.source_id,
        "name": lambda each: each.region.model.generators.column("name"),
        "bus_source_id": lambda each: _bus_ids(each, each.gen.bus),
    }
    return _table(results, columns)


def branches(results: _Results) -> Table:
    """Those within a region."""
    columns: _Columns = {
        "region": lambda each: _region(each, each.branch.loading),
        "row": lambda each: each.region.branch_rows,
        "from_bus": lambda each: each.branch.from_bus,
        "to_bus": lambda each: each.branch.to_bus,
        "status": lambda each: each.region.model.branches.closed.astype(np.int64),
        **_flows("branch"),
        "source_id": lambda each: each.region.model.branches.source_id,
        "name": lambda each: each.region.model.branches.column("name"),
        "from_source_id": lambda each: _bus_ids(each, each.branch.from_bus),
        "to_source_id": lambda each: _bus_ids(each, each.branch.to_bus),
    }
    own = np.concatenate([np.empty(0, bool), *(each.region.own_branches for each in results)])
    return {name: column[own] for name, column in _table(results, columns).items()}


def ties(results: _Results) -> Table:
    """Each once, in the order of its row."""
    columns: _Columns = {
        "row": lambda each: each.region.ties.row,
        "from_region": lambda each: _names(each.region.ties.names, each.region.ties.region[:, 0]),
        "from_bus": lambda each: each.tie.from_bus,
        "to_region": lambda each: _names(each.region.ties.names, each.region.ties.region[:, 1]),
        "to_bus": lambda each: each.tie.to_bus,
        "status": lambda each: each.region.tie_status.astype(np.int64),
        **_flows("tie"),
        "source_id": lambda each: each.region.tie_branches.source_id,
        "name": lambda each: each.region.tie_branches.column("name"),
    }
    table = _table(results, columns)
    order = table["row"].argsort(kind="stable")
    order = order[np.concatenate([np.empty(0, bool), *listed_ties(results)])[order]]
    return {name: column[order] for name, column in table.items()}


def _flows(table: str) -> _Columns:
    powers = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")
    return {
        **{name: attrgetter(f"{table}.{name}") for name in powers},
        "loss_mw": lambda each: getattr(each, table).p_from_mw + getattr(each, table).p_to_mw,
        "loading": attrgetter(f"{table}.loading"),
    }


def balance(results: _Results) -> Table:
    """A row per region. One without a scheduled export has NaN for it."""
    columns = {
        "region": "region.name",
        "schedule_mw": "standing.schedule_mw",
        "interchange_mw": "interchange_mw",
        "balancing_mw": "balancing_mw",
        "shortfall_mw": "standing.shortfall_mw",
        "unbalanced_mw": "standing.unbalanced_mw",
    }
    return {
        name: np.array(
            list(map(attrgetter(source), results)), object if name == "region" else float
        )
        for name, source in columns.items()
    }


def all_violations(results: _Results) -> list[Violation]:
    """Voltages, overloads, reactive and active outputs, each with the worst first."""
    pairs = zip(results, listed_ties(results), strict=True)
    return worst(violation for pair in pairs for violation in Violations(*pair))


def violations(results: _Results) -> Table:
    """A cell that does not concern its row is None."""
    rows = all_violations(results)
    return {
        name: np.array([row[index] for row in rows], dtype=float if kind is float else object)
        for index, (name, kind) in enumerate(Violation.__annotations__.items())
    }


def remarks(results: _Results) -> Table:
    """Where the models depart from their files."""
    columns: _Columns = {
        "region": lambda each: _region(each, each.region.model.remarks.bus),
        "remark": attrgetter("region.model.remarks.text"),
        "element": attrgetter("region.model.remarks.source_id"),
    }
    return _table(results, columns)


# Not `ties.csv`, which an export into a study's folder would replace.
TABLE_FILES = {
    "buses.csv": buses,
    "generators.csv": generators,
    "branches.csv": branches,
    "tie_flows.csv": ties,
    "violations.csv": violations,
    "balance.csv": balance,
    "remarks.csv": remarks,
}


def write_tables(results: _Results, folder: Path) -> None:
    """Write `TABLE_FILES`."""
    for name, make in TABLE_FILES.items():
        table = make(results)
        if "schedule_mw" in table:  # an empty cell for none
            table["schedule_mw"] = np.array(
                [None if np.isnan(mw) else mw for mw in table["schedule_mw"].tolist()]
            )
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        write_csv(folder / name, list(table), rows)

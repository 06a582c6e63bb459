"""What a region's own user should know of its result, by bus number and line of the file."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from agents.model import BusType
from agents.model.labels import bus_label
from agents.model.settling import SAME_SET_POINT
from agents.region import Region
from agents.results.limits import UNITS, Violations, worst
from agents.results.region_result import RegionResult
from agents.results.remarks import remarks_of, sentences
from common.errors import NotConvergedError
from common.protocol.messages import Notes
from common.wording import listed

_NAMED = 5
#: How many violations of each unit are named as the worst.
WORST = 3
_SIDES = {
    "low_q": "below its Qmin",
    "high_q": "above its Qmax",
    "low_p": "below its Pmin",
    "high_p": "above its Pmax",
}
#: Below this impedance, in p.u., rounding alone can keep the mismatch above `ROUNDING_CAP`.
_TINY_IMPEDANCE = 1e-10


def divergence_at(region: Region, row: int, reason: str) -> NotConvergedError:
    """The coordinator's reason, with the bus that has the largest mismatch."""
    model, ties, bus = region.model.resolved, region.ties, region.model.buses.number[row]
    branches = model.branches.closed & (model.branches.bus == bus).any(axis=1)
    at_ties = ties.parameters[ties.closed & (ties.near_bus == bus)]
    r_and_x = np.vstack([model.branches.parameters[branches], at_ties])[:, :2]
    place = model.place(model.buses, row)
    text = f"{reason} That mismatch is at bus {bus_label(model, row)} ({place})."
    if (least := np.hypot(*r_and_x.T).min(initial=np.inf)) < _TINY_IMPEDANCE:
        text += (
            f" A branch there has an impedance of {least:.1g} p.u., which is too small to compute "
            "with. Join its two buses, or give it 1e-6."
        )
    return NotConvergedError(text)


class RegionNotes:
    """A result's violations, its warnings of each kind, and the output at its reference buses."""

    def __init__(self, result: RegionResult) -> None:
        self.result, self._model = result, result.region.model.resolved
        self.violations, self.remarks = Violations(result), remarks_of(result.region.model)
        self.at = self._model.rows_of(self._model.generators.bus)  #: per generator: its bus's row
        self._online = self.violations.online
        self._references = (result.bus.type == BusType.REFERENCE).nonzero()[0]
        self._slack = (self._online & (result.bus.type[self.at] == BusType.REFERENCE)).nonzero()[0]
        #: Per reference bus: its number, and its generators' MW and MVAr.
        self.references: list[tuple[int, float, float]] = [
            (int(result.bus.id[row]), *self._output_at(row)) for row in self._references
        ]
        self.reference_labels = [bus_label(self._model, row) for row in self._references]
        self.reference_violations = list(self._reference_violations()) if result.converged else []
        self.set_point_conflicts = list(self._set_point_conflicts())
        self.joined_references = [*self._joined_references(), *self._demoted_references()]

    def warnings(self) -> list[str]:
        """The first few of each kind."""
        return [*sentences(self.remarks), *self._on_solution()]

    def _on_solution(self) -> list[str]:
        kinds = self.reference_violations, self.joined_references, self.set_point_conflicts
        return [text for kind in (*kinds, list(self._locked())) for text in self._few(kind)]

    def message(self) -> Notes:
        """For a coordinator from which the region has no secrets."""
        violations = worst(self.violations, WORST) if self.result.converged else []
        references = np.array(self.references).reshape(-1, 3)
        labels = self.reference_labels * self._model.has_own_names
        return Notes(
            references, *map(json.dumps, (self._on_solution(), violations, self.remarks, labels))
        )

    def _few(self, warnings: Sequence[str]) -> list[str]:
        few = list(warnings[:_NAMED])
        if more := len(warnings) - len(few):
            few[-1] += f" Region {self.result.region.name} has {more:,} more of this kind."
        return few

    def _output_at(self, row: int) -> tuple[float, float]:
        gen, units = self.result.gen, self._slack[self.at[self._slack] == row]
        return float(gen.p_mw[units].sum()), float(gen.q_mvar[units].sum())

    def _reference_violations(self) -> Iterator[str]:
        model = self._model
        for unit in self._slack.tolist():
            faults = [
                f"{values[unit]:,.6g} {UNITS[kind]}, {_SIDES[kind]} of {limits[unit]:,.6g}"
                for kind, (found, values, limits) in self.violations.at_generators.items()
                if found[unit]
            ]
            if faults:
                yield (
                    f"{model.place(model.generators, unit)}: the generator at reference bus "
                    f"{bus_label(model, int(self.at[unit]))} gives {', and '.join(faults)}. "
                    "A reference bus is not held to its limits."
                )

    def _set_point_conflicts(self) -> Iterator[str]:
        model, set_points = self._model, self._model.generators.vm
        units = (self._online & (model.buses.type[self.at] != BusType.PQ)).nonzero()[0]
        at, vm = self.at[units], set_points[units]
        last = np.zeros(len(model.buses), dtype=np.int64)
        np.maximum.at(last, at, units)
        differs = ~(np.abs(vm - set_points[last[at]]) <= SAME_SET_POINT)
        for row in sorted(set(at[differs].tolist())):
            values = [f"{each:.7g}" for each in dict.fromkeys(vm[at == row].tolist())]
            yield (
                f"{model.place(model.generators, int(last[row]))}: the generators at bus "
                f"{bus_label(model, row)} have different voltage set points, {listed(values)} "
                f"p.u. That of the last one holds, {set_points[last[row]]:.7g}."
            )

    def _joined_references(self) -> Iterator[str]:
        if len(self._references) < 2:
            return
        model, buses = self._model, self._model.buses
        island = model.islands()[self._references]
        for label in sorted(set(island.tolist())):
            if len(rows := self._references[island == label]) > 1:
                yield (
                    f"{model.place(buses, int(rows[1]))}: buses "
                    f"{listed([bus_label(model, row) for row in rows])} are reference buses in one "
                    "island. Their fixed angles set the flow between them. Unless that is meant, "
                    "keep one and make the others type 2."
                )

    def _demoted_references(self) -> Iterator[str]:
        model, rows = self._model, self.at[self._online]
        marked = rows[model.buses.type[rows] == BusType.REFERENCE.value]
        for row in sorted(set(marked.tolist()) - set(self._references.tolist())):
            yield (
                f"{model.place(model.buses, row)}: bus {bus_label(model, row)} is a further "
                "reference bus in its island. With balancing only the first fixes an angle, so "
                "this one acts as type 2."
            )

    def _locked(self) -> Iterator[str]:
        model = self._model
        locked = self.result.locked_buses
        for row in model.rows_of(locked).tolist() if len(locked) else ():
            yield (
                f"{model.place(model.buses, row)}: bus {bus_label(model, row)} kept leaving its "
                "reactive limit and meeting it again. It is locked at the limit, with its voltage "
                "on the wrong side of the set point. The grid may be past its voltage stability."
            )

"""What a region's own user should know of its result, by bus number and line of the file."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from agents.case import Branch, Bus, BusType, Gen
from agents.generators import beyond
from agents.kernels.admittance import BusIndex
from agents.region import Region
from agents.results import RegionResult
from common.arrays import Numbers
from common.errors import NotConvergedError
from common.messages import Notes
from common.sparse import connected_groups
from common.wording import listed

#: Set points that differ by less, in p.u., are one number that was rounded in two ways.
_SAME_SET_POINT = 1e-6
_NAMED = 5
#: Below this impedance, in p.u., rounding alone can keep the mismatch above `ROUNDING_CAP`.
_TINY_IMPEDANCE = 1e-10


def divergence_at(region: Region, row: int, reason: str) -> NotConvergedError:
    """The coordinator's reason, with the bus that has the largest mismatch."""
    case, ties = region.case, region.ties
    bus, branch = case.bus[row, Bus.ID], case.branch[case.branch[:, Branch.STATUS] != 0]
    own_ties = ties.closed & ((ties.bus == bus) & (ties.region == 0)).any(axis=1)
    own_branches = (branch[:, : Branch.TO_BUS + 1] == bus).any(axis=1)
    r_and_x = np.vstack([branch[own_branches, Branch.R : Branch.B], ties.parameters[own_ties, :2]])
    text = f"{reason} It is at bus {bus:.0f} ({case.place('bus', row)})."
    if (least := np.hypot(*r_and_x.T).min(initial=np.inf)) < _TINY_IMPEDANCE:
        text += (
            f" A branch there has an impedance of {least:.1g} p.u., which is too small to compute "
            "with. Join its two buses, or give it 1e-6."
        )
    return NotConvergedError(text)


class RegionNotes:
    """The warnings of each kind, a sentence per case, and the output at the reference buses."""

    def __init__(self, result: RegionResult) -> None:
        self._result, self._case = result, (case := result.region.case)
        self._index = BusIndex(case.bus[:, Bus.ID])
        #: Per generator: the row of its bus, and whether it takes part.
        self.at: Numbers = self._index.rows_of(case.gen[:, : Gen.BUS + 1])[:, 0].astype(np.int64)
        self.online = (case.gen[:, Gen.STATUS] > 0) & (result.bus.type[self.at] != BusType.ISOLATED)
        self._references = (result.bus.type == BusType.REFERENCE).nonzero()[0]
        self._slack = (self.online & (result.bus.type[self.at] == BusType.REFERENCE)).nonzero()[0]
        #: Per reference bus: its number, and its generators' MW and MVAr.
        self.references: list[tuple[int, float, float]] = [
            (int(result.bus.id[row]), *self._output_at(row)) for row in self._references
        ]
        self.reference_violations = list(self._reference_violations()) if result.converged else []
        self.set_point_conflicts = list(self._set_point_conflicts())
        self.joined_references = list(self._joined_references())

    def warnings(self) -> list[str]:
        """The first few of each kind."""
        kinds = self.reference_violations, self.joined_references, self.set_point_conflicts
        return [text for kind in kinds for text in self._few(kind)]

    def message(self) -> Notes:
        """For a coordinator from which the region has no secrets."""
        return Notes(np.array(self.references).reshape(-1, 3), json.dumps(self.warnings()))

    def _few(self, warnings: Sequence[str]) -> list[str]:
        few = list(warnings[:_NAMED])
        if more := len(warnings) - len(few):
            few[-1] += f" Region {self._result.region.name} has {more:,} more of this kind."
        return few

    def _output_at(self, row: int) -> tuple[float, float]:
        gen, units = self._result.gen, self._slack[self.at[self._slack] == row]
        return float(gen.p_mw[units].sum()), float(gen.q_mvar[units].sum())

    def _reference_violations(self) -> Iterator[str]:
        case, gen = self._case, self._result.gen
        for unit in self._slack.tolist():
            faults = []
            for name, value, limits, measure in (
                ("P", gen.p_mw[unit], case.gen[unit, [Gen.P_MIN, Gen.P_MAX]], "MW"),
                ("Q", gen.q_mvar[unit], case.gen[unit, [Gen.Q_MIN, Gen.Q_MAX]], "MVAr"),
            ):
                below, above = beyond(value, *limits)
                if below or above:
                    side = f"below its {name}min" if below else f"above its {name}max"
                    limit = limits[0 if below else 1]
                    faults.append(f"{value:,.6g} {measure}, {side} of {limit:,.6g}")
            if faults:
                yield (
                    f"{case.place('gen', unit)}: the generator at reference bus {gen.bus[unit]} "
                    f"gives {', and '.join(faults)}. A reference bus is not held to its limits."
                )

    def _set_point_conflicts(self) -> Iterator[str]:
        case = self._case
        units = (self.online & (case.bus[self.at, Bus.TYPE] != BusType.PQ)).nonzero()[0]
        at, vm = self.at[units], case.gen[units, Gen.VM]
        last = np.zeros(len(case.bus), dtype=np.int64)
        np.maximum.at(last, at, units)
        differs = ~(np.abs(vm - case.gen[last[at], Gen.VM]) <= _SAME_SET_POINT)
        for row in sorted(set(at[differs].tolist())):
            values = [f"{each:.7g}" for each in dict.fromkeys(vm[at == row].tolist())]
            yield (
                f"{case.place('gen', int(last[row]))}: the generators at bus "
                f"{case.bus[row, Bus.ID]:.0f} have different voltage set points, "
                f"{listed(values)} p.u. That of the last one holds, "
                f"{case.gen[last[row], Gen.VM]:.7g}."
            )

    def _joined_references(self) -> Iterator[str]:
        if len(self._references) < 2:
            return
        case, types = self._case, self._result.bus.type
        closed = case.branch[case.branch[:, Branch.STATUS] != 0]
        ends = self._index.rows_of(closed[:, : Branch.TO_BUS + 1])
        ends = ends[(types[ends] != BusType.ISOLATED).all(axis=1)]
        island = connected_groups(len(case.bus), ends)[self._references]
        for label in sorted(set(island.tolist())):
            if len(rows := self._references[island == label]) > 1:
                numbers = [f"{number:.0f}" for number in case.bus[rows, Bus.ID]]
                yield (
                    f"{case.place('bus', int(rows[1]))}: buses {listed(numbers)} are reference "
                    "buses in one island. Their fixed angles set the flow between them. Unless "
                    "that is meant, keep one and make the others type 2."
                )

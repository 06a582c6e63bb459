"""What the regions tell of their totals: each its own, only sums over all, or nothing."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from common.arrays import Floats, Numbers
from common.protocol.batch_messages import Compare, ScenarioTotals, Store
from common.protocol.masked import RUN_SUMS, SCENARIO_SUMS
from common.protocol.messages import Digest, Finish, Withheld
from coordinator.team import Team

Figures = TypeVar("Figures", Digest, ScenarioTotals)


class Totals(NamedTuple, Generic[Figures]):
    """Of a solve, or of a block of scenarios."""

    regions: list[Figures | None]  #: None for one that keeps them to itself
    sums: dict[
        str, Floats | Numbers
    ]  #: by field, in the masked exchange, unless some region withholds its

    @property
    def told(self) -> dict[int, Figures]:
        """By the region's number."""
        return {number: each for number, each in enumerate(self.regions) if each is not None}

    @property
    def of_all(self) -> list[Figures] | None:
        """`regions`, if each has told."""
        return list(told.values()) if len(told := self.told) == len(self.regions) else None


def run_totals(team: Team, request: Finish) -> Totals[Digest]:
    """Of the solve that this ends."""
    return _ask(team, request, Digest, RUN_SUMS, 1)


def scenario_totals(team: Team, request: Compare | Store, count: int) -> Totals[ScenarioTotals]:
    """Of so many scenarios."""
    totals = _ask(team, request, ScenarioTotals, SCENARIO_SUMS, count)
    for region, reply in enumerate(totals.regions):
        if reply is not None and set(map(len, reply)) != {count}:
            raise team.violation(region, "its totals do not fit the block")
    return totals


def _ask(
    team: Team,
    request: Finish | Compare | Store,
    kind: type[Figures],
    summed: tuple[str, ...],
    count: int,
) -> Totals[Figures]:
    team.send([request] * len(team.names))
    if not team.is_masked:
        replies = team.receive(kind, Withheld)
        return Totals([each if type(each) is kind else None for each in replies], {})
    found = team.receive_sums(1, len(summed) * count)
    sums = {
        name: values if name.endswith("_mw") else np.rint(values).astype(np.int64)
        for name, values in zip(summed, found.numbers.reshape(-1, count), strict=True)
        if not found.flags[0]
    }
    return Totals([None] * len(team.names), sums)

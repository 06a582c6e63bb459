"""The scenarios of a batch, joined by name from the regions' lists."""

import json
from collections.abc import Sequence
from itertools import pairwise, starmap, zip_longest
from typing import Any

import numpy as np

from common.arrays import Numbers
from common.errors import InputError
from common.files.names import name_key
from common.protocol.batch_messages import MEAN_STEP, Listing, Pose, Survey, scenario_names
from common.protocol.boundary import Boundary
from common.protocol.messages import NO_ENTRY


class Catalogue(Sequence[str]):
    """The names of the scenarios: steps, outages, or each outage in each step."""

    def __init__(self, listings: Sequence[Listing], boundary: Boundary, survey: Survey) -> None:
        self._boundary, regions = boundary, boundary.names
        self._has_steps = np.array([listing.steps > 0 for listing in listings])
        self._outages = _Outages(listings)
        #: Each is None in a batch that has none of that kind.
        self.steps = _joined_steps(listings, regions) if survey.has_steps else None
        self.outages = self._outages.names if survey.has_outages else None
        self._per_step = 1 if self.outages is None else len(self.outages)

    def __len__(self) -> int:
        return self._per_step * (1 if self.steps is None else len(self.steps))

    def __getitem__(self, scenario: Any) -> Any:
        scenario = range(len(self))[scenario]
        return scenario_names(*self.parts_of(range(scenario, scenario + 1)))[0]

    def parts_of(self, scenarios: range) -> tuple[list[str], list[str]]:
        """The step and the outage of each. A list is empty in a batch without that kind."""
        count, steps, outages = self._per_step, self.steps, self.outages
        return (
            [steps[each // count] for each in scenarios] if steps else [],
            [outages[each % count] for each in scenarios] if outages else [],
        )

    def pose(self, scenarios: range) -> tuple[list[Pose], dict[int, range]]:
        """Each region's request, and the positions of the steps that it poses by themselves.

        Those follow all others, where outages are crossed with steps. Each is the key to its own.
        The steps of a profile are followed by their mean.
        """
        step, outage = np.divmod(np.array(scenarios), self._per_step)
        entries = np.full((len(self._has_steps), len(step)), NO_ENTRY)
        ties = np.empty((0, 2), dtype=np.int64)
        if self.outages is not None:
            found, ties = self._outages.entries.of(outage), self._outages.ties.of(outage)
            entries[found[:, 1], found[:, 0]] = found[:, 2]
        alone = {}
        if self.steps is not None and self.outages is not None:
            own, firsts = np.unique(step, return_index=True)
            alone = dict(enumerate(starmap(range, pairwise([*firsts, len(step)])), len(step)))
            step = np.append(step, own)
            entries = np.pad(entries, ((0, 0), (0, len(own))), constant_values=NO_ENTRY)
        elif self.steps is not None:
            step, entries = (
                np.append(step, MEAN_STEP),
                np.pad(entries, ((0, 0), (0, 1)), mode="edge"),
            )
        steps = np.where(self._has_steps[:, None], step, NO_ENTRY)
        told = np.zeros((len(steps), len(ties)), dtype=bool)  # a tie concerns its two ends alone
        at, tie = (ties[:, 1:] == self._boundary.row).nonzero()
        told[self._boundary.region[tie].T, at] = True
        parts = zip(steps, entries, told, strict=True)
        return [Pose(own, entry, *ties[opened].T) for own, entry, opened in parts], alone


class _Outages:
    """Entries of the same name, in several regions' lists, are one scenario."""

    def __init__(self, listings: Sequence[Listing]) -> None:
        lists = [json.loads(listing.outage_names) for listing in listings]
        counts = [len(names) for names in lists]
        listed = [name for names in lists for name in names]
        order = np.concatenate([listing.order for listing in listings]).argsort(kind="stable")
        numbers: dict[str, int] = {}
        scenario = np.empty(len(listed), np.int64)
        scenario[order] = [
            numbers.setdefault(listed[each], len(numbers)) for each in order.tolist()
        ]
        self.names = list(numbers)
        _refuse_lookalikes(self.names)

        firsts = np.cumsum([0, *counts[:-1]])
        region = np.repeat(np.arange(len(listings)), counts)
        entry = np.arange(len(listed)) - firsts[region]
        self.entries = _ByScenario(scenario, np.column_stack([region, entry]))
        opening = [each.tie_entries + first for each, first in zip(listings, firsts, strict=True)]
        self.ties = _ByScenario(
            scenario[np.concatenate(opening)], np.concatenate([each.tie_rows for each in listings])
        )


def _refuse_lookalikes(names: Sequence[str]) -> None:
    """A slip of spelling would turn a double outage into two single ones."""
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(name_key(name), name)) != name:
            raise InputError(
                f"The scenarios {other!r} and {name!r} differ only in case or in how a character "
                "is encoded. Spell them alike if they are one scenario, and rename one if not."
            )


class _ByScenario:
    """The rows of a table that belong to each scenario."""

    def __init__(self, scenario: Numbers, rows: Numbers) -> None:
        order = scenario.argsort(kind="stable")
        self._scenario, self._rows = scenario[order], rows[order]

    def of(self, scenarios: Numbers) -> Numbers:
        """Their rows, each after the position of its scenario among these."""
        first, stop = (self._scenario.searchsorted(scenarios, side) for side in ("left", "right"))
        position = np.repeat(np.arange(len(scenarios)), stop - first)
        rows = (
            np.arange(len(position))
            + (first - position.searchsorted(np.arange(len(first))))[position]
        )
        return np.column_stack([position, self._rows[rows]])


def _joined_steps(listings: Sequence[Listing], regions: Sequence[str]) -> list[str]:
    """All regions that have a profile must have the same steps, in the same order."""
    having = [(name, each) for name, each in zip(regions, listings, strict=True) if each.steps]
    if not having:
        return []
    first, listing = max(having, key=lambda each: each[1].step_names != "[]")
    names: list[str] = json.loads(listing.step_names)
    for region, other in having:
        if (other.steps, other.steps_hash) == (listing.steps, listing.steps_hash):
            continue
        if names and (others := json.loads(other.step_names)) and others != names:
            raise _different_steps(first, names, region, others)
        raise InputError(
            f"The profiles of the regions {first} and {region} have {listing.steps:,} and "
            f"{other.steps:,} steps, which are not the same. Give all profiles the same steps in "
            "the same order. With --share-names, this message says which step differs."
        )
    _refuse_lookalikes(names)
    return names or [f"step {number}" for number in range(1, listing.steps + 1)]


def _different_steps(region: str, steps: list[str], other: str, others: list[str]) -> InputError:
    number, pair = next(
        each for each in enumerate(zip_longest(steps, others), 1) if each[1][0] != each[1][1]
    )
    one, another = ("missing" if step is None else repr(step) for step in pair)
    return InputError(
        f"Step number {number} is {one} in the profile of region {region}, and {another} in that "
        f"of region {other}. Give all profiles the same steps in the same order."
    )

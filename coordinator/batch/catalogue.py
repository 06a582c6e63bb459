"""The scenarios of a batch, joined by name from the regions' lists."""

import json
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from common.arrays import Numbers
from common.errors import InputError
from common.files.names import name_key
from common.protocol.batch_messages import Listing
from common.protocol.messages import NO_ENTRY, Update

_NO_TIES: Numbers = np.empty(0, np.int64)
_UNTOUCHED = Update(NO_ENTRY, _NO_TIES, False)


class Outages:
    """Entries of the same name, in several regions' lists, are one scenario."""

    def __init__(self, listings: Sequence[Listing]) -> None:
        lists = [json.loads(listing.names) for listing in listings]
        counts = [len(names) for names in lists]
        listed = [name for names in lists for name in names]
        order = np.concatenate([listing.order for listing in listings]).argsort(kind="stable")
        numbers: dict[str, int] = {}
        scenario = np.empty(len(listed), np.int64)
        scenario[order] = [
            numbers.setdefault(listed[each], len(numbers)) for each in order.tolist()
        ]
        self.names = list(numbers)
        self._regions = len(listings)
        _refuse_lookalikes(self.names)

        firsts = np.cumsum([0, *counts[:-1]])
        region = np.repeat(np.arange(len(listings)), counts)
        entry = np.arange(len(listed)) - firsts[region]
        self._entries = _ByScenario(scenario, np.column_stack([region, entry]))
        opening = [each.tie_entries + first for each, first in zip(listings, firsts, strict=True)]
        self._ties = _ByScenario(
            scenario[np.concatenate(opening)], np.concatenate([each.tie_rows for each in listings])
        )

    def requests(self, scenario: int, follows: bool) -> list[Update]:
        """Each region's `Update`. An outage never follows another."""
        ties = self._ties.of(scenario)
        requests = [Update(NO_ENTRY, ties, False) if len(ties) else _UNTOUCHED] * self._regions
        for region, entry in self._entries.of(scenario).tolist():
            requests[region] = Update(entry, ties, False)
        return requests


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

    def of(self, scenario: int) -> Numbers:
        first, stop = self._scenario.searchsorted((scenario, scenario + 1))
        return self._rows[first:stop]


class TimeSteps:
    """All regions that have a profile must have the same steps, in the same order."""

    def __init__(self, listings: Sequence[Listing], regions: Sequence[str]) -> None:
        self._listed = [listing.names != "[]" for listing in listings]
        first = self._listed.index(True) if any(self._listed) else 0
        self.names: list[str] = json.loads(listings[first].names)
        _refuse_lookalikes(self.names)
        for region, listing in enumerate(listings):
            if self._listed[region] and listing.names != listings[first].names:
                raise _different_steps(
                    regions[first], self.names, regions[region], json.loads(listing.names)
                )

    def requests(self, scenario: int, follows: bool) -> list[Update]:
        """Each region's `Update`."""
        updates = Update(NO_ENTRY, _NO_TIES, follows), Update(scenario, _NO_TIES, follows)
        return [updates[listed] for listed in self._listed]


def _different_steps(region: str, steps: list[str], other: str, others: list[str]) -> InputError:
    number, pair = next(
        each for each in enumerate(zip_longest(steps, others), 1) if each[1][0] != each[1][1]
    )
    one, another = ("missing" if step is None else repr(step) for step in pair)
    return InputError(
        f"Step number {number} is {one} in the profile of region {region}, and {another} in that "
        f"of region {other}. Give all profiles the same steps in the same order."
    )


def check_mentions(listings: Sequence[Listing], regions: Sequence[str]) -> None:
    """Whatever a file for all regions mentions must be in exactly one of them."""
    if any(listing.mentions != listings[0].mentions for listing in listings):
        raise InputError("The ranks read different scenario files. Give all of them the same.")
    claimed = np.array([listing.claimed for listing in listings])
    wrong = claimed.sum(axis=0) != 1
    if not wrong.any():
        return
    mention = int(wrong.argmax())
    place, wording = json.loads(listings[0].mentions)[mention]
    owners = [regions[region] for region in claimed[:, mention].nonzero()[0].tolist()]
    if owners:
        raise InputError(
            f"{place}: the regions {owners[0]} and {owners[1]} both have a {wording}. Say which "
            "is meant, in a column named region."
        )
    listed = ", ".join(regions[:10]) + (", ..." if len(regions) > 10 else "")
    raise InputError(
        f"{place}: the grid has no {wording}. Correct the row; the regions are {listed}."
    )

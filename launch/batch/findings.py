"""What the regions' files in a batch's folder name: the elements taken out, and those violated."""

import csv
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.files.named_arrays import damage_reported
from common.protocol.batch_messages import BETWEEN_STEP_AND_OUTAGE
from common.wording import listed
from launch.batch.folder import region_paths
from launch.batch.table import text_of

OVERLOAD, LOW_VOLTAGE, HIGH_VOLTAGE = KINDS = "overload", "low_voltage", "high_voltage"


@dataclass
class Finding:
    """One element's violation in one scenario."""

    region: str
    element: str  #: in words
    violation: str  #: one of `KINDS`
    scenario: str
    value: float  #: in MVA or p.u., as are the next two
    limit: float
    base_value: float | None  #: None in a folder of format version 1
    worse: bool  #: than in the base case
    scenarios: int = 1  #: how many have this violation, where this is the worst of them

    @property
    def severity(self) -> float:
        """To rank those of one unit."""
        return (
            self.value / self.limit if self.violation == OVERLOAD else abs(self.value - self.limit)
        )

    def amounts(self) -> tuple[str, str, str]:
        """The value, the limit and the base case's value, as a person reads them."""
        if self.violation != OVERLOAD:
            base = "" if self.base_value is None else f"{self.base_value:.4f}"
            return f"{self.value:.4f} p.u.", f"{self.limit:g}", base
        base = "" if self.base_value is None else f"{self.base_value / self.limit:.1%}"
        return f"{self.value / self.limit:.1%}", f"{self.limit:,.6g} MVA", base

    def in_words(self) -> str:
        """The amounts as one phrase."""
        value, limit, base = self.amounts()
        relation = {OVERLOAD: " of", LOW_VOLTAGE: ", below", HIGH_VOLTAGE: ", above"}[
            self.violation
        ]
        return f"{value}{relation} {limit}" + f", base case {base}" * bool(base)


class Findings:
    """From the files that are there. `scenarios` are the ones that `in_scenario` is wanted for."""

    def __init__(self, folder: Path, regions: Sequence[str], scenarios: Collection[str]) -> None:
        self._folder, self._regions = folder, regions
        #: Per violated element and kind, its worst scenario. Those that outages make worse come
        #: first.
        self.worst: list[Finding] = []
        #: Per scenario and kind of violation: the worst one.
        self.in_scenario: dict[tuple[str, str], Finding] = {}
        self.present = [each for each in regions if region_paths(folder, each).violations.exists()]
        for region in self.present:
            self._read(region, scenarios)
        self.worst.sort(key=lambda each: (not each.worse, -each.severity))

    def _read(self, region: str, scenarios: Collection[str]) -> None:
        path = region_paths(self._folder, region).violations
        wanted = {*scenarios, *(f"'{each}" for each in scenarios)}
        #: By the cells that say what is violated: the worst value, signed, its row, and the count.
        worst: dict[tuple[str, ...], list[Any]] = {}
        with damage_reported(str(path)):
            for row in _rows(path):
                value = -float(row[7]) if row[1] == LOW_VOLTAGE else float(row[7])
                if (known := worst.get(key := tuple(row[1:5]))) is None:
                    known = worst[key] = [value, row, 0]
                elif value > known[0]:
                    known[:2] = value, row
                known[2] += 1
                if row[0] in wanted:
                    found = _finding(region, row)
                    other = self.in_scenario.setdefault((found.scenario, found.violation), found)
                    if _extremity(found) > _extremity(other):
                        self.in_scenario[found.scenario, found.violation] = found
            self.worst += [_finding(region, row, count) for _, row, count in worst.values()]

    def taken_out(self, scenarios: Collection[str], *, crossed: bool) -> dict[str, str]:
        """In words, for those of these scenarios whose regions' files are here."""
        # Where outages are crossed with steps, an outage's name is some end of its scenario's.
        endings = {
            name: name.split(BETWEEN_STEP_AND_OUTAGE) if crossed else ["", name]
            for name in sorted(scenarios)
        }
        outages = {
            name: [BETWEEN_STEP_AND_OUTAGE.join(parts[at:]) for at in range(1, len(parts))]
            for name, parts in endings.items()
        }
        found, wanted = defaultdict(list), set().union(*outages.values())
        for region in self._regions:
            if (path := region_paths(self._folder, region).outages).exists():
                with damage_reported(str(path)):
                    for outage, element in _rows(path):
                        if text_of(outage) in wanted:
                            found[text_of(outage)].append(text_of(element))
        return {
            name: listed(found[own], 3)
            for name, ends in outages.items()
            for own in [each for each in ends if each in found][:1]
        }


def _extremity(finding: Finding) -> float:
    """As the columns of scenarios.csv choose their extreme."""
    if finding.violation == OVERLOAD:
        return finding.severity
    return -finding.value if finding.violation == LOW_VOLTAGE else finding.value


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        next(rows := csv.reader(file), None)
        yield from rows


def _finding(region: str, row: Sequence[str], scenarios: int = 1) -> Finding:
    scenario, violation, bus, branch, tie, from_bus, to_bus, value, limit, *later = row
    _, label, base, worse = later or ("", "", "", "1")
    kind, number = next(
        each for each in (("bus", bus), ("branch", branch), ("tie", tie)) if each[1]
    )
    element = f"{kind} {text_of(label) or number}" + f" ({from_bus}-{to_bus})" * (
        not (label or bus)
    )
    base_value = float(base) if base else None
    return Finding(
        region,
        element,
        violation,
        text_of(scenario),
        float(value),
        float(limit),
        base_value,
        worse == "1",
        scenarios,
    )

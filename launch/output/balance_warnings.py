"""What a user should know when exports are not held, or an imbalance is not shared."""

import math
from collections.abc import Iterator, Sequence

from agents.equations.terms.balance import TOLERANCE_MW, Standing
from agents.results.region_result import RegionResult
from common.protocol.messages import Digest
from common.wording import listed
from coordinator.run import Run


def _mw(value: float) -> str:
    return f"{value:z,.{2 if abs(value) >= 0.1 or not value else 4}f} MW"


def _of_region(name: str, figures: Digest | Standing) -> Iterator[str]:
    if missed := figures.shortfall_mw:
        yield (
            f"Region {name} cannot reach its scheduled export of {_mw(figures.schedule_mw)}, by "
            f"{_mw(abs(missed))}. It has no more room to export {'more' if missed > 0 else 'less'}."
        )
    if figures.unbalanced_mw:
        yield (
            f"Balancing leaves {_mw(figures.unbalanced_mw)} to the reference bus in region {name}, "
            "since no participant of its island can go further. docs/balancing.md says who takes "
            "part."
        )


def own_warnings(result: RegionResult) -> Iterator[str]:
    """For an operator who sees no summary."""
    return _of_region(result.region.name, result.standing)


def sum_warnings(run: Run, names: Sequence[str]) -> Iterator[str]:
    """For each island whose regions all have exports, and these do not add up."""
    for regions in run.islands if run.outcome.converged else ():
        digests = [run.digests[region] for region in regions]
        excess = math.fsum(each.schedule_mw - each.interchange_mw for each in digests)
        if all(each.scheduled for each in digests) and abs(excess) > TOLERANCE_MW:
            yield (
                f"The scheduled exports of {listed([names[region] for region in regions])} do not "
                f"balance: they add up to {_mw(excess)}. The regions share that equally. Correct "
                "the schedule, or leave one region without an export, to take the rest."
            )


def region_warnings(run: Run, names: Sequence[str]) -> Iterator[str]:
    """Those that give a region's figures."""
    if not run.outcome.converged:
        return
    for name, digest in zip(names, run.digests, strict=True):
        yield from _of_region(name, digest)
    for regions in run.islands:
        digests = {names[region]: run.digests[region] for region in regions}
        helping = [
            f"{name} by {_mw(each.interchange_mw - each.schedule_mw)}"
            for name, each in digests.items()
            if each.scheduled
            and not each.shortfall_mw
            and abs(each.interchange_mw - each.schedule_mw) > TOLERANCE_MW
        ]
        free = [name for name, each in digests.items() if not each.scheduled]
        if helping and (free or any(each.shortfall_mw for each in digests.values())):
            cause = f"As {listed(free)} cannot take all the rest" if free else "To make up for that"
            yield f"{cause}, the exports of others move from their schedules: {listed(helping)}."

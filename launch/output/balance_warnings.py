"""What a user should know when exports are not held, or an imbalance is not shared."""

import math
from collections.abc import Iterator, Sequence

from agents.equations.terms.balance import TOLERANCE_MW, Standing
from agents.results.region_result import RegionResult
from common.protocol.messages import Digest
from common.wording import counted, listed
from coordinator.run import Run


def _mw(value: float) -> str:
    return f"{value:z,.{2 if abs(value) >= 0.1 or not value else 4}f} MW"


def _of_region(name: str, figures: Digest | Standing) -> Iterator[str]:
    if lacking := figures.lacking_mw:
        purpose = f"to export {'more' if lacking > 0 else 'less'}"
        cause = f"It has no more room {purpose}."
        if abs(lacking - figures.shortfall_mw) > TOLERANCE_MW:
            cause = f"It lacks {_mw(abs(lacking))} of room {purpose}, and helps its island too."
        yield (
            f"Region {name} cannot reach its scheduled export of {_mw(figures.schedule_mw)}, by "
            f"{_mw(abs(figures.shortfall_mw))}. {cause}"
        )
    if figures.unbalanced_mw:
        yield (
            f"Balancing leaves {_mw(figures.unbalanced_mw)} to the reference bus in region {name}, "
            "since no participant of its island can go further. docs/balancing.md says who takes "
            "part."
        )


def standing_warnings(result: RegionResult) -> Iterator[str]:
    """On how one region has fared."""
    name, standing = result.region.name, result.standing
    yield from _of_region(name, standing)
    if standing.shortfall_mw and not standing.lacking_mw:
        yield (
            f"To help balance its island, region {name} moves from its scheduled export by "
            f"{_mw(-standing.shortfall_mw)}."
        )


def sum_warnings(run: Run, names: Sequence[str]) -> Iterator[str]:
    """For DC links that do not add up, and for each island whose regions' exports do not."""
    if not run.outcome.converged:
        return
    told, sums = run.totals.told, run.totals.sums
    unmatched = math.fsum(each.dc_export_mw - each.outside_mw for each in told.values())
    if sums:
        unmatched = sums["unmatched_dc_mw"].item()
        if short := int(sums["regions_short"].item()):
            yield (
                f"Balancing falls short in {counted(short, 'region')}: an export is not held, or "
                "power is left to a reference bus. Their agents say by how much. Check that the "
                "scheduled exports add up to 0."
            )
    if abs(unmatched) > TOLERANCE_MW and not (sums or run.totals.of_all):
        yield "Some region withholds its totals, so the ends of the DC links are not compared."
    elif abs(unmatched) > TOLERANCE_MW:
        yield (
            f"The ends of the DC links do not match: their exports add up to {_mw(unmatched)}. "
            "Unless a link leaves the grid, an end is missing, is not fed, or has the wrong sign "
            "in gen_dc."
        )
    for regions in _told_islands(run):
        digests = [told[region] for region in regions]
        total = math.fsum(each.schedule_mw for each in digests)
        carried = math.fsum(each.dc_export_mw for each in digests)
        if all(each.scheduled for each in digests) and abs(total - carried) > TOLERANCE_MW:
            links = f", and DC links take {_mw(carried)} out" * (abs(carried) > TOLERANCE_MW)
            yield (
                f"The scheduled exports of {listed([names[region] for region in regions])} do not "
                f"balance: they add up to {_mw(total)}{links}. The regions share the difference "
                "equally. Correct that, or leave one region without an export, to take the rest."
            )


def _told_islands(run: Run) -> list[list[int]]:
    """Elsewhere, each region that moves from its schedule tells its own operator."""
    told = run.totals.told.keys()
    return [regions for regions in run.islands if told >= set(regions)]


def region_warnings(run: Run, names: Sequence[str]) -> Iterator[str]:
    """Those that give a region's figures."""
    if not run.outcome.converged:
        return
    told = run.totals.told
    for region, digest in told.items():
        yield from _of_region(names[region], digest)
    for regions in _told_islands(run):
        digests = {names[region]: told[region] for region in regions}
        helping = [
            f"{name} by {_mw(-each.shortfall_mw)}"
            for name, each in digests.items()
            if each.shortfall_mw and not each.lacking_mw
        ]
        free = [name for name, each in digests.items() if not each.scheduled]
        if helping and (free or any(each.lacking_mw for each in digests.values())):
            cause = f"As {listed(free)} cannot take all the rest" if free else "To make up for that"
            yield f"{cause}, the exports of others move from their schedules: {listed(helping)}."

"""What a user should know of a run besides its figures, from what the coordinator knows."""

import json
from collections.abc import Iterator, Sequence

from agents.formats.matpower.split_fields import dc_lines_left_out
from agents.results.notes import RegionNotes
from agents.results.remarks import Remark, sentences
from common.protocol.messages import HIGHEST_VM, LOWEST_VM
from common.protocol.options import Options
from common.wording import listed
from coordinator.iteration.starts import STORED
from coordinator.run import Run
from launch.output.balance_warnings import region_warnings, standing_warnings, sum_warnings

#: For a region that keeps its bus numbers to itself: a count of its `Digest`, and what that means.
_UNNAMED = {
    "reference_violations": "generators at a reference bus that are beyond their P or Q limits",
    "joined_references": "islands with several reference buses",
    "set_point_conflicts": "buses whose generators have different voltage set points",
    "locked_buses": "buses that never came to rest, and are locked at a reactive limit",
    "held_controls": "automatic tap changers, phase shifters and shunts that stay as stored",
    "remarks": "remarks on where its model departs from its file",
}
_NO_OPERATING_POINT = (
    "this solves the equations, but is hardly an operating point, and no start gave a better "
    "solution. Check the loads, the impedances and the transformers' phase shifts. If units "
    "regulate other buses than their own, try --q-release."
)


def all_warnings(run: Run, names: Sequence[str], options: Options) -> list[str]:
    """Those on the run as a whole, and then those on each region."""
    warnings = [*run_warnings(run, names, options), *region_warnings(run, names)]
    if dc_lines := sum(digest.dc_lines for digest in run.totals.told.values()):
        warnings.append(_dc_lines_warning("The grid", dc_lines))
    if run.notes is not None:
        warnings += sentences(
            Remark(*row) for notes in run.notes for row in json.loads(notes.remarks)
        )
        return warnings + [text for notes in run.notes for text in json.loads(notes.warnings)]
    return warnings + [
        f"Region {names[region]} has {meaning} ({count:,}). Its agent knows which."
        for region, digest in run.totals.told.items()
        for key, meaning in _UNNAMED.items()
        if (count := getattr(digest, key))
    ]


def own_warnings(notes: RegionNotes) -> Iterator[str]:
    """All on one region, for an operator who sees no summary, or tells it no totals."""
    yield from standing_warnings(notes.result)
    region = notes.result.region
    if dc_lines := dc_lines_left_out(region.model):
        yield _dc_lines_warning(f"Region {region.name}", dc_lines)
    yield from notes.warnings()


def _dc_lines_warning(owner: str, count: int) -> str:
    return (
        f"{owner} has DC lines ({count}) in service, which are left out, as in MATPOWER by "
        "default. --dc-lines models them."
    )


def run_warnings(run: Run, names: Sequence[str], options: Options) -> Iterator[str]:
    """Those that concern every operator. They give no region's figures."""
    outcome = run.outcome
    yield from run.warnings
    if outcome.solution and outcome.solution.collapsed:
        yield f"A voltage is implausibly low, under {LOWEST_VM} p.u.: {_NO_OPERATING_POINT}"
    elif outcome.solution and outcome.solution.strained:
        yield (
            f"The angle across a branch is implausibly large, or a voltage is above {HIGHEST_VM} "
            f"p.u.: {_NO_OPERATING_POINT}"
        )
    if run.first_start == STORED != outcome.start:
        yield (
            "The stored voltages lead to no plausible solution, so this one is from a flat start. "
            "--start flat goes there at once."
        )
    if outcome.solution and outcome.solution.at_rounding_limit:
        yield (
            f"The mismatch of {outcome.closest.mismatch:.1e} p.u. is above --tol {options.tol:g}, "
            "but as small as rounding allows. The smaller a branch's impedance, the larger that is."
        )
    yield from sum_warnings(run, names)
    for regions in run.joined_references:
        places = listed([_with_references(run, region, names[region]) for region in regions])
        yield (
            f"Ties join several reference buses in one island, in region{'s' * (len(regions) > 1)} "
            f"{places}. Their fixed angles set the flow between them. Unless that is meant, keep "
            "one: only one region may have --slack or slack = true, and only one bus in it type 3."
        )


def _with_references(run: Run, region: int, name: str) -> str:
    if run.notes is None:
        return name
    buses = [f"{bus:.0f}" for bus in run.notes[region].references[:, 0]]
    return f"{name} (bus{'es' * (len(buses) > 1)} {listed(buses)})"

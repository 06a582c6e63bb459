"""The totals of a region's result that go to the coordinator for the summary."""

import numpy as np

from agents.case import Bus, BusType, Case, Gen
from agents.generators import beyond
from agents.notes import RegionNotes
from agents.results import RegionResult
from common.arrays import Flags, Floats
from common.messages import Digest

_DC_LINE_STATUS = 2
#: By how much a voltage (p.u.) or a loading (as a fraction) may pass its limit uncounted.
LIMIT_MARGIN = 1e-6


def voltage_limits(bus: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest voltage that each row allows. An upper limit of 0 is none."""
    lower, upper = bus[:, Bus.VM_MIN], bus[:, Bus.VM_MAX]
    return lower - LIMIT_MARGIN, np.where(upper > 0, upper + LIMIT_MARGIN, np.inf)


def voltage_violations(bus: Floats, vm: Floats) -> Flags:
    """Which rows of a bus table are outside their limits."""
    lower, upper = voltage_limits(bus)
    violations: Flags = (vm < lower) | (vm > upper)
    return violations


def digest(
    result: RegionResult, dimension: int, phase_seconds: Floats, round_seconds: Floats
) -> Digest:
    """A tie's losses and overload count with the region of its from end."""
    case, branch, tie = result.region.case, result.branch, result.tie
    ours = result.region.ties.region[:, 0] == 0
    live = result.bus.type != BusType.ISOLATED
    vm = result.bus.vm[live]
    notes = RegionNotes(result)
    gen, rows = case.gen[notes.online], notes.at[notes.online]
    below, above = beyond(result.gen.q_mvar[notes.online], gen[:, Gen.Q_MIN], gen[:, Gen.Q_MAX])
    turned = (case.bus[rows, Bus.TYPE] == BusType.PV) & (result.bus.type[rows] == BusType.PQ)
    loading = np.concatenate([branch.loading, tie.loading[ours]])
    return Digest(
        buses=len(vm),
        dimension=dimension,
        vm_min=float(vm.min()) if len(vm) else 0.0,
        vm_max=float(vm.max(initial=0)),
        loss_mw=float(
            np.sum(branch.p_from_mw + branch.p_to_mw) + np.sum((tie.p_from_mw + tie.p_to_mw)[ours])
        ),
        export_mw=float(np.where(ours, tie.p_from_mw, tie.p_to_mw).sum()),
        export_mvar=float(np.where(ours, tie.q_from_mvar, tie.q_to_mvar).sum()),
        voltage_violations=int(voltage_violations(case.bus[live], vm).sum()),
        reactive_violations=int(np.sum(below | above)),
        overloads=int(np.sum(loading > 1 + LIMIT_MARGIN)),
        limited_buses=len(set(rows[turned].tolist())),
        dc_lines=_dc_lines_in_service(case),
        reference_buses=len(notes.references),
        reference_p_mw=sum((p_mw for _, p_mw, _ in notes.references), 0.0),
        reference_q_mvar=sum((q_mvar for *_, q_mvar in notes.references), 0.0),
        reference_violations=len(notes.reference_violations),
        joined_references=len(notes.joined_references),
        set_point_conflicts=len(notes.set_point_conflicts),
        phase_seconds=phase_seconds,
        round_seconds=round_seconds,
    )


def _dc_lines_in_service(case: Case) -> int:
    table = case.extras.get("dcline")
    if not isinstance(table, np.ndarray):
        return 0
    return int(table[:, _DC_LINE_STATUS : _DC_LINE_STATUS + 1].all(axis=1).sum())

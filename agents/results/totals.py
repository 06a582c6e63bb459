"""The totals of a region's result that go to the coordinator for the summary."""

import math

import numpy as np

from agents.formats.matpower.split_fields import dc_lines_left_out
from agents.model import HELD_AS_STORED, BusType
from agents.results.notes import RegionNotes
from common.arrays import Floats
from common.protocol.messages import PHASES, Digest

_NO_PHASES, _NO_ROUNDS = np.zeros(len(PHASES)), np.empty(0)


def totals(
    notes: RegionNotes,
    dimension: int = 0,
    phase_seconds: Floats = _NO_PHASES,
    round_seconds: Floats = _NO_ROUNDS,
) -> Digest:
    """A tie's losses and overload count with the region of its from end."""
    result, violations = notes.result, notes.violations
    model, branch, tie = result.region.model, result.branch, result.tie
    ours, vm = result.region.ties.starts_here, result.bus.vm[model.buses.counted]
    rows = notes.at[violations.online]
    turned = (model.resolved.buses.type[rows] != BusType.PQ) & (result.bus.type[rows] == BusType.PQ)
    held = sum(each.total for each in notes.remarks if each.text == HELD_AS_STORED)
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
        voltage_violations=int(violations.of("low_voltage", "high_voltage").sum()),
        reactive_violations=int(violations.of("low_q", "high_q").sum()),
        active_violations=int(violations.of("low_p", "high_p").sum()),
        overloads=int(violations.branches.sum() + violations.ties.sum()),
        limited_buses=len(set(rows[turned].tolist())),
        dc_lines=dc_lines_left_out(model),
        reference_buses=len(notes.references),
        reference_p_mw=sum((p_mw for _, p_mw, _ in notes.references), 0.0),
        reference_q_mvar=sum((q_mvar for *_, q_mvar in notes.references), 0.0),
        reference_violations=len(notes.reference_violations),
        joined_references=len(notes.joined_references),
        set_point_conflicts=len(notes.set_point_conflicts),
        locked_buses=len(result.locked_buses),
        held_controls=held,
        remarks=sum(each.total for each in notes.remarks) - held,
        scheduled=not math.isnan(result.standing.schedule_mw),
        schedule_mw=0.0 if math.isnan(result.standing.schedule_mw) else result.standing.schedule_mw,
        interchange_mw=result.interchange_mw,
        dc_export_mw=result.dc_export_mw,
        outside_mw=result.outside_mw,
        balancing_mw=result.balancing_mw,
        shortfall_mw=result.standing.shortfall_mw,
        lacking_mw=result.standing.lacking_mw,
        unbalanced_mw=result.standing.unbalanced_mw,
        phase_seconds=phase_seconds,
        round_seconds=round_seconds,
    )

"""Put the regions' solutions into the merged case, where MATPOWER's `runpf` puts its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.case import Branch, Bus, Case, Gen
from agents.results import RegionResult
from launch.grids import merge_regions, merged_rows
from launch.grids.extras import widened

#: MATPOWER's PF, QF, PT and QT, which follow the input columns of the branch table.
_FLOW_COLUMNS = slice(len(Branch), len(Branch) + 4)


def solved_case(results: Sequence[RegionResult]) -> Case:
    """The merged case with voltages, bus types as solved, generator outputs and flows."""
    regions = [result.region for result in results]
    case = merge_regions(regions)
    bus, gen, branch = case.bus, case.gen, widened(case.branch, _FLOW_COLUMNS.stop)
    for result, rows in zip(results, merged_rows(regions), strict=True):
        bus[rows.bus, Bus.TYPE] = result.bus.type
        bus[rows.bus, Bus.VM] = result.bus.vm
        bus[rows.bus, Bus.VA_DEG] = result.bus.va_deg
        gen[rows.gen, Gen.P_MW] = result.gen.p_mw
        gen[rows.gen, Gen.Q_MVAR] = result.gen.q_mvar
        for at, flow in ((rows.branch, result.branch), (rows.tie, result.tie)):
            branch[at, _FLOW_COLUMNS] = np.column_stack(
                [flow.p_from_mw, flow.q_from_mvar, flow.p_to_mw, flow.q_to_mvar]
            )
    return replace(case, branch=branch)

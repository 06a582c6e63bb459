"""Put the regions' solutions into the merged case, where MATPOWER's `runpf` puts its own."""

from collections.abc import Sequence

import numpy as np

from agents.model import NO_BUS, BusType, GridModel
from agents.results.region_result import RegionResult
from common.arrays import Floats
from launch.grids import merge_regions, merged_rows


def solved_grid(results: Sequence[RegionResult]) -> tuple[GridModel, Floats]:
    """The merged grid with voltages, bus types as solved and generator outputs, and its flows."""
    regions = [result.region for result in results]
    model = merge_regions(regions)  # whose arrays are new, and ours to fill
    buses, generators, flows = model.buses, model.generators, np.zeros((len(model.branches), 4))
    for result, rows in zip(results, merged_rows(regions), strict=True):
        buses.type[rows.bus] = np.where(
            result.region.model.buses.live, result.bus.type, BusType.ISOLATED
        )
        buses.vm[rows.bus], buses.va_deg[rows.bus] = result.bus.vm, result.bus.va_deg
        generators.p_mw[rows.gen], generators.q_mvar[rows.gen] = result.gen.p_mw, result.gen.q_mvar
        for at, flow in ((rows.branch, result.branch), (rows.tie, result.tie)):
            flows[at] = np.c_[flow.p_from_mw, flow.q_from_mvar, flow.p_to_mw, flow.q_to_mvar]
    if generators.regulated_bus is not None:  # a unit that ended at a limit regulates no more
        limited = generators.online & (
            buses.type[model.rows_of(model.standing_for(generators.bus))] == BusType.PQ
        )
        generators.regulated_bus[limited] = NO_BUS
    if model.branches.end_shunts.any():  # which a case has at the buses
        power = model.branches.end_shunts.conj() * buses.vm[model.rows_of(model.branches.bus)] ** 2
        flows -= (power * model.base_mva).view(float) * flows.any(axis=1, keepdims=True)
    flows[model.branches.is_jumper] = 0
    return model, flows

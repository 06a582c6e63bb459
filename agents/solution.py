"""From a region's last state to its results."""

import numpy as np

from agents import generators
from agents.case import Branch, Bus, Gen
from agents.kernels.assessment import line_flows
from agents.results import BusResults, FlowResults, GenResults, RegionResult
from agents.schedule import P, Q, polar
from agents.subproblem import Subproblem
from common.arrays import Floats, Numbers


def region_result(problem: Subproblem, run: str, *, converged: bool) -> RegionResult:
    """The results at the last z."""
    network, schedule = problem.network, problem.schedule
    case, ties, core = network.region.case, network.region.ties, network.core
    state = problem.balanced(problem.z)
    vm, va_deg = polar(state[:core])
    p_mw, q_mvar = np.zeros((2, len(case.gen)))
    p_mw[schedule.online] = generators.active_output(schedule, state[:core, P:])
    q_mvar[schedule.online] = generators.reactive_output(schedule, state[:core, P:])
    flows = line_flows(state, network.ends, network.two_ports) * network.base_mva
    branches = len(network.branch_rows)
    return RegionResult(
        region=network.region,
        run=run,
        converged=converged,
        mismatch=np.array([mismatch for mismatch, _ in problem.mismatches]),
        bus=BusResults(
            id=case.bus[:, Bus.ID].astype(np.int64),
            type=schedule.types[:core].astype(np.int64),
            vm=np.where(network.live, vm, case.bus[:, Bus.VM]),
            va_deg=np.where(network.live, va_deg, case.bus[:, Bus.VA_DEG]),
            p_mw=state[:core, P] * network.base_mva,
            q_mvar=state[:core, Q] * network.base_mva,
        ),
        gen=GenResults(case.gen[:, Gen.BUS].astype(np.int64), p_mw, q_mvar),
        branch=_flow_results(
            case.branch[:, : Branch.TO_BUS + 1].astype(np.int64),
            case.branch[:, Branch.RATE_A],
            network.branch_rows,
            flows[:branches],
        ),
        tie=_flow_results(ties.bus, ties.rate_mva, network.tie_rows, flows[branches:]),
    )


def _flow_results(ends: Numbers, rate_mva: Floats, rows: Numbers, flows: Floats) -> FlowResults:
    power = np.zeros((4, len(ends)))
    power[:, rows] = flows.T
    largest = np.sqrt((power[::2] ** 2 + power[1::2] ** 2).max(axis=0))
    return FlowResults(
        from_bus=ends[:, 0].copy(),
        to_bus=ends[:, 1].copy(),
        p_from_mw=power[0],
        q_from_mvar=power[1],
        p_to_mw=power[2],
        q_to_mvar=power[3],
        loading=np.divide(largest, rate_mva, out=np.zeros(len(ends)), where=rate_mva > 0),
    )

"""From a region's last state to its results."""

from functools import cached_property

import numpy as np

from agents.change import NO_CHANGE
from agents.controls.reactive_release import wants_release
from agents.controls.solved import Solved
from agents.equations.generators import active_output
from agents.equations.schedule import P, polar
from agents.equations.terms.balance import Standing
from agents.kernels.flows import line_flows
from agents.region import Region
from agents.results.joined_buses import loads_as_filed, with_joined_buses, with_x_nodes_given_up
from agents.results.region_result import BusResults, FlowResults, GenResults, RegionResult
from agents.state import RegionState
from common.arrays import Floats, Numbers


class Solution:
    """How one solve left a region. Later updates leave it alone, so its results can wait."""

    def __init__(self, region: Region, state: RegionState, run: str, *, converged: bool) -> None:
        self._region, self._run, self._converged = region, run, converged
        self._change, self._topology, problem = state.change, state.topology, state.problem
        self._schedule, self._z, self._mismatches = problem.schedule, problem.z, problem.mismatches
        self._variables_per_bus, self._terms = problem.model.variables_per_bus, problem.terms
        self._releases = problem.options.q_release and converged

    @property
    def dimension(self) -> int:
        """The number of variables."""
        network = self._schedule.network
        others = network.pattern.nodes - network.core
        return self._variables_per_bus * int(network.live.sum()) + 2 * others

    @cached_property
    def result(self) -> RegionResult:
        """In the user's units and bus numbers."""
        schedule, network, terms = self._schedule, self._schedule.network, self._terms
        state = terms.dispatched(self._z, self._topology.admittance)
        load, drawn = terms.loads_mw(state)
        region = self._region
        if self._change is not NO_CHANGE or (terms.balance and terms.balance.is_by_load):
            region = self._change.applied(region, network, loads_as_filed(schedule, load))
        buses, units, branches = region.model.buses, region.model.generators, region.model.branches
        solved, planned_mw = Solved.of(schedule, terms, state), units.p_mw[schedule.online]
        if terms.balance:
            planned_mw += terms.balance.of_generators(state) * network.base_mva
        injection = state[: network.core, P:] * network.base_mva
        if terms.balance or terms.loads:
            injection[schedule.live] += (schedule.power[:, :2] - drawn)[schedule.live]
        locked = schedule.node[wants_release(schedule, solved) if self._releases else []]
        vm, va_deg = polar(state[: network.core])
        p_mw, q_mvar = np.zeros((2, len(units)))
        p_mw[schedule.online] = active_output(schedule, state, planned_mw)
        q_mvar[schedule.online] = solved.q_mvar
        flows = line_flows(state, network.ends, self._topology.two_ports) * network.base_mva
        of_branches, of_ties = np.split(flows, [len(network.branch_rows)])
        result = RegionResult(
            region=region,
            run=self._run,
            converged=self._converged,
            mismatch=np.array([mismatch for mismatch, _ in self._mismatches]),
            bus=BusResults(
                id=buses.number.copy(),
                type=schedule.types[: network.core].astype(np.int64),
                vm=np.where(schedule.live, vm, buses.vm),
                va_deg=np.where(schedule.live, va_deg, buses.va_deg),
                p_mw=injection[:, 0].copy(),
                q_mvar=injection[:, 1].copy(),
            ),
            gen=GenResults(units.bus.copy(), p_mw, q_mvar),
            branch=_flow_results(branches.bus, branches.rate_mva, network.branch_rows, of_branches),
            tie=_flow_results(
                region.tie_branches.bus, region.ties.rate_mva, network.tie_rows, of_ties
            ),
            standing=terms.balance.standing(state) if terms.balance else Standing(),
            locked_buses=buses.number[sorted(set(locked.tolist()))],
        )
        return with_joined_buses(with_x_nodes_given_up(result, network, state))


def _flow_results(ends: Numbers, rate_mva: Floats, rows: Numbers, flows: Floats) -> FlowResults:
    power = np.zeros((4, len(ends)))
    power[:, rows] = flows.T
    return FlowResults.of(ends, rate_mva, power)

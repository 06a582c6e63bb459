"""Results for what a region's equations leave out: joined buses, jumpers, and others' X-nodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.equations.network import Network
from agents.equations.schedule import Schedule, polar
from agents.model import NO_BUS, BusType
from agents.results.region_result import BusResults, FlowResults, RegionResult
from common.arrays import Complexes, Flags, Floats, Indices


def loads_as_filed(schedule: Schedule, at_nodes: Floats) -> Floats:
    """From MW and MVAr per node to those per bus. Balancing changes a node's loads alike."""
    node_of = schedule.network.node_of
    if isinstance(node_of, slice):
        return at_nodes
    planned = schedule.power[node_of, :2]
    factors = np.divide(at_nodes[node_of], planned, out=np.ones_like(planned), where=planned != 0)
    return schedule.load * factors


def standing_nodes(network: Network) -> Indices:
    """Per core bus, the node whose voltage it has, or −1 if it is isolated."""
    region, nodes = network.region, np.arange(network.core, dtype=np.int32)[network.node_of]
    nodes = np.where(network.live[nodes], nodes, -1)
    if region.half_line_rows is not None:
        rows, ends = (
            region.half_line_rows[network.tie_rows],
            network.ends[len(network.branch_rows) :],
        )
        at_x_node = region.tie_branches.column("at_x_node")[network.tie_rows][rows >= 0]
        x_bus = region.model.branches.bus[rows[rows >= 0]][at_x_node]
        nodes[region.model.rows_of(x_bus)] = ends[rows >= 0][at_x_node]
    return nodes


def with_x_nodes_given_up(result: RegionResult, network: Network, state: Floats) -> RegionResult:
    """Give each X-node that a neighbour keeps the voltage of its copy."""
    if network.region.half_line_rows is None:
        return result
    nodes, bus = standing_nodes(network), result.bus
    (vm, va_deg), is_copy = polar(state[nodes]), nodes >= network.core
    solved: dict[str, Any] = {"type": BusType.PQ, "vm": vm, "va_deg": va_deg}
    changes = {
        name: np.where(is_copy, values, getattr(bus, name)) for name, values in solved.items()
    }
    return replace(result, bus=replace(bus, **changes))


def with_joined_buses(result: RegionResult) -> RegionResult:
    """Give each joined bus its voltage and its own injection, and each jumper its flow."""
    model, bus = result.region.model, result.bus
    if model.buses.joined_to is None:
        return result
    node = model.rows_of(model.standing_for(bus.id))
    is_joined = (model.buses.joined_to != NO_BUS) & model.buses.live
    vm, va_deg = (np.where(is_joined, each[node], each) for each in (bus.vm, bus.va_deg))
    regulates = (model.buses.type != BusType.PQ) & (bus.type[node] != BusType.PQ)
    types = np.where(is_joined, np.where(regulates, BusType.PV, BusType.PQ), bus.type)
    injection = np.where(
        np.isin(node, node[is_joined]), _injections(result, vm), bus.p_mw + 1j * bus.q_mvar
    )
    bus = BusResults(bus.id, types, vm, va_deg, injection.real.copy(), injection.imag.copy())
    result = replace(result, bus=bus)
    return replace(result, branch=_with_jumpers(result, is_joined))


def _injections(result: RegionResult, vm: Floats) -> Complexes:
    model, gen, loads = result.region.model, result.gen, result.region.model.loads
    drawn = model.summed_at(loads.bus, loads.drawn_mva(vm[model.rows_of(loads.bus)]))
    return model.summed_at(gen.bus, gen.p_mw + 1j * gen.q_mvar) - drawn


def _with_jumpers(result: RegionResult, is_joined: Flags) -> FlowResults:
    """By Kirchhoff's current law. Those in a loop share as if their impedances were equal."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import spsolve

    region, bus, power = result.region, result.bus, result.branch.power
    model, shunts = region.model, region.model.shunts
    branches, ends = model.branches, model.rows_of(model.branches.bus)
    rows = (branches.closed & branches.is_jumper & model.buses.live[ends].all(axis=1)).nonzero()[0]
    if not len(rows):
        return result.branch
    ends, flows = ends[rows], (power[::2] + 1j * power[1::2]).T
    admittance = branches.end_shunts[rows] + 0.5j * branches.parameters[rows, 2:3]
    flows[rows] = admittance.conj() * bus.vm[ends] ** 2 * model.base_mva
    tie, starts_here = result.tie.power, region.ties.starts_here
    into_ties = np.where(starts_here, tie[0] + 1j * tie[1], tie[2] + 1j * tie[3])
    left = (
        (bus.p_mw + 1j * bus.q_mvar)
        - model.summed_at(shunts.bus, shunts.g_mw - 1j * shunts.b_mvar) * bus.vm**2
        - model.summed_at(branches.bus, flows)
        - model.summed_at(region.filed_near_bus, into_ties)
    )
    places = ends.ravel(), np.repeat(np.arange(len(rows)), 2)
    incidence = csr_array((np.tile([1.0, -1.0], len(rows)), places), (len(bus.id), len(rows)))
    if is_joined.any():
        incidence = incidence[is_joined.nonzero()[0]]
        laplacian = (incidence @ incidence.T).astype(complex).tocsc()
        through = incidence.T @ np.atleast_1d(spsolve(laplacian, left[is_joined]))
        flows[rows] += through[:, None] * (1, -1)
    return FlowResults.of(branches.bus, branches.rate_mva, flows.copy().view(np.float64).T.copy())

"""Half-lines, their X-nodes, and the injections that stand in for the grid beyond those."""

from typing import Any

import numpy as np

from agents.formats.assembly import Assembly, line_parameters
from agents.formats.powsybl.branches import BranchMaker
from agents.formats.powsybl.nodes import Frame, Nodes, column, names
from agents.formats.powsybl.survey import Survey
from agents.model import Branches, Buses, Generators
from common.arrays import Flags, Numbers


def add_half_lines(
    grid: Assembly, network: Any, nodes: Nodes, survey: Survey, branches: BranchMaker
) -> None:
    """A bus that stands on a boundary node itself gets a half-line without impedance."""
    frame, count = nodes.frames["boundary_lines"], len(nodes.frames["boundary_lines"])
    of_cgmes = (
        column(frame, f"CGMES.{each}Node_Boundary") for each in ("Topological", "Connectivity")
    )
    named = [
        next(filter(None, each), "") for each in zip(*of_cgmes, frame["pairing_key"], strict=True)
    ]
    # One that names no node leads to none that a neighbour could know.
    ids = [
        survey.aliases.get(name, name) or own for name, own in zip(named, frame.index, strict=True)
    ]
    ids += nodes.on_boundary.values()
    near = nodes.at(np.append(nodes.of(frame), list(nodes.on_boundary)).astype(np.int64))
    far = _x_nodes(grid, nodes, survey, ids, near, set(frame.index[[not name for name in named]]))
    branches.add_half_lines(frame, near.number[:count], far.take(np.arange(count)))
    grid.add(
        Branches,
        [f"{own} link" for own in ids[count:]],
        bus=np.column_stack([near.number, far.number])[count:],
        parameters=line_parameters(0, 0, 0, (far.base_kv / near.base_kv)[count:]),
        line=nodes.lines(ids[count:]),
    )
    # Where the file's own countries meet, nothing stands in for a neighbour.
    met = near.column("country") != far.column("country")
    met[:count] |= frame["paired"].to_numpy(dtype=bool)
    linked = {bus: row for row, bus in enumerate(nodes.on_boundary, count)}
    of_stand_ins = np.array([linked[bus] for bus in nodes.of(nodes.stand_ins)], dtype=np.int64)
    met |= np.bincount(of_stand_ins, minlength=len(ids)) > 1  # each side has brought its own
    injects = ~np.isin(far.number, far.number[met])
    if survey.injects_once:
        injects &= np.isin(np.arange(len(ids)), np.unique(far.number, return_index=True)[1])
    generation = network.get_boundary_lines_generation(all_attributes=True).reindex(frame.index)
    for own, drawn in (("target_p", "p0"), ("target_q", "q0")):
        generation[own] = generation[own].fillna(0) - frame[drawn].fillna(0)
    for units, owners, rows in (
        (generation, frame, np.arange(count)),
        (nodes.stand_ins, nodes.stand_ins, of_stand_ins),
    ):
        _add_injections(grid, nodes, units, owners, far.take(rows), injects[rows])


def _x_nodes(
    grid: Assembly, nodes: Nodes, survey: Survey, ids: list[str], near: Buses, private: set[str]
) -> Buses:
    """Add a bus for each, like its first half-line's own end. Gives each half-line's."""
    shared = [survey.boundary.get(own, (own, (survey.nodes or {}).get(own, ""))) for own in ids]
    keys = np.array([key.strip() for key, _ in shared], dtype=object)
    _, first, position = np.unique(keys, return_index=True, return_inverse=True)
    own_ids = [ids[row] for row in first]
    number: Numbers = grid.add_buses(
        own_ids,
        near.take(first),
        added=False,
        x_node=[key * (own not in private) for key, own in zip(keys[first], own_ids, strict=True)],
        name=[shared[row][1] for row in first],
        line=nodes.lines(own_ids),
    )
    every = grid.table(Buses)
    far = every.take(every.number.searchsorted(number[position]))
    # In CGMES 3.0 each operator has a TopologicalNode of its own there.
    twins = {own: row for row, own in enumerate(ids) if own not in (far.source_id[row], keys[row])}
    like = far.take(np.array(list(twins.values()), dtype=np.int64))
    nodes.add_twins(list(twins), like, like.name)
    return far


def _add_injections(
    grid: Assembly, nodes: Nodes, units: Frame, owners: Frame, at: Buses, only: Flags
) -> None:
    regulates = units["voltage_regulator_on"].fillna(False).to_numpy(dtype=bool)
    grid.add(
        Generators,
        [f"{own} injection" for own in owners.index],
        only=only,
        bus=at.number,
        p_mw=units["target_p"],
        q_mvar=units["target_q"].fillna(0),
        vm=np.where(regulates, units["target_v"] / at.base_kv, 1),
        fixed_q=~regulates,
        dc_export_mw=np.where(at.column("x_node") != "", -units["target_p"], np.nan),
        name=[name and f"{name} injection" for name in names(owners)],
        line=nodes.lines(owners.index),
    )

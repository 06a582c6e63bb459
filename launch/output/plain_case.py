"""What becomes of a model that MATPOWER's tables cannot hold as it is."""

from dataclasses import replace

import numpy as np

from agents.model import Branches, Extra, GridModel, Shunts
from common.arrays import Flags, Floats
from common.wording import counted


def as_plain_case(filed: GridModel) -> tuple[GridModel, list[str]]:
    """A model with the same solution and the same rows, and a clause on each thing that changed."""
    if not filed.has_own_names and not filed.branches.end_shunts.any():
        return filed, []
    model = filed.resolved
    buses, units, branches = model.buses, model.generators, model.branches
    carries = branches.closed & buses.live[model.rows_of(branches.bus)].all(axis=1)
    with_shunts = carries & branches.end_shunts.any(axis=1)
    ends, power = (
        branches.bus[with_shunts].ravel(),
        branches.end_shunts[with_shunts].ravel() * model.base_mva,
    )
    fixed = units.column("fixed_q") & units.online & (buses.type[model.rows_of(units.bus)] > 1)
    changes: dict[str, Flags] = {
        "the shunts at the ends of branches are at the buses, and stay in an outage": with_shunts,
        "buses that no impedance parts from another are isolated, and that one has all they had": (
            filed.buses.live & ~buses.live
        ),
        "star points and open ends are ordinary buses": filed.buses.column("added"),
        "X-nodes are ordinary buses, or isolated where a neighbour has them": buses.column("x_node")
        != "",
        "units that keep their reactive power beside others get equal limits": fixed,
        "compensators' limits no longer follow their voltage": units.column("q_limit_exponent")
        != 0,
        "units that their file keeps out of balancing are not marked so": units.column("fixed_p"),
    }
    names: list[list[Extra]] = [
        [name or str(own).strip()] for name, own in zip(buses.name, buses.source_id, strict=True)
    ]
    ids: dict[str, Extra] = {
        f"{table}_source_id": [[str(own)] for own in elements.source_id]
        for table, elements in (("bus", buses), ("gen", units), ("branch", branches))
        if len(elements)
    }
    plain = replace(
        model,
        buses=replace(buses, area=_areas(model)),
        shunts=Shunts.joined([model.shunts, Shunts(ends, ends, power.real, power.imag)]),
        generators=replace(
            units,
            q_min=np.where(fixed, units.q_mvar, units.q_min),
            q_max=np.where(fixed, units.q_mvar, units.q_max),
        ),
        branches=_without_shunts(branches),
        extras=model.extras | {"bus_name": names, **ids},
    )
    clauses = [f"{text} ({found.sum():,})" for text, found in changes.items() if found.any()]
    if filed.buses.joined_to is not None:
        opened = counted(int((filed.branches.closed & ~branches.closed).sum()), "branch", "es")
        clauses.append(f"{opened} without impedance, such as switches, have status 0")
    return plain, [*clauses, "a bus's loads add up, and so do its shunts"]


def _areas(model: GridModel) -> Floats:
    """Countries count from 1, in the order of their names."""
    country = model.buses.country
    if country is None or np.ptp(model.buses.area) > 0:
        return model.buses.area
    return np.unique(country, return_inverse=True)[1].astype(np.float64) + 1


def _without_shunts(branches: Branches) -> Branches:
    """MATPOWER divides by every impedance, also that of an open branch."""
    parameters = branches.parameters.copy()
    parameters[branches.is_jumper, 1] = 1e-4
    return replace(branches, parameters=parameters, end_shunts=np.zeros_like(branches.end_shunts))

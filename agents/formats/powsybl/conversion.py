"""From pypowsybl's network to the model, with a remark on all that either leaves out."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from agents.formats.assembly import Assembly
from agents.formats.powsybl.branches import BranchMaker
from agents.formats.powsybl.half_lines import add_half_lines
from agents.formats.powsybl.injections import InjectionMaker
from agents.formats.powsybl.nodes import Nodes
from agents.formats.powsybl.survey import Survey
from agents.model import HELD_AS_STORED, GridModel
from common.errors import InputError
from common.wording import words

_BASE_MVA = 100.0
#: pypowsybl's types that are in the model, or change no power flow.
_KNOWN = words(
    "NETWORK SUBSTATION VOLTAGE_LEVEL AREA BUS BUSBAR_SECTION SWITCH LINE TIE_LINE BOUNDARY_LINE "
    "TWO_WINDINGS_TRANSFORMER THREE_WINDINGS_TRANSFORMER GENERATOR BATTERY LOAD SHUNT_COMPENSATOR "
    "STATIC_VAR_COMPENSATOR HVDC_LINE HVDC_CONVERTER_STATION GROUND OVERLOAD_MANAGEMENT_SYSTEM"
)


@np.errstate(all="ignore")  # what is not finite is refused later, by name
def model_of(source: str, network: Any, survey: Survey) -> GridModel:
    """Not yet settled."""
    kinds = network.get_identifiables()["type"]
    for own, kind in kinds[~kinds.isin(_KNOWN)].items():
        place = f"{source}, line {survey.lines[own]}" if own in survey.lines else source
        raise InputError(
            f"{place}: tieflow does not model the {kind.replace('_', ' ').lower()} {own}. Put "
            "loads or a two-terminal HVDC line in its place."
        )
    grid = Assembly(source, _BASE_MVA)
    nodes = Nodes(grid, network, survey)
    branches, injections = (
        BranchMaker(grid, network, nodes),
        InjectionMaker(grid, network, nodes),
    )
    branches.add_lines()
    branches.add_three_windings()
    injections.add_loads()
    injections.add_units()
    injections.add_dc_links()
    add_half_lines(grid, network, nodes, survey, branches)
    nodes.add_the_rest()
    _remark_on_controls(network, nodes, injections)
    for text, thing, own in survey.remarks:
        grid.remark(text, [thing], [nodes.bus_of(own)])
    present = {*kinds.index, *network.get_aliases()["alias"]}
    lost = (words for own, words in survey.equipment.items() if own not in present)
    grid.remark("pypowsybl cannot convert some equipment, so the solution lacks it", lost)
    model = _with_all_in_countries(grid.model(may_choose_reference=True))
    if not any(model.buses.column("x_node")):
        model = replace(model, buses=replace(model.buses, x_node=None))
    return _without_aliases(model, survey.aliases) if survey.aliases else model


def _without_aliases(model: GridModel, aliases: dict[str, str]) -> GridModel:
    def as_filed(own: str) -> str:
        return re.sub(r"X~.{6}", lambda found: aliases.get(found[0], found[0]), own)

    tables: dict[str, Any] = {
        name: replace(table, source_id=np.array(list(map(as_filed, table.source_id)), dtype=object))
        for name in ("buses", "generators", "branches", "remarks")
        for table in [getattr(model, name)]
    }
    return replace(model, **tables)


def _remark_on_controls(network: Any, nodes: Nodes, injections: InjectionMaker) -> None:
    changers = network.get_ratio_tap_changers(), network.get_phase_tap_changers()
    automatic = [own for each in changers for own in each.index[each["regulating"].astype(bool)]]
    for kind in ("2_windings_transformers", "3_windings_transformers"):
        injections.remark(
            HELD_AS_STORED, nodes.frames[kind], nodes.frames[kind].index.isin(automatic)
        )
    shunts, grounds = nodes.frames["shunt_compensators"], nodes.frames["grounds"]
    injections.remark(HELD_AS_STORED, shunts, shunts["voltage_regulation_on"] & shunts["connected"])
    injections.remark("earthing points are left out", grounds, grounds["connected"])


def _with_all_in_countries(model: GridModel) -> GridModel:
    """A bus outside all substations, as on a tapped line, is in a neighbour's country."""
    if model.buses.country is None:
        return model
    country, ends = model.buses.country.copy(), model.rows_of(model.branches.bus)
    near, far = np.vstack([ends, ends[:, ::-1]]).T
    while (follows := (country[far] == "") & (country[near] != "")).any():
        country[far[follows]] = country[near[follows]]
    country[country == ""] = "other"
    return replace(model, buses=replace(model.buses, country=country))

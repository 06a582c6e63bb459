"""The model's buses: pypowsybl's bus-breaker view, under the names that the file has for them."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from agents.formats.assembly import Assembly, line_parameters
from agents.formats.powsybl.survey import Survey
from agents.model import NO_BUS, Branches, Buses, BusType
from common.arrays import Floats, Numbers

#: One of pypowsybl's tables, which is a pandas.DataFrame with ids for its index.
Frame = Any
#: pypowsybl's getters of all that has terminals on buses.
KINDS = (
    *("lines", "2_windings_transformers", "3_windings_transformers", "boundary_lines", "switches"),
    *("generators", "batteries", "loads", "shunt_compensators", "static_var_compensators"),
    *("lcc_converter_stations", "vsc_converter_stations", "busbar_sections", "grounds"),
)


def column(frame: Frame, name: str, default: Any = "") -> Any:
    """A property is a column only if some element has it."""
    return frame[name].to_numpy() if name in frame else np.full(len(frame), default, dtype=object)


def names(frame: Frame) -> list[str]:
    """UCTE's are a property."""
    columns = (column(frame, each) for each in ("name", "elementName", "geographicalName"))
    return [next(filter(None, each), "") for each in zip(*columns, strict=True)]


class Nodes:
    """Adds the buses to `grid`, and finds the bus of each terminal."""

    def __init__(self, grid: Assembly, network: Any, survey: Survey) -> None:
        self._grid, self._survey = grid, survey
        self.frames = {
            kind: self.in_order(getattr(network, f"get_{kind}")(all_attributes=True))
            for kind in KINDS
        }
        self.view = view = self.in_order(network.get_bus_breaker_view_buses(all_attributes=True))
        levels = network.get_voltage_levels(all_attributes=True)
        own_levels = levels.loc[view["voltage_level_id"]]
        self._number = {own: number for number, own in enumerate(view.index, 1)}
        found = self._file_nodes(network)
        ids = [found[own][0] if found.get(own) else own for own in view.index]
        #: The buses that are boundary nodes, though equipment stands at them, and their ids.
        self.on_boundary = {
            self._number[own]: each[0] for own, each in found.items() if each[0] in survey.boundary
        }
        for frame in self.frames.values():  # pypowsybl takes a bus without branches for none
            if "node" in frame:
                frame["connected"] |= (frame["node"] >= 0) & np.isin(
                    self.of(frame), list(self.on_boundary)
                )
            is_off = frame.index.isin(list(survey.disconnected))
            for name in frame.columns[frame.columns.str.fullmatch(r"connected\d?|open")]:
                frame.loc[is_off, name] = name == "open"
        units = self.frames["generators"]
        stands_in = column(units, "CGMES.originalClass") == "EquivalentInjection"
        stands_in &= np.isin(self.of(units), list(self.on_boundary))
        #: The injections that stand in for a neighbour at such a bus. They belong to its X-node.
        self.stand_ins, self.frames["generators"] = units[stands_in], units[~stands_in]
        known, base_kv = survey.nodes, own_levels["nominal_v"].to_numpy()
        grid.add(
            Buses,
            [f"{own} (inside)" if own in survey.boundary else own for own in ids],
            number=list(self._number.values()),
            name=[(known or {}).get(own, name) for own, name in zip(ids, names(view), strict=True)],
            type=np.where(
                np.isin(view["bus_id"], _slack_buses(network, self.frames["generators"])),
                BusType.REFERENCE,
                BusType.PQ,
            ),
            base_kv=base_kv,
            vm=view["v_mag"] / base_kv,
            va_deg=np.where(view["v_mag"] > 0, view["v_angle"], np.nan),
            vm_min=np.nan_to_num(own_levels["low_voltage_limit"] / base_kv),
            vm_max=np.nan_to_num(own_levels["high_voltage_limit"] / base_kv),
            added=[known is not None and own not in known for own in ids],
            country=[survey.countries.get(own, "") for own in ids]
            if survey.countries
            else _countries(network, own_levels),
            line=self.lines(ids),
        )
        self.buses = grid.table(Buses)
        self._add_merged(found)

    def in_order(self, frame: Frame) -> Frame:
        """By line or node, then by id. pypowsybl's order differs from one reading to the next."""
        frame = frame.sort_index()
        return frame.iloc[
            np.argsort(self.lines(frame.index) or column(frame, "node", 0), kind="stable")
        ]

    def lines(self, ids: Iterable[str]) -> list[int] | None:
        """Where the file defines these. UCTE has a node's load and unit in the node's line."""
        lines = self._survey.lines
        return [lines.get(own) or lines.get(own[:8], 1) for own in ids] if lines else None

    def _file_nodes(self, network: Any) -> dict[str, list[str]]:
        """Per bus of the view, CGMES's TopologicalNodes whose terminals are on it."""
        if not self._survey.terminals:
            return {}
        aliases, votes = network.get_aliases(), defaultdict[str, Counter[str]](Counter)
        terminals = dict(
            zip(
                zip(aliases.index, aliases["alias_type"], strict=True),
                aliases["alias"],
                strict=True,
            )
        )
        for frame in self.frames.values():
            for side in ("", "1", "2", "3"):
                buses = column(frame, f"bus_breaker_bus{side}_id")
                for own, bus in zip(frame.index, buses, strict=True):
                    terminal = terminals.get((own, f"CGMES.Terminal{side or 1}"), "")
                    if bus and (node := self._survey.terminals.get(terminal)):
                        votes[node][bus] += 1
        found = defaultdict(list)
        for node, buses in votes.items():
            if self._survey.nodes is not None or node in self._survey.boundary:
                found[node if node in self._number else buses.most_common(1)[0][0]].append(node)
        return found

    def _add_merged(self, found: dict[str, list[str]]) -> None:
        """Nodes that closed switches have made one bus of the view."""
        twins = [(node, self._number[bus]) for bus, nodes in found.items() for node in nodes[1:]]
        twins = [each for each in twins if each[0] not in self._survey.boundary]
        ids, like = [node for node, _ in twins], self.at(np.array([bus for _, bus in twins], int))
        self.add_twins(ids, like, [(self._survey.nodes or {})[each] for each in ids])

    def add_twins(self, ids: list[str], like: Buses, name: Any) -> None:
        """Further ids of buses that the model has. Each gets a bus that is joined to that."""
        limits = {"vm_min": like.vm_min, "vm_max": like.vm_max}
        number = self._grid.add_buses(ids, like, added=False, name=name, **limits)
        ends = np.column_stack([number, like.number])
        self._grid.add(
            Branches,
            [f"{each} link" for each in ids],
            bus=ends,
            parameters=line_parameters(0, 0),
            line=like.line,
        )

    def add_the_rest(self) -> None:
        """The file's nodes that nothing stands at. Each is isolated, and has its row."""
        present = set(self._grid.table(Buses).source_id)
        rest = {own: name for own, name in (self._survey.nodes or {}).items() if own not in present}
        if rest and len(self.buses):
            like = self.at(np.ones(len(rest), dtype=np.int64))
            self._grid.add_buses(
                list(rest),
                like,
                added=False,
                name=list(rest.values()),
                type=BusType.ISOLATED,
                base_kv=0,
                vm=1,
                va_deg=0,
                line=self.lines(rest),
            )

    def at(self, numbers: Numbers) -> Buses:
        """Those of the view."""
        return self.buses.take(numbers - 1)

    def of(self, frame: Frame, name: str = "bus_breaker_bus_id") -> Numbers:
        """The buses that a column names, or `NO_BUS`."""
        return np.array([self._number.get(own, NO_BUS) for own in column(frame, name)], np.int64)

    def kv(self, numbers: Numbers) -> Floats:
        """Their nominal voltages."""
        return self.buses.base_kv[numbers - 1]

    def bus_of(self, own: str) -> int:
        """That of a bus's or an element's id, for a remark."""
        frames = (frame.loc[[own]] for frame in self.frames.values() if own in frame.index)
        found = (
            self.of(frame, f"bus_breaker_bus{side}_id")[0] for frame in frames for side in ("", "1")
        )
        return int(max(found, default=self._number.get(own, NO_BUS)))


def _slack_buses(network: Any, generators: Frame) -> list[str]:
    """The bus, in pypowsybl's merged view, that the file prefers as its reference."""
    if len(marked := network.get_extensions("slackTerminal")):
        return sorted(filter(None, marked["bus_id"]))[:1]
    ranks = network.get_extensions("referencePriorities")["priority"].sort_index()
    first = ranks[(ranks > 0) & ranks.index.isin(generators.index)].sort_values(kind="stable").index
    return [each for each in generators.loc[first, "bus_id"] if each][:1]


def _countries(network: Any, levels: Frame) -> Any:
    """Or else CGMES's regions. None if there are neither; a level without one has an empty text."""
    substations = network.get_substations(all_attributes=True)
    pairs = zip(substations["country"], column(substations, "CGMES.regionName"), strict=True)
    found = {
        own: country or region
        for own, (country, region) in zip(substations.index, pairs, strict=True)
    }
    return [found.get(own, "") for own in levels["substation_id"]] if any(found.values()) else None

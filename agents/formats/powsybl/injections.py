"""Loads, shunts, units and DC links. Where the file leaves room, OpenLoadFlow's reading holds."""

from typing import Any

import numpy as np

from agents.formats.assembly import Assembly
from agents.formats.powsybl.nodes import Frame, Nodes, names
from agents.model import NO_BUS, Generators, Loads, Shunts
from common.arrays import Flags, Floats

#: A set point that is further from 1 p.u. is taken for a mistake: above this many kV, and below.
_CHECKED_KV, _FURTHEST_TARGET = 20, (0.2 + 1e-12, 0.5)
#: In MW, and the reactive ranges in MVAr that are no placeholders.
_NOTHING, _TELLING_RANGE = 1e-4, (1, 10_000)


def _floats(frame: Frame, name: str, default: float = np.nan) -> Floats:
    """pypowsybl's largest number stands for no limit."""
    values = frame[name].to_numpy(dtype=float)
    return np.where(
        np.isnan(values), default, np.where(np.abs(values) < 1e30, values, values * np.inf)
    )


def _flags(values: Any) -> Flags:
    found: Flags = values.fillna(False).to_numpy(dtype=bool)
    return found


class InjectionMaker:
    """Adds each kind to `grid`."""

    def __init__(self, grid: Assembly, network: Any, nodes: Nodes) -> None:
        self._grid, self._network, self._nodes, self._frames = grid, network, nodes, nodes.frames

    def _extension(self, name: str, frame: Frame) -> Frame:
        return self._network.get_extensions(name).reindex(frame.index)

    def remark(self, text: str, frame: Frame, found: Any) -> None:
        """On some of a table's elements, by name."""
        frame = frame[np.asarray(found, dtype=bool)]
        things = [name or own for name, own in zip(names(frame), frame.index, strict=True)]
        if lines := self._nodes.lines(frame.index):
            things = [
                f"{thing.strip()} (line {line})" for thing, line in zip(things, lines, strict=True)
            ]
        sides = (self._nodes.of(frame, f"bus_breaker_bus{side}_id") for side in ("", "1"))
        self._grid.remark(text, things, np.maximum(*sides))

    def add_loads(self) -> None:
        """And shunts, at their stored sections."""
        grid, nodes, loads, shunts = (
            self._grid,
            self._nodes,
            self._frames["loads"],
            self._frames["shunt_compensators"],
        )
        bus, on = nodes.of(loads), _flags(loads["connected"])
        grid.add(
            Loads,
            loads.index,
            only=on | (bus != NO_BUS),
            bus=bus,
            p_mw=np.where(on, loads["p0"], 0),
            q_mvar=np.where(on, loads["q0"], 0),
            name=names(loads),
            line=nodes.lines(loads.index),
        )
        view, buses = nodes.view, nodes.buses
        p_mw, q_mvar = _floats(view, "fictitious_p0", 0), _floats(view, "fictitious_q0", 0)
        grid.add(
            Loads,
            buses.source_id,
            only=(p_mw != 0) | (q_mvar != 0),
            bus=buses.number,
            p_mw=p_mw,
            q_mvar=q_mvar,
            line=buses.line,
        )
        bus, on = nodes.of(shunts), _flags(shunts["connected"])
        g_mw, b_mvar = (np.where(on, shunts[each] * nodes.kv(bus) ** 2, 0) for each in "gb")
        grid.add(
            Shunts,
            shunts.index,
            only=on | (bus != NO_BUS),
            bus=bus,
            g_mw=g_mw,
            b_mvar=b_mvar,
            name=names(shunts),
            line=nodes.lines(shunts.index),
        )

    def _add_units(self, frame: Frame, regulates: Flags, target_kv: Any, **columns: Any) -> None:
        nodes, on = self._nodes, _flags(frame["connected"])
        bus, regulated = nodes.of(frame), nodes.of(frame, "regulated_bus_breaker_bus_id")
        kv = nodes.kv(np.where(regulated == NO_BUS, bus, regulated))
        vm = np.asarray(target_kv, dtype=float) / kv
        usable = np.abs(vm - 1) <= np.where(kv > _CHECKED_KV, *_FURTHEST_TARGET)
        text = "units with an implausible voltage set point hold their reactive power"
        self.remark(text, frame, on & regulates & ~usable)
        self._grid.add(
            Generators,
            frame.index,
            bus=bus,
            vm=np.where(usable, vm, 1),
            fixed_q=~(regulates & usable),
            regulated_bus=regulated,
            name=names(frame),
            line=nodes.lines(frame.index),
            **{"status": on} | columns,
        )

    def _reactive(self, frame: Frame, p_mw: Floats) -> dict[str, Any]:
        """The limits at these outputs, and each one's share in holding a voltage with others."""
        q_min, q_max = _floats(frame, "min_q", -np.inf), _floats(frame, "max_q", np.inf)
        widest, rows = q_max - q_min, {own: row for row, own in enumerate(frame.index)}
        for own, points in self._network.get_reactive_capability_curve_points().groupby(level=0):
            if (row := rows.get(own)) is not None:
                curve = points.sort_values("p")
                q_min[row], q_max[row] = (
                    np.interp(p_mw[row], curve["p"], curve[each]) for each in ("min_q", "max_q")
                )
                widest[row] = (curve["max_q"] - curve["min_q"]).max()
        telling = (widest >= _TELLING_RANGE[0]) & (widest <= _TELLING_RANGE[1])
        percent = _floats(self._extension("coordinatedReactiveControl", frame), "q_percent")
        regulated = self._nodes.of(frame, "regulated_bus_breaker_bus_id")
        if (
            "voltage_regulator_on" in frame
        ):  # the file's keys count only if all of a bus's units have one
            acting = _flags(frame["voltage_regulator_on"]) & _flags(frame["connected"])
            percent[np.isin(regulated, regulated[acting & ~(percent > 0)])] = np.nan
        key = np.where(percent > 0, percent, np.where(telling, widest, np.nan))
        q_mvar = _floats(frame, "target_q", 0)
        if "regulation_mode" in frame:  # from pypowsybl 1.17, `target_q` may be another's flow
            is_remote = _flags(frame["regulating"] & (frame["regulation_mode"] == "REACTIVE_POWER"))
            is_remote = is_remote & _flags(frame["regulated_element_id"] != frame.index)
            text = "units that regulate a reactive flow elsewhere hold their own output"
            self.remark(text, frame, is_remote & frame["connected"])
            q_mvar = np.where(is_remote, _floats(frame, "local_target_q", 0), q_mvar)
        return {
            "p_mw": p_mw,
            "q_mvar": q_mvar,
            "q_min": q_min,
            "q_max": q_max,
            "q_key": key,
        }

    def _active(self, frame: Frame) -> dict[str, Any]:
        participates = self._extension("activePowerControl", frame)["participate"]
        return {
            "p_min": _floats(frame, "min_p"),
            "p_max": _floats(frame, "max_p"),
            "fixed_p": ~_flags(participates.fillna(True)),
        } | self._reactive(frame, _floats(frame, "target_p"))

    def add_units(self) -> None:
        """Generators, batteries and static var compensators."""
        units, batteries, compensators = (
            self._frames[each] for each in ("generators", "batteries", "static_var_compensators")
        )
        regulates = _flags(units["voltage_regulator_on"])
        idle = (
            (units["target_p"].abs() < _NOTHING)
            & (units["min_p"] > _NOTHING)
            & ~units["condenser"]
            & ~units["fictitious"]
        )
        text = "units at no output, below their least, are not running and hold no voltage"
        self.remark(text, units, idle & regulates & units["connected"])
        self._add_units(
            units,
            regulates & ~_flags(idle),
            units["target_v"],
            base_mva=_floats(units, "rated_s", 100),
            **self._active(units),
        )
        regulates, target_kv, regulated = self._battery_control(batteries)
        text = "batteries hold their set point at their own bus, and not at another"
        is_remote = (regulated.fillna("") != "") & (regulated != batteries.index)
        self.remark(text, batteries, regulates & is_remote & batteries["connected"])
        self._add_units(batteries, regulates, target_kv, **self._active(batteries))

        on, mode = _flags(compensators["regulating"]), compensators["regulation_mode"].to_numpy()
        kv = self._nodes.kv(self._nodes.of(compensators))
        q_min, q_max = (_floats(compensators, each) * kv**2 for each in ("b_min", "b_max"))
        q_mvar = np.where(on & (mode == "REACTIVE_POWER"), -_floats(compensators, "target_q", 0), 0)
        self._add_units(
            compensators,
            on & np.isin(mode, ("VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER")),
            compensators["target_v"],
            p_mw=0,
            p_min=0,
            p_max=0,
            q_mvar=q_mvar,
            q_min=q_min,
            q_max=q_max,
            q_limit_exponent=2,
        )
        slopes = compensators  # before pypowsybl 1.17, they are in an extension
        if "slope" not in slopes:
            slopes = self._extension("voltagePerReactivePowerControl", compensators)
        slope = _floats(slopes, "slope", 0)
        standby = _flags(self._extension("standbyAutomaton", compensators)["standby"])
        text = "static var compensators hold their set point, without their slope or standby mode"
        self.remark(text, compensators, on & ((slope != 0) | standby))

    def _battery_control(self, batteries: Frame) -> tuple[Flags, Any, Any]:
        """Whether each holds a voltage, at how many kV, and of which element."""
        if "regulation_mode" not in batteries:  # before pypowsybl 1.17
            control = self._extension("voltageRegulation", batteries)
            regulates = _flags(control["voltage_regulator_on"])
            return regulates, control["target_v"], control["regulated_element_id"]
        regulates = _flags(batteries["regulating"] & (batteries["regulation_mode"] == "VOLTAGE"))
        target_kv = batteries["regulation_value"].fillna(batteries["local_target_v"])
        return regulates, target_kv, batteries["regulated_element_id"]

    def add_dc_links(self) -> None:
        """The set point is the power that the rectifier draws. Losses are percentages."""
        links = self._network.get_hvdc_lines(all_attributes=True)
        line_commutated, sources = (
            self._frames["lcc_converter_stations"],
            self._frames["vsc_converter_stations"],
        )
        kept = {
            own: 1 - loss / 100
            for each in (line_commutated, sources)
            for own, loss in each["loss_factor"].items()
        }
        p_mw, export_mw = dict.fromkeys(kept, 0.0), dict.fromkeys(kept, 0.0)
        for link in links[links["connected1"] & links["connected2"]].itertuples():
            ends = link.converter_station1_id, link.converter_station2_id
            rectifier, inverter = (
                ends if link.converters_mode.startswith("SIDE_1_RECTIFIER") else ends[::-1]
            )
            sent = link.target_p * kept[rectifier]
            fed = (sent - link.r * (sent / link.nominal_v) ** 2) * kept[inverter]
            p_mw[rectifier], p_mw[inverter] = -link.target_p, fed
            export_mw[rectifier], export_mw[inverter] = (
                each * (link.target_p + fed) / 2 for each in (1, -1)
            )
        for frame in (line_commutated, sources):
            fed_mw, exported = (
                np.array([each[own] for own in frame.index]) for each in (p_mw, export_mw)
            )
            if frame is sources:
                regulates, target_kv = _flags(frame["voltage_regulator_on"]), frame["target_v"]
                columns = self._reactive(frame, fed_mw)
            else:
                regulates, target_kv = np.zeros(len(frame), dtype=bool), np.nan
                columns = {
                    "p_mw": fed_mw,
                    "q_mvar": -np.abs(fed_mw * np.tan(np.arccos(_floats(frame, "power_factor")))),
                }
            self._add_units(frame, regulates, target_kv, dc_export_mw=exported, **columns)
        emulating = links.index[
            _flags(self._extension("hvdcAngleDroopActivePowerControl", links)["enabled"])
        ]
        text = "DC links that emulate an AC line hold their set point"
        self.remark(
            text, sources, sources.index.isin(links.loc[emulating, "converter_station1_id"])
        )

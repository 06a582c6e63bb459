"""Lines, transformers, switches and half-lines, from ohms and siemens to per unit.

In pypowsybl a transformer's first side passes an ideal ratio ρ e^(jα), then the magnetising
admittance, and then the impedance. A half-line has its whole shunt at the operator's end.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from agents.formats.assembly import Assembly, line_parameters
from agents.formats.powsybl.nodes import Frame, Nodes, names
from agents.model import Branches, Buses
from common.arrays import Floats, Numbers

#: OpenLoadFlow's threshold for a branch without impedance, in p.u.
_NO_IMPEDANCE = 1e-8


class BranchMaker:
    """Adds each kind to `grid`."""

    def __init__(self, grid: Assembly, network: Any, nodes: Nodes) -> None:
        self._grid, self._nodes = grid, nodes
        self._limits: dict[tuple[str, str], list[tuple[float, str, float]]] = defaultdict(list)
        for (own, side, kind, seconds, _), value in network.get_loading_limits()["value"].items():
            if 0 < value < 1e9:
                self._limits[own, side].append((seconds, kind, value))

    def _ratings_mva(self, frame: Frame, sides: dict[str, Floats]) -> Floats:
        """The permanent limit and the two longest others, with currents at nominal voltage."""
        ratings = np.zeros((len(frame), 3))
        for row, own in enumerate(frame.index):
            by_duration: dict[float, float] = {}
            for side, kv in sides.items():
                for seconds, kind, value in self._limits.get((own, side), ()):
                    mva = value * np.sqrt(3) * kv[row] / 1000 if kind == "CURRENT" else value
                    duration = np.inf if seconds < 0 else seconds
                    by_duration[duration] = min(mva, by_duration.get(duration, np.inf))
            permanent = by_duration.pop(np.inf, 0.0)
            others = [by_duration[each] for each in sorted(by_duration, reverse=True)[:2]]
            ratings[row, : 1 + len(others)] = permanent, *others
        return ratings

    def _add(
        self,
        frame: Frame,
        ends: list[Numbers],
        kv: list[Floats],
        connected: list[Any],
        electrical: tuple[Any, Any, Any, Any, Any],
        sides: dict[str, Floats],
        suffix: str = "",
    ) -> None:
        """`electrical` is the impedance, the admittance at each end, ρ, and α in degrees."""
        grid, ids = self._grid, np.array(frame.index, dtype=object) + suffix
        ohms, first, second, rho, alpha_deg = (
            np.broadcast_to(each, len(ids)) for each in electrical
        )
        on = [np.broadcast_to(np.asarray(each, dtype=bool), len(ids)) for each in connected]
        base_ohms = kv[1] ** 2 / grid.base_mva
        ratio, impedance = kv[1] / (kv[0] * rho), ohms / base_ohms
        impedance = np.where(np.abs(impedance) < _NO_IMPEDANCE, 0, impedance)
        bus = np.column_stack(ends)
        for side in (0, 1):  # a branch that is open at one end still draws its charging current
            if (is_open := ~on[side] & on[1 - side]).any():
                every = grid.table(Buses)
                like = every.take(every.number.searchsorted(ends[1 - side][is_open]))
                own = every.take(every.number.searchsorted(ends[side][is_open]))
                bus[is_open, side] = grid.add_buses(
                    ids[is_open] + " open end", like, base_kv=kv[side][is_open], country=own.country
                )
        grid.add(
            Branches,
            ids,
            bus=bus,
            status=on[0] | on[1],
            parameters=line_parameters(
                impedance.real,
                impedance.imag,
                0,
                np.where(np.abs(ratio - 1) < 1e-12, 0, ratio),
                0.0 - alpha_deg,
            ),
            end_shunts=np.column_stack([first / ratio**2, second]) * base_ohms[:, None],
            ratings_mva=self._ratings_mva(frame, sides),
            name=[name and name + suffix for name in names(frame)],
            line=self._nodes.lines(frame.index),
        )

    def _between_two(self, frame: Frame, connected: list[Any], *electrical: Any) -> None:
        ends = [self._nodes.of(frame, f"bus_breaker_bus{side}_id") for side in (1, 2)]
        kv = [self._nodes.kv(each) for each in ends]
        self._add(frame, ends, kv, connected, electrical, {"ONE": kv[0], "TWO": kv[1]})

    def add_lines(self) -> None:
        """With the two-winding transformers, and the switches between buses of the view."""
        frames = self._nodes.frames
        lines, pairs, switches = (
            frames["lines"],
            frames["2_windings_transformers"],
            frames["switches"],
        )
        shunts = (_complex(lines, f"g{side}", f"b{side}") for side in (1, 2))
        self._between_two(
            lines,
            [lines["connected1"], lines["connected2"]],
            _complex(lines, "r", "x"),
            *shunts,
            1,
            0,
        )
        self._between_two(pairs, [pairs["connected1"], pairs["connected2"]], *_at_tap(pairs, ""))
        switches = switches[
            (switches["bus_breaker_bus1_id"] != "") & (switches["bus_breaker_bus2_id"] != "")
        ]
        self._between_two(switches, [~switches["open"]] * 2, 0j, 0, 0, 1, 0)

    def add_three_windings(self) -> None:
        """Each winding leads to a star point."""
        frame, nodes = self._nodes.frames["3_windings_transformers"], self._nodes
        ends = [nodes.of(frame, f"bus_breaker_bus{side}_id") for side in (1, 2, 3)]
        kv = frame["rated_u0"].to_numpy(dtype=float)
        ids = [f"{own} star" for own in frame.index]
        star = self._grid.add_buses(
            ids,
            nodes.at(ends[0]),
            base_kv=kv,
            name=[name and f"{name} star" for name in names(frame)],
            va_deg=np.nan,
        )
        is_fed = frame["connected1"] | frame["connected2"] | frame["connected3"]
        for side, (bus, word) in enumerate(zip(ends, ("ONE", "TWO", "THREE"), strict=True), 1):
            connected, own_kv = [frame[f"connected{side}"], is_fed], nodes.kv(bus)
            self._add(
                frame,
                [bus, star],
                [own_kv, kv],
                connected,
                _at_tap(frame, str(side)),
                {word: own_kv},
                f" winding {side}",
            )

    def add_half_lines(self, frame: Frame, near: Numbers, far: Buses) -> None:
        """From the operator's buses to the X-nodes."""
        kv, electrical = (
            self._nodes.kv(near),
            (_complex(frame, "r", "x"), _complex(frame, "g", "b"), 0, 1, 0),
        )
        self._add(
            frame,
            [near, far.number],
            [kv, far.base_kv],
            [frame["connected"], True],
            electrical,
            {"NONE": kv},
        )


def _complex(frame: Frame, real: str, imaginary: str) -> Any:
    return frame[real].to_numpy(dtype=float) + 1j * frame[imaginary].to_numpy(dtype=float)


def _at_tap(frame: Frame, side: str) -> tuple[Any, Any, Any, Any, Any]:
    r, x, g, b = (f"{each}{side}_at_current_tap" for each in "rxgb")
    rho, alpha = (frame[f"{each}{side}"].to_numpy(dtype=float) for each in ("rho", "alpha"))
    return _complex(frame, r, x), _complex(frame, g, b), 0, rho, alpha

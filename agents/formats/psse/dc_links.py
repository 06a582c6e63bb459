"""Two-terminal DC links, each as a pair of units that hold the link's operating point."""

from typing import Any

import numpy as np

from agents.formats.assembly import Assembly
from agents.formats.psse.records import Records
from agents.formats.psse.terminals import Terminals
from agents.model import Generators
from common.arrays import Flags, Floats, Numbers

#: The iterations below gain more than a digit each, as a link loses a few percent.
_ITERATIONS = 20
_BRIDGE = 3 * np.sqrt(2) / np.pi


def _add_ends(
    grid: Assembly, links: Records, on: Flags, ends: list[dict[str, Any]], titles: tuple[str, str]
) -> None:
    """`ends` have the columns of the two ends, with `p_mw` as it is fed into the AC grid."""
    name = links.texts("name")
    for title, own, other in zip(titles, ends, ends[::-1], strict=True):
        own = own | {key: np.where(on, own[key], 0) for key in ("p_mw", "q_mvar")}
        export_mw = np.where(on, (other["p_mw"] - own["p_mw"]) / 2, 0)
        grid.add(
            Generators,
            name + f" {title}",
            only=~has_capacitors(links),
            status=on,
            dc_export_mw=export_mw,
            line=links.lines,
            **own,
        )


def _both_live(terminals: Terminals, buses: list[Numbers]) -> Flags:
    return terminals.buses_at(buses[0]).live & terminals.buses_at(buses[1]).live


class _Converter:
    """One end of each line-commutated link, at its bus's stored voltage and its stored tap.

    With E the valve side's voltage and α the firing or extinction angle, each bridge gives

        V = 3√2 E cos α / π − (3 X / π ± 2 R) I.
    """

    def __init__(self, links: Records, end: str, terminals: Terminals) -> None:
        self.bus = terminals.known(links, f"ip{end}")
        self._bridges, self._x = links.numbers(f"nb{end}"), links.numbers(f"xc{end}")
        self._r = links.numbers(f"rc{end}") * (1 if end == "r" else -1)
        turns = links.numbers(f"tr{end}", 1) / links.numbers(f"tap{end}", 1)
        self._kv = terminals.buses_at(self.bus).vm * links.numbers(f"ebas{end}") * turns
        self._least = np.radians(links.numbers(f"anmn{end}"))

    def _drop(self, current: Floats) -> Floats:
        return (3 * self._x / np.pi + 2 * self._r) * current

    def most_kv(self, current: Floats) -> Floats:
        """The DC voltage at its least angle."""
        most: Floats = self._bridges * (
            _BRIDGE * self._kv * np.cos(self._least) - self._drop(current)
        )
        return most

    def power(self, dc_kv: Floats, current: Floats) -> tuple[Floats, Floats]:
        """The MW that pass its AC side, and the MVAr that it draws."""
        # Where the stored tap would need less than the least angle, it is taken to move.
        needed_kv = (dc_kv / self._bridges + self._drop(current)) / _BRIDGE
        kv = np.maximum(self._kv, needed_kv / np.cos(self._least))
        start = np.arccos(needed_kv / kv)
        end = np.arccos(needed_kv / kv - np.sqrt(2) * current * self._x / kv)
        tangent = (2 * (end - start) + np.sin(2 * start) - np.sin(2 * end)) / (
            np.cos(2 * start) - np.cos(2 * end)
        )
        p_mw = (dc_kv + 2 * self._bridges * self._r * current) * current
        return p_mw, p_mw * np.where(end - start > 1e-7, tangent, np.tan(start))


def has_capacitors(links: Records) -> Flags:
    """Which two-terminal links are capacitor-commutated. Those are not modelled."""
    found: Flags = (links.numbers("xcapr") != 0) | (links.numbers("xcapi") != 0)
    return found


def add_line_commutated(grid: Assembly, links: Records, terminals: Terminals) -> None:
    """Their reactive power is that at the stored voltages. Values are in kV, kA, MW and ohms."""
    if not len(links):
        return
    rectifier, inverter = (_Converter(links, end, terminals) for end in "ri")
    mode, order = links.code("mdc", 0, (0, 1, 2)), links.numbers("setvl")
    on = (mode > 0) & _both_live(terminals, [rectifier.bus, inverter.bus])
    on &= ~has_capacitors(links) & (order != 0)
    resistance, scheduled, compounding = (links.numbers(each) for each in ("rdc", "vschd", "rcomp"))
    current = np.zeros(len(links))
    for _ in range(_ITERATIONS):
        at_inverter = np.minimum(scheduled - compounding * current, inverter.most_kv(current))
        at_rectifier = at_inverter + resistance * current
        # A negative order is the power at the inverter.
        by_power = np.abs(order) / np.where(order > 0, at_rectifier, at_inverter)
        current = np.where(mode == 2, np.abs(order) / 1000, by_power)
    (drawn, first), (fed, second) = (
        rectifier.power(at_rectifier, current),
        inverter.power(at_inverter, current),
    )
    wrong = on & ~(np.isfinite(drawn + first + fed + second) & (at_inverter > 0))
    links.refuse(
        wrong,
        "setvl",
        "The converters cannot carry that. Check VSCHD and their NB, EBAS and TR, or set MDC to 0.",
    )
    ends = [
        {"bus": rectifier.bus, "p_mw": -drawn, "q_mvar": -first, "fixed_q": True},
        {"bus": inverter.bus, "p_mw": fed, "q_mvar": -second, "fixed_q": True},
    ]
    _add_ends(grid, links, on, ends, ("rectifier", "inverter"))
    name = links.texts("name")
    grid.remark(
        "line-commutated DC links draw the reactive power that their stored taps and voltages give",
        (links.cited(name[row], row) for row in on.nonzero()[0].tolist()),
        rectifier.bus[on],
    )


def add_voltage_source(grid: Assembly, links: Records, terminals: Terminals) -> None:
    """One end holds the DC voltage, and the other the MW that it feeds into the AC grid."""
    if not len(links):
        return

    def both(field: str, default: float = 0) -> Floats:
        return np.array([links.numbers(f"{field}{end}", default) for end in (1, 2)])

    buses = [terminals.known(links, f"ibus{end}") for end in (1, 2)]
    kind = np.array([links.code(f"type{end}", 0, (0, 1, 2)) for end in (1, 2)])
    on = (links.code("mdc", 1, (0, 1)) == 1) & kind.all(axis=0) & _both_live(terminals, buses)
    advice = "One converter must hold the DC voltage (1), and the other the power (2)."
    links.refuse(on & (kind[0] == kind[1]), "type2", advice)
    holds_power, setting = kind == 2, both("dcset")
    order, dc_kv = (np.where(each, setting, 0).sum(axis=0) for each in (holds_power, ~holds_power))
    fixed_kw, kw_per_amp, least_kw, resistance = (
        both("aloss"),
        both("bloss"),
        both("minloss"),
        links.numbers("rdc"),
    )
    current = np.zeros(len(links))  # towards the end that holds the power
    for _ in range(_ITERATIONS):
        loss_mw = np.maximum(fixed_kw + kw_per_amp * 1000 * np.abs(current), least_kw) / 1000
        current = (order + (loss_mw * holds_power).sum(axis=0)) / (dc_kv - resistance * current)
    p_mw = np.where(holds_power, order, -dc_kv * current - loss_mw)
    wrong = on & ~(np.isfinite(current) & (dc_kv > 2 * resistance * current))
    links.refuse(wrong, "dcset1", "The line cannot carry its power at its DC voltage. Check both.")
    ends = []
    for k, (bus, ac_setting) in enumerate(zip(buses, both("acset", 1), strict=True)):
        by_factor = links.code(f"mode{k + 1}", 1, (1, 2)) == 2
        wrong = on & by_factor & ~((ac_setting != 0) & (np.abs(ac_setting) <= 1))
        links.refuse(wrong, f"acset{k + 1}", "A power factor lies between -1 and 1, and is not 0.")
        ends.append(
            {
                "bus": bus,
                "p_mw": p_mw[k],
                "q_mvar": np.where(by_factor, p_mw[k] * np.tan(np.arccos(ac_setting)), 0),
                "vm": np.where(by_factor, 1, ac_setting),
                "fixed_q": by_factor,
                "q_min": both("minq", -9999)[k],
                "q_max": both("maxq", 9999)[k],
                "regulated_bus": terminals.regulated(links, f"vsreg{k + 1}", bus),
                "q_key": both("rmpct", 100)[k],
            }
        )
    _add_ends(grid, links, on, ends, ("converter 1", "converter 2"))

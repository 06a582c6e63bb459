"""PSS/E's transformers, with each of its ways to give ratios, impedances and magnetising.

A winding is an ideal transformer t:1 from its bus. With two, the impedance lies between them. With
three, each has its own impedance to a star point. The magnetising admittance is at the first bus.
"""

import numpy as np

from agents.formats.assembly import Assembly, line_parameters
from agents.formats.psse.records import Records, ids
from agents.formats.psse.terminals import Terminals
from agents.model import HELD_AS_STORED, Branches, BusType
from common.arrays import Complexes, Flags, Floats, Numbers

#: For each winding, the status that takes it alone out of service.
_STATUS_WITHOUT = (4, 2, 3)
_PAIRS = ("1_2", "2_3", "3_1")
#: The control modes that move a winding's angle, and not its ratio.
_SHIFTING = (3, 5)


class _Winding:
    """One winding of each transformer. `used` marks those that have it."""

    def __init__(self, records: Records, number: int, base_kv: Floats, used: Flags) -> None:
        code, rated_kv = records.code("cw", 1, (1, 2, 3)), records.numbers(f"nomv{number}")
        needs_kv = used & ((code == 2) | ((code == 3) & (rated_kv > 0)))
        advice = f"That gives kV, but the bus of winding {number} has no BASKV. Give it one."
        records.refuse(needs_kv & (base_kv <= 0), "cw", advice)
        #: Its rated voltage over that of its bus.
        self.rated = np.where((rated_kv > 0) & (base_kv > 0), rated_kv / base_kv, 1.0)
        value = records.numbers(f"windv{number}")
        records.refuse(
            used & (value < 0), f"windv{number}", "A winding's voltage must be positive."
        )
        value = np.where(value > 0, value, np.where(code == 2, base_kv, 1.0))
        self.ratio = np.select([code == 2, code == 3], [value / base_kv, value * self.rated], value)
        self.angle_deg = records.numbers(f"ang{number}")
        self.ratings_mva = np.column_stack(
            [records.numbers(f"wdg{number}rate{k}") for k in (1, 2, 3)]
        )
        self.mode = records.whole(f"cod{number}")
        self._records, self._table_field, self._used = records, f"tab{number}", used

    def correction(self, tables: dict[int, tuple[Floats, Complexes]]) -> Complexes:
        """The factor on its impedance, at its stored ratio or angle."""
        table, factors = self._records.whole(self._table_field), np.ones(len(self.ratio), complex)
        table[~self._used] = 0
        advice = "The file has no such impedance correction table. Add it, or write 0."
        self._records.refuse((table > 0) & ~np.isin(table, list(tables)), self._table_field, advice)
        for row in (table > 0).nonzero()[0].tolist():
            positions, values = tables[table[row]]
            by_angle = abs(self.mode[row]) in _SHIFTING or positions[0] <= 0 or positions[-1] > 2
            at = self.angle_deg[row] if by_angle else self.ratio[row] / self.rated[row]
            factors[row] = np.interp(at, positions, values)
        return factors


def add_transformers(
    grid: Assembly, records: Records, corrections: Records, terminals: Terminals
) -> None:
    """Those with two windings, and then the windings of those with three."""
    circuit, status = records.texts("ckt", "1"), records.code("stat", 1, range(5))
    filed = [records.bus("ibus"), records.bus("jbus"), records.bus("kbus", 0)]
    has_three = filed[2] != 0
    bus = [
        terminals.bus(records, field, "B", circuit, *filed[:k], *filed[k + 1 :])
        for k, field in enumerate(("ibus", "jbus", "kbus"))
    ]
    used = [np.ones(len(records), dtype=bool)] * 2 + [has_three]
    at = [terminals.buses_at(each) for each in bus]
    windings = [_Winding(records, k + 1, at[k].base_kv, used[k]) for k in range(3)]
    tables = _correction_tables(corrections)
    factors = np.array([each.correction(tables) for each in windings])
    between = np.array(
        [
            _impedance(records, pair, grid.base_mva, used[k + 1 if k < 2 else 2])
            for k, pair in enumerate(_PAIRS)
        ]
    )
    end_shunts = np.zeros((len(records), 2), dtype=complex)
    end_shunts[:, 0] = _magnetising(records, grid.base_mva, windings[0].rated)
    first, second = windings[:2]
    source_id = np.where(has_three, ids(*filed, circuit), ids(*filed[:2], circuit))
    common = {"name": records.texts("name"), "line": records.lines}
    series = between[0] * factors[0] * second.ratio**2
    grid.add(
        Branches,
        source_id,
        only=~has_three,
        bus=np.column_stack(bus[:2]),
        status=status != 0,
        parameters=line_parameters(
            series.real, series.imag, 0, first.ratio / second.ratio, first.angle_deg
        ),
        end_shunts=end_shunts,
        ratings_mva=first.ratings_mva,
        **common,
    )
    automatic = ((status != 0) & np.any([each.mode > 0 for each in windings], axis=0)).nonzero()[0]
    names = (records.cited(f"transformer {source_id[row]}", row) for row in automatic)
    grid.remark(HELD_AS_STORED, names, bus[0][automatic])
    if not has_three.any():
        return

    closed = np.array([(status != 0) & (status != out) for out in _STATUS_WITHOUT])
    is_fed = (closed & np.array([each.live for each in at])).any(axis=0)
    vm = records.numbers("vmstar", 1)
    star: Numbers = np.zeros(len(records), dtype=np.int64)
    star[has_three] = grid.add_buses(
        source_id[has_three] + " star",
        at[0].take(has_three),
        type=np.where(is_fed, BusType.PQ, BusType.ISOLATED)[has_three],
        vm=np.where(vm > 0, vm, 1)[has_three],
        va_deg=records.numbers("anstar")[has_three],
    )
    between_buses = records.code("zcod", 0, (0, 1)) == 1  # where the correction applies
    between = np.where(between_buses, between * factors, between)
    legs = between.sum(axis=0) / 2 - between[[1, 2, 0]]
    legs = np.where(between_buses, legs, legs * factors)
    legs[np.abs(legs) < 1e-12 * np.abs(between).max(axis=0)] = 0  # all but rounding has cancelled
    for k, winding in enumerate(windings):
        grid.add(
            Branches,
            source_id + f" winding {k + 1}",
            only=has_three,
            bus=np.column_stack([bus[k], star]),
            status=closed[k],
            parameters=line_parameters(
                legs[k].real, legs[k].imag, 0, winding.ratio, winding.angle_deg
            ),
            end_shunts=end_shunts * (k == 0),
            ratings_mva=winding.ratings_mva,
            **common,
        )


def _own_base(records: Records, pair: str, base_mva: float, needed: Flags) -> Floats:
    own = records.numbers(f"sbase{pair}", base_mva)
    records.refuse(needed & (own <= 0), f"sbase{pair}", "Give the windings' base power in MVA.")
    return own


def _impedance(records: Records, pair: str, base_mva: float, used: Flags) -> Complexes:
    """Between two windings, on the system's base."""
    code, r, x = (
        records.code("cz", 1, (1, 2, 3)),
        records.numbers(f"r{pair}"),
        records.numbers(f"x{pair}", np.nan),
    )
    records.refuse(used & np.isnan(x), f"x{pair}", "It has no default. Give it a value.")
    own = _own_base(records, pair, base_mva, used & (code > 1))
    # With code 3, R is the load loss in W, and X the size of the impedance.
    r = np.where(code == 3, r / 1e6 / own, r)
    advice = "With CZ = 3 that is the whole impedance, yet the load loss needs a larger one."
    records.refuse(used & (code == 3) & (np.abs(x) < r), f"x{pair}", advice)
    x = np.where(code == 3, np.copysign(np.sqrt(x * x - r * r), x), x)
    return (r + 1j * x) * np.where(code > 1, base_mva / own, 1)


def _magnetising(records: Records, base_mva: float, rated: Floats) -> Complexes:
    """With CM = 2, from the no-load loss in W and the exciting current at the rated voltage."""
    from_test = records.code("cm", 1, (1, 2)) == 2
    first, second = records.numbers("mag1"), records.numbers("mag2")
    g = first / 1e6 / base_mva
    size = second * _own_base(records, "1_2", base_mva, from_test) / base_mva
    b = -np.sqrt(np.maximum(size * size - g * g, 0))
    return np.where(from_test, (g + 1j * b) / rated**2, first + 1j * second)


def _correction_tables(records: Records) -> dict[int, tuple[Floats, Complexes]]:
    """By number: the ratios or angles in ascending order, and the factor at each."""
    number, at = records.whole("itable"), records.numbers("tap")
    factor = records.numbers("refact") + 1j * records.numbers("imfact")
    order = np.lexsort((at, number))
    order = order[factor[order] != 0]
    tables, starts = np.unique(number[order], return_index=True)
    parts = np.split(order, starts)[1:]
    return {
        table: (at[rows], factor[rows]) for table, rows in zip(tables.tolist(), parts, strict=True)
    }

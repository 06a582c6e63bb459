"""A region's violations as the rows of its CSV file."""

from collections.abc import Sequence
from functools import cache, lru_cache

from agents.equations.network import Network
from agents.model import Branches, Buses
from agents.region import Region
from agents.results.scenario_limits import ScenarioLimits, Violations
from launch.batch.table import text_cell

_FIRST = "scenario,violation,bus,branch,tie,from_bus,to_bus,value,limit"
#: These follow from format version 2 on.
_LATER = ",source_id,element,base_value,worse"


class ViolationRows:
    """A tie is listed by the region of its from end or, with `all_ties`, by both."""

    def __init__(
        self,
        region: Region,
        network: Network,
        limits: ScenarioLimits,
        version: int,
        *,
        all_ties: bool,
    ) -> None:
        self.region, self.network, self._limits = region, network, limits
        self._is_short, self._all_ties = version < 2, all_ties
        self.header = f"{_FIRST}{_LATER * (not self._is_short)}\n".encode()
        self._cells = cache(self._cells_of)
        self._ending = lru_cache(1024)(self._ending_of)

    def text(self, names: Sequence[str], found: Violations) -> str:
        """`names` are those of the scenarios."""
        if not self._all_ties:
            found = found.take(self._limits.counts[found.element])
        rows = []
        for scenario, element, value, base, is_worse in zip(
            *(each.tolist() for each in found), strict=True
        ):
            rate_mva, lower, low, high = self._cells(element)
            opening, closing = low if value < lower else high
            shown = f"{value * rate_mva:.5f}" if rate_mva else f"{value:.7f}"
            ending = self._ending(rate_mva, base, is_worse)
            rows.append(f"{names[scenario]}{opening}{shown}{closing}{ending}")
        return "".join(rows)

    def _ending_of(self, rate_mva: float, base: float, is_worse: bool) -> str:
        shown = f"{base * rate_mva:.5f}" if rate_mva else f"{base:.7f}"
        return "\n" if self._is_short else f",{shown},{is_worse:d}\n"

    def _cells_of(self, element: int) -> tuple[float, float, tuple[str, str], tuple[str, str]]:
        """A line's rating or 0, a bus's lower limit, and the cells around each kind of value."""
        region, network, limits = self.region, self.network, self._limits
        if element < len(limits.buses):
            buses, row = region.model.buses, int(limits.buses[element])
            low, high = (
                (
                    f",{kind},{buses.number[row]},,,,,",
                    f",{float(limit[row])}{self._names(buses, row)}",
                )
                for kind, limit in (("low_voltage", buses.vm_min), ("high_voltage", buses.vm_max))
            )
            return 0.0, float(buses.vm_min[row]), low, high
        line = element - len(limits.buses)
        if line < len(network.branch_rows):
            row, table = network.branch_rows[line], region.model.branches
            number = f"{region.branch_rows[row]},"
        else:
            row, table = network.tie_rows[line - len(network.branch_rows)], region.tie_branches
            number = ("{}," if region.origin else ",{}").format(region.ties.row[row])
        rate_mva, (first, second) = float(limits.rate_mva[line]), table.bus[row]
        cells = f",overload,,{number},{first},{second},", f",{rate_mva}{self._names(table, row)}"
        return rate_mva, 0.0, cells, cells

    def _names(self, elements: Buses | Branches, row: int) -> str:
        if self._is_short:
            return ""
        label = self.region.label(elements, row) if self.region.model.has_own_names else ""
        return f",{text_cell(str(elements.source_id[row]))},{text_cell(label) if label else ''}"

"""The case that `runpp` builds from a net, which has every element's electrical model.

This is the only use of pandapower's private functions. The extra pins their release.
"""

import copy
from importlib import import_module
from typing import Any

import numpy as np

from common.arrays import Floats, Indices
from common.errors import InputError

#: `runpp`'s defaults. A net's `user_pf_options` go before them, but for the second set.
_DEFAULTS = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "voltage_depend_loads": True,
    "consider_line_temperature": False,
}
_FIXED = {
    **dict.fromkeys(("enforce_p_lims", "enforce_q_lims", "distributed_slack", "tdpf"), False),
    **dict.fromkeys(("numba", "lightsim2grid"), False),
    "algorithm": "nr",
    "init": "flat",
    "max_iteration": 10,
    "tolerance_mva": 1e-8,
    "trafo_loading": "current",
    "check_connectivity": True,
}
_FURTHER = ("trafo3w_losses", "switch_rx_ratio", "neglect_open_switch_branches")


class InternalCase:
    """Of a copy of the net. With `fused` false, each bus stays a bus, and switches are branches."""

    def __init__(self, given: Any, source: str, *, fused: bool) -> None:
        auxiliary = import_module("pandapower.auxiliary")
        try:
            self.net = net = copy.deepcopy(given)
            own, net.user_pf_options = dict(net.user_pf_options), {}
            #: Per switch: it joins two buses without any impedance.
            self.is_jumper = (net.switch["et"] == "b") & ~(net.switch["z_ohm"] > 0)
            if not fused:
                net.switch.loc[self.is_jumper, "z_ohm"] = 1.0
            chosen = {name: own[name] for name in (*_DEFAULTS, *_FURTHER) if name in own}
            auxiliary._init_runpp_options(net, **_DEFAULTS | chosen | _FIXED)
            auxiliary._add_auxiliary_elements(net)
            net._pd2ppc_lookups = dict.fromkeys(
                ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"), np.empty(0, np.int64)
            )
            self._case = import_module("pandapower.pd2ppc")._pd2ppc(net)[0]
        except Exception as error:  # of any kind, from a library that is given a user's data
            cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
            raise InputError(
                f"{source}: pandapower cannot make a power flow of it: {cause}."
            ) from None
        self.base_mva = float(self._case["baseMVA"])
        self.branch_ends = np.column_stack([self.branch("F_BUS"), self.branch("T_BUS")]).astype(int)

    def bus(self, column: str) -> Floats:
        """A column by pandapower's name for it."""
        return self._column("bus", "idx_bus", column)

    def branch(self, column: str) -> Floats:
        """Likewise."""
        return self._column("branch", "idx_brch", column)

    def _column(self, table: str, module: str, column: str) -> Floats:
        position = getattr(import_module(f"pandapower.pypower.{module}"), column)
        return np.array(self._case[table][:, position].real, dtype=float)

    def rows_of(self, buses: Any) -> Indices:
        """Where buses of the net are in the case."""
        rows: Indices = self.net._pd2ppc_lookups["bus"][np.asarray(buses, dtype=np.int64)]
        return rows

    def inner_rows(self, kind: str) -> Indices:
        """The buses that the case has for each element of this table."""
        return self.rows_of(self.net._pd2ppc_lookups.get("aux", {}).get(kind, ()))

    @property
    def branch_ranges(self) -> dict[str, tuple[int, int]]:
        """Per table of the net: where its branches start and stop."""
        return dict(self.net._pd2ppc_lookups["branch"])

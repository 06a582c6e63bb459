"""Holds a result against the equations and the rules, with PYPOWER's admittances alone."""

import numpy as np
from numpy.testing import assert_allclose
from pypower.makeYbus import makeYbus

from agents.formats.matpower.case import Branch, Bus, Gen
from tests.solver.grids import phasors


class Check:
    """A result of a case that was split, in the case's rows. Powers are complex MVA."""

    def __init__(self, case, result):
        self.regions = result.regions
        self.case, self.summary = case, result.summary
        bus, gen, branch = (case[name].copy() for name in ("bus", "gen", "branch"))
        self.row = {number: row for row, number in enumerate(bus[:, Bus.ID])}
        rows = np.vectorize(self.row.get, otypes=[int])
        buses, units = result.buses, result.generators
        order = rows(buses["bus"]).argsort()
        self.voltage = phasors(buses["vm"], buses["va_deg"])[order]
        self.region, self.injection = (
            buses["region"][order],
            (buses["p_mw"] + 1j * buses["q_mvar"])[order],
        )
        self.output = (units["p_mw"] + 1j * units["q_mvar"])[units["row"].argsort()]
        self.live = bus[:, Bus.TYPE] != 4
        self.at, self.ends = rows(gen[:, Gen.BUS]), rows(branch[:, :2])
        self.online = (gen[:, Gen.STATUS] > 0) & self.live[self.at]

        bus[:, Bus.ID], branch[:, :2] = np.arange(len(bus)), self.ends
        branch[~self.live[self.ends].all(axis=1), Branch.STATUS] = 0
        y_bus, y_from, y_to = makeYbus(case["baseMVA"], bus, branch)
        v, base = self.voltage, case["baseMVA"]
        self.fed = v * (y_bus @ v).conj() * base
        self.flows = v[self.ends] * np.c_[y_from @ v, y_to @ v].conj() * base
        #: What each bus's load must have been at 1 p.u., for the flows to be what they are.
        drawn, vm = self.per_bus(self.output) - self.fed, abs(v)[:, None]
        parts = case.get("bus_zip", np.zeros((len(bus), 4)))
        factor = 1 + parts[:, ::2] * (vm - 1) + parts[:, 1::2] * (vm**2 - 1)
        self.load = drawn.real / factor[:, 0] + 1j * drawn.imag / factor[:, 1]
        self.planned_load = bus[:, Bus.PD_MW] + 1j * bus[:, Bus.QD_MVAR]

    def per_bus(self, values):
        total = np.zeros(len(self.voltage), values.dtype)
        np.add.at(total, self.at[self.online], values[self.online])
        return total

    def interchanges(self):
        """By region: over its ties, the mean of both ends."""
        middle = (self.flows[:, 0] - self.flows[:, 1]).real / 2
        return {
            name: middle @ ((self.region[self.ends] == name) @ np.array([1, -1]))
            for name in set(self.region)
        }

    def equations(self, loads_balance=False):
        close = {"rtol": 0, "atol": 1e-5 * self.case["baseMVA"] / 100 + 1e-5}
        assert_allclose(self.injection[self.live], self.fed[self.live], **close)
        if not loads_balance:
            assert_allclose(self.load[self.live], self.planned_load[self.live], **close)

    def _participants(self, participation):
        """Per unit or load: its bus, its change, its weight, and its room down and up."""
        if participation == "load":
            planned = self.planned_load
            scale = np.divide(
                self.load.real, planned.real, where=planned.real != 0, out=np.ones(len(planned))
            )
            assert_allclose(
                (planned * scale)[self.live], self.load[self.live], rtol=1e-5, atol=1e-4
            )
            p, at, endless = -planned.real, np.arange(len(planned)), np.full(len(planned), np.inf)
            change, weight, low, high = -self.load.real - p, abs(p) * self.live, -endless, endless
        else:
            p, high, low = self.case["gen"][:, [Gen.P_MW, Gen.P_MAX, Gen.P_MIN]].T
            takes_part = (low <= p) & (p <= high) & (abs(p) >= 1e-4) & (high <= 10_000)
            takes_part &= self.online & (high >= low + 1e-4)
            weight = np.where(takes_part, high.clip(0) if participation == "pmax" else abs(p), 0)
            at, change = self.at, self.output.real - p
        down, up = (
            np.where(p > 0, low.clip(0), low) - p,
            np.where(p < 0, high.clip(max=0), high) - p,
        )
        return at, change, weight, down, up

    def shares(self, groups, participation="pmax"):
        """Each group of buses has one level that explains all its changes. Returns the levels."""
        at, change, weight, down, up = self._participants(participation)
        if participation == "load":
            assert_allclose(
                self.output.real[self.online], self.case["gen"][self.online, Gen.P_MW], atol=1e-4
            )
        active = self.live if participation == "load" else self.online
        assert_allclose(change[active & (weight == 0)], 0, atol=1e-4)
        levels = []
        for group in groups:
            members = group[at] & (weight > 0)
            asked = change[members] / weight[members]
            sure = np.where(abs(change[members]) > 1e-5, abs(asked) - 1e-5 / weight[members], 0)
            levels.append(asked[sure.argmax()] if members.any() else 0)
            expected = (levels[-1] * weight[members]).clip(down[members], up[members])
            assert_allclose(change[members], expected, rtol=1e-6, atol=1e-4)
        return levels

    def meets_a_limit(self, participation="pmax"):
        _, change, weight, down, up = self._participants(participation)
        return bool(((weight > 0) & ((change <= down + 1e-6) | (change >= up - 1e-6))).any())

    def schedule(self, exports_mw, participation="pmax"):
        """For one island. Regions without an export share one level."""
        found = self.interchanges()
        for region in self.summary["per_region"]:
            assert abs(region["interchange_mw"] - found[region["name"]]) < 1e-5
            assert region["schedule_mw"] == exports_mw.get(region["name"])
        assert all(abs(found[name] - mw) < 1e-4 for name, mw in exports_mw.items())
        groups = [self.region == name for name in exports_mw]
        self.shares([*groups, ~np.isin(self.region, list(exports_mw))], participation)

    def set_points(self, limits):
        """Each regulating bus holds its voltage or, with `limits`, sits at one that explains it.

        Returns how many buses sit at a limit.
        """
        gen, kind = self.case["gen"], self.case["bus"][:, Bus.TYPE]
        regulated = self.case.get("gen_regulation", np.zeros((len(gen), 2)))[:, 0]
        units = np.flatnonzero(self.online & (kind[self.at] != 1))
        error = np.zeros(len(kind))
        for unit in units:  # the last on a bus holds
            target = self.row[regulated[unit]] if regulated[unit] else self.at[unit]
            error[self.at[unit]] = abs(self.voltage[target]) - gen[unit, Gen.VM]
        q, low, high = map(self.per_bus, (self.output.imag, gen[:, Gen.Q_MIN], gen[:, Gen.Q_MAX]))
        holds, regulates = abs(error) < 1e-6, np.isin(np.arange(len(kind)), self.at[units])
        limited = regulates & (kind == 2) & limits
        assert holds[~limited].all()
        assert ((low - 1e-4 < q) & (q < high + 1e-4))[limited].all()
        explained = np.where(error > 0, abs(q - low), abs(q - high)) < 1e-4
        assert (holds | explained)[limited].all()
        return int((~holds).sum())

    def best_effort(self, exports_mw, participation="pmax"):
        """For one island and any schedule: whoever misses an export has no other way."""
        at, change, weight, down, up = self._participants(participation)
        regions = {each["name"]: each for each in self.summary["per_region"]}
        found, leftover = self.interchanges(), self.summary["unbalanced_mw"]

        def is_spent(names, direction):
            members = np.isin(self.region, names)[at] & (weight > 0)
            room = (up if direction > 0 else down) - change
            at_reference = self.case["bus"][at, Bus.TYPE] == 3
            return (abs(room[members & ~(at_reference & (leftover != 0))]) < 1e-4).all()

        if leftover:
            assert is_spent(list(regions), leftover)
            return
        groups = [self.region == name for name in exports_mw]
        self.shares([*groups, ~np.isin(self.region, list(exports_mw))], participation)
        # Each region comes as near to its export as it can, and from there all shift alike.
        shifts = {}
        for name, mw in exports_mw.items():
            members = (self.region == name)[at] & (weight > 0)
            given = change[members].sum()
            needed = given + mw - found[name]
            reached = np.clip(needed, down[members].sum(), up[members].sum())
            assert abs(regions[name]["shortfall_mw"] - (mw - found[name])) < 2e-4
            assert abs(self.regions[name].standing.lacking_mw - (needed - reached)) < 2e-4
            named = any(f"Region {name} cannot reach" in each for each in self.summary["warnings"])
            assert named == (abs(needed - reached) > 1e-4)
            shifts[name] = given - reached
        shift = max(shifts.values(), key=abs, default=0)
        assert abs(shift) < 1e-4 or is_spent(
            [name for name in regions if name not in shifts], shift
        )
        assert all(abs(mw - shift) < 1e-4 or is_spent([name], shift) for name, mw in shifts.items())

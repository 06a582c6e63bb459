"""A PYPOWER-style case in PowSyBl's OpenLoadFlow, for the benchmark and for the tests.

The network is built element by element, since the MATPOWER importer moves a transformer's charging.
"""

import numpy as np
import pandas as pd
import pypowsybl as powsybl
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn

KV = 100.0
BALANCE_TYPES = {
    "pmax": "PROPORTIONAL_TO_GENERATION_P_MAX",
    "pg": "PROPORTIONAL_TO_GENERATION_P",
    "load": "PROPORTIONAL_TO_LOAD",
}


def _ids(prefix, numbers):
    return [f"{prefix}{int(number)}" for number in numbers]


def _frame(ids, **columns):
    return pd.DataFrame(columns, index=pd.Index(ids, name="id"))


def _at(buses, end=""):
    return {f"voltage_level{end}_id": _ids("V", buses), f"bus{end}_id": _ids("B", buses)}


class OpenLoadFlow:
    """For a case with one island, and no isolated bus. Rows from 0 name generators and branches."""

    def __init__(self, case):
        self.case, self.network = case, powsybl.network.create_empty()
        network, bus = self.network, case["bus"]
        self.numbers = numbers = bus[:, bs.BUS_I]
        self._ohms = KV**2 / case["baseMVA"]
        network.create_substations(id="S")
        network.create_voltage_levels(
            _frame(_ids("V", numbers), substation_id="S", topology_kind="BUS_BREAKER", nominal_v=KV)
        )
        network.create_buses(_frame(_ids("B", numbers), voltage_level_id=_ids("V", numbers)))
        loads = {"p0": bus[:, bs.PD], "q0": bus[:, bs.QD]}
        network.create_loads(_frame(_ids("L", numbers), **_at(numbers), **loads))
        self._add_generators()
        self._add_shunts(self._add_branches())
        self.reset()

    def reset(self):
        """Back to the stored voltages."""
        bus = self.case["bus"]
        voltages = {"v_mag": bus[:, bs.VM] * KV, "v_angle": bus[:, bs.VA]}
        self.network.update_buses(_frame([f"V{n:.0f}_0" for n in self.numbers], **voltages))

    def _add_generators(self):
        rows = np.flatnonzero(self.case["gen"][:, gn.GEN_STATUS] > 0)
        gen, ids, bus = self.case["gen"][rows], _ids("G", rows), self.case["bus"]
        self.network.create_generators(
            _frame(
                ids,
                **_at(gen[:, gn.GEN_BUS]),
                # At zero and below its Pmin, a unit would give up its voltage control.
                min_p=np.where(
                    gen[:, gn.PG] == 0, gen[:, gn.PMIN].clip(max=0), gen[:, gn.PMIN]
                ).clip(-1e9),
                max_p=gen[:, gn.PMAX].clip(max=1e9),
                target_p=gen[:, gn.PG],
                target_q=gen[:, gn.QG],
                target_v=gen[:, gn.VG] * KV,
                voltage_regulator_on=np.isin(gen[:, gn.GEN_BUS], self.numbers[bus[:, 1] > bs.PQ]),
            )
        )
        limits = {"min_q": gen[:, gn.QMIN].clip(-1e9), "max_q": gen[:, gn.QMAX].clip(max=1e9)}
        self.network.create_minmax_reactive_limits(_frame(ids, **limits))
        for name, (bus, key) in zip(
            ids,
            self.case.get("gen_regulation", np.zeros((len(self.case["gen"]), 2)))[rows],
            strict=True,
        ):
            if bus:
                self.network.update_generators(id=name, regulated_element_id=f"L{bus:.0f}")
            if key:
                self.network.create_extensions(
                    "coordinatedReactiveControl", generator_id=name, q_percent=key
                )

    def _add_branches(self):
        """Without their charging, which is returned as MVAr per bus."""
        rows = np.flatnonzero(self.case["branch"][:, br.BR_STATUS])
        branch = self.case["branch"][rows]
        ratio = np.where(branch[:, br.TAP] == 0, 1, branch[:, br.TAP])
        frame = _frame(
            _ids("T", rows),
            **_at(branch[:, br.F_BUS], 1),
            **_at(branch[:, br.T_BUS], 2),
            r=branch[:, br.BR_R] * self._ohms,
            x=branch[:, br.BR_X] * self._ohms,
        )
        is_line = (ratio == 1) & (branch[:, br.SHIFT] == 0)
        self.network.create_lines(frame[is_line])
        if not is_line.all():
            rated = frame.assign(rated_u1=KV * ratio, rated_u2=KV, g=0.0, b=0.0)
            self.network.create_2_windings_transformers(rated[~is_line])
        if (shifts := branch[:, br.SHIFT] != 0).any():
            ids = frame.index[shifts]
            self.network.create_phase_tap_changers(
                _frame(ids, regulation_mode="CURRENT_LIMITER", regulating=False, low_tap=0, tap=0),
                _frame(ids, alpha=-branch[shifts, br.SHIFT], rho=1.0, r=0.0, x=0.0, g=0.0, b=0.0),
            )
        half = branch[:, br.BR_B] * self.case["baseMVA"] / 2
        charging = pd.Series(np.r_[half / ratio**2, half], branch[:, :2].T.ravel())
        return charging.groupby(level=0).sum().reindex(self.numbers, fill_value=0.0).to_numpy()

    def _add_shunts(self, charging):
        bus = self.case["bus"]
        siemens = np.c_[bus[:, bs.GS], bus[:, bs.BS] + charging] / KV**2
        has = siemens.any(axis=1)
        if has.any():
            ids, (g, b) = _ids("C", self.numbers[has]), siemens[has].T
            self.network.create_shunt_compensators(
                _frame(ids, **_at(self.numbers[has]), model_type="LINEAR", section_count=1),
                _frame(ids, g_per_section=g, b_per_section=b, max_section_count=1),
            )

    def hold_exports(self, exports_mw):
        """By area number. OpenLoadFlow measures an import, as what enters the ties' far ends."""
        network, branch = self.network, self.case["branch"]
        area = pd.Series(self.case["bus"][:, bs.BUS_AREA], self.numbers)
        targets = [-mw for mw in exports_mw.values()]
        areas = _frame(_ids("A", exports_mw), area_type="ControlArea", interchange_target=targets)
        network.create_areas(areas)
        network.create_areas_voltage_levels(
            _frame(_ids("A", area), voltage_level_id=_ids("V", area.index))
        )
        near, far = (area[branch[:, end]].to_numpy() for end in (br.F_BUS, br.T_BUS))
        rows = np.flatnonzero((near != far) & (branch[:, br.BR_STATUS] != 0))
        network.create_areas_boundaries(
            _frame(
                _ids("A", np.r_[near[rows], far[rows]]),
                boundary_type="TERMINAL",
                element=_ids("T", rows) * 2,
                side=["TWO"] * len(rows) + ["ONE"] * len(rows),
                ac=True,
            )
        )

    def parameters(self, balance="reference", participation="pmax", limits=False, **more):
        """For tieflow's options of those names, and as near to its tolerance as they go."""
        reference = self.numbers[self.case["bus"][:, bs.BUS_TYPE] == bs.REF][0]
        settings = {
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": f"V{reference:.0f}_0",
            "newtonRaphsonConvEpsPerEq": 1e-9,
            "slackBusPMaxMismatch": 1e-4,
            "areaInterchangePMaxMismatch": 1e-4,
            "maxReactivePowerMismatch": 1e-6,
            "maxOuterLoopIterations": 100,
            "areaInterchangeControl": balance == "interchange",
            "loadPowerFactorConstant": True,
        } | more
        return powsybl.loadflow.Parameters(
            voltage_init_mode=powsybl.loadflow.VoltageInitMode.PREVIOUS_VALUES,
            use_reactive_limits=limits,
            distributed_slack=balance == "shared",
            balance_type=getattr(powsybl.loadflow.BalanceType, BALANCE_TYPES[participation]),
            read_slack_bus=False,
            write_slack_bus=False,
            provider_parameters={
                key: str(value).lower() if isinstance(value, bool) else str(value)
                for key, value in settings.items()
            },
        )

    def run(self, parameters):
        """Raises unless it converges."""
        (result,) = powsybl.loadflow.run_ac(self.network, parameters)
        if result.status.name != "CONVERGED":
            raise ArithmeticError(f"OpenLoadFlow: {result.status_text}")
        return result

    def voltages(self):
        """In the rows of the case, with the reference bus at its stored angle."""
        buses = self.network.get_buses().loc[[f"V{n:.0f}_0" for n in self.numbers]]
        reference = np.flatnonzero(self.case["bus"][:, bs.BUS_TYPE] == bs.REF)[0]
        angles = buses.v_angle - buses.v_angle.iloc[reference] + self.case["bus"][reference, bs.VA]
        return (buses.v_mag / KV * np.exp(1j * np.radians(angles))).to_numpy()

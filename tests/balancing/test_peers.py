"""Against OpenLoadFlow and pandapower, which the extra `peers` installs."""

import numpy as np
import pytest

import tieflow
from agents.formats.matpower import case_from_dict, write_case
from agents.formats.matpower.case import Branch, Bus, Gen
from tests.balancing import grids
from tests.balancing.check import Check
from tests.balancing.test_sharing import CASES
from tests.batch.running import batch, voltages
from tests.solver.grids import phasors, tables


@pytest.fixture(scope="module")
def peer():
    pytest.importorskip("pypowsybl")
    from benchmarks.openloadflow import OpenLoadFlow

    return OpenLoadFlow


def assert_same_voltages(case, flow, parameters, result, atol):
    flow.reset()
    flow.run(parameters)
    np.testing.assert_allclose(Check(case, result).voltage, flow.voltages(), rtol=0, atol=atol)


def large_ones_slow(names):
    small = ("case30", "case39", "case118", "case300", "case_ACTIVSg500", "case_RTS_GMLC")
    return [name if name in small else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", large_ones_slow(CASES))
def test_sharing_is_openloadflows(peer, name):
    flow = peer(case := grids.stressed(name, 1.01))
    for participation in ("pmax", "pg", "load"):
        result = tieflow.solve(case, balance="shared", participation=participation, regions=4)
        assert_same_voltages(case, flow, flow.parameters("shared", participation), result, 1e-5)


@pytest.mark.parametrize("name", large_ones_slow(CASES))
def test_holding_exports_is_openloadflows(peer, name):
    """It measures at terminals, so the rules coincide where the ties have no losses."""
    case = grids.stressed(name, 1.01)
    parts = Check(case, tieflow.solve(case, regions=4))
    case["bus"][:, Bus.AREA] = area = np.unique(parts.region, return_inverse=True)[1] + 1
    case["branch"][area[parts.ends[:, 0]] != area[parts.ends[:, 1]], Branch.R] = 0
    shared = Check(case, tieflow.solve(case, balance="shared"))
    exports = {region: 0.99 * mw for region, mw in shared.interchanges().items()}
    result = tieflow.solve(case, balance="interchange", schedule=exports)
    Check(case, result).schedule(exports)
    flow = peer(case)
    flow.hold_exports({number: exports[f"area-{number}"] for number in range(1, 5)})
    assert_same_voltages(case, flow, flow.parameters("interchange"), result, 1e-5)


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case39", "case118", "case_ACTIVSg500"])
@pytest.mark.parametrize("seed", range(2))
def test_remote_regulation_is_openloadflows(peer, name, seed):
    flow = peer(case := grids.with_regulators(tables(name), np.random.default_rng(seed)))
    for regions in (1, 7):
        result = tieflow.solve(case, regions=regions)
        assert_same_voltages(case, flow, flow.parameters(), result, 1e-6)


@pytest.mark.parametrize("name", ["case39", "case118", "case_ACTIVSg500"])
def test_release_is_openloadflows(peer, name):
    case = grids.with_regulators(tables(name), np.random.default_rng(0), together=0)
    at_reference = np.isin(case["gen"][:, Gen.BUS], case["bus"][case["bus"][:, Bus.TYPE] == 3, 0])
    case["gen"][at_reference, Gen.Q_MAX], case["gen"][at_reference, Gen.Q_MIN] = 9999, -9999
    result, flow = tieflow.solve(case, regions=3, q_release=True), peer(case)
    assert result.summary["limited_buses"]
    assert_same_voltages(case, flow, flow.parameters(limits=True), result, 1e-6)


@pytest.mark.parametrize("name", ["case9", "case30", "case39"])
def test_voltage_dependent_loads_are_pandapowers(name):
    pandapower = pytest.importorskip("pandapower")
    from pandapower import networks

    net, case = getattr(networks, name)(), tables(name)
    parts = grids.with_load_models(case, np.random.default_rng(0))["bus_zip"]
    parts[case["bus"][:, Bus.TYPE] != 1] = 0  # there, pandapower scales the generation too
    for column, values in zip(("i_p", "z_p", "i_q", "z_q"), parts[net.load.bus].T, strict=True):
        net.load[f"const_{column}_percent"] = 100 * values
    for table in (net.gen, net.ext_grid):  # its copy of case9 is from an earlier MATPOWER
        table["vm_pu"] = (table.bus + 1).map(dict(case["gen"][:, [Gen.BUS, Gen.VM]]))
    net.ext_grid["va_degree"] = case["bus"][net.ext_grid.bus, Bus.VA_DEG]
    pandapower.runpp(net, tolerance_mva=1e-9, max_iteration=50, numba=False)
    found = Check(case, tieflow.solve(case | {"bus_zip": parts}, regions=3)).voltage
    expected = phasors(net.res_bus.vm_pu, net.res_bus.va_degree)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
    assert abs(found - Check(case, tieflow.solve(case)).voltage).max() > 1e-4


def test_outages_with_shared_balancing_are_those_of_its_security_analysis(peer, tmp_path):
    from pypowsybl import security

    from benchmarks.openloadflow import KV

    case = tables("case_ACTIVSg200")
    case["branch"][:, Branch.B] = 0  # which the peer's model has at the buses
    flow, analysis = peer(case), security.create_analysis()
    ids = [f"T{row}" for row in range(len(case["branch"]))]
    analysis.add_single_element_contingencies(ids)
    analysis.add_monitored_elements(voltage_level_ids=[f"V{each:.0f}" for each in flow.numbers])
    found = analysis.run_ac(flow.network, flow.parameters("shared")).bus_results.dropna()
    write_case(whole := case_from_dict(case), tmp_path / "grid.m")
    words = "--regions", 4, "--outages", "all", "--balance", "shared", "--voltages"
    out, compared = batch(tmp_path / "grid.m", tmp_path / "out", *words), 0
    for own, ours in zip(ids, voltages(out, whole), strict=True):
        buses = found[found.index.get_level_values(0) == own]
        if len(buses) > 100:  # it solves only the part with its slack bus, however small
            at = [int(each[1:]) - 1 for each in buses.index.get_level_values("voltage_level_id")]
            theirs = phasors(buses["v_mag"].to_numpy() / KV, buses["v_angle"].to_numpy())
            theirs *= np.exp(1j * np.angle(ours[at[0]] / theirs[0]))
            assert np.abs(ours[at] - theirs).max() < 1e-5, own
            compared += 1
    assert compared >= 244

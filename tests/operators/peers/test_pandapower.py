"""pandapower's nets, against its own `runpp`."""

import json
from importlib.util import find_spec

import numpy as np
import pytest

import tieflow
from tests.batch.running import batch, written
from tests.operators.solving import by_id, error, voltages_in
from tests.solver.grids import phasors

pytestmark = [
    pytest.mark.skipif(not find_spec("pandapower"), reason="needs the extra pandapower"),
    pytest.mark.filterwarnings("ignore"),
]
NETS = """example_simple example_multivoltage mv_oberrhein create_cigre_network_hv
create_cigre_network_mv create_cigre_network_lv panda_four_load_branch simple_four_bus_system
simple_mv_open_ring_net create_kerber_dorfnetz create_dickert_lv_network case9 case24_ieee_rts
case33bw case89pegase case300 iceland GBreducednetwork"""


def net_named(name):
    from pandapower import networks

    return getattr(networks, name)()


def assert_as_runpp(result, net):
    import pandapower

    pandapower.runpp(net, tolerance_mva=1e-9, max_iteration=50, numba=False, lightsim2grid=False)
    buses = net.res_bus.dropna(subset="vm_pu")
    assert (
        error(
            by_id(result),
            dict(zip(buses.index, phasors(buses.vm_pu, buses.va_degree), strict=True)),
        )
        < 1e-6
    )
    flows = {}
    for table in (result.branches, result.ties):
        flows.update(zip(table["source_id"], table["p_from_mw"], strict=True))
    lines = net.res_line.p_from_mw.fillna(0)
    np.testing.assert_allclose([flows[f"line {index}"] for index in lines.index], lines, atol=1e-3)


@pytest.mark.parametrize("name", NETS.split())
def test_a_net_gives_runpps_voltages(name):
    net = net_named(name)
    assert_as_runpp(tieflow.solve(net, regions=2), net)


@pytest.fixture
def rich():
    import pandapower

    net = net_named("example_multivoltage")
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 30.0, 50.0
    pandapower.create_dcline(net, 33, 35, 5, 2, 0.1, 1.03, 1.01)
    net.gen.in_service = False
    pandapower.create_storage(net, 40, 0.3, 1, 0.1)
    pandapower.create_motor(net, 41, 0.2, 0.9)
    pandapower.create_sgen(net, net.load.bus.iloc[0], 3, 1, scaling=0.5)
    pandapower.create_load(net, pandapower.create_bus(net, 20, index=500), 1)
    pandapower.control.ConstControl(net, "load", "p_mw", [0])
    net.bus.loc[56, "in_service"] = False
    net.user_pf_options = {"trafo_model": "pi"}
    return net


def test_a_net_stays_as_it_is_and_its_json_reads_alike(rich, tmp_path):
    import pandapower

    before = pandapower.to_json(rich)
    result = tieflow.solve(rich, regions=3)
    assert pandapower.to_json(rich) == before
    (tmp_path / "net.json").write_text(before)
    stored = tieflow.solve(tmp_path / "net.json", regions=3)
    assert error(by_id(stored), by_id(result)) < 1e-9
    for each in (result, stored):
        assert_as_runpp(each, rich)
        for text in ("as in runpp: 500", "do not run: controller 0"):
            assert text in "".join(each.summary["warnings"])
    assert {"ext_grid 0", "dcline 0 from", "xward 1"} < set(result.generators["source_id"])


def test_one_of_a_buss_loads_or_shunts_goes_out_by_its_name(tmp_path):
    import pandapower

    net = net_named("example_simple")
    load = pandapower.create_load(net, net.load.bus[0], 3, 1, scaling=0.7)
    shunt = pandapower.create_shunt(
        net, net.shunt.bus[0], -2, 0.1, vn_kv=100, step=2, max_step=3, name="CAP"
    )
    pandapower.create_ward(net, net.load.bus[0], 1, 0.5, 0.2, 0.1)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    outages = written(tmp_path / "t.csv", f"scenario,load,shunt\na,load {load},CAP")
    out = batch(tmp_path / "net.json", tmp_path / "out", "--outages", outages, "--voltages")
    net.load.loc[load, "in_service"] = net.shunt.loc[shunt, "in_service"] = False
    pandapower.runpp(net, tolerance_mva=1e-9, numba=False)
    expected = phasors(net.res_bus.vm_pu, net.res_bus.va_degree)
    assert error(voltages_in(out, 0), dict(zip(net.bus.index, expected, strict=True))) < 1e-6


def test_what_is_not_modelled_is_refused_by_name(rich):
    import pandapower

    rich.impedance.xtf_pu *= 2
    with pytest.raises(tieflow.InputError, match="impedance 0 differs between its two directions"):
        tieflow.solve(rich)
    pandapower.create_svc(rich, 33, 1, -10, 1.0, 90)
    with pytest.raises(tieflow.InputError, match="does not model svc 0"):
        tieflow.solve(rich)
    net = net_named("case9")
    net.ext_grid.in_service = False
    with pytest.raises(
        tieflow.InputError, match="cannot make a power flow of it: No reference bus"
    ):
        tieflow.solve(net)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda net: net.update(name={"_module": "this", "_class": "s", "_object": 1}),
            "name holds Python objects",
        ),
        (lambda net: net["bus"].update(_object="/other.json"), "table bus, near"),
        (
            lambda net: net["load"].update(_object=net["load"]["_object"].replace("90.0", "9O.0")),
            "table load, near .*9O",
        ),
    ],
)
def test_a_json_file_gives_only_its_tables(tmp_path, edit, message):
    import pandapower

    content = json.loads(pandapower.to_json(net_named("case9")))
    edit(content["_object"])
    (tmp_path / "net.json").write_text(json.dumps(content, indent=1))
    with pytest.raises(tieflow.InputError, match=message):
        tieflow.solve(tmp_path / "net.json")
    (tmp_path / "net.json").write_text(json.dumps(content, indent=1)[:300])
    with pytest.raises(tieflow.InputError, match=r"net\.json, line \d+: this is not valid JSON"):
        tieflow.solve(tmp_path / "net.json")


def test_the_slack_gen_takes_the_slack_and_a_load_without_a_value_is_named():
    import pandapower

    net = net_named("case9")
    net.ext_grid.in_service = False
    units = [pandapower.create_gen(net, 0, 10, slack=slack) for slack in (False, True)]
    result = tieflow.solve(net)
    assert_as_runpp(result, net)
    outputs = dict(zip(result.generators["source_id"], result.generators["p_mw"], strict=True))
    assert [outputs[f"gen {k}"] for k in units] == pytest.approx(net.res_gen.p_mw[units].tolist())
    net.load.loc[1, "q_mvar"] = np.nan
    with pytest.raises(tieflow.InputError, match="load 1 has no usable q_mvar"):
        tieflow.solve(net)

"""UCTE, CGMES and XIIDM, against OpenLoadFlow and dense solves."""

import json
import re
import shutil
from importlib.util import find_spec

import numpy as np
import pytest

import tieflow
from agents.formats import read_grid
from agents.formats.powsybl import archives
from agents.storage.result_file import read_result
from tests.mpi.launcher import mpirun
from tests.operators.peers.cgmes_files import (
    BOUNDARY_POINT,
    LINES,
    LOADS,
    boundary,
    operator,
    zipped,
)
from tests.operators.solving import Circuit, by_id, command, error, rows_of
from tests.operators.trial import hold_trial
from tests.solver.grids import phasors
from tests.trial.parties import PATIENCE, TIEFLOW, Program
from tests.trial.test_ranks import needs_strace, opened

pytestmark = pytest.mark.skipif(not find_spec("pypowsybl"), reason="needs the extra powsybl")
SETTINGS = {"remote": {}, "limits": {"q_release": True}, "shared": {"balance": "shared"}}


def assert_kv(result, expected, tolerance=1e-8):
    """Each row that has one of these ids, in whichever region."""
    buses = result.buses
    rows = np.isin(buses["source_id"], list(expected)) & (buses["type"] != 4)
    assert set(buses["source_id"][rows]) == expected.keys()
    wrong = phasors(buses["v_kv"], buses["va_deg"])[rows] - [
        expected[each] for each in buses["source_id"][rows]
    ]
    assert np.abs(wrong / buses["base_kv"][rows]).max() < tolerance


def warned(result, text):
    return [each for each in result.summary["warnings"] if text in each]


def expected_kv():
    circuit = Circuit(dict.fromkeys(("B1", "B2", "N1", "N2", "XA", "XB"), 410))
    for ends, ohms in (LINES["BE"] | LINES["NL"]).items():
        circuit.branch(*ends, ohms)
    loads = {node: -mva for node, mva in (LOADS["BE"] | LOADS["NL"]).items()}
    return circuit.solve(lambda _: loads | {"N1": 350}, {"N1": ("N1", 405)})


@pytest.fixture
def cgmes(tmp_path):
    for name in ("BE", "NL"):
        zipped(tmp_path / name / "model.zip", operator(name).files())
    zipped(tmp_path / "boundary.zip", boundary().files())
    regions = '[[region]]\nname = "BE"\ncase = "BE/model.zip"\nreference = "B1"\n'
    regions += '[[region]]\nname = "NL"\ncase = "NL/model.zip"\n'
    (tmp_path / "study.toml").write_text(f'boundary = "boundary.zip"\n{regions}')
    return tmp_path


def test_cgmes_as_a_study_as_one_zip_and_as_a_folder_of_zips(cgmes):
    assert_kv(tieflow.solve(cgmes), expected_kv())
    files = operator("BE").files() | operator("NL").files()
    whole = tieflow.solve(zipped(cgmes / "all.zip", files | boundary().files()), reference="_B1")
    assert_kv(whole, expected_kv())
    assert (list(whole.regions), whole.summary["warnings"]) == (["BE", "NL"], [])
    for name, text in files.items():
        zipped(cgmes / "folder" / f"{name}.zip", {name: text})
    assert_kv(
        tieflow.solve(cgmes / "folder", boundary=cgmes / "boundary.zip", reference="B1 name"),
        expected_kv(),
    )
    alone = tieflow.solve(cgmes / "NL" / "model.zip", boundary=cgmes / "boundary.zip")
    assert warned(alone, "keep their injection: XA (40 MW out) and XB (40 MW out)")
    assert alone.balance["interchange_mw"] == pytest.approx([80])


def test_a_boundary_that_pypowsybl_takes_for_ordinary_buses_still_joins(cgmes):
    files = {name: text.replace(BOUNDARY_POINT, "") for name, text in boundary().files().items()}
    zipped(cgmes / "boundary.zip", files)
    assert_kv(tieflow.solve(cgmes), expected_kv(), 1e-6)
    files |= operator("BE").files() | operator("NL").files()
    assert_kv(tieflow.solve(zipped(cgmes / "all.zip", files), reference="B1"), expected_kv())


def test_each_rank_reads_its_own_model(cgmes):
    assert mpirun(3, "solve", cgmes / "study.toml", "--out", cgmes / "out").returncode == 0
    vm = read_result(cgmes / "out/regions/NL.h5").bus.vm
    assert vm.tolist() == tieflow.solve(cgmes / "study.toml").regions["NL"].bus.vm.tolist()


@needs_strace
def test_a_trial_leads_from_two_zips_to_two_reports_and_nobody_opens_anothers(cgmes):
    def traced(party):
        return (
            "strace",
            "-f",
            "--seccomp-bpf",
            "-e",
            "trace=/^(open|creat)",
            "-A",
            "-o",
            cgmes / f"{party}.trace",
        )

    parties = {
        name: [cgmes / name / "model.zip", "--boundary", cgmes / "boundary.zip"]
        for name in ("BE", "NL")
    }
    parties["BE"] += ["--reference", "B1"]
    hold_trial(cgmes, parties, traced)
    for party in ("hub", "BE", "NL"):
        paths = {
            path.relative_to(cgmes)
            for path in opened(cgmes / f"{party}.trace")
            if cgmes in path.parents
        }
        assert {path.parts[0] for path in paths} - {"boundary.zip"} == {party}
        assert ("model.zip" in {path.name for path in paths}) == (party != "hub")
    for name, other in (("BE", "N2"), ("NL", "B2")):
        own = cgmes / name
        assert not command("report", own / "results", "--out", own / "report.html")
        assert not command("audit", own / "audit.jsonl")
        page = (own / "report.html").read_text(encoding="utf-8")
        assert f"{name[0]}2 name" in page
        assert f"{other} name" not in page + (own / "audit.jsonl").read_text()
        result = read_result(own / "results/regions" / f"{name}.h5")
        expected = [abs(expected_kv()[each]) for each in result.region.model.buses.source_id]
        assert 400 * result.bus.vm == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("profile", "edit", "message"),
    [
        (
            "SSH",
            lambda text: text.replace("500.0", "5OO"),
            r"NL_SSH\.xml, line \d+: EnergyConsumer\.p is '5OO'",
        ),
        ("SSH", lambda text: text.replace(">true<", ">yes<"), r"line 8: .*connected is 'yes'"),
        ("EQ", lambda text: text[:900], r"NL_EQ\.xml, line \d+: the file ends too early"),
        (
            "EQ",
            lambda text: text.replace("</cim:Substation>", "", 1),
            r"line \d+: this is not well-formed",
        ),
        ("TP", lambda text: text.replace("#_XA", "#_XZ"), "node XZ, which no file defines"),
        ("SSH", lambda text: text.replace("SteadyState", "Other"), "has no SSH profile"),
        (
            "EQ",
            lambda text: text.replace("?>", '?><!DOCTYPE a [<!ENTITY b SYSTEM "other.xml">]>'),
            "line 1: a DOCTYPE",
        ),
    ],
)
def test_a_fault_in_cgmes_names_its_file_and_line(cgmes, profile, edit, message):
    files = operator("NL").files()
    files[f"NL_{profile}.xml"] = edit(files[f"NL_{profile}.xml"])
    zipped(cgmes / "NL" / "model.zip", files)
    with pytest.raises(tieflow.InputError, match=message):
        tieflow.solve(cgmes / "study.toml")


def test_a_zip_that_lacks_its_boundary_is_cut_or_unpacks_too_far(cgmes, monkeypatch):
    path = cgmes / "NL" / "model.zip"
    with pytest.raises(tieflow.InputError, match="Give the boundary set: --boundary FILE"):
        tieflow.solve(path)
    inner = zipped(cgmes / "inner.zip", {"a.xml": " " * 2_000_000}).read_bytes()
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 1_000_000)
    with pytest.raises(tieflow.InputError, match="unpacks to more than the limit"):
        tieflow.solve(zipped(cgmes / "outer.zip", {"inner.zip": inner}))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(tieflow.InputError, match=r"model\.zip: the zip is damaged, cut short"):
        tieflow.solve(path)


def test_what_pypowsybl_drops_is_named(cgmes):
    model = operator("NL")
    model.equipment("FrequencyConverter", "odd", ["N2"], Equipment_EquipmentContainer="#N2-V")
    model.parts["SSH"] = [each for each in model.parts["SSH"] if "discrete" not in each]
    zipped(cgmes / "NL" / "model.zip", model.files())
    ignored, warning = tieflow.solve(cgmes / "study.toml").summary["warnings"]
    assert "settings of what lacks discrete: RegulatingControl N1-C name" in ignored
    assert re.search(
        r"the solution lacks it: FrequencyConverter odd name \(NL_EQ\.xml, line \d+\)", warning
    )


def node(code, kind=0, kv="", load=0, generation=0):
    return (
        f"{code} {'Liège'[: 5 * (code[0] == 'B')]:12} 0 {kind} {kv:6} {load:7.1f} {load / 5:7.1f} "
        f"{-generation:7.1f} 0.00000 0.00000 -2000.0 900.000 -900.00"
    )


def line(first, second, status=0, x=12):
    return f"{first} {second} 1 {status} {x / 10:6.3f} {x:6.3f} {4 * x:8.3f}    500"


UCTE_NODES = {
    "BE": [
        node("BAAAAA11", 3, "405.00", 0, 600),
        node("BBBBBB11", load=300),
        node("BBBBBB21", load=80),
    ],
    "NL": [
        node("NAAAAA11", 2, "402.00", 0, 200),
        node("NAAAAA12", load=100),
        node("NBBBBB11", load=350),
    ],
    "XX": [node("XBE_NL11", load=70), node("XBE_NL21"), node("XNL_DE11", load=45)],
}
UCTE_LINES = {
    "BE": [
        line("BAAAAA11", "BBBBBB11"),
        line("BBBBBB11", "XBE_NL11"),
        line("XBE_NL21", "BBBBBB21", x=9),
    ],
    "NL": [
        *(
            line("NAAAAA11", "NAAAAA12", 2, 0),
            line("NAAAAA12", "NBBBBB11"),
            line("NAAAAA11", "NBBBBB11", 8),
        ),
        *(line("NBBBBB11", "XBE_NL11"), line("NAAAAA11", "XNL_DE11")),
    ],
}
TRANSFORMER = "##T\nBBBBBB21 BBBBBB11 1 0 225.0 400.0 600.0 0.2000 11.000 -8.00000 2.0000   1500\n"
TRANSFORMER += "##R\nBBBBBB21 BBBBBB11 1 1.250 10   2\n"


def ucte(*countries):
    lines = [each for name in countries for each in UCTE_LINES[name]]
    text = "##C 2007.05.01\nA test\n##N\n"
    for name in (*countries, "XX"):
        text += f"##Z{name}\n" + "".join(
            f"{each}\n" for each in UCTE_NODES[name] if each[:8] in "".join(lines)
        )
    return text + "##L\n" + "\n".join(lines) + "\n" + TRANSFORMER * ("BE" in countries)


def openloadflow(network, slack, setting="remote"):
    """Complex kV by the id of the bus-breaker view."""
    from pypowsybl import loadflow

    exact = {
        "newtonRaphsonConvEpsPerEq": "1e-11",
        "slackBusPMaxMismatch": "1e-6",
        "maxReactivePowerMismatch": "1e-7",
    }
    selection = {
        "slackBusSelectionMode": "NAME",
        "slackBusesIds": slack,
        "svcVoltageMonitoring": "false",
    }
    parameters = loadflow.Parameters(
        distributed_slack=setting == "shared",
        use_reactive_limits=setting == "limits",
        read_slack_bus=False,
        hvdc_ac_emulation=False,
        provider_parameters=exact | selection,
    )
    assert loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    buses = network.get_bus_breaker_view_buses().dropna(subset="v_mag")
    return dict(zip(buses.index, phasors(buses["v_mag"], buses["v_angle"]), strict=True))


@pytest.mark.parametrize("setting", SETTINGS)
def test_ucte_whole_and_by_operator(tmp_path, setting):
    import pypowsybl

    expected = openloadflow(
        pypowsybl.network.load_from_string("a.uct", ucte("BE", "NL")), "BAAAAA1", setting
    )
    (tmp_path / "whole.uct").write_text(ucte("BE", "NL"), "utf-16")
    for name in ("BE", "NL"):
        (tmp_path / f"{name}.uct").write_text(ucte(name), "cp1252", newline="\r\n")
    (tmp_path / "study.toml").write_text(
        "".join(f'[[region]]\nname = "{each}"\ncase = "{each}.uct"\n' for each in ("BE", "NL"))
    )
    results = [
        tieflow.solve(tmp_path / each, **SETTINGS[setting]) for each in ("whole.uct", "study.toml")
    ]
    for result in results:
        assert_kv(result, expected, 1e-6)
        assert (list(result.regions), result.buses["name"][0]) == (["BE", "NL"], "Liège")
        assert "XNL_DE11 (45 MW out)" in "".join(warned(result, "keep their injection"))
        assert "NAAAAA11 NAAAAA12 1" in result.branches["source_id"]
    assert results[0].balance["interchange_mw"] == pytest.approx(
        results[1].balance["interchange_mw"]
    )
    assert results[0].balance["interchange_mw"].sum() == pytest.approx(45)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda text: text.replace("  300.0", "  3O0.0"),
            "line 6: the active load in columns 34 to 40 is '3O0.0'",
        ),
        (lambda text: text.replace("  300.0", "   300.0"), "line 6: the active load .* runs over"),
        (
            lambda text: text.replace("BAAAAA11 BBBBBB11", "BAAAAA11 BBBBBB12"),
            "line 12: the file has no node",
        ),
        (
            lambda text: text[: text.index("##L") + 36],
            "line 12: the file ends within the reactance",
        ),
        (lambda text: text[: text.index("##L")], "line 10: the file ends here, before its lines"),
        (lambda text: "a,b\n", "line 1: this is in no block"),
    ],
)
def test_a_fault_in_ucte_names_its_line(tmp_path, edit, message):
    (tmp_path / "BE.uct").write_text(edit(ucte("BE")), "utf-8")
    with pytest.raises(tieflow.InputError, match=message):
        tieflow.solve(tmp_path / "BE.uct")


def test_what_pypowsybl_changes_in_ucte_is_named(tmp_path):
    text = ucte("BE").replace(" 1.200 12.000", " 0.000  0.010", 1) + "##E\nBE NL 100\n"
    (tmp_path / "BE.uct").write_text(text, "utf-8")
    result = tieflow.solve(tmp_path / "BE.uct")
    assert warned(result, "raised to that: BAAAAA11 BBBBBB11 1")
    assert warned(result, "##E block")


def four_substations(network):
    """Node-breaker, with both kinds of DC link and a compensator that meets its limit."""
    grid = network.create_four_substations_node_breaker_network()
    grid.update_static_var_compensators(id="SVC", b_min=-2e-5, b_max=2e-5)
    return grid, "S1VL2", "GH1"


def exported_case(network):
    grid = network.create_ieee57()
    grid.update_lines(id="L1-16-1", connected2=False)
    grid.create_batteries(
        id="battery",
        voltage_level_id="VL12",
        bus_id="B12",
        min_p=-50,
        max_p=50,
        target_p=9,
        target_q=4,
    )
    return grid, "VL1", "B1-G"


def three_windings(network):
    return (
        network.create_micro_grid_be_network(),
        "929ba893-c9dc-44d7-b1fd-30834bd3ab85",
        "550ebe0d-f2b2-48c1-991f-cebea43a21aa",
    )


@pytest.mark.parametrize("make", [four_substations, exported_case, three_windings])
@pytest.mark.parametrize("setting", ["remote", "limits"])
def test_xiidm_gives_openloadflows_voltages(tmp_path, make, setting):
    import pypowsybl

    network, level, unit = make(pypowsybl.network)
    network.create_minmax_reactive_limits(id=unit, min_q=-9000.0, max_q=9000.0)
    network.save(tmp_path / "grid.xiidm")
    reference = network.get_generators(all_attributes=True).loc[unit, "bus_breaker_bus_id"]
    expected = openloadflow(network, level, setting)
    result = tieflow.solve(
        tmp_path / "grid.xiidm", reference=reference, regions=2, **SETTINGS[setting]
    )
    found, buses = by_id(result), network.get_bus_breaker_view_buses()
    kv = dict(zip(result.buses["source_id"], result.buses["base_kv"], strict=True))
    for _, island in buses.loc[list(expected)].groupby("synchronous_component"):
        ratios = np.array([found[each] * kv[each] / expected[each] for each in island.index])
        assert np.abs(ratios / ratios[0] * abs(ratios[0]) - 1).max() < 1e-6


def test_a_battery_and_a_compensator_with_a_slope_hold_their_set_points(tmp_path):
    import pypowsybl

    network, *_ = exported_case(pypowsybl.network)
    if "regulation_mode" not in network.get_batteries(all_attributes=True):
        pytest.skip("before 1.17, pypowsybl sets these by extensions")
    kv = network.get_voltage_levels()["nominal_v"]
    network.update_generators(id="B12-G", connected=False)
    network.update_batteries(id="battery", local_target_v=1.03 * kv["VL12"])
    network.update_batteries(id="battery", regulation_mode="VOLTAGE", regulating=True)
    network.create_static_var_compensators(
        id="svc",
        voltage_level_id="VL16",
        bus_id="B16",
        b_min=-900,
        b_max=900,
        local_target_v=1.02 * kv["VL16"],
        regulation_mode="VOLTAGE_PER_REACTIVE_POWER",
        slope=0.01,
        regulating=True,
    )
    network.save(tmp_path / "grid.xiidm")
    result = tieflow.solve(tmp_path / "grid.xiidm")
    assert [abs(by_id(result)[bus]) for bus in ("B12", "B16")] == pytest.approx([1.03, 1.02])
    assert warned(result, "without their slope")


def test_a_fault_in_xiidm_names_its_line(tmp_path):
    import pypowsybl

    text = pypowsybl.network.create_ieee14().save_to_string()
    (tmp_path / "grid.xiidm").write_text(text.replace('p0="21.7"', 'p0="21,7"'))
    with pytest.raises(
        tieflow.InputError, match=r"grid\.xiidm, line \d+: p0 of the load is '21,7'"
    ):
        tieflow.solve(tmp_path / "grid.xiidm")


EUROPE = ["cgmes2-microgrid", "cgmes2-microgrid-hvdc", "cgmes2-smallgrid", "cgmes3-microgrid"]
EUROPE += ["ucte-3countries", "ucte-4countries", "ucte-4countries-lossy", "cgmes3-relicapgrid"]


@pytest.mark.parametrize("name", EUROPE)
def test_the_european_sets(reference_data, tmp_path, name):
    folder = reference_data / "operator-files" / "europe" / name
    for own, grid in (
        (folder, folder / "study.toml"),
        *((each.parent, each) for each in folder.glob("whole/whole.*")),
    ):
        reference = json.loads((own / "settings.json").read_text())["slack_node"]
        words = [] if own == folder else ["--reference", reference]
        shutil.rmtree(tmp_path / "parts", ignore_errors=True)
        assert not command("split", grid, *words, "--out", tmp_path / "parts")  # to read each once
        rows = rows_of(own / "expected.csv")
        for setting, options in SETTINGS.items():
            expected = {
                row["node"]: phasors(float(row["v_kv"]), float(row["angle_deg"]))
                for row in rows
                if row["setting"] == setting
            }
            assert_kv(
                tieflow.solve(tmp_path / "parts", **options),
                expected,
                1e-5 if setting == "shared" else 1e-6,
            )


def test_a_masked_trial_by_invitation_straight_from_two_zips(cgmes):
    names = "BE", "NL"
    for name in names:
        assert not command("certify", "request", name, "--out", cgmes / name / "keys")
    assert not command(
        "invite", *(cgmes / name / "keys/request.pem" for name in names), "--out", cgmes / "hub"
    )
    hub = Program(
        cgmes / "hub.txt",
        (
            *TIEFLOW,
            "coordinator",
            cgmes / "hub",
            "--listen",
            "127.0.0.1:0",
            "--exchange",
            "masked",
            "--wait",
            PATIENCE,
        ),
    )
    common = (
        "--connect",
        hub.says(r"Listening on (\S+)")[1],
        "--boundary",
        cgmes / "boundary.zip",
        "--wait",
        PATIENCE,
    )
    agents = [
        Program(
            cgmes / f"{name}.txt",
            (
                *(*TIEFLOW, "agent", cgmes / name / "model.zip", *common, "--exchange", "masked"),
                *(
                    "--invitation",
                    cgmes / f"hub/invitations/{name}.toml",
                    "--keys",
                    cgmes / name / "keys",
                ),
                *("--out", cgmes / name / "results", "--audit", cgmes / name / "audit.jsonl"),
                *("--reference", "B1") * (name == "BE"),
            ),
        )
        for name in names
    ]
    for party in (hub, *agents):
        party.ends(0, "Converged")
    for name in names:
        assert not command("audit", cgmes / name / "audit.jsonl")
        result = read_result(cgmes / name / f"results/regions/{name}.h5")
        expected = [abs(expected_kv()[each]) for each in result.region.model.buses.source_id]
        assert 400 * result.bus.vm == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["cgmes2-microgrid-hvdc", "cgmes3-microgrid", "ucte-4countries"])
def test_masks_change_no_answer_at_x_nodes(reference_data, name):
    study = reference_data / "operator-files" / "europe" / name / "study.toml"
    masked, plain = (
        tieflow.solve(study, exchange=each, balance="shared") for each in ("masked", "condensed")
    )
    assert error(by_id(masked), by_id(plain)) < 1e-8


def test_the_example_joins_a_raw_file_to_a_ucte_file(pytestconfig):
    result = tieflow.solve(pytestconfig.rootpath / "examples" / "operators")
    north, south = (
        result.buses["v_kv"][result.buses["source_id"] == each] for each in (91, "XNO_SO11")
    )
    assert north == pytest.approx(south)
    assert result.ties["source_id"].tolist() == ["OCITY_11 XNO_SO11 1", "OMILL_11 XNO_SO12 1"]
    assert result.balance["interchange_mw"][0] == pytest.approx(
        195 + result.summary["per_region"][1]["loss_mw"]
    )


def test_ucte_with_three_lines_at_an_x_node_and_two_at_an_unpaired_one(tmp_path):
    more = {"BE": line("BAAAAA11", "XBE_NL11"), "NL": line("NBBBBB11", "XNL_DE11")}
    for names in (["BE"], ["NL"], ["BE", "NL"]):
        text = ucte(*names).replace("##L\n", "##L\n" + "".join(f"{more[each]}\n" for each in names))
        (tmp_path / f"{''.join(names)}.uct").write_text(text, "utf-8")
    (tmp_path / "study.toml").write_text(
        "".join(f'[[region]]\nname = "{each}"\ncase = "{each}.uct"\n' for each in ("BE", "NL"))
    )
    whole, study = (tieflow.solve(tmp_path / each) for each in ("BENL.uct", "study.toml"))
    assert error(by_id(whole), by_id(study)) < 1e-7
    for result in (whole, study):
        assert result.balance["interchange_mw"].sum() == pytest.approx(45)
        assert "BBBBBB11 XBE_NL11 1" in {*result.branches["source_id"], *result.ties["source_id"]}


def test_cgmes_equipment_that_is_out_of_service_but_connected_is_named(cgmes):
    model = operator("NL")
    model.equipment("EnergyConsumer", "idle", ["N2"], Equipment_EquipmentContainer="#N2-V")
    values = {"EnergyConsumer_p": 90, "EnergyConsumer_q": 9, "Equipment_inService": "false"}
    model.add("SSH", "EnergyConsumer", "idle", True, **values)
    zipped(cgmes / "NL" / "model.zip", model.files())
    assert warned(tieflow.solve(cgmes), "its inService is false: EnergyConsumer idle name")


def test_a_boundary_line_without_a_key_names_no_x_node(tmp_path):
    import pypowsybl

    network = pypowsybl.network.create_ieee9()
    place = {"voltage_level_id": "VL5", "bus_id": "B5"}
    network.create_boundary_lines(id="FEEDER", p0=40, q0=5, r=1, x=10, g=0, b=0, **place)
    network.save(tmp_path / "a.xiidm")
    model = read_grid(tmp_path / "a.xiidm")
    assert model.buses.x_node is None
    assert_kv(tieflow.solve(tmp_path / "a.xiidm"), openloadflow(network, "VL1_0"), 1e-6)


def test_a_misspelt_x_node_is_named(pytestconfig, tmp_path):
    study = (
        shutil.copytree(pytestconfig.rootpath / "examples/operators", tmp_path / "a") / "study.toml"
    )
    study.write_text(study.read_text().replace("XNO_SO12", "XNO_S012"))
    result = tieflow.solve(study)
    assert warned(result, "'XNO_S012' of north and 'XNO_SO12' of south differ in one character")
    assert warned(result, "XNO_S012 (110 MW out)")
    assert warned(result, "XNO_SO12 (110 MW in)")
    study.write_text(study.read_text().replace("XNO_SO11", "other"))
    assert warned(tieflow.solve(study), "No X-node or tie joins north and south to another region")


def test_an_x_node_that_the_user_has_named_anew_goes_by_that_name(pytestconfig, tmp_path):
    study = (
        shutil.copytree(pytestconfig.rootpath / "examples/operators", tmp_path / "a") / "study.toml"
    )
    study.write_text(study.read_text() + 'x_nodes = { XNO_SO12 = "Border 2" }\n')
    assert "Border 2 (" in "".join(warned(tieflow.solve(study), "keep their injection"))

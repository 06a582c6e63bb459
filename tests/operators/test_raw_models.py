"""What a RAW file's records mean, against PYPOWER and against dense solves in physical units."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

import tieflow
from tests.operators.raw_files import exported, exported_as_rawx, raw
from tests.operators.solving import Circuit, by_id, error, pypower, rows_of, voltages_of
from tests.solver.grids import phasors, tables

BUSES = "1,'A',230,3\n2,'B',230,1\n3,'C',230,1"
SLACK = "1,'1',0,0,999,-999,1.0"
LINES = "1,2,'1',0.01,0.1\n2,3,'1',0.02,0.1"


@pytest.fixture
def solve(tmp_path):
    def solve(text, suffix=".raw", **options):
        path = (tmp_path / "grid").with_suffix(suffix)
        path.write_text(text, encoding="utf-8")
        return tieflow.solve(path, **{"tol": 1e-10} | options)

    return solve


def chain():
    return Circuit({1: 1, 2: 1, 3: 1}).branch(1, 2, 0.01 + 0.1j).branch(2, 3, 0.02 + 0.1j)


def warned(result, text):
    return [each for each in result.summary["warnings"] if text in each]


@pytest.mark.parametrize("revision", [*range(29, 36), "rawx"])
def test_an_export_of_each_revision_gives_pypowers_solution(solve, revision):
    case = tables("case14")
    case["branch"][7, 9], case["branch"][3, 10], case["bus"][4, 4] = 4, 0, 3
    text = exported_as_rawx(case) if revision == "rawx" else exported(case, revision)
    result = solve(text, ".rawx" if revision == "rawx" else ".RAW", regions=3)
    assert error(by_id(result), voltages_of(pypower(case))) < 1e-9


@pytest.mark.parametrize("revision", [29, 30, 32])
def test_a_header_without_a_revision_leaves_it_to_the_records(solve, revision):
    case = tables("case14")
    text = exported(case, revision).replace(f", {revision}, 0, 1, 50.0", "", 1)
    assert error(by_id(solve(text)), voltages_of(pypower(case))) < 1e-9


@pytest.mark.parametrize(("cw", "cz", "cm"), list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2))))
@pytest.mark.parametrize("windings", [2, 3])
def test_each_code_describes_the_same_transformer(solve, cw, cz, cm, windings):
    bus_kv, rated_kv = np.array([400, 220, 20]), np.array([410, 231, 21])
    taps, shifts = np.array([1.025, 0.99, 1.0]), np.array([3, 0, -30])
    own_mva, z = np.array([250, 60, 50]), np.array([0.003 + 0.12j, 0.005 + 0.08j, 0.006 + 0.11j])
    loss_mw, exciting = 0.15, 0.004
    siemens = (loss_mw - 1j * np.sqrt((exciting * 250) ** 2 - loss_mw**2)) / 410**2

    # In kV, ohms and MVA, with the impedances at 1 kV.
    turns, ohms = taps * rated_kv * np.exp(1j * np.radians(shifts)), z / own_mva
    start = {1: 400, 2: 220} | ({3: phasors(20, -33), "star": 1} if windings == 3 else {})
    circuit = Circuit(start).shunt(1, siemens)
    loads = {2: -120 - 40j, 3: -20 - 5j}
    if windings == 2:
        circuit.branch(1, 2, ohms[0], turns[:2])
        del loads[3]
    for bus in range(1, 4) if windings == 3 else ():
        circuit.branch(bus, "star", ohms.sum() / 2 - ohms[bus % 3], (turns[bus - 1], 1))
    expected = circuit.solve(lambda _: loads)

    values = {1: taps * rated_kv / bus_kv, 2: taps * rated_kv, 3: taps}[cw]
    r, x = {
        1: (100 * ohms.real, 100 * ohms.imag),
        2: (z.real, z.imag),
        3: (z.real * own_mva * 1e6, abs(z)),
    }[cz]
    per_unit = siemens * 400**2 / 100
    magnetising = f"{per_unit.real},{per_unit.imag}" if cm == 1 else f"{loss_mw * 1e6},{exciting}"
    record = [f"1,2,{3 * (windings == 3)},'1',{cw},{cz},{cm},{magnetising}"]
    record.append(",".join(map(str, np.c_[r, x, own_mva][: 1 if windings == 2 else 3].ravel())))
    record += [f"{values[k]},{rated_kv[k]},{shifts[k]}" for k in range(windings)]
    result = solve(
        raw(
            bus="\n".join(["1,'HV',400,3", "2,'MV',220,1", "3,'LV',20,1"][:windings]),
            load="\n".join(f"{bus},'1',1,1,1,{-s.real},{-s.imag}" for bus, s in loads.items()),
            generator=SLACK,
            transformer="\n".join(record),
        ),
        start="flat",
    )
    assert error(by_id(result), {bus: expected[bus] / bus_kv[bus - 1] for bus in loads}) < 1e-8
    assert result.buses["v_kv"][1] == pytest.approx(abs(expected[2]))


@pytest.mark.parametrize(
    ("status", "dark"), [(1, []), (2, [2]), (3, [3]), (4, [2, 3]), (0, [2, 3])]
)
def test_a_status_takes_out_one_winding(solve, status, dark):
    transformer = f"1,2,3,'1',1,1,1,0,0,2,'T',{status}\n0,0.1,100,0,0.2,100,0,0.1,100\n1\n1\n1"
    result = solve(
        raw(
            bus=BUSES,
            generator=SLACK,
            load="2,'1',1,1,1,10\n3,'1',1,1,1,20",
            transformer=transformer,
        )
    )
    assert result.buses["bus"][:3][result.buses["type"][:3] == 4].tolist() == dark
    assert result.summary["reference_p_mw"] == pytest.approx(
        30 - 10 * sum(each - 1 for each in dark)
    )
    assert len(warned(result, "no reference bus feeds")) == bool(dark)


@pytest.mark.parametrize(
    ("revision", "table", "ratio", "angle", "factor"),
    [
        (33, "1, 0.9,1.2, 1.0,1.0, 1.1,0.9, 0,0", 1.05, 0, 0.95),
        (33, "1, -20,1.4, 0,1.0, 20,1.2", 1, -5, 1.1),
        (33, "1, 0.95,1.2, 1.0,1.0", 0.9, 0, 1.2),
        (
            35,
            "1" + "".join(f", {0.9 + k / 50},1,0" for k in range(6)) + "\n1.1,2,0.2, 0,0,0",
            1.05,
            0,
            1.5 + 0.1j,
        ),
    ],
)
def test_impedance_correction(solve, revision, table, ratio, angle, factor):
    rest = (
        "0,0,0,0,0,1.1,0.9,1.1,0.9,33,1" if revision == 33 else "0," * 15 + "1.1,0.9,1.1,0.9,33,1"
    )
    transformer = f"1,2,0,'1'\n0.01,0.1\n{ratio},0,{angle},{rest}\n1"
    sections = {"bus": BUSES[:23], "generator": SLACK, "load": "2,'1',1,1,1,50,20"}
    result = solve(raw(revision, transformer=transformer, impcor=table, **sections))
    circuit = Circuit({1: 1, 2: 1}).branch(1, 2, (0.01 + 0.1j) * factor, (phasors(ratio, angle), 1))
    assert error(by_id(result), circuit.solve(lambda _: {2: -0.5 - 0.2j})) < 1e-9


@pytest.mark.parametrize("regions", [1, 3])
def test_all_parts_of_loads_and_all_shunts(solve, regions):
    text = raw(
        34,
        bus=BUSES,
        generator=SLACK,
        load="""2,'1',1,1,1,30,10,20,5,10,-8,1,1,0,12,3,1
            2,'2',0,1,1,999,999
            3,'1',1,1,1,20,10,-20,0,0,10,1,1,0,99,99,0""",
        fixshunt="2,'1',1,2,9\n2,'2',0,99,99",
        swshunt="3,1,0,1,1.1,1.05,0,100,'',7,4,10\n2,1,0,0,1.1,1.05,0,100,'',99,4,10",
        acline="1,2,'1',0.01,0.1\n2,3,'1',0.02,0.1,0.04,''," + "0," * 12 + "0.01,-0.02,0.03,0.05,1",
    )
    circuit = chain().shunt(2, 0.02 + 0.09j + 0.01).shunt(3, 0.07j + 0.03 + 0.07j)
    expected = circuit.solve(
        lambda v: {
            2: -(0.18 + 0.07j + (0.2 + 0.05j) * v[2] + (0.1 + 0.08j) * v[2] ** 2),
            3: -(0.2 + 0.1j - 0.2 * v[3] - 0.1j * v[3] ** 2),
        }
    )
    result = solve(text, regions=regions)
    assert error(by_id(result), expected) < 1e-9
    assert result.summary["held_controls"] == 1
    assert warned(result, "stay as stored: shunt 3-1 (line")


@pytest.mark.parametrize("regions", [1, 2, "area"])
def test_buses_without_impedance_between_them_are_one_and_the_flows_add_up(solve, regions):
    text = raw(
        35,
        general="GENERAL, THRSHZ=0.001",
        bus="1,'A',230,3,1\n2,'B',230,1,1\n3,'C',230,1,2\n4,'D',230,2,2\n5,'E',230,1,2",
        generator=f"{SLACK}\n4,'1',30,0,99,-99,1.01",
        load="2,'1',1,1,1,40,10\n3,'1',1,1,1,25,5,10,0\n5,'1',1,1,1,10",
        fixshunt="3,'1',1,0,8",
        acline="1,2,'1',0.01,0.1\n2,3,'1',0,0.0009,0.02\n4,5,'1',0.01,0.1\n1,3,'1',0.01,0.2",
        sysswd="3,4,'1',0.0001,10\n2,4,'1',0.0001" + ",0" * 13,
    )
    result = solve(text, regions=regions)
    circuit = Circuit({1: 1, 2: 1, 5: 1}).branch(1, 2, 0.01 + 0.1j).branch(1, 2, 0.01 + 0.2j)
    circuit.branch(2, 5, 0.01 + 0.1j).shunt(2, 0.1j)
    expected = circuit.solve(lambda v: {2: 0.3 - 0.65 - 0.1 * v[2], 5: -0.1}, {2: (2, 1.01)})
    assert error(by_id(result), expected | {3: expected[2], 4: expected[2]}) < 1e-9
    lacking = dict(
        zip(result.buses["bus"], result.buses["p_mw"] + 1j * result.buses["q_mvar"], strict=True)
    )
    assert lacking[3] == pytest.approx(-35.1 - 5j)
    lacking[3] += 8j * 1.01**2
    for table, end in itertools.product((result.branches, result.ties), ("from", "to")):
        for bus, p_mw, q_mvar in zip(
            *(table[each.format(end)] for each in ("{}_bus", "p_{}_mw", "q_{}_mvar")), strict=True
        ):
            lacking[bus] -= p_mw + 1j * q_mvar
    assert max(map(abs, lacking.values())) < 1e-7
    assert "3-4-1" in result.violations["source_id"]
    assert len(warned(result, "go to the region of")) == (regions == "area")


@pytest.mark.parametrize("regions", [1, 3])
@pytest.mark.parametrize("q_max", [99, 5])
def test_a_unit_regulates_from_afar_beside_one_with_a_fixed_power_factor(solve, regions, q_max):
    wind = "3,'W',20,0,99,-99,1.2,0,100,0,1,0,0,1,1,100,50,0,1,1,0,0,0,0,0,0,3,0.8"
    units = f"{SLACK}\n{wind}\n3,'1',10,0,{q_max},-99,1.01,2"
    text = raw(bus=BUSES[:-1] + "2", generator=units, load="2,'1',1,1,1,50,30", acline=LINES)
    result = solve(text, regions=regions, q_release=True)
    held = {3: (2, 1.01)} if q_max == 99 else {}
    expected = chain().solve(lambda _: {2: -0.5 - 0.3j, 3: 0.3 + 0.2j}, held)
    assert error(by_id(result), expected) < 1e-9
    assert result.generators["q_mvar"][1] == pytest.approx(15)


def test_plants_share_a_voltage_by_their_percentages(solve):
    tail = "99,-99,1.0,2,100,0,1,0,0,1,1"
    units = f"{SLACK}\n3,'1',0,0,{tail},75\n3,'2',0,0,{tail},75\n4,'1',0,0,{tail},25"
    buses, lines = BUSES[:-1] + "2\n4,'D',230,2", LINES + "\n2,4,'1',0,0.2"
    result = solve(raw(bus=buses, generator=units, load="2,'1',1,1,1,50,30", acline=lines))
    q_mvar = result.generators["q_mvar"][1:]
    assert q_mvar / q_mvar.sum() == pytest.approx([0.375, 0.375, 0.25])


def test_contradictions_between_units_are_settled_with_a_warning(solve):
    units = f"{SLACK}\n3,'1',0,0,99,-99,1.02,77\n3,'2',0,0,99,-99,1.04\n2,'1',5,3"
    result = solve(raw(bus=BUSES[:-1] + "2", generator=units, acline=LINES))
    assert error(by_id(result), chain().solve(lambda _: {2: 0.05 + 0.03j}, {3: (3, 1.02)})) < 1e-9
    for text in ("hold their own: 3-1 (line 11)", "regulates their bus: 3-2", "stored output: 2-1"):
        assert warned(result, text)


def test_a_reference_may_be_named_and_an_island_finds_its_own(solve):
    buses = "1,'A',230,3\n2,'B',230,2,1,1,1,1,-7\n3,'C',230,2\n4,'D',230,2"
    units = f"{SLACK}\n2,'1'\n" + "\n".join(
        f"{bus},'1',5,0,99,-99,1,0,100,0,1,0,0,1,1,100,{bus}0,0" for bus in (3, 4)
    )
    text = raw(
        bus=buses, generator=units, load="3,'1',1,1,1,20", acline="1,2,'1',0,0.1\n3,4,'1',0,0.1"
    )
    result = solve(text, reference="b")
    assert result.buses["type"].tolist() == [2, 3, 2, 3]
    assert result.buses["va_deg"][1] == 0
    assert [each["element"] for each in result.summary["references"]] == [
        "2 (B, 230 kV)",
        "4 (D, 230 kV)",
    ]
    assert warned(result, "largest unit: 4 (line 7)")
    with pytest.raises(tieflow.InputError, match=r"--reference E: .* has no bus E"):
        solve(text, reference="E")


def test_areas_hold_their_scheduled_interchange(solve):
    case = tables("case30")
    areas = "1,0,20,10,'A'\n2,0,-5,10,'B'\n3,0,-15,10,'C'\n0 / END OF area"
    result = solve(exported(case, 33).replace("0 / END OF area", areas), balance="interchange")
    assert result.balance["interchange_mw"] == pytest.approx([20, -5, -15])


@pytest.mark.parametrize(("mode", "order"), [(1, 100), (1, -100), (2, 400)])
def test_a_line_commutated_link_meets_the_bridges_equations(solve, mode, order):
    link = f"'DC',{mode},10,{order},250,0,4\n1,2,30,5,0,6,230,0.46,1\n3,2,30,15,0,6,230,0.46,1"
    units = solve(
        raw(bus=BUSES, generator=SLACK, acline="1,2,'1',0,0.02\n2,3,'1',0,0.02", twotermdc=link)
    ).generators
    current = order / 1000
    if mode == 1:
        current = brentq(lambda i: (250 - 4 * i + 10 * i * (order > 0)) * i - 100, 0, 1)
    dc_kv = 250 - 4 * current + np.array([10 * current, 0])
    assert units["source_id"][1:].tolist() == ["DC rectifier", "DC inverter"]
    assert units["p_mw"][1:] == pytest.approx(dc_kv * current * (-1, 1))
    # The textbook's power factor, the DC voltage over that at no load, is good to a percent.
    factor = dc_kv / (2 * 3 * np.sqrt(2) / np.pi * 230 * 0.46)
    assert units["q_mvar"][1:] == pytest.approx(
        -dc_kv * current * np.tan(np.arccos(factor)), rel=0.01
    )


@pytest.mark.parametrize("fed_mw", [60, -60])
def test_a_voltage_source_link_bears_its_losses(solve, fed_mw):
    link = f"'V',1,20\n2,1,1,200,1.01,100,2,0\n3,2,2,{fed_mw},0.8,50,0,300"
    result = solve(raw(bus=BUSES, generator=SLACK, acline=LINES, vscdc=link), regions=3)
    current = brentq(lambda i: (200 - 20 * i) * i - 0.3 - fed_mw, -1, 1)
    drawn_mw = 200 * current + 0.1 + 2 * abs(current)
    powers = {2: -drawn_mw / 100, 3: fed_mw / 100 * (1 + 0.75j)}
    assert error(by_id(result), chain().solve(lambda _: powers, {2: (2, 1.01)})) < 1e-9
    assert not warned(result, "DC links")


@pytest.mark.parametrize(
    ("limit", "options"), [(99, {}), (9, {"q_release": True}), (9, {"q_limits": True})]
)
def test_a_shunt_facts_device_regulates_up_to_a_current(solve, limit, options):
    device = f"'STATCOM',3,0,1,0,0,1.0,{limit}"
    result = solve(
        raw(bus=BUSES, generator=SLACK, acline=LINES, load="3,'1',1,1,1,40,30", facts=device),
        **options,
    )
    expected = chain().solve(
        lambda v: {3: -0.4 - 0.3j + 0.09j * v[3]}, {3: (3, 1)} if limit == 99 else {}
    )
    assert error(by_id(result), expected) < 1e-7
    assert result.summary["reactive_violations"] == 0


@pytest.mark.parametrize(
    ("section", "record", "name"),
    [
        ("indmach", "3,'M',1", "induction machine 3-M"),
        ("facts", "'UPFC',1,3,1,10,5", "FACTS device UPFC"),
        ("gne", "'G','MODEL',1,3,2,0,0\n1,1,0\n0,0", "GNE device G"),
        ("ntermdc", "'M',2,1,0,1\n1,2\n3,2\n1,1", "multi-terminal converter M"),
        (
            "twotermdc",
            "'C',1,1,9,99\n1,1,9,5,0,1,230,1,1,1,1,1,0,0,0,'1',2\n3,1,9,5,0,1,230",
            "two-terminal DC C",
        ),
    ],
)
def test_other_equipment_is_held_at_its_stored_injection_or_refused(solve, section, record, name):
    stored = chain().solve(lambda _: {2: -0.3 - 0.1j, 3: -0.2 + 0.05j})
    buses = "\n".join(
        f"{bus},'',230,{3 if bus == 1 else 1},1,1,1,{abs(v):.7f},{np.angle(v, deg=True):.6f}"
        for bus, v in stored.items()
    )
    output = 100 * np.conj((stored[1] - stored[2]) / (0.01 + 0.1j))
    sections = {
        "generator": f"1,'1',{output.real},{output.imag}",
        "load": "2,'1',1,1,1,30,10",
        "acline": LINES,
        section: record,
    }
    result = solve(raw(bus=buses, **sections))
    assert error(by_id(result), stored) < 1e-6
    assert warned(result, f"held at its stored injection: {name} (line")
    with pytest.raises(tieflow.InputError, match=rf"line \d+: tieflow does not model {name}\. "):
        solve(raw(bus=BUSES, **sections))


@pytest.mark.parametrize("closed", [1, 0])
def test_an_open_switch_in_a_substation_splits_its_bus(solve, closed):
    station = f"""1,'S',0,0,0.1
        1,'BAR 1',2,1
        2,'BAR 2',2,1
        0
        1,2,'1','COUPLER',2,{closed},1,0
        0
        2,1,'B',1,'1'
        2,1,'L','1'
        2,2,'B',3,'1'
        2,2,'L','2'
        0"""
    loads, lines = "2,'1',1,1,1,30\n2,'2',1,1,1,20", LINES + "\n1,3,'1',0,0.1"
    result = solve(raw(35, bus=BUSES, generator=SLACK, load=loads, acline=lines, sub=station))
    other = 2 if closed else "2-node-2"
    circuit = Circuit(dict.fromkeys((1, 2, 3, other), 1)).branch(1, 2, 0.01 + 0.1j)
    circuit.branch(other, 3, 0.02 + 0.1j).branch(1, 3, 0.1j)
    assert (
        error(
            by_id(result), circuit.solve(lambda _: {2: -0.5} if closed else {2: -0.3, other: -0.2})
        )
        < 1e-9
    )


def test_the_public_files_meet_their_tolerances(reference_data):
    folder = reference_data / "operator-files" / "raw"
    for row in rows_of(folder / "index.csv"):
        path = folder / row["file"]
        if row["answer"] == "none":
            assert tieflow.solve(path, q_release=True).summary["remarks"] > 0
            continue
        bus, vm, va_deg = np.loadtxt(path.with_suffix(".expected.csv"), delimiter=",", skiprows=1).T
        expected = dict(zip(bus.astype(int).tolist(), phasors(vm, va_deg), strict=True))
        for regions, start in ((1, "flat"), (None, "stored"), (3, "stored")):
            result = tieflow.solve(
                path, regions=regions, start=start, q_release=bool(row["options"])
            )
            assert error(by_id(result), expected) < float(row["tolerance_pu"]), (path.name, regions)


def test_the_swing_bus_keeps_its_voltage_and_the_slack_beside_a_joined_unit(solve):
    units = f"4,'1',20,0,99,-99,1.05\n1,'W',5,0,0,0,1.04\n{SLACK}"
    result = solve(
        raw(
            bus=f"{BUSES}\n4,'D',230,2",
            generator=units,
            acline=f"{LINES}\n1,4,'1',0,0.0001",
            load="3,'1',1,1,1,40,30",
        )
    )
    assert error(by_id(result), chain().solve(lambda _: {3: -0.4 - 0.3j}) | {4: 1}) < 1e-8
    assert result.generators["p_mw"][:2].tolist() == [20, 5]


def test_a_facts_device_follows_a_set_point_that_was_changed_in_a_solved_file(solve):
    stored = chain().solve(lambda _: {3: -0.4 - 0.3j}, {3: (3, 1)})
    buses = "\n".join(
        f"{bus},'',230,{3 if bus == 1 else 1},1,1,1,{abs(v)},{np.degrees(np.angle(v))}"
        for bus, v in stored.items()
    )
    sections = {"bus": buses, "generator": SLACK, "acline": LINES, "load": "3,'1',1,1,1,40,30"}
    result = solve(raw(facts="'STATCOM',3,0,1,0,0,1.01,300", **sections), q_release=True)
    assert error(by_id(result), chain().solve(lambda _: {3: -0.4 - 0.3j}, {3: (3, 1.01)})) < 1e-8


def test_a_plant_keeps_its_share_when_one_of_its_units_goes_out(tmp_path):
    def written(status):
        units = "".join(
            f"\n{bus},'{name}',10,0,99,-99,1.01,4,100,0,1,0,0,1,{on},50"
            for bus, name, on in ((2, 1, status), (2, 2, 1), (3, 1, 1))
        )
        sections = {
            "bus": "1,'',230,3\n2,'',230,2\n3,'',230,2\n4,'',230,1",
            "acline": "1,4,'1',0.01,0.1\n2,4,'1',0.01,0.1\n3,4,'1',0.02,0.2",
        }
        text = raw(generator=SLACK + units, load="4,'1',1,1,1,40,30", **sections)
        (path := tmp_path / f"{status}.raw").write_text(text)
        return path

    with tieflow.Solver(written(1)) as solver:
        solver.update(generator="2-1", status=0)
        result = solver.solve()
    assert error(by_id(result), by_id(tieflow.solve(written(0)))) < 1e-7
    assert result.generators["q_mvar"][2] == pytest.approx(result.generators["q_mvar"][3])


@pytest.mark.parametrize("wrong", ["1,500,2.000,", "1.500,"])
def test_a_comma_too_many_or_too_few_in_a_load_names_its_line(solve, wrong):
    loads = [f"3,'{k}',1,1,1,1.500,2.000,0.000,0.000,0.000,0.000,1" for k in range(20)]
    loads[7] = loads[7].replace("1.500,2.000,", wrong)
    with pytest.raises(tieflow.InputError, match=r"line 15: the load record has 1[13] fields"):
        solve(raw(bus=BUSES, generator=SLACK, acline=LINES, load="\n".join(loads)))


def test_repeated_loads_and_unknown_fields_are_named(solve):
    twice = "3,'1',1,1,1,4,3\n" * 2
    result = solve(raw(bus=BUSES, generator=SLACK, acline=LINES, load=twice))
    assert warned(result, "keep only the last: load 3-1 (line 8) and load 3-1 (line 9)")
    misspelt = exported_as_rawx(tables("case9")).replace('"ql"', '"qload"')
    assert warned(solve(misspelt, ".rawx"), "are not read: 'qload' of load")


def test_a_dc_link_without_an_order_is_idle(solve):
    link = "'L',1,5,0,0\n1,0,0,0,0,0,0\n3,0,0,0,0,0,0"
    result = solve(raw(bus=BUSES, generator=SLACK, acline=LINES, twotermdc=link))
    assert error(by_id(result), chain().solve(lambda _: {})) < 1e-9

"""What is compared before any solving, and what each party is told."""

import re
import shutil

import pytest

from agents import agent
from common.files.storage import region_path
from launch.audit.inspection import audit
from launch.audit.log import read_log
from tests.trial.parties import (
    EXAMPLE,
    NAMES,
    PATIENCE,
    assert_right,
    edited,
    prepare_region,
    tieflow,
)

TIES = EXAMPLE / "ties.csv"
#: South's two ties alone, in its own order, and with a ratio of 1 for 0.
SOUTHS_OWN_TIES = """to_region;to_bus;from_region;from_bus;r;x;b;ratio;angle
south;7;east;470;0;0,06;0;1,01;-1,5
south;2;north;6;0,01;0,08;0,04;1;0
"""


@pytest.fixture
def failing(files, hub, tmp_path):
    """Runs a trial that must fail, and gives the errors of the coordinator, north and south."""

    def run(south, **job):
        address, run = hub(**job)
        log = tmp_path / "south.jsonl"
        north, east = files.join_all(address, ("north", "east"), settings=job.get("settings", {}))
        parties = run, north, files.join(address, "south", log=log, **south), east
        errors = [party.exception(PATIENCE) for party in parties]
        assert not any(error.relayed for error in errors)
        assert len({error.exit_code for error in errors}) == 1
        assert not audit(read_log(log)).faults
        return errors[0].exit_code, *map(str, errors[:3])

    return run


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.08,", "0.09,", "north bus 6 to south bus 2: x is 0.09 for region south and 0.08 in"),
        ("south,2", "south,3", "north bus 6 to south bus 3: region south has it, and the coord"),
        ("north,6,south", "west,6,south", "Region south has a tie to region west"),
    ],
)
def test_a_tie_that_differs_is_named_to_all(failing, tmp_path, old, new, message):
    file = prepare_region("south", tmp_path / "s.h5", edited(TIES, tmp_path / "t.csv", old, new))
    code, *texts = failing({"file": file})
    assert code == 2
    assert all(message in text for text in texts)


def test_options_that_differ_are_named_to_all(failing):
    code, *texts = failing({"settings": {"tol": 1e-10}})
    assert code == 2
    assert all("--tol is 1e-08 for the coordinator and 1e-10 for the agent" in t for t in texts)


def test_versions_that_differ_are_named_to_all(failing, monkeypatch):
    ours = agent.PROTOCOL_VERSION
    monkeypatch.setattr(agent, "PROTOCOL_VERSION", ours + 1)
    code, *texts = failing({})
    assert code == 2
    assert all(f"version {ours} and this agent version {ours + 1}" in text for text in texts)


def test_the_full_exchange_needs_each_operators_leave(failing):
    code, at_hub, _, at_south = failing({}, settings={"exchange": "full"})
    assert code == 2
    assert at_hub.startswith("Region south ended the run. The coordinator asks for the full")
    assert "--exchange full" in at_south


def south_with(tmp_path, old, new):
    case = edited(EXAMPLE / "south/south.m", tmp_path / "private.m", old, new)
    return {"file": prepare_region("south", tmp_path / "s.h5", case=case)}


def test_only_its_operator_learns_the_place_of_an_island(failing, tmp_path):
    stray = "9876 1 5 1 0 0 1 1 0 220 1 1.1 0.9;\n"
    code, *others, at_south = failing(south_with(tmp_path, "mpc.bus = [", f"mpc.bus = [{stray}"))
    assert code == 2
    assert "private.m, line 7: the island of bus 9876" in at_south
    told = "Its input or its output folder has a fault, which its own message names."
    assert others == [f"Region south ended the run. {told}"] * 2


def test_only_its_operator_learns_the_bus_with_the_worst_mismatch(failing, tmp_path):
    heavy = south_with(tmp_path, "\t48\t15", "\t480\t15")
    code, *others, at_south = failing(heavy, settings={"max_iterations": 1})
    assert code == 3
    assert "in region south. That mismatch is at bus 4 (" in at_south
    assert all(text.endswith("p.u., in region south.") for text in others)


def test_an_operator_needs_only_its_own_ties_in_its_own_order(files, hub, tmp_path):
    (tmp_path / "own.csv").write_text(SOUTHS_OWN_TIES)
    south = prepare_region("south", tmp_path / "south.h5", tmp_path / "own.csv")
    address, run = hub()
    agents = [files.join(address, "south", south), *files.join_all(address, ("north", "east"))]
    run.result(PATIENCE)
    for each in agents:
        assert_right(each.result(PATIENCE))


@pytest.fixture
def folder(files, tmp_path):
    """The prepared files, put together as split would."""
    (tmp_path / "parts/regions").mkdir(parents=True)
    shutil.copy(files.boundary, tmp_path / "parts")
    for name in ("north", "east"):
        shutil.copy(files.region(name), tmp_path / "parts/regions")
    return tmp_path / "parts"


def test_a_folder_of_prepared_files_solves_and_exports(folder, tmp_path):
    (tmp_path / "own.csv").write_text(SOUTHS_OWN_TIES)
    prepare_region("south", region_path(folder, "south"), tmp_path / "own.csv")
    assert not tieflow("solve", folder, "--out", tmp_path / "results")
    for name in NAMES:
        assert_right(region_path(tmp_path / "results", name))
    assert not tieflow("export", tmp_path / "results", "--out", tmp_path / "whole.m")
    assert not tieflow("export", tmp_path / "results", "--out", tmp_path / "tables")
    rows = (tmp_path / "tables/tie_flows.csv").read_text().splitlines()[1:]
    assert [row.split(",")[1:5] for row in rows] == [
        row.split(",")[:4] for row in TIES.read_text().splitlines()[1:]
    ]


def test_in_a_folder_too_the_handshake_names_the_tie(folder, tmp_path, capsys):
    ties = edited(TIES, tmp_path / "t.csv", "0.08,", "0.09,")
    prepare_region("south", region_path(folder, "south"), ties)
    assert tieflow("solve", folder) == 2
    assert "x is 0.09 for region south and 0.08 in" in capsys.readouterr().err
    assert tieflow("solve", folder, "--algorithm", "centralized") == 2
    assert "tie from north bus 6 to south bus 2" in capsys.readouterr().err


def test_every_difference_is_named_and_ratings_are_compared(failing, tmp_path):
    (tmp_path / "t.csv").write_text(
        "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle,rate_a\n"
        "north,6,south,2,0.02,0.09,0.04,0,0,0\neast,470,south,7,0,0.06,0,1.01,-1.5,120\n"
    )
    code, *texts = failing({"file": prepare_region("south", tmp_path / "s.h5", tmp_path / "t.csv")})
    assert code == 2
    for words in ("3 points", "r is 0.02", "x is 0.09", "rate_a is 120.0 for region south and 0.0"):
        assert all(words in text for text in texts)


def test_every_option_that_differs_is_named(failing):
    _, *texts = failing({"settings": {"tol": 1e-10, "q_limits": True}})
    assert all("--tol is 1e-08" in text and "--q-limits is False" in text for text in texts)


def test_every_operator_is_warned_of_a_second_slack(files, hub, tmp_path, capsys):
    words = "--name", "south", "--ties", TIES, "--slack", "--out", tmp_path / "south.h5"
    assert not tieflow("prepare", "region", EXAMPLE / "south/south.m", *words)
    address, run = hub()
    south = files.join(address, "south", tmp_path / "south.h5", log=tmp_path / "log")
    for party in (run, south, *files.join_all(address, ("north", "east"))):
        party.result(PATIENCE)
    assert capsys.readouterr().err.count("in one island, in regions north and south.") == 3
    assert not audit(read_log(tmp_path / "log")).faults


def test_the_manual_gives_the_slack_to_one_operator():
    manual = (EXAMPLE.parents[1] / "docs" / "trials.md").read_text(encoding="utf-8")
    (block,) = re.findall(r"## 3\. .*?```sh(.*?)```", manual, re.DOTALL)
    assert ["--slack" in line for line in block.splitlines() if " agent " in line] == [
        True,
        False,
        False,
    ]


def test_a_trial_that_needs_the_flat_start_passes_the_audit(files, hub, tmp_path, capsys):
    turned = south_with(tmp_path, "mpc.gen = [", "mpc.bus(:, 9) = 170 * mod(1:7, 2)';\nmpc.gen = [")
    address, run = hub()
    south = files.join(address, "south", log=tmp_path / "log", **turned)
    for party in (south, *files.join_all(address, ("north", "east"))):
        assert_right(party.result(PATIENCE))
    run.result(PATIENCE)
    assert capsys.readouterr().err.count("from a flat start") == 3
    assert not audit(read_log(tmp_path / "log")).faults

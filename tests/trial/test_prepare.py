import shutil

import pytest

from agents.formats.matpower.case import Bus
from agents.model import BusType
from agents.results.small_interior import exposure_warning
from agents.storage.region_file import read_region
from common.files.boundary_file import read_boundary
from launch.grids import open_grid
from tests.trial.parties import EXAMPLE, NAMES, prepare_region, tieflow

TIES, SOUTH = EXAMPLE / "ties.csv", EXAMPLE / "south/south.m"
HEADER = "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle\n"


def test_a_region_file_holds_its_own_case_and_ties_alone(files):
    north, south = (read_region(files.region(name)) for name in ("north", "south"))
    assert south.ties.bus.tolist() == [[6, 2], [470, 7]]
    assert south.case.bus[:, Bus.ID].tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert [each.case.bus[0, Bus.TYPE] for each in (north, south)] == [
        BusType.REFERENCE,
        BusType.PV,
    ]
    assert read_boundary(files.boundary).names == NAMES


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--name", "west"], "has no tie of a region 'west'. Its regions are north, south, east"),
        (["--name", "east"], "line 3: bus 310 of region east"),
        (["--name", "south", "--base-mva", "nan"], "--base-mva must be a positive number"),
        (["--name", "south", "--out", "south.m"], "name a file that ends in .h5"),
        (["--name", "south", "--out", "taken.h5"], "taken.h5 exists"),
        (["--name", "south", "--ties", "empty.csv"], "empty.csv has no ties"),
        ([], "required: --name. See tieflow prepare region --help"),
    ],
)
def test_prepare_refuses_with_the_cause(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.h5").touch()
    (tmp_path / "empty.csv").write_text(HEADER)
    assert tieflow("prepare", "region", SOUTH, "--ties", TIES, "--out", "new.h5", *words) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new.h5").exists()


def test_an_operator_is_warned_of_too_little_interior(tmp_path, capsys):
    ties = tmp_path / "ties.csv"
    ties.write_text(HEADER + "".join(f"south,{bus},x,1,0,0.1,0,0,0\n" for bus in (1, 2, 3, 4)))
    prepare_region("south", tmp_path / "south.h5", ties)
    assert "only 3 of its 7 buses lie behind its boundary" in capsys.readouterr().err


def test_the_warning_counts_branches_against_what_the_boundary_shows():
    many_ties, few_ties = open_grid("mesh-4662").load(4), open_grid("mesh-418").load(0)
    assert len(many_ties.case.bus) == len(few_ties.case.bus) == 300
    assert "transfer admittances, and it has only 409 branches" in exposure_warning(many_ties)
    assert exposure_warning(few_ties) is None


def test_a_boundary_file_alone_cannot_be_solved(files, capsys):
    assert tieflow("solve", files.boundary) == 2
    assert "nobody has the file of region north" in capsys.readouterr().err
    assert tieflow("solve", files.region("north")) == 2
    assert "A boundary file is needed here" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--timeout", "0.5"], "--timeout must be from 2"),
        (["--wait", "nan"], "--wait must be from 2"),
        (["--algorithm", "centralized"], "needs every region in one process"),
        (["--keys", "missing"], "--keys missing is not a folder"),
        (["--audit", "regions/south.h5"], "exists, and is no audit log"),
        (["--out", ".", "--overwrite"], "The result would replace the region file"),
    ],
)
def test_an_agent_refuses_before_it_dials(files, tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "regions").mkdir()
    file = shutil.copy(files.region("south"), "regions")
    monkeypatch.delattr("common.transport.tls.client.Line.call")
    assert (
        tieflow("agent", file, "--connect", "127.0.0.1:1", "--keys", files.keys("south"), *words)
        == 2
    )
    assert message in capsys.readouterr().err
    assert (tmp_path / file).read_bytes() == files.region("south").read_bytes()


@pytest.mark.parametrize(
    "entries", [["west=ca.pem"], ["north"], ["north="], ["north=a", "North=b"]]
)
def test_the_coordinator_refuses_a_wrong_region_ca(files, capsys, entries):
    words = [word for entry in entries for word in ("--region-ca", entry)]
    listen = "--listen", "127.0.0.1:0", "--keys", files.keys()
    assert tieflow("coordinator", files.boundary, *listen, *words) == 2
    assert "--region-ca" in capsys.readouterr().err

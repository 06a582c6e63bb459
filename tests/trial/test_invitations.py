"""The short way to a trial: two commands for each party."""

import shutil
from datetime import timedelta
from pathlib import Path

import pytest

from common.errors import InputError
from common.files.boundary_file import read_boundary
from common.files.storage import region_path
from common.protocol.messages import Hello
from common.transport.tls import arrivals
from common.transport.tls.credentials import certificates_pem
from common.transport.tls.frames import Poll
from launch.trial.certificates import Authority, new_key
from launch.trial.invitation import read_invitation
from tests.trial.parties import (
    EXAMPLE,
    NAMES,
    PATIENCE,
    TIEFLOW,
    Puppet,
    assert_right,
    edited,
    prepare_region,
    tieflow,
    until,
)

NOWHERE = "--connect", "127.0.0.1:1", "--wait", 2


def request(folder, name, key=None):
    assert not tieflow("certify", "request", name, "--out", folder / (key or name))
    return folder / (key or name) / "request.pem"


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("invited")
    requests = [request(folder, name) for name in reversed(NAMES)]
    assert not tieflow("invite", *requests, "--ties", EXAMPLE / "ties.csv", "--out", folder / "hub")
    return folder


def agent(trial, name, *words, file=None, invitation=None):
    invitation = invitation or trial / "hub/invitations" / f"{name}.toml"
    own = file or EXAMPLE / name / f"{name}.m", "--invitation", invitation, "--keys", trial / name
    return "agent", *own, *words


def test_from_a_grid_file_from_a_region_file_and_with_an_own_table(trial, files, start, tmp_path):
    hub = start(*TIEFLOW, "coordinator", trial / "hub", "--listen", "127.0.0.1:0")
    common = "--connect", hub.says(r"Listening on (\S+)")[1], "--out", tmp_path
    renamed = shutil.copy(files.region("south"), tmp_path / "south.region")
    fingerprint = read_invitation(trial / "hub/invitations/east.toml").fingerprint
    programs = [start(*TIEFLOW, *agent(trial, "north", *common, "--slack"))]
    hub.says("Region north has joined. Waiting for south and east.")
    programs += [
        start(*TIEFLOW, *agent(trial, "south", *common, file=renamed)),
        start(
            *TIEFLOW,
            *agent(
                trial, "east", *common, "--ties", EXAMPLE / "ties.csv", "--fingerprint", fingerprint
            ),
        ),
    ]
    hub.ends(0, "has joined. All are here.")
    for name, program in zip(NAMES, programs, strict=True):
        program.ends(0, f"with the fingerprint {fingerprint}.")
        assert_right(region_path(tmp_path, name))
    assert "TLS" not in hub.output


def test_an_invitation_has_the_regions_own_ties_alone(trial):
    whole = read_boundary(trial / "hub/boundary.h5")
    for name in NAMES:
        own = read_invitation(trial / "hub/invitations" / f"{name}.toml").ties.boundary
        assert own.parameters.tolist() == whole.parameters[whole.touching(name)].tolist()
        assert "PRIVATE" not in (trial / "hub/invitations" / f"{name}.toml").read_text()


def test_names_stay_text(tmp_path):
    names = ['a "b"\\ #', "../Süd 😀", "[keys]"]
    requests = [request(tmp_path, name, str(key)) for key, name in enumerate(names)]
    assert not tieflow("invite", *requests, "--address", "[::1]:7", "--out", tmp_path / "hub")
    found = [read_invitation(each) for each in (tmp_path / "hub/invitations").iterdir()]
    assert sorted(each.region for each in found) == sorted(names)
    assert {(each.regions, str(each.address)) for each in found} == {(tuple(names), "[::1]:7")}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(trial, tmp_path, encoding):
    source = trial / "hub/invitations/north.toml"
    (tmp_path / "north.txt").write_text(source.read_text(), encoding, newline="\r\n")
    assert (
        read_invitation(tmp_path / "north.txt").fingerprint == read_invitation(source).fingerprint
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"south" = "', '"south" = "0', "has been changed"),
        ('"east" = ', '"west" = ', "has been changed"),
        ('region = "north"', 'region = "south"', "has been changed"),
        ("format_version = 1", "format_version = 2", "Upgrade tieflow"),
        ("format_version = 1", "", "is not an invitation"),
        ("base_mva = 100.0", "base_mva = 100.0\nslack = true", "unknown key 'slack'"),
        ("base_mva = 100.0", "base_mva = 0", "positive number"),
        ("base_mva = 100.0", "", "base_mva is missing"),
        ("base_mva = 100.0", "base_mva = 100,0", "line 7"),
        ("0.08, 0.04", '"x", 0.04', "line 10: 'x' in column x"),
        ("0.08, 0.04, ", "", "each of its ties must have"),
        ("MII", "M!I", "its certificate is not a certificate"),
    ],
)
def test_a_damaged_invitation(trial, tmp_path, old, new, message):
    path = edited(trial / "hub/invitations/north.toml", tmp_path / "north.toml", old, new)
    with pytest.raises(InputError, match=message):
        read_invitation(path)


def test_what_an_agent_refuses_before_it_dials(trial, files, capsys):
    for words, message in (
        (agent(trial, "north"), "Give the coordinator's address"),
        (agent(trial, "north", *NOWHERE, "--fingerprint", "b" * 32), "Do not take part"),
        (agent(trial, "north", *NOWHERE, "--base-mva", 50), "--base-mva is for --ties"),
        (
            agent(trial, "north", *NOWHERE, "--export-mw", 0, file=files.region("north")),
            "--export-mw is for a grid file",
        ),
        (agent(trial, "north", *NOWHERE, file=EXAMPLE / "east/east.m"), "north.toml, line 10"),
        (
            agent(trial, "north", *NOWHERE, invitation=trial / "hub/invitations/east.toml"),
            "east.toml was made for another key",
        ),
        (
            files.agent_words("127.0.0.1:1", "north", "--fingerprint", "b" * 32),
            "Add --exchange masked",
        ),
    ):
        assert tieflow(*words) == 2
        assert message in capsys.readouterr().err


def test_what_invite_refuses(trial, tmp_path, capsys):
    north, south, east = (trial / name / "request.pem" for name in NAMES)
    ties = "--ties", EXAMPLE / "ties.csv"
    for words, message in (
        (
            (north, south, *ties, "--out", tmp_path),
            "No request is for east, which the tie table names.",
        ),
        (
            (north, south, east, north, *ties, "--out", tmp_path),
            "a second request for region north",
        ),
        ((north, south, "--out", trial / "hub"), "--overwrite"),
        ((north, south, "--out", trial / "north", "--overwrite"), "holds an operator's key"),
        ((north, "--address", "hub", "--out", tmp_path), "is not HOST:PORT"),
    ):
        assert tieflow("invite", *words) == 2
        assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_coordinator_tells_of_a_caller_from_another_trial(
    trial, files, hub, notices, monkeypatch
):
    monkeypatch.setattr(arrivals, "_HANDSHAKE_SECONDS", 0.2)
    address, run = hub()
    assert tieflow(*agent(trial, "north", "--connect", address)) == 2
    until(lambda: any("did not get through TLS" in line for line in notices))
    files.join_all(address)
    run.result(PATIENCE)


def test_an_invitation_of_format_version_1_still_opens(monkeypatch):
    monkeypatch.setattr("common.transport.tls.credentials._check_dates", lambda *_: None)
    invitation = read_invitation(Path(__file__).with_name("invitation-format-1.toml"))
    assert (invitation.region, invitation.regions) == ("north", NAMES)
    assert invitation.fingerprint == "2iit-ik5b-2ujd-odzh-cnu6-7u3i-4snd-xawr"
    assert invitation.ties.boundary.bus.tolist() == [[6, 2], [8, 310]]


def test_a_further_ca_changes_the_fingerprint(trial, tmp_path):
    """gRPC would trust it, though it is no root."""
    other = Authority(timedelta(days=1)).for_coordinator(new_key().public_key())
    added = f'ca = """\n{certificates_pem([other]).decode()}'
    path = edited(
        trial / "hub/invitations/north.toml", tmp_path / "north.toml", 'ca = """\n', added
    )
    with pytest.raises(InputError, match="has been changed"):
        read_invitation(path)


@pytest.mark.parametrize("exchange", ["condensed", "masked"])
def test_until_all_are_there_an_agent_may_leave_but_not_come_twice(
    files, hub, notices, tmp_path, exchange
):
    address, run = hub(settings={"exchange": exchange}, timeout=2)
    north = files.join(address, "north")
    wrong = edited(EXAMPLE / "ties.csv", tmp_path / "ties.csv", "0.08", "0.09")
    south = Puppet(files, address, "south", prepare_region("south", tmp_path / "south.h5", wrong))
    reply = south.agent.respond(south.until(Hello))
    south.call(Poll(south.session, south.turn), reply)
    until(lambda: "Region south has left. Waiting for it to come back." in notices)
    with pytest.raises(InputError, match="region north has an agent here already"):
        files.join(address, "north").result(PATIENCE)
    successor = files.join(address, "south")
    until(lambda: "Region south is back." in notices)
    assert "has taken this one's place" in south.call(Poll(south.session, south.turn)).reason
    for agent in (north, successor, files.join(address, "east")):
        assert_right(agent.result(PATIENCE))
    run.result(PATIENCE)


def test_a_forgotten_slack_is_named_to_all(files, hub, tmp_path):
    words = EXAMPLE / "north/north.m", "--name", "north", "--ties", EXAMPLE / "ties.csv"
    assert not tieflow("prepare", "region", *words, "--out", tmp_path / "north.h5")
    address, run = hub()
    for party in (
        run,
        files.join(address, "north", tmp_path / "north.h5"),
        *files.join_all(address, NAMES[1:]),
    ):
        with pytest.raises(InputError, match="one must give --slack"):
            party.result(PATIENCE)

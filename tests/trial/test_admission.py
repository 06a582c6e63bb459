"""Who is let in, and as whom."""

import os
import shutil
import socket
import subprocess
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from cryptography.hazmat.primitives import serialization

from common.errors import InputError, PeerLostError
from common.protocol.codec import encode
from common.protocol.messages import Iterate
from common.transport.links import serve
from common.transport.tls import frames
from common.transport.tls.address import Address, parse_address
from common.transport.tls.client import Line, TlsCoordinatorLink
from common.transport.tls.credentials import (
    COORDINATOR_NAME,
    Identity,
    certificates_pem,
    key_pem,
    read_authority,
    read_identity,
    region_of,
)
from launch.trial.certificates import Authority, new_key
from tests.trial.parties import EXAMPLE, NAMES, PATIENCE, Puppet, assert_right, listening, tieflow

DAY = timedelta(days=1)
IS_CA = "basicConstraints=critical,CA:TRUE"
NOT_PROVED = "has not proved to be the coordinator"
needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, as a CA")


def holder(authority, name=None):
    key = new_key()
    public = key.public_key()
    made = authority.for_region(name, public) if name else authority.for_coordinator(public)
    return Identity(key, [made])


def expired_holder(authority, name):
    expires, authority.expires = authority.expires, datetime.now(UTC) - timedelta(minutes=5)
    identity = holder(authority, name)
    authority.expires = expires
    return identity


def store(folder, identity, *authorities):
    folder.mkdir()
    (folder / "key.pem").write_bytes(key_pem(identity.key))
    (folder / "certificate.pem").write_bytes(certificates_pem(identity.chain))
    (folder / "ca.pem").write_bytes(certificates_pem([each.certificate for each in authorities]))
    return folder


def knock(address, identity, authority, region):
    """Ask to be let in, without the agent's own look at its certificate."""
    line = Line(address, identity, [authority.certificate], PATIENCE)
    with TlsCoordinatorLink(line, None, print) as link:
        return link.knock(region, PATIENCE)


def call_without_certificate(channel):
    method = channel.unary_unary(f"/{frames.SERVICE}/{frames.METHOD}")
    with channel, pytest.raises(grpc.RpcError) as caught:
        method(encode([frames.Knock("north")])[0], timeout=PATIENCE)
    return caught.value.code()


def test_strangers_are_turned_away_and_the_trial_goes_on(files, hub, notices, tmp_path):
    ours, theirs = Authority(DAY), Authority(DAY)
    keys = {name: store(tmp_path / name, holder(ours, name), ours) for name in NAMES}
    address, run = hub(keys=store(tmp_path / "hub", holder(ours), ours))
    agents = [files.join(address, name, keys=keys[name]) for name in ("north", "south")]
    east = Puppet(files, address, "east", keys=keys["east"])
    request = east.until(Iterate, 2)

    options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", COORDINATOR_NAME)]
    anonymous = grpc.ssl_channel_credentials(certificates_pem([ours.certificate]))
    for channel in (
        grpc.secure_channel(str(address), anonymous, options),
        grpc.insecure_channel(str(address), options[:1]),
    ):
        assert call_without_certificate(channel) == grpc.StatusCode.UNAVAILABLE
    for identity, message in (
        (expired_holder(ours, "north"), "hangs up on this agent's certificate"),
        (holder(theirs, "north"), "hangs up on this agent's certificate"),
        (holder(ours), "hangs up on this agent's certificate"),
        (holder(ours, "south"), "has the certificate of region south, but another's file"),
        (holder(ours, "west"), "is for 'west', no region of this trial"),
    ):
        with pytest.raises(InputError, match=message):
            knock(address, identity, ours, "north")
    with socket.create_connection(address), socket.create_connection(address) as babbler:
        babbler.sendall(b"GET / HTTP/1.1\r\n\r\n" + bytes(range(256)))
        east.answer(request)
        serve(east.link, [east.agent])
        run.result(PATIENCE)

    for result in (east.agent.result, *(agent.result(PATIENCE) for agent in agents)):
        assert_right(result)
    assert sum("Turned away a caller from 127.0.0.1: it" in line for line in notices) == 2


def test_an_agent_that_skips_the_knock_still_sits_as_its_certificate_says(files, hub):
    address, run = hub()
    others = files.join_all(address, ("north", "east"))
    south = Puppet(files, address, "south", file=files.region("north"))
    with pytest.raises(InputError, match="agent for region south holds the file of region north"):
        serve(south.link, [south.agent])
    assert all(each.exception(PATIENCE).exit_code == 2 for each in (run, *others))


def openssl(folder, *words):
    subprocess.run(["openssl", *words], cwd=folder, check=True, capture_output=True)


def own_certificate(authority, folder, subject, *extensions):
    """A certificate as an operator's own CA makes it, with an RSA key and no tieflow."""
    folder.mkdir()
    added = [word for extension in extensions for word in ("-addext", extension)]
    signer = (
        ["-CA", authority / "certificate.pem", "-CAkey", authority / "key.pem"] if authority else []
    )
    key = ["rsa:2048"] if subject == "north" else ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    openssl(
        folder,
        *(
            "req",
            "-x509",
            "-config",
            os.devnull,
            "-newkey",
            *key,
            "-noenc",
            "-subj",
            f"/CN={subject}",
        ),
        *("-keyout", "key.pem", "-out", "certificate.pem", *signer, *added),
    )
    return folder


@needs_openssl
def test_an_operators_own_ca_admits_its_own_region_and_no_other(files, hub, tmp_path):
    root = own_certificate(None, tmp_path / "root", "North Grid Root", IS_CA)
    issuer = own_certificate(root, tmp_path / "issuer", "North Grid Issuing", IS_CA)
    chain = tmp_path / "north=ca.pem"
    chain.write_text("".join((each / "certificate.pem").read_text() for each in (issuer, root)))
    made = {
        name: own_certificate(issuer, tmp_path / name, name, f"subjectAltName=DNS:{dns}")
        for name, dns in (("north", COORDINATOR_NAME), ("south", "south.invalid"))
    }
    for folder in made.values():
        shutil.copy(files.keys() / "ca.pem", folder)
    address, run = hub(region_cas=[f"North={chain}"])

    posing_as_south = files.join(address, "south", keys=made["south"])
    by_the_trials_ca = files.join(address, "north")
    for refused in (posing_as_south, by_the_trials_ca):
        with pytest.raises(InputError, match="turned this agent away"):
            refused.result(PATIENCE)
    agents = [files.join(address, "north", keys=made["north"]), *files.join_all(address, NAMES[1:])]
    for agent in agents:
        assert_right(agent.result(PATIENCE))
    run.result(PATIENCE)

    with listening(made["north"]) as address, pytest.raises(InputError, match=NOT_PROVED):
        files.join(address, "south").result(PATIENCE)


@needs_openssl
def test_the_coordinator_may_have_its_own_ca_and_name(files, tmp_path):
    root = own_certificate(None, tmp_path / "root", "Hub Root", IS_CA)
    keys = own_certificate(root, tmp_path / "hub", "Hub", "subjectAltName=DNS:hub.invalid")
    shutil.copy(files.keys() / "ca.pem", keys)
    south, authority = read_identity(files.keys("south")), read_authority(root / "certificate.pem")

    def welcome(name):
        with TlsCoordinatorLink(
            Line(address, south, authority, PATIENCE, name), None, print
        ) as link:
            return link.knock("south", PATIENCE)

    with listening(keys) as address:
        assert welcome("hub.invalid").session
        with pytest.raises(InputError, match=NOT_PROVED):
            welcome(COORDINATOR_NAME)


def test_a_regions_certificate_cannot_serve_as_the_coordinators(tmp_path):
    ours = Authority(DAY)
    keys = store(tmp_path / "hub", holder(ours, COORDINATOR_NAME), ours)
    with listening(keys) as address, pytest.raises(InputError, match=NOT_PROVED):
        knock(address, holder(ours, "south"), ours, "south")


def test_an_agent_ignores_a_proxy_in_its_environment(files, hub, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        for variable in ("grpc_proxy", "https_proxy", "http_proxy"):
            monkeypatch.setenv(variable, f"http://127.0.0.1:{proxy.getsockname()[1]}")
        for variable in ("no_grpc_proxy", "no_proxy"):
            monkeypatch.delenv(variable, raising=False)
        address, run = hub()
        files.join_all(address)
        run.result(PATIENCE)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()


def test_a_port_in_use_is_refused(files, hub):
    address, run = hub()
    with pytest.raises(InputError, match=f"Cannot listen on {address}"):
        hub(port=address.port)
    files.join_all(address)
    run.result(PATIENCE)


def test_an_agent_gives_up_on_a_coordinator_that_never_comes(files):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        link = TlsCoordinatorLink(files.line(Address(*closed.getsockname()), "north"), None, print)
        with pytest.raises(PeerLostError, match=r"No coordinator answered .* within 0.3 s"):
            link.knock("north", 0.3)


def test_faults_in_a_folder_of_keys_are_named(files, tmp_path):
    ours, theirs = Authority(DAY), Authority(DAY)
    with pytest.raises(InputError, match=r"certificate\.pem expired on"):
        read_identity(store(tmp_path / "old", expired_holder(ours, "north"), ours))
    mixed = store(
        tmp_path / "mixed", Identity(new_key(), holder(ours, "north").chain), ours, theirs
    )
    with pytest.raises(InputError, match="was made for another key"):
        read_identity(mixed)
    with pytest.raises(InputError, match="holds several CAs"):
        read_authority(mixed / "ca.pem")
    with pytest.raises(InputError, match="lacks a CA's root"):
        read_authority(mixed / "certificate.pem")
    with pytest.raises(InputError, match="not a certificate in PEM form"):
        read_authority(mixed / "key.pem")
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    locked = new_key().private_bytes(*form, serialization.BestAvailableEncryption(b"secret"))
    (mixed / "key.pem").write_bytes(locked)
    with pytest.raises(InputError, match="locked with a passphrase"):
        read_identity(mixed)
    with pytest.raises(InputError, match="is for south, and the region file holds north"):
        files.join(Address("127.0.0.1", 1), "north", keys=files.keys("south")).result(PATIENCE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_certificate_survives_an_editor(files, tmp_path, encoding):
    original = files.keys("north") / "ca.pem"
    text = "Here it is:\n\n" + original.read_text().replace("\n", " \r\n  ")
    (tmp_path / "ca.pem").write_bytes(text.encode(encoding))
    assert read_authority(tmp_path / "ca.pem") == read_authority(original)


@pytest.mark.parametrize(
    "name", ["Süd/Ost, CN=north", "北" * 900, "a%20b"], ids=["odd", "long", "%"]
)
def test_a_certificate_holds_any_region_name(name):
    assert region_of(holder(Authority(DAY), name).chain[0]) == name


def test_certify_keeps_keys_private_and_checks_requests(files, tmp_path, capsys):
    for name in ("north", "west"):
        assert not tieflow("certify", "request", name, "--out", tmp_path / name)
    north, west = (tmp_path / name / "request.pem" for name in ("north", "west"))
    key = (tmp_path / "north/key.pem").read_bytes()
    fingerprint = capsys.readouterr().out.split("north is ")[1].split(".")[0]
    sign = ("certify", "sign", files.boundary)
    for words, message in (
        (("certify", "request", "north", "--out", tmp_path / "north"), "key.pem exists"),
        ((*sign, west, "--out", tmp_path / "hub"), "asks for region 'west'"),
        ((*sign, north, north, "--out", tmp_path / "hub"), "a second request for region north"),
        ((*sign, north.with_name("key.pem"), "--out", tmp_path / "hub"), "holds a private key"),
        ((*sign, EXAMPLE / "ties.csv", "--out", tmp_path / "hub"), "not a signing request"),
        ((*sign, "--days", 0, "--out", tmp_path / "hub"), "--days must be from 1"),
    ):
        assert tieflow(*words) == 2
        assert message in capsys.readouterr().err
    assert not (tmp_path / "hub").exists()
    assert (tmp_path / "north/key.pem").read_bytes() == key

    assert not tieflow(*sign, north, "--out", tmp_path / "hub")
    signed = capsys.readouterr().out
    assert f"region north, whose key is {fingerprint}" in signed
    assert "Region south sent no request" in signed
    shutil.copytree(tmp_path / "hub/regions/north", tmp_path / "north", dirs_exist_ok=True)
    assert not tieflow("certify", "show", tmp_path / "north")
    assert f"trusts the CA {signed.split('CA is ')[1].split(',')[0]}" in capsys.readouterr().out
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("key.pem")} == {0o600}


@pytest.mark.parametrize(
    "text",
    ["hub", "hub:", ":1", "hub:0", "hub:65536", "https://hub:1", "unix:/x:1", "::1:1", "[x]:1"],
)
def test_a_wrong_address_is_refused(text):
    with pytest.raises(InputError, match="--connect"):
        parse_address(text, "--connect")


@pytest.mark.parametrize("text", ["hub.example.org:7400", "127.0.0.1:1", "[::1]:65535"])
def test_an_address_reads_back(text):
    assert str(parse_address(f" {text} ", "--connect")) == text


@needs_openssl
@pytest.mark.parametrize("kind", ["ed25519", "ec -pkeyopt ec_paramgen_curve:P-521"])
def test_a_key_that_grpc_cannot_use_is_refused_at_once(files, tmp_path, capsys, kind):
    keys = shutil.copytree(files.keys("north"), tmp_path / "keys")
    words = f"req -x509 -newkey {kind} -nodes -subj /CN=north -keyout key.pem -out certificate.pem"
    openssl(keys, *words.split())
    for party in (
        ("agent", files.region("north"), "--connect", "127.0.0.1:1"),
        ("coordinator", files.boundary, "--listen", "127.0.0.1:0"),
    ):
        assert tieflow(*party, "--keys", keys, "--wait", 2) == 2
        assert "key.pem holds a kind of key that gRPC cannot use" in capsys.readouterr().err


@needs_openssl
def test_and_so_is_such_a_ca(tmp_path):
    for curve in ("P-521", "secp256k1"):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:{curve} -nodes -keyout key.pem"
        openssl(tmp_path, *f"req -x509 {key} -subj /CN=ours -out {curve}.pem".split())
    assert len(read_authority(tmp_path / "P-521.pem")) == 1
    with pytest.raises(InputError, match="CN=ours has a kind of key that gRPC cannot use"):
        read_authority(tmp_path / "secp256k1.pem")

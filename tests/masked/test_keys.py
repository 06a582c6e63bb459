"""An agent stops, before anything of its grid has left, if a key is not what it should be."""

import json
from datetime import timedelta

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from agents.agent import Agent
from agents.privacy import Privacy
from agents.storage.region_file import read_region
from common.protocol import messages
from common.protocol.masked import KeyOffer, Roster, Seeds
from common.protocol.options import Options
from common.transport.tls.credentials import Identity
from common.transport.tls.signatures import CertificateSigner, hash_of, trial_fingerprint
from launch.trial.certificates import Authority, new_key
from tests.trial.parties import NAMES

HELLO = messages.Hello(messages.PROTOCOL_VERSION, Options(exchange="masked").to_json())
STOP = messages.Stop(2, "Region north ended the run.", False, -1)


class Keys:
    """The coordinator is the CA, and so can certify any key."""

    def __init__(self, files):
        self._files, self.ca = files, Authority(timedelta(days=1))
        self.identities = {name: self.certified(name) for name in NAMES}
        hashes = {name: hash_of(each.key.public_key()) for name, each in self.identities.items()}
        self.fingerprint = trial_fingerprint([self.ca.certificate], hashes)
        self.announced = []

    def certified(self, name, key=None, ca=None):
        key = key or new_key()
        return Identity(key, [(ca or self.ca).for_region(name, key.public_key())])

    def agent(self, name, identity=None, fingerprint=None, signs=True):
        signer = CertificateSigner(
            identity or self.identities[name], [self.ca.certificate], fingerprint
        )
        privacy = Privacy(
            signer=signer if signs else None, announce=lambda *each: self.announced.append(each)
        )
        return Agent(lambda: read_region(self._files.region(name)), privacy=privacy)

    def offer(self, name, **terms):
        return self.agent(name, **terms).respond(HELLO)


@pytest.fixture
def keys(files):
    return Keys(files)


def roster(offers, names=NAMES):
    return Roster(json.dumps(names), list(offers))


def assert_stops(agent, request, cause):
    reply = agent.respond(request)
    assert type(reply) is messages.Failed
    assert cause in str(agent.final_error(STOP))
    assert type(agent.respond(request)) is messages.Failed


def test_all_announce_the_fingerprint_that_was_known_beforehand(keys):
    agents = [keys.agent(name, fingerprint=keys.fingerprint) for name in NAMES]
    request = roster([agent.respond(HELLO) for agent in agents])
    assert [type(agent.respond(request)) for agent in agents] == [Seeds] * 3
    assert keys.announced == [(list(NAMES), keys.fingerprint)] * 3


def test_a_neighbours_key_that_was_swapped(keys):
    north, south = keys.agent("north"), keys.offer("south")
    swapped = south._replace(key=keys.offer("south").key)
    request = roster([north.respond(HELLO), swapped, keys.offer("east")])
    assert_stops(north, request, "region south is not the one that its certificate signed")


def test_a_neighbours_key_that_the_coordinator_has_certified_for_itself(keys):
    north = keys.agent("north", fingerprint=keys.fingerprint)
    false = keys.offer("south", identity=keys.certified("south"))
    request = roster([north.respond(HELLO), false, keys.offer("east")])
    assert_stops(north, request, f"and the trial's is {keys.fingerprint}")


def test_a_region_that_is_left_out(keys):
    north = keys.agent("north", fingerprint=keys.fingerprint)
    request = roster([north.respond(HELLO), keys.offer("south")], NAMES[:2])
    assert_stops(north, request, "a region added or left out")


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (lambda keys: {"identity": keys.identities["east"]}, "is signed for east"),
        (lambda keys: {"signs": False}, "is not signed"),
        (
            lambda keys: {"identity": keys.certified("south", ca=Authority(timedelta(days=1)))},
            "is not from this agent's CA",
        ),
    ],
)
def test_a_key_that_the_right_certificate_does_not_vouch_for(keys, terms, cause):
    north = keys.agent("north")
    request = roster([north.respond(HELLO), keys.offer("south", **terms(keys)), keys.offer("east")])
    assert_stops(north, request, cause)


def test_an_rsa_key_from_another_ca_passes_by_the_fingerprint(keys):
    key = rsa.generate_private_key(65537, 2048)
    keys.identities["south"] = keys.certified("south", key, Authority(timedelta(days=1)))
    hashes = {name: hash_of(each.key.public_key()) for name, each in keys.identities.items()}
    north = keys.agent("north", fingerprint=trial_fingerprint([keys.ca.certificate], hashes))
    request = roster([north.respond(HELLO), keys.offer("south"), keys.offer("east")])
    assert type(north.respond(request)) is Seeds


def test_alone_or_without_its_own_key(keys):
    north = keys.agent("north")
    assert_stops(north, roster([north.respond(HELLO)], NAMES[:1]), "no other region")
    north = keys.agent("north")
    north.respond(HELLO)
    assert_stops(north, roster(map(keys.offer, NAMES)), "lacks this agent's own")


def test_agents_that_were_shown_different_keys_find_out(keys):
    agents = [keys.agent(name) for name in NAMES]
    offers = [agent.respond(HELLO) for agent in agents]
    earlier = roster([*offers[:2], keys.offer("east")])  # truly east's, but of another run
    seeds = [a.respond(r) for a, r in zip(agents, (earlier, *[roster(offers)] * 2), strict=True)]
    for_north = Seeds(np.stack([each.sealed[0] for each in seeds]))
    assert_stops(agents[0], for_north, "was not shown the same keys")


def test_each_run_has_a_new_key(keys):
    one, other = keys.offer("north"), keys.offer("north")
    assert type(one) is KeyOffer
    assert one.key.tobytes() != other.key.tobytes()

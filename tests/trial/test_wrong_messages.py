"""Messages that are well formed on the wire but wrong: every field of every one, in turn."""

import numpy as np
import pytest

from agents.agent import Agent
from agents.storage.region_file import read_region
from common.errors import TieflowError
from common.files.boundary_file import read_boundary
from common.protocol.messages import Failed, Finish, Iterate
from common.transport.tls import frames
from tests.trial.parties import NAMES
from tests.trial.taps import Tapped, lead_in_process

SETTINGS = [
    {},
    {"exchange": "full", "model": "original"},
    {"algorithm": "standard", "start": "flat", "q_limits": True},
    {"linear_solver": "cg"},
]
INTERNAL = "It met an internal error."


def wrong_values(value):
    if isinstance(value, str):
        return ["", "[]", "[[]]", '{"rho": []}', '["south", "south", "north"]', '["south"]']
    if isinstance(value, bool | np.bool_):
        return [not value]
    if isinstance(value, int):
        return [-1, 0, 1, 2, 3, 4, 2**62]
    if isinstance(value, float):
        return [-1.0, frames.MAX_MAGNITUDE]
    extremes = {"b": [False, True], "i": [-1, 0, 2**31 - 1], "f": [0, frames.MAX_MAGNITUDE]}
    wrong = [value[:0], value[1:], value[::-1], np.concatenate([value, value])]
    wrong.append(np.ones((len(value) + 1, *value.shape[1:]), value.dtype))
    for extreme in extremes[value.dtype.kind] if value.size else ():
        wrong += [np.full_like(value, extreme), value.copy()]
        wrong[-1].flat[0] = extreme
    return wrong


def wrong_messages(message):
    for name, value in message._asdict().items():
        for wrong in wrong_values(value):
            yield name, message._replace(**{name: wrong})


@pytest.fixture(scope="module")
def solve(files):
    regions = [read_region(files.region(name)) for name in NAMES]
    boundary = read_boundary(files.boundary)

    def solve(settings, swaps):
        agents = [Tapped(each, settings, swaps if each.name == "south" else {}) for each in regions]
        lead_in_process(boundary, agents, settings)
        return agents[1]

    return solve


def telling_turns(turns):
    """The first two turns of each kind, and the last iteration, which reuses the matrix."""
    kinds = [type(request) for request, _ in turns]
    last = len(kinds) - 1 - kinds[::-1].index(Iterate)
    return [turn for turn, kind in enumerate(kinds) if kinds[:turn].count(kind) < 2 or turn == last]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "settings",
    [SETTINGS[0], *(pytest.param(each, marks=pytest.mark.slow) for each in SETTINGS[1:])],
)
def test_no_wrong_reply_crashes_the_coordinator(solve, settings):
    turns, crashes, refusals = solve(settings, {}).turns, [], 0
    for turn in telling_turns(turns):
        others = [("kind", reply) for _, reply in turns]
        for field, reply in [*wrong_messages(turns[turn][1]), *others]:
            try:
                solve(settings, {turn: reply})
            except TieflowError as error:
                refusals += 1
                if error.exit_code == 1:
                    crashes.append((turn, type(reply).__name__, field, str(error)))
            except Exception as error:
                crashes.append((turn, type(reply).__name__, field, repr(error)))
    assert not crashes
    assert refusals > 100


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("settings", SETTINGS)
def test_no_wrong_request_crashes_an_agent(solve, settings):
    honest = solve(settings, {})
    requests, crashes, refusals = [request for request, _ in honest.turns], [], 0
    for turn in telling_turns(honest.turns):
        others = [("kind", request) for request in requests]
        for field, request in [*wrong_messages(requests[turn]), *others]:
            agent = Tapped(honest.region, settings, {})
            for each in [*requests[:turn], request, *requests[turn + 1 : turn + 3]]:
                if isinstance(reply := agent.respond(each), Failed):
                    refusals += 1
                    if reply.reason == INTERNAL:
                        crashes.append((turn, type(request).__name__, field, repr(agent._failure)))
                    break
    assert not crashes
    assert refusals > 50


@pytest.mark.parametrize("turns", [2, 3], ids=["before any iteration", "after one"])
def test_an_agent_does_not_store_as_converged_what_is_not(solve, turns):
    honest, stored = solve({}, {}), []
    agent = Agent(lambda: honest.region, stored.append)
    for request, _ in honest.turns[:turns]:
        agent.respond(request)
    reply = agent.respond(Finish("0123456789abcdef", True, 1))
    assert reply.exit_code == 4
    assert not stored

"""Every field of every message is made wrong in turn, within a run, as each has its own keys."""

import numpy as np
import pytest

from common.errors import TieflowError
from launch.grids import open_grid
from tests.trial.parties import EXAMPLE
from tests.trial.taps import Tapped, lead_in_process, over_the_wire
from tests.trial.test_wrong_messages import wrong_values


def wrong_fields(message):
    for name, value in message._asdict().items():
        if isinstance(value, list):
            values = [[], value[1:], value[::-1], [*value[1:], message._replace(**{name: []})]]
        elif isinstance(value, np.ndarray) and value.dtype == np.uint8:
            values = [value[:0], value[1:], value[::-1], ~value, 0 * value]
        else:
            values = wrong_values(value)
        yield from ({name: each} for each in values)


class Garbled(Tapped):
    """Changes one request (side 0) or one reply (side 1), in one of the ways."""

    def __init__(self, region, settings, place):
        super().__init__(region, settings)
        self._place = place

    def _changed(self, message, turn, side):
        if self._place[:2] != (turn, side):
            return message
        return over_the_wire(message._replace(**list(wrong_fields(message))[self._place[2]]))

    def respond(self, request):
        turn = len(self.turns)
        return self._changed(super().respond(self._changed(request, turn, 0)), turn, 1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("side", [0, 1], ids=["requests", "replies"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param(
            {"start": "flat", "balance": "shared", "q_limits": True}, marks=pytest.mark.slow
        ),
    ],
)
def test_no_wrong_message_crashes_a_party(settings, side):
    grid, settings = open_grid(EXAMPLE), settings | {"exchange": "masked"}
    north, south, east = map(grid.load, range(3))

    def solve(*place):
        agents = [Tapped(north, settings), Garbled(south, settings, place), Tapped(east, settings)]
        lead_in_process(grid.boundary, agents, settings)
        return agents[1].turns

    messages, crashes, refusals = [each[side] for each in solve()], [], 0
    for turn, message in enumerate(messages):
        is_repeat = sum(type(each) is type(message) for each in messages[:turn]) > 1
        for way, change in enumerate(() if is_repeat else wrong_fields(message)):
            try:
                solve(turn, side, way)
            except Exception as error:
                refusals += 1
                if not isinstance(error, TieflowError) or error.exit_code == 1:
                    crashes.append((type(message).__name__, *change, way, repr(error)))
    assert not crashes
    assert refusals > 50

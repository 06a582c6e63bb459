"""Agents in the test's own process, whose messages it can read and replace."""

from agents.agent import Agent
from common.codec import encode
from common.tls import frames
from common.transport import InProcess
from launch.grids import Grid
from launch.job import Job, Observer
from launch.solving import lead


def over_the_wire(message):
    return frames.unpack(encode([message])[0])[0][0]


class Tapped(Agent):
    """Records its turns, and gives another reply at one of them."""

    def __init__(self, region, settings, swaps=None):
        super().__init__(lambda: region, required=settings)
        self.turns, self._swaps = [], swaps or {}

    def respond(self, request):
        request = over_the_wire(request)
        reply = over_the_wire(self._swaps.get(len(self.turns), super().respond(request)))
        self.turns.append((request, reply))
        return reply


def lead_in_process(boundary, agents, settings):
    """Raises the coordinator's error, as over TLS, and not the agent's own."""
    links = InProcess(agents)
    links.stop = lambda stops: None
    grid = Grid("trial", boundary, (1,) * len(agents), None)
    return lead(Job("trial", settings=settings), grid, links, [0] * len(agents), Observer())

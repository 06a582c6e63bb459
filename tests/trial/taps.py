"""Agents in the test's own process, whose messages it can read and replace."""

from agents.agent import Agent
from common.protocol.codec import encode
from common.transport.links import InProcess
from common.transport.tls import frames
from coordinator.team import Team
from launch.grids import Grid
from launch.job import Job
from launch.ranks.role import Lead, Role
from launch.solving.power_flow import PowerFlow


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
    lead = Lead(grid, Team(links, boundary.names), [0] * len(agents))
    return PowerFlow(Role(Job("trial", settings=settings), lead)).solve().summary

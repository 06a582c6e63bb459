"""Cases to solve, and their solutions in the rows of the case."""

from dataclasses import dataclass

import numpy as np

import launch
from agents.agent import Agent
from agents.formats import locate_case
from agents.formats.matpower import read_case
from common.protocol.options import Options
from common.transport.links import InProcess
from coordinator.session import Session
from coordinator.team import Team
from launch.grids import open_grid


def tables(name):
    """A case file or a MATPOWER case as a dict that a test may change."""
    case = read_case(locate_case(str(name)))
    return {"baseMVA": case.base_mva, "bus": case.bus, "gen": case.gen, "branch": case.branch}


def phasors(vm, va_deg):
    return vm * np.exp(1j * np.radians(va_deg))


@dataclass
class Solved:
    summary: dict
    voltage: np.ndarray
    gen: np.ndarray  # (MW, MVAr)
    flows: np.ndarray  # MATPOWER's PF, QF, PT, QT


def solved(grid, **options):
    """Solve a whole grid, and put the regions' results back into its rows."""
    result = launch.solve(grid, **options)
    voltage, gen, flows = {}, {}, {}
    for part in result.regions.values():
        origin = part.region.origin
        voltage.update(zip(origin.bus_row, phasors(part.bus.vm, part.bus.va_deg), strict=True))
        gen.update(zip(origin.gen_row, np.c_[part.gen.p_mw, part.gen.q_mvar], strict=True))
        for rows, line in ((origin.branch_row, part.branch), (part.region.ties.row, part.tie)):
            power = np.c_[line.p_from_mw, line.q_from_mvar, line.p_to_mw, line.q_to_mvar]
            flows.update(zip(rows, power, strict=True))
    in_order = (np.array([table[row] for row in sorted(table)]) for table in (voltage, gen, flows))
    return Solved(result.summary, *in_order)


def team_for(grid, regions=None, **settings):
    """The boundary, a team, and its agents, to look inside."""
    opened = open_grid(grid, regions)
    loaded = [opened.load(number) for number in range(len(opened.sizes))]
    agents = [Agent(lambda region=region: region, required=settings) for region in loaded]
    return opened.boundary, Team(InProcess(agents), opened.boundary.names), agents


def prepared(grid, regions=None, **settings):
    """The consensus, the steps and the agents, just before the first iteration."""
    boundary, team, agents = team_for(grid, regions, **settings)
    session = Session(team, boundary, Options(**settings))
    return session.consensus, session.steps, agents


def iterates(grid, regions=None, **settings):
    """Every z of a solve, each as the states of all regions one after another."""
    boundary, team, agents = team_for(grid, regions, **settings)
    found = []

    def keep(_):
        found.append(np.concatenate([agent.problem.z for agent in agents]))

    with team:
        assert Session(team, boundary, Options(**settings), keep).solve().converged
    return np.array(found)

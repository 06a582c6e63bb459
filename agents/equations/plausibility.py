"""Whether a state solves a region's equations, and whether a grid could run at it.

The equations have many solutions. With θ the angle across a line and φ the angle of its impedance,
the power that the line delivers peaks at θ = φ, and each such peak parts two solutions. Well past
it, the line loses more the further it turns, and delivers less.
"""

import numpy as np

from agents.equations.schedule import VA, VM
from agents.equations.subproblem import Subproblem
from agents.kernels.equations import Equations
from agents.kernels.plausibility import extremes
from common.arrays import Floats
from common.protocol.messages import HIGHEST_VM, LOWEST_VM, ROUNDING_CAP, Settled

#: From this fraction of a line's peak on, two methods may well go to different sides of it.
_NEAR_PEAK = 0.75
#: The rounding error of a sum of products of phasors, as a fraction of its terms.
_ROUNDING = 4 * np.finfo(float).eps


def angle_limits(parameters: Floats) -> Floats:
    """Per line: its phase shift as a unit phasor, and the cosine of the limit in `extremes`."""
    r, x, _, ratio, angle_deg = parameters.T
    limit = np.clip(1.25 * np.arctan2(np.abs(x), np.abs(r)), np.pi / 6, np.pi / 2)
    shift = np.radians(angle_deg) + np.pi * (ratio < 0)
    return np.column_stack([np.cos(shift), np.sin(shift), np.cos(limit)])


def judge(problem: Subproblem) -> Settled:
    """What the last z is worth."""
    network = problem.network
    lines = network.ends, network.parameters, problem.closed
    least, greatest, of_peak, of_limit = extremes(problem.z, *lines, _NEAR_PEAK)
    if problem.took_local_steps and problem.marked is not None:
        of_peak = max(of_peak, extremes(problem.marked, *lines, _NEAR_PEAK)[2])
    collapsed, strained = least < LOWEST_VM, greatest > HIGHEST_VM or of_limit > 1
    return Settled(collapsed, strained, of_peak > _NEAR_PEAK, not is_solved(problem))


def is_solved(problem: Subproblem) -> bool:
    """Whether each bus's mismatch at the last z is within the tolerance, or is rounding error."""
    tol = problem.options.tol
    largest = problem.mismatches[-1][0] if problem.mismatches else np.inf
    if largest <= tol or not largest < ROUNDING_CAP:
        return largest <= tol
    network, z = problem.network, problem.z
    pattern = network.pattern
    types = problem.schedule.equation_types
    mismatch = Equations(pattern, problem.admittance, types, network.core).evaluate(z)
    problem.terms.add(z, mismatch, None)
    # An angle is rounded in proportion to its size.
    size = np.abs(z[:, VM]) * (1 + np.abs(z[:, VA]))
    terms = np.add.reduceat(np.abs(problem.admittance) * size[pattern.indices], pattern.indptr[:-1])
    allowed = np.maximum(tol, _ROUNDING * np.abs(z[:, VM]) * terms)
    return bool((np.abs(mismatch) <= allowed[:, None]).all())

"""The rounds that solve many scenarios side by side, all on the factors of one solution.

    Linearize → Linearized      once per solution that scenarios start from: the anchor
    Sweep     → Corrections     what each scenario's outage changes in the condensed matrix
    Step      → Residuals       once per iteration, for the scenarios that are still going
    Accept    → Accepted        for those that have converged

An array that is per scenario and contact, or per scenario and row, has one scenario after another.
"""

from typing import NamedTuple

from common.arrays import Flags, Floats, Indices
from common.protocol.codec import message
from common.protocol.messages import Blocks, FlagPairs, Pairs

#: Of the change that one scenario may make to a region's matrix. A line's outage has at most 4.
MAX_RANK = 16


@message(61)
class Linearize(NamedTuple):
    """The solution of the last `Keep` is to be the anchor."""

    position: int  #: of the scenario that it solves, or `NO_ENTRY` for the base case


@message(62)
class Linearized(NamedTuple):
    """The fields of a `Report` there. Both are empty unless the region can take part."""

    usable: bool
    free: FlagPairs
    matrix: Blocks


@message(63)
class Sweep(NamedTuple):
    """Starts these scenarios at the anchor."""

    positions: Indices


@message(64)
class Corrections(NamedTuple):
    """A scenario's condensed matrix is the anchor's, plus `left` times `right` transposed."""

    fits: Flags  #: per scenario: it can be solved so
    ranks: Indices  #: per scenario: how many columns its two factors have
    left: Pairs  #: per column and row of the condensed matrix
    right: Pairs  #: per column and contact


@message(65)
class Step(NamedTuple):
    """Asks for the next residual of these scenarios."""

    positions: Indices
    moves: bool  #: false the first time, when there is no step yet
    values: Pairs  #: Δx per scenario and contact. All regions take it as `kernels.sweep` does


@message(66)
class Residuals(NamedTuple):
    """As in a `Report`, per scenario."""

    mismatch: Floats  #: a close bound on it; `OVERFLOW` where the iterate has overflowed
    residual: Pairs


@message(67)
class Accept(NamedTuple):
    """These scenarios have converged. As `Assess`, for each."""

    positions: Indices


@message(68)
class Accepted(NamedTuple):
    """The answer."""

    plausible: Flags  #: per scenario

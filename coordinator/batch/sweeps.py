"""The coordinator's side of `common.protocol.sweep`: Newton's iteration on the anchor's factors.

The anchor is the base case for outages, the step without an outage where they are crossed, and the
mean of a block's steps for a profile.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from common.arrays import Flags, Floats, Indices, Numbers
from common.protocol import sweep
from common.protocol.messages import NO_PAIRS, OVERFLOW
from common.protocol.options import Options
from common.sparse import Elimination
from common.sparse.block_lu import BlockLU
from common.sparse.lanes import LaneFactors
from common.sparse.low_rank import LowRank, solve_each
from coordinator.session import Session

#: A scenario that would take more iterations is cheaper with factors of its own.
_MOST_ITERATIONS = 24
#: From this iteration on, the rate so far says how many it will take.
_TELLING_ITERATION = 4
#: Of the change that all regions together may make to the matrix.
_MAX_RANK = 2 * sweep.MAX_RANK


def allows_sweeps(options: Options) -> bool:
    """Whether the iteration is plain Newton-Raphson, on equations that no control changes."""
    kinds = options.model, options.exchange, options.linear_solver, options.balance
    is_plain = kinds == ("reduced", "condensed", "direct", "reference")
    return is_plain and not (options.takes_local_steps or options.controls)


class Sweeps:
    """`attend` is called between rounds."""

    def __init__(self, session: Session) -> None:
        self._session, self._team, self._consensus = session, session.team, session.consensus
        self._rows = [len(layout.boundary_buses) for layout in session.layouts]
        firsts = np.cumsum([0, *self._rows], dtype=np.int32)
        self._own_rows = [np.arange(*ends, dtype=np.int32) for ends in pairwise(firsts)]

    @cached_property
    def _factors(self) -> BlockLU:
        return BlockLU(Elimination(self._session.steps.system.pattern))

    def anchor(self, position: int) -> bool:
        """At the solution that was kept last. False if no sweep can start from there."""
        consensus, layouts = self._consensus, self._session.layouts
        replies = self._team.ask_all(sweep.Linearize(position), sweep.Linearized)
        if not all(reply.usable for reply in replies):
            return False
        for region, (reply, layout) in enumerate(zip(replies, layouts, strict=True)):
            if (len(reply.free), len(reply.matrix)) != (
                consensus.counts[region],
                len(layout.indices),
            ):
                raise self._team.violation(region, "its report does not fit its layout")
        free = np.concatenate([reply.free for reply in replies]).take(consensus.owner, axis=0)
        values = self._session.steps.system.joined([reply.matrix for reply in replies], free)[0]
        self._follows = free | ~consensus.is_copy[:, None]
        # Where in a solution, with a zero after it, each contact finds its step.
        places = np.where(self._follows, 2 * consensus.unknown[:, None] + (0, 1), -1)
        self._places = [places[span].ravel() for span in consensus.spans]
        if self._factors.factorize(values) is None:
            return False
        self._lanes = LaneFactors(self._factors)
        return True

    def solve(self, positions: Sequence[int], attend: Callable[[], None]) -> tuple[Flags, Numbers]:
        """Which of these have converged and been assessed, and the iterations spent on each."""
        every, options = np.array(positions, dtype=np.int32), self._session.options
        changes, going = self._changes(every)
        converged, iterations = (
            np.zeros(len(every), dtype=bool),
            np.zeros(len(every), dtype=np.int64),
        )
        steps, history = [NO_PAIRS] * len(self._rows), np.ones((3, len(every)))
        most = min(_MOST_ITERATIONS, options.max_iterations)
        for iteration in range(1, most + 1):
            if not len(going):
                break
            mismatch, residuals = self._step(every[going], iteration > 1, steps)
            iterations[going], converged[going] = iteration, mismatch <= options.tol
            history[iteration % 3, going] = mismatch
            stays = (mismatch > options.tol) & (mismatch < OVERFLOW)
            if iteration >= _TELLING_ITERATION:
                rate = np.sqrt(np.minimum(mismatch / history[(iteration - 2) % 3, going], 1))
                stays &= mismatch * rate ** (most - iteration) < options.tol
            going = going[stays]
            solutions = solve_each(
                self._lanes, residuals[stays], [changes[at] for at in going.tolist()]
            )
            if not math.isfinite(solutions.sum()):
                finite = np.isfinite(solutions).all(axis=(1, 2))
                going, solutions = going[finite], solutions[finite]
            padded = np.zeros((len(going), 2 * solutions.shape[1] + 1))
            padded[:, :-1] = solutions.reshape(len(going), padded.shape[1] - 1)
            steps = [padded.take(places, axis=1).reshape(-1, 2) for places in self._places]
            attend()
        if converged.any():
            replies = self._team.ask_all(sweep.Accept(every[converged]), sweep.Accepted)
            self._check([len(each.plausible) == converged.sum() for each in replies])
            if self._session.plausible_base:
                converged[converged] = np.all([each.plausible for each in replies], axis=0)
        return converged, iterations

    def _check(self, fitting: Sequence[bool]) -> None:
        if not all(fitting):
            raise self._team.violation(fitting.index(False), "its reply does not fit the sweep")

    def _changes(self, positions: Indices) -> tuple[list[LowRank | None], Numbers]:
        """Each scenario's change to the coupled system, and which of them can be solved so."""
        consensus, count = self._consensus, len(positions)
        replies = self._team.ask_all(sweep.Sweep(positions), sweep.Corrections)
        self._check(
            [
                len(each.fits) == len(each.ranks) == count
                and each.ranks.view(np.uint32).max(initial=0) <= sweep.MAX_RANK
                and (len(each.left), len(each.right)) == (rank * rows, rank * contacts)
                for each, rows, contacts in zip(replies, self._rows, consensus.counts, strict=True)
                for rank in [each.ranks.sum()]
            ]
        )
        ranks = np.array([each.ranks for each in replies])
        stops = ranks.cumsum(axis=1)
        fits = np.all([each.fits for each in replies], axis=0) & (ranks.sum(axis=0) <= _MAX_RANK)
        changes: list[LowRank | None] = [None] * count
        for at in (fits & ranks.any(axis=0)).nonzero()[0].tolist():
            parts = [
                self._part(
                    region,
                    replies[region],
                    slice(stops[region, at] - ranks[region, at], stops[region, at]),
                )
                for region in ranks[:, at].nonzero()[0].tolist()
            ]
            changes[at] = change = LowRank(
                self._factors, *(parts[0] if len(parts) == 1 else _side_by_side(parts))
            )
            fits[at] = not change.is_singular
        return changes, fits.nonzero()[0]

    def _part(self, region: int, reply: sweep.Corrections, columns: slice) -> "_Part":
        span, rows = self._consensus.spans[region], self._own_rows[region]
        left = reply.left.reshape(-1, len(rows), 2)[columns]
        right = reply.right.reshape(-1, span.stop - span.start, 2)[columns] * self._follows[span]
        return rows, left, self._consensus.unknown[span], right

    def _step(self, positions: Indices, moves: bool, steps: list[Floats]) -> tuple[Floats, Floats]:
        """Per scenario: the grid's mismatch, and the coupled system's residual."""
        count = len(positions)
        self._team.send([sweep.Step(positions, moves, each) for each in steps])
        replies = self._team.receive(sweep.Residuals)
        pairs = list(zip(replies, self._rows, strict=True))
        self._check(
            [
                (len(each.mismatch), len(each.residual)) == (count, count * rows)
                for each, rows in pairs
            ]
        )
        residuals = np.concatenate(
            [each.residual.reshape(count, rows, 2) for each, rows in pairs], axis=1
        )
        return np.max([each.mismatch for each in replies], axis=0), residuals


#: The arguments of `LowRank`.
_Part = tuple[Indices, Floats, Indices, Floats]


def _side_by_side(parts: Sequence[_Part]) -> _Part:
    """The sum of several regions' changes."""

    def joined(factors: Sequence[Floats]) -> Floats:
        whole = np.zeros((*np.sum([each.shape[:2] for each in factors], axis=0), 2))
        column = node = 0
        for each in factors:
            whole[
                column : (column := column + len(each)), node : (node := node + each.shape[1])
            ] = each
        return whole

    rows, lefts, columns, rights = zip(*parts, strict=True)
    return np.concatenate(rows), joined(lefts), np.concatenate(columns), joined(rights)

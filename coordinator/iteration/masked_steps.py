"""The two halves of an iteration, for a coordinator that gets nothing but sums over all regions."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from common.arrays import Floats
from common.protocol import masked
from common.protocol.masked import SEALED_BYTES, IterationFlags, IterationSums
from common.protocol.messages import Layout, Move, Stage
from common.protocol.options import Options
from common.protocol.shares import Sums
from coordinator.iteration.consensus import Consensus
from coordinator.iteration.progress import Progress
from coordinator.iteration.steps import Steps
from coordinator.team import Team

_FLAGS, _NUMBERS = len(IterationFlags._fields), len(IterationSums._fields)
#: From here on, sending a matrix takes longer than an iteration or two on an old one.
_COSTLY_ROWS = 200
_NO_START, _NO_STEP = np.empty((0, SEALED_BYTES), np.uint8), np.empty(0)


class MaskedSteps(Steps):
    """It hands start values on without reading them, and solves P A Q y = P b."""

    restarted, updated = masked.SealedStart, masked.SealedUpdate

    def __init__(
        self, team: Team, consensus: Consensus, layouts: Sequence[Layout], options: Options
    ) -> None:
        super().__init__(team, consensus, layouts, options)
        self._size = 2 * len(consensus.originals)
        self.has_costly_factors = self._size >= _COSTLY_ROWS
        self._faint = np.zeros(self._size - 2 * consensus.boundary_buses, dtype=bool)
        self._step: Floats = _NO_STEP

    def local(
        self, stage: Stage, iteration: int, *, mark: bool, reuse: bool, start: str = ""
    ) -> Progress:
        """Each measure is the root of the sum of the regions' squares, a bound on the largest."""
        (move, values), team = self.pending, self._team
        step = self._step if move == Move.ADVANCE else _NO_STEP
        team.send(
            [
                masked.MaskedIterate(move, stage, mark, reuse, step, self._faint, sealed)
                for own in values
                for sealed in [own if move == Move.START else _NO_START]
            ]
        )
        sums = self._receive(reuse=reuse)
        above, firm = IterationFlags(*sums.flags[:_FLAGS].tolist()), sums.flags[_FLAGS:]
        if not (reuse or above.breakdown) and (firm == self._faint).any():
            self._faint = ~firm
            team.send([masked.Reshare(self._faint)] * len(values))
            sums = self._receive(reuse=False)
        if sums.flags[0]:
            return Progress(iteration, stage == Stage.LOCAL_STEP, start, worst_region=None)
        self._right_side = sums.numbers[_NUMBERS:]
        self._matrix = None if reuse else sums.matrix.reshape(self._size, self._size)
        squares = IterationSums(*sums.numbers[:_NUMBERS].tolist())
        return Progress(
            iteration=iteration,
            local_steps=stage == Stage.LOCAL_STEP,
            start=start,
            mismatch=self._bound(squares.mismatch, above.mismatch),
            worst_region=None,
            primal=self._bound(squares.primal, above.primal),
            dual=self._bound(squares.dual, above.dual),
            objective=squares.objective,
            deviation=0.0,
            switched=above.switched,
        )

    def _receive(self, *, reuse: bool) -> Sums:
        flags, entries = (0, 0) if reuse else (len(self._faint), self._size**2)
        return self._team.receive_sums(_FLAGS + flags, _NUMBERS + self._size, entries)

    def _bound(self, squares: float, is_above: bool) -> float:
        """The flag decides about the tolerance, so that the solve stops when any other would."""
        root, tol = math.sqrt(abs(squares)), self._options.tol
        return max(root, math.nextafter(tol, math.inf)) if is_above else min(root, tol)

    def coupled(self) -> bool:
        """Step (iii). False if singular."""
        self._step = self._right_side
        if self._size:
            if self._matrix is not None:  # transposed, it is in LAPACK's order as it lies
                self._factors, self._matrix = dgetrf(self._matrix.T, overwrite_a=True)[:2], None
            self._step = dgetrs(*self._factors, self._right_side, trans=1)[0]
        if not math.isfinite(self._step.sum()):
            return False
        self.hold(Move.ADVANCE)
        return True

"""One solve under masks: the agreed voltages, and the region's share of P A Q and P b."""

from collections.abc import Callable

import numpy as np

from agents.masking.rotations import factor, rotation_columns
from agents.masking.rows import Rows, scalars
from agents.masking.secrets import Secrets
from common.arrays import Flags, Floats
from common.errors import ProtocolError
from common.protocol.codec import Message
from common.protocol.masked import IterationFlags, IterationSums, MaskedIterate, Place
from common.protocol.messages import NO_PAIRS, Iterate, Layout, Move, Report, Stage
from common.protocol.shares import LARGEST_NUMBER, Share
from common.sparse import SingularError

#: P b gets a new secret factor each time, of up to two to this power either way.
_SCALE_OCTAVES = 16
_TINY = np.finfo(float).tiny


class MaskedIteration:
    """Stands between the coordinator and a `Subproblem`, whose replies `answer` gives."""

    def __init__(
        self,
        layout: Layout,
        place: Place,
        secrets: Secrets,
        tol: float,
        answer: Callable[[Message], Message],
    ) -> None:
        self._layout, self._place, self._secrets = layout, place, secrets
        self._tol, self.answer = tol, answer
        buses, copies = len(layout.boundary_buses), len(layout.copy_buses)
        #: Its rows and its columns in A.
        self._at_rows = scalars(np.delete(place.node, np.s_[buses : buses + copies]))
        self._at_columns = scalars(place.node)
        self._shared_rows = 2 * (place.nodes - place.buses)
        self._agreed = self._marked = np.empty((0, 2))
        self._report: Report | None = None  # the last one, unless it broke down
        self._rows: Rows | None = None
        self._is_first, self._scale = True, 1.0

    def iterate(self, request: MaskedIterate) -> Share:
        """Make the move, take the local step, and give the share, still without its masks."""
        values = self._move(request)
        # The warm-up's first sums are of angles alone, and tell the flat starts apart.
        self._is_first = request.move != Move.ADVANCE and request.stage < Stage.ANGLES
        if request.mark:
            self._marked = self._agreed
        report = self.answer(Iterate(*request[:4], values, NO_PAIRS))
        self._report = report if isinstance(report, Report) else None
        if not request.reuse:
            return self.with_new_matrix(request.faint)
        if self._rows is None:
            raise ProtocolError("there are no factors to reuse")
        return self._share(np.empty(0, dtype=bool), None)

    def _move(self, request: MaskedIterate) -> Floats:
        """The `values` of the plain request."""
        if request.move == Move.START:
            self._agreed = self._secrets.opened(request.start, self._place.node)
            return self._agreed
        if request.move == Move.ADVANCE:
            if not (self._report and self._rows and len(request.step) == 2 * self._place.nodes):
                raise ProtocolError("the step does not fit the region, or comes out of turn")
            change = (request.step @ self._right).reshape(-1, 2) / self._scale  # δ = Q y
            self._agreed = self._agreed + change
            return self._rows.step(change)
        if request.move == Move.RETURN:
            self._agreed = self._marked
        if len(self._agreed) != len(self._place.node):
            raise ProtocolError("the step does not fit the region, or comes out of turn")
        return NO_PAIRS

    def with_new_matrix(self, faint: Flags) -> Share:
        """Of the last report, under new rotations."""
        if len(faint) != self._shared_rows or (
            self._report and len(self._report.matrix) != len(self._layout.indices)
        ):
            raise ProtocolError("its shared rows do not fit the last report")
        firm, size = np.zeros_like(faint), 2 * self._place.nodes
        try:
            self._rows = rows = Rows(self._layout, self._report) if self._report else None
        except SingularError:
            self._rows = rows = self._report = None
        if rows is None:
            return self._broken(firm, size**2)
        among_shared = self._at_rows[rows.is_shared] - 2 * self._place.buses
        firm[among_shared] = rows.is_firm[rows.is_shared]
        counts = ~rows.is_shared | rows.is_firm  # a trace counts only where all rows are traces
        counts[rows.is_shared] |= faint[among_shared]
        #: Its columns of P, and of Qᵀ.
        self._left = rotation_columns(self._secrets.in_common(b"P"), size, self._at_rows) * counts
        self._right = rotation_columns(self._secrets.in_common(b"Q"), size, self._at_columns)
        return self._share(firm, self._left @ (rows.matrix @ self._right.T))

    def _share(self, firm: Flags, matrix: Floats | None) -> Share:
        report, rows, matrix = self._report, self._rows, np.empty(0) if matrix is None else matrix
        if report is None or rows is None:
            return self._broken(firm, matrix.size)
        distance = report.voltages - self._agreed
        largest = np.array([report.mismatch, np.abs(distance).max(initial=0), report.dual])
        squares = np.append(largest**2, report.objective)
        # After an outage, one region alone has a mismatch at first: the power that was lost.
        if self._is_first:
            squares = np.where(squares > 0, 4 ** np.ceil(np.log2(squares + _TINY) / 2), squares)
            squares[-1] = squares[0] / 2  # the objective, whose own rounding would tell more
        self._scale = factor(self._secrets.in_common(b"scale"), _SCALE_OCTAVES)
        right_side = self._left @ rows.right_side(report.residual, distance) * self._scale
        numbers = np.concatenate([squares, right_side])
        if not (np.abs(numbers) < LARGEST_NUMBER).all():
            self._report = None
            return self._broken(firm, matrix.size)
        mismatch, primal, dual = (largest > self._tol).tolist()
        flags = IterationFlags(False, mismatch, primal, dual, report.switched)
        return Share.of(np.append(flags, firm), numbers, matrix)

    def _broken(self, firm: Flags, entries: int) -> Share:
        flags = IterationFlags(True, True, True, True, False)
        numbers = len(IterationSums._fields) + 2 * self._place.nodes
        return Share.noise(np.append(flags, firm), numbers, entries)

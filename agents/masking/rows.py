"""A region's rows of A δ = b, from its condensed report. Nothing here is secret or random.

δ is the change from the voltages that were last agreed. With d = x − agreed at the contacts, the
report's C Δx = −r̃ reads C δ = C d − r̃, so no voltage and no gap has to travel.

Where a bus of the region holds its voltage, the report's unknown is a power, which is nobody else's
concern. It is eliminated with its own row, and δ = d takes that row's place.

The rows that the region has alone are then made orthonormal. That leaves δ as it is, and takes out
how stiff the region is. A shared node's rows are added to other regions' rows, so they are only
scaled to unit length; `agents.equations.extra_nodes` says why that may be done.
"""

import numpy as np
from scipy.linalg import solve_triangular

from agents.equations.extra_nodes import LARGEST_TRACE
from common.arrays import Flags, Floats, Indices, Numbers
from common.protocol.messages import PRIVATE, Layout, Report
from common.sparse import SingularError


def scalars(nodes: Indices | Numbers) -> Numbers:
    """The two rows or columns of each node."""
    return (2 * nodes.astype(np.int64)[:, None] + np.arange(2)).ravel()


class Rows:
    """Of one matrix, and of all right sides that reuse it. Raises SingularError."""

    def __init__(self, layout: Layout, report: Report) -> None:
        buses, rows = len(layout.boundary_buses), len(layout.indptr) - 1
        blocks = np.zeros((rows, 2, len(report.voltages), 2))
        blocks[np.repeat(np.arange(rows), np.diff(layout.indptr)), :, layout.indices] = (
            report.matrix
        )
        matrix = blocks.reshape(2 * rows, report.voltages.size)
        if not np.isfinite(matrix).all():
            raise SingularError
        self._held = held = (~report.free[:buses]).ravel().nonzero()[0]
        try:
            self._by_held = np.linalg.inv(matrix[np.ix_(held, held)])
        except np.linalg.LinAlgError:
            raise SingularError from None
        self._held_columns, matrix[:, held] = matrix[:, held], 0
        self._powers = self._by_held @ matrix[held]
        matrix -= self._held_columns @ self._powers
        matrix[held], matrix[held, held] = 0, 1

        lengths = np.linalg.norm(matrix, axis=1)
        self._scales = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        matrix *= self._scales[:, None]
        #: Per row: other regions add theirs to it.
        self.is_shared: Flags = (
            np.repeat(np.append([False] * buses, layout.shared != PRIVATE), 2) > 0
        )
        self.is_firm: Flags = lengths > LARGEST_TRACE  #: per row
        basis, self._triangle = np.linalg.qr(matrix[~self.is_shared].T)
        if not self._triangle.diagonal().all():
            raise SingularError
        matrix[~self.is_shared] = basis.T
        self.matrix: Floats = matrix

    def right_side(self, residual: Floats, distance: Floats) -> Floats:
        """b, from r̃ and d."""
        residual, own = residual.ravel(), ~self.is_shared
        self._distance, self._at_held = distance.ravel(), self._by_held @ residual[self._held]
        left = (residual - self._held_columns @ self._at_held) * self._scales
        left[self._held] = 0
        if own.any():
            left[own] = solve_triangular(self._triangle, left[own], trans="T", check_finite=False)
        right: Floats = self.matrix @ self._distance - left
        return right

    def step(self, change: Floats) -> Floats:
        """Δx per contact, from the δ that answers the last right side."""
        step = change.ravel() - self._distance
        step[self._held] = -self._at_held - self._powers @ step
        return step.reshape(-1, 2)

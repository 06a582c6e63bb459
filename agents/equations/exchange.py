"""An agent's side of the coupled step: what it sends of (15), and what it makes of the answer."""

from typing import Any

import numpy as np

from agents.equations.network import Network
from agents.kernels.equations import Equations
from common.arrays import Flags, Floats, Indices
from common.protocol.messages import NO_BLOCKS, NO_FLAGS, FullReport, Report
from common.sparse import PartialLU, Pattern, to_scipy
from common.sparse.block_lu import BlockLU

#: The first fields of a report: mismatch, dual, objective, deviation, voltages, free.
Status = tuple[float, float, float, float, Floats, Flags]

_NO_INDICES: Indices = np.empty(0, np.int32)


class CondensedExchange:
    """Eliminates the interior from J Δx = −r, which leaves C Δx_contacts = −r̃.

    See docs/method.md for why the coupled step stays the same.
    """

    def __init__(self, pattern: Pattern, network: Network) -> None:
        self._factors = PartialLU(pattern, network.contacts, network.pattern.nodes - network.buses)
        self.plan = self._factors.plan
        whole, boundary = self._factors.remainder, len(network.boundary_buses)
        # The rows of copies are zero.
        self.indptr = whole.indptr[: boundary + 1]
        self._rows: Any = slice(boundary)
        self._entries: Any = slice(self.indptr[-1])
        if len(network.shared):
            first_shared = whole.nodes - len(network.shared)
            self._rows = np.r_[:boundary, first_shared : whole.nodes]
            self._entries = np.r_[: self.indptr[-1], whole.indptr[first_shared] : whole.entries]
            self.indptr = np.r_[0, np.diff(whole.indptr)[self._rows].cumsum()].astype(np.int32)
        self.indices = whole.indices[self._entries]
        self.nodes = _NO_INDICES
        self.step_pairs = len(network.contacts)

    def report(self, status: Status, jacobian: Floats | None, residual: Floats) -> Report:
        """Condense a residual, on a new Jacobian or on the last one."""
        matrix = NO_BLOCKS
        if jacobian is not None:
            matrix = self._factors.factorize(jacobian)[self._entries]
        return Report(*status, matrix, self._factors.forward(residual)[self._rows])

    def iterate(
        self, equations: Equations, x: Floats, step: Floats | None
    ) -> tuple[Floats, int, Report] | None:
        """Newton's iteration on the last factors: z, its worst node, and the report.

        None if the factors are SuperLU's.
        """
        if type(factors := self._factors.factors) is not BlockLU:
            return None
        z, (mismatch, node, squares), voltages, residual = equations.iterate(factors, x, step)
        status = mismatch, 0.0, squares / 2, 0.0, voltages, NO_FLAGS
        return z, node, Report(*status, NO_BLOCKS, residual[self._rows])

    def whole_step(self, step: Floats) -> Floats:
        """Substitute back."""
        return self._factors.backward(step)


class FullExchange:
    """Sends g = Jᵀr and H = JᵀJ whole, as the paper does."""

    def __init__(self, pattern: Pattern, network: Network) -> None:
        self._pattern = pattern
        self._transpose: Any = None
        self.indptr = self.indices = _NO_INDICES
        self.nodes = network.contacts
        self.step_pairs = pattern.nodes

    def report(self, status: Status, jacobian: Floats | None, residual: Floats) -> FullReport:
        """The sensitivities of a residual, on a new Jacobian or on the last one."""
        indptr, indices, values = _NO_INDICES, _NO_INDICES, np.empty(0)
        if jacobian is not None:
            matrix = to_scipy(self._pattern, jacobian)
            self._transpose = matrix.T.tocsr()
            hessian = self._transpose @ matrix
            indptr, indices, values = hessian.indptr, hessian.indices, hessian.data
        gradient = (self._transpose @ residual.ravel()).reshape(-1, 2)
        return FullReport(*status, indptr, indices, values, gradient)

    def whole_step(self, step: Floats) -> Floats:
        """The coordinator has sent all of it."""
        return step

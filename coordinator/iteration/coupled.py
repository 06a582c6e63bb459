"""Step (iii): the coupled system, from the condensed exchange or from the full one.

Both take `gap`, the change per contact that would bring each copy to its owner, and return the step
for each region and its part on the contacts.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from common.arrays import Flags, Floats
from common.protocol.messages import FullReport, Layout, Report, Stage
from common.protocol.options import Options
from common.sparse import ConjugateGradients, PartialLU, Pattern, SingularError, superlu
from common.sparse.bordered_lu import BorderedLU
from common.sparse.frontal_lu import FrontalLU
from coordinator.iteration.consensus import Consensus, spans
from coordinator.team import Team

#: With more blocks in the coupled system, factorizing it costs as much as an iteration without.
_COSTLY_ENTRIES = 30_000


def is_costly(layouts: Sequence[Layout]) -> bool:
    """Whether cheaper factors of the coupled system are worth a further iteration."""
    return sum(len(each.indices) for each in layouts) > _COSTLY_ENTRIES


class CondensedSystem:
    """Solves [C; A] Δx = −[r̃; Ax − b], which is square and gives the Δx of (16) for any μ.

    The rows of A say Δcopy = gap + Δowner. Putting them into C leaves one pair of unknowns per
    boundary bus, and a matrix whose rows are the regions' own, one after another. A shared node
    adds a pair, and the sum of all regions' rows for it.
    """

    def __init__(
        self, team: Team, consensus: Consensus, layouts: Sequence[Layout], options: Options
    ) -> None:
        self._team, self._consensus = team, consensus
        self._shapes = [
            (len(each.boundary_buses) + len(each.shared), len(each.indices)) for each in layouts
        ]
        lengths, contacts = [], []
        for region, (layout, span) in enumerate(zip(layouts, consensus.spans, strict=True)):
            rows, entries = self._shapes[region]
            lengths.append(layout.indptr[1:] - layout.indptr[:-1])
            if not (
                len(layout.indptr) == rows + 1
                and (layout.indptr[0], layout.indptr[-1]) == (0, entries)
                and lengths[-1].view(np.uint32).max(initial=0) <= entries
                and layout.indices.view(np.uint32).max(initial=0) < max(consensus.counts[region], 1)
            ):
                raise team.violation(region, "its pattern is malformed")
            contacts.append(layout.indices + span.start)
        unknowns, contact = len(consensus.originals), np.concatenate(contacts, dtype=np.intp)
        #: Per row that the regions send: the row that it is added to.
        self._rows = consensus.unknown[~consensus.is_copy | consensus.is_shared]
        length = np.concatenate(lengths)
        self._order = None  # of the entries, unless it is that in which they come
        if unknowns > consensus.boundary_buses:
            self._order = np.repeat(self._rows, length).argsort(kind="stable")
            contact, length = contact[self._order], np.bincount(self._rows, length, unknowns)
        indptr = np.concatenate([[0], length.cumsum()])
        self.pattern = pattern = Pattern(indptr, consensus.unknown.take(contact))
        self._ties = consensus.is_copy.take(contact).nonzero()[0]  # the entries in copies' columns
        row = indptr.searchsorted(self._ties, side="right") - 1
        self._tie_contact = contact[self._ties]
        # For each of those entries' four numbers, its row and its column as scalars.
        self._tie_rows = (2 * row[:, None] + np.array((0, 0, 1, 1))).ravel()
        self._tie_columns = (2 * self._tie_contact[:, None] + (0, 1, 0, 1)).ravel()
        self._values = np.empty((len(contact), 2, 2))
        self._is_direct = options.linear_solver != "cg"
        self._fronts: FrontalLU | None = None
        self._solver: PartialLU | _Iterative | BorderedLU | FrontalLU
        if (
            options.takes_local_steps
            and is_costly(layouts)
            and self._is_direct
            and self._order is None
        ):
            self._solver = self._fronts = FrontalLU(pattern)
        else:
            self._solver = self._exact

    @cached_property
    def _exact(self) -> "PartialLU | _Iterative | BorderedLU":
        if self._order is not None:
            return BorderedLU(self.pattern, self._consensus.boundary_buses)
        return (PartialLU if self._is_direct else _Iterative)(self.pattern)

    def _factorize(self, values: Floats, stage: Stage) -> None:
        """The safeguard falls back on Newton-Raphson, so that has all digits."""
        if self._fronts and stage != Stage.NEWTON and self._fronts.factorize(values):
            self._solver = self._fronts
        else:
            self._solver = self._exact
            self._solver.factorize(values)

    def joined(self, matrices: Sequence[Floats], free: Flags) -> tuple[Floats, Floats]:
        """The values on `pattern`, until the next call, and the copies' blocks as they came."""
        values = np.concatenate(matrices, out=self._values)
        if self._order is not None:
            values = values.take(self._order, axis=0)
        tie_blocks = values.take(self._ties, axis=0)
        values[self._ties] = tie_blocks * free.take(self._tie_contact, axis=0)[:, None, :]
        return values, tie_blocks

    def solve(
        self, reports: Sequence[Report], gap: Floats, free: Flags, stage: Stage, *, reuse: bool
    ) -> tuple[list[Floats], Floats]:
        """See the module. `free` is per contact, for its owner."""
        for region, (report, (rows, entries)) in enumerate(zip(reports, self._shapes, strict=True)):
            if len(report.residual) != rows or len(report.matrix) != (0 if reuse else entries):
                raise self._team.violation(region, "its report does not fit its layout")
        if not reuse:
            values, self._tie_blocks = self.joined([report.matrix for report in reports], free)
            self._factorize(values, stage)
            self._follows = free | ~self._consensus.is_copy[:, None]
        residual = np.concatenate([report.residual for report in reports])
        if self._order is not None:
            sent, residual = residual, np.zeros((len(self._consensus.originals), 2))
            np.add.at(residual, self._rows, sent)
        if np.count_nonzero(gap):  # only local steps open one
            gap_terms = self._tie_blocks.ravel() * gap.take(self._tie_columns)
            residual += np.bincount(self._tie_rows, gap_terms, residual.size).reshape(-1, 2)
        owners = self._solver.solve(residual).take(self._consensus.unknown, axis=0)
        step = gap + owners * self._follows
        return self._consensus.split(step), step


class _Iterative:
    """The normal equations CᵀC Δx = −Cᵀr̃, by conjugate gradients, in the manner of `PartialLU`."""

    def __init__(self, pattern: Pattern) -> None:
        self._solver = ConjugateGradients(pattern)
        self._no_damping = np.zeros((pattern.nodes, 2))

    def factorize(self, values: Floats) -> None:
        self._solver.factorize(values, self._no_damping)

    def solve(self, residual: Floats) -> Floats:
        return self._solver.solve(residual) if len(residual) else residual


class FullSystem:
    """Solves (H + μAᵀA) Δx = −μAᵀ(Ax − b) − g, equation (16) as the paper writes it."""

    def __init__(
        self, team: Team, consensus: Consensus, layouts: Sequence[Layout], options: Options
    ) -> None:
        self._team, self._consensus, self._mu = team, consensus, options.mu
        self._nodes = [layout.nodes for layout in layouts]

    def solve(
        self, reports: Sequence[FullReport], gap: Floats, free: Flags, stage: Stage, *, reuse: bool
    ) -> tuple[list[Floats], Floats]:
        """See the module. `free` is per contact, for its owner."""
        from scipy.sparse import block_diag

        sizes = [len(report.gradient) for report in reports]
        if not reuse:
            hessian = block_diag([self._hessian(*each) for each in enumerate(reports)])
            self._sizes, self._spans = sizes, spans(sizes)
            pairs = zip(self._nodes, self._spans, strict=True)
            self._node = np.concatenate([nodes + span.start for nodes, span in pairs])
            self._constraints = self._consensus_matrix(free, 2 * sum(sizes))
            self._factors = superlu(
                hessian + self._mu * self._constraints.T @ self._constraints, definite=True
            )
        for region, size in enumerate(sizes):
            if size != self._sizes[region]:
                raise self._team.violation(region, "its gradient does not fit its Hessian")
        gradient = np.concatenate([report.gradient for report in reports]).ravel()
        pull = self._constraints.T @ gap[self._consensus.is_copy].ravel()
        step = self._factors.solve(self._mu * pull - gradient).reshape(-1, 2)
        if not np.isfinite(step).all():
            raise SingularError
        # The exact solution has no slack. What round-off leaves of it would hide from r(z).
        copies = self._consensus.is_copy
        owners = self._node[self._consensus.owner[copies]]
        step[self._node[copies]] = gap[copies] + step[owners] * free[copies]
        return [step[span] for span in self._spans], step[self._node]

    def _hessian(self, region: int, report: FullReport) -> Any:
        from scipy.sparse import csr_array

        pairs, nodes = len(report.gradient), self._nodes[region]
        try:
            Pattern(report.indptr, report.indices)
            if (
                len(nodes) != self._consensus.counts[region]
                or ((nodes < 0) | (nodes >= pairs)).any()
            ):
                raise ValueError
            return csr_array((report.hessian, report.indices, report.indptr), (2 * pairs,) * 2)
        except ValueError:
            raise self._team.violation(region, "its Hessian is malformed") from None

    def _consensus_matrix(self, free: Flags, size: int) -> Any:
        """A: a row per value of a copy, with 1 for it and −1 for its owner's if that is free."""
        from scipy.sparse import csr_array

        copies = self._consensus.is_copy.nonzero()[0]
        scalars = 2 * self._node[:, None] + np.arange(2)
        rows = np.arange(2 * len(copies))
        columns = np.concatenate([scalars[copies], scalars[self._consensus.owner[copies]]]).ravel()
        values = np.concatenate([np.ones(len(rows)), -1.0 * free[copies].ravel()])
        return csr_array((values, (np.tile(rows, 2), columns)), (len(rows), size))

"""The reduced model of a region that has balancing, regulators or voltage-dependent loads."""

from functools import cached_property

import numpy as np

from agents.equations.models import ReducedModel
from agents.equations.schedule import Schedule
from agents.equations.terms import Terms
from common.arrays import Complexes, Flags, Floats, Numbers


class ModelWithTerms(ReducedModel):
    """Only the coupled step moves the extra nodes.

    In a local step and in the warm-up they are held, and so is the voltage at a regulator's units.
    The region is then an ordinary one, with PV buses there.
    """

    def bind(self, schedule: Schedule, admittance: Complexes, known: Floats, terms: Terms) -> None:
        """See `Model`."""
        super().bind(schedule, admittance, known, terms)
        self._terms = terms
        self._is_held = np.zeros((self.pattern.nodes, 2), dtype=bool)
        self._is_held[self._network.buses :] = True
        self._is_held[:, 1] |= schedule.equation_types != schedule.types
        vars(self).pop("_held_blocks", None)

    def evaluate(self, state: Floats, jacobian: Floats | None = None) -> Floats:
        """Equations (2) and the terms."""
        residual = super().evaluate(state, jacobian)
        self._terms.add(state, residual, jacobian)
        return residual

    def embed(
        self, state: Floats, mismatch: Floats, blocks: Floats, jacobian: Floats | None
    ) -> Floats:
        """For the warm-up, which knows no terms."""
        return self.held(super().embed(state, mismatch, blocks, jacobian), jacobian)

    @cached_property
    def _held_blocks(self) -> tuple[Numbers, Flags, Floats]:
        """The entries in a held row or column, which of their numbers stay, and what is added."""
        held, columns = self._is_held, self.pattern.indices
        rows = np.repeat(np.arange(len(held)), np.diff(self.pattern.indptr))
        entries = (held[:, 1].take(rows) | held[:, 1].take(columns)).nonzero()[0]
        rows, columns = rows[entries], columns[entries]
        ones = (held[rows] & (rows == columns)[:, None])[:, :, None] * np.eye(2)
        return entries, ~(held[rows][:, :, None] | held[columns][:, None, :]), ones

    def held(self, residual: Floats, jacobian: Floats | None) -> Floats:
        """What is held gets a row and a column of the identity, and no residual."""
        if jacobian is not None:
            entries, stays, ones = self._held_blocks
            jacobian[entries] = jacobian.take(entries, axis=0) * stays + ones
        return np.where(self._is_held, 0.0, residual)

    def is_voltage(self) -> Flags:
        """Like a voltage, an extra node's unknown is the same in all regions that have it."""
        voltage = super().is_voltage()
        voltage[self._network.buses :] = True
        return voltage

    def is_unknown_power(self) -> Flags:
        """An extra node has none."""
        return ~self.is_voltage()

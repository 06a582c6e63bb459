"""One region's share of the iteration: its iterates z and x, and the steps between them."""

import math
from functools import cached_property
from time import thread_time

import numpy as np

from agents.equations.exchange import CondensedExchange, FullExchange
from agents.equations.local_steps import LocalStep, choose_local_step
from agents.equations.model_with_terms import ModelWithTerms
from agents.equations.models import Model, OriginalModel, ReducedModel
from agents.equations.network import Network
from agents.equations.schedule import UNKNOWN, P, Schedule
from agents.equations.terms import TermLayout, Terms
from agents.equations.warm_up import WarmUp
from agents.kernels.equations import measure, voltages_at
from common.arrays import Complexes, Flags, Floats
from common.errors import ProtocolError
from common.protocol.messages import (
    NO_FLAGS,
    OVERFLOW,
    PHASES,
    Breakdown,
    FullReport,
    Iterate,
    Move,
    Report,
    Stage,
)
from common.protocol.options import Options
from common.sparse import SingularError

_BACK_SUBSTITUTION, _LOCAL_STEP, _CONDENSATION = map(
    PHASES.index, ("back_substitution", "local_step", "condensation")
)
# Looking these up in their enums would cost a small region a twentieth of its iteration.
_START, _ADVANCE, _STAY, _RETURN = map(int, (Move.START, Move.ADVANCE, Move.STAY, Move.RETURN))
_WITH_LOCAL_STEP, _NEWTON, _WARM_UP = map(int, (Stage.LOCAL_STEP, Stage.NEWTON, Stage.ANGLES))
#: A local step on old factors stands if it halves ‖r‖₂. Below this mismatch, in p.u., the Jacobian
#: has all but stopped changing, and it is enough that ‖r‖₂ does not grow.
_SMALL_MISMATCH = 0.05


class Subproblem:
    """Patterns and orderings last as long as this does; `pose` gives it new values to solve for."""

    def __init__(self, network: Network, options: Options, layout: TermLayout) -> None:
        self.network, self.options, self._layout = network, options, layout
        bare = OriginalModel if options.model == "original" else ReducedModel
        self.model: Model = bare(network) if layout.is_empty else ModelWithTerms(network)
        exchange = FullExchange if options.exchange == "full" else CondensedExchange
        self.exchange = exchange(self.model.pattern, network)
        self._x: Floats | None = None  # None until there are factors to substitute back into
        self._stage = -1
        self._keeps_factors = False  # the local step has some from this attempt
        self.marked: Floats | None = None  #: where the present attempt began
        self.first_step: Floats | None = None  #: and the z after that
        self.optimum: Floats | None = None  #: x*, where the deviation from it is wanted
        self.mismatches: list[tuple[float, int]] = []  #: the largest at each z, and its node
        self.phase_seconds = [0.0] * len(PHASES)
        self.timed = True

    @cached_property
    def _local_step(self) -> LocalStep:
        return choose_local_step(self.model, self.network, self.options)

    @cached_property
    def _warm_up(self) -> WarmUp:
        return WarmUp(self.network)

    @property
    def took_local_steps(self) -> bool:
        """On the way to the last z."""
        return self._stage == _WITH_LOCAL_STEP

    def pose(
        self,
        schedule: Schedule,
        admittance: Complexes,
        start: Floats,
        *,
        loose: bool = False,
        closed: Flags | None = None,
    ) -> None:
        """Set the problem, and a state with the schedule's known values to start from.

        `loose` says that this state has no values for the unknown powers. `closed` says which of
        the network's lines are in the admittance matrix, unless all are.
        """
        self.schedule, self.admittance, self.closed = schedule, admittance, closed
        self.z = self._start = start
        self._loose_start = loose
        self.terms = Terms(self._layout, schedule, closed)
        self.model.bind(schedule, admittance, start, self.terms)
        self._free: Flags | None = None  # until a report needs it

    def voltages(self, state: Floats) -> Floats:
        """Per contact: (θ, v), or a shared node's two unknowns."""
        return voltages_at(state, self.network.contacts, self.network.buses)

    def iterate(self, request: Iterate) -> Report | FullReport | Breakdown:
        """Move to the next z, take the local step, and report the sensitivities at x."""
        if request.reuse and request.stage == _NEWTON and (quick := self._at_once(request)):
            return quick
        self._clock = thread_time() if self.timed else 0.0
        z, balance = self._move(request), self.terms.balance
        switched = balance and request.move == _ADVANCE and balance.after_step(self.z, z)
        if request.mark:
            self.marked, self.first_step, self._keeps_factors = z, None, False
        elif self.first_step is None and request.move == _ADVANCE:
            self.first_step = z
        warming_up, was_warming_up = request.stage >= _WARM_UP, self._stage >= _WARM_UP
        same_matrix = request.stage == self._stage or (warming_up and was_warming_up)
        if request.reuse and (self._x is None or not same_matrix):
            raise ProtocolError("there are no factors to reuse")
        # The warm-up leaves the powers aside, and so may the z that was marked.
        loose = request.move == _RETURN or (request.move == _START and self._loose_start)
        self._x, self._stage = None, request.stage
        if self.timed:
            self._lap(_BACK_SUBSTITUTION)
        try:
            report = self._report(z, request, loose=loose or was_warming_up)
        except SingularError:
            return Breakdown()
        return report._replace(switched=True) if switched and type(report) is Report else report

    def _at_once(self, request: Iterate) -> Report | Breakdown | None:
        """The same in one call, for the plain iteration on old factors of a warm solve."""
        model, exchange, x = self.model, self.exchange, self._x
        move, _, mark, _, values, _ = request
        is_start = move == _START and mark and not self._loose_start
        if not (
            (is_start or (move == _ADVANCE and not mark))
            and type(model) is ReducedModel
            and type(exchange) is CondensedExchange
            and self._stage == _NEWTON
            and not self.timed
            and x is not None
            and len(values) == exchange.step_pairs
        ):
            return None
        if is_start:
            self.marked = x = self._move(request)
        if not (found := exchange.iterate(model.equations, x, None if is_start else values)):
            return None
        z, node, report = found
        self.mismatches.append((report.mismatch, node))
        if not report.mismatch < OVERFLOW:
            self._x = None
            return Breakdown()
        self.z = self._x = z
        return report

    def _move(self, request: Iterate) -> Floats:
        move, values, contacts = request.move, request.values, self.network.contacts
        if move == _ADVANCE and self._x is not None and len(values) == self.exchange.step_pairs:
            z = self.model.moved(self._x, self.exchange.whole_step(values))  # (17)
            if self._stage >= _WARM_UP:
                # The extra nodes stay. Masks would add rounding error, and a level's sign counts.
                z[self.network.buses :] = self._x[self.network.buses :]
            return z
        if move == _RETURN and self.marked is not None:
            return self.marked
        if move == _STAY and not len(values):
            return self.z
        if move in (_START, _STAY) and len(values) == len(contacts):
            z = (self._start if move == _START else self.z).copy()
            copies = len(self.network.boundary_buses)
            shared = len(values) - len(self.network.shared)
            z[self.network.core : self.network.buses, :P] = values[copies:shared]
            if shared < len(values):
                z[self.network.shared, P:] = values[shared:]
            return z
        raise ProtocolError("the step does not fit the region, or comes out of turn")

    def _report(self, z: Floats, request: Iterate, *, loose: bool) -> Report | FullReport:
        # Only the factors outlive this call, so the next region finds this memory in the cache.
        jacobian = None if request.reuse else np.empty((self.model.pattern.entries, 2, 2))
        has_local_step = request.stage == _WITH_LOCAL_STEP
        on_old_factors = has_local_step and (request.reuse or self._keeps_factors)
        if request.stage >= _WARM_UP:
            right_side = self._warm_up.mismatch(z, request.stage)
            residual = self.model.embed(z, right_side, self._warm_up.blocks, jacobian)
            mismatch, _, squares = measure(residual)
        else:
            residual = self.model.evaluate(z, None if on_old_factors else jacobian)
            if loose:  # an unknown power takes up the whole residual of its row
                unknown = self.model.is_unknown_power()
                z, residual = self.model.moved(z, residual * unknown), residual * ~unknown
                if self.terms.balance:  # which has a row with the reference bus's power
                    residual = self.model.evaluate(z)
            mismatch, node, squares = measure(residual)
            self.mismatches.append((mismatch, node))
        if not mismatch < OVERFLOW:
            raise SingularError
        self.z, x, dual = z, z, 0.0

        if has_local_step:
            if len(request.multipliers) not in (0, len(self.network.contacts)):
                raise ProtocolError("the multipliers do not fit the region")
            at_z, pull = self.model.held(residual, None), request.multipliers
            if on_old_factors:
                enough = squares / (4 if mismatch > _SMALL_MISMATCH else 1) + self.options.tol**2
                x, dual, residual, squares = self._step_locally(at_z, pull, jacobian)
                if not (on_old_factors := request.reuse or squares <= enough):
                    self.model.evaluate(z, jacobian)
            if not on_old_factors:
                self._factorize_locally(at_z, jacobian, loose=loose)
                x, dual, residual, squares = self._step_locally(at_z, pull, jacobian)
            if loose:
                mismatch = self._start_with_powers_of(x)
            if not math.sqrt(squares) + dual < OVERFLOW:
                raise SingularError
        if self.timed:
            self._lap(_LOCAL_STEP)

        deviation = 0.0 if self.optimum is None else self._deviation(x, self.optimum)
        free = NO_FLAGS if request.reuse else self._free_contacts()
        voltages = voltages_at(x, self.network.contacts, self.network.buses)
        status = mismatch, dual, squares / 2, deviation, voltages, free
        report = self.exchange.report(status, jacobian, residual)  # (15)
        self._x = x
        if self.timed:
            self._lap(_CONDENSATION)
        return report

    def _factorize_locally(self, residual: Floats, jacobian: Floats | None, *, loose: bool) -> None:
        assert jacobian is not None
        self.model.held(residual, jacobian)
        self._local_step.factorize(jacobian, loose=loose)
        self._keeps_factors = self.options.algorithm != "standard"

    def _step_locally(
        self, residual: Floats, multipliers: Floats, jacobian: Floats | None
    ) -> tuple[Floats, float, Floats, float]:
        """Equation (14) from z. Gives x, the dual residual, r(x) and ‖r(x)‖², and writes J(x)."""
        x, dual = self._local_step.take(self.z, residual, multipliers)
        residual = self.model.evaluate(x, jacobian)
        return x, dual, residual, measure(residual)[2]

    def _start_with_powers_of(self, x: Floats) -> float:
        """Give z the unknown powers that a loose step has found, and return its mismatch.

        From that z, the same x is the step (14) with ρ on all variables.
        """
        self.z = self.z.copy()
        unknown = UNKNOWN[:, P:].take(self.schedule.equation_types, axis=0)
        np.copyto(self.z[:, P:], x[:, P:], where=unknown)
        self.mismatches[-1] = measure(self.model.evaluate(self.z))[:2]
        return self.mismatches[-1][0]

    def _free_contacts(self) -> Flags:
        if self._free is None:
            self._free = self.model.is_voltage().take(self.network.contacts, axis=0)
        return self._free

    def _deviation(self, x: Floats, optimum: Floats) -> float:
        difference = x - optimum
        difference[:, 0] = (difference[:, 0] + np.pi) % (2 * np.pi) - np.pi
        return float(np.abs(difference).max())

    def _lap(self, phase: int) -> None:
        now = thread_time()
        self.phase_seconds[phase] += now - self._clock
        self._clock = now

"""A region's side of `common.protocol.sweep`."""

from functools import cached_property

import numpy as np

from agents.change import Change
from agents.equations.exchange import CondensedExchange
from agents.equations.schedule import UNKNOWN, P
from agents.kernels.equations import Equations
from agents.kernels.injections import net_injections
from agents.kernels.sweep import Scenario, Sweep
from agents.state import RegionState
from common.arrays import Complexes, Floats, Indices
from common.errors import ProtocolError
from common.protocol.messages import NO_BLOCKS, NO_FLAGS, NO_PAIRS, OVERFLOW
from common.protocol.sweep import MAX_RANK, Corrections, Linearized, Residuals, Step
from common.sparse.block_lu import BlockLU

#: For each of a two-port's four admittances in turn: the end of its row, and that of its column.
_PLACES = np.array([0, 0, 0, 1, 1, 0, 1, 1])


class RegionSweep:
    """Keeps the anchor's factors, and the iterates of the scenarios that were started last."""

    def __init__(self, state: RegionState) -> None:
        self._state, self._network = state, state.network
        self._kernel: Sweep | None = None
        self._factors: BlockLU | None = None
        self._room: Floats = np.empty((0, 0))
        self._index: Indices = np.empty(0, np.int32)  # per position: its place in the sweep

    def linearize(self, step: Change) -> Linearized:
        """At the state's start, which solves this step.

        Terms, and a matrix that needs row exchanges, rule a sweep out.
        """
        network, problem = self._network, self._state.problem
        (z, self._schedule, _), exchange = self._state.start, problem.exchange
        self._kernel, types = None, self._schedule.equation_types
        if not (self._state.layout.is_empty and isinstance(exchange, CondensedExchange)):
            return Linearized(False, NO_FLAGS, NO_BLOCKS)
        jacobian = np.empty((network.pattern.entries, 2, 2))
        Equations(network.pattern, network.admittance, types, network.core).evaluate(z, jacobian)
        self._factors = self._factors or BlockLU(exchange.plan)
        if (matrix := self._factors.factorize(jacobian)) is None:
            return Linearized(False, NO_FLAGS, NO_BLOCKS)
        free, rows = UNKNOWN[:, :P].take(types, axis=0), len(network.boundary_buses)
        known = z[:, :P].copy(), self._case, free.astype(float)
        self._kernel = Sweep(self._factors, network.admittance, *known, network.core, rows)
        self._powers = self._powers_of(step)
        self._kernel.intact = Scenario(self._kernel, None, None, None, *self._powers)
        return Linearized(True, free[network.contacts], matrix[: exchange.indptr[-1]])

    @cached_property
    def _case(self) -> Floats:
        network, schedule = self._network, self._state.intact.schedule
        powers = np.column_stack([schedule.power, schedule.qg_mvar]) / network.base_mva
        return np.pad(powers, ((0, network.pattern.nodes - network.core), (0, 0)))

    def _powers_of(self, change: Change) -> tuple[Floats | None, tuple[float, float]]:
        """The last two arguments of a `Scenario`."""
        network, has_converters = (
            self._network,
            self._network.region.model.generators.dc_export_mw is not None,
        )
        if (
            change.per_bus is None
            and change.per_generator is None
            and not (change.loads or has_converters)
        ):
            return None, (change.load_factor, change.gen_factor)
        schedule = change.scheduled(self._state.intact.schedule)
        return net_injections(
            schedule.power, schedule.qg_mvar, network.base_mva, network.pattern.nodes
        ), (1, 1)

    def start(self, positions: Indices, changes: dict[int, tuple[Change, bool]]) -> Corrections:
        """`changes` has those that differ from the anchor here, and whether their step does."""
        kernel, count = self._running, len(positions)
        self._index = np.full(positions.max(initial=0) + 1, -1, dtype=np.int32)
        self._index[positions] = np.arange(count)
        if (self._index >= 0).sum() < count:
            raise ProtocolError("it names a scenario twice")
        scenarios: list[Scenario | None] = [None] * count
        fits, ranks = np.ones(count, dtype=bool), np.zeros(count, dtype=np.int32)
        lefts, rights = [NO_PAIRS], [NO_PAIRS]
        for at, position in enumerate(positions.tolist() if changes else ()):
            if position not in changes:
                continue
            scenarios[at] = scenario = self._scenario(*changes[position])
            if scenario is None or (scenario.correction and scenario.correction.is_singular):
                fits[at] = False
            elif scenario.correction:
                left, right, ranks[at] = scenario.correction.condensed(
                    len(self._network.boundary_buses)
                )
                lefts.append(left)
                rights.append(right)
        if len(self._room) < count or not self._room.size:
            self._room = np.empty((count, kernel.width))
        kernel.start(scenarios, self._room)
        return Corrections(fits, ranks, np.concatenate(lefts), np.concatenate(rights))

    def _scenario(self, change: Change, has_own_step: bool) -> Scenario | None:
        """None if it changes a bus's type or a set point, or too much of the network."""
        remains, terms, lost, dark = change.remains, None, None, None
        if change.generators or (remains and remains.reference >= 0):
            return None
        if has_own_step and not self._has_anchors_set_points(change):
            return None
        if remains:
            dark = (~remains.live).nonzero()[0].astype(np.int32)
        if any(change.outage):
            terms, lost = self._lost_terms(change)
            if len(terms) > 4 and 2 * len(np.unique(terms)) > MAX_RANK:
                return None
        powers = self._powers_of(change) if has_own_step or change.loads else self._powers
        return Scenario(self._running, terms, lost, dark, *powers)

    def _has_anchors_set_points(self, change: Change) -> bool:
        schedule = self._state.intact.schedule
        if change.set_points is not None:
            schedule = Change(set_points=change.set_points).scheduled(schedule)
        return schedule.vm is self._schedule.vm or np.array_equal(
            schedule.vm, self._schedule.vm, equal_nan=True
        )

    def _lost_terms(self, change: Change) -> tuple[Indices, Complexes]:
        """Those in the rows of the region's own buses, and not of the dark ones."""
        network = self._network
        lines = change.lines_out(network)
        terms = network.ends.take(lines, axis=0).take(_PLACES, axis=1).reshape(-1, 2)
        lost = network.two_ports.take(lines, axis=0).ravel()
        if change.shunts:
            nodes, admittances = network.shunts_of(change.shunts)
            terms = np.concatenate([terms, np.column_stack([nodes, nodes])])
            lost = np.concatenate([lost, admittances])
        counts = terms[:, 0] < network.core
        if change.remains:
            counts &= change.remains.live[terms[:, 0]]
        return terms[counts], lost[counts]

    @property
    def _running(self) -> Sweep:
        if self._kernel is None:
            raise ProtocolError("there are no factors to sweep on")
        return self._kernel

    def _places(self, positions: Indices) -> Indices:
        try:
            return self._index.take(positions.view(np.uint32))
        except IndexError:
            raise ProtocolError("it names a scenario that is not in the sweep") from None

    def step(self, request: Step) -> Residuals:
        """Move, and evaluate."""
        shape = len(request.positions), len(self._network.contacts), 2
        if request.moves and request.values.size != shape[0] * shape[1] * 2:
            raise ProtocolError("the step does not fit the region, or comes out of turn")
        steps = request.values.reshape(shape) if request.moves else None
        mismatch, residual = self._running.step(self._places(request.positions), steps, OVERFLOW)
        return Residuals(mismatch, residual.reshape(-1, 2))

    def voltages(self, positions: Indices) -> list[Complexes]:
        """Per node of each. They hold until the next `start`."""
        return self._running.voltages(self._places(positions))

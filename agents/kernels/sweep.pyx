"""Iterations of many scenarios on the factors of one solution, four scenarios at a time.

A scenario here is that solution's network less some terms of its admittance matrix, perhaps with
other injections, and with some nodes dark. Dark nodes keep their rows in the matrix and have no
residual, so they drift along, and no other row looks at them. See `equations` for the terms T.
"""

from libc.math cimport cos, sin, sqrt

from agents.kernels.phasors cimport turned
from common.sparse.block cimport block, entry, kernel, larger, set_entry, zero
from common.sparse.block_lu cimport BlockLU
from common.sparse.lanes cimport LANES, backward, forward, interleave, separate
from common.sparse.low_rank cimport LowRank
from common.sparse.memory cimport Memory

import numpy as np


cdef class Scenario:
    """One in a region. Any of the arrays may be None.

    `terms` has a row (i, k) for each admittance in `lost` that Y_ik lacks. `injections` is (p, q)
    per node. Without it, the two `factors` scale the case's load and its active generation.
    """

    cdef const int[:, ::1] terms
    cdef const double complex[::1] lost
    cdef const int[::1] dark
    cdef const double[:, ::1] injections
    cdef double load_factor, gen_factor
    cdef readonly LowRank correction

    def __init__(self, Sweep sweep not None, terms, lost, dark, injections, factors):
        cdef Py_ssize_t nodes = sweep.nodes, k
        self.load_factor, self.gen_factor = factors
        self.terms, self.lost, self.dark, self.injections = terms, lost, dark, injections
        if injections is not None:
            sweep.lu.plan.pattern.check_vector(injections)
        for k in range(0 if dark is None else self.dark.shape[0]):
            if not 0 <= self.dark[k] < nodes:
                raise ValueError("a dark node is not in the network")
        if terms is not None:
            if self.terms.shape[0] != self.lost.shape[0] or self.terms.shape[1] != 2:
                raise ValueError("the terms do not fit their admittances")
            self.correction = self.corrected(sweep)

    cdef LowRank corrected(self, Sweep sweep):
        """The lost terms' derivatives at the anchor, by each θ and v that they depend on."""
        cdef int count = self.terms.shape[0], t, end, node
        places = {}
        for t in range(2 * count):
            if not 0 <= (node := self.terms[t // 2, t % 2]) < sweep.nodes:
                raise ValueError("a term is not in the network")
            places.setdefault(node, len(places))
        cdef int size = len(places), row, column
        nodes, left = np.fromiter(places, np.int32, size), np.zeros((2 * size, size, 2))
        cdef double[:, :, ::1] u = left
        cdef const double* near
        cdef const double* far
        cdef double complex term
        cdef double turn
        for t in range(count):
            near, far = &sweep.anchor[self.terms[t, 0], 0], &sweep.anchor[self.terms[t, 1], 0]
            turn, row = near[0] - far[0], places[self.terms[t, 0]]
            term = near[1] * far[1] * (cos(turn) + 1j * sin(turn)) * self.lost[t].conjugate()
            for end in range(2):
                node = self.terms[t, end]
                column, turn = 2 * places[node], sweep.free[node, 0] * (1 - 2 * end)
                u[column, row, 0] += turn * term.imag
                u[column, row, 1] -= turn * term.real
                turn = sweep.free[node, 1] / sweep.anchor[node, 1]
                u[column + 1, row, 0] -= turn * term.real
                u[column + 1, row, 1] -= turn * term.imag
        return LowRank(sweep.lu, nodes, left, nodes, np.eye(2 * size).reshape(2 * size, size, 2))


cdef class Sweep:
    """`lu` has the Jacobian at `anchor`, which is (θ, v) per node.

    `case` has pd, qd, pg and qg per node, in p.u. `free` is 1 where θ or v is unknown, which is
    also where p or q is known, and else 0. The first `core` nodes have equations, and the first
    `rows` kept nodes a condensed residual.
    """

    cdef BlockLU lu
    cdef Py_ssize_t nodes, core, rows
    cdef const double complex[::1] admittance
    cdef const double[:, ::1] anchor, case, free
    cdef public Scenario intact  # the anchor's own
    cdef list scenarios
    cdef double[:, :, :, ::1] stored  # per scenario: its (θ, v), and its L⁻¹ r
    cdef unsigned char[::1] has_moved, has_residual
    cdef Memory memory
    cdef block* x
    cdef block* y
    cdef block* phasors
    cdef block* powers
    cdef double* spare
    cdef const double* zeros
    cdef bint has_intact_powers

    def __init__(
        self, BlockLU lu not None, admittance, anchor, case, free, int core, int rows
    ):
        self.lu, self.nodes, self.core, self.rows = lu, lu.plan.pattern.nodes, core, rows
        self.admittance, self.anchor, self.case, self.free = admittance, anchor, case, free
        for each in (anchor, free):
            lu.plan.pattern.check_vector(each)
        if not (
            self.admittance.shape[0] == lu.plan.pattern.entries
            and case.shape == (self.nodes, 4)
            and 0 < core <= self.nodes
            and 0 <= rows <= self.nodes - lu.plan.pivots
        ):
            raise ValueError("the network does not fit the factors")
        self.memory = Memory()
        self.zeros = <double*> self.memory.zeros(2 * self.nodes * sizeof(double))
        self.spare = <double*> self.memory.take(2 * self.nodes * sizeof(double))
        self.start([], np.empty((0, 2, self.nodes, 2)))

    def start(self, list scenarios, double[:, :, :, ::1] room):
        """Begin each `Scenario` at the anchor, with its state in `room`. None is the anchor's."""
        if room.shape[0] < len(scenarios) or room.base.shape[1:] != (2, self.nodes, 2):
            raise ValueError("the room does not fit the scenarios")
        if scenarios and self.intact is None:
            raise ValueError("the anchor's own scenario is not set")
        self.scenarios, self.stored = scenarios, room
        self.has_moved, self.has_residual = np.zeros((2, len(scenarios)), np.uint8)

    def voltages(self, int scenario):
        """(θ, v) per node."""
        if not 0 <= scenario < len(self.scenarios):
            raise ValueError("there is no such scenario")
        return np.asarray(self.stored[scenario, 0] if self.has_moved[scenario] else self.anchor)

    def step(self, const int[::1] scenarios, const double[:, :, ::1] steps, double overflow):
        """Move these by their steps at the kept nodes, or None. Gives ‖r‖∞ and r̃ of each.

        A mismatch is at most `overflow`, and there it has no residual.
        """
        cdef Py_ssize_t count = scenarios.shape[0], kept = self.nodes - self.lu.plan.pivots, k
        if steps is not None and steps.base.shape != (count, kept, 2):
            raise ValueError("the steps do not fit the scenarios")
        mismatch, residual = np.zeros(count), np.zeros((count, self.rows, 2))
        cdef double[::1] sizes = mismatch
        cdef double[:, :, ::1] condensed = residual
        cdef Memory scratch = Memory()
        cdef Py_ssize_t* chosen = <Py_ssize_t*> scratch.take((count + 1) * sizeof(Py_ssize_t))
        cdef Py_ssize_t moving = 0
        self.x = <block*> scratch.take(8 * self.nodes * sizeof(block))
        self.y, self.phasors = self.x + 2 * self.nodes, self.x + 4 * self.nodes
        self.powers, self.has_intact_powers = self.x + 6 * self.nodes, False
        for k in range(count):
            if not 0 <= scenarios[k] < len(self.scenarios):
                raise ValueError("there is no such scenario")
            # Until it moves, one that is the anchor's own has the anchor's residual, which is none.
            if steps is not None or self.scenarios[scenarios[k]] is not None:
                chosen[moving] = k
                moving += 1
        for k in range(0, moving, LANES):
            self.advance(scenarios, chosen + k, min(LANES, moving - k), steps, sizes, condensed)
        for k in range(count):
            if not sizes[k] < overflow:
                sizes[k], residual[k] = overflow, 0
        return mismatch, residual

    cdef void advance(
        self,
        const int[::1] scenarios,
        const Py_ssize_t* chosen,
        int lanes,
        const double[:, :, ::1] steps,
        double[::1] sizes,
        double[:, :, ::1] condensed,
    ) except *:
        cdef const double* voltages[LANES]
        cdef const double* reduced[LANES]
        cdef double* new_voltages[LANES]
        cdef double* new_reduced[LANES]
        cdef const double* moves[LANES]
        cdef double* outputs[LANES]
        cdef Py_ssize_t size = 2 * self.nodes, first_kept = 2 * self.lu.plan.pivots, k, s
        cdef Scenario own
        cdef int lane
        for lane in range(LANES):
            k = chosen[min(lane, lanes - 1)]
            s = scenarios[k]
            voltages[lane] = &self.stored[s, 0, 0, 0] if self.has_moved[s] else &self.anchor[0, 0]
            reduced[lane] = &self.stored[s, 1, 0, 0] if self.has_residual[s] else self.zeros
            new_voltages[lane] = &self.stored[s, 0, 0, 0] if lane < lanes else self.spare
            new_reduced[lane] = &self.stored[s, 1, 0, 0] if lane < lanes else self.spare
            outputs[lane] = &condensed[k, 0, 0] if lane < lanes else self.spare
            moves[lane] = &steps[k, 0, 0] if steps is not None else self.zeros
        four = [self.scenarios[scenarios[chosen[min(k, lanes - 1)]]] for k in range(LANES)]
        self.inject(four)
        interleave(voltages, size, self.x)
        if steps is not None:
            interleave(reduced, first_kept, self.y)
            interleave(moves, size - first_kept, self.y + first_kept)
            for lane in range(lanes):
                if (own := four[lane]) is not None and own.correction is not None:
                    own.correction.before_backward(self.y, lane)
            backward(self.lu, self.y)
        move(self, steps is not None)
        if steps is not None:
            separate(self.x, size, new_voltages)
        balance(self)
        for lane in range(lanes):
            if (own := four[lane]) is not None:
                self.take_out(own, lane)
        cdef block largest
        measure(self.y, size, &largest)
        forward(self.lu, self.y)
        for lane in range(lanes):
            s = scenarios[chosen[lane]]
            if (own := four[lane]) is not None and own.correction is not None:
                own.correction.after_forward(self.y, lane)
            sizes[chosen[lane]] = sqrt(entry(largest, lane))
            self.has_moved[s] |= steps is not None
            self.has_residual[s] = True
        separate(self.y, first_kept, new_reduced)
        separate(self.y + first_kept, 2 * self.rows, outputs)

    cdef void inject(self, list four) except *:
        """Their injections into `powers`, unless they are there."""
        cdef const double* given[LANES]
        cdef block load_factor, gen_factor
        cdef Scenario own, intact = self.intact
        cdef bint are_intact = True, are_given = True
        cdef Py_ssize_t i
        cdef int lane
        for lane in range(LANES):
            own = four[lane] or intact
            given[lane] = NULL if own.injections is None else &own.injections[0, 0]
            set_entry(&load_factor, lane, own.load_factor)
            set_entry(&gen_factor, lane, own.gen_factor)
            are_given &= given[lane] != NULL
            are_intact &= (
                given[lane] == (NULL if intact.injections is None else &intact.injections[0, 0])
                and own.load_factor == intact.load_factor
                and own.gen_factor == intact.gen_factor
            )
        if are_intact and self.has_intact_powers:
            return
        self.has_intact_powers = are_intact
        if are_given:
            interleave(given, 2 * self.nodes, self.powers)
            return
        scale(self, &load_factor, &gen_factor)
        for lane in range(LANES):
            for i in range(2 * self.nodes if given[lane] else 0):
                set_entry(self.powers + i, lane, given[lane][i])

    cdef void take_out(self, Scenario own, int lane) noexcept:
        """Of one lane's residual: the lost terms, and the dark nodes' rows."""
        cdef const int* position = self.lu.plan.position
        cdef const double* v = <const double*> self.phasors + lane
        cdef double* r = <double*> self.y + lane
        cdef double complex term
        cdef Py_ssize_t t, i, k
        for t in range(0 if own.terms is None else own.terms.shape[0]):
            i, k = own.terms[t, 0], own.terms[t, 1]
            term = own.lost[t] * (v[8 * k] + 1j * v[8 * k + 4])
            term = (v[8 * i] + 1j * v[8 * i + 4]) * term.conjugate()
            r[8 * position[i]] -= term.real * self.free[i, 0]
            r[8 * position[i] + 4] -= term.imag * self.free[i, 1]
        for t in range(0 if own.dark is None else own.dark.shape[0]):
            r[8 * position[own.dark[t]]] = r[8 * position[own.dark[t]] + 4] = 0


cdef kernel scale(Sweep sweep, const block* load_factor, const block* gen_factor) noexcept:
    cdef const double* case = &sweep.case[0, 0]
    cdef block* powers = sweep.powers
    cdef block load = load_factor[0], generation = gen_factor[0]
    cdef Py_ssize_t i
    for i in range(sweep.core):
        powers[2 * i] = case[4 * i + 2] * generation - case[4 * i] * load
        powers[2 * i + 1] = case[4 * i + 3] - case[4 * i + 1] * load


cdef kernel move(Sweep sweep, bint has_step) noexcept:
    """Add the step in y to the voltages, and make their phasors."""
    cdef const int* position = sweep.lu.plan.position
    cdef const double* free = &sweep.free[0, 0]
    cdef const block* y = sweep.y
    cdef block* x = sweep.x
    cdef block* phasors = sweep.phasors
    cdef block va, vm, cosine, sine
    cdef Py_ssize_t i
    for i in range(sweep.nodes):
        va, vm = x[2 * i], x[2 * i + 1]
        if has_step:
            va = x[2 * i] = va + free[2 * i] * y[2 * position[i]]
            vm = x[2 * i + 1] = vm + free[2 * i + 1] * y[2 * position[i] + 1]
        turned(va, &cosine, &sine)
        phasors[2 * i], phasors[2 * i + 1] = vm * cosine, vm * sine


cdef kernel balance(Sweep sweep) noexcept:
    """The residual into y. An unknown power takes up that of its row."""
    cdef const int* start = sweep.lu.plan.pattern.start
    cdef const int* column = sweep.lu.plan.pattern.column
    cdef const int* position = sweep.lu.plan.position
    cdef const double* admittance = <const double*> &sweep.admittance[0]
    cdef const double* free = &sweep.free[0, 0]
    cdef const block* v = sweep.phasors
    cdef const block* powers = sweep.powers
    cdef block* y = sweep.y
    cdef block a, b, c, d, real, imag
    cdef Py_ssize_t i, e
    for i in range(sweep.core):
        a, b, c, d = zero(), zero(), zero(), zero()
        for e in range(start[i], start[i + 1]):
            real, imag = v[2 * column[e]], v[2 * column[e] + 1]
            a += admittance[2 * e] * real
            b += admittance[2 * e + 1] * imag
            c += admittance[2 * e] * imag
            d += admittance[2 * e + 1] * real
        real, imag = a - b, c + d
        a, b = v[2 * i] * real + v[2 * i + 1] * imag, v[2 * i + 1] * real - v[2 * i] * imag
        y[2 * position[i]] = (a - powers[2 * i]) * free[2 * i]
        y[2 * position[i] + 1] = (b - powers[2 * i + 1]) * free[2 * i + 1]
    for i in range(sweep.core, sweep.nodes):
        y[2 * position[i]] = y[2 * position[i] + 1] = zero()


cdef kernel measure(const block* y, Py_ssize_t size, block* result) noexcept:
    """The largest square, which is not finite if any is not."""
    cdef block first = zero(), second = zero(), total = zero(), a, b
    cdef Py_ssize_t i
    for i in range(0, size, 2):
        a, b = y[i] * y[i], y[i + 1] * y[i + 1]
        first, second, total = larger(a, first), larger(b, second), total + (a + b)
    result[0] = larger(first, second) + 0.0 * total

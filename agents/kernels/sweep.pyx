"""Iterations of many scenarios on the factors of one solution, eight scenarios at a time.

A scenario here is that solution's network less some terms of its admittance matrix, perhaps with
other injections, and with some nodes dark. Dark nodes keep their rows in the matrix and have no
residual, so they drift along, and no other row looks at them. See `equations` for the terms T.

Voltages and residuals are in double precision, and only the steps in single. A voltage is held as
its phasor, which a step (Δθ, Δv) multiplies by (1 + Δv/v₀) e^(jΔθ), with the anchor's v₀. A row of
the Jacobian then grows as v², so a residual is divided by (v/v₀)², which saves most of an iteration.
"""

from libc.math cimport cos, sin, sqrt

from common.sparse.block cimport all_of, block, entry, kernel, larger, set_entry, step, turn, zero
from common.sparse.block_lu cimport BlockLU
from common.sparse.lanes cimport (
    LANES, LaneFactors, interleave, lanes, larger_lanes, narrow, no_lanes, separate, widened,
)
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


cdef struct Node:
    double half_turn, gain  # what a step's Δθ and Δv are multiplied by: ½ and 1/v₀, or 0
    double p, q, per_square  # at the anchor: what flows out, and 1/v₀²
    double pd, qd, pg, qg
    double has_p, has_q  # 1 where that power is known, and else 0
    Py_ssize_t pair  # where its two numbers are in a vector of the factors


cdef struct Powers:
    # Of eight scenarios, in two halves: their factors, or else (p, q) per node and half.
    block load_factor[2]
    block gen_factor[2]
    block* given


cdef class Sweep:
    """`lu` has the Jacobian at `anchor`, which is (θ, v) per node.

    `case` has pd, qd, pg and qg per node, in p.u. `free` is 1 where θ or v is unknown, which is
    also where p or q is known, and else 0. The first `core` nodes have equations, and the first
    `rows` kept nodes a condensed residual. A scenario's state takes `width` numbers.
    """

    cdef BlockLU lu
    cdef LaneFactors factors
    cdef Py_ssize_t nodes, even, core, rows  # `even` is `nodes`, rounded up to an even number
    cdef readonly Py_ssize_t width
    cdef const double complex[::1] admittance
    cdef const double[:, ::1] anchor, free
    cdef double complex[::1] anchor_phasors
    cdef public Scenario intact  # the anchor's own
    cdef list scenarios
    cdef double[:, ::1] stored  # per scenario: its phasors, and its L⁻¹ r in single precision
    cdef unsigned char[::1] has_moved, has_residual
    cdef Memory memory
    cdef Node* node
    cdef double* spare
    cdef const float* zeros
    # Of the eight scenarios at hand. Per node, the real and imaginary parts of the first four, and
    # then those of the others.
    cdef block* phasors
    cdef Powers powers
    cdef lanes* y

    def __init__(
        self, BlockLU lu not None, admittance, anchor, case, free, int core, int rows
    ):
        self.lu, self.nodes, self.core, self.rows = lu, lu.plan.pattern.nodes, core, rows
        self.admittance, self.anchor, self.free = admittance, anchor, free
        for each in (anchor, free):
            lu.plan.pattern.check_vector(each)
        if not (
            self.admittance.shape[0] == lu.plan.pattern.entries
            and case.shape == (self.nodes, 4)
            and 0 < core <= self.nodes
            and 0 <= rows <= self.nodes - lu.plan.pivots
        ):
            raise ValueError("the network does not fit the factors")
        self.even = self.nodes + self.nodes % 2
        self.width = 2 * self.even + (self.nodes + 3) // 4 * 4
        self.factors, self.memory = LaneFactors(lu), Memory()
        self.zeros = <float*> self.memory.zeros((2 * self.nodes + LANES) * sizeof(float))
        self.spare = <double*> self.memory.take(self.width * sizeof(double))
        self.node = <Node*> self.memory.zeros(self.even * sizeof(Node))
        self.anchor_phasors = np.zeros(self.even, np.complex128)
        cdef Py_ssize_t i
        for i in range(self.nodes):
            self.anchor_phasors[i] = self.anchor[i, 1] * (
                cos(self.anchor[i, 0]) + 1j * sin(self.anchor[i, 0])
            )
        cdef const double[:, ::1] table = case
        cdef double complex power
        for i in range(self.nodes):
            power = self.outflow(&self.anchor_phasors[0], i)
            self.node[i] = Node(
                self.free[i, 0] / 2, self.free[i, 1] and 1 / self.anchor[i, 1],
                power.real, power.imag, 1 / (self.anchor[i, 1] * self.anchor[i, 1]),
                table[i, 0], table[i, 1], table[i, 2], table[i, 3],
                self.free[i, 0], self.free[i, 1], 2 * lu.plan.position[i],
            )
        self.start([], np.empty((0, self.width)))

    cdef double complex outflow(self, const double complex* v, Py_ssize_t i) noexcept:
        cdef double complex current = 0
        cdef Py_ssize_t e
        for e in range(self.lu.plan.pattern.start[i], self.lu.plan.pattern.start[i + 1]):
            current += self.admittance[e] * v[self.lu.plan.pattern.column[e]]
        return v[i] * current.conjugate()

    def start(self, list scenarios, double[:, ::1] room):
        """Begin each `Scenario` at the anchor, with its state in `room`. None is the anchor's."""
        if room.shape[0] < len(scenarios) or room.shape[1] != self.width:
            raise ValueError("the room does not fit the scenarios")
        if scenarios and self.intact is None:
            raise ValueError("the anchor's own scenario is not set")
        self.scenarios, self.stored = scenarios, room
        self.has_moved, self.has_residual = np.zeros((2, len(scenarios)), np.uint8)

    def voltages(self, const int[::1] scenarios):
        """Per scenario, its phasor per node."""
        self.check(scenarios)
        moved = self.stored.base[:, : 2 * self.nodes].view(np.complex128)
        anchor = self.anchor_phasors.base[: self.nodes]
        cdef Py_ssize_t k
        return [
            moved[scenarios[k]] if self.has_moved[scenarios[k]] else anchor
            for k in range(scenarios.shape[0])
        ]

    cdef void check(self, const int[::1] scenarios) except *:
        cdef Py_ssize_t k
        for k in range(scenarios.shape[0]):
            if not 0 <= scenarios[k] < len(self.scenarios):
                raise ValueError("there is no such scenario")

    def step(self, const int[::1] scenarios, const double[:, :, ::1] steps, double overflow):
        """Move these by their steps at the kept nodes. Gives r̃, and a close bound on ‖r‖∞.

        Without steps they are at the anchor. A mismatch is at most `overflow`, and there it has no
        residual.
        """
        cdef Py_ssize_t count = scenarios.shape[0], kept = self.nodes - self.lu.plan.pivots, k
        if steps is not None and steps.base.shape != (count, kept, 2):
            raise ValueError("the steps do not fit the scenarios")
        self.check(scenarios)
        mismatch, residual = np.zeros(count), np.zeros((count, self.rows, 2))
        cdef double[::1] sizes = mismatch
        cdef double[:, :, ::1] condensed = residual
        cdef Memory scratch = Memory()
        cdef Py_ssize_t* chosen = <Py_ssize_t*> scratch.take((count + 1) * sizeof(Py_ssize_t))
        cdef Py_ssize_t moving = 0
        self.phasors = <block*> scratch.take(8 * self.even * sizeof(block))
        self.y = <lanes*> scratch.take((2 * self.nodes + LANES) * sizeof(lanes))
        for k in range(count):
            self.has_moved[scenarios[k]] &= steps is not None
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
        int used,
        const double[:, :, ::1] steps,
        double[::1] sizes,
        double[:, :, ::1] condensed,
    ) except *:
        """Lanes that are not used repeat the last scenario, and write to the spare state."""
        cdef const double* old[LANES]
        cdef const float* reduced[LANES]
        cdef double* new[LANES]
        cdef float* new_reduced[LANES]
        cdef Py_ssize_t inner = 2 * self.lu.plan.pivots, i, s
        cdef float* at_kept = <float*> (self.y + inner)
        cdef const double* given
        cdef double* wanted
        cdef Scenario own
        cdef int lane, halves = 1 + (used > 4)
        eight = [None] * LANES
        for lane in range(LANES):
            s = scenarios[chosen[min(lane, used - 1)]]
            eight[lane] = self.scenarios[s] or self.intact
            old[lane] = &self.stored[s, 0] if self.has_moved[s] else <double*> &self.anchor_phasors[0]
            reduced[lane] = <float*> &self.stored[s, 2 * self.even] if self.has_residual[s] else self.zeros
            new[lane] = &self.stored[s, 0] if lane < used else self.spare
            new_reduced[lane] = <float*> (new[lane] + 2 * self.even)
        self.inject(eight)
        if steps is not None:
            interleave(reduced, inner, self.y)
            for lane in range(LANES):
                given = &steps[chosen[min(lane, used - 1)], 0, 0]
                for i in range(2 * self.nodes - inner):
                    at_kept[LANES * i + lane] = <float> given[i]
                own = eight[lane]
                if lane < used and own.correction is not None:
                    own.correction.before_backward(self.y, lane)
            self.factors.backward(self.y)
            for lane in range(halves):
                move(self, lane, old + 4 * lane, new + 4 * lane)
        cdef block growth[2]
        balance(self, halves if steps is not None else 0, growth)
        for lane in range(used):
            given = <const double*> &self.anchor_phasors[0] if steps is None else new[lane]
            self.take_out(eight[lane], <const double complex*> given, lane)
        cdef lanes largest
        measure(self.y, 2 * self.nodes, &largest)
        self.factors.forward(self.y)
        for lane in range(used):
            s, wanted = scenarios[chosen[lane]], &condensed[chosen[lane], 0, 0]
            own = eight[lane]
            if own.correction is not None:
                own.correction.after_forward(self.y, lane)
            for i in range(2 * self.rows):
                wanted[i] = at_kept[LANES * i + lane]
            sizes[chosen[lane]] = sqrt((<float*> &largest)[lane]) * entry(growth[lane // 4], lane % 4)
            self.has_moved[s], self.has_residual[s] = steps is not None, True
        separate(self.y, inner, new_reduced)

    cdef void inject(self, list eight) except *:
        """Their factors, or if some have none, the injections of all."""
        cdef Scenario own
        cdef Py_ssize_t i
        cdef double* given
        cdef int lane
        cdef bint are_given = False
        for lane in range(LANES):
            own = eight[lane]
            set_entry(self.powers.load_factor + lane // 4, lane % 4, own.load_factor)
            set_entry(self.powers.gen_factor + lane // 4, lane % 4, own.gen_factor)
            are_given |= own.injections is not None
        self.powers.given = self.phasors + 4 * self.even if are_given else NULL
        if not are_given:
            return
        scale(self)
        for lane in range(LANES):
            own, given = eight[lane], <double*> (self.powers.given + lane // 4 * 2) + lane % 4
            for i in range(0 if own.injections is None else self.core):
                given[16 * i], given[16 * i + 4] = own.injections[i, 0], own.injections[i, 1]

    cdef void take_out(self, Scenario own, const double complex* v, int lane) noexcept:
        """Of one lane's residual: the lost terms, and the dark nodes' rows.

        A row that loses terms is worked out again, as it is small only without them.
        """
        cdef float* r = <float*> self.y + lane
        cdef Py_ssize_t count = 0 if own.terms is None else own.terms.shape[0], t, u, i
        cdef double complex rest
        for t in range(count):
            i = own.terms[t, 0]
            rest = self.outflow(v, i)
            for u in range(count):
                if own.terms[u, 0] == i:
                    rest -= v[i] * (own.lost[u] * v[own.terms[u, 1]]).conjugate()
            if own.injections is None:
                rest -= self.node[i].pg * own.gen_factor - self.node[i].pd * own.load_factor
                rest -= 1j * (self.node[i].qg - self.node[i].qd * own.load_factor)
            else:
                rest -= own.injections[i, 0] + 1j * own.injections[i, 1]
            rest /= (v[i] * v[i].conjugate()).real * self.node[i].per_square
            r[LANES * self.node[i].pair] = <float> (rest.real * self.free[i, 0])
            r[LANES * self.node[i].pair + LANES] = <float> (rest.imag * self.free[i, 1])
        for t in range(0 if own.dark is None else own.dark.shape[0]):
            i = self.node[own.dark[t]].pair
            r[LANES * i] = r[LANES * i + LANES] = 0


cdef inline step scaled(const Node* node, const Powers* powers, int half, block* pair) noexcept:
    pair[0] = node.pg * powers.gen_factor[half] - node.pd * powers.load_factor[half]
    pair[1] = node.qg - node.qd * powers.load_factor[half]


cdef kernel scale(Sweep sweep) noexcept:
    cdef Powers powers = sweep.powers
    cdef const Node* node = sweep.node
    cdef Py_ssize_t i
    for i in range(sweep.core):
        scaled(node + i, &powers, 0, powers.given + 4 * i)
        scaled(node + i, &powers, 1, powers.given + 4 * i + 2)


cdef inline step rotate(const Node* node, const lanes* y, int half, block* e, block* f) noexcept:
    """With t near tan(Δθ/2), (1 + jt)/(1 − jt) is near e^(jΔθ), and has a magnitude of just 1."""
    cdef block h = node.half_turn * widened(y + node.pair, half), t = h + h * h * h * (1.0 / 3)
    cdef block gain = (1.0 + node.gain * widened(y + node.pair + 1, half)) / (1.0 + t * t)
    cdef block cosine = gain * (1.0 - t * t), sine = gain * (t + t)
    e[0], f[0] = e[0] * cosine - f[0] * sine, e[0] * sine + f[0] * cosine


cdef kernel move(Sweep sweep, int half, const double** old, double** new) noexcept:
    """Four scenarios take the step in y, two nodes at a time."""
    cdef const block* a = <const block*> old[0]
    cdef const block* b = <const block*> old[1]
    cdef const block* c = <const block*> old[2]
    cdef const block* d = <const block*> old[3]
    cdef const Node* node = sweep.node
    cdef const lanes* y = sweep.y
    cdef block* v = sweep.phasors + 2 * half
    cdef block e0, f0, e1, f1
    cdef Py_ssize_t i
    for i in range(sweep.even // 2):
        turn(a[i], b[i], c[i], d[i], &e0, &f0, &e1, &f1)
        rotate(node + 2 * i, y, half, &e0, &f0)
        rotate(node + 2 * i + 1, y, half, &e1, &f1)
        v[8 * i], v[8 * i + 1], v[8 * i + 4], v[8 * i + 5] = e0, f0, e1, f1
        turn(
            e0, f0, e1, f1,
            <block*> new[0] + i, <block*> new[1] + i, <block*> new[2] + i, <block*> new[3] + i,
        )


cdef inline step store(
    const Node* nodes, const Powers* powers, Py_ssize_t i, int half,
    block p, block q, block weight, lanes* y,
) noexcept:
    """The residual, from what flows out. An unknown power takes up that of its row."""
    cdef block given[2]
    cdef Node node = nodes[i]
    if powers.given == NULL:
        scaled(&node, powers, half, given)
    else:
        given[0], given[1] = powers.given[4 * i + 2 * half], powers.given[4 * i + 2 * half + 1]
    narrow(y + node.pair, half, (p - given[0]) * node.has_p * weight)
    narrow(y + node.pair + 1, half, (q - given[1]) * node.has_q * weight)


cdef kernel balance(Sweep sweep, int halves, block* growth) noexcept:
    """The residual into y, if so many halves of the lanes have moved, and the greatest (v/v₀)²."""
    cdef const int* start = sweep.lu.plan.pattern.start
    cdef const int* column = sweep.lu.plan.pattern.column
    cdef const double* admittance = <const double*> &sweep.admittance[0]
    cdef const Node* node = sweep.node
    cdef Powers powers = sweep.powers
    cdef lanes* y = sweep.y
    cdef const block* low = sweep.phasors
    cdef const block* high = low + 2 * (halves == 2)
    cdef block one = all_of(1), of_low = one, of_high = one, a, b, c, d, real, imag, square
    cdef double g, s
    cdef Py_ssize_t i, e, k
    for i in range(0 if halves else sweep.core):
        store(node, &powers, i, 0, all_of(node[i].p), all_of(node[i].q), one, y)
        store(node, &powers, i, 1, all_of(node[i].p), all_of(node[i].q), one, y)
    for i in range(sweep.core if halves else 0):
        a, b, c, d = zero(), zero(), zero(), zero()
        for e in range(start[i], start[i + 1]):
            k, g, s = 4 * <Py_ssize_t> column[e], admittance[2 * e], admittance[2 * e + 1]
            a, b = a + g * low[k] - s * low[k + 1], b + g * low[k + 1] + s * low[k]
            c, d = c + g * high[k] - s * high[k + 1], d + g * high[k + 1] + s * high[k]
        real, imag = low[4 * i], low[4 * i + 1]
        square = (real * real + imag * imag) * node[i].per_square
        of_low = larger(square, of_low)
        store(node, &powers, i, 0, real * a + imag * b, imag * a - real * b, one / square, y)
        real, imag = high[4 * i], high[4 * i + 1]
        square = (real * real + imag * imag) * node[i].per_square
        of_high = larger(square, of_high)
        store(node, &powers, i, 1, real * c + imag * d, imag * c - real * d, one / square, y)
    growth[0], growth[1] = of_low, of_high
    for i in range(sweep.core, sweep.nodes):
        y[node[i].pair] = y[node[i].pair + 1] = no_lanes()


cdef kernel measure(const lanes* y, Py_ssize_t size, lanes* result) noexcept:
    """The largest square, which is not finite if any is not."""
    cdef lanes first = no_lanes(), second = no_lanes(), total = no_lanes(), a, b
    cdef Py_ssize_t i
    for i in range(0, size, 2):
        a, b = y[i] * y[i], y[i + 1] * y[i + 1]
        first, second, total = larger_lanes(a, first), larger_lanes(b, second), total + (a + b)
    result[0] = larger_lanes(first, second) + (total - total)

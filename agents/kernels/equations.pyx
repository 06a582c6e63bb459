"""The power flow equations (2) and their Jacobian, in the unknowns of the reduced model (25).

A state has one row (θ, v, p, q) per bus. With V = v e^(jθ), the term that bus k adds to the power of
bus i is T_ik = V_i (Y_ik V_k)*, and

    S_i = Σ_k T_ik,                  r_i = S_i − (p_i + j q_i),
    ∂S_i/∂θ_k = −j T_ik,             ∂S_i/∂θ_i = j (S_i − T_ii),
    ∂S_i/∂v_k = T_ik / v_k,          ∂S_i/∂v_i = (S_i + T_ii) / v_i.
"""

from libc.math cimport INFINITY, fabs

from agents.kernels.phasors cimport turned
from common.sparse.block cimport block, entry, fetch_ahead, kernel, of, zero
from common.sparse.block_lu cimport BlockLU
from common.sparse.memory cimport Memory
from common.sparse.pattern cimport Pattern

import numpy as np

cdef enum:
    PQ = 1
    PV = 2
    ANGLE_ONLY = 5


cdef struct Bus:
    double va, vm, p, q


cdef inline bint has_free_vm(signed char kind) noexcept nogil:
    return kind == PQ or kind == ANGLE_ONLY


cdef class Equations:
    """The residual of the first `core` buses of a network; the others are copies and have none.

    `types` are `Schedule.equation_types`. The pattern's rows open with their diagonal.
    """

    cdef Pattern pattern
    cdef Py_ssize_t core
    cdef const double complex[::1] admittance
    cdef const signed char[::1] types

    def __init__(
        self,
        Pattern pattern not None,
        const double complex[::1] admittance,
        const signed char[::1] types,
        Py_ssize_t core,
    ):
        if admittance.shape[0] != pattern.entries or not 0 <= core <= types.shape[0] == pattern.nodes:
            raise ValueError("the admittances and bus types do not fit the pattern")
        self.pattern, self.admittance, self.types, self.core = pattern, admittance, types, core

    cdef const Bus* buses(self, const double[:, ::1] state) except? NULL:
        if state.shape[0] != self.pattern.nodes or state.shape[1] != 4:
            raise ValueError("the state does not fit the network")
        return <const Bus*> &state[0, 0]

    def evaluate(self, const double[:, ::1] state, double[:, :, ::1] jacobian=None):
        """Return the residual, and write the Jacobian's values if they are wanted."""
        cdef const Bus* buses = self.buses(state)
        if jacobian is not None:
            self.pattern.check_values(jacobian)
        residual = np.empty((self.pattern.nodes, 2))
        cdef double[:, ::1] out = residual
        cdef Memory scratch = Memory()
        cdef Phasor* voltages = <Phasor*> scratch.take(self.pattern.nodes * sizeof(Phasor))
        to_phasors(buses, &self.types[0], self.pattern.nodes, voltages)
        balance(
            self, buses, voltages, &out[0, 0],
            <block*> &jacobian[0, 0, 0] if jacobian is not None else NULL,
        )
        return residual

    def moved(self, const double[:, ::1] state, const double[:, ::1] step):
        """A new state, with each bus's two unknowns moved by the step."""
        cdef const Bus* old = self.buses(state)
        self.pattern.check_vector(step)
        result = np.empty((self.pattern.nodes, 4))
        cdef double[:, ::1] out = result
        self.move(old, &step[0, 0], <Bus*> &out[0, 0])
        return result

    cdef void move(self, const Bus* old, const double* step, Bus* new) noexcept:
        cdef const signed char* types = &self.types[0]
        cdef Py_ssize_t i
        for i in range(self.pattern.nodes):
            fetch_ahead(old + i, 2048)
            new[i] = old[i]
            (&new[i].va)[2 * (types[i] > PV)] += step[2 * i]
            (&new[i].vm)[2 * (not has_free_vm(types[i]))] += step[2 * i + 1]

    def iterate(self, BlockLU lu not None, const double[:, ::1] state, const double[:, ::1] step):
        """A whole iteration on old factors, which in a small region costs less than its six calls.

        `step` is for the kept nodes, or None to stay. Gives the new state, the `measure` of its
        residual, and for the kept nodes their (θ, v) and the condensed residual.
        """
        cdef const Bus* old = self.buses(state)
        cdef Py_ssize_t nodes = self.pattern.nodes, kept = lu.plan.remainder.nodes, i
        if lu.plan.pattern is not self.pattern:
            raise ValueError("the factors are those of another network")
        result = np.empty((2 * kept + 2 * nodes * (step is not None), 2))
        cdef double[:, ::1] out = result
        cdef double* voltages = &out[0, 0]
        cdef Memory scratch = Memory()
        cdef Phasor* room = <Phasor*> scratch.take(nodes * (sizeof(Phasor) + 2 * sizeof(double)))
        cdef double* vector = <double*> (room + nodes)
        cdef const Bus* new = old
        if step is not None:
            lu.plan.remainder.check_vector(step)
            lu.substitute(&step[0, 0], <block*> room, vector)
            new = <const Bus*> (voltages + 4 * kept)
            self.move(old, vector, <Bus*> new)
        to_phasors(new, &self.types[0], nodes, room)
        balance(self, new, room, vector, NULL)
        lu.eliminate(vector, voltages + 2 * kept)
        for i in range(kept):
            voltages[2 * i] = new[lu.plan.order[nodes - kept + i]].va
            voltages[2 * i + 1] = new[lu.plan.order[nodes - kept + i]].vm
        rows = state.base if step is None else result[2 * kept :].reshape(nodes, 4)
        return rows, measured(vector, 2 * nodes, 2), result[:kept], result[kept : 2 * kept]


cdef struct Phasor:
    double real, imag
    double per_va, per_vm  # 1 and 1/v where θ and v are unknowns, otherwise 0


cdef kernel to_phasors(
    const Bus* buses, const signed char* types, Py_ssize_t count, Phasor* voltages
) noexcept nogil:
    """Four buses at a time."""
    cdef Py_ssize_t first, lane, i, last = count - 1
    cdef block va, sine, cosine
    for first in range(0, count, 4):
        va = of(
            buses[first].va,
            buses[min(first + 1, last)].va,
            buses[min(first + 2, last)].va,
            buses[min(first + 3, last)].va,
        )
        turned(va, &cosine, &sine)
        for lane in range(min(4, count - first)):
            i = first + lane
            voltages[i] = Phasor(
                buses[i].vm * entry(cosine, lane),
                buses[i].vm * entry(sine, lane),
                types[i] <= PV,
                has_free_vm(types[i]) / buses[i].vm,
            )


cdef kernel balance(
    Equations equations, const Bus* buses, const Phasor* voltages, double* residual, block* jacobian
) noexcept:
    cdef const int* start = equations.pattern.start
    cdef const int* column = equations.pattern.column
    cdef const double* y = <const double*> &equations.admittance[0]
    cdef const signed char* types = &equations.types[0]
    cdef Phasor own, far
    cdef double current_real, current_imag, p, q, p_own, q_own, p_out, q_out
    cdef Py_ssize_t i, e
    for i in range(equations.core):
        own, p_out, q_out = voltages[i], 0, 0
        fetch_ahead(y + 2 * start[i], 3072)
        for e in range(start[i] + 1, start[i + 1]):
            far = voltages[column[e]]
            current_real = y[2 * e] * far.real - y[2 * e + 1] * far.imag
            current_imag = y[2 * e] * far.imag + y[2 * e + 1] * far.real
            p = own.real * current_real + own.imag * current_imag
            q = own.imag * current_real - own.real * current_imag
            p_out += p
            q_out += q
            if jacobian:
                jacobian[e] = of(q, p, -p, q) * of(far.per_va, far.per_vm, far.per_va, far.per_vm)
        e = start[i]
        p_own = buses[i].vm * buses[i].vm * y[2 * e]
        q_own = -buses[i].vm * buses[i].vm * y[2 * e + 1]
        residual[2 * i] = p_own + p_out - buses[i].p
        residual[2 * i + 1] = q_own + q_out - buses[i].q
        if jacobian:
            jacobian[e] = (
                of(-q_out, p_out + 2 * p_own, p_out, q_out + 2 * q_own)
                * of(own.per_va, own.per_vm, own.per_va, own.per_vm)
                - of(types[i] > PV, 0, 0, not has_free_vm(types[i]))
            )
    for i in range(2 * equations.core, 2 * equations.pattern.nodes):
        residual[i] = 0
    if jacobian:
        for e in range(start[equations.core], equations.pattern.entries):
            jacobian[e] = zero()


def voltages_at(const double[:, ::1] state, const int[::1] nodes, int buses):
    """(θ, v) at some nodes. From `buses` on they are extra nodes, which give their (p, q)."""
    voltages = np.empty((nodes.shape[0], 2))
    cdef double[:, ::1] out = voltages
    cdef Py_ssize_t i, first
    for i in range(nodes.shape[0]):
        if not 0 <= nodes[i] < state.shape[0] or state.shape[1] != 4:
            raise ValueError("the nodes do not fit the state")
        first = 2 * (nodes[i] >= buses)
        out[i, 0], out[i, 1] = state[nodes[i], first], state[nodes[i], first + 1]
    return voltages


def measure(const double[:, ::1] vector):
    """The largest magnitude, its row, and the sum of squares; both infinite if any is not finite."""
    return measured(&vector[0, 0], vector.shape[0] * vector.shape[1], vector.shape[1])


cdef tuple measured(const double* value, Py_ssize_t count, Py_ssize_t width):
    cdef double largest = 0, even = 0, odd = 0
    cdef Py_ssize_t i, place = 0
    for i in range(count):
        even, odd = odd, even + value[i] * value[i]  # two sums, so that neither waits for the other
        if fabs(value[i]) > largest:
            largest, place = fabs(value[i]), i
    if not even + odd < INFINITY:
        largest = even = odd = INFINITY
    return largest, place // width, even + odd

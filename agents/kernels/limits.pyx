"""Voltages and loadings against their limits, for four scenarios at a time."""

from libc.math cimport INFINITY, sqrt

from common.sparse.block cimport (
    all_of, block, entry, kernel, larger, of, roots, rounded, set_entry, sum_of, zero,
)
from common.sparse.memory cimport Memory

import numpy as np

# The columns of `Limits.check`'s totals.
cdef enum:
    VM_MIN, VM_MAX, LOADING, LOSS, STRAIN, TOTALS

cdef enum:
    LANES = 4

# Magnitudes are rounded to 13 decimals, so that a set point comes back from its phasor as it was.
cdef double DECIMALS = 1e13


cdef struct Line:
    double y[8]  # the two-port, by rows
    double per_rating, weight
    double shift_real, shift_imag, least_cosine


cdef class Limits:
    """A bus is a row (lower, upper) of `vm_limits`, at one of `nodes`.

    `lines` has a row of 13 numbers per pair of `ends`: its two-port; the inverse of its rating, or
    0; 1 if it counts in the totals, or 0; its phase shift as a unit phasor; and the cosine of the
    largest plausible angle across it. An element is a bus's position, or a line's after all buses.
    """

    cdef const int[::1] nodes
    cdef const int[:, ::1] ends
    cdef const double[:, ::1] vm_limits, lines
    cdef Py_ssize_t size, elements
    cdef double limit

    def __init__(self, int size, nodes, vm_limits, ends, lines, double limit):
        """`size` counts the network's nodes. A loading above `limit` is a violation."""
        self.nodes, self.vm_limits, self.ends, self.lines = nodes, vm_limits, ends, lines
        self.size, self.elements, self.limit = size, len(nodes) + len(ends), limit
        if not (
            vm_limits.shape == (len(nodes), 2)
            and lines.shape == (len(ends), sizeof(Line) // sizeof(double))
            and ends.shape[1] == 2
            and all(((each >= 0) & (each < size)).all() for each in (nodes, ends))
        ):
            raise ValueError("the limits do not fit the network")

    def check(self, list voltages, list absent):
        """Per scenario, from its phasor per node, and the elements that it lacks or None.

        Gives the totals: the least and greatest voltage, the greatest loading, the loss, and a
        number that is positive if an angle is implausible. Then the scenario, the element and the
        voltage or loading of each violation.
        """
        cdef Py_ssize_t count = len(voltages), first, i
        cdef int lane, lanes
        totals = np.empty((count, TOTALS))
        cdef double[:, ::1] out = totals
        cdef Memory scratch = Memory()
        cdef block* x = <block*> scratch.take(3 * self.size * sizeof(block))
        cdef block* present = <block*> scratch.take(self.elements * sizeof(block))
        cdef block* values = <block*> scratch.take(self.elements * sizeof(block))
        cdef int* suspects = scratch.ints(self.elements + 1, 0)
        cdef const double* sources[LANES]
        cdef const double complex[::1] own
        cdef const int[::1] lacking
        cdef block sums[TOTALS]
        cdef double value
        cdef bint is_whole
        scenarios, elements, found = [], [], []
        for first in range(0, count, LANES):
            lanes, is_whole = min(LANES, count - first), True
            for lane in range(LANES):
                own = voltages[first + min(lane, lanes - 1)]
                if own.shape[0] != self.size:
                    raise ValueError("the voltages do not fit the network")
                sources[lane] = <const double*> &own[0]
            for lane in range(lanes):
                if (lacking := absent[first + lane]) is None:
                    continue
                for i in range(self.elements * is_whole):
                    present[i] = all_of(1)
                is_whole = False
                for i in range(lacking.shape[0]):
                    if not 0 <= lacking[i] < self.elements:
                        raise ValueError("an element is not in the network")
                    set_entry(present + lacking[i], lane, 0)
            interleave(sources, self.size, x)
            assess(self, x, NULL if is_whole else present, sums, values, suspects)
            for lane in range(lanes):
                for i in range(TOTALS):
                    out[first + lane, i] = entry(sums[i], lane)
                out[first + lane, LOADING] = sqrt(out[first + lane, LOADING])
                for i in range(1, suspects[0] + 1):
                    value = entry(values[i - 1], lane)
                    if self.is_violation(suspects[i], value) and (
                        is_whole or entry(present[suspects[i]], lane)
                    ):
                        scenarios.append(first + lane)
                        elements.append(suspects[i])
                        found.append(sqrt(value) if suspects[i] >= self.nodes.shape[0] else value)
        return totals, np.array(scenarios, np.int64), np.array(elements, np.int64), np.array(found)

    cdef bint is_violation(self, int element, double value) noexcept:
        if element >= self.nodes.shape[0]:
            return value > self.limit * self.limit
        return value < self.vm_limits[element, 0] or value > self.vm_limits[element, 1]


cdef kernel interleave(const double** phasors, Py_ssize_t size, block* v) noexcept:
    """Per node, the four real parts, the imaginary parts, and the magnitudes."""
    cdef const double* a = phasors[0]
    cdef const double* b = phasors[1]
    cdef const double* c = phasors[2]
    cdef const double* d = phasors[3]
    cdef block real, imag
    cdef Py_ssize_t i
    for i in range(size):
        real = v[3 * i] = of(a[2 * i], b[2 * i], c[2 * i], d[2 * i])
        imag = v[3 * i + 1] = of(a[2 * i + 1], b[2 * i + 1], c[2 * i + 1], d[2 * i + 1])
        v[3 * i + 2] = rounded(roots(real * real + imag * imag) * DECIMALS) / all_of(DECIMALS)


cdef kernel assess(
    Limits limits, const block* v, const block* present, block* sums, block* values, int* suspects
) noexcept:
    """`suspects` gets a count, and then the elements that some lane has beyond a limit."""
    cdef Py_ssize_t buses = limits.nodes.shape[0], i, near, far
    cdef const Line* line
    cdef block on = all_of(1), cosine, value, a, b, c, d, real, imag, p, q, loss
    cdef block least = all_of(-INFINITY), greatest = zero(), loading = zero(), losses = zero()
    cdef block strain = zero()
    cdef int count = 0
    for i in range(buses):
        if present:
            on = present[i]
        value = values[count] = v[3 * limits.nodes[i] + 2]
        least, greatest = larger(-value - (1.0 - on) * 1e300, least), larger(value * on, greatest)
        suspects[count + 1] = i
        a = larger(limits.vm_limits[i, 0] - value, value - limits.vm_limits[i, 1])
        count += sum_of(larger(a, zero())) > 0
    for i in range(limits.ends.shape[0]):
        if present:
            on = present[buses + i]
        line, near, far = <const Line*> &limits.lines[i, 0], limits.ends[i, 0], limits.ends[i, 1]
        a, b, c, d = v[3 * near], v[3 * near + 1], v[3 * far], v[3 * far + 1]
        real = line.y[0] * a - line.y[1] * b + line.y[2] * c - line.y[3] * d
        imag = line.y[0] * b + line.y[1] * a + line.y[2] * d + line.y[3] * c
        loss, q = a * real + b * imag, b * real - a * imag
        value = loss * loss + q * q
        real = line.y[4] * a - line.y[5] * b + line.y[6] * c - line.y[7] * d
        imag = line.y[4] * b + line.y[5] * a + line.y[6] * d + line.y[7] * c
        p, q = c * real + d * imag, d * real - c * imag
        value = larger(p * p + q * q, value) * (line.per_rating * line.per_rating)
        value = values[count] = value * on
        losses += (loss + p) * (on * line.weight)
        loading = larger(value * line.weight, loading)
        cosine = (a * c + b * d) * line.shift_real + (b * c - a * d) * line.shift_imag
        cosine -= line.least_cosine * v[3 * near + 2] * v[3 * far + 2]
        strain = larger(-cosine * on, strain)
        suspects[count + 1] = buses + i
        count += sum_of(larger(value - limits.limit * limits.limit, zero())) > 0
    sums[VM_MIN], sums[VM_MAX], sums[LOADING] = -least, greatest, loading
    sums[LOSS], sums[STRAIN], suspects[0] = losses, strain, count

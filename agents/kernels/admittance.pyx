"""From bus numbers and branch parameters to the values of the admittance matrix."""

from libc.math cimport M_PI, cos, fabs, sin
from libc.stdint cimport int64_t, uint64_t

from common.sparse.memory cimport Memory
from common.sparse.pattern cimport Pattern

import numpy as np


cdef class BusIndex:
    """Finds rows by number, through a hash table with open addressing. Of twins it finds the first."""

    cdef Memory memory
    cdef const double[:] numbers
    cdef int* rows
    cdef int shift

    def __init__(self, given):
        cdef const double[:] numbers = np.asarray(given, np.float64)
        cdef int bits = 2, row
        while (1L << bits) < 4 * numbers.shape[0]:
            bits += 1
        self.numbers, self.shift, self.memory = numbers, 64 - bits, Memory()
        self.rows = self.memory.ints(1L << bits, -1)
        for row in range(numbers.shape[0] - 1, -1, -1):
            self.rows[self.slot(numbers[row])] = row

    cdef inline size_t slot(self, double number) noexcept:
        cdef uint64_t slot = (<uint64_t> <int64_t> number * 0x9E3779B97F4A7C15ULL) >> self.shift
        while self.rows[slot] >= 0 and self.numbers[self.rows[slot]] != number:
            slot = (slot + 1) & (~0ULL >> self.shift)
        return slot

    def rows_of(self, numbers):
        """The row of each number, in an array of any shape, or -1 for an unknown one."""
        cdef const double[::1] wanted = np.ascontiguousarray(numbers, np.float64).ravel()
        found = np.empty(wanted.shape[0], np.int32)
        cdef int[::1] rows = found
        cdef Py_ssize_t i
        for i in range(wanted.shape[0]):
            rows[i] = self.rows[self.slot(wanted[i])] if fabs(wanted[i]) < 2.0**63 else -1
        return found.reshape(np.shape(numbers))


def two_ports(const double[:, ::1] parameters):
    """The admittances [[ff, ft], [tf, tt]] of π lines, from rows of (r, x, b, ratio, angle).

    The tap t = ratio e^(j angle) is at the from end, and a ratio of 0 means 1. With y = 1/(r + jx),

        tt = y + jb/2,   ff = tt / |t|²,   ft = −y / t*,   tf = −y / t.
    """
    if parameters.shape[1] != 5:
        raise ValueError("a line has five parameters")
    admittances = np.empty((parameters.shape[0], 2, 2), np.complex128)
    cdef double complex[:, :, ::1] out = admittances
    cdef double complex series, turn
    cdef double r, x, step, shift, scale
    cdef Py_ssize_t line
    for line in range(parameters.shape[0]):
        r, x = parameters[line, 0], parameters[line, 1]
        step = 1 / parameters[line, 3] if parameters[line, 3] != 0 else 1
        shift = parameters[line, 4] * (M_PI / 180)
        scale = 1 / (r * r + x * x)
        series.real, series.imag = r * scale, -x * scale
        turn.real, turn.imag = step, 0
        if shift != 0:
            turn.real, turn.imag = step * cos(shift), step * sin(shift)
        out[line, 0, 1] = -series * turn
        out[line, 1, 0] = -series * turn.conjugate()
        series.imag = series.imag + parameters[line, 2] / 2
        out[line, 1, 1] = series
        out[line, 0, 0] = series * (step * step)
    return admittances


def assemble(
    Pattern pattern not None,
    const int[:, ::1] ends,
    const int[:, ::1] entries,
    const double complex[:, :, ::1] lines,
    const double complex[::1] shunts,
):
    """Add up the lines' two-ports, as `link_pattern` placed them, and the first buses' shunts."""
    if not ends.shape[0] == entries.shape[0] == lines.shape[0] or shunts.shape[0] > pattern.nodes:
        raise ValueError("the lines and shunts do not fit the pattern")
    admittance = np.zeros(pattern.entries, np.complex128)
    cdef double complex[::1] y = admittance
    cdef Py_ssize_t i
    for i in range(shunts.shape[0]):
        y[pattern.start[i]] = shunts[i]
    for i in range(ends.shape[0]):
        y[pattern.start[ends[i, 0]]] += lines[i, 0, 0]
        y[entries[i, 0]] += lines[i, 0, 1]
        y[entries[i, 1]] += lines[i, 1, 0]
        y[pattern.start[ends[i, 1]]] += lines[i, 1, 1]
    return admittance

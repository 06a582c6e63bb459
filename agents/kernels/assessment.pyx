"""Line flows, and voltages and loadings against their limits, each in one pass over a region."""

from libc.math cimport INFINITY, cos, fabs, sin, sqrt

from common.sparse.memory cimport Memory

import numpy as np


cdef struct Phasor:
    double real, imag


def check_voltages(const double[:, ::1] state, const int[::1] buses, const double[:, ::1] limits):
    """The least and the greatest magnitude at the buses, and each (bus, magnitude) out of limits.

    `limits` has a row (lower, upper) for each of `buses`.
    """
    if limits.shape[0] != buses.shape[0] or limits.shape[1] != 2 or state.shape[1] != 4:
        raise ValueError("the limits do not fit the buses")
    cdef double vm, least = INFINITY, greatest = 0
    cdef Py_ssize_t i
    violations = []
    for i in range(buses.shape[0]):
        if <size_t> buses[i] >= <size_t> state.shape[0]:
            raise ValueError("the state does not fit the buses")
        vm = fabs(state[buses[i], 1])
        least, greatest = min(least, vm), max(greatest, vm)
        if vm < limits[i, 0] or vm > limits[i, 1]:
            violations.append((buses[i], vm))
    return least, greatest, violations


def check_lines(
    const double[:, ::1] state,
    const int[:, ::1] ends,
    const double complex[:, :, ::1] two_ports,
    const double[::1] per_rating,
    double limit,
):
    """The lines' loss, their greatest loading, and each (line, loading) above the limit.

    A loading is the larger end's |S| times `per_rating`. A line for which that is negative is
    left out, also of the loss.
    """
    if not ends.shape[0] == two_ports.shape[0] == per_rating.shape[0] or state.shape[1] != 4:
        raise ValueError("the two-ports and ratings do not fit the lines")
    cdef size_t nodes = state.shape[0], i
    cdef Memory scratch = Memory()
    cdef Phasor* voltage = phasors(state, scratch)
    cdef Phasor at_from, at_to, into_from, into_to
    cdef const Phasor* y
    cdef double loss = 0, greatest = 0, squared
    overloads = []
    for i in range(<size_t> ends.shape[0]):
        if per_rating[i] < 0:
            continue
        if <size_t> ends[i, 0] >= nodes or <size_t> ends[i, 1] >= nodes:
            raise ValueError("the state does not fit the lines")
        at_from, at_to = voltage[ends[i, 0]], voltage[ends[i, 1]]
        y = <const Phasor*> &two_ports[i, 0, 0]
        into_from = power(at_from, y[0], at_to, y[1])
        into_to = power(at_to, y[3], at_from, y[2])
        loss += into_from.real + into_to.real
        squared = max(square(into_from), square(into_to)) * per_rating[i] * per_rating[i]
        greatest = max(greatest, squared)
        if squared > limit * limit:
            overloads.append((i, sqrt(squared)))
    return loss, sqrt(greatest), overloads


def line_flows(
    const double[:, ::1] state, const int[:, ::1] ends, const double complex[:, :, ::1] two_ports
):
    """Per line, p and q into its from end and then into its to end.

    NumPy's complex product would not do: in some releases, its rounding depends on where in memory
    the arrays lie, so that equal solves differ.
    """
    if ends.shape[0] != two_ports.shape[0] or state.shape[1] != 4:
        raise ValueError("the two-ports do not fit the lines")
    cdef size_t nodes = state.shape[0], i
    cdef Memory scratch = Memory()
    cdef Phasor* voltage = phasors(state, scratch)
    flows = np.empty((ends.shape[0], 4))
    cdef double[:, ::1] out = flows
    cdef const Phasor* y
    for i in range(<size_t> ends.shape[0]):
        if <size_t> ends[i, 0] >= nodes or <size_t> ends[i, 1] >= nodes:
            raise ValueError("the state does not fit the lines")
        y = <const Phasor*> &two_ports[i, 0, 0]
        (<Phasor*> &out[i, 0])[0] = power(voltage[ends[i, 0]], y[0], voltage[ends[i, 1]], y[1])
        (<Phasor*> &out[i, 2])[0] = power(voltage[ends[i, 1]], y[3], voltage[ends[i, 0]], y[2])
    return flows


cdef Phasor* phasors(const double[:, ::1] state, Memory memory) except NULL:
    cdef Phasor* voltage = <Phasor*> memory.take(state.shape[0] * sizeof(Phasor))
    cdef Py_ssize_t i
    for i in range(state.shape[0]):
        voltage[i] = Phasor(state[i, 1] * cos(state[i, 0]), state[i, 1] * sin(state[i, 0]))
    return voltage


cdef inline Phasor power(Phasor near, Phasor own, Phasor far, Phasor mutual) noexcept:
    """S = V_near (y_own V_near + y_mutual V_far)*."""
    cdef double real = (
        own.real * near.real - own.imag * near.imag + mutual.real * far.real - mutual.imag * far.imag
    )
    cdef double imag = (
        own.real * near.imag + own.imag * near.real + mutual.real * far.imag + mutual.imag * far.real
    )
    return Phasor(near.real * real + near.imag * imag, near.imag * real - near.real * imag)


cdef inline double square(Phasor value) noexcept:
    return value.real * value.real + value.imag * value.imag

"""The flows on a region's lines."""

from libc.math cimport cos, sin

from common.sparse.memory cimport Memory

import numpy as np


cdef struct Phasor:
    double real, imag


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

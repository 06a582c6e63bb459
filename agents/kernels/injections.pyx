"""From loads and generation to the known values of a state.

A table of power has a row (pd, qd, pg) per core bus, in MW and MVAr.
"""

from libc.math cimport isnan

import numpy as np

cdef enum:  # as in `Schedule.equation_types`
    PQ = 1
    PV = 2
    ISOLATED = 4
    ANGLE_ONLY = 5


def scaled_power(
    const double[:, ::1] power, double load_factor, double gen_factor, const double[:, ::1] given
):
    """The table times the factors, but for the values that are given, which are not NaN."""
    cdef Py_ssize_t buses = power.shape[0], i
    if power.shape[1] != 3 or not (given is None or given.shape[0] == buses and given.shape[1] == 3):
        raise ValueError("the tables of power do not fit")
    scaled = np.empty((buses, 3))
    cdef double[:, ::1] out = scaled
    for i in range(buses):
        out[i, 0], out[i, 1] = power[i, 0] * load_factor, power[i, 1] * load_factor
        out[i, 2] = power[i, 2] * gen_factor
    cdef double* values = &out[0, 0]
    cdef const double* others
    if given is not None:
        others = &given[0, 0]
        for i in range(3 * buses):
            values[i] = values[i] if isnan(others[i]) else others[i]
    return scaled


def impose(
    double[:, ::1] state,
    const signed char[::1] types,
    const double[:, ::1] power,
    const double[::1] qg_mvar,
    double base_mva,
):
    """Write into a state the injections that each bus's type makes known."""
    cdef Py_ssize_t core = power.shape[0], i
    if not (qg_mvar.shape[0] == core <= state.shape[0] == types.shape[0]) or (
        state.shape[1] != 4 or power.shape[1] != 3
    ):
        raise ValueError("the power does not fit the state")
    for i in range(core):
        if types[i] == ISOLATED:
            state[i, 0], state[i, 1], state[i, 2], state[i, 3] = 0, 1, 0, 0
            continue
        if types[i] <= PV:
            state[i, 2] = (power[i, 2] - power[i, 0]) / base_mva
        if types[i] == PQ or types[i] == ANGLE_ONLY:
            state[i, 3] = (qg_mvar[i] - power[i, 1]) / base_mva


def net_injections(
    const double[:, ::1] power, const double[::1] qg_mvar, double base_mva, Py_ssize_t nodes
):
    """(p, q) per node as `impose` has them, known or not."""
    cdef Py_ssize_t core = power.shape[0], i
    if not qg_mvar.shape[0] == core <= nodes or power.shape[1] != 3:
        raise ValueError("the power does not fit the nodes")
    injections = np.empty((nodes, 2))
    cdef double[:, ::1] out = injections
    cdef double scale = 1 / base_mva
    for i in range(core):
        out[i, 0], out[i, 1] = (power[i, 2] - power[i, 0]) * scale, (qg_mvar[i] - power[i, 1]) * scale
    out[core:] = 0
    return injections

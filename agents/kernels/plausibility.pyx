"""How far a state is from an ordinary operating point, in one pass over a region."""

from libc.math cimport INFINITY, M_PI, atan2, fabs, rint

from common.sparse.block cimport fetch_ahead

#: In radians. See `agents.equations.plausibility` for what they mean.
cdef double LEAST_PEAK = 0.1, LEAST_LIMIT = M_PI / 6, GREATEST_LIMIT = M_PI / 2


def extremes(
    const double[:, ::1] state,
    const int[:, ::1] ends,
    const double[:, ::1] parameters,
    const unsigned char[::1] closed,
    double negligible=0,
):
    """The least and greatest voltage, and the lines' greatest θ over its peak and over its limit.

    θ is the angle across a line's impedance, and φ the angle of that impedance. The peak is φ, but
    at least 0.1. The limit is 1.25 φ, but from 30° to 90°. `closed` is per line, or None for all.
    Both ratios are at least `negligible`, which spares most lines the arc tangent.
    """
    cdef size_t nodes = state.shape[0], i, near, far
    if state.shape[1] != 4 or parameters.shape[1] != 5 or parameters.shape[0] != ends.shape[0]:
        raise ValueError("the state and the parameters do not fit the lines")
    if closed is not None and closed.shape[0] != ends.shape[0]:
        raise ValueError("the switches do not fit the lines")
    cdef double least = INFINITY, greatest = 0, of_peak = negligible, of_limit = negligible
    cdef double theta, phi
    for i in range(nodes):
        least, greatest = min(least, fabs(state[i, 1])), max(greatest, fabs(state[i, 1]))
    for i in range(<size_t> ends.shape[0]):
        fetch_ahead(&parameters[i, 0], 3072)
        near, far = ends[i, 0], ends[i, 1]
        if near >= nodes or far >= nodes:
            raise ValueError("the state does not fit the lines")
        theta = state[near, 0] - state[far, 0] - parameters[i, 4] * (M_PI / 180)
        if (state[near, 1] * state[far, 1] < 0) != (parameters[i, 3] < 0):
            theta += M_PI
        if fabs(theta) > M_PI:
            theta -= 2 * M_PI * rint(theta / (2 * M_PI))
        theta = fabs(theta)
        if theta <= of_peak * LEAST_PEAK and theta <= of_limit * LEAST_LIMIT:
            continue
        # φ is at least π/2 − r/x, which is enough to know of most lines.
        phi = M_PI / 2 - fabs(parameters[i, 0] / parameters[i, 1])
        if theta <= min(of_peak, of_limit) * phi:
            continue
        if closed is None or closed[i]:
            phi = atan2(fabs(parameters[i, 1]), fabs(parameters[i, 0]))
            of_peak = max(of_peak, theta / max(phi, LEAST_PEAK))
            of_limit = max(of_limit, theta / min(max(1.25 * phi, LEAST_LIMIT), GREATEST_LIMIT))
    return least, greatest, of_peak, of_limit

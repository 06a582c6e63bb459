"""Proof that the compiled kernels work, which `setup.py` asks for before it installs them."""

import sys

import numpy as np

from launch.api import solve

_SIDE = 6
_IMPEDANCE = 0.01 + 0.05j
_LOAD = 0.02 + 0.01j
#: At the reference bus. The others lie on both sides of −90°, where the kernels' sine wraps.
_ANGLE_DEG = -89


def kernels_work() -> bool:
    """Solve a lattice with each local step, and hold the answer to Kirchhoff's law."""
    number = np.arange(_SIDE**2).reshape(_SIDE, _SIDE)
    starts = np.concatenate([number[:-1].ravel(), number[:, :-1].ravel()])
    ends = np.concatenate([number[1:].ravel(), number[:, 1:].ravel()])
    case = {
        "baseMVA": 1,
        "bus": [
            [bus, 1 if bus else 3, _LOAD.real, _LOAD.imag, 0, 0, area, 1, _ANGLE_DEG, 1, 1, 1, 1]
            for bus, area in enumerate(2 * number.ravel() // number.size)
        ],
        "gen": [[0, 0, 0, 9, -9, 1, 1, 1, 9, 0]],
        "branch": [
            [start, end, _IMPEDANCE.real, _IMPEDANCE.imag, 0, 0, 0, 0, 0, 0, 1]
            for start, end in zip(starts, ends, strict=True)
        ],
    }
    incidence = np.eye(number.size)[starts] - np.eye(number.size)[ends]
    for local_step in ("regularized", "newton"):
        result = solve(case, local_step=local_step)
        buses = [region.bus for region in result.regions.values()]
        voltage = np.concatenate([bus.vm * np.exp(1j * np.radians(bus.va_deg)) for bus in buses])
        power = voltage * (incidence.T @ (incidence @ voltage) / _IMPEDANCE).conj()
        if result.summary["fell_back"] or not np.abs(power[1:] + _LOAD).max() < 1e-7:
            return False
    return True


if __name__ == "__main__":
    sys.exit(not kernels_work())

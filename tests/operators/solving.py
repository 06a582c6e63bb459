"""Independent solutions, and ways to hold ours against them."""

import csv

import h5py
import numpy as np
from pypower.api import ppoption, runpf
from scipy.optimize import fsolve

from launch.cli import main
from tests.solver.grids import phasors


def command(*words):
    return main([str(word) for word in words])


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def by_id(result, key="source_id"):
    """Each live bus's complex voltage."""
    buses = result.buses
    live = buses["type"] != 4
    return dict(zip(buses[key][live], phasors(buses["vm"], buses["va_deg"])[live], strict=True))


def error(found, expected):
    return max(abs(found[key] - value) for key, value in expected.items())


def pypower(case):
    """Its solution of a case."""
    gen = np.pad(case["gen"], ((0, 0), (0, max(21 - case["gen"].shape[1], 0))))
    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)
    with np.errstate(invalid="ignore"):  # it divides by each unit's reactive range
        solved, success = runpf({**case, "version": "2", "gen": gen}, options)
    assert success
    return solved


def voltages_of(solved):
    bus = solved["bus"]
    return dict(zip(bus[:, 0].astype(int).tolist(), phasors(bus[:, 7], bus[:, 8]), strict=True))


class Circuit:
    """A dense power flow, in any consistent units: p.u., or kV, ohms and MVA."""

    def __init__(self, start):
        self.start, self.at = start, {bus: row for row, bus in enumerate(start)}
        self.admittance = np.zeros((len(start), len(start)), dtype=complex)

    def branch(self, first, second, impedance, turns=(1, 1)):
        """An impedance between two ideal transformers, each turns:1 from its bus."""
        rows, into = [self.at[first], self.at[second]], np.array([1, -1]) / np.array(turns)
        self.admittance[np.ix_(rows, rows)] += np.outer(into.conj(), into) / impedance
        return self

    def shunt(self, bus, admittance):
        self.admittance[self.at[bus], self.at[bus]] += admittance
        return self

    def solve(self, injected, held=()):
        """The first bus is the slack. `injected` takes the magnitudes and gives powers by bus.

        `held` maps a bus with free reactive power to the bus that it regulates and its magnitude.
        """
        start = np.array(list(self.start.values()), dtype=complex)

        def voltages(x):
            return start * np.append(1, x[::2] + 1j * x[1::2])

        def residual(x):
            v = voltages(x)
            lacking = v * (self.admittance @ v).conj()
            for bus, power in injected(dict(zip(self.start, abs(v), strict=True))).items():
                lacking[self.at[bus]] -= power
            for bus, (regulated, vm) in dict(held).items():
                lacking.imag[self.at[bus]] = abs(v[self.at[regulated]]) - vm
            return lacking[1:].view(float)

        x = fsolve(residual, np.tile([1.0, 0.0], len(start) - 1), xtol=1e-13, full_output=True)[0]
        assert abs(residual(x)).max() < 1e-7
        return dict(zip(self.start, voltages(x), strict=True))


def voltages_in(folder, scenario):
    found = {}
    for path in folder.rglob("*.h5"):
        with h5py.File(path) as file:
            found.update(
                zip(
                    file["bus"][:].tolist(),
                    phasors(file["vm"][scenario], file["va_deg"][scenario]),
                    strict=True,
                )
            )
    return found

"""Small random grids with all that makes a power flow hard, and what a solution of one is worth."""

import numpy as np

from agents.formats.matpower.case import Branch, Bus, Gen
from agents.model import BusType
from tests.solver.grids import phasors


def awkward_grid(seed):
    """Stiff and weak lines side by side, resistive ones, taps, shifts, and any kind of start."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 25))
    ends = [(random.integers(bus), bus) for bus in range(1, count)]
    ends += [random.choice(count, 2, replace=False) for _ in range(random.integers(count // 2))]
    lines = len(ends)

    def sometimes(chance, values):
        return values * (random.random(len(values)) < chance)

    def spread(low, high, size):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    branch = np.zeros((lines, len(Branch)))
    branch[:, : Branch.TO_BUS + 1] = np.array(ends) + 1
    impedance = spread(0.001, 0.25, lines) * np.exp(
        1j * np.arctan(1 / spread(0.02, random.choice([0.2, 1, 6]), lines))
    )
    branch[:, Branch.R], branch[:, Branch.X] = impedance.real, impedance.imag
    branch[:, Branch.X] *= 1 - sometimes(0.02, np.full(lines, 1.5))  # series capacitors
    branch[:, Branch.B] = sometimes(0.4, random.uniform(0, 0.1, lines))
    branch[:, Branch.RATIO] = sometimes(0.2, random.uniform(0.93, 1.07, lines))
    branch[:, Branch.ANGLE_DEG] = sometimes(0.08, random.uniform(-12, 12, lines))
    branch[:, Branch.STATUS] = 1

    bus = np.tile([0, BusType.PQ, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (count, 1))
    bus[:, Bus.ID] = np.arange(1, count + 1)
    bus[:, Bus.AREA] = random.permutation(count) % random.integers(2, 5)
    bus[:, Bus.PD_MW] = sometimes(0.8, spread(1, random.choice([20, 100, 200]), count))
    bus[:, Bus.QD_MVAR] = bus[:, Bus.PD_MW] * random.uniform(-0.2, 0.5, count)
    bus[:, Bus.BS_MVAR] = sometimes(0.1, random.uniform(-20, 40, count))
    at = random.permutation(count)[: 1 + random.binomial(count - 1, random.uniform(0.1, 0.8))]
    bus[at, Bus.TYPE] = BusType.PV
    bus[at[0], Bus.TYPE] = BusType.REFERENCE

    gen = np.tile([0, 0, 0, 9999, -9999, 1, 100, 1, 9999, -9999.0], (len(at), 1))
    gen[:, Gen.BUS] = at + 1
    gen[:, Gen.P_MW] = bus[:, Bus.PD_MW].sum() * random.dirichlet(np.ones(len(at)))
    gen[:, Gen.Q_MVAR] = sometimes(0.5, random.uniform(-300, 300, len(at)))
    gen[:, Gen.VM] = 1.02 + random.uniform(-1, 1, len(at)) * random.choice([0.01, 0.05])
    case = {"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch}

    noise = random.choice([np.nan, 0, 0.02, 0.1])  # flat, the solution, or near it
    if noise >= 0 and (solution := dense_newton(case)) is not None:
        bus[:, Bus.VM] = abs(abs(solution) + random.normal(0, noise / 2, count))
        bus[:, Bus.VA_DEG] = np.angle(solution, deg=True) + random.normal(0, 60 * noise, count)
    return case


def _lines(case):
    branch = case["branch"]
    ratio = np.where(branch[:, Branch.RATIO] == 0, 1, branch[:, Branch.RATIO])
    ends = branch[:, : Branch.TO_BUS + 1].astype(int).T - 1
    return *ends, branch[:, Branch.R] + 1j * branch[:, Branch.X], phasors(ratio, branch[:, 9])


def dense_newton(case, flat=False):
    """MATPOWER's ten iterations on such a grid, far sooner than PYPOWER. None if they fail."""
    bus, gen = case["bus"], case["gen"]
    near, far, impedance, tap = _lines(case)
    series, at = 1 / impedance, gen[:, Gen.BUS].astype(int) - 1
    own = series + 0.5j * case["branch"][:, Branch.B]
    y = np.diag(1j * bus[:, Bus.BS_MVAR] / 100)
    np.add.at(y, (near, near), own / abs(tap) ** 2)
    np.add.at(y, (far, far), own)
    np.add.at(y, (near, far), -series / tap.conj())
    np.add.at(y, (far, near), -series / tap)
    power = -(bus[:, Bus.PD_MW] + 1j * bus[:, Bus.QD_MVAR]) / 100
    power[at] += gen[:, Gen.P_MW] / 100
    va, vm = state = np.array([np.radians(bus[:, Bus.VA_DEG]), bus[:, Bus.VM]])
    if flat:
        va[:], vm[:] = va[at[0]], 1
    vm[at] = gen[:, Gen.VM]
    free = np.r_[bus[:, Bus.TYPE] != BusType.REFERENCE, bus[:, Bus.TYPE] == BusType.PQ]
    for _ in range(11):
        voltage = vm * np.exp(1j * va)
        terms = voltage[:, None] * (y * voltage).conj()
        flow = terms.sum(axis=1)
        mismatch = np.r_[(flow - power).real, (flow - power).imag][free]
        if abs(mismatch).max() < 1e-9:
            return voltage
        by_both = np.hstack([1j * (np.diag(flow) - terms), (np.diag(flow) + terms) / vm])
        jacobian = np.vstack([by_both.real, by_both.imag])[free][:, free]
        state.reshape(-1)[free] -= np.linalg.solve(jacobian, mismatch)
    return None


def is_plausible(case, voltage):
    """By the rule in docs/method.md."""
    near, far, impedance, tap = _lines(case)
    theta = abs(np.angle(voltage[near] / tap / voltage[far], deg=True))
    phi = np.degrees(np.arctan2(abs(impedance.imag), impedance.real))
    magnitudes_will_do = 0.5 <= abs(voltage).min() <= abs(voltage).max() <= 1.5
    return magnitudes_will_do and (theta <= np.clip(1.25 * phi, 30, 90)).all()

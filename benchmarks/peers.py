"""One timed solve by a centralized peer, in a process of its own.

    python benchmarks/peers.py pypower|POLICY TABLES.npz VOLTAGES.npy

The clock starts with the imports done and the tables in memory, and stops at the voltages. A
POLICY is one of lightsim2grid's, and takes for ever if it does not converge. The process has the
same settings for memory and garbage as tieflow's command line.
"""

import sys
from functools import partial
from time import perf_counter

import numpy as np
from policies import POLICIES, solver_with
from scipy.sparse import coo_matrix

from agents.formats.matpower.case import Branch, Bus, Gen
from agents.model import BusType
from common.arrays import Complexes, Floats
from launch.ranks import process

TOLERANCE = 1e-8


def lightsim2grid_cold(
    policy: str, base_mva: float, bus: Floats, gen: Floats, branch: Floats
) -> tuple[Complexes, float]:
    """Its fastest cold route: the bare solver, on an admittance matrix from NumPy and SciPy."""
    solver = solver_with(policy)
    began = perf_counter()
    count = len(bus)
    row_of = np.zeros(int(bus[:, Bus.ID].max()) + 1, dtype=np.int32)
    row_of[bus[:, Bus.ID].astype(int)] = rows = np.arange(count, dtype=np.int32)
    branch, gen = branch[branch[:, Branch.STATUS] != 0], gen[gen[:, Gen.STATUS] > 0]
    f, t = (row_of[branch[:, end].astype(int)] for end in (Branch.FROM_BUS, Branch.TO_BUS))
    series = 1 / (branch[:, Branch.R] + 1j * branch[:, Branch.X])
    ratio = np.where(branch[:, Branch.RATIO] == 0, 1, branch[:, Branch.RATIO])
    tap = ratio * np.exp(1j * np.radians(branch[:, Branch.ANGLE_DEG]))
    own = series + 0.5j * branch[:, Branch.B]
    shunt = (bus[:, Bus.GS_MW] + 1j * bus[:, Bus.BS_MVAR]) / base_mva
    values = np.concatenate([own / ratio**2, -series / tap.conj(), -series / tap, own, shunt])
    places = np.concatenate([f, f, t, t, rows]), np.concatenate([f, t, f, t, rows])
    admittance = coo_matrix((values, places), (count, count)).tocsc()

    at = row_of[gen[:, Gen.BUS].astype(int)]
    power = -(bus[:, Bus.PD_MW] + 1j * bus[:, Bus.QD_MVAR])
    power += np.bincount(at, gen[:, Gen.P_MW], count) + 1j * np.bincount(
        at, gen[:, Gen.Q_MVAR], count
    )
    types = np.full(count, BusType.PQ)
    types[at] = bus[at, Bus.TYPE]
    vm, controlling = bus[:, Bus.VM].copy(), types[at] != BusType.PQ
    vm[at[controlling]] = gen[controlling, Gen.VM]
    start = vm * np.exp(1j * np.radians(bus[:, Bus.VA_DEG]))
    reference, pv, pq = (
        rows[types == kind] for kind in (BusType.REFERENCE, BusType.PV, BusType.PQ)
    )
    weights = (types == BusType.REFERENCE) / len(reference)

    if not solver.solve(
        admittance, start, power / base_mva, reference, weights, pv, pq, 30, TOLERANCE
    ):
        return start, np.inf
    return solver.get_V().copy(), perf_counter() - began


def pypower_cold(
    base_mva: float, bus: Floats, gen: Floats, branch: Floats
) -> tuple[Complexes, float]:
    """The steps of its `runpf` up to the voltages."""
    from pypower.api import bustypes, ext2int, makeSbus, makeYbus, newtonpf, ppoption

    gen = np.pad(gen, ((0, 0), (0, max(21 - gen.shape[1], 0))))
    began = perf_counter()
    case = ext2int({"version": "2", "baseMVA": base_mva, "bus": bus, "gen": gen, "branch": branch})
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    reference, pv, pq = bustypes(bus, gen)
    vm, at = bus[:, Bus.VM].copy(), gen[:, Gen.BUS].astype(int)
    controlling = bus[at, Bus.TYPE] != BusType.PQ
    vm[at[controlling]] = gen[controlling, Gen.VM]
    voltage, converged, _ = newtonpf(
        makeYbus(base_mva, bus, branch)[0],
        makeSbus(base_mva, bus, gen),
        vm * np.exp(1j * np.radians(bus[:, Bus.VA_DEG])),
        reference,
        pv,
        pq,
        ppoption(VERBOSE=0, PF_TOL=TOLERANCE, PF_MAX_IT=30),
    )
    if not converged:
        sys.exit("PYPOWER did not converge")
    return voltage, perf_counter() - began


PEERS = {"pypower": pypower_cold} | {each: partial(lightsim2grid_cold, each) for each in POLICIES}

if __name__ == "__main__":
    peer, tables_file, voltages_file = sys.argv[1:]
    process.after_imports()
    tables = dict(np.load(tables_file))
    voltages, seconds = PEERS[peer](float(tables.pop("base_mva")), **tables)
    np.save(voltages_file, voltages)
    print(seconds)

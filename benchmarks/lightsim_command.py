"""lightsim2grid from a MATPOWER file to voltages and flows, with nothing of tieflow's loaded."""

import sys

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_matpower
from matpowercaseframes import CaseFrames

case = CaseFrames(sys.argv[1])
tables = {name: getattr(case, name).to_numpy(float) for name in ("bus", "gen", "branch")}
grid = init_from_matpower({"baseMVA": case.baseMVA, **tables})
grid.change_algorithm(AlgorithmType.NRSing_KLU)
stored = case.bus["VM"].to_numpy(float) * np.exp(1j * np.radians(case.bus["VA"].to_numpy(float)))
sys.exit(not len(grid.ac_pf(stored, 30, 1e-8 * case.baseMVA)))

"""lightsim2grid's model of a case, for the benchmarks that keep it between solves."""

import warnings

import numpy as np

from agents.formats.matpower.case import Branch, Bus, Case
from common.arrays import Complexes, Floats, Numbers

TOLERANCE = 1e-8  # p.u.
MAX_ITERATIONS = 30


class Model:
    """With KLU and a single slack where the case has one, which is its fastest Newton-Raphson."""

    def __init__(self, case: Case) -> None:
        from lightsim2grid.algorithm import AlgorithmType
        from lightsim2grid.network import init_from_matpower

        tables = {"bus": case.bus, "gen": case.gen, "branch": case.branch}
        with warnings.catch_warnings(action="ignore"):
            self.grid = grid = init_from_matpower({"baseMVA": case.base_mva, **tables})
        grid.change_algorithm(AlgorithmType.NRSing_KLU)
        self.tolerance_mva = TOLERANCE * case.base_mva
        stored = case.bus[:, Bus.VM] * np.exp(1j * np.radians(case.bus[:, Bus.VA_DEG]))
        self.base: Complexes = grid.ac_pf(stored, MAX_ITERATIONS, self.tolerance_mva)
        self.gen_p: Floats = grid.get_gen_target_p().copy()
        self.load_p: Floats = grid.get_load_target_p().copy()
        self.load_q: Floats = np.array([load.target_q_mvar for load in grid.get_loads()])
        #: The row of the bus table of each generator and each load.
        self.gen_bus: Numbers = np.array([gen.bus_id for gen in grid.get_generators()])
        self.load_bus: Numbers = np.array([load.bus_id for load in grid.get_loads()])
        # It numbers the lines first, and then the transformers.
        transformer = (case.branch[:, [Branch.RATIO, Branch.ANGLE_DEG]] != 0).any(axis=1)
        self.branch_id: Numbers = transformer.argsort(kind="stable").argsort()

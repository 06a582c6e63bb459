"""A solve with new injections and patterns kept, against lightsim2grid's `ac_pf`.

Both go through the same hours of a profile, taking turns of eight, and start each hour from their
solution of the one before. tieflow is the public `Solver`, in one process. Its time includes the
new injections; lightsim2grid's does not. Neither works out flows. Figures are medians.
"""

import sys
from statistics import median
from time import perf_counter

import numpy as np
from lightsim import MAX_ITERATIONS, Model
from policies import POLICIES, solver_with
from profiles import daily_factors
from runs import AGREEMENT, run

import tieflow
from agents.formats.matpower import case_of
from launch.grids import merge_regions, merged_rows, open_grid
from launch.ranks import process

HOURS, HOURS_PER_TURN = 96, 8
#: The largest grids have no solution when all of their loads fall by a tenth.
SWING = 0.02


def warm_seconds(grid: str, split: str | None) -> tuple[float, float, str]:
    """The median seconds of tieflow and of lightsim2grid, and the latter's best policy."""
    ours, theirs, policy = run(__file__, grid, *[split] * (split is not None)).stdout.split(None, 2)
    return float(ours), float(theirs), policy.strip()


def _measure(grid: str, split: str | None = None) -> tuple[float, float, str]:
    """In a fresh process, which is set up as that of the command line is."""
    process.after_imports()
    opened = open_grid(grid, split)
    names = opened.boundary.names
    factors = daily_factors(HOURS, len(names), SWING)
    solver = tieflow.Solver(grid, regions=split)
    solver.solve()

    regions = [opened.load(number) for number in range(len(names))]
    rows = [each.bus for each in merged_rows(regions)]
    order = np.concatenate(rows)
    owner = np.repeat(np.arange(len(rows)), list(map(len, rows)))[order.argsort()]
    peer = Model(case_of(merge_regions(regions)))
    peer.grid.deactivate_result_computation()
    sample = factors[:HOURS_PER_TURN, owner]
    policy = min((_trial(peer, sample, each), each) for each in [*POLICIES] * 2)[1]
    peer.grid.set_ac_algo_config(solver_with(policy).get_config())
    voltages, ours, theirs = peer.base, [], []
    for first in range(0, HOURS, HOURS_PER_TURN):
        hours, results = range(first, first + HOURS_PER_TURN), []
        for hour in hours:
            began = perf_counter()
            solver.update(region=names, load_factor=factors[hour], gen_factor=factors[hour])
            result = solver.solve()
            ours.append(perf_counter() - began)
            results.append(result)

        for hour, result in zip(hours, results, strict=True):
            _inject(peer, factors[hour, owner])
            began = perf_counter()
            voltages = peer.grid.ac_pf(voltages, MAX_ITERATIONS, peer.tolerance_mva)
            theirs.append(perf_counter() - began)
            if not len(voltages):
                sys.exit(f"{grid}: lightsim2grid finds no solution in hour {hour}.")
            found = result.buses["vm"] * np.exp(1j * np.radians(result.buses["va_deg"]))
            apart = np.abs(found - voltages[order]).max()
            if not apart <= AGREEMENT:
                sys.exit(f"{grid}: the voltages differ by {apart:.1e} p.u. in hour {hour}.")
    return median(ours), median(theirs), policy


def _trial(peer: Model, factors: np.ndarray, policy: str) -> float:
    """The median seconds of a few hours, which are infinite if one does not converge."""
    peer.grid.set_ac_algo_config(solver_with(policy).get_config())
    voltages, seconds = peer.base, []
    for factor in factors:
        _inject(peer, factor)
        began = perf_counter()
        voltages = peer.grid.ac_pf(voltages.copy(), MAX_ITERATIONS, peer.tolerance_mva)
        seconds.append(perf_counter() - began)
        if not len(voltages):
            return np.inf
    return median(seconds)


def _inject(peer: Model, factor: np.ndarray) -> None:
    """One by one, since its functions for whole arrays take single precision."""
    for load, scale in enumerate(factor[peer.load_bus].tolist()):
        peer.grid.change_p_load(load, scale * peer.load_p[load])
        peer.grid.change_q_load(load, scale * peer.load_q[load])
    for gen, scale in enumerate(factor[peer.gen_bus].tolist()):
        peer.grid.change_p_gen(gen, scale * peer.gen_p[gen])


if __name__ == "__main__":
    print(*_measure(*sys.argv[1:]))

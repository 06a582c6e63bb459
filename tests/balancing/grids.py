"""MATPOWER's cases with seeded balances, regulators, load models, DC lines and splits."""

import numpy as np

from agents.formats.matpower.case import Bus, Gen
from tests.solver.grids import tables


def stressed(name, load_factor=1.03):
    case = tables(name)
    case["bus"][:, [Bus.PD_MW, Bus.QD_MVAR]] *= load_factor
    return case


def solved_voltages(case):
    """Magnitudes by bus number, from PYPOWER."""
    from pypower.api import ppoption, runpf

    gen = np.pad(case["gen"], ((0, 0), (0, max(21 - case["gen"].shape[1], 0))))
    bare = {key: np.copy(case[key]) for key in ("baseMVA", "bus", "branch")}
    with np.errstate(invalid="ignore"):
        solved, _ = runpf({"version": "2", "gen": gen, **bare}, ppoption(VERBOSE=0, OUT_ALL=0))
    return dict(solved["bus"][:, [Bus.ID, Bus.VM]])


def with_regulators(case, random, chance=0.5, keys=0.5, together=0.7, noise=0.002):
    """Some generator buses regulate a neighbour, a few of them the same one, near its voltage."""
    bus, gen, ends, vm = case["bus"], case["gen"], case["branch"][:, :2], solved_voltages(case)
    online = gen[:, Gen.STATUS] > 0
    sources = np.intersect1d(gen[online, Gen.BUS], bus[bus[:, Bus.TYPE] > 1, Bus.ID])
    regulation, taken = np.zeros((len(gen), 2)), set()
    for source in random.permutation(sources)[: int(chance * len(sources)) + 1]:
        near = np.setdiff1d(ends[(ends == source).any(axis=1)], sources)
        if source in taken or not len(near) or (target := random.choice(near)) in taken:
            continue
        others = np.setdiff1d(np.intersect1d(ends[(ends == target).any(axis=1)], sources), [*taken])
        group = {source, *others[random.random(len(others)) < together]}
        taken |= {target, *group}
        units = np.isin(gen[:, Gen.BUS], [*group])
        regulation[units, 0] = target
        regulation[units, 1] = random.integers(20, 80, units.sum()) * (random.random() < keys)
        gen[units, Gen.VM] = vm[target] + random.uniform(-noise, noise)
    return case | {"gen_regulation": regulation}


def with_load_models(case, random):
    parts = random.dirichlet(np.ones(3), (len(case["bus"]), 2))[:, :, :2].reshape(-1, 4)
    return case | {"bus_zip": parts * (random.random((len(parts), 1)) < 0.7)}


def in_random_areas(case, random, most=6):
    """Scattered ones, with ties nearly everywhere, or stretches of rows."""
    bus, count = case["bus"].copy(), random.integers(2, most + 1)
    areas = random.permutation(len(bus)) % count
    bus[:, Bus.AREA] = 1 + (areas if random.random() < 0.5 else np.sort(areas))
    return case | {"bus": bus}


def with_tight_units(case, random):
    """Many have little or no room, one way or both."""
    gen = case["gen"].copy()
    room = random.choice([0, 0.02, 0.1, 0.5], (2, len(gen))) * random.uniform(0.5, 1, (2, len(gen)))
    gen[:, Gen.P_MAX], gen[:, Gen.P_MIN] = gen[:, Gen.P_MW] + abs(gen[:, Gen.P_MW]) * room * [
        [1],
        [-1],
    ]
    return case | {"gen": gen}


def exports_near(interchanges, random, spread_mw):
    """For some regions, or for all. They need not add up, nor be within reach."""
    names = sorted(interchanges)
    chosen = random.permutation(names)[: random.integers(1, len(names) + 1)].tolist()
    return {name: interchanges[name] + random.normal(0, spread_mw) for name in chosen}

"""Solutions by PYPOWER, to check grids without the solver, and ways to compare grids."""

import argparse
from dataclasses import is_dataclass, replace
from importlib import import_module

import numpy as np
from pypower.api import ppoption, runpf

from agents.formats.matpower import case_of, model_of
from agents.formats.matpower.case import Bus
from launch import grids
from launch.grids import joining, open_grid


def merge_regions(regions):
    return case_of(grids.merge_regions(regions))


def renumbered(case, numbers):
    return case_of(joining.renumbered(model_of(case), numbers.astype(np.int64)))


def build_region(name, case, *arguments):
    return joining.build_region(name, model_of(case), *arguments)


def regions_of(grid, regions=None):
    opened = open_grid(grid, regions)
    return [opened.load(index) for index in range(len(opened.sizes))]


def merged(grid, regions=None):
    return merge_regions(regions_of(grid, regions))


def newton(case, iterations=10, tolerance=1e-10):
    """PYPOWER's solved case from the stored voltages, or None if that takes more iterations."""
    gen = np.pad(case.gen, ((0, 0), (0, max(21 - case.gen.shape[1], 0))))
    tables = {"bus": case.bus.copy(), "gen": gen, "branch": case.branch.copy()}
    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=tolerance, PF_MAX_IT=iterations)
    with np.errstate(invalid="ignore"):  # PYPOWER divides infinite reactive ranges
        solved, success = runpf({"version": "2", "baseMVA": case.base_mva, **tables}, options)
    return solved if success else None


def phasors(vm, va_deg):
    return np.asarray(vm, dtype=float) * np.exp(1j * np.radians(np.asarray(va_deg, dtype=float)))


def voltages(bus_table):
    return phasors(bus_table[:, Bus.VM], bus_table[:, Bus.VA_DEG])


def command(name, *words):
    module = import_module(f"launch.cli.commands.{name}")
    parser = argparse.ArgumentParser()
    module.configure(parser)
    module.run(parser.parse_args([str(word) for word in words]))


def assert_same(first, second):
    """Dataclasses, dicts, lists and arrays are equal all the way down, types and shapes too."""
    assert type(first) is type(second)
    if is_dataclass(first):
        assert_same(vars(first), vars(second))
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    elif isinstance(first, list):
        for one, other in zip(first, second, strict=True):
            assert_same(one, other)
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    else:
        np.testing.assert_equal(first, second)  # NaN equals NaN


def assert_same_tables(first, second):
    assert_same(replace(first, source="", lines={}), replace(second, source="", lines={}))

"""The kernels of a batch against their NumPy twins."""

import numpy as np

from agents.kernels.assessment import check_lines, check_voltages
from agents.kernels.injections import impose, scaled_power

NODES, CORE, LINES = 12, 9, 30


def test_injections():
    random = np.random.default_rng(0)
    power, given = random.normal(size=(2, CORE, 3))
    given[given < 0] = np.nan
    scaled = power * (2, 2, 3)
    np.testing.assert_array_equal(scaled_power(power, 2, 3, None), scaled)
    expected = np.where(np.isnan(given), scaled, given)
    np.testing.assert_array_equal(scaled_power(power, 2, 3, given), expected)

    state, qg_mvar = random.normal(size=(NODES, 4)), random.normal(size=CORE)
    types = (np.arange(NODES) % 4 + 1).astype(np.int8)
    net = np.column_stack([power[:, 2] - power[:, 0], qg_mvar - power[:, 1]]) / 100
    expected = state.copy()
    np.copyto(expected[:CORE, 2:], net, where=types[:CORE, None] <= (2, 1))
    expected[: len(power)][types[: len(power)] == 4] = 0, 1, 0, 0
    impose(state, types, power, qg_mvar, 100)
    np.testing.assert_array_equal(state, expected)


def test_voltages_and_lines():
    random = np.random.default_rng(1)
    state, buses = random.normal(size=(NODES, 4)), np.arange(1, CORE, dtype=np.int32)
    vm = np.abs(state[buses, 1])
    outside = [(bus, each) for bus, each in zip(buses, vm, strict=True) if not 0.5 <= each <= 1]
    limits = np.tile([0.5, 1], (len(buses), 1))
    assert check_voltages(state, buses, limits) == (vm.min(), vm.max(), outside)

    ends = random.integers(NODES, size=(LINES, 2), dtype=np.int32)
    two_ports = random.normal(size=(LINES, 2, 4)).view(complex)
    per_rating = random.choice([-1, 0, 0.5, 2], LINES)
    voltage = (state[:, 1] * np.exp(1j * state[:, 0]))[ends]
    power = voltage * np.einsum("lij,lj->li", two_ports, voltage).conj()
    loading = np.abs(power).max(axis=1) * per_rating
    loss, greatest, overloads = check_lines(state, ends, two_ports, per_rating, 1)
    np.testing.assert_allclose((loss, greatest), (power.real[per_rating >= 0].sum(), loading.max()))
    np.testing.assert_allclose(overloads, [each for each in enumerate(loading) if each[1] > 1])

"""Cases that only `make test-all` has the time for."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def first_of(values, count):
    """All but the first so many are slow."""
    return [*values[:count], *map(slow, values[count:])]

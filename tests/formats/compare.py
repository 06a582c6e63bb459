import numpy as np


def assert_same(actual, expected, rtol=0.0):
    """Two extras have the same form and values."""
    assert isinstance(actual, type(expected))
    if isinstance(expected, dict):
        assert actual.keys() == expected.keys()
        for key in expected:
            assert_same(actual[key], expected[key], rtol)
    elif isinstance(expected, list):
        for pair in zip(actual, expected, strict=True):
            assert_same(*pair, rtol)
    elif isinstance(expected, str):
        assert actual == expected
    else:
        assert actual.shape == expected.shape
        np.testing.assert_allclose(actual, expected, rtol=rtol, atol=0)


def assert_same_tables(actual, expected):
    assert actual.base_mva == expected.base_mva
    for name in ("bus", "gen", "branch"):
        table = getattr(actual, name)
        assert type(table) is np.ndarray
        assert table.dtype == np.float64
        assert table.flags.c_contiguous
        assert_same(table, getattr(expected, name))


def assert_same_case(actual, expected):
    assert_same_tables(actual, expected)
    assert_same(actual.extras, expected.extras)

"""Holding generated code against differences, for the tests of this folder."""

import numpy as np


def slopes(f, x, h=1e-6):
    """In the layout `output.shape + input.shape`."""
    steps = h * np.eye(x.size).reshape(x.size, *x.shape)
    with np.errstate(all="ignore"):
        columns = [np.subtract(f(x + step), f(x - step)) / (2 * h) for step in steps]
    return np.stack(columns, -1).reshape(np.shape(columns[0]) + x.shape)


def assert_close(found, expected):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, 1e-5, 1e-6, equal_nan=False)

"""Derivatives of the plain function by complex steps. Nothing here comes from dstar."""

import numpy as np

TINY = 1e-30


def slope(f, arguments, direction, at=0):
    moved = [np.copy(each) if isinstance(each, np.ndarray) else each for each in arguments]
    moved[at] = np.asarray(moved[at], float) + 1j * TINY * direction
    return np.imag(f(*moved)) / TINY


def jacobian(f, *arguments, at=0):
    shape = np.shape(arguments[at])
    units = np.eye(np.size(arguments[at]))
    columns = np.stack([slope(f, arguments, unit.reshape(shape), at) for unit in units], -1)
    return columns.reshape(columns.shape[:-1] + shape)


def hessian(f, x, *rest, h=1e-5):
    """As a square matrix, by central differences of the gradient."""
    steps = h * np.eye(x.size).reshape(-1, *x.shape)
    rows = [np.ravel(jacobian(f, x + s, *rest) - jacobian(f, x - s, *rest)) for s in steps]
    return np.array(rows) / (2 * h)


def assert_close(found, expected, tolerance=1e-11):
    """Within this share of the largest entry."""
    found = found.toarray() if hasattr(found, "toarray") else found
    assert np.shape(found) == np.shape(expected)
    scale = np.abs(expected).max(initial=0)
    np.testing.assert_allclose(found, expected, 0, tolerance * scale, equal_nan=False)

"""Peeled loops, products, transforms and series, each against the plain function."""

import numpy as np
import pytest
from scipy import special

from dstar_core import compiled

pytestmark = pytest.mark.thorough


def slope(function, x, rest, direction, step=1e-3):
    """Central differences of the sixth order."""
    weights = {1: 45, 2: -9, 3: 1}
    values = {k: function(x + k * step * direction, *rest) for k in range(-3, 4)}
    return sum(w * (values[k] - values[-k]) for k, w in weights.items()) / (60 * step)


def torus(u):
    around = np.roll(u, 1, 0) + np.roll(u, -2, 0) + np.roll(u, 1, 1) * np.roll(u, -1, 1)
    return np.sum((around - 4 * u) ** 2 * np.arange(u.shape[1]))


def padded(u):
    wide = np.pad(u, 1, mode="edge")
    inner = np.zeros_like(u)
    inner[1:-1, 2:] = u[:-2, :-2] ** 2
    return np.sum(np.sin(wide[2:, 1:-1] * wide[:-2, 2:] + inner), axis=1) @ u[:, 0]


def wave(u):
    now, before, earlier = u[0], u[1], u[0] * u[1]
    for _ in range(len(u)):
        bend = np.roll(now, 1) + np.diff(now, append=0.5) - now
        now, before, earlier = before - 0.3 * earlier + 0.2 * np.tanh(bend), now, before
    return np.sum(now * earlier) + np.max(np.roll(before, 1) * u[1])


def trading(u):
    a, b, c = u[0], u[1], u[0] ** 2
    for row in u:
        a, b, c = b, a, np.sin(c * a + row)
    return a @ c + np.sum(b**3)


def network(u):
    hidden, weights = u[0], u.T @ np.cos(u) / len(u)
    for row in u:
        hidden = np.tanh(weights @ hidden / 4 + row)
    return hidden @ hidden + np.mean(np.sin(u @ weights.T))


def likelihood(u):
    factor = np.linalg.cholesky(u @ u.T / u.shape[1] + np.eye(len(u)))
    return np.sum(np.linalg.solve(factor, u[:, :2]) ** 3) + np.sum(np.log(np.diag(factor)))


def filtered(u):
    spectrum = np.fft.rfft2(u)
    smooth = np.fft.irfft(spectrum * spectrum / u.size, u.shape[1], norm="ortho")
    return np.sum(smooth * np.sin(u)) + np.mean(np.fft.fft2(u * 1j**u).real ** 2)


@pytest.mark.parametrize("function", [torus, padded, wave, trading, network, likelihood, filtered])
def test_gradients(function):
    rng, gradient = np.random.default_rng(0), compiled(function)
    for shape in [(70, 45), (33, 64), (5, 6)]:
        u, direction = rng.normal(size=(2, *shape))
        expected = slope(function, u, (), direction, 1e-4)
        assert np.sum(gradient(u) * direction) == pytest.approx(expected, 1e-7)


@pytest.mark.parametrize("function", [wave, filtered])
def test_second_derivatives(function):
    u, direction = np.random.default_rng(1).normal(size=(2, 6, 41))
    found = np.sum(compiled(function, returns="hvp")(u, direction) * direction)
    expected = slope(lambda x: slope(function, x, (), direction), u, (), direction)
    assert found == pytest.approx(expected, 1e-6)


def series(x, y):
    angles = [np.arctan2(x, y), np.arctan(x), np.arcsin(x), np.arccos(x), np.tan(x)]
    return np.stack([*angles, np.sinh(x), np.cosh(x), np.hypot(x, y), special.digamma(x)])


def test_series_agree_with_numpy():
    rng, values = np.random.default_rng(2), compiled(series, returns="value")
    values(*rng.uniform(0.1, 0.9, (2, 100)))
    edges = np.array([0.0, -0.0, 1, -1, 0.24, 0.72, 1e-300, -1e200, 709, np.inf, -np.inf, np.nan])
    ordinary = rng.uniform(-1, 1, (2, 4000))
    wide = ordinary * 10 ** rng.uniform(-20, 3, (2, 4000))
    alone = [np.repeat(each.ravel(), 8) for each in np.meshgrid(edges, edges)]
    for x, y in (ordinary, wide, np.abs(wide), alone):
        with np.errstate(all="ignore"):
            found, expected = values(x, y), series(x, y)
        np.testing.assert_allclose(found[:-1], expected[:-1], rtol=2e-15)
        is_positive = (x > 0) & (x < np.inf)
        np.testing.assert_allclose(found[-1, is_positive], expected[-1, is_positive], 1e-14, 3e-15)

"""Drawing the input kinds, moving along them, and inferring those left out."""

from typing import Annotated

import numpy as np
import pytest
from hypothesis import strategies as st

from dstar_core import drawn, integer, near, perturbed, real, rotation, symmetric, unit
from dstar_core.errors import MarkError
from dstar_core.inputs.declarations import declare, spell
from dstar_core.inputs.draws import draw, draw_arguments, size_names
from dstar_core.inputs.points import locate


def draws(kind, count=100, **sizes):
    rng = np.random.default_rng(0)
    return np.array([draw(kind, rng, sizes) for _ in range(count)])


def point_of(kind):
    declaration = declare(lambda x: x, None, [kind])
    return locate(declaration, draw_arguments(declaration.inputs, np.random.default_rng(0), {}))


def test_unbounded_reals_have_both_signs_and_are_of_order_one():
    values = draws(real())
    assert values.min() < 0 < values.max()
    assert 0.3 < np.median(abs(values)) < 3


@pytest.mark.parametrize(
    "bounds",
    [
        {"low": 2, "high": 3},
        {"low": 1e6},
        {"high": -4},
        {"low": [0, 10], "high": [1, np.inf]},
        {"low": 1e-8, "high": 1e3, "log": True},
    ],
)
def test_draws_and_difference_steps_stay_within_bounds(bounds):
    point = point_of(real(2, **bounds))
    moved = [point.moved(share * point.scales)["x"] for share in (-0.99, 0.99)]
    values = np.vstack([draws(real(2, **bounds)), *moved])
    assert np.all((bounds.get("low", -np.inf) < values) & (values < bounds.get("high", np.inf)))


def test_a_logarithmic_range_is_even_in_its_decades():
    assert 1e-5 < np.median(draws(real(low=1e-8, high=1, log=True))) < 1e-3


def test_named_sizes_and_dtypes():
    kind = real(("m", 3, "n"), dtype=np.float32)
    assert size_names({"a": kind, "b": [unit("k"), real("m")]}) == ["m", "n", "k"]
    values = draws(kind, 1, m=2, n=5)
    assert (values.shape, values.dtype) == ((1, 2, 3, 5), np.float32)


def test_integers_include_both_ends():
    assert set(draws(integer(low=-1, high=2))) == {-1, 0, 1, 2}


def test_near_moves_each_entry_by_its_own_size_and_a_zero_by_the_largest():
    reach = abs(draws(near([100, 0.01, 0])) - [100, 0.01, 0]).max(axis=0)
    assert reach == pytest.approx([9.5, 0.00095, 9.5], rel=0.053)


@pytest.mark.parametrize("kind", [drawn(lambda rng: rng.uniform(2, 3)), st.floats(2, 3)])
def test_users_own_draws_are_seeded(kind):
    values = draws(kind, 3)
    assert values.tolist() == draws(kind, 3).tolist()
    assert 2 <= values.min() < values.max() <= 3


def test_a_fixed_value_is_copied_for_each_draw():
    fixed = np.ones(2)
    draw({"a": fixed}, np.random.default_rng(0), {})["a"][0] = 5
    assert fixed.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("kind", "freedom", "holds"),
    [
        (unit(4), 3, lambda x: np.isclose(x @ x, 1)),
        (symmetric(3), 6, lambda x: np.array_equal(x, x.T)),
        (symmetric(3, positive=True), 6, lambda x: np.linalg.eigvalsh(x).min() > 0),
        (rotation(), 3, lambda x: np.allclose(x @ x.T, np.eye(3)) and np.linalg.det(x) > 0),
    ],
)
def test_constrained_values_move_along_their_constraint(kind, freedom, holds):
    point = point_of(kind)
    assert all(map(holds, draws(kind, 10)))
    assert holds(point.moved(np.full(freedom, 0.1))["x"])
    assert np.linalg.matrix_rank(point.blocks[0].basis) == freedom


def test_a_perturbed_value_finds_the_size_of_its_step():
    point = point_of(perturbed(np.ones(3), lambda x, d: x * np.exp([d[0], d[1], d[1]])))
    assert point.blocks[0].shape == (2,)
    np.testing.assert_allclose(point.blocks[0].basis, [[1, 0], [0, 1], [0, 1]], atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (real(low=2, high=1), "above"),
        (integer(low=2, high=1), "above"),
        (real(0.5), "not a shape"),
        (real(low=-1, log=True), "positive"),
        (real(dtype=int), "floating"),
        (real, "brackets"),
        (near("a"), "real number"),
        (drawn(lambda rng: 1 / 0), "ZeroDivisionError"),
    ],
)
def test_a_wrong_kind_names_its_input(kind, message):
    with pytest.raises(MarkError, match=f"`x`.*{message}"):
        point_of(kind)


def unpacks(x):
    a, b = x
    return a * b


def annotated(x: Annotated[np.ndarray, real((2, 4))]):
    return x


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda x: np.sin(x), "real()"),
        (lambda x: x[0] * x[3], "real(4)"),
        (lambda x: x[1, 0] * x[0][2], "real((2, 3))"),
        (lambda x: np.cross(x, [0, 0, 1]), "real(3)"),
        (lambda x: 2 * unpacks(x), "real(2)"),
        (unpacks, "real(2)"),
        (annotated, "real((2, 4))"),
    ],
)
def test_an_undeclared_shape_is_inferred(f, expected):
    assert spell(declare(f, None, None).inputs["x"]) == expected


@pytest.mark.parametrize("f", [lambda x: np.sum(x**2), lambda x: x @ x, lambda x: x[-1]])
def test_a_size_that_use_does_not_show_is_left_open(f):
    declaration = declare(f, None, None)
    assert size_names(declaration.inputs)
    assert 'inputs={"x": real(3)}' in declaration.advice


def test_a_default_comes_before_an_annotation_and_that_before_use():
    def f(x: float, n: int, steps, k: int = 7):
        return [x**n * k for _ in range(steps)]

    inputs = declare(f, None, None).inputs
    assert inputs.pop("k") == 7
    assert [spell(kind)[:4] for kind in inputs.values()] == ["real", "inte", "inte"]

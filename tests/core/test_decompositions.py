"""QR, least squares, the matrix exponential, quantiles and the keywords of reductions."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.linalg
from differencing import slopes
from unseen import assert_generated, assert_near, assert_traced, drawn, function

from dstar_core import generate, jacobian, real
from dstar_core.errors import UnsupportedError

OF_TALL_MATRICES = [
    "np.linalg.qr(x)[0][0]",
    "np.linalg.qr(x).R[0]",
    "np.linalg.qr(x.T).R[1]",
    "linalg.qr(x)[0][-1]",
    "np.linalg.pinv(x)[0]",
    "linalg.pinv(x.T)[-1]",
    "np.linalg.lstsq(x, np.sin(x[:, 0]), rcond=None)[0]",
    "linalg.lstsq(x, np.sin(x))[1]",
    "linalg.expm(x.T @ x / 9 - x[0])[0]",
]
OF_VECTORS = [
    "np.percentile(x, [0, 30, 100]) ** 2",
    "np.quantile(np.outer(x, x[:2]), special.expit(x[0]), axis=0)",
    "np.quantile(x, 0.37, method='higher') * np.quantile(x, 0.41, method='midpoint')",
    "np.unwrap(4 * x) ** 2",
    "np.sum(np.log(x), where=x > 0, initial=x[0]) ** 2",
    "np.prod(x, where=x < 1, initial=2)",
    "np.std(x, where=np.arange(len(x)) != 1, keepdims=True)",
    "np.max(x[1:], where=x[1:] < 0, initial=-0.5) ** 2 + np.min(x, initial=0) ** 3",
]
OF_RANK = ["np.linalg.pinv(x)", "np.linalg.qr(x)[0]", "linalg.lstsq(x, np.arange(3.0))[0]"]
DEFICIENT = [np.outer([0.1, 0.7, 0.3], [1, 3.0]), np.eye(3, 2) * [1, 0], np.zeros((3, 2))]


@pytest.mark.parametrize("body", OF_TALL_MATRICES)
def test_matrices_of_open_sizes(body):
    f, points = function(body), drawn((3, 2), (7, 2), (5, 2))
    assert_traced(f, drawn((5, 3))[0])
    assert_generated(f, ["m", 2], points)


@pytest.mark.parametrize(
    "body", ["np.linalg.qr(x)[0][0, -1]", "np.linalg.pinv(x)[0, -1]", "linalg.expm(x)[0, -1]"]
)
def test_square_matrices_of_open_size(body):
    f = function(body)
    code = generate(f, inputs=[real(("n", "n"))]).function
    for x in drawn((1, 1), (2, 2), (6, 6)):
        assert_near(code(x), slopes(f, x))


@pytest.mark.parametrize("body", OF_VECTORS)
def test_vectors_of_open_sizes(body):
    f, points = function(body), drawn(3, 8, 23)
    assert_traced(f, points[1])
    assert_generated(f, ["n"], points)


def test_scalar_code_has_the_signs_of_lapack_everywhere():
    f = function("np.vstack(np.linalg.qr(x))")
    code = generate(f, inputs=[real((3, 2))], returns="value", unroll=True, effort="quick").function
    for x in [*drawn(*[(3, 2)] * 12), np.eye(3, 2), -np.eye(3, 2), np.eye(3, 2)[::-1]]:
        assert_near(code(x), f(x))


@pytest.mark.parametrize("body", OF_RANK)
def test_below_full_rank_there_is_no_finite_derivative(body):
    f = function(body)
    codes = [generate(f, inputs=[real((3, 2))], unroll=u, effort="quick") for u in (True, False)]
    for x in DEFICIENT:
        with pytest.raises(UnsupportedError):
            jacobian(f)(x)
        for code in codes:
            with np.errstate(all="ignore"), suppress(ZeroDivisionError):  # as Python's floats do
                found = code.function(x)
                assert np.isnan(found).any() and not np.nan_to_num(found).any()


def test_a_cutoff_that_drops_a_singular_value_gives_nan():
    code = generate(function("np.linalg.pinv(x, 1e-3)"), inputs=[real((2, 2))], unroll=False)
    assert np.isnan(code.function(np.array([[1.0, 50.0], [0.0, 1.0]]))).all()


@pytest.mark.parametrize(
    "a",
    [
        np.zeros((2, 2)),
        np.array([[0.0, 300.0], [-300.0, -0.5]]),
        np.array([[-2000.0, 1.0], [3.0, -0.1]]),
        np.diag([10.0, 10.0 + 1e-14]),
    ],
)
def test_the_exponential_at_any_norm(a):
    code = generate(function("linalg.expm(x)"), inputs=[real((2, 2))]).function
    steps = np.eye(4).reshape(4, 2, 2)
    columns = [scipy.linalg.expm_frechet(a, step)[1] for step in steps]
    assert_near(code(a), np.stack(columns, -1).reshape(2, 2, 2, 2))


@pytest.mark.parametrize(
    "body",
    [
        "np.var(x, mean=0.0)",
        "np.std(x, dtype=int)",
        "np.quantile(x, 0.5, method='hazen')",
        "np.percentile(x, 50, weights=x)",
        "np.linalg.qr(x, 'raw')[0]",
        "linalg.qr(x, pivoting=True)[0]",
        "linalg.pinv(x, return_rank=True)[0]",
    ],
)
def test_other_keywords_are_refused_with_their_line(body):
    with pytest.raises(UnsupportedError, match="not supported") as raised:
        jacobian(function(body))(np.eye(2) + 1)
    assert raised.value.span.line == 2

"""Derivatives as whole-array NumPy, and in stages."""

from inspect import signature

import numpy as np
import pytest
import scipy.sparse
from scipy.integrate import solve_ivp
from scipy.optimize import minimize, rosen_der, rosen_hess, rosen_hess_prod

from dstar_check import check
from dstar_core import DstarError, generate, real


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def logistic(w, X, y):
    z = X @ w
    return np.mean(np.log1p(np.exp(-y * z))) + 0.005 * (w @ w)


def network(W1, b1, W2, b2, X, Y):
    h = np.tanh(X @ W1 + b1)
    out = h @ W2 + b2
    return np.sum((out - Y) ** 2) / len(X)


def gaussian(A, y):
    K = A @ A.T + np.eye(len(A))
    return y @ np.linalg.solve(K, y) + np.linalg.slogdet(K)[1]


def softened(Z):
    e = np.exp(Z - Z.max(axis=1, keepdims=True))
    return np.sum(np.where(Z > 0, Z, 0.1 * Z) * e / e.sum(axis=1, keepdims=True))


def chained(A, B, x):
    joined = np.concatenate([A @ B @ x, x[::-1]])
    return np.einsum("i,i", joined, np.cumsum(joined))


def heat(t, u):
    padded = np.concatenate([[1.0], u, [0.0]])
    return (padded[2:] - 2 * u + padded[:-2]) * (len(u) + 1) ** 2 - u**3


def ring(t, u):
    return np.roll(u, 1) * np.roll(u, -1) - u


def coupled(t, u):
    return u * np.sum(u)


SHAPES = {
    rosenbrock: ["n"],
    logistic: ["n", "mn", "m"],
    network: ["dk", "k", "kc", "c", "md", "mc"],
    gaussian: ["mn", "m"],
    softened: ["mn"],
    chained: ["mk", "kn", "n"],
}


def declared(function):
    return [real(tuple(axes)) for axes in SHAPES[function]]


@pytest.mark.parametrize("function", SHAPES)
def test_one_short_gradient_serves_every_size(function):
    made = generate(function, wrt=tuple(signature(function).parameters), inputs=declared(function))
    assert len(made.source.splitlines()) < 45
    assert "dstar_core" not in made.source
    rng = np.random.default_rng(0)
    for lengths in ([1] * 5, [2] * 5, [1, 2, 3, 1, 2], [9, 4, 1, 6, 3]):
        size = dict(zip("nmdkc", lengths, strict=True))
        args = [rng.normal(size=[size[a] for a in axes]) for axes in SHAPES[function]]
        blocks = made.function(*args)
        for at, block in enumerate(blocks if isinstance(blocks, tuple) else [blocks]):
            step = 1e-6 * rng.normal(size=args[at].shape)
            ahead, behind = (
                function(*args[:at], args[at] + each, *args[at + 1 :]) for each in (step, -step)
            )
            assert block.shape == step.shape
            assert np.sum(block * step) == pytest.approx((ahead - behind) / 2, 1e-5, 1e-13)


@pytest.mark.parametrize("size", [2, 3, 50])
def test_rosenbrock_agrees_with_scipy(size):
    x, v = np.random.default_rng(0).normal(size=(2, size))
    made = generate(rosenbrock, returns=("gradient", "hessian", "hvp"), inputs=[real("n")])
    expected = rosen_der(x), rosen_hess(x), rosen_hess_prod(x, v)
    for found, right in zip(made.function(x, v), expected, strict=True):
        np.testing.assert_allclose(found, right, 1e-11, 1e-11)


def test_long_arrays_are_not_unrolled_unless_asked():
    assert len(generate(rosenbrock, inputs=[real(10_000)]).source.splitlines()) < 30
    assert "x[1:]" in generate(rosenbrock, inputs=[real(3)], unroll=False).source
    assert "x[1:]" not in generate(rosenbrock, inputs=[real(3)]).source
    with pytest.raises(DstarError, match="a number for the size `n`"):
        generate(rosenbrock, inputs=[real("n")], unroll=True)


def test_arguments_of_clashing_sizes_are_rejected():
    gradient = generate(logistic, inputs=declared(logistic)).function
    with pytest.raises(ValueError, match=r"X of shape \(m, n\)"):
        gradient(np.ones(3), np.ones((4, 1)), np.ones(4))


def test_minimize_fits_a_model():
    rng, truth = np.random.default_rng(0), np.array([1.0, -0.5, 0.0])
    X = rng.normal(size=(5000, 3))
    y = np.where(rng.random(5000) < 1 / (1 + np.exp(-X @ truth)), 1.0, -1.0)
    both = generate(logistic, returns=("value", "gradient"), inputs=declared(logistic)).function
    hessian = generate(logistic, returns="hessian", inputs=declared(logistic)).function
    fit = minimize(both, np.zeros(3), (X, y), "trust-exact", jac=True, hess=hessian)
    assert fit.success
    np.testing.assert_allclose(fit.x, truth, atol=0.12)


@pytest.mark.parametrize("function", [heat, ring, coupled])
def test_a_sparse_jacobian_equals_the_dense_one(function):
    options = {"wrt": "u", "inputs": [real(), real("n")]}
    sparse = generate(function, sparse=True, **options).function
    dense = generate(function, **options).function
    for size in (1, 2, 3, 4, 5, 31):
        u = np.random.default_rng(size).normal(size=size)
        assert scipy.sparse.issparse(sparse(0.0, u))
        np.testing.assert_allclose(sparse(0.0, u).toarray(), dense(0.0, u), 1e-12, 1e-12)


def test_a_sparse_hessian_of_a_million_rows():
    made = generate(rosenbrock, returns="hessian", inputs=[real("n")], sparse=True)
    x, v = np.random.default_rng(0).normal(size=(2, 10**6))
    np.testing.assert_allclose(made.function(x) @ v, rosen_hess_prod(x, v), 1e-9, 1e-9)


def test_solve_ivp_integrates_a_stiff_system_with_a_sparse_jacobian():
    jacobian = generate(heat, wrt="u", inputs=[real(), real("n")], sparse=True).function
    solution = solve_ivp(heat, (0, 5), np.zeros(2000), "BDF", jac=jacobian, rtol=1e-6, atol=1e-9)
    assert jacobian(0.0, solution.y[:, -1]).nnz == 3 * 2000 - 2
    assert solution.success
    assert solution.nfev < 2000
    np.testing.assert_allclose(heat(0.0, solution.y[:, -1]), 0, atol=1e-4)


def course(u, v):
    a = u @ v
    b = np.linalg.norm(u)
    w = a**2 * u - b**3 * v
    return w @ w


def test_staged_code_has_a_right_derivative_for_each_variable():
    options = {"returns": ("gradient", "hessian"), "inputs": [real(3), real(3)]}
    staged = generate(course, target="staged", **options)
    result = check(course, staged.function, stages=True, **options)
    meanings = {each.name: each.meaning for each in result.stages if each.status == "right"}
    assert result.status == "pass"
    assert [meanings[name] for name in ("a_u", "b_u", "w_u", "b_uu")] == [
        "d(a)/d(u)",
        "d(b)/d(u)",
        "d(w)/d(u)",
        "d2(b)/d(u)d(u)",
    ]


def test_a_sparse_hessian_through_a_matrix_product():
    def f(x):
        return x @ (2 * np.eye(len(x)) - np.eye(len(x), k=1)) @ x

    hessian = generate(f, returns="hessian", inputs=[real("n")], sparse=True).function
    expected = 4 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
    np.testing.assert_allclose(hessian(np.ones(5)).toarray(), expected)


def test_a_product_that_starts_with_a_mask_is_negated_as_a_whole():
    def distance(p, a, b):
        t = np.clip((p - a) @ (b - a) / ((b - a) @ (b - a)), 0, 1)
        return np.linalg.norm(p - a - t * (b - a))

    made = generate(distance, inputs=[real(3)] * 3, target="staged")
    found = made.function([0.5, 3, 4], [0, 0, 0], [1, 0, 0])
    np.testing.assert_allclose(found, [0, 0.6, 0.8], atol=1e-15)


def test_the_sum_of_a_spread_mean_is_the_same_code_at_every_size():
    def f(x, y):
        mean = (x[0] * y).mean()
        return np.sum(np.sin(x)) * mean + ((np.zeros_like(x) + mean)[:, None] - x).mean()

    made = generate(f, returns=("gradient", "hessian"), inputs=[real("n")] * 2)
    np.testing.assert_allclose(made.function(np.zeros(2), np.ones(2))[0], [0.5, -0.5])


def test_a_row_is_scattered_by_a_table_of_indices():
    def f(x):
        return np.sum(x[np.array([[0, 0, 2], [1, 0, 0], [2, 2, 1]])] * np.array([1.0, 10.0, 100.0]))

    code = generate(f, inputs=[real(3)], unroll=False).function
    assert code(np.ones(3)).tolist() == [121, 101, 111]

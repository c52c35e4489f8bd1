"""`returns`, `layout`, `scale` and `rtol`: what a derivative gives back."""

import numpy as np
import pytest
from scipy import sparse
from verdicts import assert_tells_apart, opaque, verdict

from dstar_core import real

T = np.array([0.0, 0.5, 1.0, 2.0])
P, X = {"p": real(2)}, {"x": real(3)}


def decay(p):
    return p[0] * np.exp(p[1] * T)


def decay_jacobian(p):
    return np.stack([np.exp(p[1] * T), T * decay(p)], axis=1)


def decay_hessian(p):
    mixed = T * np.exp(p[1] * T)
    return np.array([[0 * T, mixed], [mixed, T * T * decay(p)]]).transpose(2, 0, 1)


def lse(x):
    return np.log(np.sum(np.exp(x)))


def softmax(x):
    return np.exp(x) / np.sum(np.exp(x))


def lse_hessian(x):
    return np.diag(softmax(x)) - np.outer(softmax(x), softmax(x))


def lse_curvatures(x):
    return softmax(x) * (1 - softmax(x))


def tanh(x):
    return np.tanh(x)


def tanh_prime(x):
    return 1 / np.cosh(x) ** 2


def tanh_second(x):
    return -2 * np.tanh(x) * tanh_prime(x)


OF_DECAY = {
    "plain": (decay_jacobian, {}),
    "lists": (lambda p: decay_jacobian(p).tolist(), {}),
    "extra axis": (lambda p: decay_jacobian(p)[:, None, :], {}),
    "sparse": (lambda p: sparse.csr_array(decay_jacobian(p)), {}),
    "inputs first": (lambda p: decay_jacobian(p).T, {"layout": "inputs-first"}),
    "sparse inputs first": (
        lambda p: sparse.csc_matrix(decay_jacobian(p).T),
        {"layout": "inputs-first"},
    ),
    "jvp": (lambda p, v: decay_jacobian(p) @ v, {"returns": "jvp"}),
    "vjp": (lambda p, v: v @ decay_jacobian(p), {"returns": "vjp"}),
    "hessian": (decay_hessian, {"returns": "hessian"}),
    "hessian inputs first": (
        lambda p: decay_hessian(p).transpose(1, 2, 0),
        {"returns": "hessian", "layout": "inputs-first"},
    ),
    "hvp": (lambda p, v: decay_hessian(p) @ v, {"returns": "hvp"}),
    "value and jvp": (
        lambda p, v: (decay(p), decay_jacobian(p) @ v),
        {"returns": ("value", "jvp")},
    ),
    "jvp and vjp": (
        lambda p, v, w: (decay_jacobian(p) @ v, w @ decay_jacobian(p)),
        {"returns": ("jvp", "vjp")},
    ),
    "negated": (
        lambda p: (decay(p), -decay_jacobian(p)),
        {"returns": ("value", "jacobian"), "scale": np.int64(-1)},
    ),
}
OF_LSE = {
    "gradient": (softmax, {"returns": "gradient"}),
    "column": (lambda x: softmax(x)[:, None], {}),
    "skipped": (lambda x: ("converged", softmax(x)), {"returns": (None, "gradient")}),
    "all three": (
        lambda x: (lse(x), softmax(x), lse_hessian(x)),
        {"returns": ("value", "gradient", "hessian")},
    ),
    "sparse hessian": (lambda x: sparse.coo_array(lse_hessian(x)), {"returns": "hessian"}),
    "hvp": (lambda x, v: lse_hessian(x) @ v, {"returns": "hvp"}),
    "diagonal": (lse_curvatures, {"returns": "hessian", "layout": "diagonal"}),
    "halved hvp": (lambda x, v: lse_hessian(x) @ v / 2, {"returns": "hvp", "scale": 0.5}),
}
both_oracles = pytest.mark.parametrize("form", [lambda f: f, opaque], ids=["traced", "opaque"])


@both_oracles
@pytest.mark.parametrize("name", OF_DECAY)
def test_derivatives_of_a_vector(name, form):
    derivative, options = OF_DECAY[name]
    assert_tells_apart(form(decay), derivative, inputs=P, **options)


@both_oracles
@pytest.mark.parametrize("name", OF_LSE)
def test_derivatives_of_a_scalar(name, form):
    derivative, options = OF_LSE[name]
    assert_tells_apart(form(lse), derivative, inputs=X, **options)


def test_the_diagonal_of_a_full_jacobian():
    assert_tells_apart(softmax, lse_curvatures, inputs=X, layout="diagonal")
    assert verdict(softmax, lse_curvatures, inputs=X).status == "fail"


def test_a_whole_gradient_beside_the_diagonal_of_the_hessian():
    assert_tells_apart(
        lse,
        lambda x: (softmax(x), lse_curvatures(x)),
        lambda x: (softmax(x) * [1, 1, 2], lse_curvatures(x)),
        inputs=X,
        returns=("gradient", "hessian"),
        layout="diagonal",
    )


def test_diagonals_side_by_side_never_pass_unchecked():
    options = {"wrt": ("x", "y"), "inputs": [real(3), real(3)]}
    assert_tells_apart(lambda x, y: x * y, lambda x, y: (y, x), **options)
    result = verdict(lambda x, y: x * y, lambda x, y: (y, 2 * x), layout="diagonal", **options)
    assert result.status == "error"
    assert "square" in result.findings[0].message


@pytest.mark.parametrize("shape", [(), 4, (2, 3), (2, 2)])
def test_elementwise(shape):
    assert_tells_apart(tanh, tanh_prime, inputs=[real(shape)])
    assert_tells_apart(tanh, tanh_second, inputs=[real(shape)], returns="hessian")


def test_a_wrong_value_fails():
    result = verdict(lse, lambda x: (lse(x) + 1, softmax(x)), returns=("value", "gradient"))
    assert result.findings[0].code == "wrong-value"


def product(w):
    return w @ np.arange(1.0, 4.0)


def product_jacobian(w):
    return np.einsum("ij,k->ijk", np.eye(2), np.arange(1.0, 4.0))


@pytest.mark.parametrize("shape", [(2, 2, 3), (2, 6)])
def test_a_matrix_input(shape):
    assert_tells_apart(product, lambda w: product_jacobian(w).reshape(shape), inputs=[real((2, 3))])


@pytest.mark.parametrize(
    ("function", "derivative", "options"),
    [
        (decay, lambda p: decay_jacobian(p).T, {"inputs": P}),
        (decay, lambda p: decay_jacobian(p).T.tolist(), {"inputs": P}),
        (decay, lambda p: sparse.csr_array(decay_jacobian(p).T), {"inputs": P}),
        (decay, decay_jacobian, {"inputs": P, "layout": "inputs-first"}),
        (lse, lambda x: softmax(x).T, {"inputs": [real((2, 3))]}),
        (tanh, lambda x: tanh_prime(x).T, {"inputs": [real((2, 3))]}),
    ],
)
def test_a_transposed_result_is_reported(function, derivative, options):
    result = verdict(function, derivative, **options)
    assert result.status == "fail"
    assert "transposed" in result.findings[0].message


def curve(a, k):
    return decay([a, k])


def columns(a, k):
    return decay_jacobian([a, k]).T


@pytest.mark.parametrize(
    "derivative",
    [
        lambda a, k: tuple(columns(a, k)),
        lambda a, k: list(columns(a, k)),
        lambda a, k: {"k": columns(a, k)[1], "a": columns(a, k)[0]},
        lambda a, k: columns(a, k).T,
        lambda a, k: sparse.csr_array(columns(a, k).T),
    ],
)
def test_several_wrt(derivative):
    assert_tells_apart(curve, derivative, wrt=("a", "k"))


def test_the_hessian_of_several_wrt_is_joined():
    assert_tells_apart(curve, lambda a, k: decay_hessian([a, k]), wrt=("a", "k"), returns="hessian")


def test_where_both_fit_a_list_holds_blocks_and_an_array_is_joined():
    def f(a, b):
        return np.array([a * b, a + 3 * b])

    def blocks(a, b):
        return [[b, 1.0], [a, 3.0]]

    def joined(a, b):
        return np.array(blocks(a, b)).T

    assert_tells_apart(f, blocks, lambda a, b: joined(a, b).tolist(), wrt=("a", "b"))
    assert_tells_apart(f, joined, lambda a, b: np.array(blocks(a, b)), wrt=("a", "b"))


def test_misleading_keys_are_not_read_by_position():
    def swapped(a, k):
        return {"dL_dk": columns(a, k)[0], "dL_da": columns(a, k)[1]}

    def reordered(a, k):
        return {"dL_dk": columns(a, k)[1], "dL_da": columns(a, k)[0]}

    assert_tells_apart(curve, reordered, swapped, wrt=("a", "k"))


@both_oracles
def test_rtol_admits_an_approximation_and_no_more(form):
    def rough(x):
        return softmax(x) * 1.001

    assert verdict(form(lse), rough, inputs=X).status == "fail"
    assert_tells_apart(form(lse), rough, inputs=X, rtol=5e-3)

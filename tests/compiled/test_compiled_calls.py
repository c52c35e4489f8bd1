"""The arguments that a compiled derivative takes, and the results that it gives."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from compilers import needs_compiler
from complex_step import assert_close, hessian, jacobian

from dstar_core import DstarError, compiled

pytestmark = needs_compiler


def network(x, pairs, weights, shift):
    gaps = x[pairs[:, 0]] - x[pairs[:, 1]]
    return np.sum(weights * np.cos(gaps)) + np.sum(x[shift:] ** 3)


def arguments(n=11, m=19, shift=2):
    rng = np.random.default_rng([n, m])
    return rng.normal(size=n), rng.integers(-n, n, (m, 2)), rng.normal(size=m), shift


@pytest.fixture(scope="module")
def gradient():
    found = compiled(network)
    found(*arguments())
    return found


@pytest.mark.parametrize("m", [2, 3, 4, 5, 7, 8, 9, 16, 17, 130])
def test_later_calls_bring_other_sizes_integers_and_negative_indices(gradient, m):
    for n, shift in [(4, 2), (9, 5), (12, 3), (41, 20)]:
        given = arguments(n, m, shift)
        assert_close(gradient(*given), jacobian(network, *given))


@pytest.mark.parametrize("sizes", [(5, 0, 2), (1, 1, 0), (6, 4, -2), (3, 4, 9)], ids=str)
def test_sizes_and_integers_at_the_edges(gradient, sizes):
    given = arguments(*sizes)
    assert_close(gradient(*given), jacobian(network, *given))


def test_no_unknowns(gradient):
    assert gradient(np.zeros(0), np.zeros((0, 2), int), np.zeros(0), 2).shape == (0,)


def unaligned(array):
    return np.frombuffer(b"." + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


FORMS = {
    "strided": lambda a: np.repeat(a, 2, axis=0)[::2],
    "reversed": lambda a: a[::-1],
    "by columns": np.asfortranarray,
    "narrow": lambda a: a.astype(np.float32 if a.dtype.kind == "f" else np.int8),
    "byte-swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "read-only and unaligned": unaligned,
    "broadcast": lambda a: np.broadcast_to(a[3], a.shape),
    "list": lambda a: a.tolist(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_arrays(gradient, form):
    x, *others, shift = arguments()
    given = [FORMS[form](each) for each in (x, *others)]
    plain = [np.array(a, like.dtype) for a, like in zip(given, (x, *others), strict=True)]
    assert_close(gradient(*given, shift), jacobian(network, *plain, shift))
    assert all(map(np.array_equal, given, plain))


@pytest.mark.parametrize("index", [11, -12, 2**40, -(2**63)])
@pytest.mark.parametrize("row", [0, 18])
def test_an_index_out_of_range_raises_and_leaves_the_code_usable(gradient, index, row):
    x, pairs, weights, shift = given = arguments()
    wrong = pairs.copy()
    wrong[row, 1] = index
    with pytest.raises(IndexError):
        gradient(x, wrong, weights, shift)
    assert_close(gradient(*given), jacobian(network, *given))


def test_faulty_arguments_raise_what_the_function_raises(gradient):
    x, pairs, weights, shift = arguments()
    with pytest.raises(ValueError, match="broadcast"):
        gradient(x, pairs, weights[:-1], shift)
    with pytest.raises(IndexError):
        compiled(network)(x[:3], pairs, weights, shift)
    with pytest.raises(TypeError, match="weights"):
        gradient(x, pairs)


def test_results_are_new_arrays(gradient):
    given = arguments()
    first = gradient(*given)
    gradient(2 * given[0], *given[1:])[:] = np.nan
    assert_close(first, jacobian(network, *given))
    first[:] = np.nan
    assert_close(gradient(*given), jacobian(network, *given))


def test_keywords_and_pickling(gradient):
    x, pairs, weights, shift = given = arguments()
    twin = pickle.loads(pickle.dumps(gradient))
    assert_close(twin(x, shift=shift, weights=weights, pairs=pairs), jacobian(network, *given))


def bowl(x, c):
    return np.sum(x[1:] * np.sin(c * x[:-1])) ** 2


def test_every_result_of_a_scalar_function():
    found = compiled(bowl, returns=("value", "gradient", "hessian", "jvp", "hvp", "vjp"))
    for n in (9, 4):
        x, v = np.random.default_rng(n).normal(size=(2, n))
        g, h = jacobian(bowl, x, 0.7), hessian(bowl, x, 0.7)
        expected = bowl(x, 0.7), g, h, g @ v, h @ v, 3 * g
        for pair in zip(found(x, 0.7, v, 3.0), expected, strict=True):
            assert_close(*pair, 1e-7)
    with pytest.raises(ValueError, match="shape"):
        found(x, 0.7, v[1:], 3.0)


def layer(w, b, points):
    return np.tanh(points @ w + b)


def test_every_result_of_an_array_function_by_several_variables():
    found = compiled(layer, wrt=("w", "b"), returns=("value", "jacobian", "jvp", "vjp"))
    for rows, n in [(9, 5), (2, 7)]:  # by columns, and by rows
        rng = np.random.default_rng(n)
        (w, dw), points = rng.normal(size=(2, n, 2)), rng.normal(size=(rows, n))
        weights = rng.normal(size=(rows, 2))
        value, blocks, tangent, adjoints = found(w, 0.3, points, dw, 2.0, weights)
        expected = [jacobian(layer, w, 0.3, points, at=at) for at in (0, 1)]
        assert_close(value, layer(w, 0.3, points))
        assert_close(tangent, np.tensordot(expected[0], dw) + 2 * expected[1])
        for block, adjoint, matrix in zip(blocks, adjoints, expected, strict=True):
            assert_close(block, matrix)
            assert_close(adjoint, np.tensordot(weights, matrix))


def test_starred_arguments_and_the_numbers_in_objects():
    def misfit(x, *args, **options):
        scale, power, data = args
        return options["weight"] * np.sum((scale * x - data.values) ** 2) * power

    found = compiled(misfit)
    for n, scale, power, weight in [(5, 2.0, 3, 0.5), (8, -1.5, 4, 3.0)]:
        x, y = np.random.default_rng(n).normal(size=(2, n))
        result = found(x, scale, power, SimpleNamespace(values=y), weight=weight)
        assert_close(result, 2 * weight * power * scale * (scale * x - y))


def test_long_sorts():
    def robust(x, times):
        risk = np.cumsum(np.exp(x[np.argsort(times)]))
        return np.median(x) ** 2 + np.sort(x)[-3:].sum() ** 2 + np.log(risk).sum()

    found = compiled(robust)
    for n in (31, 50, 4):
        given = np.random.default_rng(n).normal(size=(2, n))
        assert_close(found(*given), jacobian(robust, *given))


def test_products_transforms_and_decompositions_go_through_numpy():
    def mixed(a):
        gram = a @ a.T + np.eye(len(a))
        return np.linalg.slogdet(gram)[1] + np.sum(np.abs(np.fft.fft(a, axis=0)) ** 3) / 100

    found = compiled(mixed)
    for shape in [(18, 20), (7, 25)]:
        a, v = np.random.default_rng(0).normal(size=(2, *shape))
        assert_close(np.vdot(found(a), v), (mixed(a + 1e-5 * v) - mixed(a - 1e-5 * v)) / 2e-5, 1e-7)


def test_wrong_code_is_never_handed_over(monkeypatch):
    from dstar_core.native import adjoints

    right = adjoints.partial
    monkeypatch.setattr(adjoints, "partial", lambda node, at: right(node, at) * 1.001)
    found = compiled(lambda x: np.sum(np.sin(x)))
    with pytest.raises(DstarError, match="disagrees"):
        found(np.arange(5.0))
    monkeypatch.undo()
    assert_close(found(np.arange(5.0)), np.cos(np.arange(5.0)))

"""Tracing ordinary Python."""

import functools
import math
import math as maths
from math import sin as s

import numpy
import numpy as np
import pytest
from numpy.linalg import norm

from dstar_core import generate, jacobian
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.tracer import tracing

X = np.array([0.3, -0.8, 1.4, 0.6])


def any_import_name(x):
    cosine = maths.cos
    return s(x[0]) * cosine(x[1]) + numpy.exp(x[2]) * norm(x)


def filled_in_loops(x):
    out = np.zeros((2, 4))
    for i in range(2):
        for j, entry in enumerate(x):
            out[i, j] += math.sin(entry * x[i])
        out[i][0] *= x[3]
    return out


def stores_through_views(x):
    y = x * 2
    tail, grid = y[1:], y.reshape(2, 2)
    tail *= x[0]
    grid.T[0] += x[2:]
    y[3] = y[0] * tail[0]
    return np.concatenate([tail, grid.ravel()])


def views_of_a_plain_array(x):
    out = np.ones((2, 4))
    top, column = out[0], out[:, 1]
    top[:] = x * x
    column += x[:2]
    return out * top


def copies_are_not_views(x):
    y = x * x
    picked, copy, entry = y[[0, 1]], y.copy(), y[0]
    picked[0] = copy[1] = y[0] = x[3]
    entry += 1
    return np.hstack([y, picked, copy, entry])


def a_copy_is_in_c_order(x):
    m = np.outer(x, x[:2]).T.copy()
    m.ravel()[1] = x[3]
    m.reshape(-1)[2] *= x[0]
    return m


def a_flattened_transpose_is_a_copy(x):
    m = np.outer(x, x[:2])
    m.T.ravel()[1] = 0
    m[:, 0].ravel()[1] = 0
    m.T.flat[2] = x[3]
    return m


def repeated_indices(x):
    y = x.copy()
    y[[0, 0, 1]] = x[1:] ** 2
    y[[2, 2]] += x[:2]
    return y


def overlapping_store(x):
    x[1:] += x[:-1]
    x[0], x[1] = x[1] * x[2], x[0]
    return x


def an_accumulator(x):
    total = np.zeros(3)
    alias = total
    for i in range(2):
        total += np.cross(x[:3], x[1:]) * x[i]
    return np.eye(3)[::-1] @ alias / np.linalg.norm(x)


def _scale_in_place(y, factor):
    y *= math.exp(factor)


def a_helper_that_updates(x):
    y = np.ones(2)
    _scale_in_place(y, x[0])
    _scale_in_place(y[1:], factor=x[1])
    return y


def _chebyshev(n, t):
    return t**n if n < 2 else 2 * t * _chebyshev(n - 1, t) - _chebyshev(n - 2, t)


def recursion(x):
    return _chebyshev(7, math.cos(x[0]))


class Spring:
    def __init__(self, length):
        self.length = math.exp(length)

    @property
    def stiffness(self):
        return math.sqrt(self.length)

    def __call__(self, x):
        return self.stiffness * self.stretch(x) ** 2

    def stretch(self, x):
        return math.hypot(*x) - self.length


def methods(x):
    return Spring(x[0])(x[1:])


def closures(x):
    total = 0.0

    def add(term):
        nonlocal total
        total += math.cos(term * x[0])

    for entry in map(math.sin, x):
        add(entry)
    return functools.reduce(lambda a, b: math.atan2(a, b), x, total)


def containers(x):
    a, *rest = x
    named = {i: math.exp(a * each) for i, each in enumerate(rest)}
    return np.array([[named[0], 1], [sum(named.values()), math.prod(rest)]])


FUNCTIONS = [
    *(any_import_name, filled_in_loops, stores_through_views, views_of_a_plain_array),
    *(copies_are_not_views, a_copy_is_in_c_order, a_flattened_transpose_is_a_copy),
    *(repeated_indices, overlapping_store, an_accumulator, a_helper_that_updates),
    *(recursion, methods, closures, containers),
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_the_trace_does_what_python_does(f):
    expected = np.stack([(f(X + d) - f(X - d)) / 2e-6 for d in 1e-6 * np.eye(4)], -1)
    np.testing.assert_allclose(jacobian(f)(X), expected, 1e-6, 1e-7)
    value, first = generate(f, returns=("value", "jacobian"), inputs=[X]).function(X)
    np.testing.assert_allclose(value, f(X.copy()), 1e-12)
    np.testing.assert_allclose(first, expected, 1e-6, 1e-7)


def program_of(f, x):
    with tracing() as tracer:
        output = tracer.run(f, tracer.recorder.input("x", x))
    return tracer.recorder.program([output.instruction])


def rosenbrock(x):
    valley = x[1:] - x[:-1] ** 2
    terms = np.zeros(len(x) - 1)
    terms[:] = 100 * valley**2 + (1 - x[:-1]) ** 2
    return np.sum(terms)


def test_stages_keep_their_names_places_and_values():
    valley, terms = program_of(rosenbrock, X).stages
    first = rosenbrock.__code__.co_firstlineno
    assert (valley.name, terms.name) == ("valley", "terms")
    span = valley.site.span
    assert (span.file, span.line, span.column) == (__file__, first + 1, 5)
    assert terms.site.span.line == first + 3
    assert valley.instruction.example.tolist() == (X[1:] - X[:-1] ** 2).tolist()


def test_the_length_of_a_trace_does_not_depend_on_the_size_of_the_input():
    small, large = (program_of(rosenbrock, np.ones(n)).instructions for n in (10, 10**6))
    assert len(small) == len(large) < 30


def test_tracing_leaves_arguments_and_objects_as_they_were():
    spring, x = Spring(0.0), X.copy()

    def f(x):
        spring.length = x[0]
        return overlapping_store(x)

    jacobian(f)(x)
    assert (spring.length, x.tolist()) == (1.0, X.tolist())


def test_a_refusal_cannot_be_swallowed():
    def f(x):
        try:
            return np.fft.hfft(x)
        except ValueError:
            return x

    with pytest.raises(UnsupportedError, match="fft"):
        jacobian(f)(X)


def test_annotations_are_not_taken_for_the_body():
    def f(x: np.ndarray, k: float = 3.0) -> float:
        return k * x[0]

    assert jacobian(f)(X).tolist() == [3, 0, 0, 0]

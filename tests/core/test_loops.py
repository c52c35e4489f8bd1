"""Loops that stay loops."""

import tracemalloc

import numpy as np
import pytest

from dstar_check import check
from dstar_core import DstarError, generate, implicit, integer, real

STEPS = integer(low=2, high=12)


def springs(k, steps):
    x, v = np.linspace(0, 1, len(k) + 1) ** 2, np.zeros(len(k) + 1)
    for _ in range(steps):
        pull = k * np.diff(x)
        v[:-1] += 0.1 * pull
        v[1:] -= 0.1 * pull
        x = x + 0.1 * v
    return x @ x


def verlet(x, steps):
    previous = x
    for _ in range(steps):
        previous, x = x, 2 * x - previous - 0.01 * np.sin(x)
    return np.sum(x * x)


def delayed(x, steps):
    a = b = c = x
    for i in range(steps):
        a, b, c = b, c, np.sin(a + c) + 0.1 * i
    return np.sum(a * c)


def buffered(x, steps):
    old, new = x.copy(), np.zeros(len(x))
    for _ in range(steps):
        new[:] = np.sin(old) + 0.5 * new
        old, new = new, old
    return old @ new


def nested(x, steps):
    total = 0.0
    for i in range(steps):
        for _ in range(i):
            x = np.cos(x)
        total += x @ x
    return total


def by_entry(x, steps):
    total = 0.0
    for i in range(len(x) - 1):
        if x[i] > 0:
            total += np.sqrt(x[i]) * x[i + 1]
    return total * steps


@implicit(lambda y, x: y + 0.1 * y**3 - x)
def backward_euler(x):
    y = x
    while np.max(np.abs(y + 0.1 * y**3 - x)) > 1e-14:
        y = y - (y + 0.1 * y**3 - x) / (1 + 0.3 * y**2)
    return y


def decay(x, steps):
    for _ in range(steps):
        x = backward_euler(x)
    return np.sum(x * x)


def differences(function, x, *rest, step=1e-6):
    columns = [function(x + e, *rest) - function(x - e, *rest) for e in step * np.eye(len(x))]
    return np.transpose(columns) / (2 * step)


@pytest.mark.parametrize("function", [springs, verlet, delayed, buffered, nested, by_entry, decay])
def test_one_function_serves_every_size_and_step_count(function):
    made = generate(function, returns=("gradient", "jvp"), inputs=[real("n"), STEPS])
    assert " for " in made.source
    for size, steps in [(1, 3), (2, 0), (3, 1), (6, 30)]:
        x, direction = np.random.default_rng(size).uniform(-1, 1, (2, size))
        gradient, along = made.function(x, steps, direction)
        expected = differences(function, x, steps)
        np.testing.assert_allclose(gradient, expected, 1e-5, 1e-7)
        np.testing.assert_allclose(along, expected @ direction, 1e-5, 1e-7)


@pytest.mark.parametrize("kind", ["hessian", "hvp"])
def test_second_derivatives_of_a_loop(kind):
    inputs, k = [real("n"), STEPS], np.array([0.5, 1.0, 2.0])
    expected = differences(generate(springs, inputs=inputs).function, k, 20)
    second = generate(springs, returns=kind, inputs=inputs).function
    found = second(k, 20, k) if kind == "hvp" else second(k, 20) @ k
    np.testing.assert_allclose(found, expected @ k, 1e-6)


@pytest.mark.parametrize("checkpoints", [1, 2, 5, 1000])
def test_every_schedule_gives_the_same_gradient(checkpoints):
    inputs, k = [real("n"), STEPS], np.array([0.5, 1.0, 2.0])
    usual = generate(springs, inputs=inputs).function
    chosen = generate(springs, inputs=inputs, checkpoints=checkpoints).function
    for steps in (0, 1, 2, 7, 40):
        np.testing.assert_array_equal(chosen(k, steps), usual(k, steps))


def test_checkpoints_bound_the_states_that_are_kept():
    gradient = generate(springs, inputs=[real("n"), STEPS], checkpoints=6).function
    k = np.ones(5000)
    tracemalloc.start()
    gradient(k, 300)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * k.nbytes  # every state would be 600


def test_a_long_fixed_loop_gives_short_code():
    def long(x):
        for _ in range(10_000):
            x = x + 1e-4 * np.sin(x)
        return x @ x

    made, x = generate(long, inputs=[real(2)]), np.array([0.3, 1.0])
    assert len(made.source.splitlines()) < 70
    np.testing.assert_allclose(made.function(x), differences(long, x, step=1e-5), 1e-6)


def test_a_state_that_grows_is_refused_at_its_loop():
    def growing(x, steps):
        for _ in range(steps):
            x = np.append(x, x[-1] ** 2)
        return np.sum(x)

    with pytest.raises(DstarError, match="`x` changes its shape") as caught:
        generate(growing, inputs=[real("n"), STEPS])
    assert caught.value.span.line == growing.__code__.co_firstlineno + 1


def test_the_checker_passes_generated_loops():
    inputs = [real("n"), STEPS]
    gradient = generate(springs, inputs=inputs).function
    assert check(springs, gradient, inputs=inputs).status == "pass"

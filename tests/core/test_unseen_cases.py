"""What differs only on a rare branch or in a late step, where verification would not look."""

import itertools

import numpy as np
import pytest
from differencing import assert_close, slopes

from dstar_core import DstarError, generate, integer, real

STEPS = [real(3), integer(low=1, high=5)]


def changes_the_choice(x):
    a = x * x
    c = a if x[0] > 9 else a + 1
    c *= 2
    return a + c


def changes_what_was_chosen(x):
    a = x * x
    c = a if x[0] > 9 else a + 1
    a += x
    return c


def chooses_a_plain_array(x):
    a, b = np.zeros(3), np.zeros(3)
    c = a if x[0] > 9 else b
    c[0] = x[1]
    return a * x


def chooses_a_list(x):
    a, b = [x[0]], [x[1]]
    c = a if x[0] > 9 else b
    c[0] = x[2]
    return a[0]


def adds_tests(x):
    return ((float(x[0]) > 9) + (float(x[1]) > -9)) * x


def looks_up(x):
    return {9: 2.0}.get(int(x[0]), 1.0) * x


def asks_identity(x):
    far = float(x[0]) > 9
    return 2 * x if far is True else x


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (changes_the_choice, "another name"),
        (changes_what_was_chosen, "another name"),
        (chooses_a_plain_array, "another name"),
        (chooses_a_list, "another name"),
        (adds_tests, "two tests"),
        (looks_up, "a key"),
        (asks_identity, "`is`"),
    ],
)
def test_what_a_select_cannot_follow_is_refused(f, words):
    with pytest.raises(DstarError, match=words):
        generate(f, inputs=[real(3)], effort="quick")


def swaps(x):
    a, b = 2 * x, x**2
    if x[0] > 0:
        a, b = b, a
    a -= b * b
    return a * b


def caps(x):
    if x @ x > 4:
        x = x / 2
    x *= x
    return x


def orders(x):
    low, middle, high = sorted(x)
    sign = (float(low) > 0) - (float(low) < 0)
    return sign * middle**2 * (high if any(v > 1 for v in x) or all(v < 0 for v in x) else low)


@pytest.mark.parametrize("f", [swaps, caps, orders])
def test_what_it_can_follow_is_right_on_every_side(f):
    code = generate(f, inputs=[real(3)], effort="quick").function
    for x in 1.5 * np.random.default_rng(0).normal(size=(12, 3)):
        assert_close(code(x), slopes(f, x))


def halves_its_step(x, steps):
    count, dt = 0, 0.1
    for _ in range(steps):
        count = count + 1
        if count == 20:
            dt = dt / 2
        x = x + dt * np.sin(x)
    return x


def pushes_late(x, steps):
    t, force = 0.0, np.zeros(3)
    for _ in range(steps):
        if t > 2.05:
            force = np.ones(3)
        if x @ x > 4:
            x = x / 2
        x += 0.1 * (np.sin(x) + force)
        t += 0.1
    return x


@pytest.mark.parametrize("f", [halves_its_step, pushes_late])
def test_a_branch_on_a_loops_own_counter_holds_in_late_steps(f):
    code, x = generate(f, inputs=STEPS).function, np.array([0.3, -0.5, 0.1])
    for steps in (0, 1, 40):
        assert_close(code(x, steps), slopes(lambda y, n=steps: f(y, n), x))


def test_an_iterator_is_not_advanced_in_a_loop_that_stays_a_loop():
    def f(x, steps):
        counter = itertools.count()
        for _ in range(steps):
            x = np.sin(x) * (1 if next(counter) < 20 else 2)
        return x

    with pytest.raises(DstarError, match="iterator"):
        generate(f, inputs=STEPS)

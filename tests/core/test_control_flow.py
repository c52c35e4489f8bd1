"""Generated code holds on every side of every branch, and leaks nothing from the untaken ones."""

import math
import warnings

import numpy as np
import pytest

from dstar_core import DstarError, generate, hessian, integer, jacobian, real

FORMS = [{}, {"target": "numpy"}, {"target": "staged"}]


def pieces(x):
    a, b, c = x
    if a > 0.5:
        return math.sqrt(a - 0.5) * b
    if a < -0.5 and math.log(-a) < b:
        y = b / a
    else:
        y = c**2 if not -0.3 < b <= 0.4 or c > 1 else math.asin(b)
    return y * c


def skipping(x):
    total = np.zeros(2)
    for i in range(3):
        if x[i] < 0:
            continue
        total[0] += math.log(x[i])
        if x[i] > 1:
            if x[0] > 0.2:
                break
            return total * x[i]
        total[1] += x[i] * total[0]
    else:
        total *= x[1]
    return total


def positive_part(v):
    if v <= 0:
        return 0.0, 1
    return v**1.5, 2


def through_helpers(x):
    terms, state = [], {"sum": 0.0}
    for each in x:
        value, weight = positive_part(each)
        if value > 0.5:
            terms.append(value * weight)
            state["sum"] += each**2
        else:
            terms.append(each)
    return sum(terms) * (1 + state["sum"])


def guarded(x):
    assert x[0] < 100
    if np.any(x > 50):
        raise ValueError("too large")
    return max(x[0], x[1] ** 2, 0.1) * abs(x[2]) + min(x) * np.sign(x[1]) + (x[0] % 0.7) ** 2


def selecting(x):
    return np.where(x > 0, np.sqrt(x), np.log(-x) / x) * np.clip(x[::-1], -0.5, 0.8)


def masking(x):
    y, large = np.zeros(3), x > 0.3
    y[large] = np.log(x[large] - 0.3)
    y[~large] += x[~large] ** 3
    y[x < -1] = 0.5
    return y * np.sum(np.sqrt(x[x > 0])) + x


def looking_up(x):
    row = 0 if x[0] > x[1] else 2
    out = x * x
    out[row] = x[row] * x[1]
    return out * np.array([1.0, 2.0, 5.0])[int(abs(x[2])) % 3] + [2.0, 0.5][row // 2]


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize(
    "f", [pieces, skipping, through_helpers, guarded, selecting, masking, looking_up]
)
def test_every_side_has_the_slopes_of_the_path_that_is_taken(f, form):
    kinds = ("value", "jacobian", "hessian")
    g = generate(f, returns=kinds, inputs=[real(3)], effort="quick", **form).function
    for x in np.random.default_rng(0).normal(size=(40, 3)):
        with warnings.catch_warnings(action="error"):
            found = g(x)
        with np.errstate(all="ignore"):
            expected = f(x), jacobian(f)(x), hessian(f)(x)
        for a, b in zip(found, expected, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-11, equal_nan=False)


def test_fifty_branches_cost_ten_times_five():
    def springs(x):
        total = 0.0
        for each in x:
            if each > 0:
                total += each**3
        return total

    few, many = (generate(springs, inputs=[real(n)], effort="quick").operations for n in (5, 50))
    assert many <= 13 * few


def rodrigues(w, u):
    angle, cross = np.linalg.norm(w), np.cross(w, u)
    if angle < 1e-4:
        a, b = 1 - angle**2 / 6, 0.5 - angle * angle / 24
    else:
        a, b = math.sin(angle) / angle, (1 - math.cos(angle)) / angle**2
    return u + a * cross + b * np.cross(w, cross)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_singular_points_that_are_removable(form):
    kinds, zero, u = ("jacobian", "hessian"), np.zeros(3), np.array([1.0, 2.0, 3.0])
    wave = generate(lambda x: np.cos(np.linalg.norm(x)), returns=kinds, inputs=[real(3)], **form)
    slope, curvature = wave.function(zero)
    assert (slope.tolist(), curvature.tolist()) == (zero.tolist(), (-np.eye(3)).tolist())
    turn = generate(rodrigues, returns=kinds, inputs=[real(3), real(3)], effort="quick", **form)
    slope, curvature = turn.function(zero, u)
    np.testing.assert_allclose(slope, np.cross(u, np.eye(3)), atol=1e-15)
    np.testing.assert_allclose(curvature, turn.function(zero + 1e-3, u)[1], atol=1e-2)


def test_a_special_case_without_a_slope_is_warned_of():
    def ratio(x):
        if x == 0:
            return 1.0
        return math.expm1(x) / x

    with pytest.warns(UserWarning, match=f":{ratio.__code__.co_firstlineno + 1}: in this special"):
        generate(ratio)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_indices_are_read_at_run_time(form):
    def gathered(x, pairs, k):
        y = np.zeros(4)
        np.add.at(y, pairs[:, 0], x[pairs[:, 1]] ** 2)
        return y * x[k]

    inputs = [real(4), np.array([[0, 1], [2, 3], [1, 1]]), integer(low=0, high=3)]
    g = generate(gathered, inputs=inputs, effort="quick", **form).function
    arguments = np.array([0.3, 0.5, 0.7, 1.1]), np.array([[3, 0], [3, 2], [-1, -2]]), 1
    np.testing.assert_allclose(g(*arguments), jacobian(gathered)(*arguments))


def newton(a):
    x = 1.0
    for _ in range(50):
        step = (x * x - a * a) / (2 * x)
        if abs(step) < 1e-12:
            break
        x -= step
    return x


def halving(a):
    while a > 1:
        a = a / 2
    return a


def growing(a):
    terms = [1.0]
    if a > 0:
        terms.append(a)
    return sum(terms)


def counting(a):
    return np.cumsum(a[a > 0])[-1]


@pytest.mark.parametrize(
    ("f", "line", "words"),
    [
        (newton, 4, "implicit"),
        (halving, 1, "implicit"),
        (growing, 2, "length"),
        (counting, 1, "mask"),
    ],
)
def test_what_cannot_be_merged_is_refused_at_its_line(f, line, words):
    with pytest.raises(DstarError, match=words) as refusal:
        generate(f, inputs=[real(3) if f is counting else real()])
    assert refusal.value.span.line == f.__code__.co_firstlineno + line


def falls_back(x):
    try:
        return math.log(5 - x)
    except ValueError:
        return x


def falls_back_round_a_helper(x):
    def inverse(y):
        return 1 / y

    try:
        y = inverse(max(x + 5, 0.0))
    except ZeroDivisionError:
        y = x
    return y


@pytest.mark.parametrize("f", [falls_back, falls_back_round_a_helper])
def test_a_fallback_for_failed_arithmetic_is_refused(f):
    with pytest.raises(DstarError, match="test the domain with an `if`"):
        generate(f)


def test_a_try_that_hides_no_other_formula_is_followed():
    def f(x):
        try:
            x = np.asarray(x, float)
        except ValueError:
            x = 0.0
        try:
            return np.sqrt(5 - x)
        except (ValueError, FloatingPointError):
            return -np.inf

    assert generate(f, inputs=[real()]).function(1.0) == pytest.approx(-0.25)

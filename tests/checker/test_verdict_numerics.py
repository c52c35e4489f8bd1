"""Right derivatives pass and wrong ones fail, whether or not the function can be traced."""

import inspect

import numpy as np
import pytest
from scipy import integrate, interpolate, optimize, special

from dstar_check.checks.check import Check, Options
from dstar_check.subjects.pairs import pair_of
from dstar_core import near, real
from dstar_core.source.text import line_span

pytestmark = pytest.mark.thorough

UNIT = real(3, low=-1, high=1)
SPLINE = interpolate.CubicSpline(np.linspace(-3, 3, 40), np.sin(np.linspace(-9, 9, 40)))
HILBERT = 1 / (1 + np.add.outer(np.arange(8.0), np.arange(8.0)))
BUFFER = np.zeros(3)


def opaque(function):
    """The function behind a wrapper that has no source and takes only plain numbers."""
    wrapper = eval(
        "lambda x: f(np.frombuffer(x.tobytes(), x.dtype).copy())", {"f": function, "np": np}
    )
    scalar = eval("lambda x: f(x) if isinstance(x, float) else g(x)", {"f": function, "g": wrapper})
    scalar.__signature__ = inspect.signature(lambda x: x)
    return scalar


def run(function, derivative, kind, seed=0, thorough=False, **options):
    pair = pair_of(line_span(__file__, 1), function, derivative, inputs={"x": kind}, **options)
    return Check(pair, Options(seed, thorough=thorough))


def codes(check):
    return [finding.code for finding in check.result(blame=False).findings]


@pytest.fixture(params=[lambda function: function, opaque], ids=["traced", "opaque"])
def wrap(request):
    return request.param


def kepler(x):
    y = 0.0
    while abs(x + 0.5 * np.sin(y) - y) > 1e-6:
        y = x + 0.5 * np.sin(y)
    return y


def bisected(x):
    low, high = -10.0, 10.0
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (low, middle) if middle**3 + middle > x else (middle, high)
    return low


def minimized(x):
    return optimize.minimize(lambda y: y[0] ** 4 / 4 + y[0] ** 2 / 2 - x * y[0], [1.0]).x[0]


def decayed(x):
    return integrate.solve_ivp(lambda t, y: -x * y, (0, 2), [1.0], rtol=1e-6).y[0, -1]


def versine_ratio(x):
    return 0.5 if abs(x) < 1e-4 else (1 - np.cos(x)) / x**2


def versine_ratio_slope(x):
    return -x / 12 if abs(x) < 1e-2 else (x * np.sin(x) - 2 * (1 - np.cos(x))) / x**3


def doubled_in_place(x):
    x *= 2
    return np.sum(x**3)


RIGHT = {
    "tiny": (lambda x: np.sqrt(x @ x), lambda x: x / np.sqrt(x @ x), real(3, low=0, high=1e-9)),
    "huge": (lambda x: 1 / x, lambda x: -1 / x**2, real(low=1e9, high=5e9)),
    "offset": (lambda x: 1e9 + np.sin(x), lambda x: np.cos(x), real()),
    "far wave": (lambda x: np.sin(x), lambda x: np.cos(x), near(1e9)),
    "fast wave": (lambda x: np.sin(1e6 * x), lambda x: 1e6 * np.cos(1e6 * x), real()),
    "kink": (lambda x: np.sum(np.abs(x)), lambda x: np.sign(x), real(3, low=-1e-7, high=1e-7)),
    "edge": (lambda x: np.log(x), lambda x: 1 / x, real(low=1e-12, high=1, log=True)),
    "float32": (lambda x: np.sum(np.sin(x)), lambda x: np.cos(x), real(4, dtype=np.float32)),
    "fixed point": (kepler, lambda x: 1 / (1 - 0.5 * np.cos(kepler(x))), real()),
    "bisection": (bisected, lambda x: 1 / (3 * bisected(x) ** 2 + 1), real()),
    "minimize": (minimized, lambda x: 1 / (3 * minimized(x) ** 2 + 1), real()),
    "solve_ivp": (decayed, lambda x: -2 * np.exp(-2 * x), real(low=0.2, high=2)),
    "wrapped": (lambda x: 20 * x % (2 * np.pi), lambda x: 20.0, real()),
    "in place": (doubled_in_place, lambda x: 24 * x**2, real(3)),
    "buffer": (lambda x: np.sin(x, out=BUFFER), lambda x: np.cos(x, out=BUFFER), real(3)),
    "series": (versine_ratio, versine_ratio_slope, real(low=1e-7, high=1, log=True)),
    "hilbert": (lambda x: np.linalg.solve(HILBERT, x), lambda x: np.linalg.inv(HILBERT), real(8)),
    "rosen": (optimize.rosen, optimize.rosen_der, real(5)),
    "gammaln": (lambda x: special.gammaln(x), lambda x: special.psi(x), real(3)),
    "spline": (lambda x: SPLINE(x), lambda x: SPLINE(x, 1), real(3)),
}

WRONG = {
    "tiny entry": (
        lambda x: 1e6 * x[0] ** 2 + 1e-3 * x[1] ** 2,
        lambda x: np.array([2e6, 1e-3]) * x,
        real(2),
    ),
    "ripple left out": (lambda x: x * x + 1e-6 * np.sin(1e6 * x), lambda x: 2 * x, real()),
    "cancels in a sum": (lambda x: x @ x, lambda x: 2 * x + np.array([1e-3, -1e-3, 0]), UNIT),
    "rare in function": (lambda x: x @ x * (2 if x[0] > 0.998 else 1), lambda x: 2 * x, UNIT),
    "rare in derivative": (lambda x: x @ x, lambda x: (3 if 0.3 < x[0] < 0.302 else 2) * x, UNIT),
    "rare where": (lambda x: np.where(x > 0.998, 3 * x, x * x), lambda x: 2 * x, UNIT),
    "rare clip": (lambda x: np.sum(x.clip(-2, 0.998) ** 2), lambda x: 2 * x, UNIT),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_passes_and_a_thousandth_more_fails(name, wrap):
    function, derivative, kind = RIGHT[name]
    assert run(wrap(function), derivative, kind, seed=1).verdict.status == "pass"
    assert run(wrap(function), lambda x: 1.001 * derivative(x), kind).verdict.status == "fail"


@pytest.mark.parametrize("name", WRONG)
@pytest.mark.parametrize("seed", range(2))
def test_wrong_fails(name, seed, wrap):
    function, derivative, kind = WRONG[name]
    assert run(wrap(function), derivative, kind, seed).verdict.status == "fail"


@pytest.mark.parametrize("seed", range(3))
def test_terms_that_cancel_have_slope_zero(seed):
    check = run(lambda x: np.sin(x) ** 2 + np.cos(x) ** 2, lambda x: 0.0, real(), seed)
    assert check.verdict.status == "pass"


def test_terms_that_underflow_decide_nothing():
    check = run(lambda x: np.exp(-x), lambda x: 0.0, real(low=1e4, high=2e4))
    assert check.verdict.status == "inconclusive"


def test_zero_stands_for_a_rounded_zero_but_not_for_a_tiny_entry():
    def gradient(x):
        return np.array([2e9 * x[0], 0])

    rounded = run(lambda x: 1e9 * x[0] ** 2 + np.cos(np.pi / 2) * x[1], gradient, real(2))
    tiny = run(lambda x: 1e9 * x[0] ** 2 + 1e-9 * x[1], gradient, real(2))
    assert (rounded.verdict.status, tiny.verdict.status) == ("pass", "fail")


def test_an_input_that_differences_cannot_see_is_inconclusive():
    function = opaque(lambda x: 1e9 * x[0] + 1e-12 * x[1])
    verdict = run(function, lambda x: np.array([1e9, 5e-12]), real(2, low=1, high=2)).verdict
    assert verdict.status == "inconclusive"
    assert "x[1] is too small" in verdict.doubt


def test_one_wrong_entry_in_a_large_gradient_is_named(wrap):
    def gradient(x):
        return np.cos(x) * np.where(np.arange(x.size) == 61234, 1.01, 1)

    check = run(wrap(lambda x: np.sum(np.sin(x))), gradient, real(100_000, low=-1, high=1))
    assert check.result(blame=False).findings[0].entries[0].name.endswith("x[61234]")


@pytest.mark.parametrize("power", [0.5, 1.0], ids=["cone", "jump"])
def test_no_warning_where_the_function_is_flat_along_the_axes_only(wrap, power):
    def function(x):
        return x[0] * x[1] / (x @ x) ** power if x.any() else 0.0

    def gradient(x):
        return (x[::-1] - 2 * power * x[0] * x[1] * x / (x @ x)) / (x @ x) ** power

    verdict = run(wrap(function), gradient, real(2)).verdict
    assert (verdict.status, verdict.warnings) == ("pass", [])


def test_a_singular_point_is_blamed_on_the_first_nan_that_survives(wrap):
    def gradient(x):
        r = np.sqrt(x @ x)
        safe = np.where(r > 0, r**3 / r, 0.0)
        unit = x / r
        return 3 * safe * unit

    (warning,) = run(wrap(lambda x: (x @ x) ** 1.5), gradient, real(3)).verdict.warnings
    assert warning.code == "singular-point"
    assert warning.line == gradient.__code__.co_firstlineno + 3
    assert warning.end_column - warning.column == len("x / r")


@pytest.mark.parametrize(
    ("code", "derivative"),
    [
        ("raises", lambda x: x[7]),
        ("wrong-shape", lambda x: x[:2]),
        ("complex-values", lambda x: 2j * x),
        ("not-repeatable", lambda x, rng=np.random.default_rng(0): rng.normal(size=3)),  # noqa: B008
    ],
)
def test_cheap_checks_have_their_own_findings(code, derivative):
    assert code in codes(run(lambda x: x @ x, derivative, real(3)))


def test_a_random_function_is_refused():
    rng = np.random.default_rng(0)
    assert codes(run(lambda x: x + rng.normal(), lambda x: 1.0, real())) == ["random-function"]


def test_the_thorough_search_reaches_further_and_shrinks():
    derivative = opaque(lambda x: 2 * x + (x[0] > 20))
    assert run(lambda x: x @ x, derivative, real(3)).verdict.status == "pass"
    failure = run(lambda x: x @ x, derivative, real(3), thorough=True).verdict.failure
    assert failure.sample.point.arguments["x"].tolist() == [21, 0, 0]


def test_a_loose_solver_leaves_a_thousandth_undecided():
    def solved(x):
        return integrate.solve_ivp(lambda t, y: [-x * y[0], -y[0] - x * y[1]], (0, 2), [1, 0]).y[
            :, -1
        ]

    def verdict(factor):
        kind = real(low=0.2, high=2)
        return run(lambda x: solved(x)[0], lambda x: factor * solved(x)[1], kind).verdict

    assert [verdict(k).status for k in (1, 1.001, 1.02)] == [*2 * ["inconclusive"], "fail"]
    assert "tolerance of the solver" in verdict(1).doubt

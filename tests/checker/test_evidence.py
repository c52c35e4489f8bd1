"""What a check says of its inputs, of the pieces that it missed, and of the risk of a repair."""

import re
import tracemalloc

import numpy as np
import pytest
from checking import check_source, fixed

from dstar_check import check
from dstar_core import real

pytestmark = pytest.mark.thorough

ENTROPY = """\
import numpy as np
def f(p):
    s = np.clip(p, 1e-12, 1 - 1e-12)
    return np.log(s / (1 - s))
# dstar: derivative_of(f)
def df(p):
    s = np.clip(p, 1e-12, 1 - 1e-12)
    return 1 / (s * (1 - s))
"""


def test_the_evidence_lists_what_was_guessed_varied_and_fixed(tmp_path):
    text = """\
        def f(x, y, m, k=2.0, note=None):
            return k * m * x * y
        # dstar: derivative_of(f, inputs={"y": real(), "m": 3.0})
        def df(x, y, m, k=2.0, note=None):
            return k * m * y
    """
    [result] = check_source(tmp_path, text)
    evidence = result.to_json()["evidence"]
    assert evidence.pop("points") > 8
    assert evidence == {
        "origin": "guessed",
        "guessed": ["x"],
        "varied": ["k"],
        "fixed": ["m", "note"],
        "unreached": [],
    }


def test_what_inputs_fixes_is_not_varied():
    def f(x, k=1.0):
        return k * x**2

    def df(x, k=1.0):
        return 2 * x

    assert check(f, df, inputs=[real()]).status == "fail"
    result = check(f, df, inputs=[real(), 1.0])
    assert (result.status, result.evidence.origin, result.evidence.fixed) == (
        "pass",
        "declared",
        ["k"],
    )


def test_the_attributes_of_bound_methods_are_varied_on_copies():
    class Ridge:
        def __init__(self, weight):
            self.weight = weight

        def loss(self, x):
            return self.weight * (x @ x)

        def gradient(self, x):
            return 2 * self.weight**2 * x

    model = Ridge(1.0)
    assert check(model.loss, model.gradient, inputs=[real(2)]).status == "fail"
    assert model.weight == 1.0


@pytest.mark.parametrize(
    ("value", "slope"),
    [
        ("abs(x - 5)", "-1.0"),
        ("np.maximum(x, -3)", "1.0"),
        ("np.clip(x, -5, 0.5) + x", "1.0 + (x < 0.5)"),
        ("x - np.round(x / 9)", "1.0"),
        ("x % 7", "1.0"),
        ("np.interp(x, [0, 2, 4], [0, 2, 0])", "1.0"),
        ("np.where((x > 0.6) & (x < 0.4), 0, x)", "1.0"),
    ],
)
def test_a_piece_beyond_the_bounds_gets_a_warning(tmp_path, value, slope):
    text = f"""\
        import numpy as np
        def f(x):
            return {value}
        # dstar: derivative_of(f, inputs=[real(low=0.1, high=1)])
        def df(x):
            return {slope}
    """
    [result] = check_source(tmp_path, text)
    assert (result.status, [(f.code, f.line) for f in result.findings]) == (
        "pass",
        [("unreached-branch", 3)],
    )
    assert [each.line for each in result.evidence.unreached] == [3]


def test_a_size_that_is_too_large_to_try_gets_a_warning(tmp_path):
    text = """\
        import numpy as np
        def f(x):
            return np.sum(x[:5_000_000] ** 2)
        # dstar: derivative_of(f, inputs=[real("n")])
        def df(x):
            return 2 * x
    """
    [result] = check_source(tmp_path, text)
    assert [(f.code, f.line) for f in result.findings] == [("unreached-branch", 3)]


def test_a_guard_at_guessed_inputs_is_a_warning_whose_advice_works(tmp_path):
    [result] = check_source(tmp_path, ENTROPY)
    [finding] = result.findings
    assert (result.status, finding.code, finding.line) == ("pass", "guarded-domain", 3)
    advice = re.search(r"inputs=.*", finding.notes[0])[0]
    assert advice == 'inputs={"p": real(low=0, high=1)}'
    [result] = check_source(tmp_path, ENTROPY.replace("of(f)", f"of(f, {advice})"))
    assert (result.status, result.findings) == ("pass", [])


def test_a_guard_within_declared_inputs_is_a_failure(tmp_path):
    [result] = check_source(
        tmp_path, ENTROPY.replace("of(f)", "of(f, inputs=[real(low=-1, high=1)])")
    )
    assert result.status == "fail"


def test_a_kink_is_no_guard(tmp_path):
    text = (
        "def f(x):\n    return max(x, 0.0)\n# dstar: derivative_of(f)\ndef df(x):\n    return 1.0\n"
    )
    assert check_source(tmp_path, text)[0].status == "fail"


def test_a_stale_cache_is_named_though_no_edit_mends_it(tmp_path):
    text = """\
        import numpy as np
        class Wave:
            slope = None
            def value(self, x):
                return np.sin(x)
            # dstar: derivative_of("value", inputs=[real(2)])
            def derivative(self, x):
                if self.slope is None:
                    self.slope = np.cos(x)
                return self.slope
    """
    [result] = check_source(tmp_path, text)
    [finding] = result.findings
    assert (result.status, finding.code, finding.line, finding.fix) == (
        "fail",
        "stale-state",
        9,
        None,
    )


@pytest.mark.parametrize(
    ("body", "is_advised"), [("np.cos(x[5])", True), ("np.cos(undefined)", False)]
)
def test_inputs_are_advised_only_where_they_may_be_the_cause(tmp_path, body, is_advised):
    text = (
        f"import numpy as np\ndef f(y):\n    x = y\n    return {body}\n# dstar: check(f, np.sin)\n"
    )
    [finding] = check_source(tmp_path, text)[0].findings
    assert (finding.code, "inputs" in finding.message.rpartition(";")[2]) == (
        "function-fails",
        is_advised,
    )


UNSAFE = {
    "guessed": """\
        import numpy as np
        def f(x):
            return x**2 if np.cos(x) < 2 else x
        # dstar: derivative_of(f)
        def df(x):
            return 3 * x
    """,
    "runs too": """\
        import numpy as np
        class Wave:
            def forward(self, x):
                self.slope = np.cosh(x)
                return np.sin(x)
            # dstar: derivative_of("forward", inputs=[real()])
            def backward(self):
                return self.slope
    """,
    "passes on": """\
        import functools, operator
        LIBRARY = functools.partial(operator.mul, -2)
        def f(x):
            return x**2
        # dstar: derivative_of(f, inputs=[real()])
        def df(x):
            return LIBRARY(x)
    """,
}


@pytest.mark.parametrize("reason", UNSAFE)
def test_an_unsafe_repair_gives_its_reason(tmp_path, reason):
    [result] = check_source(tmp_path, UNSAFE[reason])
    fix = result.findings[0].fix
    assert not fix.safe
    assert reason in fix.risk


def test_a_second_derivative_is_not_fitted_to_a_wrong_first_one(tmp_path):
    text = """\
        def f(x):
            return x**4
        # dstar: derivative_of(f)
        def df(x):
            return 3 * x**3
        # dstar: derivative_of(df)
        def ddf(x):
            return 12 * x**2
    """
    first, second = check_source(tmp_path, text)
    assert first.findings[0].fix.safe
    assert (second.status, second.findings[0].fix) == ("fail", None)


def test_integer_truncation_is_named(tmp_path):
    text = """\
        import numpy as np
        def f(x):
            return x @ x
        # dstar: derivative_of(f, inputs=[real(2)])
        def df(x):
            g = np.array([0, 0])
            g[:] = 2 * x
            return g
    """
    finding = check_source(tmp_path, text)[0].findings[0]
    assert finding.line == 6
    assert "integers, so what line 7 stores in it is truncated" in finding.message


def test_a_zero_beside_a_huge_entry_is_still_checked():
    weights = np.r_[1e12, np.ones(29)]

    def jacobian(x):
        matrix = np.diag(2 * x * weights)
        matrix[7, 11] = 1e-4
        return matrix

    assert check(lambda x: weights * x**2, jacobian, inputs=[real(30)]).status == "fail"


def test_the_first_wrong_stage_of_hundreds_is_named_and_mended(tmp_path):
    def stage(i):
        return f"    a{i} = a{i - 1} + 0.02 * math.sin(a{i - 1} + {i})\n"

    def slope(i):
        return f"    a{i}_x = a{i - 1}_x * (1 + 0.02 * math.cos(a{i - 1} + {i}))\n"

    steps = range(1, 81)
    right = "import math\ndef f(x):\n    a0 = x\n" + "".join(map(stage, steps)) + "    return a80\n"
    right += "# dstar: derivative_of(f, inputs=[real()])\ndef df(x):\n    a0, a0_x = x, 1.0\n"
    right += "".join(stage(i) + slope(i) for i in steps) + "    return a80_x\n"
    wrong = right.replace("(1 + 0.02 * math.cos(a76 ", "(1 - 0.02 * math.cos(a76 ")
    finding = check_source(tmp_path, wrong)[0].findings[0]
    assert finding.stage == "a77_x"
    assert fixed(tmp_path, finding) == right


def test_no_trial_edit_makes_a_square_of_a_long_vector():
    def wrong(x):
        g = np.zeros_like(x)
        g[1:] += np.cos(x[1:]) * x[:-1] ** 2
        g[:-1] += np.sin(x[1:]) * x[:-1]
        return g

    tracemalloc.start()
    result = check(lambda x: np.sum(np.sin(x[1:]) * x[:-1] ** 2), wrong, inputs=[real(5000)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "fail"
    assert peak < 5000**2 * 8


def test_no_trial_edit_sets_off_a_write(tmp_path):
    text = """\
        import numpy as np
        def f(x):
            return np.sin(x) * np.exp(x)
        # dstar: derivative_of(f, inputs=[real(low=0, high=1)])
        def df(x):
            if x > 2:
                np.save(__file__, x)
            return np.tanh(x)
    """
    assert check_source(tmp_path, text)[0].status == "fail"
    assert [each.name for each in tmp_path.iterdir()] == ["model.py"]

"""Pairs that are found without marks."""

import textwrap

import pytest
from checking import check_source

from dstar_check.discovery import guess_pairs

HEAD = "import numpy as np\nfrom scipy import integrate, optimize\n"
# In each, `2 *` on the last line that has it belongs to the derivative.
CASES = {
    "minimize": """
        def cost(p, a): return np.sum((p - a) ** 2) + p[0] ** 3
        def slope(p, a): return 2 * (p - a) + [3 * p[0] ** 2, 0]
        target = np.array([1.0, 3.0])
        best = optimize.minimize(cost, [0.0, 1.0], args=(target,), jac=slope)
    """,
    "value and gradient, under the main guard": """
        def both(p): return p @ p, 2 * p
        if __name__ == "__main__":
            start = np.ones(4)
            optimize.minimize(both, start, jac=True, bounds=[(1, None)] * 4)
    """,
    "closures in a function": """
        def main(n=3):
            weights = np.arange(1.0, n + 1)
            def cost(p): return weights @ p**2
            optimize.minimize(cost, np.zeros(n), jac=lambda p: 2 * weights * p)
        main()
    """,
    "a constraint in a list of its own": """
        ring = {"type": "ineq", "fun": lambda p, r: r - p[0] ** 2 - p[1], "args": (3.0,),
                "jac": lambda p, r: [-2 * p[0], -1.0]}
        limits = [ring, {"type": "eq", "fun": np.sum}]
        optimize.minimize(np.sum, [1.0, 0.5], constraints=limits)
    """,
    "a nonlinear constraint": """
        def c(p): return [p[0] ** 2, p[1]]
        def J(p): return [[2 * p[0], 0], [0, 1]]
        optimize.minimize(np.sum, [1.0, 0.5], constraints=optimize.NonlinearConstraint(c, 0, 1, J))
    """,
    "fmin_l_bfgs_b": """
        def cost(p): return p[0] ** 2 + np.sqrt(p[1])
        def slope(p): return np.array([2 * p[0], 0.5 / np.sqrt(p[1])])
        optimize.fmin_l_bfgs_b(cost, [1.0, 1.0], slope, bounds=[(None, None), (1, None)])
    """,
    "least_squares": """
        def r(p, t, y=0): return p[0] * t + p[1] ** 2 - y
        def J(p, t, y=0): return np.column_stack([t, 2 * p[1] + 0 * t])
        optimize.least_squares(r, [1, 1], J, args=(np.arange(5.0),), kwargs={"y": 1.0})
    """,
    "curve_fit": """
        def line(t, a, b): return a * t + b**2
        def J(t, a, b): return np.column_stack([t, 2 * b + 0 * t])
        t = np.linspace(0, 1, 7)
        optimize.curve_fit(line, t, line(t, 1, 3), p0=(1, 1), jac=J)
    """,
    "fsolve by columns": """
        def r(x): return [x[0] ** 2 + x[1], x[1]]
        def J(x): return [[2 * x[0], 0], [1, 1]]
        optimize.fsolve(r, (1, 1), fprime=J, col_deriv=True)
    """,
    "root": """
        def r(x): return [x[0] ** 2 + x[1], x[1]]
        optimize.root(r, [1, 1], jac=lambda x: [[2 * x[0], 1], [0, 1]])
    """,
    "solve_ivp": """
        def rhs(t, y, k): return [y[1] * t, -k * y[0] ** 2]
        def J(t, y, k): return [[0, t], [-2 * k * y[0], 0]]
        integrate.solve_ivp(rhs, (0, 1e9), [1, 0], "Radau", args=(3.0,), jac=J)
    """,
    "odeint": """
        def rhs(y, t): return [y[1] * t, -y[0] ** 2]
        def J(y, t): return [[0, t], [-2 * y[0], 0]]
        integrate.odeint(rhs, [1, 0], np.linspace(0, 1, 5), Dfun=J)
    """,
    "a start that is the result of a solve": """
        def cost(p): return p[0] ** 2 + p[1]
        def slope(p): return [2 * p[0], 1]
        rough = optimize.minimize(lambda p: open("worked", "w").close() or 0, [0, 0]).x
        optimize.minimize(cost, rough, jac=slope)
    """,
    "f and df": "def f(x): return x**2 + x\ndef df(x): return 2 * x + 1",
    "by the second parameter": """
        def rhs(t, y): return np.array([y[0] ** 2 * t, y[1]])
        def jac_rhs(t, y): return np.array([[2 * y[0] * t, 0], [0, 1]])
    """,
    "of the result": "def g(x): return np.tanh(2.0 * x)\ndef g_prime(y): return 2 * (1 - y**2)",
    "loglike and score": """
        class Model:
            def loglike(self, p): return -(p[0] ** 2) + p[1]
            def score(self, p): return np.array([-2 * p[0], 1])
    """,
    "evaluate and fit_deriv": """
        class Line:
            @staticmethod
            def evaluate(x, a, b): return a**2 * x + b
            @staticmethod
            def fit_deriv(x, a, b): return [2 * a * x, np.ones_like(x)]
    """,
    "forward and backward": """
        class Square:
            def forward(self, x):
                self.x = x
                return x**2
            def backward(self, dout): return 2 * self.x * dout
    """,
}
WHOLLY_WRONG = ("f and df", "of the result", "forward and backward")


@pytest.mark.parametrize("case", CASES)
def test_a_pair_is_found_and_judged(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = HEAD + textwrap.dedent(CASES[case])
    assert len(guess_pairs(text, "model.py")) == 1
    assert check_source(tmp_path, text) == []
    [right] = check_source(tmp_path, text, discover=True)
    assert (right.status, right.findings) == ("pass", [])
    above, _, below = text.rpartition("2 *")
    [wrong] = check_source(tmp_path, above + "3 *" + below, discover=True)
    assert wrong.findings[0].line == above.count("\n") + 1
    assert wrong.status == ("inconclusive" if case in WHOLLY_WRONG else "fail")
    assert not (tmp_path / "worked").exists()


@pytest.mark.parametrize(
    "text",
    [
        "import math\ndef f(x): return math.sin(x)\ndef df(x): return math.erf(x) / (3 + x * x)",
        "def table(path): return open(path)\ndef dtable(path): return path.upper()",
    ],
)
def test_names_that_match_nowhere_are_a_warning(text, tmp_path):
    [result] = check_source(tmp_path, text, discover=True)
    [finding] = result.findings
    assert (result.status, finding.code) == ("inconclusive", "unmatched-guess")
    assert finding.severity == "warning"


def test_a_mark_wins_over_a_guess(tmp_path):
    text = "def f(x): return x**2\n# dstar: derivative_of(f, scale=-1)\ndef df(x): return -2 * x"
    assert [each.status for each in check_source(tmp_path, text, discover=True)] == ["pass"]

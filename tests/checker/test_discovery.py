"""Pairs that are found without marks."""

import textwrap

import pytest
from checking import check_source, fixed

from dstar_check.checks.slips import is_small
from dstar_check.discovery import guess_pairs
from dstar_check.results import Edit, Fix, exit_code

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
    assert wrong.status == "fail"
    assert not (tmp_path / "worked").exists()


@pytest.mark.parametrize(
    "text",
    [
        "import math\ndef f(x): return math.sin(x)\ndef df(x): return math.erf(x) / (3 + x * x)",
        "def f(x): return x**3\ndef df(x): return x + 1",
        "def t(n): return 0.5 * n**2\ndef dt(n): return 0.01",
        "def rag(v): return 3 * v**2\ndef drag(v): return 0.47 * v**2",
        "def table(path): return open(path)\ndef dtable(path): return path.upper()",
    ],
)
def test_names_that_match_nowhere_are_a_warning(text, tmp_path):
    [result] = check_source(tmp_path, text, discover=True)
    [finding] = result.findings
    assert (result.status, finding.code) == ("inconclusive", "unmatched-guess")
    assert (finding.severity, finding.fix) == ("warning", None)


def test_a_mark_wins_over_a_guess(tmp_path):
    text = "def f(x): return x**2\n# dstar: derivative_of(f, scale=-1)\ndef df(x): return -2 * x"
    assert [each.status for each in check_source(tmp_path, text, discover=True)] == ["pass"]


@pytest.mark.parametrize(
    ("function", "wrong", "right"),
    [
        ("def f(x): return np.exp(-x)", "def df(x): return -np.exp(x)", "-np.exp(-x)"),
        ("def f(x): return np.tanh(2.0 * x)", "def df(y): return 3 * (1 - y**2)", "2 * (1 - y**2)"),
    ],
)
def test_a_guess_that_a_small_edit_mends_is_a_failure(function, wrong, right, tmp_path):
    [result] = check_source(tmp_path, f"{HEAD}{function}\n{wrong}\n", discover=True)
    assert result.status == "fail"
    assert fixed(tmp_path, result.findings[0]).endswith(f"return {right}\n")


@pytest.mark.parametrize(
    ("old", "new", "small"),
    [
        ("np.cos(x**2)", "2 * x * np.cos(x**2)", True),
        ("x", "2 * x", True),
        ("a * np.sin(x) + b", "-a * np.sin(x) + b", True),
        ("x + 1", "np.cos(x) * np.exp(y) - y / (1 + x * x)", False),
        ("a * x + b * y - c", "2 * a * x - b * y - c * x", False),
        ("0", "3 * x**2", False),
        ("a - b", "b - a", True),
        ("n * x**n", "n * x ** (n - 1)", True),
        ("np.cos(x)", "-np.sin(x)", True),
        ("0.01", "n", False),
        ("1 / s", "-np.sin(s)", False),
        ("x", "x * k / x", False),
    ],
)
def test_only_a_slip_is_evidence_of_a_pair(old, new, small, tmp_path):
    (path := tmp_path / "model.py").write_text(f"return {old}\n")
    edits = [Edit(str(path), 1, 8, 1, 8 + len(old), new)]
    assert is_small(Fix("", edits)) == small
    assert not is_small(Fix("", edits, safe=False))


FITTER = """
class Fitter:
    def __init__(self, weight{default}):
        self.weight = weight
    def cost(self, p): return self.weight * np.sum(p**4)
    def slope(self, p): return 4 * self.weight * p**3
    def run(self, start):
        open("worked", "w").close()
        self.best = optimize.minimize(self.cost, start, jac=self.slope)
"""


@pytest.mark.parametrize(
    ("default", "use"),
    [
        ("=2.0", ""),
        (
            "",
            "class Other:\n    def run(self, n): pass\nOther().run(7)\nFitter(2.0).run([1.0, 2.0])",
        ),
        ("", "Fitter(2.0).run(np.ones(2))"),
        ("", "fitter = Fitter(2.0)\nfitter.run(np.ones(2))"),
        ("", "def main(w):\n    fitter = Fitter(w)\n    fitter.run(start=[1.0, 2.0])\nmain(2.0)"),
    ],
)
def test_methods_that_are_handed_to_an_optimiser(default, use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = HEAD + FITTER.format(default=default) + use
    [right] = check_source(tmp_path, text, discover=True)
    assert (right.function, right.derivative, right.status) == (
        "Fitter.cost",
        "Fitter.slope",
        "pass",
    )
    [wrong] = check_source(tmp_path, text.replace("4 * self", "3 * self"), discover=True)
    assert (wrong.status, wrong.findings[0].line) == ("fail", 8)
    assert not (tmp_path / "worked").exists()


def test_pairs_of_one_spelling_in_two_places_are_both_checked(tmp_path):
    first = FITTER.format(default="=2.0").replace('open("worked", "w").close()', "pass")
    second = first.replace("Fitter", "Other").replace("4 * self", "3 * self")
    results = check_source(tmp_path, HEAD + first + second, discover=True)
    assert {r.derivative: r.status for r in results} == {
        "Fitter.slope": "pass",
        "Other.slope": "fail",
    }


SQUARE = "\ndef square(x): return K * x * x\ndef square_grad(x): return 2 * K * x\nK = 3\n"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (FITTER.format(default=", table").replace("= weight", "= table[0]"), "makes no `Fitter`"),
        ("def fit(g, dg): optimize.minimize(g, [1.0], jac=dg)", "is a parameter of `fit`"),
        ("T = open('absent')\ndef g(x): return T * K\ndef dg(x): return T", "FileNotFoundError"),
        ("import sys\nT = sys.exit(3)\ndef g(x): return T\ndef dg(x): return T", "sys.exit(3)"),
        ("import sys\ndef g(x): return sys.exit(3)\ndef dg(x): return x", "sys.exit(3)"),
        ("class A:\n @property\n def g(s): return 1\n def dg(s): return 1", "no function"),
        (
            "def g(p): return p @ p\ndef h(p): return 2 * p\noptimize.minimize(g, [1], jac=h)\n"
            "def h(p): return p",
            "`h` is defined again on line 6",
        ),
    ],
)
def test_a_pair_that_cannot_be_checked_is_reported_and_loses_no_other(text, reason, tmp_path):
    results = check_source(tmp_path, HEAD + text + SQUARE, discover=True)
    assert [each.status for each in results] == ["inconclusive", "pass"]
    assert reason in results[0].findings[0].message
    assert exit_code(results, strict=False) == 0


def test_guesses_that_stop_the_worker_or_the_import_fail_no_run(project):
    endless = "def spin():\n    while True: pass\nT = spin()\n"
    project.write("a.py", endless + "def g(x): return T\ndef dg(x): return T" + SQUARE)
    project.write("b.py", "import os\ndef h(x): return os.abort()\ndef dh(x): return x" + SQUARE)
    project.write("c.py", "from absent import *\ndef k(x): return x\ndef dk(x): return 1")
    done = project.check("--discover", "--timeout", 3, "--jobs", 1)
    assert done.returncode == 0
    assert "2 passed, 4 inconclusive" in done.stdout
    assert "the search for pairs in `b.py` did not end" in done.stdout
    assert all(
        each in done.stdout for each in ("time limit", "SIGABRT", "No module named 'absent'")
    )


QUADRATIC = """
class Bowl:
    def __init__(self):
        self.A = np.random.default_rng(0).normal(size=(20, 20))
    def both(self, x):
        f = np.dot(x, np.dot(self.A, x))
        df = np.dot({}, x)
        return f, df
"""


@pytest.mark.parametrize(
    ("matrix", "status"), [("self.A + self.A.T", "pass"), ("self.A - self.A.T", "fail")]
)
def test_a_vector_takes_its_length_from_the_data_that_it_meets(matrix, status, tmp_path):
    results = check_source(tmp_path, HEAD + QUADRATIC.format(matrix), discover=True)
    assert [each.status for each in results] == [status]

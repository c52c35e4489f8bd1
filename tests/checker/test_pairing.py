"""Pairs that only their values show. Each expected pair was worked out by reading."""

import textwrap
import time

import numpy as np
import pytest
from checking import check_source, fixed

from dstar_check.checks.check import Options, check_pair
from dstar_check.pairing import Candidate, pairs_among
from dstar_core.errors import Span

HEAD = "import numpy as np\n"
SPAN = Span(__file__, 1, 1, 1, 1)
# The text, and an edit that makes its last function wrong.
PAIRS = {
    "a force": (
        """
        def spring_energy(x): return np.sum(x**4)
        def spring_forces(x): return -4 * x**3
        """,
        ("-4 *", "-2 *"),
    ),
    "the score of a negative log-likelihood": (
        """
        def nll(p): return p[0] ** 2 + p[1] ** 3
        def score(p): return np.array([-2 * p[0], -3 * p[1] ** 2])
        """,
        ("-3 *", "-2 *"),
    ),
    "the gradient of a negative log-likelihood": (
        """
        def nll(p): return np.sum(np.cosh(p))
        def gradient(p): return np.sinh(p)
        """,
        ("np.sinh", "-np.sinh"),
    ),
    "names that say nothing": (
        """
        def advance(s, dt): return np.array([s[0] + dt * np.cos(s[1]), s[1] + dt * s[0] ** 2])
        def linearised(s, dt): return np.array([[1, -dt * np.sin(s[1])], [2 * dt * s[0], 1]])
        """,
        ("2 * dt", "dt"),
    ),
    "a function that returns its own gradient": (
        """
        def step(x, w):
            total = np.sum(np.tanh(w * x))
            dw = x * (1 - np.tanh(w * x) ** 2)
            return total, dw
        """,
        ("1 - np", "1 + np"),
    ),
    "an energy with its forces": (
        """
        def energy_and_forces(x):
            energy, forces = np.sum(x**4), -4 * x**3
            return energy, forces
        """,
        ("-4 *", "-3 *"),
    ),
    "one block of several": (
        """
        def model(t, a, b): return a * np.exp(-b * np.asarray(t))
        def model_derivs(t, a, b): return np.exp(-b * t), -a * t * np.exp(-b * t)
        """,
        ("-a * t", "-t"),
    ),
    "labels among the arguments": (
        """
        def softmax_loss(W, X, y):
            p = np.exp(X @ W) / np.exp(X @ W).sum(axis=1, keepdims=True)
            loss = -np.log(p[np.arange(len(y)), y]).mean()
            p[np.arange(len(y)), y] -= 1
            dW = X.T @ p / len(y)
            return loss, dW
        """,
        ("p / len(y)", "p"),
    ),
    "an inherited function": (
        """
        class Base:
            def __init__(self, k): self.k = k
            def value(self, r): return self.k * r**3
        class Exact(Base):
            def deriv2(self, r): return 6 * self.k * r
        """,
        ("6 * self.k", "6"),
    ),
    "arguments from the file's own call": (
        """
        def length(x, edges): return np.sum((x[edges[:, 0]] - x[edges[:, 1]]) ** 2)
        def length_grad(x, edges):
            gap, g = x[edges[:, 0]] - x[edges[:, 1]], np.zeros(len(x))
            np.add.at(g, edges[:, 0], 2 * gap)
            np.add.at(g, edges[:, 1], -2 * gap)
            return g
        print(length(np.arange(4.0), np.array([[0, 1], [1, 3], [2, 3]])))
        """,
        ("-2 * gap", "2 * gap"),
    ),
    "closures": (
        """
        def problem(k=3.0):
            def val(x): return k * np.sum(x**3)
            def grad(x): return 3 * k * x**2
            return val, grad
        """,
        ("3 * k", "2 * k"),
    ),
    "a symmetric matrix among the data": (
        """
        def quadratic(x, A): return x @ A.T @ x / 2 + x[0] ** 3 + x[2]
        def quadratic_gradient(x, A): return A @ x + [3 * x[0] ** 2, 0, 1]
        """,
        None,
    ),
}


def results_of(folder, text):
    return check_source(folder, HEAD + textwrap.dedent(text), discover=True)


@pytest.mark.parametrize("case", PAIRS)
def test_a_pair_passes_and_its_fault_fails(case, tmp_path):
    text, fault = PAIRS[case]
    assert [each.status for each in results_of(tmp_path, text)] == ["pass"]
    if fault:
        assert [each.status for each in results_of(tmp_path, text.replace(*fault))] == ["fail"]


def test_the_repair_of_a_force_keeps_its_sign(tmp_path):
    text, fault = PAIRS["a force"]
    [result] = results_of(tmp_path, text.replace(*fault))
    namespace = {}
    exec(fixed(tmp_path, result.findings[0]), namespace)
    assert namespace["spring_forces"](np.array([2.0])) == [-32]


def test_each_returned_gradient_is_checked(tmp_path):
    text = """
        def fit(w, b):
            loss = np.sum((w * w + b) ** 2)
            dw = 4 * w * (w * w + b)
            db = np.sum(w * w + b)
            return loss, dw, db
    """
    assert [each.status for each in results_of(tmp_path, text)] == ["pass", "fail"]


STRANGERS = {
    "a scaled variant": "def decay(t): return np.exp(-t)\ndef signal(t): return 3 * np.exp(-t)",
    "a heading": "def heading(t):\n dx, dy = np.cos(t), np.sin(t)\n return dx, dy",
    "powers": "def cube(x): return x**3\ndef square(x): return x**2",
    "equal on one piece": """
        def softplus(x): return np.log1p(np.exp(x))
        def gate(x): return np.where(x > 0, 1 / (1 + np.exp(-x)), 0.0)
    """,
    "a rotation and its inverse": """
        def to_body(v, a):
            c, s = np.cos(a), np.sin(a)
            return np.array([c * v[0] + s * v[1], c * v[1] - s * v[0], 2 * v[2]])
        def rotation(a):
            return np.array([[np.cos(a), -np.sin(a), 0], [np.sin(a), np.cos(a), 0], [0, 0, 1]])
    """,
    "a covariance": """
        def predict(s): return np.array([s[0] + np.sin(s[3]), s[1], s[2], s[3]])
        def noise(s): return 1.0 * np.eye(len(s))
    """,
    "the gradient of a variant": """
        def loss(w): return np.sum(w**4)
        def mean_loss(w): return np.mean(w**4)
        def grad(w): return 4 * w**3 / len(w)
        def half_grad(w): return 2 * w**3
    """,
    "a force of either sign": "def energy(x): return x**4\ndef force(x): return 4 * x**3",
    "an approximate Hessian": """
        def cost(p): return (p[0] ** 2 - 1) ** 2 + p[1] ** 2
        def approx_hess(p): return np.diag([8 * p[0] ** 2, 2])
    """,
}


@pytest.mark.parametrize("case", STRANGERS)
def test_right_functions_are_not_failed(case, tmp_path):
    results = results_of(tmp_path, STRANGERS[case])
    assert "fail" not in [each.status for each in results]
    assert not any(finding.fix for each in results for finding in each.findings)


def test_a_hessian_that_follows_a_wrong_gradient_is_wrong(tmp_path):
    text = "def fn(x): return x**4\ndef grad(x): return 3 * x**3\ndef grad2(x): return 9 * x**2"
    found = [(each.function, each.status) for each in results_of(tmp_path, text)]
    assert found == [("fn", "fail"), ("fn", "fail")]


def test_nothing_is_written_and_the_rest_is_listed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = """
        import os, time
        def val(x): return np.savetxt("direct", [x]) or x**2
        def grad(x): return 2 * x
        def hidden(x): return getattr(os, "mk" + "dir")("indirect") or x**3
        def patient(x): return time.sleep(60) or x**3
        if __name__ == "__main__":
            val(1.0)
    """
    start = time.monotonic()
    [result] = results_of(tmp_path, text)
    assert time.monotonic() - start < 30
    assert [each.name for each in tmp_path.iterdir()] == ["model.py"]
    assert "`val` calls `np.savetxt`" in result.findings[0].message
    assert "`dstar-run model.py`" in result.findings[0].message


@pytest.mark.parametrize(
    "act", ["np.savetxt('made', [x])", "getattr(np, 'save' + 'txt')('made', [x])"]
)
def test_a_pair_of_names_that_writes_is_not_run(act, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [result] = results_of(tmp_path, f"def f(x): return {act} or x**2\ndef df(x): return 2 * x")
    assert result.status == "inconclusive"
    assert not (tmp_path / "made").exists()


def test_an_object_comes_from_the_tests(project):
    text = """
        class Table:
            def __init__(self, options): self.power = options["power"]
            def val(self, x): return x**self.power
            def grad(self, x): return self.power * x ** (self.power - 1)
    """
    project.write("model.py", textwrap.dedent(text))
    test = "from model import Table\ndef test_it():\n    assert Table({'power': 3}).val(2) == 8\n"
    project.write("test_model.py", test)
    assert "pass: Table.grad against Table.val" in project.check("--discover").stdout


def test_an_installed_package_is_blamed_and_never_edited(project):
    text = "def val(x):\n    return x**3\ndef grad(x):\n    return 2 * x**2\n"
    project.write("site-packages/kit/__init__.py", "from kit import cubic\n")
    project.write("site-packages/kit/cubic.py", text)
    done = project.check("--discover", "--fix", "--unsafe-fixes", "site-packages/kit")
    assert done.returncode == 1
    assert "cubic.py:4:" in done.stdout
    assert project.read("site-packages/kit/cubic.py") == text


class Beacons:
    def __init__(self, places):
        self.places, self.count = places, 0

    def misfit(self, at):
        self.count += 1
        return np.sum(np.hypot(*(at - self.places).T))

    def pull(self, at):
        gaps = at - self.places
        at *= 0
        return np.sum(gaps / np.hypot(*gaps.T)[:, None], axis=0)


def test_real_calls_far_from_the_origin_are_left_unchanged():
    beacons = Beacons(1e6 + np.random.default_rng(0).normal(size=(50, 2)))
    calls = [{"at": np.array([1e6 + 3, 1e6 - 2])}]
    [pair] = pairs_among([Candidate(beacons.pull), Candidate(beacons.misfit, calls)], SPAN)
    assert pair.names == ("Beacons.misfit", "Beacons.pull")
    assert check_pair(pair, Options()).status == "pass"
    assert (beacons.count, calls[0]["at"][0]) == (0, 1e6 + 3)


@pytest.mark.parametrize(("name", "stem"), [("f", ""), ("f2", "f2_"), ("wave_f", "wave_")])
@pytest.mark.parametrize(("sign", "status"), [("-", "pass"), ("", "fail")])
def test_a_p_for_each_prime(name, stem, sign, status, tmp_path):
    text = f"""
        def {name}(x): return np.sin(2 * x)
        def {stem}fp(x): return 2 * np.cos(2 * x)
        def {stem}fpp(x): return {sign}4 * np.sin(2 * x)
    """
    assert [each.status for each in results_of(tmp_path, text)] == ["pass", status]

"""A written mark keeps what discovery learnt, and holds on the command line too."""

import numpy as np
import pytest
from clicking import IN_MAIN, RIDGE, act, click, errors, execute, line_of, spoilt, titles

from dstar_check.commands.check import main as dstar_check

pytestmark = pytest.mark.thorough

HEAD = "import numpy as np\nfrom scipy import integrate, optimize\n"
PAIR = RIDGE[RIDGE.index("def loss") : RIDGE.index("rng = ")]
DATA = "rng = np.random.default_rng(1)\n    X, y = rng.normal(size=(9, 4)), rng.normal(size=9)"

ATOMS = """\
import numpy as np
def potential(x):
    return np.linalg.norm(x[0] - x[1]) ** -2
def forces(x):
    F, d = np.zeros_like(x), x[0] - x[1]
    f = 2 * np.linalg.norm(d) ** -3 * d
    F[0], F[1] = f, -f
    return F
start = np.array([[0, 0, 0], [1.1, 0.2, 0.4]])
print(forces(start))
"""

# By name: the script, a text on the line at which to mark, and what the mark must say.
CASES = {
    "ridge": (RIDGE, "minimize(loss", ['"w": near(x0, 0.25)', '"A": A', '"lam": 0.1']),
    "closures": (IN_MAIN, "minimize(loss", ['    # dstar: check(loss, grad, inputs={"w": near(']),
    "local data": (
        f"{HEAD}{PAIR}def main(lam=0.3):\n    {DATA}\n    data = (X, y, lam)\n"
        "    return optimize.minimize(loss, np.ones(4), data, jac=grad)\n",
        "minimize(loss",
        ['"A": data[0]', '"lam": data[2]'],
    ),
    "wrapped in lambdas": (
        f"{HEAD}{PAIR}def main(lam=0.3):\n    {DATA}\n    optimize.minimize(\n"
        "        lambda w: loss(w, X, y, lam), np.ones(4),\n"
        "        jac=lambda w: grad(w, X, y, lam)\n    )\n",
        "optimize.minimize",
        ["check(lambda w: loss(w, X, y, lam)"],
    ),
    "bounds": (
        f"{HEAD}def f(x):\n    return np.sum(x**1.5)\ndef g(x):\n    return 1.5 * x**0.5\n"
        "optimize.minimize(f, [0, 2], jac=g, bounds=[(0, None)] * 2)\n",
        "minimize(f",
        ["real(2, low=[0.0, 1.5], high=[0.5, 2.5])"],
    ),
    "both from one function": (
        f"{HEAD}def both(x, k):\n    return k * x @ x, 2 * k * x\n"
        "optimize.minimize(both, np.ones(3), args=1.5, jac=True)\n",
        "minimize(both",
        ['differentiable(returns=("value", "jacobian")', '"k": 1.5'],
    ),
    "by the state": (
        f"{HEAD}def rhs(t, y):\n    return [y[1] * t, -np.sin(y[0])]\n"
        "def J(t, y):\n    return [[0, t], [-np.cos(y[0]), 0]]\n"
        "integrate.solve_ivp(rhs, (0, 2), [1, 0], 'Radau', jac=J)\n",
        "solve_ivp(",
        ['wrt="y"', '"t": real(low=0.0, high=2.0)'],
    ),
    "by the parameters": (
        f"{HEAD}def model(t, a, k):\n    return a * np.exp(-k * t)\n"
        "def J(t, a, k):\n    return np.stack([np.exp(-k * t), -t * model(t, a, k)], 1)\n"
        "times = [0, 1, 2, 3]\noptimize.curve_fit(model, times, [4, 2, 1, 0.5], [4, 1], jac=J)\n",
        "curve_fit(",
        ['wrt=("a", "k")', '"t": np.asarray(times, float)'],
    ),
    "transposed": (
        f"{HEAD}def f(x):\n    return [x[0] * x[1], x[1] ** 3]\n"
        "def J(x):\n    return [[x[1], 0], [x[0], 3 * x[1] ** 2]]\n"
        "optimize.fsolve(f, [1, 2], fprime=J, col_deriv=True)\n",
        "fsolve(",
        ['layout="inputs-first"'],
    ),
    "forces": (
        f"{HEAD}def energy(x):\n    return np.sum(x**4)\ndef forces(x):\n    return -4 * x**3\n"
        "print(forces(np.array([0.5, 1.5, 2.0])))\n",
        "def forces",
        ["scale=-1"],
    ),
    "a layer": (
        f"{HEAD}class Dense:\n    def __init__(self, m, n):\n"
        "        self.W = np.random.rand(m, n)\n"
        "    def forward(self, x):\n        return x @ self.W\n"
        "    def backward(self, dy):\n        return dy @ self.W.T\n"
        "layer, X = Dense(7, 2), np.random.rand(3, 7)\nprint(layer.forward(X))\n",
        "def backward",
        ['returns="vjp"', '"self": Dense(7, 2)', '"x": near(X, 0.25)'],
    ),
    "a method": (
        f"{HEAD}class Fit:\n    def __init__(self, X):\n        self.X = X\n"
        "    def loss(self, w):\n        return np.sum(np.sin(self.X @ w))\n"
        "    def grad(self, w):\n        return self.X.T @ np.cos(self.X @ w)\n"
        f"def main():\n    {DATA}\n    fit = Fit(X)\n    print(fit.grad(np.ones(4)))\n",
        "def grad",
        ["check(fit.loss, fit.grad"],
    ),
}


async def test_marks_keep_what_was_learnt(editor, capsys, subtests):
    await editor.start(debounce=0)
    for number, (case, (text, place, parts)) in enumerate(CASES.items()):
        with subtests.test(case):
            editor.open(name := f"script{number}.py", text)
            await act(editor, name, place, "Mark")
            assert editor.client.messages == []
            written = editor.text(name)
            assert [each for each in parts if each not in written] == [], written
            code = [each for each in written.splitlines() if not each.lstrip().startswith("#")]
            assert code == text.splitlines()
            assert "Check derivative" not in await titles(editor, name)
            editor.save(name)
    assert dstar_check([str(editor.folder)]) == 0
    assert capsys.readouterr().out.count(": pass: ") == len(CASES)


async def test_a_mark_inside_a_function_follows_edits_there(editor):
    await editor.start(debounce=0)
    editor.open("fit.py", spoilt(IN_MAIN))
    await act(editor, "fit.py", "def grad", "Mark")
    assert await errors(editor, "fit.py") == [line_of(IN_MAIN, "A.T @ r")]
    await act(editor, "fit.py", "A.T @ r", "Change")
    assert await titles(editor, "fit.py") != []
    assert await editor.diagnostics("fit.py") == []
    editor.change("fit.py", spoilt(editor.text("fit.py")))
    assert await errors(editor, "fit.py")


async def test_a_wrong_derivative_is_marked_at_the_shape_that_the_script_uses(editor):
    await editor.start(debounce=0)
    editor.open("atoms.py", ATOMS)
    await act(editor, "atoms.py", "def forces", "Mark")
    assert '"x": near(start, 0.1)' in editor.text("atoms.py")
    assert await errors(editor, "atoms.py")


async def test_an_unmarked_derivative_is_replaced_with_generated_code(editor):
    await editor.start(debounce=0)
    editor.open("fit.py", spoilt(RIDGE))
    await click(editor, "fit.py", "Check derivative")
    await act(editor, "fit.py", "def grad", "Replace with generated code")
    exec(editor.text("fit.py"), ran := {})
    A, b, w = ran["A"], ran["b"], np.arange(5.0)
    assert np.allclose(ran["grad"](w, A, b, 0.7), A.T @ (A @ w - b) + 1.4 * w)


async def test_a_formula_in_a_lambda_is_checked_but_never_copied_into_a_mark(editor):
    await editor.start()
    editor.open(
        "fit.py", f"{HEAD}optimize.minimize(lambda x: x @ x, [1, 2], jac=lambda x: 3 * x)\n"
    )
    assert not any(each.startswith("Mark") for each in await editor.actions("fit.py", 3))
    await act(editor, "fit.py", "jac=", "Check")
    assert await errors(editor, "fit.py") == [3]


@pytest.mark.parametrize("body", ["return undefined(x)", "return x.reshape(17, 19)"])
async def test_a_pair_that_cannot_run_yet_gets_a_plain_mark(editor, body):
    await editor.start()
    editor.open("model.py", f"def f(x):\n    {body}\ndef df(x):\n    return 2 * x\n")
    await execute(
        editor, "dstar.markPair", {"uri": editor.uri("model.py"), "pair": ["f", "df"], "line": 3}
    )
    assert "\n# dstar: derivative_of(f)\ndef df" in editor.text("model.py")

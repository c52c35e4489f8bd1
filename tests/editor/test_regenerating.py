"""Stale code, and replacements that must serve all that the old code did."""

import runpy
import sys

import numpy as np
import pytest
from lsprotocol import types

REPLACE, REGENERATE = "Replace with generated code", "Regenerate derivative"
MODEL = """\
import numpy as np


def f(q, k=2.0):
    a, b = q
    return k * np.sin(a * b)
"""
Q = np.array([0.3, -1.1, 0.7])


def slope(function, x, *rest):
    """By complex steps."""
    return np.array([function(x + 1e-30j * e, *rest).imag * 1e30 for e in np.eye(len(x))]).T


def line_of(editor, text, name="model.py"):
    return editor.at(name, text)["position"].line + 1


async def act(editor, place, title, name="model.py"):
    action = (await editor.actions(name, line_of(editor, place, name)))[title]
    await editor.perform(action)
    return action


def loaded(editor, name="model.py"):
    editor.save(name)
    return runpy.run_path(str(editor.folder / name))


async def test_each_change_makes_the_code_stale_and_regenerate_mends_it(editor):
    await editor.start(debounce=0, effort="quick")
    editor.open("model.py", MODEL)
    await act(editor, "def f(", "Generate derivative")
    changes = [
        ("def f(q, k=2.0)", "def f(q, k=3.5)", 2),
        ("np.sin(a * b)\n", "np.sin(a * b) + a**3\n", 2),
        ("a, b = q\n    return k", "a, b, c = q\n    return c * k", 3),
        ("def f(q, k=3.5):\n    a, b, c = q", "def f(p, k=3.5):\n    a, b, c = p", 3),
    ]
    for old, new, size in changes:
        assert await editor.diagnostics("model.py") == []
        editor.change("model.py", editor.text("model.py").replace(old, new, 1))
        [found] = await editor.diagnostics("model.py", bool)
        assert (found.code, found.related_information or []) == ("stale-code", [])
        assert editor.underlined("model.py", found.range) == "f_gradient"
        action = await act(editor, "def f_gradient(", REGENERATE)
        assert action.kind == types.CodeActionKind.QuickFix
        module = loaded(editor)
        np.testing.assert_allclose(module["f_gradient"](Q[:size]), slope(module["f"], Q[:size]))
    assert await editor.diagnostics("model.py") == []
    assert editor.text("model.py").count("def ") == 2


async def test_regenerating_keeps_the_form_of_the_code(editor):
    await editor.start(debounce=0, effort="quick")
    text = (
        "import numpy as np\ndef g(z):\n    return np.sin(z)\ndef h(x):\n    return x[1, 0] * x\n"
    )
    editor.open("model.py", text)
    await act(editor, "def g(", "Generate derivative")
    await act(editor, "def h(", "Generate Jacobian as a matrix, for column vectors")
    text = editor.text("model.py").replace("return np.sin(z)", "return z**3", 1)
    editor.change("model.py", text.replace("x[1, 0] * x\n", "x[1, 0] * x**2\n", 1))
    await editor.diagnostics("model.py", lambda found: len(found) == 2)
    await act(editor, "def g_gradient(", REGENERATE)
    await act(editor, "def h_jacobian(", REGENERATE)
    module, z = loaded(editor), np.outer(Q, Q[:2])
    np.testing.assert_allclose(module["g_gradient"](z), 3 * z**2)
    np.testing.assert_allclose(module["h_jacobian"](np.array([[2.0], [3.0]])), [[12, 4], [0, 27]])


async def test_a_hessian_by_a_later_parameter_has_its_name(editor):
    await editor.start(effort="quick")
    editor.open("model.py", "def f(x, p):\n    a, b = p\n    return a * a * b * x\n")
    await act(editor, "def f(", "Generate the Hessian by p")
    hessian = loaded(editor)["f_hessian_p"](Q, [2.0, 5.0])
    np.testing.assert_allclose(hessian, np.multiply.outer(Q, [[10, 4], [4, 0]]))
    assert await editor.diagnostics("model.py") == []


HAND_WRITTEN = """\
import numpy as np
from scipy.sparse import diags

def sigmoid(z):
    return 1 / (1 + np.exp(-z))

# dstar: derivative_of(sigmoid)
def sigmoid_prime(z):
    return sigmoid(z) * (1 + sigmoid(z))

def quartic(x):
    return np.sum(x**4)

# dstar: derivative_of(quartic, inputs={"x": real(3)})
def any_size(x):
    return 4 * x**2

# dstar: derivative_of(quartic, returns="hessian", inputs={"x": real(3)})
def in_sparse(x):
    return diags(4 * x**2)

def step(x):
    return x * x[0, 0]

# dstar: derivative_of(step, inputs={"x": real((2, 1))})
def as_matrix(x):
    return x[0, 0] * np.eye(2)

# dstar: derivative_of(quartic, inputs={"x": real(3)})
def other_name(point):
    return 4 * point**3

# dstar: derivative_of(quartic, inputs={"x": real(3)})
def as_column(x):
    return 4 * x[:, None] ** 3

def mode(x, squared=True):
    return x[0] ** 2 * x[1] if squared else x[0] * x[1]

# dstar: derivative_of(mode)
def with_option(x, squared=True):
    return np.array([2 * x[0] * x[1], x[0] ** 2] if squared else [x[1], x[0]])
"""


async def test_a_replacement_serves_what_the_old_code_did(editor):
    await editor.start(effort="quick")
    editor.open("model.py", HAND_WRITTEN)
    for name in ("sigmoid_prime", "any_size", "in_sparse", "as_matrix"):
        await editor.diagnostics("model.py")
        await act(editor, f"def {name}(", REPLACE)
    module, z, x = loaded(editor), np.outer(Q, Q[:2]), np.linspace(-1, 2, 7)
    np.testing.assert_allclose(module["sigmoid_prime"](z), 0.25 / np.cosh(z / 2) ** 2)
    np.testing.assert_allclose(module["sigmoid_prime"](0.0), 0.25)
    np.testing.assert_allclose(module["any_size"](x), 4 * x**3)
    np.testing.assert_allclose(module["in_sparse"](x).toarray(), np.diag(12 * x**2))
    np.testing.assert_allclose(module["as_matrix"](np.array([[2.0], [3.0]])), [[4, 0], [3, 2]])
    assert await editor.diagnostics("model.py") == []


async def test_a_replacement_that_would_break_a_caller_is_refused(editor):
    await editor.start(effort="quick")
    editor.open("model.py", HAND_WRITTEN)
    await editor.diagnostics("model.py")
    reasons = {
        "other_name": "take (x) in place of (point)",
        "as_column": "in place of an array of shape (3, 1)",
        "with_option": "squared=False",
    }
    for name, reason in reasons.items():
        editor.client.messages.clear()
        await act(editor, f"def {name}(", REPLACE)
        [shown] = await editor.until(lambda: editor.client.messages)
        assert reason in shown.message
    assert editor.text("model.py") == HAND_WRITTEN


@pytest.mark.parametrize(
    ("head", "function"),
    [("from physics import f\nK = -1.0", "f"), ("import physics", "physics.f")],
)
async def test_replacing_reads_the_constant_of_another_file(editor, head, function, monkeypatch):
    await editor.start(effort="quick")
    (editor.folder / "physics.py").write_text("K = 2.5\ndef f(x):\n    return K * x**3\n")
    editor.open(
        "model.py", f"{head}\n# dstar: derivative_of({function})\ndef df(x):\n    return x\n"
    )
    await editor.diagnostics("model.py", bool)
    await act(editor, "def df(", REPLACE)
    assert await editor.diagnostics("model.py") == []
    (editor.folder / "physics.py").write_text("K = 4.0\ndef f(x):\n    return K * x**3\n")
    monkeypatch.syspath_prepend(editor.folder)
    np.testing.assert_allclose(loaded(editor)["df"](Q), 12 * Q**2)
    del sys.modules["physics"]

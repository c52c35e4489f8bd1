"""Generated code serves the calls that its function serves. It is run against complex steps."""

import re
import runpy
import sys

import numpy as np
import pytest

from dstar_check.commands.generate import main

pytestmark = pytest.mark.thorough

SCRIPT = """\
import numpy as np
from scipy.optimize import fsolve, least_squares, minimize

TABLE = np.arange(15.0).reshape(3, 5) / 7

def gaussian(x, params):
    a, mu, sigma = params
    return a * np.exp(-((x - mu) ** 2) / (2 * sigma**2))

def softplus(z):
    return np.log(1 + np.exp(z))

def spring(x):
    d = x[:3] - x[3:]
    return (np.sqrt(d @ d) - 1) ** 2

def layer(w):
    return np.sum(np.tanh(TABLE @ w))

def valley(x, a=1, b=100):
    return np.sum(b * (x[1:] - x[:-1] ** 2) ** 2 + (a - x[:-1]) ** 2)

def logistic(w, X, y):
    p = 1 / (1 + np.exp(-X @ w))
    return -np.mean(y * np.log(p) + (1 - y) * np.log(1 - p))

def rows(z):
    return np.sum(z**2, axis=1)

def equations(x):
    return x**3 - np.cos(x)

def centred(x, w):
    return w * (x - np.mean(x)) ** 2

def mesh(x, edges):
    d = x[edges[:, 0]] - x[edges[:, 1]]
    return np.sum(np.sqrt(np.sum(d * d, axis=1)))

def motion(x, u):
    return np.array([[x[0, 0] + u * np.cos(x[2, 0])], [x[1, 0] * x[2, 0]]])

def main():
    rng = np.random.default_rng(0)
    t, X = np.linspace(-5, 5, 50), rng.normal(size=(40, 5))
    least_squares(lambda p: gaussian(t, p) - np.cos(t), [1, 1, 1])
    minimize(logistic, np.zeros(5), args=(X, (X[:, 0] > 0).astype(int)))
    fsolve(equations, [1, 2, 3])
    ring = np.array([[i, (i + 1) % 50] for i in range(50)])
    print(centred(t, 0.0), mesh(rng.normal(size=(50, 2)), ring), motion(np.zeros((3, 1)), 1.0))
    open("ran.txt", "w").close()

if __name__ == "__main__":
    main()
"""
R = np.random.default_rng(5).uniform
EDGES = np.array([[0, 1], [1, 3], [2, 0]])
# The command's words, the name that it gives, the variable's place, and calls at other sizes.
CASES = {
    "gaussian --wrt params": (
        "gaussian_gradient_params",
        1,
        [(R(-2, 2, shape), R(1, 2, 3)) for shape in ((), 7, 3, (2, 4))],
    ),
    "spring": ("spring_gradient", 0, [(R(-2, 2, 6),)]),
    "layer": ("layer_gradient", 0, [(R(-1, 1, 5),)]),
    "valley": ("valley_gradient", 0, [(R(-1, 1, 2),), (R(-1, 1, 9), 1.5, 7.25)]),
    "logistic": ("logistic_gradient", 0, [(R(-1, 1, 3), R(-1, 1, (8, 3)), R(0, 1, 8))]),
    "rows": ("rows_jacobian", 0, [(R(-1, 1, (2, 5)),)]),
    "equations": ("equations_jacobian", 0, [(R(-1, 1, 5),)]),
    "centred": ("centred_jacobian", 0, [(R(-1, 1, 4), 1.5)]),
    "mesh": ("mesh_gradient", 0, [(R(-1, 1, (4, 3)), EDGES)]),
}
ELEMENTWISE = {
    "gaussian": ("gaussian_gradient", [R(1, 2, 3)]),
    "softplus": ("softplus_gradient", []),
}


def complex_step(function, arguments, place):
    x = np.asarray(arguments[place], complex)
    moved = (x + 1e-30j * step.reshape(x.shape) for step in np.eye(x.size))
    columns = [function(*arguments[:place], each, *arguments[place + 1 :]) for each in moved]
    return np.stack(np.imag(columns), -1).reshape(np.shape(columns[0]) + x.shape) * 1e30


def generate(file, words, flag="--write"):
    name, *options = words.split()
    return main(
        [f"{file}::{name}", *options, flag, "--effort", "quick", "--python", sys.executable]
    )


@pytest.fixture(scope="module")
def script(shared_project):
    file = shared_project.write("script.py", SCRIPT)
    for words in (*CASES, *ELEMENTWISE, "motion --layout matrix"):
        assert generate(file, words) == 0
    return runpy.run_path(str(file))


@pytest.mark.parametrize("words", CASES)
def test_the_code_takes_other_sizes(script, words):
    name, place, calls = CASES[words]
    for call in calls:
        expected = complex_step(script[words.split()[0]], call, place)
        assert np.shape(script[name](*call)) == expected.shape
        np.testing.assert_allclose(script[name](*call), expected, 1e-9, 1e-12)


@pytest.mark.parametrize("function", ELEMENTWISE)
@pytest.mark.parametrize("shape", [(), (3,), (4, 2)])
def test_elementwise_code_stays_elementwise(script, function, shape):
    (name, rest), x = ELEMENTWISE[function], R(-2, 2, shape)
    assert np.shape(script[name](x, *rest)) == shape
    np.testing.assert_allclose(
        script[name](x, *rest), script[function](x + 1e-30j, *rest).imag * 1e30
    )


def test_a_column_state_gives_a_matrix(script):
    call = R(-1, 1, (3, 1)), 0.7
    expected = complex_step(script["motion"], call, 0).reshape(2, 3)
    np.testing.assert_allclose(script["motion_jacobian"](*call), expected, atol=1e-14)


@pytest.mark.usefixtures("script")
def test_fresh_code_passes_with_no_warning_and_the_script_has_not_run(shared_project):
    checks = shared_project.checks("script.py")
    assert len(checks) == len(CASES) + len(ELEMENTWISE) + 1
    assert [each for each in checks if each["status"] != "pass" or each["findings"]] == []
    assert not list(shared_project.folder.glob("ran.txt"))


@pytest.mark.usefixtures("script")
@pytest.mark.parametrize("words", ["gaussian", "equations", "mesh", "valley"])
def test_writing_again_changes_nothing(shared_project, words, capsys):
    before = shared_project.read("script.py")
    assert generate(shared_project.folder / "script.py", words) == 0
    assert "up to date" in capsys.readouterr().out
    assert shared_project.read("script.py") == before


def test_a_guess_is_shown_and_can_be_corrected_in_the_mark(project, capsys):
    file = project.write("model.py", "import numpy as np\ndef f(x):\n    return np.sum(x**3)\n")
    assert generate(file, "f") == 0
    assert re.search(r'guess: inputs={"x": real\("n"\)}', capsys.readouterr().err)
    project.write("model.py", project.read("model.py").replace('real("n")', "real((2, 3))"))
    assert generate(file, "f") == 0
    assert "guess" not in capsys.readouterr().err
    x = R(-1, 1, (4, 5))
    np.testing.assert_allclose(runpy.run_path(str(file))["f_gradient"](x), 3 * x**2)


def test_a_recorded_run_gives_the_shapes(project, capsys):
    file = project.write("model.py", "import numpy as np\ndef f(w):\n    return np.sum(w**3)\n")
    project.write("run.py", "import numpy as np\nfrom model import f\nf(np.ones((2, 4)))\n")
    project.run("dstar-run", "run.py")
    assert generate(file, "f") == 0
    assert "guess" not in capsys.readouterr().err
    w = R(-1, 1, (3, 2))
    np.testing.assert_allclose(runpy.run_path(str(file))["f_gradient"](w), 3 * w**2)


def test_a_size_that_cannot_stay_open_is_named(project, capsys):
    text = (
        "def f(x):\n    return sum(v ** (i + 1) for i, v in enumerate(sorted(x)))\nf([1.0, 2.0])\n"
    )
    assert generate(project.write("model.py", text), "f") == 0
    assert "takes `x` only at the size in its mark" in capsys.readouterr().err


def test_a_call_at_which_the_code_has_no_value_is_named(project, capsys):
    text = "import numpy as np\ndef f(x):\n    return np.sqrt(x @ x)\nf(np.zeros(3))\n"
    assert generate(project.write("model.py", text), "f") == 0
    assert re.search(r"warning: .* x of shape \(3,\) at zero", capsys.readouterr().err)


@pytest.mark.parametrize(
    "mark",
    [
        "# dstar: derivative_of(missing)",
        "# dstar: derivative_of(g, wrt=",
        '# dstar: derivative_of(g, inputs={"x": DATA})',
        "@derivative_of(missing)",
    ],
)
def test_only_the_functions_own_bad_mark_blocks_it(project, mark, capsys):
    head = "import numpy as np\nfrom dstar_core import derivative_of\nDATA = np.load('gone.npy')\n"
    text = f"{head}def g(x):\n    return x\n{mark}\ndef dg(x):\n    return 1\n"
    file = project.write("model.py", text + "def f(x):\n    return x**3\n")
    assert generate(file, "f") == 0
    assert mark in project.read("model.py")
    assert generate(file, "dg") == 2
    assert "model.py:" in capsys.readouterr().err

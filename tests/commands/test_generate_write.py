"""`dstar-generate --write` leaves code that passes `dstar-check`, in the manner of its file."""

import ast
import re

import pytest

pytestmark = pytest.mark.thorough

MARK = '# dstar: differentiable(inputs={"x": real(2)})\n'
BODY = "def f(x):\n    return 2.0 ** x[0] * x[1]\n"
PLAIN = MARK + BODY
HAND_WRITTEN = """
def f(x, k):
    return k * x @ x

# dstar: derivative_of(f, inputs={"x": real(2), "k": real(low=1, high=2)})
def by_hand(x, k):
    return 2 * k * x
"""
METHODS = """
class Model:
    def __init__(self, k):
        self.k = k

    # dstar: differentiable(inputs={"self": Model(2.0), "x": real(2)})
    def f(self, x):
        return self.k * x @ x

    # dstar: differentiable(inputs={"x": real(2)})
    @staticmethod
    def static(x):
        return x @ x

    # dstar: differentiable(inputs={"x": real(2)})
    @classmethod
    def shared(cls, x):
        return x @ x
"""
FILES = {
    "no_imports": ("f", PLAIN),
    "docstring": ("f", '#!/usr/bin/env python\n"""A model."""\n' + PLAIN),
    "future": ("f", '"""A model."""\nfrom __future__ import annotations\n' + PLAIN),
    "other_alias": ("f", "import numpy as xp\n" + MARK + "def f(x):\n    return xp.sin(x) @ x\n"),
    "rebound_import": ("f", "import numpy as np\nnp = 4\n" + PLAIN),
    "taken_name": ("f", "f_gradient = 1\n" + PLAIN),
    "tabs": ("f", PLAIN.replace("    ", "\t")),
    "crlf": ("f", PLAIN.replace("\n", "\r\n")),
    "no_final_newline": ("f", PLAIN.rstrip()),
    "hand_written": ("f", HAND_WRITTEN),
    "undeclared": ("f", "def f(x, k: float, power=2):\n    return k * x[0] ** power * x[1]\n"),
    "conditional": ("f", "if True:\n    def f(x):\n        return x[0] * x[1]\n"),
    "used_at_import": ("f", PLAIN + "print(f([1, 2]))\n"),
    "semicolons": ("f", '"""A model."""; a = [1,\n2]\nf = lambda x: x[0] * x[1]; b = [1,\n2]\n'),
    "method": ("Model.f", METHODS),
    "static_method": ("Model.static", METHODS),
    "class_method": ("Model::shared", METHODS),
}


@pytest.fixture(scope="module")
def written(shared_project):
    """The run of the command on each file, and the checks of what it left."""
    runs = {}
    for name, (function, text) in FILES.items():
        shared_project.write(f"{name}.py", text)
        runs[name] = shared_project.generate(f"{name}.py::{function}", "--write")
    return runs, shared_project.checks()


@pytest.mark.parametrize("name", FILES)
def test_written_code_passes(written, name):
    runs, checks = written
    assert runs[name].returncode == 0, runs[name].stderr
    own = [each for each in checks if each["file"] == f"{name}.py"]
    assert any("_gradient" in each["derivative"] for each in own), own
    assert all(each["status"] == "pass" for each in own), own


@pytest.mark.usefixtures("written")
def test_the_manner_of_the_file_is_kept(shared_project):
    read = shared_project.read
    assert not re.search(r"^\t* ", read("tabs.py"), re.MULTILINE)
    assert not re.search(r"(?<!\r)\n", read("crlf.py"))
    assert read("docstring.py").startswith("#!")
    assert ast.get_docstring(ast.parse(read("docstring.py"))) == "A model."
    assert "def f_gradient_x(" in read("taken_name.py")


@pytest.mark.usefixtures("written")
@pytest.mark.parametrize(
    "name", ["crlf", "taken_name", "undeclared", "hand_written", "class_method"]
)
def test_writing_twice_changes_nothing(shared_project, name):
    before = shared_project.read(f"{name}.py")
    done = shared_project.generate(f"{name}.py::{FILES[name][0]}", "--write")
    assert "up to date" in done.stdout, done.stderr
    assert shared_project.read(f"{name}.py") == before


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (PLAIN, "2.0 ** x[0] * x[1]", "3.0 ** x[0] * x[1] ** 2"),
        (
            HAND_WRITTEN,
            'real(2), "k": real(low=1, high=2)})\ndef by',
            'real(3), "k": 2.0})\ndef by',
        ),
        (BODY, "** x[0] * x[1]", "** x[0] * x[1] * x[2]"),
    ],
    ids=["formula", "declared_size", "guessed_size"],
)
def test_stale_code_is_written_over(project, text, old, new):
    project.write("model.py", text)
    project.generate("model.py::f", "--write")
    project.write("model.py", project.read("model.py").replace(old, new, 1))
    assert project.generate("model.py::f", "--check").returncode == 1
    assert project.generate("model.py::f", "--write").returncode == 0
    assert project.read("model.py").count("def f_gradient") == 1
    assert set(project.statuses().values()) == {"pass"}


def test_one_written_derivative_does_not_choose_the_variable_of_the_next(project):
    project.write("model.py", "def f(x, y):\n    return x[1] * x[0] * y[1]\n")
    project.generate("model.py::f", "--wrt", "y", "--write")
    project.generate("model.py::f", "--write")
    assert sorted(re.findall(r"of f by (\w)", project.read("model.py"))) == ["x", "y"]
    assert list(project.statuses("model.py").values()) == ["pass", "pass"]

"""`dstar-generate --check` judges written code by what it computes, and not by its text.

Commit a8b6f79 wrote the derivatives in `version_1/written/`. Never write them again.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dstar_check.commands.generate import main
from dstar_check.files.insertion import Insertion

pytestmark = pytest.mark.thorough

WRITTEN = Path(__file__).with_name("version_1") / "written"
COMMANDS = {
    "python": "spring",
    "staged": "spring --target staged",
    "value": "spring --returns value",
    "numpy": "spring --returns hessian --target numpy",
    "jvp": "spring --returns jvp --wrt x --wrt k",
    "branches": "pieces",
    "open_size": "chain",
    "hvp": "chain --returns hvp",
    "loop": "decay --returns vjp",
    "method": "Well.energy",
    "python_file": "spring --returns value --returns gradient --output spring_python.py",
    "numpy_file": "pieces --target numpy --output pieces_numpy.py",
    "open_size_file": "chain --output chain_python.py",
    "c": "spring --target c --returns hessian --output spring.c",
    "c_branches": "pieces --target c --output pieces.c",
}
SPRING, BRANCHES = "python staged numpy python_file c", "branches numpy_file c_branches"
TERM, CHAIN = "np.tanh(x[0])\n", "np.sum(np.cos(x))"
# The code concerned, and a change to the function that makes it wrong.
CHANGES = {
    "last_digits": (SPRING, "length - 0.3)", "length - 0.30000000001)"),
    "tiny_term": (SPRING, TERM, "np.tanh(x[0]) + 1e-25 * x[1] ** 5\n"),
    "far_branch": (SPRING, TERM, "np.tanh(x[0]) + (x[1] ** 2 if x[1] > 3e9 else 0.0)\n"),
    "narrow_branch": (SPRING, TERM, "np.tanh(x[0]) + x[0] ** 2 * (7 < x[1] * x[2] < 7.0001)\n"),
    "fixed_input": ("python c", "STIFFNESS * k * (length - 0.3)", "STIFFNESS * 2 * (length - 0.3)"),
    "one_value_of_a_parameter": ("python", TERM, "np.tanh(x[0]) * (2.0 if k == 7.25 else 1.0)\n"),
    "constant_written_in": ("python_file c", "STIFFNESS = 3.5", "STIFFNESS = 3.5000001"),
    "added_constant": ("value python_file", TERM, "np.tanh(x[0]) + 1e-9\n"),
    "shape": (SPRING, '"x": real(3)', '"x": real(4)'),
    "opened_size": ("python", '"x": real(3)', '"x": real("n")'),
    "parameter": ("python c", "def spring(x, k)", "def spring(x, k, unused=1.0)"),
    "threshold": (BRANCHES, "x[1] > 40.0:\n        return", "x[1] > 40.00000001:\n        return"),
    "kink": (BRANCHES, "np.maximum(x[1], 0.25) ** 2", "np.maximum(x[1], 0.250000001) ** 2"),
    "rare_branch": (BRANCHES, "x[0] ** 3, np.sin(x[1])", "x[0] ** 3, np.sin(x[1]) * 1.000001"),
    "removed_branch": (
        BRANCHES,
        "if x[0] * x[1] > 40.0:\n        return",
        "if False:\n        return",
    ),
    "integer": (BRANCHES, "2.0 if mode == 57 else", "2.0 if mode == 57 or mode == 83 else"),
    "large_sizes": ("open_size hvp open_size_file", CHAIN, "np.sum(np.cos(x[:1000]))"),
    "small_sizes": ("open_size", CHAIN, f"{CHAIN} * (2 if len(x) == 1 else 1)"),
    "steps": ("loop", "def decay(x, rate, steps=300)", "def decay(x, rate, steps=301)"),
    "attribute": ("method", "self.depth * (1 - np.exp(-r))", "1.5 * (1 - np.exp(-r))"),
}
# Changes that leave the derivative as it is.
REWRITES = {
    "renamed": (SPRING, "np.sqrt(1 + np.dot(x, x))", "(np.sum(x**2) + 1) ** 0.5"),
    "other_formula": (SPRING, TERM, "np.sinh(x[0]) / np.cosh(x[0])\n"),
    "added_constant": ("python numpy c", TERM, "np.tanh(x[0]) + 4\n"),
    "constant_read_by_name": ("python", "STIFFNESS = 3.5", "STIFFNESS = 4.5"),
    "other_side_at_a_tie": (BRANCHES, "np.abs(x[0]) *", "(x[0] if x[0] > 0 else -x[0]) *"),
    "expanded": (
        "open_size hvp",
        "(x[1:] - x[:-1] ** 2) ** 2",
        "x[1:]**2 - 2*x[1:]*x[:-1]**2 + x[:-1]**4",
    ),
}


def cases(table):
    return [
        pytest.param(code, old, new, id=f"{name}-{code}")
        for name, (codes, old, new) in table.items()
        for code in codes.split()
    ]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(WRITTEN, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(code, flag="--check"):
    if "--target c" in COMMANDS[code] and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    return main([*f"model.py::{COMMANDS[code]}".split(), flag, "--python", sys.executable])


def edit(old, new, file="model.py"):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


@pytest.mark.parametrize("code", COMMANDS)
def test_reformatted_code_of_version_1_is_accepted(code, monkeypatch, capsys):
    monkeypatch.setattr(Insertion, "is_current", lambda self: False)  # as after any improvement
    command = [sys.executable, "-m", "ruff", "format", "--isolated", "--line-length", "50"]
    subprocess.run([*command, "--config", "format.quote-style='single'"], check=True)
    for file in [*Path().glob("*.py"), *Path().glob("*.c")]:
        licence = "/* A licence. */\n" * (file.suffix == ".c")
        file.write_text(licence + file.read_text().replace("    ", "\t"))
    assert run(code) == 0
    assert "differ only in form" in capsys.readouterr().out


@pytest.mark.parametrize(("code", "old", "new"), cases(CHANGES))
def test_code_for_a_changed_function_is_refused(code, old, new, capsys):
    edit(old, new)
    assert run(code) == 1
    assert "is out of date" in capsys.readouterr().out


@pytest.mark.parametrize(("code", "old", "new"), cases(REWRITES))
def test_code_for_a_rewritten_function_is_accepted(code, old, new):
    edit(old, new)
    assert run(code) == 0


def test_rounding_near_a_singular_matrix_is_no_fault(capsys):
    Path("inverse.py").write_text(
        "import numpy as np\n"
        '# dstar: differentiable(inputs={"x": real(3)})\n'
        "def f(x):\n"
        "    return np.linalg.inv(np.ones((3, 3)) + np.diag(x))\n"
    )
    assert main(["inverse.py::f", "--no-unroll", "--write"]) == 0
    assert main(["inverse.py::f", "--unroll", "--effort", "quick", "--check"]) == 0
    assert "differ only in form" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("np.sin(x[0]) / x[0]", "1.0 if x[0] == 0 else np.sin(x[0]) / x[0]"),
        ("np.sin(x @ x) / (x @ x)", "np.sin(x @ x) / (x @ x) if x @ x > 0 else 1.0"),
        ("x[0] * x[1] ** 2", "0.0 if x[0] == 1.5 else x[0] * x[1] ** 2"),
        ("x[i[0]] * x[i[1]] ** 2", "x[0] * x[1] ** 2"),
    ],
)
def test_a_special_case_or_an_index_counts(before, after):
    mark = '# dstar: differentiable(inputs={"x": real(2), "i": np.array([0, 1])})'
    Path("case.py").write_text(f"import numpy as np\n{mark}\ndef f(x, i):\n    return {before}\n")
    assert main(["case.py::f", "--write"]) == 0
    edit(before, after, "case.py")
    assert main(["case.py::f", "--check"]) == 1


@pytest.mark.parametrize(
    ("kind", "lookup"),
    [
        ("integer(low=0, high=699)", "TABLE[t]"),
        ("integer(3, low=0, high=699)", "TABLE[t].sum()"),
        ("real()", "np.interp(t, KNOTS, TABLE)"),
        ("real(low=-30, high=30)", "np.interp(t, KNOTS, TABLE)"),
    ],
)
def test_one_entry_of_a_long_table_counts(kind, lookup):
    Path("case.py").write_text(
        "import numpy as np\n"
        "KNOTS = np.linspace(-3, 3, 700) ** 3\n"
        "TABLE = np.cos(np.arange(700.0))\n"
        "TABLE[217] += 0\n"
        f'# dstar: differentiable(inputs={{"x": real(), "t": {kind}}})\n'
        f"def f(x, t):\n    return x**2 * {lookup}\n"
    )
    command = ["case.py::f", "--output", "stored.py"]
    assert main([*command, "--write"]) == 0
    edit("import", "import ", "stored.py")
    assert main([*command, "--check"]) == 0
    edit("+= 0", "+= 1e-6", "case.py")
    assert main([*command, "--check"]) == 1


def test_code_for_one_point_is_not_code_for_batches(capsys):
    assert main(["model.py::spring", "--target", "numpy", "--check"]) == 1
    assert "wrong for a batch" in capsys.readouterr().out


def test_the_message_gives_the_input(capsys):
    edit(*CHANGES["integer"][1:])
    run("branches")
    assert "mode=83" in capsys.readouterr().out


@pytest.mark.parametrize(("before", "after"), [("k=2.0", "k=2.5"), ("*, k=2.0", "k=2.0")])
def test_the_message_gives_both_signatures(before, after, capsys):
    Path("case.py").write_text(f"def f(x, {before}):\n    return k * x**3\n")
    assert main(["case.py::f", "--write"]) == 0
    edit(before, after, "case.py")
    assert main(["case.py::f", "--check"]) == 1
    assert f"it takes (x, {before}), not (x, {after})" in capsys.readouterr().out


@pytest.mark.parametrize("code", ["python_file", "c"])
def test_a_file_of_its_own_is_written_and_then_current(code, capsys):
    edit(*CHANGES["last_digits"][1:])
    assert [run(code, "--write"), run(code)] == [0, 0]
    Path(COMMANDS[code].split()[-1]).unlink()
    assert [run(code), run(code, "--write"), run(code)] == [1, 0, 0]
    assert "is missing" in capsys.readouterr().out


@pytest.mark.parametrize("text", ["def mine(): ...\n", "TABLE = 1\n", "int main() {}\n"])
def test_other_code_is_never_written_over(text, capsys):
    Path("spring_python.py").write_text(text)
    assert [run("python_file", "--write"), run("python_file")] == [2, 1]
    assert Path("spring_python.py").read_text() == text
    assert "holds other code" in capsys.readouterr().err

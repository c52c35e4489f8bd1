"""What runs of a file, and what must not."""

import json

import pytest
from checking import check_source
from hypothesis import given, settings
from hypothesis import strategies as st

from dstar_check.files.sources import SourceFile, apply_edits
from dstar_core.comments import read_comments

PAIR = """
def f(x):
    return K[0] * x**2
# dstar: derivative_of(f)
def df(x):
    return 6 * x
"""
WORK = 'open("worked", "w").close()'


@pytest.fixture
def statuses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, name="model.py"):
        results = check_source(tmp_path, text, name)
        assert not (tmp_path / "worked").exists()
        return [each.findings[0].message if each.findings else each.status for each in results]

    return run


@pytest.mark.parametrize(
    "before",
    [
        "K = [3]",
        "K = [1]\nK[0] += 2",
        "K = []\nfor i in range(3, 5):\n    K.append(i)\n    " + WORK,
        "K = [0]\nwhile True:\n    K[0] += 1\n    if K[0] == 3:\n        break",
        "def setup():\n    global K\n    K = [3]\nsetup()",
        "def fill(a):\n    a[0] = 3\nK = [0]\nfill(K)",
        "try:\n    from missing import K\nexcept ImportError:\n    K = [3]",
        "import numpy as np\nK = np.zeros(1)\nnp.add.at(K, 0, 3)\nnp.save('worked', K)",
        "import sys\nif sys.maxsize < 0:\n    K = [1]\nelse:\n    K = [3]",
        "globals()['K'] = [3]",
        "import missing_plotter as plt\nK = [3]\nplt.plot(K)\n" + WORK,
        "K = [0]\nK.__setitem__(0, 3)  # dstar: setup",
        "class Box:\n    def load(self):\n        self.k = [3]\nb = Box()\nb.load()\nK = b.k",
    ],
)
def test_what_the_function_needs_runs(statuses, before):
    assert statuses(before + PAIR) == ["pass"]


@pytest.mark.parametrize(
    "after",
    [
        WORK,
        "while True:\n    K[0] -= df(1.0)",
        "for K in ([1], [2]):\n    " + WORK,
        f"def simulate(k):\n    k[0] = 9\n    {WORK}\nsimulate(K)",
        f"def simulate():\n    {WORK}\n    return [f(1.0)]\nK = simulate()",
        'if __name__ == "__main__":\n    K = [5]\n    ' + WORK,
        "import sys\nsys.exit(f(input()))",
    ],
)
def test_the_scripts_own_work_does_not_run(statuses, after):
    assert statuses("K = [3]" + PAIR + after) == ["pass"]


@pytest.mark.parametrize(
    "after", ["K = [3]", f'if __name__ == "__main__":\n    K = [3]\n    {WORK}']
)
def test_a_constant_may_come_after_the_functions(statuses, after):
    assert statuses(PAIR + after) == ["pass"]


@pytest.mark.parametrize(
    "line", ["from script import K", "from script import *", "import script\nK = script.K"]
)
def test_a_sibling_script_does_no_work_either(statuses, tmp_path, line):
    (tmp_path / "script.py").write_text(f"K = [3]\n{WORK}\n")
    assert statuses(line + PAIR) == ["pass"]


def test_a_package_in_a_src_layout_with_relative_imports(statuses, tmp_path):
    package = tmp_path / "src" / "physics"
    (package / "laws").mkdir(parents=True)
    (package / "__init__.py").write_text("from .laws.model import *\nunit = other()\n")
    (package / "laws" / "__init__.py").write_text("")
    (package / "constants.py").write_text("K = [3]\n")
    text = "from ..constants import K\ndef other():\n    return 1" + PAIR + WORK
    assert statuses(text, "src/physics/laws/model.py") == ["pass"]


def test_modules_of_one_name_are_kept_apart(statuses, tmp_path):
    for folder, k in (("a", 3), ("b", 4)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "constants.py").write_text(f"K = [{k}]\n")
    text = "from constants import K" + PAIR
    assert statuses(text, "a/signal.py") == ["pass"] != statuses(text, "b/signal.py")


def test_a_notebook_is_checked_and_fixed_in_its_cell(tmp_path):
    sources = ["%matplotlib inline\nK = [3]", "%%bash\nexit 1", PAIR.replace("6 *", "3 *"), "!ls"]
    cells = [{"cell_type": "markdown", "source": ["θ"]}]
    cells += [{"cell_type": "code", "outputs": [], "source": s.splitlines(True)} for s in sources]
    saved = json.dumps({"cells": cells, "nbformat": 4}, indent=1, ensure_ascii=False) + "\n"
    [result] = check_source(tmp_path, saved, "study.ipynb")
    assert "this is line 6 of code cell 3" in result.findings[0].notes
    source = SourceFile.read(str(tmp_path / "study.ipynb"))
    source.write(apply_edits(source.text, result.findings[0].fix.edits))
    assert (tmp_path / "study.ipynb").read_text() == saved.replace("3 * x", "6 * x")


PIECES = ["derivative_of", "differentiable", "check", "ignore", "setup", "d", "f", "inputs="]
PIECES += [
    *"()[]{}\"',/=\\ \t#:θ😀",
    "\n#",
    "\n# dstar: ",
    "\n    # ",
    "\r\n#",
    "\f",
    "lambda",
    "*",
]


@settings(derandomize=True, database=None, max_examples=600, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=14), st.sampled_from(["", "x = 1  "]))
def test_any_comment_is_read_or_reported(pieces, code):
    text = f"{code}# dstar: {''.join(pieces)}\ndef g(x):\n    return x\n"
    found = read_comments(text, "model.py")
    assert found.marks or found.claims or found.ignores or found.setup or found.errors
    assert all(1 <= error.span.line <= text.count("\n") for error in found.errors)

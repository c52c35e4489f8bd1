"""`pytest --dstar`."""

from xml.etree import ElementTree

import pytest
from samples import BAD_MARK, RIGHT, WRONG

PASSING = ("package.right:df", "package.right:df[2]", "tests.test_own:test_isolated")
ISOLATED = """
import sys

def test_isolated():
    assert not {"numpy", "dstar_check.checks.check", "package", "right"} & set(sys.modules)
"""


@pytest.fixture(scope="module")
def outcomes(shared_project):
    project = shared_project
    project.write("pyproject.toml", '[tool.pytest.ini_options]\ntestpaths = ["tests"]')
    project.write("tests/test_own.py", ISOLATED)
    project.write("package/__init__.py", "")
    project.write("package/right.py", RIGHT + "# dstar: check(f, df)\n")
    project.write("wrong.py", WRONG + BAD_MARK)
    project.write("crash.py", "import os\n" + RIGHT.replace("3 * x**2", "os.abort()"))

    def run(*arguments):
        """Each test's report of failure, or None."""
        project.run("pytest", "--junit-xml=out.xml", "--import-mode=importlib", *arguments)
        cases = ElementTree.parse(project.folder / "out.xml").iter("testcase")
        return {
            f"{c.get('classname')}:{c.get('name')}": c[0].text if len(c) else None for c in cases
        }

    return run


def test_each_pair_is_a_test_under_xdist(outcomes):
    found = outcomes("--dstar", "-n", 2)
    assert "wrong.py:7:" in found.pop("wrong:df")
    assert "did you mean `derivative_of`" in found.pop("wrong:(marks)")
    assert "SIGABRT" in found.pop("crash:df")
    assert found == dict.fromkeys(PASSING)


def test_a_named_derivative_runs_alone_and_outside_pytest(outcomes):
    found = outcomes("--dstar", "package/right.py::df", "tests")
    assert found == dict.fromkeys(PASSING)


def test_nothing_is_collected_or_loaded_when_off(outcomes):
    assert outcomes() == {"tests.test_own:test_isolated": None}


def test_discover_pythonpath_and_ignore_are_honoured(project):
    settings = '[tool.dstar]\ndiscover = true\n[tool.pytest.ini_options]\npythonpath = ["lib"]\n'
    project.write("pyproject.toml", settings + 'testpaths = ["tests"]\n')
    project.write("tests/test_own.py", "def test_own():\n    assert 1 + 1 == 2\n")
    project.write("lib/constants.py", "K = 3\n")
    pair = (
        "from constants import K\ndef val(x): return x**K\ndef grad(x): return {} * x ** (K - 1)\n"
    )
    project.write("right.py", pair.format("K"))
    project.write("wrong.py", pair.format("2"))
    project.write("old/wrong.py", pair.format("2"))
    project.write("chance.py", "def rag(v): return 3 * v**2\ndef drag(v): return 0.47 * v**2\n")
    done = project.run("pytest", "--dstar", "--ignore", "old")
    assert "FAILED wrong.py::grad" in done.stdout
    assert "1 failed, 2 passed, 1 skipped" in done.stdout

"""Unsafe repairs, compiled code and a busy machine, through the installed command."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.thorough

DAMPED = """\
import numpy as np
def f(x):
    return np.sum(x**4)
# dstar: derivative_of(f, returns="hessian")
def hessian(x):
    return np.diag(12 * x**2) + 0.1 * np.eye(len(x))
"""
HARD = """\
import numpy as np
def f(x, k=1.0):
    return np.sum(np.where(x > 5, np.arctan(k * x) * np.sinh(x / 9), np.abs(x) ** 1.5))
def part(x, k):
    a = np.tanh(x) + k
    return a * np.cos(x)
# dstar: derivative_of(f, inputs=[real(2)])
def df(x, k=1.0):
    return np.where(x > 5, part(x, k), 1.5 * np.sign(x) * np.abs(x) ** 0.5)
"""


def test_an_unsafe_repair_is_made_only_when_asked_for(project):
    project.write("model.py", DAMPED)
    done = project.check("--fix")
    assert (done.returncode, project.read("model.py")) == (1, DAMPED)
    assert "switches off `0.1 * np.eye(len(x))`" in done.stdout
    assert "(guessed inputs: x)" in done.stdout
    assert project.check("--fix", "--unsafe-fixes").returncode == 0
    assert project.read("model.py") == DAMPED.replace(" + 0.1 * np.eye(len(x))", "")


def test_a_compiled_helper_is_repaired(project):
    pytest.importorskip("numba")
    right = """\
from numba import njit
@njit
def slope(t):
    return 3 * t**2
def f(x):
    return x**3
# dstar: derivative_of(f, inputs=[real()])
@njit
def df(x):
    return slope(x)
"""
    project.write("model.py", right.replace("3 * t**2", "3 * t**3"))
    assert project.check("--fix").returncode == 0
    assert project.read("model.py") == right


def test_the_output_is_the_same_on_a_busy_machine(project):
    project.write("model.py", HARD)
    idle = project.check("--format", "json").stdout
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(3)]
    try:
        busy = project.check("--format", "json").stdout
    finally:
        for each in spinners:
            each.kill()
            each.wait()
    assert '"status": "fail"' in idle
    assert busy == idle


def test_no_clock_is_read_on_the_way_to_a_finding(project):
    """Time that passes a thousand times as fast is a machine a thousand times as busy."""
    project.write("model.py", HARD)
    plain = project.check("--format", "json").stdout
    clocks = "import time  # dstar: setup\n"
    for name in ("time", "monotonic", "perf_counter", "process_time"):
        clocks += f"time.{name} = lambda now=time.{name}: 1000 * now()  # dstar: setup\n"
    project.write("model.py", HARD + clocks)
    assert project.check("--format", "json").stdout == plain

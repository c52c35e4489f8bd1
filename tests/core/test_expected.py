"""Generated code against the files in tests/expected, so that a change is read as a diff.

To rewrite the files: `pytest tests/core/test_expected.py --rewrite-expected`.
"""

import math
from pathlib import Path

import numpy as np
import pytest
from toolchains import needs_c

from dstar_core import generate, integer, real
from dstar_core.backends.targets import TARGETS

FOLDER = Path(__file__).parents[1] / "expected"
V2, V3 = np.array([0.3, 0.8]), np.array([0.3, 0.8, 0.55])
BOTH = ("value", "gradient")


def spring(x, k):
    length = np.sqrt(np.sum(x * x))
    return 0.5 * k * (length - 1.0) ** 2


def rosenbrock(x):
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)


def polar(x):
    radius, angle = x
    return np.array([radius * np.cos(angle), radius * np.sin(angle)])


def huber(x, width):
    if abs(x) < width:
        return 0.5 * x * x
    return width * (abs(x) - 0.5 * width)


def guarded(x):
    return np.log(x[0]) * x[1] if x[0] > 0 else 0.0


def wrapped(x):
    return math.erf(x[0] % 2.0) * np.maximum(x[0], x[1])


def determinant(x):
    return np.linalg.det(x)


def lookup(x, i):
    return x[i] ** 2


def chain(x):
    return x[1:] * x[:-1]


def least_squares(x, a, b):
    residual = a @ x - b
    return 0.5 * residual @ residual


def decay(x, steps):
    for _ in range(steps):
        x = x - 0.1 * np.sin(x)
    return x


def network(x, edges):
    return np.sum(np.cos(x[edges[:, 0]] - x[edges[:, 1]]))


NETWORK = {"x": real("n"), "edges": integer(("m", 2), low=0, high=5)}
CASES = [  # a function, its targets, and the other options
    (spring, TARGETS, {"returns": BOTH, "inputs": {"x": V3, "k": 2.0}}),
    (rosenbrock, ["python", "rust"], {"returns": "hessian", "inputs": {"x": V3}}),
    (polar, ["python", "numpy", "c", "rust"], {"inputs": {"x": V2}}),
    (
        huber,
        ["python", "numpy", "c", "rust"],
        {"returns": BOTH, "inputs": {"x": 0.3, "width": 1.0}},
    ),
    (guarded, ["python", "staged"], {"inputs": {"x": V2}}),
    (wrapped, ["python", "rust"], {"returns": BOTH, "inputs": {"x": V2}}),
    (
        determinant,
        ["python", "rust"],
        {"returns": BOTH, "inputs": {"x": np.outer(V2, V2) + np.eye(2)}},
    ),
    (lookup, ["python"], {"inputs": {"x": V3, "i": integer(low=0, high=2)}}),
    (chain, ["python"], {"sparse": True, "inputs": {"x": V3}}),
    (polar, ["python"], {"returns": "vjp", "inputs": {"x": V2}}),
    (rosenbrock, ["python"], {"inputs": {"x": real("n")}}),
    (
        least_squares,
        ["python"],
        {"inputs": {"x": real("n"), "a": real(("m", "n")), "b": real("m")}},
    ),
    (decay, ["python"], {"inputs": {"x": 0.3, "steps": integer(low=1, high=20)}}),
    (network, ["python"], {"returns": "hessian", "sparse": True, "inputs": NETWORK}),
    (network, ["c"], {"inputs": NETWORK}),
]


def file_name(function, target, options):
    kinds = np.atleast_1d(options.get("returns", "jacobian"))
    return f"{'_'.join([function.__name__, *kinds, target])}{TARGETS[target].suffix}.txt"


FILES = {
    file_name(function, target, options): (function, {"target": target, **options})
    for function, targets, options in CASES
    for target in targets
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[needs_c] * (n == "network_jacobian_c.c.txt")) for n in FILES]
)
def test_the_code_is_as_expected(name, request):
    function, options = FILES[name]
    source = generate(function, **options).source
    if request.config.getoption("--rewrite-expected"):
        (FOLDER / name).write_text(source, newline="\n")
    assert source == (FOLDER / name).read_text(), "if it is better, run with --rewrite-expected"


def test_no_file_is_left_over():
    assert {each.name for each in FOLDER.iterdir()} == set(FILES)

"""`layout="matrix"`: a row for each output and a column for each input, in every form of code."""

import runpy

import numpy as np
import pytest
from differencing import assert_close, slopes
from toolchains import needs_c, needs_rust

from dstar_check.commands import check as check_command
from dstar_check.commands.generate import main
from dstar_core import generate, integer, real
from dstar_core.errors import MarkError

STATE = np.array([[0.4], [-1.3], [0.9]])
CONTROL = np.array([[0.7, 0.2]])
FORMS = [
    pytest.param({}, id="python"),
    pytest.param({"unroll": False}, id="arrays"),
    pytest.param({"target": "numpy"}, id="numpy"),
    pytest.param({"target": "staged"}, id="staged"),
    pytest.param({"target": "c"}, id="c", marks=needs_c),
    pytest.param({"target": "c", "unroll": False}, id="c with loops", marks=needs_c),
    pytest.param({"target": "rust"}, id="rust", marks=needs_rust),
]


def motion(x, u):
    return np.sin(x[:2]) * x[2, 0] + u.T**2


def distance(x, u):
    return np.sqrt(np.sum(x * x)) * u[0, 1]


def matrices(function, **options):
    inputs = {"x": real((3, 1)), "u": real((1, 2))}
    return generate(function, inputs=inputs, layout="matrix", effort="quick", **options).function


@pytest.mark.parametrize("options", FORMS)
def test_each_variable_has_a_matrix_and_the_value_keeps_its_shape(options):
    function = matrices(motion, wrt=("x", "u"), returns=("value", "jacobian"), **options)
    value, (by_x, by_u) = function(STATE, CONTROL)
    assert_close(value, motion(STATE, CONTROL))
    assert_close(by_x, slopes(lambda x: motion(x, CONTROL), STATE).reshape(2, 3))
    assert_close(by_u, slopes(lambda u: motion(STATE, u), CONTROL).reshape(2, 2))


@pytest.mark.parametrize("options", FORMS)
def test_one_output_has_one_row_and_a_square_hessian(options):
    row, hessian = matrices(distance, returns=("gradient", "hessian"), **options)(STATE, CONTROL)
    length = np.linalg.norm(STATE)
    assert_close(row, 0.2 * STATE.T / length)
    assert_close(hessian, 0.2 * (np.eye(3) - STATE @ STATE.T / length**2) / length)


def test_several_outputs_have_a_hessian_each_and_products_keep_their_shapes():
    hessians, product = matrices(motion, returns=("hessian", "jvp"))(STATE, CONTROL, STATE)
    first = lambda x: slopes(lambda y: motion(y, CONTROL), x, 1e-4)  # noqa: E731
    assert_close(hessians, slopes(first, STATE, 1e-4).reshape(2, 3, 3))
    assert_close(product, first(STATE).reshape(2, 3) @ STATE)


def test_open_sizes_and_assembled_matrices():
    def network(x, edges):
        return np.sum((x[edges[:, 0]] - x[edges[:, 1]]) ** 2)

    inputs = [real(("n", 2)), integer(("m", 2), low=0, high=3)]
    x, edges = np.arange(6.0).reshape(3, 2) ** 2, np.array([[0, 1], [1, 2]])
    laplacian = 2.0 * np.kron([[1, -1, 0], [-1, 2, -1], [0, -1, 1]], np.eye(2))
    for options in ({}, {"projected": True}, {"sparse": True}):
        kinds = ("gradient", "hessian")
        made = generate(network, returns=kinds, inputs=inputs, layout="matrix", **options)
        row, hessian = made.function(x, edges)
        assert_close(row, x.reshape(1, 6) @ laplacian)
        assert_close(hessian.toarray() if "sparse" in options else hessian, laplacian)


def test_other_layouts_are_refused():
    with pytest.raises(MarkError, match="the only `layout`"):
        generate(distance, layout="diagonal")


MODEL = """\
import numpy as np


# dstar: differentiable(inputs={"x": real((3, 1))})
def measure(x):
    return np.sin(x[:2]) * x[2, 0]
"""


def test_the_command_writes_the_layout_into_the_mark(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (model := tmp_path / "model.py").write_text(MODEL)
    command = ["model.py::measure", "--layout", "matrix"]
    assert main([*command, "--write"]) == 0
    assert '# dstar: derivative_of(measure, layout="matrix")' in model.read_text()
    module = runpy.run_path(str(model))
    assert_close(module["measure_jacobian"](STATE), slopes(module["measure"], STATE).reshape(2, 3))
    assert main([*command, "--check"]) == 0
    assert main(["model.py::measure", "--check"]) == 1  # the default layout is another function
    assert check_command.main(["model.py"]) == 0

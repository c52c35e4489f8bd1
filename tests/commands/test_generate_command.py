"""What `dstar-generate` prints."""

import numpy as np
import pytest

MODEL = """
    import numpy as np

    # dstar: differentiable(inputs={"x": real(2), "k": real()})
    def energy(x, k):
        return k * x[0] ** 2 * x[1]

    # dstar: differentiable(inputs={"x": real(2)})
    def field(x):
        return np.array([x[0] * x[1], x[0], 3 * x[1]])

    # dstar: differentiable(inputs={"x": real(2)})
    def broken(x):
        return x[0] + undefined
"""


def printed(project, name, *options):
    project.write("model.py", MODEL)
    done = project.generate(f"model.py::{name}", *options)
    assert done.returncode == 0, done.stderr
    namespace = {}
    exec(done.stdout, namespace)
    return list(namespace.values())[-1]


def test_the_gradient_is_the_default(project):
    np.testing.assert_allclose(printed(project, "energy")([2, 3], 5), [60, 20])


def test_a_jacobian_has_its_outputs_first(project):
    np.testing.assert_allclose(printed(project, "field")([2, 3]), [[3, 2], [1, 0], [0, 3]])


def test_a_hessian(project):
    hessian = printed(project, "energy", "--returns", "hessian")
    np.testing.assert_allclose(hessian([2, 3], 5), [[30, 20], [20, 0]])


def test_several_inputs_and_results(project):
    options = "--wrt", "x", "--wrt", "k", "--returns", "value", "--returns", "gradient"
    value, (by_x, by_k) = printed(project, "energy", *options)([2, 3], 5)
    np.testing.assert_allclose([value, *by_x, by_k], [60, 60, 20, 12])


@pytest.mark.parametrize(
    ("arguments", "start", "hint"),
    [
        ("model.py::enrgy", "model.py:1:", "`energy`"),
        ("model.py::np", "model.py:1:", "not a function"),
        ("model.py::energy --wrt y", "model.py:4:", "`y`"),
        ("model.py::energy --returns hesian", "model.py:4:", "hessian"),
        ("model.py::broken --write", "model.py:13:", "undefined"),
        ("absent.py::energy", "absent.py:", "cannot read"),
        ("model.py", "usage:", "model.py::energy"),
    ],
)
def test_an_error_names_the_line_and_changes_nothing(project, arguments, start, hint):
    before = project.write("model.py", MODEL).read_bytes()
    done = project.generate(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(start)
    assert hint in done.stderr
    assert project.read("model.py").encode() == before

"""Written code reads the module's floats by name, and so follows a change to them."""

import pytest

MODEL = """\
import numpy as np

K, REST, DT = 3.0, 0.5, 0.25
weight = direction = 2.0


def spring(r):
    return K * (r - REST) ** 2 if r > REST else REST * r


# dstar: differentiable(inputs={"x": real(3)})
def energy(x):
    weight = 2.0
    return weight * spring(np.linalg.norm(x)) + direction * x[0]


# dstar: differentiable(inputs={"x": real("n")})
def flow(x):
    for _ in range(round(1 / DT)):
        x = x - DT * K * np.sin(x)
    return x @ x


# dstar: differentiable(inputs={"x": real()})
def sampled(x):
    return np.sum(np.sin(x * np.arange(0, 1, DT)))
"""


@pytest.mark.parametrize(
    "request_",
    ["energy", "energy --target numpy", "energy --target staged", "energy --returns jvp", "flow"],
)
def test_the_code_follows_a_change(project, request_):
    path = project.write("model.py", MODEL)
    arguments = [*f"model.py::{request_}".split(), "--effort", "quick"]
    done = project.generate(*arguments, "--write")
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    changed = path.read_text().replace("3.0, 0.5, 0.25", "1.5, 1.25, 0.1")
    path.write_text(changed.replace("direction = 2.0", "direction = 7.0"))
    assert [each["status"] for each in project.checks()] == ["pass"]


def test_printed_code_stands_alone(project):
    project.write("model.py", MODEL)
    namespace = {}
    exec(project.generate("model.py::energy", "--effort", "quick").stdout, namespace)
    assert namespace["energy_gradient"]([1.0, 0.0, 0.0]).tolist() == pytest.approx([8, 0, 0])


def test_a_constant_that_decides_a_shape_becomes_a_number_with_a_warning(project):
    project.write("model.py", MODEL)
    done = project.generate("model.py::sampled", "--effort", "quick")
    assert "DT" not in done.stdout
    assert "written as numbers" in done.stderr

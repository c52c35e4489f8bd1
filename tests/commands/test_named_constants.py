"""Written code reads the module's floats and data by name, and so follows a change to them."""

import numpy as np
import pytest

pytestmark = pytest.mark.thorough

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


def test_a_constant_that_decides_a_shape_becomes_a_number_with_a_note(project):
    project.write("model.py", MODEL)
    done = project.generate("model.py::sampled", "--effort", "quick")
    assert "DT" not in done.stdout
    assert "written as numbers" in done.stderr


TABLES = """\
import numpy as np

SEED = 1
SIZE = {size}
DATA = np.random.default_rng(SEED).normal(size=SIZE)
BUFFER = np.ones(3)


# dstar: differentiable(inputs={{"p": real(2)}})
def misfit(p):
    return np.sum((np.sin(p[0] * DATA) - p[1] - DATA.mean()) ** 2)


# dstar: differentiable(inputs={{"p": real(3)}})
def buffered(p):
    BUFFER[:] = p * p
    return BUFFER @ p
"""


@pytest.mark.parametrize(
    ("size", "options"),
    [(3, ""), (3, "--target numpy"), (50, ""), (50, "--unroll"), (50_000, "--returns hessian")],
)
def test_the_code_reads_a_table_of_data_by_name(project, size, options):
    path = project.write("model.py", TABLES.format(size=size))
    done = project.generate("model.py::misfit", "--effort", "quick", "--write", *options.split())
    assert done.returncode == 0, done.stderr
    path.write_text(path.read_text().replace("SEED = 1", "SEED = 2"))
    assert [each["status"] for each in project.checks()] == ["pass"]


def test_printed_code_holds_the_table_and_rejects_one_of_another_shape(project):
    project.write("model.py", TABLES.format(size=50))
    namespace = {}
    exec(project.generate("model.py::misfit").stdout, namespace)
    data = np.random.default_rng(1).normal(size=50)
    assert namespace["misfit_gradient"]([0.0, 1.0])[1] == pytest.approx(100 * (1 + data.mean()))
    namespace["DATA"] = data[:10]
    with pytest.raises(ValueError, match=r"DATA must have the shape \(50,\)"):
        namespace["misfit_gradient"]([0.0, 1.0])


def test_a_buffer_is_not_taken_for_data(project):
    project.write("model.py", TABLES.format(size=3))
    namespace = {}
    exec(project.generate("model.py::buffered", "--effort", "quick").stdout, namespace)
    assert namespace["buffered_gradient"]([1.0, 2.0, 3.0]).tolist() == pytest.approx([3, 12, 27])


@pytest.mark.parametrize(("option", "is_unrolled"), [((), False), (("--unroll",), True)])
def test_code_for_a_file_keeps_modest_arrays_whole(project, option, is_unrolled):
    project.write("model.py", TABLES.format(size=20))
    source = project.generate("model.py::misfit", "--effort", "quick", *option).stdout
    assert ("DATA[19]" in source) == is_unrolled

"""Input kinds, paths and inference."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation
from verdicts import assert_tells_apart, opaque, verdict

from dstar_core import drawn, integer, near, perturbed, real, rotation, symmetric, unit

both_oracles = pytest.mark.parametrize("form", [lambda f: f, opaque], ids=["traced", "opaque"])
A = np.array([1.0, -2.0, 0.5])


def cubes(x):
    return np.sum(np.asarray(x) ** 3)


KINDS = {
    "named": real("n"),
    "bounded": real(3, low=[0, 1, -5], high=[1, 100, -4]),
    "log": real(2, low=1e-3, high=1e3, log=True),
    "single": real(3, dtype=np.float32),
    "near": near([2.0, 0.0, -30.0]),
    "drawn": drawn(lambda rng: rng.dirichlet([2, 2, 2])),
    "fixed": [1, 2, 3],
    "unit": unit(3),
    "symmetric": symmetric(2),
    "rotation": rotation(),
    "strategy": arrays(float, 3, elements=st.floats(0.5, 2)),
}


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_at_both_orders(name):
    inputs = {"x": KINDS[name]}
    assert_tells_apart(cubes, lambda x: 3 * x**2, inputs=inputs)
    assert_tells_apart(cubes, lambda x: np.diag(6 * x.ravel()), inputs=inputs, returns="hessian")


@pytest.mark.parametrize("name", ["unit", "symmetric", "rotation"])
def test_products_along_a_constraint(name):
    inputs = {"x": KINDS[name]}
    assert_tells_apart(cubes, lambda x, v: np.sum(3 * x**2 * v), inputs=inputs, returns="jvp")
    assert_tells_apart(cubes, lambda x, v: 6 * x * v, inputs=inputs, returns="hvp")
    assert_tells_apart(opaque(cubes), lambda x: 3 * x**2, inputs=inputs)


def test_a_gradient_may_be_projected_on_the_sphere():
    assert_tells_apart(lambda n: n @ A, lambda n: A - n * (n @ A), inputs=[unit(3)])


@both_oracles
def test_a_log_determinant(form):
    def f(s):
        return 2 * np.sum(np.log(np.diag(np.linalg.cholesky(s))))

    def hessian(s):
        return -np.einsum("ik,jl->ijkl", np.linalg.inv(s), np.linalg.inv(s))

    inputs = [symmetric(2, positive=True)]
    assert_tells_apart(form(f), lambda s: np.linalg.inv(s), inputs=inputs)
    assert_tells_apart(form(f), hessian, inputs=inputs, returns="hessian")


def skew(w):
    return np.cross(np.eye(3), w)


def turned(r, d):
    return r @ Rotation.from_rotvec(d).as_matrix()


@both_oracles
def test_a_rotation_perturbed_on_the_right(form):
    def hessian(r):
        return (np.outer(r[2], A) + np.outer(A, r[2])) / 2 - (r[2] @ A) * np.eye(3)

    inputs = [perturbed(rotation(), turned)]
    right, left = (lambda r: -r @ skew(A)), (lambda r: -skew(r @ A))
    assert_tells_apart(form(lambda r: r @ A), right, left, inputs=inputs)
    assert_tells_apart(form(lambda r: r[2] @ A), hessian, inputs=inputs, returns="hessian")


def test_a_quaternion():
    def plus(q, d):
        return (Rotation.from_quat(q) * Rotation.from_rotvec(d)).as_quat()

    assert_tells_apart(
        lambda q: Rotation.from_quat(q).apply(A),
        lambda q: -Rotation.from_quat(q).as_matrix() @ skew(A),
        inputs=[perturbed(unit(4), plus)],
    )


def test_a_plus_that_normalises():
    inputs = [perturbed(real(3), lambda n, d: (n + d) / np.linalg.norm(n + d))]
    assert_tells_apart(lambda n: n @ A, lambda n: A - n * (n @ A), inputs=inputs)


class Pose(NamedTuple):
    r: np.ndarray
    t: np.ndarray


@pytest.mark.parametrize("size", [None, 6])
def test_a_pose(size):
    def plus(pose, d):
        return Pose(turned(pose.r, d[:3]), pose.t + pose.r @ d[3:])

    assert_tells_apart(
        lambda pose: pose.r @ A + pose.t,
        lambda pose: np.hstack([-pose.r @ skew(A), pose.r]),
        inputs=[perturbed(Pose(rotation(), real(3)), plus, size)],
    )


@both_oracles
def test_the_logarithm_of_a_parameter(form):
    inputs = [perturbed(real(low=0.1, high=10), lambda x, d: x * np.exp(d))]
    assert_tells_apart(form(cubes), lambda x: 3 * x**3, inputs=inputs)
    assert_tells_apart(form(cubes), lambda x: 9 * x**3, inputs=inputs, returns="hessian")


LOW, HIGH = np.array([2.0, 5.0]), np.array([2.01, 5.5])
BOX = real(2, low=LOW, high=HIGH)


@pytest.mark.parametrize(
    ("kind", "options", "derivative"),
    [
        (BOX, {}, lambda x: 3 * x**2),
        (BOX, {"returns": "hessian"}, lambda x: np.diag(6 * x)),
        (BOX, {"returns": "hvp"}, lambda x, v: 6 * x * v),
        (BOX, {"wrt": "x[1]"}, lambda x: 3 * x[1] ** 2),
        ([real(low=2, high=2.01), real(low=5, high=5.5)], {}, lambda x: 3 * x**2),
        (perturbed(BOX, lambda x, d: x * np.exp(d)), {}, lambda x: 3 * x**3),
    ],
)
def test_the_code_is_never_called_outside_its_bounds(kind, options, derivative):
    seen = set()

    def f(x):
        seen.add(np.asarray(x).tobytes())
        return cubes(x)

    assert_tells_apart(opaque(f), derivative, inputs=[kind], **options)
    points = np.array([np.frombuffer(each) for each in seen])
    assert np.all((points >= LOW) & (points <= HIGH))


def test_unequal_names_have_unequal_sizes():
    inputs = {"w": real(("m", "n")), "x": real("n")}
    assert_tells_apart(lambda w, x: w @ x, lambda w: w, wrt="x", inputs=inputs)
    assert verdict(lambda w, x: w @ x, lambda w: w.T, wrt="x", inputs=inputs).status == "fail"


def test_repeated_indices():
    def last_wins(x, rows):
        gradient = np.zeros(5)
        gradient[rows] = 2 * x[rows]
        return gradient

    assert_tells_apart(
        lambda x, rows: np.sum(x[rows] ** 2),
        lambda x, rows: 2 * x * np.bincount(rows, minlength=5),
        last_wins,
        inputs=[real(5), integer(3, low=0, high=4)],
    )


@dataclass(frozen=True, slots=True)
class Spring:
    k: float
    rest: float


class Coil(NamedTuple):
    k: float
    rest: float


@pytest.mark.parametrize("holder", [Spring, Coil])
@pytest.mark.parametrize("k", [2.0, real(low=1, high=3)])
def test_paths_into_records(holder, k):
    def energy(x, s):
        return s.k * (x - s.rest) ** 2

    def gradient(x, s):
        return Coil((x - s.rest) ** 2, -2 * s.k * (x - s.rest))

    inputs = {"s": holder(k, 0.5)}
    assert_tells_apart(energy, lambda x, s: gradient(x, s).k, wrt="s.k", inputs=inputs)
    assert_tells_apart(energy, gradient, wrt="s", inputs=inputs)


def test_paths_into_a_dict():
    def f(params):
        return params["k"] * cubes(params["w"])

    def gradient(params):
        return {"w": 3 * params["k"] * params["w"] ** 2, "k": cubes(params["w"])}

    inputs = {"params": {"k": real(), "w": real("n"), "name": "cubic"}}
    assert_tells_apart(f, gradient, inputs=inputs)
    assert_tells_apart(
        f,
        lambda params, d: sum(np.sum(g * d[key]) for key, g in gradient(params).items()),
        inputs=inputs,
        returns="jvp",
    )
    assert_tells_apart(f, lambda params: cubes(params["w"]), wrt='params["k"]', inputs=inputs)


def by_default(x, power=3):
    return x**power


def by_annotation(x: Annotated[np.ndarray, real(2, low=0)], n: int, flip: bool):
    return np.sum(np.log(x)) * n * (-1 if flip is True else 1)


def by_unpacking(x):
    a, b = x
    return a * b


@pytest.mark.parametrize(
    ("function", "derivative"),
    [
        (by_default, lambda x, power=3: power * x ** (power - 1)),
        (by_annotation, lambda x, n, flip: (-n if flip else n) / x),
        (by_unpacking, lambda x: x[::-1]),
        (lambda x: x[0] * x[2], lambda x: np.array([x[2], 0, x[0]])),
        (lambda x: np.cross(A, x), lambda x: skew(A)),
    ],
)
def test_inference(function, derivative):
    assert_tells_apart(function, derivative)


def test_a_failed_guess_shows_the_inputs_to_write():
    result = verdict(lambda x: np.ones((2, 7)) @ x, lambda x: np.ones((2, 7)))
    assert result.status == "error"
    assert 'inputs={"x": real(3)}' in result.findings[0].message

"""The rotations against SciPy's, and their derivatives at zero, at the seams and near pi."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from supported import differences

from dstar_core import generate, hessian, jacobian, real, rotations

AXES = rotations.normalise(np.random.default_rng(0).normal(size=(12, 3)))
ANGLES = (0.0, 1e-200, 1e-9, 0.199, 0.2, 0.999, 1.001, 2.0, np.pi - 1e-9)


def round_trip(v):
    return rotations.matrix_to_vector(rotations.vector_to_matrix(v))


@pytest.mark.parametrize("angle", ANGLES)
def test_values_match_scipy(angle):
    v = angle * AXES
    matrix, q = (
        Rotation.from_rotvec(v).as_matrix(),
        np.roll(Rotation.from_rotvec(v).as_quat(), 1, -1),
    )
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        pairs = [
            (rotations.vector_to_matrix(v), matrix),
            (rotations.vector_to_quaternion(v), q),
            (rotations.quaternion_to_matrix(3 * q), matrix),
            (rotations.matrix_to_quaternion(matrix), q),
            (rotations.matrix_to_vector(matrix), v),
            (rotations.quaternion_to_vector(-2 * q), v),
            (
                rotations.quaternion_to_matrix(rotations.quaternion_product(q, q[0])),
                matrix @ matrix[0],
            ),
            (
                rotations.quaternion_to_matrix(rotations.quaternion_conjugate(q)),
                matrix.swapaxes(1, 2),
            ),
            (rotations.hat(v) @ AXES[0], np.cross(v, AXES[0])),
        ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, 0, 4e-15)


@pytest.mark.parametrize("unroll", [True, False])
def test_the_logarithm_undoes_the_exponential_to_second_order(unroll):
    options = {"inputs": {"v": real(3, low=-1, high=1)}, "effort": "quick", "unroll": unroll}
    code = generate(round_trip, returns=("jacobian", "hessian"), **options).function
    for angle in ANGLES:
        for axis in (*AXES[:3], *np.eye(3)):
            first, second = code(angle * axis)
            np.testing.assert_allclose(first, np.eye(3), 0, 1e-13)
            np.testing.assert_allclose(second, 0, 0, 1e-11)


def test_the_exponential_has_the_generators_as_derivatives_at_zero():
    generators = rotations.hat(np.eye(3))
    products = np.einsum("aij,bjk->ikab", generators, generators)
    first, second = (
        order(rotations.vector_to_matrix)(np.zeros(3)) for order in (jacobian, hessian)
    )
    np.testing.assert_allclose(first, np.moveaxis(generators, 0, -1), 0, 1e-15)
    np.testing.assert_allclose(second, (products + products.swapaxes(2, 3)) / 2, 0, 1e-15)


@pytest.mark.parametrize("x", [0.0, 1e-9, 0.4999, 0.5001, -3.0])
def test_sinc_is_smooth(x):
    slope = jacobian(lambda t: rotations.sinc(t))
    assert rotations.sinc(x) == pytest.approx(np.sinc(x / np.pi), abs=1e-15)
    assert slope(x) == pytest.approx(differences(rotations.sinc, np.array([x])).item(), abs=1e-9)
    bend = differences(lambda t: slope(t[0]), np.array([x])).item()
    assert hessian(lambda t: rotations.sinc(t))(x) == pytest.approx(bend, abs=1e-9)


def test_the_conventions_at_zero():
    def lengths(v):
        return np.hstack([rotations.norm(v), rotations.normalise(v), rotations.cos_of_root(v @ v)])

    returns = ("value", "jacobian", "hessian")
    code = generate(lengths, returns=returns, inputs={"v": real(3)}, effort="quick").function
    value, first, second = code(np.zeros(3))
    assert value.tolist() == [0, 0, 0, 0, 1] and not first.any() and not second[:4].any()
    np.testing.assert_allclose(second[4], -np.eye(3))


def test_a_vector_of_the_wrong_length_is_rejected():
    with pytest.raises(ValueError, match="last axis of length 3"):
        rotations.vector_to_matrix(np.zeros(4))

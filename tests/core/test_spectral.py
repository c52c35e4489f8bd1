"""Derivatives through `svd` and `eigh`, at distinct, close and repeated values."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from dstar_check import check
from dstar_core import DstarError, generate, gradient, hessian, jacobian, real

pytestmark = pytest.mark.thorough

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "corotated.py"))
RNG = np.random.default_rng(0)
Q, P = (q * np.linalg.det(q) for q in np.linalg.qr(RNG.normal(size=(2, 3, 3)))[0])
A, B = RNG.normal(size=(2, 3, 3))
EYE = np.eye(3)
GAPS = (0, 1e-12, 1e-8, 2e-5, 3e-4, 0.2)
POINTS = [EYE, Q, Q * [1.5, 0.7, 0.7] @ P, *(Q * [1.2 + 2 * g, 1.2 + g, 1.2] @ P for g in GAPS)]
POINTS += [Q * [1 + g, 1, 1 - 2 * g] @ P for g in (1e-8, 1e-6)]


def of_values(F):
    a, b, c = np.linalg.svd(F, compute_uv=False)
    return (a - 1) ** 2 + (b - 1) ** 2 + (c - 1) ** 2 + np.log(a * b * c) ** 2 + a * b * c


def of_strain(F):
    w = np.linalg.eigvalsh(F.T @ F - EYE)
    return np.sum((np.sqrt(1 + w) - 1) ** 2)


def corotated(F):
    return EXAMPLE["energy"](F, 1.0, 2.0)


def kabsch(F):
    U, _, Vt = np.linalg.svd(F)
    return U @ np.diag([1.0, 1.0, np.linalg.det(U @ Vt)]) @ Vt


def coupled(F):
    U, s, Vt = np.linalg.svd(F)
    return (U * (np.log(s) + np.sum(np.log(s)) / s)) @ Vt


def stretches(F):
    U, s, Vt = np.linalg.svd(F)
    return Vt.T @ np.diag(s) @ Vt + (U / s) @ U.T + (Vt.T * s**2) @ U.T


def logarithm(F):
    w, V = np.linalg.eigh(F.T @ F)
    return V @ np.diag(np.log(w)) @ V.T


def near_zero(F):
    w, V = np.linalg.eigh((F.T @ F - EYE) / 2)
    return np.einsum("ik,k,jk->ij", V, np.exp(w) - 1 - w, V)


def signed(F):
    U, s, Vt = np.linalg.svd(F)
    if np.linalg.det(U) < 0:
        U[:, 2] *= -1
        s[2] *= -1
    if np.linalg.det(Vt) < 0:
        Vt[2] *= -1
        s[2] *= -1
    return U @ np.diag(2 * (s - 1) + np.prod(s) / s) @ Vt


def chained(F):
    return np.sum(np.exp(np.linalg.eigvalsh(logarithm(F)))) * of_strain(F + EYE)


def membrane(F):
    return np.sum(np.linalg.svd(F[:, :2], compute_uv=False) ** 3)


def batched(F):
    U, s, Vt = np.linalg.svd(np.stack([F, F + 0.1 * A]))
    return np.sum(s**3) * np.sum((U * np.log(s)[:, None, :]) @ Vt * B) / 10


def largest(F):
    return (np.linalg.svd(F)[1][0] - 1) ** 2


def directions(F):
    U, _, Vt = np.linalg.svd(F)
    return U[:, 0] ** 2 + Vt[1] ** 2 + np.linalg.eigh(F, "U")[1][:, 0] ** 2


def weighted(F):
    U, s, Vt = np.linalg.svd(F)
    return (U * (s - 1) * np.array([1.0, 2.0, 3.0])) @ Vt


def along(f, step, h=1e-3):
    weights = {1: 45, 2: -9, 3: 1}
    return lambda x: (
        sum(w * (f(x + k * h * step) - f(x - k * h * step)) for k, w in weights.items()) / (60 * h)
    )


def assert_right(f, first, second, F):
    slope, bend = along(f, A)(F), along(along(f, A), B)(F)
    assert np.allclose(np.tensordot(first, A), slope, 1e-8, 1e-8)
    assert np.allclose(np.tensordot(np.tensordot(second, A), B), bend, 1e-6, 1e-6)


def derivatives(f, target="python", returns=("jacobian", "hessian")):
    return generate(f, inputs={"F": real((3, 3))}, returns=returns, target=target, unroll=False)


@pytest.mark.parametrize(
    ("f", "target"),
    [
        *((f, "python") for f in (of_values, of_strain, corotated, kabsch, signed, stretches)),
        *((f, "python") for f in (near_zero, membrane, batched)),
        *((f, "staged") for f in (of_strain, corotated)),
    ],
)
def test_generated_code_is_right_where_values_repeat(f, target):
    code = derivatives(f, target).function
    for F in POINTS:
        assert_right(f, *code(F), F)


@pytest.mark.parametrize("f", [of_values, coupled, logarithm, chained])
def test_the_sweeps_are_right_at_the_identity(f):
    assert_right(f, jacobian(f)(EYE), hessian(f)(EYE), EYE)


def test_the_polar_decomposition_of_scipy():
    polar = pytest.importorskip("scipy.linalg").polar

    def factors(F):
        return np.stack([*polar(F), polar(F, "left")[1]])

    assert_right(factors, jacobian(factors)(Q), hessian(factors)(Q), Q)


def test_tiny_values_are_not_taken_for_equal_ones():
    def logarithms(F):
        return np.sum(np.log(np.linalg.svd(F, compute_uv=False)))

    assert np.isnan(hessian(logarithms)(np.diag([3e-11, 2e-11, 1e-11]))).any()
    F = Q * [3e-8, 2e-8, 1e-8] @ P
    inverse = np.linalg.inv(F)
    assert np.allclose(hessian(logarithms)(F), -np.einsum("jk,li->ijkl", inverse, inverse))


def test_inverted_and_flat_elements_keep_their_rotation():
    code = derivatives(corotated).function
    for last in (-0.5, 1e-9, 0.0):
        F = Q * [1.3, 1.3, last] @ P
        assert_right(corotated, *code(F), F)


@pytest.mark.parametrize("f", [largest, directions, weighted])
def test_what_is_not_smooth_is_right_apart_and_nan_at_a_tie(f):
    code, F = derivatives(f).function, Q * [2.0, 1.2, 0.5] @ P
    assert_right(f, *code(F), F)
    assert_right(f, jacobian(f)(F), hessian(f)(F), F)
    assert np.isnan(code(EYE)[1]).any()


def test_the_checker_has_an_exact_reference():
    energy, stress = EXAMPLE["energy"], EXAMPLE["stress"]
    inputs = {"F": real((3, 3)), "mu": 1.0, "lam": 2.0}
    right = check(energy, stress, wrt="F", inputs=inputs)
    assert right.status == "pass" and "symbolic" in right.oracles
    spoiled = check(energy, lambda F, mu, lam: stress(F, mu, 1.01 * lam), wrt="F", inputs=inputs)
    assert spoiled.status == "fail"


@pytest.mark.parametrize(("factor", "status"), [(2.0, "pass"), (2.01, "fail")])
def test_the_checker_judges_a_hessian_at_the_identity(factor, status):
    def squares(F):
        return np.sum(np.linalg.svd(F, compute_uv=False) ** 2)

    def bend(F):
        return factor * np.eye(9).reshape(3, 3, 3, 3)

    result = check(squares, bend, returns="hessian", inputs={"F": EYE})
    assert result.status == status and "symbolic" in result.oracles


def test_newton_finds_the_equilibrium_from_rest():
    code, F = derivatives(corotated).function, EYE
    load = np.array([[0.6, 0.1, 0.0], [0.0, 0.2, 0.1], [0.05, 0.0, 0.3]])
    for _ in range(7):  # a spring to the rest state holds the rotation
        stress, stiffness = code(F)
        residual = (stress + F - EYE - load).ravel()
        F = F - np.linalg.solve(stiffness.reshape(9, 9) + np.eye(9), residual).reshape(3, 3)
    assert np.abs(EXAMPLE["stress"](F, 1.0, 2.0) + F - EYE - load).max() < 1e-12


def test_third_derivatives_and_scalar_code_are_refused():
    with pytest.raises(DstarError, match="first and second derivatives only"):
        gradient(hessian(of_strain))(EYE)
    with pytest.raises(DstarError, match="scalar code"):
        generate(of_values, inputs={"F": real((3, 3))}, target="numpy")

"""The targets as `generate` hands them over."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.special
from toolchains import COMPILED, needs_c, needs_rust, rustc

from dstar_core import DstarError, generate, hessian, integer, jacobian, real

BATCHED = ["numpy", *COMPILED]
ALL = ("value", "jacobian", "hessian")
INPUTS = {"x": real((2, 2)), "double": real(), "count": 2}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def swirl(x, double, count):
    radius = np.sqrt(np.sum(x * x))
    return np.array([np.sin(double * radius) * x[0, 0], np.exp(x[1, 1]) ** count, 4.0])


def chain(x):
    return x[1:] * x[:-1] ** 2


def made(target, returns=ALL):
    return generate(swirl, wrt="x", returns=returns, inputs=INPUTS, target=target, effort="quick")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("target", BATCHED)
def test_batch_axes_broadcast_across_arguments(target):
    rng, function = np.random.default_rng(0), made(target).function
    x, double = rng.normal(size=(2, 2, 7)).T, rng.normal(size=(3, 1))
    results = function(x, double, count=2)
    for i, j in np.ndindex(3, 7):
        for result, reference in zip(
            results, (swirl, jacobian(swirl), hessian(swirl)), strict=True
        ):
            np.testing.assert_allclose(result[i, j], reference(x[j], double[i, 0], 2), 1e-10, 1e-13)
    np.testing.assert_allclose(function(x, double[1, 0], 2)[2], results[2][1], 1e-10, 1e-13)
    np.testing.assert_allclose(function(x[4], double[1, 0], 2)[2], results[2][1, 4], 1e-10, 1e-13)
    assert function(np.zeros((0, 2, 2)), 1.0, 2)[1].shape == (0, 3, 2, 2)
    assert np.isnan(function(np.zeros((2, 2)), 1.0, 2)[1]).any()


@pytest.mark.parametrize("target", ["python", *BATCHED])
def test_other_shapes_and_fixed_values_are_rejected(target):
    function = made(target, "jacobian").function
    with pytest.raises(ValueError, match="x must have the shape"):
        function(np.ones(4), 1.0, 2)
    with pytest.raises(ValueError, match="count = 2"):
        function(np.ones((2, 2)), 1.0, 3)


@pytest.mark.parametrize("target", ["python", *BATCHED])
def test_blocks_for_several_inputs_and_integers_at_run_time(target):
    inputs = {"a": real(2), "b": real(), "n": integer(low=1, high=5)}
    options = {"wrt": ("a", "b"), "returns": ("value", "gradient"), "target": target}
    generated = generate(lambda a, b, n: n * b * np.sum(a * a), inputs=inputs, **options)
    value, (by_a, by_b) = generated.function([1, 2], 3, n=7)
    assert (value, by_a.tolist(), by_b) == (105, [42, 84], 35)


@pytest.mark.parametrize("target", ["python", "numpy"])
def test_the_source_is_clean_under_ruff(target):
    pytest.importorskip("ruff")
    source = made(target).source
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=E,F,W,I,B,SIM", "-"]
    run = subprocess.run(command, input=source, text=True, capture_output=True)
    assert run.returncode == 0, run.stdout


def test_the_python_target_compiles_under_numba():
    numba, function = pytest.importorskip("numba"), made("python").function
    arguments = np.array([[0.3, -1.0], [2.0, 0.5]]), 0.7, 2
    for found, wanted in zip(numba.njit(function)(*arguments), function(*arguments), strict=True):
        np.testing.assert_allclose(found, wanted, 1e-12, 1e-14)


@pytest.mark.parametrize(("compiler", "standard"), [("gcc", "c99"), ("g++", "c++11")])
def test_c_compiles_without_warnings(compiler, standard, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    flags = [f"-std={standard}", "-pedantic", "-Wall", "-Wextra", "-Werror", "-fsyntax-only"]
    command = [compiler, *flags, "-x", standard.rstrip("0123456789"), "-"]
    run = subprocess.run(command, input=made("c").source, text=True, capture_output=True)
    assert run.returncode == 0, run.stderr


def Awkward(self_, fn, None_, unused, α):
    Some = fn * self_[0] + None_
    t0 = np.sin(Some) * α
    return np.array([[t0 * Some, t0], [0.0, 1.0]])


@needs_rust
def test_rust_compiles_without_warnings_whatever_the_names(tmp_path):
    inputs = [real(2), real(), real(), real(3), real()]
    awkward = generate(Awkward, returns=ALL, inputs=inputs, target="rust")
    np.testing.assert_allclose(
        awkward.function([1, 2], 3, 4, [0] * 3, 5)[0], Awkward([1], 3, 4, 0, 5)
    )
    (tmp_path / "all.rs").write_text(made("rust").source + awkward.source)
    command = [*rustc(), "--edition=2021", "--crate-type=lib", "-D", "warnings", "all.rs"]
    run = subprocess.run(command, cwd=tmp_path, text=True, capture_output=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("target", ["c", "rust"])
def test_what_a_target_lacks_is_refused_with_its_line(target):
    def f(x: float):
        y = 2 * x
        return scipy.special.erfcx(y)

    with pytest.raises(DstarError, match="cannot write `erfcx`; the `python`") as caught:
        generate(f, target=target)
    assert caught.value.span.line == f.__code__.co_firstlineno + 2


@pytest.mark.parametrize(("target", "variable"), [("c", "CC"), ("rust", "RUSTC")])
def test_without_a_compiler_there_is_source_and_a_clear_error(target, variable, monkeypatch):
    monkeypatch.setenv(variable, "no-such-compiler")
    generated = made(target, "jacobian")
    assert " swirl_jacobian(" in generated.source
    with pytest.raises(DstarError, match=f"no {target.title()} compiler"):
        generated.function(np.ones((2, 2)), 1.0, 2)


@needs_c
def test_the_cache_bears_races_and_is_used_again(tmp_path):
    first, *others = (made("c", "jacobian").function for _ in range(4))
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda function: function(np.eye(2), 1.0, 2), others))
    (library,) = (tmp_path / "dstar" / "c").iterdir()
    inode = library.stat().st_ino
    np.testing.assert_array_equal([first(np.eye(2), 1.0, 2)] * 3, results)
    assert library.stat().st_ino == inode


@needs_c
def test_a_batch_large_enough_for_threads_matches_numpy():
    x = np.random.default_rng(0).normal(size=(100_003, 2, 2))
    found, wanted = (made(target, "jacobian").function(x, 0.7, 2) for target in ("c", "numpy"))
    np.testing.assert_allclose(found, wanted, 1e-9, 1e-12)


def test_sparse_results_hold_only_the_pattern():
    x, options = np.arange(1.0, 7.0), {"inputs": [real(6)], "effort": "quick"}
    generated = generate(chain, returns=ALL, sparse=True, **options)
    value, first, second = generated.function(x)
    assert (first.format, first.nnz, second.shape) == ("csr", 10, (30, 6))
    np.testing.assert_allclose(value, chain(x))
    np.testing.assert_allclose(first.toarray(), jacobian(chain)(x))
    np.testing.assert_allclose(second.toarray().reshape(5, 6, 6), hessian(chain)(x))
    pattern = generate(chain, **options).sparsity["jacobian"]
    np.testing.assert_array_equal(pattern, np.eye(5, 6) + np.eye(5, 6, 1))
    with pytest.raises(DstarError, match="only the `python` target"):
        generate(chain, sparse=True, target="c", **options)


def test_inverse_dynamics_by_d_matches_the_plain_arm(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from problems import arm

    motion = np.random.default_rng(0).normal(size=(3, 6))
    generated = generate(
        arm.symbolic_torques(6), returns="value", inputs=[real(6)] * 3, effort="quick"
    )
    np.testing.assert_allclose(generated.function(*motion), arm.torques(*motion), 1e-10)

"""Standalone C for open sizes and loops."""

import re
import subprocess

import elements
import numpy as np
import pytest
from differencing import assert_close, slopes
from elements import MESH, RESIDUALS, SUMS, assert_curvatures, mesh
from toolchains import needs_c

from dstar_core import generate, integer, real
from dstar_core.backends import c
from dstar_core.errors import DstarError
from dstar_core.generation.c_loops import file

pytestmark = [pytest.mark.thorough, needs_c]
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
MAIN = r"""
#include <stdint.h>
#include <stdio.h>
int swing_value_gradient(
    int64_t, const double *, int64_t, double, const int64_t *, double *, double *);
int main(void) {
    const double x[] = {0.3, -0.8, 1.1};
    const int64_t inside[] = {2, -3}, outside[] = {2, 3};
    double value, g[3];
    int status = swing_value_gradient(3, x, 5000, 0.001, inside, &value, g);
    printf("%d %.17g %.17g %.17g %.17g", status, value, g[0], g[1], g[2]);
    printf(" %d", swing_value_gradient(3, x, 5, 0.001, outside, &value, g));
    printf(" %d", swing_value_gradient(0, x, 5, 0.001, inside, &value, g));
    return 0;
}
"""


def swing(x, steps, h, watched):
    v = np.zeros(len(x))
    for _ in range(steps):
        v = v - h * np.sin(x)
        x = x + h * v
    return x @ x + x[watched[0]] * v[watched[1]]


def in_c(function, **options):
    made = generate(function, target="c", **options)
    assert not re.search(r"__(?!cplusplus)\w|#pragma|#include \"", made.source)
    command = [*c.compiler(), "-std=c99", *STRICT, "-fsyntax-only", "-x", "c", "-"]
    run = subprocess.run(command, input=made.source, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return made


@pytest.mark.parametrize("function", SUMS)
def test_value_gradient_and_hessian(function):
    x, *rest = mesh(9, 14)
    made = in_c(function, inputs=MESH, returns=("value", "gradient", "hessian"))
    value, gradient, hessian = made.function(x, *rest)
    assert value == pytest.approx(function(x, *rest))
    assert_close(gradient, slopes(lambda x: function(x, *rest), x))
    assert hessian.shape == 2 * x.shape
    assert_curvatures(hessian.reshape(x.size, -1), lambda x: function(x, *rest), x)


@pytest.mark.parametrize("function", RESIDUALS)
def test_jacobians_that_are_tall_or_wide(function):
    made = in_c(function, inputs=MESH, wrt=("x", "rest")).function
    for x, edges, rest in (mesh(20, 3), mesh(3, 20)):
        by_x, by_rest = made(np.asfortranarray(x), edges.astype(np.int32), rest)
        assert_close(by_x, slopes(lambda x: function(x, edges, rest), x))  # noqa: B023
        assert_close(by_rest, slopes(lambda rest: function(x, edges, rest), rest))  # noqa: B023


@pytest.mark.parametrize("is_scalar", [True, False])
def test_products_and_the_joined_hessian(is_scalar):
    def f(x, k):
        y = np.sin(k * x[1:]) * x[:-1]
        return np.sum(y) if is_scalar else y

    kinds = ("vjp", "jvp", "hvp", "hessian")
    made = in_c(f, inputs=[real("n"), real()], wrt=("x", "k"), returns=kinds).function
    z, v = np.linspace(0.2, 1.4, 7), np.cos(np.arange(7.0))
    weights = 1.5 if is_scalar else np.arange(5.0)
    vjp, jvp, hvp, hessian = made(z[:-1], z[-1], weights, v[:-1], v[-1])
    jacobian = slopes(lambda z: f(z[:-1], z[-1]), z)
    second = slopes(lambda z: slopes(lambda z: f(z[:-1], z[-1]), z, 1e-4), z, 1e-4)
    assert_close(np.append(*vjp), np.dot(weights, jacobian))
    assert_close(jvp, jacobian @ v)
    assert_close(hessian, second)
    assert_close(np.concatenate([hvp[0], np.asarray(hvp[1])[..., None]], -1), second @ v)


def test_a_program_in_c_calls_it(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "TAPE_BUDGET", 4096)  # so that it needs checkpoints
    inputs = [real("n"), integer(low=2, high=9), real(), integer(2, low=0, high=1)]
    source = in_c(swing, inputs=inputs, returns=("value", "gradient")).source
    (tmp_path / "swing.c").write_text(source)
    (tmp_path / "main.c").write_text(MAIN)
    command = [*c.compiler(), "-std=c99", *STRICT, "swing.c", "main.c", "-lm", "-o", "main"]
    subprocess.run(command, cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout
    status, value, *gradient, outside, empty = map(float, printed.split())
    x, rest = np.array([0.3, -0.8, 1.1]), (5000, 0.001, [2, -3])
    assert (status, outside, empty) == (0, 1, 3)
    assert value == pytest.approx(swing(x, *rest))
    assert_close(gradient, slopes(lambda x: swing(x, *rest), x))


def test_a_count_that_is_read_at_run_time_or_long_stays_a_loop():
    def decay(x, steps):
        for _ in range(steps):
            x = x - 0.001 * np.sin(x)
        return x

    expected = slopes(lambda x: decay(x, 3000), np.array(0.7))
    assert_close(in_c(decay, inputs=[0.3, integer(low=1, high=9)]).function(0.7, 3000), expected)
    made = in_c(decay, inputs=[0.3, 3000], unroll=False)
    assert_close(made.function(0.7, 3000), expected)
    assert made.source.count("sin(") < 20


def test_a_loop_of_no_steps_hides_an_infinite_slope():
    def f(x):
        total = 0.0
        for i in range(len(x)):
            for j in range(i):
                total += x[j] * (x[i] / i)
        return total

    x = np.linspace(0.1, 1, 6)
    assert_close(in_c(f, inputs=[real("n")]).function(x), slopes(f, x))


def test_formulas_in_sizes_and_their_conditions():
    def f(x):
        smooth = np.convolve(x, [1, 2, 1], "same")
        return np.sum(x[: int(0.6 * len(x))] ** 3) + np.sum(np.sin(smooth[::3])) * (len(x) % 4)

    made = in_c(f, inputs=[real("n")])
    for x in (np.linspace(0.1, 1, n) for n in (3, 11, 50)):
        assert_close(made.function(x), slopes(f, x))
    assert "if (!(n >= 3)) return DSTAR_WRONG_SIZE;" in made.source
    with pytest.raises(ValueError, match="n >= 3"):
        made.function(np.ones(2))


def test_an_index_out_of_range_raises():
    gradient, (x, edges, rest) = in_c(elements.springs, inputs=MESH).function, mesh(9, 14)
    with pytest.raises(IndexError):
        gradient(x[:4], edges, rest)


def test_it_can_be_differentiated_again():
    gradient = generate(lambda x: np.sum(x**4), inputs=[real("n")], target="c").function
    x = np.array([1.0, 2.0])
    assert_close(generate(gradient, inputs=[real("n")]).function(x), np.diag(12 * x**2))


def test_what_only_numpy_can_do_is_refused_with_its_line():
    def f(x):
        return np.sum(np.abs(np.fft.fft(x)) ** 3)

    with pytest.raises(DstarError, match="cannot compute `fft") as caught:
        generate(f, inputs=[real("n")], target="c")
    assert caught.value.span.line == f.__code__.co_firstlineno + 1


def test_wrong_c_is_not_handed_over(monkeypatch):
    right = file._portable
    monkeypatch.setattr(file, "_portable", lambda text: right(text).replace("sqrt(", "cbrt("))
    with pytest.raises(DstarError, match="disagrees"):
        generate(elements.springs, inputs=MESH, target="c")


def test_without_a_compiler_nothing_is_given(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(DstarError, match="compiled and verified before you get it"):
        generate(elements.springs, inputs=MESH, target="c")

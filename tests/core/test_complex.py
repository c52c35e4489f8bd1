"""Complex values and Fourier transforms within real functions."""

import numpy as np
import pytest
from differencing import slopes
from unseen import assert_generated, assert_near, assert_traced, drawn, function

from dstar_core import generate, jacobian, real
from dstar_core.errors import UnsupportedError

AT_ANY_SIZE = [
    "np.fft.fft(x).imag * x",
    "np.fft.ifft(np.fft.fft(x) * np.fft.fft(np.sin(x))).real",
    "np.sum(np.abs(np.fft.rfft(x, norm='ortho') + 0.3j) ** 3)",
    "np.fft.irfft(np.fft.rfft(x) ** 2 * (1 + 2j), len(x))",
    "fft.irfft(fft.rfft(x) ** 2)",
    "np.abs(np.fft.fft(x, 2 * len(x))) ** 2",
    "np.fft.fft(x * x, 8).imag",
    "np.fft.irfft(np.exp(1j * x), 9)",
    "np.fft.fftshift(x) * np.fft.ifftshift(x * 1j).imag",
    "np.fft.ifft(2j * np.pi * np.fft.fftfreq(x.size) * np.fft.fft(x**2)).real",
    "np.sum(np.fft.irfft2(np.fft.rfft2(np.outer(x, x[:3])) ** 2, (len(x), 3)) ** 2)",
    "np.angle(np.sum(np.exp(1j * x)) / len(x + 1j) + (x + 0j).shape[0])",
    "np.sqrt(x + 0j).imag + np.sqrt(x + 0j).real",
    "np.sqrt(0.3 - (x + 0j) ** 2).imag + np.log(0.3 - np.sin(x.astype(complex))).imag * x",
    "np.mean(np.exp(1j * x)[x > -0.1]).imag + np.mean(np.exp(1j * x[x > -0.1])).real",
    """
z = np.zeros(len(x), dtype=complex)
z[1:] = np.exp(1j * x[:-1])
z[::2] *= x[0] + 2j
z.imag += x
z[abs(z) > 1.5] = 1j
return (z * z).real
""",
    """
total = 0
for i in range(len(x)):
    total = total * (0.5 + 0.2j) + np.exp(1j * x[i])
return abs(total)
""",
    """
turn, total = 1 + 0j, 0.0
for each in x + 1j:
    turn *= np.exp(0.3j)
    total += turn * each**2 if each.real > 0 else each.imag
return total.imag
""",
    """
z = x.astype(complex)
for _ in range(30):
    z = np.fft.ifft(np.fft.fft(z) * np.exp(-0.1j * np.arange(len(x))))
    z *= np.exp(0.01j * abs(z) ** 2)
return np.sum(z.real * x)
""",
]
AT_ONE_SIZE = [
    """
z = np.ones((2, 2), complex)
row = z[0]
z[0, 1] = x[0] * 1j
row *= x[1] + 1j
z.real[1] = x[2:]
return (z @ z).imag + row.real
""",
    """
z = np.full(4, 1j)
part = z.imag
part[1:] = x[:3]
z += x
return (z * z).imag
""",
    """
z = np.zeros(2, complex)
if x[0] > 0:
    z[0] = cmath.exp(1j * x[1])
    w = 2j
else:
    z += x[2] * 1j
    w = x[3]
return (z * w + w * w * x[1]).real
""",
    """
def wave(t):
    if t > 0:
        return 1j * t * t
    return complex(t, 1)
return (wave(x[0]) * wave(x[1]) * np.array([1j, 2, 3j, 4])[np.argmax(x)]).imag
""",
    """
z = x.astype(complex)
z[0] = 1j
z.real = z.real * x
return (z * x).real
""",
]
REFUSED = [
    "np.linalg.det(np.outer(x, x) * 1j + np.eye(4)).real",
    "np.linalg.eigvalsh(np.outer(x, x) + 0j)",
    "np.arcsin(x * 1j).imag",
    "np.sort(x * 1j).imag",
    "np.max(x * 1j).imag",
    "np.cov(x * 1j).real",
    "np.average(x, weights=x + 1j).real",
    "np.sum(x * 1j, dtype=float)",
    "np.append(x * 1j, values=1.0).imag",
    "np.exp(x * 1j, where=x > 0).imag",
    "math.exp(x[0] * 1j)",
    "np.fft.hfft(x)",
    "fft.dct(x)",
    "fft.fft(x, overwrite_x=True).real",
    "(x * 1j).view(float)",
]


@pytest.mark.parametrize("body", AT_ANY_SIZE)
def test_at_open_sizes(body):
    f, points = function(body), drawn(4, 5, 12, 17)
    assert_traced(f, points[1])
    assert_generated(f, ["n"], points)


@pytest.mark.parametrize("unroll", [True, False])
@pytest.mark.parametrize("body", AT_ONE_SIZE)
def test_stores_and_branches(body, unroll):
    f, points = function(body), drawn(*[4] * 8)
    assert_traced(f, points[0])
    assert_generated(f, [4], points, unroll=unroll)


@pytest.mark.parametrize("body", REFUSED)
def test_the_rest_is_refused_with_its_line(body):
    with pytest.raises(UnsupportedError) as raised:
        jacobian(function(body))(np.arange(1.0, 5.0))
    assert raised.value.span.line == 2


def test_a_complex_result_is_refused():
    with pytest.raises(UnsupportedError, match=r"`\.real`"):
        jacobian(function("np.exp(1j * x)"))(np.ones(2))


def test_a_selection_keeps_its_mask_in_both_parts():
    with pytest.raises(UnsupportedError, match="through a mask"):
        generate(function("np.sum((x[x > 0] + 1j).imag) * x"), inputs=[real("n")])


def test_a_change_under_a_name_that_a_branch_chose_is_refused():
    body = "a, b = x * 1j, x + 1j\nc = a if x[0] > 0 else b\nc[0] = 2\nreturn (a * b).real"
    with pytest.raises(UnsupportedError, match="under another name"):
        generate(function(body), inputs=[real(3)])


def test_a_power_spectrum_is_smooth_at_zero():
    f = function("np.sum(np.abs(np.fft.fft(x)) ** 2 * np.arange(len(x)))")
    assert_traced(f, np.zeros(5))
    assert_generated(f, ["n"], [np.zeros(6), np.ones(7)])


def test_a_quotient_of_huge_values_has_its_slope():
    f = function("(np.exp(400 + 1j * x) / (1 + np.exp(400 + 2j * x))).real")
    assert_traced(f, np.array([0.3, 2.0]))


def misfit(x, data, gain):
    return np.abs(gain * np.exp(1j * x) - data) ** 2


@pytest.mark.parametrize("options", [{"unroll": True}, {"unroll": False}, {"target": "numpy"}])
def test_complex_arguments_are_read_at_run_time(options):
    x, a, b = drawn(3, 3, 3)
    inputs = {"x": real(3), "data": np.array([1j, 2, 3 - 1j]), "gain": 1 + 2j}
    code = generate(misfit, wrt="x", inputs=inputs, **options).function
    expected = slopes(lambda p: misfit(p, a + 1j * b, 0.5j), x)
    assert_near(code(x, a + 1j * b, 0.5j), expected)
    assert_near(jacobian(misfit)(x, a + 1j * b, 0.5j), expected)


def test_a_store_through_a_view_of_another_type_is_refused():
    body = "z = np.zeros(2, complex)\nz.view(float)[:] = x\nreturn (z * z).imag"
    with pytest.raises(UnsupportedError, match="a view of a complex array"):
        jacobian(function(body))(np.ones(4))


@pytest.mark.parametrize("unroll", [True, False])
def test_the_sign_of_a_zero_chooses_the_side_of_a_branch_cut(unroll):
    def f(x):
        return np.sum(np.sqrt(-(x + 0j)).imag + 3 * np.sqrt(-x + 0j).imag)  # -sqrt(x) + 3 sqrt(x)

    code = generate(f, inputs=[real(2, low=1, high=2)], unroll=unroll, effort="quick").function
    np.testing.assert_allclose(code(np.array([1.0, 4.0])), [1.0, 0.5])

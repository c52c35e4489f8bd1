"""Arithmetic, products, norms and linear systems of complex values, and `cmath`."""

import cmath
import math
import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import cast

import numpy as np

from dstar_core.arrays.complexes import Complex, as_complex, is_complex, joined, lifted, parts
from dstar_core.arrays.library import complex_formulas as formulas
from dstar_core.arrays.library.complex_calls import COMPLEX_RULES, traces_both, traces_complex
from dstar_core.arrays.library.operands import array, floats
from dstar_core.arrays.library.reductions import kept, rows_of
from dstar_core.arrays.library.registry import Axis, numpy_functions
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Array
from dstar_core.primitives.exponential import EXPM

HIGHEST_PRODUCT = 100  # as in NumPy, whole powers below it are products, which are smooth at 0


def _parts(r: Recorder, value: object) -> tuple[Array, Array]:
    return cast(tuple[Array, Array], parts(r, value))


def _whole_parts(r: Recorder, value: object) -> tuple[Array, Array]:
    """Both with the value's shape."""
    return _parts(r, as_complex(r, value))


def _joined(r: Recorder, real: object, imag: object) -> Complex:
    return joined(r.lift(real), r.lift(imag))


def _elementwise(function: np.ufunc, r: Recorder, /, *operands: object) -> Complex | Array:
    given = [part for each in operands for part in _parts(r, each)]
    if function in formulas.REAL_VALUED:
        return formulas.REAL_VALUED[function](*given)
    if function is np.divide and not is_complex(operands[1]):
        return _joined(r, given[0] / given[2], given[1] / given[2])
    return _joined(r, *formulas.COMPLEX_VALUED[function](*given))


for _ufunc in (*formulas.COMPLEX_VALUED, *formulas.REAL_VALUED):
    COMPLEX_RULES[_ufunc] = partial(_elementwise, _ufunc)


@traces_complex(np.power, np.float_power)
def _power(r: Recorder, base: object, exponent: object) -> Complex:
    is_plain = isinstance(exponent, int | float | np.integer | np.floating)
    n = float(cast(float, exponent)) if is_plain else math.nan
    if not (n.is_integer() and abs(n) < HIGHEST_PRODUCT):
        return _joined(r, *formulas.power(*_parts(r, base), *_parts(r, exponent)))
    a, b = _whole_parts(r, base)
    factor = formulas.reciprocal(a, b) if n < 0 else (a, b)
    total = (+factor[0], +factor[1]) if n else (a**0, 0 * b**0)
    for digit in f"{int(abs(n)):b}"[1:]:
        total = formulas.multiply(*total, *total)
        total = formulas.multiply(*total, *factor) if int(digit) else total
    return _joined(r, *total)


@traces_both(complex)
def _complex(r: Recorder, real: object = 0.0, imag: object = None) -> Complex:
    if imag is None:
        return as_complex(r, real).each(Traced.item)
    if is_complex((real, imag)):
        return _complex(r, as_complex(r, imag) * 1j + real)
    return _joined(r, *(r.lift(floats(r, each)).item() for each in (real, imag)))


traces_both(np.complex128)(lambda r, x: as_complex(r, x).astype(complex))
traces_complex(np.real)(lambda r, val: as_complex(r, val).real)
traces_both(np.imag)(lambda r, val: lifted(r, val).imag)


@traces_both(np.angle, cmath.phase)
def _angle(r: Recorder, z: object, deg: bool = False) -> Array:
    a, b = _parts(r, z)
    return array(r, np.degrees(np.arctan2(b, a)) if deg else np.arctan2(b, a))


def _of_cmath(function: np.ufunc, r: Recorder, z: object, /) -> Complex | Array:
    return _elementwise(function, r, _complex(r, z))


for _name in "sqrt exp log10 sin cos tan sinh cosh tanh isfinite isinf isnan".split():  # noqa: SIM905
    traces_both(getattr(cmath, _name))(partial(_of_cmath, getattr(np, _name)))
traces_both(cmath.polar)(lambda r, z: (abs(as_complex(r, z)), _angle(r, z)))
traces_both(cmath.rect)(
    lambda r, size, phi: _joined(r, size * np.cos(r.lift(phi)), size * np.sin(r.lift(phi)))
)


@traces_both(cmath.log)
def _log(r: Recorder, z: object, base: object = None) -> Complex | Array:
    value = _of_cmath(np.log, r, z)
    return value if base is None else _elementwise(np.divide, r, value, _log(r, base))


def _product(function: object, r: Recorder, /, *arguments: object, **options: object) -> Complex:
    """Of a function that is linear in each argument: the sum over all choices of their parts."""
    terms: list[tuple[int, list[object]]] = [(0, [])]  # the power of i, and the arguments
    for each in arguments:
        choices = list(enumerate(parts(r, each) if is_complex(each) else [each]))
        terms = [(k + j, [*given, x]) for k, given in terms for j, x in choices]
    if is_complex(tuple(options.values())) or not terms[1:]:
        raise r.unsupported("this keyword of a complex product")
    totals: dict[int, Traced] = {}
    for k, given in terms:
        term = r.lift(r.call(function, given, options))
        term = -term if k % 4 > 1 else term
        totals[k % 2] = totals[k % 2] + term if k % 2 in totals else term
    return Complex(totals[0], totals[1])


def _conjugate(r: Recorder, value: object) -> object:
    return _elementwise(np.conjugate, r, value) if is_complex(value) else value


for _function in numpy_functions(
    "matmul dot inner outer kron tensordot einsum cross convolve matvec"
):
    COMPLEX_RULES[_function] = partial(_product, _function)
for _function in numpy_functions("vdot vecdot vecmat"):
    COMPLEX_RULES[_function] = partial(
        lambda f, r, a, b, **options: _product(f, r, _conjugate(r, a), b, **options), _function
    )
traces_complex(np.correlate)(
    lambda r, a, v, mode="valid": _product(np.correlate, r, a, _conjugate(r, v), mode)
)
traces_complex(np.linalg.multi_dot)(
    lambda r, arrays: reduce(np.dot, [lifted(r, each) for each in arrays])
)
traces_complex(math.prod)(lambda r, factors, *, start=1: math.prod(factors, start=start))


@traces_complex(np.prod)
def _prod(r: Recorder, a: object, axis: Axis = None, *, keepdims: bool = False) -> Complex:
    real, imag = _whole_parts(r, a)
    rows = _joined(r, rows_of(real, axis), rows_of(imag, axis))
    total = reduce(operator.mul, rows, as_complex(r, r.full(rows.real.shape[1:], 1.0)))
    return _joined(r, *(kept(part, real.shape, axis, keepdims) for part in _parts(r, total)))


@traces_complex(np.polyval)
def _polyval(r: Recorder, p: Iterable[object], x: object) -> Complex:
    point = as_complex(r, x)
    total = as_complex(r, r.full(point.real.shape, 0.0))
    for coefficient in p:
        total = total * point + coefficient
    return total


@traces_complex(np.var)
def _var(r: Recorder, a: object, axis: Axis = None, **options: object) -> Traced:
    real, imag = (r.lift(r.call(np.var, (part, axis), options)) for part in _whole_parts(r, a))
    return real + imag


traces_complex(np.std)(lambda r, a, axis=None, **options: _var(r, a, axis, **options) ** 0.5)


@traces_complex(np.linalg.norm, "scipy.linalg.norm")
def _norm(
    r: Recorder, x: object, ord: object = None, axis: Axis = None, keepdims: bool = False
) -> object:
    a, b = _whole_parts(r, x)
    of_vectors = a.ndim == 1 or isinstance(axis, int)
    if ord is None or ord == "fro" or (of_vectors and ord == 2):
        return r.call(np.sum, (a * a + b * b, axis), {"keepdims": keepdims}) ** 0.5
    if not of_vectors and ord in (2, -2, "nuc"):
        raise r.unsupported(f"the `norm` of order {ord} of a complex matrix")
    return r.call(np.linalg.norm, (formulas.absolute(a, b), ord, axis, keepdims), {})


def _embedded(r: Recorder, matrix: object) -> Array:
    """[[A, -B], [B, A]], which does to stacked parts what A + iB does to complex vectors."""
    a, b = _whole_parts(r, matrix)
    return np.concatenate([np.concatenate([a, -b], -1), np.concatenate([b, a], -1)], -2)


def _unstacked(r: Recorder, x: Array) -> Complex:
    n = x.shape[-2] // 2
    return _joined(r, x[..., :n, :].copy(), x[..., n:, :].copy())


@traces_complex(np.linalg.solve, "scipy.linalg.solve")
def _solve(r: Recorder, a: object, b: object) -> Complex:
    sides = as_complex(r, b)
    if sides.real.ndim == 1:
        return _solve(r, a, sides[:, None])[..., 0]
    if not is_complex(a):
        return _joined(r, *(np.linalg.solve(array(r, a), part) for part in _parts(r, sides)))
    return _unstacked(r, np.linalg.solve(_embedded(r, a), np.concatenate(_parts(r, sides), -2)))


def _of_matrix(function: Callable[[Array], Array], r: Recorder, a: object, /) -> Complex:
    """Of a function that is a power series with real coefficients."""
    whole = function(_embedded(r, a))
    return _unstacked(r, whole[..., : whole.shape[-1] // 2])


traces_complex(np.linalg.inv, "scipy.linalg.inv")(partial(_of_matrix, np.linalg.inv))
traces_complex("scipy.linalg.expm")(partial(_of_matrix, EXPM))
traces_complex(np.linalg.matrix_power)(
    lambda r, a, n: _of_matrix(lambda x: np.linalg.matrix_power(x, n), r, a)
)

"""Every operation and library rule, through both sweeps, against central differences."""

import math
import re
from functools import cache

import numpy as np
import pytest
import scipy.special

from dstar_core import generate, hessian, jacobian
from dstar_core.arrays.sweeps import forward, join_rows, replay, reverse, split_rows
from dstar_core.operations import FORMULAS, OPERATIONS, apply
from dstar_core.source.text import remember
from dstar_core.trace.library.registry import RULES
from dstar_core.trace.program import ancestors
from dstar_core.trace.traced import Traced
from dstar_core.trace.tracer import tracing

# Inside every domain, and away from every kink and tie.
X = np.array([0.31, 0.83, 0.57, 0.73, 0.19, 0.44])
PARTS = {
    "a": "x[0]",
    "b": "x[1]",
    "u": "x[:3]",
    "v": "x[3:]",
    "m": "x.reshape(2, 3)",
    "t": "x.reshape(2, 1, 3) * x[:4].reshape(1, 4, 1)",
    "s": "x[:4].reshape(2, 2) + 2 * np.eye(2)",
    "batch": "x[:4].reshape(2, 2) * x[3:].reshape(3, 1, 1) + 2 * np.eye(2)",
    "w": "x * x",
    "z": "np.ones((3, 3))",
}


def table(text):
    return [case.strip() for line in text.splitlines() for case in line.split(";") if case.strip()]


def elementwise(name):
    if name == "frozen":
        return "u + 0 * apply('frozen', v)"
    """A call of the operation, with arguments that broadcast against each other."""
    if name == "polygamma":  # SciPy's is not a ufunc, and its order is whole
        return "apply('polygamma', 2, m) * m"
    arity = len(OPERATIONS[name].partials) if name in OPERATIONS else None
    function = getattr(np, name, None) or getattr(scipy.special, name)
    arguments = ["m + 1" if name == "arccosh" else "m", "v * 0.9"][: arity or function.nin]
    if name.startswith(("logical", "bitwise", "invert")):
        arguments = [f"{each} > 0.5" for each in arguments]
    if name == "where":
        arguments = ["m > 0.5", *arguments]
    return f"{'np' if hasattr(np, name) else 'special'}.{name}({', '.join(arguments)}) * m"


OF_MATH = """sin cos tan asin acos atan sinh cosh tanh asinh atanh exp exp2 expm1 log log1p log2
log10 sqrt cbrt erf erfc fabs degrees radians floor ceil trunc"""

# These also go through the scalar graph and out as code.
UNROLLED = [f"math.{name}(a) * b" for name in OF_MATH.split()] + table("""
math.acosh(1 + a); math.atan2(a, b); math.pow(a, b); math.log(a, b); math.fmod(b, a) * a
math.hypot(a, b, x[2]); math.hypot(-a); math.dist(u, v); math.fsum(e * a for e in u); float(a) * b
a ** 3; a ** -2; a ** 0.5; a ** 2.5; 2 ** m; m ** np.arange(3); (b % a) * a; (b // a) * a
+m - 2 * m.T.T; (5 - 9 * u).astype(int) * u; abs(m - 0.5); np.logaddexp(a, -b)
np.array([0.0, 2.0]) ** (1 + a); sum(u); pow(a, b)
a * isinstance(a, float); a * (type(u) is np.ndarray); a * hasattr(u, "shape")
np.einsum("ij,j->i", m, u); np.einsum("ij,kj", m, m); np.einsum("ii", s); np.einsum("ii->i", s)
np.einsum("...j,j", t, u); np.einsum("ij->", m); np.einsum("ij,k->j", m, u); np.einsum(",i", a, u)
np.einsum("i,ij,j->", x[:2], m, v); np.einsum("ij,ij->ij", m, u[None]); np.einsum("bii->b", batch)
m @ u; u @ m.T; u @ v; m @ m.T; t @ m.T; batch @ s; z @ u; [1.0, 2.0, 3.0] @ u; np.matmul(s, batch)
np.dot(m, u); np.dot(a, u); np.dot(t, m.T); np.dot(s, batch); z.dot(u); u.dot(v); np.inner(m, t)
np.tensordot(m, m); np.tensordot(u, v, 0); np.tensordot(t, m, ([0, 2], [0, 1])); np.vdot(m, m)
np.outer(u, m); np.linalg.multi_dot([s, m, u]); np.kron(s, m); np.kron(u, s); np.kron(a, b)
np.trace(s); np.trace(m, 1); np.trace(batch, axis1=1, axis2=2); np.linalg.matrix_power(s, 3)
np.linalg.matrix_power(s, 0) * a; np.linalg.matrix_power(batch, 0) * a
np.cross(u, v); np.cross(m, u); np.cross(m.T, m.T[::-1], axis=0); np.cross([0, 0, 1], u)
np.linalg.norm(u); np.linalg.norm(m); np.linalg.norm(m, axis=1, keepdims=True); np.linalg.norm(a)
np.linalg.norm(u - 0.5, 1); np.linalg.norm(m, 3, 0); np.linalg.norm(t, "fro", (0, 2))
np.linalg.norm(m, 2, (1,)); np.linalg.norm(m, 1, np.int64(0))
np.array([[a, 1], [0, b]]); np.array(u, ndmin=2); np.asarray([u, v], dtype=float); np.copy(m)
np.asanyarray(u); np.ascontiguousarray(m.T); np.asarray_chkfinite(u); np.real(u); np.float64(a)
np.ascontiguousarray(a); np.array(m, order="F"); np.asarray(m, order="C")
np.reshape(m, (3, 2)); np.reshape(m, (3, 2), order="F"); np.ravel(m.T); m.flatten("F"); m.tolist()
np.transpose(t); np.transpose(t, (1, 2, 0)); np.swapaxes(t, 0, 1); np.moveaxis(t, 0, -1)
np.rollaxis(t, 2); np.broadcast_to(u, (2, 3)); np.full((2, 2), a); np.full_like(m, b)
np.linspace(a, b, 4); np.linspace(u, 1, 3, endpoint=False); np.linspace(0, a, 3)
np.concatenate([u, [1.0], v]); np.concatenate((m, s), -1); np.concatenate([m, u], None)
np.concatenate(m); np.stack([u, v], 1); np.stack([m, m * a], -1); np.stack([u, np.ones(3)])
np.pad(u, 1); np.pad(m, (1, 2), "edge"); np.pad(u, 2, mode="reflect"); np.pad(u, 2, "wrap")
np.squeeze(m[None]); np.expand_dims(m, 1); np.atleast_1d(a); np.atleast_2d(u, v); np.atleast_3d(m)
np.hstack([a, u, 1]); np.vstack([m, u]); np.dstack([u, v]); np.column_stack([u, v]); np.vstack(m)
np.block([[s, m], [m, s]]); np.diag(u); np.diag(m, 1); np.diag([a, 1, b]); np.diagflat(s)
np.diagonal(t, 0, 0, 2); np.tril(m); np.triu(m, 1); np.roll(m, 1, axis=1); np.flip(m); np.fliplr(m)
np.flipud(m); np.rot90(m); np.tile(u, (2, 2)); np.repeat(m, [1, 2], 0); np.repeat(a, 3)
np.take(m, [0, 0, 4]); np.take(x, 2); np.take_along_axis(m, np.array([[0], [2]]), 1)
np.delete(x, [1, 2]); np.split(x, 2); np.array_split(x, [3]); np.hsplit(m, 3); np.vsplit(m, 2)
np.resize(u, (2, 4)); np.append(u, a); np.append([1, 2], u); np.insert(u, 1, b); np.meshgrid(u, v)
np.insert(np.arange(3.0), 1, b); np.broadcast_arrays(m, u); np.meshgrid(u, v, indexing="ij")
a * np.shape(m)[1] * np.ndim(m) * np.size(m); np.zeros_like(u) + np.ones_like(u) * a
a * np.empty_like(m).size; a * np.isscalar(a) * np.isrealobj(a) + np.iscomplexobj(a)
np.ones(2, np.result_type(u)) * a * np.iterable(u); s[np.diag_indices_from(s)]
s[np.triu_indices_from(s)]; s[np.tril_indices_from(s)]
x[[0, 0, 5]]; x[::-2]; m[..., 1]; m[None, :, None]; t[[0, 1], :, [2, 0]]; t[1, :, [0, 0]]; x[[]]
m[np.array([True, False])]; m[np.eye(2, 3) > 0]; t[..., [0, 2]]; a[()]; m.flat[4]; m.item(1, 2)
np.sum(m); np.sum(t, (0, 2)); m.sum(-1, keepdims=True); np.sum(a); np.sum(x[:0]) + a; np.sum([a, b])
np.mean(m); t.mean(1); np.average(m); np.average(u, weights=v); np.average(m, 1, u)
np.average(m, 0, m * m); np.var(m); np.var(m, 1, ddof=1); np.std(m, axis=0); np.std([a, b, 1])
np.prod(x); np.prod(m, 1); np.prod(t, (0, 1), keepdims=True); np.prod(x[:0]) * a; np.prod(a)
np.mean(m[:0], 1); np.var(m[:0], 1); np.mean(u, dtype=float); np.add.reduce(m, 1, keepdims=True)
divmod(b, a); divmod(2, a); special.expit(a - b); special.log_expit(u); special.ndtr(u)
np.cumsum(m); np.cumsum(m, -1); np.cumprod(u); np.cumprod(m, 1); np.diff(x, 2); np.diff(m, axis=0)
np.polyval(u, v); np.polyval([1, 0, 2], a); np.add.reduce(m); np.multiply.reduce(m, 1)
np.subtract.outer(u, m); np.multiply(u, v, out=w[:3]) + w[:3]
np.add.at(w, [0, 0, 2], u) or w; np.subtract.at(z, ([0, 0], [1, 1]), a) or z; z.fill(a) or z
np.copyto(z, u) or z; np.fill_diagonal(z, u) or z; np.fill_diagonal(z, a) or z
np.fill_diagonal(z, x[:2]) or z; np.fill_diagonal(z, m) or z
""")
for name in {"trapezoid", "trapz"} & set(dir(np)):
    UNROLLED += table(f"np.{name}(u, v); np.{name}(m, dx=a, axis=0); np.{name}(m, w.reshape(2, 3))")
if hasattr(np, "matrix_transpose"):
    UNROLLED.append("np.matrix_transpose(t)")

OTHERS = table("""
math.lgamma(a); math.copysign(a, -b); a * math.isnan(a) + b * math.isfinite(a) + math.isinf(a)
max(a, b) * a; min(u) * a; max(e * e for e in u); max(u, key=abs); min(a, 0.1, b) * a
np.max(m); np.amax(t, (0, 1)); m.min(1, keepdims=True); np.amin(u); np.maximum.reduce(m)
np.minimum.reduce(m, 1); np.clip(m, 0.35, b - 0.2); m.clip(None, 0.5); np.linalg.norm(u, np.inf)
np.linalg.norm(m, -np.inf, 1); np.where(m > 0.5, np.sqrt(m - 0.5), a); x[np.where(x > 0.5)]
x[x > 0.5]; np.add(u, v, out=w[:3], where=u > 0.5); np.sort(x); np.sort(m, 0); np.sort(m, None)
a * np.any(m > 0.8); x[:2] * np.all(m > 0.2, axis=1); a * np.any(x[:0]) + b * np.all(x[:0])
x[np.argmax(x)]; x[x.argmin()]; x[np.argsort(x)]; x[np.nonzero(x > 0.5)]; x[np.flatnonzero(x > 0.5)]
x[math.floor(5 * b) // 2 + math.ceil(a)] * a; special.xlogy(a - 0.31, b); m.T.ravel("F")
x[np.argwhere(x > 0.5)]; a * np.count_nonzero(x); x[np.searchsorted([0, 0.5, 1], a)]
x[np.digitize(u, [0.5])]; a * np.allclose(u, u); u * np.isclose(u, v); a * np.array_equal(u, u)
a * math.isclose(a, a); u * np.round(u); u * np.around(u, 1); a * round(b); a * int(3 * b)
np.linalg.inv(s); np.linalg.inv(batch); np.linalg.det(s); np.linalg.det(batch)
np.linalg.det(np.outer(u, v)); np.linalg.det([[a - 0.31, 0], [0, b]]); np.linalg.det([[a - 0.31]])
np.linalg.solve(s, x[4:]); np.linalg.solve(s, m); np.linalg.solve(batch, m[None])
np.linalg.solve(s, batch); np.linalg.solve(z + np.eye(3), u); np.linalg.slogdet(s)[1]
np.linalg.slogdet(batch)[1]; a * np.linalg.slogdet(s[::-1])[0]; np.linalg.cholesky(s)
np.linalg.cholesky(batch); np.linalg.matrix_power(s, -2); np.float32(x > 0.5) * x
""")
CASES = [*map(elementwise, [*OPERATIONS, *FORMULAS]), *UNROLLED, *OTHERS]


@cache
def function_of(case):
    used = re.findall(r"\w+", case)
    setup = "".join(f"    {name} = {part}\n" for name, part in PARTS.items() if name in used)
    source = f"def f(x):\n{setup}    return {case}\n"
    file = f"<case {CASES.index(case)}>"
    remember(file, source)
    namespace = {"np": np, "math": math, "special": scipy.special, "apply": apply}
    exec(compile(source, file, "exec"), namespace)
    return namespace["f"]


def differences(f, h=1e-5):
    with np.errstate(all="ignore"):
        return (
            np.array([np.ravel(np.subtract(f(X + d), f(X - d))) for d in h * np.eye(6)]).T / 2 / h
        )


def by_forward(instructions, values, output, x):
    tangents = forward(instructions, values, split_rows(np.eye(6), [x]))
    return join_rows(tangents, [output], 6)


def by_reverse(instructions, values, output, x):
    size = output.example.size
    adjoints = reverse(instructions, values, split_rows(np.eye(size), [output]), [x])
    return join_rows(adjoints, [x], size).T


def swept(f, point, *sweeps):
    """The program of f, then each sweep's program in turn, and the value of the last."""
    with tracing(follow_branches=True) as tracer:
        recorder = tracer.recorder
        x = recorder.input("x", point)
        start, output = x.instruction, recorder.lift(tracer.run(f, x)).instruction
        for sweep in sweeps:
            instructions = ancestors([output])
            values = {each: Traced(recorder, each) for each in instructions}
            output = recorder.lift(sweep(instructions, values, output, start)).instruction
        return output, start


def assert_close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(np.reshape(found, expected.shape), expected, tolerance, tolerance)


@pytest.mark.parametrize("case", CASES)
def test_both_sweeps_match_differences_at_first_and_second_order(case):
    f = function_of(case)
    output, x = swept(f, X)
    instructions = ancestors([output])
    with np.errstate(all="ignore"):
        value = np.array(f(X.copy()))
        assert output.example.shape == value.shape
        assert_close(output.example, value, 1e-13)
        values = replay(instructions, lambda exact: exact)
        for sweep in (by_forward, by_reverse):
            assert_close(sweep(instructions, values, output, x), differences(f))
    # A central difference of the first derivative, which is now known to be right.
    second = differences(lambda point: swept(f, point, by_forward)[0].example)
    for sweeps in ((by_forward, by_reverse), (by_reverse, by_forward)):
        assert_close(swept(f, X, *sweeps)[0].example, second)


@pytest.mark.parametrize("case", UNROLLED)
def test_generated_code_matches_the_sweeps(case):
    f = function_of(case)
    value, first = generate(f, returns=("value", "jacobian"), inputs={"x": X}).function(X)
    assert_close(value, np.array(f(X.copy())), 1e-12)
    assert_close(first, jacobian(f)(X), 1e-11)


def test_the_table_reaches_every_rule(monkeypatch):
    unused = set(RULES)

    def noting(key, rule):
        return lambda *arguments, **options: unused.discard(key) or rule(*arguments, **options)

    for key, rule in RULES.items():
        monkeypatch.setitem(RULES, key, noting(key, rule))
    for case in CASES:
        swept(function_of(case), X)
    assert not unused


def test_a_polynomial_has_its_derivatives_at_zero():
    def polynomial(x):
        return np.array([5.0, 3.0, 2.0, 1.0]) @ x ** np.arange(4)

    assert (jacobian(polynomial)(0.0), hessian(polynomial)(0.0)) == (3.0, 4.0)


def test_a_zero_exponent_keeps_its_mixed_derivative():
    assert hessian(lambda x: x[0] ** x[1])([4.0, 0.0])[0, 1] == 0.25


def test_entries_that_tie_for_the_maximum_share_its_slope():
    assert jacobian(lambda x: np.max(x))(np.array([2.0, 1.0, 2.0])).tolist() == [0.5, 0.0, 0.5]


def test_an_infinite_slope_stays_in_its_own_entry():
    assert jacobian(lambda x: np.sqrt(x))(np.array([0.0, 4.0])).tolist() == [[np.inf, 0], [0, 0.25]]

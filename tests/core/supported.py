"""The table of what is supported. Run this file to rewrite its part of docs/supported.md."""

import cmath
import math
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.integrate
import scipy.linalg
import scipy.sparse
import scipy.spatial
import scipy.special
import scipy.stats
from scipy.spatial.transform import Rotation

from dstar_core import rotations
from dstar_core.arrays.library import is_known
from dstar_core.primitives import ELEMENTWISE, FORMULAS
from dstar_core.source.text import remember

PAGE = Path(__file__).parents[2] / "docs" / "supported.md"
MARKERS = re.compile(r"(?<=<!-- table -->\n).*(?=<!-- end of table -->)", re.DOTALL)
NAMESPACE = {
    "np": np,
    "math": math,
    "cmath": cmath,
    "fft": scipy.fft,
    "Rotation": Rotation,
    "TURN": Rotation.from_rotvec([0.3, -0.2, 2.0]),
    "PRIOR": scipy.stats.gamma(2.5, scale=2.0),
    "CLOUD": scipy.stats.multivariate_normal([0.0, 1.0], [[2.0, 0.5], [0.5, 1.0]]),
    "special": scipy.special,
    "linalg": scipy.linalg,
    "stats": scipy.stats,
    "distance": scipy.spatial.distance,
    "integrate": scipy.integrate,
    "rotations": rotations,
    "SPARSE": scipy.sparse.csr_matrix([[0, 2.0, 0], [-1, 0, 3]]),
}
TARGETS = {
    "python": {"unroll": True},
    "numpy": {"target": "numpy"},
    "c": {"target": "c"},
    "rust": {"target": "rust"},
    "staged": {"target": "staged"},
    "arrays": {"unroll": False},
}
SCALAR_TARGETS = ("python", "numpy", "c", "rust")

# Inside every domain, and away from every kink and tie.
X = np.array([0.31, 0.83, 0.57, 0.73, 0.19, 0.44])
NAMESPACE["X"] = X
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
    "c": "x[0] - 1j * x[1]",
    "y": "x[:3] - 0.5 + 1j * x[3:]",
    "h": "x[:4].reshape(2, 2) * np.exp(1j * x[2:].reshape(2, 2)) + np.eye(2)",
}


@dataclass(frozen=True)
class Section:
    title: str
    cases: list[str]
    refused_by: tuple[str, ...] = ()
    reason: str = ""  # a pattern for the message


def table(text):
    return [case.strip() for line in text.splitlines() for case in line.split(";") if case.strip()]


def elementwise(name):
    """A call of the operation, with arguments that broadcast against each other."""
    function = getattr(np if name in OF_NUMPY else scipy.special, name)
    arguments = ["u + 1" if name == "arccosh" else "u", "x[3] * 0.9"][: getattr(function, "nin", 2)]
    if name.startswith(("logical", "bitwise", "invert")):
        arguments = [f"{each} > 0.5" for each in arguments]
    if name == "where":
        arguments = ["u > 0.5", *arguments]
    return f"{'np' if name in OF_NUMPY else 'special'}.{name}({', '.join(arguments)}) * u"


OF_ORDER = ("jv", "yv", "iv", "kv", "ive", "kve")
# Reached through `math`, through other functions, or with a constant order.
INDIRECT = ("frozen", "absolute_right", "lgamma", "tgamma", "polygamma", *OF_ORDER)
NAMES = [name for name in (*ELEMENTWISE, *FORMULAS) if name not in INDIRECT]
OF_NUMPY = [name for name in NAMES if hasattr(np, name) and name != "i0"]
NOT_IN_C = [
    name for name in NAMES if re.fullmatch(r"[jyik][01]e?|erfinv|erfcx|ndtri|log_ndtr", name)
]
OF_SCIPY = [name for name in NAMES if name not in OF_NUMPY + NOT_IN_C]
OF_MATH = """sin cos tan asin acos atan sinh cosh tanh asinh atanh exp exp2 expm1 log log1p log2
log10 sqrt cbrt erf erfc fabs degrees radians floor ceil trunc lgamma gamma"""

# Not every version of NumPy has these.
RECENT = table("""
np.trapezoid(u, v); np.trapezoid(m, dx=a, axis=0); np.trapezoid(m, w.reshape(2, 3)); np.trapz(u, v)
np.matrix_transpose(t); np.vecdot(m, u); np.vecdot(m, m, axis=0); np.matvec(m, u); np.vecmat(u, m.T)
""")

SECTIONS = [
    Section("Elementwise", [*map(elementwise, OF_NUMPY), "np.sinc(m - 0.3)", "np.sinc(a - 0.31)"]),
    Section(
        "`math`",
        [f"math.{name}(a) * b" for name in OF_MATH.split()]
        + table("""
math.acosh(1 + a); math.atan2(a, b); math.pow(a, b); math.log(a, b); math.fmod(b, a) * a
math.hypot(a, b, x[2]); math.hypot(-a); math.dist(u, v); math.fsum(e * a for e in u); float(a) * b
math.copysign(a, -b); a * math.isnan(a) + b * math.isfinite(a) + math.isinf(a); math.prod(u)
math.prod((e + a for e in v), start=b); math.gamma(-1 - a); math.lgamma(-b); math.lgamma(30 * a)
a * math.isclose(a, b, abs_tol=0.6) + b * math.isclose(a, b)
"""),
    ),
    Section(
        "Operators and builtins",
        table("""
a ** 3; a ** -2; a ** 0.5; a ** 2.5; 2 ** m; m ** np.arange(3); (b % a) * a; (b // a) * a
+m - 2 * m.T.T; (5 - 9 * u).astype(int) * u; abs(m - 0.5); np.logaddexp(a, -b)
np.array([0.0, 2.0]) ** (1 + a); sum(u); pow(a, b)
a * isinstance(a, float); a * (type(u) is np.ndarray); a * hasattr(u, "shape")
max(a, b) * a; min(u) * a; max(e * e for e in u); min(a, 0.1, b) * a; a * round(b); a * round(b, 1)
divmod(b, a); divmod(2, a); u ** v; a * len(u)
"""),
    ),
    Section(
        "Products",
        table("""
np.einsum("ij,j->i", m, u); np.einsum("ij,kj", m, m); np.einsum("ii", s); np.einsum("ii->i", s)
np.einsum("...j,j", t, u); np.einsum("ij->", m); np.einsum("ij,k->j", m, u); np.einsum(",i", a, u)
np.einsum("i,ij,j->", x[:2], m, v); np.einsum("ij,ij->ij", m, u[None]); np.einsum("bii->b", batch)
m @ u; u @ m.T; u @ v; m @ m.T; t @ m.T; batch @ s; z @ u; [1.0, 2.0, 3.0] @ u; np.matmul(s, batch)
np.dot(m, u); np.dot(a, u); np.dot(t, m.T); np.dot(s, batch); z.dot(u); u.dot(v); np.inner(m, t)
np.tensordot(m, m); np.tensordot(u, v, 0); np.tensordot(t, m, ([0, 2], [0, 1])); np.vdot(m, m)
np.outer(u, m); np.linalg.multi_dot([s, m, u]); np.kron(s, m); np.kron(u, s); np.kron(a, b)
np.trace(s); np.trace(m, 1); np.trace(batch, axis1=1, axis2=2); np.linalg.matrix_power(s, 3)
np.linalg.matrix_power(s, 0) * a; np.linalg.matrix_power(batch, 0) * a
SPARSE @ u; SPARSE.T @ m; s @ SPARSE; x[:2] @ SPARSE; SPARSE.dot(u); SPARSE @ SPARSE.T @ s
a * (np.ones(2) @ SPARSE @ np.ones(3))
np.cross(u, v); np.cross(m, u); np.cross(m.T, m.T[::-1], axis=0); np.cross([0, 0, 1], u)
"""),
    ),
    Section(
        "Linear algebra",
        table("""
np.linalg.norm(u); np.linalg.norm(m); np.linalg.norm(m, axis=1, keepdims=True); np.linalg.norm(a)
np.linalg.norm(u - 0.5, 1); np.linalg.norm(m, 3, 0); np.linalg.norm(t, "fro", (0, 2))
np.linalg.norm(m, 2, (1,)); np.linalg.norm(m, 1, np.int64(0))
np.linalg.norm(u, np.inf); np.linalg.norm(m, -np.inf, 1); np.linalg.inv(z + np.diag(u))
np.linalg.inv(s); np.linalg.inv(batch); np.linalg.det(s); np.linalg.det(batch)
a + np.linalg.det(np.outer(u, v)); np.linalg.det([[a - 0.31, 0], [0, b]])
np.linalg.det([[a - 0.31]])
np.linalg.solve(s, x[4:]); np.linalg.solve(s, m); np.linalg.solve(batch, m[None])
np.linalg.solve(s, batch); np.linalg.solve(z + np.eye(3), u); np.linalg.slogdet(s)[1]
np.linalg.slogdet(batch)[1]; a * np.linalg.slogdet(s[::-1])[0]; np.linalg.cholesky(s)
np.linalg.cholesky(batch); np.linalg.matrix_power(s, -2)
np.linalg.norm(m, 1); np.linalg.norm(m, -np.inf); linalg.norm(m, axis=0); linalg.block_diag(s, u, a)
linalg.solve(s, m, assume_a="pos"); linalg.solve(s, x[4:], True, assume_a="sym")
linalg.inv(s); linalg.det(s); linalg.solve(s, m); linalg.cholesky(s); linalg.cholesky(s, lower=True)
linalg.solve_triangular(s, m); linalg.solve_triangular(s, x[4:], "T", True, True)
linalg.cho_solve(linalg.cho_factor(s), m); linalg.cho_solve((s, True), x[4:])
np.linalg.solve(np.eye(4)[::-1] + np.diag(x[:4]), x[2:]); np.linalg.det(np.diag(x[2:]) + a)
"""),
    ),
    Section(
        "Making and arranging arrays",
        table("""
np.array([[a, 1], [0, b]]); np.array(u, ndmin=2); np.asarray([u, v], dtype=float); np.copy(m)
np.asanyarray(u); np.ascontiguousarray(m.T); np.asarray_chkfinite(u); np.real(u); np.float64(a)
np.ascontiguousarray(a); np.array(m, order="F"); np.asarray(m, order="C")
np.reshape(m, (3, 2)); np.reshape(m, (3, 2), order="F"); np.ravel(m.T); m.flatten("F"); m.tolist()
np.transpose(t); np.transpose(t, (1, 2, 0)); np.swapaxes(t, 0, 1); np.moveaxis(t, 0, -1)
np.rollaxis(t, 2); np.broadcast_to(u, (2, 3)); np.full((2, 2), a); np.full_like(m, b)
np.linspace(a, b, 4); np.linspace(u, 1, 3, endpoint=False); np.linspace(0, a, 3)
np.logspace(a, b, 3); np.logspace(u, 1, 3, base=1 + a); np.geomspace(a, b, 4)
np.geomspace(u, 2, 3); np.geomspace(-u, -2 - u, 3); np.fft.fftfreq(4, a); np.fft.rfftfreq(5, d=a)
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
m.T.ravel("F"); np.float32(x > 0.5) * x; np.pad(u, (1, 2), constant_values=(a, 2))
np.pad(u, 4, "wrap"); np.r_[a, 0:2, u]; np.c_[u, m.T]
np.pad(m, ((1, 0), (2, 1)), "symmetric"); np.pad(m, 1, constant_values=((1, 2), (3, 4)))
np.repeat(m, 2, -1); np.tile(m, 2); np.flip(t, (0, -1)); np.split(m, [1], 1)[1]
"""),
    ),
    Section(
        "Reductions",
        table("""
np.sum(m); np.sum(t, (0, 2)); m.sum(-1, keepdims=True); np.sum(a); np.sum(x[:0]) + a; np.sum([a, b])
np.mean(m); t.mean(1); np.average(m); np.average(u, weights=v); np.average(m, 1, u)
np.average(m, 0, m * m); np.var(m); np.var(m, 1, ddof=1); np.std(m, axis=0); np.std([a, b, 1])
np.prod(x); np.prod(m, 1); np.prod(t, (0, 1), keepdims=True); np.prod(x[:0]) * a; np.prod(a)
np.mean(m[:0], 1); np.var(m[:0], 1); np.mean(u, dtype=float); np.add.reduce(m, 1, keepdims=True)
np.cumsum(m); np.cumsum(m, -1); np.cumprod(u); np.cumprod(m, 1); np.diff(x, 2); np.diff(m, axis=0)
np.polyval(u, v); np.polyval([1, 0, 2], a); np.add.reduce(m); np.multiply.reduce(m, 1)
np.subtract.outer(u, m); np.multiply(u, v, out=w[:3]) + w[:3]
np.diff(u, prepend=0); np.diff(m, 2, 0, prepend=a, append=v[None]); np.ptp(m, 1)
np.max(m); np.amax(t, (0, 1)); m.min(1, keepdims=True); np.amin(u); np.maximum.reduce(m)
np.logaddexp.reduce(m); np.bincount([0, 2, 2], u); np.bincount([1, 0, 1], v, 4)
np.minimum.reduce(m, 1); np.cov(m); np.cov(u, v, bias=True); np.cov(m.T, rowvar=False, ddof=0)
np.corrcoef(u, v); np.nansum(u + np.array([0, np.nan, 0])); np.nanmean(m + [0, np.nan, 0], 1)
np.vander(u); np.vander(u, 2, increasing=True); np.mean(x[x > 0.5]); x[x > 0.4].std(ddof=1)
"""),
    ),
    Section(
        "Keywords of reductions",
        table("""
np.sum(m, where=m > 0.5); m.sum(1, where=[True, False, True], initial=a, keepdims=True)
a * np.sum(3 * u, dtype=int); a * np.sum(u > 0.5, dtype=bool); a * np.sum(u > 0.5, initial=1.5)
np.sum(np.log(x - 0.5), where=x > 0.5); np.prod(m, 0, float, where=m < 0.8, initial=b)
a * np.prod(4 * u, dtype=int); np.mean(m, 1, where=m > 0.4); a * np.mean(9 * u, dtype=int)
m.mean(where=u > 0.5, keepdims=True); np.var(m, 1, float, ddof=1, where=m > 0.4)
m.std(where=m > 0.4, keepdims=True); np.max(m, 0, initial=0.6); np.max(x[:0], initial=a)
t.max((0, 2), where=t < 0.3, initial=-np.inf, keepdims=True); np.min(u, initial=x[4])
np.min(m, 1, where=m > 0.75, initial=2 * b); a * np.any(x > 0.8, where=x < 0.6) + b
x[:2] * np.all(m > 0.4, 1, where=m > 0.25); np.add.reduce(m, 1, float, where=m > 0.5, initial=1)
np.multiply.reduce(m, initial=a); np.maximum.reduce(m, None, initial=0, where=m < 0.6)
np.minimum.reduce(u, initial=0.1) * a; u * np.logical_or.reduce(m > 0.6)
u * np.logical_and.reduce(m > 0.4); np.logaddexp.reduce(m, 1, where=m > 0.5, initial=a)
np.nansum(u + [0, np.nan, 0], initial=b, where=u > 0.5); np.nanmean(m, 1, where=m > 0.4)
np.average(m, 1, u, keepdims=True); u * np.cumsum(4 * u, dtype=int); np.cumprod(u, dtype=float)
"""),
    ),
    Section(
        "Quantiles and phases",
        table("""
np.percentile(x, 30); np.percentile(m, [0, 40, 100], axis=1, keepdims=True); np.quantile(u, b)
np.quantile(m, [[0.25], [0.9]], (0, 1)); np.quantile(x, 0.5, method="lower"); np.quantile(a, 0.3)
np.quantile(x, 0.3, method="higher"); np.percentile(x, [35, 50], method="nearest")
np.quantile(m, 0.3, -1, method="midpoint"); np.unwrap(20 * x); np.unwrap(m, axis=0, period=a)
np.unwrap(20 * x, 6)
"""),
    ),
    Section(
        "QR and least squares",
        table("""
np.linalg.qr(s)[0]; np.linalg.qr(m.T).Q; np.linalg.qr(-m.T, "r"); np.linalg.qr(m)[1]
np.linalg.qr(np.triu(s))[1]; np.linalg.qr(m.T, "complete")[0]; np.linalg.qr(batch).R
linalg.qr(u[:, None])[0]; linalg.qr(m.T, mode="r")[0]; linalg.qr(m.T, mode="economic")[1]
np.linalg.pinv(m); np.linalg.pinv(s, 1e-8, True); linalg.pinv(m.T, atol=1e-9)
np.linalg.lstsq(m.T, u * v, rcond=None)[0]; np.linalg.lstsq(m.T, u * v, rcond=None)[1]
np.linalg.lstsq(m, s, rcond=-1)[0]; linalg.lstsq(m.T, v * v)[0]; linalg.lstsq(m.T, z)[1]
"""),
    ),
    Section(
        "Matrix exponential",
        table("""
linalg.expm(s); linalg.expm(-batch); linalg.expm(9 * (s - s.T)); linalg.expm([[a]])
linalg.expm(h).imag
linalg.expm(np.diag(u)); a * np.linalg.lstsq(m, s, None)[2]; linalg.lstsq(m.T, u)[3]
"""),
        SCALAR_TARGETS,
        "cannot be written as scalar code",
    ),
    Section(
        "Complex values",
        table("""
np.angle(y); np.angle(-u, deg=True) * u; np.imag(y * y); np.real(1 / y); abs(y); u * u.imag + u
complex(a, b).conjugate().imag; (complex(a) * complex(c, c)).imag; np.complex128(a).real
(y / (2 - u)).imag; ((1 + 2j) / y - y).real; (y ** 3).real; (y ** -2).imag; (y ** 0.7).imag
(2 ** y).imag; (y ** y).real; (y ** 0).real * u; np.exp(1j * u).imag; np.sqrt(y).imag
np.sqrt(y.conj()).real; np.sqrt(u - 0.5 + 0j).imag; np.log(y).imag; np.log10(y).real
np.log2(y).imag
np.expm1(y).real; np.log1p(y).imag; np.sin(y).imag; np.cos(y).imag; np.tan(y).real; np.sinh(y).real
np.cosh(y).imag; np.tanh(y).imag; np.square(-y).imag; np.reciprocal(+y).imag; abs(y - y) ** 2 + u
u * (y == y[0]) + v * (y != 0) + u * np.isfinite(y) + np.isnan(y) + np.isinf(y)
cmath.exp(c).imag; cmath.sqrt(-a).imag; cmath.log(c, 2).imag; cmath.log10(c).real; cmath.phase(c)
cmath.sin(c).imag; cmath.cos(c).real; cmath.tan(c).imag; cmath.sinh(c).imag; cmath.cosh(c).real
cmath.tanh(c).real; cmath.polar(c); cmath.rect(a, b).imag
a * cmath.isfinite(c) + cmath.isnan(c) + cmath.isinf(c); a * isinstance(c, complex) * len(y)
"""),
    ),
    Section(
        "Complex arrays",
        table("""
(h @ h).imag; (m @ y).imag; np.vdot(y, y * u).real; np.outer(y, [1j, 2]).real
np.correlate(u, y).imag
np.einsum("i,i,i", y, y, y).imag; np.convolve(y, y).imag; np.multiply.outer(y, y).imag
(SPARSE @ y).imag; np.array([1j, 2, 3]).dot(u).imag; np.linalg.multi_dot([h, h, s]).imag
np.linalg.solve(h, x[4:]).imag; np.linalg.solve(s, h).imag; np.linalg.inv(h).imag
np.linalg.matrix_power(h, 2).real; np.linalg.norm(h); np.linalg.norm(y, 1); np.std(y); np.var(h, 0)
np.sum(h, 0, initial=1j).imag; y.mean(where=u > 0.5).imag; np.prod(h, 1).imag; np.cumsum(y).imag
np.polyval(u, y).imag; np.trace(h).imag; np.diff(y, prepend=1).imag; np.average(y, weights=u).imag
np.array([[c, 1], [a, 2j]]).T.imag; np.concatenate([y, u]).imag; np.where(u > 0.5, y, 1).imag
np.pad(y, 1, constant_values=2).imag; np.r_[y, 1j, a].imag; np.split(y, 3)[1].imag
h.ravel()[::2].imag
(np.ones_like(y) * y).imag; (np.zeros_like(u, dtype=complex) + y).imag; (u.astype(complex) * c).imag
np.full_like(y, c).imag; np.interp(u, [0, 0.5, 1], y).imag; np.multiply(y, c, out=y).imag
np.fill_diagonal(h, c) or h.imag; np.add.at(y, [0, 0], c) or y.imag; np.sum(y[u > 0.5]).imag
"""),
    ),
    Section(
        "Fourier transforms",
        table("""
np.fft.fft(x).imag; np.fft.ifft(y, 4).real; abs(np.fft.rfft(m, axis=0, norm="ortho"))
np.fft.irfft(y); np.fft.fft2(m).imag; np.fft.ifft2(h, (3, 2)).real
np.fft.rfft2(m, norm="forward").imag
np.fft.irfft2(h, (2, 3)); np.fft.fftn(t, axes=(0, 2)).imag; np.fft.ifftn(h, norm="ortho").imag
np.fft.rfftn(t, (3, 2), (1, 0)).real; np.fft.irfftn(h); np.fft.fftshift(m); np.fft.ifftshift(y).imag
fft.fft(x).imag; fft.ifft(y, 4).real; abs(fft.rfft(m, axis=0, norm="ortho"))
fft.irfft(y); fft.fft2(m).imag; fft.ifft2(h, (3, 2)).real; fft.rfft2(m, norm="forward").imag
fft.irfft2(h, (2, 3)); fft.fftn(t, axes=(0, 2)).imag; fft.ifftn(h, norm="ortho").imag
fft.rfftn(t, (3, 2), (1, 0)).real; fft.irfftn(h); fft.fftshift(m); fft.ifftshift(y).imag
np.fft.irfft(y, 7); np.fft.irfft(y, 3); np.fft.irfft(m, 2, 0); np.fft.fft(y, 5).imag
fft.fftfreq(4, a); fft.rfftfreq(5, d=a)
"""),
    ),
    Section(
        "Stores",
        table("""
np.add.at(w, [0, 0, 2], u) or w; np.subtract.at(z, ([0, 0], [1, 1]), a) or z; z.fill(a) or z
np.copyto(z, u) or z; np.fill_diagonal(z, u) or z; np.fill_diagonal(z, a) or z
np.fill_diagonal(z, x[:2]) or z; np.fill_diagonal(z, m) or z
np.add(u, v, out=w[:3], where=u > 0.5)
"""),
    ),
    Section(
        "Sampled data",
        table("""
np.interp(x, [0.2, 0.5, 0.6, 0.8], [1, 3, 2, 5]); np.interp([0.1, 0.5, 1.5, 3], np.cumsum(u), v)
np.interp(x, [0.3, 0.5, 0.5, 0.8], w[:4], left=a, right=2); np.interp(a, [0.5], [b])
np.gradient(x); np.gradient(m, a, b); np.gradient(m, 0.5, axis=1, edge_order=2)
np.gradient(u, np.cumsum(v)); np.gradient(w, np.cumsum(x), edge_order=2); np.convolve(u, v)
np.convolve(x, w[:4], "same"); np.convolve([1, -2], x, "valid"); np.correlate(x, u)
integrate.trapezoid(u, v); integrate.cumulative_trapezoid(m, axis=0)
integrate.cumulative_trapezoid(m, u, initial=0)
np.correlate(w[:4], x, "same"); np.correlate(x, w[:2], "same"); np.correlate(u, x, "full")
"""),
    ),
    Section(
        "Selection, order and tests",
        table("""
np.clip(m, 0.35, b - 0.2); m.clip(None, 0.5); np.where(m > 0.5, np.sqrt(m - 0.5), a)
np.select([u > 0.8, u > 0.5], [u * u, v], a); np.nan_to_num(u * v); u * u.astype(bool)
np.nan_to_num(u + np.array([0, np.nan, np.inf]), nan=2, posinf=3); np.sort(u); np.sort(m, 0)
np.sort(s, None); np.median(u); np.median(m, 0); u * np.argsort(v); a * np.argmax(x)
u * m.argmin(0); a * np.argmin(m, keepdims=True); a * np.count_nonzero(x > 0.5)
u * np.searchsorted([0, 0.5, 0.7], v); u * np.digitize(u, [0.5, 0.7])
u * np.digitize(u, [0.7, 0.5])
a * np.any(m > 0.8); x[:2] * np.all(m > 0.2, axis=1); a * np.any(x[:0]) + b * np.all(x[:0])
a * np.allclose(u, u) + b * np.allclose(u, v); u * np.isclose(u, v, atol=0.2)
a * np.array_equal(u, u); u * np.round(u); u * np.around(u, 1); u * np.round(90 * u, -1)
"""),
    ),
    Section(
        "Computed indices",
        table("""
x[np.argmax(x)]; x[x.argmin()]; u[np.argsort(v)]; x[np.searchsorted([0, 0.5, 1], a)]
x[math.floor(5 * b) // 2 + math.ceil(a)] * a; x[np.digitize(u, [0.5])]
"""),
    ),
    Section(
        "SciPy's special functions",
        [
            *map(elementwise, OF_SCIPY),
            *table("""
special.digamma(-a); special.polygamma(2, u); special.xlogy(0 * a, b); special.logsumexp(900 * u)
special.logsumexp(m, 1, keepdims=True); special.logsumexp(m, axis=0, b=v); special.softmax(u)
special.softmax(m, axis=0); special.log_softmax(m, -1); special.logsumexp([a, b, -np.inf])
"""),
        ],
    ),
    Section(
        "The same, beyond the C library",
        [
            *map(elementwise, NOT_IN_C),
            *(f"special.{name}(2.5, u)" for name in OF_ORDER),
            "stats.norm.logcdf(u, a)",
            "stats.norm.logsf(u, a, b)",
        ],
        ("c", "rust"),
        "the `(c|rust)` target cannot write",
    ),
    Section(
        "Distributions",
        table("""
stats.norm.pdf(u, a, b); stats.norm.logpdf(u, scale=v); stats.norm.cdf(a); stats.norm.sf(0.5, u)
stats.expon.pdf(u - 0.5, scale=b); stats.expon.logpdf(u, -a); stats.t.logpdf(u, 3, a, b)
stats.t.pdf(1.5, df=a); stats.gamma.pdf(u - 0.5, 2 + a); stats.gamma.logpdf(u, a=b, scale=a)
stats.beta.logpdf(u, a, b); stats.beta.pdf(2 * u, 2, 3); stats.lognorm.logpdf(u, a, scale=b)
stats.lognorm.pdf(u - 0.5, a); stats.poisson.logpmf([0, 1, 4], u); stats.binom.pmf([0, 2, 5], 3, u)
stats.poisson.pmf([-1, 0.5, 2], mu=u); stats.binom.logpmf(2, 5, a)
stats.multivariate_normal.logpdf(m.T, x[4:], s); stats.multivariate_normal.pdf(u, v, u)
stats.multivariate_normal.logpdf(m, v, a); stats.multivariate_normal.logpdf(x[4:], cov=s)
stats.multivariate_normal.logpdf(u, a, b); stats.norm(a, b).logpdf(u); stats.norm(scale=v).cdf(0.5)
stats.t(3, loc=a).pdf(u); stats.poisson(u).logpmf([0, 1, 4]); PRIOR.logpdf(u); a * PRIOR.pdf(1.0)
stats.beta(2, 3).logpdf(x=u); stats.multivariate_normal(x[4:], s).logpdf(m.T); CLOUD.pdf(m.T)
"""),
    ),
    Section(
        "Distances",
        table("""
distance.cdist(m, m); distance.cdist(m, z, "cityblock"); distance.pdist(m.T, "sqeuclidean")
distance.squareform(distance.pdist(m.T)); distance.squareform(z * np.outer(u, u), checks=False)
distance.euclidean(u, v); distance.sqeuclidean(u, v); distance.cityblock(u, v)
distance.cosine(u, v)
"""),
    ),
    Section(
        "Functions of functions",
        table("""
np.vectorize(lambda p, q: math.sin(p) if p > q else q * p)(m, q=v); np.vectorize(math.exp)(u)
np.vectorize(lambda k: a**k)([1, 2]); a * np.vectorize(abs)([-1, 2]); np.fromiter(u * v, float)
np.fromiter((e * e for e in u), float, 2); np.apply_along_axis(np.linalg.norm, 0, m)
np.apply_along_axis(lambda lane, k: np.outer(lane, k), 1, t, u)
np.piecewise(np.arange(2.0), [[True, False]], [a, np.cos]); u * np.piecewise(2.0, [True], [np.exp])
np.piecewise(x, [x < 0.4, x > 0.7], [lambda e: e * e, a, np.log])
np.piecewise(a, [a > 0.5], [1.0, np.sin]); np.piecewise(u, u > 0.5, [lambda e: np.sqrt(e - 0.5)])
"""),
    ),
    Section(
        "Newer or older NumPy", [case for case in RECENT if re.split(r"\W", case)[1] in dir(np)]
    ),
    Section(
        "Rotations",
        table("""
rotations.norm(m); rotations.normalise(u); rotations.sinc(u); rotations.hat([a, 1, b])
rotations.sinc_of_root(u - 0.2); rotations.cos_of_root(a); rotations.vector_to_quaternion(u)
rotations.vector_to_matrix(v); rotations.quaternion_to_vector(x[:4])
rotations.quaternion_conjugate(x[:4])
rotations.quaternion_to_matrix(x[2:]); rotations.quaternion_product(x[:4], x[2:])
rotations.matrix_to_vector(np.diag(u) + rotations.hat(v)); rotations.matrix_to_quaternion(z * u)
"""),
    ),
    Section(
        "SciPy's rotations",
        table("""
Rotation.from_rotvec(u).as_matrix(); Rotation.from_rotvec(u - X[:3]).apply(v); TURN.apply(m, True)
Rotation.from_rotvec(200 * m, degrees=True).as_quat(); Rotation.from_quat(-x[:4]).as_quat(True)
Rotation.from_quat(x[2:]).inv().as_rotvec(); Rotation.from_euler("zyx", m).apply(v)
Rotation.from_euler("XY", x[:2]).as_quat(); Rotation.from_euler("z", a, True).as_rotvec(True)
(TURN * Rotation.from_rotvec(u) * TURN).as_quat(); Rotation.from_rotvec(m)[1].magnitude()
Rotation.from_rotvec(u).as_euler("xzy"); Rotation.from_rotvec(v).as_euler("ZXZ", degrees=True)
Rotation.concatenate([TURN, Rotation(x[:4])]).apply(m)
Rotation.from_matrix(TURN.as_matrix() + a * np.eye(3, k=1)).as_quat()
"""),
    ),
    Section(
        "Results whose shape depends on values",
        table("""
x[np.nonzero(x > 0.5)]; x[np.flatnonzero(x > 0.5)]; x[np.argwhere(x > 0.5)]
"""),
        tuple(TARGETS),
        "cannot be compiled in",
    ),
]
# These follow the traced point. What code can be generated for them is tested with control flow.
DECISIONS = table("""
max(u, key=abs); x[np.where(x > 0.5)]; x[x > 0.5]; a * int(3 * b); a * np.arange(np.sum(u > 0.5))
a + np.zeros(sum(u > 0.5)); a * np.ones(sum(u > 0.5)); a * np.empty(sum(u > 0.5)).size
a * np.eye(sum(u > 0.5)); a * np.identity(sum(u > 0.5)); s[np.diag_indices(sum(u > 0.5))]
s[np.triu_indices(sum(u > 0.5))]; s[np.tril_indices(sum(u > 0.5))]; a * np.tri(sum(u > 0.5), 3, -1)
a * np.bartlett(sum(x > 0.5)); a * np.blackman(sum(x > 0.5)); a * np.hamming(sum(x > 0.5))
a * np.hanning(sum(x > 0.5))
""")
CASES = [case for section in SECTIONS for case in section.cases] + DECISIONS


def compiled(source, label, **names):
    """The function `f` of the source, which stays on record for tracing."""
    remember(f"<{label}>", source)
    namespace = NAMESPACE | names
    exec(compile(source, f"<{label}>", "exec"), namespace)
    return namespace["f"]


@cache
def function_of(case):
    used = re.findall(r"\w+", case)
    setup = "".join(f"    {name} = {part}\n" for name, part in PARTS.items() if name in used)
    return compiled(f"def f(x):\n{setup}    return {case}\n", case)


def differences(f, point=X, h=1e-5):
    """The slope of each entry of f by each entry of the point."""
    with np.errstate(all="ignore"):
        steps = h * np.eye(len(point))
        return (
            np.array([np.ravel(np.subtract(f(point + d), f(point - d))) for d in steps]).T / 2 / h
        )


def functions_in(case):
    for name in re.findall(r"(?<![\w.])[a-z][\w.]*(?=\()", case):
        if name.split(".")[0] not in (*PARTS, "x") and is_known(eval(name, dict(NAMESPACE))):
            yield name


def listing():
    """Each function is listed where a case first starts with it, or else where it first occurs."""
    homes = {}
    for end in (1, None):
        for section in SECTIONS:
            for case in section.cases:
                for name in list(functions_in(case))[:end]:
                    if end is None or re.match(rf"(\w \* )?{name}\(", case):
                        homes.setdefault(name, section.title)
    # The page must not change with the version of NumPy.
    homes |= dict.fromkeys((case.split("(")[0] for case in RECENT), "Newer or older NumPy")
    rows = ["| group | functions | code |", "| --- | --- | --- |"]
    for section in SECTIONS:
        names = [f"`{name}`" for name in sorted(homes) if homes[name] == section.title]
        refused = ", ".join(f"`{each}`" for each in section.refused_by)
        code = {0: "all", len(TARGETS): "none"}.get(len(section.refused_by), f"all but {refused}")
        rows += [f"| {section.title} | {', '.join(names)} | {code} |"] * bool(names)
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    PAGE.write_text(MARKERS.sub(lambda _: listing(), PAGE.read_text()))

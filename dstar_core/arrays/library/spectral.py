"""Singular value and symmetric eigenvalue decompositions. Each factor is a primitive."""

from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.registry import traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.primitive import Primitive
from dstar_core.primitives.leaves import tri


def _factors(r: Recorder, a: object, like: object, *parts: Primitive) -> object:
    factors = [r.record(op, (a,)) for op in parts]
    return type(like)(*factors) if hasattr(like, "_fields") else tuple(factors)


@traces(np.linalg.svd)
def _svd(r: Recorder, a: Any, full_matrices: bool = True, compute_uv: Any = True) -> Any:
    x: Any = r.lift(a)
    like, (m, n) = np.linalg.svd(x.example, False, compute_uv), x.shape[-2:]
    if m == n and compute_uv:
        return _factors(r, x, like, ops.SVD_U, ops.SVD_S, ops.SVD_VT)
    if m == n:
        return r.record(ops.SVD_S, (x,))
    if compute_uv or abs(m - n) > 1:
        raise r.refusal(f"this `svd` of a {m} by {n} matrix is not supported; use `eigh(A.T @ A)`")
    # A column of zeros adds the singular value 0.
    tall = x if m > n else x.mT
    return _svd(r, np.concatenate([tall, r.full((*tall.shape[:-1], 1), 0.0)], -1), False, False)[
        ..., :-1
    ]


if hasattr(np.linalg, "svdvals"):
    traces(np.linalg.svdvals)(lambda r, x: _svd(r, x, compute_uv=False))


def _mirrored(r: Recorder, a: object, triangle: str) -> object:
    """The symmetric matrix that LAPACK sees, since it reads one triangle only."""
    x: Any = r.lift(a)
    lower = x if triangle.upper() == "L" else x.mT
    return np.where(tri(x.shape[-1], x), lower, lower.mT)


@traces(np.linalg.eigh)
def _eigh(r: Recorder, a: Any, UPLO: Any = "L") -> Any:
    like = np.linalg.eigh(r.lift(a).example, UPLO)
    # The signs of the eigenvectors depend on the triangle.
    vectors = ops.EIGH_V if UPLO.upper() == "L" else ops.EIGH_V_UPPER
    return _factors(r, _mirrored(r, a, UPLO), like, ops.EIGH_W, vectors)


@traces(np.linalg.eigvalsh)
def _eigvalsh(r: Recorder, a: object, UPLO: str = "L") -> object:
    return _eigh(r, a, UPLO)[0]


@traces("scipy.linalg.polar")
def _polar(r: Recorder, a: object, side: str = "right") -> object:
    u, s, vt = _svd(r, a)
    if side not in ("left", "right"):
        raise ValueError("`side` must be either 'right' or 'left'")
    frame = u if side == "left" else vt.mT
    return u @ vt, (frame * s[..., None, :]) @ frame.mT

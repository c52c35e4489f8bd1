"""SciPy's `Rotation`, as unit quaternions (w, x, y, z) with the signs that SciPy gives them."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial, reduce
from typing import Any, NoReturn, cast

import numpy as np

from dstar_core import rotations
from dstar_core.arrays.composites import Composite
from dstar_core.arrays.library.operands import array, floats
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import examples
from dstar_core.ir.primitive import Array

Function = Callable[..., object]

GIMBAL_LOCK = 1e-7  # radians: nearer than this, SciPy sets an angle to 0, and dstar gives NaN
SCALED_STEPS, PLAIN_STEPS = 3, 4  # of Newton's method: enough for a condition number of 100
SETTLED = (
    1e-18  # the square of a last step after which the error of a second derivative is rounding
)


def _scipy_class() -> Any:
    """None unless the user's code has imported it."""
    return getattr(sys.modules.get("scipy.spatial.transform"), "Rotation", None)


class Rotation(Composite):
    """Stands for one rotation, or a stack of them."""

    misuse = "a `Rotation` is not an array; use `as_matrix`, `as_quat` or `as_rotvec`"

    def __init__(self, recorder: Recorder, quaternion: Array) -> None:
        self._recorder, self._quaternion = recorder, quaternion

    @property
    def example(self) -> object:
        return _scipy_class().from_quat(np.roll(examples(self._quaternion), -1, -1))

    @property
    def single(self) -> bool:
        return self._quaternion.ndim == 1

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> Array:
        q = array(self._recorder, self._quaternion)
        if canonical:  # the first entry that is not 0 is positive
            first = q[..., 3:]
            for k in (2, 1, 0):
                first = np.where(q[..., k : k + 1] == 0, first, q[..., k : k + 1])
            q = q * np.where(first < 0, -1.0, 1.0)
        return q.copy() if scalar_first else np.roll(q, -1, -1)

    def as_matrix(self) -> Array:
        return rotations.quaternion_to_matrix(self._quaternion)

    def as_rotvec(self, degrees: bool = False) -> Array:
        vector: Array = rotations.quaternion_to_vector(self._quaternion)
        return np.degrees(vector) if degrees else vector

    def as_euler(
        self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False
    ) -> Array:
        axes = _axes(seq)
        if len(axes) != 3:
            raise ValueError(f"expected 3 axes, not {seq!r}")
        order = slice(None, None, 1 if seq.islower() else -1)
        angles = _euler_angles(self.as_matrix(), *axes[order])[..., order].copy()
        return np.degrees(angles) if degrees else angles

    def magnitude(self) -> Array:
        """As a root, which the passes remove from its square, so that this is smooth at 0."""
        vector = self.as_rotvec()
        return array(self._recorder, np.sqrt(np.sum(vector * vector, -1)))

    def inv(self) -> "Rotation":
        return Rotation(self._recorder, rotations.quaternion_conjugate(self._quaternion))

    def apply(self, vectors: object, inverse: bool = False) -> Array:
        subscripts = "...ji,...j->...i" if inverse else "...ij,...j->...i"
        points = floats(self._recorder, vectors)
        if points.shape[-1:] != (3,):
            raise ValueError(f"expected vectors of 3 entries, not the shape {points.shape}")
        return cast(Array, np.einsum(subscripts, self.as_matrix(), points))

    def __mul__(self, other: object) -> "Rotation":
        second = _standing_for(self._recorder, other)._quaternion
        return Rotation(self._recorder, rotations.quaternion_product(self._quaternion, second))

    def __rmul__(self, other: object) -> "Rotation":
        return _standing_for(self._recorder, other) * self

    def __pow__(self, exponent: object) -> NoReturn:
        raise self._recorder.refusal(
            "a power of a `Rotation` is not supported; scale its `as_rotvec()`"
        )

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if self.single:
            raise TypeError("a single rotation has no length")
        return len(self._quaternion)

    def __iter__(self) -> Iterator["Rotation"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: int | slice | Array) -> "Rotation":
        if self.single:
            raise TypeError("a single rotation cannot be indexed")
        return Rotation(self._recorder, array(self._recorder, self._quaternion)[index])

    def __setitem__(self, index: object, value: object) -> NoReturn:
        raise self._recorder.refusal(
            "a store into a `Rotation` is not supported; use `Rotation.concatenate`"
        )

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(_scipy_class(), name):
            raise AttributeError(name)
        raise self._recorder.unsupported(f"`Rotation.{name}`")


def _standing_for(r: Recorder, value: Any) -> Rotation:
    if isinstance(value, Rotation):
        return value
    if not isinstance(value, _scipy_class()):
        raise TypeError(f"expected a `Rotation`, not a {type(value).__name__}")
    return Rotation(r, np.roll(value.as_quat(), 1, -1))


def _axes(seq: str) -> list[int]:
    letters = seq.lower()
    is_valid = (seq.islower() or seq.isupper()) and len(seq) <= 3 and set(letters) <= set("xyz")
    if not is_valid or any(2 * letter in letters for letter in "xyz"):
        raise ValueError(f"{seq!r} is not a sequence of axes")
    return ["xyz".index(letter) for letter in letters]


def _euler_angles(m: Array, i: int, j: int, last: int) -> Array:
    """Of turns about the fixed axes i, j and `last`, in that order."""
    k, parity = 3 - i - j, 1.0 if (j - i) % 3 == 1 else -1.0
    if last == i:
        reach = np.hypot(m[..., i, j], m[..., i, k])
        sines = [m[..., i, j], reach, m[..., j, i]]
        cosines = [parity * m[..., i, k], m[..., i, i], -parity * m[..., k, i]]
    else:
        reach = np.hypot(m[..., k, j], m[..., k, k])
        sines = [parity * m[..., k, j], -parity * m[..., k, i], parity * m[..., j, i]]
        cosines = [m[..., k, k], reach, m[..., i, i]]
    angles = np.arctan2(np.stack(sines, -1), np.stack(cosines, -1))
    return cast(Array, angles * np.where(reach > GIMBAL_LOCK, 1.0, math.nan)[..., None])


def _from_quat(r: Recorder, quat: object, *, scalar_first: bool = False) -> Rotation:
    q = floats(r, quat)
    if q.shape[-1:] != (4,):
        raise ValueError(f"expected quaternions of 4 entries, not the shape {q.shape}")
    unit = q / np.sqrt(np.sum(q * q, -1, keepdims=True))
    return Rotation(r, unit if scalar_first else np.roll(unit, 1, -1))


def _from_rotvec(r: Recorder, rotvec: object, degrees: bool = False) -> Rotation:
    vector = floats(r, rotvec)
    return Rotation(r, rotations.vector_to_quaternion(np.radians(vector) if degrees else vector))


def _from_euler(r: Recorder, seq: str, angles: object, degrees: bool = False) -> Rotation:
    halves = floats(r, angles) * (math.pi / 360 if degrees else 0.5)
    # Whether a last axis of angles may be left out depends on the version of SciPy.
    rank = _scipy_class().from_euler(seq, np.zeros(examples(halves.shape))).as_quat().ndim
    halves = halves[..., None] if halves.ndim < rank else halves
    turns = []
    for at, axis in enumerate(_axes(seq)):
        half = halves[..., at]
        vector = [np.sin(half) if k == axis else np.zeros_like(half) for k in range(3)]
        turns.append(np.stack([np.cos(half), *vector], -1))
    return Rotation(r, reduce(rotations.quaternion_product, turns[:: -1 if seq.islower() else 1]))


@cache
def _orthogonalises() -> bool:
    """Whether this version of SciPy first replaces a matrix by the nearest rotation."""
    doubled = _scipy_class().from_matrix([[0, -2, 0], [2, 0, 0], [0, 0, 2]])
    return math.isclose(doubled.magnitude(), math.pi / 2)


def _nearest_rotation(matrix: Array) -> Array:
    """The polar factor; NaN unless the determinant is positive and the iteration settles.

    Newton's method with scaling by the determinant: Higham, "Functions of Matrices", section 8.6.
    Unlike `svd`, it has derivatives at a rotation, and every target can write it.
    """
    x = before = matrix
    for step in range(SCALED_STEPS + PLAIN_STEPS):
        cofactors = np.cross(np.roll(x, -1, -2), np.roll(x, -2, -2))
        determinant = np.sum(x[..., :1, :] * cofactors[..., :1, :], -1, keepdims=True)
        scale = np.cbrt(determinant) if step < SCALED_STEPS else 1.0
        before, x = x, x * (0.5 / scale) + cofactors * (0.5 * scale / determinant)
    has_settled = np.sum((x - before) ** 2, (-2, -1)) < SETTLED
    is_valid = np.logical_and(has_settled, np.linalg.det(matrix) > 0)
    return x * np.where(is_valid, 1.0, math.nan)[..., None, None]


def _from_matrix(r: Recorder, matrix: object, *, assume_valid: bool = False) -> Rotation:
    """SciPy makes positive the entry of the quaternion that is largest in size."""
    m = floats(r, matrix)
    if m.shape[-2:] != (3, 3):
        raise ValueError(f"expected 3 by 3 matrices, not the shape {m.shape}")
    m = _nearest_rotation(m) if _orthogonalises() and not assume_valid else m
    q = rotations.matrix_to_quaternion(m)
    diagonal = [m[..., k, k] for k in range(3)]
    largest, entry = diagonal[0], q[..., 1]
    for size, k in ((diagonal[1], 2), (diagonal[2], 3), (sum(diagonal), 0)):
        wins = size > largest
        largest, entry = np.where(wins, size, largest), np.where(wins, q[..., k], entry)
    return Rotation(r, q * np.where(entry < 0, -1.0, 1.0)[..., None])


def _concatenate(r: Recorder, parts: Iterable[object]) -> Rotation:
    if isinstance(parts, Rotation):
        return parts
    rows = [np.atleast_2d(array(r, _standing_for(r, each)._quaternion)) for each in parts]
    return Rotation(r, np.concatenate(rows))


_CONSTRUCTORS: dict[str, Function] = {
    "from_quat": _from_quat,
    "from_rotvec": _from_rotvec,
    "from_euler": _from_euler,
    "from_matrix": _from_matrix,
    "concatenate": _concatenate,
}


def rotation_rule(recorder: Recorder, function: Function) -> Function | None:
    """For a call that makes a `Rotation`, or a method of a plain one."""
    if (cls := _scipy_class()) is None:
        return None
    name, owner = getattr(function, "__name__", None), getattr(function, "__self__", None)
    if function is cls:
        return partial(_either, recorder, function, partial(_from_quat, recorder))
    if isinstance(name, str) and name in _CONSTRUCTORS and function == getattr(cls, name):
        return partial(_either, recorder, function, partial(_CONSTRUCTORS[name], recorder))
    if isinstance(name, str) and isinstance(owner, cls):
        return partial(_either, recorder, function, partial(_of_plain, recorder, owner, name))
    return None


def _of_plain(r: Recorder, owner: object, name: str, /, *given: object, **named: object) -> object:
    return getattr(_standing_for(r, owner), name)(*given, **named)


def _either(
    r: Recorder, plain: Function, rule: Function, /, *given: object, **named: object
) -> object:
    return (rule if r.holds_traced((given, tuple(named.values()))) else plain)(*given, **named)

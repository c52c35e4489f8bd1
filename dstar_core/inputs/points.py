"""A point at which to differentiate: arguments, and coordinates for moving away from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dstar_core import kinds
from dstar_core.errors import MarkError
from dstar_core.inputs.declarations import Declaration
from dstar_core.inputs.draws import bounds, declared_at, neighbourhood
from dstar_core.inputs.paths import Arguments, Path, copied, is_numeric, leaves
from dstar_core.ir.primitive import Array
from dstar_core.numerics.differences import first_differences
from dstar_core.source.text import describe, raised_at

_LARGEST_TANGENT_SIZE = 24
_HALVINGS = 50  # a step halved more often is lost in the rounding of a double
_TRIAL_STEP = 0.1  # large enough to show in the value, and small enough to stay in its domain


@dataclass
class Block:
    """One of the values by which to differentiate."""

    path: Path
    value: Any
    kind: Any

    @cached_property
    def plus(self) -> Callable[[Array], Array] | None:
        """The value moved by a vector of coordinates, unless those are simply its entries."""
        x, kind = self.value, self.kind
        match kind:
            case kinds.Perturbed():
                scalar = kind.size is None and is_numeric(x) and not np.ndim(x)
                return lambda d: kind.plus(copied(x), d[0] if scalar else d.reshape(self.shape))
            case kinds.Unit():
                tangents = np.linalg.svd(x[None])[2][1:]
                return lambda d: (x + d @ tangents) / math.sqrt(1 + d @ d)
            case kinds.Symmetric():
                return lambda d: x + _symmetric(d, len(x))
            case kinds.Rotation():
                return lambda d: x @ _cayley(d)
        return None

    @property
    def is_constrained(self) -> bool:
        return isinstance(self.kind, kinds.Unit | kinds.Symmetric | kinds.Rotation)

    @property
    def is_complex(self) -> bool:
        """Its coordinates are then all the real parts, and all the imaginary ones."""
        is_number = isinstance(self.value, complex | np.ndarray | np.generic)
        return (
            is_number and np.iscomplexobj(self.value) and not isinstance(self.kind, kinds.Perturbed)
        )

    @property
    def is_flat(self) -> bool:
        return self.plus is None or isinstance(self.kind, kinds.Symmetric)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The axes that a derivative by this block has."""
        if not isinstance(self.kind, kinds.Perturbed):
            return tuple(np.shape(self.value))
        if self.kind.size is not None:
            return (self.kind.size,)
        own: list[tuple[int, ...]] = [np.shape(self.value)] if is_numeric(self.value) else []
        for shape in own + [(n,) for n in range(1, _LARGEST_TANGENT_SIZE)]:
            if _takes(self.kind.plus, self.value, shape):
                return shape
        raise MarkError(f"give `perturbed` the size of the step that moves `{self.path}`")

    @cached_property
    def freedom(self) -> int:
        """The number of coordinates."""
        n = len(self.value) if self.is_constrained else 0
        counts = {kinds.Unit: n - 1, kinds.Symmetric: n * (n + 1) // 2, kinds.Rotation: 3}
        return counts.get(type(self.kind), math.prod(self.shape) * (1 + self.is_complex))

    @property
    def coordinates(self) -> Array:
        """Of a value that has no `plus`."""
        return complex_parts(self.value) if self.is_complex else np.asarray(self.value)

    def entries(self, step: Array) -> Array:
        """How the value's entries move with these coordinates, or a `perturbed` value's step."""
        if self.is_complex:
            step = step[: len(step) // 2] + 1j * step[len(step) // 2 :]
        return (self.basis @ step if self.is_constrained else step).reshape(self.shape)

    @cached_property
    def scales(self) -> Array:
        """For each coordinate, a distance that is large for it and stays within its bounds."""
        if self.plus:
            return np.full(self.freedom, self._room(self.plus))
        x = np.asarray(self.coordinates, dtype=float)
        size = np.broadcast_to(np.abs(self.value), x.shape).astype(float)
        size = np.where(size > 0, size, size.max(initial=0) or 1.0)
        if isinstance(self.kind, kinds.Near):
            size = np.minimum(size, 10 * neighbourhood(self.kind)[1])
        elif isinstance(self.kind, kinds.Real):
            low, high = bounds(self.kind, x.shape)
            size = np.where(np.isfinite(high - low), np.inf, np.maximum(size, 1.0))
            size = np.minimum(size, np.minimum(x - low, high - x))
        return np.ravel(size)

    def _room(self, plus: Callable[[Array], Array]) -> float | list[float]:
        """How far all coordinates may move at once before the value leaves its domain."""
        kind = getattr(self.kind, "kind", self.kind)
        if isinstance(self.kind, kinds.Symmetric) and kind.positive:
            # A change of at most e in each entry moves no eigenvalue by more than n e.
            return float(np.clip(np.linalg.eigvalsh(self.value)[0] / len(self.value), 0, 1))
        low, high = bounds(kind, np.shape(self.value)) if isinstance(kind, kinds.Real) else (0, 0)
        if not isinstance(kind, kinds.Real) or np.isinf(np.array([low, high])).all():
            return 1.0
        gap = np.minimum(self.value - low, high - self.value)

        def fits(step: Array) -> bool:
            """Each coordinate may use an equal share of the gap."""
            moves = (np.abs(plus(each) - self.value) for each in (step, -step))
            return all(np.all(move * self.freedom <= gap) for move in moves)

        rooms = 0.5 ** np.arange(_HALVINGS)
        return [next((r for r in rooms if fits(r * d)), 0.0) for d in np.eye(self.freedom)]

    @cached_property
    def basis(self) -> Array:
        """How the value's entries move with each coordinate, as columns."""
        if self.plus is None:
            return np.eye(self.freedom)
        plus = self.plus
        slopes = [
            first_differences(lambda t, d=d: flat_entries(plus(t * d))).fine.value  # type: ignore[misc]
            for d in np.eye(self.freedom)
        ]
        return np.array(slopes).reshape(self.freedom, flat_entries(self.value).size).T

    def moved(self, step: Array) -> object:
        if self.plus:
            return self.plus(step)
        x = self.value
        if isinstance(x, float):
            return x + float(step[0])
        moved = x + self.entries(step)
        return complex(moved) if type(x) is complex else moved.astype(x.dtype)


@dataclass
class Point:
    arguments: Arguments
    blocks: list[Block]

    @cached_property
    def scales(self) -> Array:
        return np.concatenate([block.scales for block in self.blocks])

    @cached_property
    def resolution(self) -> Array:
        """For each coordinate, the gap to the next float."""
        gaps = [
            np.full(b.freedom, np.spacing(1.0))
            if b.plus
            else np.spacing(np.abs(np.ravel(b.coordinates)))
            for b in self.blocks
        ]
        return np.concatenate(gaps)

    def split(self, coordinates: Array) -> list[Array]:
        return np.split(coordinates, np.cumsum([block.freedom for block in self.blocks])[:-1])

    def moved(self, step: Array) -> Arguments:
        """New arguments, a step away."""
        arguments: Arguments = copied(self.arguments)
        steps = self.split(step) if self.blocks[1:] else [step]
        for block, part in zip(self.blocks, steps, strict=True):
            block.path.set(arguments, block.moved(part))
        return arguments


def locate(declaration: Declaration, arguments: Arguments) -> Point:
    """Find the blocks, turning whole numbers and lists among them into floats and arrays."""
    blocks = []
    for path in declaration.wrt:
        value, kind = path.get(arguments), declared_at(declaration.inputs, path)
        if isinstance(kind, kinds.Integer):
            raise MarkError(f"`{path}` is an integer, so there is no derivative by it")
        if isinstance(kind, kinds.Perturbed) and not is_numeric(value):
            blocks.append(Block(path, value, kind))
            continue
        found = [(path, value)] if is_numeric(value) else real_leaves(path, value)
        if not found:
            raise MarkError(f"`{path}` holds no real numbers to differentiate by: {value!r:.60}")
        for leaf_path, leaf in found:
            leaf_path.set(arguments, real := _as_inexact(leaf))
            blocks.append(Block(leaf_path, real, declared_at(declaration.inputs, leaf_path)))
    for block in blocks:
        if isinstance(block.kind, kinds.Perturbed):
            if any(np.iscomplexobj(each) for _, each in real_leaves(block.path, block.value)):
                raise MarkError(f"`{block.path}` is complex; `perturbed` needs real values")
            _settle(block, arguments)
    if not any(block.freedom for block in blocks):
        raise MarkError(f"`{blocks[0].path}` is empty, so there is nothing to differentiate by")
    return Point(arguments, blocks)


def _settle(block: Block, arguments: Arguments) -> None:
    """Start from `plus(x, 0)`, which differs from x where `plus` normalises or wraps."""
    zero = np.zeros(block.freedom)
    for _ in range(2):
        try:
            moved = block.moved(zero)
            before, after = flat_entries(block.value), flat_entries(moved)
        except Exception as error:
            reason = f"`plus(x, d)` cannot move `{block.path}`: {describe(error)}"
            raise MarkError(reason, raised_at(error)) from error
        if before.shape != after.shape:
            break
        slack = 1000 * np.finfo(before.dtype).eps * max(np.abs(before).max(), 1.0)
        if not np.any(np.abs(after - before) > slack):
            return
        block.path.set(arguments, moved)
        block.value = moved
        del block.plus
    raise MarkError(f"`plus(x, d)` must leave `{block.path}` as it is where `d` is zero")


def real_leaves(path: Path, value: Any) -> list[tuple[Path, Any]]:
    found = leaves(path, value)
    return [(p, v) for p, v in found if is_numeric(v) and np.asarray(v).dtype.kind in "fc"]


def complex_parts(value: complex | Array) -> Array:
    """The real parts, then the imaginary ones, along a new first axis."""
    return np.stack([np.asarray(value).real, np.asarray(value).imag])


def flat_entries(value: Any) -> Array:
    if type(value).__module__.startswith("pandas"):
        return np.ravel(value.to_numpy(float))
    return np.concatenate([np.ravel(leaf) for _, leaf in real_leaves(Path(""), value)])


def _as_inexact(value: object) -> object:
    array = np.asanyarray(value)
    if array.dtype.kind == "c":
        return complex(array) if not array.ndim and array.dtype == complex else array[()]
    array = array if array.dtype.kind == "f" else array.astype(float)
    return float(array) if not array.ndim and array.dtype == float else array[()]


def _takes(plus: Callable[[object, Array], object], x: object, shape: tuple[int, ...]) -> bool:
    """Whether `plus` accepts a step of this shape, and every entry of the step moves x."""
    try:
        centre = flat_entries(plus(copied(x), np.zeros(shape)[()]))
        steps = _TRIAL_STEP * np.eye(math.prod(shape)).reshape((-1, *shape))
        moves = (np.any(flat_entries(plus(copied(x), d)) != centre) for d in steps)
        return centre.shape == flat_entries(x).shape and all(moves)
    except Exception:
        return False


def _symmetric(entries: Array, n: int) -> Array:
    upper = np.zeros((n, n))
    upper[np.triu_indices(n)] = entries
    return (upper + upper.T) / 2


def _cayley(w: Array) -> Array:
    """A rotation that agrees with exp([w]x) to second order."""
    half = np.cross(np.eye(3), w / 2)
    return np.linalg.solve(np.eye(3) - half, np.eye(3) + half)

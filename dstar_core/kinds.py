"""Input kinds. They only record; `inputs.drawing` validates them and draws values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.random import Generator

Shape = int | str | tuple[int | str, ...]


class Kind:
    """A description of the values that a parameter takes."""


@dataclass(frozen=True, eq=False)
class Real(Kind):
    shape: Shape
    low: Any
    high: Any
    log: bool
    dtype: Any


@dataclass(frozen=True, eq=False)
class Integer(Kind):
    shape: Shape
    low: Any
    high: Any


@dataclass(frozen=True, eq=False)
class Near(Kind):
    value: Any
    spread: float


@dataclass(frozen=True, eq=False)
class Drawn(Kind):
    draw: Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Unit(Kind):
    n: int | str


@dataclass(frozen=True, eq=False)
class Symmetric(Kind):
    n: int | str
    positive: bool


@dataclass(frozen=True, eq=False)
class Rotation(Kind):
    pass


@dataclass(frozen=True, eq=False)
class Perturbed(Kind):
    kind: Any
    plus: Callable[[Any, Any], Any]
    size: int | None


def real(
    shape: Shape = (),
    *,
    low: object = None,
    high: object = None,
    log: bool = False,
    dtype: object = float,
) -> Kind:
    """Floats of a shape, within bounds if given. A size may be a name, as in `real(("m", 3))`.

    With `dtype=complex`, the bounds hold for the real part and for the imaginary part.
    """
    return Real(shape, low, high, log, dtype)


def integer(shape: Shape = (), *, low: object, high: object) -> Kind:
    """Counts and indices from `low` to `high`, both included."""
    return Integer(shape, low, high)


def near(value: object, spread: float = 0.1) -> Kind:
    """Each entry within `spread` times its own size; a zero within `spread` times the largest."""
    return Near(value, spread)


def drawn(draw: Callable[["Generator"], object]) -> Kind:
    """Whatever `draw` makes from a NumPy `Generator`."""
    return Drawn(draw)


def unit(n: int | str) -> Kind:
    """A vector of length one, perturbed along the sphere only."""
    return Unit(n)


def symmetric(n: int | str, positive: bool = False) -> Kind:
    """A symmetric matrix, positive definite if asked, perturbed symmetrically only."""
    return Symmetric(n, positive)


def rotation() -> Kind:
    """A 3 by 3 rotation matrix, perturbed by rotations only."""
    return Rotation()


def perturbed(
    kind: object, plus: Callable[[object, object], object], size: int | None = None
) -> Kind:
    """A value of `kind`, where the derivative is by `d` in `plus(x, d)` at `d = 0`."""
    return Perturbed(kind, plus, size)

"""An operation of a program, with all that is known of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from dstar_core.ir.sizes import Shape, example_of

# Rules are ordinary NumPy. They also run on traced arrays and on scalar expressions, which follow
# NumPy's protocols, and then write the derivative's own program.
Array = NDArray[Any]
Operand = Array | float
Params = tuple[Any, ...]
Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Step:
    """An operation at the point where it is linearised."""

    op: "Primitive"
    result: Array
    args: list[Array]
    params: Params


# A tangent or an adjoint has its value's shape and one last axis, which runs over directions.
Jvp = Callable[[Step, list[Array | None]], Array]  # None stands for a tangent of zero
LinearMap = Callable[[Step, int, Array], Array]  # to or from the argument at this position


class Scalars(Protocol):
    """What the scalar form of a primitive builds its expressions with."""

    @property
    def zero(self) -> Any: ...

    @property
    def one(self) -> Any: ...

    def constants(self, numbers: Array) -> Array: ...

    def reserve(self, count: int) -> None:
        """Refuse to go on where so many more expressions would be too many."""


@dataclass(frozen=True, eq=False, repr=False)
class Primitive:
    """Each rule takes the operation's arrays, or their shapes, and then its parameters."""

    name: str
    value: Callable[..., Any] | None = None  # on plain arrays; None for a leaf or a loop
    shape: Callable[..., Shape] | None = None  # None where the instruction states its own
    jvp: Jvp | None = None  # None where the result has no slope
    vjp: LinearMap | None = None
    scalar: Callable[..., Any] | None = None  # takes `Scalars`, then arrays of expressions
    numpy: str | Callable[..., str] | None = None  # a template, or one made from the parameters
    moves: bool = False  # it only rearranges entries
    is_linear: bool = False  # in each argument
    is_exact: bool = False  # it never rounds
    # Where the operation can fail: the position of the operand at fault, and a harmless value.
    harmless: tuple[int, Callable[[Array], Operand]] | None = None

    def __repr__(self) -> str:
        return self.name

    def __call__(self, *arrays: Operand) -> Array:
        return bind(self, arrays)

    def has_slope(self, position: int) -> bool:
        return self.jvp is not None


@dataclass(frozen=True, eq=False, repr=False)
class Elementwise(Primitive):
    """A primitive that is also an operation of scalar code.

    Partials take the result `y` and then the arguments. A spelling is a template over the
    arguments, or None where its target has none; the printer adds any parentheses.
    """

    partials: tuple[Callable[..., Operand] | None, ...] = ()  # None where piecewise constant
    kink: Callable[..., Any] | None = None  # where the partials are only a convention
    python: str | None = None
    total: str | None = None  # Python that gives inf or nan where `python` raises
    is_test: bool = False  # worth 1.0 or 0.0, and spelled as a truth value
    conditions: int = 0  # so many leading arguments are read as truth values
    parity: int = 0  # 1 for an even function, and -1 for an odd one
    jumps: bool = False  # the last bit of an argument can change the result by much

    def has_slope(self, position: int) -> bool:
        return self.partials[position] is not None


def compute(op: Primitive, arrays: Sequence[Operand], params: Params = ()) -> Array:
    """The value on plain arrays: an array, or a NumPy scalar where it has no axes."""
    assert op.value
    result = op.value(*arrays, *example_of(params)) if params else op.value(*arrays)
    if type(result) is np.ndarray and result.ndim:
        return result
    return result if isinstance(result, np.generic) else np.asarray(result)[()]  # type: ignore[return-value]


def bind(op: Primitive, arrays: Sequence[Operand], *params: object, like: object = None) -> Array:
    """Apply an operation. It is recorded if any array, or `like`, is traced or an expression."""
    for each in (*arrays, like):
        if hasattr(each, "__dstar_bind__"):
            return each.__dstar_bind__(op, arrays, params)  # type: ignore[no-any-return]
    return compute(op, arrays, params)


def is_traced(value: object) -> bool:
    return hasattr(value, "recorder")


def each_argument(rule: LinearMap) -> Jvp:
    """The JVP that sums the rule over the arguments that move."""

    def jvp(step: Step, tangents: list[Array | None]) -> Array:
        terms = [rule(step, i, t) for i, t in enumerate(tangents) if t is not None]
        return sum(terms[1:], terms[0])

    return jvp

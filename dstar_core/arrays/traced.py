"""The stand-in for a float or an array while a function is traced."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from dstar_core import primitives as ops
from dstar_core.arrays.composites import Composite
from dstar_core.errors import UnsupportedError
from dstar_core.ir.indices import Index, separated
from dstar_core.ir.primitive import Array, Params, Primitive
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Dim, Shape, Size, example_of, product

# Methods that do what the NumPy function of the same name does.
METHODS = frozenset(
    """all any argmax argmin argsort conj conjugate cumprod cumsum diagonal dot max mean min
    nonzero prod ravel repeat round squeeze std sum swapaxes take trace var""".split()  # noqa: SIM905
)
_WHOLE = (ops.FLOOR, ops.CEIL, ops.TRUNC, ops.RINT)


class Tape(Protocol):
    """What a traced array asks of its recorder."""

    follow_branches: bool

    def refusal(self, reason: str) -> UnsupportedError: ...
    def unsupported(self, what: str, detail: str = "") -> UnsupportedError: ...
    def current(self, value: Any) -> Any: ...
    def lift(self, value: object) -> "Traced": ...
    def record(self, op: Primitive, arguments: Sequence[object], *params: object) -> "Traced": ...
    def operate(self, op: Primitive, *arguments: object) -> "Traced": ...
    def call(
        self, function: object, arguments: Sequence[object], options: Mapping[str, object]
    ) -> Any: ...
    def decide(self, value: "Traced", what: str) -> Array: ...
    def escape(self, value: "Traced") -> Array: ...
    def shape_from(self, value: object) -> Shape: ...
    def read(self, array: "Traced", index: object) -> "Traced": ...
    def store(self, array: "Traced", index: object, value: object) -> None: ...
    def overwriting(self, array: "Traced") -> None: ...
    def is_selection(self, array: "Traced") -> bool: ...


Operator = Callable[["Traced", object], "Traced"]


def _repeats(items: object, count: object) -> bool:
    """Whether their product is a longer list."""
    if not (isinstance(items, list | tuple) and isinstance(count, Traced)):
        return False
    return not count.is_mutable and count.dtype.kind in "iu"


def _binary(op: Primitive | np.ufunc) -> tuple[Operator, Operator, Operator]:
    """An operator, its reflection and its in-place form."""

    def apply(tape: Tape, a: object, b: object) -> "Traced":
        if not (isinstance(a, NUMERIC) and isinstance(b, NUMERIC)):
            return NotImplemented  # type: ignore[no-any-return]
        if op is ops.MULTIPLY and (_repeats(a, b) or _repeats(b, a)):
            return NotImplemented  # type: ignore[no-any-return]
        return tape.operate(op, a, b) if isinstance(op, Primitive) else tape.call(op, (a, b), {})

    def in_place(self: "Traced", other: object) -> "Traced":
        result = apply(self.recorder, self, other)
        is_copy = not self.is_mutable or (self.recorder.is_selection(self) and self.base is None)
        if is_copy or result is NotImplemented:
            return result
        self[...] = result
        return self

    return lambda a, b: apply(a.recorder, a, b), lambda a, b: apply(a.recorder, b, a), in_place


class Traced:
    """A mutable array over immutable instructions.

    A view keeps its `base` and the `step` that leads from it, so that a store through either
    shows in both, as in NumPy.
    """

    __slots__ = ("_current", "_read_from", "base", "is_array", "recorder", "since", "step")
    step: tuple[Primitive, Any]

    def __init__(self, recorder: Tape, instruction: Instruction) -> None:
        self.recorder = recorder
        self._current = self._read_from = instruction
        self.base: Traced | None = None
        self.is_array = False  # without axes, but changed in place by `+=`, unlike a number
        self.since = instruction.index  # when it was made; -1 for the twin of a plain array

    @property
    def instruction(self) -> Instruction:
        if self.base is not None and self.base.instruction is not self._read_from:
            self._read_from = self.base.instruction
            self._current = self.base._moved(*self.step).instruction
        return self._current

    @property
    def example(self) -> Array:
        return self.instruction.example

    @property
    def is_mutable(self) -> bool:
        return self.is_array or bool(self._current.shape)

    def _moved(self, op: Primitive, parameter: Any) -> "Traced":
        if type(parameter) is Traced:  # a mask
            return self[parameter]
        index, arrays = separated(parameter) if op is ops.GETITEM else (parameter, [])
        return self.recorder.record(op, (self, *arrays), index)

    def view(
        self, op: Primitive, parameter: "Shape | Index | Traced", always: bool = False
    ) -> "Traced":
        """Index, reshape, transpose or broadcast, sharing storage where NumPy would."""
        result = self._moved(op, parameter)
        if result.ndim and self.ndim:
            shares = always or np.may_share_memory(result.example, self.example)
        else:  # the example of an array without axes is a number
            assert not isinstance(parameter, Traced)
            is_entry = op is ops.GETITEM and not (result.ndim or any(p is ... for p in parameter))
            shares = self.is_mutable and not is_entry
        if shares:
            result.base, result.step, result._read_from = self, (op, parameter), self.instruction
            result.is_array = True
        return result

    def overwrite(self, new: "Traced") -> None:
        """Take the contents of an array of the same shape."""
        if self.base is None:
            self.recorder.overwriting(self)
            self._current = new.instruction
            return
        op, parameter = self.step
        if op is ops.GETITEM:
            self.base[parameter] = new
        elif op is ops.RESHAPE:
            self.base.overwrite(new.reshape(self.base.shape))
        elif op is ops.TRANSPOSE:
            self.base.overwrite(new.transpose(np.argsort(parameter).tolist()))
        else:
            raise self.recorder.refusal("a store into a broadcast array is not supported; copy it")

    def rewind(self, instruction: Instruction) -> None:
        """Hold other contents, unnoticed: for going back to the start of a branch."""
        self._current = instruction

    @property
    def shape(self) -> Shape:
        return self._current.shape

    @property
    def size(self) -> Size:
        return product(self._current.shape)

    @property
    def ndim(self) -> int:
        return len(self._current.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._current.example.dtype

    T = property(lambda self: self.transpose())
    mT = property(lambda self: self.swapaxes(-1, -2))
    real = property(lambda self: self)
    imag = property(lambda self: self.recorder.operate(ops.WHERE, True, 0.0, self))

    @property
    def flat(self) -> "Traced":
        """Always a view, even where a reshape would copy."""
        if self.example.flags.c_contiguous:
            return self.reshape(-1)
        shape = tuple(map(int, self.shape))
        return self.view(
            ops.GETITEM, np.unravel_index(np.arange(int(self.size)), shape), always=True
        )

    __add__, __radd__, __iadd__ = _binary(ops.ADD)
    __sub__, __rsub__, __isub__ = _binary(ops.SUBTRACT)
    __mul__, __rmul__, __imul__ = _binary(ops.MULTIPLY)
    __truediv__, __rtruediv__, __itruediv__ = _binary(ops.DIVIDE)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _binary(ops.FLOOR_DIVIDE)
    __mod__, __rmod__, __imod__ = _binary(ops.REMAINDER)
    __pow__, __rpow__, __ipow__ = _binary(ops.POWER)
    __matmul__, __rmatmul__, __imatmul__ = _binary(np.matmul)
    __and__, __rand__, __iand__ = _binary(ops.BITWISE_AND)
    __or__, __ror__, __ior__ = _binary(ops.BITWISE_OR)
    __xor__, __rxor__, __ixor__ = _binary(ops.BITWISE_XOR)
    __lt__, __le__ = _binary(ops.LESS)[0], _binary(ops.LESS_EQUAL)[0]
    __gt__, __ge__ = _binary(ops.GREATER)[0], _binary(ops.GREATER_EQUAL)[0]
    __eq__, __ne__ = _binary(ops.EQUAL)[0], _binary(ops.NOT_EQUAL)[0]  # type: ignore[assignment]

    def __divmod__(self, other: object) -> tuple["Traced", "Traced"]:
        return self // other, self % other

    def __rdivmod__(self, other: object) -> tuple["Traced", "Traced"]:
        return other // self, other % self

    def __neg__(self) -> "Traced":
        return self.recorder.operate(ops.NEGATIVE, self)

    def __pos__(self) -> "Traced":
        return self.copy("K")

    def __abs__(self) -> "Traced":
        return self.recorder.operate(ops.ABSOLUTE, self)

    def __invert__(self) -> "Traced":
        return self.recorder.operate(ops.INVERT, self)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.recorder.decide(self, "`round`").item(), digits)  # type: ignore[no-any-return]

    def __len__(self) -> int:
        return operator.index(self.shape[0]) if self.ndim else len(self.example)

    def __iter__(self) -> Iterator["Traced"]:
        iter(self.example)  # raises without axes; the length is asked for only by the first step
        return (self[i] for count in map(len, [self]) for i in range(count))

    def __getitem__(self, index: object) -> "Traced":
        return self.recorder.read(self, index)

    def __setitem__(self, index: object, value: object) -> None:
        self.recorder.store(self, index, value)

    def __bool__(self) -> bool:
        return bool(self.recorder.decide(self.astype(bool, copy=False), "a branch"))

    def __index__(self) -> int:
        if self.ndim or self.instruction.is_real:  # NumPy 1 asks this of every exponent
            raise TypeError("only a whole number can be an index or a count")
        return int(self.recorder.decide(self, "an index or a count"))

    def __int__(self) -> int:
        return int(self.recorder.decide(self, "`int`"))

    def __float__(self) -> float:
        return float(self.recorder.escape(self))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.recorder.escape(self), dtype=dtype)

    def __hash__(self) -> int:
        """A whole number may well be among the keys of a dict or a set."""
        if self.ndim or self.instruction.is_real:
            return hash(self.instruction)
        return hash(self.recorder.decide(self, "a key").item())

    def __format__(self, specification: str) -> str:
        return format(self.example, specification)

    def __repr__(self) -> str:
        return f"Traced({self.example!r})"

    def __deepcopy__(self, memo: object = None) -> "Traced":
        return self.copy("K")

    __copy__ = __deepcopy__

    def __dstar_bind__(self, op: Primitive, arrays: Sequence[object], params: Params) -> "Traced":
        return self.recorder.record(op, arrays, *params)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return self.recorder.call(function, inputs, options)

    def __array_function__(
        self,
        function: object,
        types: object,
        arguments: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        return self.recorder.call(function, arguments, options)

    def __getattr__(self, name: str) -> Callable[..., "Traced"]:
        if name in METHODS:
            return lambda *arguments, **options: getattr(np, name)(self, *arguments, **options)
        if hasattr(np.ndarray, name) and not name.startswith("_"):
            raise self.recorder.unsupported(f"the array method `{name}`")
        raise AttributeError(f"an array has no attribute {name!r}")

    def clip(self, min: object = None, max: object = None, **options: object) -> "Traced":
        return self.recorder.call(np.clip, (self, min, max), options)  # type: ignore[no-any-return]

    def copy(self, order: str = "C") -> "Traced":
        result = self.recorder.record(ops.COPY, (self,), order)
        result.is_array = self.is_array
        return result

    def astype(self, dtype: DTypeLike, copy: bool = True) -> "Traced":
        wanted, own = np.dtype(dtype), self.instruction
        if wanted.kind == "c":
            return self.recorder.call(np.array, (self, wanted), {})  # type: ignore[no-any-return]
        if wanted in (self.dtype, object):
            return self.copy("K") if copy else self
        rounds = own.is_real and wanted.kind in "iu" and own.op not in _WHOLE
        return self.recorder.record(ops.ASTYPE, (self,), wanted, rounds)

    def reshape(self, *shape: object, order: str = "C") -> "Traced":
        sizes = self.recorder.shape_from(shape if shape[1:] else shape[0])
        known = [size for size in sizes if example_of(size) >= 0]
        if len(known) == len(sizes) - 1 and example_of(rest := product(known)):
            sizes = tuple(size if example_of(size) >= 0 else self.size // rest for size in sizes)
        if order not in ("C", "F") and not self.example.flags.c_contiguous:
            raise self.recorder.refusal(f"the order {order!r} is not supported; use 'C' or 'F'")
        if order == "F":
            return self.transpose().reshape(sizes[::-1]).transpose()
        return self.view(ops.RESHAPE, sizes)

    def transpose(self, *axes: Any) -> "Traced":
        given = axes[0] if len(axes) == 1 and not isinstance(axes[0], int) else axes
        is_given = given is not None and len(given)
        order = [int(axis) % self.ndim for axis in given] if is_given else range(self.ndim)[::-1]
        return self.view(ops.TRANSPOSE, tuple(order))

    def flatten(self, order: str = "C") -> "Traced":
        return self.reshape(-1, order=order).copy()

    def fill(self, value: object) -> None:
        self[...] = value

    def item(self, *index: object) -> "Traced":
        if index:
            return (self.flat if len(index) == 1 else self)[index]
        return Traced(self.recorder, (self.reshape(()) if self.ndim else self).instruction)

    def bit_length(self) -> "Traced":
        magnitude = self.recorder.operate(ops.LOG2, abs(self) + 1)
        return self.recorder.operate(ops.CEIL, magnitude).astype(int)

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self.item()


NUMERIC = (Traced, float, int, complex, np.ndarray, np.generic, list, tuple, Dim)


def examples(value: Any) -> Any:
    """A value with each traced part replaced by its example."""
    if type(value) in (list, tuple):
        return type(value)(map(examples, value))
    if type(value) is not Traced:
        return value.example if isinstance(value, Composite) else example_of(value)
    return int(value.example) if value.instruction.op is ops.SIZE else value.example

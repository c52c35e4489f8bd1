"""The stand-in for a float or an array while a function is traced."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dstar_core.ir.program import Instruction

if TYPE_CHECKING:
    from dstar_core.arrays.recorder import Recorder

# Methods that do what the NumPy function of the same name does.
_METHODS = frozenset(
    """all any argmax argmin argsort conj conjugate cumprod cumsum diagonal dot max mean min
    nonzero prod ravel repeat round squeeze std sum swapaxes take trace var""".split()  # noqa: SIM905
)


def _binary(name: str) -> tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]:
    """An operator, its reflection and its in-place form."""

    def plain(self: "Traced", other: Any) -> Any:
        return self.tracer.operate(name, self, other) if _is_numeric(other) else NotImplemented

    def reflected(self: "Traced", other: Any) -> Any:
        return self.tracer.operate(name, other, self) if _is_numeric(other) else NotImplemented

    def in_place(self: "Traced", other: Any) -> Any:
        result = plain(self, other)
        if not (self.ndim or self.is_array) or result is NotImplemented:
            return result
        if self.instruction in self.tracer.masks.of:
            return result
        self[...] = result
        return self

    return plain, reflected, in_place


def _is_numeric(value: Any) -> bool:
    return isinstance(
        value, Traced | float | int | complex | np.ndarray | np.generic | list | tuple
    )


class Traced:
    """A mutable array over immutable instructions.

    A view keeps its `base` and the `step` that leads from it, so that a store through either
    shows in both, as in NumPy.
    """

    __slots__ = ("_current", "_read_from", "base", "is_array", "since", "step", "tracer")

    def __init__(self, tracer: "Recorder", instruction: Instruction) -> None:
        self.tracer = tracer
        self._current = instruction
        self.base: Traced | None = None
        self.step: tuple[str, Any] = ("", None)
        self._read_from = instruction
        self.is_array = False  # without axes, but changed in place by `+=`, unlike a number
        self.since = instruction.index  # when it was made; -1 for the twin of a plain array

    @property
    def instruction(self) -> Instruction:
        if self.base is not None and self.base.instruction is not self._read_from:
            op, parameter = self.step
            self._read_from = self.base.instruction
            self._current = self.tracer.record(op, (self.base,), (parameter,)).instruction
        return self._current

    @property
    def example(self) -> Any:
        return self.instruction.example

    def view(self, op: str, parameter: Any, always: bool = False) -> "Traced":
        """Index, reshape or transpose, sharing storage where NumPy would."""
        result = self.tracer.record(op, (self,), (parameter,))
        if result.ndim and (always or np.may_share_memory(result.example, self.example)):
            result.base, result.step, result._read_from = self, (op, parameter), self.instruction
        return result

    def overwrite(self, new: "Traced") -> None:
        """Take the contents of an array of the same shape."""
        if self.base is None:
            self.tracer.aliases.changed(self)
            self.tracer.on_overwrite(self)
            self._current = new.instruction
            return
        op, parameter = self.step
        if op == "getitem":
            self.base[parameter] = new
        elif op == "reshape":
            self.base.overwrite(new.reshape(self.base.shape))
        else:
            self.base.overwrite(new.transpose(np.argsort(parameter).tolist()))

    @property
    def shape(self) -> Any:
        return self._current.example.shape

    ndim = property(lambda self: self._current.example.ndim)
    size = property(lambda self: self._current.example.size)
    dtype = property(lambda self: self._current.example.dtype)
    T = property(lambda self: self.transpose())
    mT = property(lambda self: self.swapaxes(-1, -2))
    real = property(lambda self: self)

    @property
    def flat(self) -> Any:
        """Always a view, even where a reshape would copy."""
        if self.example.flags.c_contiguous:
            return self.reshape(-1)
        return self.view("getitem", np.unravel_index(np.arange(self.size), self.shape), always=True)

    __add__, __radd__, __iadd__ = _binary("add")
    __sub__, __rsub__, __isub__ = _binary("subtract")
    __mul__, __rmul__, __imul__ = _binary("multiply")
    __truediv__, __rtruediv__, __itruediv__ = _binary("divide")
    __floordiv__, __rfloordiv__, __ifloordiv__ = _binary("floor_divide")
    __mod__, __rmod__, __imod__ = _binary("remainder")
    __pow__, __rpow__, __ipow__ = _binary("power")
    __matmul__, __rmatmul__, __imatmul__ = _binary("matmul")
    __and__, __rand__, __iand__ = _binary("bitwise_and")
    __or__, __ror__, __ior__ = _binary("bitwise_or")
    __lt__, __le__ = _binary("less")[0], _binary("less_equal")[0]
    __gt__, __ge__ = _binary("greater")[0], _binary("greater_equal")[0]
    __eq__, __ne__ = _binary("equal")[0], _binary("not_equal")[0]

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> Any:
        return other // self, other % self

    def __neg__(self) -> Any:
        return self.tracer.operate("negative", self)

    def __pos__(self) -> Any:
        return self.copy("K")

    def __abs__(self) -> Any:
        return self.tracer.operate("absolute", self)

    def __invert__(self) -> Any:
        return self.tracer.operate("invert", self)

    def __round__(self, digits: int | None = None) -> Any:
        return round(self.tracer.decide(self, "`round`"), digits)

    def __len__(self) -> int:
        return len(self._current.example)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if self.tracer.masks.is_mask(index):
            return self.tracer.masks.select(self, index)
        return self.view("getitem", self.tracer.concrete_index(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.tracer.masks.is_mask(index):
            self.tracer.masks.store(self, index, value)
        elif not self._is_viewed_by(value, index := self.tracer.concrete_index(index)):
            self.overwrite(self.tracer.stored(self, index, value))

    def _is_viewed_by(self, value: Any, index: Any) -> bool:
        """After `a[i:j] += b` has changed the view, Python stores the view into its own place."""
        if type(value) is not Traced or value.base is not self or value.step[0] != "getitem":
            return False
        return bool(value.example.__array_interface__ == self.example[index].__array_interface__)

    def __bool__(self) -> bool:
        return bool(self.tracer.decide(self, "a branch"))

    def __index__(self) -> int:
        if self.ndim or self.instruction.is_real:  # NumPy 1 asks this of every exponent
            raise TypeError("only a whole number can be an index or a count")
        return int(self.tracer.decide(self, "an index or a count"))

    def __int__(self) -> int:
        return int(self.tracer.decide(self, "`int`"))

    def __float__(self) -> float:
        return float(self.tracer.escape(self))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.tracer.escape(self), dtype=dtype)

    def __hash__(self) -> int:
        """A whole number may well be among the keys of a dict or a set."""
        if self.ndim or self.instruction.is_real:
            return hash(self.instruction)
        return hash(self.tracer.decide(self, "a key").item())

    def __format__(self, specification: str) -> str:
        return format(self.example, specification)

    def __repr__(self) -> str:
        return f"Traced({self.example!r})"

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self.copy("K")

    __copy__ = __deepcopy__

    def __dstar_apply__(self, name: str, *arguments: Any) -> Any:
        return self.tracer.operate(name, *arguments)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return self.tracer.call(
            ufunc if method == "__call__" else getattr(ufunc, method), inputs, options
        )

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return self.tracer.call(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *arguments, **options: getattr(np, name)(self, *arguments, **options)
        if hasattr(np.ndarray, name) and not name.startswith("_"):
            raise self.tracer.unsupported(f"the array method `{name}`")
        raise AttributeError(f"an array has no attribute {name!r}")

    def clip(self, min: Any = None, max: Any = None, **options: Any) -> Any:
        return np.clip(self, min, max, **options)

    def copy(self, order: str = "C") -> Any:
        return self.tracer.record("copy", (self,), (order,))

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype) in (self.dtype, object):
            return self.copy("K") if copy else self
        return self.tracer.record("astype", (self,), (np.dtype(dtype),))

    def reshape(self, *shape: Any, order: str = "C") -> Any:
        sizes = self.tracer.concrete_count(tuple(shape[0] if np.iterable(shape[0]) else shape))
        if order not in ("C", "F") and not self.example.flags.c_contiguous:
            raise self.tracer.refusal(f"the order {order!r} is not supported")
        return self.T.reshape(sizes[::-1]).T if order == "F" else self.view("reshape", sizes)

    def transpose(self, *axes: Any) -> Any:
        given = axes[0] if len(axes) == 1 and not isinstance(axes[0], int) else axes
        order = [axis % self.ndim for axis in given] if given else range(self.ndim)[::-1]
        return self.view("transpose", tuple(order))

    def flatten(self, order: str = "C") -> Any:
        return self.reshape(-1, order=order).copy()

    def fill(self, value: Any) -> None:
        self[...] = value

    def item(self, *index: Any) -> Any:
        return self.reshape(()) if not index else (self.flat if len(index) == 1 else self)[index]

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self

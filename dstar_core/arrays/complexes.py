"""The stand-in for a complex number or array: a pair of traced reals."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from dstar_core import primitives as ops
from dstar_core.arrays import masks
from dstar_core.arrays.composites import Composite
from dstar_core.arrays.traced import METHODS, NUMERIC, Tape, Traced
from dstar_core.ir.primitive import Array
from dstar_core.ir.sizes import Shape, broadcast

_OF_EACH_PART = ("copy", "flatten", "item", "reshape", "transpose")
_OF_EITHER_PART = ("ndim", "shape", "size")

Operator = Callable[["Complex", object], Any]


def _binary(function: np.ufunc) -> tuple[Operator, Operator, Operator]:
    """An operator, its reflection and its in-place form."""

    def apply(tape: Tape, *operands: object) -> object:
        if not all(isinstance(each, (*NUMERIC, Complex)) for each in operands):
            return NotImplemented
        return tape.call(function, operands, {})

    def in_place(self: "Complex", other: object) -> object:
        result = apply(self.recorder, self, other)
        is_selected = self.recorder.is_selection(self.real) and self.real.base is None
        is_copy = is_selected or not self.real.is_mutable
        if is_copy or result is NotImplemented:
            return result
        self[...] = result
        return self

    return lambda a, b: apply(a.recorder, a, b), lambda a, b: apply(a.recorder, b, a), in_place


class Complex(Composite):
    """Each part is a mutable array of its own, so views and stores work part by part."""

    __slots__ = ("_imag", "_real", "recorder")
    misuse = "this needs real values, and is given complex ones; use `.real`, `.imag` or `abs`"

    def __init__(self, real: Traced, imag: Traced) -> None:
        self.recorder, self._real, self._imag = real.recorder, real, imag
        if self.recorder.is_selection(real) != self.recorder.is_selection(imag):
            raise self.recorder.refusal(masks.REFUSAL)

    @property
    def real(self) -> Traced:
        return self._real

    @real.setter
    def real(self, value: object) -> None:
        self._real[...] = value

    @property
    def imag(self) -> Traced:
        return self._imag

    @imag.setter
    def imag(self, value: object) -> None:
        self._imag[...] = value

    @property
    def example(self) -> Array:
        whole = np.array(self.real.example, self.dtype)
        whole.imag = self.imag.example
        return whole[()]

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.result_type(self.real.dtype, np.complex64)

    def each(self, change: Callable[[Traced], Traced]) -> "Complex":
        return Complex(change(self.real), change(self.imag))

    T = property(lambda self: self.transpose())
    mT = property(lambda self: self.swapaxes(-1, -2))

    __add__, __radd__, __iadd__ = _binary(np.add)
    __sub__, __rsub__, __isub__ = _binary(np.subtract)
    __mul__, __rmul__, __imul__ = _binary(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _binary(np.divide)
    __pow__, __rpow__, __ipow__ = _binary(np.power)
    __matmul__, __rmatmul__, __imatmul__ = _binary(np.matmul)
    __lt__, __le__ = _binary(np.less)[0], _binary(np.less_equal)[0]
    __gt__, __ge__ = _binary(np.greater)[0], _binary(np.greater_equal)[0]
    __eq__, __ne__ = _binary(np.equal)[0], _binary(np.not_equal)[0]

    def __neg__(self) -> "Complex":
        return self.each(Traced.__neg__)

    def __pos__(self) -> "Complex":
        return self.each(Traced.__pos__)

    def __deepcopy__(self, memo: object = None) -> "Complex":
        return +self

    __copy__ = __deepcopy__

    def __abs__(self) -> object:
        return self.recorder.call(np.absolute, (self,), {})

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator["Complex"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: object) -> "Complex":
        return self.each(lambda part: part[index])

    def __setitem__(self, index: object, value: object) -> None:
        real, imag = parts(self.recorder, value)
        self.real[index], self.imag[index] = real, imag

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        self.recorder.escape(self.real)
        return np.array(self.example, dtype)

    def __complex__(self) -> complex:
        return complex(self.__array__())

    def __float__(self) -> NoReturn:
        raise self.recorder.refusal(self.misuse)

    def __format__(self, specification: str) -> str:
        return format(self.example, specification)

    def __repr__(self) -> str:
        return f"Complex({self.example!r})"

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        return self.real.__array_ufunc__(ufunc, method, *inputs, **options)

    def __array_function__(
        self,
        function: object,
        types: object,
        arguments: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        return self.recorder.call(function, arguments, options)

    def __getattr__(self, name: str) -> object:
        if name in _OF_EITHER_PART:
            return getattr(self.real, name)
        if name in _OF_EACH_PART:
            return lambda *given, **named: self.each(lambda x: getattr(x, name)(*given, **named))
        if name in METHODS:
            return lambda *given, **named: getattr(np, name)(self, *given, **named)
        if hasattr(np.ndarray, name) and not name.startswith("_"):
            raise self.recorder.unsupported(f"the method `{name}` of a complex array")
        raise AttributeError(f"a complex array has no attribute {name!r}")

    def astype(self, dtype: DTypeLike, copy: bool = True) -> "Complex":
        if np.dtype(dtype).kind != "c":
            raise self.recorder.refusal(self.misuse)
        return self.each(lambda part: part.astype(part_type(dtype), copy))

    def fill(self, value: object) -> None:
        self[...] = value

    def tolist(self) -> object:
        return [row.tolist() for row in self] if self.real.ndim else self.each(Traced.item)


def is_complex(value: object) -> bool:
    """Whether it is complex, traced or plain, or is a list that holds something complex."""
    if type(value) is Traced or type(value) is float or type(value) is int:
        return False
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind == "c"
    return isinstance(value, complex | Complex)


def part_type(dtype: DTypeLike) -> np.dtype[np.generic]:
    return np.zeros((), dtype).real.dtype


def parts(tape: Tape, value: object) -> tuple[Traced, Traced]:
    """The real and the imaginary part, to be read only. That of a real array is a single 0."""
    value = tape.current(value)
    if isinstance(value, Complex):
        return value.real, value.imag
    if not is_complex(value):
        real = tape.lift(value)
        return (real if real.instruction.is_real else real.astype(float)), tape.lift(0.0)
    if isinstance(value, list | tuple):
        items = [as_complex(tape, each) for each in value]
        return tape.lift([z.real for z in items]), tape.lift([z.imag for z in items])
    plain = np.asanyarray(value)
    return tape.lift(plain.real), tape.lift(plain.imag)


def joined(real: Traced, imag: Traced) -> Complex:
    """From parts that nothing else holds. They get one shape, one type, and one order in memory."""
    shape, dtype = broadcast(real.shape, imag.shape), np.result_type(real.dtype, imag.dtype)
    real, imag = (_spread(part.astype(dtype, copy=False), shape) for part in (real, imag))
    if real.ndim > 1 and real.example.strides != imag.example.strides:
        order = "F" if real.example.flags.f_contiguous else "C"
        real, imag = real.copy(order), imag.copy(order)
    return Complex(real, imag)


def _spread(part: Traced, shape: Shape) -> Traced:
    if part.shape == shape:
        return part
    return part.recorder.record(ops.BROADCAST_TO, (part,), shape).copy()


def as_complex(tape: Tape, value: object) -> Complex:
    """A real value is copied."""
    if isinstance(own := tape.current(value), Complex):
        return own
    real, imag = parts(tape, own)
    return Complex(real, imag) if is_complex(own) else joined(real.copy("K"), imag)


def lifted(tape: Tape, value: object) -> Traced | Complex:
    return as_complex(tape, value) if is_complex(value) else tape.lift(value)


def input_of(
    make: Callable[[str, object, Shape | None], Traced],
    path: str,
    value: object,
    shape: Shape | None,
) -> Traced | Complex:
    """A complex argument is two inputs, which generated code reads as `.real` and `.imag`."""
    if isinstance(value, list | tuple) or not is_complex(value):
        return make(path, value, shape)
    whole = np.asarray(value)
    return Complex(make(f"{path}.real", whole.real, shape), make(f"{path}.imag", whole.imag, shape))


def real_part(value: object) -> object:
    """What has the shape of a traced value, and the value itself if it is plain or real."""
    return value.real if type(value) is Complex else value

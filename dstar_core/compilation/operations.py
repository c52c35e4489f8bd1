"""Calls from native code back to NumPy, for large products, transforms and decompositions."""

import ctypes
import functools
import importlib
import math
import pkgutil
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dstar_core import primitives
from dstar_core.autodiff.sweeps import vjp
from dstar_core.compilation.manifests import Memory, Operation
from dstar_core.compilation.products import letters_of, product
from dstar_core.ir.polynomials import evaluated
from dstar_core.ir.primitive import Array, Params, Primitive, Step, compute

Pointers = Sequence[int | None]
Viewer = Callable[[int | None], Array]


@functools.cache
def _primitives() -> dict[str, Primitive]:
    names = (each.name for each in pkgutil.iter_modules(primitives.__path__))
    modules = (importlib.import_module(f"{primitives.__name__}.{name}") for name in names)
    values = (each for module in modules for each in vars(module).values())
    return {each.name: each for each in values if isinstance(each, Primitive)}


def _shape(memory: Memory, sizes: Mapping[str, int]) -> tuple[int, ...]:
    return tuple(int(evaluated(length, sizes)) for length in memory.shape)


def _multiply(
    terms: list[str], viewers: Sequence[Viewer], is_adjoint: bool, pointers: Pointers
) -> None:
    arrays = [view(pointers[k]) for k, view in enumerate(viewers)]
    if not is_adjoint:
        product(terms, arrays, 2, arrays[2])
        return
    arrays[2] = viewers[2](pointers[5])
    for position in (k for k in (0, 1) if pointers[3 + k]):
        total = viewers[position](pointers[3 + position])
        total += product(terms, arrays, position)


def _viewer(memory: Memory, sizes: Mapping[str, int]) -> Viewer:
    shape = _shape(memory, sizes)
    kind = np.dtype(np.int64 if memory.kind in "iu" else float)
    block = ctypes.c_char * (kind.itemsize * math.prod(shape))
    return lambda at: np.frombuffer(memoryview(block.from_address(at or 0)), kind).reshape(shape)


def bound(
    operation: Operation, sizes: Mapping[str, int], callees: Mapping[str, Params]
) -> Callable[[Pointers], None]:
    """Takes the addresses of the arrays, and then those of any adjoints."""
    op, viewers = _primitives()[operation.primitive], [_viewer(m, sizes) for m in operation.arrays]
    names = {"math": math, "np": np, "dtype": np.dtype, **sizes}
    params = callees.get(operation.params) or eval(operation.params, names)

    if op is primitives.EINSUM and all(each.kind == "f" for each in operation.arrays):
        shapes = [_shape(each, sizes) for each in operation.arrays]
        if terms := letters_of(params[0], shapes):
            return functools.partial(_multiply, terms, viewers, operation.is_adjoint)

    def run(pointers: Pointers) -> None:
        *arguments, result = views = [view(pointers[k]) for k, view in enumerate(viewers)]
        pairs = zip(arguments, operation.arrays, strict=False)
        arguments = [each != 0 if memory.kind == "b" else each for each, memory in pairs]
        if not operation.is_adjoint:
            result[...] = compute(op, arguments, params)
            return
        step, adjoint = (
            Step(op, result, arguments, params),
            viewers[-1](pointers[2 * len(views) - 1]),
        )
        for position in range(len(arguments)):
            if address := pointers[len(views) + position]:
                total = viewers[position](address)
                total += vjp(step, position, adjoint[..., None])[..., 0]

    return run

"""The file's function, called from Python with the arguments of the original."""

import ctypes
import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from dstar_core.autodiff.derivatives import Derived, Wanted, derivative, short_name
from dstar_core.backends import c
from dstar_core.backends.arraycode.arguments import opening, size_checks
from dstar_core.backends.backend import Foreign
from dstar_core.backends.compiler import NoCompilerError
from dstar_core.backends.layout import INDENT, Names, heading, rejection
from dstar_core.backends.shadowing import BUILTINS, MODULES, unshadowed
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import Trace
from dstar_core.generation.array_code import vectorised
from dstar_core.generation.c_loops.file import File, Parameter
from dstar_core.generation.request import Generated, Request, load
from dstar_core.ir.interface import Interface
from dstar_core.ir.polynomials import evaluated
from dstar_core.ir.program import Program
from dstar_core.primitives import STEP

OUT_OF_RANGE, NO_MEMORY = 1, 2


def with_loops(request: Request, trace: Trace) -> tuple[Generated, Interface]:
    if request.sparse:
        raise UnsupportedError("only the `python` target returns sparse matrices")
    if any(each.op is STEP for each in trace.wrt):
        raise UnsupportedError("C with loops cannot follow `perturbed` inputs; give fixed sizes")
    try:
        c.compiler()
    except NoCompilerError as error:
        missing = error.message.partition(". ")[0]
        raise NoCompilerError(
            f"{missing}. C with loops is compiled and verified before you get it, so install a "
            "compiler, or dstar's extra `compiler`"
        ) from None
    derived = _with_directions(request, trace.program)
    interface = derived.extended(request.interface(trace))
    file = File(trace.program, interface, request.kinds, request.as_matrix)
    source, reader = file.source, load(_reader(interface, derived.program), interface)
    in_python = cache(lambda: vectorised(replace(request, target="python"), trace)[0].function)
    function = WithLoops(file, source, reader, request.bare, in_python)
    method = "loops in C, counting each operation of the function on whole arrays once"
    operations = sum(bool(each.args) for each in trace.program.instructions)
    return Generated(interface.name, source, function, operations, method), interface


def _with_directions(request: Request, program: Program) -> Derived:
    """The directions of the products, named as in the other targets."""
    products = tuple(kind.replace("hvp", "jvp") for kind in request.kinds if kind.endswith("p"))
    taken = request.wanted(program.sizes.examples).taken
    return (
        derivative(program, Wanted(products, False, taken=taken)) if products else Derived(program)
    )


def _reader(interface: Interface, program: Program) -> str:
    """A function that checks its arguments, and returns the sizes and then them."""
    sizes = list(program.sizes.examples)
    names = Names([*(each.name for each in interface.parameters), *sizes, *BUILTINS, *MODULES])
    paths = [each.path for each in interface.arguments]
    variables = {p: p if p.isidentifier() else names.fresh(short_name(p)) for p in paths}
    lines = [
        *heading(interface.name, interface.parameters, interface.summary),
        *opening(interface, program, variables, paths),
        *(
            line
            for n in sizes
            for line in rejection(f"{n} < 1", f"the size {n} must be at least 1")
        ),
        *size_checks(program.sizes),
        f"{INDENT}return [{', '.join(sizes)}], [{', '.join(variables.values())}]",
    ]
    definition = unshadowed("\n".join(lines) + "\n", [p.name for p in interface.parameters])
    return f"import builtins\nimport math\nimport numpy as np\n{definition}"


class WithLoops:
    def __init__(
        self,
        file: File,
        source: str,
        reader: Callable[..., Any],
        bare: bool,
        in_python: Callable[[], Callable[..., Any]],
    ) -> None:
        self.__name__, self.__doc__ = file.interface.name, file.interface.summary
        self.__signature__ = inspect.signature(reader)
        self._file, self._source, self._read, self._bare = file, source, reader, bare
        self._in_python = in_python

    def __dstar_source__(self) -> Callable[..., Any]:
        """What a tracer follows in its place."""
        return self._in_python()

    def with_source(self, source: str) -> "WithLoops":
        """Other code, which must take and give arrays of the same shapes."""
        return WithLoops(self._file, source, self._read, self._bare, self._in_python)

    @cached_property
    def _entry(self) -> Foreign:
        return c.load_library(self._source, ["-ffp-contract=off"])[self.__name__]

    def __call__(self, /, *arguments: object, **keywords: object) -> Any:
        file, (lengths, values) = self._file, self._read(*arguments, **keywords)
        sizes = dict(zip(file.sizes, lengths, strict=True))
        arrays = [_packed(*pair) for pair in zip(values, file.arguments.values(), strict=True)]
        results = [
            [np.empty([int(evaluated(str(n), sizes)) for n in each.shape]) for each in own]
            for own in file.results
        ]
        status = self._entry(
            *map(ctypes.c_int64, lengths),
            *(a.ctypes if a.ndim else np.ctypeslib.as_ctypes_type(a.dtype)(a) for a in arrays),
            *(each.ctypes for own in results for each in own),
        )
        if status == OUT_OF_RANGE:
            raise IndexError("an index is out of range")
        if status:
            raise MemoryError() if status == NO_MEMORY else ValueError("the sizes do not fit")
        found = [tuple(each[()] for each in own) if own[1:] else own[0][()] for own in results]
        return found[0] if self._bare else tuple(found)


def _packed(value: object, parameter: Parameter) -> Any:
    array = np.asarray(value).astype(
        np.int64 if parameter.is_whole else float, casting="same_kind", copy=False
    )
    return np.require(array, requirements=("C", "A"))

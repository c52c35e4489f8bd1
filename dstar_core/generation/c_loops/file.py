"""The file: the sweeps of the native back end, and one public function that calls them."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from dstar_core import primitives as ops
from dstar_core.autodiff.derivatives import Wanted, derivative, result_shapes
from dstar_core.backends.c import RESERVED, C, commented
from dstar_core.backends.c_names import USED_BY_LOOPS, plain_name, require_function_name
from dstar_core.backends.constants import MOST_LISTED
from dstar_core.backends.layout import INDENT, WIDTH, Names, bracketed
from dstar_core.errors import UnsupportedError
from dstar_core.generation.c_loops.sizes import in_c
from dstar_core.generation.c_loops.support import support_for
from dstar_core.ir.interface import Interface
from dstar_core.ir.program import Instruction, Program
from dstar_core.ir.sizes import Shape, Size
from dstar_core.marks import ORDER
from dstar_core.native.adjoints import reversed_routine
from dstar_core.native.c.expressions import is_spelt
from dstar_core.native.c.kernels import Dialect
from dstar_core.native.c.routines import Function, function_of
from dstar_core.native.liveness import pruned
from dstar_core.native.lowering import lowered
from dstar_core.native.plan import Plan
from dstar_core.native.statements import Routine
from dstar_core.native.stores import with_conditional_stores
from dstar_core.native.terms import Buffer, Role

TAPE_BUDGET = 1 << 28  # bytes that a loop keeps of its states, before it turns to checkpoints
_OWN = ("work", "status", "row", "column", "sweeps")
_LINKAGE = '#ifdef __cplusplus\nextern "C"\n#endif'


@dataclass(frozen=True)
class Parameter:
    name: str
    shape: Shape
    is_whole: bool = False

    @property
    def type(self) -> str:
        return "int64_t" if self.is_whole else "double"


@dataclass(frozen=True)
class _Sweep:
    name: str
    routine: Routine
    function: Function


class File:
    """Its function takes the sizes, then the arguments, and then room for each result."""

    def __init__(
        self, program: Program, interface: Interface, kinds: Sequence[str], as_matrix: bool
    ) -> None:
        require_function_name(interface.name)
        self.program, self.interface, self.kinds = (
            with_conditional_stores(program),
            interface,
            kinds,
        )
        self._names = names = Names([*RESERVED, *USED_BY_LOOPS, *_OWN, interface.name])
        self.sizes = {size: names.fresh(plain_name(size)) for size in program.sizes.examples}
        wholes = {path for path, e in program.inputs.items() if e.example.dtype.kind in "iu"}
        self.arguments = {
            each.path: Parameter(
                names.fresh(plain_name(each.path)), each.shape, each.path in wholes
            )
            for each in interface.arguments
        }
        self.results = [self._results(kind, as_matrix) for kind in kinds]
        self._sweeps: dict[str, _Sweep] = {}
        self._scratch: dict[str, tuple[str, Size]] = {}
        self._tables: dict[Buffer, str] = {}
        self._lines, self._depth = list[str](), 1
        for kind, results in zip(kinds, self.results, strict=True):
            write = getattr(self, f"_{'jacobian' if kind == 'gradient' else kind}")
            write([each.name for each in results])

    def _results(self, kind: str, as_matrix: bool) -> list[Parameter]:
        output, shapes = self.program.output.shape, [each.shape for each in self.program.variables]
        if kind == "jvp":
            found = [output]
        elif not kind.endswith("p"):
            found = result_shapes(self.program, ORDER[kind], as_matrix)
        else:
            found = [(() if kind == "vjp" else output) + shape for shape in shapes]
        word = ("jacobian" if output else "gradient") if kind in ("gradient", "jacobian") else kind
        wishes = [f"{word}_{plain_name(x.params[0])}" for x in self.program.variables]
        wishes = wishes if found[1:] else [word]
        return [Parameter(self._names.fresh(w), s) for w, s in zip(wishes, found, strict=True)]

    @property
    def _columns(self) -> Size:
        return sum(each.size for each in self.program.variables)

    def _count(self, size: Size) -> str:
        return in_c(str(size), self.sizes)

    # The sweeps. Each takes the program's inputs, then any tangents, and then any seed.
    @cached_property
    def _plain(self) -> Routine:
        return lowered(self.program, Plan(), is_spelt)

    @cached_property
    def _tangent(self) -> Routine:
        taken = self.program.inputs
        return lowered(
            derivative(self.program, Wanted(("jvp",), taken=taken)).program, Plan(), is_spelt
        )

    def _routine(self, word: str) -> Routine:
        routine = self._plain if word in ("value", "reverse") else self._tangent
        if word in ("value", "forward"):
            return replace(routine, statements=pruned(routine.statements, routine.results))
        buffers = dict(zip(self.program.inputs.values(), routine.arguments, strict=False))
        return reversed_routine(routine, [buffers[each] for each in self.program.variables], False)

    def _sweep(self, word: str) -> _Sweep:
        if word not in self._sweeps:
            name, routine = (
                self._names.fresh(f"{self.interface.name}_{word}_sweep"),
                self._routine(word),
            )
            function = function_of(routine, f"static int {name}", Dialect(False, False))
            for each in function.externals:
                what = (
                    "a function with its own derivative" if each.op is ops.CALL else f"`{each.op}`"
                )
                raise UnsupportedError(
                    f"C with loops cannot compute {what}; the `python` target and `compiled` can",
                    each.origin.span,
                )
            self._sweeps[word] = _Sweep(name, routine, function)
        return self._sweeps[word]

    def _call(self, word: str, directions: Sequence[str], results: Sequence[str]) -> None:
        sweep = self._sweep(word)
        routine, inputs = sweep.routine, map(self._pointer, self.program.inputs)
        known = dict(zip(routine.arguments, [*inputs, *directions], strict=True))
        known |= dict(zip(routine.results, results, strict=True))
        for each in (each for each in sweep.function.arrays if each.role is Role.TABLE):
            self._tables[each] = known[each] = self._tables.get(each) or self._names.numbered(
                "table"
            )
        sizes = [
            self.sizes.get(text) or f"(int64_t){in_c(text, self.sizes)}"
            for text in sweep.function.sizes
        ]
        items = ["&work", *sizes, *(known[each] for each in sweep.function.arrays)]
        self._lines += _listed(f"if (!status) status = {sweep.name}(", items, ");", self._depth)

    def _pointer(self, path: str) -> str:
        argument = self.arguments[path]
        return argument.name if argument.shape else f"&{argument.name}"

    def _say(self, line: str) -> None:
        self._lines.append(INDENT * self._depth + line)

    @contextmanager
    def _block(self, heading: str) -> Iterator[None]:
        self._say(f"{heading} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self._say("}")

    def _zeros(self, wish: str, size: Size) -> str:
        if wish not in self._scratch:
            self._scratch[wish] = self._names.fresh(wish), size
        return self._scratch[wish][0]

    @contextmanager
    def _each_unit(self, counter: str, array: str, size: Size) -> Iterator[None]:
        """The array has a 1 in each place in turn."""
        with self._block(
            f"for (int64_t {counter} = 0; !status && {counter} < {self._count(size)}; {counter}++)"
        ):
            self._say(f"{array}[{counter}] = 1.0;")
            yield
            self._say(f"{array}[{counter}] = 0.0;")

    def _each_row(self, write: Callable[[list[str], Callable[[Size], str]], None]) -> None:
        """`write` takes any seed, and what gives the start of a row of some length."""
        output = self.program.output
        if not output.shape:
            return write([], lambda length: "")
        seed = self._zeros("seed", output.size)
        with self._each_unit("row", seed, output.size):
            return write([seed], lambda length: f" + row * {self._count(length)}")

    def _unit_tangents(self) -> list[tuple[Instruction, str]]:
        variables = self.program.variables
        return [(x, self._zeros(f"tangent_{k}", x.size)) for k, x in enumerate(variables)]

    def _directions(self, is_weights: bool) -> list[str]:
        given = [self._pointer(path) for path in self.arguments if path not in self.program.inputs]
        is_first = next(kind for kind in self.kinds if kind.endswith("p")) == "vjp"
        if is_weights:
            return given[:1] if is_first else given[-1:]
        return given[is_first:][: len(self.program.variables)]

    def _value(self, results: list[str]) -> None:
        self._call("value", [], results)

    def _jvp(self, results: list[str]) -> None:
        self._call("forward", self._directions(False), results)

    def _vjp(self, results: list[str]) -> None:
        weights = self._directions(True)
        if self.program.output.shape:
            return self._call("reverse", weights, results)
        self._call("reverse", [], results)
        for result, x in zip(results, self.program.variables, strict=True):
            with self._block(
                f"for (int64_t column = 0; !status && column < {self._count(x.size)}; column++)"
            ):
                self._say(f"{result}[column] *= {weights[0].removeprefix('&')};")
        return None

    def _by_rows(self, word: str, tangents: list[str], results: list[str]) -> None:
        pairs = list(zip(results, self.program.variables, strict=True))
        self._each_row(
            lambda seed, row: self._call(word, tangents + seed, [r + row(x.size) for r, x in pairs])
        )

    def _hvp(self, results: list[str]) -> None:
        self._by_rows("second", self._directions(False), results)

    def _by_columns(self, results: list[str]) -> None:
        rows, tangents = self.program.output.size, self._unit_tangents()
        slopes = self._zeros("slopes", rows)
        for result, (x, tangent) in zip(results, tangents, strict=True):
            with self._each_unit("column", tangent, x.size):
                self._call("forward", [name for _, name in tangents], [slopes])
                with self._block(f"for (int64_t row = 0; row < {self._count(rows)}; row++)"):
                    self._say(f"{result}[row * {self._count(x.size)} + column] = {slopes}[row];")

    def _jacobian(self, results: list[str]) -> None:
        """One sweep for each row or for each column, whichever are fewer."""
        rows, columns = self.program.output.size, self._columns
        if isinstance(rows, int) or isinstance(columns, int):
            fewest = min(each for each in (rows, columns) if isinstance(each, int))
            if not self.program.output.shape or (isinstance(rows, int) and rows == fewest):
                return self._by_rows("reverse", [], results)
            return self._by_columns(results)
        with self._block(f"if ({self._count(rows)} < {self._count(columns)})"):
            self._by_rows("reverse", [], results)
        with self._block("else"):
            return self._by_columns(results)

    def _hessian(self, results: list[str]) -> None:
        """It is symmetric, so its product with a unit vector is one of its rows."""
        tangents, columns = self._unit_tangents(), self._columns
        firsts = [sum(x.size for x, _ in tangents[:k]) for k in range(len(tangents))]

        def write(seed: list[str], row: Callable[[Size], str]) -> None:
            for (x, tangent), above in zip(tangents, firsts, strict=True):
                start = f"{results[0]}{row(columns * columns)} + column * {self._count(columns)}"
                shifts = (self._count(above * columns + first) for first in firsts)
                places = [start + f" + {shift}" * (shift != "0") for shift in shifts]
                with self._each_unit("column", tangent, x.size):
                    self._call("second", [name for _, name in tangents] + seed, places)

        self._each_row(write)

    @cached_property
    def source(self) -> str:
        sweeps = [_portable(each.function.text) for each in self._sweeps.values()]
        code = "\n".join([*sweeps, "\n".join([_LINKAGE, *self._public(), ""])])
        return "\n".join([self._comment(), support_for(code), code])

    @property
    def _declarations(self) -> list[str]:
        given = [
            f"const {a.type} *{a.name}" if a.shape else f"{a.type} {a.name}"
            for a in self.arguments.values()
        ]
        written = [f"double *{each.name}" for results in self.results for each in results]
        return [*(f"int64_t {name}" for name in self.sizes.values()), *given, *written]

    def _public(self) -> Iterator[str]:
        yield from _listed(f"int {self.interface.name}(", self._declarations, ") {", 0)
        for buffer, name in self._tables.items():
            yield from _table(buffer, name)
        body = " ".join(self._lines).replace("&", " ").replace(",", " ").replace(")", " ").split()
        lines = [f"(void){a.name};" for a in self.arguments.values() if a.name not in body]
        tests = [f"{name} < 1" for name in self.sizes.values()]
        tests += [f"!{in_c(each, self.sizes)}" for each in self.program.sizes.conditions]
        lines += [f"if ({test}) return DSTAR_WRONG_SIZE;" for test in tests]
        lines += [
            "dstar_work work;",
            "memset(&work, 0, sizeof work);",
            f"work.budget = {TAPE_BUDGET}; /* bytes of states that a loop may keep */",
            "int status = DSTAR_DONE;",
        ]
        for name, size in self._scratch.values():
            count = f"(size_t){self._count(size)} + 1"  # of no entries, it may give NULL
            lines += [
                f"double *{name} = (double *)calloc({count}, sizeof(double));",
                f"if (!{name}) status = DSTAR_NO_MEMORY;",
            ]
        ending = [f"free({name});" for name, _ in self._scratch.values()]
        ending += ["dstar_free_after(&work.tape);", "dstar_free_after(&work.checkpoints);"]
        yield from (INDENT + line for line in lines)
        yield from self._lines
        yield from (INDENT + line for line in (*ending, "return status;"))
        yield "}"

    def _comment(self) -> str:
        def listed(arrays: Sequence[Parameter], least: Shape = ()) -> list[str]:
            lengths = ([_renamed(n, self.sizes) for n in a.shape or least] for a in arrays)
            texts = ("".join(f"[{n}]" for n in each) for each in lengths)
            return [f"{a.type} {a.name}{text}" for a, text in zip(arrays, texts, strict=True)]

        interface, results = self.interface, [each for own in self.results for each in own]
        read = [f"the size {name}" for name in self.sizes.values()]
        read += listed(list(self.arguments.values()))
        fixed = ", ".join(f"{each.expression} = {each.value!r}" for each in interface.fixed)
        conditions = [_renamed(each, self.sizes) for each in self.program.sizes.conditions]
        needs = f" The sizes must satisfy {', '.join(conditions)}." * bool(conditions)
        return commented(
            [
                interface.summary + f" Holds only for {fixed}." * bool(fixed),
                f"{interface.name} reads {', '.join(read)} and writes "
                f"{', '.join(listed(results, (1,)))}. Arrays are row-major, and no result may "
                f"overlap another array. A negative index counts from the end.{needs}",
                "It returns 0 on success, 1 if an index is out of range, 2 if memory ran out, and "
                "3 if a size is below 1 or does not fit. Use the results only after 0. It keeps "
                "nothing between calls, so threads may call it at once.",
                "Compile it as C99 or as C++, without -ffast-math. With -ffp-contract=off, its "
                "tests round as Python's do.",
            ]
        )


def _renamed(formula: object, names: Mapping[str, str]) -> str:
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), str(formula))


def _listed(opening: str, items: Sequence[str], closing: str, depth: int) -> list[str]:
    """C allows no comma after the last item."""
    *rows, last = bracketed(opening, items, closing, depth)
    return [*rows[:-1], *(row.removesuffix(",") for row in rows[-1:]), last]


def _portable(function: str) -> str:
    """`restrict` is not C++, and not every sweep needs its tape."""
    heading, body = function.replace("__restrict ", "").split("\n", 1)
    opening, _, parameters = heading.removesuffix(") {").partition("(")
    stacks = [name for name in ("tape", "checkpoints") if f"dstar_stack {name} =" in body]
    ending = "".join(f"(void){name};\n{INDENT}" for name in stacks) + "return status;\n}"
    body = body.replace("return status;\n}", ending)
    return "\n".join([*_listed(f"{opening}(", parameters.split(", "), ") {", 0), body])


def _table(buffer: Buffer, name: str) -> list[str]:
    assert buffer.example is not None
    if buffer.example.size > MOST_LISTED:
        raise UnsupportedError(
            f"a constant array of {buffer.example.size:,} entries cannot be written into the code; "
            "pass it as an argument"
        )
    texts = (
        repr(x) if math.isfinite(x) else C.nan if math.isnan(x) else "-" * (x < 0) + C.infinity
        for x in buffer.example.ravel().tolist()
    )
    margin, kind = 2 * INDENT, "int64_t" if buffer.is_whole else "double"
    rows = textwrap.wrap(
        ", ".join(texts),
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin,
        break_on_hyphens=False,
    )
    return [f"{INDENT}static const {kind} {name}[] = {{", *rows, f"{INDENT}}};"]

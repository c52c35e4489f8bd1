"""A routine as a C function, and a file of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

from dstar_core.backends.c import C
from dstar_core.native.c.kernels import Dialect, write_kernel
from dstar_core.native.c.symbols import Symbols, type_of
from dstar_core.native.statements import (
    Append,
    Clear,
    External,
    Kernel,
    Put,
    Renew,
    Restore,
    Routine,
    Statement,
    Steps,
    Swap,
    Unput,
    buffers_in,
    flattened,
    writes,
)
from dstar_core.native.terms import Buffer, Role

# Each is included if the code has one of these names.
_HEADERS = {
    "memory.h": ("dstar_work",),
    "threads.h": ("dstar_parts",),
    "projection.h": ("dstar_project",),
    "lanes.h": ("DSTAR_WIDTH",),
    "series.h": ("DSTAR_WIDTH",),
}


@dataclass(frozen=True)
class Function:
    """It takes a `dstar_work`, the sizes and the arrays, and returns a status."""

    text: str
    sizes: tuple[str, ...]  # as Python
    arrays: tuple[Buffer, ...]  # the arguments and tables that it reads, and then its results
    externals: tuple[External, ...]  # by the number that it calls back with


def function_of(routine: Routine, opening: str, dialect: Dialect) -> Function:
    """`opening` is all of its heading before the parameters."""
    return _Writer(routine, dialect).function(opening)


def header(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def file_of(functions: Sequence[Function]) -> str:
    code = "\n".join(each.text for each in functions)
    needed = (file for file, names in _HEADERS.items() if any(name in code for name in names))
    return "\n".join([*map(header, needed), *C.helpers_of(code), code])


class _Writer:
    def __init__(self, routine: Routine, dialect: Dialect) -> None:
        self.routine, self.dialect, self.taped = routine, dialect, routine.taped
        self.symbols = Symbols()
        self.say, self.of = self.symbols.say, self.symbols.of
        self.externals: list[External] = []
        # For each loop that may drop its tape: the loop, the tape's start, and the buffers' homes.
        self._segments: dict[object, tuple[Steps, str, dict[Buffer, str]]] = {}
        self._depth = 0

    def function(self, opening: str) -> Function:
        routine, symbols = self.routine, self.symbols
        used = buffers_in(routine.statements)
        given = [each for each in routine.arguments if each in used]
        given += [each for each in used if each.role is Role.TABLE]
        arrays = [f"const {type_of(each)} *{self.of(each)}" for each in given]
        arrays += [f"{type_of(each)} *__restrict {self.of(each)}" for each in routine.results]
        self.say("int status = DSTAR_DONE;", "dstar_stack tape = dstar_within(&work->tape, 0);")
        if any(isinstance(each, Steps) and each.is_reversed for each in routine.statements):
            self.say("dstar_stack checkpoints = dstar_within(&work->checkpoints, 0);")
        kernels = (each for each in flattened(routine.statements) if isinstance(each, Kernel))
        lists = any(isinstance(effect, Append) for each in kernels for effect in each.effects)
        if lists:
            self.say(
                "int32_t *const dstar_places_ = work->places;",
                "double *const dstar_entries_ = work->entries;",
                "int64_t listed = 0;",
            )
        for each in (each for each in used if each.role is Role.WORK):
            kind, name, size = type_of(each), self.of(each), symbols.formula(each.size)
            if each.is_local:
                self.say(f"{kind} {name}[{size}] = {{0}};")
            else:
                self.say(f"{kind} *{name};", f"DSTAR_TAKE(tape, {kind}, {name}, {size});")
        self.write(routine.statements)
        self.say(*["work->listed = listed;"] * lists, "return status;")
        parameters = [
            "dstar_work *work",
            *(f"int64_t {n}" for n in symbols.sizes.values()),
            *arrays,
        ]
        text = "\n".join([f"{opening}({', '.join(parameters)}) {{", *symbols.lines, "}\n"])
        return Function(
            text, tuple(symbols.sizes), (*given, *routine.results), tuple(self.externals)
        )

    def write(self, statements: Sequence[Statement]) -> None:
        for each in statements:
            match each:
                case Kernel():
                    write_kernel(self.symbols, self.routine, each, self.dialect, self._depth > 0)
                case Clear(buffer):
                    self.say(f"memset({self.of(buffer)}, 0, {self.symbols.bytes_of(buffer)});")
                case Renew(buffer) | Restore(buffer) if buffer in self.taped:
                    self._tape(buffer, isinstance(each, Renew))
                case Swap(first, second):
                    self._swap(first, second)
                case Put():
                    self._put(each)
                case Unput():
                    self._unput(each)
                case External():
                    self._call(each)
                case Steps():
                    (self._backwards if each.is_reversed else self._forwards)(each)

    def _tape(self, buffer: Buffer, is_renewed: bool) -> None:
        """A long buffer is not copied: it stays where it is, and a new one takes its name."""
        name, size = self.of(buffer), self.symbols.formula(buffer.size)
        if buffer.is_local:
            self.say(f"DSTAR_{'PUSH' if is_renewed else 'POP'}(tape, {name}, sizeof {name});")
        elif is_renewed:
            self.say(
                f"DSTAR_PUSH(tape, &{name}, sizeof {name});",
                f"DSTAR_TAKE(tape, {type_of(buffer)}, {name}, {size});",
            )
        else:
            self.say(f"DSTAR_GIVE(tape, {size});", f"DSTAR_POP(tape, &{name}, sizeof {name});")

    def _swap(self, first: Buffer, second: Buffer) -> None:
        kind, a, b = type_of(first), self.of(first), self.of(second)
        if not first.is_local:
            return self.say(f"DSTAR_SWAP({kind} *, {a}, {b});")
        places = range(first.size.offset)
        return self.say(*(f"DSTAR_SWAP({kind}, {a}[{k}], {b}[{k}]);" for k in places))

    def _put(self, put: Put) -> None:
        place = f"{self.of(put.buffer)}[{self.of(put.places)}[k]]"
        with self.symbols.block(
            f"for (int64_t k = 0; k < {self.symbols.formula(put.places.size)}; k++)"
        ):
            self.say(*[f"DSTAR_PUSH(tape, &{place}, 8);"] * (put.buffer in self.taped))
            self.say(f"{place} {'+=' if put.adds else '='} {self.of(put.values)}[k];")

    def _unput(self, unput: Unput) -> None:
        put = unput.put
        place, count = f"{self.of(put.places)}[k]", self.symbols.formula(put.places.size)
        with self.symbols.block(f"for (int64_t k = {count} - 1; k >= 0; k--)"):
            if put.buffer in self.taped:
                self.say(f"DSTAR_POP(tape, &{self.of(put.buffer)}[{place}], 8);")
            if unput.adjoint and unput.values_adjoint:
                self.say(
                    f"{self.of(unput.values_adjoint)}[k] += {self.of(unput.adjoint)}[{place}];"
                )
            if unput.adjoint and not put.adds:
                self.say(f"{self.of(unput.adjoint)}[{place}] = 0.0;")

    def _call(self, external: External) -> None:
        buffers = (*external.arguments, external.result, *external.adjoints)
        pointers = ", ".join(f"(void *){self.of(each)}" if each else "NULL" for each in buffers)
        with self.symbols.block():
            self.say(
                f"void *dstar_arrays[] = {{{pointers}}};",
                f"if (work->call({len(self.externals)}, dstar_arrays)) return DSTAR_CALL_FAILED;",
            )
        self.externals.append(external)

    def _body(self, steps: Steps) -> None:
        self._depth += 1
        self.write(steps.body)
        self._depth -= 1

    def _counter(self, steps: Steps) -> str:
        name = self.symbols.steps[steps.counter] = self.symbols.fresh("step")
        return name

    def _forwards(self, steps: Steps) -> None:
        """An outermost loop whose tape is full drops it, and saves its state in its place."""
        symbols, step, count = self.symbols, self._counter(steps), f"{self.of(steps.count)}[0]"
        changed = dict.fromkeys(b for each in flattened(steps.body) for b in writes(each))
        is_segmented = not self._depth and not self.taped.isdisjoint(changed)
        if is_segmented:
            moved = (e for e in flattened(steps.body) if isinstance(e, Renew | Swap))
            long = dict.fromkeys(b for each in moved for b in writes(each) if not b.is_local)
            start, homes = (
                symbols.fresh("start"),
                {b: symbols.fresh(f"{b.name}_home") for b in long},
            )
            self._segments[steps.counter] = steps, start, homes
            self.say(*(f"{type_of(b)} *const {home} = {self.of(b)};" for b, home in homes.items()))
            self.say(f"const dstar_stack {start} = tape;", f"size_t dstar_{start}_limit = 0;")
        with symbols.block(f"for (int64_t {step} = 0; {step} < {count}; {step}++)"):
            if steps.running:
                self.say(f"if (!{self.of(steps.running)}[0]) {{ {count} = {step}; break; }}")
            if is_segmented:
                with symbols.block(f"if (DSTAR_USED(tape) >= dstar_{start}_limit)"):
                    self._checkpoint(steps, step)
            self._body(steps)

    def _state_of(self, steps: Steps) -> list[Buffer]:
        inside = list(flattened(steps.body))
        renewed = {each.buffer for each in inside if isinstance(each, Renew)}
        return list(dict.fromkeys(b for each in inside for b in writes(each) if b not in renewed))

    def _checkpoint(self, steps: Steps, step: str) -> None:
        """Runs of steps grow with the saved states, so memory grows as the root of the steps."""
        start = self._segments[steps.counter][1]
        for each in self._state_of(steps):
            self.say(f"DSTAR_PUSH(checkpoints, {self.of(each)}, {self.symbols.bytes_of(each)});")
        self.say(f"DSTAR_PUSH(checkpoints, &{step}, 8);")
        with self.symbols.block(f"if ({step})"):
            self._resume(steps)
        self.say(
            f"dstar_{start}_limit = DSTAR_USED(tape) + DSTAR_USED(checkpoints) "
            "+ (size_t)work->budget;"
        )

    def _resume(self, steps: Steps) -> None:
        """Go on from the last checkpoint, with an empty tape."""
        _, start, homes = self._segments[steps.counter]
        self.say(f"tape = {start};", *(f"{self.of(b)} = {home};" for b, home in homes.items()))
        self.say("dstar_stack dstar_saved = checkpoints;", "DSTAR_DROP(dstar_saved, 8);")
        for each in reversed(self._state_of(steps)):
            self.say(f"DSTAR_POP(dstar_saved, {self.of(each)}, {self.symbols.bytes_of(each)});")

    def _backwards(self, steps: Steps) -> None:
        symbols, count = self.symbols, f"{self.of(steps.count)}[0]"
        if self._depth or steps.counter not in self._segments:
            step = self._counter(steps)
            with symbols.block(f"for (int64_t {step} = {count} - 1; {step} >= 0; {step}--)"):
                self._body(steps)
            return
        forward, first, end = (
            self._segments[steps.counter][0],
            symbols.fresh("first"),
            symbols.fresh("end"),
        )
        with symbols.block(f"for (int64_t {first}, {end} = {count}; {end} > 0; {end} = {first})"):
            self.say(f"memcpy(&{first}, dstar_last(checkpoints), 8);")
            with symbols.block(f"if ({end} < {count})"):
                self._resume(forward)
                step = self._counter(steps)
                with symbols.block(f"for (int64_t {step} = {first}; {step} < {end}; {step}++)"):
                    self._body(forward)
            self.say("DSTAR_DROP(checkpoints, 8);")
            for each in reversed(self._state_of(forward)):
                self.say(f"DSTAR_DROP(checkpoints, {symbols.bytes_of(each)});")
            step = self._counter(steps)
            with symbols.block(f"for (int64_t {step} = {end} - 1; {step} >= {first}; {step}--)"):
                self._body(steps)

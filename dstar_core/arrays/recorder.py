"""Appending operations on traced values to a program."""

import ast
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays import statics, stores
from dstar_core.arrays.aliases import STALE, Aliases
from dstar_core.arrays.complexes import is_complex
from dstar_core.arrays.composites import Composite
from dstar_core.arrays.masks import Masks
from dstar_core.arrays.traced import Traced, examples
from dstar_core.arrays.twins import Twins
from dstar_core.errors import UnsupportedError
from dstar_core.ir.builder import Builder
from dstar_core.ir.indices import Index
from dstar_core.ir.primitive import Array, Params, Primitive, compute
from dstar_core.ir.program import Instruction, Program, Stage
from dstar_core.ir.sizes import Dim, Scope, Shape, Size, SizeError, is_open

WAY_FORWARD = (
    "write it with the functions of docs/supported.md, or move it into a function of its own "
    "and mark that one's derivative with `derivative_of`"
)
Library = Callable[["Recorder", Any, Sequence[object], Mapping[str, object]], Any]


class Recorder(Builder):
    """Builds a program from what NumPy code does to traced values.

    With `follow_branches`, a decision on a traced value goes the way of its example, and the
    program is valid near that point. Without, the program must hold everywhere, so it is refused.
    """

    def __init__(self, library: Library, follow_branches: bool, sizes: Scope | None = None) -> None:
        super().__init__(sizes)
        self._library, self.follow_branches = library, follow_branches
        self.inputs: dict[str, Instruction] = {}
        self.stages: list[Stage] = []
        self.decisions: list[Instruction] = []
        self.refused: UnsupportedError | None = None
        self.finished = False
        self.advises = True  # the checker goes on by differences, and needs no way forward
        self.assumes_all_sizes = False  # every test of sizes becomes a condition, and no select
        self.has_size_selects = False
        self.takes_long_axes = False  # in sorts, searches and running products, as whole arrays
        self.keeps_complex_transforms = False  # as one operation, which only native code can run
        self.aliases, self.masks = Aliases(), Masks(self)
        self.twins = Twins(self, self.aliases)
        self.current, self.writable = self.twins.current, self.twins.writable
        self.windows: set[Instruction] = set()  # the places of slices, which never repeat
        self._statics: set[Instruction] = set()
        self._sizes: dict[str, Instruction] = {}

    def program(
        self, outputs: Iterable[Instruction], variables: Iterable[Instruction] = ()
    ) -> Program:
        stages, decisions = tuple(self.stages), tuple(self.decisions)
        return Program(
            tuple(outputs), dict(self.inputs), tuple(variables), self.sizes, stages, decisions
        )

    def refusal(self, reason: str) -> UnsupportedError:
        """An error at the current line. It is kept, in case the user's code catches it."""
        error = super().refusal(reason)
        self.refused = self.refused or error
        return error

    def unsupported(self, what: str, detail: str = "") -> UnsupportedError:
        return self._unseen(f"{what} is not supported{detail}")

    def _unseen(self, reason: str) -> UnsupportedError:
        return self.refusal(f"{reason}; {WAY_FORWARD}" if self.advises else reason)

    def traced(self, instruction: Instruction) -> Traced:
        return Traced(self, instruction)

    def leaf(
        self, op: Primitive, params: Params, example: Array, shape: Shape | None = None
    ) -> Traced:
        return Traced(self, self.append(op, (), params, example, shape))

    def input(self, path: str, value: object, shape: Shape | None = None) -> Traced:
        traced = self.leaf(ops.INPUT, (path,), np.array(value)[()], shape)
        self.inputs[path] = traced.instruction
        return traced

    def size(self, length: Size) -> Traced | int:
        """The length of an axis, as the user's code sees it."""
        if not isinstance(length, Dim):
            return length
        if (text := str(length)) not in self._sizes:
            self._sizes[text] = self.record(ops.SIZE, (), length).instruction
        return Traced(self, self._sizes[text])

    def full(self, shape: Shape, value: object) -> Traced:
        if is_open(*shape) or self.holds_traced(value):
            return self.record(ops.BROADCAST_TO, (value,), shape).copy()
        return self.lift(np.full(tuple(map(int, shape)), value))

    def record(self, op: Primitive, arguments: Sequence[object], *params: object) -> Traced:
        args = tuple([self.lift(argument).instruction for argument in arguments])
        if self.masks.of and not self.masks.of.keys().isdisjoint(args):
            return self.masks.record(op, args, params)
        # A Python number is passed as it is, so that float32 stays float32.
        values = [
            given if type(given) is float or type(given) is int else arg.example
            for given, arg in zip(arguments, args, strict=True)
        ]
        new = self.build(op, args, params, values)
        if self.sizes.examples and statics.is_static(new, self._statics):
            self._statics.add(new)
        return Traced(self, new)

    def operate(self, op: Primitive, *arguments: object) -> Traced:
        """Apply an elementwise primitive as Python's operators do."""
        if self.finished:
            return compute(op, examples(arguments))  # type: ignore[return-value]
        if is_complex(arguments) and (ufunc := op.value):
            return self.call(ufunc, arguments, {})  # type: ignore[no-any-return]
        if self.follow_branches:
            return self.record(op, arguments)
        if op in (ops.ADD, ops.SUBTRACT) and all(map(_is_truth, arguments)):
            if op is ops.ADD:  # Python's `bool` counts, where NumPy's gives `or`
                raise self.refusal("a sum of two tests may be 2 or True; use `int(...)`, or `or`")
            return self.record(op, [self.lift(each).astype(int) for each in arguments])
        if op is ops.POWER and all(map(_is_whole, arguments)) and examples(arguments[1]) < 0:
            # Python gives a float, where NumPy raises.
            return self.record(op, [self.lift(arguments[0]).astype(float), arguments[1]])
        if self._sizes and all(map(_is_size, arguments)):
            size = statics.folded(op, [self.lift(each).instruction for each in arguments])
            if size is not None:
                return self.size(size)  # type: ignore[return-value]
        return self.record(op, arguments)

    def call(
        self, function: Any, arguments: Sequence[object], options: Mapping[str, object]
    ) -> Any:
        """Apply a library function to arguments of which some are traced."""
        if self.finished:
            return function(*examples(arguments), **{k: examples(v) for k, v in options.items()})
        if not self.masks.of:
            return self._library(self, function, arguments, options)
        with self.masks.calling(function):
            return self._library(self, function, arguments, options)

    def fold(
        self, combine: Callable[[Traced, Traced], Traced], items: Traced, first: object
    ) -> Traced:
        """As `functools.reduce`. The recorder for generated code keeps it as a loop."""
        return reduce(combine, items, self.lift(first))

    def lift(self, value: object) -> Traced:
        """A number, an array or nested lists of them, as one traced value."""
        if self.aliases.is_stale(value):
            raise self.refusal(STALE)
        if type(value) is Traced and value.recorder is self:
            return value
        value = self.size(value) if type(value) is Dim else self.current(value)
        if type(value) is Traced and value.recorder is self:
            return value
        if isinstance(value, Composite):
            raise self.refusal(value.misuse)
        if isinstance(value, list | tuple) and self.holds_traced(value):
            return self.record(ops.STACK, value)
        if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
            kind = type(value).__name__
            raise self.refusal(f"arrays of the type `{kind}` are not supported; use `np.asarray`")
        if isinstance(value, np.ndarray) and value.dtype == object:
            return self.lift(value.tolist())
        if type(value) is int and value.bit_length() > 62:
            value = float(value)
        return self.leaf(ops.CONSTANT, (), np.array(examples(value), order="K")[()])

    def holds_traced(self, value: object) -> bool:
        if isinstance(value, list | tuple):
            return any(map(self.holds_traced, value))
        return isinstance(self.current(value), Traced | Dim | Composite)

    def is_static(self, value: Traced) -> bool:
        """Whether it is a whole number or a test that the open sizes fix."""
        return value.instruction in self._statics and not value.instruction.is_real

    def is_assumed(self, test: Traced) -> bool:
        """Whether a branch on it becomes a condition of the code, in place of a select."""
        if not self.is_static(test):
            return False
        is_condition = self.assumes_all_sizes or statics.is_early(test.instruction)
        self.has_size_selects |= not is_condition
        return is_condition

    def decide(self, value: Traced, what: str) -> Array:
        """The concrete value on which the rest of the run depends."""
        if self.finished or self.follow_branches:
            self.decisions.append(value.instruction)
        elif value.instruction not in self._statics:
            raise self.refusal(
                f"{what} that depends on an argument cannot be compiled in; choose between values "
                "with `if` or `np.where`, or give a whole number a fixed value in `inputs`"
            )
        elif value.dtype == bool:
            statics.require(value.instruction, self.sizes)
        elif value.instruction.is_real:
            raise SizeError
        else:
            statics.size_of(value.instruction, self.sizes).__index__()
        return value.example

    def escape(self, value: Traced) -> Array:
        """The plain value for code that dstar cannot see, unless its derivative would be lost."""
        if value.instruction.is_real and not self.finished:
            raise self.untraceable()
        return self.decide(value, "an index")

    def untraceable(self) -> UnsupportedError:
        call = self.site.parent if self.site else None
        name = f"`{ast.unparse(call.func)}`, " if isinstance(call, ast.Call) else ""
        return self._unseen(f"a value passes into {name}code that cannot be traced")

    def count_from(self, value: Any) -> Any:
        """A bound, a shift or a shape: what cannot wait for run time. It may hold open sizes."""
        if type(value) in (tuple, list) and self.holds_traced(value):
            return type(value)(map(self.count_from, value))
        if type(value) is Dim or not self.holds_traced(value):
            return np.array(value) if isinstance(value, np.ndarray) else value
        traced = self.lift(value)
        if self.is_static(traced) and traced.dtype != bool:
            return statics.size_of(traced.instruction, self.sizes)
        plain = (
            self.escape(traced) if traced.instruction.is_real else self.decide(traced, "a count")
        )
        return plain if plain.ndim else plain.item()

    def shape_from(self, value: object) -> Shape:
        sizes = self.count_from(value)
        listed = sizes if np.iterable(sizes) else [sizes]
        return tuple([size if type(size) is Dim else size.__index__() for size in listed])

    def index_from(self, index: object) -> Index:
        """Only the parts that are read at run time stay traced."""
        return tuple(map(self._index_part, index if isinstance(index, tuple) else (index,)))

    def index_into(self, array: Traced, index: object) -> Index:
        return self.index_from(index)

    def _index_part(self, part: object) -> object:
        if type(part) is int or type(part) is Dim:
            return part
        if isinstance(part, slice):
            return slice(*map(self.count_from, (part.start, part.stop, part.step)))
        if self.holds_traced(part):
            traced = self.lift(part)
            if self.follow_branches or traced.dtype.kind not in "iu":
                return self.decide(traced, "an index")
            is_static = self.is_static(traced)
            return self.count_from(traced) if is_static else Traced(self, traced.instruction)
        # Copied, because the user may change the index array later.
        if isinstance(part, np.ndarray | list | tuple | range):
            return np.array(part, dtype=None if len(np.atleast_1d(part)) else np.intp)
        return int(part) if isinstance(part, np.integer) else part

    def read(self, array: Traced, index: object) -> Traced:
        if type(index) is Traced and self.masks.is_mask(index):
            return self.masks.select(array, index)
        return array.view(ops.GETITEM, self.index_into(array, index))

    def store(self, array: Traced, index: object, value: object) -> None:
        if type(index) is Traced and self.masks.is_mask(index):
            self.masks.store(array, index, value)
        elif not stores.is_own_view(array, parts := self.index_into(array, index), value):
            array.overwrite(stores.stored(array, parts, value, self.windows))

    def overwriting(self, array: Traced) -> None:
        self.aliases.changed(array)

    def is_selection(self, array: Traced) -> bool:
        return array.instruction in self.masks.of


def _is_truth(value: object) -> bool:
    return isinstance(examples(value), bool | np.bool_)


def _is_whole(value: object) -> bool:
    return isinstance(examples(value), int | np.integer)


def _is_size(value: object) -> bool:
    if type(value) is Traced:
        return value.instruction.op is ops.SIZE
    return type(value) is int or isinstance(value, Dim | np.integer)

"""Appending operations on traced values to a program."""

import ast
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from dstar_core.arrays.aliases import STALE, Aliases, owner_of
from dstar_core.arrays.masks import Masks
from dstar_core.arrays.traced import Traced
from dstar_core.errors import UnsupportedError
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.primitives import FORMULAS, OPERATIONS
from dstar_core.primitives.arrays import compute
from dstar_core.source.rewriter import Site

MAX_INSTRUCTIONS = 1_000_000
MAX_ENTRIES = 200_000_000  # of all examples together: 1.6 GB
WAY_FORWARD = (
    "write it with the functions of docs/supported.md, or move it into a function of its own "
    "and mark that one's derivative with `derivative_of`"
)
_COUNTING = frozenset(
    """size constant add subtract multiply negative divide remainder rint astype less less_equal
    greater greater_equal equal not_equal minimum maximum""".split()  # noqa: SIM905
)


class Recorder:
    """Holds the program, and the plain arrays into which traced values have been stored.

    With `follow_branches`, a decision on a traced value goes the way of its example, and the
    program is valid near that point. Without, the program must hold everywhere, so it is refused.
    """

    def __init__(self, follow_branches: bool, call: Callable[..., Any]) -> None:
        self.program = Program()
        self.follow_branches = follow_branches
        self.site: Site | None = None
        self.refused: UnsupportedError | None = None
        self.finished = False
        self.max_instructions = MAX_INSTRUCTIONS
        self._call = call
        self._entries = 0
        self.open_above = math.inf  # a longer axis has a size that is left open
        self._sizes: dict[int, Traced] = {}
        self.masks = Masks(self)
        self.aliases = Aliases()
        self.on_overwrite: Callable[[Traced], None] = lambda array: None
        self.fold: Callable[[Any, Any, Any], Any] = reduce  # over an open size, a loop
        self.young: dict[int, Any] = {}  # plain arrays that were made within a branch or a loop
        self.shadows: dict[int, tuple[Any, Traced]] = {}

    def refusal(self, reason: str) -> UnsupportedError:
        """An error at the current line. It is kept, in case the user's code catches it."""
        if self.site is None and not self.follow_branches:
            reason += "; dstar found no source for the function, so define it in a file"
        error = UnsupportedError(reason, self.site.span if self.site else None)
        self.refused = self.refused or error
        return error

    def unsupported(self, what: str, detail: str = "") -> UnsupportedError:
        return self._unseen(f"{what} is not supported{detail}")

    def _unseen(self, reason: str) -> UnsupportedError:
        """The checker goes on by differences, so only generating needs a way forward."""
        return self.refusal(reason if self.follow_branches else f"{reason}; {WAY_FORWARD}")

    def append(self, op: str, args: Any, params: tuple[Any, ...], example: Any) -> Traced:
        instructions = self.program.instructions
        if example.dtype.kind not in "fiub":
            kind = "complex" if example.dtype.kind == "c" else "non-numeric"
            raise self.refusal(f"{kind} values are not supported")
        self._entries += example.size if example.base is None else 0
        if len(instructions) >= self.max_instructions or self._entries > MAX_ENTRIES:
            raise self.refusal(
                f"the trace is too large: over {self.max_instructions:,} operations "
                f"or {MAX_ENTRIES:,} array entries"
            )
        new = Instruction(op, args, params, example, self.site, len(instructions))
        if (sources := self.program.index_sources) and op in ("getitem", "setitem", "add_at"):
            parts = params[0] if type(params[0]) is tuple else params[:1]
            new.indices = tuple(sources[id(part)] for part in parts if id(part) in sources)
        instructions.append(new)
        return Traced(self, instructions[-1])

    def input(self, path: str, value: Any) -> Traced:
        traced = self.append("input", (), (path,), np.array(value)[()])
        self.program.inputs[path] = traced.instruction
        return traced

    def size(self, length: int) -> Any:
        """The length of an axis, as the user's code sees it."""
        if length > self.open_above and length not in self._sizes:
            self._sizes[length] = self.append("size", (), (), np.int64(length))
        return self._sizes.get(length, length)

    def is_static(self, value: Traced) -> bool:
        """Whether it is a count, or a test against a small one, that the open sizes fix."""
        parts = ancestors([value.instruction]) if self._sizes and not value.ndim else []
        is_test = value.dtype == bool
        limits = (each.example for each in parts if each.op == "constant" and is_test)
        known = all(each.op in _COUNTING for each in parts) and all(
            n <= self.open_above for n in limits
        )
        return bool(parts) and known and not value.instruction.is_real

    def record(self, op: str, arguments: Any, params: tuple[Any, ...]) -> Traced:
        args = tuple([self.lift(argument).instruction for argument in arguments])
        if self.masks.of and not self.masks.of.keys().isdisjoint(args):
            return self.masks.record(op, args, params)
        # A Python number is passed as it is, so that float32 stays float32.
        values = [
            given if type(given) in (int, float) else arg.example
            for given, arg in zip(arguments, args, strict=True)
        ]
        return self.append(op, args, params, compute(op, values, params))

    def operate(self, name: str, *arguments: Any) -> Any:
        """Apply the operation that has the name of a ufunc."""
        if self.finished:
            return getattr(np, name)(*map(examples, arguments))
        if (
            name in ("add", "subtract")
            and not self.follow_branches
            and all(map(_is_truth, arguments))
        ):
            if name == "add":  # Python's `bool` counts, where NumPy's gives `or`
                raise self.refusal("a sum of two tests may be 2 or True; use `int(...)`, or `or`")
            return self.record(name, [self.lift(each).astype(int) for each in arguments], ())
        if name in OPERATIONS:
            return self.record(name, arguments, ())
        if name in FORMULAS:
            lifted = [self.lift(argument) for argument in arguments]
            result = FORMULAS[name](*lifted)
            # These formulas pass through floats, but a quotient of integers may be an index.
            if name in ("floor_divide", "fmod") and all(x.dtype.kind in "iu" for x in lifted):
                return result.astype(int)
            return result
        return self.call(getattr(np, name), arguments, {})

    def call(self, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
        """Apply a library function to arguments of which some are traced."""
        if self.finished:
            return function(*examples(arguments), **{k: examples(v) for k, v in options.items()})
        return self._call(self, function, arguments, options)

    def lift(self, value: Any) -> Traced:
        """A number, an array or nested lists of them, as one traced value."""
        if self.aliases.is_stale(value):
            raise self.refusal(STALE)
        value = self.current(value)
        if type(value) is Traced and value.tracer is self:
            return value
        if isinstance(value, list | tuple) and self.holds_traced(value):
            return self.record("stack", value, ())
        if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
            raise self.refusal(f"arrays of the type `{type(value).__name__}` are not supported")
        if isinstance(value, np.ndarray) and value.dtype == object:
            return self.lift(value.tolist())
        if type(value) is int and value.bit_length() > 62:
            value = float(value)
        return self.append("constant", (), (), np.array(examples(value), order="K")[()])

    def holds_traced(self, value: Any) -> bool:
        if isinstance(value, list | tuple):
            return any(map(self.holds_traced, value))
        return type(self.current(value)) is Traced

    def decide(self, value: Traced, what: str) -> Any:
        """The concrete value on which the rest of the run depends."""
        if not self.finished and not self.follow_branches and not self.is_static(value):
            raise self.refusal(
                f"{what} that depends on an argument cannot be compiled in; choose between values "
                "with `if` or `np.where`, or give a whole number a fixed value in `inputs`"
            )
        self.program.decisions.append(value.instruction)
        return value.example

    def escape(self, value: Traced) -> Any:
        """The plain value for code that dstar cannot see, unless its derivative would be lost."""
        if value.instruction.is_real and not self.finished:
            call = self.site.parent if self.site else None
            name = f"`{ast.unparse(call.func)}`, " if isinstance(call, ast.Call) else ""
            raise self._unseen(f"a value passes into {name}code that cannot be traced")
        return self.decide(value, "an index")

    def concrete_index(self, index: Any) -> Any:
        if type(index) is int:
            return index
        if isinstance(index, tuple):
            return tuple(map(self.concrete_index, index))
        if isinstance(index, slice):
            return slice(*map(self.concrete_count, (index.start, index.stop, index.step)))
        if id(index) in self.program.index_sources:
            return index
        if self.holds_traced(index):
            traced = self.lift(index)
            if self.follow_branches or traced.dtype.kind not in "iu" or self.is_static(traced):
                return self.decide(traced, "an index")
            self.program.index_sources[id(traced.example)] = traced.instruction
            return traced.example
        # Copied, because the user may change the index array later.
        if isinstance(index, np.ndarray | list | range):
            return np.array(index, dtype=None if len(np.atleast_1d(index)) else np.intp)
        return index

    def concrete_count(self, value: Any) -> Any:
        """A bound, a shift or a shape: what cannot wait for run time."""
        if type(value) in (tuple, list) and self.holds_traced(value):
            return type(value)(map(self.concrete_count, value))
        if self.holds_traced(value):
            plain = self.decide(self.lift(value), "a count")
            return plain if plain.ndim else plain.item()
        return np.array(value) if isinstance(value, np.ndarray) else value

    def stored(self, array: Traced, index: Any, value: Any) -> Traced:
        """The array as it is after `array[index] = value`."""
        new = self.lift(value)
        if new.dtype != array.dtype:
            new = new.astype(array.dtype)
        shape = np.shape(array.example[index])
        if new.ndim > len(shape):
            new = new.reshape(new.shape[new.ndim - len(shape) :])
        if not self.follow_branches and (shorter := self._updated(array, index, new)) is not None:
            return shorter
        arrays = [
            p for p in (index if type(index) is tuple else [index]) if isinstance(p, np.ndarray)
        ]
        sources = [self.program.index_sources.get(id(each)) for each in arrays]
        if any(sources):
            fixed = (a for a, s in zip(arrays, sources, strict=True) if not s or s.op == "made")
            if not any(len(np.unique(each)) == np.broadcast(*arrays).size for each in fixed):
                raise self.refusal("a store by indices that may repeat; use `np.add.at`")
        elif arrays:
            # Where an index repeats, the last store wins.
            places = np.arange(array.size).reshape(array.shape)[index].ravel()
            places, from_end = np.unique(places[::-1], return_index=True)
            index = np.unravel_index(places, array.shape)
            new = self.record("broadcast_to", (new,), (shape,)).reshape(-1)[-1 - from_end]
        return self.record("setitem", (array, new), (index,))

    def _updated(self, array: Traced, index: Any, new: Traced) -> Traced | None:
        """`a[...] = b` as b, and `a[i:j] += b` as one operation."""
        if index is ... and new.shape == array.shape and array.example.flags.c_contiguous:
            return new if new.example.flags.c_contiguous else None
        total = new.instruction
        old = total.args[0] if total.op in ("add", "subtract") else total
        is_same = old.op == "getitem" and old.args[0] is array.instruction and not old.indices
        parts = index if type(index) is tuple else (index,)
        if not (is_same and old is not total and all(type(p) in (int, slice) for p in parts)):
            return None
        if repr(old.params[0]) != repr(index) or old.example.shape != new.shape:
            return None
        step = Traced(self, total.args[1])
        return self.record("add_at", (array, step if total.op == "add" else -step), (index,))

    def writable(self, array: Any) -> Traced:
        """A traced twin of a plain array, which stands for it and its views from now on."""
        if isinstance(array, np.ndarray) and id(owner := owner_of(array)) not in self.shadows:
            twin = self.lift(np.zeros(owner.shape) if owner.dtype == object else owner)
            twin.since = twin.since if id(owner) in self.young else -1
            self.shadows[id(owner)] = owner, twin
            self.aliases.twins[id(twin)] = id(owner)
        return self.lift(array)

    def current(self, value: Any) -> Any:
        """The value itself, or its traced twin if it has one."""
        if not self.shadows or type(value) is not np.ndarray:
            return value
        owner, twin = self.shadows.get(id(owner_of(value)), (None, None))
        if twin is None or value is owner:
            return value if twin is None else twin
        addresses = _addresses(owner).ravel()
        order = np.argsort(addresses)
        places = order[np.searchsorted(addresses, _addresses(value), sorter=order)]
        return twin.view("getitem", _as_slices(np.unravel_index(places, twin.shape)), always=True)


def examples(value: Any) -> Any:
    """A value with each traced part replaced by its example."""
    if type(value) in (list, tuple):
        return type(value)(map(examples, value))
    return value.example if type(value) is Traced else value


def _is_truth(value: Any) -> bool:
    return isinstance(examples(value), bool | np.bool_)


def _as_slices(grids: tuple[Any, ...]) -> tuple[Any, ...]:
    """An index of arrays as one of slices and numbers, where that selects the same."""
    if not grids[0].size:
        return grids
    parts, shape = [], grids[0].shape
    for grid in grids:
        first, last = int(grid.flat[0]), int(grid.flat[-1])
        parts.append(first if first == last else slice(first, last + 1))
    extent = tuple(grid.max() + 1 for grid in grids)
    chosen = [each[tuple(parts)] for each in np.broadcast_arrays(*np.indices(extent, sparse=True))]
    is_same = chosen[0].shape == shape and all(map(np.array_equal, chosen, grids))
    return tuple(parts) if is_same else grids


def _addresses(array: Any) -> Any:
    """Where each entry lies in memory."""
    grids = np.indices(array.shape, sparse=True)
    start = np.full(array.shape, array.__array_interface__["data"][0])
    return sum((grid * stride for grid, stride in zip(grids, array.strides, strict=True)), start)

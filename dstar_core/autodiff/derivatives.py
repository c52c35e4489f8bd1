"""The derivatives of a program, as a program that can be differentiated in its turn."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from inspect import Parameter
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.extender import Extender, traced_values
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff import bands, sparsity, sweeps
from dstar_core.autodiff.loops import LOOP
from dstar_core.errors import UnsupportedError
from dstar_core.ir.builder import MAX_ENTRIES
from dstar_core.ir.interface import Argument, Interface
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.ir.sizes import Shape, Size, example_of, is_open
from dstar_core.marks import ORDER
from dstar_core.primitives.leaves import eye

Result = Instruction | tuple["Result", ...]
Blocks = Traced | tuple[Traced, ...]  # one for each variable, where there are several
Sweep = tuple[list[Instruction] | None, Instruction]  # its roots, or None in reverse; its seed
FEWEST_COLOURS_TRACED = 7
FEW_DIRECTIONS = 3


@dataclass(frozen=True)
class Wanted:
    """Which derivatives to take, and in what form."""

    kinds: tuple[str, ...]  # as in `returns`
    bare: bool = True  # one result, not in a tuple
    is_staged: bool = False  # forward, with a name for the derivative of each named value
    is_sparse: bool = False
    as_matrix: bool = False  # as in `result_shapes`
    colours: str | None = None  # where columns may be coloured, the name for the count of colours
    taken: Collection[str] = ()  # names that a direction cannot have


@dataclass
class Derived:
    program: Program  # its outputs are the results, one after another
    results: list[Result] = field(default_factory=list)  # one for each kind
    names: dict[Instruction, str] = field(default_factory=dict)  # to be given a statement each
    hints: dict[Instruction, str] = field(default_factory=dict)
    directions: list[Argument] = field(default_factory=list)
    # Results that stand for sparse matrices. For a coloured one, the width of its matrix.
    matrices: dict[Instruction, Size | None] = field(default_factory=dict)
    offsets: list[Size] = field(default_factory=list)  # the diagonals of the coloured one
    colours: str = ""  # the name of the open size that counts its colours

    def extended(self, interface: Interface) -> Interface:
        """The directions come after the parameters that have no default."""
        old, kind = interface.parameters, Parameter.POSITIONAL_OR_KEYWORD
        at = sum(each.default is each.empty and each.kind <= kind for each in old)
        new = [Parameter(each.path, kind) for each in self.directions]
        arguments = interface.arguments + self.directions
        return replace(interface, parameters=old[:at] + new + old[at:], arguments=arguments)


def instructions_in(result: Result | list[Result]) -> list[Instruction]:
    if isinstance(result, tuple | list):
        return [each for part in result for each in instructions_in(part)]
    return [result]


def result_shapes(program: Program, order: int, as_matrix: bool) -> list[Shape]:
    """Those of the value, of the Jacobian's block for each variable, or of the one Hessian.

    As matrices they are (outputs, inputs), and a Hessian is (inputs, inputs) for each output.
    """
    output, variables = program.output, program.variables
    if order == 0:
        return [output.shape]
    if order == 1:
        return [(output.size, x.size) if as_matrix else output.shape + x.shape for x in variables]
    joined = (sum(x.size for x in variables),)
    if as_matrix:
        is_single = not is_open(output.size) and output.size == 1
        return [(output.size,) * (not is_single) + 2 * joined]
    return [output.shape + 2 * (joined if variables[1:] else variables[0].shape)]


def result_names(program: Program, kind: str, is_staged: bool = False) -> list[str]:
    """One for each block. In staged code, `dx` tells the checker what it is the derivative by."""
    labels = [short_name(each.params[0]) for each in program.variables]
    if kind in ("gradient", "jacobian"):
        kind = "jacobian" if program.output.shape else "gradient"
    if not labels[1:] or kind in ("value", "jvp", "hessian"):
        return [kind]
    return [f"d{label}" if is_staged and kind != "hvp" else f"{kind}_{label}" for label in labels]


def too_large(what: str, is_sparse: bool) -> UnsupportedError:
    product = '`returns="hvp"`' if what == "Hessian" else '`returns="jvp"` or `"vjp"`'
    cause = "cannot be built sparsely, and is too large to build densely"
    return UnsupportedError(
        f"this {what} {cause if is_sparse else 'is too large to build densely'}: that takes over "
        f"{MAX_ENTRIES:,} array entries. Ask for {'`sparse=True` or for ' * (not is_sparse)}its "
        f"products with {product}, or leave the sizes open by name"
    )


def short_name(path: str) -> str:
    return re.sub(r"\W+", "_", path.removeprefix("self.")).strip("_")


def derivative(program: Program, wanted: Wanted) -> Derived:
    with np.errstate(all="ignore"):
        return _Deriver(program, wanted).derive()


class _Deriver:
    def __init__(self, program: Program, wanted: Wanted) -> None:
        self.program, self.wanted, self.derived = program, wanted, Derived(program)
        self.recorder = Extender(program)
        self.output, self.inputs = program.output, program.variables
        self.labels = [short_name(each.params[0]) for each in self.inputs]
        # An array that is filled in step by step is a stage only once it is complete.
        stored_into = {each.args[0] for each in program.instructions if each.op is ops.SETITEM}
        self.stages = {
            stage.instruction: short_name(stage.name)
            for stage in reversed(program.stages)
            if stage.instruction.args and stage.instruction not in stored_into
        }
        self.derived.names |= self.stages
        self._firsts: list[Traced] = []
        self._adjoints: list[Traced] = []  # the same, unflattened, if a reverse sweep gave them
        self._tangent_names: dict[Instruction, str] = {}
        self._directions: dict[str, Traced] = {}

    def derive(self) -> Derived:
        derived, wanted = self.derived, self.wanted
        for kind in wanted.kinds:
            method = getattr(self, f"_{'jacobian' if kind == 'gradient' else kind}")
            derived.results.append(result := self._instructions(method()))
            is_alone = wanted.bare and not isinstance(result, tuple) and not wanted.is_staged
            names = result_names(self.program, kind, wanted.is_staged)
            for each, name in zip(instructions_in(result), names, strict=False):
                if each not in derived.matrices:
                    (derived.hints if is_alone else derived.names).setdefault(each, name)
        outputs = tuple(instructions_in(derived.results))
        derived.program = replace(self.program, outputs=outputs, inputs=self.recorder.inputs)
        return derived

    def _instructions(self, result: Blocks) -> Result:
        if isinstance(result, tuple):
            return tuple(map(self._instructions, result))
        return self.recorder.lift(result).instruction

    def _traced(self, roots: list[Instruction]) -> tuple[list[Instruction], sweeps.Values]:
        instructions = ancestors([*roots, *self.inputs])
        return instructions, traced_values(self.recorder, instructions)

    def _or_zero(self, found: sweeps.Values, each: Instruction, count: Size) -> Traced:
        recorder = self.recorder
        return (
            recorder.lift(found[each])
            if each in found
            else recorder.full((*each.shape, count), 0.0)
        )

    def _forward(
        self, roots: list[Instruction], seeds: dict[Instruction, Any], names: dict[Instruction, str]
    ) -> list[Traced]:
        """The tangents of the roots. In staged code, those of the named values are named too."""
        tangents = sweeps.forward(*self._traced(roots), seeds)
        for each in (each for each in names if each in tangents and self.wanted.is_staged):
            self.derived.names.setdefault(
                self.recorder.lift(tangents[each]).instruction, names[each]
            )
        count = next(iter(seeds.values())).shape[-1]
        return [self._or_zero(tangents, each, count) for each in roots]

    def _reverse(self, weights: Any) -> list[Traced]:
        adjoints = sweeps.reverse(*self._traced([self.output]), {self.output: weights}, self.inputs)
        stages = self.stages | dict(zip(self.inputs, self.labels, strict=True))
        chosen = self.derived.names if self.wanted.is_staged else self.derived.hints
        for each in (each for each in stages if each in adjoints and each is not self.output):
            chosen.setdefault(self.recorder.lift(adjoints[each]).instruction, f"{stages[each]}_bar")
        return [self._or_zero(adjoints, each, weights.shape[-1]) for each in self.inputs]

    def _blocks(self, blocks: list[Traced], leading: Shape) -> Blocks:
        shaped = [b.reshape(leading + x.shape) for b, x in zip(blocks, self.inputs, strict=True)]
        return tuple(shaped) if shaped[1:] else shaped[0]

    def _identity(self, each: Instruction) -> Traced:
        return self.recorder.lift(eye(each.size, self._value()).reshape((*each.shape, each.size)))

    def _require_room(self, what: str, planned: list[Sweep]) -> None:
        """Before the sweeps take the memory. What each direction adds is measured on a few."""
        if self.program.sizes.may_fix:  # the sizes are those of the user's own arguments
            return
        needed = self.recorder.entries
        for roots, seeded in planned:
            count = seeded.example.size
            held = sum(each.example.size for each in ancestors(roots or [self.output]))
            if count > FEW_DIRECTIONS and count * held > MAX_ENTRIES // 100:
                few, more = (self._entries(roots, seeded, k) for k in (2, 3))
                needed += few + (count - 2) * (more - few)
        if needed > MAX_ENTRIES:
            raise too_large(what, self.wanted.is_sparse)

    def _entries(self, roots: list[Instruction] | None, seeded: Instruction, count: int) -> int:
        """Those that a sweep in so many directions records."""
        recorder, instructions = (
            Extender(self.program),
            ancestors([*(roots or [self.output]), *self.inputs]),
        )
        seeds: Any = {seeded: recorder.full((*seeded.shape, count), 1.0)}
        values = traced_values(recorder, instructions)
        if roots:
            sweeps.forward(instructions, values, seeds)
        else:
            sweeps.reverse(instructions, values, seeds, self.inputs)
        return recorder.entries

    def _suffixed(self, label: str) -> dict[Instruction, str]:
        return {each: f"{name}_{label}" for each, name in self.stages.items()}

    def _first(self) -> list[Traced]:
        """For each input, an array of the output's shape and one axis over its entries."""
        if self._firsts:
            return self._firsts
        m, n = self.output.example.size, sum(each.example.size for each in self.inputs)
        # A loop that has been reversed cannot be differentiated again.
        loops_twice = 2 in map(ORDER.get, self.wanted.kinds) and self.program.has(LOOP)
        if self.wanted.is_staged or loops_twice or (m > 1 and n <= 2 * m):
            self._require_room("Jacobian", [([self.output], each) for each in self.inputs])
            before = len(self.derived.names)
            for each, label in zip(self.inputs, self.labels, strict=True):
                seeds = {each: self._identity(each)}
                self._firsts += self._forward([self.output], seeds, self._suffixed(label))
            self._tangent_names = dict(list(self.derived.names.items())[before:])
        else:
            self._require_room("Jacobian", [(None, self.output)])
            self._adjoints = self._reverse(self._identity(self.output))
            for bar, x in zip(self._adjoints, self.inputs, strict=True):
                rows = bar.reshape(x.size, self.output.size).T if m > 1 else bar
                self._firsts.append(rows.reshape((*self.output.shape, x.size)))
        return self._firsts

    def _unflattened(self) -> list[Traced]:
        firsts = self._first()
        return self._adjoints if self._adjoints and self.output.size == 1 else firsts

    def _value(self) -> Traced:
        return self.recorder.traced(self.output)

    def _coloured(self, result: Instruction) -> Traced | None:
        """A few products that give its Jacobian, if that lies on a few diagonals."""
        recorder, x, name = self.recorder, self.inputs[0], self.wanted.colours
        if not name or self.derived.offsets or self.inputs[1:]:
            return None
        lengths = [length for each in ancestors([result]) for length in each.shape]
        if not (offsets := (bands if is_open(*lengths) else sparsity).diagonals(result, x)):
            return None
        # An example that no other length has, so that the two are never taken to be equal.
        example = min(
            set(range(FEWEST_COLOURS_TRACED, len(lengths) + 99)) - {*map(example_of, lengths)}
        )
        self.derived.offsets, self.derived.colours = list(offsets), name
        count = recorder.sizes.named(name, example)
        seeds = recorder.record(ops.EYE, (), count, count, 0)[
            recorder.record(ops.ARANGE, (), x.size) % count
        ]
        (products,) = self._forward([result], {x: seeds.reshape((*x.shape, count))}, {})
        return self._matrix(products, count, x.size)

    def _matrix(self, entries: Traced, columns: Size, width: Size | None = None) -> Traced:
        matrix = entries.reshape(-1, columns)
        self.derived.matrices[matrix.instruction] = width
        return matrix

    def _jacobian(self) -> Blocks:
        if not (self.wanted.is_sparse and self.output.shape):
            shapes = result_shapes(self.program, 1, self.wanted.as_matrix)
            blocks = tuple(b.reshape(s) for b, s in zip(self._unflattened(), shapes, strict=True))
            return blocks if blocks[1:] else blocks[0]
        if (matrix := self._coloured(self.output)) is not None:
            return matrix
        matrices = tuple(self._matrix(block, block.shape[-1]) for block in self._first())
        return matrices if matrices[1:] else matrices[0]

    def _hessian(self) -> Traced:
        firsts, columns = [each.instruction for each in self._first()], []
        if self.wanted.is_sparse and (matrix := self._coloured(firsts[0])) is not None:
            return matrix
        self._require_room("Hessian", [(firsts, each) for each in self.inputs])
        are_letters = all(len(label) == 1 for label in self.labels)
        for each, label in zip(self.inputs, self.labels, strict=True):
            names = {
                t: name + "_" * (not are_letters) + label for t, name in self._tangent_names.items()
            }
            blocks = self._forward(firsts, {each: self._identity(each)}, names)
            columns.append(self.recorder.record(ops.CONCATENATE, blocks, blocks[0].ndim - 2))
        whole = self.recorder.record(ops.CONCATENATE, columns, columns[0].ndim - 1)
        if self.wanted.is_sparse:
            return self._matrix(whole, whole.shape[-1])
        return whole.reshape(result_shapes(self.program, 2, self.wanted.as_matrix)[0])

    def _direction(self, wish: str, like: Instruction) -> Traced:
        while wish in self.wanted.taken:
            wish += "_"
        if wish not in self._directions:
            example = np.random.default_rng(len(self._directions)).uniform(
                0.5, 1.5, like.example.shape
            )
            self._directions[wish] = self.recorder.input(wish, example, like.shape)[..., None]
            self.derived.directions.append(Argument(wish, like.shape))
        return self._directions[wish]

    def _tangents(self) -> dict[Instruction, Traced]:
        names = [f"d{label}" for label in self.labels] if self.labels[1:] else ["direction"]
        return {
            each: self._direction(name, each) for each, name in zip(self.inputs, names, strict=True)
        }

    def _jvp(self) -> Traced:
        names = {each: f"d{name}" for each, name in self.stages.items()}
        return self._forward([self.output], self._tangents(), names)[0][..., 0]

    def _vjp(self) -> Blocks:
        both = {"jvp", "hvp"}.intersection(self.wanted.kinds)
        weights = self._direction("weights" if both else "direction", self.output)
        return self._blocks(self._reverse(weights), ())

    def _hvp(self) -> Blocks:
        roots = [each.instruction for each in self._unflattened()]
        return self._blocks(self._forward(roots, self._tangents(), {}), self.output.shape)

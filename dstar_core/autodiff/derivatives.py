"""Derivatives as array programs, by sweeps that extend the function's own trace."""

import re
from dataclasses import dataclass, field, replace
from inspect import Parameter
from typing import Any

import numpy as np

from dstar_core.arrays import library
from dstar_core.arrays.recorder import MAX_ENTRIES, Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff import (
    loops,  # noqa: F401
    sweeps,
)
from dstar_core.autodiff.sparsity import diagonals
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import Trace
from dstar_core.generation.request import Request
from dstar_core.ir.interface import Argument, Interface
from dstar_core.ir.program import Instruction, ancestors

Result = Any  # an instruction, or a tuple of results


@dataclass
class Derived:
    results: list[Result] = field(default_factory=list)  # one for each kind
    names: dict[Instruction, str] = field(default_factory=dict)  # to be given a statement each
    hints: dict[Instruction, str] = field(default_factory=dict)
    directions: list[Argument] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)  # the diagonals of a sparse result

    def extended(self, interface: Interface) -> Interface:
        """The directions come after the parameters that have no default."""
        old, kind = interface.parameters, Parameter.POSITIONAL_OR_KEYWORD
        at = sum(each.default is each.empty and each.kind <= kind for each in old)
        new = [Parameter(each.path, kind) for each in self.directions]
        arguments = interface.arguments + self.directions
        return replace(interface, parameters=old[:at] + new + old[at:], arguments=arguments)


def instructions_in(result: Result) -> list[Instruction]:
    if isinstance(result, tuple | list):
        return [each for part in result for each in instructions_in(part)]
    return [result]


def short_name(path: str) -> str:
    return re.sub(r"\W+", "_", path.removeprefix("self.")).strip("_")


class _Sharing(Recorder):
    """Records each operation once, so that a second sweep meets the results of the first."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._made: dict[Any, Instruction] = {}

    def refusal(self, reason: str) -> UnsupportedError:
        """The sweeps are at no line of the user's."""
        return UnsupportedError(reason)

    def append(self, op: str, args: Any, params: tuple[Any, ...], example: Any) -> Traced:
        contents = (example.shape, example.dtype, example.tobytes()) if op == "constant" else None
        key = op, args, _identity(params), contents
        if key not in self._made:
            self._made[key] = super().append(op, args, params, example).instruction
        return Traced(self, self._made[key])


def _identity(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_identity, value))
    return id(value) if isinstance(value, np.ndarray | np.generic) else repr(value)


class Deriver:
    def __init__(self, request: Request, trace: Trace, colours: int | None = None) -> None:
        """`colours` stands for the number of directions that give a sparse matrix."""
        self.colours = colours
        self.request, self.trace, self.derived = request, trace, Derived()
        self.recorder = _Sharing(False, library.call)
        self.recorder.program = trace.program
        self.output, self.inputs = trace.output, trace.wrt
        self.labels = [short_name(each.params[0]) for each in self.inputs]
        self.is_staged = request.target == "staged"
        # An array that is filled in step by step is a stage only once it is complete.
        stored_into = {each.args[0] for each in trace.program.instructions if each.op == "setitem"}
        self.stages = {
            stage.instruction: short_name(stage.name)
            for stage in reversed(trace.program.stages)
            if stage.instruction.args and stage.instruction not in stored_into
        }
        self.derived.names |= self.stages
        self._known: dict[Any, Any] = {}

    def derive(self) -> Derived:
        with np.errstate(all="ignore"):
            return self._derive()

    def _derive(self) -> Derived:
        for kind in self.request.kinds:
            method = getattr(self, f"_{'jacobian' if kind == 'gradient' else kind}")
            self.derived.results.append(result := self.instructions(method()))
            is_alone = self.request.bare and not isinstance(result, tuple) and not self.is_staged
            chosen = self.derived.hints if is_alone else self.derived.names
            for each, name in zip(instructions_in(result), self._result_names(kind), strict=False):
                chosen.setdefault(each, name)
        return self.derived

    def _result_names(self, kind: str) -> list[str]:
        if self.labels[1:] and kind not in ("value", "jvp", "hessian"):
            return [f"{kind}_{label}" if kind == "hvp" else f"d{label}" for label in self.labels]
        is_gradient = kind == "jacobian" and not self.output.example.ndim
        return ["gradient" if is_gradient else kind]

    def instructions(self, result: Any) -> Result:
        if isinstance(result, tuple):
            return tuple(map(self.instructions, result))
        return self.recorder.lift(result).instruction

    def _traced(self, roots: list[Instruction]) -> tuple[list[Instruction], dict[Instruction, Any]]:
        instructions = ancestors([*roots, *self.inputs])
        return instructions, {each: Traced(self.recorder, each) for each in instructions}

    def forward(
        self, roots: list[Instruction], seeds: dict[Instruction, Any], names: dict[Instruction, str]
    ) -> list[Any]:
        """The tangents of the roots. In staged code, those of the named values are named too."""
        seeds = {each: self.recorder.lift(seed) for each, seed in seeds.items()}
        tangents = sweeps.forward(*self._traced(roots), seeds)
        for each in names.keys() & tangents.keys() if self.is_staged else ():
            self.derived.names.setdefault(self.instructions(tangents[each]), names[each])
        count = next(iter(seeds.values())).shape[-1]
        return [tangents.get(each, np.zeros((*each.example.shape, count))) for each in roots]

    def _reverse(self, weights: Any) -> list[Any]:
        seeds = {self.output: self.recorder.lift(weights)}
        adjoints = sweeps.reverse(*self._traced([self.output]), seeds, self.inputs)
        stages = self.stages | dict(zip(self.inputs, self.labels, strict=True))
        chosen = self.derived.names if self.is_staged else self.derived.hints
        for each in (each for each in stages if each in adjoints and each is not self.output):
            chosen.setdefault(self.instructions(adjoints[each]), f"{stages[each]}_bar")
        zeros = (np.zeros((*each.example.shape, weights.shape[-1])) for each in self.inputs)
        return [adjoints.get(each, zero) for each, zero in zip(self.inputs, zeros, strict=True)]

    def _blocks(self, blocks: list[Any], leading: tuple[int, ...]) -> Any:
        shaped = [
            b.reshape(leading + x.example.shape) for b, x in zip(blocks, self.inputs, strict=True)
        ]
        return tuple(shaped) if shaped[1:] else shaped[0]

    def _identity(self, each: Instruction) -> Any:
        return np.eye(each.example.size).reshape((*each.example.shape, -1))

    def _suffixed(self, *labels: str) -> dict[Instruction, str]:
        joint = "" if all(len(label) == 1 for label in labels) else "_"
        return {each: f"{name}_{joint.join(labels)}" for each, name in self.stages.items()}

    def first(self) -> list[Any]:
        """For each input, an array of the output's shape and one axis over its entries."""
        if "first" not in self._known:
            m, n = self.output.example.size, sum(each.example.size for each in self.inputs)
            # A loop that has been reversed cannot be differentiated again.
            loops_twice = 2 in self.request.orders and any(
                each.op == "loop" for each in self.trace.program.instructions
            )
            if self.is_staged or loops_twice or (m > 1 and n <= 2 * m):
                blocks = []
                for each, label in zip(self.inputs, self.labels, strict=True):
                    before = len(self.derived.names)
                    blocks += self.forward(
                        [self.output], {each: self._identity(each)}, self._suffixed(label)
                    )
                    self._known[label] = dict(list(self.derived.names.items())[before:])
            else:
                adjoints = self._reverse(self._identity(self.output))
                shape = (*self.output.example.shape, -1)
                blocks = [
                    each.reshape(-1, m).T.reshape(shape) if m > 1 else each.reshape(shape)
                    for each in adjoints
                ]
                self._known["adjoints"] = adjoints
            self._known["first"] = blocks
        return self._known["first"]  # type: ignore[no-any-return]

    def _value(self) -> Any:
        return Traced(self.recorder, self.output)

    def _coloured(self, result: Instruction) -> Any:
        """Its Jacobian as a sparse matrix by a few directions, if it lies on a few diagonals."""
        x, is_first = self.inputs[0], not self.derived.offsets
        offsets = (
            diagonals(result, x) if self.colours and is_first and not self.inputs[1:] else None
        )
        if not (offsets and self.colours):
            return None
        n, self.derived.offsets = x.example.size, offsets
        seeds = np.eye(self.colours)[np.arange(n) % self.colours]
        made = self.recorder.append(
            "made", (), (f"np.eye({self.colours})[np.arange({n}) % {self.colours}]",), seeds
        )
        (products,) = self.forward([result], {x: made.reshape((*x.example.shape, -1))}, {})
        return self._matrix(f"from_colours({{}}, {n}, offsets)", products.reshape(-1, self.colours))

    def _matrix(self, template: str, array: Any) -> Any:
        return self.recorder.append(
            "matrix", (self.instructions(array),), (template,), np.float64(0)
        )

    def _sparse(self, dense: Any, columns: int) -> Any:
        return self._matrix("scipy.sparse.csr_matrix({})", dense.reshape(-1, columns))

    def _jacobian(self) -> Any:
        if self.request.sparse and self.output.example.ndim:
            if (matrix := self._coloured(self.output)) is not None:
                return matrix
            matrices = tuple(self._sparse(block, block.shape[-1]) for block in self.first())
            return matrices if matrices[1:] else matrices[0]
        blocks, shape = self.first(), self.output.example.shape
        if "adjoints" in self._known and self.output.example.size == 1:
            blocks = self._known["adjoints"]  # which were never flattened
        return self._blocks(blocks, shape)

    def _hessian(self) -> Any:
        firsts, columns = list(self.instructions(tuple(self.first()))), []
        if self.request.sparse and (matrix := self._coloured(firsts[0])) is not None:
            return matrix
        largest = max(each.example.size for each in ancestors(firsts))
        if largest * sum(each.example.size for each in self.inputs) > MAX_ENTRIES:
            raise UnsupportedError(
                'this Hessian is too large to trace; ask for `returns="hvp"`, or declare small '
                "numbers for the sizes"
            )
        for each, label in zip(self.inputs, self.labels, strict=True):
            names = {
                tangent: name + "_" * (len(own + label) > 2) + label
                for own in self.labels
                for tangent, name in self._known.get(own, {}).items()
            }
            blocks = self.forward(firsts, {each: self._identity(each)}, names)
            columns.append(np.concatenate(blocks, -2))
        whole = np.concatenate(columns, -1)
        if self.request.sparse:
            return self._sparse(whole, whole.shape[-1])
        return (
            whole
            if columns[1:]
            else whole.reshape(self.output.example.shape + 2 * self.inputs[0].example.shape)
        )

    def _direction(self, wish: str, like: Instruction) -> Any:
        while wish in self.request.declaration.parameters or wish in self.trace.constants:
            wish += "_"
        if wish not in self._known:
            example = self.request.rng.uniform(0.5, 1.5, like.example.shape)
            self._known[wish] = self.recorder.input(wish, example)[..., None]
            self.derived.directions.append(Argument(wish, like.example.shape))
        return self._known[wish]

    def _tangents(self) -> dict[Instruction, Any]:
        names = [f"d{label}" for label in self.labels] if self.labels[1:] else ["direction"]
        return {
            each: self._direction(name, each) for each, name in zip(self.inputs, names, strict=True)
        }

    def _jvp(self) -> Any:
        names = {each: f"d{name}" for each, name in self.stages.items()}
        return self.forward([self.output], self._tangents(), names)[0][..., 0]

    def _vjp(self) -> Any:
        both = {"jvp", "hvp"}.intersection(self.request.kinds)
        return self._blocks(
            self._reverse(self._direction("weights" if both else "direction", self.output)), ()
        )

    def _hvp(self) -> Any:
        self.first()
        firsts = self._known.get("adjoints") if self.output.example.size == 1 else None
        roots = list(self.instructions(tuple(firsts or self.first())))
        return self._blocks(self.forward(roots, self._tangents(), {}), self.output.example.shape)

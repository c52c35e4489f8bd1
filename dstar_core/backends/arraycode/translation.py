"""From the instructions of an array program to terms."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from dstar_core.backends.arraycode.calls import CALLS
from dstar_core.backends.arraycode.constants import spell_array
from dstar_core.backends.arraycode.indices import Indexing
from dstar_core.backends.arraycode.terms import Term, scaled
from dstar_core.errors import UnsupportedError
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.primitives import OPERATIONS
from dstar_core.scalar.nodes import Node

_TYPES = {"b": "bool", "f": "float"}
_FREE = ("copy", "reshape", "transpose", "broadcast_to", "negative")


class Translation(Indexing):
    """A value in `names` gets a statement; one in `hints` has that name if it needs one."""

    def __init__(
        self,
        roots: Sequence[Instruction],
        names: Mapping[Instruction, str],
        hints: Mapping[Instruction, str],
        largest: float,
        define_loop: Callable[[Instruction], str],
    ) -> None:
        self.define_loop = define_loop
        super().__init__(largest)
        self.hints: dict[Node, str] = {}
        instructions = ancestors(roots)
        uses = Counter(roots) + Counter(arg for each in instructions for arg in each.args)
        for each in instructions:
            try:
                term = self._translate(each)
            except UnsupportedError as error:
                raise UnsupportedError(error.message, each.span) from None
            if each in names and (term.scale or term.patches):
                term = self._named(term, names[each])
            elif uses[each] > 1:
                term = self.algebra.shared(term)
            if each in hints and term.scale == 1 and len(term.factors) == 1 and not term.bound:
                self.hints.setdefault(term.factors[0].node, hints[each])
            self.terms[each] = term

    def _named(self, term: Term, name: str) -> Term:
        algebra = self.algebra
        if algebra.is_whole(term):
            return term
        return algebra.single(term.shape, algebra.graph.node("named", (algebra.node(term),), name))

    def _translate(self, instruction: Instruction) -> Term:
        op, algebra, shape = instruction.op, self.algebra, instruction.example.shape
        if op in ("constant", "step"):
            return self._constant(instruction.example)
        if op in OPERATIONS:
            return self._elementwise(
                instruction, [self._spread(self.terms[a], shape) for a in instruction.args]
            )
        if op in ("loop", "reverse_loop"):
            return self._looped(instruction)
        if op == "part" or (op == "input" and instruction.params[1:]):
            return self._slim(instruction)
        is_free = op in (*_FREE, "getitem")
        method = getattr(self, f"_{op}", None) if instruction.is_real or is_free else None
        if method:
            return method(instruction, *(self.terms[arg] for arg in instruction.args))  # type: ignore[no-any-return]
        node = (
            algebra.graph.variable(instruction.params[0])
            if op == "input"
            else self._as_written(instruction)
        )
        algebra.whole |= set() if instruction.is_real else {node}
        return algebra.wrapped(shape, node)

    def _looped(self, instruction: Instruction) -> Term:
        """In the arrays that a loop takes and gives, axes of length 1 are left out."""
        algebra = self.algebra
        args = [self.slim_value(each) for each in instruction.args]
        slots = ", ".join(["range({}, {}, {})", *["{}"] * (len(args) - 3)])
        return algebra.single((), algebra.spelt(f"{self.define_loop(instruction)}({slots})", *args))

    def _slim(self, instruction: Instruction) -> Term:
        algebra, name = self.algebra, instruction.params[0]
        loops = [self.terms[each].factors[0].node for each in instruction.args]
        node = algebra.view(f"{{}}[{name}]", *loops) if loops else algebra.graph.variable(name)
        algebra.whole |= set() if instruction.is_real else {node}
        return (algebra.single if instruction.is_real else algebra.wrapped)(
            instruction.example.shape, node
        )

    def slim_value(self, instruction: Instruction) -> Node:
        return (
            self.algebra.node(self.terms[instruction])
            if instruction.is_real
            else self.value(instruction)
        )

    def _as_written(self, instruction: Instruction) -> Node:
        op, params, args = (
            instruction.op,
            instruction.params,
            [self.value(a) for a in instruction.args],
        )
        listed = ", ".join(["{}"] * len(args))
        templates: dict[str, Callable[[], str]] = {
            "size": lambda: str(instruction.example),
            "call": lambda: f"{params[1]}",
            "made": lambda: str(params[0]),
            "astype": lambda: f"np.asarray({{}}).astype({_TYPES.get(params[0].kind, 'int')})",
            "matrix": lambda: str(params[0]),
            "stack": lambda: f"np.array([{listed}])",
            "concatenate": lambda: (
                f"np.concatenate([{listed}]" + f", axis={params[0]}" * bool(params[0]) + ")"
            ),
            "sum": lambda: f"np.sum({{}}, axis={params[0]})",
            "max": lambda: (
                f"np.max({{}}, axis={params[0] if params[0][1:] else params[0][0]})"
                if params[0]
                else "{}"
            ),
            "cumsum": lambda: f"np.cumsum({{}}, axis={params[0]})",
        }
        if op not in CALLS and op not in templates:
            raise UnsupportedError(f"`{op}` cannot be written as array code")
        return self.algebra.spelt(CALLS.get(op) or templates[op](), *args)

    def _constant(self, array: Any) -> Term:
        shape, algebra = array.shape, self.algebra
        varying = (
            tuple(a for a in range(array.ndim) if not np.all(array == array.take([0], a)))
            if array.size
            else tuple(range(array.ndim))
        )
        core = array[tuple(slice(None) if a in varying else 0 for a in range(array.ndim))]
        varying = tuple(axis for axis in varying if shape[axis] != 1)  # NaN differs from itself
        if not varying:
            return Term(shape, float(np.ravel(core)[0]))
        core = core.reshape([shape[axis] for axis in varying])
        if (
            core.ndim == 2
            and array.dtype.kind == "f"
            and np.array_equal(core, core[0, 0] * np.eye(len(core)))
        ):
            return Term(shape, float(core[0, 0]), deltas=(varying,))
        node = algebra.spelt(spell_array(core))
        algebra.whole |= set() if array.dtype.kind == "f" else {node}
        return algebra.single(shape, node, varying)

    def _elementwise(self, instruction: Instruction, terms: list[Term]) -> Term:
        op, algebra = instruction.op, self.algebra
        if not instruction.is_real or op == "where":
            return self._untouched(instruction, terms)
        a, b = terms[0], terms[-1]
        if op in ("add", "subtract"):
            return algebra.add(a, b if op == "add" else scaled(b, -1.0))
        if op in ("multiply", "divide"):
            return algebra.multiply(a, b if op == "multiply" else algebra.reciprocal(b))
        if op == "negative":
            return scaled(a, -1.0)
        if op == "power" and b == Term(b.shape, 1.0):
            return a
        return algebra.elementwise(partial(algebra.graph.apply, op), terms)

    def _untouched(self, instruction: Instruction, terms: list[Term]) -> Term:
        """Tests, selects and integer arithmetic, which no simplification of reals may change."""
        algebra = self.algebra

        def apply(*nodes: Node) -> Node:
            typed = [
                algebra.spelt(repr(arg.example.dtype.type(n.number).item()))
                if n.number is not None and not arg.is_real
                else n
                for n, arg in zip(nodes, instruction.args, strict=True)
            ]
            node = algebra.graph.node("plain", tuple(typed), instruction.op)
            algebra.whole |= set() if instruction.is_real else {node}
            return node

        return algebra.elementwise(apply, terms, raw=True)

    def _copy(self, instruction: Instruction, term: Term) -> Term:
        return term

    def _increment(self, instruction: Instruction, term: Term) -> Term:
        return Term(term.shape, 0.0)

    _truncation = _increment

    def _astype(self, instruction: Instruction, term: Term) -> Term:
        return term

    def _broadcast_to(self, instruction: Instruction, term: Term) -> Term:
        return self._spread(term, instruction.example.shape)

    def _transpose(self, instruction: Instruction, term: Term) -> Term:
        order = instruction.params[0]
        if order == tuple(range(len(order))):
            return term
        return self._unpatched(term).relabelled(
            instruction.example.shape, lambda a: order.index(a) if a >= 0 else a
        )

    def _reshape(self, instruction: Instruction, term: Term) -> Term:
        shape = instruction.example.shape
        old, new = term.long_axes, Term(shape).long_axes
        if [term.shape[axis] for axis in old] == [shape[axis] for axis in new]:
            return self._with_shape(term, shape)
        if not term.used_axes:
            return replace(term, shape=shape)
        lengths = ", ".join(str(shape[axis]) for axis in new)
        node = self.algebra.node(term) if instruction.is_real else self.value(instruction.args[0])
        return self.algebra.single(shape, self.algebra.view(f"{{}}.reshape({lengths})", node))

    def _sum(self, instruction: Instruction, term: Term) -> Term:
        return self.algebra.summed(term, instruction.params[0])

    def _einsum(self, instruction: Instruction, *terms: Term) -> Term:
        left, output = instruction.params[0].split("->")
        subscripts = left.split(",")
        letters = list(dict.fromkeys(output + "".join(subscripts)))
        lengths = {
            c: n
            for s, t in zip(subscripts, terms, strict=True)
            for c, n in zip(s, t.shape, strict=True)
        }
        shape = [lengths[letter] for letter in letters]
        spread = []
        for own, term in zip(subscripts, terms, strict=True):
            places = {axis: letters.index(letter) for axis, letter in enumerate(own)}
            spread.append(self._unpatched(term).relabelled(shape, partial(_moved, places)))
        return self.algebra.summed(
            reduce(self.algebra.multiply, spread), tuple(range(len(output), len(letters)))
        )

    def _joined(
        self, instruction: Instruction, terms: Sequence[Term], opening: str, axis: int
    ) -> Term:
        """Axes of length 1 are left out, apart from the one along which the parts are joined."""
        shape, algebra = instruction.example.shape, self.algebra
        kept = [a for a in range(len(shape)) if a == axis or shape[a] != 1]
        if opening == "np.array":
            nodes = [algebra.node(term) for term in terms]
        else:
            lengths = ([term.shape[a] for a in kept] for term in terms)
            nodes = [
                algebra.full(self._with_shape(t, s)) for t, s in zip(terms, lengths, strict=True)
            ]
        option = f", axis={kept.index(axis)}" * bool(kept.index(axis))
        node = algebra.spelt(f"{opening}([{', '.join(['{}'] * len(nodes))}]{option})", *nodes)
        return self._with_shape(algebra.wrapped([shape[a] for a in kept], node), shape)

    def _stack(self, instruction: Instruction, *terms: Term) -> Term:
        return self._joined(instruction, terms, "np.array", 0)

    def _concatenate(self, instruction: Instruction, *terms: Term) -> Term:
        if not terms[1:]:
            return terms[0]
        return self._joined(instruction, terms, "np.concatenate", instruction.params[0])


def _moved(places: dict[int, int], axis: int) -> int:
    return places.get(axis, axis)

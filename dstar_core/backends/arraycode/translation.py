"""From the instructions of an array program to terms."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from dstar_core import primitives as ops
from dstar_core.autodiff.loops import LOOP, PART, REVERSE_LOOP
from dstar_core.backends.arraycode.constants import spell_array
from dstar_core.backends.arraycode.indices import Indexing
from dstar_core.backends.arraycode.nodes import NAMED, VERBATIM
from dstar_core.backends.arraycode.terms import Term, scaled
from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Elementwise, Primitive
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.sizes import are_identical
from dstar_core.primitives.reductions import lengths_of, subscripts_of
from dstar_core.scalar.expansion import rises_among, tested_among
from dstar_core.scalar.nodes import Node

LARGEST_EXPONENT = 709.0


class Translation(Indexing):
    """A value in `names` gets a statement; one in `hints` has that name if it needs one."""

    def __init__(
        self,
        roots: Sequence[Instruction],
        names: Mapping[Instruction, str],
        hints: Mapping[Instruction, str],
        define_loop: Callable[[Instruction], str],
    ) -> None:
        self.define_loop = define_loop
        super().__init__()
        self.hints: dict[Node, str] = {}
        instructions = ancestors(roots)
        self._tested = tested_among(instructions) | rises_among(instructions)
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
        return algebra.single(term.shape, algebra.graph.node(NAMED, (algebra.node(term),), name))

    def _translate(self, instruction: Instruction) -> Term:
        op, terms = instruction.op, [self.terms[arg] for arg in instruction.args]
        if isinstance(op, Elementwise):
            return self._elementwise(
                op, instruction, [self._spread(t, instruction.shape) for t in terms]
            )
        rule = _RULES.get(op) or (_OF_REALS.get(op) if instruction.is_real else None)
        return rule(self, instruction, *terms) if rule else self._as_written(instruction)

    def _whole_array(self, instruction: Instruction, node: Node) -> Term:
        if not instruction.is_real:
            self.algebra.whole.add(node)
        return self.algebra.wrapped(instruction.shape, node)

    def _as_written(self, instruction: Instruction) -> Term:
        """By the primitive's own spelling, on arrays with all their axes."""
        if (spelling := instruction.op.numpy) is None:
            raise UnsupportedError(f"`{instruction.op}` cannot be written as array code")
        template = spelling if isinstance(spelling, str) else spelling(*instruction.params)
        template = template.replace("{all}", ", ".join(["{}"] * len(instruction.args)))
        args = map(self.value, instruction.args)
        return self._whole_array(instruction, self.algebra.spelt(template, *args))

    def _input(self, instruction: Instruction) -> Term:
        return self._whole_array(instruction, self.algebra.graph.variable(instruction.params[0]))

    def _size(self, instruction: Instruction) -> Term:
        return Term((), factors=(self.algebra.size(instruction.params[0]),))

    def _eye(self, instruction: Instruction) -> Term:
        rows, columns, k = instruction.params
        if not (are_identical(rows, columns) and are_identical(k, 0)):
            return self._as_written(instruction)
        return Term(instruction.shape, deltas=() if rows == 1 else ((0, 1),))

    def _looped(self, instruction: Instruction, *terms: Term) -> Term:
        """In the arrays that a loop takes and gives, axes of length 1 are left out."""
        algebra = self.algebra
        args = [self.slim_value(each) for each in instruction.args]
        start, _, stride = (self.terms[each] for each in instruction.args[:3])
        bounds, rest = args[:3], args[3:]
        if stride == Term(()):
            bounds = bounds[1:2] if start == Term((), 0.0) else bounds[:2]
        args = bounds + rest
        slots = ", ".join([f"range({', '.join(['{}'] * len(bounds))})", *["{}"] * len(rest)])
        return algebra.single((), algebra.spelt(f"{self.define_loop(instruction)}({slots})", *args))

    def _slim(self, instruction: Instruction, *terms: Term) -> Term:
        algebra, name = self.algebra, instruction.params[0]
        loops = [each.factors[0].node for each in terms]
        node = algebra.view(f"{{}}[{name}]", *loops) if loops else algebra.graph.variable(name)
        algebra.whole |= set() if instruction.is_real else {node}
        return (algebra.single if instruction.is_real else algebra.wrapped)(instruction.shape, node)

    def slim_value(self, instruction: Instruction) -> Node:
        return (
            self.algebra.node(self.terms[instruction])
            if instruction.is_real
            else self.value(instruction)
        )

    def _constant(self, instruction: Instruction) -> Term:
        array: Array = instruction.example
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
            and core.size
            and np.array_equal(core, core[0, 0] * np.eye(len(core)))
        ):
            return Term(shape, float(core[0, 0]), deltas=(varying,))
        node = algebra.spelt(spell_array(core))
        algebra.whole |= set() if array.dtype.kind == "f" else {node}
        return algebra.single(shape, node, varying)

    def _elementwise(self, op: Elementwise, instruction: Instruction, terms: list[Term]) -> Term:
        algebra = self.algebra
        # A derivative that a test reads is still kept as a product, which may be far smaller.
        is_tested = instruction in self._tested and not any(t.deltas or t.patches for t in terms)
        if not instruction.is_real or op is ops.WHERE or is_tested:
            return self._verbatim(op, instruction, terms)
        a, b = terms[0], terms[-1]
        if op in (ops.ADD, ops.SUBTRACT):
            return algebra.add(a, b if op is ops.ADD else scaled(b, -1.0))
        if op in (ops.MULTIPLY, ops.DIVIDE):
            return algebra.multiply(a, b if op is ops.MULTIPLY else algebra.reciprocal(b))
        if op is ops.NEGATIVE:
            return scaled(a, -1.0)
        if op is ops.POWER and b == Term(b.shape, 1.0):
            return a
        if op is ops.EXPIT:
            return algebra.elementwise(self._logistic, terms)
        return algebra.elementwise(partial(algebra.graph.apply, op), terms)

    def _logistic(self, x: Node) -> Node:
        """NumPy has no function for it. The cap keeps the exponential finite."""
        graph = self.algebra.graph
        power = graph.apply(ops.EXP, graph.apply(ops.MINIMUM, -x, LARGEST_EXPONENT))
        return graph.divide(graph.one, graph.add(graph.one, power))

    def _verbatim(self, op: Elementwise, instruction: Instruction, terms: list[Term]) -> Term:
        """For tests, what they read, selects and whole numbers: no law of the reals applies."""
        algebra, args = self.algebra, instruction.args

        def apply(*operands: Node) -> Node:
            nodes = [
                algebra.graph.constant(term.scale)  # a product does not keep the sign of -0.0
                if node.number == 0 and arg in self._tested
                else node
                for node, term, arg in zip(operands, terms, args, strict=True)
            ]
            if instruction.is_real and None not in (node.number for node in nodes):
                return algebra.graph.verbatim(op, *nodes)
            typed = [
                algebra.spelt(repr(arg.example.dtype.type(n.number).item()))
                if n.number is not None and not arg.is_real
                else n
                for n, arg in zip(nodes, args, strict=True)
            ]
            node = algebra.graph.node(VERBATIM, tuple(typed), op)
            algebra.whole |= set() if instruction.is_real else {node}
            return node

        return algebra.elementwise(apply, terms, [i for i, a in enumerate(args) if not a.is_real])

    def _same(self, instruction: Instruction, term: Term) -> Term:
        return term

    def _zero(self, instruction: Instruction, *terms: Term) -> Term:
        return Term(instruction.shape, 0.0)

    def _broadcast_to(self, instruction: Instruction, term: Term) -> Term:
        return self._spread(term, instruction.shape)

    def _transpose(self, instruction: Instruction, term: Term) -> Term:
        order = instruction.params[0]
        if order == tuple(range(len(order))):
            return term
        return self._unpatched(term).relabelled(
            instruction.shape, lambda a: order.index(a) if a >= 0 else a
        )

    def _reshape(self, instruction: Instruction, term: Term) -> Term:
        shape = instruction.shape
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
        subscripts, output = subscripts_of(instruction.params[0])
        letters = list(dict.fromkeys(output + "".join(subscripts)))
        lengths = lengths_of(subscripts, [term.shape for term in terms])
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
        shape, algebra = instruction.shape, self.algebra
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


Rule = Callable[..., Term]  # takes the translation, the instruction, and its arguments' terms
_RULES: dict[Primitive, Rule] = {
    ops.CONSTANT: Translation._constant,
    ops.INPUT: Translation._input,
    ops.SIZE: Translation._size,
    ops.EYE: Translation._eye,
    ops.COPY: Translation._same,
    ops.RESHAPE: Translation._reshape,
    ops.TRANSPOSE: Translation._transpose,
    ops.BROADCAST_TO: Translation._broadcast_to,
    ops.GETITEM: Translation._getitem,
    **dict.fromkeys((ops.SETITEM, ops.ADD_AT), Translation._setitem),
    **dict.fromkeys((ops.STEP, ops.INCREMENT, ops.TRUNCATION), Translation._zero),
    **dict.fromkeys((LOOP, REVERSE_LOOP), Translation._looped),
    **dict.fromkeys((ops.PARAMETER, PART), Translation._slim),
}
_OF_REALS: dict[Primitive, Rule] = {
    ops.ASTYPE: Translation._same,
    ops.SUM: Translation._sum,
    ops.EINSUM: Translation._einsum,
    ops.STACK: Translation._stack,
    ops.CONCATENATE: Translation._concatenate,
}


def _moved(places: dict[int, int], axis: int) -> int:
    return places.get(axis, axis)

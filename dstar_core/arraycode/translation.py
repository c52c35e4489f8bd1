"""From the instructions of an array program to terms."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from dstar_core.arraycode.calls import CALLS
from dstar_core.arraycode.constants import spell_array
from dstar_core.arraycode.terms import Algebra, Factor, Place, Term, scaled, shape_text
from dstar_core.errors import UnsupportedError
from dstar_core.graph.nodes import Node
from dstar_core.operations import OPERATIONS
from dstar_core.trace.program import Instruction, ancestors

_FREE = ("copy", "reshape", "transpose", "broadcast_to", "negative")


class Translation:
    """A value in `names` gets a statement of its own; one in `hints` has the name if it needs one."""

    def __init__(
        self,
        roots: Sequence[Instruction],
        names: Mapping[Instruction, str],
        hints: Mapping[Instruction, str],
        largest: float,
    ) -> None:
        self.algebra = Algebra(largest)
        self.terms: dict[Instruction, Term] = {}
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

    def value(self, instruction: Instruction) -> Node:
        """With all its axes, and of its own type."""
        term, algebra = self.terms[instruction], self.algebra
        if instruction.is_real:
            return algebra.full(term)
        axes = tuple(range(len(term.shape)))
        if not term.factors:
            node = algebra.spelt(repr(instruction.example.dtype.type(term.scale).item()))
        else:
            node = algebra.aligned(term.factors[0], axes)
        if not axes or (
            term.factors
            and term.factors[0].axes
            and min(term.factors[0].axes) == 0
            and term.used_axes == term.long_axes
        ):
            return node
        return algebra.spelt(f"np.full({shape_text(term.shape)}, {{}})", node)

    def _translate(self, instruction: Instruction) -> Term:
        op, algebra, shape = instruction.op, self.algebra, instruction.example.shape
        if op in ("constant", "step"):
            return self._constant(instruction.example)
        if op in OPERATIONS:
            return self._elementwise(
                instruction, [self._spread(self.terms[a], shape) for a in instruction.args]
            )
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
            "astype": lambda: (
                f"np.asarray({{}}).astype({ {'b': 'bool', 'f': 'float'}.get(params[0].kind, 'int') })"
            ),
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

    def _spread(self, term: Term, shape: tuple[int, ...]) -> Term:
        if term.shape == shape:
            return term
        term, extra = self._unpatched(term), len(shape) - len(term.shape)
        return term.relabelled(shape, lambda axis: axis + extra if axis >= 0 else axis)

    def _unpatched(self, term: Term) -> Term:
        return self.algebra.settled(term) if term.patches else term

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
            if term.patches and old == new == tuple(range(len(old))):
                return replace(term, shape=shape)
            return self._unpatched(term).relabelled(
                shape, lambda a: new[old.index(a)] if a >= 0 else a
            )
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
        spread = [
            self._unpatched(term).relabelled(
                shape, lambda a, own=own: letters.index(own[a]) if a >= 0 else a
            )  # type: ignore[misc]
            for own, term in zip(subscripts, terms, strict=True)
        ]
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

    def _with_shape(self, term: Term, shape: Sequence[int]) -> Term:
        """The same entries, with axes of length 1 added or dropped."""
        old, new = term.long_axes, Term(tuple(shape)).long_axes
        if tuple(shape) == term.shape:
            return term
        return self._unpatched(term).relabelled(shape, lambda a: new[old.index(a)] if a >= 0 else a)

    def _stack(self, instruction: Instruction, *terms: Term) -> Term:
        return self._joined(instruction, terms, "np.array", 0)

    def _concatenate(self, instruction: Instruction, *terms: Term) -> Term:
        if not terms[1:]:
            return terms[0]
        return self._joined(instruction, terms, "np.concatenate", instruction.params[0])

    def _parts(self, instruction: Instruction) -> tuple[list[Any], int]:
        """The index without `...`, and how many axes of length 1 lie untouched at the end."""
        index, shape = instruction.params[0], instruction.args[0].example.shape
        parts = list(index) if isinstance(index, tuple) else [index]
        taken = [
            np.ndim(p) if getattr(p, "dtype", None) == bool else int(p is not None and p is not ...)
            for p in parts
        ]
        for at in [i for i, part in enumerate(parts) if part is ...]:
            parts[at : at + 1], taken[at : at + 1] = (
                [slice(None)] * (len(shape) - sum(taken)),
                [1] * (len(shape) - sum(taken)),
            )
        while parts and isinstance(parts[-1], slice) and parts[-1] == slice(None):
            parts.pop()
            taken.pop()
        rest = shape[sum(taken) :]
        return parts, next((i for i, length in enumerate(reversed(rest)) if length != 1), len(rest))

    def _place(self, instruction: Instruction, parts: list[Any]) -> Place:
        texts, nodes = [], []
        sources = {id(each.example): each for each in instruction.indices}
        for part in parts:
            if isinstance(part, slice):
                ends = [
                    "" if each is None else str(each) for each in (part.start, part.stop, part.step)
                ]
                texts.append(":".join(ends if ends[2] else ends[:2]))
            elif id(part) in sources or np.ndim(part):
                texts.append("{}")
                nodes.append(
                    self.value(sources[id(part)])
                    if id(part) in sources
                    else self.algebra.spelt(spell_array(part))
                )
            else:
                texts.append(str(part))
        repeats = any(
            np.ndim(part) and part.dtype != bool for part in parts if isinstance(part, np.ndarray)
        )
        return Place(", ".join(texts) or "...", tuple(nodes), repeats)

    def _getitem(self, instruction: Instruction, term: Term) -> Term:
        (parts, idle), shape, algebra = (
            self._parts(instruction),
            instruction.example.shape,
            self.algebra,
        )
        if not parts:
            return term
        if instruction.indices or any(np.ndim(part) for part in parts):
            place = self._place(instruction, parts)
            array = (
                algebra.full(self._with_shape(term, term.shape[: len(term.shape) - idle]))
                if instruction.is_real
                else self.value(instruction.args[0])
            )
            idle *= instruction.is_real
            node = algebra.view(f"{{}}[{place.template}]", array, *place.nodes)
            return self._with_shape(algebra.wrapped(shape[: len(shape) - idle], node), shape)
        # A plain index applies to each factor on its own.
        chosen, new, position = [p for p in parts if p is not None], dict[int, int](), 0
        chosen += [slice(None)] * (len(term.shape) - len(chosen))
        axes = iter(range(len(term.shape)))
        for part in (*parts, *chosen[sum(p is not None for p in parts) :]):
            axis = None if part is None else next(axes)
            if axis is not None and isinstance(part, slice):
                if shape[position] == 1:
                    chosen[axis] = range(term.shape[axis])[part][0] - term.shape[axis] * (
                        (part.start or 0) < 0
                    )
                else:
                    new[axis] = position
            position += part is None or isinstance(part, slice)
        term = algebra.settled(term)
        if any(chosen[axis] != slice(None) for axes in term.deltas for axis in axes):
            term = algebra.without_deltas(term)

        def indexed(factor: Factor) -> Factor:
            own = [chosen[axis] for axis in factor.axes]
            while own and own[-1] == slice(None):
                own.pop()
            node = (
                algebra.view(f"{{}}[{self._place(instruction, own).template}]", factor.node)
                if own
                else factor.node
            )
            return replace(factor, node=node, axes=tuple(a for a in factor.axes if a in new))

        return replace(term, factors=tuple(map(indexed, term.factors))).relabelled(
            shape, new.__getitem__
        )

    def _setitem(self, instruction: Instruction, array: Term, value: Term) -> Term:
        (parts, idle), algebra = self._parts(instruction), self.algebra
        place, shape = self._place(instruction, parts), array.shape[: len(array.shape) - idle]
        region = np.shape(instruction.example[instruction.params[0]])
        value = self._with_shape(self._spread(value, region), region[: len(region) - idle])
        if not parts and instruction.op == "setitem":
            return self._with_shape(value, array.shape)
        is_blank = not (array.scale or array.patches)
        if is_blank and not (value.scale or value.patches):
            return array
        if (is_blank or instruction.op == "add_at") and 1 not in shape:
            place = replace(place, repeats=place.repeats and instruction.op == "add_at")
            patches = ((place, value),) if value.scale or value.patches else ()
            return algebra.add(array, Term(array.shape, 0.0, patches=patches))
        statement = (
            "np.add.at({0}, np.s_[{index}], {1})"
            if instruction.op == "add_at"
            else "{0}[{index}] = {1}"
        )
        node = algebra.updated(
            algebra.full(self._with_shape(array, shape)), statement, place, algebra.operand(value)
        )
        return self._with_shape(algebra.wrapped(shape, node), array.shape)

    _add_at = _setitem

"""Shapes, reads and stores of terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dstar_core.backends.arraycode.constants import spell_array
from dstar_core.backends.arraycode.terms import Algebra, Factor, Place, Term, shape_text
from dstar_core.ir.program import Instruction
from dstar_core.scalar.nodes import Node


class Indexing:
    def __init__(self, largest: float) -> None:
        self.algebra = Algebra(largest)
        self.terms: dict[Instruction, Term] = {}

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

    def _spread(self, term: Term, shape: tuple[int, ...]) -> Term:
        if term.shape == shape:
            return term
        term, extra = self._unpatched(term), len(shape) - len(term.shape)
        return term.relabelled(shape, lambda axis: axis + extra if axis >= 0 else axis)

    def _unpatched(self, term: Term) -> Term:
        return self.algebra.settled(term) if term.patches else term

    def _with_shape(self, term: Term, shape: Sequence[int]) -> Term:
        """The same entries, with axes of length 1 added or dropped. Patches never count those."""
        old, new = term.long_axes, Term(tuple(shape)).long_axes
        if tuple(shape) == term.shape:
            return term
        return term.relabelled(shape, lambda a: new[old.index(a)] if a >= 0 else a)

    def _parts(self, instruction: Instruction) -> tuple[list[Any], int]:
        """The index without `...`, and how many axes at the end it leaves alone."""
        index, shape = instruction.params[0], instruction.args[0].example.shape
        parts = list(index) if isinstance(index, tuple) else [index]
        taken = [
            np.ndim(p)
            if getattr(p, "dtype", None) == np.bool_
            else int(p is not None and p is not ...)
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
        return parts, len(shape) - sum(taken)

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
            idle *= instruction.is_real
            slim = self._with_shape(term, _slimmed(term.shape, idle))
            array = algebra.full(slim) if instruction.is_real else self.value(instruction.args[0])
            node = algebra.view(f"{{}}[{place.template}]", array, *place.nodes)
            return self._with_shape(algebra.wrapped(_slimmed(shape, idle), node), shape)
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
        place, shape = self._place(instruction, parts), _slimmed(array.shape, idle)
        region = np.shape(instruction.example[instruction.params[0]])
        value = self._with_shape(self._spread(value, region), _slimmed(region, idle))
        if all(part is None for part in parts):
            whole = self._with_shape(value, array.shape)
            return whole if instruction.op == "setitem" else algebra.add(array, whole)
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


def _slimmed(shape: tuple[int, ...], idle: int) -> tuple[int, ...]:
    """Without the axes of length 1 among the last few."""
    cut = len(shape) - idle
    return shape[:cut] + tuple(length for length in shape[cut:] if length != 1)

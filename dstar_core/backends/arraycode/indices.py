"""Shapes, reads and stores of terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dstar_core import primitives as ops
from dstar_core.backends.arraycode.algebra import Algebra, shape_text
from dstar_core.backends.arraycode.constants import spell_array
from dstar_core.backends.arraycode.terms import Factor, Place, Term
from dstar_core.ir.indices import Slot, indexed_shape, slice_range, spelt_out, width
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Shape, Size
from dstar_core.scalar.nodes import Node


class Indexing:
    def __init__(self) -> None:
        self.algebra = Algebra()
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

    def _spread(self, term: Term, shape: Shape) -> Term:
        if term.shape == shape:
            return term
        term, extra = self._unpatched(term), len(shape) - len(term.shape)
        return term.relabelled(shape, lambda axis: axis + extra if axis >= 0 else axis)

    def _unpatched(self, term: Term) -> Term:
        return self.algebra.settled(term) if term.patches else term

    def _with_shape(self, term: Term, shape: Sequence[Size]) -> Term:
        """The same entries, with axes of length 1 added or dropped. Patches never count those."""
        old, new = term.long_axes, Term(tuple(shape)).long_axes
        if tuple(shape) == term.shape:
            return term
        return term.relabelled(shape, lambda a: new[old.index(a)] if a >= 0 else a)

    def _parts(self, instruction: Instruction) -> tuple[list[object], int]:
        """The index without `...`, and how many axes at the end it leaves alone."""
        rank = len(instruction.args[0].shape)
        parts = list(spelt_out(instruction.params[0], rank))
        while parts and isinstance(parts[-1], slice) and parts[-1] == slice(None):
            parts.pop()
        return parts, rank - sum(map(width, parts))

    def _place(self, instruction: Instruction, parts: list[object]) -> Place:
        texts, nodes, repeats = [], [], False
        for part in parts:
            if isinstance(part, slice):
                ends = [
                    "" if end is None else str(end) for end in (part.start, part.stop, part.step)
                ]
                texts.append(":".join(ends if ends[2] else ends[:2]))
            elif isinstance(part, Slot):
                texts.append("{}")
                nodes.append(self.value(source := _slots(instruction)[part.position]))
                repeats |= bool(source.shape)
            elif isinstance(part, np.ndarray) and part.ndim:
                texts.append("{}")
                nodes.append(self.algebra.spelt(spell_array(part)))
                repeats |= part.dtype != bool
            else:
                texts.append(str(part))
        return Place(", ".join(texts) or "...", tuple(nodes), repeats)

    def _getitem(self, instruction: Instruction, term: Term, *slots: Term) -> Term:
        (parts, idle), shape, algebra = self._parts(instruction), instruction.shape, self.algebra
        if not parts:
            return term
        if slots or any(isinstance(part, np.ndarray | bool) for part in parts):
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
                    chosen[axis] = _only_place(part, term.shape[axis])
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

    def _setitem(self, instruction: Instruction, array: Term, value: Term, *slots: Term) -> Term:
        (parts, idle), algebra = self._parts(instruction), self.algebra
        place, shape = self._place(instruction, parts), _slimmed(array.shape, idle)
        region = indexed_shape(array.shape, instruction.params[0], [each.shape for each in slots])
        adds = instruction.op is ops.ADD_AT
        statement = "np.add.at({0}, np.s_[{index}], {1})" if adds else "{0}[{index}] = {1}"
        if not instruction.is_real:
            old, new = map(self.value, instruction.args[:2])
            new = algebra.spelt(f"np.broadcast_to({{}}, {region})", new) if adds else new
            algebra.whole.add(node := algebra.updated(old, statement, place, new))
            return algebra.wrapped(array.shape, node)
        value = self._with_shape(self._spread(value, region), _slimmed(region, idle))
        if all(part is None for part in parts):
            whole = self._with_shape(value, array.shape)
            return algebra.add(array, whole) if adds else whole
        is_blank = not (array.scale or array.patches)
        if is_blank and not (value.scale or value.patches):
            return array
        if (is_blank or adds) and 1 not in shape:
            place = replace(place, repeats=place.repeats and adds)
            patches = ((place, value),) if value.scale or value.patches else ()
            return algebra.add(array, Term(array.shape, 0.0, patches=patches))
        node = algebra.updated(
            algebra.full(self._with_shape(array, shape)),
            statement,
            place,
            algebra.operand(value, adds),
        )
        return self._with_shape(algebra.wrapped(shape, node), array.shape)


def _slots(instruction: Instruction) -> tuple[Instruction, ...]:
    return instruction.args[1 if instruction.op is ops.GETITEM else 2 :]


def _only_place(part: slice, length: Size) -> Size:
    """Of a slice of one entry. It counts from the end where that makes it a plain number."""
    first = slice_range(part, length)[0]
    return first - length if isinstance(first - length, int) > isinstance(first, int) else first


def _slimmed(shape: Shape, idle: int) -> Shape:
    """Without the axes of length 1 among the last few."""
    cut = len(shape) - idle
    return shape[:cut] + tuple(length for length in shape[cut:] if length != 1)

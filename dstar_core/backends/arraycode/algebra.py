"""The arithmetic of terms, and their evaluation as a graph of array expressions."""

import math
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from fractions import Fraction
from string import ascii_lowercase

from dstar_core import primitives as ops
from dstar_core.backends.arraycode.nodes import MATMUL, SPELT, UPDATED, VIEW
from dstar_core.backends.arraycode.terms import Axes, Factor, Place, Term, scaled
from dstar_core.ir.sizes import Size, example_of
from dstar_core.scalar.nodes import Graph, Node, unsigned


class ArrayGraph(Graph):
    def __init__(self) -> None:
        super().__init__()
        self.whole: set[Node] = set()  # booleans and integers

    def _sum(self, a: Node, b: Node, minus_b: bool) -> Node:
        """A difference runs the way in which it is first written."""
        (left, minus_a), (right, negated) = unsigned(a), unsigned(b)
        if minus_a == (negated != minus_b) or left is right or self.zero in (left, right):
            return super()._sum(a, b, minus_b)
        if left.op is right.op is ops.CONSTANT:
            return super()._sum(a, b, minus_b)
        terms = (right, left) if minus_a else (left, right)
        if opposite := self._table.get((ops.SUBTRACT, terms[::-1], None)):
            return self.negative(opposite)
        return self.node(ops.SUBTRACT, terms)


class Algebra:
    def __init__(self) -> None:
        self.graph = ArrayGraph()
        self.whole = self.graph.whole

    def size(self, length: Size) -> Factor:
        """An open length, as a number."""
        self.whole.add(node := self.graph.node(ops.SIZE, (), str(length)))
        return Factor(node, ())

    def spelt(self, template: str, *args: Node) -> Node:
        return self.graph.node(SPELT, args, template)

    def view(self, template: str, node: Node, *more: Node) -> Node:
        view = self.graph.node(VIEW, (node, *more), template)
        self.whole |= {view} if node in self.whole else set()
        return view

    def single(self, shape: Sequence[Size], node: Node, axes: Axes | None = None) -> Term:
        term = Term(tuple(shape))
        if node.number is not None:
            return replace(term, scale=node.number)
        node, negated = unsigned(node)
        factor = Factor(node, term.long_axes if axes is None else axes)
        return replace(term, scale=-1.0 if negated else 1.0, factors=(factor,))

    def wrapped(self, shape: Sequence[Size], node: Node) -> Term:
        """From a node that has the axes of length 1 too."""
        if 1 in shape:
            node = self.view(_subscript(["0" if n == 1 else ":" for n in shape]), node)
        return self.single(shape, node)

    def aligned(self, factor: Factor, axes: Axes) -> Node:
        """The factor's node, arranged so that it broadcasts over these axes."""
        node, own = factor.node, [axis for axis in axes if axis in factor.axes]
        order = tuple(factor.axes.index(axis) for axis in own)
        if order != tuple(range(len(order))):
            node = self.view("{}.T" if len(order) == 2 else f"{{}}.transpose{order}", node)
        parts = (
            [":" if axis in own else "None" for axis in axes[axes.index(own[0]) :]] if own else []
        )
        return self.view(_subscript(parts), node) if "None" in parts else node

    def product(self, factors: Sequence[Factor], axes: Axes, scale: float = 1.0) -> Node:
        """The small factors first, with the scale."""
        graph, factors = self.graph, list(factors)
        for own in dict.fromkeys(f.axes for f in factors if 0 < len(f.axes) < len(axes)):
            if len(alike := [f for f in factors if f.axes == own]) > 1:
                factors = [*(f for f in factors if f.axes != own), self.merged(alike)]
        is_awkward = {f: f.divides or f.node in self.whole for f in factors}
        ordered = sorted(factors, key=lambda f: (len(f.axes), is_awkward[f], f.node.id))
        # Two or more numbers, a sign among them, are combined before they meet an array.
        numbers = sum(not f.axes for f in factors)
        are_combined = 0 < numbers < len(factors) and numbers + (scale < 0) > 1
        if abs(scale) == 1 and ordered and is_awkward[ordered[0]] and not are_combined:
            # Neither 1 / a nor 1.0 * mask need be formed.
            ordered.sort(key=lambda f: is_awkward[f] or not f.axes)
        total = graph.constant(abs(scale))
        for factor in ordered:
            node = self.aligned(factor, axes)
            if total is graph.one and factor.node in self.whole and not factor.divides:
                total = graph.node(ops.MULTIPLY, (total, node))
            else:
                total = (graph.divide if factor.divides else graph.multiply)(total, node)
        return graph.signed(total, scale < 0)

    def merged(self, factors: Sequence[Factor]) -> Factor:
        """One factor, with its axes in the order of the largest if that has them all."""
        if len(factors) == 1 and not factors[0].divides and factors[0].node not in self.whole:
            return factors[0]
        axes = _common_order(factors)
        node = self.product(factors, axes)
        return Factor(node, axes if node.number is None else ())

    def node(self, term: Term, axes: Axes | None = None, exact: bool = True) -> Node:
        """The term's value over these axes. Unless `exact`, it need only broadcast to them."""
        axes = term.long_axes if axes is None else axes
        term = self.without_deltas(self.settled(term))
        is_outer = sorted(f.axes for f in term.factors if f.axes) == [(a,) for a in sorted(axes)]
        vectors = sorted((f for f in term.factors if f.axes), key=lambda f: axes.index(f.axes[0]))
        if is_outer and len(axes) == 2 and not any(f.divides for f in vectors):
            outer = Factor(self.spelt("np.outer({}, {})", *(f.node for f in vectors)), axes)
            term = replace(term, factors=(*(f for f in term.factors if not f.axes), outer))
        node = self.product(term.factors if term.scale else (), axes, term.scale)
        if not exact or not axes or (node.number is None and set(term.used_axes) == set(axes)):
            return node
        shape = shape_text([term.shape[axis] for axis in axes])
        if node.number in (0, 1):
            return self.spelt(f"np.{'ones' if node.number else 'zeros'}({shape})")
        return self.spelt(f"np.full({shape}, {{}})", node)

    def full(self, term: Term) -> Node:
        """With the axes of length 1 too."""
        node = self.node(term)
        if 1 not in term.shape:
            return node
        if not term.long_axes:
            return self.spelt(f"np.full({shape_text(term.shape)}, {{}})", node)
        return self.view(_subscript(["None" if n == 1 else ":" for n in term.shape]), node)

    def without_deltas(self, term: Term) -> Term:
        eyes = (Factor(self.spelt(f"np.eye({term.length(axes[0])})"), axes) for axes in term.deltas)
        return replace(term, factors=(*term.factors, *eyes), deltas=())

    def settled(self, term: Term) -> Term:
        """The same value, with no patches and no bound axes."""
        if not term.patches:
            return self._contracted(term) if term.bound else term
        total = self.node(replace(term, patches=()))
        for place, patch in term.patches:
            node, negated = unsigned(self.operand(patch, is_scattered=place.repeats))
            how = ("{0}[{index}] += {1}", "{0}[{index}] -= {1}")[negated]
            if place.repeats:
                how = f"np.{'subtract' if negated else 'add'}.at({{0}}, np.s_[{{index}}], {{1}})"
                how = (
                    how
                    if ":" in place.template or "," in place.template
                    else how.replace("np.s_[{index}]", "{index}")
                )
            total = self.updated(total, how, place, node)
        return self.single(term.shape, total)

    def updated(self, array: Node, statement: str, place: Place, value: Node) -> Node:
        index = place.template.format(*(f"{{{i + 2}}}" for i in range(len(place.nodes))))
        return self.graph.node(
            UPDATED, (array, value, *place.nodes), statement.replace("{index}", index)
        )

    def operand(self, term: Term, is_scattered: bool = False) -> Node:
        """What NumPy will broadcast to the term's whole shape.

        `np.add.at` gets it whole: NumPy 2 reads past the end of a row that it should broadcast.
        """
        if is_scattered and term.shape[1:] and term.used_axes:
            return self.full(term)
        return self.node(term, tuple(range(len(term.shape))), exact=False)

    def shared(self, term: Term) -> Term:
        """For a term with several users: its products are formed once, apart from outer ones."""
        term, groups = self.settled(term), list[list[Factor]]()
        for factor in sorted(term.factors, key=lambda f: -len(f.axes)):
            group = next((g for g in groups if set(factor.axes) <= set(g[0].axes)), None)
            group.append(factor) if group else groups.append([factor])
        factors = tuple(group[0] if len(group) == 1 else self.merged(group) for group in groups)
        return replace(term, factors=factors)

    def multiply(self, a: Term, b: Term) -> Term:
        """Of terms of one shape."""
        if not ((a.scale or a.patches) and (b.scale or b.patches)):
            return Term(a.shape, 0.0)
        for plain, other in ((a, b), (b, a)):
            if not (plain.factors or plain.deltas or plain.bound or plain.patches):
                return scaled(other, plain.scale)
        a, b = (self.settled(each) if each.patches else each for each in (a, b))
        b = b.relabelled(b.shape, lambda axis: axis if axis >= 0 else axis - len(a.bound))
        deltas = tuple(dict.fromkeys(a.deltas + b.deltas))
        return Term(
            a.shape, a.scale * b.scale, _cancelled(a.factors + b.factors), deltas, a.bound + b.bound
        )

    def reciprocal(self, term: Term) -> Term:
        term = self.without_deltas(self.settled(term))
        factors = tuple(replace(f, divides=not f.divides) for f in term.factors)
        return Term(term.shape, 1 / term.scale if term.scale else math.inf, factors)

    def add(self, a: Term, b: Term) -> Term:
        """Of terms of one shape. What they have in common stays outside the sum."""
        patches = dict(a.patches)
        for place, patch in b.patches:
            patches[place] = self.add(patches[place], patch) if place in patches else patch
        a, b = (self.settled(replace(each, patches=())) for each in (a, b))
        total = self._sum(a, b) if a.scale and b.scale else a if a.scale else b
        return replace(total, patches=tuple(patches.items()))

    def _sum(self, a: Term, b: Term) -> Term:
        common = Counter(a.factors) & Counter(b.factors)
        deltas = tuple(each for each in a.deltas if each in b.deltas)
        scale = max(a.scale, b.scale) if abs(a.scale) == abs(b.scale) else 1.0
        rests = [
            Term(
                each.shape,
                each.scale / scale,
                tuple((Counter(each.factors) - common).elements()),
                tuple(delta for delta in each.deltas if delta not in deltas),
            )
            for each in (a, b)
        ]
        inner = self.elementwise(self.graph.add, rests)
        factors = (*common.elements(), *inner.factors)
        return Term(a.shape, scale * inner.scale, factors, deltas) if inner.scale else inner

    def elementwise(
        self, apply: Callable[..., Node], terms: Sequence[Term], raw: Container[int] = ()
    ) -> Term:
        """Of terms of one shape. At the positions in `raw`, whole numbers keep their type."""
        terms = [self.without_deltas(self.settled(each)) for each in terms]
        axes = _common_order([factor for each in terms for factor in each.factors])
        nodes = [
            self.aligned(each.factors[0], axes)
            if at in raw and self.is_whole(each)
            else self.node(each, axes, exact=False)
            for at, each in enumerate(terms)
        ]
        return self.single(terms[0].shape, apply(*nodes), axes)

    def is_whole(self, term: Term) -> bool:
        plain = term.scale == 1 and len(term.factors) == 1 and not term.factors[0].divides
        return plain and term.factors[0].node in self.whole

    def summed(self, term: Term, axes: Axes) -> Term:
        term = self.settled(term) if term.patches else term
        kept = [axis for axis in range(len(term.shape)) if axis not in axes]
        labels = {axis: -1 - len(term.bound) - i for i, axis in enumerate(axes)}
        labels |= {axis: i for i, axis in enumerate(kept)}
        bound = term.bound + tuple(term.shape[axis] for axis in axes)
        shape = [term.shape[axis] for axis in kept]
        return replace(term.relabelled(shape, lambda axis: labels.get(axis, axis)), bound=bound)

    def _contracted(self, term: Term) -> Term:
        """Deltas by substitution, and then one axis after another, the cheapest first."""
        pending = list(range(-len(term.bound), 0))
        while delta := next((axes for axes in term.deltas if axes[0] < 0), None):
            term = term.relabelled(term.shape, lambda axis, d=delta: d[1] if axis == d[0] else axis)  # type: ignore[misc]
            term = replace(
                term, deltas=tuple(dict.fromkeys(d for d in term.deltas if d[0] != d[1]))
            )
            pending.remove(delta[0])
        factors, scale = [self._diagonal(each) for each in term.factors], term.scale

        def cost(axis: int) -> float:
            touched = {a for each in factors if axis in each.axes for a in each.axes}
            return math.prod(example_of(term.length(a)) for a in touched)

        while pending:
            axis = min(pending, key=cost)
            holders = sorted((f for f in factors if axis in f.axes), key=lambda f: len(f.axes))
            factors = [each for each in factors if axis not in each.axes]
            outside = {a for each in factors for a in each.axes}
            gone = [
                a
                for a in pending
                if a == axis or (a not in outside and any(a in f.axes for f in holders))
            ]
            pending = [each for each in pending if each not in gone]
            if holders:
                parts = [self.merged(each) for each in (holders[:-1], holders[-1:]) if each]
                factors.append(self._reduced(parts, gone))
            elif isinstance(length := term.length(axis), int):
                scale = _tidied(scale * length)
            else:
                factors.append(self.size(length))
        return Term(term.shape, scale, _cancelled(factors), term.deltas)

    def _diagonal(self, factor: Factor) -> Factor:
        axes = tuple(dict.fromkeys(factor.axes))
        if axes == factor.axes:
            return factor
        template = "np.diagonal({})" if len(factor.axes) == 2 else _einsum([factor.axes], axes)
        return Factor(self.view(template, factor.node), axes, factor.divides)

    def _reduced(self, parts: list[Factor], gone: list[int]) -> Factor:
        """The sum over some axes of one factor, or of the product of two."""
        every = tuple(dict.fromkeys(axis for part in parts for axis in part.axes))
        kept = tuple(axis for axis in every if axis not in gone)
        shared = [axis for axis in every if all(axis in part.axes for part in parts)]
        if (
            parts[1:]
            and len(shared) == 1
            and shared[0] in gone
            and max(len(p.axes) for p in parts) <= 2
        ):
            a, b = (
                parts[::-1]
                if len(parts[0].axes) == 1 and parts[1].axes[-1] == shared[0] and parts[1].axes[1:]
                else parts
            )
            rows, columns = ([axis for axis in each.axes if axis != shared[0]] for each in (a, b))
            if len(rows + columns) == 2 and rows > columns:
                a, b, rows, columns = b, a, columns, rows
            nodes = self.aligned(a, (*rows, *shared)), self.aligned(b, (*shared, *columns))
            result = Factor(self.graph.node(MATMUL, nodes), (*rows, *columns))
            rest = [axis for axis in gone if axis != shared[0]]
            return self._reduced([result], rest) if rest else result
        if parts[1:] and (len(every) > 2 or all(len(p.axes) < len(every) for p in parts)):
            return Factor(
                self.spelt(_einsum([p.axes for p in parts], kept), *(p.node for p in parts)), kept
            )
        whole = self.merged(parts)
        places = tuple(i for i, axis in enumerate(whole.axes) if axis in gone)
        kept = tuple(axis for axis in whole.axes if axis not in gone)
        option = f", axis={places if places[1:] else places[0]}" if kept else ""
        return Factor(self.spelt(f"np.sum({{}}{option})", whole.node), kept)


def _cancelled(factors: Sequence[Factor]) -> tuple[Factor, ...]:
    """Without n / n, which the sum of a mean gives."""
    kept: list[Factor] = []
    for each in factors:
        if (
            each.node.op is ops.SIZE
            and (inverse := replace(each, divides=not each.divides)) in kept
        ):
            kept.remove(inverse)
        else:
            kept.append(each)
    return tuple(kept)


def _tidied(scale: float) -> float:
    """n * (1 / n**2) is the same double as 1 / n."""
    short = float(Fraction(scale).limit_denominator(10**6)) if math.isfinite(scale) else scale
    return short if math.isclose(short, scale, rel_tol=5e-16) else scale


def shape_text(shape: Sequence[Size]) -> str:
    return str(shape[0]) if len(shape) == 1 else str(tuple(shape))


def _subscript(parts: list[str]) -> str:
    while parts[-1] == ":":
        parts = parts[:-1]
    return "{}[" + ", ".join(parts) + "]"


def _common_order(factors: Sequence[Factor]) -> Axes:
    every = {axis for factor in factors for axis in factor.axes}
    return next((f.axes for f in factors if len(f.axes) == len(every)), tuple(sorted(every)))


def _einsum(operands: list[Axes], result: Axes) -> str:
    order = list(dict.fromkeys(axis for axes in operands for axis in axes))
    *left, right = (
        "".join(ascii_lowercase[8 + order.index(a)] for a in axes) for axes in (*operands, result)
    )
    return f'np.einsum("{",".join(left)}->{right}", {", ".join(["{}"] * len(operands))})'

"""Factors that show only once a sum is expanded, as w does in (u x w) x (w x v) = det(u, w, v) w.

Sums of first degree are not opened: a difference of coordinates keeps its digits.
"""

from collections import Counter
from fractions import Fraction
from functools import reduce

from dstar_core import primitives as ops
from dstar_core.scalar.nodes import Graph, Node

Monomial = tuple[int, ...]  # the ids of its atoms, in order, with repeats
Polynomial = dict[Monomial, Fraction]
_MOST_TERMS, _HIGHEST_DEGREE = 24, 8  # enough for products of 3-vectors; expansion is exponential
_RANGE = 1e6  # a coefficient beyond this, or its inverse, is not expanded further


class Expansions:
    """Small polynomials in atoms. Whatever has not been given to `split` is an atom."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._atoms: dict[int, Node] = {}
        self._known: dict[Node, Polynomial] = {}

    def split(self, node: Node) -> tuple[Node, Node] | None:
        """A monomial and its cofactor, if terms of this sum cancel and leave one in common."""
        if node.op not in (ops.ADD, ops.SUBTRACT, ops.MULTIPLY):
            return None
        a, b = map(self._of, node.args)
        if node.op is ops.MULTIPLY:
            if len(a) * len(b) <= _MOST_TERMS:
                self._keep(node, _product(a, b))
            return None
        total = _sum(a, _negated(b) if node.op is ops.SUBTRACT else b)
        if _degree(total) < 2 or not self._keep(node, total):
            return None
        common = _content(total)
        if len(total) < 2 or not common - _content(a | b):
            return None
        rest = {_without(monomial, common): c for monomial, c in total.items()}
        # One sign for each cofactor, so that opposite ones are the same node.
        negated = rest[min(rest)] < 0
        monomial = self._nested({tuple(common.elements()): Fraction(-1 if negated else 1)})
        return monomial, self._nested(_negated(rest) if negated else rest)

    def _of(self, node: Node) -> Polynomial:
        if node.op is ops.NEGATIVE:
            return _negated(self._of(node.args[0]))
        if node.op is ops.CONSTANT and 1 / _RANGE < node.value < _RANGE:
            return {(): Fraction(node.value)}
        if node in self._known:
            return self._known[node]
        self._atoms[node.id] = node
        return {(node.id,): Fraction(1)}

    def _keep(self, node: Node, polynomial: Polynomial) -> bool:
        small = len(polynomial) <= _MOST_TERMS and _degree(polynomial) <= _HIGHEST_DEGREE
        if small and all(1 / _RANGE < abs(float(c)) < _RANGE for c in polynomial.values()):
            self._known[node] = polynomial
        return node in self._known

    def _nested(self, polynomial: Polynomial) -> Node:
        """Horner's form, the commonest atom first."""
        graph = self._graph
        counts = Counter(atom for monomial in polynomial for atom in set(monomial))
        if not counts:
            return graph.constant(float(polynomial.get((), 0)))
        atom = min(counts, key=lambda each: (-counts[each], each))
        inner = {_without(m, Counter([atom])): c for m, c in polynomial.items() if atom in m}
        others = {m: c for m, c in polynomial.items() if atom not in m}
        product = graph.multiply(self._atoms[atom], self._nested(inner))
        return graph.add(product, self._nested(others))


def _degree(a: Polynomial) -> int:
    return max(map(len, a), default=0)


def _negated(a: Polynomial) -> Polynomial:
    return {monomial: -c for monomial, c in a.items()}


def _sum(a: Polynomial, b: Polynomial) -> Polynomial:
    return {m: c for m in a | b if (c := a.get(m, Fraction(0)) + b.get(m, 0))}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    rows = ({tuple(sorted(m + n)): c * d for n, d in b.items()} for m, c in a.items())
    return reduce(_sum, rows, {})


def _content(a: Polynomial) -> Counter[int]:
    """The atoms that every term has."""
    return reduce(Counter.__and__, map(Counter, a))


def _without(monomial: Monomial, atoms: Counter[int]) -> Monomial:
    return tuple((Counter(monomial) - atoms).elements())

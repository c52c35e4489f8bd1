"""Statements that list each element's block of derivatives, with its rows and columns.

Nodes are numbered as in `native.sparse`. Where elements read only unknowns, their blocks add up to
the matrix. Otherwise the blocks are local derivatives among nodes, and the value's nodes are last.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from dstar_core import primitives as ops
from dstar_core.errors import UnsupportedError
from dstar_core.ir.polynomials import Polynomial
from dstar_core.native.elements import Element, derivatives, unknowns_of
from dstar_core.native.liveness import pruned
from dstar_core.native.sparse import NO_NODE, Lister
from dstar_core.native.statements import Append, Effect, Kernel, Put, Statement, Steps, Swap, Write
from dstar_core.native.terms import ZERO, Buffer, Load, Span, Term, leaf_of, terms_of
from dstar_core.scalar.nodes import Node

MOST_ENTRIES = 20_000  # of one element's block


@dataclass(frozen=True)
class Block(Append):
    """Its values are a matrix, by rows: the slopes of some nodes, or the curvature of one."""

    rows: tuple[Polynomial, ...] = ()
    columns: tuple[Polynomial, ...] = ()
    order: int = 1
    owner: Polynomial | None = None  # the node of a curvature, where there are nodes in between

    @property
    def operands(self) -> list[Term]:
        return terms_of(*self.values, *self.rows, *self.columns, self.owner)


class Blocks:
    def __init__(self, lister: Lister, orders: Collection[int]) -> None:
        self.lister, self.terms, self.has_chains = lister, lister.terms, lister.has_chains
        self.orders = {*orders, *[1] * self.has_chains} - {0}
        start = Kernel((Write((), lister.count, ZERO, lister.unknowns),))
        wanted = [lister.value] * (0 in orders) + [lister.count] * self.has_chains
        self.statements = pruned([start, *self._listed(lister.forward)], wanted)

    def _listed(self, statements: Sequence[Statement]) -> list[Statement]:
        lister, found = self.lister, list[Statement]()
        for each in statements:
            if isinstance(each, Steps):
                found.append(replace(each, body=tuple(self._listed(each.body))))
            elif isinstance(each, Swap) and each.first in lister.active:
                found += [Swap(lister.numbers(each.first), lister.numbers(each.second)), each]
            elif isinstance(each, Put) and each.buffer in lister.active:
                found += [*self._put(each), each]
            elif isinstance(each, Kernel) and (writes := lister.active_writes(each)):
                found += self._kernel(each, writes)
            else:
                found.append(each)
        return found

    def _grown(self, by: Polynomial) -> list[Statement]:
        count = self.lister.count
        return [Kernel((Write((), count, ZERO, self.terms.fetch(count) + by),))] * (by != ZERO)

    def _put(self, put: Put) -> list[Statement]:
        """Each entry that is added to becomes one new node, however many terms it receives."""
        lister, terms, size = self.lister, self.terms, put.places.size
        spans = (Span(terms.counter(1, size)),) if put.places.shape else ()
        k = Polynomial.of(spans[0].counter) if spans else ZERO
        place, term = terms.fetch(put.places, k), lister.node(put.values, k)
        new, old = (Buffer(f"{age}_nodes", put.places.shape, True) for age in ("new", "old"))
        renumbered = Put(lister.numbers(put.buffer), put.places, new, False)
        if not put.adds:
            return [Kernel((Write(spans, new, k, term),)), renumbered]
        offered, node = terms.fetch(lister.count) + k, lister.node(put.buffer, place)
        # Of the terms at one place, that whose number was kept passes on the old entry.
        is_kept = terms.graph.apply(ops.EQUAL, terms.real(node - offered), 0.0)
        block = Block(spans, (terms.graph.one, is_kept), 0, (node,), (term, terms.fetch(old, k)))
        return [
            Kernel((Write(spans, new, k, offered), Write(spans, old, k, node))),
            renumbered,
            Kernel((block,)),
            *self._grown(size),
        ]

    def _kernel(self, kernel: Kernel, writes: list[Write]) -> list[Statement]:
        lister, terms = self.lister, self.terms
        firsts, made = dict[Buffer, Polynomial](), ZERO
        effects: list[Effect] = []
        groups: dict[object, list[tuple[Polynomial, Element]]] = {}
        for each in writes:
            value, is_result = terms.real(each.value), each.buffer is lister.value
            if each in lister.elements or is_result:
                if each.buffer not in firsts:
                    firsts[each.buffer], made = made, made + each.buffer.size
                first = terms.fetch(lister.count) + firsts[each.buffer] if self.has_chains else ZERO
                node = first + each.offset
                for at, element in enumerate(lister.elements.get(each, [Element((), value)])):
                    spans = each.spans + element.spans
                    key = (spans, at) if lister.is_projected and spans else spans
                    groups.setdefault(key, []).append((node, Element(spans, element.value)))
            else:
                leaf = leaf_of(value)
                node = lister.node(leaf.buffer, leaf.offset) if isinstance(leaf, Load) else NO_NODE
            effects.append(Write(each.spans, lister.numbers(each.buffer), each.offset, node))
        effects += [block for group in groups.values() for block in self._blocks(group)]
        return [Kernel((*kernel.effects, *effects)), *self._grown(made)]

    def _blocks(self, group: list[tuple[Polynomial, Element]]) -> list[Block]:
        """Of elements in the same loops, which may share their work."""
        lister, graph = self.lister, self.terms.graph
        totals: dict[Polynomial, Node] = {}
        for node, element in group:
            totals[node] = graph.add(totals.get(node, graph.zero), element.value)
        spans, outputs = _guarded(group[0][1].spans, list(totals.values()))
        if not (unknowns := unknowns_of(outputs, lister.moving)):
            return []
        if len(outputs) * len(unknowns) ** max(self.orders) > MOST_ENTRIES:
            raise UnsupportedError(f"one element reads {len(unknowns)} unknowns, which is too many")
        columns = tuple(lister.node(each.value.buffer, each.value.offset) for each in unknowns)
        found = derivatives(self.terms, outputs, unknowns, self.orders, lister.effort)
        blocks = [Block(spans, tuple(found[1]), 0, (*totals,), columns)] if 1 in self.orders else []
        side, size = len(columns) * lister.is_projected, len(columns) ** 2
        for k, node in enumerate(totals if 2 in self.orders else ()):
            entries, owner = found[2][k * size : (k + 1) * size], node if self.has_chains else None
            blocks.append(Block(spans, tuple(entries), side, columns, columns, 2, owner))
        return [each for each in blocks if any(entry is not graph.zero for entry in each.values)]


def _guarded(spans: tuple[Span, ...], values: list[Node]) -> tuple[tuple[Span, ...], list[Node]]:
    """Elements that are all zero unless one test holds are computed only where it does."""
    zero = values[0].graph.zero
    tests = {v.args[0] if v.op is ops.WHERE and v.args[2] is zero else None for v in values}
    if not spans or len(tests) > 1 or None in tests:
        return spans, values
    return (*spans[:-1], Span(spans[-1].counter, tests.pop())), [v.args[1] for v in values]

"""Sparse Jacobians and Hessians, as lists of the derivatives of elements.

Each unknown, and each stored entry that is computed from some, is a numbered node. One routine
lists which nodes each element joins, and the other lists the derivatives in the same order. An
entry that is only copied keeps its number, so most programs join their results straight to their
unknowns. For the rest, the chain rule is a product of sparse matrices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

from dstar_core.ir.polynomials import Polynomial
from dstar_core.ir.primitive import Primitive
from dstar_core.ir.program import Instruction, Program
from dstar_core.native.elements import (
    Element,
    NonlinearSumError,
    derivatives,
    elements_of,
    unknowns_of,
)
from dstar_core.native.expansions import with_expansions
from dstar_core.native.liveness import active_buffers, moving, pruned, sloped
from dstar_core.native.lowering import lowered
from dstar_core.native.plan import Plan
from dstar_core.native.statements import (
    Append,
    External,
    Kernel,
    Put,
    Routine,
    Statement,
    Steps,
    Swap,
    Write,
    flattened,
)
from dstar_core.native.terms import ONE, ZERO, Buffer, Load, Role, Span, leaf_of
from dstar_core.scalar.nodes import Node

NO_NODE = -ONE  # of a value without a slope
ONLY_ONCE = ONE * -2  # in place of the second node by which an entry is differentiated


class NoElementsError(Exception):
    """A slope passes through an operation that is left to NumPy."""

    def __init__(self, instruction: Instruction) -> None:
        self.instruction = instruction


@dataclass(frozen=True)
class Assembly:
    """`places` lists `width` numbers for each entry that `values` lists.

    For a Jacobian, they are a node and one that it is computed from. For a Hessian they are two
    unknowns; or, where there are nodes in between, a node and the one or two that it is
    differentiated by. `places` also gives the node of each entry of the value.
    """

    places: Routine
    values: Routine
    width: int


def assembly(
    program: Program,
    order: int,
    is_projected: bool,
    effort: str,
    is_spelt: Callable[[Primitive], bool],
) -> Assembly:
    program = with_expansions(program, order, is_spelt)
    return lister_of(program, order, is_projected, effort, is_spelt).assembly()


def lister_of(
    program: Program,
    order: int,
    is_projected: bool,
    effort: str,
    is_spelt: Callable[[Primitive], bool],
) -> "Lister":
    """The program, split into elements."""
    plan = Plan(keeps_elements=True)
    while True:
        routine = lowered(program, plan, is_spelt)
        by_path = dict(zip(program.inputs.values(), routine.arguments, strict=True))
        variables = [by_path[each] for each in program.variables]
        try:
            return Lister(routine, variables, order, is_projected, effort)
        except NonlinearSumError as error:
            assert not plan.stored.issuperset(error.origins)
            plan.stored.update(error.origins)


class Lister:
    def __init__(
        self, routine: Routine, variables: list[Buffer], order: int, is_projected: bool, effort: str
    ) -> None:
        self.routine, self.terms, self.order = routine, routine.terms, order
        self.is_projected, self.effort = is_projected, effort
        (self.value,) = routine.results
        self.forward = pruned(routine.statements, [self.value])
        self.active = active_buffers(self.forward, variables, [self.value]) | {self.value}
        self.firsts, self.unknowns = dict[Buffer, Polynomial](), ZERO
        for each in variables:
            self.firsts[each], self.unknowns = self.unknowns, self.unknowns + each.size
        self.count = Buffer("nodes", (), True)
        self._numbers = {self.value: Buffer("nodes_of_value", self.value.shape, True, Role.RESULT)}
        # First all is split, as a sum that must be stored would waste the search for derivatives.
        self.elements: dict[Write, list[Element]] = {}
        self.moving: set[Node] = set()
        self.has_chains = False
        for statement in flattened(self.forward):
            self._split(statement)

    def _split(self, statement: Statement) -> None:
        if isinstance(statement, External) and statement.result in self.active:
            raise NoElementsError(statement.origin)
        if isinstance(statement, Put):
            self.has_chains |= statement.adds and statement.buffer in self.active
        writes = self.active_writes(statement)
        self.moving |= moving([self.terms.real(each.value) for each in writes], self.active)
        for each in writes:
            if each.value in self.moving and not isinstance(leaf_of(each.value), Load):
                self.elements[each] = elements_of(self.terms, each.value, self.moving)
                self.has_chains |= each.buffer is not self.value
                self._require_own_counters(each)

    def _require_own_counters(self, write: Write) -> None:
        """A sum that all steps share, as in `x - x.sum()`, may have the counter of their loop."""
        for element in self.elements[write]:
            counters = [span.counter for span in write.spans + element.spans]
            if shared := {each for each in counters if counters.count(each) > 1}:
                nodes, origins = sloped([self.terms.real(write.value)]), self.terms.origins
                sums = (n for n in nodes if n in origins and n.value.span.counter in shared)
                raise NonlinearSumError([origin for each in sums for origin in origins[each]])

    def active_writes(self, statement: Statement) -> list[Write]:
        effects = statement.effects if isinstance(statement, Kernel) else ()
        return [each for each in effects if isinstance(each, Write) and each.buffer in self.active]

    @property
    def width(self) -> int:
        return 3 if self.order == 2 and (self.has_chains or self.value.shape) else 2

    def assembly(self) -> Assembly:
        places, values = self._listed(self.forward)
        start = Kernel((Write((), self.count, ZERO, self.unknowns),))
        numbers = self._numbers[self.value]
        return Assembly(
            replace(
                self.routine, results=(numbers,), statements=pruned([start, *places], [numbers])
            ),
            replace(self.routine, results=(), statements=pruned(values, [])),
            self.width,
        )

    def numbers(self, buffer: Buffer) -> Buffer:
        if buffer not in self._numbers:
            self._numbers[buffer] = Buffer(f"nodes_of_{buffer.name}", buffer.shape, True)
        return self._numbers[buffer]

    def node(self, buffer: Buffer, offset: Polynomial) -> Polynomial:
        if buffer in self.firsts:
            return self.firsts[buffer] + offset
        return self.terms.fetch(self.numbers(buffer), offset) if buffer in self.active else NO_NODE

    def _listed(self, statements: Sequence[Statement]) -> tuple[list[Statement], list[Statement]]:
        places: list[Statement] = []
        values: list[Statement] = []
        for each in statements:
            own: tuple[list[Statement], list[Statement]] = [], []
            if isinstance(each, Steps):
                bodies = self._listed(each.body)
                places.append(replace(each, body=tuple(bodies[0])))
                values.append(replace(each, body=tuple(bodies[1])))
                continue
            if isinstance(each, Swap) and each.first in self.active:
                own[0].append(Swap(self.numbers(each.first), self.numbers(each.second)))
            elif isinstance(each, Put) and each.buffer in self.active:
                own = self._put(each)
            elif writes := self.active_writes(each):
                own = self._kernel(writes)
            places += [*own[0], each]
            values += [*own[1], each]
        return places, values

    def _grown(self, by: Polynomial) -> Kernel:
        return Kernel((Write((), self.count, ZERO, self.terms.fetch(self.count) + by),))

    def _put(self, put: Put) -> tuple[list[Statement], list[Statement]]:
        """Each addition makes a new node of the old one and the term."""
        terms, size = self.terms, put.places.size
        steps, counter = Buffer("steps", (), True), terms.step_counter(size)
        place = terms.fetch(put.places, Polynomial.of(counter))
        term, new = self.node(put.values, Polynomial.of(counter)), terms.fetch(self.count)
        places: list[Statement] = [
            Kernel((Write((), self.numbers(put.buffer), place, new if put.adds else term),))
        ]
        values: list[Statement] = []
        if put.adds:
            rest = (ONLY_ONCE,) * (self.width - 2)
            joined = (new, self.node(put.buffer, place), *rest, new, term, *rest)
            places = [Kernel((Append((), joined),)), *places, self._grown(ONE)]
            values = [Kernel((Append((), (terms.graph.one,) * 2),))]
        start = Kernel((Write((), steps, ZERO, size),))
        return (
            [start, Steps(counter, steps, tuple(places))],
            [start, Steps(counter, steps, tuple(values))],
        )

    def _kernel(self, writes: list[Write]) -> tuple[list[Statement], list[Statement]]:
        firsts, made = dict[Buffer, Polynomial](), ZERO
        numbered: list[Write] = []
        groups: dict[object, list[tuple[Polynomial, Element]]] = {}
        for each in writes:
            if each in self.elements:
                if each.buffer not in firsts:
                    firsts[each.buffer], made = made, made + each.buffer.size
                node = self.terms.fetch(self.count) + firsts[each.buffer] + each.offset
                for at, element in enumerate(self.elements[each]):
                    spans = each.spans + element.spans
                    key = (spans, at) if self.is_projected and spans else spans
                    groups.setdefault(key, []).append((node, Element(spans, element.value)))
            else:
                leaf = leaf_of(self.terms.real(each.value))
                node = self.node(leaf.buffer, leaf.offset) if isinstance(leaf, Load) else NO_NODE
            numbered.append(Write(each.spans, self.numbers(each.buffer), each.offset, node))
        lists = [pair for group in groups.values() for pair in self._appends(group)]
        places: list[Statement] = [Kernel((pair[0],)) for pair in lists]
        places += [Kernel(tuple(numbered)), self._grown(made)]
        return places, [Kernel((pair[1],)) for pair in lists]

    def _appends(self, group: list[tuple[Polynomial, Element]]) -> list[tuple[Append, Append]]:
        """Of elements in the same loops, which may share their work."""
        graph, spans = self.terms.graph, group[0][1].spans
        totals: dict[Polynomial, Node] = {}
        for node, element in group:
            totals[node] = graph.add(totals.get(node, graph.zero), element.value)
        outputs = list(totals.values())
        if not (unknowns := unknowns_of(outputs, self.moving)):
            return []
        columns = [self.node(each.value.buffer, each.value.offset) for each in unknowns]
        orders = {1, 2} if self.width == 3 else {self.order}
        found = derivatives(self.terms, outputs, unknowns, orders, self.effort)
        listed: list[tuple[tuple[Polynomial, ...], Node]] = []
        for order in sorted(orders):
            for at, value in zip(product(totals, *[columns] * order), found[order], strict=True):
                if value is not graph.zero or self.is_projected:
                    listed.append(((*at, ONLY_ONCE)[:3] if self.width == 3 else at[-2:], value))
        return [_paired(spans, listed, len(columns) * self.is_projected)] if listed else []


def _paired(
    spans: tuple[Span, ...], listed: list[tuple[tuple[Polynomial, ...], Node]], side: int
) -> tuple[Append, Append]:
    places = tuple(number for at, _ in listed for number in at)
    return Append(spans, places), Append(spans, tuple(value for _, value in listed), side)

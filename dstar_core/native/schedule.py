"""A kernel as nested loops.

Each term is computed in the outermost loop that has its counters. Loops with the same counter
become one, unless one needs the result of the other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from dstar_core.native.statements import Effect, Kernel, operands_of
from dstar_core.native.terms import (
    Counter,
    Reduction,
    Span,
    Term,
    Terms,
    leaf_of,
    ordered,
    parts,
    terms_of,
)
from dstar_core.scalar.nodes import Node


@dataclass(eq=False)
class Loop:
    """Without a span, it is the kernel itself, and runs once."""

    span: Span | None
    reductions: list[Node] = field(default_factory=list)  # that it accumulates
    effects: list[Effect] = field(default_factory=list)  # at the end of each step
    testing: list["Term | Loop"] = field(default_factory=list)  # what the guard needs
    body: list["Term | Loop"] = field(default_factory=list)

    @property
    def counter(self) -> Counter:
        assert self.span
        return self.span.counter

    @property
    def terms(self) -> list[Term]:
        return [each for each in self.testing + self.body if not isinstance(each, Loop)]

    @property
    def inner(self) -> list["Loop"]:
        return [each for each in self.testing + self.body if isinstance(each, Loop)]

    def nested(self) -> Iterator["Loop"]:
        """Itself, and all loops within it."""
        yield self
        for each in self.inner:
            yield from each.nested()


def scheduled(terms: Terms, kernel: Kernel) -> Loop:
    root = Loop(None, effects=list(kernel.effects))
    _fill(terms, root, frozenset(), set())
    return root


def _fill(terms: Terms, loop: Loop, bound: frozenset[Counter], known: set[Term]) -> None:
    known, effects = set(known), loop.effects
    loop.effects = [each for each in effects if len(each.spans) == len(bound)]
    guard = terms_of(loop.span.guard if loop.span else None)
    loop.testing = _ordered(terms, guard, [], bound, known)
    roots = [*operands_of(effects), *(each.value.body for each in loop.reductions)]
    deeper = [each for each in effects if len(each.spans) > len(bound)]
    loop.body = _ordered(terms, roots, deeper, bound, known)


def _ordered(
    terms: Terms,
    roots: Sequence[Term],
    effects: Sequence[Effect],
    bound: frozenset[Counter],
    known: set[Term],
) -> list[Term | Loop]:
    """In stages: each has loops, and then the terms that their results allow."""
    stages: dict[Term, int] = {}
    loops: dict[tuple[int, Span], Loop] = {}
    here: list[Term] = []

    def loop_at(stage: int, span: Span) -> Loop:
        return loops.setdefault((stage, span), Loop(span))

    for term in list(ordered(roots, known)):
        stages[term] = max((stages.get(each, 0) for each in parts(term)), default=0)
        if not terms.free(term) <= bound:
            continue
        known.add(term)
        if isinstance(leaf := leaf_of(term), Reduction) and isinstance(term, Node):
            stages[term] += 1
            loop_at(stages[term], leaf.span).reductions.append(term)
        else:
            here.append(term)
    for effect in effects:
        stage = 1 + max((stages.get(each, 0) for each in operands_of([effect])), default=0)
        loop_at(stage, effect.spans[len(bound)]).effects.append(effect)
    for loop in loops.values():
        _fill(terms, loop, bound | {loop.counter}, known)
    steps: list[tuple[int, int, Term | Loop]] = [(s, 0, loop) for (s, _), loop in loops.items()]
    steps += [(stages[term], 1, term) for term in here]
    return [step[2] for step in sorted(steps, key=lambda step: step[:2])]

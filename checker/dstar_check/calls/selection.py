"""Which pairs a program has used: marked, handed to a solver, in a rule, or side by side."""

import ast
import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType, FunctionType

import numpy as np

from dstar_check import frameworks
from dstar_check.calls.functions import Called
from dstar_check.calls.handovers import Handed, handed
from dstar_check.checks.check import Options
from dstar_check.checks.guesses import best_check
from dstar_check.discovery.groups import is_formula
from dstar_check.discovery.guess import Guess
from dstar_check.discovery.names import products_of
from dstar_check.pairing import Candidate, pairs_among
from dstar_check.subjects.guesses import marks_by_name
from dstar_check.subjects.neighbourhoods import UNBOUNDED, Bounds, at_calls, variables_of
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.subject import Origin
from dstar_check.watch.log import Handover, Use
from dstar_core.inputs.declarations import parameters_of
from dstar_core.inputs.paths import Arguments
from dstar_core.source.definitions import definition_of, innermost
from dstar_core.source.text import is_users_file, line_span

LARGEST_GROUP = 40  # plain functions; more than these are paired only within their files


@dataclass
class Used:
    """A pair, in one version for each point or neighbourhood at which it is to be checked."""

    versions: list[Origin]
    calls: list[Arguments] = field(default_factory=list)
    in_thread: bool = False


class Selection:
    """Each derivative is taken once, from the source that says most about it."""

    def __init__(self, called: list[Called], included: set[str]) -> None:
        self.called, self._included = called, included  # the files of the included packages
        self._taken: set[object] = set()
        self._settled: set[object] = set()  # derivatives of which no solver has more to say
        self._of_rules: set[object] = set()  # objects and functions that a framework explains
        self._by_plain: dict[int, list[Called]] = defaultdict(list)
        for each in called:
            self._by_plain[id(each.plain)].append(each)

    def _take(self, pair: Pair, calls: list[Arguments], bounds: Bounds = UNBOUNDED) -> Used:
        self._taken.add(_identity(pair.derivative))
        if (code := _code_of(pair.derivative)) and code.co_filename in self._included:
            # Its source may not be followed, and then the span is all that places a finding.
            pair = dataclasses.replace(pair, span=line_span(code.co_filename, code.co_firstlineno))
        own = [*self._uses(pair.function), *self._uses(pair.derivative)]
        return Used(list(at_calls(pair, calls, bounds)), calls, any(e.in_thread for e in own))

    def _uses(self, function: object) -> list[Called]:
        """On objects of its own class, if it is a bound method."""
        owner = type(function.__self__) if hasattr(function, "__self__") else None
        uses = self._by_plain.get(id(innermost(function)), [])
        return [
            each for each in uses if not (owner and each.use.owner) or each.use.owner[0] is owner
        ]

    def _calls_of(self, pair: Pair) -> list[Arguments]:
        """The function's arguments: those of the derivative's calls, where they tell them all."""
        names = parameters_of(pair.function)
        needed = {name for name, each in names.items() if each.default is each.empty}
        # At its default, a variable may have another shape than that at which the pair was found.
        needed |= set(variables_of(pair)) if pair.is_discovered else set()
        for function in (pair.derivative, pair.function):
            for each in self._uses(function)[-1:]:
                owner = (
                    {"self": each.function.__self__} if each.use.owner and "self" in names else {}
                )
                calls = [
                    {k: v for k, v in call.items() if k in names} | owner for call in each.calls
                ]
                if calls := [call for call in calls if needed <= call.keys()]:
                    return calls
        return []

    def marked(self, pairs: list[Pair]) -> Iterator[Used]:
        for pair in pairs:
            if self._uses(pair.derivative) and (calls := self._calls_of(pair)):
                self._settled.add(_identity(pair.derivative))
                yield self._take(pair, calls)

    def handed_over(self, handover: Handover) -> Iterator[Used]:
        for each in handed(handover):
            pair = each.pair
            identity = _identity(pair.derivative)
            # Two objects, or two closures, may differ in the data that shows a fault.
            owner = getattr(pair.derivative, "__self__", pair.derivative)
            instance = identity, id(owner), pair.span
            if self._is_watched(pair.derivative) and self._settled.isdisjoint((identity, instance)):
                self._settled.add(instance)
                yield self._take(pair, self._points_of(each), each.bounds)

    def _is_watched(self, function: object) -> bool:
        """A library's own wrappers are checked only where that library is included."""
        code = _code_of(function)
        return code is None or is_users_file(code.co_filename) or code.co_filename in self._included

    def _points_of(self, given: Handed) -> list[Arguments]:
        """The start, and the points that the solver then tried."""
        pair, start = given.pair, given.start
        wrt, points = variables_of(pair), [start]
        for each in self._uses(pair.function)[-1:] or self._uses(pair.derivative)[-1:]:
            for call in each.calls:
                moved = dict(zip(start, call.values(), strict=False))
                if all(
                    name in moved and np.shape(moved[name]) == np.shape(start[name]) for name in wrt
                ):
                    points.append(start | {name: moved[name] for name in wrt})
        return points

    def is_rule(self, use: Use, plain: FunctionType) -> bool:
        return frameworks.rule_of(plain, use.calls[-1].arguments) is not None

    def rules(self, use: Use, plain: FunctionType) -> Iterator[Used]:
        """Where the function is the forward half of a framework's rule."""
        calls = [call.arguments for call in use.calls]
        if (rule := frameworks.rule_of(plain, calls[-1])) is not None:
            span = line_span(use.code.co_filename, use.code.co_firstlineno)
            for pair in frameworks.origins_of(rule, calls, span):
                self._taken.add(_identity(pair.derivative))
                self._of_rules.add(use.owner or use.code)
                yield Used([pair])

    def groups(self) -> list[list[Called]]:
        """Of functions that may belong together: the methods of one object, or plain functions."""
        is_small = sum(not each.use.owner for each in self.called) <= LARGEST_GROUP
        groups: dict[object, list[Called]] = defaultdict(list)
        for each in filter(_may_be_paired, self.called):
            groups[each.use.owner or (is_small or each.file)].append(each)
        return [*reversed(groups.values())]

    def side_by_side(self, group: list[Called]) -> Iterator[Used]:
        rest = (each for each in group if (each.use.owner or each.use.code) not in self._of_rules)
        latest = {each.use.code: each for each in rest}.values()
        if all(_identity(each.function) in self._taken for each in latest):
            return
        span = line_span(group[0].file, group[0].use.code.co_firstlineno)
        yield from self._products(list(latest))
        taken = set(self._taken)
        candidates = [Candidate(each.function, each.calls) for each in latest]
        for pair in pairs_among(candidates, span):
            if pair.doubt and not is_users_file(pair.heading.file):
                continue  # nobody can mark a library's pair
            if not pair.is_exact and _are_strangers(pair):
                continue
            if _identity(pair.derivative) not in taken and (calls := self._calls_of(pair)):
                yield self._take(dataclasses.replace(pair, span=pair.heading), calls)

    def _products(self, group: list[Called]) -> Iterator[Used]:
        """A product has no shape that tells it from other functions, so only names find one."""
        by_name = {each.plain.__name__: each for each in group}
        for name, function in by_name.items():
            for other, returns, convention in products_of(name):
                derivative = by_name[other].function if other in by_name else None
                if derivative and _identity(derivative) not in self._taken:
                    marks = marks_by_name(
                        Guess(name, other, 0, returns, convention), function.function, derivative
                    )
                    span = line_span(by_name[other].file, by_name[other].use.code.co_firstlineno)
                    pairs = [
                        Pair(function.function, derivative, m, span, True, True) for m in marks
                    ]
                    firsts = [next(at_calls(each, function.calls)) for each in pairs]
                    best = best_check(firsts, Options()).origin
                    chosen = next(
                        p for p, first in zip(pairs, firsts, strict=True) if first is best
                    )
                    yield self._take(chosen, function.calls)


def _may_be_paired(called: Called) -> bool:
    if (definition := definition_of(called.plain)) is None:
        return not called.plain.__name__.startswith("__")
    returned = [n.value for n in ast.walk(definition.node) if isinstance(n, ast.Return) and n.value]
    gives_itself = bool(returned) and all(getattr(each, "id", "") == "self" for each in returned)
    return is_formula(called.plain.__name__, definition.node) and not gives_itself


def _identity(function: object) -> object:
    """Its code, and the class of its object: a subclass may make an inherited method wrong."""
    plain = innermost(function)
    return getattr(plain, "__code__", id(plain)), type(getattr(function, "__self__", None))


def _code_of(function: object) -> CodeType | None:
    return getattr(innermost(function), "__code__", None)


def _are_strangers(pair: Pair) -> bool:
    """Closures of two makers. Each maker may have a `fun` and a `jac` that are much alike."""
    codes = map(_code_of, (pair.function, pair.derivative))
    makers = {each.co_qualname.rpartition(".<locals>.")[0] if each else "" for each in codes}
    return len(makers - {""}) > 1

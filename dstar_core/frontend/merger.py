"""The tracer for generated code, which must hold on every side of every branch."""

import ast
import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.aliases import STALE
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced, examples
from dstar_core.frontend import fallbacks, places
from dstar_core.frontend.comprehensions import Listing, Sum
from dstar_core.frontend.control import UNMARKED_SOLVER, Fork, Frame, Jump
from dstar_core.frontend.counting import Counting
from dstar_core.frontend.effects import UNEVEN, Effects
from dstar_core.frontend.lists import JOINS, OpenList, joined, rows_in
from dstar_core.frontend.loops import Rolling
from dstar_core.frontend.places import COLLECTIONS, Conflict, variables
from dstar_core.frontend.rules import OwnRules
from dstar_core.frontend.tape import MergingRecorder
from dstar_core.frontend.tracer import Tracer
from dstar_core.frontend.walks import ADAPTERS, Range, adapted
from dstar_core.ir.sizes import is_open
from dstar_core.source.definitions import Definition, definition_of
from dstar_core.source.forks import instrument_forking
from dstar_core.source.outlines import Outline, clauses_of
from dstar_core.source.rewriter import Instrumented, Site

# Where a dict stands in one of these, its keys are not looked at.
_NOT_BY_KEYS = (ast.Subscript, ast.Call, ast.Assign, ast.Return, ast.Tuple)
_ADAPTING = [each.__name__ for each in ADAPTERS]


class MergingTracer(Tracer):
    Jump = Jump
    recorder: MergingRecorder

    def __init__(
        self, recorder: MergingRecorder, most_unrolled: float, unrolled: Collection[ast.AST]
    ) -> None:
        """A loop of more steps stays a loop, unless it is among those to be `unrolled`."""
        super().__init__(recorder, recorder.history.order)
        self.most_unrolled, self.unrolled = most_unrolled, unrolled
        self.rolled: list[Rolling] = []
        self.history = recorder.history
        self._effects, self._rules = Effects(self.history, self.changed), OwnRules(self)
        self._forks: list[tuple[Fork, bool]] = []  # of the expressions being evaluated
        self._instrumented = functools.cache(instrument_forking)

    def instrumented(self, definition: Definition) -> Instrumented:
        return self._instrumented(definition)

    def frame(self) -> Frame:
        return Frame(self.history)

    def rolling(self, site: Site, items: object, *outline: Any) -> Rolling:
        most = math.inf if site.node in self.unrolled else self.most_unrolled
        loop = Rolling(self.recorder.reach, site, items, Outline(*outline), most)
        self.rolled += [loop] * loop.is_rolled
        return loop

    def counting(self, site: Site, count: tuple[Any, ...], *outline: Any) -> Rolling:
        most = math.inf if site.node in self.unrolled else self.most_unrolled
        loop = Counting(self.recorder.reach, site, count, Outline(*outline), most)
        self.rolled += [loop] * loop.is_rolled
        return loop

    def summed(self, site: Site, function: Any) -> Sum:
        return Sum(self.recorder, site, function)

    def listed(self) -> Listing:
        return Listing(self.recorder, self.changing)

    def _call_library(self, site: Site | None, function: Any, /, *args: Any, **options: Any) -> Any:
        if args and (first := self._opened(args[0])) is not None:
            self.recorder.site = site or self.recorder.site
            if function is len:
                return first.length
            if function in JOINS and len(args) + len(options) <= 2 and set(options) <= {"axis"}:
                return joined(function, first, *args[1:], **options)
        if any(type(each) is OpenList or rows_in(each) for each in args):
            if function in (isinstance, type, hasattr):
                return function([], *args[1:])
            args = tuple(self.recorder.lift(a) if self._opened(a) is not None else a for a in args)
        return super()._call_library(site, function, *args, **options)

    def _opened(self, value: Any) -> OpenList | None:
        if rows_in(value):
            return OpenList(self.history.lists, value, self.changing)
        return value if type(value) is OpenList else None

    def _range(self, *bounds: Any) -> object:
        return Range(bounds) if self.recorder.holds_traced(bounds) else range(*bounds)

    def _len(self, plain: Callable[[object], object], items: object) -> object:
        if type(items) is Range:
            return self.recorder.call(len, (self.recorder.call(np.arange, items.bounds, {}),), {})
        if isinstance(items, dict) and self.history.is_uneven(items):
            raise self.recorder.refusal(UNEVEN)
        return plain(items)

    def attempt(
        self, site: Site, types: Callable[[], tuple[type[BaseException], ...]]
    ) -> AbstractContextManager[None]:
        """Around the body of a `try`, given what each of its handlers catches."""
        pairs = zip(site.node.handlers, types(), strict=True)
        return self.recorder.attempting(tuple(each for h, each in pairs if fallbacks.falls_back(h)))

    def managed(self, manager: AbstractContextManager[object]) -> AbstractContextManager[object]:
        @contextmanager
        def suppressing() -> Iterator[None]:
            with manager, self.recorder.attempting(vars(manager)["_exceptions"]):
                yield

        return suppressing() if isinstance(manager, suppress) else manager

    @property
    def is_journalling(self) -> bool:
        return bool(self.history.path or self.history.uneven or self.recorder.aliases.has_merges)

    def changed(self, place: places.Place, old: object) -> None:
        super().changed(place, old)
        self.history.changed(place, old)

    def value(self, site: Site, value: object) -> object:
        value = super().value(site, value)
        if type(value) is Conflict:
            raise self.recorder.refusal(
                f"`{ast.unparse(site.node)}` has no one value: {value.reason}"
            )
        if self.recorder.aliases.is_stale(value):
            raise self.recorder.refusal(STALE)
        if type(value) is Traced:
            return value
        if type(value) is list and rows_in(value):
            return self._opened(value)
        if (
            isinstance(value, dict)
            and self.history.is_uneven(value)
            and type(site.parent) not in _NOT_BY_KEYS
        ):
            raise self.recorder.refusal(UNEVEN)
        if type(site.node) in (ast.Name, ast.Attribute, ast.Subscript):
            self._effects.reading(value)
        if type(site.statement) is ast.AugAssign and site.node is site.statement.target:
            return self.updated(value)
        if self.history.path:
            if isinstance(site.node, ast.List | ast.ListComp):
                self.history.born(value)
            elif (
                type(value) is np.ndarray
                and type(site.node) in (ast.Call, ast.BinOp)
                and value.base is None
            ):
                self.recorder.twins.young[id(value)] = value
        return value

    def bound(self, site: Site, value: object) -> None:
        super().bound(site, value)
        self._effects.reading(value)

    def updated(self, value: object) -> object:
        if isinstance(value, COLLECTIONS):
            self.changing(places.of_collection(value))
        elif type(value) is np.ndarray:
            return self.storing(value, None, None)
        elif isinstance(value, dict) and self.history.path:
            raise self.recorder.refusal(
                "a dict is updated by an operator within a branch; use its `update`"
            )
        return value

    def entry(self, container: Any, index: object) -> object:
        if type(container) is np.ndarray and self.recorder.holds_traced(_ends(index)):
            container = self.storing(container, index, None)
        return super().entry(container, index)

    def storing(self, container: object, key: object, value: object) -> object:
        if isinstance(container, np.ndarray):
            self.recorder.aliases.changed(container)
            if self.history.path or self.recorder.holds_traced(_ends(key)):
                return self.recorder.writable(container)
        return super().storing(container, key, value)

    def callable_for(self, function: Any, site: Site | None = None) -> Any:
        if function is range and site and (_is_looped_over(site) or _is_measured(site)):
            return self._range
        if function is len:
            return functools.partial(self._len, super().callable_for(len, site))
        if any(function is each for each in ADAPTERS) and site and _is_looped_over(site):
            return functools.partial(adapted, self.recorder, function)
        if function is sum or function is math.fsum:
            return functools.partial(self._sum, super().callable_for(function, site))
        if function is int:
            return self._int
        if function is any or function is all:
            return functools.partial(self._quantified, function is any)
        if function is next and not all(loop.has_ended for loop in self.rolled):
            self.recorder.site = site
            raise self.recorder.refusal("this loop stays a loop, so it cannot advance an iterator")
        if function is sorted:
            return self._sorted
        traced = self._rules.through(function, site, super().callable_for(function, site))
        has_source = definition_of(getattr(function, "__func__", function)) is not None
        return traced if has_source else self._effects.watched(function, traced)

    def _sum(
        self, plain: Callable[..., object], terms: Any, /, *args: Any, **options: Any
    ) -> object:
        """Terms of an open count are summed as one array."""
        is_array = type(terms) is Traced and (
            is_open(*terms.shape[:1]) or self.recorder.is_selection(terms)
        )
        if not is_array and self._opened(terms) is None:
            return plain(terms, *args, **options)
        total = np.sum(self.recorder.lift(terms), axis=0)
        return plain([total], *args, **options) if args or options else total

    def _int(self, value: Any = 0, *base: Any) -> object:
        if type(value) is not Traced:
            return int(value, *base)
        return (
            self.recorder.operate(ops.TRUNC, value) if value.instruction.is_real else value
        ).astype(int)

    def _quantified(self, is_any: bool, tests: Iterable[object]) -> object:
        """`any` or `all`. A test that is known still ends the search."""
        total: Any = not is_any
        for test in tests:
            if type(test) is Traced:
                total = self.recorder.operate(
                    ops.LOGICAL_OR if is_any else ops.LOGICAL_AND, total, test
                )
            elif bool(test) == is_any:
                return is_any
        return total

    def _sorted(self, items: Any, *, key: Any = None, reverse: bool = False) -> Any:
        listed = list(items)
        are_numbers = all(np.isscalar(examples(each)) for each in listed)
        if key or not (are_numbers and self.recorder.holds_traced(listed)):
            return sorted(listed, key=key, reverse=reverse)
        return list(self.recorder.call(np.sort, (listed,), {}))[:: -1 if reverse else 1]

    def identified(self, value: object) -> object:
        """What `is True` or `is False` is asked of."""
        if type(value) is Traced and value.dtype == bool:
            raise self.recorder.refusal(
                "`is` cannot follow a test of an argument; use the test itself"
            )
        return value

    def indexable(self, container: object) -> object:
        return (
            _Table(self.recorder, container)
            if type(container) in (np.ndarray, list, tuple)
            else container
        )

    def branch(self, site: Site, test: object) -> object:
        self.recorder.site = site
        if (
            type(site.parent) is ast.While
            and type(test) is Traced
            and not self.recorder.is_static(test)
        ):
            raise self.recorder.refusal(UNMARKED_SOLVER)
        return test

    def compare(self, site: Site, left: object, right: object) -> object:
        self.recorder.site = site
        return super(Tracer, self).compare(site, left, right)

    def shares_variables(self, site: Site) -> None:
        if self.history.path:
            self.recorder.site = site
            raise self.recorder.refusal(
                "a `global` or `nonlocal` variable changes within a branch; return the new value, "
                "and assign it in the caller"
            )

    def assumed(self, test: object) -> object:
        if type(test) is not Traced or self.recorder.is_static(test):
            return test
        self.history.may_raise(AssertionError)
        return True

    def rebound(self, site: Site, value: object) -> object:
        """The value for `:=`, which binds only on its own side of the expression around it."""
        forks = [f for f, _ in self._forks if f.is_open and f.site.statement is site.statement]
        if not forks:
            return value
        test = self.history.all_of(self.history.path[len(forks[0].before.path) :])
        return self.history.select(test, value, *variables((site.name,)))

    def negated(self, test: object) -> object:
        return self.recorder.operate(ops.LOGICAL_NOT, test) if type(test) is Traced else not test

    def choose(self, site: Site, test: object, outcome: bool = True) -> bool:
        fork = Fork(self.frame(), site, test)
        self._forks.append((fork, outcome))
        if fork.is_open:
            fork.open([])
        return fork.first

    def otherwise(self) -> bool:
        fork = self._forks[-1][0]
        if fork.is_open:
            fork.switch([])
        return fork.second

    def chosen(self, first: object, second: object) -> object:
        fork = self._forks.pop()[0]
        if not fork.is_open:
            return first if fork.first else second
        fork.join([])
        return self.history.select(Traced(self.recorder, fork.test), first, second)

    def connect(self, site: Site, first: object, is_and: bool) -> bool:
        """Whether the rest of an `and` or an `or` is to be evaluated."""
        self.choose(site, first, is_and)
        fork = self._forks[-1][0]
        return (
            (fork.first if is_and else self.otherwise()) if fork.is_open else fork.first == is_and
        )

    def connected(self, rest: object) -> object:
        fork, is_and = self._forks[-1]
        if not fork.is_open:
            self._forks.pop()
            return rest if fork.first == is_and else fork.value
        if is_and:
            self.otherwise()
        if any(
            np.result_type(getattr(each, "dtype", type(each))).kind != "b"
            for each in (fork.value, rest)
        ):
            return self.chosen(rest, fork.value) if is_and else self.chosen(fork.value, rest)
        self.chosen(None, None)
        return self.recorder.operate(
            ops.LOGICAL_AND if is_and else ops.LOGICAL_OR, fork.value, rest
        )


@functools.lru_cache(maxsize=256)
def _is_looped_over(site: Site) -> bool:
    """Whether a `for` or a comprehension runs over the call, perhaps through `enumerate`."""
    pending = [site.statement.iter] if isinstance(site.statement, ast.For) else []
    pending += [c.iter for each in ast.walk(site.statement) for c in clauses_of(each)]
    for each in pending:
        if isinstance(each, ast.Call) and ast.unparse(each.func).split(".")[-1] in _ADAPTING:
            pending += each.args
    return site.node in pending


def _is_measured(site: Site) -> bool:
    """Whether the call stands directly in `len(...)`."""
    calls = (each for each in ast.walk(site.statement) if isinstance(each, ast.Call))
    return any(getattr(call.func, "id", "") == "len" and site.node in call.args for call in calls)


def _ends(index: object) -> list[object]:
    """The parts of an index, with the bounds of each slice in its place."""
    parts = index if type(index) is tuple else (index,)
    return [(p.start, p.stop, p.step) if type(p) is slice else p for p in parts]


class _Table:
    """Stands for a plain array or list while it is read, perhaps by a traced index."""

    def __init__(self, recorder: Recorder, container: Any) -> None:
        self.recorder, self.container = recorder, container

    def __getitem__(self, index: object) -> object:
        recorder, parts = self.recorder, index if type(index) is tuple else (index,)
        if type(index) is int:
            return self.container[index]
        if type(self.container) is np.ndarray and self.container.dtype.kind in "fiubc":
            is_plain = not recorder.holds_traced(_ends(index))
        else:
            is_plain = all(type(p) is not Traced or recorder.is_static(p) for p in parts)
        return self.container[index] if is_plain else recorder.twins.borrowed(self.container)[index]

"""The tracer for generated code, which must hold on every side of every branch."""

import ast
import functools
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from dstar_core.arrays.aliases import STALE
from dstar_core.arrays.recorder import Recorder, examples
from dstar_core.arrays.traced import Traced
from dstar_core.frontend import fallbacks
from dstar_core.frontend.control import UNMARKED_SOLVER, Fork, Frame, Jump
from dstar_core.frontend.loops import Rolling
from dstar_core.frontend.opaque import through_own_rule
from dstar_core.frontend.states import Conflict, History
from dstar_core.frontend.tracer import Tracer
from dstar_core.frontend.walks import ADAPTERS, Range, adapted
from dstar_core.source.definitions import Definition
from dstar_core.source.forks import instrument_forking, summed_clause
from dstar_core.source.rewriter import Instrumented, Site

_CHANGING = ("append", "extend", "insert", "pop", "remove", "clear", "reverse", "sort")


class MergingTracer(Tracer):
    Jump = Jump

    def __init__(self, most_unrolled: float = math.inf, unrolled: Collection[ast.AST] = ()) -> None:
        """A loop of more steps stays a loop, unless it is among those to be `unrolled`."""
        self.most_unrolled, self.unrolled = most_unrolled, unrolled
        self.rolled: list[Rolling] = []
        super().__init__(follow_branches=False)
        self.history = History(self.recorder)
        self.recorder.on_overwrite = self.history.changing_array
        self.recorder.fold = self._fold
        self._forks: list[tuple[Fork, bool]] = []  # of the expressions being evaluated
        self._tried: dict[ast.AST, int] = {}  # where each statement in a `try` began in the program
        self._instrumented = functools.cache(instrument_forking)

    def instrumented(self, definition: Definition) -> Instrumented:
        return self._instrumented(definition)

    def frame(self) -> Frame:
        return Frame(self.history)

    def rolling(self, site: Site, items: Any, names: tuple[str, ...], own: int) -> Rolling:
        most = math.inf if site.node in self.unrolled else self.most_unrolled
        loop = Rolling(self.history, site, items, names, own, most)
        self.rolled += [loop] * loop.is_rolled
        return loop

    def summed(self, site: Site, function: Any, term: Any, items: Any) -> Any:
        """`function(term(item) for item in items)`, as a loop if its length is open."""
        loop = Rolling(self.history, site, items, ("total",), 0, math.inf)
        if not loop.is_rolled:
            return function([term(item) for item in items])
        whole = np.sum if ast.unparse(site.node.func) != "sum" else lambda value: value
        return loop.folded(0.0, lambda total, item: total + whole(term(item)))

    def _fold(self, combine: Any, items: Any, first: Any) -> Any:
        site: Any = self.recorder.site
        return Rolling(self.history, site, items, ("total",), 0, math.inf).folded(first, combine)

    def _range(self, *bounds: Any) -> Any:
        return Range(bounds) if self.recorder.holds_traced(bounds) else range(*bounds)

    def before(self, site: Site) -> None:
        super().before(site)
        self._tried.pop(site.statement, None)

    def callee(self, site: Site, function: Any) -> Any:
        self._require_no_fallback(site)
        return super().callee(site, function)

    def _require_no_fallback(self, site: Site) -> None:
        if site.statement in fallbacks.guarded_statements(site.definition):
            instructions = self.program.instructions
            start = self._tried.setdefault(site.statement, len(instructions))
            if fallbacks.may_raise(instructions[start:]):
                raise self.recorder.refusal(fallbacks.REFUSAL)

    def value(self, site: Site, value: Any) -> Any:
        value = super().value(site, value)
        self._require_no_fallback(site)
        if type(value) is Conflict:
            raise self.recorder.refusal(
                f"`{ast.unparse(site.node)}` has no one value: {value.reason}"
            )
        if self.recorder.aliases.is_stale(value):
            raise self.recorder.refusal(STALE)
        is_updated = type(site.parent) is ast.AugAssign and site.node is site.parent.target
        if is_updated and type(value) in (list, np.ndarray):
            self.recorder.aliases.changed(value)
        if self.history.path:
            if type(value) is list and isinstance(site.node, ast.List | ast.ListComp):
                self.history.births[id(value)] = self.history.path, value
            elif (
                type(value) is np.ndarray
                and type(site.node) in (ast.Call, ast.BinOp)
                and value.base is None
            ):
                self.recorder.young[id(value)] = value
            elif is_updated and type(value) is list:
                self.history.changing_list(value)
            elif is_updated and type(value) is np.ndarray:
                return self.recorder.writable(value)
        return value

    def storing(self, container: Any, key: Any, value: Any) -> Any:
        self.recorder.aliases.changed(container)
        if type(container) is list:
            self.history.changing_list(container)
        elif isinstance(container, dict):
            self.history.changing_item(container, key)
        elif isinstance(container, np.ndarray) and (
            self.history.path or self.recorder.holds_traced(key)
        ):
            return self.recorder.writable(container)
        return super().storing(container, key, value)

    def callable_for(self, function: Any, site: Site | None = None) -> Any:
        if function is range and site and _is_looped_over(site):
            return self._range
        if any(function is each for each in ADAPTERS) and site and _is_looped_over(site):
            return functools.partial(adapted, self.recorder, function)
        if function is int:
            return self._int
        if function is any or function is all:
            return functools.partial(self._quantified, function is any)
        if function is next and not all(loop.has_ended for loop in self.rolled):
            self.recorder.site = site
            raise self.recorder.refusal("this loop stays a loop, so it cannot advance an iterator")
        if function is sorted:
            return self._sorted
        owner = getattr(function, "__self__", None)
        if type(owner) is list and function.__name__ in _CHANGING:
            self.history.changing_list(owner)
        return through_own_rule(self, function, site, super().callable_for(function, site))

    def _int(self, value: Any = 0, *base: Any) -> Any:
        if type(value) is not Traced:
            return int(value, *base)
        return (
            self.recorder.operate("trunc", value) if value.instruction.is_real else value
        ).astype(int)

    def _quantified(self, is_any: bool, tests: Any) -> Any:
        """`any` or `all`. A test that is known still ends the search."""
        total: Any = not is_any
        for test in tests:
            if type(test) is Traced:
                total = self.recorder.operate(
                    "logical_or" if is_any else "logical_and", total, test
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

    def identified(self, value: Any) -> Any:
        """What `is True` or `is False` is asked of."""
        if type(value) is Traced and value.dtype == bool:
            raise self.recorder.refusal(
                "`is` cannot follow a test of an argument; use the test itself"
            )
        return value

    def indexable(self, container: Any) -> Any:
        return (
            _Table(self.recorder, container)
            if type(container) in (np.ndarray, list, tuple)
            else container
        )

    def branch(self, site: Site, test: Any) -> Any:
        self.recorder.site = site
        if (
            type(site.parent) is ast.While
            and type(test) is Traced
            and not self.recorder.is_static(test)
        ):
            raise self.recorder.refusal(UNMARKED_SOLVER)
        return test

    def compare(self, site: Site, left: Any, right: Any) -> Any:
        self.recorder.site = site
        return super(Tracer, self).compare(site, left, right)

    def shares_variables(self, site: Site) -> None:
        if self.history.path:
            self.recorder.site = site
            raise self.recorder.refusal("a `global` or `nonlocal` variable changes within a branch")

    def assumed(self, test: Any) -> Any:
        return True if type(test) is Traced and not self.recorder.is_static(test) else test

    def negated(self, test: Any) -> Any:
        return self.recorder.operate("logical_not", test) if type(test) is Traced else not test

    def choose(self, site: Site, test: Any, outcome: bool = True) -> bool:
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

    def chosen(self, first: Any, second: Any) -> Any:
        fork = self._forks.pop()[0]
        if not fork.is_open:
            return first if fork.first else second
        fork.join([])
        return self.history.select(Traced(self.recorder, fork.test), first, second)

    def connect(self, site: Site, first: Any, is_and: bool) -> bool:
        """Whether the rest of an `and` or an `or` is to be evaluated."""
        self.choose(site, first, is_and)
        fork = self._forks[-1][0]
        return (
            (fork.first if is_and else self.otherwise()) if fork.is_open else fork.first == is_and
        )

    def connected(self, rest: Any) -> Any:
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
        return self.recorder.operate("logical_and" if is_and else "logical_or", fork.value, rest)


@functools.lru_cache(maxsize=256)
def _is_looped_over(site: Site) -> bool:
    """Whether a `for` statement or a sum runs over the call, perhaps through `enumerate`."""
    pending = [site.statement.iter] if isinstance(site.statement, ast.For) else []
    pending += [c.iter for each in ast.walk(site.statement) if (c := summed_clause(each))]
    for each in pending:
        if getattr(getattr(each, "func", None), "id", "") in ("enumerate", "zip", "reversed"):
            pending += each.args  # type: ignore[attr-defined]
    return site.node in pending


class _Table:
    """Stands for a plain array or list while it is read, perhaps by a traced index."""

    def __init__(self, recorder: Recorder, container: Any) -> None:
        self.recorder, self.container = recorder, container

    def __getitem__(self, index: Any) -> Any:
        recorder, parts = self.recorder, index if type(index) is tuple else (index,)
        if type(index) is int or all(type(p) is not Traced or recorder.is_static(p) for p in parts):
            return self.container[index]
        return recorder.lift(self.container)[index]

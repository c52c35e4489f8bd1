"""Comprehensions, whose clauses stay loops where their length is open."""

import ast
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_core.arrays.traced import Traced
from dstar_core.frontend import places
from dstar_core.frontend.control import Fork, Frame
from dstar_core.frontend.lists import OpenList, rows_in
from dstar_core.frontend.loops import FOLD, Rolling
from dstar_core.frontend.tape import MergingRecorder
from dstar_core.source.outlines import Outline
from dstar_core.source.rewriter import Site


class Sum:
    def __init__(self, recorder: MergingRecorder, site: Site, function: Any) -> None:
        self._recorder, self._function = recorder, function
        self._is_of_entries = ast.unparse(site.node.func) != "sum"
        self._terms: list[object] = []
        self._has_subtotals = False

    def add(self, term: object) -> None:
        self._terms.append(term)

    def each(self, site: Site, items: Any, run: Callable[[object], object]) -> None:
        loop = Rolling(self._recorder.reach, site, items, FOLD, math.inf)
        if loop.is_rolled:
            self.add(loop.folded(0, lambda total, item: self._plus(total, lambda: run(item))))
        else:
            for item in items:
                run(item)

    def when(self, site: Site, test: object, run: Callable[[], object]) -> None:
        history = self._recorder.history
        fork = Fork(Frame(history), site, test)
        if fork.is_open:
            fork.open([])
            total = self._plus(None, run)
            fork.switch([])
            fork.join([])
            self.add(history.select(Traced(self._recorder, fork.test), total, 0))
        elif fork.first:
            run()

    def _plus(self, total: Any, run: Callable[[], object]) -> Any:
        """The total, if there is one, and the terms that `run` adds."""
        outer, self._terms, self._has_subtotals = self._terms, [], True
        run()
        terms, self._terms = self._terms, outer
        return self._total(total, terms)

    def _total(self, total: Any, terms: list[Any]) -> Any:
        for term in terms:
            term = np.sum(term) if self._is_of_entries else term
            if getattr(term, "dtype", None) == np.bool_:
                term = term.astype(int)
            total = term if total is None else total + term
        return 0 if total is None else total

    def result(self, run: Callable[["Sum"], object]) -> object:
        run(self)
        return (
            self._total(None, self._terms) if self._has_subtotals else self._function(self._terms)
        )


class Listing:
    def __init__(self, recorder: MergingRecorder, changing: Callable[[places.Place], None]) -> None:
        self._recorder, self._changing = recorder, changing
        self._items: list[object] = []
        self._has_rolled = False

    def add(self, item: object) -> None:
        if rows_in(self._items):
            return OpenList(self._recorder.history.lists, self._items, self._changing).append(item)
        if self._has_rolled:
            self._changing(places.of_collection(self._items))
        return self._items.append(item)

    def each(self, site: Site, items: Any, run: Callable[[object], object]) -> None:
        loop = Rolling(self._recorder.reach, site, items, Outline(()), math.inf)
        if loop.is_rolled and not self._has_rolled:
            self._has_rolled = True
            self._recorder.history.born(self._items)
        for step in loop:
            if loop.is_rolled:
                loop.begin()
            run(loop.item(step))
        if loop.is_rolled:
            loop.end()

    def result(self, run: Callable[["Listing"], object]) -> list[object]:
        run(self)
        return self._items

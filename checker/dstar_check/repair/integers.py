"""Arrays of integers, which cut off the fractions of what is stored in them."""

import ast
from collections.abc import Iterator
from typing import Any

import numpy as np

from dstar_check.blame.evidence import RECORDED, Evidence, record
from dstar_check.blame.hooks import Probe, is_real
from dstar_check.repair.edits import ATOM, Candidate, Source, Splice, within
from dstar_check.repair.priors import Cost
from dstar_core.source.rewriter import Site


class _Stores(Probe):
    """Notes where each array of integers is made, and the first store that truncates."""

    def __init__(self, patience: float) -> None:
        super().__init__(patience)
        self.truncated: dict[Site, Site] = {}  # the store, by the place that made the array
        self._made: dict[int, tuple[Site, Any]] = {}  # the array is kept, so that its id stays its
        self._stored: Any = None

    def value(self, site: Site, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind in "iub" and value.base is None:
            self._made.setdefault(id(value), (site, value))
        if site.node is getattr(site.statement, "value", None):
            self._stored = value
            if isinstance(site.statement, ast.AugAssign):  # its target came first
                self._check(site, self._stored_into)
        return super().value(site, value)

    def before(self, site: Site) -> None:
        self._stored = self._stored_into = None

    def target(self, site: Site, container: Any) -> Any:
        self._stored_into = container
        self._check(site, container)
        return container

    def _check(self, site: Site, container: Any) -> None:
        owner = container if getattr(container, "base", None) is None else container.base
        parts = self._stored if isinstance(self._stored, list | tuple) else [self._stored]
        if id(owner) in self._made and any(is_real(each) and np.any(each % 1) for each in parts):
            self.truncated.setdefault(self._made[id(owner)][0], site)


def truncations(evidence: Evidence) -> Iterator[tuple[Site, Candidate]]:
    """For each such array, an edit that makes it one of floats."""
    samples = [case.sample for case in evidence.wrong_cases[:RECORDED]]
    for made, store in record(
        evidence.judge, samples, _Stores(evidence.patience)
    ).truncated.items():
        source, node = Source(made.definition), made.node
        reason = (
            f"{source.quoted(node)} is an array of integers, so what line {store.span.line} "
            "stores in it is truncated"
        )
        for splice in _as_floats(source, node):
            yield made, Candidate(source, node, (splice,), Cost.TRUNCATION, reason)


def _as_floats(source: Source, node: ast.AST) -> Iterator[Splice]:
    if isinstance(node, ast.Call) and (given := [*node.args, *node.keywords]):
        for keyword in (each for each in node.keywords if each.arg == "dtype"):
            yield source.replace(keyword.value, "float")
            return
        end = max(source.range(each)[1] for each in given)
        if source.whole[end : source.range(node)[1]].strip(", \n") == ")":
            yield Splice(end, end, ", dtype=float")
    yield source.replace(node, within(source.text(node), ATOM) + ".astype(float)")

"""Pairing the intermediates of a derivative with the values that they differentiate."""

import ast
import functools
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.blame.claims import Arrangement, Claim, claims_of, readings
from dstar_check.blame.evidence import Allowance, Case, Evidence, record
from dstar_check.blame.hooks import Binding, Probe, Recording
from dstar_check.blame.quantities import Catalogue, Quantity
from dstar_check.results import Entry
from dstar_check.subjects.subject import Sample
from dstar_check.subjects.user_code import NoResultError, UserCodeError
from dstar_check.verdict.judge import Judge
from dstar_check.verdict.symptoms import SHOWN
from dstar_core.comments import read_comments
from dstar_core.errors import Span
from dstar_core.inputs.paths import copied
from dstar_core.source.rewriter import Site, target_named

RUNS_READ = 4  # of one statement in a loop
OF_LARGEST = 0.01  # a small entry of a stage is held to the accuracy of one this large
# The doubt that is added to a statement as a suspect: where its stage is wrong, right as its name
# claims, or equal to a derivative of a named value, to one of another, or to a mere value.
WRONG, AS_CLAIMED, OF_NAMED, OF_UNNAMED, OF_VALUE = -0.5, 2.0, 1.0, 0.5, 0.2


@dataclass
class Pairing:
    """One execution of a statement at one sample."""

    catalogue: Catalogue
    run: int
    found: Array
    right: bool
    quantity: Quantity
    reading: Arrangement | None = None  # where a name or a comment says what it is
    scale: float = 1.0

    @property
    def expected(self) -> Array:
        assert self.reading
        entries: Array = self.catalogue.arrays[self.quantity].ravel()[self.reading.places]
        return self.scale * entries

    @property
    def tolerance(self) -> Array:
        size = np.abs(self.expected)
        return np.asarray(self.catalogue.accuracy * (size + OF_LARGEST * size.max()))

    def entries(self, name: str) -> list[Entry]:
        """Of a wrong stage, the worst of the wrong ones. Of a right one, the first."""
        found = self.found
        if self.reading:
            expected = np.asarray(self.expected)
        else:
            array = self.catalogue.arrays[self.quantity]
            nearest = self.scale * array.ravel()[nearest_places(array, found / self.scale)]
            expected = np.where(found == 0, 0.0, nearest)
        places = np.flatnonzero(found) if found.any() else np.arange(found.size)
        if not self.right:
            gap = np.nan_to_num(np.abs(found - expected), nan=np.inf).ravel()
            places = np.argsort(-gap, kind="stable")
            places = places[(gap > self.tolerance.ravel())[places]]
        indices = (tuple(map(int, np.unravel_index(each, found.shape))) for each in places[:SHOWN])
        return [
            Entry(name + (str(list(at)) if at else ""), float(expected[at]), float(found[at]))
            for at in indices
        ]


def nearest_places(array: Array, found: Array) -> Array:
    """The place in the array of the entry nearest to each that was found."""
    order = np.argsort(array, axis=None)
    entries = array.ravel()[order]
    return order[np.searchsorted((entries[1:] + entries[:-1]) / 2, found)]


@dataclass
class Intermediate:
    binding: Binding
    pairings: list[Pairing] = field(default_factory=list)
    strays: int = 0  # executions that are paired with nothing
    is_copy: bool = False  # of another stage

    @property
    def site(self) -> Site:
        return self.binding.site

    @property
    def span(self) -> Span:
        """Of its name, in the statement that binds it."""
        site = self.site
        return site.definition.span(target_named(site.statement, self.binding.name) or site.node)

    @property
    def uses(self) -> list[str]:
        """The names that it reads, and its own if it builds on an earlier value."""
        statement = self.site.statement
        loaded = ast.walk(getattr(statement, "value", self.site.node))
        names = [node.id for node in loaded if isinstance(node, ast.Name)]
        is_update = isinstance(statement, ast.AugAssign) or any(
            isinstance(target, ast.Subscript) for target in getattr(statement, "targets", [])
        )
        return list(dict.fromkeys(names + [self.binding.name] * is_update))

    @property
    def miss(self) -> Pairing | None:
        return next((each for each in self.pairings if not each.right), None)

    @property
    def status(self) -> str:
        return (
            "wrong" if self.miss else "right" if self.pairings and not self.strays else "unpaired"
        )

    @property
    def credit(self) -> float:
        """How much it speaks for its statement. A mere match of constants says little."""
        if self.status != "right":
            return WRONG if self.miss else 0.0
        if all(each.reading for each in self.pairings):
            return AS_CLAIMED
        rescales = isinstance(getattr(self.site.statement, "op", None), ast.Mult | ast.Div)
        constant = len({each.found.tobytes() for each in self.pairings}) == 1
        if (
            constant
            or rescales
            or self.is_copy
            or all(_is_round(each.found) for each in self.pairings)
        ):
            return 0.0
        quantity = self.pairings[0].quantity
        return (
            OF_NAMED if quantity.of.name else OF_VALUE if quantity.kind == "value" else OF_UNNAMED
        )

    @property
    def meaning(self) -> str | None:
        if self.status == "unpaired":
            return None
        pairing = self.miss or self.pairings[0]
        return pairing.reading.meaning if pairing.reading else _describe(pairing)


def unpaired_inputs(stage: Intermediate, stages: list[Intermediate]) -> list[Intermediate]:
    """The unpaired stages that it reads, also through others. Its fault may lie in one of them."""
    found, wanted = [], set(stage.uses)
    position = next(number for number, each in enumerate(stages) if each is stage)
    for each in reversed(stages[:position]):
        if each.binding.name in wanted and each.site.definition is stage.site.definition:
            wanted.remove(each.binding.name)
            if each.status == "unpaired":
                found.append(each)
                wanted.update(each.uses)
    return found


def _is_round(array: Array) -> bool:
    return bool(np.all(array == array.round(2)))


def _describe(pairing: Pairing) -> str:
    quantity, point = pairing.quantity, pairing.catalogue.sample.point
    span = quantity.of.span
    of = quantity.of.name or (f"a value on line {span.line}" if span else "a value")
    by = (quantity.by and quantity.by.name) or ", ".join(str(b.path) for b in point.blocks)
    return {
        "value": of,
        "second": f"d2({of})/d({by})d({by})",
        "adjoint": f"d({pairing.catalogue.function_name})/d({of})",
        "directional": f"d({of}) along the direction",
    }.get(quantity.kind, f"d({of})/d({by})")


class StageReader:
    def __init__(self, judge: Judge, samples: list[Sample]) -> None:
        self.judge = judge
        self.catalogues = [Catalogue(judge, sample) for sample in samples]
        self._readings: dict[Any, list[Arrangement]] = {}

    def read(self) -> list[Intermediate]:
        """The stages of the derivative as its code is now, in the order in which they ran."""
        stages: dict[Any, Intermediate] = {}
        for catalogue in self.catalogues:
            runs: dict[Any, int] = {}
            for binding in own_bindings(self.judge, catalogue.sample):
                run = runs[binding.key] = runs.get(binding.key, -1) + 1
                if binding.value.dtype.kind == "f" and (run < RUNS_READ or not binding.is_partial):
                    stage = stages.setdefault(binding.key, Intermediate(binding))
                    if len(stage.pairings) + stage.strays < 4 * RUNS_READ:
                        pairing = self._pair(binding, run, catalogue)
                        stage.pairings += [pairing] if pairing else []
                        stage.strays += not pairing and bool(binding.value.any())
        seen = set()
        # Of stages with the same values, one whose name says what it is counts as the original.
        for stage in sorted(stages.values(), key=lambda s: not any(p.reading for p in s.pairings)):
            values = b"".join(each.found.tobytes() for each in stage.pairings)
            stage.is_copy = values in seen
            seen |= set() if stage.binding.name.endswith("()") else {values}
        return list(stages.values())

    def _pair(self, binding: Binding, run: int, catalogue: Catalogue) -> Pairing | None:
        found, scales = binding.value, dict.fromkeys((1.0, self.judge.subject.scale))
        claimed = [
            Pairing(catalogue, run, found, False, reading.quantity, reading, scale)
            for reading in self._claimed(binding, catalogue)
            for scale in scales
        ]
        gaps = [np.abs(found - each.expected) for each in claimed]
        for pairing, gap in zip(claimed, gaps, strict=True):
            if np.all(gap <= pairing.tolerance):
                pairing.right = True
                return pairing
        # `dx` may be a difference, but `a_u` is no plain value.
        is_explicit = any(each.reading and each.reading.is_explicit for each in claimed)
        for scale in scales:
            quantity = catalogue.containing(found / scale)
            # The entries of what it claims to be, in another order, or a few round numbers.
            by_chance = any(quantity == each.quantity for each in claimed) or (
                bool(claimed) and _is_round(found)
            )
            by_chance |= is_explicit and quantity is not None and quantity.kind == "value"
            if quantity and not by_chance:
                return Pairing(catalogue, run, found, True, quantity, scale=scale)
        if not claimed or binding.is_partial:
            return None
        return claimed[int(np.argmin([np.nan_to_num(gap.sum(), nan=np.inf) for gap in gaps]))]

    def _claimed(self, binding: Binding, catalogue: Catalogue) -> list[Arrangement]:
        comments = _comment_claims(tuple(binding.site.definition.lines))
        lines = range(binding.site.statement.lineno, binding.site.statement.end_lineno + 1)
        stated = tuple(comments[line] for line in lines if line in comments)
        key = catalogue, binding.name, stated, binding.value.shape
        if key not in self._readings:
            claims = stated or claims_of(binding.name, catalogue)
            self._readings[key] = [r for c in claims for r in readings(c, catalogue, key[-1])]
        return self._readings[key]


@functools.lru_cache(maxsize=8)
def _comment_claims(lines: tuple[str, ...]) -> dict[int, Claim]:
    return read_comments("".join(lines), "").claims


def own_bindings(judge: Judge, sample: Sample) -> list[Binding]:
    """Those of the derivative's run, without those of the function's run before it."""
    before = Recording()
    if not judge.subject.is_own_derivative:
        with suppress(UserCodeError):
            judge.subject.value(copied(sample.point.arguments), before)
    bindings = record(judge, [sample], Recording()).bindings[len(before.bindings) :]
    return bindings[:-1] if bindings and bindings[-1].name.endswith("()") else bindings


class StageEvidence(Evidence):
    """One wrong stage in place of the result, so that a later fault does not hide its repair."""

    needs_hooks = True

    def __init__(self, judge: Judge, stage: Intermediate, allowance: Allowance) -> None:
        self.key = stage.binding.key
        misses = {p.catalogue: p for p in reversed(stage.pairings) if not p.right}.values()
        self.runs = {p.catalogue.sample: p.run for p in misses}
        cases = [
            Case(p.catalogue.sample, [], p.expected.ravel(), p.tolerance.ravel(), p.found.ravel())
            for p in misses
        ]
        super().__init__(judge, cases, allowance)

    def probe(self) -> Probe:
        return Recording(self.patience)

    def observe(self, case: Case, probe: Probe | None, is_free: bool = False) -> Array | None:
        assert isinstance(probe, Recording)
        probe.bindings.clear()
        return super().observe(case, probe, is_free)

    def _entries(self, case: Case, result: object, probe: Probe | None) -> Array:
        assert isinstance(probe, Recording)
        values = [each.value for each in probe.bindings if each.key == self.key]
        run = self.runs[case.sample]
        if run >= len(values) or values[run].size != case.found.size:
            raise NoResultError("the stage no longer runs, or has another size")
        return values[run].reshape(case.found.shape)

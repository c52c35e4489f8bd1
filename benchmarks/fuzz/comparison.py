"""One point's results, held against the oracle along random directions."""

from collections.abc import Iterator
from itertools import chain, islice, permutations

import numpy as np

from .findings import CONTRACTIONS, Finding, Mismatch, Probe, Verdict
from .oracle import Array, Estimate, Oracle
from .points import Point
from .subjects import Subject

# A kink can hide along one direction by chance, so a mismatch must show along one of these too.
SECOND_OPINIONS = 3
# A wrong entry is sought among this many inputs; beyond, the report gives a random direction.
ENTRIES_SOUGHT = 330
# No derivative is wrong by less than this. Far out, where the unit of a step is large, the
# oracle could otherwise see the rounding of terms of order 1.
ROUNDING = 1e-13


class Comparison:
    def __init__(self, subject: Subject, oracle: Oracle, point: Point) -> None:
        self.subject, self.oracle, self.point = subject, oracle, point
        self.options = subject.program.options
        self.rng = np.random.default_rng(abs(point.x).view(np.uint64)[:4].tolist())

    def spread(self, shape: tuple[int, ...]) -> Array:
        """Random entries of both signs. None is small, so that no entry of a result is hidden."""
        sizes = self.rng.uniform(0.5, 1, shape).round(4)
        return np.asarray(sizes * self.rng.choice((-1, 1), shape))

    def random_probe(self) -> Probe:
        v, w = (self.point.reach * self.spread(self.point.x.shape) for _ in range(2))
        return Probe(v, w, self.spread(self.oracle.plain.shape))

    def entry_probes(self) -> Iterator[Probe]:
        """Probes of single inputs, and of pairs where the size is small."""
        reach, size = self.point.reach, len(self.point.x)
        units, ones = reach * np.eye(size), np.ones(self.oracle.plain.shape)
        second = bool({"hessian", "hvp"}.intersection(self.options.returns))
        diagonal = ((i, i) for i in range(size))
        pairs = chain(diagonal, permutations(range(size), 2) if second else ())
        for i, j in islice(pairs, ENTRIES_SOUGHT):
            name = (
                f"by x[{i}]" + f" and x[{j}]" * second + f", in steps of {reach:g}" * (reach != 1)
            )
            yield Probe(units[i], units[j], ones, name)

    def expected(self, kind: str, probe: Probe) -> Estimate | None:
        if kind == "value":
            return self.oracle.value(probe.v)
        if kind in ("hessian", "hvp"):
            return self.oracle.mixed(probe.v, probe.w)
        slope = self.oracle.along(probe.v, 1)
        return slope.weighted(probe.weights) if slope and kind == "vjp" else slope

    def shape(self, kind: str) -> tuple[int, ...]:
        outputs = () if kind == "vjp" else self.oracle.plain.shape
        return outputs + self.point.x.shape * len(CONTRACTIONS[kind])

    @np.errstate(all="ignore")
    def judge(self, kind: str, result: Array, probe: Probe) -> Finding:
        shape = self.shape(kind)
        if (
            self.options.sparse
            and kind in ("jacobian", "hessian")
            and result.size == np.prod(shape)
        ):
            result = result.reshape(shape)
        if result.shape != shape:
            return Finding(Verdict.WRONG, f"{kind}: expected shape {shape}, found {result.shape}")
        expected = self.expected(kind, probe)
        if expected is None:
            return Finding(Verdict.UNDECIDED)
        for direction in probe.contractions(kind).values():
            used = direction != 0
            result = result[..., used] @ direction[used]
        order = {"value": 0, "hessian": 2, "hvp": 2}.get(kind, 1)
        allowed = expected.allowed + ROUNDING * self.point.reach**order
        excess = abs(result - expected.value) / allowed
        if np.all(excess <= 1):
            return Finding(Verdict.RIGHT)
        entry = int(np.argmax(excess))
        true, found, bound = (float(np.ravel(a)[entry]) for a in (expected.value, result, allowed))
        what = kind if kind == "value" else f"{kind} {probe.name}"
        detail = f"{what}: expected {true:.10g} within {bound:.0e}, found {found:.10g}"
        return Finding(Verdict.WRONG, detail, mismatch=Mismatch(kind, probe, entry, true, bound))

    def under(self, probe: Probe) -> Finding:
        """The finding for the first wrong result, else for the last result."""
        results = self.subject.results(self.point, probe.direction(self.options.returns))
        finding = Finding(Verdict.UNDECIDED)
        for kind, result in results.items():
            finding = self.judge(kind, result, probe)
            if finding.verdict is Verdict.WRONG:
                break
        return finding

    def first_wrong(self, probes: Iterator[Probe]) -> Finding | None:
        return next((f for f in map(self.under, probes) if f.verdict is Verdict.WRONG), None)

    def smooth(self) -> bool:
        return self.expected(self.options.returns[-1], self.random_probe()) is not None

    def finding(self, locate: bool) -> Finding:
        """With `locate`, a wrong result is narrowed to one entry where that is possible."""
        first = self.under(self.random_probe())
        if first.verdict is not Verdict.WRONG:
            return first
        if self.point.tied and self.subject.warned:
            return Finding(Verdict.WARNED)
        if not self.first_wrong(self.random_probe() for _ in range(SECOND_OPINIONS)):
            return Finding(Verdict.UNDECIDED)
        return (locate and self.first_wrong(self.entry_probes())) or first

"""Comparing one part of a derivative with the symbolic and numeric references at a sample."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.lifts import Unprojected
from dstar_check.subjects.subject import Part, Sample, Subject
from dstar_check.subjects.user_code import NoResultError
from dstar_check.verdict import layouts, projections
from dstar_check.verdict.entries import EPS, dust, off_diagonal
from dstar_check.verdict.entries import Comparison as Comparison
from dstar_check.verdict.numeric import AGREEMENT, Numeric, schroeder_score
from dstar_check.verdict.probes import Probes, grouped_directions, project
from dstar_check.verdict.roundoff import RUNS, SAFETY, ULPS, Jitter, last_digits
from dstar_check.verdict.simulations import Rolled, affordable_columns
from dstar_check.verdict.solvers import LOOSEST, SOLVER, solver_accuracy
from dstar_check.verdict.symbolic import Symbolic
from dstar_core.errors import DstarError
from dstar_core.kinds import Perturbed
from dstar_core.source.hooks import Hooks

TYPED = 1e-8  # the accuracy of a constant typed to nine digits
SERIES = 1e-4  # of an entry's usual size: what a truncated series may lose in a rare branch
SATURATED = 1e-13  # and what rounding may leave of it far out, where the slope has died away
MOST_COLUMNS = 2000  # for differences; beyond, directions stand in for entries
LONG_TRACE = 1000  # instructions
SMALL_ENTRY = 0.1  # of the largest: a smaller entry gets the declared slack of one this large
GROUPS, SECOND_GROUPS = 32, 8  # directions in place of all columns, and on a Hessian's other side
MANY_DECISIONS = 8  # in one trace: more suggest a loop that ends on a tolerance


class References:
    """Both references for one pair, and what has been learnt about which to trust."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.has_source = bool(subject.function_source and subject.derivative_source)
        self.forget()

    def forget(self) -> None:
        """For when the inputs are drawn in another way."""
        self.obstacle: DstarError | None = None  # why there is no symbolic reference
        self._columns: int | None = None  # for differences, where each call is costly
        self.rolled = Rolled(self.subject)
        self.reading = layouts.Reading()
        self.has_solver = False
        self.accuracy = SOLVER  # of the solver, if there is one
        self.usual: dict[tuple[Part, Any], Any] = {}  # the size of each entry at ordinary samples
        self._sizes: dict[tuple[Part, Any], list[Any]] = {}

    @property
    def is_long(self) -> bool:
        """Whether the function runs long, and has no trace step by step."""
        return self._columns is not None

    def is_costly(self, sample: Sample) -> bool:
        """Whether the function runs long, with a trace or without."""
        exact = self.symbolic(sample)
        return len(exact.instructions) >= LONG_TRACE if exact else self.is_long

    def matrix(self, result: object, sample: Sample, part: Part) -> Any:
        if isinstance(result, Unprojected):
            a, b = (self.matrix(each, sample, part) for each in (result.nearer, result.farther))
            return 2 * layouts.dense(a) - layouts.dense(b)
        count, layout = len(self.subject.kinds), self.subject.layout
        return layouts.read(result, part, count, sample, layout, self.reading)

    def found(self, result: object, sample: Sample, part: Part, probes: Probes) -> Array:
        return project(self.matrix(result, sample, part), sample, part, probes)

    def is_diagonal(self, part: Part, sample: Sample) -> bool:
        return self.subject.layout == "diagonal" and layouts.has_diagonal(part, sample)

    def learn_sizes(self, comparison: Comparison) -> None:
        if comparison.sample.role == "ordinary":
            key, size = (comparison.part, comparison.found.shape), np.abs(comparison.expected)
            seen = self._sizes.setdefault(key, [])
            seen.append(np.nan_to_num(size))
            self.usual[key] = np.median(seen, axis=0)

    def at_kink(self, sample: Sample) -> bool:
        symbolic = self.symbolic(sample)
        return bool(symbolic and symbolic.at_kink)

    def symbolic(self, sample: Sample) -> Symbolic | None:
        if "symbolic" not in sample.memo:
            sample.memo["symbolic"] = None if self.obstacle else self._trace(sample)
        return sample.memo["symbolic"]  # type: ignore[no-any-return]

    def _trace(self, sample: Sample) -> Symbolic | None:
        try:
            symbolic = Symbolic(self.subject, sample)
        except DstarError as error:
            if sample.role == "ordinary":
                self.obstacle, self._columns = error, affordable_columns(self.subject, sample)
            return None
        self.subject.runner = symbolic.trace.function
        if loop := symbolic.trace.tolerance_loop:
            self.obstacle = DstarError("it has a loop that ends on a tolerance", loop)
            self.has_solver = True
            return None
        return symbolic

    def compare(
        self, sample: Sample, part: Part, result: object, probes: Probes | None = None
    ) -> Comparison:
        """`result` is None where the derivative gave none; every entry is then wrong."""
        if part.order == 0:
            return self._compare_value(sample, part, result)
        if not (self.subject.projected and part.kind == "hessian"):
            return self._compare_slope(sample, part, result, probes)
        exact = self._compare_slope(sample, part, result, Probes())
        exact.expected, exact.tolerance = projections.targeted(
            self.subject, exact, lambda other: self.found(other, sample, part, Probes())
        )
        return exact

    def _compare_slope(
        self, sample: Sample, part: Part, result: object, probes: Probes | None
    ) -> Comparison:
        symbolic = self.symbolic(sample) if sample.role != "guard" else None
        perturbed = any(isinstance(block.kind, Perturbed) for block in sample.point.blocks)
        comparison = None
        if symbolic and not (perturbed and part.order == 2):
            with suppress(DstarError, np.linalg.LinAlgError, MemoryError):
                comparison = self._by_trace(symbolic, part, result, probes)
        elif self.is_long and sample.role == "ordinary" and not (probes or self.has_solver):
            comparison = self._by_rolled(sample, part, result)
        return comparison or self._by_differences(sample, part, result, probes)

    def _blank(self, sample: Sample, part: Part, result: object, probes: Probes) -> Array:
        """What was found, as a multiple of the true derivative."""
        if result is not None:
            return self.found(result, sample, part, probes)
        n, m = len(sample.point.scales), 1 if part.kind == "vjp" else sample.value.size
        left, right = (n if each is None else each.shape[1] for each in (probes.left, probes.right))
        shape = (
            m * (left if part.order == 2 else 1),
            1 if part.kind in ("value", "jvp", "hvp") else right,
        )
        return np.full(shape, np.nan)

    def _compare_value(self, sample: Sample, part: Part, result: object) -> Comparison:
        expected, found = sample.value.reshape(-1, 1), self._blank(sample, part, result, Probes())
        comparison = Comparison(sample, part, Probes(), expected, 0 * expected, found, ())
        self._allow(comparison)
        if comparison.wrong.any():
            symbolic = self.symbolic(sample)
            noise = symbolic.noise(part, Probes()) if symbolic else EPS * np.abs(expected).max()
            self._allow(comparison, noise + self.own_noise(comparison))
        return comparison

    def _by_trace(
        self, symbolic: Symbolic, part: Part, result: object, probes: Probes | None
    ) -> Comparison | None:
        sample, scale = symbolic.sample, self.subject.scale
        if probes is None:
            whole = part.kind in ("jvp", "hvp") or symbolic.affords_entries(symbolic.subject(part))
            probes = Probes(None if whole else grouped_directions(sample, 2))
        expected, found = (
            scale * symbolic.derivative(part, probes),
            self._blank(sample, part, result, probes),
        )
        if not np.isfinite(expected).all():
            return None
        curved = part.order == 2 and any(block.is_constrained for block in sample.point.blocks)
        oracles = ("symbolic",) if curved else ("symbolic", "numeric")
        comparison = Comparison(
            sample, part, probes, expected, np.zeros(expected.shape), found, oracles
        )
        self._allow(comparison)
        if not comparison.wrong.any():
            return (
                comparison
                if curved or self._passes_schroeder(comparison) or self._is_faithful(symbolic, part)
                else None
            )
        self._allow(
            comparison, abs(scale) * symbolic.noise(part, probes) + self.own_noise(comparison)
        )
        if curved:
            return comparison
        if not self._is_faithful(symbolic, part):
            return None
        if comparison.wrong.any() and (symbolic.at_kink or self._differences_side_with(comparison)):
            return None
        return comparison

    def _by_rolled(self, sample: Sample, part: Part, result: object) -> Comparison | None:
        if (exact := self.rolled.derivative(sample, part)) is None:
            return None
        # The generated code counts only where differences of the function bear it out.
        probes = Probes(None if part.kind == "jvp" else grouped_directions(sample, 1))
        slope = exact if probes.right is None else exact @ probes.right
        estimate = Numeric(self.subject, sample, False).derivative(part, probes, slope)
        if estimate.rules_out(slope).any():
            return None
        scale, found = self.subject.scale, self._blank(sample, part, result, Probes())
        comparison = Comparison(
            sample, part, Probes(), scale * exact, 0 * exact, found, ("symbolic", "numeric")
        )
        self._allow(comparison)
        if comparison.wrong.any():
            noise = abs(scale) * self.rolled.noise(sample, part, exact)
            self._allow(comparison, noise + self.own_noise(comparison))
        return comparison

    def _passes_schroeder(self, comparison: Comparison) -> bool:
        """The hand-written part against the function, or against the gradient returned with it."""
        sample, part, subject = comparison.sample, comparison.part, self.subject
        whole = {
            each.order: each for each in subject.parts if each.kind not in ("jvp", "vjp", "hvp")
        }
        if (
            whole.get(part.order) != part
            or (part.order == 2 and 1 not in whole)
            or self.subject.layout == "diagonal"
        ):
            return False
        direction = grouped_directions(sample, 1)
        runs: dict[bytes, Any] = {}

        def run(step: Array) -> Any:
            key = step.tobytes()
            runs[key] = runs.get(key) or subject.run(sample, step=step)
            return runs[key]

        def lower(step: Array) -> Array:
            value, result = run(step)
            return np.ravel(
                self.subject.scale * sample.comparable(value)
                if part.order == 1
                else self.found(result, sample, whole[1], Probes())
            )

        with suppress(NoResultError):
            slope = lambda step: self.found(run(step)[1], sample, part, Probes(direction)).ravel()  # noqa: E731
            return schroeder_score(lower, slope, direction[:, 0])[2] <= AGREEMENT / 10
        return False

    def _is_faithful(self, symbolic: Symbolic, part: Part) -> bool:
        """Whether the trace's slope is the function's, as far as differences can tell."""
        sample = symbolic.sample
        if ("faithful", part) not in sample.memo:
            part_at_large = replace(
                part, kind={"jvp": "jacobian", "hvp": "hessian"}.get(part.kind, part.kind)
            )
            probes = Probes(grouped_directions(sample, 1), grouped_directions(sample, 1))
            traced = symbolic.derivative(part_at_large, probes)
            # A trace that made decisions may be of a search, whose small steps have another slope.
            numeric = Numeric(
                self.subject, sample, len(symbolic.trace.program.decisions) > MANY_DECISIONS
            )
            estimate = numeric.derivative(part_at_large, probes, traced)
            faithful = not estimate.rules_out(traced).any() or not (
                estimate.rules_out(traced, SAFETY * symbolic.noise(part_at_large, probes)).any()
            )
            sample.memo["faithful", part] = faithful
            if (
                not faithful
                and not symbolic.at_kink
                and sample.role == "ordinary"
                and part.order == 1
            ):
                self.obstacle = DstarError("the slope of its trace disagrees with differences")
                self.has_solver = numeric.has_solver
        return bool(sample.memo["faithful", part])

    def _differences_side_with(self, comparison: Comparison) -> bool:
        """Whether, at the worst entry, differences confirm the user and contradict the trace."""
        found, expected = (
            each / self.subject.scale for each in (comparison.found, comparison.expected)
        )
        gap = np.where(comparison.wrong, np.nan_to_num(np.abs(found - expected), nan=0.0), -1.0)
        worst = np.arange(gap.size).reshape(gap.shape) == np.argmax(gap)
        numeric = Numeric(self.subject, comparison.sample, False)
        estimate = numeric.derivative(comparison.part, comparison.probes, found, worst)
        sharp = estimate.error <= SOLVER * np.abs(estimate.value)
        return bool(
            np.any(worst & sharp & estimate.rules_out(expected) & ~estimate.rules_out(found))
        )

    def _by_differences(
        self, sample: Sample, part: Part, result: object, probes: Probes | None
    ) -> Comparison:
        n, scale = len(sample.point.scales), self.subject.scale
        if probes is None and self._columns and n**part.order > self._columns:
            groups = int(self._columns ** (1 / part.order))
            probes = Probes(grouped_directions(sample, groups), grouped_directions(sample, groups))
        if (
            probes is None
            and part.order == 2
            and n * (n if part.kind == "hessian" else 1) > MOST_COLUMNS / 2
        ):
            right = grouped_directions(sample, SECOND_GROUPS) if part.kind == "hessian" else None
            probes = Probes(right, grouped_directions(sample, GROUPS))
        large = n > MOST_COLUMNS or n * sample.value.size > 1000 * MOST_COLUMNS
        probes = probes or Probes(grouped_directions(sample, GROUPS) if large else None)
        found = self._blank(sample, part, result, probes)
        estimate = Numeric(self.subject, sample, self.has_solver).derivative(
            part, probes, found / scale
        )
        expected, error = scale * estimate.value, abs(scale) * estimate.error
        if part.order == 2 and any(b.is_constrained and not b.is_flat for b in sample.point.blocks):
            error = error + np.inf  # along a curve, second differences hold more than the Hessian
        if self.has_solver:
            size = np.abs(np.nan_to_num(expected))
            error = error + self.accuracy * (size + SMALL_ENTRY * size.max(axis=1, keepdims=True))
        comparison = Comparison(sample, part, probes, expected, error, found, ("numeric",))
        self._allow(comparison)
        if comparison.wrong.any():
            self._allow(comparison, self.own_noise(comparison))
        if comparison.wrong.any() and self._finds_solver(comparison):
            return self._by_differences(sample, part, result, probes)
        return comparison

    def _finds_solver(self, comparison: Comparison) -> bool:
        """Whether a near miss is owed to a solver that tracing did not get to see."""
        sample = comparison.sample
        gap = np.abs(comparison.found - comparison.expected)[comparison.wrong].max()
        near = gap <= 2 * LOOSEST * np.abs(np.nan_to_num(comparison.expected)).max()
        if self.has_solver or not self.obstacle or not near:
            return False
        if "solver" not in sample.memo:
            sample.memo["solver"] = solver_accuracy(self.subject, sample)
        if sample.memo["solver"]:
            self.has_solver, self.accuracy = True, sample.memo["solver"]
        return self.has_solver

    def _allow(self, comparison: Comparison, noise: Array | None = None) -> None:
        """Widen the tolerance: first by what the user declared, then by the rounding noise."""
        sample, part = comparison.sample, comparison.part
        size = np.abs(np.nan_to_num(comparison.expected))
        if noise is not None:
            noise = np.nan_to_num(noise, nan=0.0)
            typed = np.minimum(TYPED * noise / (ULPS * EPS), 10 * TYPED * size.max())
            comparison.tolerance = (
                comparison.tolerance + SAFETY * noise + typed + dust(comparison, noise)
            )
            return
        eps = max(np.finfo(comparison.found.dtype).eps, np.finfo(sample.value.dtype).eps)
        allowance = max(TYPED, SAFETY * float(eps)) * size
        if rtol := self.subject.rtol:
            allowance += rtol * np.maximum(size, SMALL_ENTRY * size.max())
            allowance += rtol * self.usual.get((part, size.shape), 0.0)
        # The basis of the coordinates is found by differences, and a lifted result extrapolated.
        if any(block.plus for block in sample.point.blocks) or self.subject.is_lifted:
            allowance += TYPED * size.max()
        if sample.role != "ordinary":
            # A series that can be seen is judged by its terms, and needs no allowance here.
            is_unseen = sample.role == "guard" or not self.has_source
            is_flushed = (size == 0) | (comparison.found == 0)
            share = SERIES if is_unseen else np.where(is_flushed, TYPED, SATURATED)
            allowance += share * self.usual.get((part, size.shape), size.max())
        if self.is_diagonal(part, sample):
            allowance += off_diagonal(comparison)
        comparison.tolerance = comparison.tolerance + allowance

    def own_noise(self, comparison: Comparison) -> Array:
        """How far rounding errors move the hand-written entries."""
        sample, hooks, rng = comparison.sample, Jitter(), np.random.default_rng(0)
        noise = np.zeros(comparison.found.shape)

        def change(through: Hooks | None, step: Array) -> Array:
            result = self.subject.run(sample, through, step)[1]
            found = self.found(result, sample, comparison.part, comparison.probes)
            return np.asarray(np.abs(found - comparison.found))

        # In a long run the last digits of the input stir every rounding anyway.
        ways = [None] if self.is_long else [hooks, None]
        if hooks in ways:
            with suppress(NoResultError):
                self.subject.run(sample, hooks)
        for _ in range(RUNS):
            hooks.rewind(rng)
            step = last_digits(sample.point, rng)
            for through in ways:
                with suppress(NoResultError):
                    noise = np.fmax(noise, change(through, step))
                    break
        return np.where(np.isfinite(noise), noise, 0.0)

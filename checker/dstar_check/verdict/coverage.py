"""Seeking inputs for the branches that random samples missed.

Each comparison of floats has two goals, true and false. The distance to one that was missed is
the gap between the two sides, and Newton steps on that gap lead to it.
"""

import ast
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.verdict.harness import Harness, Sample
from dstar_check.verdict.sampling import Sampler
from dstar_check.writing.insertion import SIGNATURE
from dstar_core import kinds
from dstar_core.errors import Span
from dstar_core.inputs.drawing import bounds, neighbourhood
from dstar_core.inputs.paths import copied
from dstar_core.source.hooks import Hooks
from dstar_core.source.instrument import Site

Goal = tuple[Site, int, bool]  # the place, which of its comparisons, and the outcome
REACH = 100.0  # how far an unbounded input may be pushed
GUARD = 1e-6  # a threshold this near 0 or 1 guards a singularity
SMALL = 0.1  # below a threshold this small, a series may stand in for a formula
WORK = 400_000  # hook calls that the whole search may take
MOST_SOUGHT = 24
_KINKED = {
    **dict.fromkeys((abs, np.abs, np.fabs, np.sign, math.fabs), 0),
    **dict.fromkeys((max, min, np.maximum, np.minimum), 1),
    np.clip: 2,
}
_STEPPED = frozenset(
    ("int", "floor", "ceil", "round", "trunc", "clip", "interp", "searchsorted", "digitize")
)


class Watcher(Hooks):
    def __init__(self) -> None:
        super().__init__()
        self.distances: dict[Goal, float] = {}  # negative where the goal was met
        self.guards: set[Site] = set()
        self.branches: dict[Site, set[bool]] = {}
        self.work = 0
        self.is_blind = False  # whether something was called that branches out of sight
        self.in_series = False  # whether the last run fell below a small threshold
        self._gaps: dict[ast.AST, Any] = {}

    def watch(self, harness: Harness, sample: Sample) -> dict[Goal, float]:
        self.distances, self.in_series = {}, False
        # What is raised here is found again, and reported, by the verdict.
        with suppress(Exception):
            harness.run(sample, self)
        return self.distances

    def note(self, site: Site, number: int, gap: Any) -> None:
        """`gap` is negative where the comparison is true."""
        self.work += 5 + gap.size // 50
        for outcome, distance in (
            (True, np.fmin.reduce(gap, None)),
            (False, -np.fmax.reduce(gap, None)),
        ):
            goal = site, number, outcome
            self.distances[goal] = min(self.distances.get(goal, math.inf), float(distance))

    def gap(self, site: Site, left: Any, right: Any) -> Any:
        sides: list[Any] = [
            side for side in (left, right) if isinstance(side, int | float | np.ndarray | np.number)
        ]
        if len(sides) < 2 or site.ends_loop or np.result_type(left, right).kind != "f":
            return None
        for side in sides:
            if not np.ndim(side) and 0 < min(abs(side), abs(abs(side) - 1)) <= GUARD:
                self.guards.add(site)
        gap = np.asarray(left - right)
        return gap if gap.size else None

    def compare(self, site: Site, left: Any, right: Any) -> Any:
        outcome = super().compare(site, left, right)
        if site.name not in ("Eq", "NotEq") and (gap := self.gap(site, left, right)) is not None:
            self._gaps[site.node] = gap = gap if site.name.startswith("L") else -gap
            self.note(site, 0, gap)
            for size, limit in ((left, right), (right, left)):
                if not np.ndim(limit) and 0 < limit <= SMALL:
                    self.in_series |= bool(np.any((size >= 0) & (size < limit)))
        return outcome

    def value(self, site: Site, value: Any) -> Any:
        self.work += 1 + getattr(value, "size", 0) // 500 if type(value) is np.ndarray else 1
        node = site.node
        if type(node) is ast.BinOp and node.left in self._gaps and node.right in self._gaps:
            either = np.maximum if isinstance(node.op, ast.BitAnd | ast.Mult) else np.minimum
            self._gaps[node] = either(self._gaps[node.left], self._gaps[node.right])
            self.note(site, 0, np.asarray(self._gaps[node]))
        return value

    def branch(self, site: Site, test: Any) -> Any:
        if any(node in self._gaps for node in _comparisons(site.node)):
            self.branches.setdefault(site, set()).add(bool(test))
        elif isinstance(site.node, ast.Compare):
            self.distances[site, -1, bool(test)] = -1.0
        return test

    def callee(self, site: Site, function: Any) -> Any:
        thresholds = next((n for kinked, n in _KINKED.items() if kinked is function), None)
        if thresholds is None:
            self.is_blind |= (
                getattr(site.node.func, "attr", getattr(site.node.func, "id", "")) in _STEPPED
            )
            return super().callee(site, function)

        def watched(*arguments: Any, **options: Any) -> Any:
            for number, threshold in enumerate(
                arguments[1 : 1 + thresholds] if thresholds else [0]
            ):
                gap = self.gap(site, arguments[0], threshold) if arguments else None
                if gap is not None and site not in self.guards:
                    self.note(site, number, gap)
            return function(*arguments, **options)

        return watched


def _comparisons(test: ast.AST) -> list[ast.AST]:
    if isinstance(test, ast.BoolOp):
        return [each for value in test.values for each in _comparisons(value)]
    return _comparisons(test.operand) if isinstance(test, ast.UnaryOp) else [test]


class Coverage:
    def __init__(self, sampler: Sampler, samples: list[Sample]) -> None:
        self.sampler, self.watcher = sampler, Watcher()
        self.nearest: dict[Goal, tuple[float, Sample]] = {}
        self.varies: set[Goal] = set()
        self.sought: list[Sample] = []
        for sample in samples:
            self.visit(sample)

    def visit(self, sample: Sample) -> tuple[dict[Goal, float], list[Goal]]:
        """The sample's distances, and the goals that it is the first to meet."""
        distances, new = self.watcher.watch(self.sampler.harness, sample), []
        for goal, distance in distances.items():
            before = self.nearest.get(goal, (math.inf,))[0]
            self.varies |= {goal} if before not in (distance, math.inf) else set()
            if distance < before:
                self.nearest[goal] = distance, sample
                new += [goal] if distance < 0 <= before else []
        return distances, new

    def try_out(self, arguments: Any) -> dict[Goal, float]:
        self.watcher.work += 150
        sample = self.sampler.sample(arguments, "sought")
        if sample is None:
            return {}
        distances, new = self.visit(sample)
        if new:
            guards = self.watcher.guards
            if any(goal[0] in guards and abs(gap) <= GUARD for goal, gap in distances.items()):
                sample.role = "guard"
            self.sought.append(sample)
        return distances

    def missed(self) -> list[Goal]:
        return [goal for goal, (distance, _) in self.nearest.items() if distance >= 0]

    def seek(self) -> list[Sample]:
        """New samples, each of which takes a branch that no other took."""
        self.watcher.work, tried = 0, set[Goal]()
        while (open_goals := [g for g in self.missed() if g not in tried]) and not self._spent():
            tried.add(open_goals[0])
            self._approach(open_goals[0])
        # Values that are not drawn from intervals can only be drawn again.
        redrawn = (
            kinds.Drawn,
            kinds.Integer,
            kinds.Unit,
            kinds.Symmetric,
            kinds.Rotation,
            kinds.Perturbed,
        )
        patient = any(isinstance(kind, redrawn) for kind in self.sampler.inputs.values())
        for number in range(4000 if patient else 40):
            if self._spent() or not self.varies.intersection(self.missed()):
                break
            self.try_out(self.sampler.draw(number))
        return self.sought

    def _spent(self) -> bool:
        return self.watcher.work > WORK or len(self.sought) >= MOST_SOUGHT

    def _approach(self, goal: Goal) -> None:
        distance, start = self.nearest[goal]
        x, low, high, arguments_at = self._box(start)
        width = np.minimum(high - low, 1 + np.abs(x))

        def distance_at(point: Any) -> float:
            return self.try_out(arguments_at(np.clip(point, low, high))).get(goal, math.inf)

        for _ in range(16 if x.size else 0):
            probes = np.eye(x.size) if x.size <= 32 else self.sampler.rng.normal(size=(8, x.size))
            h = min(1e-5, max(distance, 1e-9) * 1e-2)
            inward = np.where(x + x < low + high, width, -width)
            slopes = (
                np.array([distance_at(x + h * inward * probe) - distance for probe in probes]) / h
            )
            slopes[~np.isfinite(slopes)] = 0
            if self.nearest[goal][0] < 0 or not slopes.any() or self._spent():
                return
            step = -distance * inward * (slopes @ probes) / (slopes @ slopes)
            for length in (1.05, 1.0005, 0.5, 0.1):
                if (reached := distance_at(x + length * step)) < distance:
                    x, distance = np.clip(x + length * step, low, high), reached
                    break
            else:
                return
            if distance < 0:
                return

    def _box(self, start: Sample) -> tuple[Any, Any, Any, Callable[[Any], Any]]:
        """The free entries as one vector, its limits, and the way back to arguments."""
        boxes = self.sampler.boxes(start.point.arguments)
        limits = [interval(kind, np.asarray(value)) for _, kind, value in boxes]
        x, low, high = (
            np.concatenate([np.zeros(0), *map(np.ravel, column)])
            for column in (
                [box[2] for box in boxes],
                [a for a, _ in limits],
                [b for _, b in limits],
            )
        )

        def arguments_at(vector: Any) -> Any:
            arguments, offset = copied(start.point.arguments), 0
            for path, _, value in boxes:
                entries = vector[offset : offset + np.size(value)].reshape(np.shape(value))
                path.set(arguments, entries.astype(np.asarray(value).dtype)[()])
                offset += np.size(value)
            return arguments

        return x, low, high, arguments_at

    def unreached(self) -> list[tuple[Span, bool]]:
        """The tests of floats that always came out one way, with the outcome that never came."""
        found = []
        for site, outcomes in self.watcher.branches.items():
            missing = not next(iter(outcomes))
            block = site.parent.body if missing else site.parent.orelse
            varied = {goal[0].node for goal in self.varies}.intersection(_comparisons(site.node))
            guarded = {each.node for each in self.watcher.guards}.intersection(
                _comparisons(site.node)
            )
            raises = isinstance(block, list) and any(isinstance(each, ast.Raise) for each in block)
            is_generated = SIGNATURE in " ".join(
                str(site.definition.code.co_consts[:1]).replace("\\n", " ").split()
            )
            if len(outcomes) == 1 and varied and not (raises or guarded or is_generated):
                found.append((site.span, missing))
        return found


def interval(kind: Any, value: Any) -> tuple[Any, Any]:
    """Finite limits for a search, a little inside the declared ones."""
    if isinstance(kind, kinds.Near):
        centre, radius = neighbourhood(kind)
        return centre - radius, centre + radius
    low, high = bounds(kind, value.shape)
    reach = REACH * np.maximum(1.0, np.abs(value) / 10)
    low, high = np.where(low > -np.inf, low, -reach), np.where(high < np.inf, high, reach)
    margin = 1e-6 * (np.minimum(high - low, np.maximum(low, 1e-6)) if kind.log else high - low)
    return low + margin, high - margin

"""Seeking a sample in every piece of a function and of its derivative.

Lines through the known samples are scanned for the places where a switch changes its piece. A
point on a line becomes a sample if it lies in a piece, or in two at once, that no sample has lain
in, and further lines then go through it. Newton steps lead to the pieces that the lines missed.
"""

import math
from collections import deque
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Sample
from dstar_check.verdict.boxes import Box
from dstar_check.verdict.coverage import Coverage, Goal
from dstar_check.verdict.guards import is_tiny, thin_guards
from dstar_check.verdict.lines import Edge, LineScan
from dstar_check.verdict.sampler import Sampler
from dstar_check.verdict.switches import Form, Reading
from dstar_check.verdict.watcher import Watcher
from dstar_core.inputs.paths import Arguments

# The work of one search, in calls of a hook: enough for so many runs, but within these limits.
RUNS, LEAST_WORK, MOST_WORK = 250, 300_000, 1_500_000
PATIENCE = 30  # times the work of an ordinary run, after which one far out is cut short
MOST_SOUGHT = 96
MOST_BARREN = 6  # lines in a row that bring nothing new
MOST_AXES = 6  # lines through one sample that move a single entry
LINE_MARGIN = 7e-4  # of an interval: lines keep about as far from the bounds as ordinary draws do
NEWTON_STEPS, LEAST_STEP = 16, 1e-7  # the second leads off an edge
# A difference step is a share of the distance to the edge, so as not to cross it, within limits.
PROBE_SHARE, WIDEST_PROBE, LEAST_DISTANCE = 1e-2, 1e-5, 1e-9
LENGTHS = (1.05, 1.0005, 0.5, 0.1)  # of a Newton step: past the edge, just past it, then damped
PARABOLIC = (0.1, 0.5)  # of the distance: a Newton step on a parabola leaves a quarter
# Of the budget: for lines, for missed pieces, and for lines again.
FIRST_SCAN, APPROACH, SECOND_SCAN = 0.5, 0.5, 0.2
REDRAW_SHARE = 0.1  # where lines can move every input, new draws add little
REDRAWS, PATIENT_REDRAWS = 40, 4000
VANISHED = 1e-13  # of its old size: what rounding leaves of an entry that was moved to 0


class _SpentError(Exception):
    """The search has had its share of work."""


def _has_vanished(sample: Sample, model: Sample) -> bool:
    """Whether an entry was moved to 0, where a right formula is often singular."""
    blocks = zip(sample.point.blocks, model.point.blocks, strict=False)
    plain = ((a.value, b.value) for a, b in blocks if not a.plus and a.shape == b.shape)
    return any(np.any(np.abs(new) < VANISHED * np.abs(old)) for new, old in plain)


class PieceSearch:
    def __init__(self, sampler: Sampler, watcher: Watcher) -> None:
        self.sampler, self.watcher, self.coverage = sampler, watcher, Coverage(watcher)
        self.tries_edges = True
        self._found: list[Sample] = []
        self._seeds: deque[Sample] = deque()
        self._approached: set[Goal] = set()
        self._followed: set[Edge] = set()
        self._limit = self._patience = self._most = math.inf

    def visit(self, sample: Sample) -> bool:
        """Count a sample as tried, and say whether it lies in a piece that no other did."""
        reading = self.watcher.of(sample)
        self.coverage.see(sample, sample.point.arguments, reading)
        is_new = self.coverage.has_new_piece(reading)
        self.coverage.add(reading)
        return is_new

    def seek(self, samples: list[Sample], effort: float) -> list[Sample]:
        """New samples with the options and sizes of these."""
        self.coverage.begin()
        self._found, self._seeds, self._followed = [], deque(samples[:2]), set()
        for sample in samples:
            self.visit(sample)
            if sample.variation == samples[0].variation:
                self.coverage.compare(self.watcher.of(sample), self.watcher.of(samples[0]))
        if not any(self.watcher.of(sample).levels for sample in samples):
            return []
        cost = max(self.watcher.of(sample).work for sample in samples)
        self._patience, self._most = PATIENCE * cost + LEAST_WORK / 20, MOST_SOUGHT * effort
        budget = effort * min(max(RUNS * cost, LEAST_WORK), MOST_WORK)
        # Each way has a share of its own, so that none can starve the others.
        for share, way in (
            (FIRST_SCAN, self._scan),
            (APPROACH, self._approach_missed),
            (SECOND_SCAN, self._scan),
        ):
            self._limit = self.watcher.work + share * budget
            try:
                way()
            except _SpentError:
                continue
        share = REDRAW_SHARE if self.sampler.has_only_boxes else 1
        self._limit = self.watcher.work + share * budget
        try:
            self._redraw(samples[0])
        except _SpentError:
            return self._found
        return self._found

    def _read(self, model: Sample, arguments: Arguments) -> Reading:
        if self.watcher.work > self._limit:
            raise _SpentError
        reading = self.watcher.read(model, arguments, self._patience)
        if not reading.is_whole:
            return Reading()
        self.coverage.see(model, arguments, reading)
        return reading

    def _offer(
        self, model: Sample, arguments: Arguments, reading: Reading, marks: Sequence[Hashable] = ()
    ) -> None:
        """Make a sample of a point that has a new feature, or one of these marks."""
        coverage = self.coverage
        if not reading.in_domain or (
            coverage.known.issuperset(marks) and not coverage.is_new(reading)
        ):
            return
        has_new_piece, thin = coverage.has_new_piece(reading), thin_guards(self.watcher, reading)
        if (thin or len(self._found) >= self._most) and not has_new_piece:
            return
        coverage.add(reading)
        coverage.known.update(marks)
        # What a clamp does within a millionth of a singularity is no part of the formula.
        if any(switch.form is not Form.TEST for switch in thin):
            return
        if sample := self.sampler.sample(arguments, "guard" if thin else "sought", model.variation):
            sample.role = "guard" if _has_vanished(sample, model) else sample.role
            self._found.append(sample)
            if not marks and sample.role == "sought":
                (self._seeds.appendleft if has_new_piece else self._seeds.append)(sample)

    def _scan(self) -> None:
        barren = 0
        while self._seeds and barren < MOST_BARREN:
            seed = self._seeds.popleft()
            box = Box(self.sampler, seed)
            for direction, places in self._directions(box, seed.role == "ordinary"):
                before = len(self._found)
                self._scan_line(seed, box, direction, places)
                barren = barren + 1 if len(self._found) == before else 0
                barren += MOST_BARREN // 2 * (box.x.size == 1)  # there is only one line

    def _directions(self, box: Box, is_first: bool) -> Iterator[tuple[Array, list[float]]]:
        """Each with places on its line that the grid would miss."""
        rng, widths, n = self.sampler.rng, box.widths, box.x.size
        if n > 1 and is_first:
            yield widths * rng.uniform(0.7, 1.3, n), []
            radial = np.where(box.is_variable & (box.low < 0) & (box.high > 0), box.x, 0.0)
            yield from [(radial, [-1.0])] if radial.any() else []
        order = np.argsort(rng.random(n) - box.is_variable / 2)
        for entry in order[:MOST_AXES]:
            zero = [float(-box.x[entry] / widths[entry])] * bool(
                box.low[entry] < 0 < box.high[entry]
            )
            yield widths * (np.arange(n) == entry), zero
        if n > 1:
            yield widths * rng.uniform(0.7, 1.3, n) * rng.choice([-1, 1], n), []

    def _scan_line(self, seed: Sample, box: Box, direction: Array, places: list[float]) -> None:
        low, high = box.limits(LINE_MARGIN)
        low, high = np.minimum(low, box.x), np.maximum(high, box.x)
        moves = direction != 0
        reach = np.array([(end - box.x)[moves] / direction[moves] for end in (low, high)])

        def arguments_at(t: float) -> Arguments:
            return box.at(np.clip(box.x + t * direction, low, high))

        line = LineScan(lambda t: self._read(seed, arguments_at(t)), (reach.min(), reach.max()))
        line.readings[0.0] = self.watcher.of(seed)
        crossings = line.scan(self._is_wanted, places)
        for t in (min(line.readings), max(line.readings)):
            self.coverage.compare(line.at(0.0), line.at(t))
        self._followed.update(edge for each in crossings for edge, _ in each.edges)
        for t, sides in line.places(crossings):
            marks = [
                (edge if edge[0].form is not Form.STEPS else edge[0], above)
                for edge, above in sides
                if self.tries_edges and edge[0].form is not Form.WINNER
                if not is_tiny(self.watcher, edge[0])
            ]
            if not sides or not self.coverage.known.issuperset(marks):
                self._offer(seed, arguments_at(t), line.at(t), marks)

    def _is_wanted(self, edge: Edge) -> bool:
        """Whether a line should go further out to cross an edge."""
        switch, level = edge
        if switch.form is Form.WINNER or is_tiny(self.watcher, switch):
            return False
        return edge not in self._followed and (switch.form is not Form.STEPS or abs(level) <= 1)

    def _approach_missed(self) -> None:
        while goals := [each for each in self.coverage.missed() if each not in self._approached]:
            self._approached.add(goals[0])
            self._approach(goals[0])

    def _approach(self, goal: Goal) -> None:
        """Newton's method on the distance to a piece, from the run that came nearest."""
        (switch, piece), start = goal, self.coverage.nearest[goal]
        box, distance = Box(self.sampler, start.model, start.arguments), start.distance
        x, rng = box.x, self.sampler.rng

        def distance_at(point: Array, is_step: bool = False) -> float:
            reading = self._read(start.model, arguments := box.at(point))
            if not (level := reading.levels.get(switch)):
                return math.inf
            if is_step and level.distance(piece) < 0:
                self._offer(start.model, arguments, reading)
            return level.distance(piece)

        if distance < 0:
            distance_at(x, True)
        for _ in range(NEWTON_STEPS if x.size else 0):
            if piece in self.coverage.tried[switch]:
                return
            probes = np.eye(x.size) if x.size <= 32 else rng.normal(size=(8, x.size))
            h = min(WIDEST_PROBE, max(distance, LEAST_DISTANCE) * PROBE_SHARE)
            inward = np.where(x + x < box.low + box.high, box.widths, -box.widths)
            slopes = (
                np.array([distance_at(x + h * inward * each) - distance for each in probes]) / h
            )
            slopes[~np.isfinite(slopes)] = 0
            if not slopes.any():
                return
            self.coverage.moving.add(switch)
            step = -(distance or LEAST_STEP) * inward * (slopes @ probes) / (slopes @ slopes)
            # A level that only touches its edge is a parabola there, and needs a step of twice.
            for length in LENGTHS:
                reached = distance_at(x + length * step, True)
                if PARABOLIC[0] * distance < reached < PARABOLIC[1] * distance:
                    further = distance_at(x + 2 * step, True)
                    length, reached = (2, further) if further < reached else (length, reached)
                if reached < distance:
                    x, distance = np.clip(x + length * step, box.low, box.high), reached
                    break
            else:
                return

    def _redraw(self, model: Sample) -> None:
        """Values that are not drawn from intervals can only be drawn again."""
        has_only_boxes = self.sampler.has_only_boxes
        for number in range(REDRAWS if has_only_boxes else PATIENT_REDRAWS):
            is_open = any(switch in self.coverage.moving for switch, _ in self.coverage.missed())
            if not is_open and (has_only_boxes or number >= REDRAWS):
                return
            arguments = self.sampler.draw(number, model.variation)
            self._offer(model, arguments, self._read(model, arguments))

"""Solving for the places along a line of inputs at which a switch changes its piece."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from dstar_check.verdict.switches import NOWHERE, Level, Reading, Switch

GRID = (0.4, 1.7, 4.3)  # on each side of the start, in widths; not round, so that none is on a kink
MOST_STRIDES, LONGEST_STRIDE = 7, 8.0  # beyond the grid, towards an edge that lies ahead
OVERSHOOT = 1.3  # times the estimated distance to an edge, so that a stride crosses it
MOST_ITERATIONS = 24  # of the search for one crossing
ON_EDGE = 1e-13  # of the level's change over a bracket: an end this near is the crossing
OFF_CENTRE = 0.43  # of a piece: its very middle is often a special point such as 0
MOST_PER_EDGE, MOST_PER_SWITCH = 2, 4  # crossings in each direction; the second is for steps
SOLVED = 1e-9  # the share of a level's first distance from its edge that may be left
SAME = 1e-6  # crossings this close are one, as when a threshold is typed to seven digits
BESIDE = 0.01  # how far from a crossing its sides are tried, as a share of the piece

Edge = tuple[Switch, float]


@dataclass
class Crossing:
    t: float
    edges: list[tuple[Edge, bool]] = field(default_factory=list)  # and whether the level rises


class LineScan:
    """`read` runs the code at a place `t`, which lies between the ends, where 0 is the start."""

    def __init__(self, read: Callable[[float], Reading], ends: tuple[float, float]) -> None:
        self._read, self.ends = read, ends
        self.readings: dict[float, Reading] = {}
        self._roots: dict[tuple[Edge, bool], list[float]] = defaultdict(list)
        self._solved: dict[Switch, int] = defaultdict(int)

    def at(self, t: float) -> Reading:
        if t not in self.readings:
            self.readings[t] = self._read(t)
        return self.readings[t]

    def scan(self, is_wanted: Callable[[Edge], bool], places: list[float]) -> list[Crossing]:
        """The crossings in order. Beyond the grid, only edges that are wanted are followed."""
        for t in places:
            self.at(t)
        for end in self.ends:
            side = sorted({0.0, *(math.copysign(min(t, abs(end)), end) for t in GRID)}, key=abs)
            for t in side:
                self.at(t)
            for _ in range(MOST_STRIDES if side[1:] else 0):
                if side[-1] == end or not (ahead := self._ahead(side[-2], side[-1], is_wanted)):
                    break
                side.append(
                    math.copysign(min(ahead, LONGEST_STRIDE * abs(side[-1]), abs(end)), end)
                )
        done: set[tuple[float, float]] = set()
        while brackets := [each for each in pairwise(sorted(self.readings)) if each not in done]:
            nearest = min(brackets, key=lambda each: abs(each[0] + each[1]))
            if not self._split(*nearest):
                done.add(nearest)
        return self._crossings()

    def _shared(self, a: float, b: float) -> Iterator[tuple[Switch, Level, Level, int]]:
        """The switches that run at both places, and how many entries they have at both."""
        others = self.at(b).levels
        for switch, level in self.at(a).levels.items():
            if other := others.get(switch):
                yield switch, level, other, min(level.values.size, other.values.size)

    def _ahead(self, a: float, b: float, is_wanted: Callable[[Edge], bool]) -> float:
        """How far out to look next, by extrapolating the levels; 0 if no wanted edge lies ahead."""
        strides = []
        for switch, before, level, size in self._shared(a, b):
            slopes = np.nan_to_num(level.values[:size] - before.values[:size], posinf=0, neginf=0)
            for entry in {int(slopes.argmax()), int(slopes.argmin())}:
                edge = level.edge(int(level.pieces[entry]), bool(slopes[entry] > 0))
                if slopes[entry] and math.isfinite(edge) and is_wanted((switch, edge)):
                    strides.append((edge - level.values[entry]) / slopes[entry] * abs(b - a))
        return OVERSHOOT * (abs(b) + min(strides)) if strides else 0.0

    def _split(self, a: float, b: float) -> bool:
        """Solve for one crossing between two places, if there is one that is not yet known."""
        near, far = (a, b) if abs(a) <= abs(b) else (b, a)
        for switch, start, end, size in self._shared(near, far):
            if start.pattern == end.pattern:
                continue
            first, last = start.pieces[:size], end.pieces[:size]
            changed = np.flatnonzero((first != last) & (first != NOWHERE) & (last != NOWHERE))
            is_spent = start.edges is None and self._solved[switch] >= MOST_PER_SWITCH
            for entry in map(int, changed[: 0 if is_spent else 1]):
                outwards = bool(last[entry] > first[entry])
                # A root that is an end of this bracket may have left the next edge to cross.
                for piece in dict.fromkeys([first[entry], last[entry] + (-1 if outwards else 1)]):
                    edge = start.edge(int(piece), outwards)
                    roots = self._roots[(switch, edge), outwards == (near < far)]
                    if len(roots) < MOST_PER_EDGE and not any(a <= t <= b for t in roots):
                        self._solved[switch] += 1
                        roots.append(self._root(switch, entry, edge, a, b))
                        return True
        return False

    def _root(self, switch: Switch, entry: int, edge: float, a: float, b: float) -> float:
        """By the Illinois form of regula falsi."""

        def gap(reading: Reading) -> float:
            level = reading.levels.get(switch)
            is_there = level is not None and entry < level.values.size
            return float(level.values[entry]) - edge if level and is_there else math.nan

        ga, gb = gap(self.at(a)), gap(self.at(b))
        t, reading = (a, self.at(a)) if abs(ga) < abs(gb) else (b, self.at(b))
        enough = SOLVED * min(abs(ga), abs(gb))
        for _ in range(MOST_ITERATIONS if min(abs(ga), abs(gb)) > ON_EDGE * abs(ga - gb) else 0):
            t = (a * gb - b * ga) / (gb - ga) if math.isfinite(ga - gb) and ga != gb else math.nan
            t = t if min(a, b) < t < max(a, b) else (a + b) / 2
            g = gap(reading := self._read(t))
            if not abs(g) > enough or abs(a - b) < SOLVED * abs(t):
                break
            a, ga = (b, gb) if g * gb < 0 else (a, ga / 2)
            b, gb = t, g
        self.readings[t] = reading
        return t

    def _crossings(self) -> list[Crossing]:
        found: list[Crossing] = []
        places = [(t, key) for key, roots in self._roots.items() for t in roots]
        for t, key in sorted(places, key=lambda each: each[0]):
            if not found or t - found[-1].t > SAME * max(abs(t), 1.0):
                found.append(Crossing(t))
            found[-1].edges.append(key)
        return found

    def places(self, crossings: list[Crossing]) -> Iterator[tuple[float, list[tuple[Edge, bool]]]]:
        """Between the crossings and beyond the outermost, then just either side of each.

        A place beside a crossing comes with its edges, and whether it lies above each.
        """
        roots = [each.t for each in crossings]
        if not roots:
            return
        low, high = (
            np.clip(t + sign * max(abs(t), 1.0), *self.ends)
            for t, sign in ((roots[0], -1), (roots[-1], 1))
        )
        limits = [float(low), *roots, float(high)]
        between = [a + OFF_CENTRE * (b - a) for a, b in pairwise(limits) if a < b]
        yield from ((t, []) for t in sorted(between, key=abs))
        for crossing, before, after in zip(crossings, limits, limits[2:], strict=False):
            for limit in (before, after):
                sides = [(edge, rises == (limit > crossing.t)) for edge, rises in crossing.edges]
                if limit != crossing.t:
                    yield crossing.t + BESIDE * (limit - crossing.t), sides

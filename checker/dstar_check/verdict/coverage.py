"""Which pieces the samples have lain in, alone and two at a time, and which they have not."""

import ast
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dstar_check.files.insertion import SIGNATURE
from dstar_check.subjects.subject import Sample
from dstar_check.verdict.guards import is_tiny
from dstar_check.verdict.switches import NOWHERE, Form, Reading, Switch, called_name, outcome
from dstar_check.verdict.watcher import Watcher
from dstar_core.errors import Span
from dstar_core.inputs.paths import Arguments

Goal = tuple[Switch, int]  # a piece
NAMED_ENTRIES = 4  # the first entries of a switch are each tried in every piece
MOST_PAIRED = 40  # switches
FEW_ENTRIES = 32
TOUCHES = 1e-5  # a level that comes this close to an edge, for its size, ends there


@dataclass(frozen=True)
class Approach:
    """The nearest that any run has come to a piece."""

    distance: float
    model: Sample
    arguments: Arguments


class Coverage:
    def __init__(self, watcher: Watcher) -> None:
        self.watcher = watcher
        self.known: set[Hashable] = set()  # the features of the samples since `begin`
        self.tried: dict[Switch, set[int]] = defaultdict(set)  # pieces, also outside the domain
        self.nearest: dict[Goal, Approach] = {}  # for those that were not tried
        self.moving: set[Switch] = set()  # those whose levels depend on the drawn inputs
        self._sizes: dict[Switch, float] = {}
        self._numbers: dict[Switch, int] = {}

    def begin(self) -> None:
        """For other options or sizes, under which every piece is new again."""
        self.known = set()

    def see(self, model: Sample, arguments: Arguments, reading: Reading) -> None:
        """Learn from a run, whether or not it becomes a sample."""
        for switch, level in reading.levels.items():
            self._numbers.setdefault(switch, len(self._numbers))
            tried = self.tried[switch]
            if not reading.in_domain:
                tried.update(np.unique(level.classes).tolist())
            if level.edges is None or len(tried - {NOWHERE}) > len(level.edges):
                continue
            for piece in (each for each in range(len(level.edges) + 1) if each not in tried):
                distance, before = level.distance(piece), self.nearest.get((switch, piece))
                if math.isfinite(distance):
                    self._sizes[switch] = self._sizes.get(switch) or abs(distance)
                    if reading.in_domain and (not before or distance < before.distance):
                        self.nearest[switch, piece] = Approach(distance, model, arguments)

    def compare(self, one: Reading, other: Reading) -> None:
        """Note which levels differ between two runs with the same options."""
        for switch, level in one.levels.items():
            if switch not in self.moving and (twin := other.levels.get(switch)):
                size = min(level.values.size, twin.values.size)
                if not np.array_equal(level.values[:size], twin.values[:size], equal_nan=True):
                    self.moving.add(switch)

    def is_new(self, reading: Reading) -> bool:
        return any(each not in self.known for each in self._features(reading))

    def has_new_piece(self, reading: Reading) -> bool:
        return any(
            not self.tried[switch].issuperset(np.unique(level.classes).tolist())
            for switch, level in reading.levels.items()
        )

    def add(self, reading: Reading) -> None:
        self.known.update(list(self._features(reading)))
        for switch, level in reading.levels.items():
            self.tried[switch].update(np.unique(level.classes).tolist())

    def _features(self, reading: Reading) -> Iterator[Hashable]:
        """Each piece, and each two that hold at one entry. Switches of one size are aligned."""
        groups: dict[int, list[tuple[int, np.ndarray]]] = defaultdict(list)
        for switch, level in reading.levels.items():
            number, classes = self._numbers[switch], level.classes
            groups[classes.size].append((number, classes))
            first = classes[:NAMED_ENTRIES].tolist()
            yield from (("entry", number, *each) for each in enumerate(first))
            if classes.size > 1 and classes.min() == classes.max():
                yield "all", number, first[0]
            if switch.site.ends_loop:
                yield "passes", number, min(classes.size, FEW_ENTRIES)
        scalars = tuple((number, int(classes[0])) for number, classes in groups.pop(1, ()))
        rows = [] if groups else [scalars]
        for group in groups.values():
            table = np.array([classes for _, classes in group])
            if table.shape[1] > FEW_ENTRIES:
                codes = np.random.default_rng(0).random(len(table)) @ table
                table = table[:, np.unique(codes, return_index=True)[1][:FEW_ENTRIES]]
            labels = [number for number, _ in group]
            rows += [(*zip(labels, row, strict=True), *scalars) for row in table.T.tolist()]
        for row in rows:
            if row not in self.known:  # else all of its pairs are known too
                yield from row
                yield from combinations(row[:MOST_PAIRED], 2)

    def missed(self) -> list[Goal]:
        return [goal for goal in self.nearest if goal[1] not in self.tried[goal[0]]]

    def _is_empty(self, goal: Goal) -> bool:
        """Whether the level has come up to the piece's edge, and has not crossed it."""
        return 0 <= self.nearest[goal].distance <= TOUCHES * self._sizes[goal[0]]

    def unreached(self) -> dict[Span, str]:
        """What to say of each place that has a piece which no sample lay in."""
        found: dict[Span, str] = {}
        for switch, piece in self.missed():
            if not self._is_empty((switch, piece)) and self._deserves_warning(switch, piece):
                found.setdefault(switch.site.span, _never(switch, piece))
        for switch, pieces in self.tried.items():
            if switch.form is Form.STEPS and len(pieces) == 1 and self._deserves_warning(switch):
                found.setdefault(switch.site.span, _never(switch, 0))
        return found

    def _deserves_warning(self, switch: Switch, piece: int = 0) -> bool:
        """Not for a guard, a check of the input, or generated code."""
        site, statement = switch.site, switch.site.statement
        twin = switch._replace(in_derivative=not switch.in_derivative)
        if switch not in self.moving or switch.form is Form.WINNER:
            return False
        if piece in self.tried.get(twin, ()) and switch.form is not Form.STEPS:
            return False
        blocks = (*statement.body, *statement.orelse) if isinstance(statement, ast.If) else ()
        raises = isinstance(statement, ast.Assert) or any(isinstance(e, ast.Raise) for e in blocks)
        docstring = " ".join(str(site.definition.code.co_consts[:1]).replace("\\n", " ").split())
        return not (raises or SIGNATURE in docstring or is_tiny(self.watcher, switch))


def _never(switch: Switch, piece: int) -> str:
    if switch.form is Form.TEST:
        truth = str(outcome(switch, piece)).lower()
        return f"this test was never {truth}, so that branch is unchecked"
    name = called_name(switch.site)
    if switch.form is Form.STEPS:
        return f"no input took this `{name}` over a step, so only one of its pieces is checked"
    return f"no input reached one of the pieces of this `{name}`, so that piece is unchecked"

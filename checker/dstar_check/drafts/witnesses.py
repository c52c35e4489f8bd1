"""The points at which stored code is compared with new code.

They are those of a check, and more that are aimed at small changes: both sides of each edge
between pieces, far scales, the numbers that either piece of code mentions, and each entry of
a table.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.variations import Variation
from dstar_check.verdict.boxes import Box
from dstar_check.verdict.comparison import References
from dstar_check.verdict.exploration import Exploration
from dstar_check.verdict.sampler import Sampler
from dstar_check.verdict.switches import Switch
from dstar_check.verdict.watcher import Watcher
from dstar_core import kinds
from dstar_core.inputs.draws import bounds, declared_at
from dstar_core.inputs.paths import Path, copied, leaves

EFFORT = 2  # times the ordinary samples of a check
SIZES = (*range(1, 14), 16, 25, 60, 257)  # the small ones meet most strides and remainders
# No larger: some special functions take a time that grows with their argument.
SCALES = (1e-16, 1e-12, 1e-8, 1e-4, 1e-2, 1e2, 1e4, 1e6)
MOST_ENTRIES = 4_000_000  # of an argument or a result
MOST_NUMBERS, MOST_PLACES, MOST_EDGES = 40, 6, 60  # limit the time that large code takes
MOST_SWEPT = 20_000  # values of one input in a sweep: no longer table is written into code
CLOSEST = 1e-12  # relative distance from an edge: well clear of the rounding of a test
_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d*)?(?:e[-+]?\d+)?", re.IGNORECASE)
_TABLE = re.compile(rf"(?:{_NUMBER.pattern}[\])}}]*,[-\s\[({{]*){{8,}}[\d.e+-]*", re.IGNORECASE)


def numbers_in(stored: str, new: str) -> list[float]:
    """Those that only one of the two sources has come first, as the likeliest to have changed."""
    first, second = ({float(each) for each in _NUMBER.findall(text)} for text in (stored, new))
    ordered = [*sorted(first ^ second, reverse=True), *sorted(first & second, reverse=True)]
    return [each for each in ordered if np.isfinite(each)][:MOST_NUMBERS]


def tables_in(*sources: str) -> list[Array]:
    """The sizes of the entries in each long list of numbers."""
    found = (each for text in sources for each in _TABLE.findall(text))
    return [np.array([float(each) for each in _NUMBER.findall(table)]) for table in found]


class Witnesses:
    """Raises `UnusableError` where the function has no finite value at any input."""

    def __init__(self, subject: Subject, stored: str, new: str) -> None:
        """`stored` and `new` are the sources of the two pieces of code."""
        self.subject, self.numbers = subject, numbers_in(stored, new)
        self.tables = tables_in(stored, new)
        self.sampler, self.watcher = Sampler(subject, np.random.default_rng(0)), Watcher(subject)
        self.exploration = Exploration(self.sampler, References(subject), self.watcher, EFFORT)
        self.ordinary = self.exploration.ordinary

    def __iter__(self) -> Iterator[Sample]:
        yield from self.ordinary
        yield from filter(None, self._at_other_sizes())
        for batch in self.exploration:
            yield from batch
        special = [sample for _, sample, _ in self.exploration.special]
        yield from special
        yield from filter(None, self._beside_edges([*self.exploration.samples, *special]))
        for model in self.ordinary[:2]:
            yield from filter(None, self._at_far_scales(model))
            yield from filter(None, self._at_numbers(model))
            yield from filter(None, self._at_other_indices(model))
        if self.tables:
            yield from filter(None, self._across_tables(self.ordinary[0]))

    def _at_other_sizes(self) -> Iterator[Sample | None]:
        if not (names := [*self.sampler.names, *self.sampler.guessed_axes]):
            return
        model = self.ordinary[0]
        ranks = [np.ndim(value) for _, _, value in self.sampler.boxes(model.point.arguments)]
        has_hessian = any(part.kind == "hessian" for part in self.subject.parts)
        rank = max([1, *ranks]) * (1 + has_hessian) + model.value.ndim
        whole = [int(each) + more for each in self.numbers if each % 1 == 0 for more in (0, 1, 2)]
        for size in dict.fromkeys([*SIZES, *whole]):
            if 0 < size**rank <= MOST_ENTRIES:
                equal = dict.fromkeys(names, size)
                for sizes in [equal, *({name: size} for name in names if names[1:])]:
                    yield self.sampler.varied(Variation(sizes=tuple(sizes.items())))

    def _beside_edges(self, samples: list[Sample]) -> Iterator[Sample | None]:
        """Bisection between samples that lie in different pieces."""
        crossing = (
            (a, b)
            for a, b in pairwise(samples)
            if a.variation == b.variation and self._pieces(a) != self._pieces(b)
        )
        for a, b in islice(crossing, MOST_EDGES):
            box, pieces = Box(self.sampler, a), self._pieces(a)
            near, far = box.x, Box(self.sampler, b).x
            if near.shape != far.shape:
                continue
            for _ in range(round(-np.log2(CLOSEST))):
                middle = (near + far) / 2
                if np.all(np.abs(far - near) <= CLOSEST * np.abs(middle)):
                    break
                levels = self.watcher.read(a, box.at(middle)).levels
                is_near = {switch: each.pattern for switch, each in levels.items()} == pieces
                near, far = (middle, far) if is_near else (near, middle)
            # The edge may lie very close to either end, so each is moved outwards.
            for end in (2 * near - far, 2 * far - near):
                yield self.sampler.sample(box.at(end), "sought", a.variation)

    def _pieces(self, sample: Sample) -> dict[Switch, bytes]:
        return {switch: each.pattern for switch, each in self.watcher.of(sample).levels.items()}

    def _at_far_scales(self, model: Sample) -> Iterator[Sample | None]:
        boxes = [(path, np.asarray(v)) for path, _, v in self.sampler.boxes(model.point.arguments)]
        for scale in (*SCALES, *np.negative(SCALES)):
            yield self._with(model, [(path, scale * value) for path, value in boxes])
            for path, value in boxes if boxes[1:] else ():
                yield self._with(model, [(path, scale * value)])

    def _at_numbers(self, model: Sample) -> Iterator[Sample | None]:
        for name, argument in model.point.arguments.items():
            for path, value in leaves(Path(name), argument):
                kind = declared_at(self.sampler.inputs, path)
                if not isinstance(kind, kinds.Real | kinds.Integer):
                    continue
                array = np.asarray(value)
                places = self.sampler.rng.permutation(array.size)[:MOST_PLACES]
                for number in (*self.numbers, *np.negative(self.numbers)):
                    for place in places:
                        yield self._with(model, [(path, _replaced(array, place, number))])

    def _across_tables(self, model: Sample) -> Iterator[Sample | None]:
        """A table has more entries than a check has points, and any input may choose among them."""
        for name, argument in model.point.arguments.items():
            for path, value in leaves(Path(name), argument):
                kind, array = declared_at(self.sampler.inputs, path), np.asarray(value)
                if isinstance(kind, kinds.Real | kinds.Integer) and array.size:
                    sweep = self._sweep(kind, array.shape).astype(array.dtype)
                    for start in range(0, len(sweep), array.size):
                        part = np.resize(sweep[start : start + array.size], array.shape)
                        yield self._with(model, [(path, part)])

    def _sweep(self, kind: kinds.Real | kinds.Integer, shape: tuple[int, ...]) -> Array:
        """Values for an input that may be an index, lie among knots, or lie on an even grid."""
        longest = max(map(len, self.tables))
        lows, highs = _limits(kind, shape)
        low, high = np.max(lows), np.min(highs)
        if isinstance(kind, kinds.Integer):
            values = np.unique(np.linspace(low, high, 2 * longest).round())
        else:
            knots = [each for each in self.tables if _is_sorted(each)]
            sizes = np.unique(np.concatenate([[0.0], *knots]))
            between = (sizes[1:] + sizes[:-1]) / 2
            grid = np.linspace(low, high, 2 * longest) if np.isfinite(high - low) else np.zeros(0)
            values = np.concatenate([between, -between, grid])
        inside: Array = values[(low <= values) & (values <= high)]
        return inside[:: 1 + len(inside) // MOST_SWEPT]

    def _at_other_indices(self, model: Sample) -> Iterator[Sample | None]:
        """A fixed array of integers, too, gives generated code only a shape."""
        for path, value in leaves(Path(""), model.point.arguments):
            if isinstance(value, list | np.ndarray) and np.asarray(value).dtype.kind in "iu":
                own = Path(path.steps[0], path.steps[1:])
                yield self._with(model, [(own, np.roll(value, 1))])

    def _with(self, model: Sample, changes: Iterable[tuple[Path, Array]]) -> Sample | None:
        """The model with other values. None where one lies outside its declared range."""
        arguments = copied(model.point.arguments)
        for path, value in changes:
            kind = declared_at(self.sampler.inputs, path)
            low, high = _limits(kind, value.shape)
            if not np.all((low <= value) & (value <= high)):
                return None
            path.set(arguments, value if value.ndim else value.item())
        return self.sampler.sample(arguments, "sought", model.variation)


def _limits(kind: object, shape: tuple[int, ...]) -> tuple[Array, Array]:
    if isinstance(kind, kinds.Integer):
        return np.asarray(kind.low), np.asarray(kind.high)
    return bounds(kind, shape)


def _is_sorted(sizes: Array) -> bool:
    """Whether these can be the sizes of rising numbers: they fall towards 0, and then rise."""
    steps, least = np.diff(sizes), sizes.argmin()
    return bool(np.all(steps[:least] <= 0) and np.all(steps[least:] >= 0))


def _replaced(array: Array, place: int, number: float) -> Array:
    is_there = np.arange(array.size).reshape(array.shape) == place
    return np.where(is_there, number, array).astype(array.dtype)

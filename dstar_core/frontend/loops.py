"""Tracing the body of a counted loop once, on a state that stands for every step's.

Trial passes show which variables and arrays the body changes. They are undone, those are replaced
by unknowns, and a last pass is the loop's program.
"""

import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.complexes import Complex, as_complex, is_complex
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff.loops import LOOP, parameter, part, run
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.lists import MISUSE, SHARED, Rows, length_of, rows_in
from dstar_core.frontend.places import UNBOUND, Conflict, Place, variables
from dstar_core.frontend.reach import Reach
from dstar_core.frontend.walks import Range, walk_of
from dstar_core.ir.program import Instruction, Program, Stage, ancestors
from dstar_core.ir.regions import Region
from dstar_core.ir.sizes import Size, example_of
from dstar_core.passes import prepared
from dstar_core.source.outlines import Outline
from dstar_core.source.rewriter import Site

_NUMBERS = (Traced, int, float, np.number, np.bool_, np.ndarray)
_INNER = Conflict("it is first set in a loop that stays a loop; give it a value before the loop")
FOLD = Outline(("total",))


class Rolling:
    def __init__(
        self, reach: Reach, site: Site | None, items: Any, outline: Outline, most: float
    ) -> None:
        """Up to `most` steps are unrolled."""
        self.reach, self.history, self.site = reach, reach.history, site
        self.recorder = self.history.recorder
        self.outline, self.names, self.own = outline, outline.names, outline.own
        self.items, self.steps, self.has_ended = items, items, False
        self.walk = None if type(items) in (range, Range) else walk_of(self.recorder, items)
        if self.walk:
            count = self.walk.count
            self.steps = Range((count,)) if type(count) is Traced else range(count)
        self.is_rolled = type(self.steps) is Range or (
            type(self.steps) is range and len(self.steps) > most
        )
        self._leaves: list[tuple[Instruction, Any]] = []  # each unknown, and its first value
        self._starts: list[tuple[Instruction, Traced]] = []  # and the array that began as it
        self.is_trial, self.rebound, self.blurred = True, set[int](), set[int]()
        self.within: tuple[tuple[Instruction, bool], ...] = ()  # the path of the body
        # Of a loop that can end early: whether it runs before the step, and after it.
        self.running: Instruction | None = None
        self.goes_on: Any = True
        self._passes_run = 0
        self._growth: dict[Hashable, Size] = {}  # how many items a step appends to each list
        self._grown: dict[Hashable, tuple[Rows, Traced]] = {}  # its rows at first, and in a step
        self.returned: list[Any] = []  # whether the step returns from the function, and what

    def __iter__(self) -> Iterator[object]:
        return self._passes() if self.is_rolled else iter(self.items)

    def item(self, given: object) -> object:
        self.recorder.site = self.site if self.is_rolled else self.recorder.site
        return self.walk.item(given) if self.is_rolled and self.walk else given

    def folded(self, total: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """As `functools.reduce`, for a rolled loop whose one name is `total`."""
        for step in self:
            (total,) = self.begin()
            total = combine(total, self.item(step))
        return self.end()[0]

    def _passes(self) -> Iterator[object]:
        steps = self.steps
        bounds = steps.bounds if isinstance(steps, Range) else (steps.start, steps.stop, steps.step)
        self.bounds = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
        start = np.int64(self.recorder.lift(self.bounds[0]).example)
        self.counter = self.recorder.leaf(ops.PARAMETER, ("i",), start).instruction  # type: ignore[arg-type]
        if self.outline.ends_early:
            self.running = self.recorder.leaf(ops.PARAMETER, ("running",), np.True_).instruction  # type: ignore[arg-type]
        while self.is_trial:
            yield Traced(self.recorder, self.counter)

    def _has_settled(self, values: list[object]) -> bool:
        """In `a, b = b, c`, an `a` that began as `b` shows its change only in the second pass."""
        current, count = self.recorder.current, len(self.rebound)
        bound = {at for at, old in enumerate(self.before.values) if old is not UNBOUND}
        bound -= set(range(self.own))
        self.rebound |= {
            a for a in bound if current(self.before.values[a]) is not current(values[a])
        }
        return len(self.rebound) in (count, len(bound))

    def begin(self) -> list[object]:
        history, aliases, values = self.history, self.recorder.aliases, variables(self.names)
        if not self.within:
            self.before = history.state(values)
            self.within = (
                *history.path,
                (self.running or self.recorder.lift(True).instruction, True),
            )
            start, _, step = self.bounds
            stop = self.reach.entered(self.within[-1][0], self.counter, self.bounds)
            self.bounds = start, stop, step
            history.path, self.stale = self.within, set(aliases.stale)
            return values
        history.path = self.within
        self._passes_run += 1
        if self._passes_run == 1:
            self._measure_growth()
        has_settled = self._has_settled(values)
        # A counter of the user's own takes other branches in later steps than in the first few.
        plain = {
            at
            for at in self.rebound - self.blurred
            if isinstance(values[at], int | float | np.integer | np.floating)
        }
        self.blurred |= plain
        if plain or not has_settled:
            return [
                self.recorder.leaf(ops.PARAMETER, ("trial",), np.array(each)[()])
                if at in plain
                else each
                for at, each in enumerate(values)
            ]
        self.is_trial = False
        self.stale, aliases.stale = aliases.stale, self.stale
        changed = [
            (place, history.lists.sample(place.get()) if place.key in self._growth else place.get())
            for place, _ in history.changes(self.before.time)
        ]
        history.resume(self.before)
        self.recorder.site, history.path = self.site, self.within
        self.stages = len(self.recorder.stages)
        self.places: list[Place] = []
        for place, later in changed:
            if history.is_older(place, self.before):  # what the body itself made is made again
                owners = (
                    n
                    for n, v in zip(self.names, self.before.values, strict=True)
                    if self.recorder.current(v) is place.holder
                )
                self.places.append(place)
                history.changing(place)
                name = next(owners, "state")
                if place.key in self._growth:
                    place.set([self._growing(place, later, name)])
                else:
                    place.set(self._unknown(place.get(), later, name))
        self.time = len(history.journal)
        starts = [*map(self._start, range(len(values)), values)]
        self.is_carried = [is_carried for is_carried, _ in starts]
        return [value for _, value in starts]

    def _measure_growth(self) -> None:
        for place, old in self.history.changes(self.before.time):
            is_list = type(place.holder) is list and isinstance(old, list)
            if is_list and self.history.is_older(place, self.before):
                growth = length_of(place.get()) - length_of(cast(list[object], old))
                self._growth |= {place.key: growth} if example_of(growth) > 0 else {}

    def _growing(self, place: Place, later: Traced, name: str) -> Rows:
        """A list at the start of a step: the rows of all steps, and how many are filled."""
        recorder, lists, growth = self.recorder, self.history.lists, self._growth[place.key]
        walk = walk_of(recorder, self.steps)
        assert walk
        if self.running or (type(walk.count) is Traced and not recorder.is_static(walk.count)):
            raise self._refusal(f"the length of the list `{name}` is known only at run time")
        rows, extra = lists.rows(place.get(), later), growth * recorder.count_from(walk.count)
        array = lists.reserved(rows, extra) if rows.start is None else rows.array
        filled = recorder.size(rows.count)
        start = _position(Traced(recorder, self.counter), *self.bounds[::2])
        start = start if str(growth) == "1" else start * recorder.size(growth)
        start = start if str(rows.count) == "0" else start + filled
        start = start if rows.start is None else rows.start + start
        self._grown[place.key] = replace(rows, count=rows.count + extra), start
        return replace(rows, array=self._unknown(array, array, name), count=0, start=start)

    def _held(self, place: Place) -> object:
        """What a place adds to the state after the step."""
        if place.key not in self._growth:
            return place.get()
        rows = rows_in(place.get())
        if not rows or place.get()[1:] or rows.start is not self._grown[place.key][1]:
            raise self.recorder.refusal(MISUSE)
        if rows.count != self._growth[place.key]:
            raise self._refusal("its steps append different numbers of items")
        return rows.array

    def _restore(self, place: Place, last: Any) -> None:
        self.history.changing(place)
        if place.key in self._growth:
            are_arrays = place.get()[0].are_arrays
            last = [replace(self._grown[place.key][0], array=last, are_arrays=are_arrays)]
        place.set(last)

    def _require_unshared(self, carried: list[object]) -> None:
        """A later step must not change in place what this one has appended to a list."""
        holds = self.history.lists.holds
        is_changed = any(each.instruction is not leaf for leaf, each in self._starts)
        if any(holds(place.holder) for place in self.places if type(place.holder) is Traced) or (
            is_changed and any(map(holds, _flat(carried)))
        ):
            raise self.recorder.refusal(SHARED)

    def _start(self, at: int, later: object) -> tuple[bool, object]:
        """Whether a variable is part of the state, and its value at the start of any step."""
        name, first = self.names[at], self.before.values[at]
        if name in self.outline.private and at in self.rebound:
            return False, _INNER
        if at in self.rebound:
            if unusable := [each for each in (later, first) if isinstance(each, Conflict)]:
                return False, unusable[0]
            return True, self._unknown(first, later, name)
        if name in self.outline.live and (at < self.own or first is UNBOUND):
            # Where it has no value yet and no step gives it one, Python raises.
            blank = self._blank(later)
            initial = blank if first is UNBOUND else first
            if blank is not None and _layout(self._blank(initial)) == _layout(blank):
                return True, self._unknown(initial, later, name)
        return False, first

    def _blank(self, value: Any) -> Any:
        """Zeros in its form, or None if it is not made of numbers."""
        parts = _flat(value)
        if not all(isinstance(each, _NUMBERS) for each in parts):
            return None
        lifted = [self.recorder.lift(each) for each in parts]
        if any(map(self.recorder.is_selection, lifted)):
            return None
        return _like(value, (self.recorder.full(a.shape, a.dtype.type(0)) for a in lifted))

    def _unknown(self, first: Any, later: Any, name: str) -> Any:
        if type(first) in (list, tuple) and type(later) is type(first) and len(first) == len(later):
            return type(first)(self._unknown(a, b, name) for a, b in zip(first, later, strict=True))
        if _is_complex(first) or _is_complex(later):
            a, b = as_complex(self.recorder, first), as_complex(self.recorder, later)
            return Complex(self._unknown(a.real, b.real, name), self._unknown(a.imag, b.imag, name))
        if not (isinstance(first, _NUMBERS) and isinstance(later, _NUMBERS)):
            raise self._refusal(f"`{name}` is not a number or an array of one size in every step")
        first, later = self.recorder.lift(first), self.recorder.lift(later)
        # Swapped buffers are changed in place, and so already unknown, and also bound anew.
        first = Traced(self.recorder, dict(self._leaves).get(first.instruction, first.instruction))
        if first.shape != later.shape:
            if first.ndim:
                raise self._refusal(f"`{name}` changes its shape from step to step")
            first = np.broadcast_to(first, later.shape)
        first = first.astype(np.result_type(first.dtype, later.dtype), copy=False)
        leaf = self.recorder.leaf(ops.PARAMETER, (name,), np.array(first.example)[()], first.shape)
        self._leaves.append((leaf.instruction, first.instruction))
        self._starts.append((leaf.instruction, leaf))
        return leaf

    def _refusal(self, reason: str) -> UnsupportedError:
        self.recorder.site = self.site
        return self.recorder.refusal(f"this loop stays a loop, but {reason}")

    def end(self) -> list[object]:
        recorder, history, values = self.recorder, self.history, variables(self.names)
        recorder.site = self.site
        known = {place.key for place in self.places}
        if any(
            p.key not in known and history.is_older(p, self.before)
            for p, _ in history.changes(self.time)
        ):
            raise self._refusal("its steps change different arrays")
        for at, (old, new) in enumerate(zip(self.before.values, values, strict=True)):
            is_known = at < self.own or at in self.rebound or isinstance(old, Conflict)
            if not is_known and recorder.current(old) is not recorder.current(new):
                raise self._refusal(f"`{self.names[at]}` changes only in some later step")
        recorder.aliases.stale |= self.stale
        carried = [
            value for value, is_carried in zip(values, self.is_carried, strict=True) if is_carried
        ]
        self._require_unshared(carried)
        lasts = [*map(self._held, self.places), *carried, *self._outcome()]
        after = [recorder.lift(each) for each in _flat(lasts)]
        if any(map(recorder.is_selection, after)) or [each.shape for each in after] != [
            leaf.shape for leaf, _ in self._leaves
        ]:
            raise self._refusal("its state changes shape from step to step")
        after = [
            a.astype(leaf.example.dtype, copy=False) if leaf.is_real else a
            for a, (leaf, _) in zip(after, self._leaves, strict=True)
        ]
        if any(
            a.instruction.is_real != leaf.is_real
            for a, (leaf, _) in zip(after, self._leaves, strict=True)
        ):
            raise self._refusal("a whole number in its state becomes a float")
        if self.running:
            after = self._while_running(Traced(recorder, self.running), after)
        stages, recorder.stages[self.stages :] = recorder.stages[self.stages :], []
        name = "i" if self.walk or not self.own else self.names[0].strip("_") or "i"
        region, outside = _closed(
            self.reach,
            self.counter,
            name,
            [leaf for leaf, _ in self._leaves],
            [a.instruction for a in after],
            recorder.stages + stages,
        )
        region = replace(region, running=len(after) - 1) if self.running else region
        firsts = [
            Traced(recorder, each) for each in (*(first for _, first in self._leaves), *outside)
        ]
        loop = run(recorder, LOOP, region, [*self.bounds, *firsts])
        parts = iter([part(recorder, loop, position) for position in range(len(after))])
        history.path, self.has_ended = self.before.path, True
        results = iter([_like(each, parts) for each in lasts])
        for place in self.places:
            self._restore(place, next(results))
        values = [
            next(results) if is_carried else value if value is old else _INNER
            for value, old, is_carried in zip(
                values, self.before.values, self.is_carried, strict=True
            )
        ]
        kept = [
            value for value, is_carried in zip(values, self.is_carried, strict=True) if is_carried
        ]
        for last, new in zip(_flat(carried), _flat(kept), strict=True):
            if history.lists.holds(last):
                history.lists.hold(new)
        self.returned = [each if each is None else next(results) for each in self.returned]
        self.goes_on = next(parts) if self.running else True
        return values

    def _outcome(self) -> list[Any]:
        """What a `return` in the step adds to the state."""
        given = [each for each in self.returned if each is not None]
        for each, name in zip(given, ("has_returned", "result"), strict=False):
            if (blank := self._blank(each)) is None:
                raise self._refusal("what it returns is not a number or an array of one size")
            self._unknown(blank, each, name)
        return given

    def _while_running(self, running: Traced, after: list[Traced]) -> list[Traced]:
        """The state with the flag as its last part. Once that is false, a step changes nothing."""
        recorder = self.recorder
        kept = [
            recorder.operate(ops.WHERE, running, new, Traced(recorder, leaf))
            for new, (leaf, _) in zip(after, self._leaves, strict=True)
        ]
        self._leaves.append((running.instruction, recorder.lift(True).instruction))
        return [*kept, recorder.operate(ops.LOGICAL_AND, running, self.goes_on)]


def _position(counter: Traced, start: Any, step: Any) -> Traced:
    """The number of the step."""
    moved = counter if type(start) is int and not start else counter - start
    return moved if type(step) is int and step == 1 else moved // step


def _layout(value: Any) -> object:
    if type(value) in (list, tuple):
        return type(value), [*map(_layout, value)]
    return str(getattr(value, "shape", None))


def _is_complex(value: object) -> bool:
    return is_complex(value) and not isinstance(value, list | tuple)


def _flat(value: Any) -> list[Any]:
    if _is_complex(value):
        return [value.real, value.imag]
    return (
        [leaf for each in value for leaf in _flat(each)]
        if type(value) is list or type(value) is tuple
        else [value]
    )


def _like(value: Any, parts: Iterator[Any]) -> Any:
    if _is_complex(value):
        return Complex(next(parts), next(parts))
    return (
        type(value)(_like(each, parts) for each in value)
        if type(value) in (list, tuple)
        else next(parts)
    )


def _closed(
    reach: Reach,
    counter: Instruction,
    name: str,
    state: list[Instruction],
    after: list[Instruction],
    stages: list[Stage],
) -> tuple[Region, list[Instruction]]:
    """The body as a program of its own, and what it reads: all that is the same in every step."""
    recorder, taken, outside = reach.history.recorder, set[str](), list[Instruction]()
    names = {stage.instruction: stage.name for stage in stages}

    def leaf(wish: str, like: Instruction) -> Instruction:
        return parameter(
            recorder,
            re.sub(r"\W+", "_", wish).strip("_") or "state",
            like.example,
            like.shape,
            taken,
        )

    twins = {counter: leaf(name, counter)} | {each: leaf(each.params[0], each) for each in state}
    inside = set(twins)

    def twin(each: Instruction) -> Instruction:
        if not each.args and each.op not in (ops.INPUT, ops.STEP, ops.PARAMETER):
            return each
        if each not in twins:
            twins[each] = leaf(
                each.params[0] if each.op is ops.INPUT else names.get(each, "fixed"), each
            )
            outside.append(each)
        return twins[each]

    for each in ancestors(after):
        is_pinned = each in reach.pinned and each.index > counter.index
        if each not in inside and (is_pinned or not inside.isdisjoint(each.args)):
            inside.add(each)
            args, recorder.site = tuple(map(twin, each.args)), each.site
            twins[each] = recorder.append(each.op, args, each.params, each.example, each.shape)
    results = tuple(map(twin, after))
    own, captured = (tuple(twins[each] for each in leaves) for leaves in (state, outside))
    named = tuple(
        Stage(s.name, s.site, twins[s.instruction]) for s in stages if s.instruction in inside
    )
    moving = tuple(each for each in own + captured if each.is_real)
    body = prepared(Program(results, {}, moving, recorder.sizes, named), reach.history.order)
    return Region(twins[counter], own, captured, body.outputs, body.stages), outside

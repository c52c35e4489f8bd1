"""Stores under a branch in a loop, made in place.

The tracer gives `where(test, changed, array)`, which copies the array in every step. Here each
store takes the test itself, and puts back what was there where the test fails.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.ir.sizes import is_open
from dstar_core.native.bodies import with_bodies
from dstar_core.native.terms import LARGEST_LOCAL
from dstar_core.passes.editor import Editor

_LINKS = (ops.SETITEM, ops.ADD_AT, ops.COPY)


def with_conditional_stores(program: Program) -> Program:
    return with_bodies(program, _predicated)


def _predicated(body: Program) -> Program:
    while choices := list(_choices(body)):
        body = _Predication(body, choices).run()
    return body


@dataclass(frozen=True)
class _Choice:
    """A select between two arrays that stores have made from the same one."""

    select: Instruction
    base: Instruction
    sides: tuple[list[Instruction], list[Instruction]]  # the stores, from the last


def _history(each: Instruction) -> list[Instruction]:
    found = [each]
    while found[-1].op in _LINKS:
        found.append(found[-1].args[0])
    return found


def _choices(body: Program) -> Iterator[_Choice]:
    """Those of the first test that has any. No two of them share a store."""
    test, stores, bases = None, set[Instruction](), set[Instruction]()
    for each in body.instructions:
        if each.op is not ops.WHERE or each.args[0].shape or test not in (None, each.args[0]):
            continue
        if not is_open(*each.shape) and math.prod(each.shape) <= LARGEST_LOCAL:
            continue
        first, second = map(_history, each.args[1:])
        if (base := next((array for array in first if array in second), None)) is None:
            continue
        sides = first[: first.index(base)], second[: second.index(base)]
        own = {*sides[0], *sides[1]}
        if base not in stores and own.isdisjoint(stores | bases):
            test, stores, bases = each.args[0], stores | own, bases | {base}
            yield _Choice(each, base, sides)


class _Predication(Editor):
    def __init__(self, body: Program, choices: list[_Choice]) -> None:
        super().__init__(body)
        self._test = choices[0].select.args[0]
        self._choices = {each.select: each for each in choices}
        self._owners = [{s: each for each in choices for s in each.sides[k]} for k in (0, 1)]
        # For each side: values that equal the old ones wherever that side is taken.
        self._twins: list[dict[Instruction, Instruction]] = [{}, {}]

    def run(self) -> Program:
        def rule(old: Instruction, new: Traced) -> Traced | None:
            if old.op not in (ops.WHERE, ops.LOGICAL_AND) or old.args[0] is not self._test:
                return None
            if choice := self._choices.get(old):
                side = int(bool(choice.sides[1]))
                found = self._on(side, old.args[1 + side]) if any(choice.sides) else None
                found = found or self.now(choice.base).instruction
            else:
                sides = (self._on(side, arg) for side, arg in enumerate(old.args[1:]))
                found = self.rebuild(old, (new.instruction.args[0], *sides))
            self._twins[0][old] = self._twins[1][old] = found
            return self.traced(found)

        return self.rewritten(rule)

    def _on(self, side: int, root: Instruction) -> Instruction:
        twins = self._twins[side]
        twins[self._test] = self.now(self._test).instruction
        for each in (each for each in ancestors([root]) if each not in twins):
            args = [twins[arg] for arg in each.args]
            if not (choice := self._owners[side].get(each)):
                twins[each] = self.rebuild(each, tuple(args))
                continue
            if each.args[0] is choice.base:  # the second side goes on from the first
                follows = side and choice.sides[0]
                before = self._on(0, choice.sides[0][0]) if follows else None
                args[0] = before or self.now(choice.base).instruction
            twins[each] = args[0] if each.op is ops.COPY else self._store(side, each, args)
        return twins[root]

    def _store(self, side: int, store: Instruction, args: list[Instruction]) -> Instruction:
        (array, value, *slots), self.site = args, store.site
        idle: object = 0
        if store.op is ops.SETITEM:
            idle = self._held(array, store, slots)
        sides = (idle, self.traced(value)) if side else (self.traced(value), idle)
        chosen = self.operate(ops.WHERE, self.now(self._test), *sides)
        return self.rebuild(store, (array, chosen.instruction, *slots))

    def _held(self, array: Instruction, store: Instruction, slots: list[Instruction]) -> Traced:
        """What the array has where the store is about to write."""
        is_plain = not any(each.shape for each in slots) and "array" not in repr(store.params)
        is_same = array.op is ops.SETITEM and list(array.args[2:]) == slots
        if is_plain and is_same and repr(array.params) == repr(store.params):
            return self.traced(array.args[1])
        return self.record(ops.GETITEM, list(map(self.traced, (array, *slots))), *store.params)

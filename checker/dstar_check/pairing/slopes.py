"""A function's differences at one point, along a few of its coordinates."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.pairing.candidates import Candidate, numbers_in
from dstar_check.pairing.settings import shifted
from dstar_check.subjects.user_code import NoResultError, call_user_code
from dstar_core.inputs.paths import Arguments

# Of each parameter. They tell a derivative from a stranger; the check then looks at all.
COORDINATES = {1: 9, 2: 4}
# Relative to the coordinate. The short ones are for coordinates far from their origin.
_STEPS = {1: (1e-4, 1e-5, 1e-6, 1e-8, 1e-9, 1e-2), 2: (2e-3, 5e-4, 1e-5, 1e-7, 2e-8, 2e-2)}
_SETTLED = 1e-5  # two steps whose quotients agree so well need no third

Coordinate = tuple[str, int]
Estimate = tuple[Array, Array]  # the quotient and its error


class Slopes:
    """Raises `NoResultError` unless the function gives the same finite numbers twice."""

    def __init__(self, candidate: Candidate, point: Arguments) -> None:
        self.point, self._run = point, candidate.runner()
        self.result = self._run(point)
        self.is_tuple = isinstance(self.result, tuple) and len(self.result) > 1
        self._estimates: dict[tuple[bool, tuple[Coordinate, ...]], Estimate] = {}
        self.values: dict[bool, Array] = {}  # of the whole result, and of its first element
        for is_first in (False, True)[: 1 + self.is_tuple]:
            with suppress(NoResultError):
                self.values[is_first] = _value(self.result, is_first)
        again = self._run(point)
        self.values = {
            is_first: value
            for is_first, value in self.values.items()
            if np.isfinite(value).all() and np.array_equal(value, _value(again, is_first))
        }
        if not self.values:
            raise NoResultError("no finite and repeatable value")

    def coordinates(self, wrt: Sequence[str], order: int) -> tuple[list[Coordinate], list[int]]:
        """Those that are tried, and their places among the joined inputs."""
        found, places, start = [], [], 0
        for name in wrt:
            size = int(np.size(self.point[name]))
            chosen = np.linspace(0, size - 1, min(size, COORDINATES[order])).round().astype(int)
            found += [(name, int(each)) for each in chosen]
            places += [start + int(each) for each in chosen]
            start += size
        return found, places

    def along(self, coordinates: Sequence[Coordinate], order: int, is_first: bool) -> Estimate:
        """Of shape (outputs, coordinates), with the last axis twice for the second order."""
        groups = itertools.product(coordinates, repeat=order)
        found = [self._estimate(tuple(sorted(each)), is_first) for each in groups]
        shape = (-1, *[len(coordinates)] * order)
        values, errors = (np.stack(each, -1).reshape(shape) for each in zip(*found, strict=True))
        return values, errors

    def _estimate(self, group: tuple[Coordinate, ...], is_first: bool) -> Estimate:
        if (is_first, group) not in self._estimates:
            steps = _STEPS[len(group)]
            value, error = _settled(lambda h: self._quotient(group, h, is_first), steps)
            is_real = not np.iscomplexobj(self.values[is_first])
            if is_real and len(group) == 1 and np.iscomplexobj(self.point[group[0][0]]):
                across, more = _settled(lambda h: self._quotient(group, h, is_first, 1j), steps)
                value, error = value + 1j * across, error + more
            self._estimates[is_first, group] = value, error
        return self._estimates[is_first, group]

    def _quotient(
        self, group: tuple[Coordinate, ...], step: float, is_first: bool, way: complex = 1
    ) -> Estimate:
        """A central difference, and the error that rounding alone gives it."""
        centre = self.values[is_first].ravel()
        lengths = [step * (abs(np.ravel(self.point[name])[at]) or 1.0) for name, at in group]
        total = np.zeros_like(centre)
        for signs in itertools.product((1, -1), repeat=len(group)):
            moved = dict(self.point)
            try:
                for (name, at), sign, length in zip(group, signs, lengths, strict=True):
                    change = np.zeros(np.shape(moved[name]), np.result_type(way, float))
                    change.flat[at] = sign * length * way
                    moved[name] = call_user_code(shifted, moved[name], change[()])
                value = _value(self._run(moved), is_first).ravel()
            except NoResultError:
                value = centre * np.nan
            total = total + np.prod(signs) * (value if value.size == centre.size else np.nan)
        width = np.prod(2 * np.array(lengths))
        return total / width, 4 * np.finfo(centre.dtype).eps * np.abs(centre) / width


def _value(result: Any, is_first: bool) -> Array:
    return numbers_in(result[0] if is_first and isinstance(result, tuple) and result else result)


def _settled(quotient: Callable[[float], Estimate], steps: Sequence[float]) -> Estimate:
    """From the two neighbouring steps that agree best."""
    before, _ = quotient(steps[0])
    best, least, first = (before, np.full(before.shape, np.inf)), np.inf, before
    for step in steps[1:]:
        value, rounding = quotient(step)
        gap = np.abs(value - (first if step > steps[0] else before))
        if (worst := np.max(gap + rounding)) < least:
            best, least = (value, gap + rounding), worst
        if np.max(gap) <= _SETTLED * np.abs(value).max():
            break
        before = value
    return best

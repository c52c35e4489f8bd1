"""The sizes and arguments at which a program's derivative is tried."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .edges import EXACT_VALUES, TAIL_VALUES, TIE_VALUES
from .programs import Program

# An open size is tried once in each of these ranges, at one of the round sizes, and beside a whole
# number of the program's. Results that are no matrices are cheap enough for a long size too.
SIZE_RANGES = ((1, 2), (3, 8), (9, 39), (41, 70), (71, 130))
LONG_SIZES = (131, 320)
ROUND_SIZES = (16, 20, 40, 50, 60, 64, 100, 128)
# A callable traces anew at each call, which costs more than running generated code.
POINTS, CALLABLE_POINTS = 5, 3
# The sizes at which a fault is sought again, for a short report.
SHORTER_SIZES = (1, 2, 3, 4, 6, 9, 12, 18, 26, 42, 51, 65, 101, 151)
SPREADS = (1.0, 2.0, 0.5, 1.0, 3.0)


@dataclass(frozen=True)
class Point:
    """`others` has a value for every parameter but `x`. `reach` is the unit of a step from `x`."""

    x: NDArray[np.float64]
    others: dict[str, Any]
    reach: float = 1.0
    tied: bool = False

    def arguments(self, program: Program) -> list[Any]:
        """What the program takes after `x`."""
        return [self.others[name] for name in program.parameters[1:]]


def draw_sizes(rng: np.random.Generator, program: Program) -> list[int]:
    options = program.options
    if options.size is None:
        matrices = {"jacobian", "hessian"}.intersection(options.returns)
        ranges = SIZE_RANGES if matrices else (*SIZE_RANGES, LONG_SIZES)
        sizes = [int(rng.integers(low, high + 1)) for low, high in ranges]
        sizes.append(int(rng.choice(ROUND_SIZES)))
        numbers = map(int, re.findall(r"(?<![\w.])\d+(?![\w.])", program.body))
        if offsets := [number for number in numbers if number > 2]:
            offset = int(rng.choice(offsets))
            sizes += [offset, offset + int(rng.choice((-1, 1)))]
        if options.target == "compiled":  # the first call is the example, and serves most others
            sizes.insert(0, sizes.pop(2))
    else:
        sizes = [options.size] * (CALLABLE_POINTS if options.target == "callable" else POINTS)
    count = {"exact": len(EXACT_VALUES), "tails": 2 * len(TAIL_VALUES)}.get(program.theme)
    return [sizes[i % len(sizes)] for i in range(count or len(sizes))]


def draw_point(rng: np.random.Generator, program: Program, place: int, size: int) -> Point:
    x = rng.normal(size=size) * SPREADS[place % len(SPREADS)]
    others: dict[str, Any] = {
        "y": rng.normal(size=2 if program.options.size else rng.integers(1, 60)),
        "level": EXACT_VALUES[place % len(EXACT_VALUES)],
        "steps": int(rng.choice((0, 1, 2, 5, 9, 17))),
        "index": rng.integers(-size, size, 3),
    }
    if program.theme == "ties" and place:
        return Point(
            rng.choice(TIE_VALUES, size) if place > 1 else np.zeros(size), others, tied=True
        )
    if program.theme == "exact" and not program.uses("level"):
        x[0] = others["level"] + 0.1
    if program.theme == "tails":
        far = TAIL_VALUES[place // 2]
        x = far * rng.uniform(1, 1.1, size) * (rng.choice((-1, 1), size) if place % 2 else -1)
        return Point(x, others, reach=far)
    return Point(x, others)


def draw_points(program: Program, seed: int, number: int) -> list[Point]:
    """Points that take no notice of the declared bounds."""
    rng = np.random.default_rng([seed, number])
    return [draw_point(rng, program, *each) for each in enumerate(draw_sizes(rng, program))]


def simpler_points(program: Program, point: Point) -> list[Point]:
    """Shorter and rounder forms of a point, from the simplest to the point itself."""
    size = len(point.x)
    shorter = [] if program.options.size else [n for n in SHORTER_SIZES if n < size]
    rounded = replace(point, others={**point.others, "y": point.others["y"].round(2)})
    return [*(replace(rounded, x=point.x[:n].round(2)) for n in (*shorter, size)), point]

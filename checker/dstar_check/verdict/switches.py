"""The places at which a run changes from one formula to another.

A switch has a level, which is a number for each entry that passes through it, and edges. The piece
of an entry says between which edges its level lies. `x < 4` has the level `x - 4` and the edge 0.
"""

import ast
import enum
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dstar_check.arrays import Array
from dstar_check.tensors import plain
from dstar_core.source.rewriter import Site

NOWHERE = -(2**40)  # the piece of a level that is NaN
WIDE_SPREAD = 0.9  # a side's range over its size, which is 1 where it changes its sign
AT_ZERO = np.zeros(1)


class Form(enum.Enum):
    TEST = enum.auto()  # a comparison, or several joined by & and |
    FLOOR = enum.auto()  # `maximum`, and the lower end of `clip`
    CEILING = enum.auto()  # `minimum`, and the upper end of `clip`
    KINK = enum.auto()  # `abs`, `sign` and their kin
    TABLE = enum.auto()  # a look-up between knots
    STEPS = enum.auto()  # rounding and remainders, with an edge at every whole level
    WINNER = enum.auto()  # whether one entry is the largest or smallest of an array


class Switch(NamedTuple):
    site: Site
    number: int  # which of those at the site
    form: Form
    in_derivative: bool


@dataclass
class Level:
    """What one run showed of one switch. Entries of all its passes are joined."""

    parts: list[Array]
    edges: Array | None  # sorted; None for every whole number
    ties_up: bool  # whether a level on an edge belongs to the piece above

    @cached_property
    def values(self) -> Array:
        return np.concatenate(self.parts) if self.parts[1:] else self.parts[0]

    @cached_property
    def pieces(self) -> Array:
        if self.edges is None:
            found = np.floor(np.clip(self.values, NOWHERE + 1, -NOWHERE))
        else:
            found = np.searchsorted(self.edges, self.values, "right" if self.ties_up else "left")
        return np.where(np.isnan(self.values), NOWHERE, found).astype(int)

    @cached_property
    def pattern(self) -> bytes:
        return self.pieces.tobytes()

    @cached_property
    def classes(self) -> Array:
        """The pieces. Of endless steps, the far ones are told apart by sign and parity only."""
        pieces = self.pieces
        if self.edges is not None:
            return pieces
        is_near = (np.abs(pieces) <= 1) | (pieces == NOWHERE)
        return np.where(is_near, pieces, np.sign(pieces) * (2 + pieces % 2))

    def edge(self, piece: int, rising: bool) -> float:
        """The level at which a piece ends; infinite if it does not."""
        if self.edges is None:
            return float(piece + rising)
        index = piece - (not rising)
        within = 0 <= index < len(self.edges)
        return float(self.edges[index]) if within else math.inf if rising else -math.inf

    def distance(self, piece: int) -> float:
        """From the nearest entry to a piece; negative if an entry lies in it."""
        below, above = self.edge(piece, False) - self.values, self.values - self.edge(piece, True)
        return float(np.fmin.reduce(np.maximum(below, above), initial=math.inf))


@dataclass
class Reading:
    """The switches of one run of the function and then of its derivative."""

    levels: dict[Switch, Level] = field(default_factory=dict)
    counts: dict[int, Site] = field(default_factory=dict)  # whole numbers that a size may cross
    in_domain: bool = False  # whether the function had a finite value
    is_whole: bool = True  # False if the run was cut short for taking too long
    work: int = 0


@dataclass
class Threshold:
    """The ranges that the two sides of a switch have had. The steadier is its threshold."""

    low: list[float] = field(default_factory=lambda: [math.inf, math.inf])
    high: list[float] = field(default_factory=lambda: [-math.inf, -math.inf])
    latest: list[float] = field(default_factory=lambda: [math.nan, math.nan])

    def see(self, *sides: Array) -> None:
        for i, side in enumerate(sides):
            value = float(side.flat[0]) if side.size == 1 else math.nan
            self.latest[i] = value
            self.low[i], self.high[i] = min(self.low[i], value), max(self.high[i], value)

    @property
    def side(self) -> int | None:
        """0 for the left, 1 for the right, and None if both are arrays or change their sign."""
        spreads = [
            (high - low) / (abs(high) + abs(low) or 1.0) if low <= high else math.inf
            for low, high in zip(self.low, self.high, strict=True)
        ]
        return None if min(spreads) >= WIDE_SPREAD else int(spreads[1] <= spreads[0])

    @property
    def value(self) -> float:
        return math.nan if self.side is None else self.latest[self.side]

    def quantity(self, level: Level) -> Array:
        """What is held against the threshold."""
        return self.value + (level.values if self.side else -level.values)


def numbers(value: object) -> Array | None:
    """A number or an array of them as a plain array, else None."""
    value = plain(value)
    is_array = isinstance(getattr(value, "dtype", None), np.dtype) and hasattr(value, "__array__")
    if not (is_array or type(value) in (int, float)):
        return None
    try:
        array = np.asarray(value)
    except TypeError:  # a framework's placeholder for an array, which has no values
        return None
    return array if array.dtype.kind in "fiu" and array.size else None


def outcome(test: Switch, piece: int) -> bool:
    """Whether a test holds in one of its two pieces."""
    return bool(piece) != test.site.name.startswith("L")


def called_name(site: Site) -> str:
    """How the user wrote the operation at a site."""
    node = site.node
    if isinstance(node, ast.Call):
        return str(getattr(node.func, "attr", getattr(node.func, "id", "")))
    return "%" if isinstance(getattr(node, "op", None), ast.Mod) else "//"

"""The wrong-factor test: `e` is off by a factor where the residual is a multiple of e dR/de."""

import ast
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.blame.evidence import ENOUGH, Evidence
from dstar_check.blame.hooks import is_inexact
from dstar_check.repair.edits import (
    MOST_DIGITS,
    PRODUCT,
    SUM,
    Candidate,
    Source,
    Splice,
    arithmetic_in,
    factors,
    is_op,
    number,
    within,
)
from dstar_check.repair.priors import Cost, Extra, Size
from dstar_check.repair.scopes import Scope

STEP = 1 / 64  # for a first slope: far above rounding, and small enough to be nearly linear
DEAR = 5000  # the work of a run, above which a fit makes do with fewer cases
FITS = 1e-3  # the share of the residual that a fit may leave
PROMISING = 0.7  # and that a linear guess on the way may leave
MOST_SECANTS, SETTLED = 12, 1e-11  # steps, and the relative size of a last one
MOST_PAIRED, FEWEST_WRONG = 150, 4  # moves tried in pairs; entries that make two numbers no luck
PARALLEL = 1e-8  # the squared sine between two effects that count as one direction
# Relative distances: of a fitted number from one that is typed short, from a multiple of a
# literal, from a named constant, from a plain 0, 1 or 2, and from its own digits in full.
SHORT, MULTIPLE, NAMED, PLAIN, FULL = 1e-3, 1e-4, 1e-6, 1e-9, 1e-10
NO_CHANGE = 1e-12  # a fitted amount that is only rounding
SHORT_DIGITS, SHORT_TEXT, LARGEST_WHOLE = 3, 8, 1e6  # of a number as people type it
LARGEST_DENOMINATOR, LARGEST_NUMERATOR, LARGEST_MULTIPLE = 24, 100, 6  # as series and powers give
BY_CHANCE = 5e-3  # about how often some fraction that simple lies so near a random number
COMMON_FACTORS = (2, 0.5, 3, 4)  # a named constant with such a value may match by chance
DEAREST_FACTOR, DEAREST_TERM = 1.6, 2.4  # the cost of spelling a number that an edit adds
MOST_NAMED = 60  # constants that are tried in pairs


@dataclass
class Move:
    """Scaling an expression by 1 + t, or shifting it by t."""

    source: Source
    scope: Scope
    node: ast.expr
    scales: bool
    slope: Any = None

    @property
    def is_of_term(self) -> bool:
        return self.scales and is_op(self.source.parents[self.node], ast.Add, ast.Sub)

    def change(self, t: float) -> Callable[[Array], Array]:
        return (lambda value: value * (1 + t)) if self.scales else (lambda value: value + t)


def spellings(value: float) -> Iterator[tuple[Fraction | float, float]]:
    """Numbers near a positive one that a person might have typed, each with its cost."""
    fraction = Fraction(value).limit_denominator(LARGEST_DENOMINATOR)
    # Some intricate fraction lies near every number, so such a one must fit closely.
    margin = min(SHORT, BY_CHANCE / max(fraction.numerator * fraction.denominator, 1))
    if (
        fraction
        and abs(float(fraction) / value - 1) < margin
        and fraction.numerator < LARGEST_NUMERATOR
    ):
        is_ratio = fraction.numerator > 1 and fraction.denominator > 2
        bits = math.log2(fraction.numerator * fraction.denominator)
        yield fraction, Size.BIT * bits + Extra.STRONG * is_ratio
    for digits in range(1, MOST_DIGITS + 1):
        rounded = float(f"{value:.{digits}g}")
        error = abs(rounded / value - 1)
        # A long number is given in full: cut short, it would pass and still be a little wrong.
        if error < (SHORT if digits <= SHORT_DIGITS else FULL) or digits == MOST_DIGITS:
            yield rounded, Size.DIGIT * digits + Extra.STRONG * (math.log10(rounded) % 1 != 0)
        if error < FULL:
            return


def literal(value: Fraction | float, like: float = 1) -> str:
    """In the style of the number that it replaces."""
    if isinstance(value, Fraction) and 10**SHORT_DIGITS % value.denominator:
        return f"{value.numerator} / {value.denominator}"
    whole = value == int(value) and isinstance(like, int) and float(value) < LARGEST_WHOLE
    text = str(int(value)) if whole else repr(float(value))
    shorter = f"{float(value):.{MOST_DIGITS}g}".replace("e+0", "e")
    return text if len(text) < SHORT_TEXT else min(text, shorter, key=len)


class Fitter:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.probe = evidence, evidence.probe()
        self.cases = evidence.wrong_cases
        if evidence.run_cost > DEAR:
            totals = np.cumsum([case.wrong.sum() for case in self.cases])
            self.cases = self.cases[: 1 + np.searchsorted(totals, ENOUGH)]
        self.residual = np.concatenate([case.residual for case in self.cases])
        self.moves: list[Move] = []
        self._dropped: list[Move] = []  # terms whose best factor is zero

    def _effect(self, changes: list[tuple[Move, float]]) -> Array | None:
        self.probe.changes = {}
        for move, t in changes:
            first, then = self.probe.changes.get(move.node, lambda v: v), move.change(t)
            self.probe.changes[move.node] = lambda v, first=first, then=then: then(first(v))  # type: ignore[misc]
        parts = []
        for case in self.cases:
            found = self.evidence.observe(case, self.probe)
            if found is None:
                return None
            parts.append(case.change(found))
        effect = np.concatenate(parts)
        return effect if np.isfinite(effect).all() else None

    def _misfit(self, left: Array) -> float:
        return float(np.linalg.norm(left) / np.linalg.norm(self.residual))

    def fit(self, source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
        for node in arithmetic_in(statement):
            value = scope.examples.get(node)
            if not (is_inexact(value) or number(node) is not None):
                continue
            is_term, parent = source.is_term(node), source.parents[node]
            in_sum = isinstance(parent, ast.BinOp) and is_op(parent, ast.Add, ast.Sub)
            shifts = not in_sum and not number(node) and (is_term or is_op(node, ast.Add, ast.Sub))
            for scales in [True] * (is_term and number(node) != 0) + [False] * shifts:
                move = Move(source, scope, node, scales)
                effect = self._effect([(move, STEP)])
                if effect is not None and effect.any():
                    move.slope = effect / STEP
                    self.moves.append(move)
                    if (t := self._solve(move)) is not None:
                        self._dropped += [move] * (move.is_of_term and abs(t + 1) < NAMED)
                        yield from _edits(move, t)

    def droppable(self) -> list[list[Move]]:
        """Terms without which the wrong cases would be right: each alone, or several that
        between them account for the wrong entries."""
        covered, together = np.zeros(len(self.residual), bool), list[Move]()
        for move in (each for each in self.moves if each.is_of_term):
            own = move.slope != 0
            if not covered[own].any() and np.allclose(
                -move.slope[own], self.residual[own], FITS, 0
            ):
                covered, together = covered | own, [*together, move]
        is_whole = together[1:] and covered[self.residual != 0].all()
        return [[each] for each in self._dropped] + ([together] if is_whole else [])

    def _solve(self, move: Move) -> float | None:
        """Secant steps, for an expression on which the result does not depend linearly."""
        t, effect, slope, misfit = 0.0, np.zeros(()), move.slope, 1.0
        for _ in range(MOST_SECANTS):
            step = float(slope @ (self.residual - effect) / (slope @ slope))
            if self._misfit(self.residual - effect - step * slope) > PROMISING:
                return None
            if (
                abs(step) < SETTLED * abs(1 + t)
                or (moved := self._effect([(move, t + step)])) is None
            ):
                break
            t, effect, slope = t + step, moved, (moved - effect) / step
            misfit = self._misfit(self.residual - effect)
        return t if misfit < FITS else None

    def _explains(self, changes: list[tuple[Move, float]]) -> bool:
        effect = self._effect(changes)
        return effect is not None and self._misfit(self.residual - effect) < FITS

    def pairs(self) -> Iterator[tuple[Candidate, bool]]:
        """For two wrong numbers at once: an edit for the first, and whether it has both."""
        moves = self.moves[:MOST_PAIRED]
        if len(moves) < 2 or np.count_nonzero(self.residual) < FEWEST_WRONG:
            return
        slopes = np.array([move.slope / np.linalg.norm(move.slope) for move in moves])
        gram, along = slopes @ slopes.T, slopes @ self.residual / np.linalg.norm(self.residual)
        for i, j in combinations(range(len(moves)), 2):
            determinant = 1 - gram[i, j] ** 2
            shares = along[i] ** 2 + along[j] ** 2 - 2 * along[i] * along[j] * gram[i, j]
            if determinant < PARALLEL or shares / determinant < 1 - PARALLEL:
                continue
            a, b = moves[i], moves[j]
            s, t = np.linalg.lstsq(np.stack([a.slope, b.slope], 1), self.residual, None)[0].tolist()
            if a.node is b.node and (whole := _affine(a, s, t)):
                yield whole, True
            elif a.node is not b.node and self._explains([(a, s), (b, t)]):
                for move, amount in ((a, s), (b, t)):
                    yield from ((each, False) for each in list(_edits(move, amount))[:1])


def _edits(move: Move, t: float) -> Iterator[Candidate]:
    if not math.isfinite(t) or abs(t) < NO_CHANGE:
        return
    source, node = move.source, move.node
    if not move.scales:
        for text, cost in _constants(abs(t), move.scope):
            signed = "-" * (t < 0) + text
            new = f"{within(source.text(node), SUM)} {'+-'[t < 0]} {text}"
            reason = f"the term `{signed}` is missing from {source.quoted(node)}"
            if number(node) == 0:
                cost -= Extra.ZERO_AS_BLANK
                new = signed + ".0" * (text.isdigit() and isinstance(number(node), float))
                reason = f"{source.quoted(node)} should be `{new}`"
            yield source.edit(node, new, Cost.LOST_CONSTANT + cost, reason, fitted=True)
        return
    factor = 1 + t
    if abs(factor) < PLAIN or abs(factor + 1) < PLAIN:  # plain mutations do these
        return
    size = abs(factor)
    amount = f"{1 / size:.6g} times too large" if size < 1 else f"{size:.6g} times too small"
    reason = f"{source.quoted(node)} is {amount}" + " and has its sign flipped" * (factor < 0)
    parent = source.parents[node]
    extra = Extra.SECOND_SLIP * (factor < 0) + Extra.SLIGHT * isinstance(parent, ast.Call)
    if isinstance(parent, ast.AugAssign):
        extra += Extra.WHOLE_SLIP * is_op(parent, ast.Mult, ast.Div)
    elif is_op(parent, ast.Pow) and node is getattr(parent, "right", None):
        extra += Extra.SECOND_SLIP
        reason = f"the exponent in {source.quoted(parent)} is wrong"
    elif is_op(parent, ast.Pow) and not isinstance(node, ast.BinOp):
        extra += Extra.SLIGHT  # a plain factor on the whole power says the same
    for splice, cost, missing in _scalings(move, size):
        splices = (splice,)
        if factor < 0:
            flip = source.negation(node)[0]
            if flip.end > splice.start and splice.end > flip.start:
                text = Candidate(source, node, splices, 0, "").applied(splice.start, splice.end)
                splices = (source.replace(node, "-" + within(text, PRODUCT)),)
            else:
                splices = flip, splice  # type: ignore[assignment]
        why = f"{reason}: the factor `{missing}` is missing" if missing else reason
        yield Candidate(source, node, splices, cost + extra, why, fitted=not missing)


def _scalings(move: Move, size: float) -> Iterator[tuple[Splice, float, str]]:
    source, node = move.source, move.node
    text = within(source.text(node), PRODUCT)
    for factor, power in factors(node):
        if old := number(factor):
            # A long number may be replaced by one as long.
            digits = len(repr(old).strip("0."))
            allowed = Extra.STRONG + Size.DIGIT * digits if isinstance(old, float) else 0
            wanted = abs(old) * size**power
            for value, cost in (*_multiples(wanted, move.scope), *spellings(wanted)):
                new = source.replace(factor, literal(value, old))
                dropped = _dropping(source, factor) if value == 1 else None
                spelling = 0 if dropped else max(cost - allowed, Extra.TIE_BREAK)
                yield dropped or new, Cost.NUMBER + spelling, ""
    sign, unsigned = ("-", text[1:]) if text.startswith("-") else ("", text)
    for value, cost in spellings(size):
        total = Cost.LOST_COEFFICIENT + cost
        if isinstance(value, Fraction) and value.numerator == 1:
            yield source.replace(node, f"{text} / {value.denominator}"), total, ""
        elif isinstance(value, Fraction) or cost <= DEAREST_FACTOR:
            yield source.replace(node, f"{sign}{literal(value)} * {unsigned}"), total, ""
    own = {(source.text(factor), power) for factor, power in factors(node)}
    for above, below, cost in _named_ratios(size, move.scope):
        if any((name, sign) in own for names, sign in ((above, -1), (below, 1)) for name in names):
            continue  # it would cancel a factor, which is better dropped
        tail = "".join(f" * {name}" for name in above) + "".join(f" / {name}" for name in below)
        missing = tail[3:] if above else "1" + tail
        is_near = any(move.scope.goes_with(name, node) for name in above + below)
        by_chance = any(abs(size - plain) < PLAIN for plain in COMMON_FACTORS)
        total = Cost.NUMBER + cost + Extra.CLEAR * by_chance - Extra.SLIGHT * is_near
        yield source.replace(node, text + tail), total, missing


def _multiples(value: float, scope: Scope) -> Iterator[tuple[float, float]]:
    """Differentiating multiplies the function's own numbers by small exponents."""
    for own, times in product(scope.literals.values(), range(1, LARGEST_MULTIPLE + 1)):
        if abs(times * own / value - 1) < MULTIPLE:
            yield float(f"{times * own:.14g}"), Size.MULTIPLE


def _dropping(source: Source, one: ast.AST) -> Splice | None:
    """The edit that leaves out a factor, where a person would not write `1 * x`."""
    signed = source.parents[one] if is_op(source.parents[one], ast.USub) else one
    parent = source.parents[signed]
    if not isinstance(parent, ast.BinOp):
        return None
    if signed is not one:
        leads = is_op(parent, ast.Mult) and signed is parent.left
        return source.replace(parent, "-" + source.sides(parent)[1]) if leads else None
    is_plain = is_op(parent, ast.Mult) or (is_op(parent, ast.Div) and one is parent.right)
    return source.without(parent, one) if is_plain else None


def _named_ratios(size: float, scope: Scope) -> Iterator[tuple[list[str], list[str], float]]:
    """Products and quotients of named constants, and of 2, that have this value."""
    named = {n: v for n, v in list(scope.constants.items())[:MOST_NAMED] if v > 0 and v != 1}
    singles = [(n, p, v**p) for n, v in named.items() for p in (1, -1)]
    two = [("2", 1, 2.0), ("2", -1, 1 / 2)]
    choices = [(one,) for one in singles] + [(one, one) for one in singles]
    for chosen in choices + [(a, b) for a, b in combinations(singles + two, 2) if a[0] != "2"]:
        if abs(math.prod(value for _, _, value in chosen) / size - 1) < NAMED:
            cost = sum(
                Size.LENGTH if name.startswith("len(") else Size.NAME for name, _, _ in chosen
            )
            cost += Extra.SLIGHT * (len({name for name, _, _ in chosen} - {"2"}) > 1)
            yield [n for n, p, _ in chosen if p > 0], [n for n, p, _ in chosen if p < 0], cost


def _constants(value: float, scope: Scope) -> Iterator[tuple[str, float]]:
    for name, named in scope.constants.items():
        if abs(named / value - 1) < NAMED and not name.startswith("len("):
            yield name, 0.0
    for each, cost in spellings(value):
        yield from [(literal(each), Extra.TIE_BREAK + cost)] * (cost <= DEAREST_TERM)


def _affine(move: Move, s: float, t: float) -> Candidate | None:
    """(1 + s) e + t."""
    numbers = [
        next(spellings(abs(each)), None) if abs(each) > PLAIN else None for each in (1 + s, t)
    ]
    if numbers[0] is None or numbers[1] is None:
        return None
    source, node = move.source, move.node
    scale, shift = literal(numbers[0][0]), literal(numbers[1][0])
    unsigned = node.operand if isinstance(node, ast.UnaryOp) and is_op(node, ast.USub) else node
    is_negated, text = unsigned is not node, within(source.text(unsigned), PRODUCT)
    scaled = ("" if scale == "1" else f"{scale} * ") + text
    new = f"{'-' * ((1 + s < 0) != is_negated)}{scaled} {'+-'[t < 0]} {shift}"
    cost = Cost.SCALE_AND_SHIFT + numbers[0][1] + numbers[1][1]
    return source.edit(node, new, cost, f"{source.quoted(node)} should be `{new}`", fitted=True)

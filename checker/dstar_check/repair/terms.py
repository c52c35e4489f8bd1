"""Solving for a missing term, a missing factor or another expression, in the user's variables.

If S is the derivative of the result by an expression e, then replacing e by g moves the result
by S (g - e). With S in hand, thousands of products g are tried at the price of one.
"""

import ast
from collections.abc import Callable, Iterator
from itertools import product, takewhile
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from dstar_check.arrays import Array
from dstar_check.blame.evidence import Case, Evidence, record
from dstar_check.blame.hooks import is_real
from dstar_check.repair.edits import (
    PRODUCT,
    SUM,
    Candidate,
    Source,
    arithmetic_in,
    factors,
    is_op,
    number,
    within,
)
from dstar_check.repair.priors import Cost, Size
from dstar_check.repair.products import BEST, EXACT, Atom, Products, matches, spelt
from dstar_check.repair.scopes import MOST_RUNS, Frame, Frames, Scope

MOST_ENTRIES = 200  # of an expression over all its runs, for S to be found entry by entry
MOST_SHAPES = 2  # that an expression may have lost; each costs a new S
MOST_TEXTS, MOST_ARRAYS, MOST_ATOMS = 600, 24, 110  # evaluated, paired, and multiplied together
LONGEST_INDEXED = 6  # entries of a vector of which each may be a factor
STEP, RANK_CUTOFF = 1e-3, 1e-9  # for S, relative to the expression; below the cutoff is rounding
OUT_OF_RANGE = 0.2  # the share of the residual that S may miss, since S is only linear
WORK, WORK_PER_ENTRY = 30_000, 300  # of trying all products, in calls of a hook
PARALLEL, EXACT_PAIR = 1e-6, EXACT / 100  # squared sines; two terms fit more by chance than one
MOST_STEPS, SETTLED = 15, 1e-9  # of Broyden's method, and the relative size of a last step
ROWS = 16  # the residual is projected on this many random directions
FARTHEST = 1e3  # times its own size that a value is moved: compiled code may trust its arguments


def syntheses(
    evidence: Evidence, source: Source, statement: ast.AST, scope: Scope, two_terms: bool
) -> Iterator[Candidate]:
    for node in arithmetic_in(statement):
        if scope.is_number(node, source) and not is_op(source.parents[node], ast.USub):
            in_chain = isinstance(node, ast.BinOp) and is_op(node, ast.Mult, ast.Div)
            if source.is_term(node) or not in_chain:
                for shape in _shapes(source, scope, node):
                    synthesis = _Synthesis(evidence, source, scope, node, shape)
                    yield from synthesis.candidates(two_terms and not shape)


def _shapes(source: Source, scope: Scope, node: ast.AST) -> list[tuple[int, ...]]:
    """No shape, for the expression as it is; then those that it may have lost with a missing part.

    Broadcasting hides such a loss. The likely shapes are those of the arrays that it meets.
    """
    own, parent, met = scope.examples.get(node, 0), source.parents[node], list[Any]()
    if not source.is_term(node) and number(node) is None:
        return [()]
    while isinstance(parent, ast.expr):
        met.append(scope.examples.get(parent))
        parent = source.parents.get(parent)
    if isinstance(parent, ast.Assign | ast.AugAssign):
        target = parent.targets[0] if isinstance(parent, ast.Assign) else parent.target
        if isinstance(target, ast.Subscript) or isinstance(parent, ast.AugAssign):
            met.append(
                scope.evaluate(compile(ast.unparse(target), "<target>", "eval"), scope.variables)
            )
        elif node is parent.value:
            met += [
                scope.numbers[name]
                for name in (*scope.unused, *scope.variables)
                if name in scope.numbers
            ]
    larger = (v for v in met if is_real(v) and np.size(v) > np.size(own) and _broadcasts(own, v))
    return [(), *list(dict.fromkeys(map(np.shape, larger)))[:MOST_SHAPES]]


class _Synthesis:
    def __init__(
        self,
        evidence: Evidence,
        source: Source,
        scope: Scope,
        node: ast.expr,
        shape: tuple[int, ...],
    ) -> None:
        self.evidence, self.source, self.scope, self.node = evidence, source, scope, node
        self.shape = shape
        self.runs: list[tuple[Any, Frame]] = []

    def _spread(self, value: Array) -> Array:
        return np.broadcast_to(value, self.shape) if self.shape else value

    def _sensitivity(self, case: Case) -> tuple[Array, Array] | None:
        """S for one case, by a run for each entry of the expression, and the residual to match."""
        frames = Frames(self.node)
        record(self.evidence.judge, [case.sample], frames)
        try:
            runs = [(self._spread(value), frame) for value, frame in frames.runs]
        except ValueError:  # its shape differs from run to run
            return None
        sizes = [np.size(value) for value, _ in runs]
        if not 0 < sum(sizes) <= MOST_ENTRIES or len(sizes) > MOST_RUNS:
            return None
        size = max(np.abs(value).max(initial=0) for value, _ in runs) or 1.0
        step = STEP * size
        probe = self.evidence.probe()

        def effect(shift: Array) -> Array | None:
            parts = iter(np.split(shift, np.cumsum(sizes)[:-1]))

            def shifted(value: Array) -> Array:
                spread = self._spread(value)
                moved: Array = spread + next(parts).reshape(np.shape(spread))[()]
                return moved

            probe.changes = {self.node: shifted}
            found = self.evidence.observe(case, probe)
            return None if found is None else np.nan_to_num(case.change(found))

        effects = (effect(step * unit) for unit in np.eye(sum(sizes)))
        columns = cast(list[Array], list(takewhile(lambda column: column is not None, effects)))
        if len(columns) < sum(sizes):
            return None
        matrix = np.stack(columns, 1) / step
        # No value of the expression will do unless the residual is in the range of S.
        reachable = matrix @ np.linalg.lstsq(matrix, case.residual, RANK_CUTOFF)[0]
        if np.linalg.norm(case.residual - reachable) > OUT_OF_RANGE * np.linalg.norm(case.residual):
            return None
        self.runs += runs
        return matrix, _linearised(matrix, case.residual, effect, FARTHEST * size)

    def candidates(self, two_terms: bool) -> Iterator[Candidate]:
        rng, blocks, residual, equations = np.random.default_rng(0), [], np.zeros(ROWS), 0
        for case in self.evidence.wrong_cases:
            if (linear := self._sensitivity(case)) is None:
                return
            matrix, target = linear
            projection = rng.normal(size=(ROWS, len(matrix)))
            blocks.append(projection @ matrix)
            residual += projection @ target
            equations += np.linalg.matrix_rank(matrix)
            if equations >= ROWS and len(blocks) > 2:
                break
        # Where the result is right, a term must add nothing: that is what tells a mask from 1.
        has_pieces = any(self.evidence.judge.watcher.thresholds) or self.scope.selectors
        for case in self.evidence.cases if has_pieces else ():
            if not case.wrong.any() and (linear := self._sensitivity(case)):
                blocks.append(rng.normal(size=(ROWS, len(linear[0]))) @ linear[0])
        sensitivity = np.hstack(blocks)
        own = np.concatenate([np.ravel(value) for value, _ in self.runs])
        atoms = self._atoms()
        if not atoms:
            return
        self.evidence.allowance.spend(WORK + WORK_PER_ENTRY * len(own))
        terms = Products(atoms)
        values = terms.values
        total = residual + sensitivity @ own
        effects = values @ sensitivity.T
        parent, text = self.source.parents[self.node], self.source.text(self.node)
        quoted = self.source.quoted(self.node)
        is_bare = isinstance(parent, ast.Assign) and isinstance(self.node, ast.Name | ast.Constant)
        if not (isinstance(parent, ast.BinOp) and is_op(parent, ast.Add, ast.Sub)):
            for sign, term, cost in matches(terms, effects, residual):
                reason = f"the term `{sign.strip('+')}{term}` is missing"
                cost += Cost.LOST_FROM_NAME if is_bare else Cost.LOST_TERM
                yield self._edit(f"{within(text, SUM)} {sign} {term}", cost, reason, term)
            if two_terms:
                yield from self._two_terms(atoms, effects[: len(atoms)], residual)
        if self.source.is_term(self.node) and number(self.node) != 1:
            for sign, term, cost in matches(terms, values @ (sensitivity * own).T, total):
                tail = term.removeprefix("1 ") if term.startswith("1 /") else f"* {term}"
                new = f"{sign.strip('+')}{within(text, PRODUCT)} {tail}"
                reason = f"the factor `{sign.strip('+')}{term}` is missing from {quoted}"
                cost += Cost.LOST_FROM_PRODUCT if _takes_factors(self.node) else Cost.LOST_FACTOR
                yield self._cancelling(sign, term) or self._edit(new, cost, reason, term)
        for sign, term, cost in matches(terms, effects, total):
            new = sign.strip("+") + term
            size = sum(isinstance(each, ast.expr) for each in ast.walk(self.node))
            cost = Cost.OTHER_EXPRESSION + cost + Size.NODE * size
            edit = self._edit(new, cost, f"{quoted} should be `{new}`", "")
            if sign == "-" and is_op(parent, ast.Add, ast.Sub) and not text.startswith("-"):
                flip = self.source.negation(self.node)[0]
                if flip.end <= self.source.range(self.node)[0]:
                    edit.splices = flip, self.source.replace(self.node, term)
            yield edit

    def _cancelling(self, sign: str, term: str) -> Candidate | None:
        """Times a / b, where b is a factor already: a in its place."""
        above, _, below = term.rpartition(" / ")
        for factor, power in factors(self.node) if above and sign == "+" else ():
            if power > 0 and ast.unparse(factor) == below:
                reason = f"{self.source.quoted(factor)} should be `{above}`"
                return self.source.edit(factor, above, Cost.OTHER_FACTOR, reason, fitted=True)
        return None

    def _edit(self, text: str, cost: float, reason: str, term: str) -> Candidate:
        nodes = list(ast.walk(ast.parse(term or "0")))
        names = tuple(each.id for each in nodes if isinstance(each, ast.Name))
        candidate = self.source.edit(self.node, text, cost, reason, names=names, fitted=True)
        node, is_long = self.node, self.node.lineno != self.node.end_lineno
        if is_long and term and isinstance(node, ast.BinOp) and is_op(node, ast.Add, ast.Sub):
            candidate.node = node.right  # the line on which the edit is made
        return candidate

    def _two_terms(self, atoms: list[Atom], effects: Array, residual: Array) -> Iterator[Candidate]:
        units = effects / np.linalg.norm(effects, axis=1, keepdims=True)
        gram, along = units @ units.T, units @ residual / np.linalg.norm(residual)
        shares = along[:, None] ** 2 + along**2 - 2 * np.outer(along, along) * gram
        fits = np.triu((shares > (1 - EXACT_PAIR) * (1 - gram**2)) & (gram**2 < 1 - PARALLEL))
        for pair in np.argwhere(fits)[:BEST]:
            amounts = np.linalg.lstsq(effects[pair].T, residual, None)[0]
            parts = [spelt((atoms[i],), c) for i, c in zip(pair, amounts, strict=True)]
            if all(parts):
                tail = " ".join(f"{each[0]} {each[1]}" for each in parts if each)
                cost = Cost.TWO_LOST_TERMS + sum(each[2] for each in parts if each)
                new = f"{within(self.source.text(self.node), SUM)} {tail}"
                yield self._edit(new, cost, f"the terms `{tail}` are missing", tail)

    def _atoms(self) -> list[Atom]:
        """The expressions in reach that broadcast to this one's shape, without repeats."""
        atoms: dict[bytes, Atom] = {}
        for text in self._texts():
            code, parts = compile(text, "<term>", "eval"), []
            for own, frame in self.runs:
                value = self.scope.evaluate(code, frame)
                if value is None or np.iscomplexobj(value) or not _broadcasts(value, own):
                    break
                parts.append(np.broadcast_to(value, np.shape(own)).astype(float).ravel())
            else:
                values = np.concatenate(parts)
                size = sum(isinstance(each, ast.expr) for each in ast.walk(ast.parse(text)))
                if np.isfinite(values).all() and values.any() and not np.all(values == 1):
                    key = values.astype(np.float32).tobytes()
                    atoms.setdefault(key, Atom(text, values, Size.NAME + Size.NODE_OF_ATOM * size))
        return sorted(atoms.values(), key=lambda atom: atom.cost)[:MOST_ATOMS]

    def _texts(self) -> Iterator[str]:
        own, frame = self.runs[0]
        names = [*self.scope.expressions, *(n for n in frame if n not in self.scope.numbers)]
        shapes = {
            text: np.shape(value)
            for text in names[:MOST_TEXTS]
            if (value := self.scope.evaluate(compile(text, "<term>", "eval"), frame)) is not None
        }
        around, parent = set(), self.node
        while parent in self.source.parents and isinstance(
            parent := self.source.parents[parent], ast.expr
        ):
            around.add(ast.unparse(parent))
        yield from (text for text in shapes if text not in around)
        arrays = [n for n, shape in shapes.items() if shape and n in self.scope.numbers][
            :MOST_ARRAYS
        ]
        numpy, rank = self.scope.numpy, np.ndim(own)
        for name in arrays:
            if len(shapes[name]) == 1:
                (length,) = shapes[name]
                yield from (f"{name}[{i}]" for i in range(length) if length <= LONGEST_INDEXED)
                yield from [f"{name}[:, None]"] * (rank == 2)
                yield from [f"{numpy}.diag({name})", f"{numpy}.eye(len({name}))"] * (rank == 2)
            elif rank == 2:
                yield f"{name}.T"
        for a, b in product(arrays, repeat=2):
            ranks = len(shapes[a]), len(shapes[b])
            if ranks == (1, 1) and rank == 2 and numpy:
                yield f"{numpy}.outer({a}, {b})"
            if sum(ranks) - 2 in (0, rank) and max(ranks) <= 2:
                yield f"{a} @ {b}"
                yield from [f"{a}.T @ {b}", f"{a} @ {b}.T"] * (ranks == (2, 2))


def _takes_factors(node: ast.AST) -> bool:
    """A factor goes missing from a product more often than from a sum or a plain name."""
    above = sum(power > 0 for _, power in factors(node))
    return above > 1 or isinstance(node, ast.Call | ast.Constant)


def _linearised(
    matrix: Array, residual: Array, effect: Callable[[Array], Array | None], limit: float
) -> Array:
    """S times the shift that really removes the residual, where Broyden's method finds just one."""
    if np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        return residual
    slopes, shift, reached = matrix, np.zeros(matrix.shape[1]), np.zeros(len(residual))
    for _ in range(MOST_STEPS):
        step = np.linalg.lstsq(slopes, residual - reached, None)[0]
        if np.linalg.norm(step) <= SETTLED * np.linalg.norm(shift):
            return matrix @ shift
        if not np.abs(shift + step).max() < limit or (moved := effect(shift + step)) is None:
            break
        slopes = slopes + np.outer(moved - reached - slopes @ step, step) / (step @ step)
        shift, reached = shift + step, moved
        if not np.isfinite(slopes).all():
            break
    return residual


def _broadcasts(value: ArrayLike, own: ArrayLike) -> bool:
    shape, target = np.shape(value), np.shape(own)
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(a in (1, b) for a, b in pairs)

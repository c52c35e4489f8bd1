"""Solving for a missing term, a missing factor or another expression, in the user's variables.

If S is the derivative of the result by an expression e, then replacing e by g moves the result
by S (g - e). With S in hand, thousands of products g are tried at the price of one.
"""

import ast
import functools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from dstar_check.blame.evidence import Case, Evidence, record
from dstar_check.blame.recording import is_real
from dstar_check.blame.suspects import roots
from dstar_check.repair.editing import (
    ATOM,
    POWER,
    PRODUCT,
    SUM,
    Candidate,
    Source,
    arithmetic,
    factors,
    is_op,
    number,
    within,
)
from dstar_check.repair.fitting import literal, spellings
from dstar_check.repair.scopes import MOST_RUNS, Frame, Frames, Scope

MOST_ENTRIES = 200  # of an expression over all its runs, for S to be found entry by entry
MOST_ATOMS, MOST_TRIPLED = 110, 26
ROWS = 16  # the residual is projected on this many random directions
EXACT = 1e-7  # the largest squared sine between a term's effect and the residual
FARTHEST = 1e3  # times its own size that a value is moved: compiled code may trust its arguments
BEST, NEAR = 4, 6  # how many exact and how many rough matches are tried


@dataclass
class Atom:
    text: str
    values: Any  # for each entry of each run of the expression, in each case
    cost: float
    divides: bool = False


def syntheses(
    evidence: Evidence, source: Source, statement: Any, scope: Scope, two_terms: bool
) -> Iterator[Candidate]:
    for node in (each for root in roots(statement) for each in arithmetic(root)):
        is_number = is_real(scope.examples.get(node)) or number(node) is not None
        if is_number and not is_op(source.parents[node], ast.USub):
            in_chain = isinstance(node, ast.BinOp) and is_op(node, ast.Mult, ast.Div)
            if source.is_term(node) or not in_chain:
                yield from _Synthesis(evidence, source, scope, node).candidates(two_terms)


class _Synthesis:
    def __init__(self, evidence: Evidence, source: Source, scope: Scope, node: Any) -> None:
        self.evidence, self.source, self.scope, self.node = evidence, source, scope, node
        self.runs: list[tuple[Any, Frame]] = []

    def _sensitivity(self, case: Case) -> Any:
        """S for one case, by a run for each entry of the expression, and the residual to match."""
        frames = Frames(self.node)
        record(self.evidence.judge, [case.sample], frames)
        sizes = [np.size(value) for value, _ in frames.runs]
        if not 0 < sum(sizes) <= MOST_ENTRIES or len(sizes) > MOST_RUNS:
            return None
        size = max(np.abs(value).max(initial=0) for value, _ in frames.runs) or 1.0
        step = 1e-3 * size
        probe = self.evidence.probe()

        def effect(shift: Any) -> Any:
            parts = iter(np.split(shift, np.cumsum(sizes)[:-1]))
            probe.changes = {self.node: lambda v: v + next(parts).reshape(np.shape(v))[()]}
            found = self.evidence.observe(case, probe)
            return None if found is None else np.nan_to_num(case.change(found))

        columns = [effect(step * unit) for unit in np.eye(sum(sizes))]
        if any(column is None for column in columns):
            return None
        matrix = np.stack(columns, 1) / step
        # No value of the expression will do unless the residual is in the range of S.
        reachable = matrix @ np.linalg.lstsq(matrix, case.residual, 1e-9)[0]
        if np.linalg.norm(case.residual - reachable) > 0.2 * np.linalg.norm(case.residual):
            return None
        self.runs += frames.runs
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
            if equations >= ROWS and len(blocks) > 1:
                break
        sensitivity = np.hstack(blocks)
        own = np.concatenate([np.ravel(value) for value, _ in self.runs])
        atoms = self._atoms()
        if not atoms:
            return
        self.evidence.allowance.spend(30_000 + 300 * len(own))
        terms = _Products(atoms)
        values = terms.values
        total = residual + sensitivity @ own
        effects = values @ sensitivity.T
        parent, text = self.source.parents[self.node], self.source.text(self.node)
        quoted = self.source.quoted(self.node)
        is_bare = isinstance(parent, ast.Assign) and isinstance(self.node, ast.Name | ast.Constant)
        if not (isinstance(parent, ast.BinOp) and is_op(parent, ast.Add, ast.Sub)):
            for sign, term, cost in _matches(terms, effects, residual):
                reason = f"the term `{sign.strip('+')}{term}` is missing"
                cost += 1.0 if is_bare else 1.4
                yield self._edit(f"{within(text, SUM)} {sign} {term}", cost, reason, term)
            if two_terms:
                yield from self._two_terms(atoms, effects[: len(atoms)], residual)
        if self.source.is_term(self.node) and number(self.node) != 1:
            for sign, term, cost in _matches(terms, values @ (sensitivity * own).T, total):
                tail = term.removeprefix("1 ") if term.startswith("1 /") else f"* {term}"
                new = f"{sign.strip('+')}{within(text, PRODUCT)} {tail}"
                reason = f"the factor `{sign.strip('+')}{term}` is missing from {quoted}"
                cost += 1.4 if is_op(self.node, ast.Mult, ast.MatMult) else 1.55
                yield self._cancelling(sign, term) or self._edit(new, cost, reason, term)
        for sign, term, cost in _matches(terms, effects, total):
            new = sign.strip("+") + term
            size = sum(isinstance(each, ast.expr) for each in ast.walk(self.node))
            edit = self._edit(new, 1.7 + cost + size / 20, f"{quoted} should be `{new}`", "")
            if sign == "-" and is_op(parent, ast.Add, ast.Sub) and not text.startswith("-"):
                flip = self.source.negation(self.node)[0]
                if flip.end <= self.source.range(self.node)[0]:
                    edit.splices = flip, self.source.replace(self.node, term)
            yield edit

    def _cancelling(self, sign: str, term: str) -> Candidate | None:
        """Times a / b, where b is a factor already: a in its place."""
        above, _, below = term.rpartition(" / ")
        for factor, power in factors(self.node) if sign == "+" else ():
            if power > 0 and ast.unparse(factor) == below:
                reason = f"{self.source.quoted(factor)} should be `{above}`"
                return self.source.edit(factor, above, 2.3, reason, fitted=True)
        return None

    def _edit(self, text: str, cost: float, reason: str, term: str) -> Candidate:
        nodes = list(ast.walk(ast.parse(term or "0")))
        names = tuple(each.id for each in nodes if isinstance(each, ast.Name))
        candidate = self.source.edit(self.node, text, cost, reason, names=names, fitted=True)
        if self.node.lineno != self.node.end_lineno and term and is_op(self.node, ast.Add, ast.Sub):
            candidate.node = self.node.right  # the line on which the edit is made
        return candidate

    def _two_terms(self, atoms: list[Atom], effects: Any, residual: Any) -> Iterator[Candidate]:
        units = effects / np.linalg.norm(effects, axis=1, keepdims=True)
        gram, along = units @ units.T, units @ residual / np.linalg.norm(residual)
        shares = along[:, None] ** 2 + along**2 - 2 * np.outer(along, along) * gram
        fits = np.triu((shares > (1 - EXACT / 100) * (1 - gram**2)) & (gram**2 < 1 - 1e-6))
        for pair in np.argwhere(fits)[:BEST]:
            amounts = np.linalg.lstsq(effects[pair].T, residual, None)[0]
            parts = [_spelt((atoms[i],), c) for i, c in zip(pair, amounts, strict=True)]
            if all(parts):
                tail = " ".join(f"{each[0]} {each[1]}" for each in parts if each)
                cost = 2.2 + sum(each[2] for each in parts if each)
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
                    atoms.setdefault(key, Atom(text, values, 0.45 + 0.06 * size))
        return sorted(atoms.values(), key=lambda atom: atom.cost)[:MOST_ATOMS]

    def _texts(self) -> Iterator[str]:
        own, frame = self.runs[0]
        names = [*self.scope.expressions, *(n for n in frame if n not in self.scope.numbers)]
        shapes = {
            text: np.shape(value)
            for text in names[:600]
            if (value := self.scope.evaluate(compile(text, "<term>", "eval"), frame)) is not None
        }
        around, parent = set(), self.node
        while isinstance(parent := self.source.parents.get(parent), ast.expr):
            around.add(ast.unparse(parent))
        yield from (text for text in shapes if text not in around)
        arrays = [n for n, shape in shapes.items() if shape and n in self.scope.numbers][:24]
        numpy, rank = self.scope.numpy, np.ndim(own)
        for name in arrays:
            if len(shapes[name]) == 1:
                yield from (f"{name}[{i}]" for i in range(shapes[name][0]) if shapes[name][0] <= 6)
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
                yield from [f"{a}.T @ {b}"] * (ranks == (2, 2)) + [f"{a} @ {b}.T"] * (
                    ranks == (2, 2)
                )


def _linearised(matrix: Any, residual: Any, effect: Callable[[Any], Any], limit: float) -> Any:
    """S times the shift that really removes the residual, where Broyden's method finds just one."""
    if np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        return residual
    slopes, shift, reached = matrix, np.zeros(matrix.shape[1]), np.zeros(len(residual))
    for _ in range(15):
        step = np.linalg.lstsq(slopes, residual - reached, None)[0]
        if np.linalg.norm(step) <= 1e-9 * np.linalg.norm(shift):
            return matrix @ shift
        if not np.abs(shift + step).max() < limit or (moved := effect(shift + step)) is None:
            break
        slopes = slopes + np.outer(moved - reached - slopes @ step, step) / (step @ step)
        shift, reached = shift + step, moved
        if not np.isfinite(slopes).all():
            break
    return residual


def _broadcasts(value: Any, own: Any) -> bool:
    shape, target = np.shape(value), np.shape(own)
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(a in (1, b) for a, b in pairs)


class _Products:
    """Each atom, each product and quotient of two, and products of three simple ones."""

    def __init__(self, atoms: list[Atom]) -> None:
        # A divisor that changes its sign would bring a pole into the user's code.
        inverses = [
            Atom(a.text, 1 / a.values, a.cost + 0.1, True) for a in atoms if a.values.min() > 0
        ]
        self.atoms = atoms + inverses
        self.indices = _combinations(len(atoms), len(inverses))
        table = np.array([*(atom.values for atom in self.atoms), np.ones(len(atoms[0].values))])
        first, second, third = self.indices.T
        self.values = table[first] * table[second] * table[third]

    def __getitem__(self, position: int) -> tuple[Atom, ...]:
        return tuple(self.atoms[i] for i in self.indices[position] if i >= 0)


@functools.lru_cache(maxsize=16)
def _combinations(atoms: int, inverses: int) -> Any:
    """Rows of three places in the table, where -1 stands for no factor."""
    total = atoms + inverses
    pairs = np.transpose(np.triu_indices(total))
    simple = np.r_[: min(atoms, MOST_TRIPLED), atoms : atoms + min(inverses, MOST_TRIPLED // 2)]
    grid = np.indices((len(simple),) * 3).reshape(3, -1).T
    triples = simple[grid[(grid[:, 0] <= grid[:, 1]) & (grid[:, 1] <= grid[:, 2])]]
    groups = np.arange(total)[:, None], pairs, triples
    return np.vstack([np.pad(g, ((0, 0), (0, 3 - g.shape[1])), constant_values=-1) for g in groups])


def _matches(terms: _Products, effects: Any, target: Any) -> Iterator[tuple[str, str, float]]:
    """The sign, text and cost of the simplest terms whose effect is a multiple of the target."""
    lengths = np.einsum("ij,ij->i", effects, effects)
    amounts = effects @ target / lengths
    sines = np.nan_to_num(1 - amounts**2 * lengths / (target @ target), nan=1.0)
    exact = [_spelt(terms[i], amounts[i]) for i in np.flatnonzero(sines < EXACT)[:300]]
    yield from sorted(filter(None, exact), key=lambda each: each[2])[:BEST]
    # Where a term feeds on itself, as in a recurrence, its effect is only near the target.
    close = np.flatnonzero((sines < 0.05) & (np.abs(np.log(np.abs(amounts))) < 1.5))
    near = [_spelt(terms[i], np.sign(amounts[i])) for i in close[:400] if len(terms[i]) < 3]
    yield from sorted(filter(None, near), key=lambda each: each[2])[: 0 if any(exact) else NEAR]


def _spelt(term: tuple[Atom, ...], amount: float) -> tuple[str, str, float] | None:
    size = abs(float(amount))
    near = (each for each in spellings(size) if abs(each[0] / size - 1) < 1e-4) if size else ()
    coefficient, cost = next(iter(near), (None, 0.0))
    cancels = len({atom.text for atom in term}) < len({(atom.text, atom.divides) for atom in term})
    if coefficient is None or cost > 2.5 or cancels:
        return None
    above = [literal(coefficient)] * (coefficient != 1)
    for text, count in Counter(atom.text for atom in term if not atom.divides).items():
        plain = within(text, POWER if term[1:] or coefficient != 1 else PRODUCT)
        above.append(plain if count == 1 else f"{within(text, ATOM)}**{count}")
    below = [within(atom.text, POWER) for atom in term if atom.divides]
    text = " / ".join([" * ".join(above) or "1", *below])
    return "+-"[int(amount < 0)], text, cost + 0.3 * (coefficient != 1) + sum(a.cost for a in term)

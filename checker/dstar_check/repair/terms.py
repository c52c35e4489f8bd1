"""Solving for a missing term, a missing factor or another expression, in the user's variables.

If S is the derivative of the result by an expression e, then replacing e by g moves the result
by S (g - e). With S in hand, thousands of products g are tried at the price of one.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np

from dstar_check.blame.evidence import Case, Evidence, record
from dstar_check.blame.recording import is_real
from dstar_check.blame.suspects import roots
from dstar_check.repair.editing import (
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
BEST = 4


@dataclass
class Atom:
    text: str
    values: Any  # for each entry of each run of the expression, in each case
    cost: float
    divides: bool = False


def syntheses(
    evidence: Evidence, source: Source, statement: Any, scope: Scope
) -> Iterator[Candidate]:
    for node in (each for root in roots(statement) for each in arithmetic(root)):
        is_number = is_real(scope.examples.get(node)) or number(node) is not None
        if is_number and not is_op(source.parents[node], ast.USub):
            in_chain = isinstance(node, ast.BinOp) and is_op(node, ast.Mult, ast.Div)
            if source.is_term(node) or not in_chain:
                yield from _Synthesis(evidence, source, scope, node).candidates()


class _Synthesis:
    def __init__(self, evidence: Evidence, source: Source, scope: Scope, node: Any) -> None:
        self.evidence, self.source, self.scope, self.node = evidence, source, scope, node
        self.runs: list[tuple[Any, Frame]] = []

    def _sensitivity(self, case: Case) -> Any:
        """S for one case, by one run of the derivative for each entry of the expression."""
        frames = Frames(self.node)
        record(self.evidence.judge, [case.sample], frames)
        sizes = [np.size(value) for value, _ in frames.runs]
        if not 0 < sum(sizes) <= MOST_ENTRIES or len(sizes) > MOST_RUNS:
            return None
        step = 1e-3 * (max(np.abs(value).max(initial=0) for value, _ in frames.runs) or 1.0)
        probe, columns = self.evidence.probe(), []
        for run, entry in ((r, k) for r, size in enumerate(sizes) for k in range(size)):
            counter = iter(range(-run, 10**9))

            def moved(value: Any, counter: Any = counter, entry: int = entry) -> Any:
                if next(counter):
                    return value
                return value + step * np.eye(1, np.size(value), entry).reshape(np.shape(value))[()]

            probe.changes = {self.node: moved}
            found = self.evidence.observe(case, probe)
            if found is None:
                return None
            columns.append(case.change(found) / step)
        matrix = np.nan_to_num(np.stack(columns, 1))
        # No value of the expression will do unless the residual is in the range of S.
        reachable = matrix @ np.linalg.lstsq(matrix, case.residual, 1e-9)[0]
        if np.linalg.norm(case.residual - reachable) > 0.2 * np.linalg.norm(case.residual):
            return None
        self.runs += frames.runs
        return matrix

    def candidates(self) -> Iterator[Candidate]:
        rng, blocks, residual, equations = np.random.default_rng(0), [], np.zeros(ROWS), 0
        for case in self.evidence.wrong_cases:
            if (matrix := self._sensitivity(case)) is None:
                return
            projection = rng.normal(size=(ROWS, len(matrix)))
            blocks.append(projection @ matrix)
            residual += projection @ case.residual
            equations += np.linalg.matrix_rank(matrix)
            if equations >= ROWS and len(blocks) > 1:
                break
        sensitivity = np.hstack(blocks)
        own = np.concatenate([np.ravel(value) for value, _ in self.runs])
        atoms = self._atoms()
        if not atoms:
            return
        self.evidence.allowance.spend(30_000 + 300 * len(own))
        terms, values = _products(atoms)
        total = residual + sensitivity @ own
        effects = values @ sensitivity.T
        parent, text = self.source.parents[self.node], self.source.text(self.node)
        quoted = self.source.quoted(self.node)
        if not (isinstance(parent, ast.BinOp) and is_op(parent, ast.Add, ast.Sub)):
            for sign, term, cost in _matches(terms, effects, residual):
                reason = f"the term `{sign.strip('+')}{term}` is missing"
                yield self._edit(f"{within(text, SUM)} {sign} {term}", 1.6 + cost, reason, term)
            yield from self._two_terms(atoms, effects[: len(atoms)], residual)
        if self.source.is_term(self.node):
            for sign, term, cost in _matches(terms, (values * own) @ sensitivity.T, total):
                tail = term.removeprefix("1 ") if term.startswith("1 /") else f"* {term}"
                new = f"{sign.strip('+')}{within(text, PRODUCT)} {tail}"
                reason = f"the factor `{sign.strip('+')}{term}` is missing from {quoted}"
                yield self._cancelling(sign, term) or self._edit(new, 1.4 + cost, reason, term)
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
        yield from shapes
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


def _broadcasts(value: Any, own: Any) -> bool:
    shape, target = np.shape(value), np.shape(own)
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(a in (1, b) for a, b in pairs)


def _products(atoms: list[Atom]) -> tuple[list[tuple[Atom, ...]], Any]:
    """Each atom, each product and quotient of two, and products of three simple ones."""
    inverses = [Atom(a.text, 1 / a.values, a.cost + 0.1, True) for a in atoms if a.values.all()]
    everything, n = atoms + inverses, len(atoms)
    simple = [*range(min(n, MOST_TRIPLED)), *range(n, n + min(len(inverses), MOST_TRIPLED // 2))]
    groups: list[list[Any]] = [
        [(i,) for i in range(len(everything))],
        [(i, j) for i in range(n) for j in range(i, len(everything))]
        + list(combinations(simple, 2)),
        list(combinations_with_replacement(simple, 3)),
    ]
    table = np.array([atom.values for atom in everything])
    values = np.concatenate([table[np.array(group)].prod(axis=1) for group in groups if group])
    return [tuple(everything[i] for i in term) for group in groups for term in group], values


def _matches(
    terms: list[tuple[Atom, ...]], effects: Any, target: Any
) -> Iterator[tuple[str, str, float]]:
    """The sign, text and cost of the simplest terms whose effect is a multiple of the target."""
    lengths = np.einsum("ij,ij->i", effects, effects)
    amounts = effects @ target / lengths
    sines = np.nan_to_num(1 - amounts**2 * lengths / (target @ target), nan=1.0)
    exact = [_spelt(terms[i], amounts[i]) for i in np.flatnonzero(sines < EXACT)[:300]]
    yield from sorted(filter(None, exact), key=lambda each: each[2])[:BEST]
    # Where the result is not linear in the expression, the term is only near the target.
    for i in np.flatnonzero((sines < 0.1) & (np.abs(np.log(np.abs(amounts))) < 0.5))[:BEST]:
        if len(terms[i]) == 1 and (spelt := _spelt(terms[i], np.sign(amounts[i]))):
            yield spelt


def _spelt(term: tuple[Atom, ...], amount: float) -> tuple[str, str, float] | None:
    size = abs(float(amount))
    near = (each for each in spellings(size) if abs(each[0] / size - 1) < 1e-4) if size else ()
    coefficient, cost = next(iter(near), (None, 0.0))
    if coefficient is None or cost > 2.5:
        return None
    above = [literal(coefficient)] * (coefficient != 1)
    above += [
        within(atom.text, POWER if term[1:] or above else PRODUCT)
        for atom in term
        if not atom.divides
    ]
    below = [within(atom.text, POWER) for atom in term if atom.divides]
    text = " / ".join([" * ".join(above) or "1", *below])
    return "+-"[int(amount < 0)], text, cost + 0.3 * (coefficient != 1) + sum(a.cost for a in term)

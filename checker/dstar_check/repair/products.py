"""Products of a few expressions, and the simplest whose effect is a multiple of a target."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.repair.edits import ATOM, POWER, PRODUCT, within
from dstar_check.repair.fits import literal, spellings

MOST_TRIPLED = 26  # atoms from which products of three are made
EXACT = 1e-7  # the largest squared sine between a term's effect and the residual
BEST, NEAR = 4, 6  # how many exact and how many rough matches are tried


@dataclass
class Atom:
    text: str
    values: Any  # for each entry of each run of the expression, in each case
    cost: float
    divides: bool = False


class Products:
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


def matches(terms: Products, effects: Any, target: Any) -> Iterator[tuple[str, str, float]]:
    """The sign, text and cost of the simplest terms whose effect is a multiple of the target."""
    lengths = np.einsum("ij,ij->i", effects, effects)
    amounts = effects @ target / lengths
    sines = np.nan_to_num(1 - amounts**2 * lengths / (target @ target), nan=1.0)
    exact = [spelt(terms[i], amounts[i]) for i in np.flatnonzero(sines < EXACT)[:300]]
    yield from sorted(filter(None, exact), key=lambda each: each[2])[:BEST]
    # Where a term feeds on itself, as in a recurrence, its effect is only near the target.
    close = np.flatnonzero((sines < 0.05) & (np.abs(np.log(np.abs(amounts))) < 1.5))
    near = [spelt(terms[i], np.sign(amounts[i])) for i in close[:400] if len(terms[i]) < 3]
    yield from sorted(filter(None, near), key=lambda each: each[2])[: 0 if any(exact) else NEAR]


def spelt(term: tuple[Atom, ...], amount: float) -> tuple[str, str, float] | None:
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

"""Products of a few expressions, and the simplest whose effect is a multiple of a target."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dstar_check.arrays import Array
from dstar_check.repair.edits import ATOM, POWER, PRODUCT, within
from dstar_check.repair.fits import literal, spellings
from dstar_check.repair.priors import Extra

MOST_TRIPLED = 26  # atoms from which products of three are made
EXACT = 1e-7  # the largest squared sine between a term's effect and the residual
BEST, NEAR = 4, 6  # how many exact and how many rough matches are tried
MOST_EXACT, MOST_NEAR = 300, 400  # and how many are spelt, to choose those from
ROUGH, ROUGH_LOG = 0.05, 1.5  # of a rough match: its squared sine, and the logarithm of its size
FACTORS = 3  # of the longest product; a rough match must be shorter
COEFFICIENT, DEAREST = 1e-4, 2.5  # how near a typed number must be, and what its spelling may cost


@dataclass
class Atom:
    text: str
    values: Array  # for each entry of each run of the expression, in each case
    cost: float
    divides: bool = False


class Products:
    """Each atom, each product and quotient of two, and products of three simple ones."""

    def __init__(self, atoms: list[Atom]) -> None:
        # A divisor that changes its sign would bring a pole into the user's code.
        inverses = [
            Atom(a.text, 1 / a.values, a.cost + Extra.TIE_BREAK, True)
            for a in atoms
            if a.values.min() > 0
        ]
        self.atoms = atoms + inverses
        self.indices = _combinations(len(atoms), len(inverses))
        table = np.array([*(atom.values for atom in self.atoms), np.ones(len(atoms[0].values))])
        first, second, third = self.indices.T
        self.values = table[first] * table[second] * table[third]

    def __getitem__(self, position: int) -> tuple[Atom, ...]:
        return tuple(self.atoms[i] for i in self.indices[position] if i >= 0)


@functools.lru_cache(maxsize=16)
def _combinations(atoms: int, inverses: int) -> Array:
    """Rows of three places in the table, where -1 stands for no factor."""
    total = atoms + inverses
    pairs = np.transpose(np.triu_indices(total))
    simple = np.r_[: min(atoms, MOST_TRIPLED), atoms : atoms + min(inverses, MOST_TRIPLED // 2)]
    grid = np.indices((len(simple),) * FACTORS).reshape(FACTORS, -1).T
    triples = simple[grid[(grid[:, 0] <= grid[:, 1]) & (grid[:, 1] <= grid[:, 2])]]
    groups = np.arange(total)[:, None], pairs, triples
    return np.vstack(
        [np.pad(g, ((0, 0), (0, FACTORS - g.shape[1])), constant_values=-1) for g in groups]
    )


def matches(terms: Products, effects: Array, target: Array) -> Iterator[tuple[str, str, float]]:
    """The sign, text and cost of the simplest terms whose effect is a multiple of the target."""
    lengths = np.einsum("ij,ij->i", effects, effects)
    amounts = effects @ target / lengths
    sines = np.nan_to_num(1 - amounts**2 * lengths / (target @ target), nan=1.0)
    exact = [spelt(terms[i], amounts[i]) for i in np.flatnonzero(sines < EXACT)[:MOST_EXACT]]
    yield from sorted(filter(None, exact), key=lambda each: each[2])[:BEST]
    # Where a term feeds on itself, as in a recurrence, its effect is only near the target.
    close = np.flatnonzero((sines < ROUGH) & (np.abs(np.log(np.abs(amounts))) < ROUGH_LOG))
    short = (i for i in close[:MOST_NEAR] if len(terms[i]) < FACTORS)
    near = [spelt(terms[i], np.sign(amounts[i])) for i in short]
    yield from sorted(filter(None, near), key=lambda each: each[2])[: 0 if any(exact) else NEAR]


def spelt(term: tuple[Atom, ...], amount: float) -> tuple[str, str, float] | None:
    size = abs(float(amount))
    near = (e for e in spellings(size) if abs(e[0] / size - 1) < COEFFICIENT) if size else ()
    coefficient, cost = next(iter(near), (None, 0.0))
    cancels = len({atom.text for atom in term}) < len({(atom.text, atom.divides) for atom in term})
    if coefficient is None or cost > DEAREST or cancels:
        return None
    above = [literal(coefficient)] * (coefficient != 1)
    for text, count in Counter(atom.text for atom in term if not atom.divides).items():
        plain = within(text, POWER if term[1:] or coefficient != 1 else PRODUCT)
        above.append(plain if count == 1 else f"{within(text, ATOM)}**{count}")
    below = [within(atom.text, POWER) for atom in term if atom.divides]
    text = " / ".join([" * ".join(above) or "1", *below])
    cost += Extra.SLIGHT * (coefficient != 1)
    return "+-"[int(amount < 0)], text, cost + sum(a.cost for a in term)

"""Leaving sizes open: the same derivation at several sizes, with each number that differs
between them written as a formula in the sizes."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.scalar.nodes import Node

LARGEST = 24  # every trial size is above this, so that no choice depends on which one it is
_NUMBER = re.compile(r"(?<![\w.{])(-?\d+)(?![\w.])")


def trial_sizes(names: Sequence[str], shift: int) -> list[dict[str, int]]:
    """Unequal, in a fixed order, and with no relation among them that would hold twice."""
    rng = np.random.default_rng(shift)
    steps = [rng.permutation(9) for _ in names]
    count = min(max(5, len(names) + 3), 9)
    return [
        {name: LARGEST + 3 + shift + 10 * i + int(steps[i][k]) for i, name in enumerate(names)}
        for k in range(count)
    ]


class SizeError(UnsupportedError):
    def __init__(self) -> None:
        super().__init__(
            "the work that the function does changes with the size of its input in a way that "
            "cannot be written once for all sizes; use whole-array operations in place of loops "
            "over entries, or declare a number for the size"
        )


class Formulas:
    def __init__(self, trials: list[dict[str, int]]) -> None:
        """The keys are the sizes' names in the code."""
        self.singles = {name: np.array([t[name] for t in trials], float) for name in trials[0]}
        self.monomials = dict(self.singles)
        for group in (
            *combinations_with_replacement(self.singles, 2),
            *combinations(self.singles, 3),
        ):
            self.monomials[" * ".join(group)] = np.prod([self.singles[n] for n in group], axis=0)

    def generalise(self, listings: Sequence[list[Node]]) -> dict[Node, str]:
        """The text of each node of the first listing whose numbers depend on the sizes."""
        if len({len(nodes) for nodes in listings}) > 1:
            raise SizeError
        places = [{node: i for i, node in enumerate(nodes)} for nodes in listings]
        texts = {}
        for twins in zip(*listings, strict=True):
            forms = {
                (n.op, *map(place.get, n.args)) for n, place in zip(twins, places, strict=True)
            }
            values = [node.value for node in twins]
            if len(forms) > 1:
                raise SizeError
            if len(set(map(repr, values))) > 1:
                is_number = twins[0].op == "constant"
                texts[twins[0]] = self._real(np.array(values)) if is_number else self.text(values)
        return texts

    def text(self, versions: Sequence[str]) -> str:
        pieces = [_NUMBER.split(each) for each in versions]
        if len({tuple(each[::2]) for each in pieces}) > 1:
            raise SizeError
        return "".join(
            same[0] if len(set(same)) == 1 else self._whole(np.array(same, float))
            for same in zip(*pieces, strict=True)
        )

    def _whole(self, values: np.ndarray) -> str:
        for text in self._polynomials(values):
            return text
        for name, size in self.singles.items():
            for divisor, shift in ((d, s) for d in (2, 3, 4) for s in range(-d, d + 1)):
                if np.array_equal((size + shift) // divisor, values):
                    return f"({name} + {shift}) // {divisor}" if shift else f"{name} // {divisor}"
        for text in self._polynomials(2 * values):  # a count of pairs
            return f"({text}) // 2"
        raise SizeError

    def _polynomials(self, values: np.ndarray) -> Iterator[str]:
        """With whole coefficients, and at least two trials to spare."""
        for count in range(1, len(values) - 2):
            for names in combinations(self.monomials, count):
                basis = np.column_stack(
                    [*map(self.monomials.__getitem__, names), np.ones(len(values))]
                )
                weights = np.rint(np.linalg.lstsq(basis, values, None)[0])
                if np.array_equal(basis @ weights, values):
                    terms = [
                        f"{w:.0f} * {name}".removesuffix(" * ")
                        for w, name in zip(weights, (*names, ""), strict=True)
                        if w
                    ]
                    yield re.sub(r"(?<![\d])1 \* ", "", " + ".join(terms)).replace("+ -", "- ")

    def _real(self, values: np.ndarray) -> str:
        """A multiple of a count, as a sum gives, or of its reciprocal or square, as means do."""
        counts = dict(self.monomials)
        counts |= {
            f"({n} {'+-'[k < 0]} {abs(k)})": v + k
            for n, v in self.singles.items()
            for k in (-2, -1, 1, 2)
        }
        options = [
            (f"{s} {f'({t})' if s == '/' and '*' in t else t}", v ** (1 if s == "*" else -1))
            for t, v in counts.items()
            for s in "*/"
        ]
        pairs = (
            (f"{a} {b}", u * v) for (a, u), (b, v) in combinations_with_replacement(options, 2)
        )
        for tail, basis in (*options, *pairs):
            ratio = values / basis
            if np.allclose(ratio, ratio[0], rtol=1e-14, atol=0):
                short = float(f"{ratio[0]:.14g}")
                number = short if abs(short / ratio[0] - 1) < 1e-15 else float(ratio[0])
                return f"{number!r} {tail}"
        raise SizeError

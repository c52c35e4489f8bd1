"""Formulas in open sizes, against Python's own integers."""

import itertools
import operator
import random

import numpy as np
import pytest

from dstar_core.ir.indices import indexed_shape
from dstar_core.ir.sizes import Scope, SizeError, greatest, least

OPERATORS = [
    (operator.add, operator.add),
    (operator.sub, operator.sub),
    (operator.mul, operator.mul),
    (greatest, max),
    (least, min),
]
GRID = [{"n": n, "m": m} for n in (1, 2, 3, 7, 20, 29, 41, 100) for m in (1, 5, 37, 64)]


def drawn(rng, scope, depth):
    """A size, and a function that computes it from plain numbers."""
    if not depth:
        leaf = rng.choice(["n", "m", rng.randint(-3, 45)])
        size = scope.get(leaf, leaf)
        return size, lambda values: values.get(leaf, leaf)
    a, f = drawn(rng, scope, depth - 1)
    if rng.random() < 0.3:
        op, k = rng.choice([operator.floordiv, operator.mod]), rng.choice([2, 3, 5, -4, 20])
        return op(a, k), lambda values: op(f(values), k)
    (b, g), (ours, python) = drawn(rng, scope, rng.randrange(depth)), rng.choice(OPERATORS)
    return ours(a, b), lambda values: python(f(values), g(values))


def sizes():
    scope = Scope()
    return scope, {"n": scope.named("n", 29), "m": scope.named("m", 37)}


@pytest.mark.parametrize("seed", range(4))
def test_a_formula_prints_as_what_it_computes(seed):
    rng = random.Random(seed)
    for _ in range(100):
        scope, names = sizes()
        size, plain = drawn(rng, names, 3)
        assert [eval(str(size), dict(each)) for each in GRID] == list(map(plain, GRID)), size
        assert not scope.conditions


@pytest.mark.parametrize("seed", range(4))
def test_a_decision_holds_wherever_its_conditions_do(seed):
    rng = random.Random(seed)
    for _ in range(100):
        scope, names = sizes()
        (a, f), (b, g) = drawn(rng, names, 2), drawn(rng, names, 1)
        compare = rng.choice([operator.lt, operator.ge, operator.gt, operator.le])
        outcome = compare(a, b)
        assert scope.admits(scope.examples)
        for each in filter(scope.admits, GRID):
            assert compare(f(each), g(each)) == outcome, (a, b, scope.conditions)


def test_the_length_of_every_slice():
    ends = (None, -40, -3, -1, 0, 1, 4, 40)
    for part in itertools.starmap(slice, itertools.product(ends, ends, (None, 2, 7, -1, -3))):
        scope, names = sizes()
        (length,) = indexed_shape((names["n"],), (part,))
        for n in (1, 2, 3, 5, 29, 39, 40, 41, 42, 100):
            assert eval(str(length), {"n": n}) == np.arange(n)[part].size, (part, n)
        assert not scope.conditions


def test_a_size_cannot_become_one_number():
    with pytest.raises(SizeError):
        range(sizes()[1]["n"])

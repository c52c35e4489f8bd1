"""The cases in which each value of a program matters, given the selects that come after it."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dstar_core.ir.program import Instruction, ancestors
from dstar_core.primitives import OPERATIONS
from dstar_core.primitives.rules import depends_on


@dataclass(frozen=True)
class Carried:
    """The entries of an argument that reach an entry of its user's result which is needed."""

    need: "Need"
    user: Instruction
    position: int
    depth: int


Test = Instruction | Carried
Case = frozenset[tuple[Test, bool]]  # tests, and how they come out
Need = frozenset[Case]  # the cases in which a value matters
ALWAYS: Need = frozenset([frozenset()])
MOST_CASES, MOST_TESTS, MOST_CARRIED = 8, 12, 4
_LINEAR = frozenset(  # in each argument, as to which entries reach which
    """getitem setitem add_at reshape transpose broadcast_to stack concatenate sum max cumsum
    einsum""".split()  # noqa: SIM905
)


def needs(output: Instruction) -> tuple[dict[Instruction, Need], dict[Instruction, Need]]:
    """When each instruction matters for the output's slope, and when for its value alone."""
    slopes: dict[Instruction, Need] = defaultdict(frozenset, {output: ALWAYS})
    values: dict[Instruction, Need] = defaultdict(frozenset)
    for each in reversed(ancestors([output])):
        for position, arg in enumerate(each.args + each.indices):
            has_slope = each.is_real and position < len(each.args) and depends_on(each.op, position)
            for own in (slopes, values):
                if each in own:
                    need = _passed(own[each], each, position, arg)
                    target = own if has_slope and arg.is_real else values
                    target[arg] = _simplest(target[arg] | need) if arg in target else need
    return dict(slopes), dict(values)


def rank(test: Test) -> tuple[int, ...]:
    """An order that is the same on every run."""
    if isinstance(test, Carried):
        inner = sorted((*rank(t), outcome) for case in test.need for t, outcome in case)
        return test.user.index, test.position, *(n for each in inner for n in each)
    return (test.index,)


def _shape(test: Test) -> tuple[int, ...]:
    array = test.user.args[test.position] if isinstance(test, Carried) else test
    return array.example.shape  # type: ignore[no-any-return]


def _passed(need: Need, user: Instruction, position: int, arg: Instruction) -> Need:
    outcome = {"where": position == 1, "logical_and": True, "logical_or": False}.get(user.op)
    extra = [(user.args[0], outcome)] if position and outcome is not None else []
    if need is ALWAYS and not extra:
        return need
    is_elementwise, own = user.op in OPERATIONS or user.op in ("copy", "astype"), arg.example.shape

    def applies(test: Test) -> bool:
        shape = _shape(test)
        return not shape or (is_elementwise and np.broadcast_shapes(shape, own) == own)

    cases = [case.union(extra) for case in need]
    kept = [frozenset(pair for pair in case if applies(pair[0])) for case in cases]
    if (
        kept != cases
        and arg.is_real
        and not user.indices
        and (is_elementwise or user.op in _LINEAR)
    ):
        tests = (test for case in cases for test, _ in case if isinstance(test, Carried))
        depth = 1 + max((test.depth for test in tests), default=0)
        if depth <= MOST_CARRIED:
            carried = Carried(frozenset(cases), user, position, depth)
            return frozenset([frozenset([(carried, True)])])
    return _simplest(frozenset(case if len(case) <= MOST_TESTS else _latest(case) for case in kept))


def _latest(case: Case) -> Case:
    return frozenset(sorted(case, key=lambda pair: rank(pair[0]))[-MOST_TESTS:])


def _simplest(need: Need) -> Need:
    cases = set(need)
    while pair := next(((a, b) for a in cases for b in cases if _are_opposite(a, b)), None):
        cases = cases - set(pair) | {pair[0] & pair[1]}
    cases = {case for case in cases if not any(other < case for other in cases)}
    merged = frozenset(cases if len(cases) <= MOST_CASES else [frozenset.intersection(*cases)])
    return ALWAYS if merged == ALWAYS else merged


def _are_opposite(a: Case, b: Case) -> bool:
    return len(a) == len(b) and len(odd := a ^ b) == 2 and len({test for test, _ in odd}) == 1

"""The cases in which each value of a program matters, given the selects that come after it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from dstar_core import primitives as ops
from dstar_core.ir.indices import Slot
from dstar_core.ir.primitive import Elementwise
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.sizes import Shape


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


def needs(
    outputs: Sequence[Instruction],
) -> tuple[dict[Instruction, Need], dict[Instruction, Need]]:
    """When each instruction matters for the output's slope, and when for its value alone."""
    slopes: dict[Instruction, Need] = defaultdict(frozenset, dict.fromkeys(outputs, ALWAYS))
    values: dict[Instruction, Need] = defaultdict(frozenset)
    for each in reversed(ancestors(outputs)):
        for position, arg in enumerate(each.args):
            has_slope = each.is_real and each.op.has_slope(position)
            for own in (slopes, values):
                if each in own:
                    need = _passed(own[each], each, position, arg)
                    target = own if has_slope and arg.is_real else values
                    target[arg] = simplest(target[arg] | need) if arg in target else need
    return dict(slopes), dict(values)


def rank(test: Test) -> tuple[int, ...]:
    """An order that is the same on every run."""
    if isinstance(test, Carried):
        inner = sorted((*rank(t), outcome) for case in test.need for t, outcome in case)
        return test.user.index, test.position, *(n for each in inner for n in each)
    return (test.index,)


def _shape(test: Test) -> Shape:
    array = test.user.args[test.position] if isinstance(test, Carried) else test
    return array.shape


def _passed(need: Need, user: Instruction, position: int, arg: Instruction) -> Need:
    outcomes = {ops.WHERE: position == 1, ops.LOGICAL_AND: True, ops.LOGICAL_OR: False}
    outcome = outcomes.get(user.op) if isinstance(user.op, Elementwise) else None
    extra = [(user.args[0], outcome)] if position and outcome is not None else []
    if need is ALWAYS and not extra:
        return need
    is_elementwise, own = (
        isinstance(user.op, Elementwise) or user.op in (ops.COPY, ops.ASTYPE),
        arg.shape,
    )

    def applies(test: Test) -> bool:
        shape = _shape(test)
        fits = len(shape) <= len(own) and all(
            a == 1 or a == b for a, b in zip(shape[::-1], own[::-1], strict=False)
        )
        return not shape or (is_elementwise and fits)

    cases = [case.union(extra) for case in need]
    kept = [frozenset(pair for pair in case if applies(pair[0])) for case in cases]
    index = user.params[0] if user.op in (ops.GETITEM, ops.SETITEM, ops.ADD_AT) else ()
    is_linear = (user.op.is_linear or user.op is ops.MAX) and Slot not in map(type, index)
    if kept != cases and arg.is_real and (is_elementwise or is_linear):
        tests = (test for case in cases for test, _ in case if isinstance(test, Carried))
        depth = 1 + max((test.depth for test in tests), default=0)
        if depth <= MOST_CARRIED:
            carried = Carried(frozenset(cases), user, position, depth)
            return frozenset([frozenset([(carried, True)])])
    return simplest(frozenset(case if len(case) <= MOST_TESTS else _latest(case) for case in kept))


def _latest(case: Case) -> Case:
    return frozenset(sorted(case, key=lambda pair: rank(pair[0]))[-MOST_TESTS:])


def simplest(need: Need) -> Need:
    cases = set(need)
    while pair := next(((a, b) for a in cases for b in cases if _are_opposite(a, b)), None):
        cases = cases - set(pair) | {pair[0] & pair[1]}
    cases = {case for case in cases if not any(other < case for other in cases)}
    merged = frozenset(cases if len(cases) <= MOST_CASES else [frozenset.intersection(*cases)])
    return ALWAYS if merged == ALWAYS else merged


def _are_opposite(a: Case, b: Case) -> bool:
    return len(a) == len(b) and len(odd := a ^ b) == 2 and len({test for test, _ in odd}) == 1

"""Which values of a program are stored. All others are computed where they are read."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Elementwise, Primitive
from dstar_core.ir.program import Instruction
from dstar_core.native.margins import Margins
from dstar_core.native.terms import Reduction, Term, Terms, leaf_of, parts
from dstar_core.scalar.nodes import Node

# The work of one entry, in additions, above which it is stored: where it would be computed in a
# few places, and where it would be computed again in each step of a loop.
WORTH_SHARING, WORTH_HOISTING = 12, 4
CALL_WORK, DIVISION_WORK, LOOP_WORK = 20, 4, 1000
_PLAIN: tuple[Primitive, ...] = (
    *(ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.WHERE, ops.MAXIMUM, ops.MINIMUM, ops.SIGN),
    *(ops.ABSOLUTE, ops.ABSOLUTE_RIGHT, ops.FROZEN),
)


@dataclass
class Plan:
    """Lowering adds to it until a pass finds nothing more."""

    keeps_elements: bool = False  # nothing that has a slope is stored just to save work
    peels: bool = False  # loops may get margins, which sets a least length for them
    margins: Margins = field(default_factory=dict)
    stored: set[Instruction] = field(default_factory=set)
    in_time: set[Instruction] = field(default_factory=set)  # loops that are no plain sums
    copying: set[Hashable] = field(default_factory=set)  # changes that cannot be made in place
    # What reads an array, and so must be stored before the instruction that changes it in place.
    ahead: dict[Instruction, list[Instruction]] = field(default_factory=dict)

    @property
    def extent(self) -> int:
        ahead = sum(map(len, self.ahead.values()))
        peeled = sum(map(sum, self.margins.values()))
        return len(self.stored) + len(self.in_time) + len(self.copying) + ahead + peeled


def work_of(node: Node) -> int:
    if isinstance(leaf_of(node), Reduction):
        return LOOP_WORK
    if not isinstance(node.op, Elementwise) or node.op is ops.NEGATIVE:
        return 0
    if node.op in _PLAIN or node.op.is_test:
        return 1
    return DIVISION_WORK if node.op in (ops.DIVIDE, ops.SQRT) else CALL_WORK


def exceeds(terms: Terms, root: Term, limit: int) -> bool:
    """Whether the term takes more work, leaving out what its innermost loop does not repeat."""
    counter = max(terms.free(root), key=lambda each: each.level, default=None)
    work, seen, pending = 0, {root}, [root]
    while pending and work <= limit:
        term = pending.pop()
        work += work_of(term) if isinstance(term, Node) else 0
        new = {each for each in parts(term) if counter is None or counter in terms.free(each)}
        pending += new - seen
        seen |= new
    return work > limit

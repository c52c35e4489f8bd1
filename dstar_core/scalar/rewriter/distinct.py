"""A quick estimate of the operations that are left once equal values are computed only once."""

import math
import random
from collections.abc import Hashable, Sequence

from dstar_core import primitives as ops
from dstar_core.scalar.nodes import Node, reachable
from dstar_core.scalar.rewriter.circuit import PRIME, meant


def distinct_operations(roots: Sequence[Node]) -> int:
    """Values are known by their residues, up to sign. It ranks forms, and rewrites none."""
    rng, residue = random.Random(0), dict[Node, int]()
    opaque: dict[Hashable, int] = {}
    parts: dict[int, list[int]] = {}  # the operands of the first node with each residue
    for node in reachable(roots):
        op, args = node.op, [residue[arg] for arg in node.args]
        if op is ops.MULTIPLY:
            value = args[0] * args[1]
        elif op is ops.ADD:
            value = args[0] + args[1]
        elif op is ops.SUBTRACT:
            value = args[0] - args[1]
        elif op is ops.NEGATIVE:
            value = -args[0]
        elif op is ops.DIVIDE and args[1]:
            value = args[0] * pow(args[1], -1, PRIME)
        elif op is ops.CONSTANT and math.isfinite(node.value):
            value = meant(node.value)[0]
        else:
            value = opaque.setdefault((op, node.value, *args), rng.randrange(2, PRIME))
        residue[node] = value = value % PRIME
        if value not in parts and PRIME - value not in parts:
            parts[value] = args
    needed, pending = set(), [residue[root] for root in roots]
    for value in pending:
        if (value := value if value in parts else PRIME - value) not in needed:
            needed.add(value)
            pending += parts[value]
    return sum(bool(parts[value]) for value in needed)

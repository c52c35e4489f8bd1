"""The conversion of nodes to a circuit, and back."""

import math
from collections.abc import Sequence

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Elementwise, Primitive
from dstar_core.scalar.nodes import Graph, Node, reachable, rebuilt, selects, unsigned
from dstar_core.scalar.rewriter.accuracy import Reference
from dstar_core.scalar.rewriter.circuit import (
    ADD,
    CALL,
    CONSTANT,
    DIVIDE,
    LEAF,
    MULTIPLY,
    ONE,
    SLACK,
    ZERO,
    Circuit,
    Measure,
    exact,
)
from dstar_core.scalar.rewriter.proportions import Proportions
from dstar_core.scalar.rewriter.samples import applied

_GATES: dict[Primitive, int] = {
    ops.ADD: ADD,
    ops.SUBTRACT: ADD,
    ops.MULTIPLY: MULTIPLY,
    ops.DIVIDE: DIVIDE,
}
_SINGULAR = (ops.SQRT, ops.CBRT, ops.HYPOT, ops.POWER)  # kinks that choose no side
_SMALLEST_DIVISOR = 1e-300  # the inverse of a smaller constant may overflow


def _chooses(node: Node) -> bool:
    """Whether the last bit of an argument can decide the result, or its derivative."""
    if (op := node.op) in _GATES:
        return selects(node)
    if not isinstance(op, Elementwise):
        return False
    if op is ops.ARCTAN2:  # b - a is -(a - b) but for a zero, whose sign chooses pi or -pi
        return unsigned(node.args[0])[0].op in (ops.ADD, ops.SUBTRACT)
    has_sides = op.kink is not None and op not in _SINGULAR
    return op.jumps or has_sides or None in op.partials


def frozen_nodes(nodes: list[Node]) -> set[Node]:
    """Choices and all their parts stay as written.

    Then each test rounds as the user's does, and nothing moves out of the branch that guards it.
    """
    return set(reachable(node for node in nodes if _chooses(node) or node.number == 0))


class Conversion:
    """The circuit of some nodes, in which those that are algebraically equal are merged."""

    def __init__(self, graph: Graph, roots: Sequence[Node], reference: Reference) -> None:
        self.graph, samples = graph, reference.samples
        self.circuit = circuit = Circuit(reference.matters)
        self.proportions = Proportions(circuit)
        self.literals: dict[Node, int] = {}
        nodes = reachable(roots)
        frozen = frozen_nodes(nodes)
        self._values = samples.evaluate([n for n in nodes if n in frozen or not n.args])
        with np.errstate(all="ignore"):
            for node in nodes:
                self.literals[node] = self._literal(node, node in frozen)
        circuit.roots = [self.literals[root] for root in roots]

    def _literal(self, node: Node, frozen: bool) -> int:
        circuit, args = self.circuit, [self.literals[arg] for arg in node.args]
        if node.op is ops.NEGATIVE and node.number != 0:  # -0.0 is a leaf, so it keeps its sign
            return args[0] ^ 1
        if node.op is ops.CONSTANT and math.isfinite(node.value):
            literal = circuit.of_float(node.value)
        elif frozen or not args:
            literal = circuit.opaque(LEAF, node)
            circuit.numbers[literal >> 1] = exact(self._values[node])
        elif node.op in _GATES:
            literal = self._arithmetic(node, args[0], args[1] ^ (node.op is ops.SUBTRACT))
        else:
            literal = self._call(node, args)
        circuit.uses[literal >> 1] = 1
        return literal

    def _arithmetic(self, node: Node, x: int, y: int) -> int:
        circuit, op = self.circuit, _GATES[node.op]
        written = [x, y ^ (node.op is ops.SUBTRACT)]
        if op == DIVIDE and y >> 1 == ZERO:
            return self._call(node, written)
        if (
            op == DIVIDE
            and circuit.op[y >> 1] == CONSTANT
            and abs(circuit.number(y)) > _SMALLEST_DIVISOR
        ):
            op, y = MULTIPLY, circuit.make(DIVIDE, ONE, y)
        literal, numbers = circuit.make(op, x, y), circuit.measure(op, x, y)
        gate, limit = literal >> 1, circuit.slack * numbers[2]
        if circuit.op[gate] < CALL:
            if circuit.numbers[gate] is None:
                circuit.numbers[gate], circuit.limit[gate] = numbers, limit
            elif circuit.exceeds(circuit.numbers[gate][2], SLACK * limit):
                return self._call(node, written)  # the equal gate is much less accurate
            else:
                circuit.limit[gate] = np.fmin(circuit.limit[gate], limit)
        return literal

    def _call(self, node: Node, args: list[int]) -> int:
        circuit = self.circuit
        key = (node.op, node.value, *(circuit.residue[arg] for arg in args))
        if (literal := circuit.calls.get(key)) is None:
            literal = circuit.calls[key] = circuit.opaque(CALL, node)
            circuit.arguments[literal >> 1] = tuple(args)
            circuit.numbers[literal >> 1] = self._measure_call(node, args)
        return literal

    def _measure_call(self, node: Node, args: list[int]) -> Measure:
        """Every form of a formula shares the error of a call, so it counts as one rounding."""
        values = [self.circuit.measured(arg >> 1)[0] * (-1 if arg & 1 else 1) for arg in args]
        value = applied(node, values)
        return value, abs(value), abs(value)

    def nodes(self) -> list[Node]:
        """The roots as they now are."""
        circuit, graph = self.circuit, self.graph
        made: dict[int, Node] = {}
        build = (graph.add, graph.multiply, graph.divide)

        def node(x: int) -> Node:
            return graph.negative(made[x >> 1]) if x & 1 else made[x >> 1]

        for gate in circuit.in_order():
            op, payload = circuit.op[gate], circuit.payload.get(gate, graph.zero)
            if op < CALL:
                made[gate] = build[op](node(circuit.left[gate]), node(circuit.right[gate]))
            elif op == CONSTANT:
                made[gate] = graph.constant(float(payload))
            elif op == LEAF:
                made[gate] = payload
            else:
                made[gate] = rebuilt(payload, list(map(node, circuit.arguments[gate])))
        return list(map(node, circuit.roots))


def survivors(
    graph: Graph, before: Sequence[Node], after: Sequence[Node], reference: Reference
) -> dict[Node, Node]:
    """For each part of `before` whose value `after` still computes: the node that does."""
    literals = Conversion(graph, [*after, *before], reference).literals
    computed = {literals[node]: node for node in reachable(after) if node.op is not ops.NEGATIVE}
    found = {}
    for node in reachable(before):
        if (x := literals[node]) in computed:
            found[node] = computed[x]
        elif x ^ 1 in computed:
            found[node] = graph.negative(computed[x ^ 1])
    return found

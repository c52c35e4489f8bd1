"""Scalar expressions, hash-consed and simplified as they are built .

See Guenter, "Efficient Symbolic Differentiation for Graphics Applications", section 2.1.

Signs are kept out of sums and products: `-a * b` is `-(a * b)` and `b - a` is `-(a - b)`, so
expressions that differ only in sign share their work. Negation counts as free.
"""

import math
from collections.abc import Callable, Hashable, Iterable, MutableMapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Elementwise, Params, Primitive, compute

LEAVES = (ops.CONSTANT, ops.VARIABLE)
_FREE = {*LEAVES, ops.NEGATIVE}
ARITHMETIC = (ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.DIVIDE)
LOGICAL = {  # what a bitwise operation is on truth values
    ops.BITWISE_AND: ops.LOGICAL_AND,
    ops.BITWISE_OR: ops.LOGICAL_OR,
    ops.BITWISE_XOR: ops.LOGICAL_XOR,
    ops.INVERT: ops.LOGICAL_NOT,
}
MOST_NODES = 1_000_000  # beyond this, differentiating takes minutes and gigabytes
_LONGEST_UNROLLED_POWER = 64  # at most ten products, which are faster than one call of pow
_FUNCTIONS: dict[str, Callable[..., Array]] = {**ops.ELEMENTWISE, **ops.FORMULAS}

Operator = Callable[["Node", "Node | Array | float"], Any]  # gives a node, or an array of them


def _operator(op: Elementwise) -> tuple[Operator, Operator]:
    return (
        lambda self, other: self.__dstar_bind__(op, (self, other), ()),
        lambda self, other: self.__dstar_bind__(op, (other, self), ()),
    )


class Node:
    """An expression. Equal expressions are the same object, and `id` rises from parts to wholes."""

    __slots__ = ("__weakref__", "args", "graph", "id", "op", "value")

    def __init__(
        self, graph: "Graph", op: Primitive, args: tuple["Node", ...], value: Hashable
    ) -> None:
        self.graph, self.op, self.args = graph, op, args
        self.value: Any = value  # a constant's magnitude, a variable's name, or a parameter
        self.id: int = graph.count

    __add__, __radd__ = _operator(ops.ADD)
    __sub__, __rsub__ = _operator(ops.SUBTRACT)
    __mul__, __rmul__ = _operator(ops.MULTIPLY)
    __truediv__, __rtruediv__ = _operator(ops.DIVIDE)
    __pow__, __rpow__ = _operator(ops.POWER)

    def __neg__(self) -> "Node":
        return self.graph.negative(self)

    def __pos__(self) -> "Node":
        return self

    def __abs__(self) -> "Node":
        return self.graph.apply(ops.ABSOLUTE, self)

    def __float__(self) -> float:
        if (number := self.number) is None:
            raise TypeError("an expression has no value; use `np.sin` for `math.sin`, and so on")
        return number

    @property
    def number(self) -> float | None:
        """The value, if the expression is a constant."""
        if self.op is ops.NEGATIVE and self.args[0].op is ops.CONSTANT:
            return -float(self.args[0].value)
        return self.value if self.op is ops.CONSTANT else None

    @property
    def is_test(self) -> bool:
        """Whether it is a comparison or a logical operation, and so worth 1.0 or 0.0."""
        return isinstance(op := self.op, Elementwise) and op.is_test

    def __dstar_bind__(
        self, op: Primitive, arrays: Sequence["Node | Array | float"], params: Params
    ) -> "Node | Array":
        if not isinstance(op, Elementwise):
            return self.graph.expanded(op, list(map(self.graph.constants, arrays)), params)
        if any(isinstance(each, np.ndarray) for each in arrays):
            return self.graph.broadcast(op, *arrays)
        return self.graph.apply(op, *arrays)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **rest: object
    ) -> object:
        function = _FUNCTIONS.get(ufunc.__name__) if method == "__call__" and not rest else None
        return function(*inputs) if function else NotImplemented

    def __array_function__(
        self, function: Any, types: object, args: Params, options: dict[str, object]
    ) -> object:
        """`np.where` would take any expression for true."""
        return (ops.WHERE if function is np.where else function._implementation)(*args, **options)

    def __repr__(self) -> str:
        return self._text(depth=6)

    def _text(self, depth: int) -> str:
        if self.op in LEAVES:
            return str(self.value)
        if depth == 0:
            return "..."
        parts = [arg._text(depth - 1) for arg in self.args]
        if self.op is ops.UNSPECIFIED:
            return str(self.value[0] + "'" * self.value[1]) + f"({parts[0]})"
        if self.op in _SIMPLIFIED:
            return "(" + str(self.op.numpy).format(*parts) + ")"
        return f"{self.op}({', '.join(parts)})"


def _method(function: Callable[..., Array]) -> Callable[..., Array]:
    return lambda self, *others: function(self, *others)


# NumPy applies `np.sin` to an array of objects by calling `sin` on each. A `__getattr__` would do,
# but would slow the reading of every attribute.
for _name, _function in _FUNCTIONS.items():
    setattr(Node, _name, _method(_function))


class Graph:
    """The table of nodes, and the rules that simplify them. A weak `table` lets unused ones go."""

    def __init__(self, table: MutableMapping[Hashable, Node] | None = None) -> None:
        self._table: MutableMapping[Hashable, Node] = {} if table is None else table
        self.count = 0
        self.zero, self.one = self.node(ops.CONSTANT, (), 0.0), self.node(ops.CONSTANT, (), 1.0)

    def node(self, op: Primitive, args: tuple[Node, ...], value: Hashable = None) -> Node:
        """The node as given, without simplification."""
        key = (op, args, value)
        found = self._table.get(key)
        if found is None:
            found = self._table[key] = Node(self, op, args, value)
            self.count += 1
        return found

    def variable(self, name: str) -> Node:
        return self.node(ops.VARIABLE, (), name)

    def constant(self, number: "Node | Array | float") -> Node:
        """A negative number, and -0.0 too, is the negation of its magnitude."""
        if isinstance(number, Node):
            return number
        if (value := float(number)) != value:
            return self.node(ops.CONSTANT, (), math.nan)  # one object, so that keys are equal
        magnitude = self.node(ops.CONSTANT, (), abs(value))
        return self.node(ops.NEGATIVE, (magnitude,)) if math.copysign(1, value) < 0 else magnitude

    def constants(self, numbers: "Node | Array | float") -> Array:
        with np.errstate(invalid="ignore"):
            return boxed(np.frompyfunc(self.constant, 1, 1)(boxed(numbers)))

    def reserve(self, count: int) -> None:
        if self.count + count > MOST_NODES:
            raise UnsupportedError(f"unrolling this takes over {MOST_NODES:,} scalar operations")

    def apply(self, op: Elementwise, *arguments: "Node | Array | float") -> Node:
        args = tuple(map(self.constant, arguments))
        if simplified := _SIMPLIFIED.get(op):
            return simplified(self, *args)
        numbers = [arg.number for arg in args]
        if op in LOGICAL:
            if all(arg.is_test for arg in args):
                return self.apply(LOGICAL[op], *args)
            if op is ops.INVERT or None in numbers:
                return self.node(op, args)
            return self.constant(compute(op, [int(float(arg)) for arg in args]))
        if None not in numbers:
            return self.verbatim(op, *args)
        if op is ops.POWER and numbers[1] is not None:
            return self._power(args[0], numbers[1])
        if op is ops.WHERE and (numbers[0] is not None or args[1] is args[2]):
            return args[2] if numbers[0] == 0 else args[1]
        if op.parity and args[0].op is ops.NEGATIVE:
            return self.signed(self.node(op, args[0].args), op.parity < 0)
        return self.node(op, args)

    def verbatim(self, op: Elementwise, *args: Node) -> Node:
        """This very floating-point operation. It is carried out now if it is on constants."""
        if any(arg.number is None for arg in args):
            return self.node(op, args)
        with np.errstate(all="ignore"):
            return self.constant(compute(op, list(map(float, args))))

    def broadcast(self, op: Elementwise, *arrays: "Node | Array | float") -> Array:
        """Apply an operation to each entry of arrays of nodes."""
        return entrywise(partial(self.apply, op), arrays)

    def expanded(self, op: Primitive, arrays: Sequence[Array], params: Params) -> Array:
        """The scalar form of an operation on whole arrays."""
        if op.scalar is None:
            raise UnsupportedError(
                f"`{op}` of an argument cannot be written as scalar code; use the `python` target "
                "with `unroll=False`"
            )
        return boxed(op.scalar(self, *arrays, *params))

    def negative(self, a: Node) -> Node:
        if a.op is ops.NEGATIVE:
            return a.args[0]
        return a if a is self.zero else self.node(ops.NEGATIVE, (a,))

    def signed(self, a: Node, negated: bool) -> Node:
        return self.negative(a) if negated else a

    def add(self, a: Node, b: Node) -> Node:
        return self._sum(a, b, False)

    def subtract(self, a: Node, b: Node) -> Node:
        return self._sum(a, b, True)

    def _sum(self, a: Node, b: Node, minus_b: bool) -> Node:
        if minus_a := a.op is ops.NEGATIVE:
            a = a.args[0]
        if b.op is ops.NEGATIVE:
            b, minus_b = b.args[0], not minus_b
        if a.id > b.id:
            a, minus_a, b, minus_b = b, minus_b, a, minus_a
        if a is self.zero:
            return self.signed(b, minus_b)
        if a.op is b.op is ops.CONSTANT:
            total = self.constant(a.value + b.value if minus_a == minus_b else a.value - b.value)
        elif minus_a == minus_b:
            total = self.node(ops.ADD, (a, b))
        else:
            total = self.zero if a is b else self.node(ops.SUBTRACT, (a, b))
        return self.negative(total) if minus_a else total

    def multiply(self, a: Node, b: Node) -> Node:
        if minus := a.op is ops.NEGATIVE:
            a = a.args[0]
        if b.op is ops.NEGATIVE:
            b, minus = b.args[0], not minus
        if a.id > b.id:
            a, b = b, a
        if a is self.zero:
            return a
        if a.op is b.op is ops.CONSTANT:
            product = self.constant(a.value * b.value)
        else:
            product = b if a is self.one else self.node(ops.MULTIPLY, (a, b))
        return self.negative(product) if minus else product

    def divide(self, a: Node, b: Node) -> Node:
        (a, minus_a), (b, minus_b) = unsigned(a), unsigned(b)
        if a.op is b.op is ops.CONSTANT:
            quotient = self.constant(a.value / b.value if b.value else a.value * math.inf)
        elif a is self.zero or b is self.one:
            quotient = a
        else:
            quotient = self.one if a is b else self.node(ops.DIVIDE, (a, b))
        return self.signed(quotient, minus_a != minus_b)

    def _power(self, base: Node, exponent: float) -> Node:
        if abs(exponent) == 0.5:
            result = self.apply(ops.SQRT, base)
        elif exponent.is_integer() and abs(exponent) <= _LONGEST_UNROLLED_POWER:
            result = self.one
            for bit in f"{int(abs(exponent)):b}":
                result = self.multiply(result, result)
                result = self.multiply(result, base) if bit == "1" else result
        else:
            return self.node(ops.POWER, (base, self.constant(exponent)))
        return self.divide(self.one, result) if exponent < 0 else result


_SIMPLIFIED: dict[Primitive, Callable[..., Node]] = {
    ops.ADD: Graph.add,
    ops.SUBTRACT: Graph.subtract,
    ops.MULTIPLY: Graph.multiply,
    ops.DIVIDE: Graph.divide,
    ops.NEGATIVE: Graph.negative,
}


def unsigned(node: Node) -> tuple[Node, bool]:
    """A node without its sign, and whether it had one."""
    return (node.args[0], True) if node.op is ops.NEGATIVE else (node, False)


def boxed(nodes: object) -> Array:
    return np.asarray(nodes, dtype=object)


def entrywise(function: Callable[..., Node], arrays: Sequence[Node | Array | float]) -> Array:
    """As with a ufunc, arrays without axes give a bare node."""
    result: Array = np.frompyfunc(function, len(arrays), 1)(*map(boxed, arrays))
    return result


def rebuilt(like: Node, args: Sequence[Node]) -> Node:
    """The same operation on other arguments, in their graph."""
    if isinstance(like.op, Elementwise):
        return args[0].graph.apply(like.op, *args)
    return args[0].graph.node(like.op, tuple(args), like.value)


def selects(node: Node) -> bool:
    """A product with a test is printed as a selection: 0 where the test fails, never NaN."""
    return node.op is ops.MULTIPLY and (node.args[0].is_test or node.args[1].is_test)


def _parts(roots: Iterable[Node]) -> set[Node]:
    seen = set(roots)
    pending = list(seen)
    for node in pending:
        for arg in node.args:
            if arg not in seen:
                seen.add(arg)
                pending.append(arg)
    return seen


def reachable(roots: Iterable[Node]) -> list[Node]:
    """The roots and all their parts, parts first."""
    return sorted(_parts(roots), key=attrgetter("id"))


def tested(nodes: Iterable[Node]) -> set[Node]:
    """All that the tests and roundings among the nodes are computed from."""
    jumps = (node for node in nodes if isinstance(node.op, Elementwise) and node.op.jumps)
    return _parts(jumps)


def count_operations(roots: Iterable[Node]) -> int:
    return len([node for node in _parts(roots) if node.op not in _FREE])

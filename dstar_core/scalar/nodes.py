"""Scalar expressions, hash-consed and simplified as they are built (Guenter, section 2.1).

Signs are kept out of sums and products: `-a * b` is `-(a * b)` and `b - a` is `-(a - b)`, so
expressions that differ only in sign share their work. Negation counts as free.
"""

import math
from collections.abc import Callable, Iterable, MutableMapping
from typing import Any

import numpy as np

from dstar_core.primitives import FORMULAS, OPERATIONS

LEAVES = ("constant", "variable")
_ODD = frozenset(("sin", "tan", "sinh", "tanh", "arcsin", "arctan", "arcsinh", "arctanh", "sign"))
_EVEN = frozenset(("cos", "cosh", "absolute"))
_LOGICAL = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"}
_LONGEST_UNROLLED_POWER = 64


def _operator(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def plain(self: "Node", other: Any) -> Any:
        return self.__dstar_apply__(name, self, other)

    def reflected(self: "Node", other: Any) -> Any:
        return self.__dstar_apply__(name, other, self)

    return plain, reflected


class Node:
    """An expression. Equal expressions are the same object, and `id` rises from parts to wholes."""

    __slots__ = ("__weakref__", "args", "graph", "id", "op", "value")

    def __init__(self, graph: "Graph", op: str, args: tuple["Node", ...], value: Any) -> None:
        self.graph, self.op, self.args, self.value = graph, op, args, value
        self.id: int = graph.count

    __add__, __radd__ = _operator("add")
    __sub__, __rsub__ = _operator("subtract")
    __mul__, __rmul__ = _operator("multiply")
    __truediv__, __rtruediv__ = _operator("divide")
    __pow__, __rpow__ = _operator("power")

    def __neg__(self) -> "Node":
        return self.graph.negative(self)

    def __pos__(self) -> "Node":
        return self

    def __abs__(self) -> "Node":
        return self.graph.apply("absolute", self)

    def __float__(self) -> float:
        if (number := self.number) is None:
            raise TypeError("an expression has no value; use `np.sin` for `math.sin`, and so on")
        return number

    @property
    def number(self) -> float | None:
        """The value, if the expression is a constant."""
        if self.op == "negative" and self.args[0].op == "constant":
            return -float(self.args[0].value)
        return self.value if self.op == "constant" else None

    def __dstar_apply__(self, name: str, *arguments: Any) -> Any:
        if any(isinstance(argument, np.ndarray) for argument in arguments):
            return self.graph.broadcast(name, *arguments)
        return self.graph.apply(name, *arguments)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or options or not (name in OPERATIONS or name in FORMULAS):
            return NotImplemented
        return FORMULAS[name](*inputs) if name in FORMULAS else self.__dstar_apply__(name, *inputs)

    def __getattr__(self, name: str) -> Any:
        """NumPy applies `np.sin` to an array of objects by calling `sin` on each."""
        if name not in OPERATIONS and name not in FORMULAS:
            raise AttributeError(f"an expression has no attribute {name!r}")
        return lambda *others: getattr(np, name)(self, *others)

    def __repr__(self) -> str:
        return self._text(depth=6)

    def _text(self, depth: int) -> str:
        if self.op in LEAVES:
            return str(self.value)
        if depth == 0:
            return "..."
        parts = [arg._text(depth - 1) for arg in self.args]
        if self.op == "unspecified":
            return self.value[0] + "'" * self.value[1] + f"({parts[0]})"  # type: ignore[no-any-return]
        if self.op in ("add", "subtract", "multiply", "divide", "negative"):
            return "(" + str(OPERATIONS[self.op].python).format(*parts) + ")"
        return f"{self.op}({', '.join(parts)})"


class Graph:
    """Makes nodes. A weak `table` lets unused ones go."""

    def __init__(self, table: MutableMapping[Any, Node] | None = None) -> None:
        self._table: MutableMapping[Any, Node] = {} if table is None else table
        self.count = 0
        self.zero, self.one = self.node("constant", (), 0.0), self.node("constant", (), 1.0)

    def node(self, op: str, args: tuple[Node, ...], value: Any = None) -> Node:
        """The node as given, without simplification."""
        key = (op, args, value)
        found = self._table.get(key)
        if found is None:
            found = self._table[key] = Node(self, op, args, value)
            self.count += 1
        return found

    def variable(self, name: str) -> Node:
        return self.node("variable", (), name)

    def constant(self, number: Any) -> Node:
        if type(number) is Node:
            return number
        magnitude = self.node("constant", (), math.nan if number != number else abs(float(number)))
        return self.negative(magnitude) if number < 0 else magnitude

    def apply(self, name: str, *arguments: Any) -> Node:
        args = tuple(map(self.constant, arguments))
        if name in ("add", "subtract", "multiply", "divide", "negative"):
            return getattr(self, name)(*args)  # type: ignore[no-any-return]
        numbers = [arg.number for arg in args]
        if name in _LOGICAL:
            if all(map(is_test, args)):
                return self.apply(_LOGICAL[name], *args)
            if name == "invert" or None in numbers:
                return self.node(name, args)
            return self.constant(OPERATIONS[name].value(*(int(float(arg)) for arg in args)))
        if None not in numbers:
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[name].value(*numbers))
        if name == "power" and numbers[1] is not None:
            return self._power(args[0], numbers[1])
        if name == "where" and (numbers[0] is not None or args[1] is args[2]):
            return args[2] if numbers[0] == 0 else args[1]
        if args[0].op == "negative" and (name in _ODD or name in _EVEN):
            return self.signed(self.node(name, args[0].args), name in _ODD)
        return self.node(name, args)

    def broadcast(self, name: str, *arrays: Any) -> Any:
        """Apply an operation to each entry of arrays of nodes."""
        boxed = [np.asarray(array, dtype=object) for array in arrays]
        return np.frompyfunc(lambda *args: self.apply(name, *args), len(boxed), 1)(*boxed)

    def negative(self, a: Node) -> Node:
        if a.op == "negative":
            return a.args[0]
        return a if a is self.zero else self.node("negative", (a,))

    def signed(self, a: Node, negated: bool) -> Node:
        return self.negative(a) if negated else a

    def add(self, a: Node, b: Node) -> Node:
        return self._sum(*unsigned(a), *unsigned(b))

    def subtract(self, a: Node, b: Node) -> Node:
        magnitude, negated = unsigned(b)
        return self._sum(*unsigned(a), magnitude, not negated)

    def _sum(self, a: Node, minus_a: bool, b: Node, minus_b: bool) -> Node:
        if a.id > b.id:
            a, minus_a, b, minus_b = b, minus_b, a, minus_a
        if a is self.zero:
            return self.signed(b, minus_b)
        if a.op == b.op == "constant":
            total = a.value + b.value if minus_a == minus_b else a.value - b.value
            return self.signed(self.constant(total), minus_a)
        if minus_a == minus_b:
            return self.signed(self.node("add", (a, b)), minus_a)
        return self.zero if a is b else self.signed(self.node("subtract", (a, b)), minus_a)

    def multiply(self, a: Node, b: Node) -> Node:
        (a, minus_a), (b, minus_b) = unsigned(a), unsigned(b)
        if a.id > b.id:
            a, b = b, a
        if a is self.zero:
            return a
        if a.op == b.op == "constant":
            product = self.constant(a.value * b.value)
        else:
            product = b if a is self.one else self.node("multiply", (a, b))
        return self.signed(product, minus_a != minus_b)

    def divide(self, a: Node, b: Node) -> Node:
        (a, minus_a), (b, minus_b) = unsigned(a), unsigned(b)
        if a.op == b.op == "constant":
            quotient = self.constant(a.value / b.value if b.value else a.value * math.inf)
        elif a is self.zero or b is self.one:
            quotient = a
        else:
            quotient = self.one if a is b else self.node("divide", (a, b))
        return self.signed(quotient, minus_a != minus_b)

    def _power(self, base: Node, exponent: float) -> Node:
        if abs(exponent) == 0.5:
            result = self.apply("sqrt", base)
        elif exponent.is_integer() and abs(exponent) <= _LONGEST_UNROLLED_POWER:
            result = self.one
            for bit in f"{int(abs(exponent)):b}":
                result = self.multiply(result, result)
                result = self.multiply(result, base) if bit == "1" else result
        else:
            return self.node("power", (base, self.constant(exponent)))
        return self.divide(self.one, result) if exponent < 0 else result


def unsigned(node: Node) -> tuple[Node, bool]:
    """A node without its sign, and whether it had one."""
    return (node.args[0], True) if node.op == "negative" else (node, False)


def is_test(node: Node) -> bool:
    """Whether a node is a comparison or a logical operation, and so worth 1.0 or 0.0."""
    return node.op in OPERATIONS and OPERATIONS[node.op].is_test


def reachable(roots: Iterable[Node]) -> list[Node]:
    """The roots and all their parts, parts first."""
    seen = set(roots)
    pending = list(seen)
    while pending:
        for arg in pending.pop().args:
            if arg not in seen:
                seen.add(arg)
                pending.append(arg)
    return sorted(seen, key=lambda node: node.id)


def count_operations(roots: Iterable[Node]) -> int:
    return sum(node.op not in (*LEAVES, "negative") for node in reachable(roots))

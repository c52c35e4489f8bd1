"""Expressions built by hand, as in Guenter's paper: variables, unspecified functions and `D`."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from dstar_core import primitives as ops
from dstar_core.errors import DstarError
from dstar_core.ir.primitive import Array, Operand, bind
from dstar_core.scalar.derivatives.contest import jacobian_entries
from dstar_core.scalar.derivatives.factorisation import dstar
from dstar_core.scalar.nodes import Graph, Node, reachable

Expressions = Node | float | Array | Sequence["Expressions"]

_GRAPH = Graph(WeakValueDictionary())
# For a derivative that is still in use: the expression that it came from, and by what.
_ORIGINS: WeakKeyDictionary[Node, tuple[Node, tuple[Node, ...]]] = WeakKeyDictionary()


def variables(names: str) -> Any:
    """`x, y = variables("x y")`. One name gives one variable, and a name always means the same."""
    made = tuple(map(_GRAPH.variable, names.replace(",", " ").split()))
    if not made:
        raise DstarError('`variables` needs names, as in variables("x y")')
    return made[0] if len(made) == 1 else made


def unspecified(name: str) -> Callable[[Node | float], Node]:
    """A function of one argument about which nothing is known: `q = unspecified("q"); q(t)`."""
    return lambda argument: _GRAPH.node(ops.UNSPECIFIED, (_GRAPH.constant(argument),), (name, 0))


def D(expression: Expressions, *variables: Node) -> Any:
    """The derivative of an expression, or of an array of them, by each variable in turn.

    A variable may also be `q(t)` or a derivative of it, as in the Euler-Lagrange equations.
    """
    for variable in variables:
        if not (isinstance(variable, Node) and variable.op in (ops.VARIABLE, ops.UNSPECIFIED)):
            raise DstarError(f"`D` needs variables or unspecified functions, not {variable!r}")
    array = np.asarray(expression, dtype=object)
    nodes = [_GRAPH.constant(entry) for entry in array.flat]
    requests: dict[tuple[Node, ...], dict[int, Node]] = {}
    for place, node in enumerate(nodes):
        origin, earlier = _ORIGINS.get(node, (node, ()))
        requests.setdefault(_canonical((*earlier, *variables)), {})[place] = origin
    for order, origins in requests.items():
        results = list(origins.values())
        for variable in order:
            results = jacobian_entries(dstar, results, [variable])
        for (place, origin), result in zip(origins.items(), results, strict=True):
            nodes[place] = result
            # An older node has a meaning of its own, and may be a part of its origin.
            if result.id > origin.id and result.number is None:
                _ORIGINS.setdefault(result, (origin, order))
    return np.array(nodes, dtype=object).reshape(array.shape)[()]


def _canonical(order: tuple[Node, ...]) -> tuple[Node, ...]:
    """Sort the partials that commute, so that mixed ones are shared.

    Those by q(t) and by t do not: only variables with the same arguments are independent.
    """
    runs = groupby(order, key=lambda variable: variable.args)
    return tuple(each for _, run in runs for each in sorted(run, key=lambda node: node.id))


def evaluate(expression: Expressions, values: Mapping[Node, Operand]) -> Operand:
    """The value of an expression or an array of them, given those of its variables.

    Called inside a function, it lets `generate` write code for the expressions.
    """
    array = np.asarray(expression, dtype=object)
    roots = [_GRAPH.constant(entry) for entry in array.flat]
    known: dict[Node, Operand] = dict(values)
    needed = set(roots)
    nodes = reachable(roots)
    for node in reversed(nodes):
        if node in needed and node not in known:
            if node.op in (ops.VARIABLE, ops.UNSPECIFIED):
                raise DstarError(f"`evaluate` was given no value for {node!r}")
            needed.update(node.args)
    for node in nodes:
        if node in needed and node not in known:
            args = [known[arg] for arg in node.args]
            known[node] = bind(node.op, args) if args else node.value
    entries = [known[root] for root in roots]
    return np.stack(entries).reshape(array.shape) if array.ndim else entries[0]

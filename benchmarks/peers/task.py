"""A problem as every generator receives it, and what each gives back."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from problems import Problem

from dstar_core import primitives as ops
from dstar_core.frontend.traces import trace_everywhere
from dstar_core.inputs.declarations import declare
from dstar_core.inputs.points import locate
from dstar_core.marks import ORDER
from dstar_core.scalar.expansion import entry_name, lower
from dstar_core.scalar.nodes import Graph, reachable

POINTS, BATCH = 64, 1024  # points in a batch: in C, and from Python
_ARITHMETIC = {
    ops.ADD: operator.add,
    ops.SUBTRACT: operator.sub,
    ops.MULTIPLY: operator.mul,
    ops.DIVIDE: operator.truediv,
    ops.NEGATIVE: operator.neg,
}


@dataclass
class Built:
    """A point is one flat array of all the arguments; results are joined in the same way."""

    seconds: float  # to generate
    operations: int | None
    single: Callable[[], Sequence[Any]]  # evaluates the first point
    batched: Callable[[], Any] | None  # evaluates them all
    c: str | None = None  # defines `void one(const double *x, double *out)`, and perhaps `many`


class Task:
    """Peers get the function's scalar graph, with constants folded and repeats shared."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.orders = [ORDER[kind] for kind in problem.returns]
        self.arrays = {k: v for k, v in problem.arguments.items() if not isinstance(v, int)}
        self.names = [
            entry_name(k, i) for k, v in self.arrays.items() for i in np.ndindex(np.shape(v))
        ]
        self.varied = self.arrays[problem.wrt].size
        centre = np.concatenate([np.ravel(value) for value in self.arrays.values()])
        self.points = centre * np.random.default_rng(0).uniform(0.95, 1.05, (BATCH, centre.size))
        declaration = declare(problem.function, problem.wrt, problem.arguments)
        trace = trace_everywhere(declaration, locate(declaration, dict(problem.arguments)))
        self.outputs = list(lower(Graph(), [trace.output])[trace.output].flat)
        self.sizes = [len(self.outputs) * self.varied**order for order in self.orders]

    def replay(
        self, symbols: Sequence[Any], library: Any, constant: Callable[[float], Any]
    ) -> list[Any]:
        """The function's outputs, in a peer's own expressions."""
        given, values = dict(zip(self.names, symbols, strict=True)), {}
        for node in reachable(self.outputs):
            if node.op is ops.VARIABLE:
                values[node] = given[node.value]
            elif node.op is ops.CONSTANT:
                values[node] = constant(node.value)
            else:
                function = _ARITHMETIC.get(node.op) or getattr(
                    library, node.op.name.replace("arc", "a")
                )
                values[node] = function(*(values[arg] for arg in node.args))
        return [values[node] for node in self.outputs]


def whole_if_possible(number: float) -> float:
    """Algebra systems simplify better with exact small integers."""
    return int(number) if number.is_integer() and number < 1000 else number


def count_in_c(statements: str) -> int:
    """Binary operators and calls."""
    text = re.sub(r"\(double\)|(?<=[\d.])e[-+]?\d+", "", statements)
    return len(re.findall(r"[\w)\]] *[-+*/]", text)) + len(re.findall(r"[a-z]\w*\(", text))


def c_function(statements: str) -> str:
    return f"void one(const double *restrict x, double *restrict out) {{\n{statements}\n}}\n"

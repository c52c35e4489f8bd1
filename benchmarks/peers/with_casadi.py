"""CasADi's scalar expressions, with common subexpressions removed; the cheapest of its modes."""

import time
from typing import Any

import casadi

from peers.task import BATCH, Built, Task

_FREE = (casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_NEG)
_MODES = ({}, {"allow_forward": False}, {"allow_reverse": False})


def build(task: Task) -> Built:
    start = time.perf_counter()
    function = _function(task, _MODES[0])
    seconds = time.perf_counter() - start
    function = min([function, *(_function(task, mode) for mode in _MODES[1:])], key=_count)
    generator = casadi.CodeGenerator("f")
    generator.add(function)
    source = generator.dump() + "void one(const double *x, double *out) { f(&x, &out, 0, 0, 0); }\n"
    mapped, first, columns = function.map(BATCH), task.points[0], task.points.T
    return Built(
        seconds,
        _count(function),
        lambda: [function(first).full()],
        lambda: mapped(columns).full(),
        source,
    )


def _function(task: Task, mode: dict[str, bool]) -> Any:
    x = casadi.SX.sym("x", len(task.names))
    varied = x[: task.varied]
    orders = [casadi.vertcat(*task.replay(casadi.vertsplit(x), casadi, casadi.SX))]
    if max(task.orders) > 0:
        orders.append(casadi.cse(casadi.vec(casadi.jacobian(orders[0], varied, mode).T)))
    if max(task.orders) > 1:
        upper = casadi.triu(casadi.jacobian(orders[1], varied, {"symmetric": True}))
        orders.append(casadi.vec(casadi.triu2symm(upper)))
    joined = casadi.densify(casadi.vertcat(*(orders[order] for order in task.orders)))
    return casadi.Function("f", [x], [casadi.cse(joined)])


def _count(function: Any) -> int:
    return sum(function.instruction_id(i) not in _FREE for i in range(function.n_instructions()))

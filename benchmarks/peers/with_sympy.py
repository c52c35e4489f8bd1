"""SymPy: `diff`, then `lambdify` with `cse=True`; the C is printed from the same `cse`."""

import time
from typing import Any

import numpy as np
import sympy
from sympy.printing.c import C99CodePrinter

from peers.task import BATCH, Built, Task, c_function, count_in_c, whole_if_possible


class _Printer(C99CodePrinter):
    def _print_Pow(self, power: Any) -> str:
        """Whole and half powers without `pow`, which is much slower."""
        if not (2 * power.exp).is_Integer:
            return str(super()._print_Pow(power))
        base, (whole, half) = f"({self._print(power.base)})", divmod(abs(int(2 * power.exp)), 2)
        product = "*".join([base] * whole + [f"sqrt{base}"] * half)
        return f"({product})" if power.exp > 0 else f"(1.0/({product}))"


def build(task: Task) -> Built:
    start = time.perf_counter()
    x = sympy.symbols(f"a:{len(task.names)}", real=True)
    varied, n = x[: task.varied], task.varied
    orders = [task.replay(x, sympy, lambda number: sympy.sympify(whole_if_possible(number)))]
    if max(task.orders) > 0:
        orders.append([each.diff(by) for each in orders[0] for by in varied])
    if max(task.orders) > 1:
        upper = {(i, j): orders[1][i].diff(varied[j]) for i in range(n) for j in range(i, n)}
        orders.append([upper[min(i, j), max(i, j)] for i in range(n) for j in range(n)])
    shared, entries = sympy.cse([each for order in task.orders for each in orders[order]])
    function = sympy.lambdify([x], entries, cse=lambda _: (shared, entries))
    seconds = time.perf_counter() - start

    printed = _Printer().doprint
    lines = [f"const double {name} = {printed(value)};" for name, value in shared]
    lines += [f"out[{i}] = {printed(value)};" for i, value in enumerate(entries)]
    body = "\n".join([f"const double {a} = x[{i}];" for i, a in enumerate(x)] + lines)
    first, columns = task.points[0], task.points.T

    def batched() -> Any:
        results = np.empty((len(entries), BATCH))
        for row, result in zip(results, function(columns), strict=True):
            row[:] = result
        return results.T

    return Built(
        seconds, count_in_c(body), lambda: [np.array(function(first))], batched, c_function(body)
    )

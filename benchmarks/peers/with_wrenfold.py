"""wrenfold: its Python as it comes, and the statements of its C++ on plain arrays."""

import re
import time
from typing import Annotated, Any

import wrenfold
from wrenfold import sym

from peers.task import Built, Task, c_function, count_in_c, whole_if_possible


def build(task: Task) -> Built:
    def derivatives(x: Any) -> Any:
        symbols = [x[i] for i in range(len(task.names))]
        varied, n = symbols[: task.varied], task.varied
        orders = [task.replay(symbols, sym, lambda number: sym.Expr(whole_if_possible(number)))]
        for _ in range(max(task.orders)):
            orders.append(sym.jacobian(orders[-1], varied).to_flat_list())
        if len(orders) == 3:
            orders[2] = [orders[2][min(i, j) * n + max(i, j)] for i in range(n) for j in range(n)]
        joined = sym.vector(*(each for order in task.orders for each in orders[order]))
        return [wrenfold.OutputArg(joined, name="out")]

    derivatives.__annotations__ = {
        "x": Annotated[sym.MatrixExpr, wrenfold.Shape(len(task.names), 1)]
    }
    start = time.perf_counter()
    code = wrenfold.generate_function(derivatives, wrenfold.CppGenerator())
    seconds = time.perf_counter() - start
    body = "\n".join(re.findall(r"^ *(?:const Scalar |_out\()[^;]*;", code, re.MULTILINE))
    body = re.sub(r"\b_(x|out)\((\d+), 0\)", r"\1[\2]", body).replace("std::", "")
    body = body.replace("static_cast<Scalar>", "(double)").replace("Scalar", "double")
    function, _ = wrenfold.generate_python(derivatives)
    first = task.points[0]
    return Built(seconds, count_in_c(body), lambda: [function(first)], None, c_function(body))

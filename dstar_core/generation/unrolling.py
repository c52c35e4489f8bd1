"""Derivatives as scalar code: lower the trace, differentiate the graph, and print it."""

from typing import Any

import numpy as np

from dstar_core.differentiate.cheapest import Search, differentiate
from dstar_core.emit.python import emit, indexed_name, nodes_of
from dstar_core.generation.request import Generated, Request, load
from dstar_core.graph.lowering import entry_name, lower
from dstar_core.graph.nodes import Graph, Node, count_operations
from dstar_core.inputs.tracing import Trace
from dstar_core.marks import ORDER
from dstar_core.trace.program import Instruction


def unrolled(request: Request, trace: Trace) -> Generated:
    graph = Graph()
    arrays = lower(graph, [trace.output, *trace.wrt])
    variables = [node for each in trace.wrt for node in arrays[each].flat]
    search = Search(request.effort, _example(trace), request.progress)
    outputs = list(arrays[trace.output].flat)
    derivatives = differentiate(graph, outputs, variables, request.orders, search)
    results = tuple(
        _shaped(derivatives.orders[ORDER[kind]], ORDER[kind], trace) for kind in request.kinds
    )
    interface = request.interface(trace)
    names = {
        derivatives.survivors.get(n, n): name for n, name in _stage_names(trace, arrays).items()
    }
    imports, definition = emit(interface, results[0] if request.bare else results, names)
    source = "\n\n".join(imports) + "\n\n\n" + definition if imports else definition
    operations = count_operations(nodes_of(results))
    function = load(source, interface.name)
    return Generated(interface.name, source, function, operations, derivatives.method)


def _example(trace: Trace) -> dict[str, float]:
    """The value of each variable at the traced point."""
    return {
        entry_name(path, index): float(value)
        for path, each in trace.program.inputs.items()
        for index, value in np.ndenumerate(each.example)
    }


def _shaped(nodes: list[Node], order: int, trace: Trace) -> Any:
    """`output.shape + input.shape`. Several inputs give a block each, and one joined Hessian."""
    flat, output = np.array(nodes, dtype=object), trace.output.example.shape
    shapes = [each.example.shape for each in trace.wrt]
    sizes = [each.example.size for each in trace.wrt]
    if len(shapes) == 1 or order != 1:
        return flat.reshape(output + (shapes[0] if len(shapes) == 1 else (sum(sizes),)) * order)
    blocks = np.split(flat.reshape(-1, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
    return tuple(block.reshape(output + shape) for block, shape in zip(blocks, shapes, strict=True))


def _stage_names(trace: Trace, arrays: dict[Instruction, Any]) -> dict[Node, str]:
    """The user's own names, for the values that were given a name once."""
    stages: dict[str, list[Instruction]] = {}
    for stage in trace.program.stages:
        stages.setdefault(stage.name, []).append(stage.instruction)
    names: dict[Node, str] = {}
    for name, (instruction, *again) in stages.items():
        for index, node in np.ndenumerate(arrays.get(instruction, [])) if not again else ():
            if node.args and node.op != "negative":
                names.setdefault(node, indexed_name(name, index))
    return names

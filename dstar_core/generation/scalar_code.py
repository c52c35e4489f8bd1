"""Derivatives as scalar code: lower the trace, differentiate the graph, and print it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dstar_core import primitives as ops
from dstar_core.autodiff.derivatives import derivative, instructions_in, result_names, result_shapes
from dstar_core.backends import batched, python
from dstar_core.backends.backend import Routine
from dstar_core.backends.layout import indexed_name
from dstar_core.backends.native import Compiled
from dstar_core.backends.printer import NoSpellingError
from dstar_core.backends.results import Result, Sparse, pattern
from dstar_core.backends.targets import TARGETS
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import Trace
from dstar_core.generation.request import Generated, Request, load
from dstar_core.ir.interface import Interface
from dstar_core.ir.primitive import Array
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Shape
from dstar_core.marks import ORDER
from dstar_core.scalar.derivatives.contest import SearchOptions, differentiate, optimise
from dstar_core.scalar.expansion import entry_name, lower
from dstar_core.scalar.nodes import Graph, Node, count_operations, unsigned


def unrolled(request: Request, trace: Trace) -> tuple[Generated, Interface]:
    if request.sparse and not TARGETS[request.target].backend.has_sparse:
        raise UnsupportedError(
            f"only the `python` target returns sparse matrices; with `{request.target}`, use the "
            "pattern in `sparsity`"
        )
    request.require_room(trace)
    products = {"jvp", "vjp", "hvp"}.intersection(request.kinds)
    if products or any(each.op is ops.STEP for each in trace.wrt):
        return _swept(request, trace)
    graph = Graph()
    arrays = lower(graph, [trace.output, *trace.wrt])
    variables = [node for each in trace.wrt for node in arrays[each].flat]
    search = SearchOptions(request.effort, _example(trace), request.progress)
    outputs = list(arrays[trace.output].flat)
    derivatives = differentiate(graph, outputs, variables, request.orders, search)
    shapes = {n: result_shapes(trace.program, n, request.as_matrix) for n in request.orders}
    results = tuple(
        _shaped(derivatives.orders[ORDER[kind]], shapes[ORDER[kind]], len(outputs))
        for kind in request.kinds
    )
    names = {}
    for node, name in _stage_names(trace, arrays).items():
        inner, negated = unsigned(node)
        kept = derivatives.survivors.get(inner, inner)
        names[kept.graph.signed(kept, negated)] = name
    interface = request.interface(trace)
    return printed(request, trace, interface, results, names, derivatives.method), interface


def _swept(request: Request, trace: Trace) -> tuple[Generated, Interface]:
    """One sweep of the array program gives a product, and a step of zero folds away after it."""
    wanted = replace(request.wanted(trace.constants), is_sparse=False)
    derived, graph = derivative(trace.program, wanted), Graph()
    roots = instructions_in(derived.results)
    arrays = lower(graph, roots)
    search = SearchOptions(request.effort, _example(trace), request.progress)
    nodes = iter(optimise(graph, [node for root in roots for node in arrays[root].flat], search))

    def rebuilt(result: Result) -> Result:
        if isinstance(result, tuple | list):
            return tuple(map(rebuilt, result))
        entries = [next(nodes) for _ in range(result.example.size)]
        return np.array(entries, dtype=object).reshape(result.example.shape)

    interface, names = derived.extended(request.interface(trace)), _stage_names(trace, arrays)
    results = rebuilt(derived.results)
    return printed(request, trace, interface, results, names, "sweeps with rewriting"), interface


def printed(
    request: Request,
    trace: Trace,
    interface: Interface,
    results: tuple[Result, ...],
    names: dict[Node, str],
    method: str,
) -> Generated:
    """The code of the requested target, given one result for each kind."""
    kinds = request.kinds
    if request.sparse:
        results = tuple(
            _as_matrix(result, 0 if kind.endswith("p") else ORDER[kind], trace)
            for kind, result in zip(kinds, results, strict=True)
        )
    labels = [name for kind in kinds for name in result_names(trace.program, kind)]
    routine = Routine(interface, results[0] if request.bare else results, kinds, names, labels)
    backend = TARGETS[request.target].backend
    try:
        source = backend.source(routine)
    except NoSpellingError as error:
        spans = (each.span for each in trace.program.instructions if each.op is error.op)
        raise UnsupportedError(error.message, next(spans, None)) from None
    function: Callable[..., Result]
    if backend.link:
        reader = load(batched.reader(interface), interface)
        compiled = Compiled(routine, source, reader, backend.link)
        compiled.reference = load(python.source(routine), interface)
        function, reference = compiled, compiled.reference
    else:
        function, reference = load(source, interface), None
    operations = count_operations(routine.roots)
    sparsity = dict(zip(kinds, map(pattern, results), strict=True))
    return Generated(interface.name, source, function, operations, method, sparsity, reference)


def _as_matrix(result: Result, order: int, trace: Trace) -> Result:
    """A column for each entry of the input. Values and gradients stay dense."""
    output = trace.output.example
    if order == 0 or (order == 1 and not output.ndim):
        return result
    if isinstance(result, tuple):
        return tuple(_as_matrix(block, order, trace) for block in result)
    size = sum(each.example.size for each in trace.wrt)
    rows = output.size * size ** (order - 1)
    return Sparse(result.reshape(rows, result.size // max(rows, 1)))


def _example(trace: Trace) -> dict[str, float]:
    """The value of each variable at the traced point."""
    return {
        entry_name(path, index): float(value)
        for path, each in trace.program.inputs.items()
        for index, value in np.ndenumerate(each.example)
    }


def _shaped(nodes: list[Node], shapes: list[Shape], outputs: int) -> Result:
    """The nodes come row by row, and several shapes split each row into blocks."""
    flat, fixed = np.array(nodes, dtype=object), [tuple(map(int, shape)) for shape in shapes]
    if not fixed[1:]:
        return flat.reshape(fixed[0])
    ends = np.cumsum([math.prod(shape) // max(outputs, 1) for shape in fixed])
    blocks = np.split(flat.reshape(outputs, ends[-1]), ends[:-1], axis=1)
    return tuple(block.reshape(shape) for block, shape in zip(blocks, fixed, strict=True))


def _stage_names(trace: Trace, arrays: dict[Instruction, Array]) -> dict[Node, str]:
    """The user's own names, for the values that were given a name once."""
    stages: dict[str, list[Instruction]] = {}
    for stage in trace.program.stages:
        stages.setdefault(stage.name, []).append(stage.instruction)
    names: dict[Node, str] = {}
    for name, (instruction, *again) in stages.items():
        for index, node in np.ndenumerate(arrays.get(instruction, [])) if not again else ():
            if unsigned(node)[0].args:
                names.setdefault(node, indexed_name(name, index))
    return names

"""`generate`: from a function to the source of its derivative."""

import hashlib
import inspect
import keyword
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dstar_core.differentiate.cheapest import EFFORTS, differentiate
from dstar_core.emit.interface import Interface
from dstar_core.emit.python import emit, indexed_name, nodes_of
from dstar_core.errors import DstarError, MarkError, UnsupportedError, did_you_mean
from dstar_core.graph.lowering import lower
from dstar_core.graph.nodes import Graph, Node, count_operations
from dstar_core.inputs.declarations import Declaration, call_with, declare
from dstar_core.inputs.drawing import draw_arguments, size_names
from dstar_core.inputs.inference import GUESSED_SIZE
from dstar_core.inputs.paths import Arguments
from dstar_core.inputs.points import locate
from dstar_core.inputs.tracing import Trace, trace_everywhere
from dstar_core.kinds import Perturbed
from dstar_core.marks import ORDER, Returns, Wrt, returned_kinds
from dstar_core.source.definitions import definition_of, innermost, name_of
from dstar_core.source.text import remember
from dstar_core.trace.program import Instruction
from dstar_core.verification import verify

TARGETS = ("python",)
KINDS = ("value", "gradient", "jacobian", "hessian")


@dataclass(frozen=True)
class Generated:
    name: str
    source: str = field(repr=False)  # a module that stands alone
    function: Callable[..., Any] = field(repr=False)
    operations: int  # arithmetic and calls of elementary functions; negation is free
    method: str


def generate(
    function: Callable[..., Any],
    *,
    wrt: Wrt = None,
    returns: Returns = "jacobian",
    inputs: Any = None,
    target: str = "python",
    effort: str = "normal",
    name: str | None = None,
    unroll: bool | None = None,
    sparse: bool = False,
    checkpoints: int | None = None,
) -> Generated:
    """Write a function with the same parameters that returns the derivatives in `returns`.

    `wrt` and `inputs` default to those of the function's `differentiable` mark. The result has
    been held against differences of the original. Raises `DstarError` where that is impossible.
    """
    try:
        kinds = tuple(map(str, returned_kinds(returns)))
        for kind in kinds:
            _require("returns", kind, KINDS)
        _require("target", target, TARGETS)
        _require("effort", effort, tuple(EFFORTS))
        if unroll is False or sparse or checkpoints is not None:
            raise UnsupportedError("only unrolled code with dense results can be generated")
        if name is not None and (not name.isidentifier() or keyword.iskeyword(name)):
            raise MarkError(f"{name!r} cannot be the name of a function")
        return _generate(
            declare(function, wrt, inputs), kinds, isinstance(returns, str), effort, name
        )
    except DstarError as error:
        definition = definition_of(innermost(function))
        error.span = error.span or (definition.heading if definition else None)
        raise


def _require(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise MarkError(f"`{option}` cannot be {value!r}{did_you_mean(value, choices)}")


def _generate(
    declaration: Declaration, kinds: tuple[str, ...], bare: bool, effort: str, name: str | None
) -> Generated:
    rng = np.random.default_rng(0)

    def draw() -> Arguments:
        return draw_arguments(declaration.inputs, rng, {})

    trace = _trace(declaration, draw)
    graph = Graph()
    arrays = lower(graph, [trace.output, *trace.wrt])
    variables = [node for each in trace.wrt for node in arrays[each].flat]
    orders = {ORDER[kind] for kind in kinds}
    derivatives = differentiate(graph, list(arrays[trace.output].flat), variables, orders, effort)
    results = tuple(_shaped(derivatives.orders[ORDER[kind]], ORDER[kind], trace) for kind in kinds)
    interface = _interface(declaration, trace, kinds, name)
    imports, definition = emit(
        interface, results[0] if bare else results, _stage_names(trace, arrays)
    )
    source = "\n\n".join(imports) + "\n\n\n" + definition if imports else definition
    function = _load(source, interface.name)

    def run(arguments: Arguments) -> list[Any]:
        result = call_with(function, {each.name: each for each in interface.parameters}, arguments)
        return [result] if bare else list(result)

    verify(declaration, trace.function, draw, run, kinds)
    operations = count_operations(nodes_of(results))
    return Generated(interface.name, source, function, operations, derivatives.method)


def _trace(declaration: Declaration, draw: Callable[[], Arguments]) -> Trace:
    if names := size_names(declaration.inputs):
        if GUESSED_SIZE in names:
            raise MarkError(f"the size of an input is not known; {declaration.advice}")
        raise UnsupportedError(f"unrolled code needs a number for the size `{names[0]}`")
    point = locate(declaration, draw())
    if any(isinstance(block.kind, Perturbed) for block in point.blocks):
        raise UnsupportedError("code cannot be generated for a `perturbed` input")
    try:
        return trace_everywhere(declaration, point)
    except UnsupportedError as error:
        if declaration.guessed and error.__cause__:
            error.message += f"; {declaration.advice}"
        raise


def _shaped(nodes: list[Node], order: int, trace: Trace) -> Any:
    """`output.shape + input.shape`. Several inputs give a block each, and one joined Hessian."""
    flat, output = np.array(nodes, dtype=object), trace.output.example.shape
    shapes = [each.example.shape for each in trace.wrt]
    sizes = [each.example.size for each in trace.wrt]
    if len(shapes) == 1 or order != 1:
        return flat.reshape(output + (shapes[0] if len(shapes) == 1 else (sum(sizes),)) * order)
    blocks = np.split(flat.reshape(-1, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
    return tuple(block.reshape(output + shape) for block, shape in zip(blocks, shapes, strict=True))


def _interface(
    declaration: Declaration, trace: Trace, kinds: tuple[str, ...], name: str | None
) -> Interface:
    own = re.sub(r"\W", "", name_of(declaration.function).rpartition(".")[2])
    own = "f" if own == "lambda" else own
    first = "jacobian" if trace.output.example.ndim else "gradient"
    words = [first if ORDER[kind] == 1 else kind for kind in kinds]
    listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]])).capitalize()
    by = ", ".join(map(str, declaration.wrt))
    summary = f"{listed} of {own} by {by}, generated by dstar."
    parameters: list[inspect.Parameter] = []
    skipped = False
    for parameter in declaration.parameters.values():
        if parameter.name not in declaration.inputs:  # its default is compiled in
            skipped = True
        else:
            parameters.append(
                parameter.replace(kind=parameter.KEYWORD_ONLY) if skipped else parameter
            )
    summary = summary.replace("jacobian", "Jacobian").replace("hessian", "Hessian")
    return Interface(
        name or "_".join([own, *words]), summary, parameters, trace.arguments, trace.fixed
    )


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


def _load(source: str, name: str) -> Callable[..., Any]:
    """The function, with its source on record for tracebacks and for tracing."""
    file = f"<{name} {hashlib.sha1(source.encode()).hexdigest()[:8]}>"
    remember(file, source)
    namespace: dict[str, Any] = {}
    exec(compile(source, file, "exec"), namespace)
    return namespace[name]  # type: ignore[no-any-return]

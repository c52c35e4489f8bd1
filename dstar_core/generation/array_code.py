"""Derivatives as whole-array NumPy, for one size or for all."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dstar_core.autodiff.derivatives import Deriver, instructions_in, short_name
from dstar_core.backends.arraycode import colours as colouring
from dstar_core.backends.arraycode.body import Body, is_fresh, wrapped
from dstar_core.backends.arraycode.callees import embedded
from dstar_core.backends.arraycode.conditions import REJECTED, conditions
from dstar_core.backends.arraycode.loops import Loops
from dstar_core.backends.arraycode.sizes import LARGEST, Formulas, SizeError, trial_sizes
from dstar_core.backends.constants import constant_lines, shape_checks
from dstar_core.backends.layout import INDENT, Names, heading, literal, rejection
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import Trace
from dstar_core.generation.request import Generated, Request, load
from dstar_core.ir.interface import Interface
from dstar_core.ir.program import Program, ancestors
from dstar_core.primitives import OPERATIONS
from dstar_core.scalar.nodes import Node, reachable

_IMPORTS = {"math": "import math", "np": "import numpy as np", "scipy": "import scipy"}


@dataclass
class Listing:
    """The code for one choice of sizes, before it is printed."""

    interface: Interface
    results: Any  # a node, or a tuple of results
    roots: list[Node]
    hints: dict[Node, str]
    whole: set[str]  # the arguments that are integers or booleans
    operations: int
    program: Program
    loops: Loops
    offsets: list[int]


def vectorised(
    request: Request, sizes: list[str], trace_at: Callable[[dict[str, int]], Trace]
) -> tuple[Generated, Interface]:
    """A sparse matrix is sought by colouring, whose count of colours is one more open size."""
    failure = SizeError()
    for names in ([[*sizes, colouring.SIZE]] if request.sparse else []) + [sizes]:
        for shift in (0, 11):  # a size may equal one of the function's own numbers by chance
            trials = trial_sizes(names, shift) if names else [{}]
            try:
                listings = [_listing(request, trace_at(each), each) for each in trials]
                if colouring.SIZE not in names or listings[0].offsets:
                    return _written(request, listings, trials)
            except SizeError as error:
                failure = error
    raise failure


def _listing(request: Request, trace: Trace, sizes: dict[str, int]) -> Listing:
    if not trace.output.example.size:
        raise UnsupportedError("the function returns an empty array")
    derived = Deriver(request, trace, sizes.get(colouring.SIZE)).derive()
    instructions = instructions_in(derived.results)
    loops = Loops(LARGEST if sizes else math.inf)
    translation = loops.translation(instructions, derived.names, derived.hints)
    roots: list[Node] = []

    def nodes(result: Any) -> Any:
        if isinstance(result, tuple | list):
            return tuple(map(nodes, result))
        node = inner = translation.value(result)
        while inner.op == "named" or (inner.op == "view" and not inner.args[1:]):
            inner = inner.args[0]
        if result.example.ndim and (not is_fresh(inner) or inner in shared):
            node = translation.algebra.spelt("{}.copy()" + " " * len(roots), node)
        shared.add(inner)
        translation.hints |= {node: derived.hints[result]} if result in derived.hints else {}
        roots.append(node)
        return node

    shared: set[Node] = set()
    results = nodes(derived.results[0] if request.bare else derived.results)
    interface = derived.extended(request.interface(trace))
    whole = {path for path, each in trace.program.inputs.items() if not each.is_real}
    counted = (
        each for each in ancestors(instructions) if each.op in OPERATIONS and each.op != "negative"
    )
    return Listing(
        interface,
        results,
        roots,
        translation.hints,
        whole,
        sum(each.example.size for each in counted),
        trace.program,
        loops,
        derived.offsets,
    )


def _written(
    request: Request, listings: list[Listing], trials: list[dict[str, int]]
) -> tuple[Generated, Interface]:
    first = listings[0]
    interface = first.interface
    parameters = [parameter.name for parameter in interface.parameters]
    if clash := {"np", "len"}.intersection(parameters):
        raise UnsupportedError(
            f"a parameter called `{min(clash)}` hides a name that the code needs"
        )
    outer = [
        *_IMPORTS,
        *first.program.called,
        *interface.constants,
        *(function.name for function in first.loops.functions),
    ]
    names = Names([*parameters, *outer, *(["offsets"] if first.offsets else ())])
    spellings = {size: names.fresh(size if size.isidentifier() else "n") for size in trials[0]}
    formulas = Formulas([{spellings[size]: n for size, n in each.items()} for each in trials])
    rewritten = formulas.generalise(
        [
            [n for roots in (each.roots, *each.loops.roots) for n in reachable(roots)]
            for each in listings
        ]
    )
    shapes = [
        formulas.text([str(each.interface.arguments[i].shape) for each in listings])
        for i in range(len(interface.arguments))
    ]
    variables = {
        a.path: a.path if a.path.isidentifier() else names.fresh(short_name(a.path))
        for a in interface.arguments
    }
    used = {node.value for node in reachable(first.roots) if node.op == "variable"}
    opening = _opening(
        first, dict(zip(variables, shapes, strict=True)), variables, used, list(spellings.values())
    )
    opening += shape_checks(interface.constants)
    for test in conditions([each.program for each in listings], formulas) if trials[0] else ():
        opposite = test.removeprefix("not ") if test.startswith("not ") else f"not {test}"
        opening += rejection(opposite, f"{REJECTED} {test}")
    helpers = first.loops.lines(rewritten.get, [*outer, *spellings.values()], request.checkpoints)
    if first.offsets:
        helpers += [INDENT * bool(line) + line for line in (*colouring.HELPERS.splitlines(), "")]
        opening += wrapped(f"offsets = {formulas.text([str(each.offsets) for each in listings])}")
        opening += wrapped(f"{spellings[colouring.SIZE]} = count_colours(offsets)")
    variables |= {name: name for name in interface.constants}
    body = Body(first.roots, names, variables, first.hints, rewritten.get)

    def text(result: Any, outermost: bool = False) -> str:
        if not isinstance(result, tuple):
            return body.texts[result][0].strip()
        listed = ", ".join(map(text, result)) + "," * (len(result) == 1)
        return listed if outermost and result[1:] else f"({listed})"

    lines = [
        *heading(interface.name, interface.parameters, interface.summary),
        *[""] * bool(helpers),
        *helpers,
        *opening,
        *body.lines,
    ]
    definition = (
        "\n".join(
            line.rstrip() for line in (*lines, *wrapped(f"return {text(first.results, True)}"))
        )
        + "\n"
    )
    constants = constant_lines(interface.constants, definition)
    code = "\n".join([*constants, definition])
    imports = [line for name, line in _IMPORTS.items() if re.search(rf"\b{name}\.", code)]
    imports = [
        line + ".sparse" * ("scipy.sparse" in definition and "scipy" in line) for line in imports
    ]
    more, blocks = embedded(
        {n: f for n, f in first.program.called.items() if f"{n}(" in definition}
    )
    imports = sorted({*imports, *more}, key=lambda line: (line.startswith("from"), line))
    constants = [line for line in constants if line not in blocks]
    head = "\n\n".join(filter(None, ["\n".join(imports), "\n".join(constants)]))
    source = "\n\n\n".join(filter(None, [head, *blocks, definition]))
    method = "forward, in stages" if request.target == "staged" else "array sweeps"
    operations = first.operations
    if first.loops.functions or set(trials[0]) - {colouring.SIZE}:  # no count holds for every call
        nodes = (n for roots in (first.roots, *first.loops.roots) for n in reachable(roots))
        operations = sum(bool(n.args) and n.op not in ("view", "named", "negative") for n in nodes)
        method += ", counting each operation on whole arrays once"
    function = load(source, interface)
    return Generated(interface.name, source, function, operations, method), interface


def _opening(
    listing: Listing,
    shapes: dict[str, str],
    variables: dict[str, str],
    used: set[str],
    sizes: list[str],
) -> list[str]:
    """The lines that read the arguments and their sizes, and reject others."""
    lines, unknown = [], list(sizes)
    for fixed in listing.interface.fixed:
        test = "is not" if fixed.value is None else "!="
        message = f"this code was generated for {fixed.expression} = {fixed.value!r}"
        lines += rejection(f"{fixed.expression} {test} {literal(fixed.value)}", message)
    checked = []
    for path, shape in shapes.items():
        name, axes = (
            variables[path],
            [each.strip() for each in shape[1:-1].split(",") if each.strip()],
        )
        multiples = [re.fullmatch(r"(\d+) \* (\w+)", each) for each in axes]
        told = {*axes, *(each[2] for each in multiples if each)}
        if path not in used and not path.isidentifier() and not told & set(unknown):
            continue
        if axes:
            lines += wrapped(
                f"{name} = np.asarray({path}{', dtype=float' * (path not in listing.whole)})"
            )
        elif name != path:
            lines += wrapped(f"{name} = {path}")
        learnt = [unknown.pop(unknown.index(each)) if each in unknown else "_" for each in axes]
        if set(learnt) - {"_"}:
            lines += wrapped(
                f"{', '.join(learnt) if learnt[1:] else f'({learnt[0]},)'} = {name}.shape"
            )
        for axis, each in enumerate(multiples):
            if each and each[2] in unknown:
                unknown.remove(each[2])
                lines += wrapped(f"{each[2]} = {name}.shape[{axis}] // {each[1]}")
        if "_" in learnt or not axes:
            checked.append((f"{name}.shape" if axes else f"np.shape({name})", shape, path))
    if checked:
        lines += wrapped(
            "if " + " or ".join(f"{found} != {shape}" for found, shape, _ in checked) + ":"
        )
        message = ", ".join(f"{path} of shape {shape}" for _, shape, path in checked)
        lines += rejection(
            "", f"expected {message if len(message) < 50 else 'arguments of the declared shapes'}"
        )[1:]
    return [line if line.startswith(INDENT) else INDENT + line for line in lines]

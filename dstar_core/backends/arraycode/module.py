"""A derivative's program as a module of whole-array NumPy."""

import re
from dataclasses import dataclass

from dstar_core import primitives as ops
from dstar_core.autodiff.derivatives import Derived, Result, short_name
from dstar_core.backends.arraycode import colours
from dstar_core.backends.arraycode.arguments import opening, size_checks
from dstar_core.backends.arraycode.body import Body, is_fresh, wrapped
from dstar_core.backends.arraycode.callees import embedded
from dstar_core.backends.arraycode.loops import Loops
from dstar_core.backends.arraycode.nodes import NAMED, VIEW
from dstar_core.backends.constants import constant_lines, shape_checks
from dstar_core.backends.layout import INDENT, Names, heading, import_block
from dstar_core.backends.shadowing import BUILTINS, MODULES, unshadowed
from dstar_core.ir.interface import Interface
from dstar_core.ir.program import Instruction
from dstar_core.ir.regions import nested
from dstar_core.scalar.nodes import Node, reachable

_IMPORTS = {
    "builtins": "import builtins",
    "math": "import math",
    "np": "import numpy as np",
    "scipy": "import scipy",
}
RESERVED = (*MODULES, *BUILTINS)

Nodes = Node | tuple["Nodes", ...]


@dataclass(frozen=True)
class Form:
    bare: bool  # one result, not in a tuple
    checkpoints: int | None = None  # states that a reversed loop keeps
    is_staged: bool = False  # every derivative has a name, the last one too


class Module:
    def __init__(self, derived: Derived, interface: Interface, form: Form) -> None:
        self._derived, self._interface, self._form = derived, interface, form
        self._loops = Loops()
        self._translation = self._loops.translation(
            derived.program.outputs, derived.names, derived.hints
        )
        self._roots: list[Node] = []
        self._returned: set[Node] = set()
        self._results = self._nodes(derived.results[0] if form.bare else tuple(derived.results))
        calls = (
            each.params[0] for each in nested(derived.program.instructions) if each.op is ops.CALL
        )
        self._called = {callee.name: callee.function for callee in calls}

    @property
    def has_loops(self) -> bool:
        return bool(self._loops.functions)

    @property
    def array_operations(self) -> int:
        nodes = (n for roots in (self._roots, *self._loops.roots) for n in reachable(roots))
        return sum(bool(n.args) and n.op not in (VIEW, NAMED, ops.NEGATIVE) for n in nodes)

    def _nodes(self, result: Result) -> Nodes:
        if isinstance(result, tuple):
            return tuple(map(self._nodes, result))
        self._roots.append(node := self._own_array(result))
        if hint := self._derived.hints.get(result):
            self._translation.hints[node] = hint
        return node

    def _own_array(self, result: Instruction) -> Node:
        """It shares memory with no argument and no other result."""
        spelt, node = self._translation.algebra.spelt, self._translation.value(result)
        if result in self._derived.matrices:
            if (width := self._derived.matrices[result]) is None:
                return spelt("scipy.sparse.csr_matrix({})", node)
            return spelt(f"from_colours({{}}, {width}, offsets)", node)
        inner = node
        while inner.op is NAMED or (inner.op is VIEW and not inner.args[1:]):
            inner = inner.args[0]
        if result.shape and (not is_fresh(inner) or inner in self._returned):
            node = spelt("{}.copy()" + " " * len(self._roots), node)  # no two are the same node
        self._returned.add(inner)
        return node

    def _definition(self) -> str:
        derived, interface = self._derived, self._interface
        sizes = derived.program.sizes
        outer = [*RESERVED, *self._called, *interface.constants, *sizes.examples]
        outer += [function.name for function in self._loops.functions]
        outer += colours.NAMES if derived.offsets else ()
        names = Names([*(parameter.name for parameter in interface.parameters), *outer])
        variables = {
            path: path if path.isidentifier() else names.fresh(short_name(path))
            for path in (argument.path for argument in interface.arguments)
        }
        used = {node.value for node in reachable(self._roots) if node.op is ops.VARIABLE}
        helpers = self._loops.lines(outer, self._form.checkpoints)
        first = opening(interface, derived.program, variables, used)
        first += shape_checks(interface.constants)
        if derived.offsets:
            helpers += [INDENT + line for line in (*colours.HELPERS.splitlines(), "")]
            first += wrapped(f"offsets = {derived.offsets}")
            first += wrapped(f"{derived.colours} = count_colours(offsets)")
        variables |= {name: name for name in interface.constants}
        body = Body(self._roots, names, variables, self._translation.hints)
        lines = [
            *heading(interface.name, interface.parameters, interface.summary),
            *[""] * bool(helpers),
            *helpers,
            *first,
            *size_checks(sizes),
            *_returning(body.lines, _listed(self._results, body, is_outermost=True), self._form),
        ]
        return "".join(line.rstrip() + "\n" for line in lines)

    def source(self) -> str:
        definition = unshadowed(self._definition(), [p.name for p in self._interface.parameters])
        constants = constant_lines(self._interface.constants, definition)
        code = "\n".join([*constants, definition])
        imports = {line for name, line in _IMPORTS.items() if re.search(rf"\b{name}\.", code)}
        if "scipy.sparse" in definition:
            imports = imports - {_IMPORTS["scipy"]} | {"import scipy.sparse"}
        more, blocks = embedded({n: f for n, f in self._called.items() if f"{n}(" in definition})
        ordered = sorted({*imports, *more}, key=lambda line: (line.startswith("from"), line))
        constants = [line for line in constants if line not in blocks]
        head = "\n\n".join(filter(None, [import_block(ordered), "\n".join(constants)]))
        return "\n\n\n".join(filter(None, [head, *blocks, definition]))


def _returning(lines: list[str], result: str, form: Form) -> list[str]:
    """A result that the last line has just named is returned in its place."""
    opening = f"{INDENT}{result} = "
    if lines and lines[-1].startswith(opening) and not form.is_staged:
        lines, result = lines[:-1], lines[-1].removeprefix(opening)
    return [*lines, *wrapped(f"return {result}")]


def _listed(result: Nodes, body: Body, is_outermost: bool = False) -> str:
    if not isinstance(result, tuple):
        return body.texts[result][0].strip()
    listed = ", ".join(_listed(each, body) for each in result) + "," * (len(result) == 1)
    return listed if is_outermost and result[1:] else f"({listed})"

"""The function that assembles the matrices, as a module."""

import itertools
import re
from collections.abc import Sequence

from dstar_core import primitives as ops
from dstar_core.autodiff.derivatives import short_name
from dstar_core.backends.arraycode.arguments import opening, size_checks
from dstar_core.backends.batched import NUMPY
from dstar_core.backends.constants import constant_lines, shape_checks
from dstar_core.backends.layout import INDENT, Names, heading, import_block
from dstar_core.backends.shadowing import BUILTINS, MODULES, unshadowed
from dstar_core.errors import MarkError, UnsupportedError
from dstar_core.generation.assembly.blocks import Blocks
from dstar_core.generation.assembly.helpers import HELPERS, UNCLAMPED
from dstar_core.generation.assembly.printer import Writer
from dstar_core.ir.interface import Interface
from dstar_core.ir.primitive import Primitive
from dstar_core.ir.program import Program
from dstar_core.marks import ORDER
from dstar_core.native.sparse import NoElementsError, lister_of
from dstar_core.native.statements import Kernel, buffers_in, flattened, operands_of
from dstar_core.native.stores import with_conditional_stores
from dstar_core.native.terms import ZERO, ordered
from dstar_core.scalar.nodes import Node

_LOCALS = ("slopes", "curvatures", "rows", "columns", "block", "local", "adjoints")
_IMPORTS = {
    "builtins.": "import builtins",
    "math.": "import math",
    "np.": "import numpy as np",
    "scipy.linalg.": "import scipy.linalg",
    "scipy.sparse.": "import scipy.sparse",
    "scipy.sparse.linalg.": "import scipy.sparse.linalg",
    "scipy.special.": "import scipy.special",
}


def _is_spelt(op: Primitive) -> bool:
    return op in NUMPY.spellings or op is ops.INVERT


class Assembler:
    """Raises `UnsupportedError` for a program that cannot be split into elements."""

    def __init__(
        self,
        program: Program,
        kinds: Sequence[str],
        is_projected: bool,
        effort: str,
        as_matrix: bool = False,
    ) -> None:
        program = with_conditional_stores(program)
        self.program, self.kinds, self.as_matrix = program, kinds, as_matrix
        orders = {ORDER[kind] for kind in kinds}
        if is_projected and program.output.shape:
            raise MarkError("`projected` needs a function whose value is one number")
        try:
            self.lister = lister_of(program, max(orders), is_projected, effort, _is_spelt)
        except NoElementsError as error:
            raise UnsupportedError(
                f"`projected` needs elements in scalar formulas, and `{error.instruction.op}` has "
                "none",
                error.instruction.span,
            ) from None
        if is_projected and self.lister.has_chains:
            raise UnsupportedError(
                "`projected` needs a plain sum of elements, each of which reads a few unknowns; "
                "here a function is applied to a sum, or one step of a loop feeds the next"
            )
        self.statements = Blocks(self.lister, orders).statements

    @property
    def operations(self) -> int:
        """Those of one element of each kind."""
        kernels = (each for each in flattened(self.statements) if isinstance(each, Kernel))
        terms = (term for each in kernels for term in ordered(operands_of(each.effects)))
        return sum(isinstance(t, Node) and bool(t.args) and t.op is not ops.NEGATIVE for t in terms)

    def source(self, interface: Interface, bare: bool, is_sparse: bool, clamps: bool = True) -> str:
        definition = "\n".join(self._definition(interface, bare, is_sparse, clamps)) + "\n"
        definition = unshadowed(definition, [each.name for each in interface.parameters])
        constants = constant_lines(interface.constants, definition)
        code = "\n".join([*constants, definition])
        imports = [
            line for name, line in _IMPORTS.items() if re.search(rf"\b{re.escape(name)}", code)
        ]
        head = "\n\n".join(filter(None, [import_block(imports), "\n".join(constants)]))
        return f"{head}\n\n\n{definition}"

    def _definition(
        self, interface: Interface, bare: bool, is_sparse: bool, clamps: bool
    ) -> list[str]:
        program, routine = self.program, self.lister.routine
        taken = [*MODULES, *BUILTINS, *interface.constants, *program.sizes.examples]
        names = Names([*(parameter.name for parameter in interface.parameters), *taken])
        variables = {
            path: path if path.isidentifier() else names.fresh(short_name(path))
            for path in (argument.path for argument in interface.arguments)
        }
        own = {name: names.fresh(name) for name in (*HELPERS, *_LOCALS)}
        buffers, read = (
            dict(zip(program.inputs, routine.arguments, strict=True)),
            buffers_in(self.statements),
        )
        used = [path for path, buffer in buffers.items() if buffer in read]
        given = {buffers[path]: variables.get(path, path) for path in used}
        writer = Writer(routine, names, own, given)
        for buffer, name in given.items():
            if buffer.is_whole and buffer.shape:  # a narrow or unsigned type may overflow
                wide = name if name in variables.values() else names.fresh(name)
                writer.say(f'{wide} = {name}.astype(np.int64, casting="same_kind", copy=False)')
                writer.buffers[buffer] = wide
        writer.allocate(self.statements)
        start = len(writer.lines)
        with writer.block('with np.errstate(all="ignore")'):
            writer.write(self.statements)
        results = [self._result(kind, writer, is_sparse) for kind in self.kinds]
        writer.say(f"return {', '.join(results)}" + "," * (not bare and len(results) == 1))
        body = writer.lines
        lists = [own[name] for name in ("slopes", "curvatures")]
        body[start:start] = [f"{INDENT}{name} = []" for name in lists if _has(name, body)]
        lines = [
            *heading(interface.name, interface.parameters, interface.summary),
            *_helpers(own, body, clamps),
            "",
            *opening(interface, program, variables, used),
            *shape_checks(interface.constants),
            *size_checks(program.sizes),
            *body,
        ]
        return [line.rstrip() for line in lines]

    def _result(self, kind: str, writer: Writer, is_sparse: bool) -> str:
        lister, own, value = self.lister, writer.own, self.lister.value
        if kind == "value":
            return writer.buffers[value]
        width, height = writer.size(lister.unknowns), writer.size(value.size)
        if not lister.has_chains:
            parts, height = ("curvatures", width) if kind == "hessian" else ("slopes", height)
            matrix = f"{own['assembled']}({own[parts]}, ({height}, {width}))"
            vector = f"{matrix}.toarray()[0]"
        else:
            nodes, local, adjoints = writer.buffers[lister.count], own["local"], own["adjoints"]
            if not _has(local, writer.lines):
                writer.say(f"{local} = {own['assembled']}({own['slopes']}, ({nodes}, {nodes}))")
                if not value.shape:
                    writer.say(f"{adjoints} = {own['adjoints_of']}({local})")
            last = f"{nodes} - np.arange({height}, 0, -1)"
            matrix, vector = (
                f"{own['chained']}({local}, {last}, {width})",
                f"{adjoints}[:{width}].copy()",
            )
            if kind == "hessian":
                matrix = (
                    f"{own['chained_twice']}({local}, {adjoints}, {own['curvatures']}, {width})"
                )
        variables = list(lister.firsts)
        if kind == "hessian":
            shape = (lister.unknowns,) if variables[1:] or self.as_matrix else variables[0].shape
            return (
                matrix
                if is_sparse
                else f"{matrix}.toarray().reshape({writer.shape(shape * 2)})[()]"
            )
        whole = matrix if value.shape else vector
        if variables[1:]:
            writer.say(f"{(name := writer.names.fresh(kind))} = {whole}")
            whole = name
        blocks = []
        ends = itertools.pairwise([*lister.firsts.values(), lister.unknowns])
        for each, (first, end) in zip(variables, ends, strict=True):
            part = f"{writer.size(first) * (first != ZERO)}:{writer.size(end)}"
            block = f"{whole}[{':, ' * bool(value.shape)}{part}]" if variables[1:] else whole
            if not value.shape and self.as_matrix:
                block += ".reshape(1, -1)"
            elif not value.shape and len(each.shape) != 1:
                block += f".reshape{writer.shape(each.shape)}" if each.shape else "[0]"
            blocks.append(block)
        return f"({', '.join(blocks)})" if blocks[1:] else blocks[0]


def _has(name: str, lines: Sequence[str]) -> bool:
    return bool(re.search(rf"(?<![\w.]){name}\b", "\n".join(lines)))


def _helpers(own: dict[str, str], body: Sequence[str], clamps: bool) -> list[str]:
    """Those that the body calls, directly or not. They are nested, so that it stands alone."""
    texts = HELPERS | ({} if clamps else {"clamped": UNCLAMPED})
    calls = re.compile(rf"(?<![\w.])({'|'.join(HELPERS)})(?=\()")
    lines: list[str] = []
    for name in reversed(texts):  # each calls only earlier ones
        if _has(own[name], [*body, *lines]):
            text = calls.sub(lambda match: own[match[0]], texts[name])
            lines[:0] = ["", *(INDENT + line for line in text.splitlines())]
    return lines

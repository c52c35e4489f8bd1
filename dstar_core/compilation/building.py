"""From a call to the C of all the routines that its derivatives need, and on to machine code."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dstar_core import primitives as ops
from dstar_core.autodiff.derivatives import Wanted, derivative
from dstar_core.backends import c
from dstar_core.backends.compiler import cache_folder, compile_in, scratch_folder
from dstar_core.compilation import axes, manifests
from dstar_core.compilation.calls import Call, Task
from dstar_core.compilation.captures import Captures
from dstar_core.compilation.manifests import Entry, Manifest, Memory, Operation, digest_of
from dstar_core.compilation.tracing import recorded
from dstar_core.errors import MarkError, UnsupportedError
from dstar_core.ir.primitive import Array, Params, Primitive
from dstar_core.ir.program import Program
from dstar_core.ir.regions import nested
from dstar_core.native.adjoints import reversed_routine
from dstar_core.native.c.expressions import is_spelt
from dstar_core.native.c.kernels import Dialect
from dstar_core.native.c.routines import Function, file_of, function_of, header
from dstar_core.native.liveness import pruned
from dstar_core.native.lowering import lowered
from dstar_core.native.plan import Plan
from dstar_core.native.sparse import NoElementsError, assembly
from dstar_core.native.statements import External, Routine
from dstar_core.native.stores import with_conditional_stores
from dstar_core.native.terms import Buffer, Role
from dstar_core.scalar.expansion import tested_among

OPTIONS = ("-O2", "-fno-math-errno", "-fno-trapping-math", "-fwrapv", "-w", "-shared", "-fPIC")
_EXPORTED = '__attribute__((visibility("default"))) '
_RELEASE = f"""
{_EXPORTED}void dstar_release(dstar_work *work) {{
    dstar_free_after(&work->tape);
    dstar_free_after(&work->checkpoints);
}}
"""


@dataclass(frozen=True)
class Draft:
    manifest: Manifest
    source: str
    tables: dict[str, Array]
    callees: dict[str, Params]  # the parameters of calls of the user's own code
    may_fuse: bool  # whether `a * b + c` may round once


@np.errstate(all="ignore")  # the passes compute with examples that may mean nothing
def draft_of(task: Task, call: Call, captures: Captures) -> Draft:
    c.compiler()  # with none, all else is wasted
    is_large = axes.is_large(call, captures)
    recording = recorded(task, call, captures, is_large or task.sparse or task.projected)
    program = with_conditional_stores(recording.program)
    routines = _Routines(task, program, "normal" if is_large else "quick")
    functions = {
        name: function_of(routine, f"{_EXPORTED}int dstar_{name}", Dialect())
        for name, routine in routines.found.items()
    }
    source = header("pages.h") + file_of(list(functions.values())) + _RELEASE
    labels = _Labels(routines.labels)
    entries = {
        name: labels.entry(function, routines.widths.get(name, 0))
        for name, function in functions.items()
    }
    data = axes.data_of(call, captures)
    identity = [source, *map(digest_of, labels.tables.values())]
    manifest = Manifest(
        hashlib.sha256("".join(identity).encode()).hexdigest(),
        recording.axes,
        program.sizes.conditions,
        {label: digest_of(each) for label, each in data.items() if label not in recording.axes},
        [str(length) for length in program.output.shape],
        entries,
        is_large,
    )
    return Draft(manifest, source, labels.tables, labels.callees, not _tests_a_sum(program))


def machine_code(draft: Draft) -> bytes:
    """For this processor and with threads, as far as the compiler allows."""
    command = [*c.compiler(), *OPTIONS, f"-ffp-contract={'fast' if draft.may_fuse else 'off'}"]
    with scratch_folder(cache_folder("c")) as folder:
        commands = c.attempts(command, threaded=True)
        return compile_in(folder, "code.c", draft.source, commands, ["-lm"]).read_bytes()


def _tests_a_sum(program: Program) -> bool:
    """Whether a test may read `a * b + c`, which must then round twice, as it does in Python."""
    tested = tested_among(list(nested(program.instructions)))
    return any(
        each.is_real and each.op in (ops.ADD, ops.SUBTRACT, ops.PARAMETER) for each in tested
    )


def _is_spelt(op: Primitive) -> bool:
    return op is ops.CALL or is_spelt(op)


class _Routines:
    def __init__(self, task: Task, program: Program, effort: str) -> None:
        self.task, self.program, self.effort = task, program, effort
        self.found: dict[str, Routine] = {}
        self.widths: dict[str, int] = {}
        self.labels: dict[Buffer, str] = {}
        kinds, is_scalar = {*task.kinds}, not program.output.shape
        if task.projected and not is_scalar:
            raise MarkError("`projected` needs a function whose value is one number")
        is_dense = bool(kinds & {"gradient", "jacobian"})
        if is_dense and task.sparse and not is_scalar:
            is_dense = not self._sparse(1)
        is_curved = "hessian" in kinds
        if is_curved and is_scalar and (task.sparse or task.projected):
            is_curved = not self._sparse(2)
        if is_dense or kinds & {"vjp", "value"}:
            routine = lowered(program, Plan(peels=True), _is_spelt)
            if is_dense or "vjp" in kinds:
                self._reverse(manifests.REVERSE, program, routine, is_scalar and "value" in kinds)
            if "value" in kinds and not (is_scalar and self.found.get(manifests.REVERSE)):
                self._forward(manifests.VALUE, routine)
        needs_forward = "jvp" in kinds or (is_dense and not is_scalar)
        if needs_forward or is_curved or "hvp" in kinds:
            derived = derivative(program, Wanted(("jvp",), taken=program.inputs))
            routine = lowered(derived.program, Plan(peels=True), _is_spelt)
            directions = routine.arguments[-len(derived.directions) :]
            self.labels |= {each: manifests.direction_label(k) for k, each in enumerate(directions)}
            if needs_forward:
                self._forward(manifests.FORWARD, routine)
            if is_curved or "hvp" in kinds:
                self._reverse(manifests.SECOND, derived.program, routine, False)

    def _forward(self, name: str, routine: Routine) -> None:
        self.found[name] = replace(routine, statements=pruned(routine.statements, routine.results))

    def _reverse(self, name: str, program: Program, routine: Routine, with_value: bool) -> None:
        buffers = dict(zip(program.inputs.values(), routine.arguments, strict=True))
        variables = [buffers[each] for each in program.variables]
        self.found[name] = reverse = reversed_routine(routine, variables, with_value)
        self.labels |= dict.fromkeys(reverse.arguments[len(routine.arguments) :], manifests.SEED)

    def _sparse(self, order: int) -> bool:
        """Whether the matrix can be assembled from elements."""
        is_projected = order == 2 and self.task.projected
        try:
            found = assembly(self.program, order, is_projected, self.effort, _is_spelt)
        except NoElementsError as error:
            if is_projected:
                each = error.instruction
                raise UnsupportedError(
                    f"`projected` needs elements in scalar formulas, and `{each.op}` has none",
                    each.span,
                ) from None
            return False
        if is_projected and found.width > 2:
            raise UnsupportedError(
                "`projected` needs a plain sum of elements, each of which reads a few unknowns; "
                "here a function is applied to a sum, or one step of a loop feeds the next"
            )
        self.found[manifests.places_of(order)] = found.places
        self.found[manifests.entries_of(order)] = found.values
        self.widths[manifests.places_of(order)] = found.width
        return True


class _Labels:
    def __init__(self, known: dict[Buffer, str]) -> None:
        self.known = known
        self.tables: dict[str, Array] = {}
        self.callees: dict[str, Params] = {}

    def entry(self, function: Function, width: int) -> Entry:
        arrays = [_memory(self._label(each), each) for each in function.arrays]
        return Entry(
            list(function.sizes), arrays, list(map(self._operation, function.externals)), width
        )

    def _label(self, buffer: Buffer) -> str:
        if buffer.role is Role.TABLE and buffer not in self.known:
            assert buffer.example is not None
            self.known[buffer] = f"table {len(self.tables)}"
            self.tables[self.known[buffer]] = buffer.example
        return "" if buffer.role is Role.RESULT else self.known.get(buffer, buffer.name)

    def _operation(self, external: External) -> Operation:
        params = repr(external.params)
        if external.op is ops.CALL:
            self.callees[params := f"call {len(self.callees)}"] = external.params
        instructions = (*external.origin.args, external.origin)
        pairs: Iterable[tuple[Buffer, str]] = zip(
            (*external.arguments, external.result),
            (each.example.dtype.kind for each in instructions),
            strict=True,
        )
        arrays = [replace(_memory("", buffer), kind=kind) for buffer, kind in pairs]
        return Operation(external.op.name, params, arrays, bool(external.adjoints))


def _memory(label: str, buffer: Buffer) -> Memory:
    return Memory(label, [str(length) for length in buffer.shape], "i" if buffer.is_whole else "f")

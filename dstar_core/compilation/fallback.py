"""Without a C compiler: the routines of a compiled library, as generated NumPy code.

They stand in for the native ones, so results are put together and verified in the same way.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from inspect import Parameter
from typing import Any

import numpy as np

from dstar_core.autodiff.derivatives import Derived, Wanted, derivative
from dstar_core.backends.arraycode.module import Form, Module
from dstar_core.compilation import axes, manifests
from dstar_core.compilation.calls import Call, Task
from dstar_core.compilation.captures import Captures
from dstar_core.compilation.manifests import Manifest, digest_of
from dstar_core.compilation.matrices import Matrix, assembled, scipy_sparse
from dstar_core.compilation.results import results_of
from dstar_core.compilation.tracing import recorded
from dstar_core.compilation.variants import Run, sizes_for
from dstar_core.compilation.verification import verify
from dstar_core.errors import MarkError, UnsupportedError
from dstar_core.generation.assembly.module import Assembler
from dstar_core.generation.request import load
from dstar_core.ir.interface import Argument, Interface
from dstar_core.ir.primitive import Array
from dstar_core.ir.program import Program
from dstar_core.marks import ORDER

MOST_FORMS = 32  # that one callable keeps in memory
UNPROJECTED = " as it is verified"


class InNumPy:
    def __init__(self, task: Task) -> None:
        self._task, self._lock = task, threading.RLock()
        self._forms: list[tuple[object, _Code]] = []

    def __call__(self, call: Call, captures: Captures) -> object:
        key = call.form, captures.digest
        with self._lock:
            known = (code.admit(call, captures) for own, code in self._forms if own == key)
            if not (run := next(filter(None, known), None)):
                code = _Code(self._task, call, captures)
                run = code.admit(call, captures)
                assert run
                verify(self._task, run)
                self._forms = [(key, code), *self._forms[: MOST_FORMS - 1]]
        return results_of(self._task, run)


class _Code:
    """The routines for one form of call."""

    def __init__(self, task: Task, call: Call, captures: Captures) -> None:
        is_large = axes.is_large(call, captures)
        is_tuned = is_large or task.sparse or task.projected
        recording = recorded(task, call, captures, is_tuned, is_native=False)
        program = recording.program
        # Labels need not be Python, so the code has names of its own for its arguments.
        self.names = {label: f"argument{k}" for k, label in enumerate(program.inputs)}
        for label, each in program.inputs.items():
            each.params = (self.names[label], *each.params[1:])
        program = replace(program, inputs={e.params[0]: e for e in program.inputs.values()})
        self.tables: dict[str, Array] = {}
        self.routines: dict[str, Callable[..., Any]] = {}
        self._write(task, program, "normal" if is_large else "quick")
        captured = {axes.label_of(k): each for k, each in enumerate(captures.arrays)}
        self.manifest = Manifest(
            "",
            recording.axes,
            program.sizes.conditions,
            {label: digest_of(e) for label, e in captured.items() if label not in recording.axes},
            [str(length) for length in program.output.shape],
            {},
            is_large,
        )

    def _write(self, task: Task, program: Program, effort: str) -> None:
        kinds, is_scalar = {*task.kinds}, not program.output.shape
        if task.projected and not is_scalar:
            raise MarkError("`projected` needs a function whose value is one number")
        is_dense, is_curved = bool(kinds & {"gradient", "jacobian"}), "hessian" in kinds
        if is_dense and task.sparse and not is_scalar:
            is_dense = not self._add_matrix(program, "jacobian", False, effort)
        if is_curved and is_scalar and (task.sparse or task.projected):
            is_curved = not self._add_matrix(program, "hessian", task.projected, effort)
        if "value" in kinds:
            self._add(manifests.VALUE, _derived(program, "value"))
        if is_dense or "vjp" in kinds:
            self._add(manifests.REVERSE, _derived(program, "gradient" if is_scalar else "vjp"))
        if "jvp" in kinds or (is_dense and not is_scalar):
            self._add(manifests.FORWARD, _derived(program, "jvp"))
        if is_curved or "hvp" in kinds:
            self._add(manifests.SECOND, _derived(_derived(program, "jvp").program, "vjp"))

    def _add(self, name: str, derived: Derived) -> None:
        interface = _interface(name, derived.program)
        self.routines[name] = load(Module(derived, interface, Form(True)).source(), interface)

    def _add_matrix(self, program: Program, kind: str, is_projected: bool, effort: str) -> bool:
        """Whether it can be assembled from elements."""
        name, interface = manifests.entries_of(ORDER[kind]), _interface(kind, program)
        try:
            assembler = Assembler(program, (kind,), is_projected, effort)
            for label, clamps in ((name, True), (name + UNPROJECTED, False)):
                source = assembler.source(interface, True, True, clamps)
                scipy_sparse()
                self.routines[label] = load(source, interface)
        except UnsupportedError:
            if is_projected:
                raise
            return False
        return True

    def admit(self, call: Call, captures: Captures) -> "_Run | None":
        manifest = self.manifest
        sizes = sizes_for(manifest, axes.shapes_of(call, captures), axes.is_large(call, captures))
        captured = {axes.label_of(k): each for k, each in enumerate(captures.arrays)}
        if sizes is None or any(
            digest_of(captured[k]) != d for k, d in manifest.compiled_in.items()
        ):
            return None
        return _Run(self, call, captured, tuple(sizes.items()))


def _derived(program: Program, kind: str) -> Derived:
    return derivative(program, Wanted((kind,), taken=(*program.inputs, *program.sizes.examples)))


def _interface(name: str, program: Program) -> Interface:
    """It takes the arguments, any directions, and the sizes."""
    names = (*program.inputs, *program.sizes.examples)
    parameters = [Parameter(each, Parameter.POSITIONAL_OR_KEYWORD) for each in names]
    arguments = [Argument(path, each.shape) for path, each in program.inputs.items()]
    return Interface(name, "A routine of `compiled`.", parameters, arguments, [])


class _Run(Run):
    def __init__(
        self,
        code: _Code,
        call: Call,
        captured: Mapping[str, Array],
        sizes: tuple[tuple[str, int], ...],
    ) -> None:
        super().__init__(code, call, captured, sizes)  # type: ignore[arg-type]
        self.code = code

    def with_call(self, call: Call) -> "_Run":
        return _Run(self.code, call, self.captured, self.sizes)

    def has(self, name: str) -> bool:
        return name in self.code.routines

    def result_of(self, name: str, *directions: Array) -> Any:
        given = (self._arrays[label] for label in self.code.names)
        arrays = [np.asarray(e, np.int64 if e.dtype.kind in "iu" else None)[()] for e in given]
        with np.errstate(all="ignore"):
            return self.code.routines[name](*arrays, *directions, **dict(self.sizes))

    def routine(
        self,
        name: str,
        extra: Mapping[str, Array] | None = None,
        listing: tuple[Array | None, Array | None] = (None, None),
    ) -> tuple[Sequence[Array], int]:
        result = self.result_of(name, *(extra or {}).values())
        parts = result if isinstance(result, tuple) else (result,)
        return [np.asarray(each, float, order="C") for each in parts], 0


@assembled.register
def _assembled(run: _Run, order: int) -> Matrix:
    result = run.result_of(manifests.entries_of(order) + UNPROJECTED * (not run.projects))
    return scipy_sparse().hstack(result, format="csr") if isinstance(result, tuple) else result

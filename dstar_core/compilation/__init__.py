"""`compiled`: the derivative of a whole program, as native code that is made on the first call.

Loading from the cache needs only the modules imported here. The tracer and the compiler load when
there is something to build.
"""

import threading
import warnings
from collections.abc import Callable
from typing import Any

from dstar_core.backends.compiler import NoCompilerError
from dstar_core.compilation import cache
from dstar_core.compilation.calls import Call, Task
from dstar_core.compilation.captures import Captures
from dstar_core.compilation.results import results_of
from dstar_core.compilation.shortcuts import Shortcut
from dstar_core.compilation.variants import Run, Variant
from dstar_core.compilation.verification import confirm_indices, verify
from dstar_core.errors import DstarError
from dstar_core.marks import Returns, Wrt
from dstar_core.source.definitions import definition_of, innermost, name_of

__all__ = ["compiled"]

MOST_VARIANTS = 32  # that one callable keeps in memory


def compiled(
    function: Callable[..., object],
    *,
    wrt: Wrt = None,
    returns: Returns = "jacobian",
    sparse: bool = False,
    projected: bool = False,
) -> Callable[..., Any]:
    """A callable that takes the function's arguments and returns the derivatives in `returns`.

    The first call traces the function, compiles native code for all sizes, and verifies it.
    The code is kept on disk, so later processes start at once. With `sparse`, Jacobians and
    Hessians are SciPy's CSR matrices. With `projected`, each element's block of the Hessian
    loses its negative eigenvalues.
    """
    return _Derivative(Task.of(function, wrt, returns, sparse, projected))


class _Derivative:
    def __init__(self, task: Task) -> None:
        self._task, self._lock = task, threading.RLock()
        self.__name__ = "_".join([name_of(task.function).rpartition(".")[2], *task.kinds])
        self.__signature__ = task.signature
        self._captures: Captures | None = None
        self._variants: list[tuple[object, Variant]] = []  # the last one used comes first
        self._shortcut: Shortcut | None = None
        self._without_compiler: Callable[[Call, Captures], object] | None = None

    def __repr__(self) -> str:
        return f"<compiled {self.__name__}>"

    def __reduce__(self) -> tuple[Callable[[Task], "_Derivative"], tuple[Task]]:
        return _Derivative, (self._task,)

    def __call__(self, /, *arguments: object, **keywords: object) -> Any:
        shortcut = self._shortcut
        if shortcut and not keywords and (found := shortcut(arguments)) is not None:
            return found
        try:
            call = self._task.call(arguments, keywords)
            captures = self._captures
            if captures is None or not captures.are_current(call.objects):
                captures = self._captures = Captures(self._task.function, call.objects)
            if self._without_compiler:
                return self._without_compiler(call, captures)
            try:
                run = self._known(call, captures) or self._new(call, captures)
            except NoCompilerError as error:
                return self._fall_back(error)(call, captures)
            results = results_of(self._task, run)
            if run.left_its_arrays:
                confirm_indices(self._task, run)
            elif not keywords:
                self._shortcut = Shortcut.after(self._task, run, captures, arguments)
            return results
        except DstarError as error:
            definition = definition_of(innermost(self._task.function))
            error.span = error.span or (definition.heading if definition else None)
            raise

    def _known(self, call: Call, captures: Captures) -> Run | None:
        key = call.form, captures.digest
        for own, variant in self._variants:
            if own == key and (run := variant.admit(call, captures)):
                return run
        return None

    def _new(self, call: Call, captures: Captures) -> Run:
        with self._lock:
            if run := self._known(call, captures):  # another thread has made it
                return run
            shelf = cache.Shelf(self._task, call, captures)
            admitted = (each.admit(call, captures) for each in shelf.variants(call, captures))
            run = next(filter(None, admitted), None) or self._built(call, captures, shelf)
            entry = ((call.form, captures.digest), run.variant)
            self._variants = [entry, *self._variants[: MOST_VARIANTS - 1]]
            return run

    def _built(self, call: Call, captures: Captures, shelf: cache.Shelf) -> Run:
        from dstar_core.compilation.building import draft_of, machine_code

        draft = draft_of(self._task, call, captures)
        # What has changed may be nothing that the result depends on, such as a count of calls.
        same = next((v for _, v in self._variants if v.manifest == draft.manifest), None)
        if same and (run := same.admit(call, captures)):
            return run
        library = machine_code(draft)
        variant = Variant(draft.manifest, draft.tables, cache.loaded(library), draft.callees)
        run = variant.admit(call, captures)
        assert run
        verify(self._task, run)
        if not draft.callees:
            shelf.store(variant, library)
        return run

    def _fall_back(self, error: NoCompilerError) -> Callable[[Call, Captures], object]:
        from dstar_core.compilation.fallback import InNumPy

        missing = error.message.partition(". ")[0]
        warnings.warn(
            f"{missing}, so `{self.__name__}` runs as NumPy code, which is slower. Install a C "
            "compiler, or dstar's extra `compiler`",
            RuntimeWarning,
            stacklevel=3,
        )
        self._without_compiler = InNumPy(self._task)
        return self._without_compiler

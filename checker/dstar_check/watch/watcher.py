"""Putting probes into modules as they are imported."""

import builtins
import os
import sys
from collections.abc import Sequence
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from dstar_check.watch import probes
from dstar_check.watch.log import Log
from dstar_core.source.text import is_users_file

SOLVERS = {
    "scipy.optimize._minimize": ("minimize",),
    "scipy.optimize._lsq.least_squares": ("least_squares",),
    "scipy.optimize._minpack_py": ("fsolve", "leastsq", "curve_fit"),
    "scipy.optimize._root": ("root",),
    "scipy.optimize._root_scalar": ("root_scalar",),
    "scipy.optimize._zeros_py": ("newton",),
    "scipy.optimize._optimize": ("fmin_bfgs", "fmin_cg", "fmin_ncg"),
    "scipy.optimize._lbfgsb_py": ("fmin_l_bfgs_b",),
    "scipy.optimize._tnc": ("fmin_tnc",),
    "scipy.optimize._slsqp_py": ("fmin_slsqp",),
    "scipy.integrate._ivp.ivp": ("solve_ivp",),
    "scipy.integrate._odepack_py": ("odeint",),
}


class Watcher:
    def __init__(self, included: Sequence[str]) -> None:
        """Beside the user's own files, it watches these installed packages or modules."""
        self.included, self.log = tuple(included), Log()
        self.files: dict[str, bytes] = {}  # the user's, as they were when they ran
        self.installed: set[str] = set()  # the files of the included packages
        self.has_forked = False
        self._get_code = SourceFileLoader.get_code

    def start(self) -> None:
        log = self.log
        vars(builtins).update(
            {probes.SEEN: log.seen, probes.ENTERED: log.entered, probes.MADE: log.made}
        )
        SourceFileLoader.get_code = lambda loader, name: self._code(loader, name)  # type: ignore[method-assign, assignment, arg-type]
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_parent=self._forked, after_in_child=self.stop)
        for name, module in list(sys.modules.items()):
            if name in SOLVERS or self._is_included(name):
                self.probe_loaded(module)
        if "numba.core.bytecode" in sys.modules:
            _hide_from_numba(vars(sys.modules["numba.core.bytecode"]))

    def stop(self) -> None:
        self.log.is_open = False
        SourceFileLoader.get_code = self._get_code  # type: ignore[method-assign]

    def _forked(self) -> None:
        self.has_forked = True

    def _is_included(self, name: str) -> bool:
        return any(f"{name}.".startswith(f"{each}.") for each in self.included)

    def _code(self, loader: SourceFileLoader, name: str) -> CodeType | None:
        code = self._get_code(loader, name)  # Python's own errors, warnings and cached files
        if name.startswith("numba.") and (module := sys.modules.get("numba.core.bytecode")):
            _hide_from_numba(vars(module))
        return self.probed(os.path.abspath(loader.path), name) or code

    def probed(self, file: str, name: str) -> CodeType | None:
        """None for a module that is not watched."""
        try:
            if name in SOLVERS:
                return probes.probed_installed(file, SOLVERS[name])
            if is_users_file(file):
                self.files[file] = Path(file).read_bytes()
                return probes.probed(self.files[file], file)
            if self._is_included(name):
                self.installed.add(file)
                return probes.probed_installed(file)
        except (OSError, SyntaxError, RecursionError):  # it changed just now, or nests too deeply
            pass
        return None

    def probe_loaded(self, module: ModuleType) -> None:
        """For a module that another loader has run. Functions that pytest rewrote are left."""
        file = getattr(module, "__file__", None)
        if not (file and file.endswith(".py") and (code := self.probed(file, module.__name__))):
            return
        twins = {(c.co_qualname, c.co_firstlineno): c for c in probes.functions_in(code)}
        members = list(vars(module).values())
        members += [each for cls in members if isinstance(cls, type) for each in vars(cls).values()]
        for member in members:
            function = member.__func__ if type(member) in (staticmethod, classmethod) else member
            while type(function) is FunctionType and "__wrapped__" in vars(function):
                function = vars(function)["__wrapped__"]
            if type(function) is FunctionType and function.__globals__ is vars(module):
                own = function.__code__
                twin = twins.get((own.co_qualname, own.co_firstlineno))
                names = (n for each in (own, *probes.functions_in(own)) for n in each.co_names)
                if twin and twin.co_freevars == own.co_freevars and "@pytest_ar" not in names:
                    function.__code__ = twin


def _hide_from_numba(namespace: dict[str, Any]) -> None:
    """Numba compiles from bytecode, and gets all of it through this one function."""
    plain = namespace.get("get_code_object")
    if plain and plain.__module__ != __name__:

        def get_code_object(function: object) -> object:
            code = plain(function)
            return probes.without_probes(code) if isinstance(code, CodeType) else code

        namespace["get_code_object"] = get_code_object

"""The functions of a file that do more than compute, as far as its text shows."""

import ast
import re
from functools import lru_cache

from dstar_check.discovery.calls import SOLVERS
from dstar_check.loader.effects import body_effects, called_name
from dstar_check.loader.origins import imports_in
from dstar_check.loader.verbs import is_outward, is_work, shows

_WAITS = frozenset({"input", "sleep", "system", "wait", "Popen", "mainloop", "urlopen"})
# In numerical code these mostly name a computation, or only print.
_HARMLESS = re.compile(r"scatter|draw|render|hist|stdout|stderr|tqdm|loguru|save_for_")

Function = ast.FunctionDef | ast.Lambda


@lru_cache(maxsize=2)
def acting(tree: ast.Module) -> dict[ast.AST, str]:
    """Those that plot, write or wait, directly or not, and how."""
    imports = imports_in(tree.body, "")
    outward = {n for n, origin, _ in imports if is_outward(origin) and not _HARMLESS.match(origin)}
    calls = _calls(tree)
    own = {getattr(function, "name", None) for function in calls}
    found: dict[ast.AST, str] = {}
    for function, made in calls.items():
        for call in made:
            name = called_name(call)
            is_shown = isinstance(call.func, ast.Attribute) or name not in own
            is_act = (is_shown and shows(call)) or (name == "open" and is_work(call, ""))
            if (is_act or name in _WAITS) and not _HARMLESS.search(ast.unparse(call.func)):
                found.setdefault(function, f"calls `{ast.unparse(call.func)}`")
        if outward and (used := outward & body_effects(function).reads):
            found.setdefault(function, f"uses `{min(used)}`")
    return _with_callers(found, calls)


@lru_cache(maxsize=2)
def solving(tree: ast.Module) -> set[ast.AST]:
    """Those that run an optimiser or an integrator, which is mostly the script's own work."""
    calls = _calls(tree)
    direct = (f for f, made in calls.items() if not SOLVERS.isdisjoint(map(called_name, made)))
    return set(_with_callers(dict.fromkeys(direct, ""), calls))


@lru_cache(maxsize=2)
def _calls(tree: ast.Module) -> dict[Function, list[ast.Call]]:
    functions = [node for node in ast.walk(tree) if isinstance(node, Function)]
    return {f: [each for each in ast.walk(f) if isinstance(each, ast.Call)] for f in functions}


def _with_callers(
    found: dict[ast.AST, str], calls: dict[Function, list[ast.Call]]
) -> dict[ast.AST, str]:
    callees = {function: set(map(called_name, made)) for function, made in calls.items()}
    size = 0
    while size < (size := len(found)):
        names = {getattr(each, "name", "__init__") for each in found} - {"__init__"}
        for function, own in callees.items():
            if used := own & names:
                found.setdefault(function, f"calls `{min(used)}`")
    return found

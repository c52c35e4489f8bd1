"""Pairs that are handed to SciPy's optimisers and integrators."""

import ast
from collections.abc import Iterator
from dataclasses import replace

from dstar_check.discovery.guess import Guess
from dstar_check.discovery.sites import CallSite, calls_in
from dstar_check.loader.effects import called_name

# The roles of the positional parameters, and the keywords that have other names.
_SIGNATURES: dict[str, tuple[str, dict[str, str]]] = {
    "minimize": ("fun x0 args method jac hess hessp bounds constraints", {}),
    "least_squares": ("fun x0 jac bounds", {}),
    "curve_fit": ("fun xdata ydata x0", {"f": "fun", "p0": "x0"}),
    "root": ("fun x0 args method jac", {}),
    "fsolve": ("fun x0 args jac full_output col_deriv", {"func": "fun", "fprime": "jac"}),
    "leastsq": ("fun x0 args jac full_output col_deriv", {"func": "fun", "Dfun": "jac"}),
    "newton": ("fun x0 jac args", {"func": "fun", "fprime": "jac", "fprime2": "hess"}),
    "fmin_l_bfgs_b": ("fun x0 jac args approx_grad bounds", {"func": "fun", "fprime": "jac"}),
    **dict.fromkeys(("fmin_bfgs", "fmin_cg"), ("fun x0 jac args", {"f": "fun", "fprime": "jac"})),
    "solve_ivp": ("fun times x0", {"t_span": "times", "y0": "x0"}),
    "odeint": (
        "fun x0 times args jac col_deriv",
        {"func": "fun", "y0": "x0", "t": "times", "Dfun": "jac"},
    ),
}
SOLVERS = frozenset(_SIGNATURES)
_VALUES = ("x0", "args", "kwargs", "xdata", "times", "col_deriv", "tfirst", "bounds")
_RETURNS = {"jac": "jacobian", "hess": "hessian", "hessp": "hvp"}


def handovers(tree: ast.Module) -> Iterator[tuple[CallSite, str, dict[str, ast.expr]]]:
    """Each call of a solver, with or without a derivative: its name, and its arguments by role."""
    aliases = {each.asname: each.name for each in ast.walk(tree) if isinstance(each, ast.alias)}
    for site in calls_in(tree):
        solver = aliases.get(called_name(site.call), called_name(site.call))
        if "fun" in (given := _given(site.call, solver)):
            yield site, solver, given


def from_calls(tree: ast.Module) -> Iterator[Guess]:
    aliases = {each.asname: each.name for each in ast.walk(tree) if isinstance(each, ast.alias)}
    for site in calls_in(tree):
        solver = aliases.get(called_name(site.call), called_name(site.call))
        guesses = list(_from_call(site.call, solver, site.scope))
        guesses += _from_constraints(site.call, site.scope, tree) if solver == "minimize" else ()
        yield from (replace(each, owner=site.owner) for each in guesses)


def _given(call: ast.Call, solver: str) -> dict[str, ast.expr]:
    """The arguments by their roles."""
    if solver not in _SIGNATURES or any(isinstance(each, ast.Starred) for each in call.args):
        return {}
    order, renamed = _SIGNATURES[solver]
    given = dict(zip(order.split(), call.args, strict=False))
    return given | {renamed.get(k.arg, k.arg): k.value for k in call.keywords if k.arg}


def _from_call(call: ast.Call, solver: str, scope: ast.FunctionDef | None) -> Iterator[Guess]:
    given = _given(call, solver)
    if "fun" not in given:
        return
    function = ast.unparse(given["fun"])
    values = tuple((role, ast.unparse(given[role])) for role in _VALUES if role in given)
    for role, returns in _RETURNS.items():
        node = given.get(role)
        if isinstance(node, ast.Constant) and node.value is True and role == "jac":
            both = ("value", "jacobian")
            yield Guess(function, function, call.lineno, both, solver, call, scope, values)
        elif node is not None and not _is_approximation(node):
            derivative = ast.unparse(node)
            yield Guess(function, derivative, call.lineno, returns, solver, call, scope, values)


def _from_constraints(
    call: ast.Call, scope: ast.FunctionDef | None, tree: ast.Module
) -> Iterator[Guess]:
    """Each constraint with a Jacobian, around the start point of its `minimize`."""
    given = _given(call, "minimize")
    pending, seen = [given["constraints"]] if "constraints" in given else [], set[str]()
    for node in (each for root in pending for each in ast.walk(root)):
        if isinstance(node, ast.Name) and node.id not in seen:
            seen.add(node.id)
            pending += _last_value(node.id, scope or tree, call.lineno)
        own = _constraint(node)
        if "fun" in own and "jac" in own and not _is_approximation(own["jac"]):
            roles = {"x0": given.get("x0"), "bounds": given.get("bounds"), "args": own.get("args")}
            values = tuple((role, ast.unparse(each)) for role, each in roles.items() if each)
            function, derivative = ast.unparse(own["fun"]), ast.unparse(own["jac"])
            # The call as the reader needs it: in its own place, with the lambdas in theirs.
            whole = ast.copy_location(
                ast.Call(call.func, [*own.values(), *given.values()], []), call
            )
            line = own["jac"].lineno
            yield Guess(function, derivative, line, "jacobian", "minimize", whole, scope, values)


def _last_value(name: str, scope: ast.AST, before: int) -> list[ast.expr]:
    assignments = (each for each in ast.walk(scope) if isinstance(each, ast.Assign))
    own = [a for a in assignments if a.lineno < before and ast.unparse(a.targets[0]) == name]
    return [max(own, key=lambda each: each.lineno).value] if own else []


def _constraint(node: ast.AST) -> dict[str, ast.expr]:
    """The parts of `{"fun": ..., "jac": ...}`, or of a call that says the same."""
    if isinstance(node, ast.Dict):
        return {
            str(getattr(k, "value", "")): v for k, v in zip(node.keys, node.values, strict=True)
        }
    if isinstance(node, ast.Call) and called_name(node) in ("dict", "NonlinearConstraint"):
        by_position = dict(zip(("fun", "lb", "ub", "jac"), node.args, strict=False))
        return by_position | {str(each.arg): each.value for each in node.keywords}
    return {}


def _is_approximation(node: ast.expr) -> bool:
    """Such as `"2-point"` and `BFGS()`."""
    updates = isinstance(node, ast.Call) and called_name(node) in ("BFGS", "SR1")
    return updates or isinstance(node, ast.Constant)

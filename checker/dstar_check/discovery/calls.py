"""Pairs that are handed to SciPy's optimisers and integrators."""

import ast
from collections.abc import Iterator

from dstar_check.discovery.guess import Guess
from dstar_check.loading.effects import called_name

# The roles of the positional parameters, and the keywords that have other names.
_SIGNATURES = {
    "minimize": ("fun x0 args method jac hess hessp bounds", {}),
    "least_squares": ("fun x0 jac bounds", {}),
    "curve_fit": ("fun xdata ydata x0", {"f": "fun", "p0": "x0"}),
    "root": ("fun x0 args method jac", {}),
    "fsolve": ("fun x0 args jac full_output col_deriv", {"func": "fun", "fprime": "jac"}),
    "leastsq": ("fun x0 args jac full_output col_deriv", {"func": "fun", "Dfun": "jac"}),
    "newton": ("fun x0 jac args", {"func": "fun", "fprime": "jac", "fprime2": "hess"}),
    "solve_ivp": ("fun times x0", {"t_span": "times", "y0": "x0"}),
    "odeint": (
        "fun x0 times args jac col_deriv",
        {"func": "fun", "y0": "x0", "t": "times", "Dfun": "jac"},
    ),
}
SOLVERS = frozenset(_SIGNATURES)
_VALUES = ("x0", "args", "kwargs", "xdata", "times", "col_deriv", "tfirst", "bounds")
_RETURNS = {"jac": "jacobian", "hess": "hessian", "hessp": "hvp"}


def from_calls(tree: ast.Module) -> Iterator[Guess]:
    aliases = {each.asname: each.name for each in ast.walk(tree) if isinstance(each, ast.alias)}
    pending: list[tuple[ast.AST, ast.FunctionDef | None]] = [(tree, None)]
    while pending:
        node, scope = pending.pop()
        if isinstance(node, ast.Call):
            yield from _from_call(node, aliases.get(called_name(node), called_name(node)), scope)
        inner = scope or (node if isinstance(node, ast.FunctionDef) else None)
        pending += [(child, inner) for child in reversed(list(ast.iter_child_nodes(node)))]


def _from_call(call: ast.Call, solver: str, scope: ast.FunctionDef | None) -> Iterator[Guess]:
    if solver not in _SIGNATURES or any(isinstance(each, ast.Starred) for each in call.args):
        return
    order, renamed = _SIGNATURES[solver]
    given = dict(zip(order.split(), call.args, strict=False))
    given |= {renamed.get(each.arg, each.arg): each.value for each in call.keywords if each.arg}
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


def _is_approximation(node: ast.expr) -> bool:
    """Such as `"2-point"` and `BFGS()`."""
    updates = isinstance(node, ast.Call) and called_name(node) in ("BFGS", "SR1")
    return updates or isinstance(node, ast.Constant)

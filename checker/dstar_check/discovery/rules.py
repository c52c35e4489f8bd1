"""The rules of frameworks that a file defines, as far as its text shows. Nothing is run."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass

from dstar_check.loader.effects import called_name

# A class may be a rule if it has a method of each set. The live class decides.
_METHODS = (
    ({"compute", "apply_nonlinear"}, {"compute_partials", "linearize"}),
    ({"compute", "apply_nonlinear"}, {"compute_jacvec_product", "apply_linear"}),
    ({"objective"}, {"jacobian", "hessian"}),
    ({"get_potential_energy"}, {"get_forces"}),
)
# Or if it has one of these methods, and its text or that of a base's name matches.
_MARKED = (
    ({"backward", "vjp", "jvp"}, r"Function\b"),
    ({"compute", "apply_nonlinear"}, r"declare_partials"),
    ({"compute_partials", "compute_jacvec_product"}, r""),  # its base is in another file
    ({"__call__"}, r"eval_gradient"),
    ({"calculate"}, r"['\"]forces['\"]"),
)
_REGISTRATIONS = ("defvjp", "defjvp", "defjvps")


@dataclass(frozen=True)
class Rule:
    name: str  # of the class or the function, in the module
    line: int
    function: str
    derivative: str
    setup: frozenset[int] = frozenset()  # the lines that register its derivatives


def rules_in(tree: ast.Module) -> list[Rule]:
    found: dict[str, Rule] = {}
    has_nlopt = any(isinstance(each, ast.alias) and each.name == "nlopt" for each in ast.walk(tree))
    inherited: dict[str, set[str]] = {}  # the methods of each class, with those of its bases here
    for node in _statements(tree.body):
        if isinstance(node, ast.ClassDef):
            bases = (inherited.get(ast.unparse(each), ()) for each in node.bases)
            inherited[node.name] = _methods_of(node).union(*bases)
        if isinstance(node, ast.ClassDef) and (
            methods := _rule_methods(node, inherited[node.name])
        ):
            names = (f"{node.name}.{each}" for each in methods)
            found[node.name] = Rule(node.name, node.lineno, *names)  # type: ignore[arg-type]
        elif has_nlopt and isinstance(node, ast.FunctionDef) and out_argument(node):
            found[node.name] = Rule(node.name, node.lineno, node.name, node.name)
        for name, derivative in _registered(node):
            first = found.get(name, Rule(name, node.lineno, name, derivative))
            found[name] = Rule(
                name, first.line, name, first.derivative, first.setup | {node.lineno}
            )
    return list(found.values())


def _statements(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    for node in body:
        yield node
        if isinstance(node, ast.If | ast.Try):
            yield from _statements(node.body + node.orelse)


def _methods_of(cls: ast.ClassDef) -> set[str]:
    return {each.name for each in cls.body if isinstance(each, ast.FunctionDef)}


def _rule_methods(cls: ast.ClassDef, known: set[str]) -> tuple[str, str] | None:
    """One half may be inherited. A class that writes neither is checked in its base."""
    own = _methods_of(cls)
    for functions, derivatives in _METHODS:
        is_problem = "objective" not in functions or "gradient" in known
        is_whole = known & functions and known & derivatives and is_problem
        if is_whole and own & (functions | derivatives):
            return min(known & functions), min(known & derivatives)
    for methods, pattern in _MARKED if cls.bases else ():
        if own & methods and re.search(pattern, ast.unparse(cls)):
            return "forward" if "backward" in methods else min(own & methods), min(own & methods)
    return None


def _registered(node: ast.stmt) -> Iterator[tuple[str, str]]:
    """The function to which a statement gives a rule, and the rule's name."""
    for each in node.decorator_list if isinstance(node, ast.FunctionDef) else ():
        is_partial = isinstance(each, ast.Call) and called_name(each) == "partial" and each.args
        method = each.args[0] if isinstance(each, ast.Call) and is_partial else each
        if isinstance(method, ast.Attribute) and method.attr in _REGISTRATIONS:
            yield ast.unparse(method.value), node.name  # type: ignore[attr-defined]
    call = node.value if isinstance(node, ast.Expr) else None
    if isinstance(call, ast.Call) and (name := called_name(call)) in _REGISTRATIONS:
        last = call.args[-1] if call.args else None
        owners = [getattr(call.func, "value", None), *call.args[:1]]  # JAX's form, and autograd's
        is_autograd = owners[0] is None or re.search("extend$|core$", ast.unparse(owners[0]))
        if isinstance(owner := owners[-1 if is_autograd else 0], ast.Name):
            yield owner.id, last.id if isinstance(last, ast.Name) else f"{owner.id}.{name}"


def out_argument(function: ast.FunctionDef | ast.Lambda) -> int | None:
    """The place of the parameter into which NLopt's function writes its derivative: 1 in
    `f(x, grad)`, and 2 in `constraint(result, x, grad)`."""
    nodes = list(ast.walk(function))
    targets = [e.value for e in nodes if isinstance(e, ast.Subscript) and type(e.ctx) is ast.Store]
    targets += [each.target for each in nodes if isinstance(each, ast.AugAssign)]
    stored = {ast.unparse(each).partition("[")[0] for each in targets}
    tests = " ".join(ast.unparse(each.test) for each in nodes if isinstance(each, ast.If))
    names = [each.arg for each in function.args.args]
    for place, name in enumerate(names[1:3] if names[:1] != ["self"] else (), 1):
        is_tested = f"{name}.size" in tests or f"len({name})" in tests or name.startswith("grad")
        if name in stored and is_tested and (place == 1 or names[0] in stored):
            return place
    return None

"""Pairs whose names say that they belong together."""

import ast
from collections.abc import Iterator

from dstar_check.discovery.guess import Guess

_FIRST = ("grad", "gradient", "jac", "jacobian", "prime", "der", "deriv", "derivative")
_SECOND = ("hess", "hessian", "prime2", "double_prime", "second_derivative")
# Among siblings: the function, its derivative, what that returns, and how they are called.
_CUSTOMS = [
    ("loglike", "score", "jacobian", "names"),
    ("loglike", "hessian", "hessian", "names"),
    ("loglikeobs", "score_obs", "jacobian", "names"),
    ("evaluate", "fit_deriv", "jacobian", "fit_deriv"),
]
_PLAIN = ("f", "fun", "func", "value", "objective", "cost", "loss", "energy", "__call__")


def from_names(tree: ast.Module) -> Iterator[Guess]:
    yield from _among(tree.body, "")
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            yield from _among(node.body, f"{node.name}.")


def _among(body: list[ast.stmt], prefix: str) -> Iterator[Guess]:
    lines = {
        node.name: node.lineno
        for node in body
        if isinstance(node, ast.FunctionDef) and not is_stub(node)
    }
    for node in body:
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Lambda):
            lines |= {each.id: node.lineno for each in node.targets if isinstance(each, ast.Name)}
    options = [(name, *each) for name in lines for each in _derivatives_of(name)] + _CUSTOMS
    for name in [each for each in _PLAIN if each in lines][:1]:
        options += [(name, word, "jacobian", "names") for word in _FIRST]
        options += [(name, word, "hessian", "names") for word in _SECOND]
    for function, derivative, returns, convention in options:
        if function in lines and derivative in lines:
            yield Guess(
                prefix + function, prefix + derivative, lines[derivative], returns, convention
            )


def _derivatives_of(name: str) -> Iterator[tuple[str, str, str]]:
    first = [f"d{name}", f"d_{name}", f"{name}prime", f"d{name}dx", f"d{name}_dx"]
    second = [f"d2{name}", f"dd{name}", f"d2{name}dx2", f"d2{name}_dx2"]
    for names, words, returns in ((first, _FIRST, "jacobian"), (second, _SECOND, "hessian")):
        names += [form for word in words for form in (f"{name}_{word}", f"{word}_{name}")]
        yield from ((each, returns, "names") for each in names)
    yield from products_of(name)


def products_of(name: str) -> Iterator[tuple[str, str, str]]:
    """The names for products with its derivative, what each returns, and how it is called."""
    yield from [("backward", "vjp", "backward")] * (name == "forward")
    yield from ((f"{name}_{kind}", kind, "names") for kind in ("jvp", "vjp", "hvp"))
    yield f"{name}_hess_prod", "hvp", "names"
    yield name.removesuffix("_forward") + "_backward", "vjp", "backward"


def is_stub(node: ast.FunctionDef) -> bool:
    values = (each.value for each in ast.walk(node) if isinstance(each, ast.Return))
    return all(not v or getattr(v, "id", "").startswith("NotImplemented") for v in values)

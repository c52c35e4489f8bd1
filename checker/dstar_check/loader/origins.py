"""Which module each imported name comes from."""

import ast
import builtins
from collections.abc import Callable, Iterable, Iterator


def root_of(dotted: str) -> str:
    return dotted.partition(".")[0]


def source_of(node: ast.ImportFrom, package: str) -> str:
    """The absolute name of the module that is imported from."""
    parts = package.split(".")
    above = parts[: max(len(parts) - node.level + 1, 0)] if node.level else []
    return ".".join(filter(None, (*above, node.module)))


def statements_in(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """These and all that they hold, in the order of the text, without entering expressions."""
    pending = list(nodes)[::-1]
    while pending:
        yield (node := pending.pop())
        for block in ("finalbody", "orelse", "cases", "handlers", "body"):
            pending += reversed(getattr(node, block, ()))


def imports_in(nodes: Iterable[ast.AST], package: str) -> Iterator[tuple[str, str, str]]:
    """Each import at any depth: the name that it binds, what that stands for, and what it loads."""
    for node in statements_in(nodes):
        if isinstance(node, ast.Import):
            for each in node.names:
                meaning = each.name if each.asname else root_of(each.name)
                yield each.asname or meaning, meaning, each.name
        elif isinstance(node, ast.ImportFrom):
            source = source_of(node, package)
            for each in node.names:
                dotted = source if each.name == "*" else f"{source}.{each.name}"
                yield each.asname or each.name, dotted, dotted


class Origins:
    """The imports of one file. `is_bound` tells the names that the file binds at its top."""

    def __init__(self, body: list[ast.stmt], package: str, is_bound: Callable[[str], bool]) -> None:
        imports = list(imports_in(body, package))
        self.loads = sorted({loaded for _, _, loaded in imports})
        self.stars = [meaning for name, meaning, _ in imports if name == "*"]
        self._names = {name: meaning for name, meaning, _ in imports}
        self._is_bound = is_bound

    def is_imported(self, name: str) -> bool:
        return name in self._names

    def of(self, node: ast.AST | str) -> list[str]:
        """The dotted names that `a.b[i].c` may stand for: several after star imports."""
        path: list[str] = []
        while isinstance(node, ast.Attribute | ast.Subscript):
            path[:0] = [node.attr] if isinstance(node, ast.Attribute) else []
            node = node.value
        name = node if isinstance(node, str) else getattr(node, "id", None)
        if name in self._names:
            return [".".join((self._names[name], *path))]
        if name is None or not self.stars or self._is_bound(name) or hasattr(builtins, name):
            return []
        return [".".join((star, name, *path)) for star in self.stars]

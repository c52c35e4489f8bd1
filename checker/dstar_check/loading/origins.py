"""Which module each imported name comes from."""

import ast
import builtins
from collections.abc import Iterable, Iterator


def root_of(dotted: str) -> str:
    return dotted.partition(".")[0]


def source_of(node: ast.ImportFrom, package: str) -> str:
    """The absolute name of the module that is imported from."""
    parts = package.split(".")
    above = parts[: max(len(parts) - node.level + 1, 0)] if node.level else []
    return ".".join(filter(None, (*above, node.module)))


def imports_in(nodes: Iterable[ast.AST], package: str) -> Iterator[tuple[str, str, str]]:
    """Each import at any depth: the name that it binds, what that stands for, and what it loads."""
    pending = list(nodes)[::-1]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Import):
            for each in node.names:
                meaning = each.name if each.asname else root_of(each.name)
                yield each.asname or meaning, meaning, each.name
        elif isinstance(node, ast.ImportFrom):
            source = source_of(node, package)
            for each in node.names:
                dotted = source if each.name == "*" else f"{source}.{each.name}"
                yield each.asname or each.name, dotted, dotted
        else:
            pending += [n for n in ast.iter_child_nodes(node) if not isinstance(n, ast.expr)][::-1]


class Origins:
    """The imports of one file. `bound` has the names that the file binds at its top."""

    def __init__(self, body: list[ast.stmt], package: str, bound: set[str]) -> None:
        imports = list(imports_in(body, package))
        self.loads = sorted({loaded for _, _, loaded in imports})
        self.stars = [meaning for name, meaning, _ in imports if name == "*"]
        self._names = {name: meaning for name, meaning, _ in imports}
        self._bound = bound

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
        if name is None or name in self._bound or hasattr(builtins, name):
            return []
        return [".".join((star, name, *path)) for star in self.stars]

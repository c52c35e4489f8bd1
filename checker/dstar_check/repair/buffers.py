"""Arrays that outlive a call of the derivative, and the statement that clears them."""

import ast
from collections.abc import Iterable, Iterator

from dstar_check.loader.effects import base_name
from dstar_check.repair.edits import Candidate, Source, Splice
from dstar_check.repair.priors import Cost
from dstar_core.source.definitions import Definition


def kept_stores(definition: Definition) -> list[tuple[str, ast.stmt]]:
    """What a function stores into that it did not make, and the statement that does so."""
    statements = [each for each in ast.walk(definition.node) if isinstance(each, ast.stmt)]
    local = {*definition.code.co_varnames, *definition.code.co_cellvars} - {"self"}
    aliases = {
        ast.unparse(each.targets[0]): each.value
        for each in statements
        if isinstance(each, ast.Assign) and isinstance(each.value, ast.Name | ast.Attribute)
    }
    found = []
    for statement in sorted(statements, key=lambda each: each.lineno):
        for target in _targets(statement):
            is_plain = isinstance(target, ast.Name) and isinstance(statement, ast.Assign)
            while isinstance(target, ast.Subscript):
                target = target.value
            target = aliases.get(ast.unparse(target), target)
            if not is_plain and base_name(target) not in (None, *local):
                found.append((ast.unparse(target), statement))
    return found


def _targets(statement: ast.stmt) -> list[ast.expr]:
    call = statement.value if isinstance(statement, ast.Expr) else None
    if isinstance(call, ast.Call):  # as in `np.add.at(buffer, ...)`
        return call.args[:1] if getattr(call.func, "attr", "") == "at" else []
    targets = getattr(statement, "targets", None) or [getattr(statement, "target", None)]
    return [part for each in targets if each for part in getattr(each, "elts", [each])]


def clearings(definitions: Iterable[Definition]) -> Iterator[Candidate]:
    """A new first statement that sets one buffer to zero; then one for each of them."""
    for definition in definitions:
        names = list(dict.fromkeys(name for name, _ in kept_stores(definition)))
        if not names or not isinstance(definition.node, ast.FunctionDef):
            continue
        source = Source(definition)
        first = definition.node.body[bool(ast.get_docstring(definition.node))]
        start = source.range(first)[0]
        margin = source.whole[source.line_starts[first.lineno - 1] : start]
        groups = [[name] for name in names] + [names] * bool(names[1:])
        for group in groups if margin.isspace() else ():
            text = "".join(f"{name}[:] = 0.0\n{margin}" for name in group)
            listed = " and ".join(f"`{name}`" for name in group)
            reason = f"{listed} {'are' if group[1:] else 'is'} not cleared"
            node = getattr(first, "test", None) or getattr(first, "iter", first)
            yield Candidate(
                source, node, (Splice(start, start, text),), Cost.UNCLEARED_BUFFER, reason
            )

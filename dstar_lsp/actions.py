"""The code actions at a place. Those that generate code get their edit when they are chosen."""

import ast
from collections.abc import Iterator
from typing import Any

from lsprotocol import types

from dstar_check.files.insertion import is_generated
from dstar_check.reports.text import fix_phrase, risk_of
from dstar_check.results import Finding, Result
from dstar_core.comments import read_comments
from dstar_lsp.documents import Documents, Snapshot

Kind = types.CodeActionKind
MOST_PARAMETERS = 6
_NOT_NUMBERS = ("str", "bool", "bytes", "int", "Path")


def quick_fixes(
    results: list[Result], snapshot: Snapshot, lines: range, documents: Documents
) -> Iterator[types.CodeAction]:
    """On the lines of a finding, and on the `def` of the derivative that it spoils."""
    fixes = [
        finding.fix
        for result in results
        for finding in result.findings
        if finding.fix and _is_near(result, finding, snapshot, lines)
    ]
    offered = set()
    for fix in sorted(fixes, key=lambda each: not each.safe):
        edit = documents.workspace_edit(fix.edits)
        if repr(edit) not in offered:
            offered.add(repr(edit))
            title = fix.description if fix.safe else f"Unsafe: {fix_phrase(fix)} ({risk_of(fix)})"
            # Editors apply a preferred action without showing its title.
            yield types.CodeAction(title, Kind.QuickFix, is_preferred=fix.safe, edit=edit)


def _is_near(result: Result, finding: Finding, snapshot: Snapshot, lines: range) -> bool:
    overlaps = finding.line < lines.stop and lines.start <= finding.end_line
    on_def = result.file == snapshot.path and result.line in lines
    return on_def or (finding.file == snapshot.path and overlaps)


def generating(
    results: list[Result], snapshot: Snapshot, uri: str, line: int
) -> Iterator[types.CodeAction]:
    if not (found := snapshot.function_at(line)):
        return
    name, node = found

    def action(title: str, kind: Kind = Kind.Refactor, **options: Any) -> types.CodeAction:
        return types.CodeAction(title, kind, data={"uri": uri, "function": name, **options})

    own = [r for r in results if r.derivative == name != r.function and r.file == snapshot.path]
    is_marked = _is_marked_derivative(node, snapshot)  # its verdict may still be on the way
    if is_generated(node):
        is_staged = "in stages" in " ".join((ast.get_docstring(node) or "").split())
        kind = Kind.QuickFix if own and own[0].status != "pass" else Kind.Refactor
        yield action(
            "Regenerate derivative",
            kind,
            replacing=True,
            target="staged" if is_staged else "python",
        )
    elif own or is_marked:
        kind = Kind.QuickFix if own and own[0].status == "fail" else Kind.Refactor
        yield action("Replace with generated code", kind, replacing=True)
    if own or is_marked or not _is_numeric(node):
        return
    yield action("Generate derivative")
    yield action("Generate Hessian", returns=["hessian"])
    yield action("Generate value and gradient", returns=["value", "gradient"])
    yield action("Generate staged derivative, for reading", target="staged")
    names = _real_parameters(node)
    if any(isinstance(each, ast.Subscript | ast.List | ast.MatMult) for each in ast.walk(node)):
        yield action("Generate Jacobian as a matrix, for column vectors", layout="matrix")
    for each in names[:MOST_PARAMETERS] if names[1:] else ():
        yield action(f"Generate the derivative by {each}", wrt=[each])
    for each in names[:MOST_PARAMETERS] if names[1:] else ():
        yield action(f"Generate the Hessian by {each}", wrt=[each], returns=["hessian"])


def _is_marked_derivative(node: ast.FunctionDef, snapshot: Snapshot) -> bool:
    marks = read_comments(snapshot.text, snapshot.path).marks
    names = [mark.name for mark in marks if mark.definition_line == node.lineno]
    return any("derivative_of" in each for each in (*names, *map(ast.unparse, node.decorator_list)))


def _real_parameters(node: ast.FunctionDef) -> list[str]:
    arguments = (*node.args.posonlyargs, *node.args.args, *node.args.kwonlyargs)
    return [
        each.arg
        for each in arguments
        if each.arg not in ("self", "cls")
        and not (each.annotation and ast.unparse(each.annotation) in _NOT_NUMBERS)
    ]


def _is_numeric(node: ast.FunctionDef) -> bool:
    """As far as its text shows."""
    returned = [
        each.value for each in ast.walk(node) if isinstance(each, ast.Return) and each.value
    ]
    computes = any(not isinstance(e, ast.Constant | ast.JoinedStr | ast.Compare) for e in returned)
    excluded = node.returns and ast.unparse(node.returns) in (*_NOT_NUMBERS, "None")
    return computes and not excluded and bool(_real_parameters(node))

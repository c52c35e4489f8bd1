"""A file's text without the marks that have nothing to do with some of its functions."""

import ast
from collections.abc import Collection

from dstar_check.files.insertion import functions
from dstar_core.comments import read_comments
from dstar_core.source.text import split_lines

_OF_PAIRS = ("derivative_of", "differentiable", "check")  # `implicit` changes what is traced


def without_other_marks(text: str, names: Collection[str]) -> str:
    """The marks of the named functions and classes stay, and every line keeps its number."""
    lines, named = split_lines(text), list(functions(ast.parse(text).body))
    others = [node for name, node in named if name.partition(".")[0] not in names]
    dropped = [
        range(mark.span.line, mark.span.line + (mark.call.end_lineno or 1))
        for mark in read_comments(text, "").marks
        if mark.name in _OF_PAIRS and mark.definition_line in (None, *(n.lineno for n in others))
        if lines[mark.span.line - 1].lstrip().startswith("#")
    ]
    dropped += [
        range(each.lineno, (each.end_lineno or each.lineno) + 1)
        for node in others
        for each in node.decorator_list
        if ast.unparse(each).partition("(")[0].rpartition(".")[2] in _OF_PAIRS
    ]
    for number in (number for each in dropped for number in each):
        lines[number - 1] = "\n"
    return "".join(lines)

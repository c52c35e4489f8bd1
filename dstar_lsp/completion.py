"""Completion inside `# dstar:` comments."""

import inspect
import re

from lsprotocol import types

from dstar_core import kinds, marks
from dstar_lsp.documents import Snapshot

_MARKS = {
    "derivative_of": "The next function is a derivative of this one.",
    "differentiable": "The inputs of the next function, and what it returns.",
    "implicit": "The next function solves this residual for zero.",
    "check": "Check a function against a derivative.",
    "ignore": "Silence a finding: `ignore[code]`.",
    "setup": "Run this statement before checking.",
}
_KINDS = ("real", "integer", "near", "drawn", "unit", "symmetric", "rotation", "perturbed")
_CHOICES = {
    "returns": tuple(marks.ORDER),
    "layout": ("inputs-first", "diagonal", "column-major", "packed", "conjugate", "matrix"),
}
Item = types.CompletionItem
ItemKind = types.CompletionItemKind


def completions(snapshot: Snapshot, line: int, column: int) -> list[Item]:
    typed = _mark_so_far(snapshot, line, column)
    if typed is None:
        return []
    if "(" not in typed:
        return [Item(name, kind=ItemKind.Keyword, detail=text) for name, text in _MARKS.items()]
    quote = "" if typed.count('"') % 2 or typed.count("'") % 2 else '"'
    callee, argument, position = _innermost_call(typed)
    option = re.match(r"\s*(\w+)\s*=", argument)
    if option and option[1] in _CHOICES:
        return _strings(_CHOICES[option[1]], quote)
    is_key = re.search(r"[{,]\s*[\"']?\w*$", argument)
    if option and (option[1] == "wrt" or (option[1] in ("inputs", "args") and is_key)):
        return _strings(_parameters_below(snapshot, line), quote)
    if option and option[1] == "inputs":
        makers = {name: getattr(kinds, name) for name in _KINDS}
        return [Item(n, kind=ItemKind.Function, detail=each.__doc__) for n, each in makers.items()]
    if position < {"derivative_of": 1, "check": 2}.get(callee, 0):
        names = re.findall(r"^\s*def (\w+)", snapshot.text, re.MULTILINE)
        return [Item(name, kind=ItemKind.Function) for name in dict.fromkeys(names)]
    owner = kinds if callee in _KINDS else marks
    maker = getattr(owner, "derivative_of" if callee == "check" else callee, None)
    options = inspect.signature(maker).parameters if callable(maker) and not option else {}
    unused = (
        name
        for name in options
        if name != "function" and (owner is kinds or f"{name}=" not in typed)
    )
    return [Item(f"{name}=", kind=ItemKind.Property) for name in unused]


def _strings(choices: tuple[str, ...], quote: str) -> list[Item]:
    return [Item(each, kind=ItemKind.Value, insert_text=quote + each + quote) for each in choices]


def _mark_so_far(snapshot: Snapshot, line: int, column: int) -> str | None:
    """From `# dstar:` to the cursor, over any lines that continue the mark."""
    text = "".join(snapshot.lines[line - 1 : line])[: column - 1]
    for above in range(line - 1, -1, -1):
        if start := re.search(r"#\s*dstar\s*:", text):
            typed = text[start.end() :].replace("#", "")
            is_open = typed.count("(") > typed.count(")")
            return typed if is_open or (above == line - 1 and "(" not in typed) else None
        if not above or not text.lstrip().startswith("#"):
            break
        text = snapshot.lines[above - 1] + text
    return None


def _innermost_call(typed: str) -> tuple[str, str, int]:
    """The name of the call that is open, its argument so far, and that argument's position."""
    stack: list[tuple[str, int, int]] = []
    for at, letter in enumerate(typed):
        if letter in "([{":
            name = re.search(r"\w*$", typed[:at])
            stack.append((name[0] if name and letter == "(" else "", at + 1, 0))
        elif letter in ")]}":
            stack = stack[:-1]
        elif letter == "," and stack:
            stack[-1] = stack[-1][0], at + 1, stack[-1][2] + 1
    callee, start, position = next((each for each in reversed(stack) if each[0]), ("", 0, 0))
    return callee, typed[start:], position


def _parameters_below(snapshot: Snapshot, line: int) -> tuple[str, ...]:
    below = [node for node in snapshot.functions.values() if node.lineno > line]
    arguments = [*below[0].args.args, *below[0].args.kwonlyargs] if below else []
    return tuple(each.arg for each in arguments)

"""Edits of whole numbers: indices, slices, axes, ranges and the subscripts of `einsum`."""

import ast
from collections.abc import Iterator
from itertools import combinations, permutations

from dstar_check.blame.hooks import is_whole
from dstar_check.blame.suspects import own_nodes
from dstar_check.repair.edits import Candidate, Source, Splice, is_op, number
from dstar_check.repair.priors import Cost, Extra
from dstar_check.repair.scopes import Scope

MOST_PERMUTED = 4  # output axes of an `einsum` of which every order is tried
_USUAL = (0, 1, 2, 3, -1)  # indices
_SLICES = ("1:", ":-1", "1:-1", "2:", ":-2", ":", "::-1")


def index_edits(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    for node in own_nodes(statement):
        if isinstance(node, ast.Subscript):
            parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
            changes = [change for part in parts for change in _of_index(source, part, scope)]
            changes += _renamed_throughout(source, node.slice, scope)
            for a, b in combinations(parts, 2):
                swap = (
                    Splice(*source.range(a), source.text(b)),
                    Splice(*source.range(b), source.text(a)),
                )
                changes.append((swap, Cost.SWAPPED_INDICES))
        elif isinstance(node, ast.Call):
            changes = list(_of_arguments(source, node, scope))
        elif _is_a_count(node, source.parents.get(node), scope):
            changes = [
                (edit, cost + Extra.SLIGHT) for edit, cost in _of_integer(source, node, scope)
            ]
        else:
            continue
        for splices, cost in changes:
            candidate = Candidate(source, node, splices, cost, "")
            new = " ".join(candidate.applied(*source.range(node)).split())
            candidate.reason = f"{source.quoted(node)} should be `{new}`"
            yield candidate


Change = tuple[tuple[Splice, ...], float]


def _is_a_count(node: ast.AST, parent: ast.AST | None, scope: Scope) -> bool:
    """A whole number that is assigned, or that meets floats."""
    is_outermost = isinstance(parent, ast.Assign | ast.BinOp) and not is_whole(
        scope.examples.get(parent)
    )
    return is_outermost and number(node) is None and is_whole(scope.examples.get(node))


def _renamed_throughout(source: Source, index: ast.AST, scope: Scope) -> Iterator[Change]:
    """As in `x[i : i + 3]`."""
    names = [each for each in ast.walk(index) if isinstance(each, ast.Name)]
    for first in {each.id: each for each in reversed(names)}.values():
        twins = [each for each in names if each.id == first.id]
        for other, _ in scope.lookalikes(first.id, scope.examples.get(first)) if twins[1:] else ():
            yield tuple(source.replace(each, other) for each in twins), Cost.INDEX_THROUGHOUT


def _of_index(source: Source, node: ast.AST, scope: Scope) -> Iterator[Change]:
    if not isinstance(node, ast.Slice):
        yield from _of_integer(source, node, scope)
        return
    for text in _SLICES:
        yield (Splice(*source.range(node), text),), Cost.SLICE
    for bound in filter(None, (node.lower, node.upper)):
        yield from _of_integer(source, bound, scope)


def _of_integer(source: Source, node: ast.AST, scope: Scope) -> Iterator[Change]:
    value, text, options = number(node), source.text(node), {}
    if isinstance(value, int):
        options = {str(n): Cost.OTHER_INTEGER for n in (*_USUAL, -value, value + 2, value - 2)}
        options |= {str(value + 1): Cost.OFF_BY_ONE, str(value - 1): Cost.OFF_BY_ONE}
        options |= dict.fromkeys(scope.counters, Cost.COUNTER_FOR_NUMBER)
    elif isinstance(node, ast.BinOp) and is_op(node, ast.Add, ast.Sub, ast.Mod, ast.Mult):
        for side in (node.left, node.right):
            yield from _of_integer(source, side, scope)
        left, right = source.sides(node)
        flipped = f"{left} {'+' if is_op(node, ast.Sub) else '-'} {right}"
        options = {left: Cost.STRAY_OFFSET, flipped: Cost.OFFSET_SIGN}
        options |= {f"{text} + 1": Cost.SECOND_OFFSET, f"{text} - 1": Cost.SECOND_OFFSET}
    elif isinstance(node, ast.Name | ast.Call | ast.Attribute):
        options = {f"{text} + 1": Cost.LOST_OFFSET, f"{text} - 1": Cost.LOST_OFFSET}
        options |= {
            n: Cost.OTHER_INDEX for n, _ in scope.lookalikes(text, scope.examples.get(node))
        }
        relatives = scope.relatives(node) if node in scope.examples else ()
        options = dict.fromkeys(relatives, Cost.INDEX_FROM_ELSEWHERE) | options
    for new, cost in options.items():
        if new != text:
            yield (source.replace(node, new),), cost


def _of_arguments(source: Source, call: ast.Call, scope: Scope) -> Iterator[Change]:
    name = source.text(call.func).rpartition(".")[2]
    for node in (*call.args, *(keyword.value for keyword in call.keywords)):
        if is_whole(scope.examples.get(node, number(node))) or name in ("range", "arange"):
            yield from _of_integer(source, node, scope)
        elif name == "einsum" and isinstance(node, ast.Constant) and isinstance(node.value, str):
            old = source.text(node)
            for new, cost in _subscripts(node.value):
                yield (Splice(*source.range(node), old.replace(node.value, new)),), cost
    end = source.range(call)[1] - 1
    if name in ("sum", "mean") and not call.keywords and source.whole[end - 1] != ",":
        comma = ", " if call.args else ""
        for option in ("axis=0", "axis=1", "axis=1, keepdims=True"):
            yield (Splice(end, end, comma + option),), Cost.LOST_OPTION
    elif name in ("sum", "mean", "max", "norm") and len(call.keywords) == 1:
        yield (Splice(end, end, ", keepdims=True"),), Cost.LOST_OPTION


def _subscripts(old: str) -> Iterator[tuple[str, float]]:
    left, arrow, output = old.partition("->")
    places = [i for i, letter in enumerate(left) if letter.isalpha()]
    for i, j in combinations(places, 2):
        letters = list(old)
        letters[i], letters[j] = old[j], old[i]
        yield "".join(letters), Cost.SWAPPED_NEIGHBOURS
    for order in permutations(output) if len(output) <= MOST_PERMUTED else ():
        # Renamed so that the result keeps its letters, as people write it.
        renamed = left.translate(str.maketrans("".join(order), output))
        yield renamed + arrow + output, Cost.OUTPUT_ORDER
    for i in places:
        for letter in sorted({left[j] for j in places}):
            yield old[:i] + letter + old[i + 1 :], Cost.OTHER_LETTER

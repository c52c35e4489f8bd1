"""What a trace took for granted about open sizes, for the code to test before it runs."""

import ast
import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from dstar_core.backends.arraycode.sizes import LARGEST, Formulas, SizeError
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.primitives import OPERATIONS

REJECTED = "this code holds only for sizes with"
_POLYNOMIAL = frozenset(("size", "constant", "add", "subtract", "multiply", "negative"))
_SPELLINGS = {
    "astype": "int({})",
    "rint": "round({})",
    "maximum": "max({}, {})",
    "minimum": "min({}, {})",
}
_OPPOSITES = {
    "less": ">=",
    "less_equal": ">",
    "greater": "<=",
    "greater_equal": "<",
    "equal": "!=",
    "not_equal": "==",
}
LONGEST_STRIDE = 4  # for which `Formulas` finds the length
_PROBES = (*range(1, 2 * LARGEST + 2), 101, 10**3, 10**6 + 1)


def conditions(programs: Sequence[Program], formulas: Formulas) -> list[str]:
    """From the traces of the trial sizes; without those that all sizes meet."""
    tests, counts = (
        [list(assumed(program)) for program in programs] for assumed in (_tests, _counts)
    )
    if len(set(map(len, tests))) > 1:
        raise SizeError
    found = [formulas.text(versions) for versions in zip(*tests, strict=True)]
    for versions in zip(*counts, strict=False):
        with suppress(SizeError):  # a count with no formula is refused where the code needs it
            found.append(formulas.text(versions))
    texts = dict.fromkeys(ast.unparse(ast.parse(text)) for text in found)
    return [text for text in texts if not _always_holds(text, list(formulas.singles))]


def _tests(program: Program) -> Iterator[str]:
    yield from program.assumptions
    for each in dict.fromkeys(program.decisions):
        if each.example.dtype == bool:
            yield _spelt(each) if each.example else _opposite(each)
    for part, length in _slices(program):  # x[:100] has the length of x only up to 100
        ends = (abs(end or 0) for end in (part.start, part.stop))
        yield from (f"({length}) <= ({end})" for end in ends if end > length)


def _counts(program: Program) -> Iterator[str]:
    """A few trials fix a polynomial, but not such a count as n // 100."""
    for each in dict.fromkeys(program.decisions):
        if each.example.dtype != bool and {a.op for a in ancestors([each])} - _POLYNOMIAL:
            yield f"{_spelt(each)} == ({each.example})"
    for part, length in _slices(program):
        if abs(part.step or 1) > LONGEST_STRIDE:
            cut = ":".join("" if n is None else str(n) for n in (part.start, part.stop, part.step))
            yield f"len(range({length})[{cut}]) == ({len(range(length)[part])})"


def _slices(program: Program) -> Iterator[tuple[slice, int]]:
    """Those of an open axis, each with the length of that."""
    for each in program.instructions:
        if each.op not in ("getitem", "setitem", "add_at"):
            continue
        index, shape, axis = each.params[0], each.args[0].example.shape, 0
        parts = [p for p in (index if type(index) is tuple else [index]) if p is not None]
        widths = [
            p.ndim if getattr(p, "dtype", None) == np.bool_ else int(p is not ...) for p in parts
        ]
        for part, width in zip(parts, widths, strict=True):
            if isinstance(part, slice) and shape[axis] > LARGEST:
                yield part, shape[axis]
            axis += len(shape) - sum(widths) if part is ... else width


def _spelt(each: Instruction) -> str:
    if not each.args:
        return f"({each.example})"
    template = _SPELLINGS.get(each.op) or str(OPERATIONS[each.op].python)
    return f"({template.format(*map(_spelt, each.args))})"


def _opposite(test: Instruction) -> str:
    if test.op not in _OPPOSITES:
        return f"not {_spelt(test)}"
    return f" {_OPPOSITES[test.op]} ".join(map(_spelt, test.args))


def _always_holds(text: str, sizes: list[str]) -> bool:
    used = [size for size in sizes if re.search(rf"\b{size}\b", text)]
    code, probes = compile(text, "<sizes>", "eval"), _PROBES[:: 1 if len(used) < 3 else 10]
    try:
        return all(
            eval(code, dict(zip(used, values, strict=True)))
            for values in itertools.product(probes, repeat=len(used))
        )
    except ArithmeticError:
        return False

"""Running a derivative with an edit made, in memory only."""

import ast
import linecache
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import CodeType, FunctionType

import numpy as np

from dstar_check.blame.evidence import Evidence
from dstar_check.blame.hooks import Probe
from dstar_check.repair.edits import Candidate
from dstar_check.repair.fixes import keeps_lines
from dstar_core.source.definitions import Definition, FunctionNode
from dstar_core.source.text import remember

COMPILE_COST = 12  # for each character, in the units of `Recording.work`
HOOKED = 8  # times as dear, where the edit is compiled with hooks
LARGE = 1000  # entries of an array
_NEW_AXIS = re.compile(r"None\]|\bouter\b")


def edited_node(candidate: Candidate) -> FunctionNode | None:
    """The definition parsed anew, at its place in the file. None if it is no longer Python."""
    source, node = candidate.source, candidate.source.definition.node
    start, end = source.range(node)
    margin = source.whole[source.line_starts[node.lineno - 1] : start]
    is_lambda = isinstance(node, ast.Lambda)
    margin = " " * len(margin.encode()) if is_lambda else margin
    opening = ("(" if is_lambda else "if 1:") * bool(margin)
    text = margin + candidate.applied(start, end) + ")" * (is_lambda and bool(margin))
    above = "\n" * (node.lineno - 1)
    try:
        tree = ast.parse(
            above[:-1] + opening + "\n" + text if above else opening + text[len(opening) :]
        )
    except (SyntaxError, ValueError):
        return None
    return next(each for each in ast.walk(tree) if isinstance(each, ast.FunctionDef | ast.Lambda))


def _code(candidate: Candidate, node: FunctionNode) -> CodeType | None:
    """New code must have the old code's closure, even if the edit drops a use of it."""
    definition = candidate.source.definition
    code = definition.compile(node)
    if code.co_freevars != definition.code.co_freevars and isinstance(node, ast.FunctionDef):
        node.body.append(ast.parse(f"if 0: {', '.join(definition.code.co_freevars)}").body[0])
        code = definition.compile(node)
    return code if code.co_freevars == definition.code.co_freevars else None


@contextmanager
def _running(function: FunctionType, code: CodeType) -> Iterator[None]:
    original, function.__code__ = function.__code__, code
    try:
        yield
    finally:
        function.__code__ = original


class Patcher:
    """Puts edits in force in the functions that have run."""

    def __init__(self, functions: Mapping[Definition, FunctionType]) -> None:
        self.functions = functions
        # An edit can write into one of the module's arrays.
        arrays = {id(v): v for f in self.functions.values() for v in f.__globals__.values()}
        self.arrays = [
            (each, each.copy())
            for each in arrays.values()
            if type(each) is np.ndarray and each.flags.writeable and each.dtype.kind in "fiuc"
        ]

    def restore(self) -> None:
        for array, before in self.arrays:
            np.copyto(array, before)

    @contextmanager
    def patched(self, candidate: Candidate) -> Iterator[bool]:
        """The edit in force, in the code and in the source on record, if it can be made."""
        definition, node = candidate.source.definition, edited_node(candidate)
        code = _code(candidate, node) if node else None
        if code is None:
            yield False
            return
        # Lines that are added would move the functions below, whose source must still be found.
        file = definition.file if keeps_lines(candidate) else edited_file(definition.file)
        before = linecache.cache.get(file)
        remember(file, candidate.applied())
        try:
            with _running(self.functions[definition], code.replace(co_filename=file)):
                yield True
        finally:
            self.restore()
            linecache.cache.pop(file)
            linecache.cache.update({file: before} if before else {})


def edited_file(file: str) -> str:
    return f"<edited {file}>"


class Trials(Patcher):
    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence.recording.entered)
        self.evidence = evidence
        # An edit can make a loop endless, or a square of a long vector.
        is_large = evidence.recording.largest > LARGE
        needs_hooks = evidence.needs_hooks or evidence.subject.is_lifted
        self.hooked = needs_hooks or evidence.recording.rounds > 0 or is_large
        self.has_loop = any(type(n) is ast.For for d in self.functions for n in ast.walk(d.node))

    def remaining(self, candidate: Candidate) -> int | None:
        """How many wrong entries are left; None unless the edit mends some and breaks none."""
        definition, node = candidate.source.definition, edited_node(candidate)
        start, end = candidate.source.range(definition.node)
        # In a loop, an edit that adds an axis adds one in every step.
        grows = self.has_loop and any(_NEW_AXIS.search(each.text) for each in candidate.splices)
        hooked = self.hooked or grows
        self.evidence.allowance.spend(COMPILE_COST * (end - start) * (HOOKED if hooked else 1))
        if node is None or self._recurses(candidate):
            return None
        try:
            if hooked:
                probe = self.evidence.probe()
                probe.edit(definition, node)
                return self._count(probe)
            if (code := _code(candidate, node)) is None:
                return None
            with _running(self.functions[definition], code):
                return self._count(None)
        except SyntaxError:
            return None
        finally:
            self.restore()

    def _recurses(self, candidate: Candidate) -> bool:
        """Whether an edit newly calls a function that leads back to the edited one."""
        definition = candidate.source.definition
        callers = [definition]
        for callee in callers:
            name = callee.code.co_name
            callers += [e for e in self.functions if name in e.code.co_names and e not in callers]
        called = set(re.findall(r"(\w+)\(", " ".join(each.text for each in candidate.splices)))
        return any(each.code.co_name in called - {*definition.code.co_names} for each in callers)

    def _count(self, probe: Probe | None) -> int | None:
        evidence, left = self.evidence, 0
        for position, case in enumerate([*evidence.cases, *evidence.witnesses]):
            is_witness = position >= len(evidence.cases)
            if is_witness and left:
                break
            found = evidence.observe(case, probe)
            wrong = None if found is None else case.misses(found)
            if is_witness and (wrong is None or wrong.any()):
                evidence.promote(case)
            if wrong is None or (wrong & ~case.wrong).any():
                return None
            if not position and wrong.sum() == case.wrong.sum():
                return None
            left += int(wrong.sum())
        return left

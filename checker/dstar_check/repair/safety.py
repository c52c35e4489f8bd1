"""The reasons for which an edit that makes a derivative pass is still unsafe to apply."""

import ast
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dstar_check.blame.evidence import Evidence
from dstar_check.blame.hooks import is_inexact, is_real
from dstar_check.blame.suspects import Suspect, roots
from dstar_check.loader.effects import base_name
from dstar_check.repair.edits import Candidate, spelt
from dstar_check.repair.trials import edited_node

MOST_SAMPLES = 40  # at which the effects of an edit are sought; each costs a run
SHAKE, SHIFT = 1.5, 0.5  # a change of a value that no rounding hides, and that moves a zero too
_ATOMS = (ast.Name, ast.Attribute, ast.Constant)
SMALL = 0.01  # a number this small may be put in on purpose, to damp, to leak or to guard


@dataclass(frozen=True)
class Risk:
    reason: str  # completes "unsafe: "
    is_final: bool = False  # no other edit of the same fault could be free of it


def switches_off(what: str) -> Risk:
    return Risk(f"it switches off {what}, which may be there on purpose", is_final=True)


def risk_of_edit(
    suspect: Suspect, candidate: Candidate, evidence: Evidence, rivals: list[Candidate]
) -> Risk | None:
    """From the place of an edit and from its text. No edit may be in force."""
    definition = candidate.source.definition
    name = definition.code.co_name
    if candidate.is_removal:
        return switches_off(candidate.source.quoted(candidate.node))
    if lost := next(_dropped_numbers(candidate, evidence), None):
        return switches_off(f"`{lost}`")
    if echoed := next(_echoed_numbers(candidate, evidence), None):
        return Risk(f"it may only cancel `{echoed}`, which may be there on purpose")
    if all(np.all(np.abs(e.expected) <= e.tolerance) for e in evidence.cases + evidence.witnesses):
        return switches_off("the whole derivative")
    edited = edited_node(candidate) or definition.node
    for unused in _dead_stores(edited) - _dead_stores(definition.node):
        return Risk(f"it leaves `{unused}` unused, which may be there on purpose")
    if _is_in_function(candidate, evidence):
        return Risk(f"it changes code that `{evidence.judge.subject.names[0]}` runs too")
    if suspect.in_adapter:
        return Risk(f"`{name}` only passes on a result, so the fault may be in what it calls")
    is_helper = definition is not evidence.subject.derivative_source
    elsewhere = [each for each in rivals if each.source.definition is not definition]
    if is_helper and elsewhere and _has_other_callers(candidate, evidence):
        return Risk(f"other code calls `{name}`, and an edit elsewhere would do as well", True)
    if candidate.is_generated and evidence.judge.subject.is_discovered:
        return Risk("it overwrites code in a pair that was only guessed", is_final=True)
    if candidate.is_generated and evidence.subject.parts[-1].order == 2 and _computes(candidate):
        return Risk("it overwrites a Hessian that may be meant as an approximation", is_final=True)
    return None


def _computes(candidate: Candidate) -> bool:
    return any(isinstance(each, ast.BinOp) for each in ast.walk(candidate.node))


def _read(root: ast.AST) -> Counter[str]:
    """The names, attributes and numbers that some code reads."""
    return Counter(
        spelt(each)
        for each in ast.walk(root)
        if isinstance(each, _ATOMS) and isinstance(getattr(each, "ctx", ast.Load()), ast.Load)
    )


def newly_read(candidate: Candidate) -> list[str]:
    before, node = candidate.source.definition.node, edited_node(candidate)
    return list(_read(node) - _read(before)) if node else []


def _dead_stores(function: ast.AST) -> Counter[str]:
    """The local variables that are given a value which no later statement reads."""
    nodes, found = list(ast.walk(function)), Counter[str]()
    loads = [e for e in nodes if isinstance(e, ast.Name) and isinstance(e.ctx, ast.Load)]
    loops = [each for each in nodes if isinstance(each, ast.For | ast.While)]
    for statement in (each for each in nodes if isinstance(each, ast.Assign | ast.AugAssign)):
        own = set(ast.walk(statement))
        start = min(e.lineno for e in (statement, *loops) if statement in set(ast.walk(e)))
        later = {each.id for each in loads if each.lineno >= start and each not in own}
        for target in (
            statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        ):
            names = (base_name(each) for each in getattr(target, "elts", [target]))
            found.update(name for name in names if name and name not in later and name != "self")
    return found


def _dropped_numbers(candidate: Candidate, evidence: Evidence) -> Iterator[str]:
    """Numbers that only the derivative has, such as a damping, and that it no longer reads."""
    definition = candidate.source.definition
    before, after = _read(definition.node), _read(edited_node(candidate) or definition.node)
    theirs = {spelt(each) for each in evidence.forward.examples if isinstance(each, _ATOMS)}
    assigned = (e for e in ast.walk(definition.node) if type(getattr(e, "ctx", 0)) is ast.Store)
    stored = set(map(spelt, assigned))
    theirs |= stored
    is_deletion = not after - before
    variables = {path.parameter for path in evidence.subject.declaration.wrt}
    scalars = {
        spelt(node)
        for node, value in evidence.forward.examples.items()
        if isinstance(node, _ATOMS) and is_real(value) and not np.ndim(value)
    }
    constants = (scalars | {"self"}) - variables - stored
    is_retuned = not is_deletion and all(
        _number(each) or (each in constants and not each[0].isdigit()) for each in after - before
    )
    for node, value in evidence.backward.examples.items():
        text = spelt(node) if isinstance(node, _ATOMS) else ""
        if text in before and text not in after and is_real(value) and not np.ndim(value):
            if isinstance(node, ast.Constant):
                yield from [text] if not is_retuned and 0 < abs(value) <= SMALL else []
            elif text not in theirs and (is_deletion or candidate.fitted or candidate.is_generated):
                yield text


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return 0.0


def _echoed_numbers(candidate: Candidate, evidence: Evidence) -> Iterator[str]:
    """Small numbers that only the derivative has, and that an edit writes once more."""
    before, theirs = _read(candidate.source.definition.node), evidence.forward.examples
    own = before.keys() - {spelt(each) for each in theirs if isinstance(each, ast.Constant)}
    yield from (e for e in newly_read(candidate) if e in own and 0 < abs(_number(e)) <= SMALL)


def _is_in_function(candidate: Candidate, evidence: Evidence) -> bool:
    """Whether it is in the forward pass alone, or in a part of shared code that the value needs."""
    source, examples = candidate.source, evidence.recording.examples
    for node in (candidate.node, *candidate.twins):
        statement = node
        while statement not in evidence.recording.statements and statement in source.parents:
            statement = source.parents[statement]
        if statement not in evidence.forward.statements:
            continue
        while not is_inexact(examples.get(node)) and node is not statement:
            node = source.parents[node]
        shaken = [node] if is_inexact(examples.get(node)) else roots(statement)
        is_head = isinstance(statement, ast.If | ast.For | ast.While)
        if (
            is_head
            or statement not in evidence.backward.statements
            or _feeds_value(shaken, evidence)
        ):
            return True
    return False


def _feeds_value(nodes: Sequence[ast.AST], evidence: Evidence) -> bool:
    probe = evidence.probe()
    probe.changes = dict.fromkeys(nodes, lambda value: SHAKE * value + SHIFT)
    for case in [*evidence.cases, *evidence.witnesses][:MOST_SAMPLES]:
        evidence.observe(case, probe, is_free=True)
        if evidence.changed_value:
            return True
    return False


def _has_other_callers(candidate: Candidate, evidence: Evidence) -> bool:
    """Whether its name stands in code that the check did not run, or could be imported."""
    definition = candidate.source.definition
    if any(each.file != definition.file for each in evidence.recording.entered):
        return True
    name = definition.code.co_name

    def mentions(root: ast.AST) -> int:
        return sum(getattr(e, "id", getattr(e, "attr", "")) == name for e in ast.walk(root))

    seen = sum(mentions(each.node) for each in evidence.backward.entered)
    return mentions(ast.parse(candidate.source.whole)) > seen

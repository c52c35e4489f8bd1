"""The statements that could be to blame: those that flow into the wrong entries."""

import ast
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.blame.evidence import Evidence
from dstar_check.blame.hooks import is_inexact, is_whole
from dstar_check.blame.stages import Intermediate
from dstar_check.verdict.uses import has_effects
from dstar_core.source.definitions import Definition, definition_of, innermost
from dstar_core.source.purity import free_value
from dstar_core.source.rewriter import Site

# Doubts about a suspect, in the units of the cost of an edit.
FLOWS_INTO_RIGHT, MISSES_SOME, FLOW_UNKNOWN, FLOWS_INTO_NONE = 0.7, 2.0, 1.5, 4.0
AFTER_WRONG, IN_ADAPTER, IN_FORWARD = 1.0, 1.0, 1.0
MANY_STATEMENTS, SHORTLIST = 200, 12
SHAKE = 0.01, 0.1  # the range of a random change: above rounding, and seldom across a threshold
_MATHEMATICS = ("math", "numpy", "scipy", "jax", "torch", "builtins")


@dataclass
class Suspect:
    site: Site
    order: float  # in which statements finished
    doubt: float
    explains_all: bool  # it flows into every wrong entry
    is_copy: bool  # word for word, of a statement of the function
    in_adapter: bool = False  # its function only passes on the result of the real derivative

    @property
    def statement(self) -> ast.stmt | ast.expr:
        statement: ast.stmt | ast.expr = self.site.statement
        return statement


def roots(statement: ast.AST) -> list[ast.expr]:
    """The expressions that a statement itself evaluates."""
    if isinstance(statement, ast.Lambda):  # it stands for the formula that it defers
        return roots(statement.body)
    if isinstance(statement, ast.Return) and isinstance(statement.value, ast.Lambda):
        return roots(statement.value)
    if isinstance(statement, ast.expr):
        return [statement]
    parts = (getattr(statement, name, None) for name in ("value", "test", "iter"))
    return [part for part in parts if isinstance(part, ast.expr)]


def own_nodes(statement: ast.AST) -> list[ast.AST]:
    """Every part of its expressions and of its targets, but not of the statements under it."""
    targets = getattr(statement, "targets", None) or [getattr(statement, "target", None)]
    return [node for root in (*roots(statement), *filter(None, targets)) for node in ast.walk(root)]


def _is_adapter(definition: Definition, entered: Mapping[Definition, FunctionType]) -> bool:
    """Whether it computes nothing itself, and only passes on what another function gives."""
    node: Any = definition.node
    body = node.body if isinstance(node.body, list) else [node.body]
    nodes = [each for statement in body for each in ast.walk(statement)]
    signs = (each.operand for each in nodes if isinstance(each, ast.UnaryOp))
    if any(isinstance(each, ast.BinOp | ast.AugAssign) for each in nodes):
        return False
    if any(not isinstance(each, ast.Constant) for each in signs):
        return False
    for call in (each for each in nodes if isinstance(each, ast.Call)):
        name = ast.unparse(call.func).partition(".")[0]
        owner = free_value(entered[definition], name) if name.isidentifier() else np
        home = getattr(owner, "__module__", None) or getattr(owner, "__name__", "")
        if not (isinstance(owner, np.ufunc) or str(home).partition(".")[0] in _MATHEMATICS):
            return True
    return False


def _results(
    node: ast.AST, examples: dict[ast.AST, object], is_entry: bool = False
) -> Iterator[ast.AST]:
    """The outermost parts of an expression that are real numbers or arrays, or entries of lists."""
    value = examples.get(node)
    if is_inexact(value) or (is_entry and is_whole(value)):
        yield node
    elif not (isinstance(node, ast.Subscript | ast.Attribute | ast.Compare) or is_whole(value)):
        for child in ast.iter_child_nodes(node):
            yield from _results(child, examples, isinstance(node, ast.List))


def _shortlist(evidence: Evidence, stages: list[Intermediate]) -> Collection[ast.AST]:
    """Each statement costs a run to try. Of very many, take the first that are not known right."""
    statements = evidence.recording.statements
    if len(statements) <= MANY_STATEMENTS:
        return statements
    right = {stage.site.statement for stage in stages if stage.status == "right"}
    right -= {stage.site.statement for stage in stages if stage.status != "right"}
    own = [each for each in evidence.backward.statements if each not in right]
    missed = [stage.site.statement for stage in stages if stage.miss]
    returns = [each for each in own if isinstance(each, ast.Return)]
    return {*missed[:SHORTLIST], *own[: SHORTLIST if missed else MANY_STATEMENTS // 2], *returns}


def find_suspects(
    evidence: Evidence,
    stages: list[Intermediate],
    protected: Collection[Definition],
    among: Collection[ast.AST] = (),
) -> list[Suspect]:
    """Likeliest first. A statement on which the function's own value depends is none."""
    recording, cases = evidence.recording, evidence.wrong_cases[:2]
    shared, finished = evidence.forward, recording.finished
    forward_texts = {ast.unparse(each) for each in shared.statements if type(each) is ast.Assign}
    first_wrong = next((finished.get(s.site.statement, 0) for s in stages if s.miss), np.inf)
    probe, rng, suspects = evidence.probe(), np.random.default_rng(0), []

    wrong = np.concatenate([case.wrong for case in cases])
    shortlist = among or _shortlist(evidence, stages)
    saving = [
        definition_of(innermost(each))
        for each in getattr(evidence.subject.derivative, "saving", ())
    ]

    def shaken(value: Any) -> Any:
        size = np.abs(value) + (np.abs(value).max(initial=0) or 1.0) / 10
        return _plus(value, size * rng.uniform(*SHAKE, np.shape(value)))

    def steers(nodes: list[ast.AST]) -> bool:
        """Whether only a hard push reaches the wrong entries, as it does through a threshold."""
        pushes = (partial(_pushed, sign) for sign in (1, -1))
        moves = [flows_of(nodes, push)[0] for push in pushes]
        moved = [np.concatenate(each) for each in moves if all(f is not None for f in each)]
        return bool(moved) and bool(np.any(moved, axis=0)[wrong].all())

    def flows_of(nodes: list[ast.AST], change: Any = shaken) -> tuple[list[Any], bool]:
        """The entries that move with these in each case, and whether the function's value does."""
        probe.changes = dict.fromkeys(nodes, change)
        flows, changed_value = list[Any](), False
        for case in cases if nodes else ():
            found = evidence.observe(case, probe)
            changed_value |= evidence.changed_value
            flows.append(
                found != case.found if found is not None and evidence.has_numbers else None
            )
        return flows, changed_value

    for statement, site in recording.statements.items():
        if site.definition in protected or not roots(statement) or statement not in shortlist:
            continue
        if has_effects(statement):  # a trial edit must not set it off, or aim it elsewhere
            continue
        order = recording.order(statement)
        outer = [n for root in roots(statement) for n in _results(root, recording.examples)]
        if isinstance(statement, ast.For | ast.While | ast.If):  # it steers, and feeds nothing
            outer = []
        elif isinstance(statement, ast.Expr):  # a call for its effect on its first argument
            outer = outer[-1:]
        if statement in shared.statements and len(outer) > 1:  # as in `return value, gradient`
            outer = [node for node in outer if not flows_of([node])[1]]
        flows, changed_value = flows_of(outer)
        known = bool(flows) and all(flow is not None for flow in flows)
        if changed_value or (statement in shared.statements and not known):
            continue
        doubt, explains_all = FLOW_UNKNOWN, not known
        if known:
            flow = np.concatenate(flows)
            explains_all = bool(flow[wrong].all())
            is_idle = not flow[wrong].any() and not _rebinds_buffer(statement, evidence)
            if statement in shared.statements and is_idle:
                continue
            doubt = 0.0 if explains_all else MISSES_SOME if flow[wrong].any() else FLOWS_INTO_NONE
            doubt += FLOWS_INTO_RIGHT * flow[~wrong].any()
            if any(isinstance(node, ast.Compare) for node in own_nodes(statement)):
                doubt = min(doubt, FLOW_UNKNOWN)  # with another test, it would flow elsewhere
            elif not flow[wrong].any() and steers(outer):
                doubt, explains_all = FLOW_UNKNOWN, True
        own = [stage for stage in stages if stage.site.statement is statement]
        doubt += max(0.0, min((stage.credit for stage in own), default=0.0))
        doubt += AFTER_WRONG * (order > first_wrong)
        is_forward = statement not in evidence.backward.statements or site.definition in saving
        doubt += IN_FORWARD * is_forward
        is_copy = statement not in shared.statements and ast.unparse(statement) in forward_texts
        suspects.append(Suspect(site, order, doubt, explains_all, is_copy))
    flowing = {each.site.definition for each in suspects if each.doubt < FLOWS_INTO_NONE}
    is_alone = len(evidence.backward.entered) <= 1  # so what it calls is a library's
    for each in suspects:
        has_other = is_alone or flowing - {each.site.definition}
        if each.site.definition in saving:  # it calls the function, whose value is not in doubt
            continue
        if has_other and _is_adapter(each.site.definition, recording.entered):
            each.in_adapter, each.doubt = True, each.doubt + IN_ADAPTER
    return sorted(suspects, key=lambda suspect: (suspect.doubt, suspect.order))


def _rebinds_buffer(statement: ast.AST, evidence: Evidence) -> bool:
    """As `out = ...` does, which is at fault just because it flows nowhere."""
    names = evidence.subject.buffers.names if evidence.subject.buffers else ()
    return any(ast.unparse(each) in names for each in getattr(statement, "targets", ()))


def _plus(value: Any, noise: Any) -> Any:
    if np.iscomplexobj(value):  # both parts move, and unequally
        return value + noise * (1 + 0.5j)
    return value + (noise.astype(value.dtype) if isinstance(value, np.ndarray) else float(noise))


def _pushed(sign: int, value: Any) -> Any:
    return _plus(value, sign * (1 + 2 * np.abs(value)))


def is_proved(evidence: Evidence, stage: Intermediate) -> bool:
    """Whether the result is right once the stage is given the value that its name claims."""
    miss, statement = stage.miss, stage.site.statement
    case = next((c for c in evidence.cases if miss and c.sample is miss.catalogue.sample), None)
    if not (miss and case and isinstance(statement, ast.Assign | ast.AugAssign | ast.AnnAssign)):
        return False
    probe, sign = evidence.probe(), -1 if isinstance(getattr(statement, "op", 0), ast.Sub) else 1
    probe.changes = {roots(statement)[0]: lambda value: value + sign * (miss.expected - miss.found)}
    found = evidence.observe(case, probe)
    return found is not None and not case.misses(found).any()

"""Putting a diagnosis into words, as findings."""

import ast
from contextlib import suppress
from typing import Any

from dstar_check.blame.stages import Intermediate
from dstar_check.blame.suspects import Suspect, own_nodes, roots
from dstar_check.checks.diagnosis import Diagnosis, Fault
from dstar_check.codes import Code
from dstar_check.files.shell import command_line
from dstar_check.files.sources import shown
from dstar_check.repair.edits import Candidate
from dstar_check.repair.fixes import fix_from
from dstar_check.reports.text import brief
from dstar_check.results import UNCERTAIN, Finding, Related
from dstar_check.verdict import symptoms
from dstar_check.verdict.comparison import Comparison
from dstar_check.verdict.judge import Failure, Judge
from dstar_check.verdict.sampler import plain_inputs
from dstar_core.errors import DstarError, Span

MOST_SUSPECTS = 5


def explain(diagnosis: Diagnosis) -> list[Finding]:
    """A finding for each line at fault, then those that are only symptoms."""
    findings: dict[tuple[str, int], Finding] = {}
    for fault in diagnosis.faults:
        finding = _finding(fault)
        same_line = findings.setdefault((finding.file, finding.line), finding)
        if same_line is not finding and fault.edit:
            same_line.message += f"; {fault.edit.reason}"
    if diagnosis.verified:
        risk = diagnosis.risk
        fix = fix_from([f.edit for f in diagnosis.faults if f.edit], risk.reason if risk else None)
        for finding in findings.values():
            finding.fix = fix
    first = diagnosis.faults[0]
    comparison, heading = first.failure.comparison, first.judge.subject.origin.heading
    faults = symptoms.structural_faults(first.judge, comparison) if comparison else []
    return [*findings.values(), *(Finding.at(heading, *fault) for fault in faults)]


def _finding(fault: Fault) -> Finding:
    failure, origin, culprit = fault.failure, fault.judge.subject.origin, fault.culprit
    symptom = f"`{origin.names[1]}` {failure.message}"
    finding = Finding.at(failure.span or origin.heading, failure.code, symptom)
    if culprit:
        name, stage = _stage_of(fault, culprit)
        edit = fault.edit if fault.edit and _is_within(fault.edit, culprit) else None
        reason = (edit and _reason(fault)) or (
            f"it is not {stage.meaning}" if stage and stage.miss else ""
        )
        what = f"`{name}`" if name else f"the result of `{culprit.site.definition.code.co_name}`"
        if isinstance(culprit.statement, ast.If | ast.For | ast.While):
            what = "this loop" if not isinstance(culprit.statement, ast.If) else "this test"
        code = Code.WRONG_STAGE if failure.code == Code.WRONG_DERIVATIVE else failure.code
        lead = f"{what} is wrong" if code == Code.WRONG_STAGE else symptom
        node = edit.node if edit else roots(culprit.statement)[0]
        finding = Finding.at(
            culprit.site.definition.span(node), code, f"{lead}: {reason}", stage=name
        )
        if stage and stage.miss:
            finding.entries = stage.miss.entries(stage.binding.name)
            if source := stage.miss.quantity.of.span:
                finding.related.append(_related(source, f"`{name}` should be {stage.meaning}"))
        for rival in fault.rivals:
            message = f"or the fault is here: {rival.reason}"
            finding.related.append(_related(rival.source.definition.span(rival.node), message))
    elif fault.edit and fault.edit.reason and not fault.suspects:
        span = fault.edit.source.definition.span(fault.edit.node)
        finding = Finding.at(span, failure.code, f"{symptom}: {fault.edit.reason}")
    elif fault.suspects and not failure.span:
        finding = _unsure(fault, symptom)
    if edit := fault.edit:
        spans = map(edit.source.definition.span, edit.twins)
        finding.related += [_related(span, "the same slip is here") for span in spans]
    if failure.before:
        values = ", ".join(
            f"{n}={brief(v)}" for n, v in plain_inputs(failure.before).items() if n != "self"
        )
        finding.notes.append(f"the call before was at {values}")
    if failure.comparison:
        finding.entries = finding.entries or symptoms.worst_entries(fault.judge, failure.comparison)
        finding.notes += _patterns(fault, failure.comparison)
    stage = _stage_of(fault, culprit)[1] if culprit else None
    sample = stage.miss.catalogue.sample if stage and stage.miss else failure.sample
    finding.inputs = plain_inputs(sample)
    if (changes := failure.sample.variation.changes) and not failure.drifts:
        names = " and ".join(f"`{name}`" for name in changes)
        finding.notes.append(
            f"it is right at the defaults, and wrong with {names} varied; "
            "to check one value only, give it in `inputs`"
        )
    is_plain = fault.judge.subject.can_be_generated(failure.sample)
    if not fault.edit and fault.suspects and failure.comparison and is_plain:
        finding.notes.append(f"no small edit mends it; to have it written: {_command(fault)}")
    return finding


def _is_within(edit: Candidate, suspect: Suspect) -> bool:
    return not edit.is_generated or edit.node in own_nodes(suspect.statement)


def _command(fault: Fault) -> str:
    subject = fault.judge.subject
    definition = subject.function_source
    file = shown(definition.file if definition else fault.judge.subject.origin.span.file)
    words = ["dstar-generate", f"{file}::{fault.judge.subject.names[0]}"]
    words += [word for path in subject.declaration.wrt for word in ("--wrt", str(path))]
    words += [word for kind in subject.kinds if kind for word in ("--returns", kind)]
    return f"`{command_line(*words)}`"


def _unsure(fault: Fault, symptom: str) -> Finding:
    """At the likeliest statement, with the others beside it."""
    likely = [s for s in fault.suspects if s.doubt <= fault.suspects[0].doubt + 1]
    missed = [stage.site.statement for stage in fault.stages if stage.miss]
    likely.sort(
        key=lambda s: (s.statement not in missed, s.doubt + s.is_copy - _intricacy(s), s.order)
    )
    if fault.failure.code == Code.WRONG_SHAPE:
        likely = [max(fault.suspects, key=lambda s: (isinstance(s.statement, ast.Return), s.order))]
    spans = [s.site.definition.span(roots(s.statement)[0]) for s in likely[:MOST_SUSPECTS]]
    if spans[1:]:
        lines = ", ".join(map(str, dict.fromkeys(span.line for span in spans)))
        symptom += f"; {UNCERTAIN}, and the suspects are {lines}"
    related = [_related(span, "this also flows into the wrong entries") for span in spans[1:]]
    name = _stage_of(fault, likely[0])[0]
    return Finding.at(spans[0], fault.failure.code, symptom, stage=name, related=related)


def _intricacy(suspect: Suspect) -> float:
    """From 0 to 1. There is little to get wrong in `v = np.zeros(2)` or `return v`."""
    nodes = (node for root in roots(suspect.statement) for node in ast.walk(root))
    operations = sum(isinstance(node, ast.BinOp | ast.Subscript | ast.Compare) for node in nodes)
    return operations / (operations + 2)


def _stage_of(fault: Fault, suspect: Suspect) -> tuple[str | None, Intermediate | None]:
    own = [stage for stage in fault.stages if stage.site.statement is suspect.statement]
    stage = next((each for each in own if each.miss), own[0] if own else None)
    if stage and not stage.binding.name.endswith("()"):
        return stage.binding.name, stage
    statement: Any = suspect.statement
    targets = getattr(statement, "targets", None) or [getattr(statement, "target", None)]
    is_assignment = targets[0] and not isinstance(statement, ast.For)
    return (ast.unparse(targets[0]) if is_assignment else None), stage


def _reason(fault: Fault) -> str | None:
    if not fault.edit:
        return None
    for stage in fault.stages:
        if stage.binding.name in fault.edit.names and stage.status == "right":
            quantity = stage.pairings[0].quantity
            is_stage = quantity.of.name not in (None, stage.pairings[0].catalogue.function_name)
            if quantity.kind != "value" and is_stage and "the term `" in fault.edit.reason:
                term = fault.edit.reason.removeprefix("the term ").removesuffix(" is missing")
                return f"the term through `{quantity.of.name}` is missing, {term}"
    return fault.edit.reason


def _patterns(fault: Fault, comparison: Comparison) -> list[str]:
    cases = fault.evidence.cases if fault.evidence else []
    same = [c for case in cases for c in case.comparisons if c.part == comparison.part]
    if not any(each.wrong.any() for each in same) or not comparison.part.order:
        return []
    if symptoms.is_not_holomorphic(comparison):
        return ['the function is not holomorphic, so check a "jvp" or "vjp"']
    is_mended = fault.edit is not None and not fault.edit.is_generated
    title, scale = comparison.part.title, fault.judge.subject.scale
    if not is_mended and (rtol := symptoms.approximation(same)):
        return [
            f"the {title} is close; if it is meant as an approximation, mark it `rtol={rtol:g}`"
        ]
    if ratio := symptoms.constant_multiple(same):
        return [
            f"the whole {title} is {ratio:.6g} times the true one; "
            f"if that is meant, mark it `scale={ratio * scale:.10g}`"
        ]
    if symptoms.is_transposed(same):
        hint = '; if that is meant, mark it `layout="inputs-first"`' * (len(comparison.found) > 1)
        return [f"the {title} is transposed{hint}"]
    is_wrong_throughout = all(each.wrong.any() for each in same)
    if not is_mended and is_wrong_throughout and _is_right_at_zero(fault.judge, comparison):
        return [f"the {title} is right at 0 only"]
    return []


def _is_right_at_zero(judge: Judge, comparison: Comparison) -> bool:
    with suppress(DstarError):
        label, zero = next(judge.sampler.special(comparison.sample), ("", None))
        if zero and label == "zero" and not isinstance(result := judge.outcome(zero), Failure):
            at_zero = judge.references.compare(zero, comparison.part, result)
            return bool(at_zero.found.any() and not at_zero.wrong.any())
    return False


def _related(span: Span, message: str) -> Related:
    return Related(span.file, span.line, span.column, span.end_line, span.end_column, message)

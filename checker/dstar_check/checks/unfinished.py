"""A derivative that is still being typed: why it has no result, and which stages are wrong."""

import linecache
import re
import symtable
from contextlib import suppress
from types import ModuleType

from dstar_check.blame.stages import Intermediate, StageReader, unpaired_inputs
from dstar_check.codes import Code
from dstar_check.results import Finding, Related
from dstar_check.subjects.subject import Subject
from dstar_check.verdict.judge import Failure, Judge
from dstar_check.verdict.sampler import UnusableError, plain_inputs
from dstar_core.errors import DstarError
from dstar_core.source.adapters import Adapter
from dstar_core.source.text import describe, raised_at

SAMPLES = 3


def gap_in(subject: Subject, failure: Failure | None, error: DstarError | None) -> Finding | None:
    """What is yet to be written, if that is why the check failed or could not be made."""
    name, heading = subject.names[1], subject.origin.heading
    is_its_own = subject.is_own_derivative or getattr(error, "code", "") == Code.UNKNOWN_INPUTS
    if not (failure or is_its_own):
        return None
    cause = error.cause if isinstance(error, UnusableError) else None
    raised = failure.error if failure else cause
    if raised and (missing := _half_typed(raised)):
        message = f"`{missing}` is not defined, so `{name}` is checked only as far as this line"
        return Finding.at(raised_at(raised) or heading, Code.UNFINISHED, message, "information")
    must_return = not (subject.writes_arguments or isinstance(subject.derivative, Adapter))
    if raised and must_return and subject.lacks_return:
        message = f"`{name}` has no `return` yet, and this line raises {describe(raised)}"
        return Finding.at(raised_at(raised) or heading, Code.UNFINISHED, message, "warning")
    if failure.has_no_result if failure else must_return and subject.lacks_return:
        message = f"`{name}` has no `return` yet"
        return Finding.at(heading, Code.UNFINISHED, message, "information")
    return None


def _half_typed(error: BaseException) -> str | None:
    """The name that is defined nowhere. One that the file does define was left out in loading."""
    if isinstance(error, AttributeError) and isinstance(error.obj, ModuleType):
        return f"{error.obj.__name__}.{error.name}"
    name = re.search(r"'(\w+)'", str(error)) if isinstance(error, NameError) else None
    if not (name and (span := raised_at(error))):
        return None
    text = "".join(linecache.getlines(span.file))
    if not isinstance(error, UnboundLocalError):
        if re.search(rf"^\s*global\b.*\b{name[1]}\b", text, re.MULTILINE):
            return None
        with suppress(KeyError, SyntaxError):
            if symtable.symtable(text, span.file, "exec").lookup(name[1]).is_local():
                return None
    return name[1]


def reader_for(judge: Judge, failure: Failure | None, most: int = SAMPLES) -> StageReader | None:
    """None where the function has no value to compare stages with."""
    if not hasattr(judge, "exploration"):
        return None
    first = [failure.sample] if failure else []
    return StageReader(judge, list(dict.fromkeys(first + judge.samples))[:most])


def wrong_stages(stages: list[Intermediate], severity: str) -> list[Finding]:
    """Those that are not what their names say, and that read no wrong stage."""
    findings, spoilt = [], set[str]()
    for stage in stages:
        name, is_spoilt = stage.binding.name, not spoilt.isdisjoint(stage.uses)
        if stage.miss and not is_spoilt and not name.endswith("()"):
            findings.append(_finding(stage, severity, unpaired_inputs(stage, stages)))
        if stage.miss or (is_spoilt and stage.status != "right"):
            spoilt.add(name)
        else:
            spoilt.discard(name)
    return findings


def _finding(stage: Intermediate, severity: str, unpaired: list[Intermediate]) -> Finding:
    name, miss = stage.binding.name, stage.miss
    assert miss
    is_value = miss.quantity.kind == "value"
    reason = "it differs from the function's" if is_value else "it is not"
    message = f"`{name}` is wrong: {reason} {stage.meaning}"
    finding = Finding.at(stage.span, Code.WRONG_STAGE, message, severity, stage=name)
    finding.entries, finding.inputs = miss.entries(name), plain_inputs(miss.catalogue.sample)
    if source := miss.quantity.of.span:
        finding.related = [Related(**vars(source), message=f"`{name}` should be {stage.meaning}")]
    for each in unpaired:
        note = f"or the fault is in `{each.binding.name}`, which is paired with no stage"
        finding.related.append(Related(**vars(each.span), message=note))
    return finding

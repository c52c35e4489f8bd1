"""Blame inside an installed library, which is read for the search and never edited."""

import linecache
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import FunctionType

from dstar_check.checks.diagnosis import Investigation
from dstar_check.checks.explanation import explain
from dstar_check.repair.verification import RepairVerifier, retrial
from dstar_check.results import Finding, Related
from dstar_check.subjects.subject import Subject
from dstar_core.source.definitions import definition_of, innermost
from dstar_core.source.text import remember

# These wrap compiled code that trusts its arguments, so a trial edit could crash the interpreter.
_UNSAFE = {"numpy", "scipy", *sys.stdlib_module_names}


def is_installed(derivative: object) -> bool:
    plain = innermost(derivative)
    if not isinstance(plain, FunctionType) or definition_of(plain):
        return False
    package = str(plain.__globals__.get("__name__")).partition(".")[0]
    return package not in _UNSAFE and bool(linecache.getlines(plain.__code__.co_filename))


def _neighbours(function: FunctionType) -> Iterator[FunctionType]:
    """The functions and methods of its file."""
    members = [function, *function.__globals__.values()]
    members += [
        each for owner in members if isinstance(owner, type) for each in vars(owner).values()
    ]
    for member in members:
        is_callable = isinstance(member, FunctionType | staticmethod | classmethod)
        plain = innermost(member) if is_callable else None
        if isinstance(plain, FunctionType) and plain.__globals__ is function.__globals__:
            yield plain


@contextmanager
def _as_users_code(subject: Subject) -> Iterator[None]:
    """Under a file name in angle brackets, source is followed like the user's own."""
    roots = [innermost(each) for each in subject.written if is_installed(each)]
    codes = {each: each.__code__ for root in roots for each in _neighbours(root)}
    files = {code.co_filename for code in codes.values()}
    try:
        for file in files:
            remember(f"<{file}>", "".join(linecache.getlines(file)))
        for function, code in codes.items():
            function.__code__ = code.replace(co_filename=f"<{code.co_filename}>")
        yield
    finally:
        for function, code in codes.items():
            function.__code__ = code
        for file in files:
            linecache.cache.pop(f"<{file}>", None)


def point_into_library(finding: Finding, subject: Subject, seed: int) -> None:
    """Add the library's lines at fault to a finding."""
    with _as_users_code(subject):
        trial = retrial(subject.origin, seed)
        if not (trial and trial.verdict.failure):
            return
        investigation = Investigation(RepairVerifier(trial.judge, seed), ())
        diagnosis = investigation.diagnose(trial.judge, trial.verdict.failure)
        findings = explain(diagnosis)
    for cause in [each for each in findings if each.fix] or findings[:1]:
        span = replace(cause.span, file=cause.file.removeprefix("<").removesuffix(">"))
        finding.related.append(Related(**vars(span), message=cause.message))

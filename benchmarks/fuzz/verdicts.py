"""The verdict on a program, and the shortest program that has the same fault."""

import dis
import traceback
from dataclasses import replace
from pathlib import Path

import numpy as np

from dstar_core import DstarError

from .comparison import Comparison
from .findings import FAULTS, Finding, Outcome, Verdict
from .oracle import Oracle, precision
from .points import Point, draw_points, simpler_points
from .programs import Function, Program, load
from .subjects import Subject, knows


def crash(error: Exception) -> Finding:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}:{frame.lineno}"
    return Finding(Verdict.CRASHED, f"{type(error).__name__} in {place}: {error}")


def refusal(error: DstarError) -> Finding:
    return Finding(Verdict.REFUSED, getattr(error, "message", str(error)))


def rejects_size(comparison: Comparison) -> bool:
    """Whether code for an open size also raises at a harmless point of the same size."""
    options, point = comparison.options, comparison.point
    if options.size is not None:
        return False
    harmless = replace(point, x=np.linspace(0.6, 1.9, len(point.x)))
    try:
        comparison.subject.results(harmless, comparison.random_probe().direction(options.returns))
    except ValueError as error:
        return is_stated(error)
    return False


def is_stated(error: Exception) -> bool:
    """Whether a `raise` statement outside NumPy and SciPy raised this, not a failing operation."""
    last = error.__traceback__
    assert last is not None
    while last.tb_next:
        last = last.tb_next
    package = last.tb_frame.f_globals.get("__name__", "").partition(".")[0]
    operation = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]]
    return operation == "RAISE_VARARGS" and package not in ("numpy", "scipy")


def oracle_at(program: Program, function: Function, point: Point) -> Oracle:
    others = point.arguments(program)
    return Oracle(lambda x: function(x, *others), point.x, precision(program.body))


def judge_point(comparison: Comparison, locate: bool) -> Finding:
    try:
        return comparison.finding(locate)
    except DstarError as error:
        # Compiled code that fails its own verification, or that is no valid C, was made wrongly.
        is_faulty = "disagrees with differences" in str(error) or "could not compile" in str(error)
        return crash(error) if is_faulty and comparison.smooth() else refusal(error)
    except (ValueError, ArithmeticError) as error:
        if isinstance(error, ValueError) and is_stated(error) and rejects_size(comparison):
            return Finding(Verdict.REJECTED, str(error))
        # Scalar code may raise where there is no derivative.
        if not comparison.smooth():
            return Finding(Verdict.UNDECIDED)
        if comparison.point.tied and comparison.subject.warned:
            return Finding(Verdict.WARNED)
        return crash(error)
    except Exception as error:
        return crash(error)


def judge(program: Program, points: list[Point], locate: bool = False) -> Outcome:
    """Try the points until one shows a fault."""
    function = load(program.source)
    oracles = [oracle_at(program, function, point) for point in points]
    if not (knows(program.options.target) and any(oracle.defined for oracle in oracles)):
        return Outcome(program, Finding(Verdict.SKIPPED))
    try:
        subject = Subject(program, function)
    except DstarError as error:
        return Outcome(program, refusal(error))
    except Exception as error:
        return Outcome(program, crash(error))
    findings = []
    for point, oracle in zip(points, oracles, strict=True):
        finding = Finding(Verdict.SKIPPED)
        if oracle.defined:
            finding = judge_point(Comparison(subject, oracle, point), locate)
        findings.append(replace(finding, point=point))
        if finding.verdict in FAULTS:
            break
    gravest = min(findings, key=lambda finding: list(Verdict).index(finding.verdict))
    return Outcome(program, gravest, tuple(findings), subject.warned)


def shrink(outcome: Outcome) -> Outcome:
    """Drop statements while the fault stays, then simplify its point and name a wrong entry."""
    program, fault = outcome.program, outcome.finding
    points = [fault.point] if fault.point else draw_points(program, 0, 0)
    for place in reversed(range(len(program.statements))):
        kept = program.statements[:place] + program.statements[place + 1 :]
        shorter = replace(program, statements=kept)
        if kept and judge(shorter, points).finding.verdict is fault.verdict:
            program = shorter
    if fault.point:
        points = simpler_points(program, fault.point)
    located = judge(program, points, locate=True).finding
    if located.verdict is not fault.verdict:
        return outcome
    return replace(outcome, program=program, finding=located)

"""The code that contributes to a derivative, to detect an edit that switches some of it off."""

import ast
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dstar_check.blame.evidence import record
from dstar_check.blame.hooks import Changes, Probe, Recording
from dstar_check.loader import effects
from dstar_check.repair.edits import number, spelt
from dstar_check.repair.safety import MOST_SAMPLES, SHAKE, SMALL, Risk, switches_off
from dstar_check.subjects.subject import Sample
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_check.verdict.judge import Judge
from dstar_check.verdict.switches import NOWHERE, Form, called_name


@dataclass(frozen=True)
class Footprint:
    """The code that takes part in a derivative: what runs, and the switches that really switch."""

    functions: frozenset[str]
    statements: Counter[str]  # that ran, by text
    idle: Counter[str]  # that did not
    switches: Counter[str]
    muted: Counter[str]  # the small numbers that are read, and have no effect

    @classmethod
    def of(cls, judge: Judge, samples: list[Sample]) -> "Footprint":
        samples = samples[:: 1 + len(samples) // MOST_SAMPLES]
        recording = record(judge, samples, Recording())
        nodes = (node for each in recording.entered for node in ast.walk(each.node))
        simple = [
            each for each in nodes if isinstance(each, ast.Assign | ast.AugAssign | ast.Return)
        ]
        switches = Counter(
            "a test" if switch.form is Form.TEST else f"`{called_name(switch.site)}`"
            for switch, pieces in judge.exploration.search.coverage.tried.items()
            if len(pieces - {NOWHERE}) > 1 and switch.form is not Form.WINNER
        )
        return cls(
            frozenset(each.code.co_name for each in recording.entered),
            Counter(ast.unparse(each) for each in simple if each in recording.statements),
            Counter(ast.unparse(each) for each in simple if each not in recording.statements),
            switches,
            Counter(_muted_numbers(judge, samples, recording)),
        )

    def lost_in(self, after: "Footprint") -> Risk | None:
        lost = sorted(self.functions - after.functions)
        if len(lost) > len(after.functions - self.functions):
            return switches_off(f"`{lost[0]}`")
        stopped = (self.statements - after.statements) & (after.idle - self.idle)
        if stopped.total() > ((self.idle - after.idle) & after.statements).total():
            return switches_off(f"`{next(iter(stopped))}`")
        if self.switches.total() > after.switches.total():
            return switches_off(next(iter(self.switches - after.switches)))
        if after.muted.total() > self.muted.total():
            return switches_off(f"`{next(iter(after.muted - self.muted))}`")
        return None


def _muted_numbers(judge: Judge, samples: list[Sample], recording: Recording) -> Iterator[str]:
    """Those among the values of a `where` or a conditional expression, such as a leak."""
    nodes = [node for each in recording.entered for node in ast.walk(each.node)]
    calls = (each for each in nodes if isinstance(each, ast.Call))
    choices = [each.args[1:] for each in calls if effects.called_name(each) == "where"]
    choices += [[e.body, e.orelse] for e in nodes if isinstance(e, ast.IfExp)]

    def results(changes: Changes) -> list[str]:
        probe = Probe()
        probe.changes = changes
        with suppress(UserCodeError), np.printoptions(floatmode="unique"):
            return [call_user_code(repr, judge.subject.run(sample, probe)) for sample in samples]
        return []

    for node in (each for values in choices for each in values if _is_small(each)):
        if node in recording.examples and results({}) == results({node: lambda v: SHAKE * v}):
            yield spelt(node)


def _is_small(node: ast.AST) -> bool:
    return 0 < abs(number(node) or 0) <= SMALL

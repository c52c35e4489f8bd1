"""Checking a guessed pair: only one that matches somewhere can be called wrong."""

from contextlib import suppress

import numpy as np

from dstar_check.blame.evidence import Case, gather
from dstar_check.checks.check import Check, Options, quietly
from dstar_check.checks.slips import is_small
from dstar_check.codes import Code
from dstar_check.frameworks.rules import Unchecked
from dstar_check.pairing import Match
from dstar_check.results import Finding, Result
from dstar_check.subjects.pairs import Pair
from dstar_core.errors import DstarError

# Times its tolerance: an entry that is surely not zero, and one whose ratio has four digits.
NONZERO, SHARP = 10, 1e4
SAME_RATIO = 1e-3  # with room for the error of those digits


def best_check(readings: list[Pair], options: Options) -> Check[Pair]:
    """Of the first reading that passes, else of the one that comes nearest to it."""
    checks = []
    for pair in readings:
        checks.append(Check(pair, options))
        if checks[-1].verdict.status == "pass":
            return checks[-1]
    compared = [each for each in checks if each.verdict.failure and each.verdict.failure.comparison]
    near = (each for each in compared if _matches_somewhere(each) or _is_multiple(each))
    return next(near, compared[0]) if compared[1:] else (compared or checks)[0]


def with_benefit_of_doubt(check: Check[Pair], result: Result, command: str = "") -> Result:
    """A name is weak evidence, and so is an input that was guessed. `command` gives real ones."""
    if result.status in ("pass", "inconclusive"):
        return result
    is_mended = any(each.fix and is_small(each.fix) for each in result.findings)
    doubt = _doubt(check.origin)
    may_fail = result.status == "fail" and not doubt
    if may_fail and (not check.origin.is_guess or is_mended or _matches_somewhere(check)):
        return result
    doubt = doubt or "matches it nowhere"
    reason = result.findings[0].message if result.findings else ""
    message = (
        f"`{result.derivative}` looks like a derivative of `{result.function}`, but "
        + (doubt if result.status == "fail" else f"cannot be checked: {reason}")
        + "; mark it if it is one"
        + (f", or run `{command}`" if command and result.status != "fail" else "")
    )
    if isinstance(check.origin, Unchecked):  # a framework has said that it is one
        message = f"`{result.derivative}` is not checked: {reason}"
    mendable = (f for f in result.findings if f.fix and not f.fix.generated)
    notes = [f"if it is, line {f.line} is at fault: {f.message}" for f in mendable]
    warning = Finding.at(
        check.origin.heading, Code.UNMATCHED_GUESS, message, "warning", notes=notes
    )
    result.status, result.findings = "inconclusive", [warning]
    return result


def _doubt(pair: Pair) -> str | None:
    if not isinstance(pair, Match):
        return None
    return pair.doubt or ("matches it only at some inputs" if pair.may_be_chance else None)


def _cases(check: Check[Pair]) -> list[Case]:
    if check.judge and check.verdict.failure:
        with quietly(), suppress(DstarError):
            return gather(check.judge, check.verdict.failure)
    return []


def _matches_somewhere(check: Check[Pair]) -> bool:
    """Whether some entry that is not zero is right at some point."""
    return any(
        np.any(~c.wrong & (np.abs(c.expected) > NONZERO * c.tolerance)) for c in _cases(check)
    )


def _is_multiple(check: Check[Pair]) -> bool:
    """Whether the result is a constant times the true one."""
    with quietly():
        sharp = ((c, np.abs(c.expected) > SHARP * c.tolerance) for c in _cases(check))
        ratios = np.concatenate([[], *(c.found[where] / c.expected[where] for c, where in sharp)])
        return bool(ratios.size > 1 and ratios[0] and np.allclose(ratios, ratios[0], SAME_RATIO, 0))

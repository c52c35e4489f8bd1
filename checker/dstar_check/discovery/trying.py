"""Checking a guessed pair: only one that matches somewhere can be called wrong."""

from contextlib import suppress

import numpy as np

from dstar_check.blame.evidence import gather
from dstar_check.checking import Check, Options, quietly
from dstar_check.pairs import Pair
from dstar_check.results import Finding, Result
from dstar_core.errors import DstarError


def best_check(readings: list[Pair], options: Options) -> Check:
    """Of the first reading that passes, else the first that can be compared at all."""
    checks = []
    for pair in readings:
        checks.append(Check(pair, options))
        if checks[-1].verdict.status == "pass":
            return checks[-1]
    compared = (each for each in checks if each.verdict.failure and each.verdict.failure.comparison)
    return next(compared, checks[0])


def with_benefit_of_doubt(check: Check, result: Result) -> Result:
    """A name is weak evidence, and so is an input that was guessed."""
    if result.status in ("pass", "inconclusive"):
        return result
    if result.status == "fail" and (not check.pair.is_guess or _matches_somewhere(check)):
        return result
    reason = result.findings[0].message if result.findings else ""
    message = (
        f"`{result.derivative}` looks like a derivative of `{result.function}`, but "
        + ("matches it nowhere" if result.status == "fail" else f"cannot be checked: {reason}")
        + "; mark it if it is one"
    )
    notes = [f"if it is, line {f.line} is at fault: {f.message}" for f in result.findings if f.fix]
    warning = Finding.at(check.pair.heading, "unmatched-guess", message, "warning", notes=notes)
    result.status, result.findings = "inconclusive", [warning]
    return result


def _matches_somewhere(check: Check) -> bool:
    """Whether some entry that is not zero is right at some point."""
    if check.judge and check.verdict.failure:
        with quietly(), suppress(DstarError):
            cases = gather(check.judge, check.verdict.failure)
            return any(np.any(~c.wrong & (np.abs(c.expected) > 10 * c.tolerance)) for c in cases)
    return False

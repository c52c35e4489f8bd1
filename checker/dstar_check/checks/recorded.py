"""Checking a marked pair also at the arguments that a run has recorded."""

import numpy as np

from dstar_check.checks.check import Check, Options
from dstar_check.records.store import Records
from dstar_check.subjects.neighbourhoods import at_calls
from dstar_check.subjects.pairs import Pair
from dstar_core import kinds
from dstar_core.errors import DstarError
from dstar_core.inputs.declarations import named_inputs
from dstar_core.inputs.paths import Arguments
from dstar_core.marks import declaration_of


def with_records(check: Check[Pair], records: Records, options: Options) -> Check[Pair]:
    """The check as it is, unless its inputs had to be guessed and the recorded ones say more."""
    pair, status = check.origin, check.verdict.status
    is_declared = check.judge and not check.judge.subject.guessed and status != "error"
    if is_declared or status == "fail":
        return check
    try:
        calls = [each for each in records.arguments_of(pair.function) if _is_allowed(pair, each)]
    except DstarError:  # the mark is wrong, which the check has said
        return check
    if not calls:
        return check
    recorded = Check(next(at_calls(pair, calls)), options)
    recorded.is_recorded = True
    if recorded.verdict.status == "error":
        records.note(f"the recorded calls of `{pair.names[0]}` are ignored: they no longer run")
    is_better = recorded.verdict.status == "fail" or (status, recorded.verdict.status) in _GAINS
    return recorded if is_better else check


_GAINS = (("error", "pass"), ("error", "inconclusive"), ("inconclusive", "pass"))


def _is_allowed(pair: Pair, call: Arguments) -> bool:
    """The code is never called outside the bounds that a mark declares."""
    declared = named_inputs(declaration_of(pair.function).inputs, pair.function)
    for name, kind in (declared | named_inputs(pair.mark.inputs, pair.function)).items():
        if isinstance(kind, kinds.Real) and name in call:
            try:
                if kind.low is not None and np.any(np.less(call[name], kind.low)):
                    return False
                if kind.high is not None and np.any(np.greater(call[name], kind.high)):
                    return False
            except (TypeError, ValueError):
                return False
    return True

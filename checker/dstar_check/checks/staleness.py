"""Generated code that its function has left behind. It is generated again, and not repaired."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_check.codes import Code
from dstar_check.files.insertion import SIGNATURE
from dstar_check.results import Finding, Result
from dstar_check.subjects.pairs import Pair
from dstar_core.inputs.declarations import Parameter, parameters_of
from dstar_core.inputs.paths import is_numeric
from dstar_core.marks import returned_kinds
from dstar_core.source.definitions import definition_of, innermost
from dstar_core.source.text import is_users_file

_BY_HAND = f'if you edit it by hand, take "{SIGNATURE}" out of its docstring to have the line found'


def was_generated(derivative: object) -> bool:
    return SIGNATURE in " ".join((derivative.__doc__ or "").split())


def is_stored(pair: Pair) -> bool:
    """Whether it is generated code that stands in a user's file, marked against its function."""
    if pair.is_discovered or pair.function is pair.derivative:
        return False
    definition = definition_of(innermost(pair.derivative))
    in_file = definition and not definition.file.startswith("<") and is_users_file(definition.file)
    return bool(in_file) and was_generated(pair.derivative)


def judge_stored(pair: Pair, result: Result, is_outgrown: Callable[[], bool]) -> None:
    """One finding replaces any symptoms. `is_outgrown` tries the function without the mark."""
    function, derivative = pair.names
    symptom = next((each for each in result.findings if each.severity == "error"), None)
    reason = _changed_signature(pair)
    if not reason and symptom and result.status == "fail":
        reason = f"it no longer matches `{function}`"
    elif not reason and symptom and symptom.code == Code.FUNCTION_FAILS and is_outgrown():
        reason = f"`{function}` no longer takes the inputs that it was generated for"
    if not reason:
        _quieten(pair, result)
        return
    message = f"`{derivative}` is stale: {reason}; regenerate it"
    finding = Finding.at(pair.heading, Code.STALE_CODE, message, notes=[_BY_HAND])
    if symptom and result.status == "fail":
        finding.inputs, finding.entries = symptom.inputs, symptom.entries
    result.status, result.findings = "fail", [finding]


def _quieten(pair: Pair, result: Result) -> None:
    """Nobody can act on a warning about a line that dstar wrote, so it becomes a note."""
    definition = definition_of(innermost(pair.derivative))
    assert definition
    lines = range(definition.node.lineno, (definition.node.end_lineno or 0) + 1)
    for finding in list(result.findings):
        is_inside = finding.file == definition.file and finding.line in lines
        if is_inside and finding.code == Code.SINGULAR_POINT:
            result.findings.remove(finding)
            result.notes.append(finding.message)


def _changed_signature(pair: Pair) -> str | None:
    """Generated code has the function's parameters, with their defaults as plain values."""
    function = pair.names[0]
    own, stored = (
        {n: p for n, p in parameters_of(each).items() if not re.fullmatch("self|cls", n)}
        for each in (pair.function, pair.derivative)
    )
    if not definition_of(innermost(pair.function)):  # its parameters may have no names
        return None
    for name, parameter in own.items():
        if name not in stored:
            if parameter.default is parameter.empty or _is_plain(parameter.default):
                return f"`{function}` has a new parameter `{name}`"
        elif not _same_default(parameter, stored[name]):
            return (
                f"`{function}` now has {_shown(parameter)}, where this has {_shown(stored[name])}"
            )
    takes_direction = any(str(kind).endswith("p") for kind in returned_kinds(pair.mark.returns))
    if gone := [] if takes_direction else [name for name in stored if name not in own]:
        return f"`{function}` no longer has the parameter `{gone[0]}`"
    if [name for name in stored if name in own] != [name for name in own if name in stored]:
        return f"`{function}` takes its parameters in another order"
    return None


def _is_plain(value: object) -> bool:
    return isinstance(value, str | None) or is_numeric(value)


def _same_default(own: Parameter, stored: Parameter) -> bool:
    a: Any = own.default
    b: Any = stored.default
    if is_numeric(a) and is_numeric(b):
        return bool(np.array_equal(a, b, equal_nan=True))
    if a is own.empty or b is own.empty:
        return a is b
    return not (_is_plain(a) or _is_plain(b)) or repr(a) == repr(b)


def _shown(parameter: Parameter) -> str:
    if parameter.default is parameter.empty:
        return f"no default for `{parameter.name}`"
    return f"`{parameter.name}={parameter.default!r:.40}`"

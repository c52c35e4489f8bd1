"""The result for a pair that was seen, but cannot be read or run. No NumPy is imported here."""

import linecache
from dataclasses import replace

from dstar_check.codes import Code
from dstar_check.discovery.commands import command_for
from dstar_check.discovery.guess import Guess
from dstar_check.files.sources import at_line
from dstar_check.results import Finding, Related, Result
from dstar_core.source.text import line_span


def blank_of(guess: Guess, file: str) -> Result:
    return Result(file, guess.line, *guess.names, "error")


def unchecked(blank: Result, cause: Finding) -> Result:
    """A warning with the reason. Nobody asked for this check, so it fails no run."""
    is_known = blank.file in linecache.cache  # the client has no text of the file
    span = (line_span if is_known else at_line)(blank.file, blank.line)
    reason = cause.message.removeprefix("importing the file ")
    reason = f"reading it {reason}" if reason != cause.message else reason
    message = (
        f"`{blank.derivative}` looks like a derivative of `{blank.function}`, "
        f"but cannot be checked: {reason}"
    )
    if blank.function is None:
        message = f"the search for pairs in `{blank.derivative}` did not end: {reason}"
    if cause.code != Code.INTERNAL_ERROR:
        message += f"; `{command_for(blank.file)}` would check it at real arguments"
    findings = [Finding.at(span, Code.UNMATCHED_GUESS, message, "warning")]
    if cause.code == Code.INTERNAL_ERROR:
        findings.append(replace(cause, severity="warning"))
    elif (cause.file, cause.line) != (span.file, span.line):
        place = cause.file, cause.line, cause.column, cause.end_line, cause.end_column
        findings[0].related.append(Related(*place, "it stopped here"))
    return replace(blank, status="inconclusive", findings=findings)

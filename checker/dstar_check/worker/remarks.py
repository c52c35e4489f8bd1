"""Adding to a result what was left out in loading, and where it lies in a notebook."""

import linecache
from collections.abc import Collection
from dataclasses import replace

from dstar_check.codes import Code
from dstar_check.files.notebooks import cell_of
from dstar_check.files.sources import is_notebook, shown
from dstar_check.loader import omissions, skips
from dstar_check.loader.importer import Importer
from dstar_check.results import Finding, Related, Result
from dstar_core.errors import Span

_RAISING = (Code.CANNOT_LOAD, Code.BAD_MARK, Code.FUNCTION_FAILS, Code.RAISES, Code.UNKNOWN_INPUTS)


def name_skipped(
    result: Result, importer: Importer, places: Collection[Span], cause: Code | None
) -> None:
    """`places` are those of the functions and the mark that the result is about.

    `cause` is the code with which the check ended, before blame or a guess gave it another.
    """
    first = next((each for each in result.findings if each.severity == "error"), None)
    first = first or next((f for f in result.findings if f.code == Code.UNMATCHED_GUESS), None)
    raised = first is not None and (first.code in _RAISING or cause in _RAISING)
    if first and not raised and result.status == "error":
        return
    level = skips.RAISED if raised else skips.FAILED if first else skips.PASSED
    message = first.message if first else ""
    related: list[Related] = []
    for loaded in (each for each in importer.begun.values() if not each.is_whole):
        basis = skips.Reliance.of(loaded, [*places, *([first.span] if first and raised else [])])
        related += skips.skipped_statements(basis, level, message)
        fixes = [each.fix for each in result.findings if each.fix and each.fix.safe]
        if fixes and (span := skips.may_be_stale(basis)):
            for fix in fixes:
                place = f"{shown(span.file)}:{span.line}"
                fix.safe, fix.risk = False, f"it holds without {place}, which was not run"
        if is_notebook(loaded.file):
            parts = omissions.omitted_parts(basis, skips.undefined_name(message))
            _withhold(result, list(parts), loaded.comments.ignores.get(result.line))
    for each in related[: skips.MOST_NAMED]:
        if first:
            first.related.append(each)
        else:
            where = "line " if each.file == result.file else f"{shown(each.file)}:"
            result.notes.append(f"{where}{each.line}: {each.message}")


def _withhold(result: Result, warnings: list[Finding], ignored: frozenset[str] | None) -> None:
    """A verdict on a value that may be stale is none, and a repair would make it permanent."""
    if ignored is not None and (not ignored or Code.SKIPPED_CELL in ignored):
        result.notes += [f"ignored on line {each.line}: {each.code}" for each in warnings]
    elif warnings and result.status in ("pass", "fail"):
        verdict = (
            "passes" if result.status == "pass" else f"fails on line {result.findings[0].line}"
        )
        warnings[0].notes.append(f"without it, the check {verdict}")
        result.status, result.findings = "inconclusive", warnings
    else:
        result.findings += warnings


def name_cells(result: Result) -> None:
    for finding in result.findings:
        if is_notebook(finding.file):
            cell, line = cell_of("".join(linecache.getlines(finding.file)), finding.line)
            finding.notes.append(f"this is line {line} of code cell {cell}")
        finding.related = list(map(_with_cell, finding.related))


def _with_cell(related: Related) -> Related:
    if not is_notebook(related.file):
        return related
    cell, line = cell_of("".join(linecache.getlines(related.file)), related.line)
    return replace(related, message=f"{related.message} (line {line} of code cell {cell})")

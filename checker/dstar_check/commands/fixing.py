"""Making verified fixes, in memory first: each must mend its check and break no other."""

import difflib
from collections.abc import Callable, Iterator

from dstar_check.commands.running import Run, Target
from dstar_check.files import apply_edits
from dstar_check.results import Fix, Result
from dstar_check.worker.requests import FileReport
from dstar_core.source.text import split_lines

Reports = dict[Target, FileReport]


def make_fixes(run: Run, reports: Reports) -> Reports:
    """The reports after the fixes, which are left in `run.texts`."""
    reports, tried, notes = dict(reports), set(), dict[tuple[Target, int], list[str]]()
    for target in reports:
        while todo := [each for each in _fixes(reports[target]) if repr(each[1]) not in tried]:
            position, fix = todo[0]
            tried.add(repr(fix))
            files = {edit.file for edit in fix.edits}
            texts = run.texts | {
                file: apply_edits(run.text(file), [e for e in fix.edits if e.file == file])
                for file in files
            }
            affected = [
                each for each, report in reports.items() if files.intersection(report.files)
            ]
            after = run.check_all(affected, texts)
            harmless = all(
                _no_worse(reports[each].results, after[each].results) for each in affected
            )
            if harmless and after[target].results[position].status == "pass":
                findings = reports[target].results[position].findings
                fixed = [f"fixed line {each.line}: {each.message}" for each in findings if each.fix]
                notes.setdefault((target, position), []).extend(fixed)
                run.texts = texts
                reports.update(after)
    for (target, position), fixed in notes.items():
        reports[target].results[position].notes += fixed
    return reports


def _fixes(report: FileReport) -> Iterator[tuple[int, Fix]]:
    for position, result in enumerate(report.results):
        yield from ((position, finding.fix) for finding in result.findings if finding.fix)


def _no_worse(before: list[Result], after: list[Result]) -> bool:
    return len(before) == len(after) and all(
        old.status != "pass" or new.status == "pass" for old, new in zip(before, after, strict=True)
    )


def write_fixes(run: Run) -> None:
    """Raises `DstarError`, before any is written, if a file has changed since it was read."""
    for file in run.texts:
        run.source(file).require_unchanged()
    for file, text in run.texts.items():
        run.source(file).write(text)


def diff(run: Run, shown: Callable[[str], str]) -> str:
    lines: list[str] = []
    for file, text in run.texts.items():
        old, new = split_lines(run.source(file).text), split_lines(text)
        lines += difflib.unified_diff(old, new, shown(file), shown(file))
    return "".join(
        line if line.endswith(("\n", "\r")) else line + "\n\\ No newline at end of file\n"
        for line in lines
    )

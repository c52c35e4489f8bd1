"""Trying fixes in memory. One is kept if it mends its check and makes no other worse."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from dstar_check.commands.regressions import CheckId, Reports, by_id, regression
from dstar_check.commands.run import Run, Target
from dstar_check.files.sources import apply_edits
from dstar_check.results import Edit, Finding, Fix, Result
from dstar_check.worker.requests import FileReport
from dstar_core.comments import may_carry_marks
from dstar_core.errors import DstarError

Obstacle = Callable[[str, str], str | None]  # why a file cannot take a text


@dataclass
class Mended:
    finding: Finding
    line: int  # where it is now, after all the edits


@dataclass(frozen=True)
class Dropped:
    reason: str
    tried_on: frozenset[Target]


@dataclass(frozen=True)
class Unwritable:
    edit: Edit
    cause: str


@dataclass
class Plan:
    run: Run
    reports: Reports  # of the files as they are with the fixes that were kept
    unsafe: bool
    obstacle: Obstacle
    edited: dict[str, str] = field(default_factory=dict)  # each file's new text
    mended: dict[CheckId, list[Mended]] = field(default_factory=dict)
    dropped: dict[tuple[CheckId, tuple[Edit, ...]], Dropped] = field(default_factory=dict)
    unwritable: dict[CheckId, Unwritable] = field(default_factory=dict)
    _texts: dict[str, str] = field(default_factory=dict)  # what workers get in place of the disk
    _unasked: Reports = field(default_factory=dict)  # checks that the command did not name
    _real_paths: dict[str, str] = field(default_factory=dict)

    def complete(self) -> "Plan":
        """Each fix that is kept brings new reports, so no edit is made at an old position."""
        while candidates := self._candidates():
            check, fix = min(candidates, key=lambda each: (not each[1].safe, -self._reach(each[1])))
            try:
                if not self._read_files_of(check.target, fix):
                    self._try(check, fix)
            except DstarError as error:
                if not error.span or error.span.file not in _files(fix):
                    raise
                edit = next(each for each in fix.edits if each.file == error.span.file)
                self.unwritable[check] = Unwritable(edit, error.message)
        return self

    def _candidates(self) -> list[tuple[CheckId, Fix]]:
        return [
            (check, fix)
            for check, result in by_id(self.reports).items()
            if result.status == "fail" and check not in self.unwritable
            for fix in _fixes([result])
            if (fix.safe or self.unsafe) and (check, tuple(fix.edits)) not in self.dropped
        ]

    def _reach(self, fix: Fix) -> int:
        """Shared files go first, or their users might be bent to fit a fault in them."""
        files = _files(fix)
        return sum(not files.isdisjoint(report.files) for report in self.reports.values())

    def _read_files_of(self, target: Target, fix: Fix) -> bool:
        """Whether the fix had to be sought again, in the very texts that will be edited.

        A worker reads imported files itself, and they may have changed since.
        """
        unread = _files(fix) - self._texts.keys() - {target.file}
        if unread:
            self._texts |= self._under_all_names({f: self.run.source(f).text for f in unread})
            stale = [
                each
                for each, report in self.reports.items()
                if any(_files(other) & unread - {each.file} for other in _fixes(report.results))
            ]
            self.reports |= self.run.check_all(stale, self._texts)
        return bool(unread)

    def _try(self, check: CheckId, fix: Fix) -> None:
        edited = {
            file: apply_edits(self._text(file), [each for each in fix.edits if each.file == file])
            for file in sorted(_files(fix))
        }
        self._watch(check.target, edited)
        changes = self._under_all_names(edited)
        affected = {
            target: report
            for target, report in (self.reports | self._unasked).items()
            if not changes.keys().isdisjoint(_used_files(report))
        }
        reports = self.run.check_all(list(affected), self._texts | changes)
        before, after = by_id(affected), by_id(reports)
        cured = [
            each
            for each, result in after.items()
            if result.status == "pass" and each in before and before[each].status == "fail"
        ]
        harm = regression(before, after) if check in cured else "the check would still not pass"
        if harm:
            self.dropped[check, tuple(fix.edits)] = Dropped(harm, frozenset(affected))
        elif unwritable := self._unwritable(fix, edited):
            # The others that it cures wait for it too: another fix would only hide the fault.
            self.unwritable |= dict.fromkeys(cured, unwritable)
        else:
            findings = [each for each in before[check].findings if each.fix == fix]
            self.mended.setdefault(check, []).extend(Mended(each, each.line) for each in findings)
            self._keep(fix, edited, reports)

    def _keep(self, fix: Fix, edited: dict[str, str], reports: Reports) -> None:
        self._texts |= self._under_all_names(edited)
        names = {self._real(file): file for file in self.edited}
        self.edited |= {names.get(self._real(file), file): text for file, text in edited.items()}
        for target, report in reports.items():
            (self.reports if target in self.reports else self._unasked)[target] = report
        for entries in self.mended.values():
            for each in entries:
                each.line += _lines_added(fix, each.finding.file, above=each.line)
        # What spoke against a fix may have been mended just now.
        self.dropped = {
            key: each for key, each in self.dropped.items() if each.tried_on.isdisjoint(reports)
        }

    def _watch(self, target: Target, files: Iterable[str]) -> None:
        """Also the checks in these files that `PATH::NAME`, or the choice of paths, left out."""
        whole = [target.file, *(file for file in files if may_carry_marks(self._text(file)))]
        known = self.reports.keys() | self._unasked.keys()
        new = [each for each in map(Target, dict.fromkeys(whole)) if each not in known]
        self._unasked |= self.run.check_all(new, self._texts)

    def _unwritable(self, fix: Fix, edited: dict[str, str]) -> Unwritable | None:
        for edit in fix.edits:
            if cause := self.obstacle(edit.file, edited[edit.file]):
                return Unwritable(edit, cause)
        return None

    def _text(self, file: str) -> str:
        return self._texts[file] if file in self._texts else self.run.source(file).text

    def _real(self, file: str) -> str:
        if file not in self._real_paths:
            self._real_paths[file] = os.path.realpath(file)
        return self._real_paths[file]

    def _under_all_names(self, texts: dict[str, str]) -> dict[str, str]:
        """Through links, checks may know one file by several paths."""
        by_real = {self._real(file): text for file, text in texts.items()}
        reports = (self.reports | self._unasked).values()
        names = {*texts, *(file for report in reports for file in _used_files(report))}
        return {name: by_real[self._real(name)] for name in names if self._real(name) in by_real}

    def texts(self) -> dict[str, str]:
        """The new text of each edited file, under all of its paths."""
        return self._under_all_names(self.edited)


def _fixes(results: Iterable[Result]) -> list[Fix]:
    return [each.fix for result in results for each in result.findings if each.fix]


def _files(fix: Fix) -> set[str]:
    return {edit.file for edit in fix.edits}


def _used_files(report: FileReport) -> set[str]:
    """A worker that was stopped has not listed the files that a function imported late."""
    return set(report.files).union(*map(_files, _fixes(report.results)))


def _lines_added(fix: Fix, file: str, above: int) -> int:
    return sum(
        edit.text.count("\n") - (edit.end_line - edit.line)
        for edit in fix.edits
        if edit.file == file and (edit.end_line, edit.end_column) <= (above, 1)
    )

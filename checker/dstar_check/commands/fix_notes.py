"""Saying on each check what became of its fix."""

from dataclasses import replace

from dstar_check.codes import Code
from dstar_check.commands.plans import Mended, Plan
from dstar_check.commands.regressions import CheckId, Reports, by_id
from dstar_check.files.sources import at_line, shown
from dstar_check.reports.text import fix_phrase, risk_of
from dstar_check.results import Finding, Result


def after_fixing(plan: Plan) -> Reports:
    """The reports on the files with the plan's edits."""
    results = {
        check: _mended(result, plan.mended.get(check, []))
        if result.status != "fail"
        else _unmended(check, result, plan)
        for check, result in by_id(plan.reports).items()
    }
    return _with_results(plan.reports, results)


def before_fixing(reports: Reports, plan: Plan) -> Reports:
    """The reports on the files as they are, less the fixes that the plan does without."""
    planned, results = by_id(plan.reports), by_id(reports)
    for check, result in results.items():
        if result.status == "fail" and check in planned and planned[check].status == "fail":
            results[check] = _unmended(check, result, plan, now=planned[check])
    return _with_results(reports, results)


def _with_results(reports: Reports, results: dict[CheckId, Result]) -> Reports:
    return {
        target: replace(report, results=[results[each] for each in by_id({target: report})])
        for target, report in reports.items()
    }


def _mended(result: Result, mended: list[Mended]) -> Result:
    notes = []
    for each in mended:
        file, fix = each.finding.file, each.finding.fix
        place = f"line {each.line}" if file == result.file else f"{shown(file)}:{each.line}"
        notes.append(f"fixed {place}: {each.finding.message}")
        if fix and not fix.safe:
            notes.append(f"that fix is unsafe: {risk_of(fix)}")
    return replace(result, notes=result.notes + notes)


def _unmended(check: CheckId, result: Result, plan: Plan, now: Result | None = None) -> Result:
    """`now` is the check with the plan's edits, where `result` is the check without them."""
    if unwritable := plan.unwritable.get(check):
        file, line = unwritable.edit.file, unwritable.edit.line
        message = f"not repaired, because {shown(file)} cannot be written: {unwritable.cause}"
        finding = Finding.at(at_line(file, line), Code.CANNOT_WRITE, message)
        return replace(result, findings=[*result.findings, finding])
    notes = [
        f"not repaired: the fix ({fix_phrase(each.fix)}) was dropped; with it, {dropped.reason}"
        for each in (now or result).findings
        if each.fix and (dropped := plan.dropped.get((check, tuple(each.fix.edits))))
    ]
    # Any fix that this run may take and has not taken was found wanting.
    findings = [
        replace(each, fix=None) if each.fix and (each.fix.safe or plan.unsafe) else each
        for each in result.findings
    ]
    lack = "no repair was found" if plan.unsafe else "there is no safe repair"
    notes = list(dict.fromkeys(notes)) or [f"not repaired: {lack}"]
    return replace(result, findings=findings, notes=result.notes + notes)

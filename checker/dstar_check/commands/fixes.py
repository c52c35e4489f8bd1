"""`--fix` and `--diff`: writing the fixes that hold, or showing them."""

import os

from dstar_check.commands.fix_notes import after_fixing, before_fixing
from dstar_check.commands.plans import Plan
from dstar_check.commands.regressions import Reports
from dstar_check.commands.run import Run
from dstar_check.files.patches import patch_for
from dstar_check.files.sources import CHANGED, write_together


def make_fixes(run: Run, reports: Reports, unsafe: bool = False) -> tuple[Reports, list[str]]:
    """The reports on the files as they then are, and the files that were edited.

    Fixes are verified on top of each other. So where a file turns out not to be writable,
    nothing is written, and the plan is made again without that file.
    """
    refused: dict[str, str] = {}  # the cause, by real path

    def obstacle(file: str, text: str) -> str | None:
        return refused.get(os.path.realpath(file)) or run.source(file).obstacle(text)

    while True:
        plan = Plan(run, dict(reports), unsafe, obstacle).complete()
        # A file that is only read counts too: the fixes were verified against its old text.
        causes = {
            file: CHANGED
            for file, source in run.sources.items()
            if refused.get(os.path.realpath(file)) != CHANGED and source.has_changed()
        }
        causes = causes or write_together({run.source(f): text for f, text in plan.edited.items()})
        if not causes:
            run.texts = plan.texts()
            return after_fixing(plan), sorted(plan.edited)
        refused |= {os.path.realpath(file): cause for file, cause in causes.items()}
        changed = {file for file, cause in causes.items() if cause == CHANGED}
        for file in changed:
            run.forget(file)
        stale = [target for target, report in reports.items() if changed & report.files.keys()]
        reports = reports | run.check_all(stale, {})


def show_fixes(run: Run, reports: Reports, unsafe: bool = False) -> tuple[Reports, bytes]:
    """The reports on the files as they are, and the fixes as a patch."""
    plan = Plan(run, dict(reports), unsafe, lambda file, text: None).complete()
    patch = patch_for({run.source(file): text for file, text in sorted(plan.edited.items())})
    return before_fixing(reports, plan), patch

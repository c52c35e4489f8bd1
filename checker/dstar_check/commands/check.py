"""The command `dstar-check`."""

import argparse
import sys
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from dstar_check.commands import fixes
from dstar_check.commands.folders import SUFFIXES
from dstar_check.commands.page import write_page
from dstar_check.commands.progress import progress
from dstar_check.commands.run import Run
from dstar_check.commands.targets import find_targets, guessed_pairs, unmatched_names
from dstar_check.commands.terminal import guarded, has_colour, shown_results, write_patch
from dstar_check.configuration import FORMAT_NAMES, Configuration, read_configuration
from dstar_check.files.shell import expanded
from dstar_check.files.sources import shown
from dstar_check.reports.formats import FORMATS, as_json
from dstar_check.reports.junit import as_junit
from dstar_check.reports.sarif import as_sarif
from dstar_check.reports.text import Renderer, list_edited, printable
from dstar_check.results import Result, exit_code
from dstar_check.version import installed_version


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dstar-check",
        description="Check hand-written derivatives, name the wrong line, and repair it.",
        epilog="Exits 0 where every check passes, 1 where any fails, and 2 otherwise.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    switch = argparse.BooleanOptionalAction
    add("paths", nargs="*", metavar="PATH[::NAME]", help="files or folders")
    add("--format", choices=FORMAT_NAMES)
    add("--stages", action="store_true", help="score every intermediate of each derivative")
    add("--fix", action="store_true", help="apply the safe repairs")
    add("--diff", action="store_true", help="show those repairs, and change nothing")
    add("--unsafe-fixes", action=switch, help="let --fix and --diff take unsafe repairs too")
    add("--discover", action=switch, help="also check unmarked pairs, found by calls and values")
    add("--thorough", action=switch, help="also search with Hypothesis, and shrink inputs")
    add("--seed", type=int, metavar="N", help="draw other points")
    add("--timeout", type=float, metavar="SECONDS", help="for each check")
    add("--jobs", type=int, metavar="N", help="files at a time")
    add("--strict", action=switch, help="fail on warnings too")
    add("--report", metavar="FILE.html", help="also write a page with pictures")
    add("--python", metavar="PATH", help="the interpreter that runs your code")
    add("--version", action="version", version=f"%(prog)s {installed_version()}")
    return parser


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    seed, jobs, timeout = (
        1 if each is None else each for each in (arguments.seed, arguments.jobs, arguments.timeout)
    )
    if seed < 0 or jobs < 1 or not 0 < timeout < 1e6:
        parser.error("--seed cannot be negative, and --jobs and --timeout must be positive")
    if (page := arguments.report) is not None and (
        page.endswith(SUFFIXES) or (Path(page).exists() and not Path(page).is_file())
    ):
        parser.error(f"--report takes the page to write, such as report.html, not {page!r}")
    return guarded(lambda: _check(arguments))


def _settings(arguments: argparse.Namespace) -> Configuration:
    """The configuration, with the flags that were given in place of its keys."""
    configured = read_configuration(Path.cwd())
    flags = {each.name: getattr(arguments, each.name, None) for each in fields(configured)}
    flags["paths"] = tuple([*expanded(arguments.paths)] or configured.paths or ["."])
    given: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
    return replace(configured, **given)


def _check(arguments: argparse.Namespace) -> int:
    settings = _settings(arguments)
    paths = list(settings.paths)
    options = {"seed": settings.seed, "stages": arguments.stages, "thorough": settings.thorough}
    options |= {"discover": True} if settings.discover else {}
    options |= {"pictures": True, "stages": True} if arguments.report else {}
    with closing(Run(options, settings.timeout, settings.python, settings.jobs)) as run:
        targets = find_targets(paths, settings)
        with progress(len(targets)) as advance:
            reports = run.check_all(targets, {}, advance)
        patch, written = b"", list[str]()
        if arguments.diff:
            reports, patch = fixes.show_fixes(run, reports, settings.unsafe_fixes)
        elif arguments.fix:
            reports, written = fixes.make_fixes(run, reports, settings.unsafe_fixes)
    edited = [shown(file) for file in written]
    results = [result for report in reports.values() for result in report.results]
    results = shown_results([*results, *unmatched_names(paths, reports)])
    printed = [
        replace(each, stages=each.stages if arguments.stages else [], pictures=None)
        for each in results
    ]
    if settings.format == "text":
        # With `--diff` the patch stands alone on standard output, so that it can be piped.
        stream = sys.stderr if arguments.diff else sys.stdout
        stream.write(Renderer(run.get_line, has_colour(stream)).report(printed, edited))
        write_patch(sys.stdout, patch)
    elif settings.format == "json":
        sys.stdout.write(as_json(printed, edited if arguments.fix else None))
        write_patch(sys.stderr, patch)
    else:
        sys.stdout.write(_for_programs(printed, settings, run))
        write_patch(sys.stderr, patch)
        sys.stderr.write(list_edited(edited))
    if not results:
        print(_advice(settings), file=sys.stderr)
    if arguments.report:
        write_page(arguments.report, results, run)
    return exit_code(results, settings.strict)


def _for_programs(results: list[Result], settings: Configuration, run: Run) -> str:
    if settings.format == "junit":
        return as_junit(results, run.get_line, settings.strict)
    if settings.format == "sarif":
        return as_sarif(results, run.get_line)
    return FORMATS[settings.format](results)


def _advice(settings: Configuration) -> str:
    mark = "mark a derivative with `# dstar: derivative_of(f)`"
    guesses = [] if settings.discover else list(guessed_pairs(list(settings.paths), settings))
    if not guesses:
        return f"nothing to check: {mark}"
    heading = "nothing to check: there are no marks, but these look like derivatives:"
    lines = [heading, *(f"  {each}" for each in guesses), f"try them with `--discover`, or {mark}"]
    return printable("\n".join(lines))

"""The command `dstar-check`."""

import argparse
import os
import sys
from contextlib import closing

from dstar_check.commands import fixing
from dstar_check.commands.running import Run
from dstar_check.commands.targets import find_targets, unmatched_names
from dstar_check.commands.terminal import guarded, has_colour, with_shown_paths
from dstar_check.files import shown
from dstar_check.reports.formats import FORMATS
from dstar_check.reports.text import Renderer
from dstar_check.results import Result, exit_code
from dstar_check.worker.requests import TIMEOUT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dstar-check",
        description="Check hand-written derivatives, name the wrong line, and repair it.",
        epilog="Exits 0 where every check passes, 1 where any fails, and 2 otherwise.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("paths", nargs="*", metavar="PATH[::NAME]", default=["."], help="files or folders")
    add("--format", choices=["text", *FORMATS], default="text")
    add("--stages", action="store_true", help="score every intermediate of each derivative")
    add("--fix", action="store_true", help="apply the repairs that were verified")
    add("--diff", action="store_true", help="show those repairs, and change nothing")
    add("--thorough", action="store_true", help="also search with Hypothesis, and shrink inputs")
    add("--seed", type=int, default=0, metavar="N")
    add("--timeout", type=float, default=TIMEOUT, metavar="SECONDS", help="for each check")
    add("--jobs", type=int, default=os.cpu_count() or 1, metavar="N", help="files at a time")
    add("--strict", action="store_true", help="fail on warnings too")
    add("--python", metavar="PATH", help="the interpreter that runs your code")
    return parser


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    if arguments.seed < 0 or arguments.jobs < 1 or not 0 < arguments.timeout < 1e6:
        parser.error("--seed cannot be negative, and --jobs and --timeout must be positive")
    return guarded(lambda: _check(arguments))


def _check(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in ("seed", "stages", "thorough")}
    with closing(Run(options, arguments.timeout, arguments.python, arguments.jobs)) as run:
        reports = run.check_all(find_targets(arguments.paths), {})
        patch = ""
        if arguments.fix or arguments.diff:
            fixed = fixing.make_fixes(run, reports)
            patch = fixing.diff(run, shown) if arguments.diff else ""
            if arguments.diff:
                run.texts = {}
            else:
                fixing.write_fixes(run)
                reports = fixed
    results = [result for report in reports.values() for result in report.results]
    results += unmatched_names(arguments.paths, reports)
    results = [Result.from_json(with_shown_paths(each.to_json())) for each in results]
    if arguments.format == "text":
        # With `--diff` the patch stands alone on standard output, so that it can be piped.
        stream = sys.stderr if arguments.diff else sys.stdout
        stream.write(Renderer(run.get_line, has_colour()).report(results))
        sys.stdout.write(patch)
    else:
        sys.stdout.write(FORMATS[arguments.format](results))
        sys.stderr.write(patch)
    if not results:
        print(
            "nothing to check: mark a derivative with `# dstar: derivative_of(f)`", file=sys.stderr
        )
    return exit_code(results, arguments.strict)

"""The command `dstar-run`."""

import argparse
import json
import linecache
import os
import sys
from pathlib import Path

from dstar_check.calls.events import Events
from dstar_check.commands.run_fixes import Repairs
from dstar_check.commands.supervisor import run_watched
from dstar_check.commands.terminal import guarded, has_colour, shown_results, write_patch
from dstar_check.configuration import FORMAT_NAMES, read_configuration
from dstar_check.files.sources import shown
from dstar_check.reports.formats import FORMATS, as_json
from dstar_check.reports.junit import as_junit
from dstar_check.reports.text import Renderer, list_edited, printable
from dstar_check.results import Result, exit_code
from dstar_check.version import installed_version
from dstar_check.worker.process import choose_interpreter
from dstar_core.errors import DstarError

NOTHING = (
    "nothing to check: the program used no function together with its derivative; "
    "to look inside an installed library, give `--include PACKAGE`"
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dstar-run",
        usage="%(prog)s [OPTION]... (SCRIPT | -m MODULE) [ARGUMENT]...",
        description="Run a program, then check the derivatives that it used, at its own arguments.",
        epilog="Exits with the program's code unless that is 0, and then as dstar-check does.",
        allow_abbrev=False,
    )
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add("--include", action="append", default=[], metavar="PACKAGE", help="look inside it too")
    add("--output", metavar="FILE", help="for the report, in place of standard error")
    add("--format", choices=FORMAT_NAMES)
    add("--fix", action="store_true", help="apply the safe repairs")
    add("--diff", action="store_true", help="show those repairs, and change nothing")
    add("--unsafe-fixes", action=switch, help="let --fix and --diff take unsafe repairs too")
    add("--seed", type=int, metavar="N", help="draw other points")
    add("--timeout", type=float, metavar="SECONDS", help="for each check")
    add("--strict", action=switch, help="fail on warnings too")
    add("--python", metavar="PATH", help="the interpreter that runs the program")
    add("--version", action="version", version=f"%(prog)s {installed_version()}")
    add("-m", dest="module", nargs=argparse.REMAINDER, metavar="MODULE", help="run a module")
    add("script", nargs=argparse.REMAINDER, metavar="SCRIPT", help="and the program's arguments")
    return parser


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    # argparse would swallow a `--` that is meant for the program.
    words = sys.argv[1:] if argv is None else argv
    count = len(arguments.module or []) + len(arguments.script)
    arguments.command = words[len(words) - count :]
    arguments.command = arguments.command[arguments.command[:1] == ["--"] :]
    if not arguments.command:
        parser.error("name a script, or a module after -m")
    if arguments.module is None and not os.path.exists(arguments.command[0]):
        parser.error(f"there is no file {arguments.command[0]!r}")
    if (arguments.seed or 0) < 0 or not 0 < (
        1 if arguments.timeout is None else arguments.timeout
    ) < 1e6:
        parser.error("--seed cannot be negative, and --timeout must be positive")
    if (output := arguments.output) and (
        output.endswith((".py", ".ipynb")) or Path(output).is_dir()
    ):
        parser.error(f"--output takes the report to write, such as report.json, not {output!r}")
    if output and not Path(output).parent.is_dir():
        parser.error(f"there is no folder {str(Path(output).parent)!r} for the report")
    return guarded(lambda: _run(arguments))


def _run(arguments: argparse.Namespace) -> int:
    configured = read_configuration(Path.cwd())
    for name in ("format", "unsafe_fixes", "seed", "timeout", "strict", "python"):
        if getattr(arguments, name) is None:
            setattr(arguments, name, getattr(configured, name))
    (program, *rest), is_module = arguments.command, arguments.module is not None
    near = Path.cwd() if is_module else Path(program).absolute().parent
    settings = {name: getattr(arguments, name) for name in ("include", "seed", "timeout")}
    settings |= {"program": program, "arguments": rest, "module": is_module}
    status, outcome = run_watched(choose_interpreter(arguments.python, near), settings)
    # The lines that the report quotes are those of before the fixes.
    _remember_lines(outcome.results)
    patch, edited = b"", list[str]()
    if arguments.fix or arguments.diff:
        repairs = Repairs(outcome.digests)
        repairs.choose(outcome.results, arguments.unsafe_fixes)
        patch, edited = (repairs.patch(), []) if arguments.diff else (b"", repairs.write())
    _write(arguments, outcome, [shown(file) for file in edited], patch)
    return status or exit_code(outcome.results, arguments.strict)


def _remember_lines(results: list[Result]) -> None:
    for file in {finding.file for result in results for finding in result.findings}:
        linecache.getlines(shown(file))


def _write(arguments: argparse.Namespace, outcome: Events, edited: list[str], patch: bytes) -> None:
    results, notes = shown_results(outcome.results), outcome.notes
    remarks = "".join(f"note: {printable(each)}\n" for each in notes) + f"{NOTHING}\n" * (
        not results
    )
    if arguments.format == "text":
        colour = not arguments.output and has_colour(sys.stderr)
        report, remarks = Renderer(colour=colour).report(results, edited) + remarks, ""
    elif arguments.format == "json":
        data = json.loads(as_json(results, edited if arguments.fix else None))
        report = json.dumps(data | {"notes": notes}) + "\n"
        remarks = remarks if arguments.output else ""
    else:
        is_junit = arguments.format == "junit"
        report = (
            as_junit(results, linecache.getline, arguments.strict)
            if is_junit
            else FORMATS[arguments.format](results)
        )
        remarks += list_edited(edited)
    if not arguments.output:
        sys.stderr.write(report + remarks)
        write_patch(sys.stderr, patch)
        return
    in_report, apart = (patch, b"") if arguments.format == "text" else (b"", patch)
    try:
        Path(arguments.output).write_bytes(report.encode(errors="backslashreplace") + in_report)
    except OSError as error:
        sys.stderr.write(report)
        write_patch(sys.stderr, in_report)
        raise DstarError(f"cannot write {arguments.output}: {error.strerror}") from None
    sys.stderr.write(remarks)
    write_patch(sys.stderr, apart)

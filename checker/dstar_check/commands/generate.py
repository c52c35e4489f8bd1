"""The command `dstar-generate`."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from dstar_check.commands.terminal import guarded, is_terminal
from dstar_check.configuration import read_configuration
from dstar_check.files.insertion import Insertion
from dstar_check.files.sources import SourceFile, apply_edits, shown
from dstar_check.version import installed_version
from dstar_check.worker.process import Worker, choose_interpreter
from dstar_check.worker.requests import generate_draft


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dstar-generate",
        description="Print the source of a function's derivative, or write it into the file.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("function", metavar="FILE::NAME")
    add("--wrt", action="append", default=[], metavar="NAME", help="a parameter; may be repeated")
    add(
        "--returns",
        action="append",
        default=[],
        metavar="KIND",
        help="value, gradient, jacobian, hessian, jvp, vjp or hvp; may be repeated",
    )
    add("--target", default="python", help="python, numpy, c or staged")
    add("--effort", choices=["quick", "normal", "max"], default="normal")
    add(
        "--unroll",
        action=argparse.BooleanOptionalAction,
        help="scalar code, or whole-array code; by default, whichever suits the function",
    )
    add("--write", action="store_true", help="put the code into the file, with its mark")
    add("--check", action="store_true", help="exit 1 unless the file has this code already")
    add("--python", metavar="PATH", help="the interpreter that runs your code")
    add("--version", action="version", version=f"%(prog)s {installed_version()}")
    return parser


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if not arguments.function.partition("::")[2]:
        parser.error("name the function after its file, as in model.py::energy")
    if arguments.write and arguments.check:
        parser.error("give either --write or --check")
    if arguments.target == "c" and (arguments.write or arguments.check):
        parser.error("C cannot go into a Python file; redirect the output, as in > derivative.c")
    return guarded(lambda: _generate(arguments))


@contextmanager
def _progress_bar(visible: bool, width: int = 30) -> Iterator[Callable[[float], None]]:
    """Drawn on standard error, and wiped at the end."""

    def draw(text: str) -> None:
        if visible:
            print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)

    def show(share: float) -> None:
        draw(f"searching [{'#' * round(share * width):.<{width}}] {share:4.0%}")

    show(0.0)
    try:
        yield show
    finally:
        draw("")


def _generate(arguments: argparse.Namespace) -> int:
    path, _, name = arguments.function.partition("::")
    name, source = name.replace("::", "."), SourceFile.read(os.path.abspath(path))
    keys = "wrt", "returns", "target", "effort", "unroll"
    options = {key: getattr(arguments, key) for key in keys}
    python = arguments.python or read_configuration(Path.cwd()).python
    with (
        closing(Worker(choose_interpreter(python, Path(source.path).parent))) as worker,
        _progress_bar(arguments.effort == "max" and is_terminal(sys.stderr)) as show,
    ):
        texts = {source.path: source.text}
        draft = generate_draft(worker, source.path, texts, name, options, on_progress=show)
    for caveat in draft.caveats:
        print(f"warning: {caveat}", file=sys.stderr)
    cost = f"{draft.operations} operations, by {draft.method}"
    if not (arguments.write or arguments.check):
        sys.stdout.write(draft.source)
        print(f"{draft.name}: {cost}", file=sys.stderr)
        return 0
    insertion = Insertion(source.path, source.text, name, draft)
    subject = f"{shown(source.path)}: `{insertion.name}`"
    if insertion.is_current():
        print(f"{subject} is up to date")
        return 0
    if arguments.check:
        state = "out of date" if insertion.earlier else "missing"
        print(f"{subject} is {state}; run again with --write")
        return 1
    source.write(apply_edits(source.text, insertion.edits()))
    print(f"{subject} written: {cost}")
    return 0

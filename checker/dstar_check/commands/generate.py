"""The command `dstar-generate`."""

import argparse
import ast
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dstar_check.commands.terminal import guarded, is_terminal
from dstar_check.configuration import read_configuration
from dstar_check.files.insertion import Audit, Draft, Insertion, StoredCode, is_replaceable
from dstar_check.files.sources import SourceFile, apply_edits, at_line, line_end, shown
from dstar_check.version import installed_version
from dstar_check.worker.process import Worker, choose_interpreter
from dstar_check.worker.requests import audit_code, generate_draft
from dstar_core.backends.targets import TARGETS
from dstar_core.errors import DstarError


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
    add("--target", default="python", help=", ".join(TARGETS))
    add("--effort", choices=["quick", "normal", "max"], default="normal")
    add(
        "--unroll",
        action=argparse.BooleanOptionalAction,
        help="scalar code, or code with arrays and loops; by default, whichever suits the function",
    )
    add("--sparse", action="store_true", help="give Jacobians and Hessians as SciPy CSR matrices")
    add("--projected", action="store_true", help="clamp each element's block of the Hessian")
    add("--layout", choices=["matrix"], help="give Jacobians the shape (outputs, inputs)")
    add("--write", action="store_true", help="put the code into the file, with its mark")
    add("--check", action="store_true", help="exit 1 unless the written code is still right")
    add("--output", metavar="FILE", help="a file of its own for the code, to write or to check")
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
    target, needs_file = TARGETS.get(arguments.target), arguments.write or arguments.check
    if target and not target.is_python and needs_file and not arguments.output:
        way_out = "give --output FILE, or redirect the output"
        parser.error(f"{target.language} cannot go into a Python file; {way_out}")
    source = arguments.function.partition("::")[0]
    if arguments.output and os.path.realpath(arguments.output) == os.path.realpath(source):
        parser.error("--output is for another file; --write alone puts the code into this one")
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
    keys = "wrt", "returns", "target", "effort", "unroll", "sparse", "projected", "layout"
    options = {key: getattr(arguments, key) for key in keys}
    python = arguments.python or read_configuration(Path.cwd()).python
    with closing(Worker(choose_interpreter(python, Path(source.path).parent))) as worker:
        request = worker, source.path, {source.path: source.text}, name, options
        with _progress_bar(arguments.effort == "max" and is_terminal(sys.stderr)) as show:
            draft = generate_draft(*request, on_progress=show)
        _warn(draft.caveats)
        for note in draft.notes:
            print(f"note: {note}", file=sys.stderr)
        cost = f"{draft.operations} operations, by {draft.method}"
        if not (arguments.write or arguments.check or arguments.output):
            sys.stdout.write(draft.source)
            print(f"{draft.name}: {cost}", file=sys.stderr)
            return 0
        place = (
            _own_file(arguments.output, draft) if arguments.output else _module(source, name, draft)
        )
        if place.is_current:
            print(f"{place.title} is up to date")
            return 0
        if arguments.check:
            return _check(place, partial(audit_code, *request))
    place.write()
    print(f"{place.title} written: {cost}")
    return 0


def _warn(caveats: list[str]) -> None:
    for caveat in caveats:
        print(f"warning: {caveat}", file=sys.stderr)


@dataclass(frozen=True)
class _Place:
    """Where a derivative is written."""

    title: str
    stored: StoredCode | None  # what is there now
    is_current: bool  # that is just what would be written
    write: Callable[[], object]


def _module(source: SourceFile, name: str, draft: Draft) -> _Place:
    insertion = Insertion(source.path, source.text, name, draft)
    node = insertion.earlier
    return _Place(
        f"{shown(source.path)}: `{insertion.name}`",
        StoredCode(source.path, ast.unparse(node), insertion.prefix + node.name) if node else None,
        insertion.is_current(),
        lambda: source.write(apply_edits(source.text, insertion.edits())),
    )


def _own_file(output: str, draft: Draft) -> _Place:
    path = os.path.abspath(output)
    old = SourceFile.read(path) if os.path.exists(path) else None
    text = draft.source.replace("\n", line_end(old.text)) if old else draft.source

    def write() -> None:
        if old and not is_replaceable(old.text, draft):
            raise DstarError("the file holds other code, so it is not written over", at_line(path))
        try:
            old.write(text) if old else Path(path).write_bytes(text.encode())
        except OSError as error:
            raise DstarError(f"cannot write the file: {error.strerror}", at_line(path)) from None

    stored = StoredCode(path, old.text) if old else None
    is_current = old is not None and old.text == text
    return _Place(f"{shown(path)}: `{draft.name}`", stored, is_current, write)


def _check(place: _Place, run_audit: Callable[[StoredCode], Audit]) -> int:
    if not place.stored:
        print(f"{place.title} is missing; run again with --write")
        return 1
    audit = run_audit(place.stored)
    _warn(audit.caveats)
    if audit.fault:
        print(f"{place.title} is out of date; run again with --write\n  {audit.fault}")
        return 1
    print(f"{place.title} is up to date; new code would differ only in form")
    return 0

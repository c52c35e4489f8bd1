"""The worker's jobs of generating a derivative, and of comparing costs with generated code."""

import linecache
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

from dstar_check.codes import Code
from dstar_check.files.insertion import StoredCode
from dstar_check.files.sources import SourceFile, at_line
from dstar_check.files.unmarking import without_other_marks
from dstar_check.loader.faults import excusing
from dstar_check.loader.importer import Importer, Loaded, importing
from dstar_check.results import Result
from dstar_check.subjects.marks import Marks, find_named
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.worker.errors import catching
from dstar_check.worker.jobs import Channel, load_marks
from dstar_core.errors import DstarError
from dstar_core.source.definitions import Definition, definition_of, innermost


def generate_for(
    channel: Channel,
    file: str,
    texts: dict[str, str],
    name: str,
    options: dict[str, Any],
    stored: dict[str, str] | None = None,
) -> None:
    """With the option `replacing`, the name is that of a derivative to be written anew.

    With `stored`, the fields of a `StoredCode`, that code is audited and no draft is sent.
    """
    from dstar_check.drafts.draft import draft_of, generation_for, generations_to_audit
    from dstar_check.drafts.replacements import replacement
    from dstar_check.worker.usage import calls_of

    def report(result: Result) -> None:
        channel.send("result", number=-1, final=True, result=result.to_json())

    sent = 0

    def progress(share: float) -> None:
        nonlocal sent
        if (percent := min(int(100 * share), 100)) > sent:
            sent = percent
            channel.send("progress", share=percent / 100)

    old = StoredCode(**stored) if stored else None
    needed = [each.partition(".")[0] for each in ([name, old.name] if old and old.name else [name])]

    def run(importer: Importer, marks: Marks) -> None:
        function = find_named(name, marks.loaded.namespace)
        definition = definition_of(innermost(function))
        pairs = marks.pairs()
        if errors := [each for each in marks.errors if _is_above(each, definition, marks.loaded)]:
            report(errors[0])
            return
        given: Any = options | {"progress": progress}
        calls = partial(calls_of, importer, marks.loaded)
        with catching(report, definition.heading if definition else at_line(file)):
            if given.pop("replacing", False):
                channel.send(
                    "generated", draft=asdict(replacement(function, pairs, calls, **given))
                )
            elif old:
                from dstar_check.drafts.audit import audit_all  # slow to import

                new = generations_to_audit(function, pairs, calls, **given)
                channel.send("generated", audit=asdict(audit_all(new, old, marks.loaded.namespace)))
            else:
                draft = draft_of(generation_for(function, pairs, calls, **given))
                channel.send("generated", draft=asdict(draft))

    # What another function's mark needs may raise, so the second try is without those marks.
    failures: list[Result] = []
    for is_alone in (False, True):
        with suppress(DstarError, SyntaxError, ValueError):
            if is_alone:
                text = texts[file] if file in texts else SourceFile.read(file).text
                texts = texts | {file: without_other_marks(text, needed)}
        with importing(texts) as importer, catching(failures.append, at_line(file), loading=True):
            marks = load_marks(importer, file, *needed)
            with catching(report, at_line(file), loading=True):
                run(importer, marks)
            return
    report(failures[-1])


def _is_above(error: Result, definition: Definition | None, loaded: Loaded) -> bool:
    """Whether a bad mark is this function's own."""
    if definition is None or definition.file != loaded.file:
        return False
    lines, first = linecache.getlines(loaded.file), definition.node.lineno
    first = min([first, *(each.lineno for each in getattr(definition.node, "decorator_list", ()))])
    while first > 1 and lines[first - 2].lstrip().startswith("#"):
        first -= 1
    return error.file == loaded.file and first <= error.line <= definition.node.lineno


def count_file(channel: Channel, file: str, texts: dict[str, str]) -> None:
    """Silent about a derivative that cannot be counted, unless the fault is dstar's own."""
    from dstar_check.drafts.costs import generated_cost, written_cost

    def report(result: Result) -> None:
        if (finding := result.findings[0]).code == Code.INTERNAL_ERROR:
            channel.send("fault", message=finding.message)

    with importing(texts) as importer, catching(report, at_line(file), loading=True):
        for pair in load_marks(importer, file).pairs():
            with catching(report, pair.heading), suppress(DstarError, UserCodeError), excusing():
                counts = written_cost(pair), generated_cost(pair)
                channel.send("cost", derivative=pair.names[1], counts=counts)

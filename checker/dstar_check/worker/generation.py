"""The worker's jobs of generating a derivative, and of comparing costs with generated code."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

from dstar_check.codes import Code
from dstar_check.files.insertion import StoredCode
from dstar_check.files.sources import at_line
from dstar_check.loader.faults import excusing
from dstar_check.loader.importer import importing
from dstar_check.results import Result
from dstar_check.subjects.marks import find_named
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.worker.errors import catching
from dstar_check.worker.jobs import Channel, load_marks
from dstar_core.errors import DstarError
from dstar_core.source.definitions import definition_of, innermost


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
    from dstar_check.drafts.draft import draft_of, generation_for, replacement

    def report(result: Result) -> None:
        channel.send("result", number=-1, final=True, result=result.to_json())

    sent = 0

    def progress(share: float) -> None:
        nonlocal sent
        if (percent := min(int(100 * share), 100)) > sent:
            sent = percent
            channel.send("progress", share=percent / 100)

    with importing(texts) as importer, catching(report, at_line(file), loading=True):
        old = StoredCode(**stored) if stored else None
        needed = [name, old.name] if old and old.name else [name]
        marks = load_marks(importer, file, *(each.partition(".")[0] for each in needed))
        function = find_named(name, marks.loaded.namespace)
        definition = definition_of(innermost(function))
        heading = definition.heading if definition else at_line(file)
        if marks.errors:
            report(marks.errors[0])
            return
        with catching(report, heading):
            if options.pop("replacing", False):
                made = replacement(function, marks.pairs(), progress=progress, **options)
                channel.send("generated", draft=asdict(made))
                return
            new = generation_for(function, marks.pairs(), progress=progress, **options)
            if old:
                from dstar_check.drafts.audit import audit  # slow to import

                channel.send("generated", audit=asdict(audit(new, old, marks.loaded.namespace)))
            else:
                channel.send("generated", draft=asdict(draft_of(new)))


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

"""Checking source text in the tests' own process, by the worker's job."""

import textwrap

from dstar_check.files.sources import apply_edits
from dstar_check.results import Result
from dstar_check.worker.jobs import check_file


class Collector(dict):
    def send(self, event, **fields):
        if event == "result":
            self[fields["number"]] = Result.from_json(fields["result"])


def check_source(folder, text, name="model.py", **options):
    """The results, in order. Indented text is dedented, and starts on line 1."""
    path, results = folder / name, Collector()
    path.write_text(textwrap.dedent(text).lstrip("\n"))
    check_file(results, str(path), {}, [], [], options)
    return [result for _, result in sorted(results.items())]


def fixed(folder, finding, name="model.py"):
    """The text of a file with a finding's fix made."""
    edits = [edit for edit in finding.fix.edits if edit.file == str(folder / name)]
    return apply_edits((folder / name).read_text(), edits)

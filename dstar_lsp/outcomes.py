"""The results of one check, with all that they rest on."""

import asyncio
import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dstar_check.files.stamps import Stamp, spelling_of, stamp_of
from dstar_check.results import Result
from dstar_check.worker.requests import FileReport
from dstar_lsp.documents import Documents, Snapshot
from dstar_lsp.relevance import Basis, moved


@dataclass
class Outcome:
    snapshot: Snapshot  # to which the results' positions refer
    results: list[Result]
    bases: dict[str, Basis]
    sources: dict[str, Snapshot] = field(default_factory=dict)  # the files that ran, its own too
    stamps: dict[str, Stamp] = field(default_factory=dict)  # of all that it needed from disk
    counts: "asyncio.Task[dict[str, tuple[int, int | None]]] | None" = None

    @classmethod
    def of(
        cls, path: str, report: FileReport, opened: Mapping[str, Snapshot], documents: Documents
    ) -> "Outcome":
        """`opened` are the documents as they were when the check began."""
        spelt = {file: spelling_of(file, opened) or file for file in report.files}
        sources = {own: opened.get(own) or documents.on_disk(own) for own in spelt.values()}
        bases: dict[str, Basis] = {}
        for file, own in spelt.items():  # one that ran under two names counts as a whole
            bases[own] = Basis.of(sources[own], None if own in bases else report.files[file])
        return cls(opened[path], respelt(report.results, opened), bases, sources, report.stamps)

    def changed_on_disk(self) -> set[str]:
        return {file for file, stamp in self.stamps.items() if stamp_of(file) != stamp}

    def holds(self, documents: Documents) -> bool:
        """Whether nothing that the check read has changed since, in the editor or on disk."""
        opened = documents.seen_from(self.snapshot.path)
        for file, source in self.sources.items():
            now = opened.get(spelling_of(file, opened) or "")
            if now is not (source if source.is_typed_in else None):
                return False
        return not self.changed_on_disk()

    def present_sources(self, documents: Documents) -> dict[str, Snapshot]:
        opened = documents.seen_from(self.snapshot.path)
        return {
            file: opened.get(spelling_of(file, opened) or "") or documents.on_disk(file)
            for file in self.sources
        }

    def follow(self, documents: Documents) -> bool:
        """Whether the lines that ran are the same. If so, the results now refer to their places."""
        stamps = {file: stamp_of(file) for file in self.sources}  # before the files are read
        now, old = self.present_sources(documents), self.bases
        is_settled = all(each.derivative for each in self.results)  # else a file may be missing
        is_renamed = any(each.path != file for file, each in now.items())
        if not is_settled or is_renamed or self.changed_on_disk() - now.keys():
            return False
        new = {file: Basis.of(each, old[file].names) for file, each in now.items()}
        if any(new[file].lines != old[file].lines for file in new):
            return False
        self.results = moved(self.results, old, new)
        self.snapshot, self.bases, self.sources = now[self.snapshot.path], new, now
        self.stamps = {file: each for file, each in self.stamps.items() if file not in now}
        self.stamps |= {file: stamps[file] for file in now if not now[file].is_typed_in}
        return True


def respelt(results: list[Result], opened: Iterable[str]) -> list[Result]:
    """With each open file named as the editor names it, by whichever path it was imported."""
    paths, known = list(opened), dict[str, str]()

    def renamed(value: Any) -> Any:
        if isinstance(value, list):
            return [renamed(each) for each in value]
        if not dataclasses.is_dataclass(value) or isinstance(value, type):
            return value
        parts = {name: renamed(each) for name, each in vars(value).items()}
        if file := parts.get("file"):
            parts["file"] = known[file] = known.get(file) or spelling_of(file, paths) or file
        return dataclasses.replace(value, **parts)

    return [renamed(each) for each in results]

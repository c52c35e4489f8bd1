"""The fixes of a watched run. It is not repeated, so only fixes that stand apart are made."""

import ast
import hashlib
from dataclasses import dataclass, field

from dstar_check.files.patches import patch_for
from dstar_check.files.sources import CHANGED, SourceFile, apply_edits, shown, write_together
from dstar_check.results import Edit, Finding, Result

Place = tuple[str, int]  # a file, and the line of a function in it


@dataclass
class Repairs:
    digests: dict[str, str]  # of the files as they ran
    sources: dict[str, SourceFile] = field(default_factory=dict)
    edits: dict[Place, list[Edit]] = field(default_factory=dict)
    mended: list[tuple[Result, Finding]] = field(default_factory=list)

    def choose(self, results: list[Result], unsafe: bool) -> None:
        """Each was verified with the other code as it is, so no two may edit one function."""
        for result in (each for each in results if each.status == "fail"):
            fixes = (each for each in result.findings if each.fix and (each.fix.safe or unsafe))
            if (finding := next(fixes, None)) is None or finding.fix is None:
                result.notes.append("not repaired: there is no safe repair")
            elif obstacle := self._add(finding.fix.edits):
                result.notes.append(f"not repaired: {obstacle}")
            else:
                self.mended.append((result, finding))

    def _add(self, edits: list[Edit]) -> str | None:
        grouped: dict[Place, list[Edit]] = {}
        for edit in edits:
            source = self.sources.setdefault(edit.file, SourceFile.read(edit.file))
            if hashlib.sha256(source.saved).hexdigest() != self.digests.get(edit.file):
                return f"{shown(edit.file)} cannot be written: {CHANGED}"
            grouped.setdefault((edit.file, _function_at(source.text, edit.line)), []).append(edit)
        if any(self.edits.get(place, own) != own for place, own in grouped.items()):
            return "another fix edits the same function; run the program again"
        self.edits |= grouped
        return None

    def _texts(self) -> dict[SourceFile, str]:
        edits = [edit for each in self.edits.values() for edit in each]
        sources = (self.sources[file] for file in sorted({edit.file for edit in edits}))
        return {s: apply_edits(s.text, [e for e in edits if e.file == s.path]) for s in sources}

    def patch(self) -> bytes:
        return patch_for(self._texts())

    def write(self) -> list[str]:
        """The files that were edited. A mended check passes, as when its fix was verified."""
        causes = write_together(texts := self._texts())
        for result, finding in self.mended:
            if causes:
                file, cause = next(iter(causes.items()))
                result.notes.append(f"not repaired: {shown(file)} cannot be written: {cause}")
            else:
                result.notes.append(f"fixed line {finding.line}: {finding.message}")
                result.status = "pass"
                result.findings = [each for each in result.findings if each.severity != "error"]
        return [] if causes else [source.path for source in texts]


def _function_at(text: str, line: int) -> int:
    """The first line of the innermost function that holds this one, else 0."""
    functions = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef))
    return max((f.lineno for f in functions if f.lineno <= line <= (f.end_lineno or 0)), default=0)

"""Writing the mark of an unmarked pair. It is tried first, and must give the pair's verdict."""

import re
from collections import Counter

from lsprotocol import types

from dstar_check.files.sources import apply_edits
from dstar_check.results import Edit, Result
from dstar_check.worker.requests import check_file
from dstar_core.errors import DstarError
from dstar_lsp.asked import Names
from dstar_lsp.checks import Checks
from dstar_lsp.documents import Snapshot
from dstar_lsp.suggestions import Suggestion, lines_of, suggestions_in

_DECIDED = ("pass", "fail")


async def mark_edit(
    checks: Checks, snapshot: Snapshot, names: Names, line: int
) -> types.WorkspaceEdit:
    """For the pair that the text suggests on a line. Raises `DstarError` with the reason."""
    asking = {"discover": True, "asked": [names], "marking": True}
    results = await _checked(checks, snapshot, [], asking)
    same = [each for each in suggestions_in(snapshot, results) if each.names[1] == names[1]]
    if not same:
        raise DstarError("it has a mark already, or is no longer in the file")
    suggestion = min(same, key=lambda each: abs(each.guess.line - line))
    own = [each for each in suggestion.results_among(results, snapshot.path) if each.discovery]
    edits = await _best(checks, snapshot, suggestion, own)
    if checks.documents.open.get(snapshot.path) is not snapshot:
        raise DstarError("the file changed while the mark was being tried")
    return checks.documents.workspace_edit(edits)


async def _best(
    checks: Checks, snapshot: Snapshot, suggestion: Suggestion, results: list[Result]
) -> list[Edit]:
    """A function that returns several derivatives has a result, and gets a mark, for each."""
    choices = [each.discovery.marks for each in results if each.discovery and each.discovery.marks]
    for index in range(max(map(len, choices), default=0)):
        edits = [each[min(index, len(each) - 1)] for each in choices]
        name = (results[0].derivative or "").rpartition(".")[2]
        tried = await _checked(checks, snapshot, edits, {}, name)
        if _agree(results, [each for each in tried if each.derivative]):
            return edits
    is_decided = any(each.status in _DECIDED for each in results)
    edit = choices[0][0] if choices else _from_text(suggestion, snapshot)
    if not is_decided and edit and edit.line == _first_line(suggestion):
        return [edit]  # it may be unfinished, and its mark will then say what is missing
    reasons = [each.message for result in results for each in result.findings if not is_decided]
    raise DstarError(
        reasons[0] if reasons else "no mark can spell out the arguments that it was checked with"
    )


def _agree(found: list[Result], marked: list[Result]) -> bool:
    """A failure must be for a like reason: wrong shapes in a mark would make any pair fail."""

    def verdict(result: Result) -> tuple[str, bool]:
        errors = (each for each in result.findings if each.severity == "error")
        return result.status, any(each.entries or each.fix for each in errors)

    decided = Counter(verdict(each) for each in found if each.status in _DECIDED)
    ran = [each for each in marked if each.status != "error"]
    return len(ran) >= len(found) and decided <= Counter(map(verdict, ran))


async def _checked(
    checks: Checks, snapshot: Snapshot, edits: list[Edit], options: dict[str, object], *names: str
) -> list[Result]:
    session, path = checks.session, snapshot.path
    texts = {file: each.text for file, each in session.documents.seen_from(path).items()}
    texts[path] = apply_edits(snapshot.text, edits)
    options = options | {"seed": session.project(path).seed}
    report = await checks.lane.run(
        session.python(path),
        path,
        lambda worker, is_cancelled: check_file(
            worker, path, texts, options, session.settings.timeout, names, is_cancelled
        ),
    )
    return report.results


def _first_line(suggestion: Suggestion) -> int | None:
    return lines_of(suggestion.derivative).start if suggestion.derivative else None


def _from_text(suggestion: Suggestion, snapshot: Snapshot) -> Edit | None:
    """For a pair that only its names suggest, and that cannot be run yet."""
    guess, line = suggestion.guess, _first_line(suggestion)
    if guess.call or not line or suggestion.derivative not in snapshot.functions.values():
        return None
    owner, _, own = guess.function.rpartition(".")
    options = [f'"{own}"' if owner else own]
    options += [f'returns="{guess.returns}"'] * (guess.returns != "jacobian")
    mark = f"derivative_of({', '.join(options)})"
    if guess.function == guess.derivative:
        mark = 'differentiable(returns=("value", "jacobian"))'
    margin = re.split(r"\S", snapshot.lines[line - 1])[0]
    return Edit(snapshot.path, line, 1, line, 1, f"{margin}# dstar: {mark}\n")

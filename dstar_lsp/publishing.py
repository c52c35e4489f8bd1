"""Sending diagnostics and the status of each file to the client."""

from lsprotocol import types

from dstar_check.results import Result, is_unfinished
from dstar_lsp.diagnostics import ByUri, diagnostics_of
from dstar_lsp.session import Session

_WORST_FIRST = ("fail", "error", "unfinished", "inconclusive", "pass")


class Publisher:
    def __init__(self, session: Session) -> None:
        self.session, self.documents = session, session.documents
        self._published: dict[str, ByUri] = {}
        self.menus = 0  # of code actions, which the user has opened and which wait for a fix

    def results(self, path: str, results: list[Result]) -> None:
        """Those of a finished check of the present text."""
        self.findings(path, results)
        states = ["unfinished" if is_unfinished(each) else each.status for each in results]
        worst = next((each for each in _WORST_FIRST if each in states), "idle")
        text = f"{states.count('pass')} of {len(states)} pass" if states else "no checks"
        unfinished = states.count("unfinished")
        self.status(path, worst, text + f", {unfinished} unfinished" * bool(unfinished))

    def findings(self, path: str, results: list[Result], is_provisional: bool = False) -> None:
        """Provisional ones are shown while the check goes on, and may yet move or go."""
        if is_provisional and self.menus:  # VS Code would give up on the menu
            return
        snapshot, before = self.documents.open.get(path), self._published.get(path, {})
        self._published[path] = diagnostics_of(results, self.documents, is_provisional)
        own = [piece.uri for piece in snapshot.pieces] if snapshot else []
        versions = {p.uri: p.version for each in self.documents.open.values() for p in each.pieces}
        for uri in dict.fromkeys([*own, *before, *self._published[path]]):
            found = [d for each in self._published.values() for d in each.get(uri, [])]
            unique = list({(str(each.range), each.code): each for each in reversed(found)}.values())
            params = types.PublishDiagnosticsParams(uri, unique[::-1], versions.get(uri))
            self.session.server.text_document_publish_diagnostics(params)

    def blaming(self, uri: str, where: types.Range) -> list[str]:
        """The files whose checks have underlined one of these lines."""
        return [
            path
            for path, found in self._published.items()
            if any(
                each.range.start.line <= where.end.line and where.start.line <= each.range.end.line
                for each in found.get(uri, [])
            )
        ]

    def forget(self, path: str) -> None:
        self.findings(path, [])
        del self._published[path]

    def status(self, path: str, state: str, text: str) -> None:
        snapshot = self.documents.open.get(path)
        for piece in snapshot.pieces if snapshot and self.session.settings.status else ():
            status = {"uri": piece.uri, "state": state, "text": text}
            self.session.server.protocol.notify("dstar/status", status)

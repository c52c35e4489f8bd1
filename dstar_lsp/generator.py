"""Generating a derivative for a function in an open document."""

from typing import Any

from lsprotocol import types

from dstar_check.files.insertion import Insertion
from dstar_check.files.sources import apply_edits
from dstar_check.worker.requests import check_file, generate_draft
from dstar_core.errors import DstarError
from dstar_lsp.session import Session
from dstar_lsp.workers import Lane

TIMEOUTS = {"quick": 60.0, "normal": 300.0, "max": 3600.0}


class Generator:
    def __init__(self, session: Session) -> None:
        self.session, self.lane = session, Lane(session.folder)

    async def edit(self, request: dict[str, Any]) -> types.WorkspaceEdit:
        """For the `function` or the `line` of a `uri`. Raises `DstarError` with the reason."""
        session, documents = self.session, self.session.documents
        snapshot, texts = documents.containing(request["uri"]), documents.texts
        if snapshot is None or snapshot.tree is None:
            raise DstarError("the document is not open, or is not valid Python")
        path, name = snapshot.path, request.get("function")
        if name is None:
            line = snapshot.place(request["uri"], types.Position(request["line"], 0))[0]
            name = (snapshot.function_at(line) or [None])[0]
        if name is None:
            raise DstarError("put the cursor in the function to differentiate")
        options = {"target": request.get("target", "python"), "effort": session.settings.effort}
        replacing = bool(request.get("replacing"))
        wanted = {key: request.get(key, []) for key in ("wrt", "returns")}
        wanted["layout"] = request.get("layout")
        options |= {"replacing": True} if replacing else wanted
        python, timeout = session.python(path), TIMEOUTS[session.settings.effort]
        draft = await session.with_progress(
            f"dstar: generating for {name}",
            self.lane.run(
                python, path, lambda w, _: generate_draft(w, path, texts, name, options, timeout)
            ),
        )
        insertion = Insertion(path, snapshot.text, name, draft)
        edits = insertion.edits(insertion.named[name] if replacing else None)
        if replacing:  # its mark was written for other code
            texts[path] = apply_edits(snapshot.text, edits)
            report = await self.lane.run(
                python, path, lambda w, _: check_file(w, path, texts, {}, names=[name])
            )
            for each in report.results:
                if each.derivative == name and each.status != "pass":
                    why = "".join(f": {finding.message}" for finding in each.findings[:1])
                    raise DstarError(f"the new code would not pass under the present mark{why}")
        if documents.open.get(path) is not snapshot:
            raise DstarError("the file changed while the derivative was being generated")
        for caveat in draft.caveats:
            session.show(f"dstar: {caveat}", types.MessageType.Warning)
        for note in draft.notes:
            session.show(f"dstar: {note}", types.MessageType.Info)
        session.log(f"generated {draft.name}: {draft.operations} operations, by {draft.method}")
        return documents.workspace_edit(edits)

"""Generating a derivative for a function in an open document."""

from typing import Any

from lsprotocol import types

from dstar_check.worker.requests import generate_draft
from dstar_check.writing.insertion import Insertion
from dstar_core.errors import DstarError
from dstar_lsp.documents import Documents
from dstar_lsp.workers import Lane


async def generated_edit(
    lane: Lane, documents: Documents, request: dict[str, Any]
) -> types.WorkspaceEdit:
    """Raises `DstarError` with the line and the reason where no code can be given."""
    snapshot, texts = documents.containing(request["uri"]), documents.texts
    if snapshot is None:
        raise DstarError("the document is not open")
    path, name = snapshot.path, request["function"]
    options: dict[str, Any] = {"wrt": [], "returns": []}
    draft = await lane.run(None, path, lambda w, _: generate_draft(w, path, texts, name, options))
    if documents.open.get(path) is not snapshot:
        raise DstarError("the file changed while the derivative was being generated")
    return documents.workspace_edit(Insertion(path, snapshot.text, name, draft).edits())

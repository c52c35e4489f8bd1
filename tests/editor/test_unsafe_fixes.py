"""An unsafe fix is applied only by someone who has chosen it."""

from editing import WRONG
from lsprotocol import types
from pygls.workspace import Workspace

from dstar_check.files.sources import at_line
from dstar_check.results import Edit, Finding, Fix, Result
from dstar_lsp.actions import quick_fixes
from dstar_lsp.documents import Documents


def test_an_unsafe_fix_is_labelled_comes_last_and_is_not_preferred(project):
    file = str(project.write("model.py", WRONG))
    unsafe = Fix("Change to `x`", [Edit(file, 5, 12, 5, 16, "")], False, "it drops a factor")
    safe = Fix("Change to `2 * x`", [Edit(file, 5, 12, 5, 13, "2")])
    findings = [Finding.at(at_line(file, 5), "wrong-stage", "", fix=fix) for fix in (unsafe, safe)]
    results = [Result(file, 4, "f", "df", "fail", findings=findings)]
    documents = Documents(Workspace(None))
    actions = quick_fixes(results, documents.get(file), range(5, 6), documents)
    assert [(each.title, each.is_preferred) for each in actions] == [
        ("Change to `2 * x`", True),
        ("Unsafe: change to `x` (it drops a factor)", False),
    ]


async def test_fixing_all_on_save_applies_nothing(editor):
    await editor.start()
    editor.open("model.py", WRONG)
    await editor.diagnostics("model.py", bool)
    whole = types.Range(types.Position(0, 0), types.Position(5, 0))

    async def offered(kind):
        context = types.CodeActionContext([], only=[kind])
        params = types.CodeActionParams(editor.document("model.py"), whole, context)
        return await editor.client.text_document_code_action_async(params)

    assert await offered(types.CodeActionKind.QuickFix)
    assert not await offered(types.CodeActionKind.SourceFixAll)

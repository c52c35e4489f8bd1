import asyncio

import pytest
from editing import COURSE, PAIR, WRONG
from lsprotocol import types

pytestmark = pytest.mark.thorough

MENDED = COURSE.replace("+ np.dot(w, v) * d_uu", "- np.dot(w, v) * d_uu")


async def test_the_wrong_term_is_underlined_until_it_is_mended(editor):
    await editor.start()
    editor.open("course.py", COURSE)
    [found] = await editor.diagnostics("course.py")
    assert (found.range.start.line + 1, found.code, found.source) == (39, "wrong-stage", "dstar")
    assert editor.underlined("course.py", found.range) == "np.dot(w, v) * d_uu"
    editor.change("course.py", MENDED)
    # What remains is true of the example: at u = 0 it divides 0 by 0.
    assert [each.code for each in await editor.diagnostics("course.py")] == ["singular-point"]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8"])
async def test_positions_after_wide_characters_tabs_and_form_feeds(editor, encoding):
    await editor.start(encoding=encoding)
    text = (
        "import math\r\n\f\r\ndef f(θ):\r\n\treturn math.cos(θ) + θ\r\n\f\r\n"
        '# dstar: derivative_of(f)\r\ndef df(θ):\r\n\t_ = "θ😀"; return 1 + math.sin(θ)\r\n'
    )
    editor.open("wide.py", text)
    [found] = await editor.diagnostics("wide.py")
    assert editor.underlined("wide.py", found.range) == "math.sin(θ)"


def checks_run(editor):
    return sum(each.message.startswith("checked") for each in editor.client.log_messages)


async def test_a_wrong_stage_links_to_what_it_differentiates(editor):
    await editor.start()
    editor.open("course.py", MENDED.replace("c_u = 2 *", "c_u = 3 *"))
    found = (await editor.diagnostics("course.py", bool))[0]
    assert editor.underlined("course.py", found.related_information[0].location.range).startswith(
        "c, d"
    )


async def test_only_the_last_of_several_edits_is_published(editor):
    await editor.start(debounce=0)
    editor.open("slow.py", "import time\n" + PAIR.replace("return x**2", "time.sleep(60)"))
    await asyncio.sleep(1)
    editor.change("slow.py", PAIR.replace("2 * x", "3 * x"))
    editor.change("slow.py", PAIR)
    assert await editor.diagnostics("slow.py") == []
    assert [each.version for each in editor.published] == [3]


async def test_an_edit_elsewhere_moves_the_findings_and_runs_nothing(editor):
    await editor.start(debounce=0)
    editor.open("notes.py", "x = 1\n")
    editor.open("model.py", WRONG)
    await editor.until(lambda: checks_run(editor))
    editor.change("notes.py", "x = 2\n")
    editor.change("model.py", "def other():\n    return 1\n\n" + WRONG + "print(other())\n")
    [found] = await editor.diagnostics("model.py")
    assert (found.range.start.line + 1, checks_run(editor)) == (8, 1)
    await editor.perform((await editor.actions("model.py", 8))["Change to `return 2 * x`"])
    assert await editor.diagnostics("model.py") == []


async def test_an_unsaved_helper_in_another_file_is_used(editor):
    await editor.start(debounce=0)
    editor.open("helpers.py", "def slope(x):\n    return 2 * x\n")
    editor.open("model.py", "from helpers import slope\n" + PAIR.replace("2 * x", "slope(x)"))
    assert await editor.diagnostics("model.py") == []
    editor.change("helpers.py", "def slope(x):\n    return -2 * x\n")
    [there], [here] = [await editor.diagnostics(each, bool) for each in ("helpers.py", "model.py")]
    assert (there.range.start.line, here.related_information[0].location.range) == (1, there.range)


async def test_the_server_outlives_whatever_the_code_does(editor):
    await editor.start(debounce=0, timeout=2)
    editor.open("model.py", PAIR)
    for statement, code in [
        ("while True: pass", "timeout"),
        ("__import__('os').abort()", "crash"),
        ("raise SystemExit(3)", "crash"),
        ("bytearray(2**46)", "crash"),
        ("input()", "function-fails"),
    ]:
        editor.change("model.py", PAIR.replace("    return x**2", f"    {statement}\n    return x"))
        [found] = await editor.diagnostics("model.py")
        assert (found.code, found.range.start.line) == (code, 1), found.message
    editor.change("model.py", PAIR.replace("    return x**2", "    print(x)\n    return x**2"))
    assert await editor.diagnostics("model.py") == []


async def test_a_file_without_marks_is_not_run(editor):
    await editor.start()
    editor.open("model.py", WRONG.replace("# dstar: derivative_of(f)\n", ""))
    assert (await editor.diagnostics("model.py"), checks_run(editor)) == ([], 0)


async def test_on_save(editor):
    await editor.start(run="save", debounce=0)
    editor.open("model.py", PAIR)
    await editor.until(lambda: checks_run(editor))
    editor.change("model.py", WRONG)
    assert (await editor.diagnostics("model.py"), checks_run(editor)) == ([], 1)
    editor.save("model.py")
    assert await editor.diagnostics("model.py", bool)


async def test_on_request(editor):
    await editor.start(run="request")
    editor.open("model.py", WRONG)
    editor.save("model.py")
    assert (await editor.diagnostics("model.py"), checks_run(editor)) == ([], 0)
    params = types.ExecuteCommandParams("dstar.checkDocument", arguments=[editor.uri("model.py")])
    await editor.client.workspace_execute_command_async(params)
    assert await editor.diagnostics("model.py", bool)


async def test_a_notebook_cell_is_underlined_as_it_is_typed_in(editor):
    await editor.start(debounce=0)
    notebook, (function, derivative) = editor.uri("study.ipynb"), WRONG.split("# dstar")
    texts = {"cell:a": "%matplotlib inline\n" + function, "cell:b": "# dstar" + derivative}
    cells = [types.NotebookCell(types.NotebookCellKind.Code, uri) for uri in texts]
    editor.client.notebook_document_did_open(
        types.DidOpenNotebookDocumentParams(
            types.NotebookDocument(notebook, "jupyter-notebook", 1, cells),
            [types.TextDocumentItem(uri, "python", 1, text) for uri, text in texts.items()],
        )
    )

    def final(version):
        own = [each for each in editor.published if each.version == version and each.diagnostics]
        return [each for each in own if not each.diagnostics[0].data]

    published = await editor.until(lambda: final(1))
    assert (published[0].uri, published[0].diagnostics[0].range.start.line) == ("cell:b", 2)
    digit = types.Range(types.Position(2, 11), types.Position(2, 12))
    edit = types.NotebookDocumentCellContentChanges(
        types.VersionedTextDocumentIdentifier(uri="cell:b", version=2),
        [types.TextDocumentContentChangePartial(range=digit, text="4")],
    )
    change = types.NotebookDocumentChangeEvent(
        cells=types.NotebookDocumentCellChanges(text_content=[edit])
    )
    document = types.VersionedNotebookDocumentIdentifier(uri=notebook, version=2)
    editor.client.notebook_document_did_change(
        types.DidChangeNotebookDocumentParams(document, change)
    )
    [*_, latest] = await editor.until(lambda: final(2))
    assert "2 times too large" in latest.diagnostics[0].message

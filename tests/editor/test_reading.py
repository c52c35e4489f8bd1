"""Code lenses, hover, go to definition and completion."""

import re
import subprocess
import sys

import pytest
from editing import COURSE
from lsprotocol import types


async def test_the_lens_gives_the_verdict_and_both_counts(editor):
    await editor.start()
    editor.open("course.py", COURSE)
    request = types.CodeLensParams(editor.document("course.py"))
    for _ in range(40):
        [lens] = await editor.client.text_document_code_lens_async(request)
        if "operations" in lens.command.title:
            break
    assert lens.range.start.line + 1 == 22
    assert re.fullmatch(r"✗ fails against f · \d+ operations, D\* needs \d+", lens.command.title)


async def test_hover_and_definition_of_a_stage(editor):
    await editor.start()
    editor.open("course.py", COURSE)
    await editor.until(lambda: editor.client.log_messages)
    place = editor.at("course.py", "b_uu")
    hover = await editor.client.text_document_hover_async(types.HoverParams(**place))
    assert "`b_uu` is `d2(b)/d(u)d(u)`" in hover.contents.value
    assert "Relative error" in hover.contents.value
    origin = await editor.client.text_document_definition_async(types.DefinitionParams(**place))
    assert origin.range.start.line + 1 == 15


async def test_completion_in_marks(editor):
    await editor.start(run="request")
    text = 'def f(x):\n    return x\n# dstar: derivative_of(f, returns="hessian",\n'
    editor.open(
        "model.py", text + '#     inputs={"x": real(3, low=0)})\ndef df(x):\n    return 1\n'
    )
    for typed, label in [
        ("# dstar: ", "derivative_of"),
        ("derivative_of(", "f"),
        ("(f, ", "wrt="),
        ('returns="', "hvp"),
        ("inputs={", "x"),
        ('"x": ', "rotation"),
        ("real(3, ", "high="),
    ]:
        request = types.CompletionParams(**editor.at("model.py", typed))
        assert label in [
            each.label for each in await editor.client.text_document_completion_async(request)
        ]
    request = types.CompletionParams(**editor.at("model.py", "return 1"))
    assert not await editor.client.text_document_completion_async(request)


@pytest.mark.parametrize("module", ["dstar_lsp.server", "dstar_check.commands.check", "dstar_core"])
def test_numpy_is_not_imported(module):
    code = f"import sys, {module}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

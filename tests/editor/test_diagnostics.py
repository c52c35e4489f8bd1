import pytest
from editing import COURSE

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

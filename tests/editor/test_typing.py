"""What the editor shows of code that is not finished, and of a check that is not."""

import ast
import re
from pathlib import Path

import pytest
from editing import COURSE, PAIR, WRONG
from lsprotocol import types

import dstar_check
from dstar_check.commands.check import main as check_command
from dstar_lsp.wording import for_editor

pytestmark = pytest.mark.thorough

Severity = types.DiagnosticSeverity
BEGUN = COURSE[: COURSE.index("    d_u =")]
# It rises everywhere, and its inputs are guessed.
RISING = """\
import numpy as np
def f(x):
    a = np.exp(x)
    return a * a
# dstar: derivative_of(f)
def df(x):
    a = np.exp(x)
    a_x = a
"""
UNFINISHED = {
    "no return": RISING,
    "a bare return": RISING + "    return\n",
    "a half-typed name": RISING + "    return 2 * a * a_\n",
    "a half-typed attribute": RISING + "    f_x = np.ex\n    return f_x\n",
    "a line that raises": RISING + "    f_x = 2 * np\n",
    "a return on one path": RISING + "    if x > 0:\n        return 2 * a * a\n    f_x = 0\n",
}


async def hover(editor, name, text):
    params = types.HoverParams(**editor.at(name, text))
    return (await editor.client.text_document_hover_async(params)).contents.value


async def hints(editor, name):
    whole = types.Range(types.Position(0, 0), types.Position(999, 0))
    params = types.InlayHintParams(editor.document(name), whole)
    found = await editor.client.text_document_inlay_hint_async(params)
    return {each.position.line + 1: each.label for each in found}


async def test_an_unfinished_derivative_is_no_error_and_no_pass(editor):
    await editor.start(status=True, debounce=0)
    editor.open("model.py", PAIR)
    for name, text in UNFINISHED.items():
        editor.change("model.py", text)
        [found] = await editor.diagnostics("model.py")
        assert (found.code, found.severity != Severity.Error) == ("unfinished", True), name
        assert await editor.status("model.py", "unfinished") == "0 of 1 pass, 1 unfinished"
        assert (await hints(editor, "model.py"))[8] == "✓ d(a)/d(x)", name
    request = types.CodeLensParams(editor.document("model.py"))
    [lens] = await editor.client.text_document_code_lens_async(request)
    assert "unfinished" in lens.command.title
    editor.change("model.py", RISING.replace("df(x):", "df(x):  # dstar: ignore"))
    await editor.diagnostics("model.py")
    assert (await hints(editor, "model.py")) and editor.statuses[-1].state == "unfinished"
    editor.change("model.py", RISING + "    return 2 * a * a_x\n")
    await editor.status("model.py", "pass")
    assert await hints(editor, "model.py") == {}


async def test_a_finished_derivative_that_gives_nothing_still_fails(editor):
    await editor.start(status=True, debounce=0)
    editor.open("model.py", PAIR)
    for text in [
        RISING + "    if x > 0:\n        return 2 * a * a\n",
        RISING + "    return 2 * a * LATE\nif __name__ == '__main__':\n    LATE = input()\n",
    ]:
        editor.change("model.py", text)
        assert (await editor.diagnostics("model.py"))[0].severity == Severity.Error


def test_an_unfinished_derivative_never_passes_on_the_command_line(project, capsys):
    files = [str(project.write(f"m{n}.py", text)) for n, text in enumerate(UNFINISHED.values())]
    assert check_command([*files, "--jobs", "1"]) == 1
    output = capsys.readouterr().out
    assert ": pass:" not in output
    assert "returns nothing, since it has no `return` at its end" in output


async def test_only_the_first_wrong_stage_is_underlined(editor):
    await editor.start(debounce=0)
    more = "    d_u = -3 * b * b * b_u\n    w_u = c * eye + np.outer(u, c_u) - np.outer(v, d_u)\n"
    editor.open("course.py", BEGUN + more)
    wrong, _ = await editor.diagnostics("course.py")
    assert (wrong.code, wrong.severity) == ("wrong-stage", Severity.Warning)
    assert editor.underlined("course.py", wrong.range) == "d_u"
    shown = await hints(editor, "course.py")
    assert [shown[line][0] for line in (29, 30, 31, 32)] == list("✓✓✗✗")


async def test_hover_gives_values_with_their_signs(editor):
    await editor.start(debounce=0)
    editor.open("model.py", RISING.replace("a_x = a", "a_x = -a"))
    await editor.diagnostics("model.py")
    row = re.search(r"\| `a_x` \| (\S+) \| (\S+) \|", await hover(editor, "model.py", "a_x"))
    assert float(row[1]) == -float(row[2]) > 0


async def test_a_syntax_error_keeps_the_last_findings_but_not_the_pass(editor):
    await editor.start(status=True, debounce=0)
    text = RISING + "    return 3 * a * a_x\n"
    editor.open("model.py", text)
    await editor.status("model.py", "fail")
    editor.change("model.py", "def (\n" + text)
    [found] = await editor.diagnostics("model.py")
    assert found.range.start.line + 1 == 10
    assert "line 1 of model.py has a syntax error" in await editor.status("model.py", "paused")
    assert "from the last check" in await hover(editor, "model.py", "a_x")
    assert not await editor.actions("model.py", 10)
    editor.change("model.py", text.replace("3 * a * a_x", "2 * "))  # the finding's own line
    assert await editor.diagnostics("model.py") == []
    editor.change("model.py", text)
    assert len(await editor.diagnostics("model.py")) == 1
    assert sum(each.message.startswith("checked") for each in editor.client.log_messages) == 1

    editor.open("helpers.py", "K = 2\n")
    editor.change("model.py", "from helpers import K\n" + PAIR.replace("2 * x", "K * x"))
    await editor.status("model.py", "pass")
    editor.change("helpers.py", "K = \n")
    assert "helpers.py has a syntax error" in await editor.status("model.py", "paused")
    request = types.CodeLensParams(editor.document("model.py"))
    lenses = await editor.client.text_document_code_lens_async(request)
    assert not any("passes" in each.command.title for each in lenses)


async def test_the_verdict_is_shown_before_the_line_is_found(editor):
    await editor.start(debounce=0)
    editor.open("course.py", COURSE)
    await editor.diagnostics("course.py")
    editor.change("course.py", COURSE.replace("2 * (w @ w_u)", "2 * w @ w_u"))
    await editor.diagnostics("course.py")
    lines = {1: [], 2: []}
    for each in editor.published:
        lines[each.version] += [found.range.start.line + 1 for found in each.diagnostics]
    assert (lines[1][0], set(lines[1][1:])) == (40, {39})
    assert set(lines[2]) == {39}  # a squiggle that is there does not jump


async def test_actions_that_are_asked_for_early_wait_for_the_fix(editor):
    await editor.start(timeout=120)
    slow = "import time\nK = time.sleep(4) or 1\n"  # longer than a request waits elsewhere
    editor.open("model.py", slow + WRONG.replace("x**2", "K * x**2"))
    assert any(each.is_preferred for each in (await editor.actions("model.py", 7)).values())


async def test_messages_name_actions_and_settings(editor):
    await editor.start(debounce=0, timeout=60)
    editor.open("model.py", PAIR.replace("derivative_of(f)", "derivative_of(f, seed=1)"))
    [found] = await editor.diagnostics("model.py")
    assert "`seed` in `[tool.dstar]`" in found.message


def messages_of_the_worker():
    """Every string in the checker's source, apart from docstrings and the commands' own."""
    package = Path(dstar_check.__file__).parent
    others = {"commands", "calls", "reports", "codes.py", "pytest_plugin.py", "thorough_search.py"}
    for file in package.rglob("*.py"):
        if others.isdisjoint(file.relative_to(package).parts):
            nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
            docstrings = {each.value for each in nodes if isinstance(each, ast.Expr)}
            constants = (e for e in nodes if isinstance(e, ast.Constant) and e not in docstrings)
            yield from (each.value for each in constants if isinstance(each.value, str))


def test_no_advice_of_the_checker_reaches_the_editor_as_a_command():
    command = re.compile(r"`(dstar-\w+|--\w+)[^`]*`")
    advice = [each for each in messages_of_the_worker() if command.search(each)]
    assert advice
    assert [each for each in map(for_editor, advice) if command.search(each)] == []


@pytest.mark.parametrize(
    ("message", "action"),
    [
        ("to have it written: `dstar-generate m.py::f --wrt x`", "Replace with generated code"),
        ("mark it if it is one, or run `dstar-run m.py`", "Run Script and Check Derivatives"),
        ("`dstar-run -m pytest t.py` would check it", "Run Script and Check Derivatives"),
    ],
)
def test_a_command_line_becomes_an_action(message, action):
    assert action in for_editor(message)
    assert "dstar-" not in for_editor(message)

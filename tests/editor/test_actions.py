import pytest
from editing import COURSE, PAIR

from dstar_check.commands.check import main as dstar_check

ENERGY = """\
from math import sin


def energy(x, k):
    a, b = x
    return k * sin(a * b)
"""


@pytest.mark.parametrize("profile", ["visual-studio-code", "neovim"])
async def test_a_generated_derivative_passes_the_check(editor, profile, capsys):
    await editor.start(profile)
    editor.open("model.py", ENERGY)
    await editor.perform((await editor.actions("model.py", 5))["Generate derivative"])
    assert "def energy_gradient(x, k):" in editor.text("model.py")
    assert await editor.diagnostics("model.py") == []
    editor.save("model.py")
    assert dstar_check([str(editor.folder / "model.py")]) == 0
    assert "pass: energy_gradient against energy" in capsys.readouterr().out


async def test_a_refusal_names_the_line(editor):
    await editor.start()
    editor.open("model.py", "def f(x):\n    y = x + 1\n    return y.tobytes()\n")
    await editor.perform((await editor.actions("model.py", 1))["Generate derivative"])
    [shown] = await editor.until(lambda: editor.client.messages)
    assert "model.py, line 3" in shown.message


@pytest.mark.parametrize(
    ("title", "heading"),
    [
        ("Generate Hessian", "def energy_hessian("),
        ("Generate value and gradient", "def energy_value_gradient("),
        ("Generate the derivative by k", 'derivative_of(energy, wrt="k"'),
        ("Generate staged derivative, for reading", "    a_x = "),
    ],
)
async def test_each_kind_of_derivative(editor, title, heading):
    await editor.start()
    editor.open("model.py", ENERGY)
    await editor.perform((await editor.actions("model.py", 5))[title])
    editor.save("model.py")
    assert heading in editor.text("model.py")
    assert dstar_check([str(editor.folder / "model.py")]) == 0


async def test_a_method_keeps_the_files_tabs_and_line_ends(editor):
    await editor.start()
    text = "class Well:\r\n\tk = 2.0\r\n\tdef energy(self, x):\r\n\t\treturn self.k * x**4\r\n"
    editor.open("model.py", text)
    await editor.perform((await editor.actions("model.py", 4))["Generate derivative"])
    editor.save("model.py")
    written = editor.text("model.py")
    assert "\r\n\tdef energy_gradient(self, x):\r\n\t\t" in written
    assert "\n" not in written.replace("\r\n", "")
    assert dstar_check([str(editor.folder / "model.py")]) == 0


async def test_the_quick_fix_mends_the_course_example(editor):
    await editor.start()
    editor.open("course.py", COURSE)
    fix = next(iter((await editor.actions("course.py", 39)).values()))
    await editor.perform(fix)
    assert fix.is_preferred
    assert editor.text("course.py") == COURSE.replace("+ np.dot(w, v)", "- np.dot(w, v)")


async def test_replacing_and_then_regenerating(editor):
    await editor.start(debounce=0)
    editor.open("model.py", PAIR.replace("2 * x", "1 / (1 + x**4)"))
    await editor.diagnostics("model.py", bool)
    await editor.perform((await editor.actions("model.py", 5))["Replace with generated code"])
    assert await editor.diagnostics("model.py") == []
    editor.change("model.py", editor.text("model.py").replace("return x**2", "return x**5"))
    await editor.diagnostics("model.py", bool)
    last = editor.text("model.py").count("\n")
    await editor.perform((await editor.actions("model.py", last))["Regenerate derivative"])
    assert await editor.diagnostics("model.py") == []
    assert editor.text("model.py").count("def ") == 2


async def test_marking_a_pair(editor):
    await editor.start()
    editor.open("model.py", PAIR.replace("# dstar: derivative_of(f)\n", ""))
    await editor.perform((await editor.actions("model.py", 2))["Mark df as a derivative of f"])
    assert editor.text("model.py") == PAIR

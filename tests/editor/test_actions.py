import pytest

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
    editor.open("model.py", "def f(x):\n    y = x + 1\n    return complex(y).real\n")
    await editor.perform((await editor.actions("model.py", 1))["Generate derivative"])
    [shown] = await editor.until(lambda: editor.client.messages)
    assert "model.py, line 3" in shown.message

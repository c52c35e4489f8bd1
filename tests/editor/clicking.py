"""Ordinary scripts without marks, and a client's use of lenses."""

from lsprotocol import types

RIDGE = """\
import numpy as np
from scipy.optimize import minimize


def loss(w, A, b, lam):
    r = A @ w - b
    return 0.5 * r @ r + lam * w @ w


def grad(w, A, b, lam):
    r = A @ w - b
    return A.T @ r + 2 * lam * w


rng = np.random.default_rng(0)
A = rng.normal(size=(20, 5))
b = rng.normal(size=20)
x0 = np.zeros(5)
result = minimize(loss, x0, args=(A, b, 0.1), jac=grad)
print(result.x)
"""

IN_MAIN = """\
import numpy as np
from scipy.optimize import minimize


def main():
    rng = np.random.default_rng(0)
    A, b, lam = rng.normal(size=(20, 5)), rng.normal(size=20), 0.1

    def loss(w):
        r = A @ w - b
        return 0.5 * r @ r + lam * w @ w

    def grad(w):
        r = A @ w - b
        return A.T @ r + 2 * lam * w

    x0 = np.zeros(5)
    print(minimize(loss, x0, jac=grad).x)


if __name__ == "__main__":
    main()
"""


def spoilt(text):
    assert "+ 2 * lam" in text
    return text.replace("+ 2 * lam", "- 2 * lam")


def line_of(text, part):
    return text[: text.index(part)].count("\n") + 1


async def lenses(editor, name):
    """The commands, by line and title."""
    params = types.CodeLensParams(editor.document(name))
    found = await editor.client.text_document_code_lens_async(params)
    return {(each.range.start.line + 1, each.command.title): each.command for each in found}


async def titles(editor, name):
    return [title for _, title in await lenses(editor, name)]


async def execute(editor, command, *arguments):
    params = types.ExecuteCommandParams(command, arguments=list(arguments))
    await editor.client.workspace_execute_command_async(params)


async def click(editor, name, title, line=None):
    found = await lenses(editor, name)
    command = next(each for (at, own), each in found.items() if own == title and line in (None, at))
    await execute(editor, command.command, *command.arguments)


async def act(editor, name, part, start):
    """Perform the action whose title starts so, on the line with a part of the text."""
    found = await editor.actions(name, line_of(editor.text(name), part))
    await editor.perform(next(each for title, each in found.items() if title.startswith(start)))


async def errors(editor, name):
    """The lines that are underlined as errors, once there are any."""
    found = await editor.diagnostics(name, lambda own: any(each.severity == 1 for each in own))
    return [each.range.start.line + 1 for each in found if each.severity == 1]

"""From a script without marks to its wrong line."""

import pytest
from clicking import IN_MAIN, RIDGE, act, click, errors, execute, lenses, line_of, spoilt, titles

TELLTALE = """\
from pathlib import Path

K = Path(__file__).with_name("first").write_text("ran")
L = Path(__file__).with_name("second").write_text("ran")


def f(x):
    return K * x**3


def df(x):
    return 3 * K * x**2


def g(x):
    return L * x**4


def dg(x):
    return 4 * L * x**3
"""

BY_VALUES = """\
import numpy as np


def predict(state):
    return np.array([state[0] + 0.1 * np.cos(state[1]), state[1] * state[0]])


def transition(state):
    return np.array([[1, 0.1 * np.sin(state[1])], [state[1], state[0]]])
"""


@pytest.mark.parametrize(("right", "place"), [(RIDGE, "def grad"), (IN_MAIN, "minimize(loss")])
async def test_one_click_shows_the_wrong_line_and_the_pair_stays_checked(editor, right, place):
    await editor.start(debounce=0)
    editor.open("fit.py", spoilt(right))
    places = [line_of(right, "def grad"), line_of(right, "minimize(loss")]
    assert list(await lenses(editor, "fit.py")) == [(each, "Check derivative") for each in places]
    await click(editor, "fit.py", "Check derivative", line_of(right, place))
    assert await errors(editor, "fit.py") == [line_of(right, "A.T @ r")]
    failing = ["✗ fails against loss", "Add mark", "✗ grad fails · show the line"]
    assert await titles(editor, "fit.py") == failing
    await act(editor, "fit.py", "A.T @ r", "Change")
    assert editor.text("fit.py") == right
    assert await editor.diagnostics("fit.py") == []
    assert "✓ grad passes" in await titles(editor, "fit.py")
    editor.change("fit.py", right.replace("lam * w @ w", "3 * lam * w @ w"))
    assert await errors(editor, "fit.py")


async def test_only_the_pair_that_was_clicked_runs(editor):
    await editor.start(debounce=0)
    editor.open("model.py", TELLTALE)
    assert await titles(editor, "model.py") == ["Check derivative"] * 2
    assert "Check df against f" in await editor.actions("model.py", 11)
    assert [each.name for each in editor.folder.iterdir()] == ["model.py"]
    await click(editor, "model.py", "Check derivative", 11)
    assert await titles(editor, "model.py") == [
        "✓ passes against f",
        "Add mark",
        "Check derivative",
    ]
    assert (editor.folder / "first").exists()
    assert not (editor.folder / "second").exists()


async def test_mark_is_the_first_action_on_every_line_of_the_call(editor):
    await editor.start()
    text = RIDGE.replace("x0, args", "x0,\n    args")
    editor.open("fit.py", text)
    for part in ("minimize(loss", "args=(A"):
        assert list(await editor.actions("fit.py", line_of(text, part))) == [
            "Mark grad as a derivative of loss",
            "Check grad against loss",
            "Run the script and check its derivatives",
        ]


async def test_checking_the_file_finds_a_pair_that_no_name_suggests(editor):
    await editor.start(debounce=0)
    editor.open("filter.py", BY_VALUES)
    assert await titles(editor, "filter.py") == []
    await execute(editor, "dstar.checkDocument", editor.uri("filter.py"))
    assert await errors(editor, "filter.py") == [9]
    await act(editor, "filter.py", "[[1, ", "Change")
    assert await titles(editor, "filter.py") == ["✓ passes against predict", "Add mark"]
    editor.open("plain.py", "print('no derivative')\n")
    await execute(editor, "dstar.checkDocument", editor.uri("plain.py"))
    assert "found no derivative in plain.py" in editor.client.messages[-1].message


async def test_a_change_to_the_calls_arguments_is_followed(editor):
    await editor.start(debounce=0)
    hidden = spoilt(RIDGE).replace("b, 0.1)", "b, 0)")
    editor.open("fit.py", hidden)
    await click(editor, "fit.py", "Check derivative")
    assert "✓ grad passes" in await titles(editor, "fit.py")
    editor.change("fit.py", spoilt(RIDGE))
    assert await errors(editor, "fit.py") == [12]


async def test_the_offer_can_be_turned_off(editor):
    await editor.start(suggest=False)
    editor.open("fit.py", RIDGE)
    assert await titles(editor, "fit.py") == []


async def test_lenses_keep_their_places_but_no_verdict_while_a_line_is_half_typed(editor):
    await editor.start(debounce=0)
    editor.open("model.py", TELLTALE)
    await click(editor, "model.py", "Check derivative", 11)
    assert "✓ passes against f" in await titles(editor, "model.py")
    editor.change("model.py", "y = (\n" + TELLTALE)
    assert list(await lenses(editor, "model.py")) == [
        (12, "not checked: the file has a syntax error"),
        (20, "Check derivative"),
    ]


async def test_a_derivative_whose_name_gives_no_function_is_paired_by_its_values(editor):
    await editor.start(debounce=0)
    descent = "def gradient_descent(x):\n    return x - 0.1 * x\n"
    editor.open("filter.py", BY_VALUES.replace("transition", "jacobian_A") + descent)
    assert list(await lenses(editor, "filter.py")) == [(8, "Check derivative")]
    await click(editor, "filter.py", "Check derivative")
    assert await errors(editor, "filter.py") == [9]
    await click(editor, "filter.py", "Add mark")
    assert "# dstar: derivative_of(predict" in editor.text("filter.py")

"""What `dstar-generate` does with targets and efforts."""

import re
import sys

import pytest

from dstar_check.commands.generate import main

SOURCE = """\
import numpy as np


# dstar: differentiable(inputs={"x": real(3)})
def wave(x):
    return np.sin(x[0] * x[1]) * x[2]
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(SOURCE)
    return tmp_path / "model.py"


@pytest.mark.parametrize(("target", "opening"), [("c", "void"), ("rust", "pub fn")])
def test_other_languages_are_printed_but_never_written_into_python(target, opening, model, capsys):
    assert main(["model.py::wave", "--target", target]) == 0
    printed = capsys.readouterr()
    assert f"{opening} wave_gradient(" in printed.out
    assert re.fullmatch(r"wave_gradient: \d+ operations, by .+\n", printed.err)
    with pytest.raises(SystemExit):
        main(["model.py::wave", "--target", target, "--write"])
    assert "redirect the output" in capsys.readouterr().err
    assert model.read_text() == SOURCE


def test_the_longest_search_shows_its_progress_on_a_terminal(model, capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["model.py::wave", "--effort", "max"]) == 0
    assert re.search(r"searching \[#+\.*\]", capsys.readouterr().err)

"""Cells are read as IPython reads them, and written back as they were typed."""

import json

import pytest
from checking import check_source

from dstar_check.files.cells import read_cell
from dstar_check.files.notebooks import join_cells, read_notebook, write_notebook
from dstar_check.files.sources import SourceFile, apply_edits
from dstar_core.errors import Span
from dstar_lsp.documents import Piece, Snapshot

F = "def f(x):\n    return K * x**2"
DF = "# dstar: derivative_of(f)\ndef df(x):\n    return 6 * x"


def notebook(*sources):
    cells = [{"cell_type": "code", "source": each.splitlines(True)} for each in sources]
    return json.dumps({"cells": cells, "nbformat": 4}, indent=1) + "\n"


def check(folder, *sources):
    return check_source(folder, notebook(*sources), "study.ipynb")


@pytest.mark.parametrize(
    "cell",
    [
        "! echo it's on\nK = 3",
        "!echo a \\\n  b (\nK = 3",
        "%time K = 3",
        "K = %time 1 + 2",
        "%prun -q -s time K = 3",
        "for i in [1, 2]:\n    !ls\n    %time K += 1",
        "\n   K = 2\n   if K:\n       K = 3",
        ">>> if K:\n...     K = 3",
        "In [1]: K = 3",
        "In [1]: if K:\n   ...:     K = 3",
        "files = !ls\nhere, _ = %pwd\nK = 3",
        "f?\n??f\nnp.*load*?\n%time?\nK = 3",
        "!ls\nK = len('''\n%a''')",
        "!ls\nK = (7\n  % 4)",
        "!ls\nK = 7 \\\n  % 4  # why?",
        "%%time\nK = 3",
        "\n%%capture out\n  !ls\n  K = 3",
        "%%prun\nK = 3",
        "%env DSTAR_TEST_K=3\nimport os\nK = int(os.environ['DSTAR_TEST_K'])",
        "from __future__ import annotations\nK = 3",
    ],
)
def test_a_cell_runs_as_in_ipython(tmp_path, cell):
    [result] = check(tmp_path, "import math\nK = math.floor(1)", cell, F, DF)
    assert (result.status, result.findings) == ("pass", [])


@pytest.mark.parametrize(
    "cell",
    [
        "%%bash\nK=2",
        "\n%%writefile other.py\nK = 2\n" + DF,
        "%%script false\nK = 2",
        "%%timeit\nK = 2",
        "%timeit K = 2",
        "!K=2",
        "pip install K",
        "plot(K, label=\nf(K=2)",
    ],
)
def test_what_cannot_set_a_name_is_left_out_quietly(tmp_path, cell):
    [result] = check(tmp_path, "K = 3", cell, F, DF)
    assert (result.status, result.findings) == ("pass", [])


@pytest.mark.parametrize("first", ["K = 3", "K = 1"])
@pytest.mark.parametrize(
    "cell",
    [
        "K = 2\nprint 'done'",
        "%%memit\nK = 2",
        "%%bash --out K\nls",
        "K = !ls",
        "%store -r K",
        "%run k.py",
    ],
)
def test_no_verdict_rests_on_a_value_that_may_be_stale(tmp_path, first, cell):
    (tmp_path / "k.py").write_text("K = 2\n")
    [result] = check(tmp_path, first, cell, F, DF)
    [finding] = result.findings
    assert (result.status, finding.code, finding.fix) == ("inconclusive", "skipped-cell", None)
    assert "code cell 2" in finding.message and "`K`" in finding.message


@pytest.mark.parametrize(
    ("first", "cell"),
    [
        ("K = 3\ndef tune():\n    global K\n    K = 2", "tune()\nprint 'done'"),
        ("import numpy\nimport numpy as np\nK = np.ceil(3)", "%%memit\nnumpy.pi = 3"),
    ],
)
def test_a_skipped_cell_may_matter_through_a_call_or_a_setting(tmp_path, first, cell):
    [result] = check(tmp_path, first, F, DF, cell)
    assert (result.status, result.findings[0].code) == ("inconclusive", "skipped-cell")


def test_a_skipped_cell_does_not_matter_once_it_is_overridden_or_ignored(tmp_path):
    assert check(tmp_path, "K = 2 +", "K = 3", F, DF)[0].status == "pass"
    ignoring = DF.replace("(x):", "(x):  # dstar: ignore[skipped-cell]")
    assert check(tmp_path, "K = 3", "K = 2 +", F, ignoring)[0].status == "pass"


@pytest.mark.parametrize("cell", ["%%cython\nK = 3", "%run absent.py"])
def test_an_undefined_name_points_to_the_cell(tmp_path, cell):
    [result] = check(tmp_path, cell, F, DF)
    assert [each.code for each in result.findings] == ["function-fails", "skipped-cell"]
    assert "code cell 1" in result.findings[1].message


def test_a_mark_in_a_skipped_cell_is_reported(tmp_path):
    [result] = check(tmp_path, "K = 3", F, "%%timeit\n" + DF)
    assert (result.status, result.findings[0].code) == ("inconclusive", "skipped-cell")


@pytest.mark.parametrize(
    "cell",
    [
        "  !ls \\\n -l\n  " + DF.replace("\n", "\n  "),
        "%%time\n%matplotlib inline\n" + DF + "\ndf?",
        ">>> " + DF.replace("\n", "\n... "),
        "%time df = lambda x: 6 * x\n# dstar: check(f, df)",
        "df = %time lambda x: 6 * x\n# dstar: check(f, df)",
        DF.replace("\n", "\r\n"),
    ],
)
def test_a_fix_changes_only_what_it_mends(tmp_path, cell):
    [result] = check(tmp_path, "K = 3", F, cell.replace("6 *", "3 *"))
    source = SourceFile.read(str(tmp_path / "study.ipynb"))
    source.write(apply_edits(source.text, result.findings[0].fix.edits))
    assert (tmp_path / "study.ipynb").read_text() == notebook("K = 3", F, cell)


def test_a_new_line_gets_the_indent_of_its_cell():
    saved = notebook("  a = 1\n  %time b = 2")
    text = read_notebook(saved).replace("a = 1\n", "a = 1\nc = 3\n")
    assert write_notebook(saved, text) == notebook("  a = 1\n  c = 3\n  %time b = 2")


def test_the_editor_counts_columns_as_the_line_was_typed():
    cell = "  y = %time 3 * x"
    text, lines = join_cells([cell])[0], tuple(read_cell(cell))
    snapshot = Snapshot("", text, (Piece("cell", 1, 0),), "utf-16", cell_lines=lines)
    column = text.index("*") + 1
    start = snapshot.locate(Span("", 1, column, 1, column + 1)).range.start
    assert start.character == cell.index("*")
    assert snapshot.place("cell", start) == (1, column)

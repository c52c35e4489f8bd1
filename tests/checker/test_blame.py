"""Naming the line, in the user's words."""

import importlib
import re

import numpy as np
import pytest
from checking import check_source, fixed

from dstar_check import check
from dstar_core import real

HEAD = """\
import math
import numpy as np

def f(x, k):
    r2 = x @ x
    s = np.sin(k * x[0])
    return np.array([s * r2, x[1] / (1 + r2), x[0] * x[2]])

# dstar: derivative_of(f, inputs={"x": real(3), "k": real(low=1, high=3)})
"""
STAGED = (
    HEAD
    + """\
def df(x, k):
    r2 = x @ x
    s = np.sin(k * x[0])
    e0, e1, e2 = np.eye(3)
    r2_x = 2 * x
    s_x = k * np.cos(k * x[0]) * e0
    top = s_x * r2 + s * r2_x
    middle = e1 / (1 + r2) - x[1] * r2_x / (1 + r2) ** 2
    bottom = [x[2], 0.0, x[0]]
    return np.array([top, middle, bottom])
"""
)


def blamed(folder, text, *changes):
    for right, wrong in changes:
        assert text.count(right) == 1
        text = text.replace(right, wrong)
    [result] = check_source(folder, text)
    assert result.status == "fail"
    return [each for each in result.findings if each.severity == "error"], text.splitlines()


def underlined(finding, lines):
    return lines[finding.line - 1][finding.column - 1 : finding.end_column - 1]


@pytest.mark.parametrize(
    ("right", "wrong", "stage", "term", "words"),
    [
        ("- x[1] * r2_x", "+ x[1] * r2_x", "middle", "x[1] * r2_x / (1 + r2) ** 2", "sign flipped"),
        ("r2_x = 2 * x", "r2_x = 4 * x", "r2_x", "4 * x", "2 times too large"),
        ("k * np.cos", "np.cos", "s_x", "np.cos(k * x[0]) * e0", "the factor `k` is missing"),
        (" + s * r2_x", "", "top", "s_x * r2", "the term through `r2` is missing"),
        ("[x[2], 0.0", "[x[1], 0.0", "bottom", "x[1]", "`x[1]` should be `x[2]`"),
        ("np.cos(k", "np.sin(k", "s_x", "np.sin(k * x[0])", "`np.sin` should be `np.cos`"),
        ("bottom])", "bottom]).T", None, "np.array([top, middle, bottom]).T", "transposed"),
    ],
)
def test_the_term_is_underlined_and_described(tmp_path, right, wrong, stage, term, words):
    [finding], lines = blamed(tmp_path, STAGED, (right, wrong))
    assert (finding.code, finding.stage, underlined(finding, lines)) == ("wrong-stage", stage, term)
    assert words in finding.message


def test_only_wrong_entries_are_shown(tmp_path):
    [finding], _ = blamed(tmp_path, STAGED, ("0.0, x[0]]", "0.0, 1.01 * x[0]]"))
    [entry] = finding.entries
    assert entry.name == "d f[2]/d x[2]"
    assert entry.found == pytest.approx(1.01 * finding.inputs["x"][0])


@pytest.mark.parametrize(
    ("changes", "lines"),
    [
        ([("k * np.cos", "np.cos"), ("[x[2], 0.0", "[-x[2], 0.0")], {15, 18}),
        ([("r2_x = 2 * x", "r2_x = x"), ("+ s * r2_x", "- s * r2_x")], {14, 16}),
    ],
)
def test_two_faults_are_both_reported_with_one_fix(tmp_path, changes, lines):
    findings, _ = blamed(tmp_path, STAGED, *changes)
    assert {each.line for each in findings} == lines
    assert {edit.line for edit in findings[0].fix.edits} == lines


def test_two_wrong_factors_in_one_entry_without_names(tmp_path):
    text = """\
import math
def f(x):
    return math.sin(3 * x) + x**4
# dstar: derivative_of(f)
def df(x):
    p = 2 * math.cos(3 * x)
    q = 2 * x**3
    return p + q
"""
    findings, _ = blamed(tmp_path, text)
    assert {each.line for each in findings} == {6, 7}


def test_a_constant_multiple_mentions_scale(tmp_path):
    [finding], _ = blamed(tmp_path, STAGED, ("return np.array([top", "return -np.array([top"))
    assert any("scale=-1" in note for note in finding.notes)


def test_a_derivative_that_is_right_at_zero_only(tmp_path):
    text = "import math\n# dstar: check(math.tanh, lambda x: 1 - x**2, inputs=[real()])\n"
    [finding], _ = blamed(tmp_path, text)
    assert "the derivative is right at 0 only" in finding.notes


def test_a_helper_in_another_file_is_blamed_there(tmp_path):
    (tmp_path / "shapes.py").write_text(
        "import math\n"
        "def bump(r):\n    return math.exp(-r * r)\n"
        "def bump_slope(r):\n    return -r * math.exp(-r * r)\n"
    )
    text = """\
from shapes import bump, bump_slope
def f(x):
    return sum(bump(each) for each in x)
# dstar: derivative_of(f, inputs={"x": real(4)})
def df(x):
    return [bump_slope(each) for each in x]
"""
    [finding], _ = blamed(tmp_path, text)
    assert (finding.file, finding.line) == (str(tmp_path / "shapes.py"), 5)


def test_a_named_stage_is_blamed_even_where_no_edit_mends_it(tmp_path):
    text = """\
import math
def f(x):
    a = math.atan(math.sinh(x) + x**3)
    return a * a
# dstar: derivative_of(f)
def df(x):
    a = f(x) ** 0.5 * math.copysign(1, x)
    a_x = math.erf(x) + 0.3
    return 2 * a * a_x
"""
    [finding], _ = blamed(tmp_path, text)
    assert (finding.code, finding.line, finding.fix.generated) == ("wrong-stage", 8, True)
    assert "it is not d(a)/d(x)" in finding.message
    namespace = {}
    exec(fixed(tmp_path, finding), namespace)
    f, df = namespace["f"], namespace["df"]
    for x in (-2.3, 0.4, 1.9):
        assert df(x) == pytest.approx((f(x + 1e-6) - f(x - 1e-6)) / 2e-6, rel=1e-7)


def test_where_nothing_is_certain_the_suspects_are_listed(tmp_path):
    text = """\
import math
def f(x):
    return math.atan(math.sinh(x) + x**3)
# dstar: derivative_of(f)
def df(x):
    p = math.erf(x) + 2
    q = math.cosh(x / 7)
    return p / q
"""
    [finding], _ = blamed(tmp_path, text)
    assert finding.code == "wrong-derivative"
    assert "not certain" in finding.message
    assert {finding.line, *(each.line for each in finding.related)} == {6, 7, 8}
    assert (finding.fix.generated, finding.fix.safe) == (True, False)


def test_a_misleading_name_does_not_fail_a_right_derivative(tmp_path):
    text = """\
def f(x, y):
    return (x - y) ** 3
# dstar: derivative_of(f)
def df(x, y):
    dx = 3 * (x - y)
    return dx * (x - y)
"""
    [result] = check_source(tmp_path, text, stages=True)
    assert (result.status, result.findings) == ("pass", [])
    assert "wrong" not in {stage.status for stage in result.stages}


LIBRARY = """\
import numpy as np

class Bump:
    @staticmethod
    def evaluate(x, width):
        return np.exp(-((x / width) ** 2))

    @staticmethod
    def slope(x, width):
        height = Bump.evaluate(x, width)
        rate = -x / width**2
        return rate * height
"""


def test_the_line_of_an_installed_library_is_named_but_not_repaired(tmp_path, monkeypatch):
    library = tmp_path / "site-packages" / "installed_bumps.py"
    library.parent.mkdir()
    library.write_text(LIBRARY)
    monkeypatch.syspath_prepend(library.parent)
    bump = importlib.import_module("installed_bumps").Bump
    code = bump.slope.__code__
    [finding] = check(bump.evaluate, bump.slope, inputs=[real(3), real(low=1, high=2)]).findings
    [cause] = finding.related
    assert (finding.file, finding.fix) == (__file__, None)
    assert (cause.file, cause.line) == (str(library), 11)
    assert "2 times too small" in cause.message
    assert bump.slope.__code__ is code


def test_a_difference_quotient_is_told_of_an_rtol_that_passes():
    def quotient(x):
        return (np.exp(x + 1e-6) - np.exp(x)) / 1e-6

    options = {"inputs": [real(3)]}
    opaque = np.vectorize(quotient)
    [note] = check(np.exp, opaque, **options).findings[0].notes
    rtol = float(re.search("rtol=(.*)`", note)[1])
    assert rtol <= 1e-5
    assert check(np.exp, opaque, rtol=rtol, **options).status == "pass"


@pytest.mark.parametrize(
    ("right", "wrong", "factor"),
    [("(x @ x) * x", "(x @ x)", "x"), ("8 * np.outer(x, x)", "8.0", "np.outer(x, x)")],
)
def test_a_missing_factor_that_broadcasting_hides_is_named(tmp_path, right, wrong, factor):
    text = """\
import numpy as np

def f(x):
    return (x @ x) ** 2 + np.sum(np.exp(x))

# dstar: derivative_of(f, inputs={"x": real(3)}, returns=("gradient", "hessian"))
def df(x):
    gradient = np.exp(x) + 4 * (x @ x) * x
    hessian = np.diag(np.exp(x)) + 4 * x.dot(x) * np.eye(3) + 8 * np.outer(x, x)
    return gradient, hessian
"""
    [finding], lines = blamed(tmp_path, text, (right, wrong))
    assert wrong in lines[finding.line - 1]
    assert f"the factor `{factor}` is missing" in finding.message

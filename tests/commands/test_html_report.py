"""`--report`: the page, the data behind its pictures, and what a browser makes of it."""

import json
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

from dstar_check.checks.check import Options, check_pair, quietly
from dstar_check.reports.html import render_page
from dstar_check.results import Result
from dstar_check.subjects.pairs import pair_of
from dstar_check.verdict import pictures
from dstar_check.verdict.judge import Judge
from dstar_core import real
from dstar_core.errors import Span

ODD = "</script><b>"
ODD_FILE = f"""
import numpy as np

# dstar: differentiable(wrt="p", inputs={{"p": {{"{ODD}": real(2)}}, "label": "{ODD}"}})
def f(p, label):
    return np.sum(np.sin(p["{ODD}"]))

# dstar: derivative_of(f)
def df(p, label):
    slope = -np.cos(p["{ODD}"])  # {ODD}
    return slope
"""
SPAN = Span("gone.py", 1, 1, 1, 1)


class Page(HTMLParser):
    """Each element as its tag, its attributes and the text inside it."""

    def __init__(self, text):
        super().__init__()
        self.elements, self.open = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.elements.append({"tag": tag, "text": "", **dict(attrs)})
        self.open += [] if tag == "meta" else self.elements[-1:]

    def handle_endtag(self, tag):
        assert self.open.pop()["tag"] == tag

    def handle_data(self, data):
        for element in self.open:
            element["text"] += data

    def texts(self, kind):
        return [each["text"] for each in self.elements if kind in (each["tag"], each.get("class"))]


@pytest.fixture(scope="module")
def report(shared_project, course, mended_course):
    shared_project.write("a_mended.py", mended_course)
    shared_project.write("course.py", course)
    shared_project.write("odd<b>.py", ODD_FILE)
    shared_project.write("broken.py", f"raise OSError('{ODD}')\n# dstar: derivative_of(f)\n")
    assert shared_project.check("--report", "report.html").returncode == 1
    return shared_project.folder / "report.html"


@pytest.fixture(scope="module", params=["as written", "in chromium"])
def page(request, report, tmp_path_factory):
    if request.param == "as written":
        return Page(report.read_text(encoding="utf-8"))
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    flags = (
        "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run "
        "--disable-background-networking --disable-component-update --disable-sync"
    )
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    command = ["chromium", *flags.split(), profile, "--dump-dom", report.as_uri()]
    return Page(subprocess.run(command, capture_output=True, timeout=90).stdout.decode())


def test_failures_come_first(page):
    assert [text[0] for text in page.texts("h2")] == list("✗✗!✓")


def test_the_blamed_stage_is_wrong_though_it_is_unpaired(page):
    assert "✗ z wrong" in page.texts("blamed")[0]
    assert "np.dot(w, v) * d_uu" in page.texts("mark")
    assert any(text.endswith("✗ z") for text in page.texts("node wrong"))
    assert any(text.endswith("✓ b_uu") for text in page.texts("node right"))
    assert "- np.dot(w, v) * d_uu" in page.texts("fix")[0]


def test_each_verdict_has_its_pictures(page):
    assert [len(page.texts(kind)) for kind in ("heat", "steps", "graph")] == [3, 3, 3]
    assert len(page.texts("cell wrong")) == 9 + 2


def test_the_page_refers_only_to_itself(page):
    links = {each["href"] for each in page.elements if "href" in each}
    assert links == {f"#{each['id']}" for each in page.elements if "id" in each}
    assert not any("src" in each for each in page.elements)
    assert "url(" not in page.texts("style")[0]


def test_users_text_stays_text(page):
    assert not page.texts("b") + page.texts("script")
    for kind in ("source", "heat", "finding error", "nav"):
        assert any(ODD in text for text in page.texts(kind)), kind
    assert any(f"label={ODD}" in text for text in page.texts("code"))


def test_many_checks_without_source_or_stages():
    def unreadable(file):
        raise OSError(file)

    results = [Result("gone.py", n, ODD, f"d{n}", "pass") for n in range(200)]
    results.append(Result.error(SPAN, "crash", "a lone \ud800 and a \0"))
    page = Page(render_page(results, unreadable).encode().decode())
    assert page.texts("title") == ["dstar-check: 1 not checked, 200 passed"]
    assert sum("open" in each for each in page.elements) == 1
    assert "Nothing to check" in render_page([], unreadable)


def test_the_page_needs_no_numpy():
    code = "import sys, dstar_check.reports.html; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0


def waves(x):
    return np.sin(3 * x)


def checked(derivative, wanted=True, **options):
    pair = pair_of(SPAN, waves, derivative, inputs={"x": real(3)}, **options)
    return check_pair(pair, Options(stages=wanted, pictures=wanted))


@pytest.mark.parametrize(
    ("derivative", "options"),
    [
        (lambda x: 3 * np.cos(3 * x), {}),
        (lambda x: -3 * np.cos(3 * x), {"scale": -1}),
        (lambda x: -9 * np.sin(3 * x), {"returns": "hessian"}),
        (lambda x, v: 3 * np.cos(3 * x) * v, {"returns": "jvp"}),
        (lambda x, v: 3 * np.cos(3 * x) * v, {"returns": "vjp"}),
    ],
)
def test_a_right_derivative_makes_a_v(derivative, options):
    errors = [step.error for step in checked(derivative, **options).pictures.steps]
    assert min(errors) < 1e-6
    assert min(errors[0], errors[-1]) > 100 * min(errors)


def test_a_wrong_derivative_makes_a_plateau():
    drawn = checked(lambda x: 6 * np.cos(3 * x)).pictures
    assert [step.error for step in drawn.steps[2:-2]] == pytest.approx([0.5] * 8, abs=0.01)
    assert min(step.reference for step in drawn.steps) < 1e-8
    assert (drawn.rows[1], drawn.columns[1], drawn.wrong) == ("waves[1]", "x[1]", 3)


def test_one_wrong_entry_in_a_million_shows_in_a_small_map():
    def jacobian(x):
        matrix = np.diag(3 * np.cos(3 * x))
        matrix[720, 130] = 1.0
        return matrix

    with quietly():
        judge = Judge(pair_of(SPAN, waves, jacobian, inputs={"x": real(1000)}).subject(), 0)
        drawn = pictures.pictures_of(judge, judge.decide().failure)
    ((i, j),) = np.argwhere([[cell.status == "wrong" for cell in row] for row in drawn.cells])
    assert (drawn.rows[i], drawn.columns[j]) == ("waves[700] … waves[749]", "x[100] … x[149]")
    assert np.shape(drawn.cells) == (20, 20)


def test_pictures_are_in_the_json_only_when_asked_for():
    assert "pictures" not in checked(lambda x: 3 * np.cos(3 * x), wanted=False).to_json()
    result = checked(lambda x: 6 * np.cos(3 * x))
    again = Result.from_json(json.loads(json.dumps(result.to_json(), allow_nan=False)))
    assert again.pictures == result.pictures
    assert again.pictures.cells[0][0].status == "wrong"


@pytest.mark.parametrize("error", [MemoryError, SystemExit, ValueError])
def test_a_picture_that_fails_leaves_the_verdict(monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(pictures, "_quotients", fail)
    monkeypatch.setattr("dstar_check.blame.scores.score_stages", fail)
    result = checked(lambda x: 3 * np.cos(3 * x))
    assert (result.status, result.pictures.steps) == ("pass", [])
    assert any(note.startswith("internal-error: the pictures stopped") for note in result.notes)


def test_a_stage_that_is_updated_uses_its_earlier_value():
    def slope(x):
        total = np.cos(3 * x)
        total *= 3
        return total

    pair = pair_of(SPAN, waves, slope, inputs={"x": real(3)})
    assert [stage.uses for stage in check_pair(pair, Options(stages=True)).stages] == [
        [],
        ["total"],
    ]

"""How each report shows an unsafe fix, and the evidence of a check."""

import json
import re
from dataclasses import replace

import pytest

from dstar_check.commands.terminal import shown_results
from dstar_check.files.sources import at_line
from dstar_check.reports.formats import FORMATS
from dstar_check.reports.html import render_page
from dstar_check.reports.text import Renderer, summary
from dstar_check.results import CheckEvidence, Edit, Finding, Fix, Related, Result

RISK = "it switches off the clamp"
SAFE = Fix("Change to `2 * x`", [Edit("model.py", 2, 1, 2, 2, "2")])
UNSAFE = replace(SAFE, safe=False, risk=RISK)
REPORTS = FORMATS | {
    "text": Renderer().report,
    "page": lambda results: render_page(results, lambda file: ""),
}


def failing(fix):
    finding = Finding.at(at_line("model.py", 2), "wrong-stage", "it is wrong", fix=fix)
    return Result("model.py", 1, "f", "df", "fail", findings=[finding])


def passing(evidence):
    return Result("model.py", 1, "f", "df", "pass", evidence=evidence)


@pytest.mark.parametrize("kind", ["text", "github", "sarif", "junit", "page"])
def test_an_unsafe_fix_is_labelled(kind):
    text = REPORTS[kind]([failing(UNSAFE)])
    assert "unsafe fix:" in text.lower() and RISK in text and "leaves it alone" in text
    assert "unsafe fix" not in REPORTS[kind]([failing(SAFE)]).lower()


def test_sarif_offers_only_safe_fixes():
    log = json.loads(FORMATS["sarif"]([failing(SAFE), failing(UNSAFE)]))
    assert ["fixes" in each for each in log["runs"][0]["results"]] == [True, False]


def test_the_summary_counts_each_kind_of_fix():
    results = [failing(fix) for fix in (SAFE, UNSAFE, UNSAFE, None)]
    expected = "4 failed; `--fix` repairs 1; 2 unsafe fixes need `--fix --unsafe-fixes`"
    assert summary(results) == expected


@pytest.mark.parametrize(
    ("evidence", "ending"),
    [
        (None, ""),
        (CheckEvidence(9, "declared", varied=["k"], fixed=["n"]), ""),
        (CheckEvidence(9, "guessed"), " (guessed inputs)"),
        (CheckEvidence(9, "guessed", ["x", "self.k"]), " (guessed inputs: x, self.k)"),
        (CheckEvidence(9, "guessed", list("abcdef")), " (guessed inputs: a, b, c, d and 2 more)"),
    ],
)
def test_the_line_of_a_check_names_guessed_inputs(evidence, ending):
    assert Renderer().check(passing(evidence)) == f"model.py:1: pass: df against f{ending}\n"


def test_the_page_shows_the_whole_evidence_with_relative_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    piece = Related(str(tmp_path / "lib" / "a.py"), 7, 1, 7, 9, "`x < <b>` was never true")
    results = shown_results(
        [passing(CheckEvidence(9, "guessed", ["x", "y"], ["k"], ["n"], [piece]))]
    )
    (check,) = json.loads(FORMATS["json"](results))["checks"]
    assert check["evidence"]["unreached"][0]["file"] == "lib/a.py"
    rows = re.findall("<tr><th>(.*?)</th><td>(.*?)</td></tr>", REPORTS["page"](results))
    assert {name: re.sub("<.*?>", "", value) for name, value in rows} == {
        "Points compared": "9",
        "Inputs": "guessed",
        "Guessed": "x, y",
        "Also varied": "k",
        "Held fixed": "n",
        "Not reached": "lib/a.py:7: x &lt; &lt;b&gt; was never true",
    }

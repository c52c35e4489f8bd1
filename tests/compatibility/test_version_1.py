"""What users have stored keeps working.

The reports and the generated code in `version_1/` were written by commit a8b6f79, from the marks
and the settings beside them. Never write them again with a later version.
"""

import json
import shutil
import sys
from dataclasses import asdict
from pathlib import Path

import pytest

from dstar_check.commands import check
from dstar_check.configuration import read_configuration
from dstar_check.files.sources import apply_edits
from dstar_check.reports.formats import FORMATS, as_json
from dstar_check.reports.html import render_page
from dstar_check.reports.text import Renderer
from dstar_check.results import Result

STORED = Path(__file__).with_name("version_1")
ARGUMENTS = {
    "pass": [],
    "fix": ["wrong.py"],
    "stages": ["right.py", "wrong.py", "--stages"],
    "error": ["broken.py"],
}
REPORTS = [*ARGUMENTS, "pictures"]  # pictures reach the page, and are not printed


def stored(name):
    return json.loads((STORED / "reports" / f"{name}.json").read_text())


def results_of(name):
    return [Result.from_json(each) for each in stored(name)["checks"]]


def leaves(data, path=()):
    if isinstance(data, dict | list) and data:
        for key, each in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(each, (*path, key))
    else:
        yield path, data


def fields(data, path=""):
    """Each field with its type. A null says only that the field is there."""
    yield path, "present"
    if data is not None:
        yield path, type(data).__name__
    if isinstance(data, dict):
        for key, each in data.items():
            yield from fields(each, f"{path}.{key}")
    elif isinstance(data, list):
        for each in data:
            yield from fields(each, f"{path}[]")


@pytest.fixture(scope="module")
def copy(shared_project):
    shutil.copytree(STORED, shared_project.folder, dirs_exist_ok=True)
    return shared_project


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_is_read_whole(name):
    again = json.loads(as_json(results_of(name)))
    assert dict(leaves(stored(name))).items() <= dict(leaves(again)).items()


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_can_be_shown_in_every_format(name):
    results = results_of(name)
    texts = [Renderer().report(results), render_page(results, lambda f: (STORED / f).read_text())]
    for text in (*texts, FORMATS["junit"](results)):
        assert all(each.file in text for each in results)
    for kind in ("github", "sarif"):
        assert all(f.message in FORMATS[kind](results) for each in results for f in each.findings)


def test_a_stored_fix_still_applies():
    fix = results_of("fix")[0].findings[0].fix
    mended = apply_edits((STORED / "wrong.py").read_text(), fix.edits)
    assert mended == (STORED / "right.py").read_text()


def test_the_settings_are_read_whole():
    expected = {
        "paths": (str(STORED / "marks.py"), str(STORED / "generated")),
        "exclude": ("generated/scratch_*.py",),
        "seed": 3,
        "timeout": 90,
        "jobs": 1,
        "strict": False,
        "thorough": False,
        "discover": False,
        "python": str(STORED / "envs" / "science"),
        "format": "json",
        "unsafe_fixes": False,
    }
    assert asdict(read_configuration(STORED)).items() >= expected.items()


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_same_files_get_the_same_verdicts_and_fields(copy, name):
    """The report "pass" is that of the marks and the generated code."""
    old, new = (
        stored(name),
        json.loads(copy.check("--python", sys.executable, *ARGUMENTS[name]).stdout),
    )
    keys = "file", "line", "function", "derivative", "status"
    assert new["version"] == old["version"]
    for before, now in zip(old["checks"], new["checks"], strict=True):
        assert [now[key] for key in keys] == [before[key] for key in keys]
        assert set(fields(before)) - set(fields(now)) == set()


def test_the_pictures_have_the_same_fields(copy, monkeypatch):
    drawn = []
    monkeypatch.chdir(copy.folder)
    monkeypatch.setattr(check, "write_page", lambda path, results, run: drawn.extend(results))
    assert check.main(["wrong.py", "--python", sys.executable, "--report", "page.html"]) == 1
    assert set(fields(stored("pictures"))) - set(fields(json.loads(as_json(drawn)))) == set()


def test_generated_code_is_replaced_and_not_doubled(copy):
    copy.write("again.py", copy.read("generated/numpy_target.py").replace("** 2", "** 3"))
    assert copy.generate("again.py::spring", "--write", "--python", sys.executable).returncode == 0
    assert copy.read("again.py").count("def ") == 2
    assert copy.statuses("again.py", "--python", sys.executable) == {"spring_gradient": "pass"}

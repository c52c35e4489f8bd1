"""The examples in the docs do what the docs say. `frameworks/test_guides.py` has the rest."""

import runpy

import pytest

from doc_pages import GUIDES, PAGES, follow_transcripts, matches, page
from dstar_core.source.text import remember
from findings_page import PAGE, examples_in, rendered

FINDINGS = examples_in(PAGE.read_text(encoding="utf-8"))
ORDINARY = [each for each in PAGES if each not in GUIDES and each.path != PAGE]
WITH_SNIPPETS = [each for each in ORDINARY if each.snippets]
WITH_OUTPUT = [each for each in WITH_SNIPPETS if "```\n\n```text\n" in each.text]
MARKED = {
    f"{each.path.stem.replace('-', '_')}_{number}.py": block.text
    for each in WITH_SNIPPETS
    for number, block in enumerate(each.snippets)
    if block.has_pairs
}


@pytest.fixture(scope="module")
def checks_by_file(shared_project):
    files = {f"{code}.py": text for code, text in FINDINGS.items()} | MARKED
    for name, text in files.items():
        shared_project.write(name, text)
    checks = shared_project.checks(*(name for name in files if name != "timeout.py"))
    checks += shared_project.checks("timeout.py", "--timeout", 1)
    return {name: [each for each in checks if each["file"] == name] for name in files}


@pytest.mark.parametrize("code", FINDINGS)
def test_each_finding_has_an_example_that_gives_it(code, checks_by_file):
    checks = checks_by_file[f"{code}.py"]
    assert code in [finding["code"] for each in checks for finding in each["findings"]]


def test_the_page_of_findings_is_current():
    text = PAGE.read_text(encoding="utf-8")
    assert text == rendered(text), "run `python tests/findings_page.py`"


@pytest.mark.parametrize("name", MARKED)
def test_an_example_with_marks_passes(name, checks_by_file):
    assert {each["status"] for each in checks_by_file[name]} == {"pass"}


@pytest.mark.parametrize("page", [e for e in WITH_SNIPPETS if e not in WITH_OUTPUT], ids=str)
def test_the_python_examples_run(page, tmp_path):
    for number, block in enumerate(page.snippets):
        (path := tmp_path / f"example_{number}.py").write_text(block.text, encoding="utf-8")
        runpy.run_path(str(path))


@pytest.mark.parametrize("page", WITH_OUTPUT, ids=str)
def test_the_python_examples_print_what_is_shown(page, capsys):
    namespace = {}
    for number, block in enumerate(page.snippets):
        remember(file := f"<{page} {number}>", block.text)
        exec(compile(block.text, file, "exec"), namespace)
        printed = capsys.readouterr().out.strip() + "\n"
        if following := page.text.partition(f"{block.text}```\n\n```text\n")[2]:
            assert matches(following.partition("```")[0], printed), printed


@pytest.mark.parametrize("page", [each for each in ORDINARY if each.blocks("console")], ids=str)
def test_the_commands_print_what_is_shown(page, project):
    follow_transcripts(page, project)


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_a_named_file_has_a_transcript_that_can_run_it(page):
    assert page.blocks("console") or page.snippets == page.blocks("python")


def test_the_note_on_a_skipped_statement_is_the_one_that_is_printed(project):
    project.write(
        "model.py",
        """
        from types import SimpleNamespace

        gains = [1.0]
        model = SimpleNamespace(gains=gains, stiffen=gains.append)
        def f(x): return model.gains[-1] * x**2
        def df(x): return 6 * x
        # dstar: check(f, df)
        model.stiffen(3)
        """,
    )
    [shown] = [line for line in page("loading").prose.splitlines() if "= line 8" in line]
    assert shown.strip() in project.check().stdout


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("a 1\nb 2\nc 3\n", True),
        ("a ...\n...\nc 3\n", True),
        ("a 1\nc 3\n", False),
        ("a 1\nb 2\n", False),
        ("a ... 2\nc 3\n", False),
        ("...\nc 3\n...\na 1\n...\n", False),
    ],
)
def test_only_dots_leave_output_out(shown, expected):
    assert matches(shown, "a 1\nb 2\nc 3\n") is expected

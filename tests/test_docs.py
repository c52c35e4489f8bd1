"""The examples in the docs do what the docs say."""

import re
import runpy
from pathlib import Path

import pytest

from dstar_core.source.text import remember
from findings_page import PAGE, examples_in, rendered

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
EXAMPLES = examples_in(PAGE.read_text())


@pytest.fixture(scope="module")
def codes_by_file(shared_project):
    for code, text in EXAMPLES.items():
        shared_project.write(f"{code}.py", text)
    quick = [f"{code}.py" for code in EXAMPLES if code != "timeout"]
    checks = shared_project.checks(*quick) + shared_project.checks("timeout.py", "--timeout", 1)
    return {each["file"]: [finding["code"] for finding in each["findings"]] for each in checks}


@pytest.mark.parametrize("code", EXAMPLES)
def test_each_finding_has_an_example_that_gives_it(code, codes_by_file):
    assert code in codes_by_file[f"{code}.py"]


def test_the_page_of_findings_is_current():
    page = PAGE.read_text()
    assert page == rendered(page), "run `python tests/findings_page.py`"


def test_the_readme_shows_what_the_command_prints(project):
    project.write("examples/spring.py", (ROOT / "examples" / "spring.py").read_text())
    shown = re.search(r"```console\n.*?\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert set(shown.splitlines()) <= set(project.check("examples/spring.py").stdout.splitlines())


def test_the_examples_of_marks_pass(project):
    blocks = BLOCK.findall((ROOT / "docs" / "marks.md").read_text())
    for number, text in enumerate(blocks):
        project.write(f"example_{number}.py", text)
    assert {each["status"] for each in project.checks()} == {"pass"}


@pytest.mark.parametrize("page", ["array-code", "generating", "control-flow", "compiling"])
def test_the_examples_of_generating_run(page, tmp_path):
    blocks = BLOCK.findall((ROOT / "docs" / f"{page}.md").read_text())
    assert blocks
    for number, text in enumerate(blocks):
        (tmp_path / f"example_{number}.py").write_text(text)
        runpy.run_path(str(tmp_path / f"example_{number}.py"))


def test_the_walk_through_the_layers_shows_what_it_prints(capsys):
    page, namespace = (ROOT / "docs" / "architecture.md").read_text(), {}
    blocks = re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page, re.DOTALL)
    assert len(blocks) > 4
    for number, (code, shown) in enumerate(blocks):
        remember(file := f"<block {number}>", code)
        exec(compile(code, file, "exec"), namespace)
        assert capsys.readouterr().out.strip() == shown.strip()

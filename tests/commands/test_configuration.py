"""`[tool.dstar]`, and which files a folder gives."""

import json
import re
from importlib.metadata import version

import pytest
from samples import BAD_MARK, RIGHT, UNMARKED, WRONG


def test_keys_apply_from_a_subfolder_and_flags_win(project):
    project.write(
        "pyproject.toml",
        """
        [tool.dstar]
        paths = ["src"]
        exclude = ["src/old/"]
        format = "json"
        seed = 5
        jobs = 1
        """,
    )
    for name in ("src/model.py", "src/old/model.py", "other.py"):
        project.write(name, WRONG)
    below = type(project)(project.folder / "src")
    (configured,) = json.loads(below.check().stdout)["checks"]
    assert configured["file"] == "model.py"
    (flagged,) = below.checks("old/model.py", "--seed", 0)
    assert flagged["file"] == "old/model.py"
    assert flagged["findings"][0]["inputs"] != configured["findings"][0]["inputs"]


def test_both_commands_take_the_configured_interpreter(project):
    project.write("pyproject.toml", '[tool.dstar]\npython = "envs/absent"\nformat = "json"')
    project.write("model.py", RIGHT)
    message = f"cannot run {project.folder / 'envs/absent'}"
    assert f"error[no-interpreter]: {message}" in project.check("--format", "text").stdout
    assert message in project.generate("model.py::f").stderr


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("timout = 3", "did you mean `timeout`?"),
        ('strict = "yes"', "`true` or `false`"),
        ("jobs = true", "a whole number from 1"),
        ('paths = "src"', "a list of strings"),
        ('format = "sariff"', "did you mean `sarif`?"),
        ("seed = = 1", "cannot read the configuration"),
    ],
)
def test_a_mistake_names_its_line(project, line, hint):
    project.write("pyproject.toml", f"[tool.other]\njobs = 1\n[tool.dstar]\n{line}\n")
    done = project.check()
    assert done.returncode == 2
    assert done.stderr.startswith("pyproject.toml:4: error: ")
    assert hint in done.stderr


def test_a_walk_skips_what_is_ignored_or_installed(project):
    project.write(".gitignore", "build/\n/top.py\n*_made.py\n!\n[z-a]\n")
    project.write("lib/.gitignore", "!kept_made.py\r\nlocal.py\r\n")
    project.write("env/pyvenv.cfg", "")
    project.write("conda/conda-meta/history", "")
    taken = ["lib/kept_made.py", "lib/top.py", "local.py"]
    skipped = ["top.py", "lib/a_made.py", "lib/local.py", "lib/build/a.py", "env/a.py"]
    skipped += ["conda/a.py", "node_modules/a.py", "x/site-packages/a.py", ".tox/a.py"]
    for name in taken + skipped:
        project.write(name, BAD_MARK)
    (project.folder / "dangling.py").symlink_to("absent.py")

    def files(*paths):
        return sorted(each["file"] for each in project.checks("--jobs", 1, *paths))

    assert files() == taken
    assert files("lib", "top.py", "env/a.py") == ["env/a.py", *taken[:2], "top.py"]
    assert files("lib/build") == ["lib/build/a.py"]


def test_a_walk_takes_notebooks_and_any_names(project):
    def notebook(kind):
        cell = {"cell_type": kind, "metadata": {}, "source": RIGHT.splitlines(True)}
        return json.dumps({"cells": [cell], "metadata": {}, "nbformat": 4, "nbformat_minor": 5})

    project.write("code.ipynb", notebook("code"))
    project.write("prose.ipynb", notebook("markdown"))
    project.write("my modèles/模型 1.py", RIGHT.replace("# dstar: ", "#dstar:"))
    statuses = {each["file"]: each["status"] for each in project.checks("--jobs", 1)}
    assert statuses == {"code.ipynb": "pass", "my modèles/模型 1.py": "pass"}


def test_a_run_without_marks_lists_guesses_and_runs_nothing(project):
    project.write("model.py", "K = open('ran', 'w').write('abc')\n" + UNMARKED.replace("3", "K"))
    done = project.check()
    assert (done.returncode, done.stdout) == (2, "")
    assert re.search(r"model\.py:\d+: df against f\n.*--discover", done.stderr)
    assert not (project.folder / "ran").exists()


def test_a_guess_that_matches_nowhere_fails_only_a_strict_run(project):
    project.write("pyproject.toml", "[tool.dstar]\ndiscover = true\nstrict = true\njobs = 1")
    project.write("model.py", UNMARKED)
    project.write("unrelated.py", "import math\n" + UNMARKED.replace("3 * x**2", "math.cos(9 * x)"))
    done = project.check("--no-strict")
    assert done.returncode == 0
    assert "warning[unmatched-guess]" in done.stdout
    assert project.check().returncode == 1


@pytest.mark.parametrize("command", ["dstar-check", "dstar-generate"])
def test_the_version(project, command):
    assert project.run(command, "--version").stdout == f"{command} {version('dstar-check')}\n"

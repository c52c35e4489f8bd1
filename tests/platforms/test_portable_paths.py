"""Backslashes, letters beyond ASCII, patterns and interpreters on the command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from portable import BAD_MARK, RIGHT, WRONG, on_windows, run

from dstar_check.files.shell import command_line
from dstar_check.worker.process import choose_interpreter
from dstar_check.worker.stacks import users_line

FOLDERS = ["Users/xavier", "users/ursula", "xfem/u1234", "é/xe9", "θ😀", "Lib", "U0001f600/x64"]


def checks(project, *arguments):
    return json.loads(run(project, "dstar-check", "--format", "json", *arguments).stdout)["checks"]


@pytest.mark.parametrize("folder", FOLDERS)
@pytest.mark.parametrize("is_saved", [True, False])
def test_a_dumped_stack_names_the_file(tmp_path, folder, is_saved):
    file = tmp_path / folder / "modèle.py"
    file.parent.mkdir(parents=True)
    if is_saved:
        file.touch()
    code = compile("import faulthandler\nfaulthandler.dump_traceback(log)", str(file), "exec")
    with open(tmp_path / "log", "w+") as log:
        exec(code, {"log": log})
    span = users_line((tmp_path / "log").read_text(), [])
    assert (span.file, span.line) == (str(file), 2)


def test_the_standard_library_is_not_the_users():
    log = f'  File "{json.__file__}", line 5 in loads\n  File "model.py", line 3 in f\n'
    assert users_line(log, []).file == "model.py"


@pytest.mark.parametrize(
    ("statement", "code", "seconds"),
    [("threading.Event().wait()", "timeout", 20), ("os.abort()", "crash", 200)],
)
def test_a_hang_or_a_crash_is_placed_on_its_line(project, statement, code, seconds):
    name = "Users/xavier/xfé/model.py"
    project.write(
        name, "import os, threading\n" + RIGHT.replace("return 3", f"{statement}\n    return 3")
    )
    ((finding,),) = (each["findings"] for each in checks(project, "--timeout", seconds))
    assert (finding["code"], finding["file"], finding["line"]) == (code, name, 8)


def test_piped_output_is_utf8(project):
    project.write("θ.py", WRONG)
    done = run(project, "dstar-check")
    assert done.returncode == 1
    assert "θ.py:7" in done.stdout.decode() and "-3 * θ**2" in done.stdout.decode()
    assert "'λ.py'" in run(project, "dstar-run", "λ.py").stderr.decode()


def test_patterns_are_expanded(project):
    for name in ("a.py", "b.py", "c.txt", "[1]/d.py", "deep/er/e.py", "deep/er/left.py"):
        project.write(name, BAD_MARK)
    patterns = "*.py", os.path.join("[1]", "*.py"), "deep/**/?.py", "absent*.py"
    found = {each["file"]: each["findings"][0]["message"] for each in checks(project, *patterns)}
    assert found.keys() == {"a.py", "b.py", "[1]/d.py", "deep/er/e.py", "absent*.py"}
    assert "no file matches" in found["absent*.py"]


@pytest.mark.parametrize("place", ["bin/python", "Scripts/python.exe", "python.exe"])
def test_an_environment_stands_for_its_interpreter(project, place):
    python = project.write(f"env/{place}", "")
    assert choose_interpreter(str(project.folder / "env"), project.folder) == str(python)


@on_windows
def test_code_runs_on_the_python_at_the_top_of_a_folder(project):
    if not Path(sys.base_prefix, "Lib/site-packages/numpy").is_dir():
        pytest.skip("the base interpreter has no NumPy")
    guard = "import sys\nK = 3 if sys.prefix == sys.base_prefix else 4\n"
    project.write("model.py", guard + RIGHT.replace("3 * θ", "K * θ"))
    assert [each["status"] for each in checks(project, "--python", sys.base_prefix)] == ["pass"]


def test_a_suggested_command_suits_the_systems_shell():
    words = ["my model.py::f", os.path.join("src", "a.py"), "x[0]"]
    line = command_line(sys.executable, "-c", "import sys; print(sys.argv[1:])", *words)
    done = subprocess.run(line, shell=True, capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == str(words)

"""The commands work once installed, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
UV = shutil.which("uv")


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def copy_working_tree(copy):
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    return copy


def as_wheel(source):
    build = (UV, "build", "--wheel", "-o") if UV else (sys.executable, "-m", "pip", "wheel", "-w")
    run(*build, source / "dist", source)
    return next((source / "dist").glob("dstar_check-*.whl"))


def as_git_url(source):
    author = "-c", "user.name=Test", "-c", "user.email=test@example.invalid"
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", *author, "commit", "--no-gpg-sign", "-m", "Copy the project", cwd=source)
    return f"git+{source.as_uri()}"


def install(requirement, environment):
    """The folder of the new environment's commands."""
    commands = environment / ("Scripts" if os.name == "nt" else "bin")
    if UV:
        run(UV, "venv", "--python", sys.executable, environment)
        run(UV, "pip", "install", "--python", environment, requirement)
    else:
        run(sys.executable, "-m", "venv", environment)
        run(commands / "python", "-m", "pip", "install", requirement)
    return commands


@pytest.mark.install
@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_installed_commands_check_and_generate(package, project, course, tmp_path_factory):
    source = copy_working_tree(tmp_path_factory.mktemp("source"))
    project.commands = install(package(source), tmp_path_factory.mktemp("environment"))
    shutil.rmtree(source, ignore_errors=True)
    project.write("course.py", course)
    done = project.check("course.py")
    assert done.returncode == 1
    assert "course.py:39:" in done.stdout
    assert project.generate("course.py::f", "--write").returncode == 0
    assert project.statuses() == {"f_gradient": "pass", "f_derivatives": "fail"}

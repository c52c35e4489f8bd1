"""A folder of a user's files, and the installed commands run in it."""

import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--rewrite-expected", action="store_true", help="rewrite tests/expected")
    parser.addoption("--thorough", action="store_true", help="also run the tests that take long")


def pytest_collection_modifyitems(config, items):
    if not (config.option.thorough or config.option.file_or_dir):
        long = [each for each in items if each.get_closest_marker("thorough")]
        items[:] = [each for each in items if not each.get_closest_marker("thorough")]
        config.hook.pytest_deselected(items=long)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """dstar's caches start empty, away from the home folder. The installers keep their own."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    with pytest.MonkeyPatch.context() as patch:
        for variable, name in (("UV_CACHE_DIR", "uv"), ("PIP_CACHE_DIR", "pip")):
            patch.setenv(variable, os.environ.get(variable, str(usual / name)))
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        # Without cached bytecode, most of each command's time goes on compiling NumPy.
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        yield


class Project:
    def __init__(self, folder, commands=Path(sys.executable).parent):
        self.folder, self.commands = folder, commands

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(textwrap.dedent(text).lstrip("\n").encode())
        return path

    def read(self, name):
        return (self.folder / name).read_bytes().decode()

    def run(self, command, *arguments):
        hidden = ("VIRTUAL_ENV", "PYTHONPATH")
        done = subprocess.run(
            [self.commands / command, *map(str, arguments)],
            cwd=self.folder,
            env={name: value for name, value in os.environ.items() if name not in hidden},
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert "Traceback" not in done.stdout + done.stderr
        return done

    def check(self, *arguments):
        return self.run("dstar-check", *arguments)

    def generate(self, *arguments):
        return self.run("dstar-generate", *arguments)

    def checks(self, *arguments):
        return json.loads(self.check("--format", "json", *arguments).stdout)["checks"]

    def statuses(self, *arguments):
        return {each["derivative"]: each["status"] for each in self.checks(*arguments)}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="module")
def shared_project(tmp_path_factory):
    """For tests that share one run over many files."""
    return Project(tmp_path_factory.mktemp("project"))


@pytest.fixture(scope="session")
def course():
    return (Path(__file__).parents[1] / "examples" / "course.py").read_text()


@pytest.fixture(scope="session")
def mended_course(course):
    return course.replace("+ np.dot(w, v) * d_uu", "- np.dot(w, v) * d_uu")

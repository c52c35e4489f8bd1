"""Compiled code on disk: when it serves again, and when it must not."""

import json
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from compilers import COMMAND, needs_compiler, output_of, start
from complex_step import assert_close, jacobian

import dstar_core
from dstar_core import compiled

pytestmark = [needs_compiler, pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")]

MODEL = """
import numpy as np

SCALE = 2.0
SHORT, LONG = np.array([1.0, 2.0]), np.linspace(0, 1, 100)

class Settings:
    rate = 3.0

def helper(x):
    return x * x

def f(x):
    return SCALE * helper(x[0]) + Settings.rate * x[1] + SHORT[1] * x[2] + LONG[70] * x[3]

if __name__ == "__main__":
    from dstar_core import compiled
    print(compiled(f)(np.arange(1.0, 6.0)).tolist())
"""
X, GRADIENT = np.arange(1.0, 6.0), np.array([4, 3, 2, 70 / 99, 0])


class Workshop:
    """A model, an empty cache, and a compiler that counts its runs."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.log, self.model = folder, folder / "log", folder / "model.py"
        self.model.write_text(MODEL)
        self.log.touch()
        compiler, log = folder / "cc", shlex.quote(str(self.log))
        compiler.write_text(f'#!/bin/sh\necho >> {log}\nexec {shlex.join(COMMAND)} "$@"\n')
        compiler.chmod(0o755)
        monkeypatch.setenv("CC", shlex.quote(str(compiler)))
        monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "cache"))

    def has_compiled(self):
        """Since this was last asked."""
        runs = self.log.read_text()
        self.log.write_text("")
        return bool(runs)

    def load(self, source=MODEL):
        file = self.folder / f"model_{len(list(self.folder.iterdir()))}.py"
        file.write_text(source)
        names = {"__name__": "model"}
        exec(compile(source, str(file), "exec"), names)
        return names


@pytest.fixture
def workshop(tmp_path, monkeypatch):
    return Workshop(tmp_path, monkeypatch)


def assert_answers(process):
    assert_close(np.array(json.loads(output_of(process))), GRADIENT)


def test_processes_share_the_cache_until_dstar_changes(workshop, tmp_path):
    for process in [start(workshop.model) for _ in range(3)]:
        assert_answers(process)
    assert workshop.has_compiled()
    assert [each.suffix for each in (tmp_path / "cache/dstar/compiled").iterdir()] == [".zip"]
    copy = shutil.copytree(Path(dstar_core.__file__).parent, tmp_path / "dstar_core")
    assert_answers(start(workshop.model))
    assert not workshop.has_compiled()
    with open(copy / "native/c/memory.h", "a") as header:
        header.write("\n")
    assert_answers(start(workshop.model))
    assert workshop.has_compiled()


def test_changes_to_the_source_are_noticed(workshop):
    assert_close(compiled(workshop.load()["f"])(X), GRADIENT)
    for old, new in [
        ("+ Settings", "- Settings"),
        ("x * x", "x * x * x"),
        ("SCALE = 2.0", "SCALE = 2.5"),
        ("rate = 3.0", "rate = 4.0"),
        ("[1.0, 2.0]", "[1.0, 7.0]"),
        ("(0, 1, 100)", "(0, 2, 100)"),
    ]:
        f = workshop.load(MODEL.replace(old, new))["f"]
        assert_close(compiled(f)(X), jacobian(f, X))
    workshop.has_compiled()
    assert_close(compiled(workshop.load()["f"])(X), GRADIENT)
    assert not workshop.has_compiled()


def test_changes_between_calls_are_noticed(workshop):
    names = workshop.load()
    gradient = compiled(names["f"])
    assert_close(gradient(X), GRADIENT)
    for change in ["SCALE = 5.0", "Settings.rate = 1.0", "SHORT[1] = 9", "helper = np.sin"]:
        exec(change, names)
        assert_close(gradient(X), jacobian(names["f"], X))
    workshop.has_compiled()
    names["LONG"] *= 3
    assert_close(gradient(X), jacobian(names["f"], X))
    assert not workshop.has_compiled()


def test_a_damaged_entry_is_built_again(workshop, tmp_path):
    f = workshop.load()["f"]
    compiled(f)(X)
    (entry,) = (tmp_path / "cache").rglob("*.zip")
    whole = entry.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + b"\xcc" * 64 + whole[middle + 64 :]):
        entry.write_bytes(damaged)
        workshop.has_compiled()
        assert_close(compiled(f)(X), GRADIENT)
        assert workshop.has_compiled()
    assert_close(compiled(f)(X), GRADIENT)
    assert not workshop.has_compiled()


def test_a_cache_that_cannot_be_written_is_done_without(workshop, tmp_path):
    (tmp_path / "cache").write_text("a file, not a folder")
    assert_close(compiled(workshop.load()["f"])(X), GRADIENT)

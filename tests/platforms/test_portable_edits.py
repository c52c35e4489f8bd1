"""Patches, fixes and generated code keep the way in which a file was saved."""

import json
import re
import runpy
import shutil
import subprocess
import sys

import pytest
from portable import RIGHT, WRONG, run


def notebook(text):
    cell = {"cell_type": "code", "metadata": {}, "source": text.splitlines(True)}
    return json.dumps({"cells": [cell], "nbformat": 4}, indent=1, ensure_ascii=False).encode()


def crlf(text):
    return text.replace("\n", "\r\n")


def compact(text):
    """So short that the first line, with any byte-order mark, is in the patch."""
    return text.replace(":\n    return θ**3\n\n", ": return θ**3")


MANNERS = {
    "plain.py": lambda text: text.encode(),
    "src/deep/crlf.py": lambda text: crlf(text).encode(),
    "src/bom θ.py": lambda text: crlf(compact(text)).encode("utf-8-sig"),
    "latin.py": lambda text: ("# coding: latin-1\n" + text.replace("θ", "é")).encode("latin-1"),
    "unended.py": lambda text: crlf(text.rstrip()).encode(),
    "cells.ipynb": notebook,
}


def write_all(project, text):
    for name, encode in MANNERS.items():
        project.write(name, "").write_bytes(encode(text))


def assert_mended(project):
    found = {name: (project.folder / name).read_bytes() for name in MANNERS}
    assert found == {name: encode(RIGHT) for name, encode in MANNERS.items()}


@pytest.fixture(scope="module")
def patch(shared_project):
    write_all(shared_project, WRONG)
    return run(shared_project, "dstar-check", "--diff", "--jobs", 1).stdout


def apply_strictly(folder, patch):
    """Each file has one hunk, whose old side must be in it byte for byte."""
    for part in re.split(rb"(?m)^--- ", patch)[1:]:
        title, _, _, hunk = part.split(b"\n", 3)
        assert not re.search(rb"[\\\r]", title)
        lines = re.findall(rb"([-+ ])([^\n]*)(\n\\ No newline at end of file)?\n", hunk)
        old, new = (
            b"".join(text + b"\n" * (not last) for sign, text, last in lines if sign != other)
            for other in (b"+", b"-")
        )
        file = folder / title.decode().rstrip("\t")
        assert file.read_bytes().count(old) == 1
        file.write_bytes(file.read_bytes().replace(old, new))


def test_a_patch_holds_the_bytes_on_disk(project, patch):
    write_all(project, WRONG)
    assert b"\n \xef\xbb\xbfdef f" in patch
    apply_strictly(project.folder, patch)
    assert_mended(project)


@pytest.mark.parametrize("command", ["git -c core.autocrlf=false apply -p0", "patch --binary -p0"])
def test_the_usual_tools_apply_it(project, patch, command):
    if not shutil.which(command.split()[0]) or (command[0] == "p" and sys.platform != "linux"):
        pytest.skip("the tool is missing")
    write_all(project, WRONG)
    subprocess.run(command.split(), input=patch, cwd=project.folder, check=True, timeout=120)
    assert_mended(project)


def test_fixes_keep_every_other_byte(project):
    write_all(project, WRONG)
    assert run(project, "dstar-check", "--fix", "--jobs", 1).returncode == 0
    assert_mended(project)


def test_generated_code_keeps_its_line_ends(project):
    project.write("model.py", "def f(θ):\n    return θ**3\n")
    command = project, "dstar-generate", "model.py::f", "--write", "--output", "slope.py"
    assert run(*command).returncode == 0
    output = project.folder / "slope.py"
    (slope,) = (v for k, v in runpy.run_path(str(output)).items() if k.startswith("f_"))
    assert slope(2.0) == 12.0
    assert b"\r" not in output.read_bytes()
    output.write_bytes(checked_out := output.read_bytes().replace(b"\n", b"\r\n"))
    assert b"is up to date" in run(*command).stdout
    assert output.read_bytes() == checked_out

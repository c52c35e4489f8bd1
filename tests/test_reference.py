"""The docs' links resolve, and the reference pages list just what the product has."""

import dataclasses
import importlib
import inspect
import re
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest

import dstar_check
import dstar_core
from doc_pages import PAGES, ROOT, Page, page
from dstar_check import pytest_plugin, results
from dstar_check.configuration import Configuration, read_configuration

COMMANDS = ["dstar-check", "dstar-run", "dstar-generate", "dstar-lsp"]
FLAG = re.compile(r"(?<![\w-])--?[a-z][\w-]*")


def links_of(page):
    without_code = re.sub(r"`[^`\n]*`", "", page.prose)
    return [each for each in re.findall(r"\]\(([^)\s]+)\)", without_code) if "://" not in each]


def anchors_of(path):
    """As GitHub makes them."""
    titles = re.findall(r"^#+ (.*)", Page(path).prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles}


def first_column(text):
    """The names in backticks in the first column of the tables."""
    return set(re.findall(r"`([^`]+)`", " ".join(re.findall(r"^\|[^|]*", text, re.MULTILINE))))


@cache
def flags_of(command):
    if command == "pytest":
        flags = []
        group = SimpleNamespace(addoption=lambda flag, **options: flags.append(flag))
        pytest_plugin.pytest_addoption(SimpleNamespace(getgroup=lambda name: group))
        return set(flags)
    program = Path(sys.executable).with_name(command)
    text = subprocess.run([program, "--help"], capture_output=True, text=True, check=True).stdout
    starts = re.findall(r"^  (-.*?)(?:  |$)", text, re.MULTILINE)
    return set(FLAG.findall(" ".join(starts))) - {"-h", "--help"}


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_links_and_anchors_resolve(page):
    broken = []
    for link in links_of(page):
        file, _, anchor = link.partition("#")
        path = page.path.parent / file if file else page.path
        if not path.exists() or (anchor and anchor not in anchors_of(path)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    pages = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md")}
    assert pages <= set(links_of(Page(ROOT / "README.md")))


@pytest.mark.parametrize("command", [*COMMANDS, "pytest"])
def test_the_reference_has_just_the_flags_of_each_command(command):
    section = page("commands").section(command)
    listed = " ".join(first_column(section)) or section
    assert set(FLAG.findall(listed)) == flags_of(command)


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_the_command_lines_use_flags_that_exist(page):
    lines = re.findall(rf"^ *(?:uv run )?((?:{'|'.join(COMMANDS)}) .*)", page.text, re.MULTILINE)
    for line in lines:
        command, *words = shlex.split(line, comments=True)
        if command == "dstar-run":  # what follows the script or the module is the program's
            words = re.split(r"\.py\b| -m ", " " + " ".join(words))[0].split()
        assert set(FLAG.findall(" ".join(words))) <= flags_of(command), line


@pytest.mark.parametrize("package", [dstar_core, dstar_check], ids=lambda each: each.__name__)
def test_the_reference_has_every_public_name(package):
    listed = {name.partition("(")[0] for name in first_column(page("api").text)}
    assert set(package.__all__) <= listed


@pytest.mark.parametrize(
    ("function", "name"),
    [
        ("dstar_core.derivative_of", "marks"),
        ("dstar_core.generate", "generating"),
        ("dstar_core.compiled", "compiling"),
    ],
)
def test_every_option_is_in_a_table(function, name):
    module, _, attribute = function.partition(".")
    signature = inspect.signature(getattr(importlib.import_module(module), attribute))
    listed = {each.partition("=")[0] for each in first_column(page(name).text)}
    assert set(signature.parameters) - {"function"} <= listed


@pytest.mark.parametrize(
    ("title", "record"),
    [
        ("Check", results.Result),
        ("Finding", results.Finding),
        ("Fix", results.Fix),
        ("Stage", results.StageScore),
        ("Evidence", results.CheckEvidence),
    ],
)
def test_the_reference_has_just_the_fields_of_the_json(title, record):
    section, fields = page("json").section(title), {e.name for e in dataclasses.fields(record)}
    fields -= {"discovery"}  # which only the editor asks for
    span = {"file", "line", "column", "end_line", "end_column"}
    assert first_column(section) | (span if "the fields of a span" in section else set()) == fields


def test_the_reference_has_just_the_settings(tmp_path):
    keys = {each.name.replace("_", "-") for each in dataclasses.fields(Configuration)} - {"root"}
    assert first_column(page("settings").section("pyproject.toml")) == keys
    (tmp_path / "pyproject.toml").write_text(page("settings").blocks("toml")[0].text)
    assert read_configuration(tmp_path).discover

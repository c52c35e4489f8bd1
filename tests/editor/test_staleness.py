"""A pass never outlives the code and the data that it was given for."""

import ntpath
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest
from editing import PAIR, WRONG
from lsprotocol import types

from dstar_check.files.stamps import spelling_of

pytestmark = pytest.mark.thorough

MODEL = "from helpers import slope\n" + PAIR.replace("2 * x", "slope(x)")


def helper(factor):
    return f"def slope(x):\n    return {factor} * x\n"


def write(file, text):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)


def link(path, target):
    try:
        path.symlink_to(target, target_is_directory=True)
    except OSError:
        pytest.skip("this system lets the user make no links")


async def lenses(editor, name):
    request = types.CodeLensParams(editor.document(name))
    found = await editor.client.text_document_code_lens_async(request)
    return " ".join(each.command.title for each in found)


async def test_files_on_disk_are_watched_without_the_clients_help(editor):
    await editor.start(status=True, debounce=0)
    editor.open("model.py", MODEL)
    await editor.status("model.py", "error")
    for name, text, state in [
        ("helpers.py", helper(2), "pass"),  # it did not exist
        ("helpers.py", helper(3), "fail"),
        ("factor.txt", "2", "fail"),
        ("helpers.py", "import numpy\nK = numpy.loadtxt('factor.txt')\n" + helper("K"), "pass"),
        ("factor.txt", "3", "fail"),
        ("helpers/__init__.py", helper(2), "pass"),  # a package hides the module
        ("pyproject.toml", '[tool.dstar]\npython = "./nowhere"\n', "error"),
    ]:
        write(editor.folder / name, text)
        await editor.status("model.py", state)
    [found] = await editor.diagnostics("model.py")
    assert "the setting `dstar.python`" in found.message


async def test_where_nothing_may_run_the_pass_is_withdrawn(editor):
    await editor.start(status=True, run="request")
    write(editor.folder / "helpers.py", helper(2))
    editor.open("model.py", MODEL)
    params = types.ExecuteCommandParams("dstar.checkDocument", arguments=[editor.uri("model.py")])
    await editor.client.workspace_execute_command_async(params)
    assert "passes" in await lenses(editor, "model.py")
    write(editor.folder / "helpers.py", helper(30))
    assert "passes" not in await lenses(editor, "model.py")  # sooner than the next look at the disk
    await editor.status("model.py", "idle")


async def test_saving_a_helper_checks_its_users_again(editor):
    await editor.start(status=True, run="save", debounce=0)
    editor.open("helpers.py", helper(2))
    editor.open("model.py", MODEL)
    await editor.status("model.py", "pass")
    editor.change("helpers.py", helper(3))
    await editor.status("model.py", "idle")
    editor.save("helpers.py")
    await editor.status("model.py", "fail")


async def test_a_change_during_the_check_is_not_missed(editor):
    await editor.start(status=True)
    # Once it has been read, the helper is replaced by a wrong one.
    write(editor.folder / "next.txt", helper(3))
    swap = "import os\nK = os.replace('next.txt', __file__) or 2\n"
    write(editor.folder / "helpers.py", swap + helper("K"))
    editor.open("model.py", MODEL)
    await editor.status("model.py", "fail")
    assert "pass" not in [each.state for each in editor.statuses]


async def test_code_that_rewrites_its_own_data_is_not_checked_for_ever(editor):
    await editor.start(status=True)
    renew = "open('new.txt', 'w').write('2') and os.replace('new.txt', 'k.txt')"
    text = f"import os\ndef renewed():\n    k = open('k.txt').read()\n    {renew}\n    return k\n"
    write(editor.folder / "k.txt", "2")
    editor.open("model.py", text + "K = float(renewed())\n" + PAIR.replace("2 * x", "K * x"))
    assert await editor.status("model.py", "pass") == "1 of 1 pass"


async def test_an_unsaved_helper_counts_under_any_of_its_paths(editor):
    await editor.start(status=True, debounce=0)
    (editor.folder / "real").mkdir()
    link(editor.folder / "link", editor.folder / "real")
    editor.open("link/helpers.py", helper(2))
    editor.open("real/model.py", MODEL)
    await editor.status("real/model.py", "pass")
    editor.change("link/helpers.py", helper(-2))
    await editor.status("real/model.py", "fail")
    editor.open("real/helpers.py", helper(2))  # a second tab, which shows what is on disk
    assert "fails" in await lenses(editor, "real/model.py")
    assert await editor.diagnostics("link/helpers.py", bool)
    await editor.perform((await editor.actions("link/helpers.py", 2))["Change to `return 2 * x`"])
    assert editor.text("link/helpers.py") == helper(2)
    await editor.status("real/model.py", "pass")


def test_case_is_ignored_only_where_the_system_ignores_it(tmp_path, monkeypatch):
    lower, upper = tmp_path / "helpers.py", tmp_path / "HELPERS.py"
    lower.write_text("lower")
    upper.write_text("upper")
    is_one_file = lower.read_text() == "upper"
    assert (spelling_of(str(upper), [str(lower)]) is not None) == is_one_file
    if not is_one_file:  # two names for one file, as on a disk that ignores case
        upper.unlink()
        os.link(lower, upper)
        assert spelling_of(str(upper), [str(lower)]) == str(lower)
    monkeypatch.setattr(os.path, "normcase", ntpath.normcase)
    assert spelling_of(r"C:\work\new.py", [r"c:\Work\new.py"]) == r"c:\Work\new.py"


def environment(folder, **modules):
    """It sees NumPy, and has these modules installed."""
    venv.create(folder, symlinks=sys.platform != "win32")
    libraries = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    write(libraries / "numpy.pth", str(Path(np.__file__).parents[1]))
    for name, text in modules.items():
        write(libraries / f"{name}.py", text)
    return libraries


async def test_each_root_has_its_own_paths_and_interpreter(editor):
    editor.roots = ["one", "two"]
    for root, factor in [("one", 2), ("two", 4)]:
        write(editor.folder / root / "src" / "helpers.py", helper(2 / factor))
        environment(editor.folder / root / "env", installed=f"K = {factor}")
    roots = [{"uri": editor.uri("two"), "python": str(editor.folder / "two" / "env")}]
    await editor.start(status=True, roots=[*roots, {"uri": editor.uri("one"), "python": "env"}])
    text = "from installed import K\n" + MODEL.replace("return slope", "return K * slope")
    for name in ("one/model.py", "two/model.py"):
        editor.open(name, text)
        assert await editor.diagnostics(name) == []
        await editor.status(name, "pass")


FINDER = """\
import importlib.util, sys
class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name == "helpers":
            return importlib.util.spec_from_file_location(name, {!r})
sys.meta_path.append(Finder)
"""


async def test_a_package_that_is_installed_for_editing_is_watched(editor):
    source = editor.folder / "elsewhere" / "helpers.py"
    write(source, helper(2))
    libraries = environment(editor.folder / "env", finder=FINDER.format(str(source)))
    write(libraries / "editable.pth", "import finder")
    await editor.start(status=True, python=str(editor.folder / "env"))
    editor.open("model.py", MODEL)
    await editor.status("model.py", "pass")
    write(source, helper(3))
    await editor.status("model.py", "fail")


async def test_an_edit_carries_the_version_that_it_was_made_for(editor):
    await editor.start(debounce=0)
    editor.open("model.py", PAIR)
    editor.change("model.py", WRONG)
    edit = (await editor.actions("model.py", 5))["Change to `return 2 * x`"].edit
    assert [each.text_document.version for each in edit.document_changes] == [2]
    assert edit.changes is None


@pytest.mark.skipif(not shutil.which("cc") or os.name == "nt", reason="needs a C compiler")
async def test_a_library_that_is_built_again_is_loaded_again(editor):
    def build(factor):
        source = f"double factor(void) {{ return {factor}; }}"
        command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", editor.folder / "new.so"]
        subprocess.run(command, input=source, text=True, check=True)
        os.replace(editor.folder / "new.so", editor.folder / "factor.so")

    build(2)
    await editor.start(status=True)
    load = "import ctypes as c\nK = c.CFUNCTYPE(c.c_double)(('factor', c.CDLL('./factor.so')))\n"
    editor.open("model.py", load + PAIR.replace("2 * x", "K() * x"))
    await editor.status("model.py", "pass")
    build(3)
    await editor.status("model.py", "fail")

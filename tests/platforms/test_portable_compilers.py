"""Finding a compiler, loading what it builds, and the caches that processes share."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from portable import on_windows, run

from dstar_core import compiled, generate, real
from dstar_core.backends import c
from dstar_core.backends.compiler import NoCompilerError, find_compiler, scratch_folder
from dstar_core.errors import DstarError

EXE = ".exe" * (sys.platform == "win32")
PROGRAM = """
import numpy as np
from dstar_core import compiled


def energy(x, rows):
    return np.sum(np.sin(x[rows]) * x[rows])


x, rows = np.linspace(0.0, 1.0, 50), np.arange(50)[::-2]
expected = np.zeros(50)
expected[rows] = np.sin(x[rows]) + x[rows] * np.cos(x[rows])
np.testing.assert_allclose(compiled(energy)(x, rows), expected)
"""


def has_compiler():
    try:
        return bool(c.compiler())
    except NoCompilerError:
        return False


needs_compiler = pytest.mark.skipif(
    not has_compiler() and "DSTAR_REQUIRE_COMPILERS" not in os.environ, reason="no C compiler"
)


def energy(x, rows):
    return np.sum(np.sin(x[rows]) * x[rows])


def wave(x):
    return np.sin(x[0] * x[1]) * np.exp(x[0] * x[1])


@pytest.mark.parametrize(
    ("folder", "setting", "options"),
    [
        ("tools", "{}" + EXE, []),
        ("tools", "{} -m64", ["-m64"]),
        ("Program Files", "{}" + EXE, []),
        ("Program Files", '"{}" -O1 "-I a"', ["-O1", "-I a"]),
        ("O'Neil", "{}", []),
    ],
)
def test_cc_is_read_as_a_path_of_this_system(project, monkeypatch, folder, setting, options):
    (file := project.write(f"{folder}/bin/xgcc{EXE}", "")).chmod(0o755)
    monkeypatch.setenv("CC", setting.format(file.with_suffix("")))
    found, *rest = c.compiler()
    assert (Path(found), rest) == (file, options)


def test_a_broken_cc_is_named(monkeypatch):
    monkeypatch.setenv("CC", '"gcc')
    with pytest.raises(DstarError, match='cannot read CC="gcc'):
        c.compiler()


@on_windows
def test_microsofts_compiler_is_passed_over(project, monkeypatch):
    monkeypatch.setenv("CC", str(project.write("cl.exe", "")))
    other = project.write("gcc.exe", "")
    assert find_compiler("C", "CC", [str(other)]) == [str(other)]


@pytest.mark.parametrize("kind", [int, np.int32, np.int64])
def test_without_a_compiler_numpy_does_the_work(monkeypatch, kind):
    monkeypatch.setenv("CC", "no-such-compiler")
    x, rows = np.linspace(0.0, 1.0, 9), np.arange(9, dtype=kind)[::-1]
    with pytest.warns(RuntimeWarning, match="runs as NumPy code"):
        np.testing.assert_allclose(compiled(energy)(x, rows), np.sin(x) + x * np.cos(x))


@needs_compiler
def test_a_compiled_library_is_built_once_and_loaded_again(project):
    project.write("program.py", PROGRAM)
    command = project, Path(sys.executable).name, "-W", "error::RuntimeWarning", "program.py"
    cache = project.folder / "caché θ"
    built = []
    for _ in range(2):
        assert run(*command, XDG_CACHE_HOME=str(cache)).returncode == 0
        built += [each.stat().st_ino for each in cache.glob("dstar/compiled/*.zip")]
    assert len(built) == 2 and built[0] == built[1]


@needs_compiler
def test_generated_c_takes_a_point_and_a_batch():
    gradient = generate(wave, inputs=[real(2)], target="c", effort="quick").function
    x = np.random.default_rng(1).normal(size=(100, 2))
    p = x.prod(1, keepdims=True)
    expected = (np.sin(p) + np.cos(p)) * np.exp(p) * x[:, ::-1]
    np.testing.assert_allclose(gradient(x[0]), expected[0])
    np.testing.assert_allclose(gradient(x), expected, atol=1e-12)


def test_libraries_that_could_not_be_deleted_are_cleared_later(project):
    old, recent = (project.write(f"scratch-{n}/library.dll", "").parent for n in ("a", "b"))
    os.utime(old, (time.time() - 86400,) * 2)
    with scratch_folder(project.folder):
        pass
    assert list(project.folder.iterdir()) == [recent]


def test_a_search_is_remembered_by_the_next_process(project):
    project.write("model.py", "import math\ndef f(x, y):\n    return math.sin(x * y) * x / y\n")
    cache = project.folder / "caché θ"
    command = project, "dstar-generate", "model.py::f"
    first = run(*command, XDG_CACHE_HOME=str(cache))
    kept = {each: each.stat().st_ino for each in cache.glob("dstar/searches/*.json")}
    for each in kept:
        os.utime(each, (0, 0))
    assert run(*command, XDG_CACHE_HOME=str(cache)).stdout == first.stdout
    assert kept and all(e.stat().st_mtime > 0 and e.stat().st_ino == kept[e] for e in kept)

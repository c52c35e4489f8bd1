"""`compiled` where there is no C compiler."""

import shlex
import sys
import warnings

import elements
import numpy as np
import pytest
import scipy.sparse
from differencing import assert_close, slopes
from elements import assert_curvatures, clamped_springs, mesh
from toolchains import needs_c

from dstar_core import compiled
from dstar_core.backends import c
from dstar_core.errors import DstarError
from dstar_core.generation.assembly import helpers

pytestmark = pytest.mark.filterwarnings("ignore:there is no C compiler")
DATA = np.linspace(1.0, 2.0, 100)


@pytest.fixture(autouse=True)
def no_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def test_it_warns_once_and_serves_other_sizes():
    gradient = compiled(elements.springs_in_a_loop)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for x, *rest in (mesh(9, 14), mesh(5, 20), mesh(4, 1), mesh(4, 0)):
            assert_close(gradient(x, *rest), slopes(lambda x: elements.springs(x, *rest), x))  # noqa: B023
    (warning,) = caught
    assert "runs as NumPy code" in str(warning.message)
    assert warning.filename == __file__
    x, edges, rest = mesh(9, 14)
    with pytest.raises(IndexError):
        gradient(x[:4], edges, rest)


@pytest.mark.parametrize("function", [elements.springs, elements.imbalance, elements.filtered])
@pytest.mark.parametrize("sparse", [False, True])
def test_hessians(function, sparse):
    hessian = compiled(function, returns="hessian", sparse=sparse)
    hessian(*mesh(5, 6))
    x, *rest = mesh(7, 9)
    found = hessian(x, *rest)
    found = found.toarray() if sparse else found.reshape(x.size, -1)
    assert_curvatures(found, lambda x: function(x, *rest), x)


def test_a_large_projected_hessian_is_assembled():
    hessian = compiled(elements.springs, returns="hessian", sparse=True, projected=True)
    assert hessian(*mesh(30_000, 40_000)).shape == (60_000, 60_000)
    assert_close(hessian(*mesh(9, 30)).toarray(), clamped_springs(*mesh(9, 30)))


def test_globals_whole_numbers_sorts_and_transforms():
    def f(x, options):
        for _ in range(options["steps"]):
            x = np.sin(x) + np.mean(DATA**2)
        return np.sum(np.abs(np.fft.fft(x)) ** 3) + np.sort(x)[1]

    gradient, x = compiled(f), np.linspace(0.1, 0.9, 6)
    for steps in (3, 20):
        DATA[:] = DATA[::-1] * 0.9
        options = {"steps": steps}
        assert_close(gradient(x, options), slopes(lambda x: f(x, options), x))  # noqa: B023


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(found, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif scipy.sparse.issparse(found):
        assert_close(found.toarray(), expected.toarray())
    else:
        assert_close(found, expected)
        assert found.dtype == expected.dtype


@needs_c
@pytest.mark.parametrize(("function", "sparse"), [(elements.springs, False), (elements.gaps, True)])
def test_results_have_the_types_of_native_ones(function, sparse, monkeypatch):
    kinds = ("value", "jacobian", "hessian", "jvp", "vjp", "hvp")
    options = {"wrt": ("x", "rest"), "returns": kinds, "sparse": sparse}
    x, edges, rest = mesh(4, 5)
    arguments = x, edges, rest, x + 1, rest - 2, np.cos(function(x, edges, rest))
    found = compiled(function, **options)(*arguments)
    monkeypatch.undo()
    assert_same(found, compiled(function, **options)(*arguments))


def test_it_is_verified(monkeypatch):
    wrong = helpers.HELPERS["add_block"].replace("(entry, row", "(1.1 * entry, row")
    monkeypatch.setitem(helpers.HELPERS, "add_block", wrong)
    with pytest.raises(DstarError, match="disagrees"):
        compiled(elements.gaps, sparse=True)(*mesh(9, 14))


@needs_c
@pytest.mark.skipif(sys.platform == "win32", reason="the compiler is a shell script")
def test_a_compiler_whose_threads_do_not_link_still_serves(monkeypatch, tmp_path):
    """As Zig does, it takes -fopenmp and leaves the library's functions undefined."""
    monkeypatch.undo()
    (tmp_path / "broken.c").write_text("extern int absent; int read_it(void) { return absent; }")
    script = tmp_path / "compiler"
    script.write_text(
        f'#!/bin/sh\ncase "$*" in *-fopenmp*) set -- "$@" {tmp_path}/broken.c;; esac\n'
        f'exec {shlex.join(c.compiler())} "$@"\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert_close(compiled(lambda x: np.sum(x**3))(DATA), 3 * DATA**2)

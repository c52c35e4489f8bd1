"""Threads within a call, calls from several threads, and forked processes."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from compilers import needs_compiler
from complex_step import assert_close

from dstar_core import compiled
from dstar_core.compilation import libraries

pytestmark = needs_compiler


def objective(x, index):
    return np.sum(np.sin(x[index])) + np.sum(np.cos(x[1:] - x[:-1])) + np.max(x) ** 2


def case(seed, n=600_011):
    rng = np.random.default_rng(seed)
    x, index = rng.normal(size=n // 100 + seed), rng.integers(n // 100, size=n)
    gradient = np.bincount(index, np.cos(x[index]), len(x))
    gradient += np.diff(np.sin(np.diff(x)), prepend=0, append=0)
    gradient[np.argmax(x)] += 2 * np.max(x)
    return (x, index), (objective(x, index), gradient)


@pytest.fixture(scope="module")
def derivative():
    return compiled(objective, returns=("value", "gradient"))


def assert_right(derivative, seed):
    given, expected = case(seed)
    for pair in zip(derivative(*given), expected, strict=True):
        assert_close(*pair)


def test_calls_from_several_threads_from_the_first_on(derivative):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda seed: assert_right(derivative, seed), range(8)))


@pytest.mark.parametrize("threads", [1, 2, 3, 7])
def test_any_number_of_threads(derivative, threads, monkeypatch):
    monkeypatch.setattr(libraries, "_threads", lambda: threads)
    assert_right(derivative, 1)
    (x, index), _ = case(1)
    assert np.array_equal(derivative(x, index)[1], derivative(x, index)[1])
    index[-5] = len(x)
    with pytest.raises(IndexError):
        derivative(x, index)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:.*fork:RuntimeWarning")
def test_a_forked_child_goes_on_after_its_parent_used_threads(derivative, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with monkeypatch.context() as patch:
        patch.setattr(libraries, "_threads", lambda: 2)
        assert_right(derivative, 2)
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(120)  # ends a child that hangs
            assert_right(derivative, 3)
            os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0

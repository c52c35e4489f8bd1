"""Native code under AddressSanitizer. This file is also the script that runs under it."""

import os
import shlex
import subprocess

import numpy as np
import pytest
from compilers import COMMAND, needs_compiler, start
from complex_step import assert_close, jacobian

from dstar_core import compiled
from dstar_core.compilation import building, libraries

PASSED = "all stayed within bounds"


def in_time(x, index):
    u = x.copy()
    for k in index:
        u[1:] = u[1:] + 0.1 * np.sin(u[:-1])
        if u[k] > 0:
            u[k] *= x[k]
    return np.sum(u[index] ** 2) + np.max(x) * np.sum(np.cos(x[2:] - x[:-2]))


def residuals(x, index):
    return np.sin(x[index[1:]]) * x[index[:-1]]


def main():
    del os.environ["LD_PRELOAD"]  # the compiler needs no watching
    rng = np.random.default_rng(0)
    for function in (in_time, residuals):
        derivative = compiled(function, sparse=True)
        for n in (13, *range(4, 19)):
            libraries.TAPE_BUDGET = n % 2 << 20
            x, index = rng.normal(size=n), rng.integers(-n, n, 23 - n)
            assert_close(derivative(x, index), jacobian(function, x, index))
            for wrong in (n, -n - 1, 2**62, -(2**63)):
                outside = index.copy()
                outside[rng.integers(len(index))] = wrong
                with pytest.raises(IndexError):
                    derivative(x, outside)
    print(PASSED, flush=True)
    # To show that the sanitizer is watching: the same kind of call, with no check of the index.
    file_of = building.file_of
    unchecked = "#define dstar_index(index, ...) (index)\n__attribute__((visibility"
    building.file_of = lambda f: file_of(f).replace("__attribute__((visibility", unchecked, 1)
    compiled(lambda x, k: x[k] ** 2)(np.ones(5), np.array(3))
    compiled(lambda x, k: x[k] ** 2)(np.ones(5), np.array(5))


@needs_compiler
def test_no_access_is_out_of_bounds():
    asked = subprocess.run(
        [*COMMAND, "-print-file-name=libasan.so"], capture_output=True, text=True
    )
    if not os.path.isabs(runtime := asked.stdout.strip()):
        pytest.skip("the compiler has no AddressSanitizer")
    compiler = shlex.join([*COMMAND, "-fsanitize=address"])
    process = start(__file__, CC=compiler, LD_PRELOAD=runtime, ASAN_OPTIONS="detect_leaks=0")
    output, errors = process.communicate(timeout=600)
    assert PASSED in output, errors
    assert "heap-buffer-overflow" in errors


if __name__ == "__main__":
    main()

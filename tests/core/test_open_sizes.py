"""Code for open sizes is right at every size that it accepts, and rejects the others."""

import numpy as np
import pytest
from differencing import assert_close, slopes
from supported import compiled, table

from dstar_core import DstarError, generate, real

SIZES = (1, 2, 3, 4, 5, 6, 12, 21, 102)


def of_x(text):
    return compiled(f"def f(x):\n    n = len(x)\n    return np.sum(np.sin({text}))\n", text)


def rejected_sizes(f, sizes=SIZES):
    code, rejected = generate(f, inputs=[real("n")]).function, []
    for n in sizes:
        x = np.random.default_rng(n).uniform(-1, 1, n)
        try:
            found = code(x)
        except ValueError as error:
            rejected.append((n, str(error)))
        else:
            assert_close(found, slopes(f, x))
    return rejected


@pytest.mark.parametrize(
    "text",
    table("""
(2 * np.eye(n) - np.eye(n, k=1)) @ x; np.triu(np.outer(x, x), 1); np.diag(x[1:], -1) @ x
np.subtract.outer(x, x)[np.triu_indices(n, 1)]; np.prod(1 + x / n); np.polyval(x, 0.5)
np.r_[0.0, x, x[0]]; np.c_[x, x**2]; sum(a * b for a, b in zip(x, x[1:]))
np.sum([x[i] * x[:1] for i in range(n)]); np.mean(x[x < 2] ** 2)
np.tri(n) @ x; np.tri(n, k=-1) @ x; np.hanning(n) * x; np.fft.fftfreq(n, 2 + x[0]) * x
np.logspace(-1, x[0], n) * x; np.geomspace(1, 2, n) * x
np.mean(x[:20]); np.mean(x[:100]); x[::40]; x[n // 100 :]
"""),
)
def test_these_hold_at_every_size(text):
    assert rejected_sizes(of_x(text)) == []


@pytest.mark.parametrize(
    ("text", "sizes", "words"),
    [
        ('np.convolve(x, [1, -2, 3], "same")', [1, 2], "n >= 3"),
        ('np.pad(x, 1, "reflect")', [1], "n >= 2"),
        ("x if n != 6 else 2 * x", [6], "n != 6"),
        ("x if np.size(x) < 100 else 2 * x", [], ""),
        ("x.reshape(-1, 3) @ [1, 2, 3]", [1, 2, 4, 5], "(3 * n,)"),
        ("x[: n // 2] * x[n // 2 :]", [1, 3, 5, 21], "(2 * n,)"),
    ],
)
def test_sizes_at_which_the_code_would_be_wrong_are_rejected(text, sizes, words):
    rejected = rejected_sizes(of_x(text))
    assert [n for n, _ in rejected] == sizes
    assert all(words in message for _, message in rejected)


def test_a_comparison_of_two_sizes_is_tested_at_run_time():
    def f(x):
        return np.sum(x**2) if x.shape[0] <= x.shape[1] else np.sum(x**3)

    with pytest.raises(ValueError, match="n >= m"):
        generate(f, inputs=[real(("m", "n"))]).function(np.ones((3, 2)))


def filtered(x):
    mean, total = 0.0, 0.0
    for sample in x:
        total += (sample - mean) ** 2
        mean += 0.3 * (sample - mean)
    return total


def neighbours(x):
    total = 0.0
    for i, (a, b) in enumerate(zip(x, 2 * x[1:], strict=False), 1):
        total += np.sin(a * b) / i
    for a in reversed(x):
        total = np.cos(total + a)
    return total


def discounted(x):
    later, out = 0.0, np.empty_like(x)
    for t in reversed(range(len(x))):
        later = x[t] ** 2 + 0.9 * later
        out[t] = later
    return out


def changes_what_it_walks(x):
    y = np.append(x, 0.0)
    for i, value in enumerate(y[:-1]):
        y[i + 1] += np.sin(value)
    return y[-1]


@pytest.mark.parametrize("f", [filtered, neighbours, discounted, changes_what_it_walks])
def test_a_loop_over_entries_stays_a_loop(f):
    assert rejected_sizes(f, (1, 2, 9)) == []


def test_work_that_grows_with_the_size_is_refused_at_its_line():
    def f(x):
        y = np.sin(x)
        return np.array([y[i] * x[i] for i in list(range(len(x)))])

    with pytest.raises(DstarError, match="changes with the size") as refusal:
        generate(f, inputs=[real("n")])
    assert refusal.value.span.line == f.__code__.co_firstlineno + 2


def test_operations_are_counted_on_whole_arrays():
    made = generate(of_x("x * x"), inputs=[real("n")])
    assert made.operations < 8
    assert "whole arrays" in made.method


def test_a_hessian_that_would_fill_the_memory_is_refused():
    def f(x):
        return np.sin(x - x.mean(0))

    with pytest.raises(DstarError, match="hvp"):
        generate(f, returns="hessian", inputs=[real(("m", "n"))])

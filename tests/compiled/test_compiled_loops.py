"""Python loops as native loops, with the whole tape and with checkpoints."""

from functools import cache

import numpy as np
import pytest
from compilers import needs_compiler
from complex_step import assert_close, jacobian

from dstar_core import compiled
from dstar_core.compilation import libraries

pytestmark = needs_compiler


def pairs_within_reach(x, steps):
    density, total = np.zeros_like(x), 0.0
    for i in range(len(x)):
        for j in range(i + 1, len(x)):
            square = (x[i] - x[j]) ** 2
            if square > 0.1 * steps:
                continue
            density[i] += np.exp(-square)
            density[j] += np.exp(-square)
            total += density[i] * square
    return total + np.sum(np.sqrt(1 + density))


def stores_on_both_sides(x, steps):
    y, z = np.ones_like(x), x.copy()
    for t in range(1, len(x)):
        if x[t - 1] * y[t - 1] < 0:
            y[t] = 0.5 * y[t - 1] + x[t] ** 2
            z[t % steps % len(x)] *= np.cos(y[t])
        elif x[t] > 0.5:
            y[t] = np.sqrt(x[t] - 0.5) * z[t - 1]
        else:
            z[t - 1 : t + 1] = np.sin(z[t])
    return np.sum(y * z)


def stops_early(x, steps):
    y, total = np.zeros_like(x), 0.0
    for i in range(1, len(x)):
        root = 1.0
        for _ in range(steps):
            change = (root**2 - 2 - np.sin(x[i] + y[i - 1])) / (2 * root)
            root = root - change
            if change**2 < 1e-6:
                break
        y[i] = root
        total += y[i] ** 2
        if total > 3 * steps:
            break
    return total + y @ x


def leapfrog(x, steps):
    before, now, seen = np.zeros_like(x), np.sin(x), []
    for t in range(steps):
        after = 2 * now - before
        after[1:-1] += 0.1 * np.cos(x[1:-1]) * (now[2:] - 2 * now[1:-1] + now[:-2])
        after[0] = np.sin(0.3 * t)
        before, now = now, after
        seen.append(now[1] ** 2)
    return np.sum(np.array(seen)) + now @ before


def overwrites_what_an_earlier_loop_read(x, steps):
    force, u = np.exp(np.sin(x)), x.copy()
    for _ in range(steps):
        u = 0.9 * np.sin(np.roll(u, 1)) + force
    for _ in range(steps):
        force = 0.5 * np.roll(force, 1) + u
    return np.sum(force)


def windows_and_prefixes(x, steps):
    total = sum(np.max(x[i : i + 3]) * x[i] for i in range(len(x) - 2))
    for i in range(len(x)):
        ahead = x[i + 1] if i + 1 < len(x) else 0.0
        total += np.log(steps + np.sum(x[:i] ** 2)) * ahead
    return total


gradient_of = cache(compiled)


@pytest.mark.parametrize("budget", [libraries.TAPE_BUDGET, 2000, 0])
@pytest.mark.parametrize(
    "function",
    [
        pairs_within_reach,
        stores_on_both_sides,
        stops_early,
        leapfrog,
        overwrites_what_an_earlier_loop_read,
        windows_and_prefixes,
    ],
)
def test_loops_of_other_lengths_on_other_branches(function, budget, monkeypatch):
    monkeypatch.setattr(libraries, "TAPE_BUDGET", budget)
    for n, steps in [(9, 7), (5, 2), (21, 3), (26, 40)]:
        x = np.random.default_rng(n).normal(size=n)
        assert_close(gradient_of(function)(x, steps), jacobian(function, x, steps))


def test_a_later_call_does_not_run_the_function(monkeypatch):
    """Not even where the side that is not taken has an index past the end."""
    from dstar_core.compilation.calls import Task

    x, gradient = np.linspace(-1, 2, 12), gradient_of(windows_and_prefixes)
    gradient(x, 3)
    monkeypatch.setattr(Task, "run", None)
    assert_close(gradient(-x, 4), jacobian(windows_and_prefixes, -x, 4))


@pytest.mark.parametrize("function", [pairs_within_reach, stores_on_both_sides, stops_early])
def test_a_store_under_a_branch_does_not_copy_its_array(function):
    """No step of the native loop may write a whole array, or the time would be quadratic."""
    from dstar_core.compilation.building import draft_of
    from dstar_core.compilation.calls import Task
    from dstar_core.compilation.captures import Captures
    from dstar_core.native import statements
    from dstar_core.native.c import routines

    task, seen, write = Task.of(function, None, "value", False, False), [], routines.write_kernel

    def watched(symbols, routine, kernel, dialect, is_in_time):
        seen.extend(statements.writes(kernel) if is_in_time else ())
        write(symbols, routine, kernel, dialect, is_in_time)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routines, "write_kernel", watched)
        draft_of(task, task.call((np.linspace(-1, 1, 30), 5), {}), Captures(function, ()))
    assert seen
    assert [each.name for each in seen if each.size.number is None] == []

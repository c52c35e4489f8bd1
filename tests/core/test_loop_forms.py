"""The forms in which people write loops. Each stays a loop, and serves every size."""

import itertools
import linecache
import math

import numpy as np
import pytest

from dstar_core import DstarError, generate, integer, real

CASES = []


def case(function):
    CASES.append(function)
    return function


def differences(function, x, *rest, step=1e-6):
    steps = step * np.eye(x.size).reshape(-1, *x.shape)
    columns = [function(x + e, *rest) - function(x - e, *rest) for e in steps]
    return np.transpose(columns) / (2 * step)


@case
def skips(x):
    total = 0.0
    for v in x:
        if v < 0:
            continue
        total += math.sqrt(v)
    return total


@case
def stops(x):
    total = 0.0
    for i in range(len(x)):
        if x[i] < -0.6:
            break
        total += math.log(x[i] + 0.6) * total + x[i]
    return total


@case
def falls(x):
    height, speed = 1.0 + x @ x / len(x), np.sin(x)
    for step in range(1000):  # noqa: B007
        speed -= 0.1 + 0.01 * speed**2
        height = height + 0.05 * speed[0]
        if height < 0:
            break
    return step * height + np.sum(speed)


@case
def skips_and_stops_nested(x):
    total = 0.0
    for i in range(len(x)):
        if x[i] > 0.8:
            break
        if x[i] < -0.5:
            continue
        for j in range(i):
            if x[j] > 0:
                if x[j] < x[i]:
                    break
                total += np.sqrt(x[j] - x[i])
                continue
            total += x[i] * x[j]
        total *= 0.9
    return total


@case
def stops_with_stores(x):
    y = np.zeros(len(x))
    for i, v in enumerate(x):
        y[i] = v * v
        if v > 0.5:
            y[i] += np.sin(v)
            break
        y *= 1.1
    return y * v


@case
def stops_at_once(x):
    total = 1.0
    for v in x:
        total = total * np.sin(v)
        break
    return total


@case
def stops_when_dim(x):
    light, colour = 1.0, 0.0
    for v in x:
        colour += light * v
        light *= 0.3 * v * v
        if light < 1e-4:
            break
    return colour


@case
def returns_early(x):
    total = 0.0
    for v in x:
        total += v * v
        if total > 1:
            return np.sin(total) * v
    return 2 * total


@case
def returns_from_two_loops(x):
    for i in range(len(x)):
        for j in range(i):
            if x[i] * x[j] > 0.3:
                return x[i] * x[j] ** 2
            if x[j] < -0.7:
                break
    return x @ x


@case
def returns_nothing(x):
    def damp(y):
        for i in range(len(y)):
            if y[i] > 0.5:
                return
            y[i] = y[i] ** 3

    y = x.copy()
    damp(y)
    return y @ y


@case
def with_else(x):
    total = 0.0
    for v in x:
        if v > 0.7:
            break
        total += np.sin(v)
    else:
        total = total**2
    return total * v


@case
def first_set_in_the_loop(x):
    for i in range(len(x)):
        last = np.sin(x[i]) * x
        if x[i] > 0.4:
            break
    return last[i]


@case
def looks_ahead(x):
    total, y = 0.0, np.zeros(len(x))
    for i in range(len(x)):
        if i + 1 < len(x):
            total += x[i] * x[i + 1]
            y[i + 1] += x[i] ** 2
        total += x[i + 2] ** 2 if i + 2 < len(x) and x[i + 2] > 0 else 0.0
    return total * y


@case
def looks_ahead_after_a_break(x):
    total = 0.0
    for i in range(len(x) + 5):
        if i + 1 >= len(x):
            break
        total += x[i] * np.sin(x[i + 1])
    return total


@case
def looks_ahead_in_an_empty_loop(x):
    total = 0.0
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            total = 0.9 * total + x[i + 1] * x[j]
    return total


@case
def loops_under_a_branch(x):
    total = 0.0
    for i in range(len(x)):
        if i + 2 < len(x) and x[i] > 0:
            for j in range(i, i + 3):
                total += np.sqrt(x[i] * (2 + x[j]))
    return total


@case
def windows(x):
    total, y = 0.0, np.zeros(2 * len(x))
    for i in range(1, len(x) - 1):
        total += np.prod(x[i - 1 : i + 2])
        y[2 * i : 2 * i + 2] = x[i : i + 2] ** 2
        y[i : i + 3] += np.sin(x[i - 1 : i + 2])
    return total * y


@case
def windows_are_views(x):
    y = x.copy()
    for i in range(len(x) // 2):
        pair = y[2 * i : 2 * i + 2]
        pair *= pair[0]
        y[2 * i] += 1
        pair[1] = pair[0] * pair[1]
    return y


@case
def windows_of_a_matrix(x):
    a, total = np.outer(x, np.sin(x)), 0.0
    for i in range(len(x) - 1):
        a[i : i + 2, i : i + 2] += x[i] * np.array([[1.0, 2.0], [3.0, 4.0]])
        total += a[i, i : i + 2] @ a[i : i + 2, 0] + np.sum(a[i : i + 2, [0, 1]] ** 2 * [1, 2])
        total += np.sum(a[i : i + 2, None, i : i + 2][:, 0, 1] * [1, 3])
    return total


@case
def windows_under_a_branch(x):
    total = 0.0
    for i in range(len(x)):
        if i >= 1 and i + 2 <= len(x):
            total += np.prod(x[i - 1 : i + 2])
    return total


@case
def windows_of_an_open_length(x):
    total, half = 0.0, len(x) // 2
    for i in range(len(x) - half):
        total += x[i : i + half] @ np.sin(x[:half])
    return total


@case
def windows_that_are_cut_short(x):
    total = 0.0
    for i in range(len(x)):
        total += np.sum(x[i : i + 3]) ** 2 + np.sum(x[i - 1 : i + 1]) ** 3 + np.sum(x[-i:]) ** 2
    return total


@case
def triangles(x):
    total, points = 0.0, np.stack([x, np.sin(3 * x)], axis=1)
    for i in range(len(x)):
        total += np.sum(1 / (1e-1 + (x[i] - x[:i]) ** 2)) + np.mean(x[i:] ** 2)
        d = points[i + 1 :] - points[i]
        total += np.sum(np.log(np.linalg.norm(d, axis=1)) * d[:, 0])
    return total


@case
def substitutes(x):
    lower, y = np.outer(x, np.cos(x)), np.zeros(len(x))
    for i in range(len(x)):
        y[i] = x[i] - lower[i, :i] @ y[:i]
        head = y[:i]
        head *= 0.9
        y[i + 1 :] += x[i]
    return y


@case
def strides(x):
    total, n = 0.0, len(x)
    for i in range(1, n, 2):
        total = 0.9 * total + x[i] ** 2
    for k, i in enumerate(range(n - 1, -1, -2)):
        total = 0.9 * total + k * x[i] ** 3
    for i in reversed(range(0, n - 1, 3)):
        total = 0.9 * total + np.prod(x[i : i + 2])
    return total


@case
def counts(x):
    i, total = 0, 0.0
    while i < len(x):
        total = 0.9 * total + np.sin(x[i])
        i += 2
    j = len(x) - 1
    while j >= 1:
        j = j - 1
        if x[j] < 0:
            continue
        total *= x[j] + x[j + 1]
    return total * (i + j)


@case
def counts_and_tests(x):
    i, total = 0, 0.0
    while i < len(x) and x[i] < 0.6:
        total += x[i] ** 2
        i += 1
    return total * i


@case
def pairs(x):
    total = 0.0
    for i, j in itertools.combinations(range(len(x)), 2):
        total = 0.9 * total + x[i] * np.sin(x[j])
    for a, b in itertools.combinations(x, 2):
        total += a * b * b
    for i, v in itertools.product(range(2), x):
        total = 0.9 * total + x[i] * v
    return total


@case
def extremes(x):
    top, bottom, where = -np.inf, math.inf, -1
    for i, v in enumerate(x):
        top = max(top, v * v)
        if v < bottom:
            bottom, where = v, i
    return top * bottom + x[where] + max(np.sin(3 * v) for v in x)


@case
def filtered_sums(x):
    n = len(x)
    total = sum(math.sqrt(v) for v in x if v > 0) * sum(v > 0 for v in x)
    total += sum(x[i] * x[j] ** 2 for i in range(n) for j in range(i) if x[i] > x[j] if j != 1)
    return total + np.sum([x[i + k] * x for k in (1, 2) for i in range(n) if i + k < n])


@case
def appends(x):
    rows, ends = [], [0.5]
    for i in range(len(x)):
        rows.append(np.array([x[i] * x[i - 1], np.sin(x[i])]))
        ends.append(ends[-1] * x[i] + len(ends))
        if x[i] > 0:
            ends += [x[i] ** 2]
        else:
            ends.append(ends[i])
    ends.append(sum(rows)[0])
    return np.concatenate([np.concatenate(rows), np.array(ends[1:]), np.vstack(rows)[:, 1]])


@case
def appends_in_two_loops(x):
    flat, table = [], []
    for a in x:
        row = []
        for b in x:
            flat.append(a * np.sin(b))
            row.append(a * b * b)
        flat.extend((a, a * a))
        table.append(row)
    return np.concatenate([np.asarray(flat), np.array(table)[1]])


@case
def appends_states(x):
    state, speed, path = x[:2], np.zeros(2), []
    for v in x:
        speed += v * state
        state = state + 0.1 * speed
        path.append(state)
    total = 0.0
    for point in path:
        total += point @ point
    return total * np.stack(path, axis=1)[0]


@case
def appends_backwards(x):
    residuals = []
    for i in range(len(x) - 1, 0, -2):
        residuals.append(x[i] - x[i - 1] ** 2)
    return np.array(residuals)


@case
def comprehensions(x):
    n = len(x)
    steps = [x[i + 1] - x[i] ** 2 for i in range(n - 1)]
    grid = np.array([[a * np.sin(b) for b in steps] for a in x])
    return np.concatenate([grid[-1], np.array([v * k for v in x for k in (1.0, 2.0)])])


@case
def reuses_names(x):
    total, d = 0.0, np.zeros(2)
    for v in x:
        d = v * x
        total += d @ d
    for v in x:
        d = np.sin(v)
        total *= 1 + 0.1 * d
    return total


@case
def keeps_a_value_from_an_earlier_step(x):
    total = 0.0
    for i in range(len(x)):
        if i == 0 or x[i] > 0:
            rising = x[i]
        for j in range(i % 2, 1):
            even = x[i + j]
        total += rising * even * x[i]
    return total


@case
def skips_what_every_step_shares(x):
    total, first = 0.0, x[0]
    for i in range(len(x)):
        if first > 0:
            total += np.sqrt(first) * x[i]
        for j in range(i):
            total += x[j] * (x[i] / i)
    return total


@pytest.mark.parametrize("function", CASES)
def test_the_loop_is_kept_and_right_at_every_size(function):
    made = generate(function, returns=("jacobian", "jvp"), inputs={"x": real("n")})
    assert "loop_1(" in made.source
    for seed, size in enumerate([3, 4, 6, 7, 12, 12]):
        x, direction = np.random.default_rng(seed).uniform(-1, 1, (2, size))
        jacobian, along = made.function(x, direction)
        expected = differences(function, x)
        np.testing.assert_allclose(jacobian, expected, 1e-5, 1e-6)
        np.testing.assert_allclose(along, expected @ direction, 1e-5, 1e-6)


def springs(x, edges, rest):
    total = 0.0
    for (a, b), length in zip(edges, rest, strict=True):
        d = x[2 * a : 2 * a + 2] - x[2 * b : 2 * b + 2]
        total += (d @ d - length) ** 2
    for k, edge in enumerate(edges):
        total += k * np.prod(x[edge])
    return total


def neighbours(x, edges, rest):
    total = 0.0
    for a, b in edges:
        if b > 0:
            total += x[a] * x[b + 100 * (b <= 0)] * rest[0]
    return total


def rows(x, edges, rest):
    total, columns = 0.0, edges[:, 0]
    for i in range(len(edges) - 1):
        for k in range(edges[i, 1], edges[i + 1, 1]):
            total += rest[k] * x[columns[k]] ** 2
        for j in columns[edges[i, 0] : edges[i + 1, 0]]:
            total += x[j] * x[0]
    return total


@pytest.mark.parametrize("function", [springs, neighbours, rows])
def test_loops_over_index_arrays(function):
    def whole(x, edges, rest):
        return function(np.concatenate([x, x**2, x**3, np.ones(3)]), edges % len(rest) % 3, rest)

    inputs = {"x": real("n"), "edges": integer(("m", 2), low=0, high=2), "rest": real("m")}
    made, rng = generate(whole, wrt="x", inputs=inputs), np.random.default_rng(0)
    assert "loop_1(" in made.source
    for n, m in [(2, 3), (5, 9)]:
        given = rng.normal(size=n), rng.integers(0, 3, (m, 2)), rng.normal(size=m)
        np.testing.assert_allclose(made.function(*given), differences(whole, *given), 1e-5, 1e-6)


def test_a_long_list_of_tuples_stays_a_loop():
    bonds = [(k % 3, (k + 1) % 3, 0.01 * k) for k in range(300)]

    def energy(x):
        total = 0.0
        for a, b, stiffness in bonds:
            total += stiffness * np.sin(x[a] - x[b]) ** 2
        return total

    made, x = generate(energy, inputs={"x": real("n")}), np.array([0.1, 0.7, -0.4])
    assert "loop_1(" in made.source
    np.testing.assert_allclose(made.function(x), differences(energy, x), 1e-5)


def test_a_slice_that_python_would_cut_short_raises():
    def window(x, k):
        return np.sum(x[k : k + 2] ** 2)

    inputs = {"x": real(50), "k": integer(low=0, high=3)}
    gradient, x = generate(window, inputs=inputs, unroll=False).function, np.arange(50.0)
    np.testing.assert_allclose(gradient(x, -3), differences(window, x, -3), 1e-6)
    for k in (-1, -2, 49, -51):
        with pytest.raises(IndexError):
            gradient(x, k)


def test_no_step_runs_after_a_break():
    def settles(x):
        for _ in range(10**12):
            x = 0.5 * x
            if x @ x < 0.01:
                break
        return x @ x

    gradient, x = generate(settles, inputs={"x": real("n")}).function, np.array([1.0, 2.0])
    np.testing.assert_allclose(gradient(x), differences(settles, x), 1e-6)


def sometimes_none(x):
    previous = None
    for v in x:
        if previous is not None:  # refused
            x = x * previous
        if v > 0:
            previous = v
    return x


def misaligned(x):
    total = 0.0
    for i in range(len(x) - 1):
        total += np.sum(x[:i] * x[1 : i + 1])  # refused
    return total


def top_of_a_head(x):
    total = 0.0
    for i in range(2, len(x)):
        total += np.max(x[:i])  # refused
    return total


def through_a_plain_row(x):
    table = np.zeros((2, 2))
    for i in range(len(x)):
        row = table[i % 2]
        row += x[i]  # refused
    return table


def appends_one_array(x):
    state, path = np.zeros(2), []
    for v in x:
        path.append(state)
        state += v  # refused
    return np.array(path)


def appends_what_the_next_step_changes(x):
    state, path = np.zeros(2), []
    for v in x:  # refused
        state[0] = v
        state = state * 2
        path.append(state)
    return np.array(path)


def appends_sometimes(x):
    kept = []
    for v in x:
        if v > 0:  # refused
            kept.append(v)
    return sum(kept)


def appends_until_a_break(x):
    kept = []
    for v in x:  # refused
        kept.append(v)
        if v > 0:
            break
    return sum(kept)


def moves_its_limit(x):
    i, total, limits = 0, 0.0, [len(x)]
    while i < limits[0]:  # refused
        total += x[i]
        limits[0] -= 1
        i += 1
    return total


@pytest.mark.parametrize(
    "function",
    [
        sometimes_none,
        misaligned,
        top_of_a_head,
        through_a_plain_row,
        appends_one_array,
        appends_what_the_next_step_changes,
        appends_sometimes,
        appends_until_a_break,
        moves_its_limit,
    ],
)
def test_what_cannot_be_followed_is_refused_at_its_line(function):
    with pytest.raises(DstarError) as caught:
        generate(function, inputs={"x": real("n")})
    assert "# refused" in linecache.getline(__file__, caught.value.span.line)

"""Whatever Python computes from a size gives right code, or a stated condition."""

import numpy as np
import pytest
import scipy.optimize
from differencing import assert_close, slopes
from supported import compiled, table

from dstar_core import DstarError, generate, real

SIZES = (1, 2, 3, 5, 8, 10, 19, 20, 29, 39, 40, 41, 64, 100, 101, 130, 257)


def outcomes(body):
    """The sizes at which the code answers. It is right at each."""
    f = compiled(f"def f(x):\n    n = len(x)\n    {body}\n", body)
    code, answered = generate(f, inputs=[real("n")], returns="gradient").function, []
    for n in SIZES:
        x = np.random.default_rng(n).uniform(0.2, 1, n)
        try:
            with np.errstate(all="ignore"):
                is_defined = np.isfinite(f(x))
        except (ArithmeticError, AssertionError, IndexError, ValueError):
            continue
        try:
            found = code(x) if is_defined else None
        except ValueError as error:
            assert "holds only for sizes with" in str(error) or "of shape" in str(error)
        else:
            answered += [n] * bool(is_defined)
            if is_defined:
                assert_close(found, slopes(f, x))
    return answered


@pytest.mark.parametrize(
    "text",
    table("""
x[::5]; x[3::7]; x[::-6]; x[-2::-3]; x[40:]; x[:-40]; x[-40:]; x[50:90:4]; x[: n // 5]
x[n // 3 : 2 * n // 3]; x[n % 7 :]; x[: int(0.8 * n)]; x[: round(n / 3)]; x[: math.isqrt(n)]
x[: math.ceil(n / 4)]; x[: min(n, 50)]; np.split(x, [40])[1]; np.array_split(x, 3)[1]
np.eye(n, k=40) @ x; np.diag(x, 35).sum(0); x[np.arange(0, n, 3)]; x * (n % 20); x * (n > 50)
x * int(np.log2(n)); x / math.sqrt(n); x * n**-1; x * (-1) ** n; x * (n // 10); x * max(n - 60, 1)
x * (2 if n > 100 else 3); x * (n & 1); x * n.bit_length(); x * np.sqrt(x.size)
x[: n // 20 * 20].reshape(-1, 20); np.tile(x, 3)[n // 2 :: 2]; np.repeat(x, 2)[::3]
x * np.arange(n) % 3; np.tril(np.outer(x, x), -33); x * len(x[::4]); x * len(range(0, n, 3))
x * divmod(n, 6)[1]
"""),
)
def test_these_hold_at_every_size(text):
    assert outcomes(f"return np.sum(np.sin({text}) ** 2)") == list(SIZES)


@pytest.mark.parametrize(
    "body",
    [
        "return 2 * x @ x if n % 20 else x @ x",
        "return x[100] ** 2 + x @ x",
        "return x @ x * {True: 1, False: 2}[n > 60]",
        "return x @ x * [1.0, 2.0, 3.0][n % 3]",
        "return x @ x * (3 if n in (10, 40, 64) else 1)",
        "return x @ np.roll(x, 45)",
        "return x @ np.roll(x, n // 2)",
        "return np.sum(np.diff(x, 2) ** 2)",
        "return x[0] * (x[50] if n > 50 else x[-1])",
        "return x @ x * (2 if x.shape == (64,) else 1)",
        "return x @ x * (2 if x.shape != (29,) else 1)",
        "return x @ x * (2 if n & (n - 1) else 1)",
        "return np.sum(np.convolve(x, np.ones(45), 'valid') ** 2)",
        "return np.sum(x.reshape(-1, 5)[:, 0] ** 2)",
        "return np.sum(x.reshape(-1, 10)[:, 0] ** 2)",
        "return np.sum(x.reshape(-1, 20)[:, 0] ** 2)",
        "assert n > 60\n    return x @ x",
        "if n < 200:\n        raise ValueError\n    return x @ x",
        "try:\n        return x[40] * x[0]\n    except IndexError:\n        return x @ x",
        "k = 1\n    while 2 * k <= n:\n        k *= 2\n    return np.sum(x[:k] ** 2)",
    ],
)
def test_these_are_right_or_state_a_condition(body):
    assert outcomes(body)


def test_an_empty_array_that_the_function_sets_apart_is_rejected():
    def f(w, data):
        return 0.0 * w if len(data) == 0 else w * w + w * np.sum(data)

    code = generate(f, inputs=[real(), real("n")]).function
    assert code(2.0, np.ones(3)) == 7
    with pytest.raises(ValueError, match="n >= 1"):
        code(2.0, np.ones(0))


def test_whole_arguments_do_not_make_an_array_of_integers():
    def f(x, k):
        return k * np.sum(x) + 0.25 * x[0] ** 2 + len(x) * x[1]

    code = generate(f, inputs=[real("n"), real()]).function
    assert code([1, 2, 3], 2).tolist() == [2.5, 5, 2]


def test_installed_code_is_named_as_the_cause():
    with pytest.raises(DstarError, match="rosen`, code that cannot be traced"):
        generate(lambda x: scipy.optimize.rosen(x), inputs=[real("n")])

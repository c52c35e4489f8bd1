"""Effects on the untaken side of a branch, and stores through views: right, or refused by line."""

import collections
import contextlib
import itertools
import textwrap
import types

import numpy as np
import pytest
from differencing import assert_close, slopes
from supported import compiled

from dstar_core import DstarError, generate, jacobian, real

POINTS = [np.array(each) * [0.7, 1.3, 0.4] for each in itertools.product((1, -1), repeat=3)]


class Slotted:
    __slots__ = ("v",)


def function_of(body):
    names = {"collections": collections, "contextlib": contextlib, "types": types}
    source = "def f(x):\n" + textwrap.indent(body, "    ") + "\n"
    return compiled(source, body.replace("\n", " "), Slotted=Slotted, **names)


def assert_right(derivative, f):
    for x in POINTS:
        assert_close(derivative(x.copy()), slopes(lambda x: f(x.copy()), x))


MERGED = [
    "s = Slotted()\ns.v = x[0]\nif x[1] > 0:\n    s.v = x[1] ** 2\nreturn s.v * x[0]",
    "s = types.SimpleNamespace(v=x[0])\nif x[1] > 0:\n    s.v *= x[2]\nreturn s.v * x[0]",
    "d = collections.deque([x[0], x[2]], 2)\nif x[1] > 0:\n    d.append(x[1])\nreturn d[0] * d[1]",
    "d = collections.deque(x)\nif x[1] > 0:\n    d.rotate()\nreturn d[0] * d[1] ** 2",
    "t = x[0]\nif x[1] > 0 and (t := x[1] ** 2) > 1:\n    t = 2 * t\nreturn t * x[0]",
    "t = x[0]\ny = (t := x[2] ** 2) if x[1] > 0 else 1.0\nreturn t * y",
    "d = collections.defaultdict(float)\nif x[1] > 0:\n    d[0] += x[0] ** 2\nreturn d[0] + x[2]",
    "p = [x[0], x[2]]\nif x[1] > 0:\n    p.reverse()\nreturn p[0] * p[1] ** 2",
    "w = np.ones(3)\nv = w\nif x[1] > 0:\n    w += 1\nreturn v @ x",
    "try:\n    y = x[0] * x[1]\nfinally:\n    z = x[2] ** 2\nreturn y * z",
]
MAY_BE_REFUSED = [
    "s = set()\nif x[1] > 0:\n    s.add(1)\nreturn x[0] * (2 if 1 in s else 3)",
    "it = iter([2.0, 3.0])\nif x[1] > 0:\n    next(it)\nreturn x[0] * next(it)",
    "g = (x[0] * k for k in (2, 3))\ny = next(g) if x[1] > 0 else 0.0\nreturn y + next(g) ** 2",
    "def g():\n    if x[1] > 0:\n        yield x[0]\n    yield x[2]\nreturn next(g()) ** 2",
    "it = iter([2.0, 3.0, 5.0])\nif x[1] > 0:\n    for a in it:\n        break\n"
    "return x[0] * sum(it)",
    "d = {0: x[0]}\nif x[1] > 0:\n    d.update({0: x[2]})\nreturn d[0] ** 2",
    "d = {0: x[0]}\nif x[1] > 0:\n    d.pop(0)\nreturn d.get(0, x[2]) ** 2",
    "d = {}\nif x[1] > 0:\n    d.setdefault(0, x[0])\nreturn d.get(0, x[2]) ** 2",
    "d = {0: x[0]}\nif x[1] > 0:\n    del d[0]\nreturn d.get(0, x[2]) ** 2",
    "s = Slotted()\ns.v = x[0]\nif x[1] > 0:\n    setattr(s, 'v', x[2])\nreturn s.v ** 2",
    "c = collections.Counter()\nif x[1] > 0:\n    c.update('a')\nreturn x[0] * (1 + c['a'])",
    "w = np.ones(3)\nif x[1] > 0:\n    w.fill(2.0)\nreturn w @ x",
    "w = np.arange(3.0)\nif x[1] > 0:\n    np.add(w, 1, out=w)\nreturn w @ x",
    "w = np.array([3.0, 1.0, 2.0])\nif x[1] > 0:\n    w.sort()\nreturn w @ x",
    "w = np.ones(3)\nif x[1] > 0:\n    np.put(w, 0, 5.0)\nreturn w @ x",
    "w = np.ones(3)\nif x[1] > 0:\n    w.flat[0] = 5.0\nreturn w @ x",
    "r = np.random.default_rng(0)\nif x[1] > 0:\n    r.random()\nreturn x[0] * r.random()",
    "p = [1.0]\nif x[1] > 0:\n    p += [2.0]\nreturn x[0] * sum(p)",
    "k = 1.0\ndef bump():\n    nonlocal k\n    k += 1\nif x[1] > 0:\n    bump()\nreturn k * x[0]",
    "v = x[1] ** 2\nwith contextlib.suppress(ValueError):\n    v = math.log(x[0])\nreturn v",
    "try:\n    return math.sqrt(x[0])\nexcept ValueError:\n    return x[1] ** 2",
    "try:\n    return np.linalg.cholesky(np.diag(x))[0, 0]\n"
    "except np.linalg.LinAlgError:\n    return x @ x",
    "with np.errstate(all='raise'):\n    try:\n        return np.log(x[0])\n"
    "    except FloatingPointError:\n        return x @ x",
    "try:\n    if x[0] < 0:\n        raise KeyError\n    return x[1]\n"
    "except KeyError:\n    return x @ x",
    "try:\n    assert x[0] > 0\n    return x[1]\nexcept AssertionError:\n    return x @ x",
    "match bool(x[0] > 0):\n    case True:\n        return x[1] ** 2\n    case _:\n"
    "        return x[2]",
]
VIEWS = [
    "A = np.outer(x, x)\nnp.einsum('ii->i', A)[:] = 0\nreturn A",
    "A = np.outer(x, x + 1)\nnp.einsum('ij->ji', A)[0] = x\nreturn A",
    "A = np.outer(x, x)\nA.ravel()[::4] = x\nreturn A",
    "A = np.outer(x, x + 1)\nA.T.ravel()[1] = 0\nreturn A",
    "A = np.stack([x, x * x], axis=1)\nA.T.ravel()[1] = 0\nA.ravel()[3] = 0\nreturn A",
    "A = np.outer(x, x)\nA[:, 0].ravel()[1] = 0\nreturn A",
    "A = np.outer(x, x)\nA.flatten()[1] = 0\nreturn A",
    "y = 2 * x\nB = np.broadcast_to(y, (2, 3))\ny[0] = x[1] ** 2\nreturn B * 1",
    "A = x[None] * 2\nnp.squeeze(A)[0] = x[1] ** 2\nreturn A",
    "A = x[:1] * 2\nA.squeeze()[...] = x[1] ** 2\nreturn A",
    "A = np.outer(x, x)\nd = np.diagonal(A)\nA[0, 0] = x[2]\nreturn d * 1",
    "y = 2 * x\nnp.flip(y)[0] = 0\nnp.atleast_2d(y)[0, 0] *= x[1]\nreturn y",
    "y = 2 * x\nnp.split(y, 3)[1][:] = x[0] ** 2\nreturn y",
    "y = x * x\nnp.clip(x, -1, 1, out=y, where=x > 0)\nreturn y",
    "y = x * x\nnp.sin(x, out=y, where=x > 0)\nreturn y",
    "A = np.zeros((3, 3))\nnp.outer(x, x, out=A)\nreturn A",
    "A = np.zeros((3, 3))\nnp.outer(x, x, A)\nreturn A",
    "A = np.ones((3, 3))\nnp.multiply.outer(x, x, out=A, where=np.eye(3) > 0)\nreturn A",
    "y = np.zeros(3)\nnp.clip(x, -1, 1, y)\nreturn y",
    "y = np.zeros(3)\nnp.dot(np.outer(x, x), x, out=y)\nreturn y",
    "return x * np.add(x, 2, dtype=int, casting='unsafe')",
    "return x * np.clip(3 * x, -2, 2, dtype=int, casting='unsafe')",
    "return np.arange(0, 1, abs(x[0]) / 3.1)[:2] * x[1]",
    "return np.arange(x[0], x[0] + 2.5)",
    "return np.cumsum(x, out=np.zeros(3), dtype=float)",
]


@pytest.mark.parametrize("unroll", [True, False])
@pytest.mark.parametrize("body", MERGED)
def test_these_effects_are_merged(body, unroll):
    f = function_of(body)
    assert_right(generate(f, inputs=[real(3)], effort="quick", unroll=unroll).function, f)


@pytest.mark.parametrize("body", MAY_BE_REFUSED + VIEWS)
def test_generated_code_is_right_or_the_line_is_named(body, monkeypatch):
    # The trace itself must see the cause: the verifier only tries a few points.
    monkeypatch.setattr("dstar_core.generation.verifier._contradicted", lambda *given: False)
    f = function_of(body)
    try:
        derivative = generate(f, inputs=[real(3)], effort="quick").function
    except DstarError as error:
        assert error.span.line > 1, error
    else:
        assert_right(derivative, f)


@pytest.mark.parametrize("body", MERGED + MAY_BE_REFUSED + VIEWS)
def test_a_callable_is_right_or_refuses(body):
    f = function_of(body)
    for x in POINTS:
        with contextlib.suppress(DstarError):
            assert_close(jacobian(f)(x.copy()), slopes(lambda x: f(x.copy()), x))


def test_a_trace_with_another_value_is_refused():
    def f(x):
        return x * (2.0 if x.__class__.__name__ == "Traced" else 3.0)

    with pytest.raises(DstarError, match=r"test_effects.py:\d+: dstar did not follow"):
        jacobian(f)(np.ones(2))


def test_an_unknown_keyword_is_refused():
    with pytest.raises(DstarError, match="casting"):
        jacobian(lambda x: np.sin(x, casting="unsafe"))(np.ones(2))


def test_guards_on_zero_may_be_nested():
    def unit(v):
        size = np.linalg.norm(v)
        return np.array([1.0, 0.0, 0.0]) if size == 0.0 else v / size * (size % 5.0)

    def f(x):
        v = unit(unit(x)[::-1] * 1.5)
        length = np.linalg.norm(v[:2])
        if v[2] == 0.0 or length == 0.0:
            return 0.0
        v[:2] /= length
        if v[2] < 0 and v[np.argmax(v != 0.0)] < 0:
            v *= -1.0
        return v[0] * np.sin(v[2]) + v[1]

    with pytest.warns(UserWarning, match="special case"):
        assert_right(generate(f, inputs=[real(3)], effort="quick").function, f)

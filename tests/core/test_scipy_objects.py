"""SciPy's `Rotation` and its frozen distributions."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from unseen import assert_generated, assert_traced, drawn, function

from dstar_core import jacobian
from dstar_core.errors import UnsupportedError

pytestmark = pytest.mark.thorough

SEQUENCES = ["".join(s) for s in product("xyz", repeat=3) if s[0] != s[1] != s[2]]
SMOOTH_AT_ZERO = [
    "Rotation.from_rotvec(x).apply([1.0, 2.0, 3.0])",
    "(Rotation.from_rotvec(x) * Rotation.from_euler('xyz', x)).as_rotvec()",
    "Rotation.from_rotvec(x).magnitude() ** 2",
    "Rotation.from_quat(np.append(x, -1.0)).inv().as_rotvec()",
    """
turn = Rotation.from_rotvec(x)
if x[0] > 0.5:
    turn = TURN * turn
assert isinstance(turn, Rotation) and turn.single
return turn.as_quat()
""",
]


@pytest.mark.parametrize("unroll", [True, False])
@pytest.mark.parametrize("body", SMOOTH_AT_ZERO)
def test_at_zero_and_far_from_it(body, unroll):
    f, points = function(body), [np.zeros(3), *(2 * x for x in drawn(3, 3, 3, 3))]
    assert_traced(f, points[0])
    assert_generated(f, [3], points, unroll=unroll)


@pytest.mark.parametrize("sequence", [*SEQUENCES, *map(str.upper, SEQUENCES)])
def test_euler_angles(sequence):
    f = function(f"(TURN * Rotation.from_euler({sequence!r}, x)).as_euler({sequence!r})")
    assert_traced(f, drawn(3)[0])


def test_a_matrix_may_leave_the_rotations():
    f = function("Rotation.from_matrix(x).as_quat()")
    turns = Rotation.from_quat(drawn((6, 4))[0]).as_matrix()
    points = [*turns, turns[0] @ np.diag([30, 1, 0.4]) @ turns[1], 5 * turns[2] + 0.3]
    for x in points:
        assert_traced(f, x)


@pytest.mark.parametrize(
    "body",
    [
        "Rotation.from_rotvec(x).apply(x[::-1]).sum(0)",
        "(Rotation.from_euler('zyx', x) * TURN).magnitude().sum()",
        "TURN.inv().apply(x).prod(1).sum()",
        "stats.norm(x[0], np.exp(x[1])).logpdf(x).sum() + PRIOR.logpdf(1 + x**2).sum()",
        "stats.multivariate_normal(x[0], np.eye(3) + x.T @ x).logpdf(x).sum()",
        "CLOUD.logpdf(x[:, :2]).sum()",
        """
law = stats.norm(x[0, 0], 2.0) if x[0, 1] > 0 else stats.norm(1.0, np.exp(x[0, 2]))
return law.logpdf(x).sum()
""",
    ],
)
def test_stacks_of_open_size(body):
    assert_generated(function(body), ["n", 3], drawn((2, 3), (5, 3), (9, 3)))


@pytest.mark.parametrize(
    "body",
    [
        "Rotation.from_rotvec(x).as_mrp()",
        "Rotation.from_mrp(x).as_quat()",
        "(Rotation.from_rotvec(x) ** 2).as_quat()",
        "stats.cauchy(x).logpdf(1.0)",
        "stats.norm(x).ppf(0.3)",
        "PRIOR.cdf(x)",
        "stats.multivariate_normal(x, allow_singular=True).logpdf(x)",
    ],
)
def test_the_rest_is_refused_with_its_line(body):
    with pytest.raises(UnsupportedError) as raised:
        jacobian(function(body))(np.array([0.1, 0.2, 0.3]))
    assert raised.value.span.line == 2


def test_gimbal_lock_has_no_derivative():
    with pytest.warns(UserWarning), pytest.raises(UnsupportedError):
        f = function("Rotation.from_euler('xyz', x).as_euler('xyz')")
        f(point := np.array([0.1, np.pi / 2, 0.3]))
        jacobian(f)(point)

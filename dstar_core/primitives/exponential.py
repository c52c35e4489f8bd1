"""The exponential of stacks of matrices.

Its slope along E is the upper right block of the exponential of [[A, E], [0, A]]: Mathias, "A chain
rule for matrix functions and applications" (1996). SciPy scales and squares each matrix by its own
norm at run time, so there is no scalar form.
"""

import numpy as np

from dstar_core.ir.primitive import Array, Primitive, Step, each_argument
from dstar_core.primitives.algebra import flipped, square_shape
from dstar_core.primitives.elementary import FROZEN
from dstar_core.primitives.spectral import MAGNITUDE
from dstar_core.primitives.structure import full

# For a triangular matrix SciPy divides by differences of its diagonal entries, which cancel where
# two are close. This much in place of the zero block keeps it to its general method.
NEARLY_ZERO = 1e-300


def _value(a: Array) -> Array:
    from scipy.linalg import expm  # the user's code has imported it

    return np.asarray(expm(a))


def _slope(a: Array, t: Array) -> Array:
    n, steps = a.shape[-1], np.moveaxis(t, -1, 0)
    # A long step would add squarings, and their rounding. Its length cancels, so it needs no slope.
    length = FROZEN(1.0 + np.sum(MAGNITUDE(steps), (-2, -1), keepdims=True))
    diagonal = np.broadcast_to(a, steps.shape)
    upper = np.concatenate([diagonal, steps / length + NEARLY_ZERO], -1)
    lower = np.concatenate([full(steps.shape, NEARLY_ZERO, a), diagonal], -1)
    return np.moveaxis(EXPM(np.concatenate([upper, lower], -2))[..., :n, n:] * length, 0, -1)


def _jvp(step: Step, position: int, t: Array) -> Array:
    return _slope(step.args[0], t)


def _vjp(step: Step, position: int, c: Array) -> Array:
    return _slope(flipped(step.args[0]), c)


EXPM: Primitive = Primitive(
    "expm", _value, square_shape, each_argument(_jvp), _vjp, numpy="scipy.linalg.expm({})"
)

"""The discrete Fourier transform: its real and its imaginary part for a real array, or whole.

Each part is a symmetric matrix along the axis, and so its own transpose. None is marked as
linear, since the guards take the weights of a linear primitive to be positive.
"""

from functools import partial

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Primitive, Scalars, Step, bind, each_argument

LONGEST_UNROLLED = 64  # scalar code takes the square of the length in operations
_PADDING = 4  # complex numbers, which fill a line of the cache
_TRANSFORMS_IN_PLACE = np.lib.NumpyVersion(np.__version__) >= "2.0.0"


def _same(step: Step, position: int, t: Array) -> Array:
    return bind(step.op, [t], *step.params)


def _cosines(steps: Array, n: int) -> Array:
    """cos(2 pi steps / (4 n)), with exact zeros, and equal values where symmetry has them."""
    folded = np.minimum(steps % (4 * n), -steps % (4 * n))
    return np.asarray(np.sin(np.pi * (n - folded) / (2 * n)))


def _scalar(quarter_turns: int, scalars: Scalars, x: Array, axis: int) -> Array:
    if (n := x.shape[axis]) > LONGEST_UNROLLED:
        raise UnsupportedError(
            f"a Fourier transform of {n} entries is too long for scalar code, whose limit is "
            f"{LONGEST_UNROLLED}; use the `python` target with `unroll=False`"
        )
    scalars.reserve(x.size * n)
    weights = _cosines(4 * np.outer(range(n), range(n)) + quarter_turns * n, n)
    return np.moveaxis(np.tensordot(scalars.constants(weights), x, (1, axis)), 0, axis)


def _part(name: str, quarter_turns: int) -> Primitive:
    return Primitive(
        f"fft_{name}",
        lambda x, axis: getattr(np.fft.fft(x, axis=axis), name).copy(),
        lambda shape, axis: shape,
        each_argument(_same),
        _same,
        partial(_scalar, quarter_turns),
        lambda axis: f"np.fft.fft({{}}, axis={axis}).{name}",
    )


FFT_REAL, FFT_IMAG = _part("real", 0), _part("imag", 1)


def _of_pairs(pairs: Array, axes: tuple[int, ...], is_inverse: bool) -> Array:
    """Not scaled, so that the transform and its inverse are each other's transpose."""
    signal = np.ascontiguousarray(pairs, float).view(complex)[..., 0]
    *leading, length = signal.shape
    # Rows that lie a power of two apart evict one another from the cache, so they are padded.
    padded = np.empty((*leading, length + _PADDING * (length % 64 == 0)), complex)
    result = padded[..., :length]
    transform = partial(np.fft.ifft, norm="forward") if is_inverse else np.fft.fft
    for axis in sorted(axes, reverse=True):
        if _TRANSFORMS_IN_PLACE:
            transform(signal, axis=axis, out=result)
        else:
            result[...] = transform(signal, axis=axis)
        signal = result
    return padded[..., None].view(float)[..., :length, :] if axes else pairs.copy()


def _each_direction(is_transposed: bool, step: Step, position: int, t: Array) -> Array:
    axes, is_inverse = step.params
    result = bind(FFT, [np.swapaxes(t, -1, -2)], axes, is_inverse != is_transposed)
    return np.swapaxes(result, -1, -2)


# Of an array whose last axis holds the real and the imaginary part: (axes, whether it is inverse).
FFT: Primitive = Primitive(
    "fft",
    _of_pairs,
    lambda shape, axes, is_inverse: shape,
    each_argument(partial(_each_direction, False)),
    partial(_each_direction, True),
)


def _half(x: Array, axis: int) -> Array:
    return np.ascontiguousarray(np.fft.rfft(np.asarray(x, float), axis=axis))[..., None].view(float)


def _unfolded(pairs: Array, axis: int, n: int) -> Array:
    """The transpose of `_half`. `irfft` counts an entry twice unless it is its own conjugate."""
    signal = np.ascontiguousarray(pairs, float).view(complex)[..., 0]
    weights = np.where(2 * np.arange(n // 2 + 1) % n == 0, 1.0, 0.5)
    weights = weights.reshape(-1, *(1,) * (signal.ndim - 1 - axis))
    return np.fft.irfft(weights * signal, n, axis, "forward")


def _halves(step: Step, position: int, t: Array) -> Array:
    return np.swapaxes(bind(HALF_FFT, [t], step.params[0]), -1, -2)


def _unfolds(step: Step, position: int, t: Array) -> Array:
    axis = step.params[0]
    n = (step.args[0] if step.op is HALF_FFT else step.result).shape[axis]
    return bind(UNFOLDED_FFT, [np.swapaxes(t, -1, -2)], axis, n)


# The first n // 2 + 1 entries of the transform of a real array, as pairs, and its transpose.
HALF_FFT: Primitive = Primitive(
    "half_fft",
    _half,
    lambda shape, axis: (*shape[:axis], shape[axis] // 2 + 1, *shape[axis + 1 :], 2),
    each_argument(_halves),
    _unfolds,
)
UNFOLDED_FFT: Primitive = Primitive(
    "unfolded_fft",
    _unfolded,
    lambda shape, axis, n: (*shape[:axis], n, *shape[axis + 1 : -1]),
    each_argument(_unfolds),
    _halves,
)

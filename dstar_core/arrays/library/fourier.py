"""The discrete Fourier transforms of NumPy and SciPy."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dstar_core.arrays.complexes import Complex, is_complex, joined, parts
from dstar_core.arrays.library.complex_calls import traces_both
from dstar_core.arrays.library.grids import arange
from dstar_core.arrays.library.operands import array, filled, floats, part_of
from dstar_core.arrays.library.registry import RULES, Axis, all_axes, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import examples
from dstar_core.ir.primitive import Array, bind
from dstar_core.ir.sizes import Size, are_identical, product
from dstar_core.primitives.fourier import FFT, FFT_IMAG, FFT_REAL, HALF_FFT, UNFOLDED_FFT

Signal = list[Array]  # its real part, and any imaginary part
# The power of the length by which a forward transform is divided. The inverse takes the rest.
_SHARES = {None: 0.0, "backward": 0.0, "ortho": 0.5, "forward": 1.0}


def _signal(r: Recorder, a: object) -> Signal:
    return [array(r, part) for part in parts(r, a)] if is_complex(a) else [floats(r, a)]


def _value(r: Recorder, signal: Signal) -> Complex | Array:
    return joined(*map(r.lift, signal)) if signal[1:] else signal[0]


def _resized(r: Recorder, x: Array, axis: int, n: Size, most: Size) -> Array:
    """At most so many entries, and then zeros up to the length n."""
    cut = x if are_identical(x.shape[axis], most) else part_of(x, axis, slice(most))
    if are_identical(missing := n - cut.shape[axis], 0):
        return cut
    zeros = filled(r, (*x.shape[:axis], missing, *x.shape[axis + 1 :]), 0.0)
    return np.concatenate([cut, zeros], axis)


def _paired(signal: Signal) -> Array:
    return np.stack(signal if signal[1:] else [signal[0], np.zeros_like(signal[0])], -1)


def _unpaired(pairs: Array) -> Signal:
    return [pairs[..., 0].copy(), pairs[..., 1].copy()]


def _at_once(signal: Signal, axes: tuple[int, ...], is_inverse: bool) -> Signal:
    return _unpaired(bind(FFT, [_paired(signal)], axes, is_inverse))


def _scaled(r: Recorder, signal: Signal, n: Size, power: float) -> Signal:
    if not power:
        return signal
    divisor = array(r, n) if power == 1 else np.sqrt(array(r, n))
    if r.keeps_complex_transforms:
        return [part * (1.0 / divisor) for part in signal]
    return [part / divisor for part in signal]


def _transformed(r: Recorder, signal: Signal, axis: int, is_inverse: bool) -> Signal:
    """Not yet scaled. The inverse has the conjugate weights."""
    if r.keeps_complex_transforms:
        return _at_once(signal, (axis,), is_inverse)
    real, *rest = (bind(FFT_REAL, [part], axis) for part in signal)
    imag, *other = (bind(FFT_IMAG, [part], axis) for part in signal)
    if not rest:
        return [real, -imag if is_inverse else imag]
    return [real + other[0], rest[0] - imag] if is_inverse else [real - other[0], rest[0] + imag]


def _along(
    r: Recorder,
    signal: Signal,
    size: object,
    axis: int,
    share: float,
    is_inverse: bool,
    is_half: bool,
) -> Signal:
    """With `is_half`, one side of the transform is real, and the other has half its entries."""
    length, unfolds = signal[0].shape[axis], is_half and is_inverse
    n = r.count_from(size) if size is not None else 2 * (length - 1) if unfolds else length
    if n < 1:
        raise ValueError(f"a Fourier transform cannot have {n} points")
    kept = n // 2 + 1 if unfolds else n
    is_native = is_half and r.keeps_complex_transforms
    signal = [_resized(r, part, axis, kept if is_native else n, kept) for part in signal]
    if unfolds:  # each entry stands for its conjugate too, unless it is its own
        places = array(r, arange(r, kept if is_native else n))
        places = places.reshape((-1,) + (1,) * (signal[0].ndim - 1 - axis))
        weights = np.where(2 * places % array(r, n) == 0, 1.0, 2.0)
        signal = [weights * part for part in signal]
    if is_native and unfolds:
        signal = [bind(UNFOLDED_FFT, [_paired(signal)], axis, n)]
    elif is_native:
        signal = _unpaired(bind(HALF_FFT, signal, axis))
    elif is_half:
        signal = _transformed(r, signal, axis, is_inverse)
        signal = signal[:1] if unfolds else [part_of(x, axis, slice(n // 2 + 1)) for x in signal]
    else:
        signal = _transformed(r, signal, axis, is_inverse)
    return _scaled(r, signal, n, 1 - share if is_inverse else share)


def _over_axes(
    is_inverse: bool,
    is_half: bool,
    usual_axes: Sequence[int] | None,
    r: Recorder,
    a: object,
    s: Sequence[object] | None = None,
    axes: Sequence[int] | None = None,
    norm: str | None = None,
    *,
    workers: int | None = None,
) -> Complex | Array:
    signal = _signal(r, a)
    if norm not in _SHARES:
        raise ValueError(f"{norm!r} is not a norm of a Fourier transform")
    if is_half and signal[1:] and not is_inverse:
        raise r.refusal(Complex.misuse)
    axes = usual_axes if axes is None else axes
    axes = range(-(signal[0].ndim if s is None else len(s)), 0) if axes is None else axes
    places = [range(signal[0].ndim)[axis] for axis in axes]
    if len(set(places)) < len(places) or not places:
        raise r.unsupported("a Fourier transform over no axis, or twice over one,")
    if r.keeps_complex_transforms and s is None and not is_half:
        n, share = product([signal[0].shape[axis] for axis in places]), _SHARES[norm]
        signal = _at_once(signal, tuple(places), is_inverse)
        return _value(r, _scaled(r, signal, n, 1 - share if is_inverse else share))
    steps = list(zip([None] * len(places) if s is None else s, places, strict=True))
    for size, axis in steps if is_inverse else steps[::-1]:
        size = signal[0].shape[axis] if examples(size) == -1 else size
        halves = is_half and axis == places[-1]
        signal = _along(r, signal, size, axis, _SHARES[norm], is_inverse, halves)
    return _value(r, signal)


def _over_axis(
    is_inverse: bool,
    is_half: bool,
    r: Recorder,
    a: object,
    n: object = None,
    axis: int = -1,
    norm: str | None = None,
    *,
    workers: int | None = None,
) -> Complex | Array:
    return _over_axes(is_inverse, is_half, None, r, a, [n], [axis], norm)


def _shifted(is_inverse: bool, r: Recorder, x: object, axes: Axis = None) -> Complex | Array:
    signal = _signal(r, x) if is_complex(x) else [array(r, x)]
    for axis in all_axes(axes, signal[0].ndim):
        cut = (signal[0].shape[axis] + (not is_inverse)) // 2
        halves = (slice(cut, None), slice(cut))
        signal = [np.concatenate([part_of(p, axis, h) for h in halves], axis) for p in signal]
    return _value(r, signal)


def _enter(name: str, rule: partial[Complex | Array]) -> None:
    traces_both(getattr(np.fft, name), f"scipy.fft.{name}")(rule)


for _inverse in (False, True):
    _enter("i" * _inverse + "fftshift", partial(_shifted, _inverse))
    for _half in (False, True):
        _name = "i" * _inverse + "r" * _half + "fft"
        _enter(_name, partial(_over_axis, _inverse, _half))
        _enter(_name + "2", partial(_over_axes, _inverse, _half, (-2, -1)))
        _enter(_name + "n", partial(_over_axes, _inverse, _half, None))
for _name in ("fftfreq", "rfftfreq"):
    traces(f"scipy.fft.{_name}")(RULES[getattr(np.fft, _name)])

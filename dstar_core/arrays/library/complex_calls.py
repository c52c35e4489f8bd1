"""The dispatch of calls that involve complex values, and the rules of the linear functions.

A rule for reals is never given a complex value: a function with no complex rule is refused.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from dstar_core.arrays.complexes import Complex, as_complex, is_complex, joined, part_type
from dstar_core.arrays.library import registry
from dstar_core.arrays.library.registry import Rule, numpy_functions
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced

# As `registry.RULES`, for calls in which an argument or a `dtype` is complex.
COMPLEX_RULES: dict[object, Callable[..., object]] = {}
_OF_BOTH: set[object] = set()  # those whose entry in `registry.RULES` takes complex values too

# The keywords of linear functions that carry numbers to be added or moved, and all the others.
_DATA = ("append", "constant_values", "fill_value", "initial", "left", "prepend", "right")
_SETTINGS = frozenset(
    """axes axis axis1 axis2 copy destination dtype dx edge_order k keepdims mode n ndmin offset
    order pad_width repeats reps shape shift source weights where x""".split()  # noqa: SIM905
)


def traces_complex(*functions: object) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        COMPLEX_RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


def traces_both(*functions: object) -> Callable[[Rule], Rule]:
    """Enters a rule that takes real and complex values alike."""
    _OF_BOTH.update(functions)
    return registry.traces(*functions)


def call(
    r: Recorder, function: object, arguments: Sequence[object], options: Mapping[str, object]
) -> object:
    """What a library function does to arguments of which some are traced."""
    if not _has_complex(*arguments, *options.values()) or registry.key(function) in _OF_BOTH:
        return registry.call(r, function, arguments, options)
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if isinstance(owner, np.ufunc) and name == "outer":
        a, b = arguments
        column = as_complex(r, a) if is_complex(a) else r.lift(a)
        return call(r, owner, (column[(..., *[None] * as_complex(r, b).real.ndim)], b), options)
    rest = dict(options)
    out = rest.pop("out", None)
    if isinstance(function, np.ufunc) and len(arguments) > function.nin:
        *arguments, out = arguments
    rule = COMPLEX_RULES.get(
        (owner, name) if isinstance(owner, np.ufunc) else registry.key(function)
    )
    if not _has_complex(*arguments, *rest.values()):
        rule = partial(_as_for_reals, function) if "where" not in rest else None  # `out` is complex
    if rule is None:
        raise r.unsupported(f"`{name}` of complex values")
    try:
        inspect.signature(rule).bind(r, *arguments, **rest)
    except TypeError as error:
        raise r.unsupported(f"this use of `{name}` with complex values", f": {error}") from None
    result = rule(r, *arguments, **rest)
    if (out := out[0] if isinstance(out, tuple) else out) is None:
        return result
    destination = r.writable(out)
    destination[...] = result
    return destination


def _has_complex(*values: object) -> bool:
    return any(is_complex(each) or _is_complex_type(each) for each in values)


def _is_complex_type(value: object) -> bool:
    if isinstance(value, type):
        return issubclass(value, complex | np.complexfloating)
    if isinstance(value, np.dtype):
        return value.kind == "c"
    return isinstance(value, str) and value in ("complex", "complex64", "complex128", "c8", "c16")


def _as_for_reals(
    function: object, r: Recorder, /, *arguments: object, **options: object
) -> object:
    return registry.call(r, function, arguments, options)


def _split(r: Recorder, value: object) -> tuple[object, object]:
    """Both parts of a value, in its own nesting of lists."""
    if value is None:
        return None, None
    if isinstance(value, list | tuple):
        halves = [_split(r, each) for each in value]
        return type(value)(a for a, _ in halves), type(value)(b for _, b in halves)
    z = as_complex(r, value)
    return z.real, z.imag


def _setting(r: Recorder, value: object) -> tuple[object, object]:
    """What both parts are given."""
    if _is_complex_type(value):
        value = part_type(value)  # type: ignore[arg-type]
    elif is_complex(value) or value is float or isinstance(value, type | np.dtype):
        raise r.refusal(Complex.misuse)
    return value, value


def _paired(r: Recorder, real: object, imag: object) -> object:
    if isinstance(real, list | tuple) and isinstance(imag, list | tuple):
        return type(real)(_paired(r, a, b) for a, b in zip(real, imag, strict=True))
    if real is None:
        return None
    a, b = r.lift(real), r.lift(imag)
    if not a.instruction.is_real:  # as by `dtype="int"`
        raise r.refusal(Complex.misuse)
    return Complex(a, b)


def _by_parts(
    function: object, data: tuple[int, ...], r: Recorder, /, *arguments: object, **options: object
) -> object:
    """Of a function that is linear, with real weights, in its arguments at these positions."""
    if unknown := options.keys() - _SETTINGS - {*_DATA}:
        raise r.unsupported(f"the keyword `{min(unknown)}` with complex values")
    given = [(_split if at in data else _setting)(r, each) for at, each in enumerate(arguments)]
    named = {key: (_split if key in _DATA else _setting)(r, x) for key, x in options.items()}
    real, imag = (
        registry.call(r, function, [x[k] for x in given], {key: x[k] for key, x in named.items()})
        for k in (0, 1)
    )
    return _paired(r, real, imag)


def _storing(
    function: object, at: int, r: Recorder, target: object, /, *rest: object, **options: object
) -> None:
    if not is_complex(target):
        raise r.refusal(Complex.misuse)
    _by_parts(function, (0, at), r, r.writable(target), *rest, **options)


def _real_made(function: object, r: Recorder, /, *arguments: object, **options: object) -> Complex:
    """Of a function such as `np.ones`, with a complex type."""
    given = [_setting(r, each)[0] for each in arguments]
    named = {key: _setting(r, each)[0] for key, each in options.items()}
    return joined(r.lift(registry.call(r, function, given, named)), r.lift(np.float32(0)))


def _made_like(
    function: object, r: Recorder, a: object, dtype: object = None, **options: object
) -> object:
    template = as_complex(r, a).real
    if dtype is not None and not _is_complex_type(dtype):
        return registry.call(r, function, (template, dtype), options)
    return _real_made(function, r, template, dtype, **options)


def _of_shape(
    function: object, r: Recorder, a: object, /, *rest: object, **options: object
) -> object:
    real: Traced = as_complex(r, a).real
    return registry.call(r, function, (real, *rest), options)


_LINEAR: dict[tuple[int, ...], list[object]] = {
    (0,): [
        *numpy_functions(
            """array asarray asanyarray ascontiguousarray copy ravel reshape transpose swapaxes
            moveaxis rollaxis matrix_transpose squeeze expand_dims broadcast_to take take_along_axis
            concatenate stack hstack vstack dstack column_stack block split array_split hsplit
            vsplit roll flip fliplr flipud rot90 tile repeat resize delete pad diag diagflat
            diagonal trace tril triu sum mean average cumsum gradient trapezoid trapz"""
        ),
        (np.add, "reduce"),
    ],
    (0, 1): [np.append, np.full_like],
    (0, 2): [np.insert],
    (0, 3, 4): [np.diff],
    (1,): [np.full],
    (1, 2): [np.where],
    (2, 3, 4): [np.interp],
}


def _linear(key: object, data: tuple[int, ...]) -> Callable[..., object]:
    return partial(_by_parts, getattr(*key) if isinstance(key, tuple) else key, data)


for _data, _keys in _LINEAR.items():
    COMPLEX_RULES |= {_key: _linear(_key, _data) for _key in _keys}
for _function in numpy_functions("atleast_1d atleast_2d atleast_3d"):
    COMPLEX_RULES[_function] = partial(lambda f, r, a: _by_parts(f, (0,), r, a), _function)
for _function in numpy_functions("copyto fill_diagonal"):
    COMPLEX_RULES[_function] = partial(_storing, _function, 1)
COMPLEX_RULES[np.add, "at"] = partial(_storing, np.add.at, 2)
for _function in numpy_functions("zeros ones empty eye identity"):
    COMPLEX_RULES[_function] = partial(_real_made, _function)
for _function in numpy_functions("zeros_like ones_like empty_like"):
    COMPLEX_RULES[_function] = partial(_made_like, _function)
for _measure in (np.shape, np.size, len):
    COMPLEX_RULES[_measure] = partial(_of_shape, _measure)
for _asking in (
    *numpy_functions("ndim isscalar iscomplexobj isrealobj result_type iterable"),
    *(type, isinstance, hasattr),
):
    COMPLEX_RULES[_asking] = partial(_as_for_reals, _asking)

"""Drawing values of the input kinds."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from dstar_core import kinds
from dstar_core.errors import DstarError, MarkError
from dstar_core.inputs.paths import Arguments, Attribute, Path, copied, members, parse_path
from dstar_core.ir.primitive import Array
from dstar_core.source.text import describe, raised_at

Sizes = Mapping[str, int]
Length = TypeVar("Length")
_ROOT = Path("value")
_MARGIN = 0.001  # the share of a range left free at each end, as room for a difference step
_ONE_SIDED_MARGIN = 0.05  # the same beside a single bound, relative to the bound's size
# A logarithmic range with an open end spans six decades, and reaches into [1e-3, 1e3].
_LOG_SPAN, _LOG_REACH = 1e6, 1e3


def is_strategy(value: object) -> bool:
    return any(base.__name__ == "SearchStrategy" for base in type(value).__mro__)


def is_drawn(declared: object) -> bool:
    """Whether it is a kind or a strategy, or holds one."""
    return isinstance(declared, kinds.Kind) or is_strategy(declared) or any(_kinds_inside(declared))


def size_names(declared: object) -> list[str]:
    """The sizes that are left open, in order of appearance."""

    def names(value: Any) -> Iterator[str]:
        if isinstance(value, kinds.Real | kinds.Integer | kinds.Unit | kinds.Symmetric):
            sizes = _as_tuple(getattr(value, "n", getattr(value, "shape", ())))
            yield from (size for size in sizes if isinstance(size, str))
        elif isinstance(value, kinds.Perturbed):
            yield from names(value.kind)
        elif type(value) in (dict, list, tuple):
            for each in value.values() if isinstance(value, dict) else value:
                yield from names(each)
        else:
            for _, each in _kinds_inside(value):
                yield from names(each)

    return list(dict.fromkeys(names(declared)))


def declared_shape(kind: object, sizes: Mapping[str, Length]) -> tuple[Length | int, ...] | None:
    """With these lengths for the sizes that it names. None if it names none of them."""
    if isinstance(kind, kinds.Perturbed):
        return declared_shape(kind.kind, sizes)
    if isinstance(kind, kinds.Unit | kinds.Symmetric):
        shape = (kind.n,) * (2 if isinstance(kind, kinds.Symmetric) else 1)
    else:
        shape = _as_tuple(kind.shape) if isinstance(kind, kinds.Real | kinds.Integer) else ()
    if sizes.keys().isdisjoint(shape):
        return None
    return tuple(sizes[each] if isinstance(each, str) else each for each in shape)


def _kinds_inside(
    value: object, path: Path = _ROOT, depth: int = 4
) -> Iterator[tuple[Path, object]]:
    """The kinds that a dataclass, a named tuple or another object holds in place of values."""
    if isinstance(value, kinds.Kind) or is_strategy(value):
        yield from [(path, value)] if path.steps else []
    elif depth:
        for step, member in members(value) or ():
            if not isinstance(member, float | int | str | np.ndarray | None):
                yield from _kinds_inside(member, path / step, depth - 1)


def draw_arguments(
    declared: Mapping[str, object], rng: np.random.Generator, sizes: Sizes
) -> Arguments:
    """A value for each parameter. A key that is a path replaces that part of its parameter."""
    arguments: Arguments = {}
    for key in sorted(declared, key=lambda key: not key.isidentifier()):
        try:
            value = draw(declared[key], rng, sizes)
        except DstarError as error:
            raise MarkError(f"the input `{key}`: {error.message}", error.span) from None
        except Exception as error:
            reason = f"the input `{key}` cannot be drawn: {describe(error)}"
            raise MarkError(reason, raised_at(error)) from error
        (Path(key) if key.isidentifier() else parse_path(key)).set(arguments, value)
    return arguments


def declared_at(declared: Mapping[str, object], path: Path) -> object:
    """The kind or the fixed value from which the part at `path` is drawn, if it has its own."""
    part, depth = declared.get(path.parameter), 0
    for key, value in declared.items():
        above = None if key.isidentifier() else parse_path(key)
        if above and above == Path(path.parameter, path.steps[: max(len(above.steps), depth)]):
            part, depth = value, len(above.steps)
    for step in path.steps[depth:]:
        part = _part_of(part, step)
    return _as_one_box(part)


def _part_of(kind: Any, step: Any) -> Any:
    try:
        if isinstance(kind, kinds.Real):
            sizes = _as_tuple(kind.shape)
            known = all(isinstance(size, int) for size in sizes) and sizes
            shape: Any = (
                sizes if known else np.broadcast_shapes(np.shape(kind.low), np.shape(kind.high))
            )
            ends = [
                np.broadcast_to(end, shape)[step] if np.ndim(end) else end
                for end in (kind.low, kind.high)
            ]
            return dataclasses.replace(kind, shape=(), low=ends[0], high=ends[1])
        if isinstance(kind, kinds.Kind) or is_strategy(kind):
            return None
        part = getattr(kind, step.name) if isinstance(step, Attribute) else kind[step]
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
    return part


def _as_one_box(part: Any) -> Any:
    """A list of real numbers is drawn as one vector, which keeps the bounds of each."""
    if type(part) not in (list, tuple) or not any(isinstance(p, kinds.Real) for p in part):
        return part
    ends = []
    for each in map(_as_one_box, part):
        shape = np.broadcast_shapes(*(np.shape(getattr(each, end, 0)) for end in ("low", "high")))
        if not isinstance(each, kinds.Real | kinds.Near | int | float):
            return part
        if isinstance(each, kinds.Real) and each.shape not in ((), shape):
            return part  # arrays in a list stay blocks of their own
        ends.append(bounds(each, shape))
    if len({np.shape(each) for each in ends}) > 1:
        return part
    low, high = np.swapaxes(ends, 0, 1)
    return kinds.real(low=low, high=high)


def draw(kind: Any, rng: np.random.Generator, sizes: Sizes) -> Any:
    match kind:
        case kinds.Real():
            value = _draw_real(kind, _shape(kind.shape, sizes), rng)
            is_plain = not value.ndim and value.dtype in (float, complex)
            return value.item() if is_plain else value[()]
        case kinds.Integer():
            if np.any(np.greater(kind.low, kind.high)):
                raise MarkError("`low` is above `high`")
            shape = _shape(kind.shape, sizes) or None
            whole = rng.integers(kind.low, kind.high, shape, endpoint=True)
            return whole if np.ndim(whole) else int(whole)
        case kinds.Near():
            centre, radius = neighbourhood(kind)
            value = centre + radius * rng.uniform(-1, 1, centre.shape)
            if centre.dtype.kind == "c":
                value = value + 1j * radius * rng.uniform(-1, 1, centre.shape)
            value = value.astype(centre.dtype)
            return value if value.ndim else value.item()
        case kinds.Drawn():
            if not callable(kind.draw):
                raise MarkError("`drawn` needs a function, such as `lambda rng: rng.normal()`")
            return copied(kind.draw(rng))
        case kinds.Unit():
            vector = rng.normal(size=_shape(kind.n, sizes))
            return vector / np.linalg.norm(vector)
        case kinds.Symmetric():
            (n,) = _shape(kind.n, sizes)
            a = rng.normal(size=(n, n))
            matrix = a @ a.T / n + 0.5 * np.eye(n) if kind.positive else a
            return (matrix + matrix.T) / 2
        case kinds.Rotation():
            q, r = np.linalg.qr(rng.normal(size=(3, 3)))
            q = q * np.sign(np.diag(r))
            return q * np.sign(np.linalg.det(q))
        case kinds.Perturbed():
            if not callable(kind.plus):
                raise MarkError("`perturbed` needs a function, such as `lambda x, d: x + d`")
            return draw(kind.kind, rng, sizes)
    if type(kind) is dict:
        return {key: draw(each, rng, sizes) for key, each in kind.items()}
    if type(kind) in (list, tuple):
        return type(kind)(draw(each, rng, sizes) for each in kind)
    if any(kind is maker for maker in (kinds.real, kinds.rotation)):
        raise MarkError(f"write `{kind.__name__}()`, with its brackets")
    if is_strategy(kind):
        return _draw_from_strategy(kind, rng)
    holder = {_ROOT.parameter: copied(kind)}
    for path, each in _kinds_inside(kind):
        if holder[_ROOT.parameter] is kind:
            raise MarkError(f"a {type(kind).__name__} cannot be copied; make it with `drawn`")
        path.set(holder, draw(each, rng, sizes))
    return holder[_ROOT.parameter]


def neighbourhood(kind: kinds.Near) -> tuple[Array, Array]:
    """The centre and the radius of each entry."""
    centre = np.asarray(kind.value)
    if centre.dtype.kind not in "fiuc":
        raise MarkError("`near` needs a real number, a complex one, or an array of them")
    if not np.all(np.greater(kind.spread, 0)):
        raise MarkError("`near` needs a `spread` above zero; a plain value is held fixed")
    centre = centre if centre.dtype.kind in "fc" else centre.astype(float)
    size = np.abs(centre)
    return centre, kind.spread * np.where(size > 0, size, size.max(initial=0) or 1.0)


def bounds(kind: object, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The limits outside which the user's code is never called."""
    low, high = (kind.low, kind.high) if isinstance(kind, kinds.Real) else (None, None)
    if low is None and getattr(kind, "log", False):
        low = 0.0
    pair = (-np.inf if low is None else low, np.inf if high is None else high)
    low, high = (np.broadcast_to(np.asarray(each, dtype=float), shape) for each in pair)
    return low, high


def _as_tuple(shape: kinds.Shape) -> tuple[int | str, ...]:
    return tuple(shape) if isinstance(shape, tuple | list) else (shape,)


def _shape(shape: kinds.Shape, sizes: Sizes) -> tuple[int, ...]:
    resolved = tuple(sizes[size] if isinstance(size, str) else size for size in _as_tuple(shape))
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in resolved):
        raise MarkError(f"{shape!r} is not a shape; bounds are written `low=` and `high=`")
    return resolved


def _draw_real(kind: kinds.Real, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    if np.dtype(kind.dtype).kind == "c":
        part = dataclasses.replace(kind, dtype=float)
        whole = _draw_real(part, shape, rng) + 1j * _draw_real(part, shape, rng)
        return np.asarray(whole, dtype=kind.dtype)
    if np.dtype(kind.dtype).kind != "f":
        raise MarkError(f"`real` needs a floating-point dtype, not {np.dtype(kind.dtype)}")
    shape = shape or np.broadcast_shapes(np.shape(kind.low), np.shape(kind.high))
    try:
        low, high = bounds(kind, shape)
    except ValueError:
        raise MarkError(f"`low` and `high` must be numbers that fit the shape {shape}") from None
    if np.any(low > high):
        raise MarkError("`low` is above `high`")
    if kind.log and np.any((low < 0) | (high <= 0)):
        raise MarkError("`log=True` needs positive bounds")
    share, normal = rng.uniform(_MARGIN, 1 - _MARGIN, shape), rng.normal(size=shape)
    with np.errstate(all="ignore"):
        if kind.log:
            bottom = np.where(low > 0, low, np.minimum(high, _LOG_REACH) * (1 / _LOG_SPAN))
            top = np.where(high < np.inf, high, np.maximum(low, 1 / _LOG_REACH) * _LOG_SPAN)
            value = bottom * (top / bottom) ** share
        else:
            edge = np.where(low > -np.inf, low, high)
            offset = (_ONE_SIDED_MARGIN + np.abs(normal)) * np.maximum(1.0, np.abs(edge))
            one_sided = np.where(low > -np.inf, low + offset, high - offset)
            value = np.where(np.isfinite(edge), one_sided, normal)
            value = np.where(np.isfinite(high - low), low + (high - low) * share, value)
    return np.asarray(value, dtype=kind.dtype)


def _draw_from_strategy(strategy: Any, rng: np.random.Generator) -> object:
    """One of a few seeded examples; never the first, which is always the simplest."""
    from hypothesis import HealthCheck, Phase, given, seed, settings

    examples: list[Any] = []

    @seed(int(rng.integers(2**32)))
    @settings(
        database=None,
        max_examples=6,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(strategy)
    def collect(example: object) -> None:
        examples.append(example)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        collect()
    return copied(examples[-1])

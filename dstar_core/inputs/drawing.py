"""Drawing values of the input kinds."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dstar_core import kinds
from dstar_core.errors import DstarError, MarkError
from dstar_core.inputs.paths import Arguments, Path, copied, parse_path
from dstar_core.source.text import describe, raised_at

Sizes = Mapping[str, int]


def is_strategy(value: Any) -> bool:
    return any(base.__name__ == "SearchStrategy" for base in type(value).__mro__)


def size_names(declared: Any) -> list[str]:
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

    return list(dict.fromkeys(names(declared)))


def draw_arguments(
    declared: Mapping[str, Any], rng: np.random.Generator, sizes: Sizes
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


def declared_at(declared: Mapping[str, Any], path: Path) -> Any:
    """The kind or the fixed value from which the part at `path` is drawn, if it has its own."""
    for key, value in declared.items():
        if not key.isidentifier() and parse_path(key) == path:
            return value
    part: Any = declared.get(path.parameter)
    for step in path.steps:
        part = part[step] if type(part) in (dict, list, tuple) else None
    return part


def draw(kind: Any, rng: np.random.Generator, sizes: Sizes) -> Any:
    match kind:
        case kinds.Real():
            value = _draw_real(kind, _shape(kind.shape, sizes), rng)
            return float(value) if not value.ndim and value.dtype == float else value[()]
        case kinds.Integer():
            if np.any(np.greater(kind.low, kind.high)):
                raise MarkError("`low` is above `high`")
            shape = _shape(kind.shape, sizes) or None
            whole = rng.integers(kind.low, kind.high, shape, endpoint=True)
            return whole if np.ndim(whole) else int(whole)
        case kinds.Near():
            centre, radius = neighbourhood(kind)
            value = (centre + radius * rng.uniform(-1, 1, centre.shape)).astype(centre.dtype)
            return value if value.ndim else float(value)
        case kinds.Drawn():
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
            return draw(kind.kind, rng, sizes)
    if type(kind) is dict:
        return {key: draw(each, rng, sizes) for key, each in kind.items()}
    if type(kind) in (list, tuple):
        return type(kind)(draw(each, rng, sizes) for each in kind)
    if any(kind is maker for maker in (kinds.real, kinds.rotation)):
        raise MarkError(f"write `{kind.__name__}()`, with its brackets")
    return _draw_from_strategy(kind, rng) if is_strategy(kind) else copied(kind)


def neighbourhood(kind: kinds.Near) -> tuple[Any, Any]:
    """The centre and the radius of each entry."""
    centre = np.asarray(kind.value)
    if centre.dtype.kind not in "fiu":
        raise MarkError("`near` needs a real number or an array of them")
    centre = centre if centre.dtype.kind == "f" else centre.astype(float)
    size = np.abs(centre)
    return centre, kind.spread * np.where(size > 0, size, size.max(initial=0) or 1.0)


def bounds(kind: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """The limits outside which the user's code is never called."""
    low, high = (kind.low, kind.high) if isinstance(kind, kinds.Real) else (None, None)
    if low is None and getattr(kind, "log", False):
        low = 0.0
    pair = (-np.inf if low is None else low, np.inf if high is None else high)
    low, high = (np.broadcast_to(np.asarray(each, dtype=float), shape) for each in pair)
    return low, high


def _as_tuple(shape: Any) -> tuple[Any, ...]:
    return tuple(shape) if isinstance(shape, tuple | list) else (shape,)


def _shape(shape: Any, sizes: Sizes) -> tuple[int, ...]:
    resolved = tuple(sizes[size] if isinstance(size, str) else size for size in _as_tuple(shape))
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in resolved):
        raise MarkError(f"{shape!r} is not a shape; bounds are written `low=` and `high=`")
    return resolved


def _draw_real(kind: kinds.Real, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
    if np.dtype(kind.dtype).kind != "f":
        raise MarkError(f"`real` needs a floating-point dtype, not {np.dtype(kind.dtype)}")
    shape = shape or np.broadcast_shapes(np.shape(kind.low), np.shape(kind.high))
    low, high = bounds(kind, shape)
    if np.any(low > high):
        raise MarkError("`low` is above `high`")
    if kind.log and np.any((low < 0) | (high <= 0)):
        raise MarkError("`log=True` needs positive bounds")
    # Never at a bound, so that there is room for a difference step.
    share, normal = rng.uniform(0.001, 0.999, shape), rng.normal(size=shape)
    with np.errstate(all="ignore"):
        if kind.log:
            bottom = np.where(low > 0, low, np.minimum(high, 1e3) * 1e-6)
            top = np.where(high < np.inf, high, np.maximum(low, 1e-3) * 1e6)
            value = bottom * (top / bottom) ** share
        else:
            edge = np.where(low > -np.inf, low, high)
            offset = (0.05 + np.abs(normal)) * np.maximum(1.0, np.abs(edge))
            one_sided = np.where(low > -np.inf, low + offset, high - offset)
            value = np.where(np.isfinite(edge), one_sided, normal)
            value = np.where(np.isfinite(high - low), low + (high - low) * share, value)
    return np.asarray(value, dtype=kind.dtype)


def _draw_from_strategy(strategy: Any, rng: np.random.Generator) -> Any:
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
    def collect(example: Any) -> None:
        examples.append(example)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        collect()
    return copied(examples[-1])

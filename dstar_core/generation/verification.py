"""Holding generated code against differences of the original, before it is handed over."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dstar_core.differences import central_difference, first_differences, second_differences
from dstar_core.errors import UnsupportedError
from dstar_core.inputs.declarations import Declaration
from dstar_core.inputs.paths import Arguments, Path, copied
from dstar_core.inputs.points import Point, locate, real_leaves
from dstar_core.inputs.tracing import value_of
from dstar_core.marks import ORDER
from dstar_core.source.definitions import name_of

POINTS = 2
SLACK = 1e-6  # of the sum of the magnitudes of the terms: this looks for wrong code, not rounding


def verify(
    declaration: Declaration,
    original: Callable[..., Any],
    draw: Callable[[], Arguments],
    generated: Callable[[Arguments], list[Any]],
    kinds: tuple[str, ...],
) -> None:
    """Raise unless the results, one for each kind, match the function at fresh points."""
    rng, matched = np.random.default_rng(0), 0
    name = name_of(declaration.function)

    def evaluate(arguments: Arguments) -> Any:
        try:
            result = declaration.call(arguments, original)
        except (ArithmeticError, ValueError):
            return None
        value = np.array(value_of(declaration.function, result)).ravel()
        return value if value.dtype.kind == "f" else value.astype(float)

    with np.errstate(all="ignore"):
        for point in _points(declaration, draw, rng):
            value = evaluate(copied(point.arguments))
            if value is None or not np.isfinite(value).all():
                continue
            try:
                results = generated(copied(point.arguments))
            except (ArithmeticError, ValueError):
                continue
            for kind, result in zip(kinds, results, strict=True):
                if _contradicted(evaluate, point, value, ORDER[kind], result, rng):
                    raise UnsupportedError(
                        f"the traced {kind} of `{name}` disagrees with the function itself, so no "
                        "code is given; it may be random, or keep state between calls"
                    )
            matched += 1
            if matched == POINTS:
                return
    if not matched:
        raise UnsupportedError(
            f"found no input at which `{name}` and its derivative are finite, so the code cannot "
            "be verified; declare `inputs` within the function's domain"
        )


def _points(
    declaration: Declaration, draw: Callable[[], Arguments], rng: np.random.Generator
) -> Iterator[Point]:
    """Drawn points. Fixed values give only shapes, so they are moved a little, then a lot."""
    for attempt in range(24):
        arguments = locate(declaration, draw()).arguments
        for name, declared in declaration.inputs.items():
            is_fixed = isinstance(declared, int | float | list | tuple | np.ndarray)
            for path, value in real_leaves(Path(name), arguments.get(name)):
                positive = rng.uniform(0.1, 0.9, np.shape(value))
                if attempt >= 6 and (is_fixed or name in declaration.guessed):
                    path.set(arguments, positive[()])
                elif is_fixed:
                    path.set(arguments, np.asarray(value) * (1 + 0.01 * positive))
        yield locate(declaration, arguments)


def _contradicted(
    evaluate: Callable[[Arguments], Any],
    point: Point,
    value: Any,
    order: int,
    result: Any,
    rng: np.random.Generator,
) -> bool:
    def at(step: Any) -> Any:
        moved = evaluate(point.moved(step))
        return np.full(value.shape, np.nan) if moved is None else moved

    def entries(step: Any) -> Any:
        pairs = zip(point.blocks, point.split(step), strict=True)
        return np.concatenate([b.basis @ part if b.is_constrained else part for b, part in pairs])

    if not value.size:
        return False
    if order == 0:
        slack = max(SLACK, 100 * np.finfo(np.result_type(value, np.float32)).eps)
        return not np.allclose(np.ravel(result), value, slack, slack * np.abs(value).max(initial=0))
    u, v = point.scales * rng.uniform(-1, 1, (2, len(point.scales)))
    parts = result if isinstance(result, tuple) else [result]
    parts = [part.toarray() if hasattr(part, "toarray") else part for part in parts]
    matrix = np.hstack([np.reshape(part, (value.size, -1)) for part in parts])
    if order == 2 and any(block.is_constrained for block in point.blocks):
        return False  # along a curve, second differences hold more than the Hessian
    weights = entries(u) if order == 1 else np.outer(u, v).ravel()
    found, slack = matrix @ weights, SLACK * (np.abs(matrix) @ np.abs(weights))
    if order == 2:
        readings = second_differences(lambda s, t: at(s * u + t * v))
    elif np.all(np.abs(central_difference(lambda t: at(t * u)).value - found) <= slack):
        return False
    else:
        readings = first_differences(lambda t: at(t * u))
    return bool(readings.closest_to(found).rules_out(found, slack).any())

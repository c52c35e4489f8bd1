"""Holding generated code against differences of the original, before it is handed over."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import Trace, value_of
from dstar_core.generation.meshes import has_repeats
from dstar_core.generation.request import Generated, Request
from dstar_core.generation.samples import is_outside_domain, points
from dstar_core.generation.witness import WAY_OUT
from dstar_core.inputs.declarations import call_with
from dstar_core.inputs.paths import Arguments, copied
from dstar_core.inputs.points import Point
from dstar_core.ir.interface import Interface
from dstar_core.ir.primitive import Array
from dstar_core.marks import ORDER
from dstar_core.numerics.continuity import is_isolated
from dstar_core.numerics.differences import (
    central_difference,
    first_differences,
    second_differences,
)
from dstar_core.source.definitions import name_of
from dstar_core.source.text import describe

POINTS = 2
SLACK = 1e-6  # of the sum of the magnitudes of the terms: this looks for wrong code, not rounding
DUST = 1e-12  # what rounding may leave of a slope where the function does not change at all


class MismatchError(UnsupportedError):
    """The code and the function differ."""


class Verifier:
    def __init__(
        self, request: Request, trace: Trace, made: Generated, interface: Interface
    ) -> None:
        self.request, self.original = request, trace.function
        self.generated = made._verified or made.reference or made.function
        self.parameters = {each.name: each for each in interface.parameters}
        self.name = name_of(request.declaration.function)
        self.has_branches = trace.program.has(ops.WHERE)
        self._raised: Exception | None = None  # by the function, at its last failure
        self._matched: tuple[Point, Array, Array] | None = None  # the first, with its directions

    def require(self, matched: int) -> None:
        if not matched:
            raised = f" (it raised {describe(self._raised)})" if self._raised else ""
            raise UnsupportedError(
                f"found no input at which `{self.name}` and its derivative are finite{raised}, so "
                "the code cannot be verified; declare `inputs` within the function's domain"
            ) from self._raised

    def value(self, arguments: Arguments) -> Array | None:
        declaration = self.request.declaration
        try:
            result = declaration.call(arguments, self.original)
        except (ArithmeticError, ValueError, IndexError, AssertionError) as error:
            self._raised = error
            return None
        value = np.array(value_of(declaration.function, result))
        return value if value.dtype.kind == "f" else value.astype(float)

    def matches(self, sizes: dict[str, int], thorough: bool = False) -> int:
        """At how many fresh points the results match the function. Raises where they do not."""
        with np.errstate(all="ignore"):
            return self._matches(sizes, POINTS * (4 if self.has_branches else 1) if thorough else 1)

    def _matches(self, sizes: dict[str, int], wanted: int) -> int:
        matched, where = 0, f" at the sizes {sizes}" * bool(sizes)
        for point in self._points(sizes):
            value = self.value(copied(point.arguments))
            if value is None or not np.isfinite(value).all():
                continue
            u, v = point.scales * self.request.rng.uniform(-1, 1, (2, len(point.scales)))
            weights = self.request.rng.uniform(0.5, 1.5, value.shape)
            try:
                results = self._run(point, v, weights, point.arguments)
            except (ArithmeticError, ValueError, IndexError) as error:
                if is_outside_domain(error):
                    continue
                raise MismatchError(
                    f"code for `{self.name}` would raise {describe(error)}{where}"
                ) from None
            # A spring from a node to itself has no direction, and no mesh has one.
            if has_repeats(self.request.declaration, point.arguments) and not _are_finite(results):
                continue
            along = self._along(point, value)
            for kind, result in zip(self.request.kinds, results, strict=True):
                if _contradicted(along, point, kind, result, (u, v, weights)):
                    raise self._mismatch(kind, point, value, where)
            matched, self._matched = matched + 1, self._matched or (point, v, weights)
            if matched == wanted:
                break
        return matched

    def _mismatch(self, kind: str, point: Point, value: Array, where: str) -> MismatchError:
        again = self.value(copied(point.arguments))
        if again is None or not np.array_equal(again, value):
            return MismatchError(
                f"`{self.name}` gives different values for the same arguments, so no code is "
                "given; pass its random numbers, or its state, as arguments"
            )
        return MismatchError(
            f"the traced {kind} of `{self.name}` disagrees with the function itself{where}, so no "
            f"code is given. dstar did not follow some part of it; {WAY_OUT}"
        )

    def isolated_results(self, level: float) -> Array | None:
        """The results with all variables at this level, if they are wrong only there."""
        assert self._matched
        point, tangent, weights = self._matched
        if any(block.plus for block in point.blocks):
            return None
        blocks = [replace(b, value=np.full_like(b.value, level)[()]) for b in point.blocks]

        def derivatives(step: Array) -> Array:
            arguments = Point(point.arguments, blocks).moved(step)
            if (value := self.value(copied(arguments))) is None or not np.isfinite(value).all():
                raise ArithmeticError
            results = self._run(point, tangent, weights, arguments)
            parts = (part for each in results for part in _parts(each))
            # A sparse matrix is seen through one product, which takes no more room than a row.
            seen = (p @ (2 + np.sin(range(p.shape[1]))) if _is_sparse(p) else p for p in parts)
            return np.concatenate([np.ravel(each) for each in seen])

        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the user did not ask for this point
                is_wrong = is_isolated(derivatives, len(point.scales))
                return derivatives(np.zeros(len(point.scales))) if is_wrong else None
        except (ArithmeticError, ValueError):  # outside the domain
            return None

    def _points(self, sizes: dict[str, int]) -> Iterator[Point]:
        try:
            yield from points(self.request, sizes, moved=True)
        except ValueError:  # the other inputs do not fit this size
            if not sizes:
                raise

    def _along(self, point: Point, value: Array) -> Callable[[Array], Array]:
        def at(step: Array) -> Array:
            moved = self.value(point.moved(step))
            return np.full(value.size, np.nan) if moved is None else moved.ravel()

        return at

    def _run(
        self, point: Point, tangent: Array, weights: Array, arguments: Arguments
    ) -> list[Array]:
        blocks = [
            e.reshape(b.shape)[()]
            for b, e in zip(point.blocks, _entries(point, tangent), strict=True)
        ]
        directions: list[Any] = []
        for is_vjp in dict.fromkeys(k == "vjp" for k in self.request.kinds if k.endswith("p")):
            directions += [weights[()]] if is_vjp else blocks
        extra = [
            name for name in self.parameters if name not in self.request.declaration.parameters
        ]
        arguments = copied(arguments | dict(zip(extra, directions, strict=True)))
        result = call_with(self.generated, self.parameters, arguments)
        return [result] if self.request.bare else list(result)


def _entries(point: Point, step: Array) -> list[Array]:
    pairs = zip(point.blocks, point.split(step), strict=True)
    return [block.basis @ part if block.is_constrained else part for block, part in pairs]


def _parts(result: Any) -> list[Any]:
    return list(result) if isinstance(result, tuple) else [result]


def _is_sparse(part: object) -> bool:
    return hasattr(part, "tocsr")


def _are_finite(results: list[Array]) -> bool:
    parts = (part for each in results for part in _parts(each))
    return all(np.isfinite(part.data if _is_sparse(part) else part).all() for part in parts)


def _products(result: Any, rows: int, vector: Array) -> tuple[Array, Array] | None:
    """The product with the blocks side by side, and that of their magnitudes. None on a misfit."""
    found, size, start = np.zeros(rows), np.zeros(rows), 0
    for part in _parts(result):
        if not _is_sparse(part) and np.size(part) % rows:
            return None
        block = part if _is_sparse(part) else np.reshape(part, (rows, -1))
        own = vector[start : (start := start + block.shape[1])]
        if block.shape != (rows, len(own)):
            return None
        found, size = found + block @ own, size + abs(block) @ np.abs(own)
    return (found, size) if start == len(vector) else None


def _contradicted(
    at: Callable[[Array], Array],
    point: Point,
    kind: str,
    result: Array,
    directions: tuple[Array, Array, Array],
) -> bool:
    (u, v, weights), order = directions, ORDER[kind]
    if order == 0:
        value = at(0 * u)
        slack = max(SLACK, 100 * np.finfo(np.result_type(value, np.float32)).eps)
        margin = slack * np.abs(value).max(initial=0)
        return np.size(result) != value.size or not np.allclose(
            np.ravel(result), value, slack, margin
        )
    if order == 2 and not all(block.is_flat or not block.is_constrained for block in point.blocks):
        return False  # along a curve, second differences hold more than the Hessian
    left, right = (np.concatenate(_entries(point, each)) for each in (u, v))
    rows = 1 if kind == "vjp" else weights.size
    factors = {"jvp": np.ones(1), "hvp": left}.get(kind, right)
    if not (weights.size and factors.size):
        entries = sum(math.prod(np.shape(part)) for part in _parts(result))
        return bool(entries != rows * factors.size)
    products = _products(result, rows * (len(left) if kind == "hessian" else 1), factors)
    if products is None:
        return True
    found, size = products
    if kind == "hessian":
        found, size = found.reshape(rows, -1) @ left, size.reshape(rows, -1) @ np.abs(left)
    slack = SLACK * size
    if order == 2:
        readings = second_differences(lambda s, t: at(s * u + t * v))
    else:

        def along(t: float) -> Array:
            value = at(t * v)
            return np.array([value @ weights.ravel()], value.dtype) if kind == "vjp" else value

        if np.all(np.abs(central_difference(along).value - found) <= slack):
            return False
        readings = first_differences(along)
    estimate = readings.closest_to(found)
    return bool(estimate.rules_out(found, np.where(estimate.error, slack, slack + DUST)).any())

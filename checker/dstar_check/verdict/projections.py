"""What a Hessian should be once its negative curvature has been removed.

A result that is a usual projection of the whole Hessian is right. A sum of projected blocks is no
function of the whole, so there the Hessian before the projection is recovered and compared.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.lifts import Lift, Unprojected
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import NoResultError
from dstar_check.verdict.entries import Comparison
from dstar_core.errors import MarkError
from dstar_core.source.hooks import Hooks

# Of the largest eigenvalue: the highest floor that is taken for a safeguard, and not for a fault.
HIGHEST_FLOOR = 1e-3
ROUNDING = 1e-9  # of the largest entry: room for a decomposition, and for extrapolating


@dataclass(frozen=True)
class Target:
    matrix: Array
    tolerance: float  # infinite where the result may be a projection, and nothing more is known


@dataclass(frozen=True)
class Recovery:
    hessian: Array | None  # before the projection, if that is made by eigenvalues
    has_other_clamps: bool


def targeted(
    subject: Subject, exact: Comparison, read: Callable[[object], Array]
) -> tuple[Array, Array]:
    """The expected entries and their tolerances, given the comparison with the true Hessian."""
    sample, scale = exact.sample, subject.scale
    if sample.value.size > 1:
        raise MarkError("`projected=True` needs a function whose value is one number")
    error = float(np.linalg.norm(exact.tolerance))  # no projection magnifies a change in this norm
    if not (np.isfinite(error) and np.isfinite(exact.expected).all()):
        return exact.expected, np.full(exact.expected.shape, np.inf)
    if sample.variation.changes and not exact.wrong.any():  # an option turns the projection off
        return exact.expected, exact.tolerance
    found = exact.found / scale

    def recover() -> Recovery:
        size = float(np.abs(found).max())
        return recovered(subject, sample, lambda result: read(result) / scale, size)

    best = _target(exact.expected / scale, error / abs(scale), found, recover)
    return scale * best.matrix, np.full(found.shape, abs(scale) * best.tolerance)


def _target(exact: Array, error: float, found: Array, recover: Callable[[], Recovery]) -> Target:
    """The projection of the `exact` Hessian with which to compare what was `found`."""
    values, vectors = np.linalg.eigh((exact + exact.T) / 2)
    clamped = (vectors * np.maximum(values, 0)) @ vectors.T
    if not np.isfinite(found).all():
        return Target(clamped, error)
    slack = error + ROUNDING * max(np.abs(exact).max(), np.abs(found).max())
    for spectrum in _spectra(values, _lowest(found)):
        if np.abs((form := (vectors * spectrum) @ vectors.T) - found).max() <= slack:
            return Target(form, slack)
    room = len(exact) * slack
    is_above = min(_lowest(found), _lowest(found - exact)) >= -room
    if not is_above or np.abs(found - found.T).max() > slack:
        return Target(clamped, slack)
    recovery = recover()
    if (before := recovery.hessian) is not None:
        if np.abs(before - exact).max() <= slack:
            return Target(found, slack)
        if not recovery.has_other_clamps or _lowest(before - exact) < -room:
            return Target(clamped, slack)
    is_multiple = _is_multiple(found, clamped, slack)
    return Target(clamped, slack) if is_multiple else Target(found, np.inf)


def _spectra(values: Array, lowest: float) -> Iterator[Array]:
    """Clamped, mirrored or shifted, with the floor that the result shows if that is low enough."""
    is_floor = 0 < lowest <= HIGHEST_FLOOR * np.abs(values).max()
    for floor in (0.0, lowest) if is_floor else (0.0,):
        yield np.maximum(values, floor)
        yield np.maximum(np.abs(values), floor)
        yield values + max(floor - values[0], 0.0)


def _lowest(matrix: Array) -> float:
    return float(np.linalg.eigvalsh((matrix + matrix.T) / 2)[0])


def _is_multiple(found: Array, clamped: Array, slack: float) -> bool:
    """Of a matrix with several entries, since any number is a multiple of another."""
    if np.count_nonzero(np.abs(clamped) > slack) < 2:
        return False
    ratio = np.vdot(found, clamped) / np.vdot(clamped, clamped)
    return bool(np.abs(found - ratio * clamped).max() <= slack)


def recovered(
    subject: Subject, sample: Sample, read: Callable[[object], Array], size: float
) -> Recovery:
    """`size` is that of the result, which no floor exceeds."""
    nearer, farther = Unprojected.TIMES
    lifts = [Lift(times, size) for times in (nearer, farther, 2 * farther - nearer)]
    try:
        a, b, c = (read(lifted_result(subject, sample, lift)) for lift in lifts)
    except NoResultError:
        return Recovery(None, True)
    # Eigenvalues that are part of the formula itself do not enter it linearly.
    is_linear = np.abs(a - 2 * b + c).max() <= ROUNDING * np.abs(c).max()
    has_others = not lifts[0].clamped.isdisjoint(lifts[1].clamped)  # the lift does not move those
    return Recovery(2 * a - b if lifts[0].decomposes and is_linear else None, has_others)


def lifted_result(subject: Subject, sample: Sample, lift: Lift) -> object:
    """Only the derivative runs under the lift."""
    drawn = sample.point.arguments
    with lift.within(Hooks()) as hooks:
        first, result = subject.forward(drawn, hooks if subject.is_own_derivative else None)
        return subject.backward(sample, drawn, first, result, hooks)

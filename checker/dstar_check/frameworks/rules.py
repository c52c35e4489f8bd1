"""What every framework's rules share: their pairs, and the choice of inputs at which they run."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.subjects.variations import AS_GIVEN
from dstar_check.verdict.sampler import Sampler, is_about_inputs
from dstar_core.errors import DstarError, Span
from dstar_core.marks import Mark
from dstar_core.source.definitions import innermost
from dstar_core.source.text import describe, raised_at

Calls = list[dict[str, Any]]
DIRECTION = "direction_"  # the parameter of an adapter that takes a tangent or a cotangent
SPREAD = 0.25  # around a default or a real argument: as far as discovery goes from a start point
ATTEMPTS = 6  # draws for one trial of inputs, of which the later half are positive
ADVICE = "run a script that uses it under `dstar-run`"


@dataclass(frozen=True)
class Unchecked(Pair):
    """A rule that was found, and the reason why it cannot be checked."""

    reason: str = ""
    place: Span | None = None

    def subject(self) -> Subject:
        raise DstarError(self.reason, self.place)


def unchecked(
    function: object, derivative: object, span: Span, reason: str, error: Exception | None = None
) -> Pair:
    reason = f"{reason} ({describe(error).splitlines()[0]}); {ADVICE}" if error else reason
    place = raised_at(error) if error else None
    return Unchecked(function, derivative, Mark(function), span, reason=reason, place=place)


def rule(function: object, derivative: object, span: Span, **options: Any) -> Pair:
    """The framework says that the two belong together, but dstar has chosen the inputs."""
    return Pair(function, derivative, Mark(function, **options), span, is_discovered=True)


@dataclass(frozen=True)
class Attempt:
    """One run of a pair."""

    pair: Pair
    sample: Sample | None  # None where the function has no value
    error: Exception | None = None  # of the function, else of the derivative

    @property
    def runs(self) -> bool:
        return self.sample is not None and self.error is None


def attempt(pair: Pair, seed: int = 0) -> Attempt:
    try:
        subject = pair.subject()
        sampler = Sampler(subject, np.random.default_rng(seed))
    except DstarError as error:
        return Attempt(pair, None, error)
    with np.errstate(all="ignore"):
        sample = sampler.varied(AS_GIVEN, attempts=2)
        if not (sample or sampler.failure):  # it ran, and was not finite
            sample = sampler.varied(AS_GIVEN, attempts=ATTEMPTS)
        try:
            if sample:
                subject.run(sample)
        except UserCodeError as error:
            return Attempt(pair, sample, error.cause)
    return Attempt(pair, sample, None if sample else sampler.failure)


def first_that_runs(pairs: Iterable[Pair]) -> Pair:
    """Of one pair at several guessed inputs. An error that other inputs might cure is no fault."""
    failed: list[Attempt] = []
    for pair in pairs:
        if (tried := attempt(pair)).runs:
            return pair
        failed.append(tried)
    best = next((each for each in failed if each.sample), failed[0])
    pair, error = best.pair, best.error
    if best.sample and error and not _may_be_of_inputs(error):
        return pair
    reason = f"`{pair.names[bool(best.sample)]}` runs at none of the inputs that dstar guessed"
    return unchecked(pair.function, pair.derivative, pair.span, reason, error)


def _may_be_of_inputs(error: Exception) -> bool:
    if "incorrect number of gradients" in str(error):  # PyTorch's words
        return False
    return is_about_inputs(error) or isinstance(error, RuntimeError | AttributeError)


def own_method(cls: type, name: str, package: str) -> Any:
    """The function behind a method, unless it is missing or is the framework's own blank."""
    function = innermost(getattr(cls, name, None))
    owner = next((each for each in cls.__mro__ if name in vars(each)), None)
    is_blank = owner is None or f"{owner.__module__}.".startswith(f"{package}.")
    return None if is_blank or not callable(function) else function


def latest(calls: Calls) -> dict[str, Any]:
    """The call to check at. A program's first arguments are often all zeros."""
    return calls[-1] if calls else {}

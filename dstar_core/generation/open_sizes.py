"""Code for open sizes: the examples at which the function is traced, and those that verify it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dstar_core.backends.arraycode.module import RESERVED
from dstar_core.backends.layout import Names
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import OpenSize, Trace
from dstar_core.generation.request import Generated, Request
from dstar_core.generation.rolled_code import rolled
from dstar_core.generation.samples import is_outside_domain, points, traced
from dstar_core.generation.verifier import Verifier
from dstar_core.inputs.paths import copied
from dstar_core.ir.sizes import SizeError
from dstar_core.source.constants import Constants
from dstar_core.source.memo import with_shared_calls

Counts = dict[str, int]  # by declared name, in units of the size's multiple
DIVISIBLE = 12  # by most of the multiples that functions ask for
LENGTHS_TRIED = range(DIVISIBLE, 10 * DIVISIBLE + 1)
# Primes, so that lengths are seldom equal by chance. A later row serves a function whose own
# offsets, as in x[100], are above the row before.
EXAMPLES = (
    (29, 37, 43, 53, 61, 67, 79, 83, 89, 97),
    (131, 139, 151, 163, 173, 181, 193, 199, 211, 223),
    (1031, 1039, 1051, 1061, 1069, 1087, 1097, 1109, 1123, 1151),
)
SMALL = (1, 2, 3, 4, 5, 16)
HUGE = 720720  # a multiple of every number up to 16


@dataclass(frozen=True)
class Attempt:
    sizes: dict[str, OpenSize]
    trace: Trace
    generated: Generated
    verifier: Verifier

    def admits(self, counts: Counts) -> bool:
        scope = self.trace.program.sizes
        return scope.admits(scope.examples | {self.sizes[k].name: n for k, n in counts.items()})

    @property
    def is_unbounded(self) -> bool:
        """Whether it holds far above the examples, where remainders are as for those."""
        examples = {declared: size.example for declared, size in self.sizes.items()}
        return self.admits({declared: HUGE**2 + n for declared, n in examples.items()})

    def matches(self) -> int:
        """At how many points the code matches the function. Raises where it does not."""

        def matches(counts: Counts, thorough: bool = False) -> int:
            lengths = {name: n * self.sizes[name].multiple for name, n in counts.items()}
            return self.verifier.matches(lengths, thorough) if self.admits(counts) else 0

        names = list(self.sizes)
        others = [dict.fromkeys(names, size) for size in SMALL]
        if names[1:]:
            others += [{name: 6 + len(names) - i for i, name in enumerate(names)}]
            others += [dict.fromkeys(names, 3) | {name: 1} for name in names]
        matched = matches({name: 7 + i for i, name in enumerate(names)}, thorough=True)
        # The examples too, since an offset or a slice may leave nothing of a shorter array.
        examples = {name: size.example for name, size in self.sizes.items()}
        return matched + matches(examples, thorough=not matched) + sum(map(matches, others))


def for_all_sizes(request: Request, names: list[str], most_unrolled: float) -> Attempt:
    """Verified code from the smallest examples that serve large sizes too, or else from any."""
    bounded, failure = None, None
    for sizes in _examples(request, names):
        try:
            trace = traced(request, most_unrolled, sizes)
            generated, interface = rolled(request, trace)
            attempt = Attempt(
                sizes, trace, generated, Verifier(request, trace, generated, interface)
            )
            attempt.verifier.require(attempt.matches())
        except UnsupportedError as error:
            failure = failure or error
            if _may_be_too_small(error):
                continue
            break
        if attempt.is_unbounded:
            return attempt
        bounded = bounded or attempt
    if bounded:
        return bounded
    assert failure
    raise failure


def _may_be_too_small(error: UnsupportedError) -> bool:
    """Whether larger examples may do better."""
    is_raised = isinstance(error.__cause__, IndexError | ValueError | AssertionError)
    return is_raised or isinstance(error, SizeError)


def _examples(request: Request, names: list[str]) -> Iterator[dict[str, OpenSize]]:
    declaration = request.declaration
    constants = Constants(declaration.function).values if declaration.keeps_names else ()
    identifiers = Names([*declaration.parameters, *constants, *RESERVED])
    spellings = [identifiers.fresh(name if name.isidentifier() else "n") for name in names]
    multiples = [_multiple(request, names, name) for name in names]
    for row in EXAMPLES:
        examples = [*row, *range(row[-1] + 2, row[-1] + 2 * len(names), 2)]
        yield dict(zip(names, map(OpenSize, spellings, examples, multiples), strict=True))


def _multiple(request: Request, names: list[str], name: str) -> int:
    """That of every length which the function takes: 3 for coordinates reshaped to points."""
    others = dict.fromkeys(names, DIVISIBLE)
    fitting = (n for n in LENGTHS_TRIED if _fits(request, others | {name: n}))
    multiple = 0
    for length in itertools.islice(fitting, 3):
        if (multiple := math.gcd(multiple, length)) == 1:
            break
    return multiple or 1


def _fits(request: Request, lengths: dict[str, int]) -> bool:
    declaration = request.declaration
    try:
        point = next(points(request, lengths, moved=False))
        with np.errstate(all="ignore"):
            declaration.call(copied(point.arguments), with_shared_calls(declaration.function))
    except Exception as error:  # the user's code
        return is_outside_domain(error)
    return True

"""The thorough search: Hypothesis looks for a failing input, and shrinks it to a simple one."""

import math
from contextlib import suppress
from random import Random
from typing import Any

import numpy as np

from dstar_check.subjects.variations import Variation
from dstar_check.verdict.boxes import interval
from dstar_check.verdict.judge import Failure, Judge
from dstar_core.errors import DstarError
from dstar_core.inputs.draws import is_strategy
from dstar_core.inputs.paths import Arguments, copied, parse_path

EXAMPLES = 300
REACH = 100.0  # how far an unbounded input may go
MOST_ENTRIES = 64  # of one array; a larger one keeps the values that were drawn for it


def search(judge: Judge, seed: int, known: Failure | None) -> Failure | None:
    try:
        from hypothesis import HealthCheck, Phase, errors, find, settings
        from hypothesis import strategies as st
    except ImportError:
        raise DstarError("`--thorough` needs Hypothesis in the interpreter that runs it") from None

    models = [known.sample] if known else judge.samples

    @st.composite
    def inputs(draw: Any) -> tuple[Arguments, Variation]:
        model = draw(st.sampled_from(models))
        arguments: Arguments = copied(model.point.arguments)
        for key, kind in judge.sampler.inputs.items():
            if is_strategy(kind):
                parse_path(key).set(arguments, copied(draw(kind)))
        for path, kind, value in judge.sampler.boxes(arguments):
            array = np.asarray(value)
            if array.size <= MOST_ENTRIES:
                limits = zip(*(each.flat for each in interval(kind, array, REACH)), strict=True)
                entries = [_rounded(draw(st.floats(a, b)), a, b) if a < b else a for a, b in limits]
                path.set(arguments, np.array(entries, array.dtype).reshape(array.shape)[()])
        return arguments, model.variation

    def failure_at(arguments: Arguments, variation: Variation) -> Failure | None:
        """Only a finite wrong result counts: Hypothesis is drawn to singular points."""
        sample = judge.sampler.sample(copied(arguments), "sought", variation)
        if sample is None or judge.references.at_kink(sample):
            return None
        failure = judge.examine([sample])
        finite = failure and failure.comparison and np.isfinite(failure.comparison.found).all()
        return failure if finite else None

    options = settings(
        database=None,
        deadline=None,
        max_examples=EXAMPLES,
        phases=[Phase.generate, Phase.shrink],
        suppress_health_check=list(HealthCheck),
    )
    with suppress(errors.NoSuchExample, errors.Flaky):
        simplest = find(
            inputs(), lambda a: bool(failure_at(*a)), settings=options, random=Random(seed)
        )
        return failure_at(*simplest) or known
    return known


def _rounded(value: float, low: float, high: float) -> float:
    """To five digits of the interval, so that no entry is a mere speck such as 1e-300."""
    rounded = round(value, 5 - math.ceil(math.log10(high - low)))
    return rounded if low <= rounded <= high else value

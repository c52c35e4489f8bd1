"""Proving a repair: the whole verdict again, at points that the search has not seen."""

import dataclasses
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.blame.evidence import keeps_value
from dstar_check.pairs import Pair
from dstar_check.verdict.harness import Harness
from dstar_check.verdict.judge import Judge, Verdict
from dstar_core import kinds
from dstar_core.errors import DstarError
from dstar_core.inputs.drawing import declared_at
from dstar_core.inputs.paths import copied, is_numeric

SPREAD = 0.05
SHORT = 8  # entries of a fixed array of coefficients; a longer one is data, or a grid


def loosened(judge: Judge, everything: bool) -> Pair | None:
    """The pair with its fixed point set free, and with `everything` its fixed coefficients too.

    At a single value any constant can be made to fit, so a repair must hold around it as well.
    """
    inputs, changes = judge.harness.declaration.inputs, {}
    for block in judge.samples[0].point.blocks:
        declared = declared_at(inputs, block.path)
        drawn = isinstance(inputs.get(block.path.parameter), kinds.Kind)
        if not drawn and (declared is None or is_numeric(declared)) and _is_constant(judge, block):
            changes[str(block.path)] = kinds.near(block.value, SPREAD)
    for name, value in inputs.items() if everything else ():
        is_short = (
            is_numeric(value) and np.asarray(value).dtype.kind == "f" and np.size(value) <= SHORT
        )
        if is_short and (not np.ndim(value) or np.any(np.asarray(value) % 1)):  # not labels
            changes.setdefault(name, kinds.near(value, SPREAD))
    if not changes:
        return None
    mark = dataclasses.replace(judge.pair.mark, inputs=inputs | changes)
    return dataclasses.replace(judge.pair, mark=mark)


def _is_constant(judge: Judge, block: Any) -> bool:
    values = (block.path.get(sample.point.arguments) for sample in judge.samples[:3])
    return is_numeric(block.value) and all(np.array_equal(each, block.value) for each in values)


def retrial(pair: Pair, seed: Any) -> tuple[Judge, Verdict] | None:
    with suppress(DstarError):
        judge = Judge(pair, seed)
        return judge, judge.decide()
    return None


class Verifier:
    """Made before any edit, since it notes what must stay as it is."""

    def __init__(self, judge: Judge, seed: int) -> None:
        self.pair, self.seed = judge.pair, seed
        self.wider = loosened(judge, everything=True)
        self.samples = judge.samples
        self.changes_arguments = self._changes_arguments(judge.harness, True)
        self._attempts = 0

    def _changes_arguments(self, harness: Harness, otherwise: bool) -> bool:
        try:
            return harness.changes_arguments(self.samples[0])
        except Exception:
            return otherwise

    def judged(self, pair: Pair | None = None) -> tuple[Judge, Verdict] | None:
        """The verdict on the code as it is now. None if it has a side effect that it had not."""
        self._attempts += 1
        outcome = retrial(pair or self.pair, (self.seed, self._attempts))
        if outcome is None:
            return None
        harness = outcome[0].harness
        with suppress(Exception):
            same = all(
                keeps_value(s, harness.value(copied(s.point.arguments))) for s in self.samples
            )
            if same and self._changes_arguments(harness, False) <= self.changes_arguments:
                return outcome
        return None

    def holds_widely(self) -> bool:
        outcome = self.judged(self.wider) if self.wider else None
        return self.wider is None or bool(outcome and outcome[1].status == "pass")

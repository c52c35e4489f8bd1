"""A score for each stage of a derivative: a central difference against a central average.

From Schroeder, "Practical course on computing derivatives in code", section 4.2.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dstar_check.arrays import TINY, Array
from dstar_check.blame.hooks import Binding
from dstar_check.blame.quantities import Catalogue, Quantity
from dstar_check.blame.stages import (
    Intermediate,
    Pairing,
    StageReader,
    nearest_places,
    own_bindings,
)
from dstar_check.results import StageScore
from dstar_check.verdict.judge import Judge
from dstar_check.verdict.numeric import schroeder_score
from dstar_core.errors import DstarError
from dstar_core.numerics.differences import DELTA

SHARP = 1e-6  # stages less accurate than this are in single precision, or are differences already


def score_stages(judge: Judge, reader: StageReader, passed: bool) -> list[StageScore]:
    """A name is only a hint, so a derivative that passes has no wrong stage."""
    scorer, scores = _Scorer(judge), []
    for stage in reader.read():
        score = StageScore(stage.binding.name, stage.span, "unpaired", uses=stage.uses)
        if stage.status == "right" or (stage.miss and not passed):
            pairing = stage.miss or stage.pairings[0]
            score.status, score.meaning = stage.status, stage.meaning
            score.origin = pairing.quantity.of.span
            score.expected, score.found, score.error = scorer.score(stage, pairing)
            score.entries = pairing.entries(score.name)
        scores.append(score)
    names = {score.name for score in scores}
    return [replace(score, uses=[n for n in score.uses if n in names]) for score in scores]


class _Scorer:
    def __init__(self, judge: Judge) -> None:
        self.judge = judge
        self._moved: dict[bytes, tuple[Catalogue, list[Binding]]] = {}

    def score(self, stage: Intermediate, pairing: Pairing) -> tuple[float, float, float]:
        array = pairing.catalogue.arrays[pairing.quantity]
        places = (
            pairing.reading.places
            if pairing.reading
            else nearest_places(array, pairing.found / pairing.scale)
        )
        if pairing.quantity.kind in ("tangent", "second") and pairing.catalogue.accuracy < SHARP:
            with suppress(LookupError, ValueError, DstarError):
                return self._by_differences(stage, pairing, places)
        # A value or an adjoint is not the slope of anything along a step of the input.
        expected = pairing.scale * array.ravel()[places]
        expected = expected if pairing.reading else np.where(pairing.found == 0, 0.0, expected)
        sizes = float(np.linalg.norm(expected)), float(np.linalg.norm(pairing.found))
        return *sizes, float(np.linalg.norm(expected - pairing.found)) / max(*sizes, TINY)

    def _by_differences(
        self, stage: Intermediate, pairing: Pairing, places: Array
    ) -> tuple[float, float, float]:
        quantity, sample = pairing.quantity, pairing.catalogue.sample
        lower = Quantity("value" if quantity.kind == "tangent" else "tangent", quantity.of)
        n = len(sample.point.scales)
        kept = (pairing.found != 0) | bool(pairing.reading)
        rows, columns = np.unique(places[kept] // n), np.unique(places[kept] % n)
        direction = np.zeros(n)
        direction[columns] = np.random.default_rng(0).uniform(0.5, 1, n)[columns]

        def at(step: Array) -> tuple[Catalogue, list[Binding]]:
            if step.tobytes() not in self._moved:
                moved = self.judge.sampler.sample(sample.point.moved(step))
                if moved is None:
                    raise LookupError
                moved.tangent, moved.adjoint = sample.tangent, sample.adjoint
                both = Catalogue(self.judge, moved), own_bindings(self.judge, moved)
                self._moved[step.tobytes()] = both
            return self._moved[step.tobytes()]

        def slope(step: Array) -> Array:
            catalogue, bindings = at(step)
            own = [each.value for each in bindings if each.key == stage.binding.key][pairing.run]
            entries = catalogue.arrays[quantity].flatten()
            entries[places[kept]] = own[kept] / pairing.scale
            return np.asarray(entries.reshape(-1, n)[rows] @ direction)

        direction *= np.minimum(sample.point.scales, 1 / DELTA)
        return schroeder_score(lambda s: at(s)[0].arrays[lower].ravel()[rows], slope, direction)

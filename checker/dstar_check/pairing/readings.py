"""The ways in which a result may be read as a derivative, each as a trial."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.discovery.words import announced_order, element_order, read_name, telling_names
from dstar_check.pairing.candidates import Candidate, numbers_in
from dstar_check.pairing.likeness import Grade, Reading, likeness
from dstar_check.pairing.matches import Trial
from dstar_check.pairing.settings import Setting
from dstar_check.pairing.slopes import Slopes
from dstar_check.subjects.user_code import NoResultError

ELEMENTS = 6  # a longer tuple is a vector, and its elements are not read one by one
_LAYOUTS = {1: (None, "inputs-first"), 2: (None, "packed", "diagonal")}
_KINDS = {1: "jacobian", 2: "hessian"}

Ground = tuple[Setting, list[Slopes]]


def _choices(variables: list[str]) -> list[tuple[str, ...]]:
    """Each alone, all together, and those that lead or follow."""
    count = len(variables)
    runs = [variables[i:] for i in range(count)] + [variables[:i] for i in range(2, count)]
    return list(dict.fromkeys(map(tuple, [variables[:1], *runs, *([v] for v in variables)])))


def trials_of(
    function: Candidate,
    derivative: Candidate,
    ground: Ground,
    results: list[Any],
    args: dict[str, str],
) -> Iterator[Trial]:
    """The whole result, and where that is a tuple, its elements too."""
    setting, slopes = ground
    is_own = function is derivative
    counts = {len(each) if _has_elements(each) else 0 for each in results}
    count = counts.pop() if len(counts) == 1 else 0

    def tried(parts: list[Any], label: str, wrt: tuple[str, ...]) -> Iterator[Trial]:
        said = element_order(label) if is_own else announced_order(function.name, label)
        is_bowl = slopes[0].values[is_own].size == 1
        is_bowl = is_bowl and sum(np.size(slopes[0].point[name]) for name in wrt) > 1
        may_be_second = said == 2 or read_name(label).order == 2 or is_bowl or (count and is_own)
        for order in (1, 2) if may_be_second else (1,):
            fits = False
            for layout in _LAYOUTS[order]:
                if fits or (layout == "diagonal" and said != 2):
                    continue
                reading = Reading(wrt, order, layout)
                if like := likeness(slopes, parts, reading, is_own):
                    # Where it is called a Jacobian, a transposed square is reported.
                    fits = layout is None and (order == 2 or bool(said or read_name(label).order))
                    kind = _KINDS[order]
                    yield Trial(function, derivative, label, setting, args, reading, kind, like)

    for wrt in _choices(setting.variables):
        if not is_own:
            yield from tried(results, derivative.name, wrt)
        labels = derivative.returned_names
        labels = labels if len(labels) == count else [""] * count
        labels = telling_names(labels) if is_own else labels
        has_value = is_own or bool(count and _starts_with_value(slopes, results))
        if count and not has_value and not element_order(labels[0]):
            labels = [derivative.name, *labels[1:]]
        elements = {}
        for place in range(has_value, count if count <= ELEMENTS else 0):
            own = tried([each[place] for each in results], labels[place], wrt)
            is_sure = has_value and element_order(labels[place])
            fitting = [
                t for t in own if t.is_plausible and (is_sure or t.likeness.grade >= Grade.MOST)
            ]
            if fitting:
                elements[place] = max(fitting, key=lambda each: each.rank)
        if elements:
            yield _joined(elements, count, has_value)


def _has_elements(result: object) -> bool:
    """A list of numbers is a vector."""
    is_of_arrays = isinstance(result, list) and all(isinstance(e, np.ndarray) for e in result)
    return isinstance(result, tuple) or is_of_arrays


def _starts_with_value(slopes: list[Slopes], results: list[Any]) -> bool:
    with suppress(NoResultError):
        return np.array_equal(numbers_in(results[0][0]), slopes[0].values[False])
    return False


def _joined(elements: dict[int, Trial], count: int, has_value: bool) -> Trial:
    """One trial for a tuple. It is as good as its worst element of those that agree in sign."""
    lead = max(elements.values(), key=lambda each: (each.rank[:3], -each.reading.order))
    kinds: list[str | None] = ["value" if has_value else None] + [None] * (count - 1)
    for place, trial in sorted(elements.items(), key=lambda each: each[1] is not lead):
        is_alike = trial.scale == lead.scale and trial.reading.layout == lead.reading.layout
        if is_alike and trial.returns not in kinds and not kinds[place]:
            kinds[place] = str(trial.returns)
    return dataclasses.replace(lead, returns=tuple(kinds))

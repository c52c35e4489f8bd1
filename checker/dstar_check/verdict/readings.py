"""Settling how to read a result that has several readings. One holds for a whole check."""

import math
from collections.abc import Iterable, Iterator

from dstar_check.subjects.lifts import Unprojected
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.verdict.comparison import References
from dstar_check.verdict.layouts import Reading, ShapeError
from dstar_check.verdict.orders import PACKINGS, triplets_in


def settle(references: References, results: dict[Sample, object]) -> None:
    """Choose the reading under which the fewest entries are wrong; of several, the first."""
    subject, readings = references.subject, [Reading()]
    if subject.layout == "packed":
        ends = (False, True) if any(sample.value.size > 1 for sample in results) else (False,)
        readings = [Reading(n, leads) for leads in ends for n in range(len(PACKINGS))]
    if any(triplets_in(each) for each in _parts(subject, results.values())):
        # Triplets have no packing, so none is reported for them.
        readings.insert(0 if subject.layout == "packed" else 1, Reading(prefers_triplets=True))
    misses: dict[Reading, float] = {}
    for reading in readings if readings[1:] else ():
        references.reading = reading
        misses[reading] = sum(_misses(references, *each) for each in results.items())
        if not misses[reading]:
            break
    references.reading = min(misses, key=misses.__getitem__, default=Reading())


def _parts(subject: Subject, results: Iterable[object]) -> Iterator[object]:
    for result in results:
        result = result.nearer if isinstance(result, Unprojected) else result
        is_tuple = subject.parts[0].position is not None
        yield from result if is_tuple and isinstance(result, tuple | list) else [result]


def _misses(references: References, sample: Sample, result: object) -> float:
    try:
        comparisons = [references.compare(sample, p, result) for p in references.subject.parts]
    except ShapeError:
        return math.inf
    return sum(int(each.wrong.sum()) for each in comparisons)

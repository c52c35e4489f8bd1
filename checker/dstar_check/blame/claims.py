"""The derivative that an intermediate's name stands for, as `a_u` stands for da/du."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dstar_check.arrays import Array
from dstar_check.blame.quantities import Catalogue, Quantity, Value

Claim = tuple[str, ...]  # a stage and what it is differentiated by; "" where that is not said
_OPEN = re.compile(
    r"(?:d_?|grad_?|g_|adj_|bar_)(?P<before>.+)|(?P<after>.+?)_?(?:bar|grad|dot|prime|adj)"
)


@dataclass(frozen=True)
class Arrangement:
    """One way of laying a quantity out: the flat place in it of each entry."""

    quantity: Quantity
    places: Array
    meaning: str
    is_explicit: bool  # the claim says by what


def claims_of(name: str, catalogue: Catalogue) -> Iterator[Claim]:
    known = {each.removeprefix("self."): each for each in catalogue.named}
    known |= {str(b.path).removeprefix("self."): str(b.path) for b in catalogue.sample.point.blocks}
    known.setdefault("f", catalogue.function_name)
    name = name.removeprefix("self.")
    if name in known:
        yield (known[name],)
        return
    for short, stage in known.items():
        if head := re.match(rf"{re.escape(short)}_|d[2d]?_?{re.escape(short)}_?d", name):
            for by in _split(name[head.end() :], known):
                yield stage, *by
    match = _OPEN.fullmatch(name)
    if match and (stage := known.get(match["before"] or match["after"], "")):
        yield stage, ""


def _split(text: str, known: dict[str, str]) -> Iterator[tuple[str, ...]]:
    """`u`, `uv`, `u_v`, `udv` and `u2` as one or two known names."""
    for short, first in known.items():
        rest = text.removeprefix(short)
        if not rest:
            yield (first,)
        elif rest != text:
            seconds = {rest, rest.removeprefix("_"), rest.removeprefix("_").removeprefix("d")}
            yield from ((first, known[each]) for each in sorted(seconds) if each in known)
            yield from [(first, first)] if rest == "2" else []


def readings(claim: Claim, catalogue: Catalogue, shape: tuple[int, ...]) -> Iterator[Arrangement]:
    """The arrangements of what is claimed that have this shape, for each run of the stage."""
    for quantity, places, rank, meaning in _selections(claim, catalogue):
        for layout in _layouts(places, rank, catalogue.arrays[quantity]):
            if _squeezed(layout.shape) == _squeezed(shape):
                yield Arrangement(quantity, layout.reshape(shape), meaning, any(claim[1:]))


def _selections(claim: Claim, catalogue: Catalogue) -> Iterator[tuple[Quantity, Array, int, str]]:
    stage, *by = claim
    function, blocks = catalogue.function_name, catalogue.sample.point.blocks
    for value in catalogue.named.get(stage, [])[:200]:
        own = catalogue.arrays.get(Quantity("value", value), np.zeros(()))

        def select(
            kind: str, by_value: Value | None = None, of: Value = value
        ) -> list[tuple[Quantity, Array]]:
            array = catalogue.arrays.get(quantity := Quantity(kind, of, by_value))
            return [] if array is None else [(quantity, np.arange(array.size).reshape(array.shape))]

        if not by:
            yield from ((q, places, own.ndim, stage) for q, places in select("value"))
            continue
        if by == [""]:
            for q, places in select("adjoint"):
                yield q, np.moveaxis(places, -1, 0), 1, f"d({function})/d({stage})"
            for q, places in select("directional"):
                yield q, places, own.ndim, f"d({stage}) along the direction"
        for names in [[str(block.path)] for block in blocks] if by == [""] else [by]:
            meaning = f"d{'2' * (len(names) - 1)}({stage})/" + "".join(f"d({n})" for n in names)
            columns = [catalogue.columns(name) for name in names]
            if all(each is not None for each in columns):
                for q, places in select("tangent" if len(names) == 1 else "second"):
                    for axis, chosen in zip(range(-len(names), 0), columns, strict=True):
                        places = np.take(places, chosen, axis)
                    yield q, places, own.ndim, meaning
            # The function may bind its input's name again, to something else.
            is_input = any(str(block.path) == names[0] for block in blocks)
            starts = catalogue.named.get(names[0], [])[: 1 if is_input else 20]
            for start in starts if len(names) == 1 else ():
                inner = catalogue.arrays[Quantity("value", start)].shape
                for q, places in select("partial", start):
                    if places.shape[-1] == np.prod(inner):
                        yield q, places.reshape(own.shape + inner), own.ndim, meaning
                for q, places in select("adjoint", of=start) if stage == function else ():
                    yield q, np.moveaxis(places, -1, 0), 1, meaning


def _layouts(places: Array, rank: int, array: Array) -> Iterator[Array]:
    """As it is, as a matrix, with the inputs first, and as the diagonal of a diagonal matrix."""
    matrix = places.reshape(np.prod(places.shape[:rank], dtype=int), -1)
    yield places
    if len(matrix) > 1 and matrix.shape[1] > 1:
        yield from (matrix, np.moveaxis(places, range(rank), range(-rank, 0)))
        entries = array.ravel()[matrix]
        if len(matrix) == matrix.shape[1] and not (entries - np.diag(np.diag(entries))).any():
            yield np.diag(matrix).reshape(places.shape[:rank])


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [n for n in shape if n != 1]

"""Recognising L diag(g) R.T, where L and R are U or V and each g_i reads its own value only.

The spelling does not matter. What lies between the factors and the product is a polynomial, so
the form is tested as an identity, with random numbers for all that enters it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.indices import Slot
from dstar_core.ir.primitive import Array, Elementwise, compute
from dstar_core.ir.program import Instruction, ancestors, live
from dstar_core.passes.spectral.decompositions import Decomposition
from dstar_core.primitives.spectral import VECTORS

_ROUNDING = 1e-12  # two spellings of one polynomial differ by less, relative to the largest entry

TRIALS = 48
_NONE, _MIXED = -1, -2
_ARITHMETIC = (ops.MULTIPLY, ops.DIVIDE, ops.NEGATIVE, ops.ADD, ops.SUBTRACT, ops.WHERE, ops.EINSUM)


@dataclass(frozen=True)
class Product:
    result: Instruction
    sides: str  # "uv", "vu", "uu" or "vv"
    steps: list[Instruction]  # from the factors and the single values to the result


def _has_slots(each: Instruction) -> bool:
    is_indexed = each.op in (ops.GETITEM, ops.SETITEM, ops.ADD_AT)
    return is_indexed and Slot in map(type, each.params[0])


def _is_polynomial(each: Instruction) -> bool:
    return (each.op.moves or each.op in _ARITHMETIC) and not _has_slots(each)


def orientations(output: Instruction) -> list[Instruction]:
    """Determinants of orthogonal factors and of their products, which are 1 or -1."""

    def is_orthogonal(each: Instruction) -> bool:
        if each.op is ops.EINSUM:
            is_product = each.params[0] in ("ij,jk->ik", "aij,ajk->aik")
            return is_product and all(map(is_orthogonal, each.args))
        if each.op is ops.TRANSPOSE and each.params[0] in ((1, 0), (0, 2, 1)):
            return is_orthogonal(each.args[0])
        return each.op in VECTORS

    return [each for each in live([output]) if each.op is ops.DET and is_orthogonal(each.args[0])]


def products(found: Decomposition, output: Instruction) -> Iterator[Product]:
    instructions = ancestors([output])
    sources, needed = _sources(found, instructions), set(live([output]))
    degrees = dict.fromkeys(found.vectors, 1)
    for each in instructions:
        own = [degrees.get(arg, 0) for arg in each.args]
        if each not in needed or not _is_polynomial(each) or not any(own):
            continue
        degrees[each] = sum(own) if each.op in (ops.MULTIPLY, ops.EINSUM) else max(own)
        if (
            degrees[each] == 2
            and max(own) == 1
            and each.example.shape == found.matrix.example.shape
        ):
            steps = [e for e in ancestors([each]) if e in degrees or e in sources]
            if sides := _form(found, each, sources, degrees):
                yield Product(each, sides, steps)


def _sources(found: Decomposition, instructions: list[Instruction]) -> dict[Instruction, Array]:
    """For arrays whose entries each read one value at most: which."""
    sources = {e: np.arange(e.example.size).reshape(e.example.shape) for e in found.values}
    n, read = found.matrix.example.shape[-1], dict[Instruction, set[int]]()
    for each in instructions:
        own = [read[arg] for arg in each.args if arg in read]
        if not _has_slots(each) and any(arg in sources for arg in each.args):
            labels = [sources.get(arg, np.full(arg.example.shape, _NONE)) for arg in each.args]
            # s_0 s_1 is no parameter of s_2, but a step towards the invariant s_0 s_1 s_2.
            is_partial = any(len(read[a]) < n for a in each.args if a in read and a not in sources)
            if each.op.moves:
                sources[each] = compute(each.op, labels, each.params)
            elif (isinstance(each.op, Elementwise) or each.op is ops.ASTYPE) and not is_partial:
                label = reduce(_merged, labels)
                if np.all(label != _MIXED):
                    sources[each] = label
        if each in sources:
            read[each] = {label % n for label in np.unique(sources[each]).tolist() if label >= 0}
        elif own:
            read[each] = set().union(*own)
    return sources


def _is_known(each: Instruction) -> bool:
    return each.op in (ops.CONSTANT, ops.EYE)


def _merged(a: Array, b: Array) -> Array:
    return np.where(a == _NONE, b, np.where((b == _NONE) | (a == b), a, _MIXED))


def _form(
    found: Decomposition,
    result: Instruction,
    sources: dict[Instruction, Array],
    degrees: dict[Instruction, int],
) -> str | None:
    rng, shape = np.random.default_rng(0), result.example.shape
    # What reads neither a factor nor a value may still be diagonal by construction.
    inner, opened, instructions = {result}, set(), ancestors([result])
    reading = set(found.values)
    for each in instructions:
        if not reading.isdisjoint(each.args):
            reading.add(each)
    for each in reversed(instructions):
        is_open = (
            each in degrees
            or each in sources
            or (each not in reading and each.op is not ops.EINSUM)
        )
        if each in inner and _is_polynomial(each) and is_open and each.is_real:
            opened.add(each)
            inner.update(each.args)
    instructions = [each for each in instructions if each in inner]
    leaves = [each for each in instructions if each not in opened and not _is_known(each)]

    def draw() -> dict[Instruction, Array]:
        drawn = {each: rng.uniform(1, 2, each.example.shape) for each in leaves}
        return {e: x < 1.5 if e.example.dtype == bool else x for e, x in drawn.items()}

    def at(u: Array, v: Array, given: dict[Instruction, Array]) -> Array:
        values = given | {e: _flipped(v) if e.op is ops.SVD_VT else u for e in found.vectors}
        for each in instructions:
            if each not in values:
                args = [values[arg] for arg in each.args]
                values[each] = compute(each.op, args, each.params) if args else each.example
        return values[result]

    eye = np.broadcast_to(np.eye(shape[-1]), shape)
    forms = ["uv", "vu", "uu", "vv"] if found.is_svd else ["uu"]
    for _ in range(TRIALS):
        given, other = draw(), draw()
        frames = dict(zip("uv", rng.uniform(1, 2, (2, *shape)), strict=True))
        middle, whole = at(eye, eye, given) * eye, at(frames["u"], frames["v"], given)
        forms = [f for f in forms if _equal(frames[f[0]] @ middle @ _flipped(frames[f[1]]), whole)]
        # Changing some values must leave the others' entries alone.
        changed = rng.random(shape[:-1]) < 0.5
        for each in filter(sources.__contains__, leaves):
            is_hit = np.append(changed, False)[sources[each]]
            given[each] = np.where(is_hit, other[each], given[each])
        if not forms or not _equal((at(eye, eye, given) * eye)[~changed], middle[~changed]):
            return None
    return forms[0]


def _flipped(a: Array) -> Array:
    return np.swapaxes(a, -1, -2)


def _equal(a: Array, b: Array) -> bool:
    return bool(np.all(np.abs(a - b) <= _ROUNDING * np.abs(b).max(initial=0)))

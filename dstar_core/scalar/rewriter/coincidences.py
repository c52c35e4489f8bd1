"""Gates that are the sum, product or quotient of two others that exist.

Magnitudes in floating point sift all the pairs at once, and residues confirm the few that pass.
Each |a| + |b| = |c| or |a| |b| = |c| is found once, and defines any of the three by the others.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from dstar_core.ir.primitive import Array
from dstar_core.scalar.rewriter.circuit import ADD, CALL, CONSTANT, DIVIDE, MULTIPLY, ONE, Circuit
from dstar_core.scalar.rewriter.proportions import Proportions

Definition = tuple[int, int, int]  # (operation, literal, literal)
_PAIRS = 1_000_000  # beyond this many, only gates that are near in the order are paired
_BLOCK = 16_384  # pairs in one array operation, which then fit in the processor's cache
_SIEVE = 1 << 18  # flags; many more than there are gates, so that few pairs pass by chance
_MOST = 12  # definitions kept for one gate


def _keys(magnitudes: Array) -> Array:
    """The exponent and the leading 32 bits of each."""
    return magnitudes.view(np.int64) >> 20


def definitions(
    circuit: Circuit, order: Sequence[int], proportions: Proportions
) -> dict[int, list[Definition]]:
    """Other ways to compute each gate. They divide only by what is a divisor already."""
    found: dict[int, list[Definition]] = defaultdict(list)
    ops, left, right = circuit.op, circuit.left, circuit.right
    for gate, (factor, base) in proportions.multiples(order).items():
        if base != ONE:
            found[gate].append((MULTIPLY, factor, base))
            found[base >> 1].append((MULTIPLY, circuit.make(DIVIDE, ONE, factor), 2 * gate))
    divisors = {right[gate] >> 1 for gate in order if ops[gate] == DIVIDE}

    def record(literal: int, op: int, x: int, y: int) -> None:
        if ops[gate := literal >> 1] < CALL and len(found[gate]) < _MOST:
            sign = literal & 1
            found[gate].append((op, x ^ sign, y ^ sign if op == ADD else y))

    for op, a, b in _candidates(circuit, order, proportions):
        c = circuit.literal.get(circuit.residue_of(op, a, b))
        if c is None or c >> 1 in (a >> 1, b >> 1):
            continue
        record(c, op, a, b)
        for x, y in {(a, b): None, (b, a): None}:
            if op == ADD:
                record(x, ADD, c, y ^ 1)
            elif y >> 1 in divisors and ops[y >> 1] != CONSTANT:
                record(x, DIVIDE, c, y)
    for gate, others in found.items():  # the way back
        others.append((ops[gate], left[gate], right[gate]))
    return {gate: others for gate, others in found.items() if ops[gate] < CALL}


def _candidates(
    circuit: Circuit, order: Sequence[int], proportions: Proportions
) -> Iterator[Definition]:
    """Sums and products that seem to be a third gate, except where that is how one is defined."""
    gates = np.array(order, np.intp)
    values = np.array([proportions.rounded[gate] for gate in order])
    usable = np.isfinite(values) & (values != 0)
    gates, values = gates[usable], values[usable]
    if not len(gates):
        return
    literals, sizes = 2 * gates + (values < 0), abs(values)
    left = np.array([circuit.left[gate] >> 1 for gate in gates.tolist()])
    right = np.array([circuit.right[gate] >> 1 for gate in gates.tolist()])
    kinds = np.array([circuit.op[gate] for gate in gates.tolist()])

    def defines(op: int, whole: Array, i: Array, j: Array) -> Array:
        x, y, a, b = left[whole], right[whole], gates[i], gates[j]
        alike = (kinds[whole] == ADD) == (op == ADD)
        made: Array = alike & (((x == a) & (y == b)) | ((x == b) & (y == a)))
        return made

    for op, function in ((ADD, np.add), (MULTIPLY, np.multiply)):
        i, j, k = _triples(function, sizes)
        new = ~(defines(op, k, i, j) | defines(op, i, j, k) | defines(op, j, i, k))
        i, j = i[new][: _MOST * len(gates)], j[new][: _MOST * len(gates)]
        for a, b in zip(literals[i].tolist(), literals[j].tolist(), strict=True):
            yield op, a, b


def _triples(function: np.ufunc, sizes: Array) -> tuple[Array, Array, Array]:
    """The places i >= j and k at which the function of the first two sizes is about the third."""
    own, count = _keys(sizes), len(sizes)
    sieve = np.zeros(_SIEVE, bool)
    sieve[own & (_SIEVE - 1)] = True
    reach = min(_PAIRS // count, count)
    step = min(max(_BLOCK // max(reach, 1), 16), 128)
    rows, columns = [], []
    for start in range(0, count, step):
        first = max(start - reach, 0)
        results = function(sizes[start : start + step, None], sizes[first : start + step])
        sought = results.view(np.int64)
        sought >>= 20
        sought &= _SIEVE - 1
        i, j = np.divmod(sieve.take(sought.ravel(), mode="wrap").nonzero()[0], results.shape[1])
        rows.append(i + start)
        columns.append(j + first)
    i, j = np.concatenate(rows), np.concatenate(columns)
    sought = _keys(function(sizes[i], sizes[j]))
    # A term or a factor that changes nothing matches without meaning anything.
    telling = (i >= j) & (sought != own[i]) & (sought != own[j])
    i, j, sought = i[telling], j[telling], sought[telling]
    rising = np.argsort(own, kind="stable")
    k = rising[np.searchsorted(own[rising], sought) % count]
    equal = own[k] == sought
    return i[equal], j[equal], k[equal]

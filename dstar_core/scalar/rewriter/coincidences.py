"""Gates that are the sum, product or quotient of two others that exist.

Values in floating point sift all the pairs at once, and residues confirm the few that pass.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dstar_core.ir.primitive import Array
from dstar_core.scalar.rewriter.circuit import ADD, CALL, CONSTANT, DIVIDE, MULTIPLY, ONE, Circuit
from dstar_core.scalar.rewriter.factors import generic_values, multiples

Definition = tuple[int, int, int]  # (operation, literal, literal)
_PAIRS = 2_000_000  # beyond this many, only gates that are near in the order are paired
_BLOCK = 64  # gates that are paired with the others in one array operation
_SIEVE = 1 << 20  # flags; many more than there are gates, so that few pairs pass by chance
_MOST = 12  # definitions kept for one gate


def _keys(values: Array) -> Array:
    """The exponent and the leading 32 bits of each magnitude."""
    return (values.view(np.int64) >> 20) & (2**43 - 1)


def definitions(circuit: Circuit, order: Sequence[int]) -> dict[int, list[Definition]]:
    """Other ways to compute each gate. They divide only by what is a divisor already."""
    found: dict[int, list[Definition]] = defaultdict(list)
    generic = generic_values(circuit, order)
    for gate, (factor, base) in multiples(circuit, order, generic).items():
        if base != ONE:
            found[gate].append((MULTIPLY, factor, base))
            found[base >> 1].append((MULTIPLY, circuit.make(DIVIDE, ONE, factor), 2 * gate))
    gates = np.array([gate for gate in order if gate > 0])
    values = np.array([float(generic[gate]) for gate in gates.tolist()])
    usable = np.isfinite(values) & (values != 0)
    gates, values = gates[usable], values[usable]
    if not len(gates):
        return found
    own = np.zeros(len(circuit.op), np.int64)
    own[gates] = _keys(values)
    keys = np.sort(own[gates])
    sieve = np.zeros(_SIEVE, bool)
    sieve[keys & (_SIEVE - 1)] = True
    divisors = [circuit.right[gate] >> 1 for gate in order if circuit.op[gate] == DIVIDE]
    divides = np.isin(gates, divisors)

    def confirm(op: int, results: Array, rows: Array, columns: Array, sign: int = 0) -> None:
        sought = _keys(results).ravel()
        places = np.flatnonzero(sieve[sought & (_SIEVE - 1)])
        nearest = keys[np.searchsorted(keys, sought[places]) % len(keys)]
        places = places[nearest == sought[places]]
        i, j = np.divmod(places, len(columns))
        # A term or a factor that changes nothing matches without meaning anything.
        telling = (sought[places] != own[rows[i]]) & (sought[places] != own[columns[j]])
        i, j = i[telling][: 2 * _MOST * _BLOCK], j[telling][: 2 * _MOST * _BLOCK]
        for x, y in zip((2 * rows[i]).tolist(), (2 * columns[j] + sign).tolist(), strict=True):
            _record(circuit, found, op, x, y)

    reach = max(_PAIRS // len(gates), _BLOCK)
    for start in range(0, len(gates), _BLOCK):
        block, below = slice(start, start + _BLOCK), slice(max(start - reach, 0), start + _BLOCK)
        a, b = values[block, None], values[below]
        confirm(ADD, a + b, gates[block], gates[below])
        confirm(ADD, a - b, gates[block], gates[below], 1)
        confirm(MULTIPLY, a * b, gates[block], gates[below])
        around = slice(below.start, start + reach)
        if (chosen := divides[around]).any():
            confirm(DIVIDE, a / values[around][chosen], gates[block], gates[around][chosen])
    return found


def _record(circuit: Circuit, found: dict[int, list[Definition]], op: int, x: int, y: int) -> None:
    literal = circuit.literal.get(circuit.residue_of(op, x, y))
    if literal is None or circuit.op[gate := literal >> 1] >= CALL:
        return
    parts = (x >> 1, y >> 1)
    if gate in parts or (op == DIVIDE and circuit.op[y >> 1] == CONSTANT):
        return
    # A gate is not usefully defined by one that is made from it.
    for part in parts:
        if circuit.left[part] >> 1 == gate or circuit.right[part] >> 1 == gate:
            return
    if len(found[gate]) < _MOST:
        sign = literal & 1
        found[gate].append((op, x ^ sign, y ^ sign if op == ADD else y))

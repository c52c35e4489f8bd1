"""Simulated annealing: redefine one gate at a time, and count what that frees and what it needs."""

import math

import numpy as np

from dstar_core.scalar.rewriter.circuit import CALL, LEAF, Circuit, exceeds
from dstar_core.scalar.rewriter.coincidences import definitions
from dstar_core.scalar.rewriter.moves import Moves

_LONGEST_WALK = 200  # gates searched for a cycle, before a move is given up
_FINEST_GAP = 1e-14  # ranks that are relatively closer would soon round to the same double


class Annealer:
    """A random walk over the circuits that have the same roots."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self._moves = circuit, Moves(circuit)
        self._gates: list[int] = []  # those in use, and some that no longer are

    def run(self, steps: int, temperature: float) -> None:
        """Try this many moves. One that adds k operations is taken with chance exp(-k / T)."""
        circuit = self.circuit
        with np.errstate(all="ignore"):
            order = circuit.recount()
            for gate in order:
                if circuit.op[gate] < CALL:
                    circuit.numbers[gate] = circuit.measure(circuit.op[gate], *circuit.parts(gate))
            self._moves.known = definitions(circuit, order)
            self._gates = [gate for gate in order if circuit.op[gate] < CALL]
            self._walk(steps, temperature)

    def _walk(self, steps: int, temperature: float) -> None:
        gates, uses, random = self._gates, self.circuit.uses, self.circuit.random.random
        propose, redefine = self._moves.propose, self._redefine
        uphill = math.exp(-1 / temperature) if temperature else 0.0
        while steps > 0 and gates:
            sweep = [gate for gate in dict.fromkeys(gates) if uses[gate]]
            gates[:] = sweep
            for gate in sweep[:steps]:
                if uses[gate]:
                    allowance = 1 if random() < uphill else 0
                    if definition := propose(gate, allowance):
                        redefine(gate, *definition, allowance)
            steps -= len(sweep)

    def _redefine(self, gate: int, op: int, x: int, y: int, allowance: int) -> None:
        circuit = self.circuit
        old_x, old_y = circuit.left[gate], circuit.right[gate]
        if (x == old_x and y == old_y) or (x == old_y and y == old_x):
            return
        if (lowered := self._beneath(gate, x, y)) is None:
            return
        fresh = [each for each in lowered if not circuit.uses[each]]
        change = self._use(x, y, 1) - self._use(old_x, old_y, -1)
        if change <= allowance and self._accurate(gate, op, x, y, fresh):
            circuit.op[gate], circuit.left[gate], circuit.right[gate] = op, x, y
            self._gates += fresh
        else:
            self._use(old_x, old_y, 1)
            self._use(x, y, -1)

    def _use(self, x: int, y: int, change: int) -> int:
        """Add or remove a use of two literals. The number of gates that enter or leave use."""
        circuit, count, pending = self.circuit, 0, [x, y]
        uses, ops, edge = circuit.uses, circuit.op, change > 0
        for literal in pending:
            gate = literal >> 1
            uses[gate] += change
            if uses[gate] == edge and ops[gate] < LEAF:
                count += 1
                pending += circuit.parts(gate)
        return count

    def _beneath(self, gate: int, x: int, y: int) -> list[int] | None:
        """Rank x and y below the gate. The gates moved, parts first; None if there is a cycle."""
        circuit = self.circuit
        rank, uses, ops = circuit.rank, circuit.uses, circuit.op
        ceiling, floor = rank[gate], 0.0
        finished: dict[int, bool] = {gate: False}
        lowered, pending = [], [x >> 1, y >> 1]
        while pending:
            each = pending.pop()
            if each < 0:
                finished[~each] = True
                lowered.append(~each)
            elif rank[each] < ceiling and (uses[each] or ops[each] >= LEAF):
                if rank[each] > floor:
                    floor = rank[each]
            elif each not in finished:
                if len(finished) > _LONGEST_WALK or (ops[each] == CALL and not uses[each]):
                    return None
                finished[each] = False
                pending.append(~each)
                for part in circuit.parts(each):
                    pending.append(part >> 1)
            elif not finished[each]:
                return None
        gap = (ceiling - floor) / (len(lowered) + 1)
        if gap < _FINEST_GAP * ceiling:
            return None
        for each in lowered:
            rank[each] = floor = floor + gap
        return lowered

    def _accurate(self, gate: int, op: int, x: int, y: int, fresh: list[int]) -> bool:
        circuit = self.circuit
        numbers, limit, measure = circuit.numbers, circuit.limit, circuit.measure
        for each in fresh:
            numbers[each] = measure(circuit.op[each], circuit.left[each], circuit.right[each])
        measured = measure(op, x, y)
        if exceeds(measured[2], limit[gate]):
            return False
        numbers[gate] = measured
        for each in fresh:
            limit[each] = circuit.slack * numbers[each][2]
        return True

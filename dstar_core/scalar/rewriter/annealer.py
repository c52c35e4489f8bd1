"""Simulated annealing: redefine one gate at a time, and count what that frees and what it needs."""

import math

import numpy as np

from dstar_core.scalar.rewriter.circuit import CALL, LEAF, Circuit, Snapshot
from dstar_core.scalar.rewriter.coincidences import definitions
from dstar_core.scalar.rewriter.moves import Moves
from dstar_core.scalar.rewriter.proportions import Proportions

_LONGEST_WALK = 200  # gates searched for a cycle, before a move is given up
_FINEST_GAP = 1e-14  # ranks that are relatively closer would soon round to the same double
# Visits between two surveys, for each gate and at least; beside these a survey is cheap.
_SURVEY_PER_GATE, _SHORTEST_SURVEY = 8, 1500
_RECALLED = 0.25  # the share of visits that try a known definition, where there is one
_SHARED = 0.25  # the share that try a move even if it opens an operand that has other uses


class Annealer:
    """A random walk over the circuits that have the same roots."""

    def __init__(self, circuit: Circuit, proportions: Proportions | None = None) -> None:
        self.circuit, self._moves = circuit, Moves(circuit)
        self._proportions = proportions or Proportions(circuit)
        self._gates: list[int] = []  # those in use, and some that no longer are
        self._waiting: list[int] = []  # the rest of the sweep that is under way
        self._until_survey = 0  # visits
        self.operations = circuit.operations()

    def restore(self, snapshot: Snapshot) -> None:
        self.circuit.restore(snapshot)
        self.operations = self.circuit.operations()
        self._until_survey = 0

    def run(self, steps: int, temperature: float) -> None:
        """Visit this many gates. A move that adds k operations is taken with chance exp(-k / T)."""
        uphill, uses = math.exp(-1 / temperature) if temperature else 0.0, self.circuit.uses
        with np.errstate(all="ignore"):
            while steps > 0:
                if not self._waiting or self._until_survey <= 0:
                    if self._until_survey <= 0:
                        self._survey()
                    self._gates = [gate for gate in dict.fromkeys(self._gates) if uses[gate]]
                    self._waiting = self._gates[::-1]
                if not (gates := self._waiting[:steps]):
                    return
                del self._waiting[:steps]
                self._visit(gates, uphill)
                steps -= len(gates)
                self._until_survey -= len(gates)

    def _survey(self) -> None:
        """Bring the ranks, the error bounds and the known definitions up to date, and use those."""
        circuit = self.circuit
        order, has_moved = circuit.recount(), bool(self._gates)
        self._gates = [gate for gate in order if circuit.op[gate] < CALL]
        for gate in self._gates if has_moved else ():
            circuit.numbers[gate] = circuit.measure(circuit.op[gate], *circuit.parts(gate))
        self._moves.known = definitions(circuit, order, self._proportions)
        self._recall()
        self._until_survey = max(_SURVEY_PER_GATE * len(self._gates), _SHORTEST_SURVEY)

    def _recall(self) -> None:
        """Take each known definition that saves an operation.

        Wholes go before their parts, which ends in much cheaper circuits than the other order.
        """
        circuit, free = self.circuit, self._moves.free
        uses, ops, left, right = circuit.uses, circuit.op, circuit.left, circuit.right
        known = self._moves.known
        for gate in self._gates[::-1]:
            for op, x, y in known.get(gate, ()):
                a, b = left[gate] >> 1, right[gate] >> 1
                frees = (uses[a] == 1 and ops[a] < CALL) or (uses[b] == 1 and ops[b] < CALL)
                if uses[gate] and frees and free(x) and free(y):
                    self._redefine(gate, op, x, y, -1)

    def _visit(self, gates: list[int], uphill: float) -> None:
        """Most tries go where an operand has no other use, as only such a move frees a gate."""
        circuit, moves, known = self.circuit, self._moves, self._moves.known
        uses, ops, left, right = circuit.uses, circuit.op, circuit.left, circuit.right
        propose, redefine, random = moves.propose, self._redefine, circuit.random.random
        for gate in gates:
            if not uses[gate]:
                continue
            chance, x, y = random(), left[gate] >> 1, right[gate] >> 1
            allowance = 1 if chance < uphill else 0
            if chance > 1 - _RECALLED and gate in known:
                definition = moves.recalled(gate)
            elif chance < _SHARED or allowance:
                definition = propose(gate, allowance, False)
            elif (uses[x] == 1 and ops[x] < CALL) or (uses[y] == 1 and ops[y] < CALL):
                definition = propose(gate, allowance, True)
            else:
                continue
            if definition:
                redefine(gate, *definition, allowance)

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
            self.operations += change
        else:
            self._use(old_x, old_y, 1)
            self._use(x, y, -1)

    def _use(self, x: int, y: int, change: int) -> int:
        """Add or remove a use of two literals. The number of gates that enter or leave use."""
        circuit, count, pending = self.circuit, 0, [x, y]
        uses, ops, edge = circuit.uses, circuit.op, int(change > 0)
        left, right = circuit.left, circuit.right
        for literal in pending:
            gate = literal >> 1
            uses[gate] = now = uses[gate] + change
            if now == edge and ops[gate] < LEAF:
                count += 1
                pending += (left[gate], right[gate]) if ops[gate] < CALL else circuit.parts(gate)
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
        if circuit.exceeds(measured[2], limit[gate]):
            return False
        numbers[gate] = measured
        for each in fresh:
            limit[each] = circuit.slack * numbers[each][2]
        return True

"""The local moves: each offers another definition of one gate.

None divides by anything but the divisor that it started from, or a constant.
"""

from dstar_core.scalar.rewriter.circuit import (
    ADD,
    CALL,
    CONSTANT,
    DIVIDE,
    MULTIPLY,
    ONE,
    PRIME,
    Circuit,
)
from dstar_core.scalar.rewriter.coincidences import Definition

_MOST_TERMS = 8  # of a sum or product that is opened; the pairs to try grow with it


class Moves:
    """The source of random moves on one circuit."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.known: dict[int, list[Definition]] = {}
        self._op, self._left, self._right = circuit.op, circuit.left, circuit.right
        self._uses, self._make = circuit.uses, circuit.make
        self._bits = circuit.random.getrandbits

    def recalled(self, gate: int) -> Definition | None:
        """One of its known definitions, if the parts are still there."""
        known = self.known[gate]
        op, x, y = known[self._bits(16) % len(known)]
        return (op, x, y) if self.free(x) and self.free(y) else None

    def propose(self, gate: int, allowance: int, private: bool) -> Definition | None:
        """A random move, unless it plainly adds more operations than the allowance.

        With `private`, it opens an operand that has no other use.
        """
        bits, ops, uses = self._bits(8), self._op, self._uses
        op, x, y = ops[gate], self._left[gate], self._right[gate]
        if op != DIVIDE:
            if bits & 1:
                x, y = y, x
            if ops[x >> 1] >= CALL or (private and uses[x >> 1] > 1):
                x, y = y, x
        inner = ops[x >> 1]
        if op == DIVIDE and (inner >= CALL or bits & 1):
            return self._split(MULTIPLY, x, DIVIDE, ONE, y, allowance)
        if inner >= CALL:
            return (MULTIPLY, self._make(ADD, ONE, ONE), x) if op == ADD and x == y else None
        p, q = self._open(x)
        if inner != DIVIDE and bits & 2:
            p, q = q, p
        spare = allowance + (self._uses[x >> 1] == 1)
        if op == ADD and private and bits & 8 and (better := self._gather(x, y)):
            return better
        if op == inner != DIVIDE:
            if bits & 4 and (better := self._regroup(op, x, y)):
                return better
            return self._split(op, q, op, p, y, spare)
        if op == ADD:
            return self._factor(inner, p, q, y, spare) or (
                self._factor(inner, q, p, y, spare) if inner == MULTIPLY else None
            )
        if inner == ADD:
            return self._distribute(op, p, q, y, spare)
        if inner == MULTIPLY:  # p q / y = q (p / y)
            return self._split(MULTIPLY, q, DIVIDE, p, y, spare)
        if op == MULTIPLY and bits & 2:  # (p / q) y = p (y / q)
            return self._split(MULTIPLY, p, DIVIDE, y, q, spare)
        if spare or self._exists(op, p, y):  # (p / q) op y = (p op y) / q
            return DIVIDE, self._make(op, p, y), q
        return None

    def _open(self, x: int) -> tuple[int, int]:
        """The operands of a literal, with its sign carried in."""
        gate, sign = x >> 1, x & 1
        right = self._right[gate]
        return self._left[gate] ^ sign, right ^ sign if self._op[gate] == ADD else right

    def free(self, x: int) -> bool:
        """Whether one more use of it costs nothing."""
        return self._uses[x >> 1] > 0 or self._op[x >> 1] > CALL

    def _exists(self, op: int, x: int, y: int) -> bool:
        if self._op[x >> 1] == CONSTANT == self._op[y >> 1]:
            return True
        literal = self.circuit.literal.get(self.circuit.residue_of(op, x, y))
        return literal is not None and (self._uses[literal >> 1] > 0 or literal >> 1 < 2)

    def _split(self, op: int, x: int, inner: int, p: int, q: int, spare: int) -> Definition | None:
        """x op (p inner q)."""
        return (op, x, self._make(inner, p, q)) if spare or self._exists(inner, p, q) else None

    def _factor(self, op: int, p: int, q: int, y: int, spare: int) -> Definition | None:
        """p q + y = (p + y / q) q and p / q + y = (p + y q) / q, where y / q or y q is at hand."""
        ops = self._op
        undo = DIVIDE if op == MULTIPLY else MULTIPLY
        spare += self._uses[y >> 1] == 1 and ops[y >> 1] < CALL
        rest = self.circuit.literal.get(self.circuit.residue_of(undo, y, q))
        if rest is None or not self.free(rest):
            if op == MULTIPLY and ops[q >> 1] == CONSTANT:
                if spare < 2 and ops[y >> 1] != CONSTANT:
                    return None
                rest = self._scaled(y, self._make(DIVIDE, ONE, q))
            elif spare < 2 or (rest := self._without(op, y, q)) is None:
                return None
        elif not spare and not self._exists(ADD, p, rest):
            return None
        return op, self._make(ADD, p, rest), q

    def _without(self, op: int, y: int, q: int) -> int | None:
        """The product y without the factor or divisor q, if that lies two levels down."""
        if (outer := self._op[y >> 1]) not in (MULTIPLY, DIVIDE):
            return None
        a, b = self._open(y)
        for inner, other in ((a, b), (b, a)) if outer == MULTIPLY else ((a, b),):
            if self._op[inner >> 1] == op:
                r, s = self._open(inner)
                if op == MULTIPLY and r >> 1 == q >> 1:
                    r, s = s, r
                if s >> 1 == q >> 1:
                    return self._make(outer, r ^ ((s ^ q) & 1), other)
        return None

    def _coefficient(self, x: int) -> tuple[int, int] | None:
        """A constant and the rest, if x is such a product."""
        if self._op[x >> 1] == MULTIPLY:
            a, b = self._open(x)
            if self._op[a >> 1] == CONSTANT:
                return a, b
            if self._op[b >> 1] == CONSTANT:
                return b, a
        return None

    def _scaled(self, x: int, constant: int) -> int:
        if parts := self._coefficient(x):
            constant, x = self._make(MULTIPLY, parts[0], constant), parts[1]
        return self._make(MULTIPLY, x, constant)

    def _distribute(self, op: int, p: int, q: int, y: int, spare: int) -> Definition | None:
        """(p + q) op y = p op y + q op y."""
        folds = op == MULTIPLY and self._op[y >> 1] == CONSTANT
        for term in (p, q):
            absorbs = folds and self._uses[term >> 1] == 1 and self._coefficient(term)
            spare -= not (absorbs or self._exists(op, term, y))
        if spare < 0:
            return None
        if folds:
            return ADD, self._scaled(p, y), self._scaled(q, y)
        return ADD, self._make(op, p, y), self._make(op, q, y)

    def _regroup(self, op: int, x: int, y: int) -> Definition | None:
        """Open a long sum or product, and join two terms that are cheaper together."""
        ops, uses, residue = self._op, self._uses, self.circuit.residue
        terms, pending = [], [x, y]
        opened: list[int] = []
        for term in pending:
            if ops[term >> 1] == op and uses[term >> 1] == 1 and len(opened) < _MOST_TERMS - 2:
                opened.append(term >> 1)
                pending += self._open(term)
            else:
                terms.append(term)
        if len(opened) < 2:
            return None
        a = terms.pop(self._bits(8) % len(terms))
        own = residue[a]
        for place, b in enumerate(terms):
            joined = self.circuit.literal.get(
                (own + residue[b] if op == ADD else own * residue[b]) % PRIME
            )
            if joined is None or not self.free(joined) or joined >> 1 in opened:
                joined = self._joined(op, a, b)
            if joined is not None:
                del terms[place]
                total = terms.pop()
                while terms:
                    total = self._make(op, total, terms.pop())
                return op, total, joined
        return None

    def _spread(self, op: int, literals: list[int]) -> list[int]:
        """The terms or factors of these, as far down as nothing else uses the parts."""
        ops, uses, found = self._op, self._uses, []
        for x in literals:
            if ops[x >> 1] == op and uses[x >> 1] == 1 and len(literals) < 2 * _MOST_TERMS - 2:
                literals += self._open(x)
            else:
                found.append(x)
        return found

    def _gather(self, x: int, y: int) -> Definition | None:
        """Take a factor out of two terms of a long sum, however deep it lies in their products."""
        ops, uses, terms = self._op, self._uses, self._spread(ADD, [x, y])
        places = [i for i, t in enumerate(terms) if ops[t >> 1] == MULTIPLY and uses[t >> 1] == 1]
        if len(places) < 2:
            return None
        products = {place: self._spread(MULTIPLY, [terms[place]]) for place in places}
        first_with: dict[int, int] = {}
        pairs = [
            (factor >> 1, first_with[factor >> 1], place)
            for place, factors in products.items()
            for factor in factors
            if first_with.setdefault(factor >> 1, place) != place
        ]
        if not pairs:
            return None
        common, *both = pairs[self._bits(8) % len(pairs)]
        a, b = (self._cofactor(products[place], common) for place in both)
        inner = self._make(ADD, a, b)
        if rest := [term for place, term in enumerate(terms) if place not in both]:
            return ADD, self._joint(ADD, rest), self._make(MULTIPLY, inner, 2 * common)
        return MULTIPLY, inner, 2 * common

    def _cofactor(self, factors: list[int], gate: int) -> int:
        """The product of the factors, divided by the one that is this gate or its negative."""
        negated = 2 * gate not in factors
        factors.remove(2 * gate + negated)
        return self._joint(MULTIPLY, factors) ^ negated

    def _joint(self, op: int, literals: list[int]) -> int:
        """Their sum or product."""
        total = literals[0]
        for each in literals[1:]:
            total = self._make(op, total, each)
        return total

    def _joined(self, op: int, a: int, b: int) -> int | None:
        """a op b, if they are constants, or terms with a common factor or divisor."""
        kind = self._op[a >> 1]
        if kind != self._op[b >> 1]:
            return None
        if kind == CONSTANT:
            return self._make(op, a, b)
        if op != ADD or kind not in (MULTIPLY, DIVIDE):
            return None
        (p, q), (r, s) = self._open(a), self._open(b)
        if kind == MULTIPLY:
            if p >> 1 in (r >> 1, s >> 1):
                p, q = q, p
            if r >> 1 == q >> 1:
                r, s = s, r
        if q >> 1 != s >> 1:
            return None
        return self._make(kind, self._make(ADD, p, r ^ ((q ^ s) & 1)), q)

"""The names in one C function, and its lines."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dstar_core.backends.c import RESERVED
from dstar_core.backends.c_names import USED_BY_LOOPS, plain_name
from dstar_core.backends.layout import INDENT, Names
from dstar_core.ir.polynomials import Atom, Name, Polynomial, Quotient, Ramp
from dstar_core.native.terms import Buffer

_OWN = ("work", "tape", "checkpoints", "status", "listed", "part", "parts", "k", "near")


class Symbols:
    def __init__(self) -> None:
        self._names = Names([*RESERVED, *USED_BY_LOOPS, *_OWN])
        self.lines: list[str] = []
        self.sizes: dict[str, str] = {}  # by their text in Python
        self.buffers: dict[Buffer, str] = {}
        self.steps: dict[Atom, str] = {}  # the counters of loops over time
        self._depth = 1

    def fresh(self, wish: str) -> str:
        """Numbered where the wish is taken."""
        return self._names.numbered(plain_name(wish))

    def temporary(self) -> str:
        return self._names.temporary()

    def of(self, buffer: Buffer) -> str:
        if buffer not in self.buffers:
            self.buffers[buffer] = self.fresh(buffer.name)
        return self.buffers[buffer]

    def size(self, text: str) -> str:
        if text not in self.sizes:
            self.sizes[text] = self.fresh(text if text.isidentifier() else "size")
        return self.sizes[text]

    def formula(self, value: Polynomial, known: Callable[[Atom], str | None] | None = None) -> str:
        def atom_text(atom: Atom) -> str:
            if isinstance(atom, Ramp):
                return f"dstar_ramp({self.formula(atom.inner, known)})"
            if isinstance(atom, Quotient):
                top, bottom = (self.formula(each, known) for each in (atom.top, atom.bottom))
                return f"dstar_quotient({top}, {bottom})"
            if type(atom) is Name:
                return self.size(atom.text)
            return (known and known(atom)) or self.steps[atom]

        text = ""
        for atoms, weight in sorted(value.terms, key=lambda term: term[1] < 0):
            factors = [str(abs(weight))] * (abs(weight) != 1 or not atoms) + [
                *map(atom_text, atoms)
            ]
            text += f" {'+-'[weight < 0]} {' * '.join(factors)}"
        return re.sub(r"^ (\+ |(-) )", r"\2", text) or "0"

    def bytes_of(self, buffer: Buffer) -> str:
        return f"DSTAR_BYTES({self.formula(buffer.size)})"

    def say(self, *lines: str) -> None:
        self.lines += [INDENT * self._depth * (not line.startswith("#")) + line for line in lines]

    @contextmanager
    def block(self, heading: str = "") -> Iterator[None]:
        self.say(f"{heading} {{".lstrip())
        self._depth += 1
        yield
        self._depth -= 1
        self.say("}")


def type_of(buffer: Buffer) -> str:
    return "int64_t" if buffer.is_whole else "double"

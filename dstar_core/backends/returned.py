"""The names and the lines of what scalar code returns."""

import numpy as np

from dstar_core.backends.backend import Routine
from dstar_core.backends.layout import INDENT, WIDTH, bracketed
from dstar_core.backends.printer import Listing, Rows, Statement
from dstar_core.backends.results import Sparse, parts_of, pattern
from dstar_core.backends.statements import Row, Statements
from dstar_core.ir.primitive import Array

_WIDEST = 10  # a matrix with up to so many columns has each row in one line
_ROOM = WIDTH - len(f"{INDENT}return ")
_SHORT_ENTRY = 12  # characters, up to which the entries of a long vector share their lines


class Results:
    """One result is returned as it is built. The parts of a tuple are each given a name."""

    def __init__(self, routine: Routine, body: Statements) -> None:
        self.labels = list(routine.result_names or routine.labels)
        self.rows: list[Row] = []
        is_tuple, initials = isinstance(routine.result, tuple), set[str]()
        names: list[str | None] = []
        for label, part in zip(self.labels, parts_of(routine.result), strict=True):
            is_array = isinstance(part, Sparse) or part.ndim
            names.append(body.names.fresh(label) if is_tuple and is_array else None)
            if not is_array:
                body.wish(part.item(), label, is_whole=True)
                self.rows.append(([part.item()], 0 if is_tuple else _ROOM))
            elif not isinstance(part, Sparse) and max(part.shape) <= _WIDEST:
                # An entry that needs a name is called as in a textbook: h01, j20.
                for index, node in np.ndenumerate(part.squeeze()):
                    if label[0] not in initials and index:
                        body.wish(node, label[0] + "".join(map(str, index)))
                initials.add(label[0])
                if part.squeeze().ndim > 1 and not is_mostly_zero(part):
                    self.rows += [(list(row), _ROOM - len(INDENT)) for row in rows_of(part)]
        self._names = iter(names)

    def next_name(self) -> str | None:
        """That of each part in turn, if it is an array within a tuple."""
        return next(self._names)


def is_mostly_zero(nodes: Array) -> bool:
    return bool(2 * pattern(nodes).sum() <= nodes.size)


def rows_of(nodes: Array) -> Array:
    """Along the last axis that is longer than 1."""
    return nodes.reshape(-1, (1, *nodes.squeeze().shape)[-1])


def laid_out(opening: str, nodes: Array, closing: str, body: Statements) -> Statement:
    """A line for each row of a matrix, or for each entry of a vector of long formulas."""
    rows = [list(map(body.result, row)) for row in rows_of(nodes)]
    if rows[1:]:
        return Rows(opening, rows, closing)
    if bracketed(opening, rows[0], closing)[1:] and max(map(len, rows[0])) > _SHORT_ENTRY:
        return Rows(opening, [[entry] for entry in rows[0]], closing)
    return Listing(opening, rows[0], closing)

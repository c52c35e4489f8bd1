"""Setting adjoints to zero as late as possible, so that a kernel may store in place of adding."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dstar_core.native.statements import Clear, Kernel, Statement, Swap, buffers_in, writes
from dstar_core.native.terms import Buffer


def cleared(statements: Sequence[Statement], buffers: Iterable[Buffer]) -> tuple[Statement, ...]:
    """The statements, such that they find zeros in these buffers."""
    waiting, found = dict.fromkeys(buffers), list[Statement]()
    for each in statements:
        if isinstance(each, Swap):
            other = {each.first: each.second, each.second: each.first}
            waiting = {other.get(buffer, buffer): None for buffer in waiting}
            found.append(each)
            continue
        due = [buffer for buffer in buffers_in([each]) if buffer in waiting] if waiting else []
        fresh = [b for b in due if isinstance(each, Kernel) and b in writes(each)]
        found += [Clear(buffer) for buffer in due if buffer not in fresh]
        found.append(replace(each, fresh=tuple(fresh)) if isinstance(each, Kernel) else each)
        for buffer in due:
            del waiting[buffer]
    return (*found, *map(Clear, waiting))

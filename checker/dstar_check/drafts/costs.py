"""The operations of a hand-written derivative and of a generated one, counted alike."""

from collections.abc import Iterator
from typing import Any

from dstar_check.checks.check import quietly
from dstar_check.drafts.choice import inputs_of
from dstar_check.subjects.pairs import Pair
from dstar_check.verdict.judge import Judge
from dstar_core.errors import DstarError
from dstar_core.frontend.tracer import tracing
from dstar_core.generation import generate
from dstar_core.inputs.declarations import call_with
from dstar_core.inputs.paths import Path, copied
from dstar_core.inputs.points import real_leaves
from dstar_core.ir.program import ancestors
from dstar_core.scalar.expansion import lower
from dstar_core.scalar.nodes import Graph, count_operations

MOST_ENTRIES = 50_000  # in all the values of a derivative whose count is worth waiting for


def written_cost(pair: Pair) -> int:
    """Along the branches of one sample. Work that is repeated counts once."""
    with quietly():
        judge = Judge(pair.subject(), 0)
        subject, sample = judge.subject, judge.sampler.ordinary()[0]
        first = copied(sample.point.arguments)
        result = subject.declaration.call(first)
        arguments = subject.arguments(sample, sample.point.arguments, first, result)
        with tracing() as tracer:
            for name, argument in list(arguments.items()):
                for path, value in real_leaves(Path(name), argument):
                    path.set(arguments, tracer.recorder.input(str(path), value))
            result = call_with(tracer.hooked(subject.derivative), subject.parameters, arguments)
            roots = [tracer.recorder.lift(part).instruction for part in _parts(result)]
    if sum(each.example.size for each in ancestors(roots)) > MOST_ENTRIES:
        raise DstarError("it is too large to count")
    arrays = lower(Graph(), roots)
    return count_operations(node for root in roots for node in arrays[root].flat)


def _parts(result: Any) -> Iterator[Any]:
    if isinstance(result, dict | tuple | list):
        for each in result.values() if isinstance(result, dict) else result:
            yield from _parts(each)
    elif result is not None:
        yield result


def generated_cost(pair: Pair) -> int | None:
    returns = pair.mark.returns
    kinds = returns if isinstance(returns, str) else tuple(filter(None, returns))
    try:
        options: Any = {"wrt": pair.mark.wrt, "inputs": inputs_of(pair), "effort": "quick"}
        return generate(pair.function, returns=kinds, unroll=True, **options).operations
    except DstarError:
        return None

"""Loops as functions within the generated function."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dstar_core.autodiff.loops import PART
from dstar_core.backends.arraycode.body import Body, wrapped
from dstar_core.backends.arraycode.translation import Translation
from dstar_core.backends.layout import INDENT, Names, bracketed
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.regions import Region
from dstar_core.scalar.nodes import Node

LONGEST_STATE = 20  # characters of the names of a state that is written twice in one line
# Griewank's binomial schedule: with s states kept and each step run t times, C(s + t, t) steps
# can be reversed. The default keeps 2 sqrt(n) states and runs each step twice.
BACKWARDS = '''\
def backwards(step, steps, state):
    """Each step and the state before it, last first, from a few checkpoints."""
    room = {room}
    kept, end = [(0, state)], len(steps)
    while end:
        start, state = kept[-1]
        free, stride, times = room - len(kept), end - start - 1, 1
        while free and math.comb(free + times, times) < end - start:
            times += 1
        if free and stride:
            stride = max(1, end - start - math.comb(free - 1 + times, times))
        for i in steps[start : start + stride]:
            state = step(i, *state)
        if start + stride < end - 1:
            kept.append((start + stride, state))
            continue
        end -= 1
        yield steps[end], state
        if not stride:
            kept.pop()
'''


@dataclass
class Block:
    """Straight-line code from the leaves of a region to some of its results."""

    roots: list[Node]
    hints: dict[Node, str]


@dataclass
class Function:
    name: str
    region: Region
    used: list[int]  # of a reverse loop, the adjoints that are wanted
    blocks: list[Block] = field(default_factory=list)  # the step, then its adjoint


class Loops:
    """The loops of one generated function, and of the loops within them."""

    def __init__(self) -> None:
        self.functions: list[Function] = []

    def translation(
        self,
        roots: Sequence[Instruction],
        names: dict[Instruction, str],
        hints: dict[Instruction, str],
    ) -> Translation:
        wanted: dict[Instruction, list[int]] = {}
        for each in ancestors(roots):
            if each.op is PART:
                wanted.setdefault(each.args[0], []).append(each.params[0])
        return Translation(roots, names, hints, lambda loop: self._define(loop, wanted[loop]))

    def _define(self, loop: Instruction, wanted: list[int]) -> str:
        region: Region = loop.params[0]
        carried = sum(each.is_real for each in region.state)
        used = [at for at in range(len(region.adjoints)) if at < carried or at in wanted]
        function = Function(f"{loop.op}_{len(self.functions) + 1}", region, used)
        self.functions.append(function)
        hints = {
            stage.instruction: stage.name for stage in region.stages if stage.name.isidentifier()
        }
        for results in filter(None, [region.after, [region.before[at] for at in used]]):
            translation = self.translation(results, {}, hints)
            function.blocks.append(
                Block([*map(translation.slim_value, results)], translation.hints)
            )
        return function.name

    @property
    def roots(self) -> list[list[Node]]:
        return [block.roots for function in self.functions for block in function.blocks]

    def lines(self, taken: list[str], checkpoints: int | None) -> list[str]:
        lines = []
        if any(function.region.adjoints for function in self.functions):
            room = str(checkpoints) if checkpoints else "2 * math.isqrt(len(steps)) + 2"
            lines += [*BACKWARDS.format(room=room).splitlines(), ""]
        for function in self.functions:
            lines += [*_Printer(function, taken).lines(), ""]
        return [INDENT * bool(line) + line for line in lines]


class _Printer:
    def __init__(self, function: Function, taken: list[str]) -> None:
        self.function, self.region = function, function.region
        self.names = Names([*taken, "step", "steps", "first", "backwards", "range"])
        leaves = self.region.leaves
        self.variables = {each.params[0]: self.names.fresh(each.params[0]) for each in leaves}

    def _named(self, leaves: Sequence[Instruction]) -> list[str]:
        return [self.variables[each.params[0]] for each in leaves]

    def _block(
        self, position: int, owned: frozenset[str] = frozenset()
    ) -> tuple[list[str], list[str]]:
        block = self.function.blocks[position]
        body = Body(block.roots, self.names, self.variables, block.hints, owned)
        return [INDENT + line for line in body.lines], [body.texts[root][0] for root in block.roots]

    def lines(self) -> list[str]:
        region = self.region
        (counter,), state, captured = map(
            self._named, ([region.counter], region.state, region.captured)
        )
        carried = sum(each.is_real for each in region.state)
        parameters = ["steps", *state, *captured, *self._named(region.adjoints[:carried])]
        lines = bracketed(f"def {self.function.name}(", parameters, "):", depth=0)
        statements, results = self._block(0)
        if not region.adjoints:
            update = wrapped(f"{_listed(state)} = {_listed(results)}", 2)
            stop = [] if region.running is None else _leaving(state[region.running])
            return [
                *lines,
                f"{INDENT}for {counter} in steps:",
                *statements,
                *update,
                *stop,
                *wrapped(f"return {_listed(state)}"),
            ]
        lines += bracketed("def step(", [counter, *state], "):")
        lines += [*statements, *wrapped(f"return {_listed(results)}", 2), ""]
        sources = [each for each in region.state + region.captured if each.is_real]
        bars = self._named(region.adjoints)
        for at in self.function.used[carried:]:
            count = region.adjoints[at].example.shape[-1]
            (source,) = self._named([sources[at]])
            lines += wrapped(
                f"{bars[at]} = np.zeros(np.shape({source})"
                + f" + np.shape({bars[0]})[-1:]" * (count > 1)
                + ")"
            )
        first = f"({_listed(state).strip('()')})"
        if region.running is not None or len(first) > LONGEST_STATE:
            lines += wrapped(f"first = {_listed(state)}")
            first = "first"
        targets = f"{counter}, ({_listed(state).strip('()')})"
        if region.running is not None:  # only the steps that ran are reversed
            reached, done = self.names.fresh("reached"), self.names.fresh("done")
            lines += [
                f"{INDENT}{reached} = first",
                f"{INDENT}for {done} in range(len(steps)):",
                f"{2 * INDENT}{reached} = step(steps[{done}], *{reached})",
                *_leaving(f"{reached}[{region.running}]", f"steps = steps[: {done} + 1]"),
            ]
        lines.append(f"{INDENT}for {targets} in backwards(step, steps, {first}):")
        statements, results = self._block(
            1, frozenset(region.adjoints[at].params[0] for at in self.function.used[carried:])
        )
        changes = [
            (bars[at], text)
            for at, text in zip(self.function.used, results, strict=True)
            if bars[at] != text
        ]
        update = (
            wrapped(" = ".join(", ".join(side) for side in zip(*changes, strict=True)), 2)
            if changes
            else [2 * INDENT + "pass"]
        )
        returned = [bar if at in self.function.used else "None" for at, bar in enumerate(bars)]
        return [*lines, *statements, *update, *wrapped(f"return {_listed(returned)}")]


def _leaving(running: str, *statements: str) -> list[str]:
    return [f"{2 * INDENT}if not {running}:", *(3 * INDENT + s for s in (*statements, "break"))]


def _listed(names: list[str]) -> str:
    return f"({names[0]},)" if len(names) == 1 else ", ".join(names)

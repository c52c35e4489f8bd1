"""The shapes that a function takes around its drawn expression: sums, loops, slices, buffers."""

import ast
import textwrap
from dataclasses import dataclass

from .algebra import parse
from .calculus import Derivative
from .grammar import Grammar

# How often each form is drawn, and the forms whose expression is of scalars.
FORMS = {
    "scalar": 5,
    "elementwise": 4,
    "summed": 4,
    "loop": 2,
    "sliced": 1.5,
    "sliced loop": 0.5,
    "neighbours": 1,
    "plane": 2,
    "buffered": 1,
}
SCALAR = {"scalar", "loop", "sliced loop", "plane", "buffered"}
SECOND_ORDER = {"scalar", "elementwise", "summed"}


@dataclass(frozen=True)
class Bodies:
    """The text of a function of `x` and of each derivative in turn, and the sizes that they take.

    There are no sizes where `x` is a scalar.
    """

    texts: list[str]
    sizes: tuple[int, ...] = (2, 3, 4, 7)


def indent(text: str, levels: int = 1) -> str:
    return textwrap.indent(text, "    " * levels)


def ladder(grammar: Grammar, variable: str) -> list[tuple[str, str]]:
    """The stages and the result of a new expression, then those of each of its derivatives."""
    result = parse(grammar.expression(variable))
    stages, suffix = ast.parse("\n".join(grammar.statements)).body, grammar.chance(0.5)
    found = []
    for order in range(grammar.order + 1):
        d = Derivative(grammar.rng, variable, grammar.scalar, suffix)
        text = "\n".join(map(ast.unparse, d.statements(stages, order)))
        found.append((text, f"({ast.unparse(d.repeated(result, order))})"))
    return found


def summed(grammar: Grammar) -> Bodies:
    rungs = ladder(grammar, "x")
    forms = ("np.sum({})", "{}", "np.diag({})")
    ending = "return total"
    if grammar.chance(0.3):
        grammar.parameters["mean"] = grammar.chance(0.3)
        ending = "return total / len(x) if mean else total"
    elif grammar.chance(0.7):
        ending = ""
    texts = []
    for (stages, y), form, name in zip(rungs, forms, ("total", "grad", "H"), strict=False):
        last = f"{name} = {{}}\n{ending.replace('total', name)}" if ending else "return {}"
        texts.append(f"{stages}\n{last.format(form.format(y))}")
    return Bodies(texts)


def loop(grammar: Grammar, count: str = "len(x)", buffered: bool = False) -> list[str]:
    (stages, y), (slopes, dy) = ladder(grammar, "t")
    head = f"for i in range({count}):\n    t = x[i]\n"
    start, grad, depth = "grad = np.zeros(len(x))", "grad", 1
    if buffered:
        # Entries are written under a test, so that an old one stays unless it is cleared.
        head += f"    if {grammar.condition('t')}:\n"
        start, grad, depth = "self.buffer[:] = 0.0", "self.buffer", 2
    value, slope = f"{stages}\ntotal += {y}", f"{slopes}\n{grad}[i] = {dy}"
    return [
        f"total = 0.0\n{head}{indent(value, depth)}\nreturn total",
        f"{start}\n{head}{indent(slope, depth)}\nreturn {grad}",
    ]


def sliced(grammar: Grammar) -> Bodies:
    cut = grammar.rng.choice((2, 4, 6, 10, 16))
    sizes = (2, 3, cut + 1, cut + 2, 2 * cut + 3)
    if grammar.scalar:
        return Bodies(loop(grammar, f"min(len(x), {cut})"), sizes)
    (stages, y), (slopes, dy) = ladder(grammar, "x")
    part, test = grammar.rng.choice(((f":{cut}", "<"), (f"{cut}:", ">=")))
    value = f"{stages}\nterms = {y}\nreturn np.sum(terms[{part}])"
    return Bodies([value, f"{slopes}\nreturn {dy} * (np.arange(len(x)) {test} {cut})"], sizes)


def neighbours(grammar: Grammar) -> Bodies:
    (stages, y), (slopes, dy) = ladder(grammar, "t")
    gaps = "t = x[1:] - x[:-1]"
    scatter = "grad = np.zeros(len(x))\ngrad[1:] += pull\ngrad[:-1] -= pull\nreturn grad"
    return Bodies(
        [f"{gaps}\n{stages}\nreturn np.sum({y})", f"{gaps}\n{slopes}\npull = {dy}\n{scatter}"]
    )


def with_partials(
    body: list[ast.stmt], partials: list[Derivative], nested: bool = False
) -> list[ast.stmt]:
    """The stages, each followed by its derivative by each variable."""
    found: list[ast.stmt] = []
    for stage in body:
        if isinstance(stage, ast.If):
            arms = (with_partials(arm, partials, True) for arm in (stage.body, stage.orelse))
            found.append(ast.If(stage.test, *arms))
        else:
            found += [stage, *(s for d in partials for s in d.statements([stage], 1, nested)[1:])]
    return found


def plane(grammar: Grammar) -> Bodies:
    """A function of two coordinates, with a piece that needs a condition on each."""
    corner = f"{grammar.smooth('t')} * v"
    corner = grammar.select([(grammar.condition("t", "v"), corner)], grammar.rng.choice("tv"))
    result = parse(f"{corner} + {grammar.piece('t')} * {grammar.smooth('v')}")
    stages = ast.parse("\n".join(grammar.statements)).body
    partials = [Derivative(grammar.rng, variable, True, True) for variable in "tv"]
    lines = with_partials(stages, partials)
    head = "t, v = x\n"
    entries = ", ".join(ast.unparse(d.of(result)) for d in partials)
    value = "\n".join([*grammar.statements, f"return {ast.unparse(result)}"])
    gradient = "\n".join([*map(ast.unparse, lines), f"return np.array([{entries}])"])
    return Bodies([head + value, head + gradient], (2,))


def bodies(form: str, grammar: Grammar) -> Bodies:
    match form:
        case "scalar" | "elementwise":
            texts = [f"{stages}\nreturn {y}" for stages, y in ladder(grammar, "x")]
            return Bodies(texts, ()) if grammar.scalar else Bodies(texts)
        case "summed":
            return summed(grammar)
        case "loop":
            return Bodies(loop(grammar))
        case "buffered":
            return Bodies(loop(grammar, buffered=True), (grammar.rng.choice((2, 3, 4)),))
        case "sliced" | "sliced loop":
            return sliced(grammar)
        case "neighbours":
            return neighbours(grammar)
    return plane(grammar)

"""A drawn case: a whole file with a function, its right derivatives and their marks."""

import ast
import math
import re
import textwrap
from dataclasses import dataclass
from random import Random

from .calculus import SUFFIXES, Derivative
from .forms import FORMS, SCALAR, SECOND_ORDER, bodies, indent
from .grammar import Default, Grammar

NAMES = ("loss", "energy", "cost", "potential", "misfit", "work")
PLAIN_PYTHON = {
    "np.abs": "abs",
    "np.maximum": "max",
    "np.minimum": "min",
    "np.round": "round",
    "np.arctan": "math.atan",
    **{f"np.{name}": f"math.{name}" for name in ("sin", "cos", "exp", "log", "sqrt", "floor")},
}


@dataclass(frozen=True)
class Case:
    """A right file, and the arguments that it is meant for.

    Each of `functions` is the derivative of the one before. They are methods of `owner` where it
    is set, and then `parameters` are the constructor's. There are no `sizes` for a scalar.
    """

    source: str
    functions: tuple[str, ...]
    parameters: dict[str, Default]
    sizes: tuple[int, ...]
    bounds: tuple[float, float] = (-math.inf, math.inf)
    owner: str | None = None


def render(tree: ast.Module, marks: dict[str, str]) -> str:
    """The text of a file, with each mark above the function that it belongs to."""
    text = re.sub(r"\n(?=def |class )", "\n\n", ast.unparse(tree)) + "\n"
    for name, mark in marks.items():
        text = re.sub(rf"(?m)^( *)(?=def {name}\()", rf"\1{mark}\n\1", text)
    return text


def marks_of(source: str) -> dict[str, str]:
    return {name: mark for mark, name in re.findall(r"(# dstar:.*)\n *def (\w+)", source)}


def names_read(node: ast.AST) -> set[str]:
    names = (each for each in ast.walk(node) if isinstance(each, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Load)}


def prune(body: list[ast.stmt], needed: set[str]) -> list[ast.stmt]:
    """The statements without the stages that nothing reads. Adds what they read to `needed`."""
    kept: list[ast.stmt] = []
    for statement in reversed(body):
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)]) if name not in needed:
                continue
            case ast.If() | ast.For():
                statement.body = prune(statement.body, needed)
                statement.orelse = prune(statement.orelse, needed)
                if not statement.body:
                    continue
        needed |= names_read(statement)
        kept.insert(0, statement)
    return kept


def tidy(text: str) -> str:
    return "\n".join(map(ast.unparse, prune(ast.parse(text).body, set())))


def subroutines(grammar: Grammar, callers: str) -> list[str]:
    """The subroutines, and those of their derivatives that are called."""
    found = []
    for text in grammar.subroutines:
        header, _, body = text.partition("\n")
        for order, suffix in enumerate(SUFFIXES):
            name, signature = header.removeprefix("def ").split("(")
            if f"{name}{suffix}(" in callers:
                stages = ast.parse(textwrap.dedent(body)).body
                d = Derivative(grammar.rng, "y", grammar.scalar, False)
                lines = tidy("\n".join(map(ast.unparse, d.statements(stages, order))))
                found.append(f"def {name}{suffix}({signature}\n{indent(lines)}")
    return found


def declare(grammar: Grammar, form: str, sizes: tuple[int, ...]) -> tuple[str, tuple[float, float]]:
    """The `inputs` of the marks, empty where they are left to be guessed, and their bounds."""
    rng, bounds = grammar.rng, (-math.inf, math.inf)
    if form != "buffered" and "sliced" not in form and grammar.chance(0.3):
        return "", bounds
    options = []
    if sizes:
        is_open = "sliced" in form or (len(sizes) > 1 and grammar.chance(0.4))
        options.append('"n"' if is_open else str(rng.choice(sizes)))
    if grammar.chance(0.45):
        high = math.ceil(grammar.reach * rng.choice((1.5, 2, 4)))
        bounds = rng.choice((-high, -high, -high, -1, 0.1)), high
        options.append(f"low={bounds[0]}, high={high}")
    kind = f"real({', '.join(options)})"
    return rng.choice((f', inputs={{"x": {kind}}}', f", inputs=[{kind}]")), bounds


def draw_case(rng: Random) -> Case:
    form = rng.choices(list(FORMS), list(FORMS.values()))[0]
    order = 2 if form in SECOND_ORDER and rng.random() < 0.18 else 1
    grammar = Grammar(rng, form in SCALAR, order)
    drawn = bodies(form, grammar)
    texts = [tidy(text) for text in drawn.texts]
    read = names_read(ast.parse(texts[0]))
    parameters = {name: default for name, default in grammar.parameters.items() if name in read}
    parts = subroutines(grammar, "\n".join(texts))

    stem = rng.choice(NAMES)
    suffixes = SUFFIXES if form in ("scalar", "elementwise") else ("", "_grad", "_hessian")
    names = tuple(stem + suffix for suffix in suffixes[: order + 1])
    defaults = "".join(f", {name}={default}" for name, default in parameters.items())
    owner = "Model" if form == "buffered" or (parameters and grammar.chance(0.3)) else None
    if owner:
        stored = [f"self.{name} = {name}" for name in parameters]
        stored += [f"self.buffer = np.zeros({drawn.sizes[0]})"] if form == "buffered" else []
        methods = [f"def __init__(self{defaults}):\n" + indent("\n".join(stored))]
        for name, text in zip(names, texts, strict=True):
            for parameter in parameters:
                text = re.sub(rf"\b{parameter}\b", f"self.{parameter}", text)
            methods.append(f"def {name}(self, x):\n{indent(text)}")
        parts.append(f"class {owner}:\n" + indent("\n".join(methods)))
    else:
        for name, text in zip(names, texts, strict=True):
            parts.append(f"def {name}(x{defaults}):\n{indent(text)}")

    code = "\n".join(parts)
    if grammar.scalar and grammar.chance(0.7):
        code = re.sub(r"np\.\w+", lambda found: PLAIN_PYTHON.get(found[0], found[0]), code)
    imports = {
        "math.": "import math",
        "np.": "import numpy as np",
        "special.": "from scipy import special",
    }
    code = "\n".join([*(line for use, line in imports.items() if use in code), code])

    inputs, bounds = declare(grammar, form, drawn.sizes)
    quoted = [f'"{name}"' if owner else name for name in names]
    second = quoted[1] if form == "elementwise" else f'{quoted[0]}, returns="hessian"'
    marks = {
        name: f"# dstar: derivative_of({subject}{inputs})"
        for name, subject in zip(names[1:], (quoted[0], second), strict=False)
    }
    source = render(ast.parse(code), marks)
    return Case(source, names, parameters, drawn.sizes, bounds, owner)

"""Random programs with staged derivatives, in which one fault is planted."""

import random

import pytest
from checking import check_source

# Each operation: its value, and its partial by each operand.
OPERATIONS = [
    ("{a} * {b}", ("{b}", "{a}")),
    ("{a} - 0.7 * {b}", ("1.0", "(-0.7)")),
    ("{a} / (2 + {b}**2)", ("1 / (2 + {b}**2)", "(-2) * {a} * {b} / (2 + {b}**2) ** 2")),
    ("math.sin({a}) + {b}", ("math.cos({a})", "1.0")),
    (
        "math.exp(-({a}**2)) * {b}",
        ("(-2) * {a} * math.exp(-({a}**2)) * {b}", "math.exp(-({a}**2))"),
    ),
    ("math.atan({a} + {b})", ("1 / (1 + ({a} + {b}) ** 2)",) * 2),
]
STAGES = "abceghk"


def program(rng):
    """Each stage uses the one before it, so that every line matters."""
    names, stages = ["u", "v"], []
    for name in STAGES[: rng.randint(3, len(STAGES))]:
        value, partials = rng.choice(OPERATIONS)
        a, b = rng.sample([names[-1], rng.choice(names[:-1])], 2)
        slopes = [each.format(a=a, b=b) for each in partials]
        stages.append((name, value.format(a=a, b=b), list(zip((a, b), slopes, strict=True))))
        names.append(name)
    return stages


def forward(stages, name):
    lines = [(name("u"), ["np.array([1.0, 0.0])"]), (name("v"), ["np.array([0.0, 1.0])"])]
    for stage, _, partials in stages:
        lines.append((name(stage), [f"{slope} * {name(by)}" for by, slope in partials]))
    return lines, name(stages[-1][0])


def reverse(stages, name):
    lines = [(name(stages[-1][0]), ["1.0"])]
    for earlier in [*(stage for stage, _, _ in stages[-2::-1]), "u", "v"]:
        users = [(s, slope) for s, _, partials in stages for by, slope in partials if by == earlier]
        lines.append((name(earlier), [f"{slope} * {name(s)}" for s, slope in users] or ["0.0"]))
    return lines, f"np.array([{name('u')}, {name('v')}])"


STYLES = {
    "forward": (forward, lambda stage: f"{stage}_x"),
    "reverse": (reverse, lambda stage: f"{stage}_bar"),
    "untidy forward": (forward, lambda stage: f"t{ord(stage)}"),
    "untidy reverse": (reverse, lambda stage: f"t{ord(stage)}"),
}
FAULTS = {
    "sign": lambda terms: [f"-({terms[0]})", *terms[1:]],
    "factor": lambda terms: [*terms[:-1], f"2 * {terms[-1]}"],
    "missing term": lambda terms: terms[:-1],
}


def source(stages, lines, result):
    values = ["    u, v = x", *(f"    {name} = {value}" for name, value, _ in stages)]
    head = [
        "import math",
        "import numpy as np",
        "def f(x):",
        *values,
        f"    return {stages[-1][0]}",
    ]
    head += ['# dstar: derivative_of(f, inputs={"x": real(2)})', "def df(x):", *values]
    body = [f"    {name} = {' + '.join(terms)}" for name, terms in lines]
    return "\n".join([*head, *body, f"    return {result}\n"]), len(head) + 1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.thorough
def test_the_planted_line_is_blamed_and_repaired(style, fault, seed, tmp_path):
    rng = random.Random(f"{style} {fault} {seed}")
    stages, (mode, name) = program(rng), STYLES[style]
    lines, result = mode(stages, name)
    [right] = check_source(tmp_path, source(stages, lines, result)[0])
    assert right.status == "pass"

    least = 2 if fault == "missing term" else 1
    place = rng.choice([i for i, (_, t) in enumerate(lines) if len(t) >= least and " * " in t[0]])
    lines[place] = lines[place][0], FAULTS[fault](lines[place][1])
    text, first = source(stages, lines, result)
    [wrong] = check_source(tmp_path, text)
    assert (wrong.status, wrong.findings[0].line) == ("fail", first + place), text
    assert wrong.findings[0].fix or fault == "missing term"

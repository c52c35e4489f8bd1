"""Random piecewise expressions, with the stages, subroutines and parameters that they need."""

import re
from random import Random

Default = bool | int | float

STAGES = ("u", "w", "z", "s", "r", "q", "h", "e", "m", "c", "b", "a")
SUBROUTINES = ("ramp", "penalty", "response", "barrier", "profile", "kernel")
# For each role of a parameter: its names, and its defaults. A default of 0 or 1 hides it.
ROLES: dict[str, tuple[tuple[str, ...], tuple[Default, ...]]] = {
    "gain": (("k", "gain", "stiffness", "width"), (1.0, 1.0, 1.0, 0.5, 2.5)),
    "weight": (("ridge", "damping", "shift"), (0.0, 0.0, 0.0, 0.1)),
    "power": (("p", "degree"), (2, 3, 3, 4)),
    "threshold": (("delta", "cutoff", "limit"), (1.0, 1.0, 1.5, 4.0, 25.0)),
    "flag": (("robust", "scaled", "extended"), (False, False, True)),
}
QUADRATIC = ("{u} ** 2", "0.5 * {u} ** 2", "{c} * {u} ** 2 + {u}")
CURVED = (
    "{u} ** 3",
    "np.sin({u})",
    "np.cos({c} * {u})",
    "{u} * np.sin({u})",
    "np.sqrt(1 + {u} ** 2)",
    "np.log({c} + {u} ** 2)",
    "np.arctan({u})",
    "1 / (1 + {u} ** 2)",
)
# These do not oscillate, so they may take a large argument.
OUTER = ("{u} ** 2", "np.sqrt(1 + {u} ** 2)", "np.log(1 + {u} ** 2)", "np.tanh({u} / 50)")
KINKS = (
    "np.abs({u} - {t})",
    "np.abs({u}) ** 3",
    "np.sign({u}) * {u} ** 2",
    "np.sign({u}) * np.maximum(np.abs({u}) - {t}, 0)",
    "np.maximum({u} - {t}, 0) ** 2",
    "np.maximum({u}, 0.1 * {u})",
    "np.minimum({u}, {t}) ** 2",
    "np.minimum({u} ** 2, {t})",
    "np.exp(np.minimum({u}, 0))",
    "np.clip({u}, -{t}, {t}) ** 2",
    "np.clip({u}, 0, {t})",
    "np.minimum(np.maximum({u}, -1), {t}) ** 3",
    "special.huber({t}, {u})",
    "({u} - {t} * np.round({u} / {t})) ** 2",
    "np.floor({u} / {t}) * np.sin({u})",
    "({u} % {t}) ** 2",
)
# A removable singularity at 0, and its Taylor series.
SERIES = (
    ("np.sin({u}) / {u}", "1 - {u} ** 2 / 6 + {u} ** 4 / 120"),
    ("(1 - np.cos({u})) / {u}", "{u} / 2 - {u} ** 3 / 24 + {u} ** 5 / 720"),
    ("np.arctan({u}) / {u}", "1 - {u} ** 2 / 3 + {u} ** 4 / 5"),
    ("np.tanh({u}) / {u}", "1 - {u} ** 2 / 3 + 2 * {u} ** 4 / 15"),
)


class Grammar:
    """Draws the text of one function. Scalar code may branch with `if`; array code may not."""

    def __init__(self, rng: Random, scalar: bool, order: int) -> None:
        self.rng, self.scalar, self.order = rng, scalar, order
        self.staging = rng.choice((0.0, 0.6, 1.0))
        self.far = rng.random() < 0.35
        self.statements: list[str] = []
        self.subroutines: list[str] = []
        self.parameters: dict[str, Default] = {}
        self.reach = 2.0
        self._stages = [*STAGES, *(f"{name}{n}" for n in (2, 3) for name in STAGES)]

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def number(self) -> float:
        return self.rng.choice((0.25, 0.5, 1.5, 2, 3, 4, 0.3, 1.2))

    def parameter(self, role: str) -> str:
        names, defaults = ROLES[role]
        name = self.rng.choice(names)
        self.parameters.setdefault(name, self.rng.choice(defaults))
        return name

    def level(self) -> float:
        far = self.far and self.chance(0.7)
        level = self.rng.choice((8, 12, 20, 50, 100, 180, 300) if far else (0.5, 1, 1.5, 2, 3, 5))
        self.reach = max(self.reach, level)
        return level

    def threshold(self) -> str:
        if self.chance(0.8):
            return str(self.level())
        name = self.parameter("threshold")
        self.reach = max(self.reach, self.parameters[name])
        return name

    def stage(self, expression: str) -> str:
        """The expression in brackets, or the name of a new stage that holds it."""
        if expression.isidentifier() or not self.chance(self.staging):
            return f"({expression})"
        name = self._stages.pop(0)
        self.statements.append(f"{name} = {expression}")
        return name

    def argument(self, x: str) -> str:
        match self.rng.randrange(9):
            case 0:
                return self.stage(f"{self.parameter('gain')} * {x}")
            case 1:
                return self.stage(f"{x} / {self.parameter('gain')}")
            case 2:
                return self.stage(f"{x} - {self.parameter('weight')}")
            case 3:
                return self.stage(f"{self.number()} * {x} + {self.number()}")
        return x

    def smooth(self, u: str, forms: tuple[str, ...] = QUADRATIC + CURVED) -> str:
        if self.chance(0.12):
            return f"({u} ** {self.parameter('power')})"
        return f"({self.rng.choice(forms).format(u=u, c=self.number())})"

    def condition(self, u: str, other: str | None = None) -> str:
        """A test of `u`, or two tests at once, of `u` and `other`."""
        t = self.threshold()
        if other is None and self.chance(0.75):
            tests = ("{u} > {t}", "{u} < {t}", "{u} < -{t}", "np.abs({u}) < {t}", "{u} > 0")
            return self.rng.choice(tests).format(u=u, t=t)
        if other:
            first, second, both = f"{u} > {t}", f"{other} {self.rng.choice('<>')} {t}", True
        elif self.chance(0.6):
            ratio = self.rng.choice((1.25, 2, 3))
            end = f"{ratio} * {t}" if t.isidentifier() else f"{ratio * float(t):g}"
            first, second, both = f"{u} > {t}", f"{u} < {end}", True
        else:
            first, second, both = f"{u} < -{self.level()}", f"{u} > {t}", False
        if self.scalar:
            return f"{first} {'and' if both else 'or'} {second}"
        return f"({first}) {'&' if both else '|'} ({second})"

    def select(self, cases: list[tuple[str, str]], otherwise: str) -> str:
        """The value of the first case whose test holds."""
        if self.scalar and self.staging and self.chance(0.7):
            name = self._stages.pop(0)
            tests = "el".join(f"if {test}:\n    {name} = {value}\n" for test, value in cases)
            self.statements.append(f"{tests}else:\n    {name} = {otherwise}")
            return name
        form = "({1} if {0} else {2})" if self.scalar else "np.where({0}, {1}, {2})"
        for test, value in reversed(cases):
            otherwise = form.format(test, value, otherwise)
        return otherwise

    def branch(self, u: str) -> str:
        roll = self.rng.random()
        if roll < 0.12:
            return self.kink(u)
        return f"{self.number()} * {u}" if roll < 0.35 else self.smooth(u)

    def kink(self, u: str) -> str:
        form = self.rng.choice(KINKS)
        return f"({form.format(u=u, t=self.threshold() if '{t}' in form else None)})"

    def table(self, u: str) -> str:
        knots, levels = [-self.level(), 0, self.level()], [self.number()]
        for gap in (-knots[0], knots[2]):
            levels.append(round(levels[-1] + gap * self.rng.choice((-2, -0.5, 0.5, 1.5, 3)), 6))
        return f"np.interp({u}, {knots}, {levels})"

    def piecewise(self, u: str) -> str:
        kinds = {"kink": 9, "two": 5, "three": 2, "huber": 1, "mask": 1.5, "table": 1}
        kinds["series"] = 2 * (self.order == 1)
        match self.rng.choices(list(kinds), list(kinds.values()))[0]:
            case "kink":
                return self.kink(u)
            case "two":
                return self.select([(self.condition(u), self.smooth(u))], self.branch(u))
            case "three":
                tests = (f"{u} < -{self.threshold()}", f"{u} < {self.threshold()}")
                return self.select([(test, self.branch(u)) for test in tests], self.smooth(u))
            case "huber":
                t = self.threshold()
                tail = f"{t} * (np.abs({u}) - 0.5 * {t})"
                return self.select([(f"np.abs({u}) <= {t}", f"0.5 * {u} ** 2")], tail)
            case "mask":
                return f"({self.smooth(u)} * ({self.condition(u)}))"
            case "table":
                return self.table(u)
        closed, series = (form.format(u=u) for form in self.rng.choice(SERIES))
        small = self.rng.choice((0.01, 0.1, 0.1, 0.2, 0.2))
        return self.select([(f"np.abs({u}) < {small}", series)], closed)

    def piece(self, x: str) -> str:
        """A piecewise function of `x`, in place or in a subroutine."""
        u = self.argument(x)
        if self.chance(0.8):
            return self.stage(self.piecewise(u))
        outer, self.statements = self.statements, []
        result = self.piecewise("y")
        body = "\n".join([*self.statements, f"return {result}"])
        self.statements = outer
        used = "".join(f", {name}" for name in self.parameters if re.search(rf"\b{name}\b", body))
        name = SUBROUTINES[len(self.subroutines)]
        self.subroutines.append(f"def {name}(y{used}):\n    " + body.replace("\n", "\n    "))
        return self.stage(f"{name}({u}{used})")

    def expression(self, x: str) -> str:
        """Pieces with smooth parts around them. Its derivatives have the shape of `x`."""
        y = self.piece(x)
        match self.rng.randrange(7):
            case 0 | 1:
                y = f"{y} * {self.stage(self.smooth(x))}"
            case 2:
                y = f"{y} {self.rng.choice('+-*')} {self.piece(x)}"
            case 3:
                y = self.rng.choice(OUTER).format(u=y)
        if self.chance(0.25):
            y = f"{self.parameter('gain')} * ({y})"
        if self.chance(0.25):
            y = f"{y} + {self.parameter('weight')} * {self.smooth(x)}"
        if self.order == 2 or self.chance(0.15):
            y = f"{y} {self.rng.choice('+-')} {self.smooth(x, CURVED)}"
        if self.chance(0.2):
            name, flag = self._stages.pop(0), self.parameter("flag")
            extra = self.rng.choice((f"{name} + {self.smooth(x)}", f"{self.number()} * {name}"))
            self.statements.append(f"{name} = {y}")
            y = f"{extra} if {flag} else {name}"
        return y

"""What could be written at a statement: the variables, constants and expressions in reach."""

import ast
import math
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from dstar_check.blame.evidence import Evidence
from dstar_check.blame.hooks import Probe, is_real, is_whole
from dstar_check.blame.suspects import own_nodes
from dstar_check.loader.effects import called_name
from dstar_check.repair.edits import Source, is_op, number, spelt
from dstar_check.repair.priors import Cost, Extra
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_check.tensors import computing_with, home_of, plain
from dstar_core.inputs.paths import copied, members
from dstar_core.source.definitions import definition_of
from dstar_core.source.purity import pure_dependencies
from dstar_core.source.rewriter import Site

Frame = dict[str, Any]
MOST_RUNS = 200  # of one expression whose variables are kept
LARGEST = 16  # parts of an expression that may be taken over from elsewhere
MOST_MEMBERS = 50  # attributes or items of one object that count as names
# A literal that is small and a whole number of quarters is too common to say anything.
LARGEST_COMMON, COMMON_STEP = 8, 0.25
# The sizes at which new expressions rank among those of the code, the likelier first.
OF_SIBLING, OF_SELECTOR, OF_TWIN = 3, 4, 5
_TWINS = {"sin": "cos", "cos": "sin", "sinh": "cosh", "cosh": "sinh"}
_FAMOUS = {
    "@.pi": math.pi,
    "@.log(2)": math.log(2),
    "@.log(10)": math.log(10),
    "@.sqrt(2)": math.sqrt(2),
    "@.sqrt(@.pi)": math.sqrt(math.pi),
}


class Frames(Probe):
    """Keeps the variables at a statement's first run, or at each run of one expression."""

    def __init__(self, node: ast.AST | None = None) -> None:
        super().__init__()
        self.node = node
        self.first: dict[ast.AST, Frame] = {}
        self.runs: list[tuple[Any, Frame]] = []

    def before(self, site: Site) -> None:
        if self.node is None and site.statement not in self.first:
            self.first[site.statement] = _variables()

    def value(self, site: Site, value: Any) -> Any:
        if self.node is None and type(site.parent) is ast.Lambda:  # its own parameters too
            self.first[site.statement] = _variables() | self.first.get(site.statement, {})
        if self.node is None and site.statement not in self.first:
            self.first[site.statement] = _variables()
        elif site.node is self.node and len(self.runs) <= MOST_RUNS:
            frame = {n: v.copy() if type(v) is np.ndarray else v for n, v in _variables().items()}
            self.runs.append((copied(plain(value)), frame))
        return value


def _variables() -> Frame:
    """Those of the code that called the hook. A comprehension sees its function's too."""
    frame = sys._getframe(2)
    found = dict(frame.f_locals)
    while frame.f_code.co_name in ("<listcomp>", "<genexpr>") and frame.f_back:
        frame = frame.f_back
        found = dict(frame.f_locals) | found
    return {name: value for name, value in found.items() if not name.startswith(("__", "."))}


def _variables_in(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def _is_named(node: ast.AST) -> bool:
    return isinstance(node, ast.Name | ast.Attribute)


def _is_setting(node: ast.Subscript) -> bool:
    is_keyed = isinstance(node.slice, ast.Constant) and isinstance(node.slice.value, str)
    return is_keyed and ast.unparse(node.value) in ("self.options", "self.parameters")


def _head(node: ast.AST) -> str:
    """The function that is called, or the array that is indexed."""
    if isinstance(node, ast.Call | ast.Subscript):
        return spelt(node.func if isinstance(node, ast.Call) else node.value)
    return ""


class Scope:
    def __init__(self, evidence: Evidence, site: Site, variables: Frame) -> None:
        self.evidence, self.examples = evidence, evidence.recording.examples
        self.definition, self.variables = site.definition, variables
        function = evidence.recording.entered.get(site.definition)
        self.globals: Frame = function.__globals__ if function else {}
        # NumPy's functions would take a tensor off its device, and out of its graph.
        home = sys.modules[next(filter(None, map(home_of, variables.values())), "numpy")]
        self.numpy = next((name for name, each in self.globals.items() if each is home), None)

    @cached_property
    def numbers(self) -> Frame:
        """The numbers and arrays that have a name here, the local ones first."""
        found = dict(self.variables)
        for name, owner in self.variables.items():
            inside = members(owner) if not isinstance(owner, list | tuple) else None
            for step, value in (inside or [])[:MOST_MEMBERS]:
                member = (
                    f".{step.name}" if hasattr(step, "name") else f"[{step!r}]".replace("'", '"')
                )
                found[name + member] = value
        found |= {n: v for n, v in self.globals.items() if n not in found and n[:2] != "__"}
        if "self" in self.variables:  # such as a component's `self.options["k"]`
            read = (n for n in self.examples if type(n) is ast.Subscript and _is_setting(n))
            found |= {spelt(node): self.examples[node] for node in read}
        found = {name: plain(value) for name, value in found.items()}
        kinds = int | float | complex | np.number | np.ndarray
        return {n: v for n, v in found.items() if isinstance(v, kinds) and type(v) is not bool}

    @cached_property
    def counters(self) -> list[str]:
        return [name for name, value in self.variables.items() if is_whole(value)]

    @cached_property
    def unused(self) -> list[str]:
        """The numbers that are never read here, but have a name here or count in the function:
        one may have been forgotten."""
        names = [each for each in ast.walk(self.definition.node) if isinstance(each, ast.Name)]
        read = {each.id for each in names if isinstance(each.ctx, ast.Load)}
        stored = dict.fromkeys(each.id for each in names if each.id not in read)
        own = {ast.unparse(each) for each in self.evidence.backward.examples if _is_named(each)}
        theirs = (ast.unparse(each) for each in self.evidence.forward.examples if _is_named(each))
        stored |= dict.fromkeys(name for name in theirs if name not in own)
        return [name for name in stored if name != "_" and name in self.numbers]

    def is_number(self, node: ast.AST, source: Source) -> bool:
        """Whether it is a float or an array of them, or a whole number that may stand for one."""
        value, parent = self.examples.get(node), source.parents[node]
        is_operand = isinstance(parent, ast.AugAssign) or is_real(self.examples.get(parent))
        is_weight = is_whole(value) and is_operand and not isinstance(parent, ast.Call)
        return is_real(value) or is_weight or number(node) is not None

    def lookalikes(self, name: str, value: Any) -> Iterator[tuple[str, float]]:
        """Other names for a value of this kind, and the cost of having confused them."""
        unknown = value is None and name.isidentifier() and name not in self.globals
        if not (unknown or isinstance(value, int | float | np.number | np.ndarray)):
            return
        for other, candidate in self.numbers.items():
            alike = np.shape(candidate) == np.shape(value) or not self.evidence.has_numbers
            if other != name and (unknown or (alike and is_real(candidate) == is_real(value))):
                related = other[0] == name[0] or other[-1] == name[-1]
                cost = Cost.OTHER_NAME + Extra.SLIGHT * (not related)
                yield other, cost + Extra.SLIGHT * (other in self.globals)

    @cached_property
    def pure_functions(self) -> dict[str, FunctionType]:
        """The module's functions that are safe to call unasked."""
        return {
            name: each
            for name, each in self.globals.items()
            if definition_of(each) and pure_dependencies(each) is not None
        }

    def siblings(self, callee: str) -> list[str]:
        """Functions that take as many arguments as this one, and are pure or already called."""
        own = self.globals.get(callee)
        if not isinstance(own, FunctionType) or not definition_of(own):
            return []
        called = self.evidence.recording.entered.values()
        known = {n: f for n, f in self.globals.items() if any(f is each for each in called)}
        return [
            name
            for name, other in (known | self.pure_functions).items()
            if other.__code__.co_argcount == own.__code__.co_argcount
            and definition_of(other) is not self.definition
        ]

    @cached_property
    def literals(self) -> dict[str, float]:
        """The numbers in the code that are too particular to be there by chance."""
        values = (node.value for node in self.examples if isinstance(node, ast.Constant))
        return {
            f"{v:.15g}".replace("e+", "e"): float(v)
            for v in values
            if isinstance(v, float) and (v > LARGEST_COMMON or v % COMMON_STEP)
        }

    @cached_property
    def forward(self) -> list[tuple[Source, ast.AST]]:
        """The statements of the function, outside this definition."""
        sites = self.evidence.forward.statements.values()
        others = [site for site in sites if site.definition is not self.definition]
        sources = {each: Source(each) for each in {site.definition for site in others}}
        return [(sources[site.definition], site.statement) for site in others]

    @cached_property
    def definitions(self) -> dict[str, list[str]]:
        """What the function assigns to each name, where that takes one line."""
        found: dict[str, list[str]] = {}
        for source, statement in self.forward:
            if isinstance(statement, ast.Assign) and statement.lineno == statement.end_lineno:
                name = ast.unparse(statement.targets[0])
                found.setdefault(name, []).append(source.text(statement.value))
        return found

    @cached_property
    def thresholds(self) -> list[str]:
        """The numbers that the function or the derivative tests against, or clips to."""
        found = []
        for statement in self.evidence.recording.statements:
            for node in own_nodes(statement):
                parts: list[Any] = node.args if isinstance(node, ast.Call) else []
                named = getattr(node, "keywords", ())
                parts = [*parts, *(each.value for each in named if each.arg != "axis")]
                parts = [node.left, *node.comparators] if isinstance(node, ast.Compare) else parts
                parts = [node.lower, node.upper] if isinstance(node, ast.Slice) else parts
                parts = [each for part in parts for each in getattr(part, "elts", [part])]  # knots
                found += [ast.unparse(each) for each in parts if number(each) is not None]
        return list(dict.fromkeys(found))

    @cached_property
    def selectors(self) -> list[str]:
        """The masks and signs that are the slopes of the function's switches."""
        statements, module = self.evidence.forward.statements, self.numpy
        found = []
        for node in (node for statement in statements for node in own_nodes(statement)):
            if isinstance(node, ast.Compare) or is_op(node, ast.BitAnd, ast.BitOr):
                found.append(spelt(node))
            elif isinstance(node, ast.Call) and node.args:
                name, (first, *rest) = called_name(node), map(spelt, node.args)
                if name in ("abs", "absolute", "fabs") and module:
                    found.append(f"{module}.sign({first})")
                elif name in ("maximum", "max", "minimum", "min") and len(rest) == 1:
                    a, b = (rest[0], first) if number(node.args[0]) is not None else (first, *rest)
                    found.append(f"{a} {'>' if 'max' in name else '<'} {b}")
                elif name in ("clip", "clamp") and len(rest) == 2:
                    above, below = f"{first} > {rest[0]}", f"{first} < {rest[1]}"
                    found += [above, below, f"({above}) & ({below})"]
        return list(dict.fromkeys(found))

    def goes_with(self, constant: str, node: ast.AST) -> bool:
        """Whether some other product has this constant beside a variable of this expression."""
        own = _variables_in(node)
        for other in self.examples:
            if isinstance(other, ast.BinOp) and isinstance(other.op, ast.Mult | ast.Div):
                sides = {spelt(other.left): other.right, spelt(other.right): other.left}
                if constant in sides and own & _variables_in(sides[constant]) - self.globals.keys():
                    return True
        return False

    @cached_property
    def constants(self) -> dict[str, float]:
        """Named numbers and sizes, one of which may be a missing factor."""
        found = {n: float(v) for n, v in self.numbers.items() if not np.ndim(v) and np.isreal(v)}
        for name, module in self.globals.items():
            if (module is math or module is np) and not any(n.endswith(".pi") for n in found):
                found |= {text.replace("@", name): value for text, value in _FAMOUS.items()}
        for name, value in self.variables.items():
            is_array = isinstance(value, np.ndarray) or home_of(value)
            has_length = isinstance(value, list) or (is_array and value.ndim)
            if has_length and len(value) not in found.values():
                found[f"len({name})"] = float(len(value))
        found |= self.literals
        return {name: value for name, value in found.items() if value and math.isfinite(value)}

    @cached_property
    def expressions(self) -> list[str]:
        """Names, and what the function or the derivative computes anywhere, simplest first."""
        found = dict.fromkeys([*self.numbers, *self.literals], 0)
        for node, value in self.examples.items():
            size = sum(isinstance(each, ast.expr) for each in ast.walk(node))
            numeric = is_real(value) or (isinstance(node, ast.Call | ast.BinOp) and is_whole(value))
            is_plain = not isinstance(node, ast.Constant) and ast.unparse(node)[0] != "-"
            is_plain &= not re.fullmatch(r"[\d.]+ \* \w+", ast.unparse(node))
            if numeric and size <= LARGEST and is_plain:
                found.setdefault(spelt(node), size)
        found |= {text: OF_SELECTOR for text in self.selectors if text not in found}
        for node in list(self.examples):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                arguments = ", ".join(map(ast.unparse, node.args))
                for sibling in self.siblings(node.func.id):
                    found.setdefault(f"{sibling}({arguments})", OF_SIBLING)
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                twin = _TWINS.get(node.func.attr)
                if twin and len(node.args) == 1:
                    text = f"{ast.unparse(node.func.value)}.{twin}({ast.unparse(node.args[0])})"
                    found.setdefault(text, OF_TWIN)
                elif twin and not node.args:  # a tensor's method
                    owner = ast.unparse(node.func).removesuffix(node.func.attr)
                    found.setdefault(f"{owner}{twin}()", OF_TWIN)
        return sorted(found, key=found.__getitem__)

    def relatives(self, node: ast.AST) -> Iterator[str]:
        """Expressions from elsewhere in the code that this one may be a misprint of."""
        own, shape = spelt(node), np.shape(self.examples[node])
        is_alike = is_whole if is_whole(self.examples[node]) else is_real
        for other, value in self.examples.items():
            if is_alike(value) and shape in (np.shape(value), ()):
                sides = (other.left, other.right) if isinstance(other, ast.BinOp) else ()
                if _head(other) == _head(node) != "" or own in map(spelt, sides):
                    yield spelt(other)

    def evaluate(self, code: CodeType, frame: Frame) -> Any:
        """The value of a compiled expression, if it is a number or an array."""
        with suppress(UserCodeError), computing_with(frame.values()):
            value = plain(call_user_code(eval, code, self.globals, frame))
            if isinstance(value, int | float | np.number | np.bool_ | np.ndarray):
                return value
        return None

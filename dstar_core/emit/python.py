"""The `python` target: straight-line scalar code."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dstar_core.emit.interface import Argument, Interface
from dstar_core.emit.layout import INDENT, WIDTH, Names, bracketed, heading, literal, rejection
from dstar_core.errors import UnsupportedError
from dstar_core.graph.lowering import entry_name
from dstar_core.graph.nodes import Node, reachable
from dstar_core.operations import OPERATIONS

SUM, PRODUCT, SIGN, ATOM = range(4)
_PRECEDENCE = {"add": SUM, "subtract": SUM, "multiply": PRODUCT, "divide": PRODUCT}
_LONGEST_FOLDED = 30  # characters of an expression that is written into its only user
_OUTSIDE_NAME = r"(?<![\w.])((?:np|math)(?=\.)|(?:abs|float|len|round)(?=\())"

Text = tuple[str, int]  # an expression and how tightly it binds
Result = Any  # an object array of nodes, or a tuple of results


def emit(
    interface: Interface, result: Result, stage_names: Mapping[Node, str]
) -> tuple[list[str], str]:
    """The import lines, and the definition of a function that returns `result`."""
    parameters = [parameter.name for parameter in interface.parameters]
    body = _Body(Names(parameters), list(nodes_of(result)), stage_names)
    for fixed in interface.fixed:
        test = "is not" if fixed.value is None else "!="
        message = f"this code was generated for {fixed.expression} = {fixed.value!r}"
        body.lines += rejection(f"{fixed.expression} {test} {literal(fixed.value)}", message)
    for argument in interface.arguments:
        body.read(argument)
    body.compute()
    body.give(result)
    code = "\n".join(body.lines)
    if clash := set(re.findall(_OUTSIDE_NAME, code)) & set(parameters):
        raise UnsupportedError(
            f"a parameter called `{min(clash)}` hides a name that the code needs"
        )
    lines = heading(interface.name, interface.parameters, interface.summary) + body.lines
    definition = "\n".join(lines) + "\n"
    modules = {"math": "import math", "np": "import numpy as np"}
    return [
        line for name, line in modules.items() if re.search(rf"\b{name}\.", definition)
    ], definition


def nodes_of(result: Result) -> Iterator[Node]:
    if isinstance(result, tuple):
        return (node for part in result for node in nodes_of(part))
    return (node for node in result.flat)


class _Body:
    def __init__(self, names: Names, roots: list[Node], stage_names: Mapping[Node, str]) -> None:
        self.names, self.stage_names = names, stage_names
        self.nodes = reachable(roots)
        self.uses = Counter(roots) + Counter(arg for node in self.nodes for arg in node.args)
        self.variables = {node.value: node for node in self.nodes if node.op == "variable"}
        self.texts: dict[Node, Text] = {}
        self.lines: list[str] = []

    def assign(self, name: str, text: str) -> None:
        line = f"{INDENT}{name} = {text}"
        self.lines += (
            [line]
            if len(line) <= WIDTH
            else [f"{INDENT}{name} = (", 2 * INDENT + text, INDENT + ")"]
        )

    def read(self, argument: Argument) -> None:
        """Check an argument's shape, and take the entries that are used as Python floats."""
        path, shape = argument.path, argument.shape
        indices = [i for i in np.ndindex(shape) if entry_name(path, i) in self.variables]
        if not indices and not path.isidentifier():
            return
        name = path if path.isidentifier() else self.names.fresh(path)
        if shape:
            self.assign(name, f"np.asarray({path})")
            self.lines += rejection(
                f"{name}.shape != {shape}", f"{path} must have the shape {shape}"
            )
        else:
            self.lines += rejection(f"np.shape({path}) != ()", f"{path} must be a scalar")
        for index in indices:
            entry = self.names.fresh(indexed_name(name, index)) if shape else name
            self.assign(entry, f"float({entry_name(name if shape else path, index)})")
            self.texts[self.variables[entry_name(path, index)]] = entry, ATOM

    def compute(self) -> None:
        for node in self.nodes:
            if node.op == "variable":
                continue
            text = self.spell(node)
            free = node.op == "constant" or (node.op == "negative" and self.uses[node.args[0]] > 1)
            folded = self.uses[node] == 1 and len(text[0]) <= _LONGEST_FOLDED
            if (free or folded) and node not in self.stage_names:
                self.texts[node] = text
                continue
            wish = self.stage_names.get(node)
            name = self.names.fresh(wish) if wish else self.names.temporary()
            self.assign(name, text[0])
            self.texts[node] = name, ATOM

    def spell(self, node: Node) -> Text:
        if node.op == "constant":
            return literal(node.value), ATOM
        template, parts = str(OPERATIONS[node.op].python), [self.texts[arg] for arg in node.args]
        if node.op == "negative":  # -a * b is exactly -(a * b)
            return "-" + _within(parts[0], PRODUCT), PRODUCT if parts[0][1] == PRODUCT else SIGN
        if node.op in _PRECEDENCE:
            level = _PRECEDENCE[node.op]
            left, right = parts
            if node.op in ("add", "multiply") and right[1] == level < left[1]:
                left, right = right, left
            return template.format(_within(left, level), _within(right, level + 1)), level
        level = SIGN if node.op == "remainder" else SUM
        return template.format(*(_within(part, level) for part in parts)), ATOM

    def give(self, result: Result) -> None:
        if isinstance(result, tuple):
            self.lines += bracketed(
                "return (", [self.built(part) for part in result] + [""] * (len(result) == 1), ")"
            )
        elif result.ndim:
            self.lines += self.array("return ", result)
        else:
            self.lines.append(f"{INDENT}return {self.built(result)}")

    def built(self, result: Result) -> str:
        if isinstance(result, tuple):
            return f"({', '.join(map(self.built, result))}{',' * (len(result) == 1)})"
        if not result.ndim:
            return self.texts[result[()]][0]
        name = self.names.fresh("result")
        self.lines += self.array(f"{name} = ", result)
        return name

    def array(self, opening: str, nodes: Any) -> list[str]:
        """From one flat list, which NumPy reads several times faster than nested ones."""
        closing = f"]).reshape({nodes.shape})" if nodes.ndim > 1 else "])"
        return bracketed(f"{opening}np.array([", [self.texts[n][0] for n in nodes.flat], closing)


def indexed_name(name: str, index: tuple[int, ...]) -> str:
    joint = "_" if index and name[-1].isdigit() else ""
    return name + joint + "_".join(map(str, index))


def _within(part: Text, level: int) -> str:
    return part[0] if part[1] >= level else f"({part[0]})"

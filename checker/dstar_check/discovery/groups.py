"""The functions of a file among which values may show pairs. Finding them runs nothing."""

import ast
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from dstar_check.discovery.calls import SOLVERS
from dstar_check.discovery.names import is_stub
from dstar_check.discovery.words import announced_order, element_order, read_name, telling_names
from dstar_check.loader.effects import body_effects, called_name
from dstar_check.loader.origins import imports_in
from dstar_check.loader.verbs import is_outward, is_work, shows

_ACTS = SOLVERS | {"input", "sleep", "system", "wait", "Popen", "mainloop", "urlopen", "exit"}
_NO_FORMULA = re.compile(r"test.*|main|set_?up.*|tear_?down.*|__(?!call__)\w+__", re.IGNORECASE)
_ARITHMETIC = ast.Mult | ast.Div | ast.Pow | ast.MatMult | ast.Sub
_LIBRARIES = frozenset({"np", "numpy", "math", "jnp", "torch", "special", "scipy"})

Function = ast.FunctionDef | ast.Lambda


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    node: Function
    obstacle: str | None  # why it must not be run

    @cached_property
    def parameters(self) -> list[str]:
        own = self.node.args
        return [a.arg for a in (*own.posonlyargs, *own.args) if a.arg not in ("self", "cls")]

    @cached_property
    def computes(self) -> bool:
        return any(
            isinstance(getattr(node, "op", None), _ARITHMETIC)
            or (isinstance(node, ast.Name) and node.id in _LIBRARIES)
            for node in ast.walk(self.node)
        )

    @cached_property
    def tuples(self) -> list[list[str]]:
        """The elements of each tuple that it returns, as source."""
        values = (n.value for n in ast.walk(self.node) if isinstance(n, ast.Return))
        return [list(map(ast.unparse, v.elts)) for v in values if isinstance(v, ast.Tuple)]

    @property
    def returns_derivative(self) -> bool:
        """Whether a name says so, of a variable that it returns beside another."""
        inner = {each.name for each in ast.walk(self.node) if isinstance(each, ast.FunctionDef)}
        names = (name for own in self.tuples for name in telling_names(own)[1:])
        return any(element_order(name) for name in names if name not in inner)


@dataclass(frozen=True, eq=False)
class Group:
    """The functions at the top of a file, those of a class, or those inside a function."""

    members: list[Member]
    owner: ast.ClassDef | None = None
    scope: ast.FunctionDef | None = None
    obstacle: str | None = None  # why no object of the class may be made

    @property
    def line(self) -> int:
        return (self.scope or self.owner or self.members[0].node).lineno

    @property
    def prefix(self) -> str:
        return f"{self.owner.name}." if self.owner and not self.scope else ""

    def title(self, file: str) -> str:
        holder = self.scope or self.owner
        return holder.name if holder else os.path.basename(file)

    @cached_property
    def announced(self) -> dict[Member, Member]:
        """For each whose name says that it is a derivative, the function that it names."""
        found = {each: each for each in self.members if each.returns_derivative}
        for function, derivative in itertools.permutations(self.members, 2):
            if function.parameters and announced_order(function.name, derivative.name):
                found.setdefault(derivative, function)
        return found

    @property
    def is_promising(self) -> bool:
        if self.announced or self.scope:
            return bool(self.announced)
        formulas = [m for m in self.members if m.computes and m.parameters and not m.obstacle]
        inherits = bool(self.owner and self.owner.bases)
        is_hinted = any(read_name(each.name).order for each in self.members)
        return (
            len(formulas) > 1
            or any(each.tuples for each in formulas)
            or (inherits and (is_hinted or bool(formulas)))
            or (is_hinted and len(self.members) > 1)
        )


def groups_in(tree: ast.Module) -> list[Group]:
    acting = _acting(tree)
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    groups = [Group(_members(tree.body, acting))]
    for owner in classes:
        makers = (n for n in owner.body if getattr(n, "name", "") in ("__init__", "__post_init__"))
        obstacle = next(filter(None, (acting.get(each) for each in makers)), None)
        groups.append(Group(_members(owner.body, acting), owner, obstacle=obstacle))
    for holder in (None, *classes):
        scopes = (n for n in (holder or tree).body if isinstance(n, ast.FunctionDef))
        groups += [Group(_members(scope.body, acting), holder, scope) for scope in scopes]
    return [each for each in groups if each.members and each.is_promising]


def _members(body: list[ast.stmt], acting: dict[ast.AST, str]) -> list[Member]:
    found = {
        name: Member(name, node, acting.get(node))
        for name, node in _functions(body)
        if not _NO_FORMULA.fullmatch(name) and _gives_value(node)
    }
    return list(found.values())


def _functions(body: list[ast.stmt]) -> Iterator[tuple[str, Function]]:
    for node in body:
        match node:
            case ast.FunctionDef():
                yield node.name, node
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Lambda() as function):
                yield name, function


def _gives_value(node: Function) -> bool:
    if isinstance(node, ast.Lambda):
        return True
    decorators = " ".join(map(ast.unparse, node.decorator_list))
    if re.search(r"property|\.setter|fixture|contextmanager|overload|cache_readonly", decorators):
        return False
    is_generator = any(isinstance(each, ast.Yield | ast.YieldFrom) for each in ast.walk(node))
    return not is_generator and not is_stub(node)


def _acting(tree: ast.Module) -> dict[ast.AST, str]:
    """The functions that solve, plot, write or wait, directly or not, and how."""
    outward = {name for name, origin, _ in imports_in(tree.body, "") if is_outward(origin)}
    functions = [node for node in ast.walk(tree) if isinstance(node, Function)]
    calls = {f: [n for n in ast.walk(f) if isinstance(n, ast.Call)] for f in functions}
    found: dict[ast.AST, str] = {}
    for function, own in calls.items():
        for call in own:
            name = called_name(call)
            if name in _ACTS or shows(call) or (name == "open" and is_work(call, "")):
                found.setdefault(function, f"calls `{ast.unparse(call.func)}`")
        if outward and (used := outward & body_effects(function).reads):
            found.setdefault(function, f"uses `{min(used)}`")
    callees = {f: {called_name(call) for call in own} for f, own in calls.items()}
    size = 0
    while size < (size := len(found)):
        names = {getattr(each, "name", None) for each in found} - {"__init__"}
        for function, own_names in callees.items():
            if used := own_names & names:
                found.setdefault(function, f"calls `{min(used)}`")
    return found

"""The functions of a file among which values may show pairs. Finding them runs nothing."""

import ast
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

from dstar_check.discovery.acts import Function, acting, solving
from dstar_check.discovery.names import is_stub
from dstar_check.discovery.words import announced_order, element_order, read_name, telling_names

_NO_FORMULA = re.compile(r"test.*|main|set_?up.*|tear_?down.*|__(?!call__)\w+__", re.IGNORECASE)
_ARITHMETIC = ast.Mult | ast.Div | ast.Pow | ast.MatMult | ast.Sub
_LIBRARIES = frozenset({"np", "numpy", "math", "jnp", "torch", "special", "scipy"})


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    node: Function
    obstacle: str | None  # why it must not be run
    solves: bool  # it is run only where its name pairs it with another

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

    @cached_property
    def named(self) -> set[str]:
        return {each.name for pair in self.announced.items() for each in pair}

    @cached_property
    def runnable(self) -> list[Member]:
        free = (each for each in self.members if not each.obstacle)
        return [each for each in free if each.name in self.named or not each.solves]

    @property
    def is_promising(self) -> bool:
        if self.announced or self.scope:
            return bool(self.announced)
        formulas = [each for each in self.runnable if each.computes and each.parameters]
        inherits = bool(self.owner and self.owner.bases)
        is_hinted = any(read_name(each.name).order for each in self.members)
        return (
            len(formulas) > 1
            or any(each.tuples for each in formulas)
            or (inherits and (is_hinted or bool(formulas)))
            or (is_hinted and len(self.members) > 1)
        )


@lru_cache(maxsize=1)
def groups_in(tree: ast.Module) -> list[Group]:
    acts = acting(tree)
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    groups = [Group(_members(tree.body, tree))]
    for owner in classes:
        makers = (n for n in owner.body if getattr(n, "name", "") in ("__init__", "__post_init__"))
        obstacle = next(filter(None, (acts.get(each) for each in makers)), None)
        groups.append(Group(_members(owner.body, tree), owner, obstacle=obstacle))
    for holder in (None, *classes):
        scopes = (n for n in (holder or tree).body if isinstance(n, ast.FunctionDef))
        groups += [Group(_members(scope.body, tree), holder, scope) for scope in scopes]
    return [each for each in groups if each.members and each.is_promising]


def _members(body: list[ast.stmt], tree: ast.Module) -> list[Member]:
    found = {
        name: Member(name, node, acting(tree).get(node), node in solving(tree))
        for name, node in _functions(body)
        if is_formula(name, node)
    }
    return list(found.values())


def _functions(body: list[ast.stmt]) -> Iterator[tuple[str, Function]]:
    for node in body:
        match node:
            case ast.FunctionDef():
                yield node.name, node
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Lambda() as function):
                yield name, function


def is_formula(name: str, node: Function) -> bool:
    """Whether it may be a function with a derivative, or a derivative."""
    return not _NO_FORMULA.fullmatch(name) and _gives_value(node)


def _gives_value(node: Function) -> bool:
    if isinstance(node, ast.Lambda):
        return True
    decorators = " ".join(map(ast.unparse, node.decorator_list))
    if re.search(r"property|\.setter|fixture|contextmanager|overload|cache_readonly", decorators):
        return False
    is_generator = any(isinstance(each, ast.Yield | ast.YieldFrom) for each in ast.walk(node))
    return not is_generator and not is_stub(node)

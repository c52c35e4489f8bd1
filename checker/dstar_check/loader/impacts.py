"""What a statement configures through its calls: objects of its file, and other modules."""

import ast
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dstar_check.loader import verbs
from dstar_check.loader.effects import (
    Effects,
    base_name,
    body_effects,
    called_name,
    effects_of,
    holder_of,
    parameters,
)
from dstar_check.loader.origins import Origins, root_of, statements_in

HANDED_ON = 2  # imports, through which a function or a method is looked for


@dataclass
class Reach:
    names: set[str] = field(default_factory=set)
    modules: set[str] = field(default_factory=set)  # by their top-level package

    def add(self, other: "Reach") -> None:
        self.names |= other.names
        self.modules |= other.modules


@dataclass
class Impact:
    sure: Reach = field(default_factory=Reach)
    likely: Reach = field(default_factory=Reach)  # along with work, or by a method that is unknown
    possible: Reach = field(default_factory=Reach)  # all that a call is handed
    is_light: bool = True  # it does not loop, simulate, plot or write
    is_known: bool = True  # and it makes no call for an effect that dstar cannot tell


class Impacts:
    """For one file. `find` gives the same for the user's other modules, by a dotted name."""

    def __init__(
        self,
        body: list[ast.stmt],
        origins: Origins,
        root: str,
        find: Callable[[str], "Impacts | None"],
    ) -> None:
        self.origins, self.root, self._find = origins, root, find
        self.functions: dict[str, list[Any]] = defaultdict(list)  # methods too, by bare name
        self._methods: dict[str, list[Any]] = defaultdict(list)
        self._plain: dict[str, list[Any]] = defaultdict(list)  # a class stands for its `__init__`
        self._known: dict[Any, Impact] = {}
        owners: dict[ast.AST, str] = {}
        for node in statements_in(body):
            if isinstance(node, ast.ClassDef):
                owners |= dict.fromkeys(node.body, node.name)
            elif isinstance(node, ast.FunctionDef):
                self.functions[node.name].append(node)
                (self._methods if node in owners else self._plain)[node.name].append(node)
                if node in owners and node.name in ("__init__", "__post_init__"):
                    self._plain[owners[node]].append(node)

    def of(self, effects: Effects, local: frozenset[str] = frozenset()) -> Impact:
        found = Impact()
        for target, call in effects.targets:
            if not (call and verbs.is_cosmetic(call)):
                found.sure.modules |= self.reach(target, local).modules
        for call in effects.calls:
            callees = (
                [] if base_name(call.func) in local and _is_bare(call) else self._callees(call)
            )
            for owner, function, receiver in callees:
                self._add_call(found, owner, function, [*receiver, *call.args], call, local)
            if not callees:
                self._add_unread(found, call, call in effects.discarded, local)
        return found

    def of_decorators(self, node: ast.AST) -> set[str]:
        """The functions to which a definition is attached, as by `@f.defjvp` or `@overload(f)`."""
        found: set[Any] = set()
        for each in getattr(node, "decorator_list", ()):
            call = each if isinstance(each, ast.Call) else ast.Call(each, [], [])
            if isinstance(each, ast.Call) and called_name(each) == "partial" and each.args:
                call = ast.Call(each.args[0], each.args[1:], [])
            if verbs.registers(call):
                found |= set(map(base_name, (call.func, *call.args[:1])))
        return {name for name in found - {None} if not self._is_module(name)}

    def reach(self, node: ast.AST, local: frozenset[str] = frozenset()) -> Reach:
        """What a change to this object changes."""
        holder = holder_of(node)
        name = base_name(holder)
        origins = [] if name in local else self.origins.of(holder)
        modules = {root_of(each) for each in origins if verbs.has_settings(each)}
        if name is None or (self.origins.is_imported(name) and origins and not modules):
            return Reach()
        return Reach({name}, modules)

    def _callees(self, call: ast.Call) -> list[tuple["Impacts", Any, list[Any]]]:
        """The user's functions that a call may mean, each with what it is passed as `self`."""
        callee = call.func.func if isinstance(call.func, ast.Call) else call.func
        name, origins = called_name(ast.Call(callee, [], [])), self.origins.of(callee)
        homes = list(filter(None, map(self._find, origins)))
        if isinstance(callee, ast.Name) and name in self._plain:
            homes = [self]
        elif origins and not homes:
            return []
        names = {name, *(each.rpartition(".")[2] for each in origins)}
        for owner in self._with_imported(homes):
            if plain := [each for n in sorted(names) for each in owner._plain.get(n, ())]:
                return [(owner, f, [None] * (f.name not in names)) for f in plain]
        # The object of a method is made by the file, or comes from the module that names it.
        is_method = isinstance(callee, ast.Attribute) and base_name(callee)
        for owner in self._with_imported(homes or [self]) if is_method else ():
            if name in owner._methods:
                return [(owner, f, [getattr(callee, "value", None)]) for f in owner._methods[name]]
        return []

    def _with_imported(self, homes: list["Impacts"]) -> Iterator["Impacts"]:
        """These modules, and those near enough to have defined what they hand on."""
        found, ring = list(homes), homes
        yield from homes
        for _ in range(HANDED_ON):
            near = dict.fromkeys(other for owner in ring for other in owner._imported)
            ring = [each for each in near if each not in found]
            found += ring
            yield from ring

    @cached_property
    def _imported(self) -> list["Impacts"]:
        return list(dict.fromkeys(filter(None, map(self._find, self.origins.loads))))

    def _add_call(
        self,
        found: Impact,
        owner: "Impacts",
        function: Any,
        given: list[Any],
        call: ast.Call,
        local: frozenset[str],
    ) -> None:
        inner, names = owner._of_function(function), parameters(function)
        passed = dict(zip(names, given, strict=False)) | {
            k.arg or "": k.value for k in call.keywords
        }
        found.is_light &= inner.is_light and inner.is_known
        for own, outer in (
            (inner.sure, found.sure if inner.is_light and inner.is_known else found.likely),
            (inner.likely, found.possible),
        ):
            outer.modules |= own.modules
            for name in own.names:
                if name in names:
                    outer.add(self.reach(passed[name], local) if passed.get(name) else Reach())
                else:
                    outer.add(Reach({name}) if owner is self else Reach(set(), {owner.root}))

    def _of_function(self, function: ast.FunctionDef) -> Impact:
        """Its names are those of the file and of the function's parameters."""
        if function not in self._known:
            self._known[function] = Impact(is_light=False)  # recursion is a loop
            effects, outside = effects_of(*function.body), body_effects(function)
            imported = {name for name in effects.binds if self.origins.is_imported(name)}
            own = effects.binds - outside.changes - imported - set(parameters(function))
            found = self.of(effects, frozenset({*own, *parameters(function)}))
            found.sure.names |= outside.binds | {
                n for n in outside.changes if not self.origins.of(n)
            }
            for inner in (n for n in function.body if isinstance(n, ast.FunctionDef)):
                # What a decorator's factory returns is called at once.
                found.sure.names |= body_effects(inner).changes - set(parameters(function))
            for reach in (found.sure, found.likely):
                reach.names -= own
            found.is_light &= not any(map(is_long_loop, ast.walk(function)))
            self._known[function] = found
        return self._known[function]

    def _is_module(self, method: ast.AST) -> bool:
        """Whether a call is of a library's function, and not of a method of the user's object."""
        origins = self.origins.of(method)
        return bool(origins) and not any(map(self._find, origins))

    def _add_unread(
        self, found: Impact, call: ast.Call, discarded: bool, local: frozenset[str]
    ) -> None:
        """A call whose result is thrown away either changes something or shows something."""
        origins = [] if base_name(call.func) in local else self.origins.of(call.func)
        origin = origins[0] if len(origins) == 1 else ""
        is_work = verbs.is_work(call, origin)
        found.is_light &= not is_work
        if not discarded and isinstance(call.func, ast.Attribute) and not origins:
            found.likely.names |= self.reach(call.func, local).names if is_work else set()
        if (
            not discarded
            or verbs.shows(call)
            or verbs.is_outward(origin)
            or verbs.is_cosmetic(call)
        ):
            return
        own = self.reach(call.func, local) if origins or not _is_bare(call) else Reach()
        first = self.reach(call.args[0], local) if call.args else Reach()
        if verbs.registers(call) or verbs.sets(call) or verbs.is_in_place(call):
            found.sure.add(own)
            if own.modules or verbs.registers(call):  # as in `defvjp(f, rule)`
                found.sure.names |= set() if first.modules else first.names
        elif verbs.prepares(call) and not _is_bare(call) and not self._is_module(call.func):
            found.sure.add(own)
        elif not verbs.only_looks(call):
            found.is_known &= verbs.stores(call) or called_name(call) in ("pop", "clear", "sort")
            found.possible.add(own)
            found.possible.names |= effects_of(*call.args, *call.keywords).reads
            # A notebook shows many values of NumPy and SciPy, which have few settings.
            if not is_work and not own.modules & {"numpy", "scipy"}:
                found.likely.add(own)


def _is_bare(call: ast.Call) -> bool:
    return isinstance(call.func, ast.Name)


def is_long_loop(node: ast.AST) -> bool:
    """Any loop but one over the items of a dict or over what is written out."""
    if isinstance(node, ast.For):
        over_items = isinstance(node.iter, ast.Call) and called_name(node.iter) == "items"
        return not (over_items or isinstance(node.iter, ast.Tuple | ast.List))
    return isinstance(node, ast.While)

"""The pairs that values show in one group of a file's functions, and those out of reach."""

import ast
import dataclasses
import inspect
import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from types import FunctionType, MethodType
from typing import Any

from dstar_check.discovery.groups import Group, Member
from dstar_check.discovery.sites import CallSite
from dstar_check.discovery.words import announced_order, read_name
from dstar_check.pairing import Candidate, Match, Search
from dstar_check.pairing.guard import trials
from dstar_check.subjects.user_code import NoResultError, UserCodeError
from dstar_check.worker.examples import Examples
from dstar_core.errors import DstarError
from dstar_core.source.text import describe, line_span

OBJECTS = 3  # of one class that are tried, until its announced derivatives have all run
FEW = 12  # in a larger group, calls are read only for the functions whose names belong together


@dataclass(frozen=True)
class Unreached:
    function: str
    derivative: str
    line: int
    reason: str


@dataclass
class Survey:
    """Its constructor runs the search. Each outcome is by the derivative's name."""

    group: Group
    examples: Examples
    on_progress: Callable[[], None]
    matches: dict[str, list[Match]] = field(default_factory=dict)
    stopped: set[str] = field(default_factory=set)  # for what they did, and not for being slow
    _reasons: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._own = {each.name: each for each in self.group.members}
        self._reasons = {
            name: f"`{name}` {each.obstacle}, and so is not run"
            for name, each in self._own.items()
            if each.obstacle
        }
        with trials():
            for functions in itertools.islice(self._callables(), OBJECTS):
                self._search(functions)
                if not any(self.unreached()):
                    break

    def unreached(self) -> Iterator[Unreached]:
        prefix = self.group.prefix
        for derivative, function in self.group.announced.items():
            reason = self._reasons.get(function.name) or self._reasons.get(derivative.name)
            is_sure = reason if derivative is function else read_name(derivative.name).order
            if prefix + derivative.name not in self.matches and is_sure:
                reason = reason or "its arguments or its result fit no derivative of that"
                names = prefix + function.name, prefix + derivative.name
                yield Unreached(*names, derivative.node.lineno, reason)

    def _search(self, functions: dict[str, Any]) -> None:
        group, file = self.group, self.examples.loaded.file
        candidates = {}
        for name, function in functions.items():
            is_read = name in self._own and (name in group.named or len(functions) <= FEW)
            calls = self.examples.calls(name, function) if is_read else []
            recorded = self.examples.importer.records.arguments_of(function)
            candidates[name] = Candidate(
                function, recorded or calls, group.prefix + name, not recorded
            )
            self.on_progress()
        self.examples.importer.follow(functions.values())
        search = Search(list(candidates.values()), line_span(file, group.line), self.on_progress)
        names = {each: name for name, each in candidates.items()}
        for candidate, own in search.matches().items():
            member = self._own.get(names[candidate])
            if member or self._is_changed_here(own[0]):
                span = line_span(file, member.node.lineno if member else group.line)
                placed = [dataclasses.replace(each, span=span) for each in own]
                self.matches.setdefault(candidate.name, placed)
        for name, each in candidates.items():
            if each.refusal:
                self._reasons[name] = f"`{name}` {each.refusal}, and so was stopped"
                self.stopped |= {each.name} if each.has_effects else set()
            elif each.error and not each.has_run:
                self._reasons[name] = f"`{name}` raises {describe(each.error)} at guessed arguments"

    def _is_changed_here(self, match: Match) -> bool:
        """An inherited derivative is checked again only where this class changes its pair."""
        codes = [getattr(each, "__code__", None) for each in (match.function, match.derivative)]
        used = {name for code in codes if code for name in (code.co_name, *code.co_names)}
        return not used.isdisjoint(self._own)

    def _callables(self) -> Iterator[dict[str, Any]]:
        """By name. For a class, once for each object."""
        group = self.group
        members = group.runnable
        if group.owner and not group.scope:
            yield from self._methods(group.owner.name)
        elif group.scope:
            with suppress(NoResultError):
                yield self._read(members, _end_of(group))
        else:
            found: dict[str, Any] = {}
            for member in members:
                with suppress(NoResultError):
                    found |= self._read([member], None)
            yield found

    def _read(self, members: list[Member], site: CallSite | None) -> dict[str, Any]:
        names = [each.name for each in members]
        if not names:
            return {}
        self.on_progress()
        expression = ast.parse(f"[{', '.join(names)}]", mode="eval").body
        try:
            values = self.examples.value(names[0], expression, site)
        except NoResultError as error:
            self._reasons |= dict.fromkeys(names, _why(error))
            raise
        return {name: each for name, each in zip(names, values, strict=True) if callable(each)}

    def _methods(self, name: str) -> Iterator[dict[str, Any]]:
        try:
            kind = self.examples.value(name, ast.parse(name, mode="eval").body)
        except NoResultError as error:
            self._reasons |= dict.fromkeys(self._own, _why(error))
            return
        if not isinstance(kind, type):
            return
        plain = {each: inspect.getattr_static(kind, each, None) for each in self._names_of(kind)}
        static = {
            key: getattr(kind, key)
            for key, each in plain.items()
            if isinstance(each, staticmethod | classmethod)
        }
        bound = {key: each for key, each in plain.items() if isinstance(each, FunctionType)}
        is_made = False
        written = self.examples.objects(kind) if bound and not self.group.obstacle else ()
        recorded = self.examples.importer.records.objects_of(kind, bound.values())
        for made in itertools.chain(recorded, written):
            is_made = True
            yield static | {key: MethodType(each, made) for key, each in bound.items()}
        if not is_made:
            reason = f"neither the file nor its tests make a `{name}` that can be read"
            self._reasons |= dict.fromkeys(bound, reason)
            yield static

    def _names_of(self, kind: type) -> list[str]:
        """Its own methods, and those inherited ones whose names pair them with some method."""
        own = [each.name for each in self.group.runnable]
        inherited = {name for base in kind.__mro__[1:-1] for name in vars(base)} - set(vars(kind))
        everything = sorted(inherited.union(self._own))
        marked = [name for name in everything if read_name(name).order]
        marked += [name for name in everything if read_name(name).is_customary]
        pairs = [(f, d) for d in marked for f in everything if announced_order(f, d)]
        return own + sorted(inherited.intersection(itertools.chain(*pairs)))


def _end_of(group: Group) -> CallSite:
    """A place just after the last function of a scope."""
    last = max(each.node.end_lineno or 0 for each in group.members)
    call = ast.Call(ast.Name("read"), [], [], lineno=last + 1)
    return CallSite(call, group.scope, group.owner)


def _why(error: NoResultError) -> str:
    if not isinstance(error, UserCodeError):
        return f"what it needs {error}"
    cause = error.cause
    return (
        cause.message if isinstance(cause, DstarError) else f"reading it raises {describe(cause)}"
    )

"""The calls that the probes report: a few of each function, spread over the run."""

import inspect
import itertools
import sys
import threading
import weakref
from collections import deque
from dataclasses import dataclass, field
from types import CodeType, FrameType, FunctionType
from typing import Any

from dstar_check.watch.snapshots import Snapshots, has_reals, package_of

SAMPLED = frozenset((1, 2, 4, 16, 64, 256, 1024, 4096))  # the first call is often at zeros
MOST_KEPT = 5  # the first call and the latest of the sampled ones
ENOUGH = 5000  # calls of one function, after which it is no longer watched
MOST_IDLE = 50  # calls without real numbers, after which the same holds
MOST_OWNERS, MOST_OF_A_CLASS = 24, 3  # objects or closures, for one function
MOST_HANDOVERS = 3  # from one line


@dataclass
class Call:
    arguments: dict[str, Any]  # copies, by parameter; `*args` and `**kwargs` only if they hold any
    time: int
    in_thread: bool


@dataclass
class Use:
    """The calls of one function on one object, or of one closure."""

    code: CodeType
    namespace: dict[str, Any]
    closure: FunctionType | None
    owner: tuple[type, int] | None  # the class and the id of `self`
    count: int = 0
    calls: list[Call] = field(default_factory=list)


@dataclass
class Handover:
    """A call of a solver."""

    solver: str
    arguments: dict[str, Any]
    file: str
    line: int
    time: int


@dataclass
class _Watched:
    count: int = 0
    made: int = 0  # closures
    uses: dict[object, Use] = field(default_factory=dict)
    closures: deque["weakref.ref[FunctionType]"] = field(default_factory=lambda: deque(maxlen=64))


class Log:
    def __init__(self) -> None:
        self.seen: set[str] = set()  # the keys of the probes that need report no more
        self.handovers: list[Handover] = []
        self.is_open = True
        self._watched: dict[str, _Watched] = {}
        self._snapshots, self._clock = Snapshots(), itertools.count()

    @property
    def uses(self) -> list[Use]:
        found = (use for each in self._watched.values() for use in each.uses.values())
        return sorted((use for use in found if use.calls), key=lambda use: use.calls[0].time)

    def _of(self, key: str) -> _Watched:
        return self._watched.get(key) or self._watched.setdefault(key, _Watched())

    def made(self, key: str, function: object) -> None:
        if type(function) is FunctionType:
            (watched := self._of(key)).closures.appendleft(weakref.ref(function))
            watched.made += 1
            if watched.made >= ENOUGH:
                self.seen.add(key)

    def entered(self, key: str, is_solver: bool) -> None:
        if not self.is_open:
            return self.seen.add(key)
        try:
            (self._handed_over if is_solver else self._called)(key, sys._getframe(1))
        except (RecursionError, MemoryError, RuntimeError, ReferenceError):
            self.seen.add(key)  # the program is at its limits, or a thread changed an argument

    def _called(self, key: str, frame: FrameType) -> None:
        watched, code = self._of(key), frame.f_code
        watched.count += 1
        if watched.count >= (ENOUGH if watched.uses else MOST_IDLE):
            self.seen.add(key)
        if code.co_flags & (inspect.CO_GENERATOR | inspect.CO_COROUTINE):
            return self.seen.add(key)
        names, values = (
            code.co_varnames[: code.co_argcount + code.co_kwonlyargcount],
            _locals(frame),
        )
        closure = _closure_of(watched, values) if watched.closures else None
        owner = (type(values["self"]), id(values["self"])) if names[0] == "self" else None
        if (use := watched.uses.get(identity := closure or owner)) is None:
            if not (any(has_reals(values[name]) for name in names) and _has_room(watched, owner)):
                return None
            use = watched.uses[identity] = Use(code, frame.f_globals, closure, owner)
        use.count += 1
        starred = code.co_varnames[len(names) :][: (code.co_flags & _STARRED).bit_count()]
        if use.count in SAMPLED:
            given = (*names, *(name for name in starred if values[name]))
            arguments = {name: self._snapshots.of(values[name]) for name in given}
            in_thread = threading.current_thread() is not threading.main_thread()
            use.calls[1:] = use.calls[1:][2 - MOST_KEPT :]
            use.calls.append(Call(arguments, next(self._clock), in_thread))
        return None

    def _handed_over(self, key: str, frame: FrameType) -> None:
        """One solver may call another, with wrappers of its own."""
        caller = frame.f_back
        while caller and _is_wrapper(caller):
            caller = caller.f_back
        if not caller or str(caller.f_globals.get("__name__")).startswith(_SOLVING):
            return
        place = caller.f_code.co_filename, caller.f_lineno
        if sum((each.file, each.line) == place for each in self.handovers) < MOST_HANDOVERS:
            given = {name: self._given(each) for name, each in _locals(frame).items()}
            self.handovers.append(Handover(frame.f_code.co_name, given, *place, next(self._clock)))

    def _given(self, value: object) -> object:
        is_shared = callable(value) or package_of(value) == "scipy"
        return value if is_shared else self._snapshots.of(value)


_STARRED = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
_SOLVING = ("scipy.optimize._", "scipy.integrate._")


def _is_wrapper(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith("scipy._lib.")


def _locals(frame: FrameType) -> dict[str, Any]:
    """Before Python 3.13 the frame keeps its dict of locals, which would keep the values alive."""
    values = dict(own := frame.f_locals)
    if type(own) is dict and not (sys.gettrace() or sys.getprofile()):
        own.clear()
    return values


def _has_room(watched: _Watched, owner: tuple[type, int] | None) -> bool:
    alike = sum(
        bool(owner and use.owner and use.owner[0] is owner[0]) for use in watched.uses.values()
    )
    is_full = len(watched.uses) >= (MOST_OWNERS if owner else MOST_OF_A_CLASS)
    return not is_full and alike < MOST_OF_A_CLASS


def _closure_of(watched: _Watched, values: dict[str, Any]) -> FunctionType | None:
    """The one whose cells hold what the frame sees."""
    for function in filter(None, [each() for each in list(watched.closures)]):
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        try:
            if all(
                name not in values or cell.cell_contents is values[name] for name, cell in cells
            ):
                return function
        except ValueError:  # an empty cell
            continue
    return None

"""All that a function can reach beside its arguments: code, globals, closures and attributes.

A digest of it keys the cache. Its arrays are listed apart, since most are read at run time.
"""

import functools
import hashlib
import inspect
import linecache
import operator
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import CellType, CodeType, FunctionType, MethodType, ModuleType

import numpy as np

from dstar_core.ir.primitive import Array
from dstar_core.source.text import is_users_file

SMALLEST_READ = 64  # entries; a smaller array is compiled in, where its zeros fold away
_PLAIN = (int, float, complex, str, bytes, type(None), type(...), range, slice, np.generic)
_REFLECTIVE = frozenset(("getattr", "vars", "globals", "__dict__", "eval", "asdict", "astuple"))
_ABSENT = object()


@functools.lru_cache(maxsize=4096)
def _read(code: CodeType) -> tuple[bytes, frozenset[str]]:
    """A digest of the code, and the names that it may look up."""
    digest, names = hashlib.sha256(code.co_code), set(code.co_names)
    digest.update(
        repr((code.co_names, code.co_varnames, code.co_freevars, code.co_argcount)).encode()
    )
    for each in code.co_consts:
        if isinstance(each, CodeType):
            inner, more = _read(each)
            digest.update(inner)
            names |= more
        else:
            digest.update(
                repr(sorted(map(repr, each)) if type(each) is frozenset else each).encode()
            )
            names |= {each} if isinstance(each, str) and each.isidentifier() else set()
    return digest.digest(), frozenset(names)


def _file_of(value: object) -> str | None:
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__ or "")
    return getattr(module, "__file__", None)


def _is_users(value: ModuleType | type) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    if file := _file_of(value):
        return is_users_file(file)
    return name.partition(".")[0] not in (*sys.stdlib_module_names, "numpy", "scipy")


def _content(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return _ABSENT


def _are_same(first: Sequence[object], second: Sequence[object]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _pickled(value: object) -> bytes | None:
    try:
        return pickle.dumps(value)
    except Exception:  # any object may refuse, in its own way
        return None


class Captures:
    def __init__(self, function: object, objects: Sequence[object]) -> None:
        self.arrays: list[Array] = []
        self.fixed: set[int] = set()  # the places of arrays that the tracer may not see being read
        self.is_lasting = True  # whether the digest means the same in another process
        self._objects, self._hash = objects, hashlib.sha256()
        self._tests: list[Callable[[], bool]] = []  # each holds while something is unchanged
        self._seen: dict[int, tuple[int, object]] = {}
        self._names: set[str] = set()
        self._namespaces: list[tuple[Mapping[str, object], set[str], bool]] = []
        self._pending: list[tuple[object, bool]] = [(each, False) for each in (function, *objects)]
        self._has_all_source = True
        while self._pending or self._follow_names():
            self._visit(*self._pending.pop())
        self.fixed |= set(range(len(self.arrays))) if not self._has_all_source else set()
        self.digest = self._hash.hexdigest()

    def are_current(self, objects: Sequence[object]) -> bool:
        return _are_same(objects, self._objects) and all(test() for test in self._tests)

    def _note(self, *facts: object) -> None:
        self._hash.update(repr(facts).encode())

    def _watch(self, read: Callable[[], object], is_named: bool = False) -> None:
        value = read()
        self._tests.append(lambda: read() is value)
        self._pending.append((value, is_named))

    def _follow_names(self) -> bool:
        """Of modules, classes and objects, only the attributes that some code names count."""
        are_all = not self._names.isdisjoint(_REFLECTIVE)
        for number, (namespace, done, is_class) in enumerate(self._namespaces):
            for name in sorted(name for name in namespace if isinstance(name, str)):
                is_special = name.startswith("__")
                is_method = is_class and is_special and inspect.isfunction(namespace[name])
                is_used = name in self._names or (are_all and not is_special)
                if name not in done and (is_used or (is_method and "init" not in name)):
                    done.add(name)
                    self._note(number, name)
                    self._watch(functools.partial(namespace.get, name, _ABSENT), True)
        return bool(self._pending)

    def _open(self, namespace: Mapping[str, object], is_class: bool = False) -> None:
        self._namespaces.append((namespace, set(), is_class))
        count = len(namespace)  # a new attribute may hide another
        self._tests.append(lambda: len(namespace) == count)

    def _visit(self, value: object, is_named: bool) -> None:
        """What `is_named` is read by a variable or an attribute, where the tracer sees it."""
        if isinstance(value, _PLAIN) or value is _ABSENT:
            return self._note(type(value).__name__, value is _ABSENT or value)
        is_array = type(value) is np.ndarray and value.dtype.kind in "fiubc"
        if id(value) not in self._seen:
            self._seen[id(value)] = len(self.arrays) if is_array else len(self._seen), value
            self._note(type(value).__qualname__)
            self._array(value) if is_array else self._object(value)  # type: ignore[arg-type]
        place = self._seen[id(value)][0]
        if is_array and not is_named:
            self.fixed.add(place)
        return self._note(place)

    def _array(self, array: Array) -> None:
        if array.size < SMALLEST_READ or array.dtype.kind == "c":
            self.fixed.add(len(self.arrays))
        self.arrays.append(array)
        self._note(array.dtype.kind, rank := array.ndim)
        self._tests.append(lambda: array.ndim == rank)

    def _object(self, value: object) -> None:
        if isinstance(value, FunctionType) and is_users_file(value.__code__.co_filename):
            self._function(value)
        elif isinstance(value, ModuleType | type):
            self._note(getattr(value, "__qualname__", value.__name__))
            if not _is_users(value):
                self._installed(value)
                return
            self._open(vars(value), isinstance(value, type))
            self._pending += [(each, False) for each in getattr(value, "__bases__", ())]
        elif isinstance(value, dict | list | tuple | set | frozenset):
            self._collection(value)
        elif parts := list(_parts(value)):
            self._pending += parts
        elif _is_users(type(value)):
            self._instance(value)
        elif callable(value) and hasattr(value, "__name__"):
            self._note(value.__name__, getattr(value, "__module__", None))
            self._installed(value if getattr(value, "__module__", None) else type(value))
            cells = getattr(value, "__closure__", None) or ()
            self._pending += [(_content(each), False) for each in cells]
            owner = getattr(value, "__self__", None)
            self._pending += [(owner, False)] * (not isinstance(owner, ModuleType))
        elif (saved := _pickled(value)) is not None:
            self._hash.update(saved)
            self._tests.append(lambda: _pickled(value) == saved)
        else:
            self._note(id(value))
            self.is_lasting = False

    def _installed(self, value: object) -> None:
        file = _file_of(value)
        self._note(file and os.path.exists(file) and os.stat(file).st_mtime_ns)

    def _function(self, function: FunctionType) -> None:
        code = function.__code__
        digest, names = _read(code)
        self._hash.update(digest)
        self._names |= names
        self._has_all_source &= bool(linecache.getline(code.co_filename, code.co_firstlineno))
        defaults, keywords = function.__defaults__, function.__kwdefaults__
        self._tests.append(lambda: function.__code__ is code and function.__defaults__ is defaults)
        self._pending += [(each, True) for each in defaults or ()]
        self._pending.append((keywords, False))
        for cell in function.__closure__ or ():
            self._watch(functools.partial(_content, cell), True)
        space = function.__globals__
        for name in sorted(space if "globals" in names else names & space.keys()):
            self._note(name)
            self._watch(functools.partial(space.get, name, _ABSENT), True)
        # A function may import what it needs.
        self._pending += [(sys.modules[n], False) for n in sorted(names) if n in sys.modules]
        self._names |= {name for name in vars(function) if name.startswith("__dstar")}
        self._open(vars(function))

    def _collection(
        self, value: Mapping[object, object] | Sequence[object] | set[object] | frozenset[object]
    ) -> None:
        def items() -> list[object]:
            return [*value, *value.values()] if isinstance(value, dict) else list(value)

        own = items()
        is_unordered = isinstance(value, set | frozenset)
        self._note(len(own))
        self._pending += [
            (each, False) for each in (sorted(own, key=repr) if is_unordered else own)
        ]
        if not isinstance(value, tuple | frozenset):
            self._tests.append(lambda: _are_same(items(), own))
        if type(value).__module__ != "builtins":
            self._pending.append((type(value), False))

    def _instance(self, value: object) -> None:
        self._pending.append((type(value), False))
        if hasattr(value, "__dict__"):
            self._open(vars(value))
        for owner in type(value).__mro__:
            for name, member in vars(owner).items():
                if inspect.ismemberdescriptor(member):  # a slot
                    self._watch(functools.partial(getattr, value, name, _ABSENT), True)


def _parts(value: object) -> Iterator[tuple[object, bool]]:
    """What a method, a property or a decorator of a library wraps."""
    if isinstance(value, functools.partial):
        is_seen = inspect.isfunction(value.func) and is_users_file(value.func.__code__.co_filename)
        yield from ((each, is_seen) for each in (value.func, *value.args))
        yield from ((each, is_seen) for pair in sorted(value.keywords.items()) for each in pair)
    elif isinstance(value, MethodType):
        yield from ((value.__func__, False), (value.__self__, False))
    elif isinstance(value, property | functools.cached_property):
        yield value.fget if isinstance(value, property) else value.func, False
    else:
        for name in ("__wrapped__", "py_func", "pyfunc"):
            if inspect.isfunction(inner := getattr(value, name, None)):
                yield inner, False

"""The objects and arguments that a file's own calls, and its tests, give to its functions."""

import ast
import inspect
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from dstar_check.discovery.commands import tests_of
from dstar_check.discovery.guess import Guess
from dstar_check.discovery.reader import Reader
from dstar_check.discovery.sites import CallSite, calls_in
from dstar_check.loader.effects import called_name
from dstar_check.loader.faults import excusing
from dstar_check.loader.importer import Importer, Loaded
from dstar_check.pairing.guard import attempt
from dstar_check.subjects.user_code import NoResultError
from dstar_core import kinds
from dstar_core.inputs.inference import infer
from dstar_core.inputs.paths import Arguments

SITES = 4  # calls of one function that are read; the rest seldom show anything new
_CONSTANTS = (1.3, 0.7, 1.9, 0.4, 2.3, 1.1)  # for a constructor; none is 0 or 1, which hide faults


class Examples:
    """All that it runs is guarded, so use it within `trials`."""

    def __init__(self, importer: Importer, loaded: Loaded) -> None:
        self.importer, self.loaded = importer, loaded
        self._readers: dict[tuple[Loaded, str], Reader] = {}
        self._tests: dict[Path, Loaded | None] = {}
        self._sites: dict[str, dict[str, list[CallSite]]] = {}

    def value(self, name: str, expression: ast.expr, site: CallSite | None = None) -> Any:
        """An expression of the file, for the sake of `name`. Raises `NoResultError`."""
        return self._value(self.loaded, name, expression, site)

    def _value(self, loaded: Loaded, name: str, expression: ast.expr, site: CallSite | None) -> Any:
        if (loaded, name) not in self._readers:
            self._readers[loaded, name] = Reader(Guess(name, name, 1), loaded)
        with excusing():
            return attempt(self._readers[loaded, name].value_at, expression, site)
        raise NoResultError("a name that it needs is missing")

    def objects(self, kind: type) -> Iterator[object]:
        """Those that the file or its tests make, then one from defaults or plain numbers."""
        for loaded, site in self._calls(kind.__name__):
            with suppress(NoResultError):
                made = self._value(loaded, kind.__name__, site.call, site)
                if type(made).__qualname__ == kind.__qualname__:
                    yield made
        with suppress(NoResultError):
            yield attempt(_made, kind, False)
        with suppress(NoResultError):  # a constant that is needed may still default to None
            yield attempt(_made, kind, True)

    def calls(self, name: str, function: Callable[..., object]) -> list[Arguments]:
        """The arguments of the calls of this name that fit the function."""
        found = []
        for loaded, site in self._calls(name):
            call = site.call
            keys: list[ast.expr | None] = [
                ast.Constant(each.arg) if each.arg else None for each in call.keywords
            ]
            keywords = ast.Dict(keys, [each.value for each in call.keywords])
            both = ast.Tuple([ast.Tuple(call.args, ast.Load()), keywords], ast.Load())
            with suppress(NoResultError):
                given, named = self._value(loaded, name, ast.copy_location(both, call), site)
                with suppress(TypeError, ValueError):
                    found.append(dict(inspect.signature(function).bind(*given, **named).arguments))
        return found

    def _calls(self, name: str) -> Iterator[tuple[Loaded, CallSite]]:
        """A file of tests is loaded only when one of its calls is wanted."""
        own = self._index(self.loaded.file, self.loaded.tree)[name]
        yield from ((self.loaded, site) for site in own[:SITES])
        for file, text in self._test_texts.items():
            if f"{name}(" in text and (loaded := self._test(file)):
                sites = self._index(loaded.file, loaded.tree)[name]
                yield from ((loaded, site) for site in itertools.islice(sites, SITES))

    def _index(self, file: str, tree: ast.Module) -> dict[str, list[CallSite]]:
        """Those at the top first, since their arguments need no caller."""
        if file not in self._sites:
            self._sites[file] = defaultdict(list)
            for site in sorted(calls_in(tree), key=_parameters_around):
                self._sites[file][called_name(site.call)].append(site)
        return self._sites[file]

    @cached_property
    def _test_texts(self) -> dict[Path, str]:
        found = {}
        for file in tests_of(self.loaded.file):
            with suppress(OSError):
                found[file] = file.read_text(errors="replace")
        return found

    def _test(self, file: Path) -> Loaded | None:
        if file not in self._tests:
            self._tests[file] = None
            with excusing():
                self._tests[file] = self.importer.load_beside(str(file))
        return self._tests[file]


def _parameters_around(site: CallSite) -> int:
    return len(site.scope.args.args) if site.scope else -1


def _made(kind: type, fills_blanks: bool) -> object:
    """A class of tests is prepared as its runner would."""
    made = kind(**_constants_for(kind, fills_blanks))
    for name in ("setup_method", "setUp"):
        with suppress(AttributeError, TypeError):
            getattr(made, name)()
    return made


def _constants_for(kind: type, fills_blanks: bool) -> dict[str, float]:
    """A number for each required parameter. One that is used as anything else gets none."""
    parameters = inspect.signature(kind).parameters.values()
    starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    required = [each for each in parameters if each.default is each.empty]
    constructor = inspect.getattr_static(kind, "__init__")
    shown = {each.name: infer(constructor, each) for each in required if each.kind not in starred}
    names = [name for name, k in shown.items() if isinstance(k, kinds.Real) and k.shape == ()]
    names += [each.name for each in parameters if fills_blanks and each.default is None]
    return dict(zip(names, _CONSTANTS, strict=False))
